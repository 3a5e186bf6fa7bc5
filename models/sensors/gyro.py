"""The rate gyro."""

from dataclasses import dataclass

import casadi as ca

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix
from .device import declare_axis_errors, declare_mounting, digitised
from .measurement import Linearisation, Measurement, Sample, Surroundings


def ideal_rate(body_from_sensor: ca.SX, rate_body: ca.SX) -> ca.SX:
    """The measurement function: the angular velocity in the sensor's axes."""
    return body_from_sensor.T @ rate_body


@dataclass(frozen=True)
class _RateSample(Sample):
    body_from_sensor: ca.SX
    number: int

    def residual(self, at: Linearisation) -> tuple[ca.SX, ca.SX]:
        bias = ca.vertsplit(at.gyro_bias_sensor, 3)[self.number - 1]
        return self.measured - (ideal_rate(self.body_from_sensor, at.rate_body) + bias), ca.SX.eye(3)


class _Rate(Measurement):
    def sample(self, m: Model, around: Surroundings, body_from_sensor: ca.SX, new: ca.SX) -> Sample:
        return _RateSample(self.declare_input(m), self.declare_variance(m), new, body_from_sensor, self.number)


BODY_RATE = _Rate(
    name="gyro", device="gyro", port="rate_sensor", doc="Measured angular velocity", unit="rad/s", noise=2e-4
)


def gyro_reading(rate_sensor: ca.SX, scale_error: ca.SX, nonorthogonality: ca.SX, bias: ca.SX) -> ca.SX:
    """(1 + S + N) w + bias, with S diagonal."""
    return (ca.diag(1 + scale_error) + nonorthogonality) @ rate_sensor + bias


@library_model
def gyro(walking: bool = True) -> Model:
    """A three-axis rate gyro. With w the true rate in the sensor's axes at the time of the sample, it reads

        (1 + S + N) w + b + noise,

    where S is the diagonal `scale_error` and N the `nonorthogonality`. The bias b starts at `bias` and walks: over t
    seconds it changes with the standard deviation `bias_walk` √t, whatever the step. `walking=False` keeps it constant.
    The reading is rounded to `resolution` and held within `range`. The noise is white and Gaussian.
    """
    m = Model("gyro", "Three-axis rate gyro with scale errors, a walking bias and noise")
    mounting, (scale_error, nonorthogonality) = declare_mounting(m), declare_axis_errors(m)
    bias = m.parameter("bias", ZERO, unit="rad/s", frame="sensor", doc="Measured minus true, at the start")
    rate = m.input("rate_body", ZERO, unit="rad/s", frame="body", doc="True rate")

    if walking:
        walk = m.parameter(
            "bias_walk", ZERO, unit="rad/s", doc="Standard deviation of the bias's change in one second", minimum=0
        )
        walked = m.state("walked", ca.SX.zeros(3), unit="rad/s", doc="Change of the bias so far", output=False)
        m.update(walked, walked + walk * ca.sqrt(m.step) * m.normal(3))
        bias = bias + walked
    reading = gyro_reading(ideal_rate(mounting_matrix(mounting), rate), scale_error, nonorthogonality, bias)
    measured, in_range = digitised(m, reading, "rad/s")
    BODY_RATE.declare_output(m, measured)
    m.output("valid", in_range, doc="0 while an axis is beyond the range, else 1")
    m.output("true_bias_sensor", bias, unit="rad/s", frame="sensor", doc="The present bias, to judge estimators by")
    return m
