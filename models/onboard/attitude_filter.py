"""The on-board attitude filter: the MEKF with its start, its recovery, and its word on whether it is valid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca

from ...errors import InputError, suggestion
from ..actuators.magnetorquers import per_field_squared
from ..core.constants import UNLIMITED
from ..core.declaration import Model, library_model
from ..core.rotations import angle_between, multiply, quaternion_from_vector
from ..sensors.gnss_visibility import ANTENNA_AXIS
from ..sensors.gyro import BODY_RATE
from ..sensors.light_sensors import SUN_ON_FACES
from ..sensors.magnetometer import FIELD_VECTOR
from ..sensors.measurement import VectorSample
from ..sensors.sun_sensor import SUN_VECTOR
from .cold_start import NEXT_GUESS, batch_start, first_valid, has_swept
from .estimator_ports import LOSS_SIGMA, Suite, declare_ports, declare_state, publish
from .fdir import (
    SETTLING,
    SURE_SIGMA,
    Monitors,
    angle_tests,
    attitude_free_blame,
    biases_strayed,
    disputed,
    has_gyro,
    isolation,
    monitors_of,
    of_quantity,
    time_since,
    verdicts,
)
from .fdir_tests import CONFIRM, GATE, both, either, memory, running
from .mekf import ATTITUDE_ROWS, RATE_ROWS, FilterState, SingleFrame, chosen, correct, single_frame, start, symmetric
from .mekf_prediction import Forcing, WatchedChannels, delivered, inertia_with, predict
from .wahba import METHODS

# The mismatch is a running mean of the normalised innovation per degree of freedom, and 1 in a healthy filter.
_MEMORY = 20  # samples
_SUSPECT = 1.8  # about four sigma of that mean
_FADING = 0.01  # growth of the motion's covariance in a sample, per mismatch above the suspect level
_TRUSTED_SIGMA, _LOST_SIGMA = math.radians(5), math.radians(25)
_TRUSTED_RATE_SIGMA = math.radians(0.2)  # per s
_PROVING = 60  # s of two vectors, after which a filter with no gyro also knows its angular velocity
_SURPRISE_LASTS = 5  # s in which a surprising rotation is taken to have built up
_DISTURBANCE_ACTS = 70  # s, likewise if a torque that is beyond its prior has caused it
_LARGEST_SURPRISE = math.radians(3)  # that is put down to such a torque
_SUSPECT_LOSS_SIGMA = 0.7  # of a channel that may just have failed


@library_model
def attitude_filter(
    field: bool = True,
    gyro: bool = True,
    sun: bool = True,
    light: bool = False,
    antenna: bool = False,
    actuators: bool = False,
    method: str = "quest",
) -> Model:
    """An MEKF on the attitude, the angular velocity, the inertia, gyro biases, the drag moment and the residual dipole.

    It predicts with the equations of `rigid_body`, under the commanded torque and dipole, and corrects with each new
    sample whose switch `use_...` is on. A gyro is a measurement like the others. Frozen samples and outliers are left
    out, and a sensor that has a spare is isolated as in `digital_twin`.

    Two vectors over 10° apart start it, by QUEST or SVD. With one vector and a gyro it learns the angle about that
    vector as the vector moves. With one vector and no gyro, a batch fit of the last samples starts it. Innovations that
    stay too large make it inflate its covariance, and at last start it anew. It is `valid` while they are as expected,
    the attitude's sigma is under 5° (2° with no gyro), and no other angle about a lone vector fits as well.
    """
    if not (field or sun or antenna):
        raise InputError("attitude_filter needs a vector. Switch on field, sun or antenna.")
    fitted = {FIELD_VECTOR: field, BODY_RATE: gyro, SUN_ON_FACES if light else SUN_VECTOR: sun, ANTENNA_AXIS: antenna}
    return filter_for(Suite(tuple(each for each in fitted if fitted[each]), actuators), method)


@cache
def filter_for(suite: Suite, method: str) -> Model:
    """`attitude_filter` for any sensors."""
    m = Model("attitude_filter", "MEKF on attitude, angular velocity, inertia, gyro bias and disturbances")
    declare_filter(m, suite, method)
    return m


@dataclass(frozen=True)
class FilterStep:
    """What the filter has found in this step."""

    estimate: FilterState
    sensors: Monitors
    failed: Mapping[str, ca.SX]
    sure_for: ca.SX  # s since the last reset while the attitude is well known, else 0


def declare_filter(
    m: Model, suite: Suite, method: str, actuator: WatchedChannels | None = None, *, isolates_any: bool = False
) -> FilterStep:
    """The whole filter, with its ports. Unless it `isolates_any` sensor, it isolates only those with a sound spare."""
    if method not in METHODS:
        raise InputError(f"There is no single-frame method {method!r}. {suggestion(method, METHODS)}")
    ports = declare_ports(m, suite, actuator.failed.numel() if actuator else 0)
    prior, last = ports.prior, declare_state(m, ports.prior)
    reset_at = memory(m, "reset_at", "When the covariance was last inflated, or a sensor isolated or taken back")
    reset, begun = memory(m, "reset", "1 if that was in the last step"), memory(m, "begun", "1 once started")
    anchored = memory(m, "anchored", "1 if two vectors have fixed its attitude since it began, or it is proven")
    proven = memory(m, "proven", "1 once one vector can keep its attitude right")
    mismatch = m.state("mismatch", ca.SX(1), doc="Running mean of the normalised innovations", output=False)

    estimate = predict(last, ports.forcing, actuator)
    settled, sure = both(anchored, m.time - reset_at >= SETTLING), both(anchored, estimate.sigma() < SURE_SIGMA)
    sensors = monitors_of(m, ports, estimate, sure, reset, white=0 if isolates_any else UNLIMITED)
    allowed = {name: either(isolates_any, _has_spare(name, sensors)) for name in sensors}
    angles, strayed = angle_tests(m, sensors, settled), biases_strayed(m, ports, estimate)
    strayed = {name: flag * allowed[name] for name, flag in strayed.items()}
    jumped, surprised, lost = verdicts(sensors, settled, sure, allowed)
    free = attitude_free_blame(sensors, angles)
    blamed = {name: either(jumped[name], free[name], strayed.get(name, 0) * sure) for name in sensors}
    failed = isolation(m, sensors, blamed, angles, allowed)
    lost = either(lost, either(*strayed.values()) * (1 - sure), surprised * (1 - anchored))
    estimate = _with_prior_bias(_inflated(estimate, ports.forcing, sensors, surprised), prior, list(strayed.values()))

    vectors = [vector.switched(sensor.offered) for sensor in sensors.values() for vector in sensor.sample.vectors]
    frame, restart = single_frame(vectors, METHODS[method]), _at_a_restart(prior, actuator, lost)
    overruled = frame.valid * _is_overruled(estimate, sensors, vectors, frame, anchored)
    starting = either(*(vector.valid for vector in vectors)) * either(1 - begun, lost, overruled)
    guess = quaternion_from_vector(starting * lost * (1 - anchored) * NEXT_GUESS * first_valid(vectors).inertial)
    estimate = replace(estimate, q_inertial_from_body=multiply(guess, estimate.q_inertial_from_body))
    estimate = start(estimate, vectors, frame, restart, starting, keep_rate=both(anchored, 1 - lost))
    estimate, latest = _corrected(estimate, sensors, starting, ca.if_else(starting, 1, mismatch))

    switched = either(*(failed[name] != sensor.failed for name, sensor in sensors.items()))
    changed, gyro = either(starting, surprised, switched), has_gyro(sensors)
    correcting = [
        vector.switched(sensor.offered * sensor.used * (1 - sensor.wrong_magnitude))
        for sensor in sensors.values()
        for vector in sensor.sample.vectors
    ]
    # A coarse vector alone proves nothing, since its errors are too far from Gaussian.
    coarse = [sensor.measurement.coarse for sensor in sensors.values() for _ in sensor.sample.vectors]
    lone = first_valid([vector for vector, is_coarse in zip(correcting, coarse, strict=True) if not is_coarse])
    paired, was_proven = single_frame(correcting).valid, both(proven, 1 - starting)
    until = running(
        m, "paired_until", "Till when two vectors vouch", lambda t: ca.if_else(paired, m.time + SETTLING, t)
    )
    weakened = delivered(ports.forcing, actuator, actuator.failed if actuator else ca.SX(0, 1))
    forcing = replace(ports.forcing, torque_body=weakened[0], dipole_body=weakened[1])
    spoiled = either(*(s.offered * failed[name] for name, s in sensors.items() if s.sample.vectors))
    batch = both(1 - was_proven * (m.time < until), 1 - gyro, 1 - spoiled)
    fitted, better, decided = batch_start(m, estimate, restart, forcing, lone, batch, was_proven, suite.actuators)
    fixed_for = time_since(m, "unfixed_at", "When it last was not anchored", either(starting, 1 - anchored))
    # Two vectors know more than a fit of one.
    believed = both(m.time >= until, 1 - frame.valid * _is_far(fitted, vectors, frame))
    taken = better * believed
    estimate, latest = chosen(taken, fitted, estimate), ca.if_else(taken, 1, latest)

    bias_sigma = prior.sigma(prior.rows("gyro_bias_sensor"))
    swept = both(gyro, has_swept(m, "gyro", lone, changed, bias_sigma), estimate.sigma() < _TRUSTED_SIGMA)
    known = both(estimate.sigma() < _LOST_SIGMA, 1 - disputed(m, sensors))
    now_proven = both(
        known, either(was_proven * (1 - taken), believed * decided, swept, paired * either(gyro, fixed_for >= _PROVING))
    )
    now_anchored = both(known, either(anchored * (1 - starting), frame.valid, now_proven))
    for state, value in ((proven, now_proven), (anchored, now_anchored), (begun, either(begun, starting))):
        m.update(state, value)
    m.update(reset, either(changed, taken))
    m.update(reset_at, ca.if_else(changed, m.time, reset_at))
    m.update(mismatch, latest)

    consistent = both(latest < _SUSPECT, 1 - _is_contradicted(sensors))
    valid = both(either(now_proven, now_anchored * (m.time < until)), consistent, _is_certain(estimate, sensors))
    publish(m, last, estimate, frame, valid)
    inertia = inertia_with(ports.forcing.inertia, estimate.inertia_errors)
    m.output("estimated_inertia", inertia, unit="kg.m2", frame="body", doc="The tensor, as refined on board")
    for name, sensor in sensors.items():
        if isolates_any or len(of_quantity(sensors, sensor.measurement.quantity)) > 1:
            m.output(f"{sensor.measurement.device}_failed", failed[name], doc="1 while this sensor is isolated, else 0")
    return FilterStep(estimate, sensors, failed, both(sure, 1 - changed) * (m.time - reset_at))


def _has_spare(name: str, sensors: Monitors) -> ca.SX:
    alike = of_quantity(sensors, sensors[name].measurement.quantity)
    return either(*(sensor.used * (1 - sensor.failed) for other, sensor in alike.items() if other != name))


def _corrected(estimate: FilterState, sensors: Monitors, starting: ca.SX, mismatch: ca.SX) -> tuple[FilterState, ca.SX]:
    """The estimate after all samples, and the mismatch with them."""
    misfit, samples = ca.SX(0), ca.SX(0)
    for sensor in sensors.values():
        plausible = both(1 - sensor.misfit.outlier, 1 - sensor.wrong_magnitude)
        # A start spends the vectors.
        used = both(sensor.used, sensor.offered, ca.if_else(starting, not sensor.sample.vectors, plausible))
        estimate, innovation = correct(estimate, sensor.sample, used)
        if not sensor.measurement.coarse:
            misfit += ca.if_else(used, ca.fmin(innovation.normalised, GATE) / sensor.sample.degrees_of_freedom, 0)
            samples += used
    latest = mismatch + (misfit - samples * mismatch) / ca.fmax(_MEMORY, samples)
    covariance, motion = ca.SX(estimate.covariance), slice(RATE_ROWS.stop)
    covariance[motion, motion] *= 1 + _FADING * (samples > 0) * ca.fmax(latest - _SUSPECT, 0)
    return replace(estimate, covariance=covariance), latest


def _is_far(estimate: FilterState, vectors: list[VectorSample], frame: SingleFrame) -> ca.SX:
    """Whether the single-frame attitude is five of its sigmas away."""
    scatter = ca.sqrt(sum(ca.if_else(vector.valid, 1 / vector.weight, 0) for vector in vectors))
    return angle_between(estimate.q_inertial_from_body, frame.q_inertial_from_body) > 5 * scatter


def _is_overruled(
    estimate: FilterState, sensors: Monitors, vectors: list[VectorSample], frame: SingleFrame, anchored: ca.SX
) -> ca.SX:
    """Whether a single-frame attitude takes the place of one that may be wrong."""
    unsure = either(estimate.sigma() > SURE_SIGMA, *(sensor.misfit.outlier for sensor in sensors.values()))
    return ca.if_else(anchored, both(estimate.sigma() > _TRUSTED_SIGMA, _is_far(estimate, vectors, frame)), unsure)


def _is_contradicted(sensors: Monitors) -> ca.SX:
    """Whether a vector sensor gives outliers in a row, and no other one bears the filter out."""
    vectors = [sensor for sensor in sensors.values() if sensor.sample.vectors and not sensor.measurement.coarse]
    against = [both(1 - sensor.failed, sensor.misfit.lead >= CONFIRM / 2) for sensor in vectors]
    bearing = [both(s.witnesses, s.absent_for < SETTLING, 1 - flag) for s, flag in zip(vectors, against, strict=True)]
    return both(either(*against), 1 - either(*bearing))


def _is_certain(estimate: FilterState, sensors: Monitors) -> ca.SX:
    noises = [3 * gyro.sample.variance for gyro in of_quantity(sensors, BODY_RATE.name).values()]
    rate_limit = ca.sqrt(_TRUSTED_RATE_SIGMA**2 + sum(noises))
    limit = ca.if_else(has_gyro(sensors), _TRUSTED_SIGMA, SURE_SIGMA)  # the dynamics alone are far from linear
    return both(estimate.sigma() < limit, estimate.sigma(RATE_ROWS) < rate_limit)


def _at_a_restart(prior: FilterState, actuator: WatchedChannels | None, lost: ca.SX) -> FilterState:
    """Failed channels stay so, and a filter that was lost suspects them all."""
    if not actuator:
        return prior
    variances = ca.diag(prior.covariance)
    variances[prior.rows("channel_losses")] = ca.if_else(lost, _SUSPECT_LOSS_SIGMA, LOSS_SIGMA) ** 2
    return replace(prior, channel_losses=actuator.failed, covariance=ca.diag(variances))


def _with_prior_bias(estimate: FilterState, prior: FilterState, switches: list[ca.SX]) -> FilterState:
    """The bias of each gyro whose switch is on is as at a start, with no tie to the other states."""
    if not switches:
        return estimate
    anew, rows = ca.SX(prior.covariance.size1(), 1), prior.rows("gyro_bias_sensor")
    anew[rows] = ca.kron(ca.vertcat(*switches), ca.DM.ones(3))
    others = ca.diag(1 - anew)
    covariance = symmetric(others @ estimate.covariance @ others + ca.diag(anew) * prior.covariance)
    bias = ca.if_else(anew[rows], prior.gyro_bias_sensor, estimate.gyro_bias_sensor)
    return replace(estimate, gyro_bias_sensor=bias, covariance=covariance)


def _inflated(estimate: FilterState, forcing: Forcing, sensors: Monitors, switch: ca.SX) -> FilterState:
    """The estimate with a covariance wide enough for the residuals, so that the next samples show their cause."""
    squares = {name: ca.if_else(s.offered, ca.sumsqr(s.innovation.residual), 0) for name, s in sensors.items()}
    angle, gyros = ca.SX(0), of_quantity(sensors, BODY_RATE.name)
    for name, sensor in sensors.items():
        for vector in () if sensor.measurement.coarse else sensor.sample.vectors:
            angle = ca.fmax(angle, squares[name] / ca.sumsqr(vector.inertial))
    rate = ca.mmax(ca.vertcat(0, *(squares[name] for name in gyros))) + angle / _SURPRISE_LASTS**2
    added = ca.SX(estimate.covariance.size1(), 1)
    added[ATTITUDE_ROWS], added[RATE_ROWS] = angle, rate
    torque = (ca.trace(forcing.inertia) / 3) ** 2 * ca.fmin(angle, _LARGEST_SURPRISE**2) / _DISTURBANCE_ACTS**4
    added[estimate.rows("drag_moment_body")] = torque
    if estimate.residual_dipole_body.numel():
        added[estimate.rows("residual_dipole_body")] = torque * per_field_squared(forcing.field_inertial[:, 1])
    if gyros:
        added[estimate.rows("gyro_bias_sensor")] = ca.vertcat(
            *((1 - gyro.failed) * rate * ca.DM.ones(3) for gyro in gyros.values())
        )
    if estimate.channel_losses.numel():
        rows = estimate.rows("channel_losses")
        added[rows] = ca.fmax(_SUSPECT_LOSS_SIGMA**2 - estimate.variances(rows), 0)
    return replace(estimate, covariance=estimate.covariance + ca.diag(switch * added))
