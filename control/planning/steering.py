"""Steering onto the target by single shooting, with damped least-norm Newton steps (Levenberg-Marquardt).

With one working channel the motion is so nonlinear that IPOPT seldom closes the defects between intervals.
Here every iterate is a true motion within the limits, and the terminal error never grows. Effort is low only in
that each step is the smallest that serves.
"""

from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from .problem import ERROR_SIZE, Demand, Problem, Solution, Trajectory
from .shooting import Arcs, sensitivities, shoot_through, step_jacobians

_ON_TARGET = 1e-10
_DAMPING_DOWN, _DAMPING_UP = 5.0, 4.0
_LEAST_DAMPING = 1e-14  # of the largest squared sensitivity, so that an uncontrollable error leaves the step finite
_MOST_RETRIES = 16


@dataclass(frozen=True)
class _Trial:
    coefficients: Array
    arcs: Arcs
    terminal_error: Array
    merit: tuple[float, float]  # the rate in excess of the limit comes first, then the length of the terminal error


def steer(problem: Problem, guess: Trajectory, demand: Demand, most_iterations: int) -> Solution:
    """Reduce the terminal error from the coefficients of the guess, until it is zero or no step helps."""
    with np.errstate(all="ignore"):  # a trial that overflows is rejected like any other
        best = _try(problem, demand, guess.coefficients)
        damping, iterations = min(1.0, best.merit[1]), 0
        while iterations < most_iterations and _ON_TARGET < best.merit[1] < np.inf:
            iterations += 1
            better, damping = _improve(problem, demand, best, damping)
            if better is best:
                break
            best = better
    excess, terminal_error = best.merit
    return Solution(
        demand=demand,
        trajectory=Trajectory(best.arcs.nodes, best.coefficients),
        converged=excess == 0 and terminal_error <= _ON_TARGET,
        iterations=iterations,
        terminal_error=terminal_error,
        peak_rate=best.arcs.peak_rate,
        solve=partial(steer, problem),
    )


def _improve(problem: Problem, demand: Demand, current: _Trial, damping: float) -> tuple[_Trial, float]:
    jacobian = problem.error_map @ _end_sensitivity(current.arcs, problem.basis.size) * problem.torque_scale
    gram = jacobian @ jacobian.T
    if not 0 < np.trace(gram) < np.inf:
        return current, damping
    for _ in range(_MOST_RETRIES):
        damping = max(damping, _LEAST_DAMPING * np.trace(gram))
        inverse = np.linalg.solve(gram + damping * np.eye(ERROR_SIZE), jacobian).T
        step = -inverse @ current.terminal_error
        trial = _try(problem, demand, current.coefficients + problem.torque_scale * step)
        # A second step, against what the linear model failed to predict, follows a curved valley much further.
        step -= inverse @ (trial.terminal_error - current.terminal_error - jacobian @ step)
        bent = _try(problem, demand, current.coefficients + problem.torque_scale * step)
        best = min(current, trial, bent, key=lambda candidate: candidate.merit)
        if best is not current:
            return best, damping / _DAMPING_DOWN
        damping *= _DAMPING_UP
    return current, damping


def _try(problem: Problem, demand: Demand, coefficients: Array) -> _Trial:
    coefficients = problem.within_torque_limits(coefficients, demand)
    arcs = shoot_through(problem.grid(demand.steps), problem.start, coefficients)
    terminal_error = problem.terminal_error(arcs.states[-1, -1]) + demand.mismatch
    if np.isinf(arcs.peak_rate) or not np.isfinite(terminal_error).all():
        return _Trial(coefficients, arcs, terminal_error, (np.inf, np.inf))
    # A tightened limit cannot apply to the start, which no profile changes.
    limit = max(demand.rate_fraction * problem.manoeuvre.max_rate, problem.manoeuvre.start.rate)
    return _Trial(
        coefficients, arcs, terminal_error, (max(0.0, arcs.peak_rate - limit), float(np.linalg.norm(terminal_error)))
    )


def _end_sensitivity(arcs: Arcs, coefficients: int) -> Array:
    """The derivative of the last state by the coefficients."""
    _, of_ends = deque(sensitivities(arcs, step_jacobians(arcs)), maxlen=1).pop()
    size = arcs.grid.dynamics.size
    total = np.zeros((size, coefficients))
    for of_end, columns in zip(of_ends, arcs.grid.columns, strict=True):
        total = of_end[:, :size] @ total
        total[:, columns] += of_end[:, size:]
    return total
