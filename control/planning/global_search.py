"""A search among many kinds of motion, for as long as the user allows, when the planner's local searches fail.

Each *start* closes the defects of one path as far as it can. The motions with the smallest defects are kept, and most
later starts vary them. A start depends on the seed, its number and the starts `_AHEAD` or more before it, and results
are taken in order. So the clock and the number of workers decide how far the search gets, but not what it finds there.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...progress import Progress
from ...workers import workers_for
from .basis import basis_of
from .dynamics import RATE
from .global_defects import ROTATION, Chain, Closed, Stage, close_defects, make_chain
from .global_refinement import simulations
from .global_starts import fresh_path, varied_path
from .manoeuvre import Manoeuvre, Plan, Simulate
from .planner import coasting, notes_on_failure, shortfall, with_possible_rate_limit
from .problem import Problem, Trajectory, make_problem

_INTERVALS_PER_RADIAN = 3.0  # that the body turns at the rate scale
_INTERVALS = (48, 384)  # the fewest and the most
_INTERVALS_PER_HARMONIC = 6  # of the series that stands in for a larger basis
_ANGLE_PER_STEP = 1.2  # rad

_AHEAD = 8  # starts that may run at once
_KEPT = 16
_FRESH = 0.2  # the share of the later starts that vary no kept motion
_SAME = 0.25  # of the rate scale: motions whose rates differ by less are of one kind
_PROMISING = 1.5  # times the defect of the middle one of the kept motions
_FEWEST_PARENTS = 4

_ATTITUDE_EMPHASIS = 3.0
_EMPHASIS_SPREAD, _ATTITUDE_DECADES, _EFFORT_DECADES = 0.7, (-1.0, 0.5), (-3.0, -1.0)  # of the opening's random prices
_OPENING = Stage(iterations=30, least_gain=0.03)
_SORTING = Stage(iterations=25, least_gain=0.03, effort=1e-5)
_FINISHING = Stage(iterations=100, damping=1e-2)

_NEARLY_CLOSED = 0.01  # a defect below which a motion is simulated at once
_WORTH_ANOTHER, _CLOSED = 0.7, 1e-6  # after a simulation that missed: this share of its defect, or this defect
_CLOSING_SHARE = 0.15  # of the budget, kept for the closest approach
_MOST_CLOSING_S = 30.0
_GRACE_S = 2.0  # for a worker to notice the deadline


def search_globally(
    manoeuvre: Manoeuvre, simulate: Simulate, progress: Progress, *, budget_s: float, workers: int
) -> Plan:
    """The first plan that reaches the target in simulation, or else the closest in about `budget_s` of wall time.

    Up to `workers` processes search; with one, all runs in this process. `simulate` and `progress` are called only
    here.
    """
    deadline = time.monotonic() + budget_s
    basis = basis_of(manoeuvre)
    best = coasting(manoeuvre, basis, simulate)
    if basis.size and not best.reached:
        problem = make_problem(with_possible_rate_limit(manoeuvre), basis)
        plans = _plans(problem, simulate, progress, deadline, min(_CLOSING_SHARE * budget_s, _MOST_CLOSING_S), workers)
        best = min([best, *plans], key=partial(shortfall, problem))
    return best if best.reached else replace(best, notes=best.notes + notes_on_failure(manoeuvre, best))


def _plans(
    problem: Problem, simulate: Simulate, progress: Progress, deadline: float, closing_s: float, workers: int
) -> list[Plan]:
    """Every simulation made."""
    angle = problem.rate_scale * problem.manoeuvre.duration
    chain = make_chain(problem, int(np.clip(_INTERVALS_PER_RADIAN * angle, *_INTERVALS)))
    coarse = _for_searching(chain)
    plans: list[Plan] = []
    kept: list[Closed] = []
    simulated: list[Closed] = []
    worth_simulating = _NEARLY_CLOSED
    attempt = partial(_attempt, coarse, deadline - closing_s)
    with workers_for(attempt, min(workers, _AHEAD)) as submit:
        pending = deque(submit(number, []) for number in range(_AHEAD))
        for number in itertools.count():
            try:
                found = pending.popleft()(deadline - closing_s + _GRACE_S - time.monotonic())
            except TimeoutError:
                break
            if found.defect < worth_simulating:
                progress(f"global search, refining start {number + 1} by simulation", None)
                plans += simulations(chain, found.trajectory.nodes, simulate, deadline)
                if any(plan.reached for plan in plans):
                    return plans
                simulated.append(found)
                worth_simulating = max(_WORTH_ANOTHER * found.defect, _CLOSED)
            kept = _with(problem, kept, found)
            if time.monotonic() > deadline - closing_s:
                break
            progress(
                f"global search, start {number + 1}, least defect {kept[0].defect if kept else math.inf:.2g}", None
            )
            pending.append(submit(number + _AHEAD, kept))
    for motion in kept:
        if time.monotonic() > deadline or any(plan.reached for plan in plans):
            break
        if not any(motion is other for other in simulated):
            progress("global search, closest approach", None)
            plans += simulations(chain, motion.trajectory.nodes, simulate, deadline)
    return plans


def _for_searching(chain: Chain) -> Chain:
    """The chain itself if its basis is small, or else one with a short Fourier series."""
    harmonics = chain.intervals // _INTERVALS_PER_HARMONIC
    manoeuvre = replace(chain.problem.manoeuvre, harmonics=harmonics, segments=None)
    basis = basis_of(manoeuvre)
    if chain.problem.basis.size <= basis.size:
        return chain
    return make_chain(make_problem(manoeuvre, basis), chain.intervals)


def _attempt(chain: Chain, deadline: float, number: int, kept: Sequence[Closed]) -> Closed:
    """One start. Its first stage has random prices, so that even one path leads to different motions."""
    random = np.random.default_rng([chain.problem.manoeuvre.seed, number])
    if len(kept) < _FEWEST_PARENTS or random.random() < _FRESH:
        nodes = fresh_path(chain, random)
    else:
        nodes = varied_path(chain, random, [motion.trajectory.nodes for motion in kept])
    usual = np.ones(len(chain.weights))
    usual[ROTATION] = _ATTITUDE_EMPHASIS
    at_random = usual * random.lognormal(sigma=_EMPHASIS_SPREAD, size=len(usual))
    at_random[ROTATION] = _ATTITUDE_EMPHASIS * 10 ** random.uniform(*_ATTITUDE_DECADES)
    effort = 10 ** random.uniform(*_EFFORT_DECADES)

    def going_on(found: Closed, stage: Stage) -> Closed:
        steps = chain.steps_for(found.trajectory.nodes, _ANGLE_PER_STEP)
        return close_defects(chain, found.trajectory, replace(stage, steps=steps, emphasis=usual), deadline)

    opening = replace(_OPENING, steps=chain.fewest_steps, effort=effort, emphasis=at_random)
    found = close_defects(chain, Trajectory(nodes, np.zeros(chain.problem.basis.size)), opening, deadline)
    found = going_on(found, _SORTING)
    promising = not kept or found.defect < _PROMISING * kept[len(kept) // 2].defect
    return going_on(found, _FINISHING) if promising else found


def _with(problem: Problem, kept: list[Closed], found: Closed) -> list[Closed]:
    """The best motion of each kind, by rising defect."""

    def alike(other: Closed) -> bool:
        differences = (other.trajectory.nodes - found.trajectory.nodes)[:, RATE]
        return math.sqrt(np.mean(differences**2)) < _SAME * problem.rate_scale

    if math.isinf(found.defect) or any(other.defect <= found.defect and alike(other) for other in kept):
        return kept
    return sorted([found, *itertools.filterfalse(alike, kept)], key=lambda motion: motion.defect)[:_KEPT]
