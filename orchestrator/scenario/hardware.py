"""Sensors, actuators, the controller and the estimator."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo, model_validator

from ..parts.actuators.actuator import ACTUATOR_TYPES, Wheels
from ..parts.keys import Keys, Name, SettingError
from ..parts.onboard.controller import CONTROLLER_TYPES, Controller
from ..parts.onboard.estimator import Estimator, Kalman
from ..parts.onboard.safe_mode import SafeMode
from ..parts.onboard.twin import Twin
from ..parts.part import ByName, Device, OneOf
from ..parts.plant.solar_array import SolarArray
from ..parts.sensors.sensor import SENSOR_TYPES
from ..parts.signals import ESTIMATOR, RESERVED

ESTIMATOR_TYPES: dict[str, type[Estimator]] = {
    "kalman": Kalman,
    "twin": Twin,
}


_CONTROLLER = OneOf(CONTROLLER_TYPES | {"safe_mode": SafeMode})
_ESTIMATOR = OneOf(ESTIMATOR_TYPES, default="kalman")

Devices = dict[Name, SerializeAsAny[Device]]


class HardwareKeys(Keys):
    """The keys of a scenario that list its hardware."""

    sensors: Annotated[Devices, BeforeValidator(ByName(SENSOR_TYPES))] = {}
    actuators: Annotated[Devices, BeforeValidator(ByName(ACTUATOR_TYPES))] = {}
    controller: Annotated[SerializeAsAny[Controller] | None, BeforeValidator(_CONTROLLER)] = None
    estimator: Annotated[SerializeAsAny[Estimator] | None, BeforeValidator(_ESTIMATOR)] = None
    solar_arrays: dict[Name, SolarArray] = {}
    telemetry: bool = False

    _folder: Path = Path()

    @property
    def folder(self) -> Path:
        """Where the paths of the estimator's files start from."""
        return self._folder

    @model_validator(mode="after")
    def _keeps_its_folder(self, info: ValidationInfo) -> Self:
        if self.estimator and self.estimator.files():
            self._folder = Path((info.context or {}).get("folder", self._folder))
        return self

    @model_validator(mode="after")
    def _has_something_to_send(self) -> Self:
        if self.telemetry and not self.sensors:
            raise SettingError("telemetry", "there is no sensor to write. List some under `sensors`.")
        return self

    @model_validator(mode="after")
    def _names_are_free(self) -> Self:
        for key, devices in (("sensors", self.sensors), ("actuators", self.actuators)):
            for name in devices:
                if name in RESERVED:
                    raise SettingError((key, name), f"choose another name. These are reserved: {', '.join(RESERVED)}.")
                if self.estimator and name.startswith(f"{ESTIMATOR}_"):
                    raise SettingError(
                        (key, name), "the estimator's own parts are named like this. Choose another name."
                    )
                if key == "actuators" and name in self.sensors:
                    raise SettingError((key, name), "a sensor has this name too. Rename one of them.")
        return self

    def hardware_warnings(self) -> list[str]:
        return [
            f"sensors.{name}.mounting has length {length:.4g}, and was scaled to 1."
            for name, sensor in self.sensors.items()
            if abs((length := np.linalg.norm(getattr(sensor, "mounting", 1))) - 1) > 0.01
        ]

    def wheel_momentum_body(self) -> list[float]:
        """The momentum of all wheels at the start."""
        wheels = [actuator for actuator in self.actuators.values() if isinstance(actuator, Wheels)]
        return [float(part) for part in sum((bank.initial_momentum_body() for bank in wheels), np.zeros(3))]
