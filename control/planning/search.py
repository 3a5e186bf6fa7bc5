"""The search for the best motion: a population of paths evolves under a penalty, and IPOPT optimises the best of them.

The penalty prices the defects of a path against its effort. Where that leads to no solution, the defects' price rises.
A start depends on the seed, its number and the generations before it, and work is counted. So neither the machine's
speed nor the number of workers changes what is found.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ...progress import Progress
from ...workers import workers_for
from .budget import Budget
from .manoeuvre import Manoeuvre
from .motion import Slew
from .ocp import Solution
from .polishing import NEAR
from .starts import APPROACHING, NEARLY_CLOSED, Candidate, Starts

_GENERATION = 6  # starts that may run at once
_PRICES = 3.0, 0.3, 0.03, 0.003, 0.0003  # of the effort in each round. The last is kept while it gains
_PATIENCE, _GAIN = (3, 6), 0.05  # a round ends after so many generations without this gain: the first, and others
_CANDIDATES, _CONTENDING = (2, 4), 0.15  # the fewest and the most; those of least effort cost at most so much more
_POPULATION_WORK = 3e8
_LOSING = 1.05  # times the least effort
_MISLEADING = 0.3  # the defects' share of the penalised effort
_FORESEEN = 1.6  # times that, which the effort may be without them


@dataclass(frozen=True)
class _Limits:
    """Work is iterations times the nonzeros of their Jacobians, of which a core does some 15 million a second."""

    round_work: float = 3e7
    least_work: float = 0  # of a round
    populations: int = 1  # one after the other, until one reaches the target
    approach_rounds: int = 1


_LONE = _Limits(1.5e8, 5e6, 10, 24)  # with one control the best motions are rare


def search(
    manoeuvre: Manoeuvre, budget: Budget, progress: Progress, *, first: bool = False, guesses: Sequence[Slew] = ()
) -> list[Solution]:
    """Local optima of different kinds, the best first, and then the closest approaches. With `first`, any one."""
    starts = Starts(manoeuvre)
    limits = _LONE if starts.lone else _Limits()
    found = _Search(starts, budget, progress, limits, [starts.from_guess(guess) for guess in guesses])
    for number in range(_GENERATION * (first and not starts.lone and budget.work > 0)):
        found.solved += [] if found.reached else [starts.direct(number)]
    if budget.work and not (first and found.reached):
        workers = 1 if starts.light else min(budget.workers, _GENERATION)
        with workers_for(lambda job, *given: job(starts, *given), workers) as found.submit:
            found.run(first)
    best = starts.kinds(found.solved, settled=True) + [each for each in found.solved if math.isinf(each.merit)]
    return sorted(map(starts.solution, best), key=lambda solution: solution.rank)


@dataclass
class _Search:
    starts: Starts
    budget: Budget
    progress: Progress
    limits: _Limits
    solved: list[Candidate]  # by IPOPT, on target or not
    submit: Any = None
    spent: float = 0.0
    begun: int = 0  # starts

    @property
    def reached(self) -> bool:
        return any(math.isfinite(each.merit) for each in self.solved)

    def _comes_near(self, kept: list[Candidate]) -> bool:
        """Whether the best motion approaches the target so closely that polishing can close the rest."""
        self.solved += self._each(Starts.approached, self.starts.kinds(kept)[:1])
        return self.starts.solution(self.solved[-1]).miss < NEAR

    def run(self, first: bool) -> None:
        if not (self.starts.by_effort or self.starts.lone or first):  # the least effort may be another cost's saddle
            self.solved += self._each(Starts.direct, range(_GENERATION))
        kept, near = list[Candidate](), False
        for _ in range(math.ceil(self.budget.work * self.limits.populations)):
            if kept and (self.reached or (near := self._comes_near(kept)) or self.budget.out_of_time()):
                break
            kept += self._tightened(first)
        if not (self.reached or near):
            for _ in range(math.ceil(self.budget.work * self.limits.approach_rounds)):
                kept = self._evolved(kept, APPROACHING)
            self.solved += self._each(Starts.approached, kept[: _CANDIDATES[1]])

    def _tightened(self, first: bool) -> list[Candidate]:
        starts, budget, least = self.starts, self.budget, math.inf
        kept: list[Candidate] = []
        end = self.spent + min(budget.work, 1) * _POPULATION_WORK
        for price in itertools.chain(_PRICES, itertools.repeat(_PRICES[-1])):
            if not (kept := self._evolved(kept, price)):
                break
            stale, least = kept[0].merit > (1 - _GAIN) * least, kept[0].merit if price == _PRICES[-1] else math.inf
            last, lowest = self.spent > end or stale or budget.out_of_time(), price == _PRICES[-1]
            if last or first or lowest or not _misleads(kept[0], price):
                close = sum(each.merit < (1 + _CONTENDING) * kept[0].merit or not starts.by_effort for each in kept)
                count = min(max(close, _CANDIDATES[0]), _CANDIDATES[1])
                settled = starts.kinds(self._each(Starts.settled, kept[:count], price), settled=True)
                self._optimise([each for each in settled if each.defect < NEARLY_CLOSED])
                kept += settled
                if last or (self.reached and (first or lowest or settled[0].merit < _FORESEEN * kept[0].merit)):
                    break
        return kept

    def _optimise(self, settled: list[Candidate]) -> None:
        """For the least effort they are nearly optima already, so here and in order, and the clear losers briefly."""
        if not self.starts.by_effort:
            self.solved += self._each(Starts.optimised, settled)
            return
        for each in settled:
            self.solved.append(self.starts.optimised(each, self.reached and each.merit > _LOSING * settled[0].merit))

    def _evolved(self, kept: list[Candidate], price: float) -> list[Candidate]:
        starts, work = self.starts, self.budget.work
        kept = starts.kinds(self._each(Starts.closed, [each.motion for each in kept], price))
        idle, began = 0, self.spent
        while not kept or not self.budget.out_of_time():
            best, numbers = kept[0].merit if kept else math.inf, range(self.begun, self.begun + _GENERATION)
            self.progress(f"searching, start {self.begun + 1}", None)
            kept = starts.kinds(kept + self._each(Starts.attempt, numbers, [each.motion for each in kept], price))
            self.begun += _GENERATION
            if not kept or self.spent - began > work * self.limits.round_work:
                break
            idle = (idle + 1) * (kept[0].merit > (1 - _GAIN) * best)
            settled = idle >= work * _PATIENCE[price < 1] and self.spent - began >= work * self.limits.least_work
            if settled or (idle and price > _PRICES[-1] and _misleads(kept[0], price)):
                break
        return kept

    def _each(self, job: Callable[..., Candidate], items: Iterable[Any], *common: Any) -> list[Candidate]:
        results = [result(None) for result in [self.submit(job, item, *common) for item in items]]
        self.spent += sum(result.work for result in results)
        return results


def _misleads(found: Candidate, price: float) -> bool:
    """Whether its defects do much of the work that the control should."""
    return found.defect**2 / price > _MISLEADING * found.merit
