"""Pointing targets: those of a controller, and those by which the true pointing is judged."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ....models.onboard.guidance import POINTING_MODES
from ...cosimulation.clock import Clock
from ..keys import Direction, Keys, NotNegative, OneOrMore, Parameters, Quaternion, SettingError


class Target(Keys):
    """Where to point from `at_s` on."""

    mode: Literal["inertial", "nadir", "sun"] = "inertial"
    at_s: NotNegative = 0
    quaternion: Quaternion = [1, 0, 0, 0]
    axis: Direction = [0, 0, 1]

    @model_validator(mode="after")
    def _keys_fit_the_mode(self) -> Self:
        wanted, other = ("axis", "quaternion") if self.mode == "sun" else ("quaternion", "axis")
        if self.given(other):
            raise SettingError(other, f"a target of the mode {self.mode} takes none. Give `{wanted}`.")
        return self


class Targets(Keys):
    """Where to point, in order of time."""

    targets: Annotated[OneOrMore[Target], Field(min_length=1, max_length=1000)]

    @model_validator(mode="after")
    def _targets_in_order(self) -> Self:
        if self.targets[0].at_s:
            raise SettingError(("targets", 0, "at_s"), "there is no target until then. Start the first one at 0.")
        for index, target in enumerate(self.targets[1:], start=1):
            if target.at_s <= (before := self.targets[index - 1].at_s):
                raise SettingError(("targets", index, "at_s"), f"must come after the target before, at {before:g} s.")
        return self

    @property
    def faces_the_sun(self) -> bool:
        return any(target.mode == "sun" for target in self.targets)

    def within(self, clock: Clock) -> list[Target]:
        """The targets, if the run reaches them all."""
        for index, target in enumerate(self.targets):
            if target.at_s > clock.duration:
                raise SettingError(
                    ("targets", index, "at_s"), f"the run ends before this, at {clock.duration:g} s. Move it."
                )
        return self.targets

    def target_values(self) -> Parameters:
        """The parameters of `declare_targets`."""
        return {
            "target_times": [target.at_s for target in self.targets],
            "target_modes": [POINTING_MODES.index(target.mode) for target in self.targets],
            "target_attitudes": [target.quaternion for target in self.targets],
            **({"target_axes": [target.axis for target in self.targets]} if self.faces_the_sun else {}),
        }
