"""The search for the best motion: numbered starts, whose defects are closed and which IPOPT then optimises.

The first starts are direct slews, unless only one channel works. The others are wild paths, or variations of the best
motions so far. A start depends on the seed, its number and the starts `_AHEAD` or more before it, results are taken in
order, and work is counted. So neither the machine's speed nor the number of workers changes what is found.
"""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...progress import Progress
from ...workers import workers_for
from .budget import Budget
from .costs import Weights
from .defects import Closed, Closer, Stage
from .dynamics import QUATERNION, RATE
from .ipopt import Outcome
from .manoeuvre import Manoeuvre, Motion
from .mesh import Mesh
from .ocp import Ocp, Solution, loads
from .paths import bent_path, varied_path, wild_path
from .polishing import stretches
from .problem import make_problem, no_control
from .transcription import Transcription

_AHEAD = 6  # starts that may run at once
_DIRECT_STARTS = 6
_KEPT, _FEWEST_PARENTS = 16, 4
_FRESH = 0.3  # the share of the later starts that vary no kept motion
_SAME = 0.25  # of the rate scale: motions whose rates differ by less are of one kind

# In iterations times the nonzeros of their Jacobians; a core does some ten million of those a second.
_WORK, _LONE_WORK, _GLOBAL_WORK = 2e6, 3e7, 1e9
_IPOPT_PRICE = 1.0
_CLOSING_PRICE = 0.3

_SPEED_UP, _LONE_SPEED_UP = 1.5, 3.0  # the peak rate that the mesh is made for, over the rate scale
_SEGMENTS, _ANGLE_PER_SEGMENT = 40, 0.5  # of a free control while searching
_ITERATIONS = 150

_ATTITUDE_EMPHASIS = 3.0
_EMPHASIS_SPREAD, _ATTITUDE_DECADES, _EFFORT_DECADES = 0.7, (-1.0, 0.5), (-3.0, -1.0)  # of the opening's random prices
_DIRECT = Stage(iterations=8, effort=1e-2, least_gain=0.1)
_OPENING = Stage(iterations=30, effort=0)
_SORTING = Stage(iterations=25, effort=1e-5)
_FINISHING = Stage(iterations=100, effort=1e-8, damping=1e-2, least_gain=0.01)
_PROMISING = 1.5  # times the defect of the middle one of the kept motions
_NEARLY_CLOSED = 0.02  # a defect from which IPOPT takes over
_APPROACHES = 4  # of the motions whose defects stayed open


@dataclass(frozen=True)
class _Found:
    """Of one start, in a form that passes between processes."""

    motion: Motion
    rank: tuple[float, float]  # the defect, or 0 and the cost
    work: float
    solved: tuple[frozenset[str], Weights, Outcome] | None = None  # without those limits


def search(
    manoeuvre: Manoeuvre, budget: Budget, progress: Progress, *, first: bool = False, guesses: Sequence[Motion] = ()
) -> list[Solution]:
    """Local optima of different kinds, the best first, or else the closest approaches. With `first`, any one."""
    starts = _Starts(manoeuvre)
    for guess in guesses:
        starts.take(starts.from_guess(guess))
    if budget.work and not (first and starts.reached):
        _run(starts, budget, progress, first)
    if starts.reached:
        return [starts.solution(found) for found in starts.kept if not found.rank[0]]
    progress("closest approach", None)
    approaches = starts.solved + [starts.optimised(found) for found in starts.kept[:_APPROACHES] if not found.solved]
    return sorted(map(starts.solution, approaches), key=lambda solution: solution.rank)


def _run(starts: "_Starts", budget: Budget, progress: Progress, first: bool) -> None:
    spent, enough = 0.0, budget.work * _GLOBAL_WORK
    with workers_for(starts.attempt, 1 if first and not starts.lone else min(budget.workers, _AHEAD)) as submit:
        pending = deque(submit(number, []) for number in range(_AHEAD))
        for number in itertools.count(1):
            starts.take(found := pending.popleft()(None))
            spent += found.work
            if starts.reached:
                enough = min(enough, spent + budget.work * (_LONE_WORK if starts.lone else _WORK))
            if (first and starts.reached) or (number >= _DIRECT_STARTS and (spent > enough or budget.out_of_time())):
                return
            defect, cost = starts.kept[0].rank if starts.kept else (math.inf, 0)
            progress(f"start {number}, least {f'defect {defect:.2g}' if defect else f'cost {cost:.4g}'}", None)
            pending.append(submit(number + _AHEAD - 1, [replace(each, solved=None) for each in starts.kept]))


class _Starts:
    def __init__(self, manoeuvre: Manoeuvre) -> None:
        self._problem = problem = make_problem(manoeuvre)
        self.lone = problem.mix.shape[1] == 1
        angle = problem.rate_scale * manoeuvre.duration * (_LONE_SPEED_UP if self.lone else _SPEED_UP)
        segments = min(manoeuvre.segments or 0, max(_SEGMENTS, math.ceil(angle / _ANGLE_PER_SEGMENT)))
        form = no_control(replace(manoeuvre, segments=segments or None))
        mesh = Mesh.fitting(form, angle)
        self._ocp = cache(lambda without: Ocp(problem, Transcription(problem, form, mesh, without=without, rough=True)))
        self._closer = Closer(Ocp(problem, Transcription(problem, form, mesh, rough=True, closing=True)))
        self._aim = stretches(manoeuvre.duration, manoeuvre.longest or manoeuvre.duration)
        self.kept: list[_Found] = []  # the best motion of each kind, in order
        self.solved: list[_Found] = []

    @property
    def reached(self) -> bool:
        return bool(self.kept) and not self.kept[0].rank[0]

    def attempt(self, number: int, kept: list[_Found]) -> _Found:
        problem, fractions = self._problem, self._closer.ocp.layout.mesh.nodes
        random = np.random.default_rng([problem.manoeuvre.seed, number])
        if number < _DIRECT_STARTS and not self.lone:
            return self.from_guess(bent_path(problem, fractions, random, long_way=number % 3 == 1))
        parents, typical = [each.motion for each in kept], (kept[len(kept) // 2].rank[0] if kept else 0) or math.inf
        fresh = len(parents) < _FEWEST_PARENTS or random.random() < _FRESH
        path = wild_path(problem, fractions, random) if fresh else varied_path(problem, random, parents)

        # The first stage has random prices, so that even one path leads to different motions.
        usual = np.ones(len(problem.start))
        usual[QUATERNION] = _ATTITUDE_EMPHASIS
        at_random = usual * random.lognormal(sigma=_EMPHASIS_SPREAD, size=len(usual))
        at_random[QUATERNION] = _ATTITUDE_EMPHASIS * 10 ** random.uniform(*_ATTITUDE_DECADES)
        opening = replace(_OPENING, effort=10 ** random.uniform(*_EFFORT_DECADES), emphasis=at_random)
        stages = [self._closer.close(self._closer.ocp.variables(path), opening)]
        for stage, worst in (_SORTING, math.inf), (_FINISHING, _PROMISING * typical):
            if _NEARLY_CLOSED < stages[-1].defect < worst:
                stages.append(self._closer.close(stages[-1].variables, replace(stage, emphasis=usual)))
        found = self._found(stages)
        return self.optimised(found) if found.rank[0] < _NEARLY_CLOSED else found

    def from_guess(self, guess: Motion) -> _Found:
        """One that has controls goes to IPOPT as it is."""
        stage = replace(_DIRECT, iterations=0) if guess.profile else _DIRECT
        return self.optimised(self._found([self._closer.close(self._closer.ocp.variables(guess), stage)]))

    def _found(self, stages: list[Closed]) -> _Found:
        work = _CLOSING_PRICE * self._closer.ocp.layout.program.jacobian.nnz() * sum(1 + s.iterations for s in stages)
        return _Found(self._closer.ocp.motion(stages[-1].variables), (max(stages[-1].defect, 1e-300), 0), work)

    def optimised(self, found: _Found) -> _Found:
        """Limits slow IPOPT down, so it first does without them if the motion is far from them."""
        manoeuvre, work = self._problem.manoeuvre, found.work
        if math.isinf(found.rank[0]):
            return found
        near = loads(manoeuvre, found.motion)
        without = frozenset(name for name, load in near.items() if load < 0.9 and not manoeuvre.objective.time)
        while True:
            solution = self._ocp(without).solve(found.motion, self._aim, _ITERATIONS)
            work += _IPOPT_PRICE * solution.ocp.layout.program.jacobian.nnz() * (1 + solution.outcome.iterations)
            if not without or all(loads(manoeuvre, solution.motion)[name] <= 1 for name in without):
                break
            without = frozenset()
        solved = without, solution.weights, solution.outcome
        if solution.on_target:
            return _Found(solution.motion, solution.rank, work, solved)
        return replace(found, work=work, solved=solved)

    def solution(self, found: _Found) -> Solution:
        assert found.solved
        return Solution(self._ocp(found.solved[0]), self._aim, *found.solved[1:])

    def take(self, found: _Found) -> None:
        def alike(other: _Found) -> bool:
            differences = (other.motion.states - found.motion.states)[:, RATE]
            return math.sqrt(np.mean(differences**2)) < _SAME * self._problem.rate_scale * (1 if found.rank[0] else 0.1)

        self.solved += [found] * bool(found.solved)
        if math.isfinite(found.rank[0]) and not any(other.rank <= found.rank and alike(other) for other in self.kept):
            self.kept = sorted([found, *itertools.filterfalse(alike, self.kept)], key=lambda each: each.rank)[:_KEPT]
