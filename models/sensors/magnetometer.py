"""The magnetometer."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from .device import declare_axis_errors, digitised, true_reading
from .measurement import Surroundings, VectorMeasurement

TYPICAL_FIELD = 3e-5  # T, of a component in low orbit


class _Field(VectorMeasurement):
    def calibrated(self, m: Model, reading: ca.SX) -> ca.SX:
        matrix = m.parameter(f"{self.name}_matrix", np.eye(3), frame="sensor", doc="Calibration: matrix · raw - offset")
        offset = m.parameter(f"{self.name}_offset", ZERO, unit="T", frame="sensor", doc="Offset of that calibration")
        return matrix @ reading - offset


FIELD_VECTOR = _Field(
    name="field",
    device="magnetometer",
    port="field_sensor",
    doc="Measured field",
    unit="T",
    noise=3e-7,
    reference=lambda around: around.field,
    degrees_of_freedom=3,
)


def magnetometer_reading(
    field_sensor: ca.SX, scale_error: ca.SX, nonorthogonality: ca.SX, soft_iron: ca.SX, hard_iron: ca.SX, bias: ca.SX
) -> ca.SX:
    """(1 + S)(1 + N)(A B + hard iron) + bias, with S diagonal."""
    response = ca.diag(1 + scale_error) @ (ca.SX.eye(3) + nonorthogonality)
    return (response @ soft_iron) @ field_sensor + (response @ hard_iron + bias)


@library_model
def magnetometer(thermal: bool = True) -> Model:
    """A three-axis magnetometer. With B the true field in the sensor's axes, it reads

        (1 + S)(1 + N)(A B + hard_iron) + bias + c T + noise,

    where S is the diagonal `scale_error`, N the `nonorthogonality`, A the `soft_iron` matrix and c the
    `temperature_coefficient`. T is the input `temperature_change` plus a sine wave that starts at zero; `thermal=False`
    leaves c T out. The reading is rounded to `resolution` and held within `range`. The noise is white and Gaussian.
    The fields of coils and wheels do not reach the sensor.
    """
    m = Model("magnetometer", "Three-axis magnetometer with scale, iron, bias, thermal and noise errors")
    true = true_reading(m, FIELD_VECTOR, Surroundings(m))
    scale_error, nonorthogonality = declare_axis_errors(m)
    soft_iron = m.parameter("soft_iron", np.eye(3), frame="sensor", doc="Distortion of the field by the spacecraft")
    hard_iron = m.parameter("hard_iron", ZERO, unit="T", frame="sensor", doc="The spacecraft's own field")
    bias = m.parameter("bias", ZERO, unit="T", frame="sensor", doc="Measured minus true")

    reading = magnetometer_reading(true, scale_error, nonorthogonality, soft_iron, hard_iron, bias)
    if thermal:
        slope = m.parameter("temperature_coefficient", ZERO, unit="T/K", frame="sensor", doc="Bias per kelvin")
        swing = m.parameter("temperature_swing", 0, unit="K", doc="Amplitude of the temperature's sine wave")
        period = m.parameter("temperature_period", 5700, unit="s", doc="Period of that wave", minimum=0)
        change = m.input("temperature_change", 0, unit="K", doc="From the temperature at which `bias` holds")
        reading += slope * (change + swing * ca.sin(2 * np.pi / period * m.time))
    measured, in_range = digitised(m, reading, "T")
    FIELD_VECTOR.declare_output(m, measured)
    m.output("valid", in_range, doc="0 while an axis is beyond the range, else 1")
    return m
