"""The digital twin: an MEKF with FDIR, which carries on without failed sensors and actuator channels."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from ..actuators.channels import default_axes
from ..core.declaration import Model, library_model
from ..core.rotations import multiply, quaternion_from_vector, unit
from ..sensors.gnss_visibility import ANTENNA_AXIS
from ..sensors.gyro import BODY_RATE
from ..sensors.magnetometer import FIELD_VECTOR
from ..sensors.measurement import VectorSample
from ..sensors.sun_sensor import SUN_VECTOR
from .estimator_ports import Suite, declare_ports, declare_state, publish
from .fdir import (
    CERTAINTY,
    SETTLING,
    SURE_SIGMA,
    Monitor,
    attitude_free_tests,
    bias_strayed,
    isolation,
    monitors_of,
    verdicts,
)
from .fdir_tests import both, either, memory
from .mekf import ATTITUDE_ROWS, RATE_ROWS, FilterState, correct, single_frame, start, symmetric
from .mekf_prediction import WatchedChannels, inertia_with, predict
from .wahba import METHODS

_TABLED = (FIELD_VECTOR, BODY_RATE, SUN_VECTOR, ANTENNA_AXIS)  # the sensors of the published reconfiguration table
MODES = (
    "all sensors",
    "no gyro",
    "no Sun sensor",
    "no magnetometer",
    "no magnetometer or gyro",
    "one vector sensor",
    "no Sun sensor or gyro",
    "no vector sensor",
    "a further vector sensor is out",
)

_CHANNEL_SETTLING = 10  # s, after a reset, in which no channel is judged
_PROVING = 600  # s without a reset, after which a filter that only one vector has fixed is believed
_TRUSTED_SIGMA, _LOST_SIGMA = math.radians(5), math.radians(25)
_TRUSTED_RATE_SIGMA = math.radians(0.2)  # per s
_NEXT_GUESS = math.radians(137.5)  # about a lone vector: the golden angle, which never repeats a guess
_SURPRISE_LASTS = 5  # s in which a surprising rotation is taken to have built up
_RECEIVER_OFF = 10  # s without a sample, after which the mode does not count on the antenna
_LOSS_SIGMA, _SUSPECT_LOSS_SIGMA = 0.05, 0.7


@library_model
def digital_twin(suite: Suite | None = None, channels: int = 3, method: str = "quest") -> Model:
    """The MEKF of `attitude_filter` with fault detection, isolation and recovery (FDIR). It also estimates the
    inertia, and the share of its command that each of the `channels` of one actuator has lost.

    A sample is left out if it is frozen, if the field's magnitude is wrong, or if its innovation is beyond the gate. A
    sensor is isolated when its samples stay missing or frozen, when the field's magnitude or its angle to the Sun stays
    wrong, when it alone has jumped away from a settled filter, or when the gyro's bias leaves its data sheet. Any other
    disagreement is the filter's: it inflates its covariance, or starts anew. A channel has failed when it has surely
    lost over half of its command. A sensor that passes its tests for `recovery_time` is taken back.
    """
    suite = suite or Suite(_TABLED, actuators=True)
    m = Model("digital_twin", "MEKF that isolates failed sensors and actuator channels")
    ports = declare_ports(m, suite)
    actuator = _declare_channels(m, channels) if suite.actuators and channels else None
    prior = _with_constants(m, ports.prior, channels if actuator else 0)
    last = declare_state(m, prior)
    reset_at = memory(m, "reset_at", "When the covariance was last inflated, or a sensor isolated or taken back")
    reset = memory(m, "reset", "1 if that was in the last step")
    begun, anchored = memory(m, "begun", "1 once started"), memory(m, "anchored", "1 once its attitude is fixed")
    settled = both(begun, m.time - reset_at >= SETTLING)

    estimate = predict(last, ports.forcing, channels=actuator)
    sure = both(anchored, estimate.sigma() < SURE_SIGMA)
    sensors = monitors_of(m, ports, estimate, sure, reset)
    free = attitude_free_tests(m, sensors, settled)
    blamed, surprised, lost = verdicts(sensors, settled, sure)
    strayed = bias_strayed(m, ports, estimate) if "gyro" in sensors else ca.SX(0)
    lost = either(lost, strayed * (1 - sure), surprised * (1 - anchored))
    blamed = {name: either(flag, strayed * sure * (name == "gyro"), free.blames(name)) for name, flag in blamed.items()}
    failed = isolation(m, sensors, blamed, free)

    estimate = _with_prior_bias(_inflated(estimate, sensors, surprised), prior, strayed)
    vectors = [vector.switched(sensor.offered) for sensor in sensors.values() for vector in sensor.sample.vectors]
    frame = single_frame(vectors, METHODS[method])
    uncertain = either(estimate.sigma() > SURE_SIGMA, *(sensor.misfit.outlier for sensor in sensors.values()))
    first_fix = both(1 - anchored, frame.valid, uncertain)
    starting = either(*(vector.valid for vector in vectors)) * either(1 - begun, lost, first_fix)
    estimate = _next_guess(estimate, vectors, starting * lost * (1 - anchored))
    estimate = start(estimate, vectors, frame, _at_a_restart(prior, actuator, lost) if actuator else prior, starting)
    for name, sensor in sensors.items():
        plausible = both(1 - sensor.misfit.outlier, 1 - free.outlier * (name == "field"))
        used = sensor.offered * ca.if_else(starting, not sensor.sample.vectors, plausible)  # a start spends the vectors
        estimate, _ = correct(estimate, sensor.sample, used)

    changed = either(starting, surprised, *(failed[name] != sensor.failed for name, sensor in sensors.items()))
    proven = both(m.time - reset_at > _PROVING, estimate.sigma() < SURE_SIGMA)
    m.update(reset, changed)
    m.update(reset_at, ca.if_else(changed, m.time, reset_at))
    m.update(begun, either(begun, starting))
    m.update(anchored, both(either(anchored, frame.valid, proven), estimate.sigma() < _LOST_SIGMA))

    certain = both(estimate.sigma() < _TRUSTED_SIGMA, estimate.sigma(RATE_ROWS) < _TRUSTED_RATE_SIGMA)
    publish(m, last, estimate, frame, both(either(anchored, frame.valid), certain))
    _report(m, suite, failed, sensors["antenna"].absent_for > _RECEIVER_OFF if "antenna" in sensors else ca.SX(1))
    inertia = inertia_with(ports.forcing.inertia, estimate.inertia_errors)
    m.output("estimated_inertia", inertia, unit="kg.m2", frame="body", doc="The tensor, as refined on board")
    if actuator:
        _judge_channels(m, estimate, actuator.failed, both(sure, 1 - changed, m.time - reset_at >= _CHANNEL_SETTLING))
    return m


def _declare_channels(m: Model, count: int) -> WatchedChannels:
    return WatchedChannels(
        m.parameter("channel_axes", default_axes(count), frame="body", doc="A unit row for each channel").T,
        m.parameter("channel_unused", np.zeros(count), doc="1 for a channel that is known to get no command"),
        memory(m, "lost_channels", "1 for each channel that was found failed", count),
        m.parameter("watches_coils", 0, doc="1 if the channels are coils, else 0"),
        m.parameter("watches_wheels", 0, doc="1 if they are wheels, else 0"),
    )


def _with_constants(m: Model, prior: FilterState, channels: int) -> FilterState:
    """The prior with the inertia's errors and the channels' losses."""
    inertia = m.parameter("inertia_error", 0.03, doc="Relative prior sigma of each element of the inertia", minimum=0)
    covariance = ca.diagcat(prior.covariance, ca.diag(ca.vertcat(*[inertia] * 6, *[_LOSS_SIGMA] * channels) ** 2))
    return replace(prior, inertia_errors=ca.SX.zeros(6), channel_losses=ca.SX.zeros(channels, 1), covariance=covariance)


def _at_a_restart(prior: FilterState, actuator: WatchedChannels, lost: ca.SX) -> FilterState:
    """Failed channels stay so, and a filter that was lost suspects them all."""
    variances = ca.diag(prior.covariance)
    variances[prior.loss_rows] = ca.if_else(lost, _SUSPECT_LOSS_SIGMA, _LOSS_SIGMA) ** 2
    return replace(prior, channel_losses=actuator.failed, covariance=ca.diag(variances))


def _with_prior_bias(estimate: FilterState, prior: FilterState, switch: ca.SX) -> FilterState:
    """If the switch is on, the bias is as at a start, with no tie to the other states."""
    if not prior.gyro_bias_sensor.numel():
        return estimate
    switches = ca.SX(prior.covariance.size1(), 1)
    switches[prior.bias_rows] = switch
    others = ca.diag(1 - switches)
    covariance = symmetric(others @ estimate.covariance @ others + ca.diag(switches) * prior.covariance)
    bias = ca.if_else(switch, prior.gyro_bias_sensor, estimate.gyro_bias_sensor)
    return replace(estimate, gyro_bias_sensor=bias, covariance=covariance)


def _next_guess(estimate: FilterState, vectors: list[VectorSample], switch: ca.SX) -> FilterState:
    """Another angle about the first valid vector, which a start from that vector alone keeps."""
    axis = ca.SX([1, 0, 0])
    for vector in reversed(vectors):
        axis = ca.if_else(vector.valid, unit(vector.inertial), axis)
    rotation = quaternion_from_vector(switch * _NEXT_GUESS * axis)
    return replace(estimate, q_inertial_from_body=multiply(rotation, estimate.q_inertial_from_body))


def _inflated(estimate: FilterState, sensors: Mapping[str, Monitor], switch: ca.SX) -> FilterState:
    """The estimate with a covariance wide enough for the residuals, so that the next samples show their cause."""
    squares = {name: ca.if_else(s.offered, ca.sumsqr(s.innovation.residual), 0) for name, s in sensors.items()}
    angle = ca.SX(0)
    for name, sensor in sensors.items():
        for vector in () if sensor.coarse else sensor.sample.vectors:
            angle = ca.fmax(angle, squares[name] / ca.sumsqr(vector.inertial))
    added = ca.SX(estimate.covariance.size1(), 1)
    added[ATTITUDE_ROWS] = angle
    added[RATE_ROWS] = rate = squares.get("gyro", 0) + angle / _SURPRISE_LASTS**2
    if "gyro" in sensors:
        added[estimate.bias_rows] = (1 - sensors["gyro"].failed) * rate
    if estimate.channel_losses.numel():
        added[estimate.loss_rows] = ca.fmax(_SUSPECT_LOSS_SIGMA**2 - estimate.variances(estimate.loss_rows), 0)
    return replace(estimate, covariance=estimate.covariance + ca.diag(switch * added))


def _judge_channels(m: Model, estimate: FilterState, last: ca.SX, quiet: ca.SX) -> None:
    losses, margin = estimate.channel_losses, CERTAINTY * ca.sqrt(estimate.variances(estimate.loss_rows))
    failed = ca.if_else(quiet * (ca.fabs(losses - 0.5) > margin), losses > 0.5, last)
    m.update(last, failed)
    m.output("failed", failed, doc="1 for each channel of the actuator that was found failed, else 0")
    m.output("channel_loss", losses, doc="The estimated share of each channel's command that is not delivered")


def _report(m: Model, suite: Suite, failed: Mapping[str, ca.SX], receiver_off: ca.SX) -> None:
    """A flag for each sensor, and the row of the reconfiguration table. A sensor that is not fitted counts as out."""
    devices = {each.name: each.device for each in (*_TABLED, *suite.measurements)}
    for name, device in devices.items():
        m.output(f"{device}_failed", failed.get(name, 0), doc="1 while this sensor is isolated, else 0")
    field, gyro, sun, antenna, *further = (ca.SX(failed.get(name, 1)) for name in devices)
    vectors = 3 + len(further) - field - sun - either(antenna, receiver_off) - sum(further)
    mode = ca.if_else(field, 3 + gyro, ca.if_else(sun, 2 + 4 * gyro, ca.if_else(gyro, 1, 8 * either(*further))))
    mode = ca.if_else(vectors == 0, 7, ca.if_else(both(vectors == 1, field + sun + gyro + sum(further) > 1), 5, mode))
    m.output("mode", mode, doc="; ".join(f"{number}: {words}" for number, words in enumerate(MODES)))
