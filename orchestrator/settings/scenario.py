"""One scenario."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...models.arrays import Array
from ..clock import Clock
from .base import Choices, Count, Positive, Section, SettingError, under
from .environment import Atmosphere, Orbit
from .reorient import Reorient
from .spacecraft import Attitude, Spacecraft

Torque = Literal["gravity_gradient", "aerodynamic"]


class Settings(Section):
    description: str = ""
    duration_s: Positive
    step_s: Positive = 0.1
    record_s: Positive | None = None
    seed: Annotated[Count, Field(lt=2**53)] = 0
    spacecraft: Spacecraft
    orbit: Orbit
    atmosphere: Atmosphere | None = None
    torques: Choices[Torque] | None = None
    initial: Attitude = Attitude()
    reorient: Reorient | None = None

    @property
    def clock(self) -> Clock:
        return Clock.of(self.step_s, self.duration_s)

    @property
    def record_ticks(self) -> int:
        return self.clock.ticks(self.record_s) if self.record_s else self.clock.ticks_within(1)

    @property
    def acting_torques(self) -> list[Torque]:
        """Those listed, or by default all for which the scenario has the data."""
        if self.torques is not None:
            return self.torques
        return ["gravity_gradient", "aerodynamic"] if self.spacecraft.drag else ["gravity_gradient"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.step_s > self.duration_s:
            raise SettingError("step_s", f"the step is longer than duration_s. Give at most {self.duration_s:g}.")
        with under("step_s"):
            clock = self.clock
        with under("record_s"):
            clock.ticks(self.record_s)
        if "aerodynamic" in self.acting_torques:
            if not self.spacecraft.drag:
                raise SettingError("torques", "the aerodynamic torque needs spacecraft.drag. Add it, with area_m2.")
            if not self.atmosphere:
                raise SettingError("torques", "the aerodynamic torque needs `atmosphere`. Add it, with density_kg_m3.")
        if self.reorient and self.reorient.max_rate_deg_s:
            self._within_rate_limit(self.reorient.max_rate_deg_s, self.reorient.target, self.orbit.state())
        return self

    def _within_rate_limit(self, limit: float, target: Attitude, orbit: tuple[Array, Array]) -> None:
        for name, attitude in (("initial", self.initial), ("target", target)):
            rate = np.degrees(np.linalg.norm(attitude.inertial(*orbit)[1]))
            if rate > limit * (1 + 1e-12):
                raise SettingError(
                    ("reorient", "max_rate_deg_s"),
                    f"the {name} rate of {rate:.4g} deg/s is already above this limit. Raise the limit.",
                )

    def warnings(self) -> list[str]:
        """Settings that were adjusted, or that have no effect."""
        found = []
        attitudes = {"initial": self.initial} | ({"reorient.target": self.reorient.target} if self.reorient else {})
        for key, attitude in attitudes.items():
            if abs((length := np.linalg.norm(attitude.quaternion)) - 1) > 0.01:
                found.append(f"{key}.quaternion has length {length:.4g}, and was scaled to 1.")
        if "aerodynamic" not in self.acting_torques:
            idle = {"spacecraft.drag": self.spacecraft.drag, "atmosphere": self.atmosphere}
            found += [f"{key} has no effect, since `torques` lacks aerodynamic." for key in idle if idle[key]]
        return found
