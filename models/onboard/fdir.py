"""Fault detection, isolation and recovery (FDIR) of sensors, and telling when the filter itself is at fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

import casadi as ca
import numpy as np

from ..core.declaration import Model
from ..core.rotations import rotate_back
from ..sensors.gyro import BODY_RATE
from ..sensors.measurement import Measurement, Sample, Surroundings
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

    measurement: Measurement
    sample: Sample  # valid if it is fresh
    screening: Screening
    used: ca.SX  # it may correct the filter, and else only start it
    failed: ca.SX  # the state, as of the last step
    offered: ca.SX  # the sample is one for the filter
    innovation: Innovation
    misfit: Disagreement
    returning: ca.SX  # no sample has agreed with the filter of late
    absent_for: ca.SX  # s since a fresh sample was due
    wrong_magnitude: ca.SX  # of this sample
    magnitude: ca.SX  # the running mean of that test, as a share of its threshold

    @property
    def witnesses(self) -> ca.SX:
        return both(1 - self.failed, 1 - self.returning)


Monitors = Mapping[str, Monitor]
Angles = Mapping[tuple[str, str], ca.SX]  # the test of the angle between a field and a Sun, as a share of its threshold


def of_quantity(sensors: Monitors, quantity: str) -> dict[str, Monitor]:
    return {name: sensor for name, sensor in sensors.items() if sensor.measurement.quantity == quantity}


def has_gyro(sensors: Monitors) -> ca.SX:
    """1 while a gyro carries the attitude."""
    gyros = of_quantity(sensors, BODY_RATE.name).values()
    return either(*(both(gyro.used, 1 - gyro.failed, gyro.absent_for < SETTLING) for gyro in gyros))


def monitors_of(m: Model, ports: Ports, estimate: FilterState, sure: ca.SX, reset: ca.SX, white: float) -> Monitors:
    """Each sensor's sample, screened and held against the prediction. A coarse vector stands in for a missing one."""
    learns = m.parameter("learns_noise", 0, doc="1 takes the thresholds from the noise seen on board, 0 not")
    failed = {name: memory(m, f"{name}_isolated", "1 while the sensor is isolated") for name in ports.inlets}
    used = {name: m.parameter(f"use_{name}", 1, doc="1 corrects the filter with this sensor, 0 not") for name in failed}
    monitors = {}
    for name, inlet in ports.inlets.items():
        raw, kind = inlet.sample, inlet.measurement
        if kind.coarse:  # it may be switched off, and repeats itself by nature
            screening = Screening(raw.valid, ca.SX(0), raw.variance, ca.SX(1), ca.SX(1))
        else:
            screening = screened(m, kind, raw, _is_expected(m, inlet, ports.around, estimate), learns, white)
        sample, needed = replace(raw, valid=screening.fresh, variance=screening.variance), ca.SX(1)
        if sample.vectors and not kind.coarse:
            sample = replace(sample, repeats=1 + _STEADY_SAMPLES * screening.steady)
        _, innovation = correct(estimate, sample, 0)
        if kind.coarse:
            fine = {
                other: each.measurement.quantity
                for other, each in ports.inlets.items()
                if each.sample.vectors and not each.measurement.coarse
            }
            sound = [
                either(*(used[other] * (1 - failed[other]) for other in fine if fine[other] == quantity))
                for quantity in dict.fromkeys(fine.values())
            ]
            needed = either(sum(sound) < 2, 1 - sure)
            innovation = replace(innovation, normalised=innovation.normalised / _COARSE_MARGIN)
        judged = both(sample.valid, 1 - failed[name], screening.known)
        misfit = disagreement(m, name, sample, innovation, judged, screening.steady, reset)
        agreed = memory(m, f"{name}_agreed_at", "When a sample last agreed with the filter")
        m.update(agreed, ca.if_else(judged - misfit.outlier, m.time, agreed))
        period = ca.fmax(inlet.period, ports.forcing.duration)
        returning = either(agreed == 0, m.time - agreed > SETTLING + 2 * CONFIRM * period)
        absent = time_since(m, f"{name}_fresh_at", "When the last fresh sample came", sample.valid) - period
        whole = [vector for vector in sample.vectors if vector.degrees_of_freedom == 3]
        wrong, magnitude = magnitude_test(m, name, whole[0], screening) if whole else (ca.SX(0), ca.SX(0))
        offered = both(sample.valid, 1 - failed[name], needed)
        monitors[name] = Monitor(
            kind,
            sample,
            screening,
            used[name],
            failed[name],
            offered,
            innovation,
            misfit,
            returning,
            absent,
            wrong,
            magnitude,
        )
    return monitors


def angle_tests(m: Model, sensors: Monitors, settled: ca.SX) -> Angles:
    """Of each magnetometer against each Sun sensor. They need no attitude."""
    angles = {}
    for (one, field), (other, sun) in product(*(of_quantity(sensors, name).items() for name in ("field", "sun"))):
        isolated = field.failed + 2 * sun.failed
        before = memory(m, f"{one}_{other}_isolated", "Which of the two were isolated a step earlier")
        m.update(before, isolated)
        # A settled filter tells which of the two has jumped, and the angle cannot.
        jumped = settled * either(field.misfit.outlier, sun.misfit.outlier)
        counts = both(1 - jumped, 1 - field.wrong_magnitude, field.screening.known, sun.screening.known)
        steady, vectors = (
            ca.fmax(field.screening.steady, sun.screening.steady),
            (*field.sample.vectors, *sun.sample.vectors),
        )
        angles[one, other] = angle_test(m, f"{one}_{other}", vectors[0], vectors[1], counts, isolated != before, steady)
    return angles


def disputed(m: Model, sensors: Monitors) -> ca.SX:
    """1 while two sound sensors of one vector have never agreed. The filter cannot know which of them it follows."""
    found = []
    for (one, first), (other, second) in combinations(sensors.items(), 2):
        if first.measurement.quantity != second.measurement.quantity or first.measurement.coarse:
            continue
        for ours, theirs in zip(first.sample.vectors, second.sample.vectors, strict=True):
            compared = both(ours.valid, theirs.valid)
            close = ca.sumsqr(ours.measured - theirs.measured) < GATE * (ours.variance + theirs.variance)
            doc = "1 once the two have agreed, -1 if they have only disagreed"
            last = memory(m, f"{one}_{other}_agreed", doc)
            m.update(last, now := ca.if_else(both(compared, last < 1), 2 * close - 1, last))
            found.append(both(now < 0, *(each.used * (1 - each.failed) for each in (first, second))))
    return either(*found)


def attitude_free_blame(sensors: Monitors, angles: Angles) -> dict[str, ca.SX]:
    """A wrong angle is the magnetometer's fault if its magnitude is suspect or a spare is right, and else the Sun's."""
    blamed = {name: sensor.magnitude > 1 for name, sensor in sensors.items()}
    for (field, sun), angle in angles.items():
        apart = both(1 - sensors[field].failed, 1 - sensors[sun].failed, angle > 1)
        spares = [
            both(1 - sensors[one].failed, sensors[one].absent_for < SETTLING, each < 0.5)
            for (one, other), each in angles.items()
            if one != field and other == sun
        ]
        suspect = either(sensors[field].magnitude > 0.5, *spares)
        blamed[field], blamed[sun] = either(blamed[field], apart * suspect), either(blamed[sun], apart * (1 - suspect))
    return blamed


def verdicts(
    sensors: Monitors, settled: ca.SX, sure: ca.SX, allowed: Mapping[str, ca.SX]
) -> tuple[dict[str, ca.SX], ca.SX, ca.SX]:
    """Whose fault a disagreement is. Returns which sensors to blame, if the filter is surprised, and if it is lost."""
    fine = [sensor for sensor in sensors.values() if not sensor.measurement.coarse]
    blamed, surprised, lost = {}, either(*(sensor.misfit.drifting * sensor.used for sensor in fine)), ca.SX(0)
    for name, sensor in sensors.items():
        others, coarse = [other for other in fine if other is not sensor], sensor.measurement.coarse
        alone = both(*(other.misfit.lead < CONFIRM / 2 for other in others))
        # Without a gyro, the filter may have strayed while this vector was away.
        founded = either(1 - sensor.returning, has_gyro(sensors) * sure)
        if coarse:
            founded = sure * either(*(1 - other.returning for other in others if other.sample.vectors))
        lasting = both(sensor.misfit.outlier, sensor.misfit.lead >= CONFIRM)
        blamed[name] = both(allowed[name], lasting, settled, alone, founded, either(1 - sensor.misfit.growing, coarse))
        unexplained = both(lasting, sensor.offered, 1 - blamed[name])
        surprised = either(surprised, unexplained)
        lost = either(lost, both(unexplained, bool(sensor.sample.vectors), 1 - settled * founded))
    return blamed, surprised, lost


def biases_strayed(m: Model, ports: Ports, estimate: FilterState) -> dict[str, ca.SX]:
    """For each gyro, 1 if its bias is surely beyond what its data sheet allows by now."""
    prior, strayed = ports.prior, {}
    rows, change = prior.rows("gyro_bias_sensor"), estimate.gyro_bias_sensor - prior.gyro_bias_sensor
    for first, (name, inlet) in zip(range(0, change.numel(), 3), ports.inlets.items(), strict=False):
        allowed = prior.variances(rows)[first] + ports.forcing.bias_walk[first] ** 2 * m.time + inlet.sample.variance
        sigma = estimate.sigma(slice(rows.start + first, rows.start + first + 3))
        strayed[name] = ca.norm_2(change[first : first + 3]) > _BIAS_LIMIT * ca.sqrt(allowed) + CERTAINTY * sigma
    return strayed


def isolation(
    m: Model, sensors: Monitors, blamed: Mapping[str, ca.SX], angles: Angles, allowed: Mapping[str, ca.SX]
) -> dict[str, ca.SX]:
    """Which sensors are isolated from now on. One that was only invalid need not agree with the filter to return."""
    wait = m.parameter("recovery_time", 30, unit="s", doc="How long an isolated sensor must pass its tests", minimum=0)
    failed = {}
    for name, sensor in sensors.items():
        screening, innovation = sensor.screening, sensor.innovation
        doc = "Lead of the missing and frozen samples"
        invalid = confirmed(m, f"{name}_invalid", doc, screening.invalid, screening.fresh)
        only_invalid = memory(m, f"{name}_only_invalid", "1 if it was isolated for those alone")
        m.update(only_invalid, ca.if_else(sensor.failed, only_invalid, invalid))

        partners = [(sensors[pair[pair[0] == name]], angle) for pair, angle in angles.items() if name in pair]
        witnessed = either(*(partner.witnesses for partner, _ in partners))
        close = ca.sumsqr(innovation.residual) < GATE * screening.variance
        agrees = either(only_invalid, close, witnessed * (innovation.normalised < GATE))
        sound = both(agrees, sensor.magnitude < 0.7, *(partner.witnesses * angle < 0.7 for partner, angle in partners))
        broken = either(1 - sensor.failed, screening.invalid, screening.fresh * (1 - sound), sensor.absent_for > 0)
        passing = time_since(m, f"{name}_broken_at", "When the sensor last failed a test for its return", broken)
        patience = _COARSE_PATIENCE if sensor.measurement.coarse else 1
        back = both(screening.fresh, 1 - broken, passing >= wait * patience)
        failed[name] = allowed[name] * ca.if_else(sensor.failed, 1 - back, either(invalid, blamed[name]))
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


def time_since(m: Model, name: str, doc: str, happens: ca.SX) -> ca.SX:
    return m.time - running(m, name, doc, lambda time: ca.if_else(happens, m.time, time))
