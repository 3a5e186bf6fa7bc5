"""Fault detection, isolation and recovery (FDIR) of sensors, and telling when the filter itself is at fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..core.declaration import Model
from ..core.rotations import rotate_back
from ..sensors.measurement import Sample, Surroundings
from .estimator_ports import Inlet, Ports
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
    magnitude_test,
    memory,
    running,
    screened,
)
from .mekf import FilterState, Innovation, correct

SURE_SIGMA = math.radians(2)  # of an attitude by which sensors and channels may be judged
SETTLING = 20  # s after a reset, in which no sensor is blamed for disagreeing with the filter
_STEADY_SAMPLES = 30  # that share a sensor's steady error
_COARSE_MARGIN = 4  # on its normalised innovation, since its error is far from Gaussian
_COARSE_PATIENCE = 10  # times `recovery_time`, since so coarse a vector often agrees by chance
_VIEW_MARGIN = math.radians(15)  # by which a vector must be inside the field of view before it is missed
_BIAS_LIMIT, CERTAINTY = 5, 4  # sigmas of the data sheet, and of the estimate


@dataclass(frozen=True)
class Monitor:
    """One sensor in this step, before any is judged."""

    sample: Sample  # valid if it is fresh
    coarse: bool
    screening: Screening
    failed: ca.SX  # the state, as of the last step
    offered: ca.SX  # the sample is one for the filter
    innovation: Innovation
    misfit: Disagreement
    returning: ca.SX  # no sample has agreed with the filter of late
    absent_for: ca.SX  # s since a fresh sample was due


@dataclass(frozen=True)
class AttitudeFree:
    """The tests that need no attitude. Each mean is a share of its threshold."""

    outlier: ca.SX  # this sample of the field has the wrong magnitude
    magnitude: ca.SX
    angle: ca.SX
    pair: ca.SX  # neither the magnetometer nor the Sun sensor is isolated

    def blames(self, name: str) -> ca.SX:
        """A wrong angle is the magnetometer's fault if the magnitude is suspect too, and else the Sun sensor's."""
        apart, suspect = both(self.pair, self.angle > 1), self.magnitude > 0.5
        return {"field": either(self.magnitude > 1, apart * suspect), "sun": apart * (1 - suspect)}.get(name, ca.SX(0))


def monitors_of(m: Model, ports: Ports, estimate: FilterState, sure: ca.SX, reset: ca.SX) -> dict[str, Monitor]:
    """Each sensor's sample, screened and held against the prediction. A coarse vector stands in for a missing one."""
    learns = m.parameter("learns_noise", 0, doc="1 takes the thresholds from the noise seen on board, 0 not")
    failed = {name: memory(m, f"{name}_isolated", "1 while the sensor is isolated") for name in ports.inlets}
    monitors = {}
    for name, inlet in ports.inlets.items():
        raw, coarse = inlet.sample, inlet.measurement.coarse
        if coarse:  # it may be switched off, and repeats itself by nature
            screening = Screening(raw.valid, ca.SX(0), raw.variance, ca.SX(1), ca.SX(1))
        else:
            screening = screened(m, inlet.measurement, raw, _is_expected(m, inlet, ports.around, estimate), learns)
        sample, needed = replace(raw, valid=screening.fresh, variance=screening.variance), ca.SX(1)
        if sample.vectors and not coarse:
            sample = replace(sample, repeats=1 + _STEADY_SAMPLES * screening.steady)
        _, innovation = correct(estimate, sample, 0)
        if coarse:
            needed = either(failed.get("field", 1), failed.get("sun", 1), 1 - sure)
            innovation = replace(innovation, normalised=innovation.normalised / _COARSE_MARGIN)
        judged = both(sample.valid, 1 - failed[name], screening.known)
        misfit = disagreement(m, name, innovation, judged, screening.steady, reset)
        agreed = memory(m, f"{name}_agreed_at", "When a sample last agreed with the filter")
        m.update(agreed, ca.if_else(judged - misfit.outlier, m.time, agreed))
        period = ca.fmax(inlet.period, m.step)
        returning = either(agreed == 0, m.time - agreed > SETTLING + 2 * CONFIRM * period)
        absent = _time_since(m, f"{name}_fresh_at", "When the last fresh sample came", sample.valid) - period
        offered = both(sample.valid, 1 - failed[name], needed)
        monitors[name] = Monitor(
            sample, coarse, screening, failed[name], offered, innovation, misfit, returning, absent
        )
    return monitors


def attitude_free_tests(m: Model, sensors: Mapping[str, Monitor], settled: ca.SX) -> AttitudeFree:
    field, sun, none = sensors.get("field"), sensors.get("sun"), ca.SX(0)
    if not field:
        return AttitudeFree(none, none, none, none)
    outlier, magnitude = magnitude_test(m, field.sample.vectors[0], field.screening)
    if not sun:
        return AttitudeFree(outlier, magnitude, none, none)
    isolated = field.failed + 2 * sun.failed
    before = memory(m, "isolated_vectors", "Which of the two were isolated a step earlier")
    m.update(before, isolated)
    # A settled filter tells which of the two has jumped, and the angle cannot.
    jumped = settled * either(field.misfit.outlier, sun.misfit.outlier)
    counts = both(1 - jumped, 1 - outlier, field.screening.known, sun.screening.known)
    steady = ca.fmax(field.screening.steady, sun.screening.steady)
    angle = angle_test(m, field.sample.vectors[0], sun.sample.vectors[0], counts, isolated != before, steady)
    return AttitudeFree(outlier, magnitude, angle, isolated == 0)


def verdicts(sensors: Mapping[str, Monitor], settled: ca.SX, sure: ca.SX) -> tuple[dict[str, ca.SX], ca.SX, ca.SX]:
    """Whose fault a disagreement is. Returns which sensors to blame, if the filter is surprised, and if it is lost."""
    fine = {name: sensor for name, sensor in sensors.items() if not sensor.coarse}
    carried = 1 - sensors["gyro"].failed if "gyro" in sensors else ca.SX(0)
    blamed, surprised, lost = {}, either(*(sensor.misfit.drifting for sensor in fine.values())), ca.SX(0)
    for name, sensor in sensors.items():
        others = [other for other in fine.values() if other is not sensor]
        alone = both(*(other.misfit.lead < CONFIRM / 2 for other in others))
        # Without a gyro, the filter may have strayed while this vector was away.
        founded = either(1 - sensor.returning, carried * sure)
        if sensor.coarse:
            founded = sure * either(*(1 - other.returning for other in others if other.sample.vectors))
        lasting = both(sensor.misfit.outlier, sensor.misfit.lead >= CONFIRM)
        blamed[name] = both(lasting, settled, alone, founded, either(1 - sensor.misfit.growing, sensor.coarse))
        unexplained = both(lasting, sensor.offered, 1 - blamed[name])
        surprised = either(surprised, unexplained)
        lost = either(lost, both(unexplained, name != "gyro", 1 - settled * founded))
    return blamed, surprised, lost


def bias_strayed(m: Model, ports: Ports, estimate: FilterState) -> ca.SX:
    """1 if the gyro's bias is surely beyond what its data sheet allows by now."""
    prior, noise = ports.prior, ports.inlets["gyro"].sample.variance
    allowed = prior.variances(prior.bias_rows)[0] + ports.forcing.bias_walk**2 * m.time + noise
    distance = ca.norm_2(estimate.gyro_bias_sensor - prior.gyro_bias_sensor)
    return distance > _BIAS_LIMIT * ca.sqrt(allowed) + CERTAINTY * estimate.sigma(estimate.bias_rows)


def isolation(
    m: Model, sensors: Mapping[str, Monitor], blamed: Mapping[str, ca.SX], free: AttitudeFree
) -> dict[str, ca.SX]:
    """Which sensors are isolated from now on. One that was only invalid need not agree with the filter to return."""
    wait = m.parameter("recovery_time", 30, unit="s", doc="How long an isolated sensor must pass its tests", minimum=0)
    failed = {}
    for name, sensor in sensors.items():
        screening, innovation = sensor.screening, sensor.innovation
        invalid = confirmed(
            m, f"{name}_invalid", "Lead of the missing and frozen samples", screening.invalid, screening.fresh
        )
        only_invalid = memory(m, f"{name}_only_invalid", "1 if it was isolated for those alone")
        m.update(only_invalid, ca.if_else(sensor.failed, only_invalid, invalid))

        partner = sensors.get({"field": "sun", "sun": "field"}.get(name, ""))
        witnessed = both(1 - partner.failed, 1 - partner.returning) if partner else ca.SX(0)
        close = ca.sumsqr(innovation.residual) < GATE * screening.variance
        agrees = either(only_invalid, close, witnessed * (innovation.normalised < GATE))
        consistent = both(witnessed * free.angle < 0.7, either(name != "field", free.magnitude < 0.7))
        sound = both(agrees, consistent)
        broken = either(1 - sensor.failed, screening.invalid, screening.fresh * (1 - sound), sensor.absent_for > 0)
        passing = _time_since(m, f"{name}_broken_at", "When the sensor last missed a test for its return", broken)
        back = both(screening.fresh, 1 - broken, passing >= wait * (_COARSE_PATIENCE if sensor.coarse else 1))
        failed[name] = ca.if_else(sensor.failed, 1 - back, either(invalid, blamed[name]))
        m.update(sensor.failed, failed[name])
    return failed


def _is_expected(m: Model, inlet: Inlet, around: Surroundings, estimate: FilterState) -> ca.SX:
    """1 if a sound sensor would surely give a valid sample now."""
    measurement = inlet.measurement
    conditions = [inlet.due, *([around.sunlit > 0.99] if measurement.needs_sunlight else [])]
    for vector in inlet.sample.vectors if measurement.conical else ():
        view = m.parameter(f"{measurement.name}_half_angle", np.pi, unit="rad", doc="Of its field of view", minimum=0)
        along = ca.dot(inlet.body_from_sensor[:, 2], rotate_back(estimate.q_inertial_from_body, vector.inertial))
        inside = both(along > ca.cos(view - _VIEW_MARGIN), estimate.sigma() < SURE_SIGMA, view > _VIEW_MARGIN)
        conditions.append(either(view >= np.pi, inside))
    return both(*conditions)


def _time_since(m: Model, name: str, doc: str, happens: ca.SX) -> ca.SX:
    return m.time - running(m, name, doc, lambda time: ca.if_else(happens, m.time, time))
