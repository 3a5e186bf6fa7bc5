"""A study's runs as work for the pool. Its workers are new interpreters, so a run that crashes costs only its row."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ...fmus.cache import take_requests
from ...workers import Pool, WorkerDied
from ..scenario.scenarios import Scenario
from .draws import Changes
from .rows import Row, run_row
from .variation import Scope


@dataclass(frozen=True)
class Answer:
    row: Row
    builds: Mapping[str, Path | None] = field(default_factory=dict)  # what it asked the cache for


@dataclass(frozen=True)
class Task:
    """What all runs of a study share."""

    scenario: Scenario
    scope: Scope
    outlines: bool  # whether the judged signals are wanted

    def __call__(self, changes: Changes) -> Answer:
        return Answer(run_row(self.scenario, changes, self.scope, outlines=self.outlines), take_requests())


@dataclass(frozen=True)
class Job:
    """One run."""

    key: str  # in the journal
    changes: Changes


Finished = Callable[[Job, Row], None]


def answer_of(call: Callable[..., Answer], *arguments: Changes) -> Answer:
    """What a call on the pool gives, with a crash as a failed row."""
    try:
        return call(*arguments)
    except WorkerDied as death:
        return Answer(Row(failure=f"the run crashed its process ({death.how})"))


def run_locally(task: Task, jobs: Sequence[Job], finished: Finished, workers: int) -> None:
    """Do the jobs, and hand over each row as soon as it is there."""
    waiting = iter(jobs)
    with closing(Pool(task, workers)) as pool:
        running = {pool.submit(job.changes): job for job in islice(waiting, 2 * workers)}
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:  # Windows takes Ctrl-C between
                finished(running.pop(future), answer_of(future.result).row)
                running |= {pool.submit(job.changes): job for job in islice(waiting, 1)}
