"""Control profiles: each channel as a sum of orthogonal terms, which are functions of the fraction of the duration."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from ...models.core.arrays import Array
from ...models.onboard.programs import fourier_terms, segment_at

_PEAK_SAMPLES = 128  # per period of the highest harmonic, which finds a peak to 0.03 %
_MOST_KEPT = 200_000
_SAMPLES_PER_TERM = 4  # of a profile that is projected


@lru_cache(maxsize=16)
def _kept_terms(fractions: bytes, harmonics: int) -> Array:
    """A search asks for the same few again and again."""
    return fourier_terms(np.frombuffer(fractions), harmonics)


@dataclass(frozen=True)
class _Profile:
    coefficients: Array  # (channels, terms), zero on a failed channel

    @property
    def size(self) -> int:
        return int(self.coefficients.shape[1])

    def terms(self, fractions: Array) -> sparse.csr_array:
        """(n, terms)"""
        raise NotImplementedError

    @property
    def mean_squares(self) -> Array:
        """Of each term."""
        raise NotImplementedError

    def at(self, fractions: Array) -> Array:
        """(n, channels). At a jump it is the value that follows."""
        return np.asarray(self.terms(fractions) @ self.coefficients.T)

    @property
    def peaks(self) -> Array:
        """The largest magnitude of each channel."""
        return np.asarray(np.abs(self.coefficients).max(axis=1))

    def closest_to(self, other: "_Profile") -> Self:
        """The profile of this form that is, in the mean square."""
        if type(other) is type(self) and other.size == self.size:
            return type(self)(other.coefficients)
        fractions = (np.arange(count := _SAMPLES_PER_TERM * self.size * (1 + other.size // self.size)) + 0.5) / count
        return type(self)((self.terms(fractions).T @ other.at(fractions)).T / (count * self.mean_squares))


class FourierProfile(_Profile):
    """The terms are those of `fourier_basis`."""

    segments = None

    @property
    def peaks(self) -> Array:
        return np.asarray(np.abs(self.at(self.samples(_PEAK_SAMPLES)[0])).max(axis=0))

    @property
    def harmonics(self) -> int:
        return self.size // 2

    def terms(self, fractions: Array) -> sparse.csr_array:
        return sparse.csr_array(fourier_terms(fractions, self.harmonics))

    def at(self, fractions: Array) -> Array:
        terms = _kept_terms if fractions.size * self.harmonics < _MOST_KEPT else _kept_terms.__wrapped__
        return terms(fractions.astype(float).tobytes(), self.harmonics) @ self.coefficients.T

    @property
    def mean_squares(self) -> Array:
        return np.array([1 / 4] + [1 / 2] * 2 * self.harmonics)

    def samples(self, per_period: int) -> tuple[Array, float]:
        """Fractions, and the share of a limit that the values there may take for it to hold in between.

        Sampled m times per period of its highest harmonic, a series stays below its largest sample over cos(pi / m)
        (M. Riesz's lemma).
        """
        return np.linspace(0, 1, per_period * self.harmonics + 1)[1:], math.cos(math.pi / per_period)

    def integrals(self, fractions: Array) -> Array:
        """(n, terms), from the start."""
        cosines, sines = np.split(fourier_terms(fractions, self.harmonics)[:, 1:], 2, axis=1)
        frequencies = 2 * np.pi * np.arange(1, self.harmonics + 1)
        return np.column_stack([fractions / 2, sines / frequencies, (1 - cosines) / frequencies])

    def impulses(self, fractions: Array) -> Array:
        """(n, channels): the integrals from the start, over a duration of 1."""
        return self.integrals(fractions) @ self.coefficients.T

    @property
    def a0(self) -> Array:
        return self.coefficients[:, 0]

    @property
    def amplitudes(self) -> Array:
        """(channels, N): a_n in a_n cos(2 pi n t / T + theta_n)."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.asarray(np.hypot(cosines, sines))

    @property
    def phases(self) -> Array:
        """(channels, N): theta_n, and zero where a_n is."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.where(self.amplitudes > 0, np.arctan2(-sines, cosines), 0.0)


class PiecewiseProfile(_Profile):
    """Each term is 1 in one of equal segments."""

    @property
    def segments(self) -> int:
        return self.size

    def terms(self, fractions: Array) -> sparse.csr_array:
        segments = segment_at(fractions, self.size)
        rows = np.arange(len(segments) + 1)
        return sparse.csr_array((np.ones(len(segments)), segments, rows), shape=(len(segments), self.size))

    @property
    def mean_squares(self) -> Array:
        return np.full(self.size, 1 / self.size)

    def samples(self, per_period: int) -> tuple[Array, float]:
        return (np.arange(self.size) + 0.5) / self.size, 1 - 1e-9

    def impulses(self, fractions: Array) -> Array:
        sums = np.cumsum(np.pad(self.coefficients, [(0, 0), (1, 0)]), axis=1) / self.size
        return np.column_stack([np.interp(fractions, np.linspace(0, 1, self.size + 1), row) for row in sums])


ControlProfile = FourierProfile | PiecewiseProfile
