"""A profile's motion on the planner's own model: between any times, or on the solvers' grid."""

import math

import numpy as np

from ...models.core.arrays import Array
from .basis import coefficients_of
from .dynamics import QUATERNION, RATE, conditions_at, dynamics_of, start_state
from .manoeuvre import Attitude, ControlProfile, Manoeuvre, Plan, SimulatedSlew
from .problem import Problem
from .shooting import Arcs, shoot_through

_ANGLE_PER_STEP, _ANGLE_PER_GRID_STEP = 0.03, 0.05  # rad; one sweep over the whole duration magnifies its steps' errors
_FEWEST_STEPS, _MOST_STEPS = 1000, 100_000
_INSIDE = 1e-7  # of a step: a profile that jumps at the step's end is read before the jump


def step_times(edges: Array, steps: int, inset: float = 0) -> Array:
    """(spans, steps, 3): the start, middle and end of equal steps between the edges."""
    fractions = (np.arange(steps)[:, None] + np.array([inset, 0.5, 1 - inset])) / steps
    return np.asarray(edges[:-1, None, None] + np.diff(edges)[:, None, None] * fractions)


def step_conditions(manoeuvre: Manoeuvre, edges: Array, steps: int) -> Array:
    """(spans, steps, 3 × conditions): as a Runge-Kutta step takes them."""
    return conditions_at(manoeuvre, step_times(edges, steps).ravel()).reshape(len(edges) - 1, steps, -1)


def step_channels(manoeuvre: Manoeuvre, profile: ControlProfile, edges: Array, steps: int) -> Array:
    """(spans, steps, 3, channels): the profile at the start, middle and end of each step."""
    times = step_times(edges, steps, _INSIDE)
    return profile.at(times.ravel() / manoeuvre.duration).reshape(*times.shape, -1)


def predict(manoeuvre: Manoeuvre, profile: ControlProfile, edges: Array) -> tuple[Array, float]:
    """The states at the edges, the first of which is 0, and the peak rate. Both are NaN if the motion diverges."""
    return integrate(manoeuvre, profile, edges, steps_for(manoeuvre, profile, edges))


def predict_on_grid(problem: Problem, plan: Plan) -> tuple[Array, Arcs]:
    """The plan's coefficients and their motion, in the form that the solvers differentiate and start from."""
    coefficients = coefficients_of(problem.basis, plan.profile)
    steps = problem.steps_for(max(plan.simulation.peak_rate, problem.rate_scale), _ANGLE_PER_GRID_STEP)
    return coefficients, shoot_through(problem.grid(steps), problem.start, coefficients)


def steps_for(manoeuvre: Manoeuvre, profile: ControlProfile, edges: Array) -> int:
    """How many steps between two edges follow this motion closely."""
    spans = len(edges) - 1
    _, peak_rate = integrate(manoeuvre, profile, edges, math.ceil(_FEWEST_STEPS / spans))
    wanted = np.nan_to_num(peak_rate * manoeuvre.duration / _ANGLE_PER_STEP, nan=_MOST_STEPS)
    return math.ceil(float(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS)) / spans)


def simulate_on_model(manoeuvre: Manoeuvre, profile: ControlProfile) -> SimulatedSlew | None:
    """What stands in for a simulation where there can be none, as in mid-manoeuvre."""
    edges = np.linspace(0, manoeuvre.duration, (manoeuvre.segments or 1) + 1)
    states, peak_rate = predict(manoeuvre, profile, edges)
    if not np.isfinite(peak_rate):
        return None
    peaks = np.abs(profile.at(np.linspace(0, 1, _FEWEST_STEPS))).max(axis=0)
    q = states[-1, QUATERNION]
    return SimulatedSlew(Attitude(q / np.linalg.norm(q), states[-1, RATE]), peaks, peak_rate)


def integrate(manoeuvre: Manoeuvre, profile: ControlProfile, edges: Array, steps: int) -> tuple[Array, float]:
    """As `predict`, in so many steps between two edges."""
    count, start = (len(edges) - 1) * steps, start_state(manoeuvre)
    inputs = (step_channels(manoeuvre, profile, edges, steps) @ manoeuvre.axes.T).reshape(count, -1)
    conditions = step_conditions(manoeuvre, edges, steps).reshape(count, -1)
    dynamics = dynamics_of(manoeuvre.plant, manoeuvre.control_input)
    states = np.vstack([start, dynamics.steps(start, inputs, conditions, np.repeat(np.diff(edges) / steps, steps))])
    with np.errstate(all="ignore"):
        peak_rate = float(np.linalg.norm(states[:, RATE], axis=1).max())
    return states[::steps], peak_rate if np.isfinite(peak_rate) else math.nan
