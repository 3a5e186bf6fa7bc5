"""The keys of each type of controller."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.core.arrays import Array
from ....models.onboard.pointing import POINTING_MODES
from ..actuators.actuator import Direction
from ..keys import LARGEST, Choices, Keys, NotNegative, OneOrMore, PerAxis, Positive, Quaternion, SettingError
from ..part import Hardware


class Controller(Hardware):
    sensors: Choices[str] | None = None
    actuator: str | None = None


class Bdot(Controller):
    """Detumbling by a magnetometer and coils."""

    gain_Am2s_T: Positive | None = None
    damping_Nms: Positive | None = None
    filter_s: NotNegative = 0

    @model_validator(mode="after")
    def _one_gain(self) -> Self:
        self.at_most_one_of("gain_Am2s_T", "damping_Nms")
        return self

    def values(self, inertia: Array, orbital_rate: float) -> dict[str, object]:
        """The model's parameters. With no gain given, the rate about the lightest axis decays at 4 × the orbit's."""
        usual = 0 if self.gain_Am2s_T else 4 * orbital_rate * np.linalg.eigvalsh(inertia)[0]
        return {"gain": self.gain_Am2s_T or 0, "damping": self.damping_Nms or usual, "filter_time": self.filter_s}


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


class Pointing(Controller):
    """Quaternion feedback towards each target in turn."""

    targets: Annotated[OneOrMore[Target], Field(min_length=1, max_length=1000)]
    bandwidth_rad_s: Positive = 0.1
    damping_ratio: Positive = 1
    kp_Nm_rad: PerAxis[NotNegative] | None = None
    kd_Nms_rad: PerAxis[Positive] | None = None
    integral_s: Positive | None = None
    max_rate_deg_s: Positive = LARGEST
    unloading_s: Positive | None = None

    @model_validator(mode="after")
    def _one_form_of_gains(self) -> Self:
        if len(given := self.given("kp_Nm_rad", "kd_Nms_rad")) == 1:
            raise SettingError(given[0], "gains that are given directly need both kp_Nm_rad and kd_Nms_rad.")
        self.at_most_one_of("kp_Nm_rad", "bandwidth_rad_s")
        self.at_most_one_of("kd_Nms_rad", "damping_ratio")
        return self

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

    def gains(self, inertia: Array) -> tuple[Array, Array]:
        """The matrices kp and kd."""
        if self.kp_Nm_rad and self.kd_Nms_rad:
            return np.diag(self.kp_Nm_rad), np.diag(self.kd_Nms_rad)
        return self.bandwidth_rad_s**2 * inertia, 2 * self.damping_ratio * self.bandwidth_rad_s * inertia

    def values(self, inertia: Array) -> dict[str, object]:
        """The model's parameters."""
        kp, kd = self.gains(inertia)
        values: dict[str, object] = {
            "inertia": inertia,
            "kp": kp,
            "kd": kd,
            "ki": kp / (self.integral_s or np.inf),
            "max_rate": np.radians(self.max_rate_deg_s),
            "unloading_gain": 1 / (self.unloading_s or np.inf),
            "target_times": [target.at_s for target in self.targets],
            "target_modes": [POINTING_MODES.index(target.mode) for target in self.targets],
            "target_attitudes": [target.quaternion for target in self.targets],
        }
        if self.faces_the_sun:
            values["target_axes"] = [target.axis for target in self.targets]
        return values


CONTROLLER_TYPES: dict[str, type[Controller]] = {"bdot": Bdot, "pointing": Pointing}
