"""How the twin judges its sensors: which to isolate, which to take back, and when the filter is at fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..core.declaration import Model, equations_of
from ..core.frames import mounting_matrix
from ..core.rotations import rotate_back
from . import twin_filter
from .estimator_ports import Ports
from .fdir_tests import (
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
from .mekf import FilterState, GyroSample, Innovation, VectorSample, correct_with_vector
from .twin_filter import BIAS, MOTION_SIZE

SURE_SIGMA = math.radians(2)  # of an attitude by which sensors and channels may be judged
SETTLING = 20  # s after an upset, in which no sensor is blamed for disagreeing with the filter
_STEADY_SAMPLES = 30  # that share a sensor's steady error
_ANTENNA_MARGIN = 4  # on its normalised innovation, since its error is far from Gaussian
_ANTENNA_PATIENCE = 10  # times `recovery_time`, since so coarse a vector often agrees by chance
_VIEW_MARGIN = math.radians(15)  # by which the Sun must be inside the field of view before it is missed
_BIAS_LIMIT, CERTAINTY = 5, 4  # deviations of the data sheet, and of the estimate


@dataclass(frozen=True)
class Monitor:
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
class AttitudeFree:
    """The tests that need no attitude. Each mean is a share of its threshold."""

    wild: ca.SX  # this sample of the field has the wrong length
    modulus: ca.SX
    angle: ca.SX
    pair: ca.SX  # neither the magnetometer nor the Sun sensor is isolated

    def blames(self, name: str) -> ca.SX:
        """A wrong angle is the magnetometer's fault if the length is suspect too, and else the Sun sensor's."""
        apart, suspect = both(self.pair, self.angle > 1), self.modulus > 0.5
        return {"field": either(self.modulus > 1, apart * suspect), "sun": apart * (1 - suspect)}.get(name, ca.SX(0))


def attitude_spread(estimate: FilterState) -> ca.SX:
    """The deviation of the attitude's whole error."""
    return ca.sqrt(ca.trace(estimate.covariance[:3, :3]))


def corrected(
    estimate: FilterState, sample: VectorSample | GyroSample, switch: ca.SX | float
) -> tuple[FilterState, Innovation]:
    if isinstance(sample, GyroSample):
        return twin_filter.correct_with_gyro(estimate, sample, switch)
    return correct_with_vector(estimate, sample, switch)


def watched_sensors(m: Model, ports: Ports, estimate: FilterState, sure: ca.SX, reset: ca.SX) -> dict[str, Monitor]:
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
        _, innovation = corrected(estimate, sample, 0)
        if name == "antenna":
            needed = either(failed.get("field", 1), failed.get("sun", 1), 1 - sure)
            innovation = replace(innovation, normalised=innovation.normalised / _ANTENNA_MARGIN)
        judged = both(sample.valid, 1 - failed[name], screening.known)
        gap = disagreement(m, name, innovation, judged, screening.steady, reset)
        agreed = memory(m, f"{name}_agreed_at", "When a sample last agreed with the filter")
        m.update(agreed, ca.if_else(judged - gap.outlier, m.time, agreed))
        period = ca.fmax(_declared(m, f"{name}_period"), m.step)
        returning = either(agreed == 0, m.time - agreed > SETTLING + 2 * CONFIRM * period)
        absent_for = _time_since(m, f"{name}_fresh_at", "When the last fresh sample came", sample.valid) - period
        offered = both(sample.valid, 1 - failed[name], needed)
        sensors[name] = Monitor(sample, screening, failed[name], offered, innovation, gap, returning, absent_for)
    return sensors


def attitude_free_tests(m: Model, sensors: Mapping[str, Monitor], settled: ca.SX, upset: ca.SX) -> AttitudeFree:
    field, sun, none = sensors.get("field"), sensors.get("sun"), ca.SX(0)
    if not field or not isinstance(field.sample, VectorSample):
        return AttitudeFree(none, none, none, none)
    wild, modulus = modulus_test(m, field.sample, field.screening)
    if not sun or not isinstance(sun.sample, VectorSample):
        return AttitudeFree(wild, modulus, none, none)
    isolated = field.failed + 2 * sun.failed
    before = memory(m, "isolated_vectors", "Which of the two were isolated a step earlier")
    m.update(before, isolated)
    # A settled filter tells which of the two has jumped, and the angle cannot.
    jumped = settled * either(field.gap.outlier, sun.gap.outlier)
    counts = both(1 - jumped, 1 - wild, field.screening.known, sun.screening.known)
    steady = ca.fmax(field.screening.steady, sun.screening.steady)
    angle = angle_test(m, field.sample, sun.sample, counts, isolated != before, steady)
    return AttitudeFree(wild, modulus, angle, isolated == 0)


def verdicts(sensors: Mapping[str, Monitor], settled: ca.SX, sure: ca.SX) -> tuple[dict[str, ca.SX], ca.SX, ca.SX]:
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


def bias_strayed(m: Model, ports: Ports, estimate: FilterState) -> ca.SX:
    """1 if the gyro's bias is surely beyond what its data sheet allows by now."""
    assert ports.gyro
    allowed = ports.prior.bias_sigma**2 + ports.motion.bias_walk**2 * m.time + ports.gyro.variance
    doubt = ca.sum1(ca.diag(estimate.covariance)[MOTION_SIZE:][BIAS])
    distance = ca.norm_2(estimate.gyro_bias_sensor[BIAS] - ports.prior.gyro_bias_sensor)
    return distance > _BIAS_LIMIT * ca.sqrt(allowed) + CERTAINTY * ca.sqrt(doubt)


def isolation(
    m: Model, sensors: Mapping[str, Monitor], blamed: Mapping[str, ca.SX], free: AttitudeFree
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


def _screening(
    m: Model, name: str, sample: VectorSample | GyroSample, ports: Ports, estimate: FilterState, learns: ca.SX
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
        certain = attitude_spread(estimate) < SURE_SIGMA
        due = both(due, ports.sunlit > 0.99, either(view >= np.pi, both(inside, certain, view > _VIEW_MARGIN)))
    return screened(m, name, sample.body, sample.valid, due, sample.variance, sample.freedom, learns)


def _declared(m: Model, name: str) -> ca.SX:
    return equations_of(m).variables[name].value


def _time_since(m: Model, name: str, doc: str, happens: ca.SX) -> ca.SX:
    return m.time - running(m, name, doc, lambda time: ca.if_else(happens, m.time, time))
