"""What sensors measure, as plain equations for their models, the estimators and the calibration."""

import casadi as ca
import numpy as np

from ..core.constants import UNLIMITED, ZERO
from ..core.declaration import Model
from ..core.frames import mounting_matrix
from ..core.rotations import rotate_back
from ..core.signals import quantised, saturate


def in_sensor_axes(q_inertial_from_body: ca.SX, q_body_from_sensor: ca.SX, vector_inertial: ca.SX) -> ca.SX:
    """What an ideal vector sensor reads."""
    return mounting_matrix(q_body_from_sensor).T @ rotate_back(q_inertial_from_body, vector_inertial)


def declare_mounting(m: Model) -> ca.SX:
    return m.parameter("q_body_from_sensor", [1, 0, 0, 0], doc="Mounting: takes sensor vectors to body axes")


def true_attitude(m: Model) -> ca.SX:
    return m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")


def true_position(m: Model) -> ca.SX:
    return m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="True position")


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
