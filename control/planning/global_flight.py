"""From a motion with gaps, found on the search's coarse grid and basis, to flights of the manoeuvre's own program."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from .dynamics import STATE_SIZE, state_of
from .global_gaps import SPIN, TURN, Chain, Stage, close_gaps, moved
from .manoeuvre import Fly, Plan
from .problem import INTERVALS, MISS_SIZE, Demand, Solution, Trajectory
from .refinement import refine

_TURN_PER_STEP = 0.5  # rad
_FINER = 4  # times the steps that a demand asks for, since these motions magnify the error of a grid more than most
_ITERATIONS = 40
_CLOSED = 1e-8
_MISS_WEIGHTS = (0.3, 0.1, 1e-2, 1e-3, 1e-4)
_LAST_MISS_WEIGHT = 1e-6  # leaves the other gaps at 1e-12 of the miss


def flights(chain: Chain, nodes: Array, fly: Fly, deadline: float) -> Iterator[Plan]:
    """Make a true motion of the nodes and refine it by flight, until the deadline.

    Gaps that will not close are driven into the last one, where they are the miss. That also serves a target which
    can only be approached, for the miss may be within the tolerances.
    """
    problem = chain.problem
    stage = Stage(_ITERATIONS, chain.steps_for(nodes, _TURN_PER_STEP), damping=1e-2)
    found = close_gaps(chain, Trajectory(nodes, np.zeros(problem.basis.size)), stage, deadline)
    exact = found.gap < _CLOSED
    for weight in () if exact else _MISS_WEIGHTS:
        found = close_gaps(chain, found.trajectory, replace(stage, miss_weight=weight, damping=1e-3 * weight), deadline)
    if math.isinf(found.peak_rate) or time.monotonic() > deadline:
        return
    demand = Demand(problem.steps_for(found.peak_rate, _TURN_PER_STEP))
    solution = _solve(chain, None if exact else _LAST_MISS_WEIGHT, deadline, found.trajectory, demand, _ITERATIONS)
    for plan in refine(problem, solution, fly):
        yield plan
        if time.monotonic() > deadline:
            return


def _solve(
    chain: Chain, miss_weight: float | None, deadline: float, guess: Trajectory, demand: Demand, most_iterations: int
) -> Solution:
    """With its first three arguments given, a `Solve`. It aims where the miss cancels the demand's defect."""
    problem, manoeuvre = chain.problem, chain.problem.manoeuvre
    nodes = guess.nodes.copy()
    nodes[-1, :STATE_SIZE] = state_of(manoeuvre.target)
    nodes[-1:] = moved(problem, nodes[-1:], -np.pad(demand.defect, (0, len(chain.weights) - MISS_SIZE))[None])
    steps = _FINER * demand.steps * INTERVALS / chain.intervals
    stage = Stage(
        steps=chain.fewest_steps * math.ceil(steps / chain.fewest_steps),
        iterations=max(most_iterations, _ITERATIONS // 2),
        miss_weight=miss_weight,
        damping=1e-4,
        torque_fraction=demand.torque_fraction,
        rate_fraction=demand.rate_fraction,
    )
    guess = Trajectory(nodes, guess.coefficients)
    if miss_weight and demand.defect.any():  # the motion cannot follow a new aim while its gaps are held shut
        for weight in _MISS_WEIGHTS[2::2]:
            guess = close_gaps(chain, guess, replace(stage, miss_weight=weight), deadline).trajectory
    found = close_gaps(chain, guess, stage, deadline)
    miss = problem.miss(found.end) + demand.defect
    within_tolerances = (
        np.linalg.norm(miss[TURN]) <= manoeuvre.attitude_tolerance
        and np.linalg.norm(miss[SPIN]) * problem.rate_scale <= manoeuvre.rate_tolerance
    )
    return Solution(
        demand=demand,
        trajectory=replace(found.trajectory, nodes=np.vstack([found.trajectory.nodes[:-1], found.end])),
        converged=bool(within_tolerances),
        iterations=found.iterations,
        miss=float(np.linalg.norm(miss)),
        peak_rate=found.peak_rate,
        solve=partial(_solve, chain, miss_weight, deadline),
    )
