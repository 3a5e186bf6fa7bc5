"""What surrounds the spacecraft during a record, at any of its times."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import unit
from ...models.environment.atmosphere import msis_density, position_earth_fixed
from ...models.environment.geomagnetism import check_dates
from ...models.environment.sunlight import sun_position, sunlit_fraction
from ...telemetry.records import Orbit
from ..reference_field import igrf_at

_KNOT_STEP = 20.0  # s, at which a spline follows IGRF to 0.1 nT
LARGEST_CLOCK_OFFSET = 600.0  # s
_CONTINUED = 30.0  # s, by which the splines may be continued beyond their knots


@dataclass(frozen=True)
class Environment:
    """Splines of the seconds since the date `epoch`, in inertial axes."""

    orbit: Orbit
    epoch: float
    knots: Array
    f107: float
    ap: float
    reach: float  # s, by which a clock offset may shift the times

    @classmethod
    def around(
        cls, orbit: Orbit, epoch: float, times: Array, *, shifting: bool, f107: float, ap: float
    ) -> "Environment":
        """Near these times, and as far as a clock offset may be `shifting` them. Else so far only if the orbit is."""
        margin = LARGEST_CLOCK_OFFSET
        if not shifting:
            try:
                orbit.states(ends := epoch + np.array([times.min() - margin, times.max() + margin]))
                check_dates(ends)
            except InputError:
                margin = 0
        reach, first, last = round(margin / _KNOT_STEP) + 2, times.min() - margin, times.max() + margin
        knots = _KNOT_STEP * np.unique(np.unique(times // _KNOT_STEP)[:, None] + np.arange(-reach, reach + 2))
        inside = knots[(knots > first + 1) & (knots < last - 1)]
        knots = np.concatenate([[first], inside, [max(last, first + 1e-3)]])
        return cls(orbit, epoch, knots, f107, ap, margin or _CONTINUED)

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        return self.orbit.states(self.epoch + self.knots)

    @cached_property
    def motion(self) -> CubicSpline:
        """The position and the velocity."""
        return CubicSpline(self.knots, np.hstack(self._states))

    @cached_property
    def field(self) -> CubicSpline:
        return CubicSpline(self.knots, igrf_at(self._states[0], self.epoch + self.knots))

    @cached_property
    def for_torques(self) -> CubicSpline:
        """The position, the velocity, the field and the density."""
        dates = self.epoch + self.knots
        places = evaluate(position_earth_fixed, self._states[0], dates[:, None])
        density = msis_density(places, dates, self.f107, self.f107, self.ap)
        return CubicSpline(self.knots, np.column_stack([*self._states, self.field(self.knots), density]))

    def sun(self, times: Array) -> tuple[Array, Array]:
        """Its direction (n, 3), and the share (n,) of its disc that shows."""
        both = evaluate(_sun, self.motion(times)[:, :3], self.epoch + times[:, None])
        return both[:, :3], both[:, 3]


def _sun(position: ca.SX, date: ca.SX) -> ca.SX:
    to_sun = sun_position(date) - position
    return ca.vertcat(unit(to_sun), sunlit_fraction(position, to_sun))
