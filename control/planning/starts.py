"""The steps of a search, each of which a worker can take: from a path to a motion, and from that to an optimum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .costs import CostWeights
from .defects import Closer, Stage
from .ipopt import Iterate
from .manoeuvre import Manoeuvre, Objective
from .mesh import Mesh
from .motion import RATE, Slew
from .ocp import Ocp, Solution, loads
from .paths import bent_path, natural_path, varied_path
from .polishing import stretches
from .prediction import Grid
from .problem import make_problem, no_control
from .transcription import Transcription

_SPEED_UP, _LONE_SPEED_UP = 1.5, 3.0  # the peak rate that the mesh is made for, over the rate scale
_OUTRUN = 1.8  # times that rate. Faster paths would be solutions only by the mesh's errors
_SEGMENTS, _ANGLE_PER_SEGMENT = 40, 1.2  # of a free control while searching
_COARSE_SEGMENTS, _COARSE_ANGLES = (20, 2000), (1.6, 2.4)  # at the first price; with several controls and with one
_KEPT, _FEWEST_PARENTS = 8, 3
_FRESH = 0.25  # the share of the later starts that vary no kept motion
_SAME = 0.3, 0.03  # of the rate scale: motions, and then optima, whose rates differ by less are of one kind

_DIRECT = Stage(iterations=8, effort=1e-2, least_gain=0.1, damping=1)  # which leaves a path its bend
_CLOSING = 21  # iterations at a price of 1. A lower price takes more
_SETTLING = Stage(iterations=100, effort=0, least_gain=3e-4, damping=1e-2)  # IPOPT crawls along a curved valley
_CHEAPENINGS = 3, 30, 1e3, 1e6  # of the effort, while settling
APPROACHING = 1e-4  # the price at which the search is for the least terminal error
_MISS_WEIGHTS = 0.5, 0.15, 0.04
NEARLY_CLOSED = 0.02  # a defect from which IPOPT takes over
_ITERATIONS, _IPOPT_WORK = (150, 12), 3  # of which one takes so many times as long as one of closing


@dataclass(frozen=True)
class Candidate:
    """A motion, in a form that passes between processes."""

    motion: Slew
    merit: float  # the penalised effort; or once it is `solved`, the cost if on target, and else inf
    work: float
    defect: float = 0.0
    solved: tuple[frozenset[str], CostWeights, Iterate] | None = None  # without those limits


class Starts:
    def __init__(self, manoeuvre: Manoeuvre) -> None:
        self._problem = problem = make_problem(manoeuvre)
        self.lone = problem.mix.shape[1] == 1
        self.by_effort = replace(manoeuvre.objective, effort=0) == Objective() and not manoeuvre.own_terms
        angle = problem.rate_scale * manoeuvre.duration * (_LONE_SPEED_UP if self.lone else _SPEED_UP)
        segments = min(manoeuvre.segments or 0, max(_SEGMENTS, math.ceil(angle / _ANGLE_PER_SEGMENT)))
        form = no_control(replace(manoeuvre, segments=segments or None))
        mesh = Mesh.fitting(form, angle)
        self._ocp = cache(lambda without: Ocp(problem, Transcription(problem, form, mesh, without=without, rough=True)))
        fastest = min(manoeuvre.max_rate, _OUTRUN * angle / manoeuvre.duration if self.lone else math.inf)
        layout = partial(Transcription, replace(problem, manoeuvre=replace(manoeuvre, max_rate=fastest)), rough=True)
        # At the first price a few segments serve, for their equations are banded.
        few = math.ceil(np.clip(angle / _COARSE_ANGLES[self.lone], *_COARSE_SEGMENTS))
        coarse = no_control(replace(manoeuvre, segments=few)), Mesh(few, 2)
        forms = (form, mesh), (form, mesh) if 0 < segments < few else coarse
        self._closer = cache(lambda first: Closer(Ocp(problem, layout(*forms[first], closing=True))))
        self._mesh = mesh
        self.light = self.by_effort and not self.lone and few < _SEGMENTS  # too quick to pay for other processes
        self._aim = stretches(manoeuvre, manoeuvre.duration)
        self._closer(True)  # before any worker is forked
        self._grid = Grid(manoeuvre, mesh.nodes * manoeuvre.duration, 2)

    def direct(self, number: int) -> Candidate:
        random, fractions = self._random(number), self._mesh.nodes
        return self.from_guess(bent_path(self._problem, fractions, random, number))

    def from_guess(self, guess: Slew) -> Candidate:
        """One that has controls goes to IPOPT as it is."""
        return self.optimised(self._closed(guess, replace(_DIRECT, iterations=0) if guess.profile else _DIRECT))

    def attempt(self, number: int, parents: Sequence[Slew], price: float) -> Candidate:
        problem, random, fractions = self._problem, self._random(number), self._mesh.nodes
        if len(parents) >= _FEWEST_PARENTS and random.random() > _FRESH:
            return self.closed(varied_path(problem, random, parents), price)
        natural = self.lone or (parents and random.random() < 0.5)
        path = natural_path(problem, self._grid, random, price) if natural else None
        return self.closed(path or bent_path(problem, fractions, random, number), price)

    def closed(self, path: Slew, price: float) -> Candidate:
        return self._closed(path, Stage(round(_CLOSING / price**0.25), price, miss_weight=price == APPROACHING))

    def settled(self, found: Candidate, price: float) -> Candidate:
        work = 0.0
        for cheapening in _CHEAPENINGS:
            found = self._closed(found.motion, replace(_SETTLING, effort=price / cheapening))
            work += found.work
            if found.defect < NEARLY_CLOSED and cheapening > _CHEAPENINGS[0]:
                break
        return replace(found, work=work)

    def approached(self, found: Candidate) -> Candidate:
        for weight in _MISS_WEIGHTS:
            found = self._closed(found.motion, replace(_SETTLING, effort=APPROACHING * weight**2, miss_weight=weight))
        return self.optimised(found)

    def optimised(self, found: Candidate, briefly: bool = False) -> Candidate:
        """Limits slow IPOPT down, so it first does without them if the motion is far from them."""
        near, timed = loads(self._problem.manoeuvre, found.motion), self._problem.manoeuvre.objective.time
        work, far = 0, frozenset(name for name, load in near.items() if load < 0.9 and not timed)
        for without in (far, frozenset()):
            solution = self._ocp(without).solve(found.motion, self._aim, _ITERATIONS[briefly])
            work += _IPOPT_WORK * solution.ocp.layout.program.jacobian.nnz() * (1 + solution.outcome.iterations)
            if not without or not solution.breaks_what_it_lacks:
                break
        cost = solution.cost if solution.on_target else math.inf
        return Candidate(solution.motion, cost, work, solved=(without, solution.weights, solution.outcome))

    def solution(self, found: Candidate) -> Solution:
        assert found.solved
        return Solution(self._ocp(found.solved[0]), self._aim, *found.solved[1:])

    def kinds(self, motions: Sequence[Candidate], *, settled: bool = False) -> list[Candidate]:
        """The best of each kind, in order."""
        kept: list[Candidate] = []
        same = _SAME[settled] * self._problem.rate_scale
        for found in sorted((each for each in motions if math.isfinite(each.merit)), key=lambda each: each.merit):
            if all(np.mean((other.motion.states - found.motion.states)[:, RATE] ** 2) > same**2 for other in kept):
                kept.append(found)
        return kept[:_KEPT]

    def _closed(self, path: Slew, stage: Stage) -> Candidate:
        ocp = (closer := self._closer(stage.effort > 1)).ocp
        closed = closer.close(ocp.variables(path), stage)
        work = ocp.layout.program.jacobian.nnz() * (2 + closed.iterations)
        return Candidate(ocp.motion(closed.variables), closed.merit, work, closed.defect)

    def _random(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._problem.manoeuvre.seed, number])
