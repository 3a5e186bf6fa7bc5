"""The GNSS receiver's fix."""

import casadi as ca

from ..core.constants import UNLIMITED, ZERO
from ..core.declaration import Model, library_model
from ..core.signals import quantised
from .measurement import Surroundings


@library_model
def gnss() -> Model:
    """The fix of a satellite navigation receiver: the true position plus `bias` and white Gaussian noise, rounded to
    `resolution`, and the true velocity plus white Gaussian noise. Both are in inertial axes and have no latency.

    The receiver is on for `on_time` and off for `off_time`, in turn. While it is off it reads zero. The fix does not
    depend on the attitude.
    """
    m = Model("gnss", "Position and velocity from a satellite navigation receiver")
    bias = m.parameter("bias", ZERO, unit="m", frame="inertial", doc="Measured minus true position")
    noise = m.parameter("noise", ZERO, unit="m", doc="Standard deviation of each position sample", minimum=0)
    velocity_noise = m.parameter("velocity_noise", ZERO, unit="m/s", doc="That of each velocity sample", minimum=0)
    resolution = m.parameter("resolution", 0, unit="m", doc="Step of the position; 0 for none", minimum=0)
    on, position = switched_on(m), Surroundings(m).position
    velocity = m.input("velocity_inertial", ZERO, unit="m/s", frame="inertial", doc="True velocity")

    place = ca.if_else(on, quantised(position + bias + noise * m.normal(3), resolution), 0)
    speed = ca.if_else(on, velocity + velocity_noise * m.normal(3), 0)
    m.output("measured_position_inertial", place, unit="m", frame="inertial", doc="Measured position")
    m.output("measured_velocity_inertial", speed, unit="m/s", frame="inertial", doc="Measured velocity")
    m.output("valid", on, doc="1 while the receiver is on, else 0")
    return m


def switched_on(m: Model) -> ca.SX:
    on = m.parameter("on_time", UNLIMITED, unit="s", doc="How long the receiver stays on, from time 0", minimum=0)
    off = m.parameter("off_time", 0, unit="s", doc="How long it then stays off", minimum=0)
    return ca.fmod(m.time + 1e-6 * m.step, on + off) < on  # the nudge keeps rounding from moving a switch
