"""Statistics of a campaign's columns, each with its confidence interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import special

from ...models.core.arrays import Array
from ..run.expectations import bounds_in_words
from ..scenario.study import Requirement

CONFIDENCE = 0.95
_PERCENTS = (1, 5, 50, 95, 99)


@dataclass(frozen=True)
class IntervalEstimate:
    """A statistic, and the ends of its two-sided confidence interval. An end that the runs cannot give is infinite."""

    value: float
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Statistics:
    """Of the `count` runs in which a figure is a finite number. The intervals allow for any value in the others."""

    count: int
    min: float
    max: float
    mean: IntervalEstimate
    deviation: IntervalEstimate  # the standard deviation, under its name in result.json
    percentiles: Mapping[str, IntervalEstimate]  # p1, p5, p50, p95 and p99
    missing: int = 0  # the other runs


@dataclass(frozen=True)
class StatisticVerdict:
    """One entry of `campaign.expect`, judged."""

    passed: bool
    value: float  # what was held against the bounds
    at_least: float | None
    at_most: float | None
    summary: str


def statistics_of(column: Array) -> Statistics | None:
    values = column[np.isfinite(column)]
    if not len(values):
        return None
    missing, moments = len(column) - len(values), (mean(values), standard_deviation(values))
    centre, sigma = (IntervalEstimate(each.value) if missing else each for each in moments)
    percentiles = {}
    for percent in _PERCENTS:
        below, above = (percentile(_beyond(column, side), percent) for side in (-1, 1))
        percentiles[f"p{percent}"] = IntervalEstimate(percentile(values, percent).value, below.low, above.high)
    return Statistics(len(values), float(values.min()), float(values.max()), centre, sigma, percentiles, missing)


def _beyond(column: Array, side: int) -> Array:
    """The column, in which the runs with no value lie below (-1) or above (+1) all others."""
    return np.where(np.isfinite(column), column, side * math.inf)


def mean(values: Array, confidence: float = CONFIDENCE) -> IntervalEstimate:
    """With Student's interval."""
    count, value = len(values), float(values.mean())
    if count < 2:
        return IntervalEstimate(value)
    half = float(special.stdtrit(count - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(count))
    return IntervalEstimate(value, value - half, value + half)


def standard_deviation(values: Array, confidence: float = CONFIDENCE) -> IntervalEstimate:
    """The sample's standard deviation, with the chi-square interval, which takes the values to be normal."""
    degrees_of_freedom = len(values) - 1
    if not degrees_of_freedom:
        return IntervalEstimate(math.nan)
    value = float(values.std(ddof=1))
    low, high = value * np.sqrt(
        degrees_of_freedom / special.chdtri(degrees_of_freedom, [(1 - confidence) / 2, (1 + confidence) / 2])
    )
    return IntervalEstimate(value, float(low), float(high))


def percentile(values: Array, percent: float, confidence: float = CONFIDENCE) -> IntervalEstimate:
    """The least value that this share of the runs does not exceed, between two order statistics of any distribution."""
    count, tail = len(values), (1 - confidence) / 2
    ranked = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    at_most = special.bdtr(np.arange(count + 1), count, percent / 100)  # the chance of so few values below the truth
    rank = math.ceil(Fraction(str(percent)) * count / 100)
    low, high = np.searchsorted(at_most, [tail, 1 - tail])
    return IntervalEstimate(float(ranked[rank]), float(ranked[low]), float(ranked[high + 1]))


def rate(successes: int, count: int, confidence: float = CONFIDENCE) -> IntervalEstimate:
    """With Clopper and Pearson's interval."""
    failures, tail = count - successes, (1 - confidence) / 2
    low = special.betaincinv(successes, failures + 1, tail) if successes else 0
    high = special.betaincinv(successes + 1, failures, 1 - tail) if failures else 1
    return IntervalEstimate(successes / count, float(low), float(high))


def judge(entry: Requirement, column: Array, unit: str) -> StatisticVerdict:
    """The verdict on a figure's column, or for the pass rate on the column `passed`."""
    met, value = True, math.nan
    for side, bound in ((-1, entry.at_least), (1, entry.at_most)):
        if met and bound is not None:
            value = _worst(entry, column, side)
            met = math.isfinite(value) and side * value <= side * bound
    measured = "pass rate" if entry.of is None else f"{entry.statistic} of {entry.of}"
    if entry.confidence:
        measured = f"{100 * entry.confidence:g}% confidence bound on the {measured}"
    missing = int(np.count_nonzero(~np.isfinite(column)))
    found = f"is {value:.6g}{unit}"
    if not math.isfinite(value):
        found = f"is unknown, since {missing} of {len(column)} runs gave no value" if missing else "needs more runs"
    elif missing:
        found += f", counting against it the {missing} of {len(column)} runs that gave no value"
    summary = f"{measured} {found}; expected {bounds_in_words(entry.at_least, entry.at_most)}{unit}."
    return StatisticVerdict(met, value, entry.at_least, entry.at_most, summary)


def least_runs(entry: Requirement) -> int:
    """So that the share of runs that may lie beyond a bound is at least one run. Fewer say nothing of that tail."""
    if entry.statistic == "mean":
        return 1
    if entry.statistic == "pass_rate":
        tail = 1 - Fraction(str(entry.at_least))
    else:
        share = Fraction(entry.statistic[1:]) / 100
        tail = min(each for each, bound in ((1 - share, entry.at_most), (share, entry.at_least)) if bound is not None)
    return math.ceil(1 / tail) if tail else 1


def _worst(entry: Requirement, column: Array, side: int) -> float:
    """What is held against the lower (-1) or the upper (+1) bound. A run with no value lies beyond that bound."""
    confidence = 2 * entry.confidence - 1 if entry.confidence else CONFIDENCE  # one end of it is a one-sided bound
    if entry.statistic == "pass_rate":
        estimate = rate(int(column.sum()), len(column), confidence)
    elif entry.statistic == "mean":
        estimate = mean(column, confidence) if np.isfinite(column).all() else IntervalEstimate(math.nan)
    else:
        estimate = percentile(_beyond(column, side), float(entry.statistic[1:]), confidence)
    if not entry.confidence:
        return estimate.value
    return estimate.high if side > 0 else estimate.low
