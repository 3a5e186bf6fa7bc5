"""Reference frames. The inertial frame is TEME, taken as not turning."""

import casadi as ca

from .rotations import quaternion_from_matrix, unit


def q_inertial_from_orbital(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The orbital frame: Z along the radius, Y along the orbit normal, X = Y × Z forward."""
    z = unit(position)
    y = unit(ca.cross(position, velocity))
    return quaternion_from_matrix(ca.horzcat(ca.cross(y, z), y, z))


def orbital_frame_rate(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The orbital frame's rate in inertial axes. It ignores the slow turn of the orbit plane."""
    return ca.cross(position, velocity) / ca.sumsqr(position)
