"""The FDIR tests of each sensor. A flag is 0 or 1 at run time, and thresholds are in standard deviations."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca

from ..core.declaration import Model
from ..sensors.measurement import Measurement, Sample, VectorSample
from .mekf import LEAST_SEPARATION, Innovation

GATE = 30  # of a normalised innovation. A sound sample passes it about once in a million
CONFIRM = 8  # samples by which a symptom must outnumber its absence
_GROWTH = 1.6  # of a residual over those samples, beyond which it is no step
_IMPROBABLE = 1e-6  # that a sound sensor repeats itself so often
_SHORT, _LONG = 10, 20  # samples in the running means of innovations, and of the tests that need no attitude
_MEAN_LIMIT = 6  # sigmas of a running mean
_LEAST_STEADY = 0.02  # share of a variance that is taken never to average out
_LEARNING, _NOISE_MEMORY = 20, 200  # samples before the noise seen counts, and over which it is averaged
_MOST_PER_SAMPLE = 9  # times the variance seen, so that a jump is not learnt as noise


def both(*flags: ca.SX | float) -> ca.SX:
    """1 if all flags are."""
    return ca.logic_all(ca.vertcat(ca.SX(1), *flags))


def either(*flags: ca.SX | float) -> ca.SX:
    """1 if any flag is."""
    return ca.logic_any(ca.vertcat(ca.SX(0), *flags))


def memory(m: Model, name: str, doc: str, size: int = 1) -> ca.SX:
    """A hidden state that starts at zero."""
    return m.state(name, ca.SX.zeros(size), doc=doc, output=False)


def running(m: Model, name: str, doc: str, following: Callable[[ca.SX], ca.SX], size: int = 1) -> ca.SX:
    """The present value of a hidden state, which is `following` of its last."""
    last = memory(m, name, doc, size)
    m.update(last, value := following(last))
    return value


@dataclass(frozen=True)
class Screening:
    """What a sensor's readings show by themselves."""

    fresh: ca.SX  # a new sample that is no repeat
    invalid: ca.SX  # this sample is missing, zero or frozen
    variance: ca.SX  # of each component
    steady: ca.SX  # the share of that variance that does not average out
    known: ca.SX  # 0 while the noise is still being learnt


def screened(
    m: Model, measurement: Measurement, sample: Sample, expected: ca.SX, learns: ca.SX, white_start: float
) -> Screening:
    """Test for missing and frozen samples, and find the noise in the second differences of the readings."""
    name, unit = measurement.name, measurement.noise_unit
    reading, valid, variance = sample.measured, sample.valid, sample.variance
    white = m.parameter(
        f"{name}_white_noise", white_start, unit=unit, doc="The part of the noise that averages out", minimum=0
    )
    chance = m.parameter(f"{name}_repeat_chance", 1, doc="That a sound sample equals the last", minimum=0, maximum=1)
    past = memory(m, f"{name}_readings", "The last two readings", 6)
    last, before = past[:3], past[3:]
    m.update(past, ca.if_else(valid, ca.vertcat(reading, last), past))

    same = ca.sumsqr(reading - last) == 0
    repeats = running(m, f"{name}_repeats", "Equal samples in a row", lambda n: ca.if_else(valid, same * (n + 1), n))
    frozen = both(valid, repeats > 0, chance**repeats < _IMPROBABLE)
    fresh = valid * (1 - frozen)

    def counted(count: ca.SX) -> ca.SX:
        return ca.if_else(expected * (1 - valid), ca.if_else(count < _LEARNING, 0, count), count + fresh)

    count = running(m, f"{name}_count", "Samples from which the noise was learnt", counted)
    scatter = ca.sumsqr(reading - 2 * last + before) / (6 * sample.degrees_of_freedom)

    def learnt(seen: ca.SX) -> ca.SX:
        bounded = ca.if_else(count > _LEARNING, ca.fmin(scatter, _MOST_PER_SAMPLE * ca.fmax(seen, variance)), scatter)
        return seen + ca.if_else(fresh * (count > 2), (bounded - seen) / ca.fmin(count - 2, _NOISE_MEMORY), 0)

    seen = running(m, f"{name}_variance", "The noise's variance as seen on board", learnt)
    lasting = ca.fmax(variance - white**2, 0)
    variance = ca.if_else(learns * (count > CONFIRM), lasting + ca.fmax(seen, variance / 100), variance)
    known = either(1 - learns, count > _LEARNING)
    return Screening(fresh, either(frozen, expected * (1 - valid)), variance, lasting / variance, known)


def confirmed(m: Model, name: str, doc: str, symptom: ca.SX, sampled: ca.SX) -> ca.SX:
    """1 while the samples with a symptom lead those without it by `CONFIRM`."""
    return running(m, name, doc, lambda lead: _tallied(lead, symptom, sampled)) >= CONFIRM


def _tallied(lead: ca.SX, symptom: ca.SX, sampled: ca.SX) -> ca.SX:
    return ca.fmin(ca.fmax(lead + ca.if_else(symptom, 1, -sampled), 0), CONFIRM)


def _mean_excess(m: Model, name: str, value: ca.SX, counts: ca.SX, reset: ca.SX, steady: ca.SX, samples: int) -> ca.SX:
    """The running mean of a value with a sigma of one, as a share of its threshold."""

    def following(mean: ca.SX) -> ca.SX:
        bounded = value * ca.fmin(1, ca.sqrt(GATE / ca.sumsqr(value)))
        return ca.if_else(reset, 0, mean + ca.if_else(counts, (bounded - mean) / samples, 0))

    mean = running(m, name, "Running mean, in sigmas", following, value.numel())
    return ca.norm_2(mean) / (_MEAN_LIMIT * ca.sqrt(1 / (2 * samples - 1) + _LEAST_STEADY + steady))


def magnitude_test(m: Model, name: str, field: VectorSample, screening: Screening) -> tuple[ca.SX, ca.SX]:
    """The field's magnitude against the model's: 1 for an outlier, and the running mean as a share of its threshold."""
    error = (ca.norm_2(field.measured) - ca.norm_2(field.inertial)) / ca.sqrt(field.variance)
    counts = field.valid * screening.known
    return both(counts, error**2 > GATE), _mean_excess(
        m, f"{name}_magnitude", error, counts, ca.SX(0), screening.steady, _LONG
    )


def angle_test(
    m: Model, name: str, field: VectorSample, sun: VectorSample, counts: ca.SX, reset: ca.SX, steady: ca.SX
) -> ca.SX:
    """The angle between field and Sun against the models': the running mean as a share of its threshold."""

    def angle(one: ca.SX, other: ca.SX) -> ca.SX:
        return ca.atan2(ca.norm_2(ca.cross(one, other)), ca.dot(one, other))

    wanted = angle(field.inertial, sun.inertial)
    error = (angle(field.measured, sun.measured) - wanted) / ca.sqrt(1 / field.weight + 1 / sun.weight)
    counts = both(counts, field.valid, sun.valid, ca.sin(wanted) > math.sin(LEAST_SEPARATION))
    return _mean_excess(m, f"{name}_angle", error, counts, reset, steady, _LONG)


@dataclass(frozen=True)
class Disagreement:
    """How a sensor's samples stand against the filter's prediction."""

    outlier: ca.SX  # this sample is beyond the gate
    lead: ca.SX  # of outliers over other samples, up to CONFIRM
    growing: ca.SX  # the outliers have grown since the first, as when the filter drifts off. A sensor's jump does not
    drifting: ca.SX  # the samples within the gate lie to one side


def disagreement(
    m: Model, name: str, sample: Sample, innovation: Innovation, sampled: ca.SX, steady: ca.SX, reset: ca.SX
) -> Disagreement:
    """Follow the innovations of the samples that are offered to the filter."""
    size, outlier = ca.norm_2(innovation.residual), both(sampled, innovation.normalised > GATE)
    last_lead = memory(m, f"{name}_outliers", "Lead of the outliers")
    earlier = ca.if_else(reset, 0, last_lead)
    m.update(last_lead, lead := _tallied(earlier, outlier, sampled))
    first = running(m, f"{name}_jump", "Size of the first outlier", lambda kept: ca.if_else(earlier, kept, size))
    whitened = ca.if_else(size > 0, innovation.residual * ca.sqrt(innovation.normalised) / size, 0)
    for vector in sample.vectors:  # no motion could account for a wrong magnitude
        whitened -= ca.if_else(
            sampled, ca.dot(whitened, vector.measured) / ca.sumsqr(vector.measured) * vector.measured, 0
        )
    excess = _mean_excess(m, f"{name}_innovation", whitened, sampled - outlier, reset, steady, _SHORT)
    return Disagreement(outlier, lead, size > _GROWTH * first, excess > 1)
