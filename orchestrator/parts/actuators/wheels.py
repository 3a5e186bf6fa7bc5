"""Reaction wheels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE, reaction_wheels
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.onboard.programs import friction_feedforward
from ....units import RPM
from ...cosimulation.system import Signal
from ..keys import LARGEST, NotNegative, Number, OneOrMore, Parameters, Positive, SettingError
from ..part import Review, RunTraces
from .actuator import Bank

_AT_THE_LIMIT = 0.995  # of max_speed, since friction holds a saturated wheel just below it
_STAYS_S, _STAYS_SHARE = 30, 0.1  # either of which, in s or of the run, is more than a touch of the limit


class Wheels(Bank):
    effect, channel_output = MOMENTUM_EXCHANGE, "speeds"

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

    def model(self) -> Model:
        return reaction_wheels(len(self.axes))

    def values(self) -> Parameters:
        return super().values() | {
            "wheel_inertia": self.each("inertia_kg_m2"),
            "max_torque": self.each("max_torque_Nm"),
            "max_speed": self.each("max_speed_rpm") * RPM,
            "speeds_start": self.each("initial_speed_rpm") * RPM,
            "viscous_friction": self.each("viscous_friction_Nms"),
            "coulomb_friction": self.each("coulomb_friction_Nm"),
        }

    @property
    def momentum_range(self) -> tuple[Array, Array]:
        inertia = self.each("inertia_kg_m2")
        return inertia * self.each("initial_speed_rpm") * RPM, inertia * self.parameter("max_speed")

    @property
    def speed_limits_rpm(self) -> Array:
        return self.each("max_speed_rpm")

    def momenta(self, channel_outputs: Array) -> Array:
        return self.each("inertia_kg_m2") * channel_outputs

    @property
    def rotor_inertia_body(self) -> Array:
        return np.asarray(self.unit_axes.T * self.each("inertia_kg_m2") @ self.unit_axes)

    def driven_by(self, nominal: Self, failures_stated: bool) -> tuple[Model, Parameters]:
        driver, inertia = self.driver_values(nominal, failures_stated), nominal.each("inertia_kg_m2")
        if not driver and np.array_equal(inertia, self.each("inertia_kg_m2")):
            return self.model(), self.values()
        driver |= {"nominal_axes": nominal.axes, "nominal_wheel_inertia": inertia}
        return reaction_wheels(len(self.axes), True), self.values() | driver

    def review(self, name: str) -> Review:
        return _Saturation(Signal(name, self.channel_output), self.parameter("max_speed"))

    def feedforward(self) -> tuple[Model, Parameters] | None:
        if not any([*self.viscous_friction_Nms, *self.coulomb_friction_Nm]):
            return None
        known = {key: value for key, value in self.values().items() if not key.startswith("max_")}
        return friction_feedforward(len(self.axes)), known | {"axes": self.unit_axes}


@dataclass(frozen=True)
class _Saturation(Review):
    speeds: Signal
    limits: Array

    def sampled(self) -> list[Signal]:
        return [self.speeds] if (self.limits < LARGEST * RPM).any() else []

    def warnings(self, run: RunTraces) -> list[str]:
        time_s, found = run.sampled.time_s, []
        if self.speeds not in run.sampled.signals:
            return []
        saturated = np.abs(run.sampled.signals[self.speeds].reshape(len(time_s), -1)) >= _AT_THE_LIMIT * self.limits
        for number, column in enumerate(saturated.T, start=1):
            total_s = float(np.diff(time_s) @ column[1:])
            if total_s and total_s >= min(_STAYS_S, _STAYS_SHARE * time_s[-1]):
                found.append(f"no. {number} for {total_s:.4g} s from t = {time_s[column.argmax()]:g} s")
        if not found:
            return []
        return [
            f"The wheels of {self.speeds.component} stay saturated at max_speed_rpm: {', '.join(found)}. "
            "They give no more torque that way. Unload them, or choose larger ones."
        ]
