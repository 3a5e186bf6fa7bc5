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
from .manoeuvre import Manoeuvre, Motion
from .ocp import Solution
from .starts import Found, Starts

_GENERATION = 6  # starts that may run at once
_PRICES = 3.0, 0.3, 0.03, 0.003  # of the effort in each round. The last is kept until the work is spent
_PATIENCE, _GAIN = 3, 0.02  # a round ends after so many generations without this gain
_CANDIDATES, _CONTENDING = (2, 4), 0.15  # the fewest and the most; those of least effort cost at most so much more
_APPROACHES = 4

# In iterations times the nonzeros of their Jacobians, of which a core does some 15 million a second.
_ROUND_WORK, _WORK, _LONE_WORK = 3e7, 6e7, 1.5e9


def search(
    manoeuvre: Manoeuvre, budget: Budget, progress: Progress, *, first: bool = False, guesses: Sequence[Motion] = ()
) -> list[Solution]:
    """Local optima of different kinds, the best first, or else the closest approaches. With `first`, any one."""
    starts = Starts(manoeuvre)
    found = _Search(starts, budget, progress, [starts.from_guess(guess) for guess in guesses])
    for number in range(_GENERATION * (first and not starts.lone and budget.work > 0)):
        found.solved += [] if found.reached else [starts.direct(number)]
    if budget.work and not (first and found.reached):
        with workers_for(lambda job, *given: job(starts, *given), min(budget.workers, _GENERATION)) as submit:
            found.run(submit, first)
    if not found.reached:
        progress("closest approach", None)
    solutions = sorted(map(starts.solution, found.solved), key=lambda solution: solution.rank)
    return [starts.solution(each) for each in starts.kinds(found.optima)] if found.reached else solutions


@dataclass
class _Search:
    starts: Starts
    budget: Budget
    progress: Progress
    solved: list[Found]  # by IPOPT, on target or not
    spent: float = 0.0

    @property
    def optima(self) -> list[Found]:
        return [each for each in self.solved if math.isfinite(each.merit)]

    @property
    def reached(self) -> bool:
        return bool(self.optima)

    def run(self, submit: Callable[..., Any], first: bool) -> None:
        starts, budget, numbers = self.starts, self.budget, itertools.count()
        kept: list[Found] = []

        def each(job: Callable[..., Found], items: Iterable[Any], *common: Any) -> list[Found]:
            results = [result(None) for result in [submit(job, item, *common) for item in items]]
            self.spent += sum(result.work for result in results)
            return results

        if not (starts.by_effort or starts.lone or first):  # the least effort may lead to a saddle of another cost
            self.solved += each(Starts.direct, range(_GENERATION))
        for rounds, price in enumerate(itertools.chain(_PRICES, itertools.repeat(_PRICES[-1])), 1):
            kept = starts.kinds(each(Starts.closed, [found.motion for found in kept], price))
            idle, end = 0, self.spent + budget.work * _ROUND_WORK
            while not kept or (idle < budget.work * _PATIENCE and self.spent < end and not budget.out_of_time()):
                best, batch = kept[0].merit if kept else math.inf, list(itertools.islice(numbers, _GENERATION))
                self.progress(f"start {batch[0] + 1}" + f", least penalised effort {best:.3g}" * bool(kept), None)
                kept = starts.kinds(kept + each(Starts.attempt, batch, [found.motion for found in kept], price))
                if not kept:
                    return
                idle = (idle + 1) * (kept[0].merit > (1 - _GAIN) * best)
            close = sum(found.merit < (1 + _CONTENDING) * kept[0].merit or not starts.by_effort for found in kept)
            settled = each(Starts.settled, kept[: min(max(close, _CANDIDATES[0]), _CANDIDATES[1])], price)
            self.solved += each(Starts.optimised, [found for found in starts.kinds(settled) if found.nearly_closed])
            if self.reached:
                return
            most = budget.work * (_LONE_WORK if starts.lone else _WORK)
            if (rounds >= len(_PRICES) and self.spent > most) or budget.out_of_time():
                break
        self.solved += each(Starts.optimised, starts.kinds(each(Starts.settled, kept[:_APPROACHES], price)))
