"""The family of torque profiles that the planner chooses from. The rest of it knows them only as a linear map."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...models.core.arrays import Array
from ...models.onboard.programs import fourier_terms, segment_at
from .manoeuvre import ControlProfile, FourierProfile, Manoeuvre, PiecewiseProfile

# Sampled m times per period of its highest harmonic, a series stays below its largest sample over
# cos(pi / m) (M. Riesz's lemma). Twenty samples give up 1.2 % of the limit for that guarantee.
_SAMPLES_PER_PERIOD = 20
_STEPS_PER_PERIOD = 8
_SAMPLES_PER_TERM = 4  # of a profile that is projected on a basis
_ROUNDING = 1 - 1e-9  # of a limit that is imposed exactly
_LEAST_ROOM = 1e-6  # of its range, for an impulse that starts on a limit


@dataclass(frozen=True)
class Basis:
    """The plant's control input as a linear function of `size` coefficients, in the unit of that input."""

    size: int
    torque_map: Callable[[Array], Array]  # times: (times, 3, size)
    mean_square: Array  # (size, size): c @ mean_square @ c is the mean of the squared torque
    limit_rows: Array  # (rows, size): the limits hold at all times if limit_rows @ c + limit_offsets is within ±1
    fewest_steps: int  # of a grid that resolves every function of the basis
    profile: Callable[[Array], ControlProfile]
    limit_offsets: Array | float = 0.0
    jumps: Array = field(default_factory=lambda: np.empty(0))  # the times between which the torque is constant, if any


def basis_of(manoeuvre: Manoeuvre) -> Basis:
    """The family that the manoeuvre asks for."""
    return piecewise_constant(manoeuvre) if manoeuvre.segments else fourier_series(manoeuvre)


def coefficients_of(basis: Basis, profile: ControlProfile) -> Array:
    """Those of the closest profile that the basis holds, which is exact for one of its own."""
    nothing = basis.profile(np.zeros(basis.size))
    terms = nothing.coefficients.shape[1]
    count = _SAMPLES_PER_TERM * terms
    fractions = (np.arange(count) + 0.5) / count
    samples = type(nothing)(np.eye(terms)).at(fractions)  # orthogonal columns
    by_channel = profile.at(fractions).T @ samples / np.sum(samples**2, axis=0)
    return np.array([np.vdot(basis.profile(unit).coefficients, by_channel) for unit in np.eye(basis.size)])


def fourier_series(manoeuvre: Manoeuvre, samples_per_period: int = _SAMPLES_PER_PERIOD) -> Basis:
    """A Fourier series over the duration on each channel that can give torque."""
    harmonics = manoeuvre.harmonics
    fractions = np.linspace(0, 1, samples_per_period * harmonics + 1)
    samples = fourier_terms(fractions, harmonics)
    cosines, sines = np.split(samples[1:, 1:], 2, axis=1)
    frequencies = 2 * np.pi * np.arange(1, harmonics + 1)
    terms = _Terms(
        at=lambda fractions: fourier_terms(fractions, harmonics),
        mean_squares=np.array([1 / 4] + [1 / 2] * 2 * harmonics),
        samples=samples[:-1],
        integrals=np.column_stack([fractions[1:] / 2, sines / frequencies, (1 - cosines) / frequencies]),
        usable=math.cos(math.pi / samples_per_period),
    )
    return _on_channels(manoeuvre, terms, FourierProfile, _STEPS_PER_PERIOD * harmonics, np.empty(0))


def piecewise_constant(manoeuvre: Manoeuvre) -> Basis:
    """A constant in each of the manoeuvre's `segments`, on each channel that can give torque."""
    segments = manoeuvre.segments
    assert segments
    each = np.eye(segments)
    terms = _Terms(
        at=lambda fractions: each[segment_at(fractions, segments)],
        mean_squares=np.full(segments, 1 / segments),
        samples=each,
        integrals=np.tri(segments) / segments,
        usable=_ROUNDING,
    )
    jumps = np.linspace(0, manoeuvre.duration, segments + 1)[1:-1]
    return _on_channels(manoeuvre, terms, PiecewiseProfile, segments, jumps)


@dataclass(frozen=True)
class _Terms:
    """The orthogonal functions of the fraction of the duration that one channel combines. Each is a column."""

    at: Callable[[Array], Array]
    mean_squares: Array
    samples: Array  # where the limits are imposed
    integrals: Array  # from the start, likewise
    usable: float  # the share of a limit that the samples may take


def _on_channels(
    manoeuvre: Manoeuvre, terms: _Terms, kind: Callable[[Array], ControlProfile], fewest_steps: int, jumps: Array
) -> Basis:
    mix = _independent_controls(manoeuvre)
    directions, shape = manoeuvre.axes @ mix, (mix.shape[1], len(terms.mean_squares))
    size = math.prod(shape)

    def torque_map(times: Array) -> Array:
        values = terms.at(times / manoeuvre.duration)
        return (directions[:, :, None] * values[:, None, None, :]).reshape(len(times), 3, size)

    def rows(samples: Array, bounds: Array) -> tuple[Array, Array]:
        """For each sample of each channel that has a bound: its row, and the channel."""
        (limited,) = np.nonzero(np.isfinite(bounds) & mix.any(axis=1))
        scaled = mix[limited] / (terms.usable * bounds[limited, None])
        matrix = (scaled[:, :, None] * samples[:, None, None, :]).reshape(len(samples) * len(limited), size)
        return matrix, np.tile(limited, len(samples))

    limit_rows, _ = rows(terms.samples, manoeuvre.max_torque)
    offsets = np.zeros(len(limit_rows))
    if manoeuvre.impulse_range is not None:
        least, most = manoeuvre.impulse_range
        half = (most - least) / 2
        of_impulses, channels = rows(terms.integrals * manoeuvre.duration, half)
        from_middle = -(least[channels] + half[channels]) / (terms.usable * half[channels])
        limit_rows = np.vstack([limit_rows, of_impulses])
        offsets = np.append(offsets, np.clip(from_middle, _LEAST_ROOM - 1, 1 - _LEAST_ROOM))
    return Basis(
        size=size,
        torque_map=torque_map,
        mean_square=np.diag(np.tile(terms.mean_squares, shape[0])),
        limit_rows=limit_rows,
        fewest_steps=fewest_steps,
        profile=lambda coefficients: kind(mix @ coefficients.reshape(shape)),
        limit_offsets=offsets,
        jumps=jumps,
    )


def _independent_controls(manoeuvre: Manoeuvre) -> Array:
    """(channels, controls), orthonormal. Redundant channels share a command as actuators do, with the least norm."""
    able = [channel for channel in manoeuvre.working if manoeuvre.max_torque[channel] > 0]
    mix = np.eye(manoeuvre.axes.shape[1])[:, able]
    if able and (rank := np.linalg.matrix_rank(manoeuvre.axes[:, able], tol=1e-6)) < len(able):
        return np.asarray(mix @ np.linalg.svd(manoeuvre.axes[:, able])[2][:rank].T)
    return mix
