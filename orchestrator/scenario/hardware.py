"""The keys that list a scenario's parts, and the order in which those are wired."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo, model_validator

from ...errors import InputError
from ...models.metrics.pointing import true_axis_pointing, true_pointing
from ..cosimulation.system import Signal, unused_name
from ..parts.actuators import ACTUATOR_TYPES
from ..parts.actuators.actuator import Actuator
from ..parts.keys import Keys, Name, SettingError, under
from ..parts.onboard import CONTROLLER_TYPES, ESTIMATOR_TYPES
from ..parts.onboard.controller import Controller, link_users_controller
from ..parts.onboard.devices import TrueDevices, feed_coils
from ..parts.onboard.estimator import Estimator
from ..parts.onboard.reorient import Reorient
from ..parts.onboard.rig import Rig
from ..parts.onboard.targets import Targets
from ..parts.part import ByName, OneOf, Role
from ..parts.plant.solar_array import SolarArray
from ..parts.sensors import SENSOR_TYPES
from ..parts.sensors.sensor import Sensor
from ..parts.signals import CONTROLLER, ESTIMATOR, POINTING, RESERVED


class HardwareKeys(Keys):
    """The keys of a scenario that list its hardware."""

    sensors: Annotated[dict[Name, SerializeAsAny[Sensor]], BeforeValidator(ByName(SENSOR_TYPES))] = {}
    actuators: Annotated[dict[Name, SerializeAsAny[Actuator]], BeforeValidator(ByName(ACTUATOR_TYPES))] = {}
    controller: Annotated[SerializeAsAny[Controller] | None, BeforeValidator(OneOf(CONTROLLER_TYPES))] = None
    estimator: Annotated[SerializeAsAny[Estimator] | None, BeforeValidator(OneOf(ESTIMATOR_TYPES, "kalman"))] = None
    solar_arrays: dict[Name, SolarArray] = {}
    pointing: Targets | None = None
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
        return [f"sensors.{name}.{text}" for name, sensor in self.sensors.items() for text in sensor.warnings()]

    def wire(self, rig: Rig, devices: TrueDevices, reorient: Reorient | None) -> None:
        """Let each part wire itself, after those whose signals it takes."""
        with under("estimator"):
            rig.known = self.estimator.known(rig.sensors) if self.estimator else {}
        rig.readable = rig.sensors
        devices.wire(rig)
        if self.controller:
            with under("controller"):
                if rig.drives:
                    raise InputError(
                        "cannot be given together with `reorient`, which commands the torque itself. Keep one."
                    )
                self.controller.install(rig)
        elif CONTROLLER in rig.customised:
            link_users_controller(rig)
        feed_coils(rig)
        if self.estimator:
            with under("estimator"):
                self.estimator.wire(rig)
        for name, array in self.solar_arrays.items():
            with under("solar_arrays", name):
                if name in (*rig.components, *RESERVED):
                    raise InputError("another component has this name, or it is reserved for one. Choose another.")
                with under("period_s"):
                    rig.clock.ticks(array.period_s)
                rig.take(array.wiring(name), Role.TRUTH)
        rig.reviews.append(rig.arrays)
        if reorient and rig.drives:
            reorient.wire(rig, rig.drives)

    def wire_judge(self, rig: Rig) -> None:
        """The true pointing error, if there is a target. A component of the user's may have its name already."""
        with under("pointing"):
            targets = self.pointing.within(rig.clock) if self.pointing else rig.targets
        name = unused_name(POINTING, [*rig.components, *rig.swapped])
        if targets:
            goal = Targets(targets=list(targets))
            rig.add(name, true_pointing(len(targets), goal.faces_the_sun), goal.target_values(), role=Role.JUDGE)
        elif rig.pointed:
            rig.add(name, true_axis_pointing(rig.pointed.direction == "sun"), rig.pointed.values(), role=Role.JUDGE)
        rig.judged = [Signal(name, "error")] * (name in rig.components)
