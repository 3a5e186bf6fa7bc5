"""Quantities that follow from the attitude and the orbit. Directions are unit vectors in inertial axes."""

import casadi as ca

from ..core.constants import EARTH_MU, EARTH_RADIUS
from ..core.rotations import unit


def angles_from_sun(direction: ca.SX, sun: ca.SX) -> ca.SX:
    """How far a direction lies east and north of the Sun, and the whole angle between them."""
    east = unit(ca.cross(ca.vertcat(0, 0, 1), sun))
    towards, eastward, northward = (ca.dot(direction, axis) for axis in (sun, east, ca.cross(sun, east)))
    return ca.vertcat(
        ca.atan2(eastward, towards),
        ca.atan2(northward, ca.hypot(eastward, towards)),
        ca.atan2(ca.hypot(eastward, northward), towards),
    )


def angle_from_orbit_plane(direction: ca.SX, position: ca.SX, velocity: ca.SX) -> ca.SX:
    """Positive on the side of the orbit normal."""
    normal = ca.cross(position, velocity)
    return ca.atan2(ca.dot(direction, normal), ca.norm_2(ca.cross(direction, normal)))


def shadow_function(position: ca.SX, sun: ca.SX) -> ca.SX:
    """A length that is negative inside the Earth's shadow, taken as a cylinder."""
    return ca.dot(position, sun) + ca.sqrt(ca.fmax(0, ca.sumsqr(position) - EARTH_RADIUS**2))


def microacceleration(point: ca.SX, rate: ca.SX, rate_change: ca.SX, position: ca.SX, drag_per_mass: ca.SX) -> ca.SX:
    """The quasi-static acceleration, relative to the body, of a free particle at `point`. All is in body axes."""
    up = unit(position)
    tidal = EARTH_MU / ca.norm_2(position) ** 3 * (3 * ca.dot(up, point) * up - point)
    return ca.cross(point, rate_change) + ca.cross(ca.cross(rate, point), rate) + tidal - drag_per_mass
