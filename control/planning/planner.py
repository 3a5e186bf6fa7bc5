"""Planning a reorientation: search, polish the best motions, and refine one until its simulation reaches the target."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...progress import Progress, quiet
from .budget import Budget
from .judging import judge, shortfall
from .manoeuvre import LocalOptimum, Manoeuvre, Plan, Simulate
from .motion import Slew
from .ocp import Solution
from .polishing import NEAR, insisting, polished, settled
from .prediction import simulate_on_model
from .problem import no_control
from .refinement import refine
from .search import search

Planner = Callable[[Manoeuvre, Simulate], Plan]

_ABOVE_START_RATE = 1.01
_MOST_SHORTENINGS, _MOST_POLISHED, _MOST_REFINED, _MOST_APPROACHES = 3, 3, 4, 2
_CLOSE_SECOND = 0.02  # of the best cost: the search's mesh may have put such optima in the wrong order
_SEARCH_ROOM = 1.15  # times a free duration that was found, over which the search goes
_FREE_SEGMENTS, _FREE_PER_HARMONIC = 48, 6  # of the free control that a series is compared with
SIDE_WORK = 0.05  # of the budget, for a search whose result is only advice


def plan(
    manoeuvre: Manoeuvre,
    simulate: Simulate,
    *,
    progress: Progress,
    budget: Budget,
    first: bool = False,
    guesses: Sequence[Slew] = (),
    compared: bool = True,
) -> Plan:
    """The profile of least cost, or with `first` the first that reaches the target, or else the closest found.

    A series is `compared` with a free control. Only a plant that cannot even coast raises `InputError`.
    """
    own_cost = manoeuvre.objective.time or manoeuvre.own_terms
    if not manoeuvre.able:
        return coasting(manoeuvre, simulate)
    if not own_cost and _coasts_there(manoeuvre) and (coast := coasting(manoeuvre, simulate)).reached:
        return coast
    possible = _with_possible_limits(manoeuvre)
    found = _optima(possible, budget, progress, first, guesses)
    solution, best = _refined(possible, found, simulate, progress) if found else (None, None)
    best = best and judge(manoeuvre, best.profile, best.simulation)
    if not best or not best.reached:
        rate_scale = found[0].ocp.problem.rate_scale if found else 1
        best = min(filter(None, [best, coasting(manoeuvre, simulate)]), key=partial(shortfall, manoeuvre, rate_scale))
    if solution and best.reached:
        others = [each for each in found if each.on_target and each.cost > best.cost + 1e-3 * abs(best.cost)]
        best = replace(best, costates=solution.costates, others=tuple(LocalOptimum(s.cost, s.motion) for s in others))
        lost = [each.cost for each in found if each.on_target or not each.outcome.converged]
        best = replace(best, converged=first or solution.outcome.converged, least_seen=None if first else min(lost))
    if compared and not manoeuvre.segments and not first:
        progress("comparing with a free control", None)
        best = replace(best, free_cost=_free_cost(possible, solution, best.reached, budget))
    return best


def coasting(manoeuvre: Manoeuvre, simulate: Simulate) -> Plan:
    """The plan of no control."""
    if (coast := simulate(nothing := no_control(manoeuvre), manoeuvre.duration)) is None:
        raise InputError("The motion diverges even with no control torque. Check the inertia and the start rate.")
    return judge(manoeuvre, nothing, coast)


def _coasts_there(manoeuvre: Manoeuvre) -> bool:
    coast = simulate_on_model(manoeuvre, nothing := no_control(manoeuvre), manoeuvre.duration)
    return not coast or judge(manoeuvre, nothing, coast).reached


def _with_possible_limits(manoeuvre: Manoeuvre) -> Manoeuvre:
    """A start above a rate limit breaks it whatever the profile, so plan for a limit just above the start."""
    rates, limits = np.abs(manoeuvre.start[4:]), manoeuvre.max_axis_rates
    rate = manoeuvre.end_rates["start"]
    return replace(
        manoeuvre,
        max_rate=_ABOVE_START_RATE * rate if rate > manoeuvre.max_rate else manoeuvre.max_rate,
        max_axis_rates=np.where(rates > limits, _ABOVE_START_RATE * rates, limits),
        longest=manoeuvre.duration,
    )


def _optima(
    manoeuvre: Manoeuvre, budget: Budget, progress: Progress, first: bool = False, guesses: Sequence[Slew] = ()
) -> list[Solution]:
    """A free duration is first found roughly, so that the search has the right scales."""
    if not manoeuvre.objective.time:
        return search(manoeuvre, budget, progress, first=first, guesses=guesses)
    found = search(manoeuvre, budget, progress, first=True, guesses=guesses)
    if not found or not found[0].on_target:
        return found
    for _ in range(_MOST_SHORTENINGS):
        progress("shortening", None)
        motion = settled(manoeuvre, found[0].ocp.layout.form, found[0].motion, rough=True).motion
        shorter = replace(manoeuvre, duration=min(manoeuvre.duration, _SEARCH_ROOM * motion.duration))
        found = sorted(search(shorter, budget, progress, guesses=[motion, *guesses]) + found, key=lambda s: s.rank)
        if found[0].motion.duration > motion.duration / _SEARCH_ROOM**2:
            break
    return found


def _refined(
    manoeuvre: Manoeuvre, found: list[Solution], simulate: Simulate, progress: Progress
) -> tuple[Solution | None, Plan | None]:
    """The first that reaches the target in simulation, or else the closest."""
    waiting = deque(found)
    ready: list[tuple[Solution, float]] = []  # each with the cost of the rough ones that may yet beat it
    simulations: list[tuple[Solution, Plan]] = []
    for _ in range(min(len(found), _MOST_REFINED if found[0].miss < NEAR else _MOST_APPROACHES)):
        progress("polishing", None)
        while waiting and (not ready or (waiting[0].on_target and waiting[0].cost < ready[0][1])):
            cost = max((rough := waiting.popleft()).cost, (fine := insisting(polished(manoeuvre, rough))).cost)
            close = cost + _CLOSE_SECOND * abs(cost) if fine.on_target else math.inf
            insort(ready, (fine, close), key=lambda pair: pair[0].rank)
            if len(ready) >= _MOST_POLISHED:
                break
        progress("refining by simulation", None)
        simulations += refine(ready.pop(0)[0], simulate)
        if any(simulated.reached for _, simulated in simulations):
            break
    key = partial(shortfall, manoeuvre, found[0].ocp.problem.rate_scale)
    return min(simulations, key=lambda pair: key(pair[1]), default=(None, None))


def _free_cost(manoeuvre: Manoeuvre, series: Solution | None, reached: bool, budget: Budget) -> float | None:
    free = replace(manoeuvre, segments=max(_FREE_SEGMENTS, _FREE_PER_HARMONIC * manoeuvre.harmonics))
    found = [settled(free, no_control(free), series.motion, rough=True)] if series and series.outcome.feasible else []
    if not reached and not (found and found[0].on_target):
        found = _optima(free, replace(budget, work=SIDE_WORK * budget.work), quiet)
    return found[0].cost if found and found[0].on_target else None
