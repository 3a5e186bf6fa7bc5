"""The navigation satellites that an antenna sees."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix
from ..core.rotations import rotate
from ..environment.constellation import GNSS_SATELLITES, above_the_limb, gnss_directions
from .device import declare_mounting, true_attitude
from .gnss import switched_on
from .measurement import Measurement, Surroundings, VectorSample


class _AntennaAxis(Measurement):
    """The reverse of other vectors: it is known in body axes, and measured in inertial ones by `antenna_axis`."""

    def sample(self, m: Model, around: Surroundings, body_from_sensor: ca.SX, new: ca.SX) -> VectorSample:
        repeats = m.parameter(f"{self.name}_repeats", 30, doc="How many samples of the axis share one error", minimum=1)
        axis = m.input(self.port, ZERO, frame="inertial", doc=self.doc)
        covariance = m.input(
            f"{self.name}_covariance", np.zeros((3, 3)), unit="rad2", frame="inertial", doc="Of that axis"
        )
        variance = ca.trace(covariance) / 2
        valid = ca.logic_and(new, variance > 0)
        return VectorSample(body_from_sensor[:, 2], variance, valid, axis, degrees_of_freedom=2, repeats=repeats)


ANTENNA_AXIS = _AntennaAxis(
    name="antenna", device="antenna", port="antenna_inertial", doc="The antenna's axis, from what it sees", coarse=True
)


@library_model
def gnss_visibility() -> Model:
    """Which navigation satellites an antenna sees: those within `half_angle` of the sensor's z axis whose signal passes
    more than `mask_height` above a spherical Earth. Each is missed with `miss_probability`, anew in each sample.

    The constellation is nominal, not an almanac: Walker 55°: 24/6/1 on circular orbits of 26561.75 km radius, the first
    satellite crossing the inertial x axis at time 0. The spacecraft is taken to be below it. The receiver is on for
    `on_time` and off for `off_time`, in turn. While it is off it sees none.
    """
    m = Model("gnss_visibility", "Which satellites of a nominal constellation an antenna sees")
    mounting = declare_mounting(m)
    half_angle = m.parameter("half_angle", np.pi / 2, unit="rad", doc="Of the antenna's cone about z", minimum=0)
    mask = m.parameter("mask_height", 0, unit="m", doc="Signals that pass lower are lost", minimum=0)
    missing = m.parameter("miss_probability", 0, doc="That a satellite in view is not tracked", minimum=0, maximum=1)
    on, attitude, position = switched_on(m), true_attitude(m), Surroundings(m).position

    directions = gnss_directions(m.time, position)
    in_cone = directions @ rotate(attitude, mounting_matrix(mounting)[:, 2]) >= ca.cos(half_angle)
    tracked = m.uniform(GNSS_SATELLITES) >= missing
    visible = on * in_cone * above_the_limb(directions, position, mask) * tracked
    m.output("visible", visible, doc="1 for each satellite that is seen, else 0; four to a plane")
    m.output("valid", on, doc="1 while the receiver is on, else 0")
    return m
