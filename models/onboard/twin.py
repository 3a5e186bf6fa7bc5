"""The digital twin: a filter that isolates failed sensors and actuator channels, and carries on without them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from ..actuators.channels import default_axes
from ..core.declaration import Model, library_model
from ..core.rotations import multiply, quaternion_from_turn, unit
from . import twin_filter
from .estimator_ports import Ports, Suite, declare_estimate, declare_ports, publish
from .fdir import (
    CERTAINTY,
    SETTLING,
    SURE_SIGMA,
    Monitor,
    attitude_free_tests,
    attitude_spread,
    bias_strayed,
    corrected,
    isolation,
    verdicts,
    watched_sensors,
)
from .fdir_tests import both, either, memory
from .mekf import FilterPrior, FilterState, GyroSample, VectorSample, single_frame, start
from .twin_filter import INERTIA, LOSSES, MOTION_SIZE, Channels
from .wahba import METHODS

FLAGS = {"field": "magnetometer_failed", "gyro": "gyro_failed", "sun": "sun_sensor_failed", "antenna": "antenna_failed"}
MODES = (
    "all sensors",
    "no gyro",
    "no Sun sensor",
    "no magnetometer",
    "no magnetometer or gyro",
    "one vector sensor",
    "no Sun sensor or gyro",
    "no vector sensor",
)

_CHANNEL_SETTLING = 10  # s, likewise for a channel
_PROVING = 600  # s without an upset, after which a filter that only one vector has fixed is believed
_TRUSTED_SIGMA, _LOST_SIGMA = math.radians(5), math.radians(25)
_TRUSTED_RATE_SIGMA = math.radians(0.2)  # per s
_NEXT_GUESS = math.radians(137.5)  # about a lone vector: the golden angle, which never repeats a guess
_SURPRISE_LASTS = 5  # s in which a surprising turn is taken to have built up
_RECEIVER_OFF = 10  # s without a sample, after which the mode does not count on the antenna
_LOSS_SIGMA, _DOUBTED_LOSS_SIGMA = 0.05, 0.7


@library_model
def digital_twin(suite: Suite = Suite(antenna=True, actuators=True), channels: int = 3, method: str = "quest") -> Model:  # noqa: B008
    """The filter of `attitude_filter` with fault detection, isolation and reconfiguration. It also estimates the
    inertia, and the share of its command that each of the `channels` of one actuator has lost.

    A sample is left out if it is frozen, if the field's length is wrong, or if its innovation is beyond the gate. A
    sensor is isolated when its samples stay missing or frozen, when the field's length or its angle to the Sun stays
    wrong, when it alone has jumped away from a settled filter, or when the gyro's bias leaves its data sheet. Any other
    disagreement is the filter's: it doubts its motion, the bias and the channels, or starts anew. A channel has failed
    when it has surely lost over half of its command. A sensor that passes its tests for `recovery_time` is taken back.
    """
    m = Model("digital_twin", "Attitude filter that isolates failed sensors and actuator channels")
    ports = declare_ports(m, suite)
    actuator = _declare_channels(m, channels) if suite.actuators and channels else None
    prior = _prior(m, ports, channels if actuator else 0)
    own = declare_estimate(m, ports)
    last = twin_filter.extended(m, own, prior)
    lost_channels = memory(m, "lost_channels", "1 for each channel that was found failed", channels if actuator else 1)
    upset_at = memory(m, "upset_at", "When the filter last doubted itself, or a sensor was isolated or taken back")
    upset = memory(m, "upset", "1 if that was in the last step")
    begun, anchored = memory(m, "begun", "1 once started"), memory(m, "anchored", "1 once its attitude is fixed")
    settled = both(begun, m.time - upset_at >= SETTLING)

    estimate = twin_filter.predict(last, ports.motion, actuator, lost_channels)
    sure = both(anchored, attitude_spread(estimate) < SURE_SIGMA)
    sensors = watched_sensors(m, ports, estimate, sure, upset)
    free = attitude_free_tests(m, sensors, settled, upset)
    blamed, surprised, lost = verdicts(sensors, settled, sure)
    strayed = bias_strayed(m, ports, estimate) if ports.gyro else ca.SX(0)
    lost = either(lost, strayed * (1 - sure), surprised * (1 - anchored))
    blamed = {name: either(flag, strayed * sure * (name == "gyro"), free.blames(name)) for name, flag in blamed.items()}
    failed = isolation(m, sensors, blamed, free)

    estimate = _doubting(estimate, sensors, surprised)
    switches = ca.vertcat(ca.repmat(strayed, 3), ca.SX(prior.gyro_bias_sensor.numel() - 3, 1))
    estimate = twin_filter.forgetting(estimate, switches, prior.gyro_bias_sensor, prior.bias_sigma**2)
    vectors = [s.sample.switched(s.offered) for s in sensors.values() if isinstance(s.sample, VectorSample)]
    frame = single_frame(vectors, METHODS[method])
    doubtful = either(attitude_spread(estimate) > SURE_SIGMA, *(sensor.gap.outlier for sensor in sensors.values()))
    first_fix = both(1 - anchored, frame.valid, doubtful)
    starting = either(*(vector.valid for vector in vectors)) * either(1 - begun, lost, first_fix)
    estimate = _turned_about(estimate, vectors, starting * lost * (1 - anchored))
    estimate = start(estimate, vectors, frame, _prior_at_a_restart(prior, lost_channels, lost), starting)
    for name, sensor in sensors.items():
        plausible = both(1 - sensor.gap.outlier, 1 - free.wild * (name == "field"))
        used = sensor.offered * ca.if_else(starting, name == "gyro", plausible)  # a start spends the vectors
        estimate, _ = corrected(estimate, sensor.sample, used)

    changed = either(starting, surprised, *(failed[name] != sensor.failed for name, sensor in sensors.items()))
    proven = both(m.time - upset_at > _PROVING, attitude_spread(estimate) < SURE_SIGMA)
    m.update(upset, changed)
    m.update(upset_at, ca.if_else(changed, m.time, upset_at))
    m.update(begun, either(begun, starting))
    m.update(anchored, both(either(anchored, frame.valid, proven), attitude_spread(estimate) < _LOST_SIGMA))
    rate_known = ca.trace(estimate.covariance[3:MOTION_SIZE, 3:MOTION_SIZE]) < _TRUSTED_RATE_SIGMA**2
    valid = both(either(anchored, frame.valid), attitude_spread(estimate) < _TRUSTED_SIGMA, rate_known)
    publish(m, own, twin_filter.kept(m, last, estimate, own.gyro_bias_sensor.numel()), frame, valid)
    unheard = sensors["antenna"].absent_for > _RECEIVER_OFF if suite.antenna else ca.SX(1)
    _report(m, failed, unheard)
    inertia = twin_filter.inertia_with(ports.motion.inertia, estimate.gyro_bias_sensor[INERTIA])
    m.output("estimated_inertia", inertia, unit="kg.m2", frame="body", doc="The tensor, as refined in flight")
    if actuator:
        quiet = both(sure, 1 - changed, m.time - upset_at >= _CHANNEL_SETTLING)
        _judge_channels(m, estimate, lost_channels, quiet)
    return m


def _declare_channels(m: Model, count: int) -> Channels:
    axes = m.parameter("channel_axes", default_axes(count), frame="body", doc="A unit row for each channel")
    unused = m.parameter("channel_unused", np.zeros(count), doc="1 for a channel that is known to get no command")
    coils = m.parameter("watches_coils", 0, doc="1 if the channels are coils, else 0")
    return Channels(axes.T, unused, coils, m.parameter("watches_wheels", 0, doc="1 if they are wheels, else 0"))


def _prior(m: Model, ports: Ports, channels: int) -> FilterPrior:
    """That of the ports, with all of the filter's constants and a deviation for each."""
    inertia = m.parameter("inertia_error", 0.03, doc="Relative deviation of each element of the inertia", minimum=0)
    bias = ports.prior.gyro_bias_sensor if ports.gyro else ca.SX.zeros(3)
    sigmas = ca.vertcat(*[ports.prior.bias_sigma] * 3, *[inertia] * 6, *[_LOSS_SIGMA] * channels)
    return FilterPrior(ports.prior.rate_sigma, ca.vertcat(bias, ca.SX.zeros(6 + channels)), sigmas)


def _prior_at_a_restart(prior: FilterPrior, lost_channels: ca.SX, lost: ca.SX) -> FilterPrior:
    """Failed channels stay so, and a filter that was lost doubts them all."""
    values, sigmas = ca.SX(prior.gyro_bias_sensor), ca.SX(prior.bias_sigma)
    if values.numel() > LOSSES.start:
        values[LOSSES], sigmas[LOSSES] = lost_channels, ca.if_else(lost, _DOUBTED_LOSS_SIGMA, _LOSS_SIGMA)
    return FilterPrior(prior.rate_sigma, values, ca.diag(sigmas))


def _turned_about(estimate: FilterState, vectors: list[VectorSample], switch: ca.SX) -> FilterState:
    """The next guess at the angle about the first valid vector, which a start from that vector alone keeps."""
    axis = ca.SX([1, 0, 0])
    for vector in reversed(vectors):
        axis = ca.if_else(vector.valid, unit(vector.inertial), axis)
    turn = quaternion_from_turn(switch * _NEXT_GUESS * axis)
    return replace(estimate, q_inertial_from_body=multiply(turn, estimate.q_inertial_from_body))


def _doubting(estimate: FilterState, sensors: Mapping[str, Monitor], switch: ca.SX) -> FilterState:
    """The estimate with a covariance wide enough for the residuals, so that the next samples show their cause."""
    turn, spin = ca.SX(0), ca.SX(0)
    for name, sensor in sensors.items():
        square = ca.if_else(sensor.offered, ca.sumsqr(sensor.innovation.residual), 0)
        if isinstance(sensor.sample, GyroSample):
            spin = square
        elif name != "antenna":
            turn = ca.fmax(turn, square / ca.sumsqr(sensor.sample.inertial))
    spin += turn / _SURPRISE_LASTS**2
    channels = estimate.gyro_bias_sensor.numel() - LOSSES.start
    bias = (1 - sensors["gyro"].failed) * spin if "gyro" in sensors else 0
    added = ca.vertcat(*[turn] * 3, *[spin] * 3, *[bias] * 3, ca.SX(6, 1))
    doubted = _DOUBTED_LOSS_SIGMA**2 - ca.diag(estimate.covariance)[added.numel() :] if channels else ca.SX(0, 1)
    return replace(estimate, covariance=estimate.covariance + ca.diag(switch * ca.vertcat(added, ca.fmax(doubted, 0))))


def _judge_channels(m: Model, estimate: FilterState, last: ca.SX, quiet: ca.SX) -> None:
    losses = estimate.gyro_bias_sensor[LOSSES]
    margin = CERTAINTY * ca.sqrt(ca.diag(estimate.covariance)[MOTION_SIZE:][LOSSES])
    failed = ca.if_else(quiet * (ca.fabs(losses - 0.5) > margin), losses > 0.5, last)
    m.update(last, failed)
    m.output("failed", failed, doc="1 for each channel of the actuator that has failed in flight, else 0")
    m.output("channel_loss", losses, doc="The estimated share of each channel's command that is not delivered")


def _report(m: Model, failed: Mapping[str, ca.SX], receiver_off: ca.SX) -> None:
    """A flag for each sensor, and the row of the reconfiguration table. A sensor that is not fitted counts as out."""
    for name, flag in FLAGS.items():
        m.output(flag, failed.get(name, 0), doc="1 while this sensor is isolated, else 0")
    field, gyro, sun, antenna = (ca.SX(failed.get(name, 1)) for name in FLAGS)
    vectors = 3 - field - sun - either(antenna, receiver_off)
    mode = ca.if_else(field, 3 + gyro, ca.if_else(sun, 2 + 4 * gyro, gyro))
    mode = ca.if_else(vectors == 0, 7, ca.if_else(both(vectors == 1, field + sun + gyro > 1), 5, mode))
    m.output("mode", mode, doc="; ".join(f"{number}: {words}" for number, words in enumerate(MODES)))
