"""From a motion with defects, on the search's coarse grid and basis, to simulations of the manoeuvre's own profile."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from .dynamics import STATE_SIZE, state_of
from .global_defects import ROTATION, SPIN, Chain, Stage, close_defects, moved
from .manoeuvre import Plan, Simulate
from .problem import ERROR_SIZE, INTERVALS, Demand, Solution, Trajectory
from .refinement import refine

_ANGLE_PER_STEP = 0.5  # rad
_FINER = 4  # times the steps that a demand asks for, since these motions magnify the error of a grid more than most
_ITERATIONS = 40
_CLOSED = 1e-8
_TERMINAL_WEIGHTS = (0.3, 0.1, 1e-2, 1e-3, 1e-4)
_LAST_TERMINAL_WEIGHT = 1e-6  # leaves the other defects at 1e-12 of the terminal error


def simulations(chain: Chain, nodes: Array, simulate: Simulate, deadline: float) -> Iterator[Plan]:
    """Make a true motion of the nodes and refine it by simulation, until the deadline.

    Defects that will not close are driven into the last one, where they are the terminal error. That also serves a
    target which can only be approached, for the terminal error may be within the tolerances.
    """
    problem = chain.problem
    stage = Stage(_ITERATIONS, chain.steps_for(nodes, _ANGLE_PER_STEP), damping=1e-2)
    found = close_defects(chain, Trajectory(nodes, np.zeros(problem.basis.size)), stage, deadline)
    exact = found.defect < _CLOSED
    for weight in () if exact else _TERMINAL_WEIGHTS:
        found = close_defects(
            chain, found.trajectory, replace(stage, terminal_weight=weight, damping=1e-3 * weight), deadline
        )
    if math.isinf(found.peak_rate) or time.monotonic() > deadline:
        return
    demand = Demand(problem.steps_for(found.peak_rate, _ANGLE_PER_STEP))
    solution = _solve(chain, None if exact else _LAST_TERMINAL_WEIGHT, deadline, found.trajectory, demand, _ITERATIONS)
    for plan in refine(problem, solution, simulate):
        yield plan
        if time.monotonic() > deadline:
            return


def _solve(
    chain: Chain,
    terminal_weight: float | None,
    deadline: float,
    guess: Trajectory,
    demand: Demand,
    most_iterations: int,
) -> Solution:
    """With its first three arguments given, a `Solve`. It aims where the terminal error cancels the mismatch."""
    problem, manoeuvre = chain.problem, chain.problem.manoeuvre
    nodes = guess.nodes.copy()
    nodes[-1, :STATE_SIZE] = state_of(manoeuvre.target)
    nodes[-1:] = moved(problem, nodes[-1:], -np.pad(demand.mismatch, (0, len(chain.weights) - ERROR_SIZE))[None])
    steps = _FINER * demand.steps * INTERVALS / chain.intervals
    stage = Stage(
        steps=chain.fewest_steps * math.ceil(steps / chain.fewest_steps),
        iterations=max(most_iterations, _ITERATIONS // 2),
        terminal_weight=terminal_weight,
        damping=1e-4,
        torque_fraction=demand.torque_fraction,
        rate_fraction=demand.rate_fraction,
    )
    guess = Trajectory(nodes, guess.coefficients)
    if terminal_weight and demand.mismatch.any():  # the motion cannot follow a new aim while its defects are held shut
        for weight in _TERMINAL_WEIGHTS[2::2]:
            guess = close_defects(chain, guess, replace(stage, terminal_weight=weight), deadline).trajectory
    found = close_defects(chain, guess, stage, deadline)
    terminal_error = problem.terminal_error(found.end) + demand.mismatch
    within_tolerances = (
        np.linalg.norm(terminal_error[ROTATION]) <= manoeuvre.attitude_tolerance
        and np.linalg.norm(terminal_error[SPIN]) * problem.rate_scale <= manoeuvre.rate_tolerance
    )
    return Solution(
        demand=demand,
        trajectory=replace(found.trajectory, nodes=np.vstack([found.trajectory.nodes[:-1], found.end])),
        converged=bool(within_tolerances),
        iterations=found.iterations,
        terminal_error=float(np.linalg.norm(terminal_error)),
        peak_rate=found.peak_rate,
        solve=partial(_solve, chain, terminal_weight, deadline),
    )
