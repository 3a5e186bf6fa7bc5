"""A gyro's samples as a rate at any time, and how fast an attitude integrated from them loses its way."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline

from ...models.core.arrays import Array

_GAP = 3.5  # usual intervals
_LONG_GAP = 0.15  # rad: a gap that may hide more is not bridged
_HIDDEN_ACCELERATION = 1e-5  # rad/s², that of a gentle slew, which a gap in even the quietest record may hide
_ROUGH = 4  # standard deviations of the noise, beyond which a sample is a spike or a corner
_ANY_ANGLE = 30.0  # rad, so that even a hundredth of a gap can hide any attitude
_LEAST_NOISE = 1e-9  # rad/s
_DITHERED, _LONGEST_RUN = 2.5, 30.0  # a reading's step over its noise; s, beyond which its error is a bias
_ORDER = 4  # of the difference that takes the motion out of the samples
FEWEST_SAMPLES = _ORDER + 1


@dataclass(frozen=True)
class GyroRecord:
    """The times in `edges` split the arc into intervals, each of which may hide some rotation."""

    spline: CubicHermiteSpline
    step: float  # s, the usual one between samples
    noise: float  # rad/s, of a sample, as their scatter shows it
    spin: float  # rad/s, that few readings exceed
    edges: Array  # the samples' times, and one more at each end that encloses all times asked for
    gathered: Array  # rad² per axis by each edge, from data gaps, spikes and corners
    gap: NDArray[np.bool_]
    long_gap: NDArray[np.bool_]

    @property
    def times(self) -> Array:
        return self.edges[1:-1]

    def rates(self, times: Array) -> tuple[Array, Array]:
        """The readings and their slopes. Beyond the record, its end values hold."""
        inside = np.clip(times, self.spline.x[0], self.spline.x[-1])
        return self.spline(inside), self.spline(inside, 1) * (inside == times)[..., None]

    def hidden(self, times: Array) -> Array:
        """The variance, per axis, that the attitude has gathered by each time beyond that of the noise."""
        return np.asarray(np.interp(times, self.edges, self.gathered))

    def within(self, intervals: NDArray[np.bool_], times: Array) -> NDArray[np.bool_]:
        """Which times lie strictly inside one of the marked intervals."""
        before, after = (np.searchsorted(self.edges, times, side) - 1 for side in ("left", "right"))
        return np.asarray(intervals[before] & intervals[after])

    def pieces(self, times: Array) -> NDArray[np.intp]:
        """For each time, the number of long gaps before it."""
        return np.searchsorted(self.edges[1:][self.long_gap], times, "right")


def gyro_record(times: Array, rates: Array, span: tuple[float, float]) -> GyroRecord:
    """Interpolate the samples for use over `span`."""
    lengths = np.diff(times)
    usual = float(np.median(lengths))
    edges = np.concatenate([[min(span[0], times[0]) - usual], times, [max(span[1], times[-1]) + usual]])

    roughness = _roughness(times, rates)
    noise = np.sqrt(np.mean(np.sort(roughness)[: max(1, int(0.9 * len(roughness)))]) / 0.83)  # as for normal noise
    excess = np.where(roughness > (_ROUGH * noise) ** 2, roughness, 0)
    diffusion = np.pad((excess[:-1] + excess[1:]) / 2 * np.minimum(lengths, _GAP * usual), 1)
    diffusion[1:-1] += _of_quantisation(times, rates, noise)

    missing = np.diff(edges)
    missing[[0, -1]] = 2 * (missing[[0, -1]] - usual)  # held at one end only, these are like gaps of twice the length
    gap = missing > _GAP * usual
    hidden = np.zeros(len(gap))
    hidden[gap] = _hidden_angles(times, rates, missing[gap])
    diffusion[gap] += np.minimum(hidden[gap], _ANY_ANGLE) ** 2 / np.diff(edges)[gap]

    # Slopes over both neighbours keep the cubic local and tame, where the stamps jitter and at gaps.
    index = np.arange(len(times))
    earlier, later = np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])
    slopes = (rates[later] - rates[earlier]) / (times[later] - times[earlier])[:, None]
    return GyroRecord(
        CubicHermiteSpline(times, rates, slopes),
        usual,
        max(float(noise), _LEAST_NOISE),
        max(float(np.quantile(np.linalg.norm(rates, axis=1), 0.95)), _LEAST_NOISE),
        edges,
        np.append(0, np.cumsum(diffusion * np.diff(edges))),
        gap,
        hidden > _LONG_GAP,
    )


def _of_quantisation(times: Array, rates: Array, noise: float) -> Array:
    """The diffusion in each interval. Where no noise dithers a coarse reading, its error lasts as long as it does."""
    step = min(np.diff(np.unique(axis)).min(initial=np.inf) for axis in rates.T)
    if not _DITHERED * noise < step < np.inf:
        return np.zeros(len(times) - 1)
    runs = np.cumsum(np.diff(rates, axis=0) != 0, axis=0).T
    lasting = np.mean([np.bincount(run, np.diff(times))[run] for run in runs], axis=0)
    return np.asarray(step**2 / 12 * np.minimum(lasting, _LONGEST_RUN))


def _roughness(times: Array, rates: Array) -> Array:
    """The square of a high divided difference at each sample, scaled so that for white noise it is the variance."""
    near = sliding_window_view(times, FEWEST_SAMPLES)
    weights = np.ones(near.shape)
    for shift in range(1, FEWEST_SAMPLES):
        weights /= near - np.roll(near, shift, axis=1)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = np.einsum("nk,nik->ni", weights, sliding_window_view(rates, FEWEST_SAMPLES, axis=0))
    return np.pad(np.mean(differences**2, axis=1), _ORDER // 2, mode="edge")


def _hidden_angles(times: Array, rates: Array, lengths: Array) -> Array:
    """The sigma of the rotation in data gaps of these lengths: what bridging would miss where the record is whole."""
    if not len(lengths):
        return lengths
    steps = np.diff(times)
    steps = np.minimum(steps, _GAP * np.median(steps))
    clock = np.append(0, np.cumsum(steps))  # with the gaps closed up
    rotated = np.cumsum(np.vstack([np.zeros(3), (rates[:-1] + rates[1:]) / 2 * steps[:, None]]), axis=0)
    trials = np.geomspace(min(lengths.min(), clock[-1] / 2), min(lengths.max(), clock[-1] / 2), 8)
    rate_errors = []
    for length in trials:
        ends = np.searchsorted(clock, clock + length)
        starts = np.flatnonzero(ends < len(clock))
        ends = ends[starts]
        mean = (rotated[ends] - rotated[starts]) / (clock[ends] - clock[starts])[:, None]
        rate_errors.append(np.sqrt(np.mean((mean - (rates[starts] + rates[ends]) / 2) ** 2)))
    seen = np.interp(lengths, trials, rate_errors) * lengths
    return np.asarray(np.hypot(seen, _HIDDEN_ACCELERATION * lengths**2 / 4))
