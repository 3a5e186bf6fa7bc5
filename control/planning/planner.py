"""Planning a reorientation: the program of least effort that reaches the target in flight."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...progress import Progress
from .basis import Basis, basis_of, fourier_series
from .manoeuvre import Fly, Manoeuvre, Plan
from .problem import Problem, make_problem
from .refinement import error_in_tolerances, judge, keeps_limits, refine
from .search import Search, braked, closest, least_effort, steered, straight

_MOST_ON_TARGET = 4  # solutions of one search that are refined before the next search takes over
_ABOVE_START_RATE = 1.01
_FINE_SAMPLES = 128  # per period of the highest harmonic, which gives up 0.03 % of a limit
_ON_THE_LIMIT, _NARROW_MISS = 0.98, 0.05  # a flight like this may lack only what coarse samples give up

# A motion that lingers near an unstable attitude magnifies the effect of holding the torque over a step.
# Its program reaches the target in flight but not as a continuous series, so one that does both is worth
# more effort. With a coarse step no motion does both. These bound `Plan.target_shift`.
_SLIGHT_SHIFT, _HOPELESS_SHIFT = 0.4, 300.0


def plan(manoeuvre: Manoeuvre, fly: Fly, progress: Progress) -> Plan:
    """Find the program, without an initial guess. `progress` is told each stage in a short phrase.

    If no program is found to reach the target, the plan is the one that flew closest within the limits,
    and its notes say so. Only a plant that cannot be flown even with no torque raises `InputError`.
    """
    basis = basis_of(manoeuvre)
    best = coasting(manoeuvre, basis, fly)
    if basis.size and not best.reached:
        problem = make_problem(with_possible_rate_limit(manoeuvre), basis)
        best = _best(problem, [best, *_candidates(problem, fly, progress)])
        if not manoeuvre.segments and _lacks_little_torque(problem, best):
            problem = make_problem(problem.manoeuvre, fourier_series(manoeuvre, _FINE_SAMPLES))
            best = _best(problem, [best, *_candidates(problem, fly, progress, searches=[least_effort])])
    if best.reached and keeps_limits(manoeuvre, best.flight):
        return best
    return replace(best, reached=False, notes=best.notes + notes_on_failure(manoeuvre, best))


def first_found(manoeuvre: Manoeuvre, fly: Fly, progress: Progress) -> Plan:
    """The first program that reaches the target, whatever its effort. Where steering finds none, it is `plan`'s."""
    basis = basis_of(manoeuvre)
    if basis.size:
        problem = make_problem(with_possible_rate_limit(manoeuvre), basis)
        for solution in straight(problem, progress):
            for flown in refine(problem, solution, fly):
                if flown.reached and keeps_limits(manoeuvre, flown.flight):
                    return flown
    return plan(manoeuvre, fly, progress)


def coasting(manoeuvre: Manoeuvre, basis: Basis, fly: Fly) -> Plan:
    """The plan of no control, which every search has to better."""
    nothing = basis.program(np.zeros(basis.size))
    coast = fly(nothing)
    if coast is None:
        raise InputError("The motion diverges even with no control torque. Check the inertia and the start rate.")
    return judge(manoeuvre, nothing, coast, effort=0.0)


def _lacks_little_torque(problem: Problem, flown: Plan) -> bool:
    on_limit = np.any(flown.flight.peak_torque > _ON_THE_LIMIT * problem.manoeuvre.max_torque)
    miss = math.hypot(flown.attitude_error, flown.rate_error / problem.rate_scale)
    return not flown.reached and bool(on_limit) and miss < _NARROW_MISS


def _candidates(
    problem: Problem,
    fly: Fly,
    progress: Progress,
    searches: Sequence[Search] = (braked, least_effort, steered, closest),
) -> Iterator[Plan]:
    """The best flight of each solution that is refined, until one leaves nothing to wish for."""
    for search in searches:
        solutions = search(problem, progress)
        on_target = [solution for solution in solutions if solution.on_target]
        off_target = [solution for solution in solutions if not solution.on_target]
        reached = False
        for solution in on_target[:_MOST_ON_TARGET] + off_target[:1]:
            progress("refining by flight", None)
            best = min(refine(problem, solution, fly), key=partial(shortfall, problem), default=None)
            if best is None:
                continue
            yield best
            if best.reached and not _SLIGHT_SHIFT < best.target_shift < _HOPELESS_SHIFT:
                return
            reached |= best.reached
        if reached:
            return


def shortfall(problem: Problem, flown: Plan) -> tuple[float, ...]:
    """Least for the best flight. Keeping the limits counts for more than coming close."""
    if flown.reached:
        return (0, error_in_tolerances(problem.manoeuvre, flown))
    if keeps_limits(problem.manoeuvre, flown.flight):
        return (1, math.hypot(flown.attitude_error, flown.rate_error / problem.rate_scale))
    return (2, flown.flight.peak_rate)


def _best(problem: Problem, plans: list[Plan]) -> Plan:
    if reached := [flown for flown in plans if flown.reached]:
        return min(reached, key=lambda flown: (flown.target_shift > _SLIGHT_SHIFT, flown.effort))
    return min(plans, key=partial(shortfall, problem))


def with_possible_rate_limit(manoeuvre: Manoeuvre) -> Manoeuvre:
    """A start above the rate limit breaks it whatever the program, so plan for a limit just above the start."""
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
        "No program was found that reaches the target within the limits; this is the closest one flown. The search is "
        "local, so one may still exist. Try a longer duration, more harmonics, wider limits or another seed."
    )
    if best.flight.peak_rate > manoeuvre.max_rate:
        notes.append(
            f"No flight kept to the rate limit. This one peaks at {math.degrees(best.flight.peak_rate):.4g} deg/s."
        )
    return tuple(notes)
