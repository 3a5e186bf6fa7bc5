"""The parts of the environment that only Python can compute, as components that are sampled seldom."""

from functools import cache
from typing import ClassVar

import casadi as ca
import numpy as np

from ....models.core.arrays import Array
from ....models.core.integration import runge_kutta_step
from ....models.environment.atmosphere import MODERATE_AP, MODERATE_F107, msis_density, position_earth_fixed
from ....models.environment.orbit import point_mass_gravity
from ....telemetry.tle import Tle

PERIOD_S = 10.0

Declared = dict[str, tuple[object, str]]


class Nrlmsise00:
    """The density where the spacecraft will be at the middle of the step, so that holding it adds no lag."""

    parameters: ClassVar[Declared] = {
        "epoch": (0, "s"),
        "f107": (MODERATE_F107, "1"),
        "f107_mean": (MODERATE_F107, "1"),
        "ap": (MODERATE_AP, "1"),
    }
    inputs: ClassVar[Declared] = {"position_inertial": ([0, 0, 0], "m"), "velocity_inertial": ([0, 0, 0], "m/s")}
    outputs: ClassVar[Declared] = {"density": (0, "kg/m3")}

    epoch: float
    f107: float
    f107_mean: float
    ap: float
    position_inertial: Array
    velocity_inertial: Array

    def step(self, time: float, step: float) -> None:
        date = self.epoch + time + step / 2
        place = _place_ahead()(np.concatenate([self.position_inertial, self.velocity_inertial, [step / 2, date]]))
        self.density = msis_density(place.nonzeros(), date, self.f107, self.f107_mean, self.ap)[0]


class Sgp4:
    """The state vector of a TLE at the start of the step, stamped with that time."""

    parameters: ClassVar[Declared] = {"epoch": (0, "s")}
    outputs: ClassVar[Declared] = {
        "sample_time": (0, "s"),
        "position_inertial": ([0, 0, 0], "m"),
        "velocity_inertial": ([0, 0, 0], "m/s"),
    }

    epoch: float

    def __init__(self, tle: Tle) -> None:
        self._tle = tle

    def step(self, time: float, step: float) -> None:
        self.sample_time = time
        self.position_inertial, self.velocity_inertial = self._tle.states(self.epoch + time)


@cache
def _place_ahead() -> ca.Function:
    """The Earth-fixed position after a short coast, from the state vector, the coast's length and its last date."""
    state, length, date = ca.SX.sym("state", 6), ca.SX.sym("length"), ca.SX.sym("date")
    later = runge_kutta_step(lambda _, trial: ca.vertcat(trial[3:], point_mass_gravity(trial[:3])), state, length)
    return ca.Function("place_ahead", [ca.vertcat(state, length, date)], [position_earth_fixed(later[:3], date)])
