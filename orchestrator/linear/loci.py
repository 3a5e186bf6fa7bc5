"""Gain and phase margins of one channel of a sampled loop, from its closed-loop model.

A loop with several rates is periodic. Over its period the channel has m samples, which makes its transfer an m × m
matrix. The eigenvalues of that are the loci of the generalised Nyquist criterion, and for m = 1 the usual one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur, solve_triangular

from ...models.core.arrays import Array

Complex = NDArray[np.complex128]

_DECADES, _PER_DECADE = 6, 25  # below the Nyquist frequency
_HALVINGS = 30
_NEGLIGIBLE = 1e-4, 1e6  # loop gains beyond these are rounding
_ON_THE_AXIS, _NEAR_THE_AXIS = 1e-3, 0.3
_VISIBLE = 1e-7  # a pole's residue, relative to its distance from the unit circle


@dataclass(frozen=True)
class Crossover:
    value: float  # a gain margin as a factor, or a phase margin in radians
    frequency: float  # rad/s


def _unpaired(loci: Complex) -> Complex:
    """At both ends the loci are real or conjugate pairs. Drifting states keep that from being exact next to z = 1."""
    nearest = np.abs(loci[:, None] - loci.conj()).argmin(axis=1)
    return np.asarray(loci[(nearest == np.arange(len(loci))) & (np.abs(loci.imag) < _NEAR_THE_AXIS * np.abs(loci))])


class LoopChannel:
    """(A, B, C, D) lead from an addition to the channel to what the closed loop returns there, over one `period`."""

    def __init__(self, a: Array, b: Array, c: Array, d: Array, period: float) -> None:
        balanced, scale = matrix_balance(a, permute=False)
        self._a, basis = schur(balanced, output="complex")
        self._b, self._c, self._d = basis.conj().T @ (b / np.diag(scale)[:, None]), c @ scale @ basis, d
        self._period = period
        poles = np.diag(self._a)
        poles = poles[(poles.imag > 0) & (np.abs(poles) > 0.5)]
        widths = np.abs(np.log(np.abs(poles)))[:, None] * np.array([-30, -10, -3, -1, -0.3, 0, 0.3, 1, 3, 10, 30])
        grid = np.pi * np.logspace(-_DECADES, 0, _DECADES * _PER_DECADE + 1)
        near = (np.angle(poles)[:, None] + widths).ravel()  # a lightly damped mode lies between the grid's points
        self._angles = np.unique([*grid[:-1], *near[(near > grid[0]) & (near < np.pi)], np.pi * (1 - 1e-7)])
        self._loci = [self._loci_at(angle) for angle in self._angles]

    def _returned(self, z: complex) -> Complex:
        return np.asarray(
            self._c @ solve_triangular(z * np.eye(len(self._a)) - self._a, self._b, check_finite=False) + self._d
        )

    def _loci_at(self, angle: float) -> Complex:
        closed = np.linalg.eigvals(self._returned(np.exp(1j * angle)))
        with np.errstate(all="ignore"):
            return np.asarray(-closed / (1 + closed))

    def _frequency(self, angle: float, locus: complex) -> float:
        """The harmonic that is strongest in the locus's eigenvector."""
        closed, vectors = np.linalg.eig(self._returned(np.exp(1j * angle)))
        vector, count = vectors[:, np.abs(closed + locus / (1 + locus)).argmin()], len(closed)
        harmonics = angle + 2 * np.pi * (np.arange(count) - count // 2)
        strengths = np.abs(np.exp(-1j * np.outer(harmonics, np.arange(count)) / count) @ vector)
        return float(abs(harmonics[strengths.argmax()]) / self._period)

    def _changes(self, count: Callable[[Complex], int]) -> Iterator[tuple[float, Complex]]:
        counts = [count(loci) for loci in self._loci]
        for at in np.flatnonzero(np.diff(counts)):
            low, high = self._angles[at : at + 2]
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if count(self._loci_at(middle)) == counts[at] else (low, middle)
            yield low, self._loci_at(low)

    def phase_margins(self) -> list[Crossover]:
        found = []
        for angle, loci in self._changes(lambda loci: int((np.abs(loci) > 1).sum())):
            locus = loci[np.abs(np.abs(loci) - 1).argmin()]
            found.append(Crossover(abs(float(np.angle(-locus))), self._frequency(angle, locus)))
        return found

    def gain_margins(self) -> list[Crossover]:
        """Every factor on the gain that puts a pole on the unit circle."""

        def counted(loci: Complex) -> Complex:
            return loci[(np.abs(loci) > _NEGLIGIBLE[0]) & (np.abs(loci) < _NEGLIGIBLE[1])]

        crossings = [
            (angle, locus)
            for angle, loci in self._changes(lambda loci: int((counted(loci).imag > 0).sum()))
            for locus in counted(loci)
            if abs(locus.imag) < _ON_THE_AXIS * abs(locus)
        ]
        for angle in (self._angles[0], np.pi):
            crossings += [(angle, locus) for locus in counted(_unpaired(self._loci_at(angle)))]
        return [Crossover(float(-1 / x.real), self._frequency(angle, x)) for angle, x in crossings if x.real < 0]

    def growing_poles(self) -> Iterator[complex]:
        """Those that show in this channel, as rates in 1/s."""
        for pole in np.diag(self._a):
            if (gap := abs(pole) - 1) > 1e-9:
                near, far = (self._returned(pole * (1 + share * gap)) for share in (1e-3, 2e-3))
                if 2e-3 * np.abs(near - far).max() > _VISIBLE:
                    yield complex(np.log(pole)) / self._period

    def response(self) -> tuple[Array, Complex]:
        """The open loop's answer to a sine at that sine's own frequency, in rad/s, up to the channel's Nyquist."""
        count = len(self._d)
        angles = np.union1d(self._angles, np.geomspace(self._angles[-1], count * self._angles[-1], 2 * _PER_DECADE))
        waves = np.exp(1j * np.outer(angles, np.arange(count)) / count)
        closed = np.array([w.conj() @ self._returned(np.exp(1j * a)) @ w for a, w in zip(angles, waves, strict=True)])
        with np.errstate(all="ignore"):
            return angles / self._period, -closed / (count + closed)
