"""Six cosine light sensors."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.sensors.light_sensors import SUN_ON_FACES, light_sensors
from ..keys import LARGEST, NotNegative, Number, OneOrMore, Parameters, Positive, one_each, under
from .sensor import Mounted, Reader, quantisation_noise, root_sum_square
from .sun_sensor import KNOWN_SUN, AssumedSun


class LightSensors(Mounted):
    measurement = SUN_ON_FACES
    knows = (KNOWN_SUN,)
    tuning_key = "sun"

    noise: OneOrMore[NotNegative] = [0]
    bias: OneOrMore[Number] = [0]
    scale_error: OneOrMore[Number] = [0]
    range: Positive = LARGEST
    resolution: NotNegative = 0

    @model_validator(mode="after")
    def _six_faces(self) -> Self:
        self.values()
        return self

    def model(self) -> Model:
        return light_sensors()

    def values(self) -> Parameters:
        values = super().values() | {"range": self.range, "resolution": self.resolution}
        for key in ("noise", "bias", "scale_error"):
            with under(key):
                values[key] = one_each(getattr(self, key), 6)
        return values

    def white_noise(self) -> Array:
        return np.array(self.values()["noise"][:3])

    def assumed(self, reader: Reader) -> Parameters:
        given: AssumedSun = reader.tuning
        face = root_sum_square(max(self.noise), np.abs(self.bias).max(), quantisation_noise(self.resolution))
        return given.values(np.degrees(root_sum_square(2**0.5 * face, np.abs(self.scale_error).max() / 2)))

    def screened(self) -> Parameters:
        """A component of the Sun's direction is the difference of two faces."""
        return super().screened() | {"white_noise": self.white_noise().max() * 2**0.5}
