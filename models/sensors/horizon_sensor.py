"""The horizon sensor."""

import casadi as ca

from ..core.declaration import Model, library_model
from ..core.rotations import unit
from .device import in_field_of_view, noisy_direction, true_reading
from .measurement import Surroundings, VectorMeasurement

NADIR_VECTOR = VectorMeasurement(
    name="nadir",
    device="horizon_sensor",
    port="nadir_sensor",
    doc="Measured direction to the centre of the Earth",
    reference=lambda around: -unit(around.position),
    conical=True,
)


@library_model
def horizon_sensor() -> Model:
    """The nadir direction as a unit vector. White Gaussian `noise` is added to each component, which is rounded to
    `resolution`, and the length made one.

    The sensor is blind, and reads zero, while nadir is more than `half_angle` from its z axis. It works in the
    infrared, so in eclipse too. The Earth's oblateness and the radiance of its limb are left out.
    """
    m = Model("horizon_sensor", "The nadir direction with noise, blind outside its field of view")
    true = true_reading(m, NADIR_VECTOR, Surroundings(m))
    sees = in_field_of_view(m, true)

    NADIR_VECTOR.declare_output(m, ca.if_else(sees, noisy_direction(m, true), 0))
    m.output("valid", sees, doc="1 while nadir is in the field of view, else 0")
    return m
