"""Planning a reorientation: the control profile of least effort that reaches the target in simulation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...progress import Progress
from .basis import Basis, basis_of, fourier_series
from .manoeuvre import Manoeuvre, Plan, Simulate
from .problem import Problem, make_problem
from .refinement import error_in_tolerances, judge, keeps_limits, refine
from .search import Search, braked, closest, least_effort, steered, straight

_MOST_ON_TARGET = 4  # solutions of one search that are refined before the next search takes over
_ABOVE_START_RATE = 1.01
_FINE_SAMPLES = 128  # per period of the highest harmonic, which gives up 0.03 % of a limit
_ON_THE_LIMIT, _SMALL_ERROR = 0.98, 0.05  # a simulation like this may lack only what coarse samples give up

# A motion that lingers near an unstable attitude magnifies the effect of holding the torque over a step.
# Its profile reaches the target in simulation but not as a continuous series, so one that does both is worth
# more effort. With a coarse step no motion does both. These bound `Plan.target_shift`.
_SLIGHT_SHIFT, _HOPELESS_SHIFT = 0.4, 300.0


def plan(manoeuvre: Manoeuvre, simulate: Simulate, progress: Progress) -> Plan:
    """Find the profile, without an initial guess. `progress` is told each stage in a short phrase.

    If no profile is found to reach the target, the plan is the one that came closest within the limits,
    and its notes say so. Only a plant that cannot be simulated even with no torque raises `InputError`.
    """
    basis = basis_of(manoeuvre)
    best = coasting(manoeuvre, basis, simulate)
    if basis.size and not best.reached:
        problem = make_problem(with_possible_rate_limit(manoeuvre), basis)
        best = _best(problem, [best, *_candidates(problem, simulate, progress)])
        if not manoeuvre.segments and _lacks_little_torque(problem, best):
            problem = make_problem(problem.manoeuvre, fourier_series(manoeuvre, _FINE_SAMPLES))
            best = _best(problem, [best, *_candidates(problem, simulate, progress, searches=[least_effort])])
    if best.reached and keeps_limits(manoeuvre, best.simulation):
        return best
    return replace(best, reached=False, notes=best.notes + notes_on_failure(manoeuvre, best))


def first_found(manoeuvre: Manoeuvre, simulate: Simulate, progress: Progress) -> Plan:
    """The first profile that reaches the target, whatever its effort. Where steering finds none, it is `plan`'s."""
    basis = basis_of(manoeuvre)
    if basis.size:
        problem = make_problem(with_possible_rate_limit(manoeuvre), basis)
        for solution in straight(problem, progress):
            for simulated in refine(problem, solution, simulate):
                if simulated.reached and keeps_limits(manoeuvre, simulated.simulation):
                    return simulated
    return plan(manoeuvre, simulate, progress)


def coasting(manoeuvre: Manoeuvre, basis: Basis, simulate: Simulate) -> Plan:
    """The plan of no control, which every search has to better."""
    nothing = basis.profile(np.zeros(basis.size))
    coast = simulate(nothing)
    if coast is None:
        raise InputError("The motion diverges even with no control torque. Check the inertia and the start rate.")
    return judge(manoeuvre, nothing, coast, effort=0.0)


def _lacks_little_torque(problem: Problem, simulated: Plan) -> bool:
    on_limit = np.any(simulated.simulation.peak_torque > _ON_THE_LIMIT * problem.manoeuvre.max_torque)
    terminal_error = math.hypot(simulated.attitude_error, simulated.rate_error / problem.rate_scale)
    return not simulated.reached and bool(on_limit) and terminal_error < _SMALL_ERROR


def _candidates(
    problem: Problem,
    simulate: Simulate,
    progress: Progress,
    searches: Sequence[Search] = (braked, least_effort, steered, closest),
) -> Iterator[Plan]:
    """The best simulation of each solution that is refined, until one leaves nothing to wish for."""
    for search in searches:
        solutions = search(problem, progress)
        on_target = [solution for solution in solutions if solution.on_target]
        off_target = [solution for solution in solutions if not solution.on_target]
        reached = False
        for solution in on_target[:_MOST_ON_TARGET] + off_target[:1]:
            progress("refining by simulation", None)
            best = min(refine(problem, solution, simulate), key=partial(shortfall, problem), default=None)
            if best is None:
                continue
            yield best
            if best.reached and not _SLIGHT_SHIFT < best.target_shift < _HOPELESS_SHIFT:
                return
            reached |= best.reached
        if reached:
            return


def shortfall(problem: Problem, simulated: Plan) -> tuple[float, ...]:
    """Least for the best simulation. Keeping the limits counts for more than coming close."""
    if simulated.reached:
        return (0, error_in_tolerances(problem.manoeuvre, simulated))
    if keeps_limits(problem.manoeuvre, simulated.simulation):
        return (1, math.hypot(simulated.attitude_error, simulated.rate_error / problem.rate_scale))
    return (2, simulated.simulation.peak_rate)


def _best(problem: Problem, plans: list[Plan]) -> Plan:
    if reached := [simulated for simulated in plans if simulated.reached]:
        return min(reached, key=lambda simulated: (simulated.target_shift > _SLIGHT_SHIFT, simulated.effort))
    return min(plans, key=partial(shortfall, problem))


def with_possible_rate_limit(manoeuvre: Manoeuvre) -> Manoeuvre:
    """A start above the rate limit breaks it whatever the profile, so plan for a limit just above the start."""
    if manoeuvre.start.rate <= manoeuvre.max_rate:
        return manoeuvre
    return replace(manoeuvre, max_rate=_ABOVE_START_RATE * manoeuvre.start.rate)


def notes_on_failure(manoeuvre: Manoeuvre, best: Plan) -> tuple[str, ...]:
    limit = math.degrees(manoeuvre.max_rate)
    notes = [
        f"The {name} rate, {math.degrees(end.rate):.4g} deg/s, is above the rate limit of {limit:.4g} deg/s."
        for name, end in (("start", manoeuvre.start), ("target", manoeuvre.target))
        if end.rate > manoeuvre.max_rate
    ]
    if not any(manoeuvre.max_torque[axis] > 0 for axis in manoeuvre.working):
        notes.append("No channel can give torque, so the spacecraft coasts.")
    if notes:
        return tuple(notes)
    notes.append(
        "No control profile was found that reaches the target within the limits; this is the closest. The search is "
        "local, so one may still exist. Try a longer duration, more harmonics, wider limits or another seed."
    )
    if best.simulation.peak_rate > manoeuvre.max_rate:
        notes.append(
            f"No plan kept to the rate limit. This one peaks at {math.degrees(best.simulation.peak_rate):.4g} deg/s."
        )
    return tuple(notes)
