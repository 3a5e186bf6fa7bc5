"""Magnetorquers."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....errors import InputError
from ....models.actuators.magnetorquers import DIPOLE, magnetorquers
from ....models.core.declaration import Model
from ...cosimulation.clock import Clock
from ..keys import NotNegative, OneOrMore, Parameters, Positive, SettingError, under
from .actuator import Bank


class Magnetorquers(Bank):
    effect, limit, channel_output = DIPOLE, "max_dipole", "dipoles"

    fixed = (*Bank.fixed, "relay", "pulse_s", "pause_s")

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

    def values(self) -> Parameters:
        values = super().values() | {"max_dipole": self.each("max_dipole_Am2"), "deadband": self.each("deadband_Am2")}
        if self.pulse_s:
            values |= {"pulse_time": self.pulse_s, "pause_time": self.pause_s}
        return values

    @property
    def pulsing(self) -> tuple[float, float] | None:
        return (self.pulse_s, self.pause_s) if self.pulse_s and self.pause_s else None

    @property
    def is_on_off(self) -> bool:
        return self.relay

    def driven_by(self, nominal: Self, failures_stated: bool) -> tuple[Model, Parameters]:
        if not (driver := self.driver_values(nominal, failures_stated)):
            return self.model(), self.values()
        return magnetorquers(len(self.axes), self.relay, bool(self.pulse_s), True), self.values() | driver

    def check_timing(self, clock: Clock) -> None:
        for key in self.given("pulse_s", "pause_s"):
            with under(key):
                if clock.ticks(getattr(self, key)) % clock.ticks(self.period_s):
                    raise InputError(f"the coils switch only every {self.period_s} s. Give a multiple of period_s.")

    def check_plannable(self) -> None:
        for key in ("relay", "pulse_s", "deadband_Am2"):
            if np.any(getattr(self, key)):
                raise SettingError(
                    key,
                    "a reorientation needs coils that give any dipole up to their limit, at all times. "
                    "Remove this key, or name another actuator under reorient.actuator.",
                )
