"""Planning for a plant that can only be simulated: plan on our model, fit that to it, and correct on the plant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from ...progress import Progress
from .basis import basis_of, coefficients_of
from .dynamics import STATE_SIZE, dynamics_of
from .identification import ObservedStates, adjusted, prior_sigmas_of, refit
from .ilqr import Horizon
from .manoeuvre import ControlProfile, Manoeuvre, Plan, Simulate, SimulatedSlew
from .prediction import simulate_on_model, step_channels, step_conditions, step_times
from .problem import Problem, make_problem
from .refinement import error_in_tolerances, judge, keeps_limits

_PRIOR_SIGMAS = {"inertia": 0.3, "drag": 1.0, "gravity_gradient": 1.0}
_FIT_ITERATIONS = 4
_MOST_REPLANS, _MOST_CORRECTIONS = 3, 16
_CORRECTABLE = 0.05  # a terminal error from which Newton's method does better than a new plan
_ANGLE_PER_STEP = 0.03  # rad
_AIM = 0.1  # of the tolerances
_SHORTEST_STEP = 0.02  # of Newton's
_MARGIN = 0.97  # of the limits, to leave room for the corrections


@dataclass(frozen=True)
class Observed:
    """A simulation, with its states (as the planner's model has them) at evenly spaced times."""

    simulation: SimulatedSlew
    times: Array
    states: Array
    # The plant's own linearisation, if it can give one: for each span, the derivative of the final
    # quaternion and rate by the control input held over that span, (spans, 7, 3).
    influence: Callable[[], Array] | None = None


Observe = Callable[[ControlProfile], Observed | None]


def plan_adapted(
    manoeuvre: Manoeuvre, observe: Observe, planner: Callable[[Manoeuvre, Simulate], Plan], progress: Progress
) -> tuple[Manoeuvre, Plan | None]:
    """The fitted model, and the best plan simulated on the plant; None if every simulation diverged."""
    prior_sigmas = prior_sigmas_of(manoeuvre, **_PRIOR_SIGMAS)
    model, offsets, simulations = manoeuvre, np.zeros(len(prior_sigmas)), []
    for _ in range(_MOST_REPLANS):
        max_rate = max(_MARGIN * model.max_rate, model.start.rate, model.target.rate)
        roomy = replace(model, max_torque=_MARGIN * model.max_torque, max_rate=max_rate)
        on_model = planner(roomy, partial(simulate_on_model, roomy))
        progress("simulating on the plant", None)
        if (seen := observe(on_model.profile)) is None:
            break
        simulations.append((on_model.profile, seen))
        for _ in range(_FIT_ITERATIONS):
            offsets = refit(manoeuvre, prior_sigmas, _observations(model, on_model.profile, seen), offsets)
        model = adjusted(manoeuvre, prior_sigmas, offsets)
        problem = make_problem(model, basis_of(model))
        if np.linalg.norm(problem.terminal_error(seen.states[-1])) < _CORRECTABLE:
            break
    if not simulations:
        return model, None
    profile, seen = min(
        simulations, key=lambda simulated: float(np.linalg.norm(problem.terminal_error(simulated[1].states[-1])))
    )
    return model, _corrected(problem, profile, seen, observe, progress)


def _steps(seen: Observed) -> int:
    return max(2, math.ceil(seen.simulation.peak_rate * np.diff(seen.times).max() / _ANGLE_PER_STEP))


def _observations(manoeuvre: Manoeuvre, profile: ControlProfile, seen: Observed) -> ObservedStates:
    inputs = step_channels(manoeuvre, profile, seen.times, _steps(seen)) @ manoeuvre.axes.T
    return ObservedStates(
        seen.times, seen.states, inputs.reshape(*inputs.shape[:2], -1), 1e-7 * seen.simulation.peak_rate
    )


def _corrected(problem: Problem, profile: ControlProfile, seen: Observed, observe: Observe, progress: Progress) -> Plan:
    """Least-norm Newton steps on the simulated terminal error, halved while they do not help."""
    manoeuvre, basis = problem.manoeuvre, problem.basis
    coefficients = coefficients_of(basis, profile)
    best = judge(manoeuvre, profile, seen.simulation, problem.effort(coefficients))
    step, length = None, 1.0
    for count in range(1, _MOST_CORRECTIONS + 1):
        if (best.reached and error_in_tolerances(manoeuvre, best) <= _AIM) or length < _SHORTEST_STEP:
            break
        progress(f"correcting on the plant, simulation {count}", None)
        terminal_error = problem.terminal_error(seen.states[-1])
        if step is None:
            step = -np.linalg.lstsq(_jacobian(problem, best.profile, seen), terminal_error, rcond=1e-12)[0]
        trial = coefficients + length * step
        trial /= max(1.0, problem.torque_load(trial))
        tried = observe(basis.profile(trial))
        if (
            tried
            and keeps_limits(manoeuvre, tried.simulation)
            and np.linalg.norm(problem.terminal_error(tried.states[-1])) < np.linalg.norm(terminal_error)
        ):
            coefficients, seen, step, length = trial, tried, None, min(1.0, 2 * length)
            best = judge(manoeuvre, basis.profile(trial), tried.simulation, problem.effort(trial))
        elif best.reached:
            break
        else:
            length /= 2
    return best


def _jacobian(problem: Problem, profile: ControlProfile, seen: Observed) -> Array:
    """The terminal error by the coefficients, along the motion that was simulated."""
    influence = seen.influence() if seen.influence else _influence_on_model(problem.manoeuvre, profile, seen)
    middles = step_times(seen.times, _steps(seen))[..., 1]
    held = problem.basis.torque_map(middles.ravel()).reshape(*middles.shape, 3, -1).mean(axis=1)
    return np.asarray(problem.error_map[:, :STATE_SIZE] @ np.einsum("sij,sjc->ic", influence, held))


def _influence_on_model(manoeuvre: Manoeuvre, profile: ControlProfile, seen: Observed) -> Array:
    steps, dynamics = _steps(seen), dynamics_of(manoeuvre.plant, manoeuvre.control_input)
    conditions = step_conditions(manoeuvre, seen.times, steps)
    horizon = Horizon(dynamics, conditions, np.diff(seen.times) / steps, np.eye(3), np.full(3, np.inf))
    inputs = step_channels(manoeuvre, profile, seen.times, steps)[:, :, 1].mean(axis=1) @ manoeuvre.axes.T
    return influence_of(horizon.linearised(seen.states[:-1], inputs), np.eye(STATE_SIZE, dynamics.size))


def influence_of(spans: Array, outputs: Array) -> Array:
    """From each span's end by its start and input, and the final outputs by the state: those by each span's input."""
    size, influence = spans.shape[1], []
    for span in spans[::-1]:
        influence.append(outputs @ span[:, size:])
        outputs = outputs @ span[:, :size]
    return np.array(influence[::-1])
