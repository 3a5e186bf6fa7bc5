"""What an attitude history means for the spacecraft: its bearing to the Sun and the orbit, and microaccelerations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import rotate, rotate_back, unit
from ...models.environment.atmosphere import MODERATE_AP, MODERATE_F107, msis_density, position_earth_fixed
from ...models.environment.orbit import airspeed, drag_force
from ...models.environment.sunlight import sun_position
from ...models.metrics.derived import angle_from_orbit_plane, angles_from_sun, microacceleration, shadow_function
from ...telemetry.records import Orbit
from .motion import Motion


@dataclass(frozen=True, kw_only=True)
class DerivedOptions:
    axis: Sequence[float] = (0.0, 0.0, 1.0)  # in body axes
    point_m: Sequence[float] = (0.0, 0.0, 0.0)  # in body axes, from the centre of mass
    ballistic_m2_kg: float = 0.0  # c in the drag's acceleration c rho v²: Cd A / 2m
    f107: float = MODERATE_F107
    ap: float = MODERATE_AP

    def __post_init__(self) -> None:
        for flag, vector in (("--axis", self.axis), ("--point-m", self.point_m)):
            if np.shape(vector) != (3,) or not np.isfinite(vector).all():
                raise InputError(f"{flag} is {vector}. Give three finite numbers.")
        if not np.any(self.axis):
            raise InputError("--axis has no length. Give a direction in body axes, such as 0,0,1.")
        if not 0 <= self.ballistic_m2_kg < math.inf:
            raise InputError(f"--ballistic-m2-kg is {self.ballistic_m2_kg}. Give Cd A / 2m in m²/kg, 0 or more.")
        if not 50 <= self.f107 <= 500:
            raise InputError(f"--f107 is {self.f107}. Give the solar flux in solar flux units, 50 to 500.")
        if not 0 <= self.ap <= 400:
            raise InputError(f"--ap is {self.ap}. Give the geomagnetic index, 0 to 400.")


@dataclass(frozen=True)
class DerivedSeries:
    """A row per row of the motion. Angles are those of the chosen axis, in rad."""

    east_of_sun: Array = field(repr=False)
    north_of_sun: Array = field(repr=False)
    from_sun: Array = field(repr=False)
    from_orbit_plane: Array = field(repr=False)
    shadow: Array = field(repr=False)  # m, negative in eclipse
    microacceleration_body: Array = field(repr=False)  # (n, 3), m/s²


def derive(motion: Motion, orbit: Orbit, options: DerivedOptions) -> DerivedSeries:
    dates, q = motion.dates + motion.clock_offset, motion.q_inertial_from_body
    position, velocity = orbit.states(dates)
    east, north, whole, plane, shadow = evaluate(_bearings, q, options.axis, position, velocity, dates[:, None]).T
    density = np.zeros(len(dates))
    if options.ballistic_m2_kg:
        places = evaluate(position_earth_fixed, position, dates[:, None])
        density = msis_density(places, dates, options.f107, options.f107, options.ap)
    turning, air = (motion.rate_body, motion.rate_change_body), (density[:, None], options.ballistic_m2_kg)
    felt = evaluate(_felt, q, options.point_m, *turning, position, velocity, *air)
    return DerivedSeries(east, north, whole, plane, shadow, felt)


def _bearings(q: ca.SX, axis: ca.SX, position: ca.SX, velocity: ca.SX, date: ca.SX) -> ca.SX:
    direction, sun = rotate(q, unit(axis)), unit(sun_position(date) - position)
    plane = angle_from_orbit_plane(direction, position, velocity)
    return ca.vertcat(angles_from_sun(direction, sun), plane, shadow_function(position, sun))


def _felt(
    q: ca.SX, point: ca.SX, rate: ca.SX, change: ca.SX, position: ca.SX, velocity: ca.SX, density: ca.SX, c: ca.SX
) -> ca.SX:
    drag = drag_force(density, 2 * c, rotate_back(q, airspeed(position, velocity, 1)))
    return microacceleration(point, rate, change, rotate_back(q, position), drag)
