"""From a plan's program back to the planner's terms: coefficients of a basis, and the motion on a grid."""

import numpy as np

from ..models.arrays import Array
from .basis import Basis
from .manoeuvre import Plan, Program
from .problem import Problem
from .shooting import Arcs, shoot_through

_TURN_PER_STEP = 0.05  # rad; one sweep over the whole duration magnifies the errors of its steps
_SAMPLES_PER_TERM = 4


def coefficients_of(basis: Basis, program: Program) -> Array:
    """Those of the closest program that the basis holds, which is exact for one of its own."""
    nothing = basis.program(np.zeros(basis.size))
    terms = nothing.coefficients.shape[1]
    count = _SAMPLES_PER_TERM * terms
    fractions = (np.arange(count) + 0.5) / count
    samples = type(nothing)(np.eye(terms)).at(fractions)  # orthogonal columns
    by_channel = program.at(fractions).T @ samples / np.sum(samples**2, axis=0)
    return np.array([np.vdot(basis.program(unit).coefficients, by_channel) for unit in np.eye(basis.size)])


def replayed(problem: Problem, plan: Plan) -> tuple[Array, Arcs]:
    """The plan's coefficients, and their motion on a fine grid."""
    coefficients = coefficients_of(problem.basis, plan.program)
    steps = problem.steps_for(max(plan.flight.peak_rate, problem.rate_scale), _TURN_PER_STEP)
    return coefficients, shoot_through(problem.grid(steps), problem.start, coefficients)
