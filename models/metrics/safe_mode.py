"""The true errors of the safe mode."""

import casadi as ca

from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model, library_model
from ..core.frames import q_inertial_from_orbital
from ..core.rotations import angle_between, multiply, rotate, unit
from ..onboard.safe_mode import declare_wanted_attitude, pitch_axis

_POSITION, _VELOCITY = (7208137, 0, 0), (0, -1133.8, 7349.4)


@library_model
def safe_mode_error() -> Model:
    """How far the true motion is from what the safe mode aims at. It is for judging, and nothing on board reads it."""
    m = Model("safe_mode_error", "True errors of the safe mode's attitude and position")
    wanted = declare_wanted_attitude(m)
    attitude = unit(m.input("q_inertial_from_body", IDENTITY, doc="True attitude"))
    position = m.input("position_inertial", _POSITION, unit="m", frame="inertial", doc="True position")
    velocity = m.input("velocity_inertial", _VELOCITY, unit="m/s", frame="inertial", doc="True velocity")
    known = m.input("known_position_inertial", ZERO, unit="m", frame="inertial", doc="On board; zero for none")

    target = multiply(q_inertial_from_orbital(position, velocity), wanted)
    axis, normal = rotate(attitude, pitch_axis(wanted)), ca.cross(position, velocity)
    tilt = ca.atan2(ca.norm_2(ca.cross(axis, normal)), ca.dot(axis, normal))
    distance = ca.if_else(ca.sumsqr(known) > 0, ca.norm_2(known - position), 0)
    m.output("pointing_error", angle_between(target, attitude), unit="rad", doc="Angle from the wanted attitude")
    m.output("pitch_axis_error", tilt, unit="rad", doc="Angle from the orbit normal to the pitch axis")
    m.output("position_error", distance, unit="m", doc="Of the position known on board; zero while there is none")
    return m
