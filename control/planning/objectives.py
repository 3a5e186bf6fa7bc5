"""Objectives other than the effort: the least peak torque, the shortest duration, and one that is long enough."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...progress import Progress
from .basis import basis_of
from .diagnosis import diagnose
from .dynamics import RATE
from .manoeuvre import Manoeuvre, Plan, Simulate
from .nlp import Nlp
from .planner import plan
from .prediction import predict_on_grid
from .problem import Demand, Problem, Solution, Trajectory, make_problem
from .refinement import error_in_tolerances, keeps_limits, refine

At = Callable[[float], tuple[Manoeuvre, Simulate]]  # the manoeuvre of a duration, and how to simulate it
Planner = Callable[[Manoeuvre, Simulate, Progress], Plan]

_ANGLE_PER_STEP = 0.3  # rad
_FIRST_ITERATIONS, _WARM_ITERATIONS = 200, 100
_MOST_DURATIONS = 30
_LONGEST_STRIDE = 0.25  # in the logarithm of the duration
_RESOLUTION = 1e-3  # likewise
_FULL_LOAD = 0.9995  # of the torque limits; the rest is for the finer grids of refinement
_MOST_SIMULATED = 4  # durations, each at least `_SIMULATED_APART` times the last
_SIMULATED_APART = 1.005
_NEAR_LIMIT = 0.9
_MOST_STRETCH = 16  # times the duration that missed


@dataclass(frozen=True)
class _Peak:
    """A solution of least peak. Its problem lacks the torque limits, so too short a duration still has one."""

    manoeuvre: Manoeuvre
    simulate: Simulate
    problem: Problem
    solution: Solution
    load: float  # the peak, in units of the reference

    @property
    def duration(self) -> float:
        return self.manoeuvre.duration

    def simulated(self) -> tuple[Plan | None, float]:
        """Its best plan that reaches the target within the manoeuvre's own limits, and the least load simulated."""
        simulations = list(refine(self.problem, self.solution, self.simulate))
        load = min((_load(self.manoeuvre, simulated) for simulated in simulations), default=0.0)
        reached = [
            simulated
            for simulated in simulations
            if simulated.reached and keeps_limits(self.manoeuvre, simulated.simulation)
        ]
        return min(reached, key=lambda simulated: error_in_tolerances(self.manoeuvre, simulated), default=None), load


class _OutOfTimeError(Exception):
    """Ends a planner from inside its `progress`."""


def least_peak(manoeuvre: Manoeuvre, simulate: Simulate, progress: Progress, first: Plan) -> Plan:
    """From a plan that reaches the target, the one nearby with the least peak of any channel, relative to its limit.

    A channel with no limit is measured against the largest limit of the others. A `first` that misses the target or
    needs no torque is returned as it is.
    """
    if not first.reached or not first.simulation.peak_torque.any():
        return first
    progress("lowering the peak torque", None)
    peak = _from_plan(manoeuvre, simulate, first)
    found = peak.simulated()[0] if peak.solution.converged else None
    if found is None:
        note = "The search for the least peak torque did not succeed, so this is the plan from which it set out."
        return replace(first, notes=(*first.notes, note))
    return min(first, found, key=lambda simulated: _load(manoeuvre, simulated))


def shortest(at: At, longest: float, step: float, progress: Progress) -> tuple[float, Plan]:
    """The shortest duration found within the limits, a whole number of steps, and its plan.

    It follows the solution of least peak down from `longest` until that peak meets the limit. If the target is not
    reached in `longest`, the result is that duration with its closest plan.
    """
    manoeuvre, simulate = at(longest)
    if np.isinf(manoeuvre.max_torque[list(manoeuvre.working)]).any():
        raise InputError("Without a torque limit there is no shortest duration. Give each working channel a limit.")
    first = plan(manoeuvre, simulate, progress)
    if not first.reached or not basis_of(manoeuvre).size:
        return longest, first
    start = _from_plan(manoeuvre, simulate, first)
    within = list(_shortened(at, start, step, progress)) if start.solution.converged else []
    for _ in range(_MOST_SIMULATED):
        if not within:
            break
        peak = within.pop()
        progress(f"refining by simulation, {peak.duration:g} s", None)
        found, load = peak.simulated()
        if found:
            return peak.duration, replace(found, notes=found.notes + _notes_on_slack(peak, found, step))
        # A simulation can command more than its profile, as against a wheel's friction.
        duration = _whole(math.ceil(peak.duration * _SIMULATED_APART * math.sqrt(max(load, 1)) / step), step)
        within = [other for other in within if other.duration >= duration]
        if load > 1 and duration < longest:
            slower = _solved(*at(duration), _rescaled(peak, duration), peak.solution.peak_rate, _WARM_ITERATIONS)
            within += [slower] if slower.solution.converged else []
    note = "No shorter duration was found to reach the target. The search is local, so one may still exist."
    return longest, replace(first, notes=(*first.notes, note))


def longer(
    at: At,
    duration: float,
    step: float,
    progress: Progress,
    planner: Planner,
    budget_s: float,
    *,
    missed: Plan | None = None,
) -> tuple[float, Plan] | None:
    """A longer duration that reaches the target and its plan, if one is found in about `budget_s` of CPU time.

    Each trial is what the diagnosis of the last plan suggests. `missed` is the plan for `duration`, if it is
    at hand.
    """
    deadline, trial = time.process_time() + budget_s, duration

    def watched(activity: str, fraction: float | None) -> None:
        if time.process_time() > deadline:
            raise _OutOfTimeError
        progress(f"trying {trial:g} s, {activity}", fraction)

    manoeuvre, simulate = at(duration)
    try:
        found = missed or planner(manoeuvre, simulate, watched)
        while not found.reached:
            suggested = diagnose(manoeuvre, found).suggested_duration_s
            if suggested is None or trial >= _MOST_STRETCH * duration or time.process_time() > deadline:
                return None
            trial = _whole(math.ceil(suggested / step), step)
            manoeuvre, simulate = at(trial)
            found = planner(manoeuvre, simulate, watched)
    except _OutOfTimeError:
        return None
    return trial, found


def _shortened(at: At, last: _Peak, step: float, progress: Progress) -> Iterator[_Peak]:
    """Ever shorter solutions within the torque limits. A solve that fails halves the stride."""
    stride, too_short = _LONGEST_STRIDE, None
    for _ in range(_MOST_DURATIONS):
        wanted = min(stride, _stride_to_limit(last, too_short))
        duration = _whole(math.ceil(last.duration * math.exp(-wanted) / step), step)
        if wanted < _RESOLUTION or duration > last.duration - step / 2:
            return
        progress(f"shortening to {duration:g} s", None)
        peak = _solved(*at(duration), _rescaled(last, duration), last.solution.peak_rate, _WARM_ITERATIONS)
        if not peak.solution.converged:
            stride = wanted / 2
        elif peak.load > (1 + _FULL_LOAD) / 2:
            too_short = peak
        else:
            last, stride = peak, min(_LONGEST_STRIDE, 1.5 * stride)
            yield peak


def _stride_to_limit(within: _Peak, too_short: _Peak | None) -> float:
    """By how much the logarithm of the duration can fall. From rest to rest the peak goes as its inverse square."""
    room = math.log(_FULL_LOAD / max(within.load, 1e-12))
    if too_short is None:
        return room / 2
    share = room / math.log(too_short.load / max(within.load, 1e-12))
    return math.log(within.duration / too_short.duration) * (min(max(share, 0.1), 0.95) if room > _RESOLUTION else 0)


def _rescaled(peak: _Peak, duration: float) -> Trajectory:
    """The same path, followed in another time."""
    trajectory, speed_up = peak.solution.trajectory, peak.duration / duration
    nodes = trajectory.nodes.copy()
    nodes[1:-1, RATE] *= speed_up
    return replace(trajectory, nodes=nodes, coefficients=trajectory.coefficients * speed_up**2)


def _from_plan(manoeuvre: Manoeuvre, simulate: Simulate, first: Plan) -> _Peak:
    coefficients, arcs = predict_on_grid(make_problem(manoeuvre, basis_of(manoeuvre)), first)
    return _solved(
        manoeuvre, simulate, Trajectory(arcs.nodes, coefficients), first.simulation.peak_rate, _FIRST_ITERATIONS
    )


def _solved(manoeuvre: Manoeuvre, simulate: Simulate, guess: Trajectory, rate: float, most_iterations: int) -> _Peak:
    reference = _reference(manoeuvre)
    # Where the reference is the limit, a bound on the peak does the limit's job.
    limits = np.where(np.isinf(manoeuvre.max_torque).any() | (reference == 0), manoeuvre.max_torque, np.inf)
    relaxed = replace(manoeuvre, max_torque=limits)
    problem = make_problem(relaxed, basis_of(relaxed))
    rows = basis_of(replace(manoeuvre, max_torque=reference, impulse_range=None)).limit_rows
    usual = np.abs(rows @ guess.coefficients).max() or np.abs(rows).max() * problem.torque_scale
    demand = Demand(problem.steps_for(max(rate, problem.rate_scale), _ANGLE_PER_STEP))
    solution = Nlp(problem, limited=True, peak_rows=rows / usual).solve(guess, demand, most_iterations)
    return _Peak(manoeuvre, simulate, problem, solution, float(np.abs(rows @ solution.trajectory.coefficients).max()))


def _reference(manoeuvre: Manoeuvre) -> Array:
    """What each channel's peak is measured against."""
    limits, working = manoeuvre.max_torque, manoeuvre.max_torque[list(manoeuvre.working)]
    return np.where(np.isfinite(limits), limits, working[np.isfinite(working)].max(initial=0) or 1.0)


def _load(manoeuvre: Manoeuvre, simulated: Plan) -> float:
    """The simulated peak, in units of the reference."""
    reference = _reference(manoeuvre)
    return float(np.max(simulated.simulation.peak_torque[reference > 0] / reference[reference > 0]))


def _notes_on_slack(peak: _Peak, found: Plan, step: float) -> tuple[str, ...]:
    of_impulse = peak.problem.torque_load(peak.solution.trajectory.coefficients)  # the only limit in its basis
    of_rate = found.simulation.peak_rate / peak.manoeuvre.max_rate
    if max(peak.load, of_impulse, of_rate) > _NEAR_LIMIT or peak.duration < 1.5 * step:
        return ()
    return ("The search for a shorter duration ended before any limit was met, so one may exist.",)


def _whole(steps: int, step: float) -> float:
    """Their duration, without the noise of the product: 0.3 and not 0.30000000000000004."""
    return float(f"{steps * step:.15g}")
