"""The windowed error indices of ECSS-E-ST-60-10C, and their temporal interpretation.

An error is an array of shape (samples, axes), and is linear between its samples. A window is placed wherever it fits
with one of its ends on a sample.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array

MOST_DISTANCES = 50_000_000  # between a sample and a window's mean: about half a second
FEWEST_PLACEMENTS = 100  # tried for each sample. With N of them, the bound is high by up to 2/N of the worst RPE
_SAME_TIME = 1e-6  # of a step
_ROWS_AT_ONCE = 8192  # so that the arrays stay in the processor's cache

Rows = NDArray[np.intp]


def mean_error(time_s: Array, error: Array, window_s: float) -> Array:
    """MPE at each sample: the magnitude of the mean over the window that is most nearly centred on it."""
    return _windowed(_centred, time_s, error, window_s)


def relative_error(time_s: Array, error: Array, window_s: float) -> Array:
    """RPE at each sample: its largest distance from the mean of any window that holds it.

    It is exact for one axis, and for more while that takes about `MOST_DISTANCES`. Beyond, it is an upper bound.
    """
    return _windowed(_farthest, time_s, error, window_s)


def not_exceeded(time_s: Array, values: Array, share: float) -> float:
    """The least of the values that is not exceeded for this share of the time. Each holds halfway to its neighbours."""
    order = np.argsort(values)
    spent = np.cumsum(np.diff(_halfway(time_s))[order])
    return float(values[order[np.searchsorted(spent, share * spent[-1] - _slack(time_s))]])


def _windowed(
    index: Callable[[Array, Array, Array, Array, float], Array], time: Array, error: Array, window: float
) -> Array:
    """The index, with NaN at samples that are not finite, and throughout if no window fits."""
    finite = np.isfinite(error).all(axis=1)
    if len(time) < 2 or time[-1] - time[0] < window - 2 * _slack(time) or not finite.any():
        return np.full(len(time), np.nan)
    if not finite.all():
        error = np.column_stack([np.interp(time, time[finite], axis) for axis in error[finite].T])
    scale = float(np.abs(error).max()) or 1.0  # so that no square overflows or vanishes
    error, window = error / scale, min(window, time[-1] - time[0])
    starts = np.sort(np.concatenate([time, time - window]).clip(time[0], time[-1] - window))
    starts = starts[np.diff(starts, prepend=-np.inf) > _slack(time)]
    means = np.array([_means(time, axis, starts, window) for axis in error.T])
    return np.where(finite, scale * index(time, error.T, starts, means, window), np.nan)


def _means(time: Array, values: Array, starts: Array, window: float) -> Array:
    bias = np.median(values)  # which would swamp a small jitter in the running sum
    values = values - bias
    areas = np.concatenate([[0], np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2)])

    def integral(until: Array) -> Array:
        row = np.searchsorted(time, until, "right") - 1
        return np.asarray(areas[row] + (until - time[row]) * (values[row] + np.interp(until, time, values)) / 2)

    return np.asarray(bias + (integral(starts + window) - integral(starts)) / window)


def _centred(time: Array, error: Array, starts: Array, means: Array, window: float) -> Array:
    edges = _halfway(time) - window / 2
    return _largest(np.linalg.norm(means, axis=0), *_between(starts, edges[:-1], edges[1:], _slack(time)))


def _farthest(time: Array, error: Array, starts: Array, means: Array, window: float) -> Array:
    """A distance is convex, so along a polyline it is largest at a corner or an end.

    The polyline runs through every `stride`-th mean, and what the other means stray from it is added.
    """
    first, last = _between(starts, time - window, time, _slack(time))
    if len(error) == 1:
        highest, lowest = _largest(means[0], first, last), -_largest(-means[0], first, last)
        return np.asarray(np.maximum(highest - error[0], error[0] - lowest))
    stride = max(1, int((last - first).max() + 1) // max(FEWEST_PLACEMENTS, MOST_DISTANCES // len(time)))
    corners = np.append(np.arange(0, len(starts) - 1, stride), len(starts) - 1)
    polyline = np.array([np.interp(starts, starts[corners], axis[corners]) for axis in means])
    squares = np.zeros(len(time))
    for begin in range(0, len(time), _ROWS_AT_ONCE):
        rows = slice(begin, begin + _ROWS_AT_ONCE)
        low, high = first[rows], last[rows]
        before = low // stride * stride
        for offset in range(0, int((high - before).max()) + stride, stride):
            apart = polyline.take(np.minimum(np.maximum(before + offset, low), high), axis=1) - error[:, rows]
            np.maximum(squares[rows], np.einsum("ij,ij->j", apart, apart), out=squares[rows])
    return np.asarray(np.sqrt(squares) + _largest(np.linalg.norm(means - polyline, axis=0), first, last))


def _between(starts: Array, earliest: Array, latest: Array, slack: float) -> tuple[Rows, Rows]:
    """The first and the last window that start in each interval, or else the one next to it."""
    first = np.minimum(np.searchsorted(starts, earliest - slack), len(starts) - 1)
    return first, np.maximum(np.searchsorted(starts, latest + slack, "right") - 1, first)


def _largest(values: Array, first: Rows, last: Rows) -> Array:
    """The largest of `values[first : last + 1]` for each pair, from two runs whose length is a power of two."""
    found, levels = np.empty(len(first)), np.log2(last - first + 1).astype(int)
    for level in range(levels.max() + 1):
        rows, length = levels == level, 2**level
        found[rows] = np.maximum(values[first[rows]], values[last[rows] + 1 - length])
        values = np.maximum(values[:-length], values[length:])
    return found


def _halfway(time: Array) -> Array:
    return np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])


def _slack(time: Array) -> float:
    return _SAME_TIME * float(time[1] - time[0]) if len(time) > 1 else 0.0
