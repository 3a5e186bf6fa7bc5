"""Guidance: a timed list of targets, each inertial, fixed in the orbital frame, or one axis towards the Sun."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..core.constants import IDENTITY
from ..core.declaration import Model
from ..core.frames import q_inertial_from_orbital
from ..core.rotations import difference, multiply, rotation_between, unit

POINTING_MODES = ("inertial", "nadir", "sun")


@dataclass(frozen=True)
class PresentTarget:
    q_inertial_from_body: ca.SX
    in_orbital_frame: ca.SX
    faces_the_sun: ca.SX
    axis_body: ca.SX  # that faces it

    def error(self, attitude: ca.SX, sun_body: ca.SX | None) -> ca.SX:
        """The quaternion from the target to the attitude. For one axis, the least rotation from the Sun to it."""
        whole = difference(self.q_inertial_from_body, attitude)
        return (
            whole
            if sun_body is None
            else ca.if_else(self.faces_the_sun, rotation_between(sun_body, self.axis_body), whole)
        )


def declare_targets(m: Model, count: int, sun: bool, position: ca.SX, velocity: ca.SX) -> PresentTarget:
    times = m.parameter("target_times", np.zeros(count), unit="s", doc="When each target takes over, in order")
    modes = m.parameter("target_modes", np.zeros((count, 1)), doc="Of each target: 0 inertial, 1 nadir, 2 Sun")
    doc = "Of each target: from body to inertial or to orbital axes"
    attitudes = m.parameter("target_attitudes", [IDENTITY] * count, doc=doc)

    current = ca.sum1(m.time + 1e-6 * m.step >= times) - 1  # the nudge keeps rounding from delaying a target
    mode, wanted, axis = m.lookup(modes, current), unit(m.lookup(attitudes, current)), ca.SX(3, 1)
    nadir = mode == POINTING_MODES.index("nadir")
    wanted = ca.if_else(nadir, multiply(q_inertial_from_orbital(position, velocity), wanted), wanted)
    if sun:
        axes = m.parameter("target_axes", [[0, 0, 1]] * count, frame="body", doc="Of each target: what faces the Sun")
        axis = unit(m.lookup(axes, current))
    return PresentTarget(wanted, nadir, mode == POINTING_MODES.index("sun"), axis)
