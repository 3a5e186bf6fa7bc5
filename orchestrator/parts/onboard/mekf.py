"""The multiplicative extended Kalman filter (MEKF)."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from ....models.core.declaration import Model
from ....models.onboard.attitude_filter import filter_for
from ....models.onboard.estimator_ports import Suite
from ..keys import Choices, Parameters, SettingError
from ..sensors.sensor import Sensor
from .estimator import Estimator
from .rig import Rig


class Mekf(Estimator):
    correct_with: Annotated[Choices[str], Field(min_length=1)] | None = None

    def model(self, rig: Rig, suite: Suite, sensors: Mapping[str, Sensor]) -> tuple[Model, Parameters]:
        able = [name for name, sensor in sensors.items() if sensor.measurement]
        for name in self.correct_with or ():
            if name not in able:
                choices = ", ".join(able)
                raise SettingError("correct_with", f"the filter cannot correct with {name!r}. Choose from: {choices}.")
        switches = {f"use_{sensors[name].quantity}": name in (self.correct_with or able) for name in able}
        return filter_for(suite, self.single_frame), switches
