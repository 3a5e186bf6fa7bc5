"""Directions that a body axis is pointed at, or kept away from."""

import casadi as ca

from ..core.frames import q_inertial_from_orbital
from ..core.rotations import rotate, unit

DIRECTIONS = ("inertial", "orbital", "sun", "nadir", "velocity")  # the first two are frames of a given vector


def direction_inertial(kind: ca.SX, vector: ca.SX, position: ca.SX, velocity: ca.SX, to_sun: ca.SX) -> ca.SX:
    """The unit vector of the kind with this number in `DIRECTIONS`."""
    choices = [vector, rotate(q_inertial_from_orbital(position, velocity), vector), to_sun, -position, velocity]
    return unit(sum((kind == number) * choice for number, choice in enumerate(choices)))
