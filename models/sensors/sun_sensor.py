"""The Sun sensor."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.rotations import perpendicular, unit
from .device import (
    declare_axis_errors,
    in_field_of_view,
    noisy_direction,
    true_reading,
)
from .measurement import Surroundings, VectorMeasurement

SUN_VECTOR = VectorMeasurement(
    name="sun",
    device="sun_sensor",
    port="sun_sensor",
    doc="Measured direction to the Sun",
    reference=lambda around: around.sun,
    conical=True,
    needs_sunlight=True,
)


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
    around = Surroundings(m)
    true = unit(true_reading(m, SUN_VECTOR, around))
    scale_error, nonorthogonality = declare_axis_errors(m)
    bias = m.parameter("bias", ZERO, unit="rad", frame="sensor", doc="Added to the unit vector")
    max_error = m.parameter("max_error", 0, unit="rad", doc="Largest angle of the uniform error", minimum=0)

    distorted = unit((ca.diag(1 + scale_error) + nonorthogonality) @ true + bias)
    measured = noisy_direction(m, tilted(distorted, max_error * m.uniform(), 2 * np.pi * m.uniform()))
    sees = ca.logic_and(around.sunlit >= 0.5, in_field_of_view(m, true))

    SUN_VECTOR.declare_output(m, ca.if_else(sees, measured, 0))
    m.output("valid", sees, doc="1 while the sensor sees the Sun, else 0")
    return m


def tilted(direction: ca.SX, angle: ca.SX, azimuth: ca.SX) -> ca.SX:
    """The unit vector that lies `angle` away from `direction`, at `azimuth` around it."""
    across = perpendicular(direction)
    aside = ca.cos(azimuth) * across + ca.sin(azimuth) * ca.cross(direction, across)
    return ca.cos(angle) * direction + ca.sin(angle) * aside
