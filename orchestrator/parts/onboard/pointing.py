"""Pointing by quaternion feedback."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.actuators.channels import TORQUE_COMMAND
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE
from ....models.core.arrays import Array
from ....models.onboard.pointing import pointing_controller
from ....models.sensors.gyro import BODY_RATE
from ....models.sensors.light_sensors import SUN_ON_FACES
from ....models.sensors.sun_sensor import SUN_VECTOR
from ...cosimulation.system import Link, Signal
from ..actuators.actuator import having
from ..keys import (
    LARGEST,
    NotNegative,
    Parameters,
    PerAxis,
    Positive,
    SettingError,
)
from ..sensors.sensor import measuring
from ..signals import CONTROLLER, POINTING, RATE, TRUTH
from .controller import Controller, torque_takers
from .rig import Rig
from .targets import Targets


class Pointing(Targets, Controller):
    """Quaternion feedback towards each target in turn."""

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

    def gains(self, inertia: Array) -> tuple[Array, Array]:
        """The matrices kp and kd."""
        if self.kp_Nm_rad and self.kd_Nms_rad:
            return np.diag(self.kp_Nm_rad), np.diag(self.kd_Nms_rad)
        return self.bandwidth_rad_s**2 * inertia, 2 * self.damping_ratio * self.bandwidth_rad_s * inertia

    def values(self, inertia: Array) -> Parameters:
        """The model's parameters."""
        kp, kd = self.gains(inertia)
        return self.target_values() | {
            "inertia": inertia,
            "kp": kp,
            "kd": kd,
            "ki": kp / (self.integral_s or np.inf),
            "max_rate": np.radians(self.max_rate_deg_s),
            "unloading_gain": 1 / (self.unloading_s or np.inf),
        }

    def wire(self, rig: Rig) -> None:
        rig.targets = self.within(rig.clock)
        suns = measuring(rig.readable, SUN_VECTOR.name)[: self.faces_the_sun]
        light = any(rig.sensors[name].measurement == SUN_ON_FACES for name in suns)
        model = pointing_controller(len(self.targets), self.faces_the_sun, light)
        values = self.values(rig.inertia(CONTROLLER))
        rig.add(CONTROLLER, model, values, self.period_s, TRUTH | rig.known)
        rig.beliefs[Signal(CONTROLLER, "pointing_error")] = Signal(POINTING, "error")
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
