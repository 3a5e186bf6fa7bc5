"""Pointing by quaternion feedback."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.actuators.channels import TORQUE_COMMAND
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE
from ....models.core.arrays import Array
from ....models.onboard.pointing import POINTING_MODES, pointing_controller
from ....models.sensors.gyro import BODY_RATE
from ....models.sensors.light_sensors import SUN_ON_FACES
from ....models.sensors.sun_sensor import SUN_VECTOR
from ...cosimulation.system import Link, Signal
from ..actuators.actuator import having
from ..keys import (
    LARGEST,
    Direction,
    Keys,
    NotNegative,
    OneOrMore,
    Parameters,
    PerAxis,
    Positive,
    Quaternion,
    SettingError,
)
from ..sensors.sensor import measuring
from ..signals import CONTROLLER, RATE, TRUTH
from .controller import Controller, torque_takers
from .rig import Rig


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

    def values(self, inertia: Array) -> Parameters:
        """The model's parameters."""
        kp, kd = self.gains(inertia)
        values: Parameters = {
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

    def wire(self, rig: Rig) -> None:
        for index, target in enumerate(self.targets):
            if target.at_s > rig.clock.duration:
                raise SettingError(
                    ("targets", index, "at_s"), f"the run ends before this, at {rig.clock.duration:g} s. Move it."
                )
        suns = measuring(rig.readable, SUN_VECTOR.name)[: self.faces_the_sun]
        light = any(rig.sensors[name].measurement == SUN_ON_FACES for name in suns)
        model = pointing_controller(len(self.targets), self.faces_the_sun, light)
        values = self.values(np.array(rig.physics.spacecraft.inertia_kg_m2))
        rig.add(CONTROLLER, model, values, self.period_s, TRUTH | rig.known)
        if not rig.known and (gyros := measuring(rig.readable, BODY_RATE.name)):
            rig.read(gyros[0], CONTROLLER)
        else:
            rig.links.append(Link(rig.known.get(RATE.port, RATE), Signal(CONTROLLER, BODY_RATE.port)))
        for name in suns:
            rig.read(name, CONTROLLER, "sun_valid")
        rig.feed_momentum(CONTROLLER)

        driven = self.command(rig, TORQUE_COMMAND, torque_takers(rig), "wheels, magnetorquers or a torque_actuator")
        if self.unloading_s:
            wheels = having(rig.actuators, MOMENTUM_EXCHANGE)
            unloaders = [name for name in torque_takers(rig) if name not in wheels]
            if not unloaders or driven in unloaders or not wheels:
                raise SettingError(
                    "unloading_s", "needs wheels that point, and magnetorquers or a torque_actuator. List both."
                )
            rig.link(CONTROLLER, unloaders[0], **{TORQUE_COMMAND: "unloading_body"})
