"""The ports and states that on-board estimators share. A model of one is composed like this:

    ports = declare_ports(m, suite)
    last = declare_state(m, ports.prior)
    ...  # the functions of mekf.py, on ports.forcing and the samples of ports.inlets
    publish(m, last, estimate, frame, valid)

The standard wiring feeds any model that has these ports.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model
from ..core.frames import mounting_matrix
from ..sensors.gyro import BODY_RATE
from ..sensors.magnetometer import FIELD_VECTOR, TYPICAL_FIELD
from ..sensors.measurement import Measurement, Sample, Surroundings
from .mekf import FilterState, SingleFrame
from .mekf_prediction import Forcing

LOSS_SIGMA = 0.05  # of the share of its command that a sound channel does not deliver
_DRAG_WALK = 0.005  # 1/√s, of its least prior sigma: the centre of pressure moves with the attitude
_LEAST_DISTURBANCE = 2e-8  # rad/s², of drag and of a dipole: what a well balanced CubeSat has at 550 km


@dataclass(frozen=True)
class Suite:
    """What an estimator is connected to."""

    measurements: tuple[Measurement, ...]
    actuators: bool = False


@dataclass(frozen=True)
class Inlet:
    """One sensor, as an estimator sees it in this step."""

    measurement: Measurement
    sample: Sample  # valid only in the step in which the sensor took it
    body_from_sensor: ca.SX
    period: ca.SX
    due: ca.SX  # 1 if a sample was to come in this step


@dataclass(frozen=True)
class Ports:
    forcing: Forcing
    inlets: dict[str, Inlet]  # by the name of the measurement, the gyros first
    prior: FilterState  # what is known before any sample
    around: Surroundings


def least_disturbances(inertia: Array) -> tuple[float, float]:
    """The prior sigmas of the drag moment and the residual dipole, if nothing is known of them."""
    torque = _LEAST_DISTURBANCE * float(np.trace(inertia)) / 3
    return torque, torque / TYPICAL_FIELD


def declare_ports(m: Model, suite: Suite, channels: int = 0) -> Ports:
    """Declare the parameters and inputs, for a filter that also estimates the losses of so many `channels`."""
    around, inlets = Surroundings(m, on_board=True), {}
    for each in sorted(suite.measurements, key=lambda each: (each.quantity != BODY_RATE.name, each.number)):
        doc = "Takes that sensor's axes to the body's"
        mounting = mounting_matrix(m.parameter(f"q_body_from_{each.device}", IDENTITY, doc=doc))
        period, due, new = declare_sampling(m, each.name)
        inlets[each.name] = Inlet(each, each.sample(m, around, mounting, new), mounting, period, due)

    rate_sigma = m.parameter("rate_sigma", 0.02, unit="rad/s", doc="Prior sigma of the angular velocity", minimum=0)
    inertia = m.parameter("inertia_error", 0.03, doc="Relative prior sigma of each element of the inertia", minimum=0)
    drag = m.parameter(
        "drag_moment_sigma", [1e-8] * 3, unit="N.m", frame="body", doc="Of the drag times its arm", minimum=0
    )
    biases, sigmas, walks, room = ca.SX(0, 1), ca.SX(0, 1), ca.SX(0, 1), ca.SX(0)
    for name in [name for name, inlet in inlets.items() if inlet.measurement.quantity == BODY_RATE.name]:
        bias = m.parameter(f"{name}_bias", ZERO, unit="rad/s", frame="sensor", doc="The bias at a start")
        sigma = m.parameter(f"{name}_bias_sigma", 2e-3, unit="rad/s", doc="Prior sigma of that bias", minimum=0)
        walk = m.parameter(f"{name}_bias_walk", 1e-6, unit="rad/s", doc="Sigma of its change in 1 s", minimum=0)
        biases, sigmas, walks = (
            ca.vertcat(biases, bias),
            ca.vertcat(sigmas, *[sigma] * 3),
            ca.vertcat(walks, *[walk] * 3),
        )
        room = ca.fmax(room, ca.fmin(10 * ca.norm_2(inlets[name].sample.measured), 10))  # or a tumble is taken for bias
    states = {
        "rate_body": (ca.SX.zeros(3), rate_sigma + room),
        "inertia_errors": (ca.SX.zeros(6), inertia),
        "gyro_bias_sensor": (biases, sigmas),
        "drag_moment_body": (ca.SX.zeros(3), drag),
        "channel_losses": (ca.SX.zeros(channels, 1), ca.SX(LOSS_SIGMA)),
    }
    if in_field := suite.actuators or FIELD_VECTOR.name in inlets:
        dipole = m.parameter("residual_dipole_sigma", 3e-4, unit="A.m2", doc="Prior sigma of that dipole", minimum=0)
        states["residual_dipole_body"] = ca.SX.zeros(3), dipole
    forcing = _forcing(m, suite.actuators, around.position, around.field if in_field else ca.SX.zeros(3), walks, drag)
    return Ports(forcing, inlets, FilterState.prior(**states), around)


def declare_state(m: Model, prior: FilterState) -> FilterState:
    """Declare the filter's states, each as filter_FIELD. Returns them as of the last step."""
    states = _columns(prior)
    for key, start in states.items():
        if start.numel():
            states[key] = m.state(f"filter_{key}", start, doc=f"Its {key.replace('_', ' ')}", output=False)
    triangle = ca.SX(ca.Sparsity.upper(prior.covariance.size1()), states["covariance"])
    return FilterState(**states | {"covariance": ca.triu2symm(triangle)})


def publish(m: Model, last: FilterState, estimate: FilterState, frame: SingleFrame, valid: ca.SX) -> None:
    """Keep the estimate in the states that `declare_state` returned as `last`, and declare the outputs."""
    for state, value in zip(_columns(last).values(), _columns(estimate).values(), strict=True):
        if state.numel():
            m.update(state, value)
    biases = ca.vertsplit(estimate.gyro_bias_sensor, 3) if estimate.gyro_bias_sensor.numel() else [ca.SX.zeros(3)]
    covariance = estimate.attitude_covariance_body
    m.output("q_inertial_from_body", estimate.q_inertial_from_body, doc="Estimated attitude")
    m.output("rate_body", estimate.rate_body, unit="rad/s", frame="body", doc="Estimated angular velocity")
    for number, bias in enumerate(biases, start=1):
        name = f"{BODY_RATE.numbered(number).name}_bias_sensor"
        m.output(name, bias, unit="rad/s", frame="sensor", doc="Estimated bias; zero with no gyro")
    m.output("attitude_sigma", ca.sqrt(ca.diag(covariance)), unit="rad", frame="body", doc="Sigma about each axis")
    m.output("attitude_covariance", covariance, unit="rad2", frame="body", doc="Of the attitude's error")
    m.output("valid", valid, doc="1 while the estimate can be trusted, else 0")

    held = m.state("last_single_frame", ca.SX(IDENTITY), doc="The latest single-frame attitude", output=False)
    latest = ca.if_else(frame.valid, frame.q_inertial_from_body, held)
    m.update(held, latest)
    m.output("single_frame_q_inertial_from_body", latest, doc="The latest attitude from the vectors of one instant")
    m.output("single_frame_valid", frame.valid, doc="1 if that attitude is of this sample, else 0")


def declare_sampling(m: Model, name: str) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Declare a sensor's period and flag. Returns the period, 1 if a sample is due, and 1 if it is also valid."""
    period = m.parameter(f"{name}_period", 0, unit="s", doc="Between samples; 0 if each step has a new one", minimum=0)
    valid = m.input(f"{name}_valid", 1, doc="1 if the sample is valid, else 0")
    number = ca.if_else(period > 0, ca.floor(m.time / period + 1e-6), -1)
    last = m.state(f"{name}_sample", ca.SX(-1), doc="Number of the last sample", output=False)
    m.update(last, number)
    due = ca.logic_or(period == 0, number != last)
    return period, due, ca.logic_and(valid, due)


def _columns(state: FilterState) -> dict[str, ca.SX]:
    """Its fields, with half of the covariance."""
    return vars(state) | {"covariance": ca.vertcat(*ca.triu(ca.densify(state.covariance)).nonzeros())}


def _since_last_step(m: Model, name: str, value: ca.SX, unit: str) -> ca.SX:
    """The value a step ago and now, as two columns."""
    last = m.state(f"last_{name}", value, unit=unit, doc="The value a step ago", output=False)
    m.update(last, value)
    return ca.horzcat(last, value)


def _forcing(m: Model, actuators: bool, position: ca.SX, field: ca.SX, bias_walk: ca.SX, drag_sigma: ca.SX) -> Forcing:
    cubesat = np.diag([0.0138, 0.0729, 0.0714])
    inertia = m.parameter("inertia", cubesat, unit="kg.m2", frame="body", doc="The tensor that the filter assumes")
    gravity = m.parameter("gravity_gradient_on", 1, doc="1 predicts with the gravity-gradient torque, 0 not")
    noise = m.parameter(
        "torque_noise", 1e-7, unit="N.m", doc="Process noise: unknown torque's sigma over 1 s", minimum=0
    )
    duration = _since_last_step(m, "time", m.time, "s") @ ca.DM([-1, 1])
    torque, dipole, momentum = ca.SX.zeros(3), ca.SX.zeros(3), ca.SX.zeros(3, 2)
    if actuators:
        share = m.parameter("command_error", 0.05, doc="Relative sigma of an actuator's torque", minimum=0)
        impulse = m.input("impulse_body", ZERO, unit="N.m.s", frame="body", doc="Integral of the commanded torque")
        dipoles = m.input("dipole_integral_body", ZERO, unit="A.m2.s", frame="body", doc="Of the commanded dipole")
        wheels = m.input("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="From the wheels' speeds")
        per_time = ca.if_else(duration > 0, 1 / duration, 0) * ca.DM([-1, 1])
        torque = _since_last_step(m, "impulse", impulse, "N.m.s") @ per_time
        dipole = _since_last_step(m, "dipole_integral", dipoles, "A.m2.s") @ per_time
        momentum = _since_last_step(m, "wheel_momentum", wheels, "N.m.s")
        noise = ca.sqrt(noise**2 + share**2 * (ca.sumsqr(torque) + ca.sumsqr(dipole) * ca.sumsqr(field)))
    positions = _since_last_step(m, "position", position, "m")
    fields, walks = _since_last_step(m, "field", field, "T"), (bias_walk, _DRAG_WALK * ca.mmin(drag_sigma))
    return Forcing(duration, inertia, gravity, positions, momentum, fields, torque, dipole, noise, *walks)
