"""Torques of the environment, about the centre of mass and in body axes."""

import casadi as ca

from ..core.constants import EARTH_MU


def gravity_gradient_torque(inertia: ca.SX, position_body: ca.SX, distance: ca.SX | None = None) -> ca.SX:
    """Torque of a point-mass Earth on an extended body. A `distance` known from the orbit saves finding it again."""
    inverse = 1 / (ca.norm_2(position_body) if distance is None else distance)
    return 3 * EARTH_MU * inverse**5 * ca.cross(position_body, inertia @ position_body)


def aerodynamic_torque(centre_of_pressure: ca.SX, drag_body: ca.SX) -> ca.SX:
    """Torque of the drag force, which acts at a point fixed in the body."""
    return ca.cross(centre_of_pressure, drag_body)


def magnetic_torque(dipole_body: ca.SX, field_body: ca.SX) -> ca.SX:
    """Torque of a magnetic field on a dipole."""
    return ca.cross(dipole_body, field_body)
