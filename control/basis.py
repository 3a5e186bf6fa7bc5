"""The family of torque programs that the planner chooses from. The rest of it knows them only as a linear map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from ..models.arrays import Array, evaluate
from ..models.programs import fourier_basis
from .manoeuvre import FourierProgram, Manoeuvre

# Sampled m times per period of its highest harmonic, a series stays below its largest sample over
# cos(pi / m) (M. Riesz's lemma). Twenty samples give up 1.2 % of the limit for that guarantee.
_SAMPLES_PER_PERIOD = 20
_STEPS_PER_PERIOD = 8


@dataclass(frozen=True)
class Basis:
    """Torque as a linear function of `size` coefficients, in N·m."""

    size: int
    torque_map: Callable[[Array], Array]  # times: (times, 3, size)
    mean_square: Array  # (size, size): c @ mean_square @ c is the mean of the squared torque
    limit_rows: Array  # (rows, size): the limits hold at all times if each of limit_rows @ c is within ±1
    fewest_steps: int  # of a grid that resolves every function of the basis
    program: Callable[[Array], FourierProgram]


def fourier_series(manoeuvre: Manoeuvre) -> Basis:
    """A Fourier series over the duration on each channel that can give torque."""
    harmonics = manoeuvre.harmonics
    axes = [axis for axis in manoeuvre.working if manoeuvre.max_torque[axis] > 0]
    terms = 2 * harmonics + 1
    size = len(axes) * terms

    def torque_map(times: Array) -> Array:
        values = evaluate(_terms(harmonics), times[:, None] / manoeuvre.duration)
        return (np.eye(3)[:, axes, None] * values[:, None, None, :]).reshape(len(times), 3, size)

    def program(coefficients: Array) -> FourierProgram:
        by_axis = np.zeros((3, terms))
        by_axis[axes] = coefficients.reshape(len(axes), terms)
        return FourierProgram(by_axis)

    count = _SAMPLES_PER_PERIOD * harmonics
    samples = torque_map(np.linspace(0, manoeuvre.duration, count, endpoint=False))
    limited = [axis for axis in axes if math.isfinite(manoeuvre.max_torque[axis])]
    bounds = math.cos(math.pi / _SAMPLES_PER_PERIOD) * manoeuvre.max_torque[limited]
    return Basis(
        size=size,
        torque_map=torque_map,
        mean_square=np.diag(np.tile([1 / 4] + [1 / 2] * (terms - 1), len(axes))),
        limit_rows=(samples[:, limited] / bounds[:, None]).reshape(count * len(limited), size),
        fewest_steps=_STEPS_PER_PERIOD * harmonics,
        program=program,
    )


@cache
def _terms(harmonics: int) -> Callable[[ca.SX], ca.SX]:
    return lambda fraction: fourier_basis(fraction, harmonics)
