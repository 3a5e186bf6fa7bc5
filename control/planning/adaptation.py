"""Planning for a plant that can only be flown: plan on our model, fit that to the flight, and correct on theirs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from ...progress import Progress
from .basis import basis_of, coefficients_of
from .dynamics import STATE_SIZE, dynamics_of
from .identification import Observations, adjusted, doubts_about, refit
from .ilqr import Horizon
from .manoeuvre import Flight, Fly, Manoeuvre, Plan, Program
from .prediction import fly_on_model, step_channels, step_conditions, step_times
from .problem import Problem, make_problem
from .refinement import error_in_tolerances, judge, keeps_limits

_DOUBTS = {"inertia": 0.3, "drag": 1.0, "gravity_gradient": 1.0}
_FIT_ITERATIONS = 4
_MOST_REPLANS, _MOST_CORRECTIONS = 3, 16
_CORRECTABLE = 0.05  # a miss from which Newton's method does better than a new plan
_TURN_PER_STEP = 0.03  # rad
_AIM = 0.1  # of the tolerances
_SHORTEST_STEP = 0.02  # of Newton's
_MARGIN = 0.97  # of the limits, to leave room for the corrections


@dataclass(frozen=True)
class Observed:
    """A flight, with its states (as the planner's model has them) at evenly spaced times."""

    flight: Flight
    times: Array
    states: Array
    # The plant's own linearisation, if it can give one: for each span, the derivative of the final
    # quaternion and rate by the control input held over that span, (spans, 7, 3).
    influence: Callable[[], Array] | None = None


Observe = Callable[[Program], Observed | None]


def plan_adapted(
    manoeuvre: Manoeuvre, observe: Observe, planner: Callable[[Manoeuvre, Fly], Plan], progress: Progress
) -> tuple[Manoeuvre, Plan | None]:
    """The fitted model, and the best plan flown on the plant; None if every flight diverged."""
    doubts = doubts_about(manoeuvre, **_DOUBTS)
    model, offsets, flights = manoeuvre, np.zeros(len(doubts)), []
    for _ in range(_MOST_REPLANS):
        roomy = replace(model, max_torque=_MARGIN * model.max_torque, max_rate=_roomy_rate(model))
        on_model = planner(roomy, partial(fly_on_model, roomy))
        progress("flying on the plant", None)
        if (seen := observe(on_model.program)) is None:
            break
        flights.append((on_model.program, seen))
        for _ in range(_FIT_ITERATIONS):
            offsets = refit(manoeuvre, doubts, _observations(model, on_model.program, seen), offsets)
        model = adjusted(manoeuvre, doubts, offsets)
        problem = make_problem(model, basis_of(model))
        if np.linalg.norm(problem.miss(seen.states[-1])) < _CORRECTABLE:
            break
    if not flights:
        return model, None
    program, seen = min(flights, key=lambda flown: float(np.linalg.norm(problem.miss(flown[1].states[-1]))))
    return model, _corrected(problem, program, seen, observe, progress)


def _roomy_rate(manoeuvre: Manoeuvre) -> float:
    return max(_MARGIN * manoeuvre.max_rate, manoeuvre.start.rate, manoeuvre.target.rate)


def _steps(seen: Observed) -> int:
    return max(2, math.ceil(seen.flight.peak_rate * np.diff(seen.times).max() / _TURN_PER_STEP))


def _observations(manoeuvre: Manoeuvre, program: Program, seen: Observed) -> Observations:
    inputs = step_channels(manoeuvre, program, seen.times, _steps(seen)) @ manoeuvre.axes.T
    return Observations(seen.times, seen.states, inputs.reshape(*inputs.shape[:2], -1), 1e-7 * seen.flight.peak_rate)


def _corrected(problem: Problem, program: Program, seen: Observed, observe: Observe, progress: Progress) -> Plan:
    """Least-norm Newton steps on the flown miss, halved while they do not help."""
    manoeuvre, basis = problem.manoeuvre, problem.basis
    coefficients = coefficients_of(basis, program)
    best = judge(manoeuvre, program, seen.flight, problem.effort(coefficients))
    step, length = None, 1.0
    for count in range(1, _MOST_CORRECTIONS + 1):
        if (best.reached and error_in_tolerances(manoeuvre, best) <= _AIM) or length < _SHORTEST_STEP:
            break
        progress(f"correcting on the plant, flight {count}", None)
        miss = problem.miss(seen.states[-1])
        if step is None:
            step = -np.linalg.lstsq(_jacobian(problem, best.program, seen), miss, rcond=1e-12)[0]
        trial = coefficients + length * step
        trial /= max(1.0, problem.torque_load(trial))
        tried = observe(basis.program(trial))
        if tried and keeps_limits(manoeuvre, tried.flight) and _shorter(problem.miss(tried.states[-1]), miss):
            coefficients, seen, step, length = trial, tried, None, min(1.0, 2 * length)
            best = judge(manoeuvre, basis.program(trial), tried.flight, problem.effort(trial))
        elif best.reached:
            break
        else:
            length /= 2
    return best


def _shorter(miss: Array, other: Array) -> bool:
    return bool(np.linalg.norm(miss) < np.linalg.norm(other))


def _jacobian(problem: Problem, program: Program, seen: Observed) -> Array:
    """The miss by the coefficients, along the motion that was flown."""
    influence = seen.influence() if seen.influence else _influence_on_model(problem.manoeuvre, program, seen)
    middles = step_times(seen.times, _steps(seen))[..., 1]
    held = problem.basis.torque_map(middles.ravel()).reshape(*middles.shape, 3, -1).mean(axis=1)
    return np.asarray(problem.miss_map[:, :STATE_SIZE] @ np.einsum("sij,sjc->ic", influence, held))


def _influence_on_model(manoeuvre: Manoeuvre, program: Program, seen: Observed) -> Array:
    steps, dynamics = _steps(seen), dynamics_of(manoeuvre.plant, manoeuvre.control_input)
    conditions = step_conditions(manoeuvre, seen.times, steps)
    horizon = Horizon(dynamics, conditions, np.diff(seen.times) / steps, np.eye(3), np.full(3, np.inf))
    inputs = step_channels(manoeuvre, program, seen.times, steps)[:, :, 1].mean(axis=1) @ manoeuvre.axes.T
    return influence_of(horizon.linearised(seen.states[:-1], inputs), np.eye(STATE_SIZE, dynamics.size))


def influence_of(spans: Array, outputs: Array) -> Array:
    """From each span's end by its start and input, and the final outputs by the state: those by each span's input."""
    size, influence = spans.shape[1], []
    for span in spans[::-1]:
        influence.append(outputs @ span[:, size:])
        outputs = outputs @ span[:, :size]
    return np.array(influence[::-1])
