"""Reaction wheels."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE, reaction_wheels
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.onboard.programs import friction_feedforward
from ....units import RPM
from ..keys import LARGEST, NotNegative, Number, OneOrMore, Parameters, Positive, SettingError
from .actuator import Bank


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

    def impulse_range(self, share: float) -> Array:
        room = np.where(self.speed_limits_rpm < LARGEST, share * self.parameter("max_speed"), np.inf)
        return np.asarray(self.each("inertia_kg_m2") * (self.parameter("speeds_start") + np.array([-room, room])))

    def feedforward(self) -> tuple[Model, Parameters] | None:
        if not any([*self.viscous_friction_Nms, *self.coulomb_friction_Nm]):
            return None
        known = {key: value for key, value in self.values().items() if not key.startswith("max_")}
        return friction_feedforward(len(self.axes)), known | {"axes": self.unit_axes}
