"""The keys of each type of actuator."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ....models.actuators.magnetorquers import magnetorquers
from ....models.actuators.reaction_wheels import reaction_wheels
from ....models.actuators.torque_actuator import torque_actuator
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ..keys import LARGEST, Choices, NotNegative, Number, OneOrMore, PerAxis, Positive, SettingError, Vector, under
from ..part import Device, one_each

_RPM = math.pi / 30  # rad/s
_BODY_AXES: dict[str, list[float]] = {"x": [1, 0, 0], "y": [0, 1, 0], "z": [0, 0, 1]}


def _has_length(vector: list[float]) -> list[float]:
    if math.hypot(*vector) < 1e-9:
        raise ValueError("a zero vector has no direction. Give one such as [0, 0, 1].")
    return vector


Direction = Annotated[Vector, AfterValidator(_has_length)]


class TorqueActuator(Device):
    max_torque_Nm: PerAxis[Positive] = [LARGEST] * 3
    failed: Choices[Literal["x", "y", "z"]] = []

    def model(self) -> Model:
        return torque_actuator()

    def values(self) -> dict[str, object]:
        return {"max_torque": self.max_torque_Nm, "failed": [axis in self.failed for axis in _BODY_AXES]}


class Bank(Device):
    """Like units, each along an axis of its own."""

    axes: Annotated[list[Direction], Field(min_length=1, max_length=64)] = list(_BODY_AXES.values())
    failed: Choices[str] = []

    @model_validator(mode="after")
    def _lists_fit_the_axes(self) -> Self:
        self.values()
        return self

    @property
    def unit_axes(self) -> Array:
        return np.asarray(self.axes / np.linalg.norm(self.axes, axis=1, keepdims=True))

    def each(self, key: str) -> Array:
        """The value of a key for each unit."""
        with under(key):
            return np.array(one_each(getattr(self, key), len(self.axes)), dtype=float)

    def values(self) -> dict[str, object]:
        failed = np.zeros(len(self.axes))
        for name in self.failed:
            failed[self._index(name)] = 1
        return {"axes": self.axes, "failed": failed}

    def _index(self, name: str) -> int:
        """Of the unit with this number, or of the only one along the body axis with this letter."""
        numbers = [str(number) for number in range(1, len(self.axes) + 1)]
        along = np.flatnonzero(np.abs(self.unit_axes @ _BODY_AXES.get(name, [0, 0, 0])) > 1 - 1e-9)
        if name not in numbers and len(along) != 1:
            raise SettingError("failed", f"{name!r} picks no single one of `axes`. Give a number, 1 to {numbers[-1]}.")
        return numbers.index(name) if name in numbers else int(along[0])


class Magnetorquers(Bank):
    max_dipole_Am2: OneOrMore[Positive]
    relay: bool = False
    deadband_Am2: OneOrMore[NotNegative] = [0]
    pulse_s: Positive | None = None
    pause_s: Positive | None = None

    @model_validator(mode="after")
    def _whole_cycle(self) -> Self:
        if len(given := self.given("pulse_s", "pause_s")) == 1:
            raise SettingError(given[0], "pulsed coils need both pulse_s and pause_s. Add the other.")
        return self

    def model(self) -> Model:
        return magnetorquers(len(self.axes), self.relay, bool(self.pulse_s))

    def values(self) -> dict[str, object]:
        values = super().values() | {"max_dipole": self.each("max_dipole_Am2"), "deadband": self.each("deadband_Am2")}
        if self.pulse_s:
            values |= {"pulse_time": self.pulse_s, "pause_time": self.pause_s}
        return values


class Wheels(Bank):
    inertia_kg_m2: OneOrMore[Positive]
    max_torque_Nm: OneOrMore[Positive] = [LARGEST]
    max_speed_rpm: OneOrMore[Positive] = [LARGEST]
    initial_speed_rpm: OneOrMore[Number] = [0]
    viscous_friction_Nms: OneOrMore[NotNegative] = [0]
    coulomb_friction_Nm: OneOrMore[NotNegative] = [0]

    @model_validator(mode="after")
    def _starts_within_the_limit(self) -> Self:
        if np.any(np.abs(self.each("initial_speed_rpm")) > self.each("max_speed_rpm")):
            raise SettingError("initial_speed_rpm", "a wheel starts faster than max_speed_rpm. Lower its speed.")
        return self

    def initial_momentum_body(self) -> Array:
        return self.each("inertia_kg_m2") * self.each("initial_speed_rpm") * _RPM @ self.unit_axes

    def model(self) -> Model:
        return reaction_wheels(len(self.axes))

    def values(self) -> dict[str, object]:
        return super().values() | {
            "wheel_inertia": self.each("inertia_kg_m2"),
            "max_torque": self.each("max_torque_Nm"),
            "max_speed": self.each("max_speed_rpm") * _RPM,
            "speeds_start": self.each("initial_speed_rpm") * _RPM,
            "viscous_friction": self.each("viscous_friction_Nms"),
            "coulomb_friction": self.each("coulomb_friction_Nm"),
        }


ACTUATOR_TYPES: dict[str, type[Device]] = {
    "wheels": Wheels,
    "magnetorquers": Magnetorquers,
    "torque_actuator": TorqueActuator,
}
