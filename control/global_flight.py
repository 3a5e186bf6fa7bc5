"""From a motion with gaps, found on a search's coarse grid and basis, to flights of the manoeuvre's own program."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .dynamics import RATE, state_of
from .global_gaps import Chain, Stage, close_gaps, moved
from .manoeuvre import Fly, Plan
from .problem import INTERVALS, MISS_SIZE, Demand, Solution, Trajectory
from .refinement import refine
from .steering import steer

_TURN_PER_STEP = 0.1  # rad, on the grid of the first flight
_EFFORTS = (1e-5, 1e-7)  # a price on effort spreads the torque over a new basis before the gaps are closed
_CLOSED = 1e-8
_ITERATIONS = 150
_LAST_GAPS = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
_CLOSEST_ITERATIONS = 25


def flights_on_target(chain: Chain, nodes: np.ndarray, fly: Fly, deadline: float) -> Iterator[Plan]:
    """Close the gaps altogether, and refine by flight. There is no flight if they do not close."""
    problem = chain.problem
    trajectory = Trajectory(nodes, np.zeros(problem.basis.size))
    for effort in _EFFORTS:
        stage = Stage(chain.steps_for(nodes, 4 * _TURN_PER_STEP), _ITERATIONS // 5, effort, damping=1e-2)
        trajectory = close_gaps(chain, trajectory, stage, deadline).trajectory
    solution = _solve(chain, deadline, trajectory, _first_demand(chain, trajectory), _ITERATIONS)
    if solution.converged:
        yield from refine(problem, solution, fly)


def flights_closest(chain: Chain, nodes: np.ndarray, fly: Fly, deadline: float) -> Iterator[Plan]:
    """Drive the gaps into the last, where they are the miss of a true motion, and then reduce that miss."""
    trajectory = Trajectory(nodes, np.zeros(chain.problem.basis.size))
    steps = chain.steps_for(nodes, 4 * _TURN_PER_STEP)
    for last_gap in _LAST_GAPS:
        stage = Stage(steps, _CLOSEST_ITERATIONS, last_gap=last_gap, damping=last_gap**2)
        trajectory = close_gaps(chain, trajectory, stage, deadline).trajectory
    demand = _first_demand(chain, trajectory)
    yield from refine(chain.problem, steer(chain.problem, trajectory, demand, _CLOSEST_ITERATIONS), fly)


def _first_demand(chain: Chain, trajectory: Trajectory) -> Demand:
    peak_rate = float(np.linalg.norm(trajectory.nodes[:, RATE], axis=1).max())
    return Demand(chain.problem.steps_for(peak_rate, _TURN_PER_STEP))


def _solve(chain: Chain, deadline: float, guess: Trajectory, demand: Demand, most_iterations: int) -> Solution:
    """A `Solve` on the chain. The last node is put where the miss cancels the demand's defect."""
    problem = chain.problem
    nodes = guess.nodes.copy()
    nodes[-1, : RATE.stop] = state_of(problem.manoeuvre.target)
    shift = np.zeros((1, nodes.shape[1] - 1))
    shift[0, :MISS_SIZE] = -demand.defect
    nodes[-1:] = moved(problem, nodes[-1:], shift)
    stage = Stage(
        steps=chain.fewest_steps * math.ceil(demand.steps * INTERVALS / chain.intervals / chain.fewest_steps),
        iterations=max(most_iterations, _ITERATIONS // 5),
        damping=1e-4,
        torque_fraction=demand.torque_fraction,
        rate_fraction=demand.rate_fraction,
    )
    closed = close_gaps(chain, replace(guess, nodes=nodes), stage, deadline)
    solve = partial(_solve, chain, deadline)
    return Solution(
        demand, closed.trajectory, closed.gap < _CLOSED, closed.iterations, closed.gap, closed.peak_rate, solve
    )
