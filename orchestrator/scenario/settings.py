"""One scenario."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...models.core.arrays import Array
from ..cosimulation.clock import Clock
from ..parts.actuators.drive import Drives
from ..parts.keys import Count, Number, Positive, SettingError, under
from ..parts.onboard.reorient import Reorient
from ..parts.plant.physics import PhysicsKeys
from .components import ComponentKeys
from .expect import RegressionKeys
from .hardware import HardwareKeys
from .nominal import dotted, leaves
from .study import StudyKeys

_LARGE_ROTORS = 0.05  # of the spacecraft's inertia; the wheels' model takes it to be negligible


class SystemSettings(StudyKeys, RegressionKeys, ComponentKeys):
    """The keys of any scenario. One with no others consists of its `components` alone."""

    description: str | None = None
    start_s: Number = 0
    duration_s: Positive
    step_s: Positive = 0.1
    record_s: Positive | None = None
    seed: Annotated[Count, Field(lt=2**53)] = 0
    reorient: Reorient | None = None

    @property
    def clock(self) -> Clock:
        return Clock.of(self.step_s, self.duration_s, self.start_s)

    @property
    def record_ticks(self) -> int:
        return self.clock.ticks(self.record_s) if self.record_s else self.clock.ticks_within(1)

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        if self.step_s > self.duration_s:
            raise SettingError("step_s", f"the step is longer than duration_s. Give at most {self.duration_s:g}.")
        with under("step_s"):
            clock = self.clock
        with under("record_s"):
            clock.ticks(self.record_s)
        return self

    def warnings(self, components: list[str]) -> list[str]:
        """Settings that were adjusted, or that have no effect in a system of these components."""
        return []


class Settings(SystemSettings, HardwareKeys, PhysicsKeys):
    """A scenario with a spacecraft, and so with the standard components."""

    nominal: dict[str, Any] | None = None

    _believed: Any = None

    @property
    def believed(self) -> "Settings":
        """The settings in which the nominal is true."""
        return self._believed or self

    @property
    def stated(self) -> list[str]:
        """The dotted keys that have a nominal of their own."""
        return [dotted(path) for path, _ in leaves(self.nominal or {})]

    @property
    def drives(self) -> Drives:
        """The actuators that the reorientation drives, at their nominal."""
        assert self.reorient
        return self.reorient.drives(self.believed.actuators)

    @model_validator(mode="after")
    def _starts_at_the_epoch(self) -> Self:
        if self.start_s:
            raise SettingError("start_s", "a spacecraft's time counts from orbit.epoch. Set that, and remove this key.")
        return self

    @model_validator(mode="after")
    def _rotors_fit_in(self) -> Self:
        rotors = np.zeros((3, 3))
        for name, actuator in self.actuators.items():
            rotors += actuator.rotor_inertia_body
            if (share := self._share_of(rotors)) >= 1:
                raise SettingError(
                    ("actuators", name, "inertia_kg_m2"),
                    f"about one axis the rotors have {share:.3g} times the inertia of the whole spacecraft, which "
                    "includes them. Give each rotor's inertia about its axis: its momentum over its speed in rad/s.",
                )
        return self

    def _share_of(self, tensor: Array) -> float:
        return float(np.linalg.eigvals(np.linalg.solve(self.spacecraft.inertia_kg_m2, tensor)).real.max())

    @model_validator(mode="after")
    def _ends_keep_the_rate_limit(self) -> Self:
        if not self.reorient:
            return self
        for name, attitude in (("initial", self.initial), ("target", self.reorient.target)):
            vector = np.degrees(attitude.inertial(*self.orbit.state())[1])
            for key, rates in (("max_rate_deg_s", [np.linalg.norm(vector)]), ("max_axis_rate_deg_s", np.abs(vector))):
                if (over := np.divide(rates, getattr(self.reorient, key) or np.inf)).max() > 1 + 1e-12:
                    raise SettingError(
                        ("reorient", key),
                        f"the {name} rate of {rates[over.argmax()]:.4g} deg/s is already above this limit. "
                        "Raise the limit.",
                    )
        return self

    def warnings(self, components: list[str]) -> list[str]:
        found = []
        attitudes = {"initial": self.initial} | ({"reorient.target": self.reorient.target} if self.reorient else {})
        for key, attitude in attitudes.items():
            if abs((length := np.linalg.norm(attitude.quaternion)) - 1) > 0.01:
                found.append(f"{key}.quaternion has length {length:.4g}, and was scaled to 1.")
        if (
            share := self._share_of(
                sum((each.rotor_inertia_body for each in self.actuators.values()), np.zeros((3, 3)))
            )
        ) > _LARGE_ROTORS:
            found.append(
                f"The rotors have {share:.0%} of the inertia about one axis, and their speeds are off by as much."
            )
        return found + self.physics_warnings(components) + self.hardware_warnings()


def settings_type(data: object) -> type[SystemSettings]:
    """Which kind of scenario these keys make."""
    standard = {"reorient", "nominal", *HardwareKeys.model_fields, *PhysicsKeys.model_fields}
    return SystemSettings if isinstance(data, dict) and "components" in data and not standard & set(data) else Settings
