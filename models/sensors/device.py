"""What the models of the simulated sensors share."""

import casadi as ca
import numpy as np

from ..core.constants import UNLIMITED, ZERO
from ..core.declaration import Model
from ..core.rotations import unit
from ..core.signals import quantised, saturate
from .measurement import Surroundings, VectorMeasurement


def declare_mounting(m: Model) -> ca.SX:
    return m.parameter("q_body_from_sensor", [1, 0, 0, 0], doc="Mounting: takes sensor vectors to body axes")


def true_attitude(m: Model) -> ca.SX:
    return m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")


def declare_axis_errors(m: Model) -> tuple[ca.SX, ca.SX]:
    return (
        m.parameter("scale_error", ZERO, frame="sensor", doc="Relative error of each axis's gain"),
        m.parameter("nonorthogonality", np.zeros((3, 3)), frame="sensor", doc="Row i: what axis i reads of the others"),
    )


def digitised(m: Model, reading: ca.SX, unit: str) -> tuple[ca.SX, ca.SX]:
    """The reading after noise, rounding and the range, and whether all of it is within the range."""
    size = reading.numel()
    noise = m.parameter("noise", np.zeros(size), unit=unit, doc="Standard deviation of each sample", minimum=0)
    resolution = m.parameter("resolution", 0, unit=unit, doc="Step of the reading; 0 for none", minimum=0)
    limit = m.parameter("range", UNLIMITED, unit=unit, doc="Largest reading of either sign", minimum=0)
    rounded = quantised(reading + noise * m.normal(size), resolution)
    return saturate(rounded, limit), ca.logic_all(ca.fabs(rounded) <= limit)


def true_reading(m: Model, measurement: VectorMeasurement, around: Surroundings) -> ca.SX:
    """What the sensor would read with no error. Declares its mounting."""
    return measurement.ideal(true_attitude(m), declare_mounting(m), around)


def in_field_of_view(m: Model, direction_sensor: ca.SX, half_angle: float = np.pi) -> ca.SX:
    """1 if the unit vector lies within a cone about the sensor's z axis."""
    cone = m.parameter("half_angle", half_angle, unit="rad", doc="Of the field of view about z", minimum=0)
    return ca.fmax(direction_sensor[2], -1) >= ca.cos(cone)


def noisy_direction(m: Model, direction: ca.SX) -> ca.SX:
    """The unit vector after white Gaussian noise and rounding of each component."""
    noise = m.parameter("noise", 0, unit="rad", doc="Standard deviation about each axis across it", minimum=0)
    resolution = m.parameter("resolution", 0, unit="rad", doc="Step of each component; 0 for none", minimum=0)
    return unit(quantised(unit(direction + noise * m.normal(3)), resolution))
