"""Searches from seeded starts, each for what the one before cannot solve. They return the best first.

The work of each is bounded by counts, never by the clock, so a seed always gives the same plan.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...progress import Progress, prefixed
from .guesses import braking_guesses, guesses
from .nlp import Nlp
from .problem import INTERVALS, Demand, Problem, Solution, Solve, Trajectory
from .shooting import shoot_through
from .steering import steer

Search = Callable[[Problem, Progress], list[Solution]]

_ANGLE_PER_STEP = 0.4  # rad, on a grid for searching
_FOOLED = 2.0  # a solution that turns this many times more in a step may exist only on its grid
_SAME_EFFORT = 1e-4  # solutions whose efforts differ by less than this fraction are one

_OPTIMAL_WORK, _LIMITED_WORK = 50_000, 60_000
_OPTIMAL_STARTS = 12
_ENOUGH_OPTIMA = 8
_OPENING_FAILURES = 3  # if IPOPT fails from this many starts before it succeeds from any, steering will do better
_LIMITED_FAILURES = 4

_STEERED_WORK = 800_000  # it needs no second derivatives, so it can afford far more
_STEERED_STARTS = 16
_ENOUGH_STEERED = 3
_STEERED_TORQUES = (0.1, 0.2, 0.05, 0.3)  # spread of the random coefficients, in units of the torque scale
_SEARCH_SPEED_UP = 1.5  # the peak rate that a grid is made for, in units of the rate scale
_STEERED_SPEED_UP = 4  # one channel gains authority over the other axes by rotating faster than the task asks

_TUMBLING = 16 * math.pi  # rad that the start rate would turn the body by in the duration
_BRAKED_WORK, _BRAKED_STARTS = 400_000, 6

_STRAIGHT_ITERATIONS, _FINE_ANGLE = 60, 0.12

_CLOSEST_WORK = 60_000
_TERMINAL_PENALTY = 100.0
_NEARLY = 0.05  # a terminal error from which the exact problem is worth another try


@dataclass
class _Budget:
    """What a search has left to spend, in the units of `Problem.work`."""

    problem: Problem
    left: float
    most_iterations: int  # of one solve

    def spend(self, solve: Solve, guess: Trajectory, demand: Demand) -> Solution:
        """Solve, and again on a finer grid if the solution turns too fast for the first."""
        solution = self._solve(solve, guess, demand)
        steps = self.problem.steps_for(solution.peak_rate, _ANGLE_PER_STEP)
        if solution.on_target and steps > _FOOLED * demand.steps:
            return self._solve(solve, solution.trajectory, replace(demand, steps=steps))
        return solution

    def _solve(self, solve: Solve, guess: Trajectory, demand: Demand) -> Solution:
        price = self.problem.work(demand)
        affordable = max(self.most_iterations // 3, int(self.left / price))
        solution = solve(guess, demand, min(self.most_iterations, affordable))
        self.left -= price * solution.iterations
        return solution

    def starts(self, trajectories: Iterable[Trajectory], most: int, progress: Progress) -> Iterator[Trajectory]:
        """The first `most` trajectories, for as long as there is work left."""
        for index, trajectory in enumerate(itertools.islice(trajectories, most)):
            if self.left <= 0:
                return
            progress(f"start {index + 1} of {most}", None)
            yield trajectory


def least_effort(problem: Problem, progress: Progress) -> list[Solution]:
    """Local optima within the limits. The limits slow IPOPT down, so it meets them only where they bind."""
    optima = _optima_without_limits(problem, progress)
    found = [optimum for optimum in optima if _keeps_limits(problem, optimum)]
    budget, failures = _Budget(problem, _LIMITED_WORK, most_iterations=80), 0
    solve = None
    for optimum in optima:
        # Limits only add effort, so an optimum that costs more than one in hand has nothing to offer.
        beaten = any(_effort(problem, other) <= _effort(problem, optimum) for other in found)
        if beaten or budget.left <= 0 or failures == _LIMITED_FAILURES:
            break
        progress("imposing the limits", None)
        solve = solve or Nlp(problem, limited=True).solve
        solution = budget.spend(solve, optimum.trajectory, replace(optimum.demand, limited=True))
        if solution.converged:
            found.append(solution)
        else:
            failures += 1
    return _distinct(problem, found)


def braked(problem: Problem, progress: Progress) -> list[Solution]:
    """For a tumbling start alone: the first solution from motions that brake and then slew."""
    manoeuvre = problem.manoeuvre
    if manoeuvre.start.rate * manoeuvre.duration < _TUMBLING:
        return []
    budget = _Budget(problem, _BRAKED_WORK, most_iterations=80)
    demand = Demand(_search_steps(problem), limited=False)
    solve = Nlp(problem, limited=False).solve
    starts = braking_guesses(problem, demand.steps)
    for guess in budget.starts(starts, _BRAKED_STARTS, prefixed("braking first, ", progress)):
        solution = budget.spend(solve, guess, demand)
        if solution.converged and not _keeps_limits(problem, solution):
            limited = replace(solution.demand, limited=True)
            solution = budget.spend(Nlp(problem, limited=True).solve, solution.trajectory, limited)
        if not solution.converged:
            solution = steer(problem, guess, replace(demand, limited=True), budget.most_iterations)
        if solution.converged:
            return [solution]
    return []


def steered(problem: Problem, progress: Progress) -> list[Solution]:
    """Motions steered from random profiles: those on target by effort, then the others by their terminal error."""
    budget = _Budget(problem, _STEERED_WORK, most_iterations=120)
    demand = Demand(problem.steps_for(_STEERED_SPEED_UP * problem.rate_scale, _ANGLE_PER_STEP))
    hits, misses = [], []
    for guess in budget.starts(_random_profiles(problem), _STEERED_STARTS, prefixed("steering, ", progress)):
        solution = budget.spend(partial(steer, problem), guess, demand)
        if solution.converged:
            hits.append(solution)
        else:
            misses.append(solution)
        if len(hits) == _ENOUGH_STEERED:
            break
    return _distinct(problem, hits) + sorted(misses, key=lambda solution: solution.terminal_error)


def closest(problem: Problem, progress: Progress) -> list[Solution]:
    """Motions within the limits that end near the target, the terminal error being a penalty, not a constraint."""
    budget = _Budget(problem, _CLOSEST_WORK, most_iterations=80)
    solve = Nlp(problem, limited=True).solve
    demand = Demand(_search_steps(problem), penalty=_TERMINAL_PENALTY)
    nothing = np.zeros(problem.basis.size)
    coast = shoot_through(problem.grid(demand.steps), problem.start, nothing)
    starts = itertools.chain([Trajectory(coast.nodes, nothing)], guesses(problem))
    found = []
    for guess in budget.starts(starts, _OPTIMAL_STARTS, prefixed("closest approach, ", progress)):
        solution = budget.spend(solve, guess, demand)
        found.append(solution)
        if solution.converged and solution.terminal_error < _NEARLY:
            exact = budget.spend(solve, solution.trajectory, replace(solution.demand, penalty=math.inf))
            if exact.converged:
                return [exact, solution]
    return sorted(found, key=lambda solution: (not solution.converged, solution.terminal_error))


def _optima_without_limits(problem: Problem, progress: Progress) -> list[Solution]:
    budget = _Budget(problem, _OPTIMAL_WORK, most_iterations=60)
    solve = Nlp(problem, limited=False).solve
    demand = Demand(_search_steps(problem), limited=False)
    optima = []
    for tried, guess in enumerate(budget.starts(guesses(problem), _OPTIMAL_STARTS, progress), start=1):
        solution = budget.spend(solve, guess, demand)
        if solution.converged:
            optima.append(solution)
        if len(optima) == _ENOUGH_OPTIMA or (tried == _OPENING_FAILURES and not optima):
            break
    return _distinct(problem, optima)


def _random_profiles(problem: Problem) -> Iterator[Trajectory]:
    random = np.random.default_rng(problem.manoeuvre.seed)
    nodes = np.tile(problem.start, (INTERVALS + 1, 1))
    for spread in itertools.cycle(_STEERED_TORQUES):
        yield Trajectory(nodes, spread * problem.torque_scale * random.normal(size=problem.basis.size))


def _search_steps(problem: Problem) -> int:
    return problem.steps_for(_SEARCH_SPEED_UP * problem.rate_scale, _ANGLE_PER_STEP)


def _effort(problem: Problem, solution: Solution) -> float:
    return problem.effort(solution.trajectory.coefficients)


def _keeps_limits(problem: Problem, solution: Solution) -> bool:
    torque_load = problem.torque_load(solution.trajectory.coefficients)
    return torque_load <= 1 and solution.peak_rate <= problem.manoeuvre.max_rate


def _distinct(problem: Problem, solutions: list[Solution]) -> list[Solution]:
    kept: list[Solution] = []
    for solution in sorted(solutions, key=partial(_effort, problem)):
        if not kept or _effort(problem, solution) > (1 + _SAME_EFFORT) * _effort(problem, kept[-1]):
            kept.append(solution)
    return kept


def straight(problem: Problem, progress: Progress) -> list[Solution]:
    """The motion that least-norm steps reach from no control at all, if they do."""
    progress("steering", None)
    nothing = Trajectory(np.tile(problem.start, (INTERVALS + 1, 1)), np.zeros(problem.basis.size))
    rough = steer(problem, nothing, Demand(_search_steps(problem)), _STRAIGHT_ITERATIONS)
    if not rough.converged:
        return []
    finer = replace(rough.demand, steps=problem.steps_for(rough.peak_rate, _FINE_ANGLE))
    return [steer(problem, rough.trajectory, finer, _STRAIGHT_ITERATIONS)]
