"""The horizon sensor."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ....models.core.declaration import Model
from ....models.sensors.horizon_sensor import NADIR_VECTOR, horizon_sensor
from ..keys import NotNegative, Parameters
from .sensor import HalfAngle, Mounted


class HorizonSensor(Mounted):
    measurement = NADIR_VECTOR

    noise_deg: NotNegative = 0
    half_angle_deg: HalfAngle = 180
    resolution_deg: Annotated[NotNegative, Field(le=45)] = 0

    def model(self) -> Model:
        return horizon_sensor()

    def values(self) -> Parameters:
        angles = ("noise", "half_angle", "resolution")
        return super().values() | {name: np.radians(getattr(self, f"{name}_deg")) for name in angles}
