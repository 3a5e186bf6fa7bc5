"""What all runs' signals have in common over time, gathered one run at a time."""

import base64
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array

_BINS = 200
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS
_STORED = np.dtype("<f4")


@dataclass(frozen=True)
class Envelope:
    """A judged signal over all finished runs, in equal spans of time. The extremes are those of every judged step."""

    time_s: Array  # the middle of each span
    min: Array
    mean: Array
    max: Array
    missing: int = 0  # runs that it lacks, wholly or where their signal was not finite


def outline(fraction: Array, values: Array) -> str:
    """One run's smallest, mean and largest value in each span, as text. `fraction` is time over duration."""
    bins = np.minimum((fraction * _BINS).astype(int), _BINS - 1)
    filled, starts, counts = np.unique(bins, return_index=True, return_counts=True)
    table = np.full((3, _BINS), np.nan, _STORED)
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(values, starts) / counts
        means[~np.isfinite(means)] = np.inf  # NaN marks an empty span
        table[:, filled] = np.fmin.reduceat(values, starts), means, np.fmax.reduceat(values, starts)
    return base64.b64encode(table.tobytes()).decode()


class Gathering:
    """An envelope in the making, over the longest run's duration."""

    def __init__(self, duration_s: float) -> None:
        self._duration_s, self._whole = duration_s, 0
        self._min, self._max = np.full((2, _BINS), np.nan)
        self._sum, self._count = np.zeros((2, _BINS))

    def add(self, text: str, duration_s: float) -> None:
        table = np.frombuffer(base64.b64decode(text), _STORED).reshape(3, _BINS)
        known = np.isfinite(table)
        self._whole += bool((known.all(axis=0) | np.isnan(table).all(axis=0)).all())
        bins = (_CENTRES * duration_s / self._duration_s * _BINS).astype(int)
        low, mean, high = np.where(known, table, np.nan).astype(float)
        np.fmin.at(self._min, bins, low)
        np.fmax.at(self._max, bins, high)
        np.add.at(self._sum, bins[known[1]], mean[known[1]])
        np.add.at(self._count, bins[known[1]], 1)

    def envelope(self, runs: int) -> Envelope:
        seen = np.isfinite(self._max)
        mean = self._sum[seen] / np.where(self._count, self._count, np.nan)[seen]
        return Envelope(_CENTRES[seen] * self._duration_s, self._min[seen], mean, self._max[seen], runs - self._whole)
