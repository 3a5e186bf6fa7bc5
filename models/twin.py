"""The digital twin: a filter that isolates failed sensors and actuator channels, and carries on without them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np

from . import twin_filter
from .declaration import Model, equations_of
from .estimator_ports import Ports, Suite, declare_estimate, declare_ports, publish
from .kalman import Estimate, GyroSample, Innovation, Prior, VectorSample, correct_with_vector, single_frame, start
from .measurement import mounting_matrix
from .rotations import multiply, quaternion_from_turn, rotate_back, unit
from .twin_checks import (
    CONFIRM,
    GATE,
    Disagreement,
    Screening,
    angle_test,
    both,
    confirmed,
    disagreement,
    either,
    memory,
    modulus_test,
    running,
    screened,
)
from .twin_filter import BIAS, INERTIA, LOSSES, MOTION_SIZE, Channels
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

_SETTLING = 20  # s after an upset, in which no sensor is blamed for disagreeing with the filter
_CHANNEL_SETTLING = 10  # s, likewise for a channel
_PROVING = 600  # s without an upset, after which a filter that only one vector has fixed is believed
_SURE_SIGMA, _TRUSTED_SIGMA, _LOST_SIGMA = math.radians(2), math.radians(5), math.radians(25)
_TRUSTED_RATE_SIGMA = math.radians(0.2)  # per s
_NEXT_GUESS = math.radians(137.5)  # about a lone vector: the golden angle, which never repeats a guess
_SURPRISE_LASTS = 5  # s in which a surprising turn is taken to have built up
_STEADY_SAMPLES = 30  # that share a sensor's steady error
_ANTENNA_MARGIN = 4  # on its normalised innovation, since its error is far from Gaussian
_ANTENNA_PATIENCE = 10  # times `recovery_time`, since so coarse a vector often agrees by chance
_RECEIVER_OFF = 10  # s without a sample, after which the mode does not count on the antenna
_VIEW_MARGIN = math.radians(15)  # by which the Sun must be inside the field of view before it is missed
_LOSS_SIGMA, _DOUBTED_LOSS_SIGMA = 0.05, 0.7
_BIAS_LIMIT, _CERTAINTY = 5, 4  # deviations of the data sheet, and of the estimate


@cache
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
    settled = both(begun, m.time - upset_at >= _SETTLING)

    estimate = twin_filter.predict(last, ports.motion, actuator, lost_channels)
    sure = both(anchored, _spread(estimate) < _SURE_SIGMA)
    sensors = _sensors(m, ports, estimate, sure, upset)
    free = _attitude_free_tests(m, sensors, settled, upset)
    blamed, surprised, lost = _verdicts(sensors, settled, sure)
    strayed = _bias_strayed(m, ports, estimate) if ports.gyro else ca.SX(0)
    lost = either(lost, strayed * (1 - sure), surprised * (1 - anchored))
    blamed = {name: either(flag, strayed * sure * (name == "gyro"), free.blames(name)) for name, flag in blamed.items()}
    failed = _isolation(m, sensors, blamed, free)

    estimate = _doubting(estimate, sensors, surprised)
    switches = ca.vertcat(ca.repmat(strayed, 3), ca.SX(prior.gyro_bias_sensor.numel() - 3, 1))
    estimate = twin_filter.forgetting(estimate, switches, prior.gyro_bias_sensor, prior.bias_sigma**2)
    vectors = [s.sample.switched(s.offered) for s in sensors.values() if isinstance(s.sample, VectorSample)]
    frame = single_frame(vectors, METHODS[method])
    doubtful = either(_spread(estimate) > _SURE_SIGMA, *(sensor.gap.outlier for sensor in sensors.values()))
    first_fix = both(1 - anchored, frame.valid, doubtful)
    starting = either(*(vector.valid for vector in vectors)) * either(1 - begun, lost, first_fix)
    estimate = _turned_about(estimate, vectors, starting * lost * (1 - anchored))
    estimate = start(estimate, vectors, frame, _prior_at_a_restart(prior, lost_channels, lost), starting)
    for name, sensor in sensors.items():
        plausible = both(1 - sensor.gap.outlier, 1 - free.wild * (name == "field"))
        estimate, _ = _corrected(
            estimate, sensor.sample, sensor.offered * ca.if_else(starting, name == "gyro", plausible)
        )

    changed = either(starting, surprised, *(failed[name] != sensor.failed for name, sensor in sensors.items()))
    proven = both(m.time - upset_at > _PROVING, _spread(estimate) < _SURE_SIGMA)
    m.update(upset, changed)
    m.update(upset_at, ca.if_else(changed, m.time, upset_at))
    m.update(begun, either(begun, starting))
    m.update(anchored, both(either(anchored, frame.valid, proven), _spread(estimate) < _LOST_SIGMA))
    rate_known = ca.trace(estimate.covariance[3:MOTION_SIZE, 3:MOTION_SIZE]) < _TRUSTED_RATE_SIGMA**2
    valid = both(either(anchored, frame.valid), _spread(estimate) < _TRUSTED_SIGMA, rate_known)
    publish(m, own, twin_filter.kept(m, last, estimate, own.gyro_bias_sensor.numel()), frame, valid)
    unheard = sensors["antenna"].absent_for > _RECEIVER_OFF if suite.antenna else ca.SX(1)
    _report(m, failed, unheard)
    inertia = twin_filter.inertia_with(ports.motion.inertia, estimate.gyro_bias_sensor[INERTIA])
    m.output("estimated_inertia", inertia, unit="kg.m2", frame="body", doc="The tensor, as refined in flight")
    if actuator:
        quiet = both(sure, 1 - changed, m.time - upset_at >= _CHANNEL_SETTLING)
        _judge_channels(m, estimate, lost_channels, quiet)
    return m


@dataclass(frozen=True)
class _Sensor:
    """One sensor in this step, before any is judged."""

    sample: VectorSample | GyroSample  # valid if it is fresh
    screening: Screening
    failed: ca.SX  # the state, as of the last step
    offered: ca.SX  # the sample is one for the filter
    innovation: Innovation
    gap: Disagreement
    returning: ca.SX  # no sample has agreed with the filter of late
    absent_for: ca.SX  # s since a fresh sample was due


@dataclass(frozen=True)
class _AttitudeFree:
    """The tests that need no attitude. Each mean is a share of its threshold."""

    wild: ca.SX  # this sample of the field has the wrong length
    modulus: ca.SX
    angle: ca.SX
    pair: ca.SX  # neither the magnetometer nor the Sun sensor is isolated

    def blames(self, name: str) -> ca.SX:
        """A wrong angle is the magnetometer's fault if the length is suspect too, and else the Sun sensor's."""
        apart, suspect = both(self.pair, self.angle > 1), self.modulus > 0.5
        return {"field": either(self.modulus > 1, apart * suspect), "sun": apart * (1 - suspect)}.get(name, ca.SX(0))


def _declare_channels(m: Model, count: int) -> Channels:
    axes = m.parameter("channel_axes", np.eye(3)[np.arange(count) % 3], frame="body", doc="A unit row for each channel")
    unused = m.parameter("channel_unused", np.zeros(count), doc="1 for a channel that is known to get no command")
    coils = m.parameter("watches_coils", 0, doc="1 if the channels are coils, else 0")
    return Channels(axes.T, unused, coils, m.parameter("watches_wheels", 0, doc="1 if they are wheels, else 0"))


def _prior(m: Model, ports: Ports, channels: int) -> Prior:
    """That of the ports, with all of the filter's constants and a deviation for each."""
    inertia = m.parameter("inertia_error", 0.03, doc="Relative deviation of each element of the inertia", minimum=0)
    bias = ports.prior.gyro_bias_sensor if ports.gyro else ca.SX.zeros(3)
    sigmas = ca.vertcat(*[ports.prior.bias_sigma] * 3, *[inertia] * 6, *[_LOSS_SIGMA] * channels)
    return Prior(ports.prior.rate_sigma, ca.vertcat(bias, ca.SX.zeros(6 + channels)), sigmas)


def _prior_at_a_restart(prior: Prior, lost_channels: ca.SX, lost: ca.SX) -> Prior:
    """Failed channels stay so, and a filter that was lost doubts them all."""
    values, sigmas = ca.SX(prior.gyro_bias_sensor), ca.SX(prior.bias_sigma)
    if values.numel() > LOSSES.start:
        values[LOSSES], sigmas[LOSSES] = lost_channels, ca.if_else(lost, _DOUBTED_LOSS_SIGMA, _LOSS_SIGMA)
    return Prior(prior.rate_sigma, values, ca.diag(sigmas))


def _spread(estimate: Estimate) -> ca.SX:
    """The deviation of the attitude's whole error."""
    return ca.sqrt(ca.trace(estimate.covariance[:3, :3]))


def _turned_about(estimate: Estimate, vectors: list[VectorSample], switch: ca.SX) -> Estimate:
    """The next guess at the angle about the first valid vector, which a start from that vector alone keeps."""
    axis = ca.SX([1, 0, 0])
    for vector in reversed(vectors):
        axis = ca.if_else(vector.valid, unit(vector.inertial), axis)
    turn = quaternion_from_turn(switch * _NEXT_GUESS * axis)
    return replace(estimate, q_inertial_from_body=multiply(turn, estimate.q_inertial_from_body))


def _declared(m: Model, name: str) -> ca.SX:
    return equations_of(m).variables[name].value


def _corrected(
    estimate: Estimate, sample: VectorSample | GyroSample, switch: ca.SX | float
) -> tuple[Estimate, Innovation]:
    if isinstance(sample, GyroSample):
        return twin_filter.correct_with_gyro(estimate, sample, switch)
    return correct_with_vector(estimate, sample, switch)


def _sensors(m: Model, ports: Ports, estimate: Estimate, sure: ca.SX, reset: ca.SX) -> dict[str, _Sensor]:
    """Each sensor's sample, screened and held against the prediction. The antenna stands in for a missing vector."""
    learns = m.parameter("learns_noise", 0, doc="1 takes the thresholds from the noise seen in flight, 0 not")
    samples: dict[str, VectorSample | GyroSample] = {**({"gyro": ports.gyro} if ports.gyro else {}), **ports.vectors}
    failed = {name: memory(m, f"{name}_isolated", "1 while the sensor is isolated") for name in samples}
    sensors = {}
    for name, raw in samples.items():
        screening, needed = _screening(m, name, raw, ports, estimate, learns), ca.SX(1)
        sample = replace(raw, valid=screening.fresh, variance=screening.variance)
        if isinstance(sample, VectorSample) and name != "antenna":
            sample = replace(sample, repeats=1 + _STEADY_SAMPLES * screening.steady)
        _, innovation = _corrected(estimate, sample, 0)
        if name == "antenna":
            needed = either(failed.get("field", 1), failed.get("sun", 1), 1 - sure)
            innovation = replace(innovation, normalised=innovation.normalised / _ANTENNA_MARGIN)
        judged = both(sample.valid, 1 - failed[name], screening.known)
        gap = disagreement(m, name, innovation, judged, screening.steady, reset)
        agreed = memory(m, f"{name}_agreed_at", "When a sample last agreed with the filter")
        m.update(agreed, ca.if_else(judged - gap.outlier, m.time, agreed))
        period = ca.fmax(_declared(m, f"{name}_period"), m.step)
        returning = either(agreed == 0, m.time - agreed > _SETTLING + 2 * CONFIRM * period)
        absent_for = _time_since(m, f"{name}_fresh_at", "When the last fresh sample came", sample.valid) - period
        offered = both(sample.valid, 1 - failed[name], needed)
        sensors[name] = _Sensor(sample, screening, failed[name], offered, innovation, gap, returning, absent_for)
    return sensors


def _screening(
    m: Model, name: str, sample: VectorSample | GyroSample, ports: Ports, estimate: Estimate, learns: ca.SX
) -> Screening:
    if name == "antenna":  # which may be switched off, and repeats itself by nature
        return Screening(sample.valid, ca.SX(0), sample.variance, ca.SX(1), ca.SX(1))
    number, updates = _declared(m, f"{name}_sample"), equations_of(m).updates
    due = either(_declared(m, f"{name}_period") == 0, updates[f"{name}_sample"] != number)
    if isinstance(sample, GyroSample):
        return screened(m, name, sample.rate_sensor, sample.valid, due, sample.variance, 3, learns)
    if name == "sun":
        view = m.parameter("sun_half_angle", np.pi, unit="rad", doc="Of the Sun sensor's field of view", minimum=0)
        axis = mounting_matrix(_declared(m, "q_body_from_sun_sensor"))[:, 2]
        inside = ca.dot(axis, rotate_back(estimate.q_inertial_from_body, sample.inertial)) > ca.cos(view - _VIEW_MARGIN)
        certain = _spread(estimate) < _SURE_SIGMA
        due = both(due, ports.sunlit > 0.99, either(view >= np.pi, both(inside, certain, view > _VIEW_MARGIN)))
    return screened(m, name, sample.body, sample.valid, due, sample.variance, sample.freedom, learns)


def _attitude_free_tests(m: Model, sensors: Mapping[str, _Sensor], settled: ca.SX, upset: ca.SX) -> _AttitudeFree:
    field, sun, none = sensors.get("field"), sensors.get("sun"), ca.SX(0)
    if not field or not isinstance(field.sample, VectorSample):
        return _AttitudeFree(none, none, none, none)
    wild, modulus = modulus_test(m, field.sample, field.screening)
    if not sun or not isinstance(sun.sample, VectorSample):
        return _AttitudeFree(wild, modulus, none, none)
    isolated = field.failed + 2 * sun.failed
    before = memory(m, "isolated_vectors", "Which of the two were isolated a step earlier")
    m.update(before, isolated)
    # A settled filter tells which of the two has jumped, and the angle cannot.
    jumped = settled * either(field.gap.outlier, sun.gap.outlier)
    counts = both(1 - jumped, 1 - wild, field.screening.known, sun.screening.known)
    steady = ca.fmax(field.screening.steady, sun.screening.steady)
    angle = angle_test(m, field.sample, sun.sample, counts, isolated != before, steady)
    return _AttitudeFree(wild, modulus, angle, isolated == 0)


def _verdicts(sensors: Mapping[str, _Sensor], settled: ca.SX, sure: ca.SX) -> tuple[dict[str, ca.SX], ca.SX, ca.SX]:
    """Whose fault a disagreement is. Returns which sensors to blame, if the filter is surprised, and if it is lost."""
    fine = {name: sensor for name, sensor in sensors.items() if name != "antenna"}
    carried = 1 - sensors["gyro"].failed if "gyro" in sensors else ca.SX(0)
    blamed, surprised, lost = {}, either(*(sensor.gap.creeping for sensor in fine.values())), ca.SX(0)
    for name, sensor in sensors.items():
        others = [other for other in fine.values() if other is not sensor]
        alone = both(*(other.gap.lead < CONFIRM / 2 for other in others))
        # Without a gyro, the filter may have strayed while this vector was away.
        founded = either(1 - sensor.returning, carried * sure)
        if name == "antenna":
            founded = sure * either(*(1 - fine[other].returning for other in ("field", "sun") if other in fine))
        lasting = both(sensor.gap.outlier, sensor.gap.lead >= CONFIRM)
        blamed[name] = both(lasting, settled, alone, founded, either(1 - sensor.gap.growing, name == "antenna"))
        unexplained = both(lasting, sensor.offered, 1 - blamed[name])
        surprised = either(surprised, unexplained)
        lost = either(lost, both(unexplained, name != "gyro", 1 - settled * founded))
    return blamed, surprised, lost


def _bias_strayed(m: Model, ports: Ports, estimate: Estimate) -> ca.SX:
    """1 if the gyro's bias is surely beyond what its data sheet allows by now."""
    assert ports.gyro
    allowed = ports.prior.bias_sigma**2 + ports.motion.bias_walk**2 * m.time + ports.gyro.variance
    doubt = ca.sum1(ca.diag(estimate.covariance)[MOTION_SIZE:][BIAS])
    distance = ca.norm_2(estimate.gyro_bias_sensor[BIAS] - ports.prior.gyro_bias_sensor)
    return distance > _BIAS_LIMIT * ca.sqrt(allowed) + _CERTAINTY * ca.sqrt(doubt)


def _isolation(
    m: Model, sensors: Mapping[str, _Sensor], blamed: Mapping[str, ca.SX], free: _AttitudeFree
) -> dict[str, ca.SX]:
    """Which sensors are isolated from now on. One that was only mute need not agree with the filter to return."""
    wait = m.parameter("recovery_time", 30, unit="s", doc="How long an isolated sensor must pass its tests", minimum=0)
    failed = {}
    for name, sensor in sensors.items():
        screening, innovation = sensor.screening, sensor.innovation
        mute = confirmed(m, f"{name}_mute", "Lead of the missing and frozen samples", screening.mute, screening.fresh)
        only_mute = memory(m, f"{name}_only_mute", "1 if it was isolated for those alone")
        m.update(only_mute, ca.if_else(sensor.failed, only_mute, mute))

        partner = sensors.get({"field": "sun", "sun": "field"}.get(name, ""))
        witnessed = both(1 - partner.failed, 1 - partner.returning) if partner else ca.SX(0)
        close = ca.sumsqr(innovation.residual) < GATE * screening.variance
        agrees = either(only_mute, close, witnessed * (innovation.normalised < GATE))
        consistent = both(witnessed * free.angle < 0.7, either(name != "field", free.modulus < 0.7))
        sound = both(agrees, consistent)
        broken = either(1 - sensor.failed, screening.mute, screening.fresh * (1 - sound), sensor.absent_for > 0)
        passing = _time_since(m, f"{name}_broken_at", "When the sensor last missed a test for its return", broken)
        back = both(screening.fresh, 1 - broken, passing >= wait * (_ANTENNA_PATIENCE if name == "antenna" else 1))
        failed[name] = ca.if_else(sensor.failed, 1 - back, either(mute, blamed[name]))
        m.update(sensor.failed, failed[name])
    return failed


def _time_since(m: Model, name: str, doc: str, happens: ca.SX) -> ca.SX:
    return m.time - running(m, name, doc, lambda time: ca.if_else(happens, m.time, time))


def _doubting(estimate: Estimate, sensors: Mapping[str, _Sensor], switch: ca.SX) -> Estimate:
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


def _judge_channels(m: Model, estimate: Estimate, last: ca.SX, quiet: ca.SX) -> None:
    losses = estimate.gyro_bias_sensor[LOSSES]
    margin = _CERTAINTY * ca.sqrt(ca.diag(estimate.covariance)[MOTION_SIZE:][LOSSES])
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
