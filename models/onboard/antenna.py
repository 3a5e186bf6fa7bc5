"""The direction of a GNSS antenna, from the satellites that it sees and those that it does not."""

import math

import casadi as ca
import numpy as np

from ..core.declaration import Model, library_model
from ..core.rotations import unit
from ..environment.constellation import GNSS_SATELLITES, above_the_limb, gnss_directions

_EDGE = 0.02  # rad, how blurred the rim of the antenna's cone is taken to be
_LEAST_SEEN = 2


def axis_from_visibility(
    directions: ca.SX, visible: ca.SX, unhidden: ca.SX, half_angle: ca.SX, miss_probability: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The antenna's axis and its covariance (3, 3), in the axes of `directions`, which has a row per satellite.

    A visible satellite lies within `half_angle` of the axis. An invisible one lies outside or was missed, and tells
    nothing unless it is `unhidden` by the Earth. Each cuts a Gaussian belief about the axis, which then takes the mean
    and covariance of what is left.
    """
    mean, covariance = ca.SX.zeros(3), ca.SX.eye(3) / 3  # the moments of a uniform direction
    for index, row in enumerate(ca.vertsplit(directions)):
        side, floor = 2 * visible[index] - 1, ca.if_else(visible[index], 0, miss_probability) + 1e-9
        along = covariance @ row.T
        inverse = 1 / ca.sqrt(row @ along + _EDGE**2)
        margin = side * (row @ mean - ca.cos(half_angle)) * inverse
        kept = floor + (1 - floor) * (1 + ca.erf(margin / math.sqrt(2))) / 2
        pull = ca.if_else(unhidden[index], (1 - floor) * ca.exp(-(margin**2) / 2) / (math.sqrt(2 * math.pi) * kept), 0)
        along *= inverse
        mean += side * pull * along
        covariance = ca.triu2symm(ca.triu(covariance - (pull * (pull + margin) * along) @ along.T))
    axis = unit(mean)
    across = ca.SX.eye(3) - axis @ axis.T
    return axis, across @ covariance @ across / ca.sumsqr(mean)


@library_model
def antenna_axis() -> Model:
    """The axis of the antenna of `gnss_visibility` in inertial axes, with its covariance.

    The visible satellites lie within `half_angle` of the axis. The invisible ones lie outside, unless the Earth hides
    them or they were missed. The result is the mean of the directions that agree with all of them, in a Gaussian
    approximation. Its error lasts until a satellite crosses the rim, so successive samples are not independent.
    """
    m = Model("antenna_axis", "The direction of an antenna, from the navigation satellites that it sees")
    half_angle = m.parameter("half_angle", np.pi / 2, unit="rad", doc="Of the antenna's cone", minimum=0)
    mask = m.parameter("mask_height", 0, unit="m", doc="Signals that pass lower are lost", minimum=0)
    missing = m.parameter("miss_probability", 0, doc="That a satellite in view is not tracked", minimum=0, maximum=1)
    visible = m.input("visible", np.zeros(GNSS_SATELLITES), doc="1 for each satellite that is seen, else 0")
    on = m.input("visible_valid", 1, doc="1 while the receiver is on, else 0")
    position = m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")

    directions, seen = gnss_directions(m.time, position), visible > 0.5
    unhidden = ca.logic_or(seen, above_the_limb(directions, position, mask))
    axis, covariance = axis_from_visibility(directions, seen, unhidden, half_angle, missing)
    valid = ca.logic_and(on, ca.sum1(seen) >= _LEAST_SEEN)
    m.output("antenna_inertial", ca.if_else(valid, axis, 0), frame="inertial", doc="The antenna's axis")
    m.output("antenna_covariance", ca.if_else(valid, covariance, 0), unit="rad2", frame="inertial", doc="Of that axis")
    m.output("valid", valid, doc=f"1 while the receiver is on and sees at least {_LEAST_SEEN} satellites, else 0")
    return m
