"""The Sun sensor."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.sensors.sun_sensor import SUN_VECTOR, sun_sensor
from ...cosimulation.system import Signal
from ..keys import Keys, NotNegative, Number, Parameters, PerAxis, Positive
from ..signals import REFERENCE_SUN, SUN_DIRECTION
from .sensor import LEAST_DIRECTION_NOISE, HalfAngle, Reader, ThreeAxes, quantisation_noise, root_sum_square

KNOWN_SUN = Signal(REFERENCE_SUN, SUN_DIRECTION.port)


class AssumedSun(Keys):
    noise_deg: Positive | None = None

    def values(self, sheet_deg: float) -> Parameters:
        """The estimator's parameter, given the data sheet's error about each axis across the Sun line."""
        return {
            "noise": np.radians(self.noise_deg) if self.noise_deg else max(np.radians(sheet_deg), LEAST_DIRECTION_NOISE)
        }


class SunSensor(ThreeAxes):
    measurement = SUN_VECTOR
    knows = (KNOWN_SUN,)
    tuning_key = "sun"

    noise_deg: NotNegative = 0
    max_error_deg: Annotated[NotNegative, Field(le=180)] = 0
    bias_deg: PerAxis[Number] = [0, 0, 0]
    half_angle_deg: HalfAngle = 180
    resolution_deg: Annotated[NotNegative, Field(le=45)] = 0

    def model(self) -> Model:
        return sun_sensor()

    def values(self) -> Parameters:
        angles = ("noise", "max_error", "bias", "half_angle", "resolution")
        return super().values() | {name: np.radians(getattr(self, f"{name}_deg")) for name in angles}

    def white_noise(self) -> Array:
        return np.full(2, np.hypot(np.radians(self.noise_deg), np.radians(self.max_error_deg) / 6**0.5))

    def assumed(self, reader: Reader) -> Parameters:
        given: AssumedSun = reader.tuning
        random = self.noise_deg, self.max_error_deg / 6**0.5, quantisation_noise(self.resolution_deg)
        distortion = np.degrees(root_sum_square(self.scale_error, self.nonorthogonality))
        return given.values(root_sum_square(*random, self.bias_deg, distortion))
