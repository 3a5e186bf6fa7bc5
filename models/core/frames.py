"""Reference frames. The inertial frame is TEME, taken as not turning."""

import casadi as ca

from .rotations import quaternion_from_matrix, rotate, unit
from .time import sidereal_angle


def q_inertial_from_orbital(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The orbital frame, an LVLH frame: Z along the radius, Y along the orbit normal, X = Y × Z forward."""
    z = unit(position)
    y = unit(ca.cross(position, velocity))
    return quaternion_from_matrix(ca.horzcat(ca.cross(y, z), y, z))


def orbital_frame_rate(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The orbital frame's angular velocity in inertial axes. It ignores the precession of the orbit plane."""
    return ca.cross(position, velocity) / ca.sumsqr(position)


def earth_fixed_from_inertial(date: ca.SX) -> ca.SX:
    """The matrix that takes TEME vectors to Earth-fixed axes, in seconds since J2000. It ignores polar motion."""
    angle = sidereal_angle(date)
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.blockcat([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def body_from_inertial(q_inertial_from_body: ca.SX) -> ca.SX:
    """The matrix that takes inertial vectors to body axes. The quaternion may have any length but zero."""
    w, x, y, z = ca.vertsplit(q_inertial_from_body)
    scale = 2 / ca.sumsqr(q_inertial_from_body)
    sx, sy, sz = scale * x, scale * y, scale * z
    return ca.blockcat(
        [
            [1 - y * sy - z * sz, x * sy + w * sz, x * sz - w * sy],
            [x * sy - w * sz, 1 - x * sx - z * sz, y * sz + w * sx],
            [x * sz + w * sy, y * sz - w * sx, 1 - x * sx - y * sy],
        ]
    )


def mounting_matrix(q_body_from_sensor: ca.SX) -> ca.SX:
    """The matrix that takes sensor vectors to body axes. The quaternion has any length but zero."""
    return ca.horzcat(*(rotate(unit(q_body_from_sensor), axis) for axis in ca.horzsplit(ca.SX.eye(3))))
