"""The Sun sensor."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.rotations import perpendicular, unit
from ..core.signals import quantised
from .measurement import declare_axis_errors, declare_mounting, in_sensor_axes, true_attitude


@library_model
def sun_sensor() -> Model:
    """The Sun's direction as a unit vector. With s the true direction in the sensor's axes:

    1. (1 + S + N) s + bias is scaled to length one, where S is the diagonal `scale_error` and N the `nonorthogonality`;
    2. it is tilted by an angle uniform from 0 to `max_error`, at a uniform azimuth;
    3. white Gaussian `noise` is added to each component, which is rounded to `resolution`, and the length made one.

    The sensor is blind, and reads zero, while less than half of the Sun shows or the Sun is more than `half_angle`
    from its z axis. It sees no light from the Earth.
    """
    m = Model("sun_sensor", "The Sun's direction with noise, blind in eclipse and outside its field of view")
    mounting, (scale_error, nonorthogonality) = declare_mounting(m), declare_axis_errors(m)
    bias = m.parameter("bias", ZERO, unit="rad", frame="sensor", doc="Added to the unit vector")
    noise = m.parameter("noise", 0, unit="rad", doc="Standard deviation about each axis across the Sun line", minimum=0)
    max_error = m.parameter("max_error", 0, unit="rad", doc="Largest angle of the uniform error", minimum=0)
    resolution = m.parameter("resolution", 0, unit="rad", doc="Step of each component; 0 for none", minimum=0)
    half_angle = m.parameter("half_angle", np.pi, unit="rad", doc="Of the field of view about z", minimum=0)
    true, sunlit = true_sunlight(m, mounting)

    distorted = unit((ca.diag(1 + scale_error) + nonorthogonality) @ true + bias)
    direction = tilted(distorted, max_error * m.uniform(), 2 * np.pi * m.uniform())
    measured = unit(quantised(unit(direction + noise * m.normal(3)), resolution))
    sees = ca.logic_and(sunlit >= 0.5, ca.fmax(true[2], -1) >= ca.cos(half_angle))
    m.output("sun_sensor", ca.if_else(sees, measured, 0), frame="sensor", doc="Measured direction to the Sun")
    m.output("valid", sees, doc="1 while the sensor sees the Sun, else 0")
    return m


def true_sunlight(m: Model, mounting: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The Sun's true direction in the sensor's axes, and the share of it that shows."""
    attitude = true_attitude(m)
    sun = m.input("sun_inertial", [1, 0, 0], frame="inertial", doc="True direction to the Sun")
    sunlit = m.input("sunlit", 1, doc="Share of the Sun's disc that shows")
    return unit(in_sensor_axes(attitude, mounting, sun)), sunlit


def tilted(direction: ca.SX, angle: ca.SX, azimuth: ca.SX) -> ca.SX:
    """The unit vector that lies `angle` away from `direction`, at `azimuth` around it."""
    across = perpendicular(direction)
    aside = ca.cos(azimuth) * across + ca.sin(azimuth) * ca.cross(direction, across)
    return ca.cos(angle) * direction + ca.sin(angle) * aside
