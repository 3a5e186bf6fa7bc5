"""Ideal torque channels about the body axes."""

from typing import Literal

from ....models.actuators.torque_actuator import EXTERNAL_TORQUE, torque_actuator
from ....models.core.declaration import Model
from ..keys import AXES, LARGEST, Choices, Parameters, PerAxis, Positive, SettingError
from .actuator import Actuator


class TorqueActuator(Actuator):
    effect = EXTERNAL_TORQUE

    max_torque_Nm: PerAxis[Positive] = [LARGEST] * 3
    failed: Choices[Literal["x", "y", "z"]] = []

    def model(self) -> Model:
        return torque_actuator()

    def values(self) -> Parameters:
        if unknown := [name for name in self.failed if name not in AXES]:
            raise SettingError("failed", f"{unknown[0]!r} is no torque channel. Give x, y or z.")
        return {"max_torque": self.max_torque_Nm, "failed": [axis in self.failed for axis in AXES]}
