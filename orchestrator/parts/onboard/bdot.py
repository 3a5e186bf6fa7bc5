"""B-dot detumbling."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.actuators.channels import DIPOLE_COMMAND
from ....models.actuators.magnetorquers import DIPOLE
from ....models.core.constants import EARTH_MU
from ....models.onboard.bdot import bdot_controller
from ....models.sensors.magnetometer import FIELD_VECTOR
from ..actuators.actuator import having
from ..keys import NotNegative, Parameters, Positive, SettingError
from ..sensors.sensor import measuring
from ..signals import CONTROLLER
from .controller import Controller
from .rig import Rig


class Bdot(Controller):
    """Detumbling by a magnetometer and coils."""

    gain_Am2s_T: Positive | None = None
    damping_Nms: Positive | None = None
    filter_s: NotNegative = 0

    @model_validator(mode="after")
    def _one_gain(self) -> Self:
        self.at_most_one_of("gain_Am2s_T", "damping_Nms")
        return self

    def values(self, rig: Rig) -> Parameters:
        """The model's parameters. With no gain given, the rate about the lightest axis decays at 4 × the orbit's."""
        damping = self.damping_Nms or 0.0
        if not (damping or self.gain_Am2s_T):
            orbital_rate = np.sqrt(EARTH_MU / np.linalg.norm(rig.orbit(CONTROLLER).state()[0]) ** 3)
            damping = 4 * orbital_rate * np.linalg.eigvalsh(rig.inertia(CONTROLLER))[0]
        return {"gain": self.gain_Am2s_T or 0, "damping": damping, "filter_time": self.filter_s}

    def wire(self, rig: Rig) -> None:
        sampling = next((rig.sensors[name].period_s for name in measuring(rig.readable, FIELD_VECTOR.name)), None)
        period = self.period_s or sampling
        rig.add(CONTROLLER, bdot_controller(), self.values(rig), period)
        if rig.clock.ticks(period) % rig.clock.ticks(sampling):
            raise SettingError(
                "period_s", f"B-dot needs a fresh sample each time. Give a multiple of the magnetometer's {sampling} s."
            )
        rig.feed_field(CONTROLLER, "B-dot needs", "field_valid")
        self.command(rig, DIPOLE_COMMAND, having(rig.actuators, DIPOLE), "magnetorquers")
