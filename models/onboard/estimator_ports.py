"""The ports and states that on-board estimators share. A model of one is composed like this:

    ports = declare_ports(m, suite)
    last = declare_estimate(m, ports)
    ...  # the functions of kalman.py, on ports.motion, ports.vectors, ports.gyro and ports.prior
    publish(m, last, estimate, frame, valid)

The standard wiring feeds any model that has these ports.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model
from ..core.frames import mounting_matrix
from ..core.rotations import unit
from ..sensors.light_sensors import sun_from_light
from .mekf import UNKNOWN_ANGLE, FilterPrior, FilterState, Forcing, GyroSample, SingleFrame, VectorSample


@dataclass(frozen=True)
class Suite:
    """What an estimator is connected to."""

    field: bool = True
    gyro: bool = True
    sun: bool = True
    light: bool = False  # the Sun comes from six light sensors
    antenna: bool = False
    actuators: bool = False


@dataclass(frozen=True)
class Ports:
    motion: Forcing
    vectors: dict[str, VectorSample]  # those of "field", "sun" and "antenna" that there are, calibrated
    gyro: GyroSample | None
    prior: FilterPrior
    sunlit: ca.SX  # as the orbit predicts it; 1 with no Sun sensor


def declare_ports(m: Model, suite: Suite) -> Ports:
    """Declare the parameters and inputs. A sample is `valid` only in the step in which its sensor took it."""
    vectors, sunlit = {}, ca.SX(1)
    field = ca.SX.zeros(3)
    if suite.field or suite.actuators:
        field = m.input("reference_field_inertial", ZERO, unit="T", frame="inertial", doc="Field of the model")
    if suite.field:
        vectors["field"] = _field(m, field)
    if suite.sun:
        sunlit = m.input("reference_sunlit", 1, doc="Share of the Sun's disc that should show")
        vectors["sun"] = _sun(m, suite.light, sunlit)
    if suite.antenna:
        vectors["antenna"] = _antenna(m)

    rate_sigma = m.parameter("rate_sigma", 0.02, unit="rad/s", doc="Deviation of the rate at a start", minimum=0)
    gyro, prior, walk = None, FilterPrior(rate_sigma, ca.SX(0, 1), ca.SX(0)), ca.SX(0)
    if suite.gyro:
        gyro = _gyro(m)
        bias = m.parameter("gyro_bias", ZERO, unit="rad/s", frame="sensor", doc="The bias at a start")
        bias_sigma = m.parameter("gyro_bias_sigma", 2e-3, unit="rad/s", doc="Deviation of that bias", minimum=0)
        walk = m.parameter("gyro_bias_walk", 1e-6, unit="rad/s", doc="Deviation of its change in 1 s", minimum=0)
        room = ca.fmin(10 * ca.norm_2(gyro.rate_sensor), 10)  # so that a fast tumble is not taken for bias
        prior = FilterPrior(rate_sigma + room, bias, bias_sigma)
    return Ports(_motion(m, suite.actuators, field, walk), vectors, gyro, prior, sunlit)


def declare_estimate(m: Model, ports: Ports, name: str = "filter") -> FilterState:
    """Declare the filter's states. Returns the estimate of the last step, which at first knows no attitude."""
    prior, biases = ports.prior, ports.prior.gyro_bias_sensor.numel()
    sigmas = ca.vertcat(*[UNKNOWN_ANGLE] * 3, *[prior.rate_sigma] * 3, *[prior.bias_sigma] * biases)
    start = FilterState(ca.SX(IDENTITY), ca.SX.zeros(3), prior.gyro_bias_sensor, ca.diag(sigmas**2))
    column = m.state(name, _packed(start), doc="Attitude, rate, bias and covariance", output=False)
    covariance = ca.SX(ca.Sparsity.upper(6 + biases), column[7 + biases :])
    return FilterState(column[:4], column[4:7], column[7 : 7 + biases, 0], ca.triu2symm(covariance))


def keep(m: Model, last: FilterState, estimate: FilterState) -> None:
    """Keep `estimate` in the states that `declare_estimate` returned as `last`."""
    m.update(_packed(last), _packed(estimate))


def publish(m: Model, last: FilterState, estimate: FilterState, frame: SingleFrame, valid: ca.SX) -> None:
    """`keep` the estimate, and declare the outputs."""
    keep(m, last, estimate)
    bias = estimate.gyro_bias_sensor if estimate.gyro_bias_sensor.numel() else ca.SX.zeros(3)
    covariance = estimate.attitude_covariance_body
    m.output("q_inertial_from_body", estimate.q_inertial_from_body, doc="Estimated attitude")
    m.output("rate_body", estimate.rate_body, unit="rad/s", frame="body", doc="Estimated rate")
    m.output("gyro_bias_sensor", bias, unit="rad/s", frame="sensor", doc="Estimated bias; zero with no gyro")
    m.output("attitude_sigma", ca.sqrt(ca.diag(covariance)), unit="rad", frame="body", doc="Deviation about each axis")
    m.output("attitude_covariance", covariance, unit="rad2", frame="body", doc="Of the attitude's error")
    m.output("valid", valid, doc="1 while the estimate can be trusted, else 0")

    held = m.state("last_single_frame", ca.SX(IDENTITY), doc="The latest single-frame attitude", output=False)
    latest = ca.if_else(frame.valid, frame.q_inertial_from_body, held)
    m.update(held, latest)
    m.output("single_frame_q_inertial_from_body", latest, doc="The latest attitude from the vectors of one instant")
    m.output("single_frame_valid", frame.valid, doc="1 if that attitude is of this sample, else 0")


def is_new(m: Model, name: str) -> ca.SX:
    """Declare a sensor's period and flag. Returns 1 if its sample is valid and was taken since the last step."""
    period = m.parameter(f"{name}_period", 0, unit="s", doc="Between samples; 0 if each step has a new one", minimum=0)
    valid = m.input(f"{name}_valid", 1, doc="1 if the sample is valid, else 0")
    number = ca.if_else(period > 0, ca.floor(m.time / period + 1e-6), -1)
    last = m.state(f"{name}_sample", ca.SX(-1), doc="Number of the last sample", output=False)
    m.update(last, number)
    return ca.logic_and(valid, ca.logic_or(period == 0, number != last))


def _packed(estimate: FilterState) -> ca.SX:
    """The estimate as one column, with half of its covariance."""
    triangle = ca.triu(ca.densify(estimate.covariance)).nonzeros()
    return ca.vertcat(estimate.q_inertial_from_body, estimate.rate_body, estimate.gyro_bias_sensor, *triangle)


def _since_last_step(m: Model, name: str, value: ca.SX, unit: str) -> ca.SX:
    """The value a step ago and now, as two columns."""
    last = m.state(f"last_{name}", value, unit=unit, doc="The value a step ago", output=False)
    m.update(last, value)
    return ca.horzcat(last, value)


def _motion(m: Model, actuators: bool, field: ca.SX, bias_walk: ca.SX) -> Forcing:
    cubesat = np.diag([0.0138, 0.0729, 0.0714])
    inertia = m.parameter("inertia", cubesat, unit="kg.m2", frame="body", doc="The tensor that the filter assumes")
    gravity = m.parameter("gravity_gradient_on", 1, doc="1 predicts with the gravity-gradient torque, 0 not")
    noise = m.parameter("torque_noise", 1e-7, unit="N.m", doc="Deviation of the unknown torque over 1 s", minimum=0)
    position = m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    duration = _since_last_step(m, "time", m.time, "s") @ ca.DM([-1, 1])
    torque, dipole, momentum = ca.SX.zeros(3), ca.SX.zeros(3), ca.SX.zeros(3, 2)
    if actuators:
        share = m.parameter("command_error", 0.05, doc="Relative deviation of an actuator's torque", minimum=0)
        impulse = m.input("impulse_body", ZERO, unit="N.m.s", frame="body", doc="Integral of the commanded torque")
        dipoles = m.input("dipole_integral_body", ZERO, unit="A.m2.s", frame="body", doc="Of the commanded dipole")
        wheels = m.input("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="From the wheels' speeds")
        per_time = ca.if_else(duration > 0, 1 / duration, 0) * ca.DM([-1, 1])
        torque = _since_last_step(m, "impulse", impulse, "N.m.s") @ per_time
        dipole = _since_last_step(m, "dipole_integral", dipoles, "A.m2.s") @ per_time
        momentum = _since_last_step(m, "wheel_momentum", wheels, "N.m.s")
        noise = ca.sqrt(noise**2 + share**2 * (ca.sumsqr(torque) + ca.sumsqr(dipole) * ca.sumsqr(field)))
    positions = _since_last_step(m, "position", position, "m")
    return Forcing(duration, inertia, gravity, positions, momentum, field, torque, dipole, noise, bias_walk)


def _mounting(m: Model, sensor: str) -> ca.SX:
    return mounting_matrix(m.parameter(f"q_body_from_{sensor}", IDENTITY, doc="Takes that sensor's axes to the body's"))


def _field(m: Model, reference: ca.SX) -> VectorSample:
    matrix = m.parameter("field_matrix", np.eye(3), frame="sensor", doc="Calibration: matrix · raw - offset")
    offset = m.parameter("field_offset", ZERO, unit="T", frame="sensor", doc="Offset of that calibration")
    noise = m.parameter("field_noise", 3e-7, unit="T", doc="Deviation of each component of a sample", minimum=0)
    measured = m.input("field_sensor", ZERO, unit="T", frame="sensor", doc="Measured field")
    valid = ca.logic_and(is_new(m, "field"), ca.sumsqr(measured) * ca.sumsqr(reference) > 0)
    return VectorSample(_mounting(m, "magnetometer") @ (matrix @ measured - offset), reference, noise**2, valid, 3)


def _sun(m: Model, light: bool, sunlit: ca.SX) -> VectorSample:
    noise = m.parameter("sun_noise", 0.02, unit="rad", doc="Deviation about each axis across the Sun line", minimum=0)
    reference = m.input("reference_sun_inertial", [1, 0, 0], frame="inertial", doc="Sun of the ephemeris")
    if light:
        measured = sun_from_light(m.input("light", np.zeros(6), doc="Measured light on +x, -x, +y, -y, +z and -z"))
    else:
        measured = m.input("sun_sensor", ZERO, frame="sensor", doc="Measured direction to the Sun")
    valid = is_new(m, "sun") * (ca.sumsqr(measured) > 0) * (sunlit >= 0.5)
    return VectorSample(_mounting(m, "sun_sensor") @ unit(measured), reference, noise**2, valid)


def _antenna(m: Model) -> VectorSample:
    repeats = m.parameter("antenna_repeats", 30, doc="How many samples of the axis share one error", minimum=1)
    axis = m.input("antenna_inertial", ZERO, frame="inertial", doc="The antenna's axis, from what it sees")
    covariance = m.input("antenna_covariance", np.zeros((3, 3)), unit="rad2", frame="inertial", doc="Of that axis")
    valid = ca.logic_and(is_new(m, "antenna"), ca.trace(covariance) > 0)
    return VectorSample(_mounting(m, "antenna")[:, 2], axis, ca.trace(covariance) / 2, valid, repeats=repeats)


def _gyro(m: Model) -> GyroSample:
    noise = m.parameter("gyro_noise", 2e-4, unit="rad/s", doc="Deviation of each component of a sample", minimum=0)
    measured = m.input("rate_sensor", ZERO, unit="rad/s", frame="sensor", doc="Measured rate")
    return GyroSample(measured, _mounting(m, "gyro"), noise**2, is_new(m, "gyro"))
