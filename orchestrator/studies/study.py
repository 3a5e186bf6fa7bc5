"""What sweeps and campaigns share: from a list of changes to a table of runs."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import __version__
from ...errors import InputError
from ...fmus.cache import take_requests
from ...progress import Progress
from ...storage import check_writable
from ...workers import usable_cores
from ..parts.signals import PROGRAM
from ..run.expectations import Limit
from ..run.simulation import prepare
from ..scenario.nominal import is_within
from ..scenario.scenarios import Scenario, data_of, settings_of
from ..scenario.wall import Crossing
from .draws import Changes
from .envelopes import Envelope, Gathering
from .inherited import still_holds
from .jobs import Job, Task, run_locally
from .journal import Journal, open_journal
from .rows import EXPECTATIONS, Row, causes
from .shipping import input_files
from .variation import Reach, Scope, overall, varied

MAX_RUNS = 1_000_000
_MOST_WARNINGS = 20

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Execution:
    """Where the runs are done and kept. No number depends on it."""

    out: str | os.PathLike[str] | None
    workers: int | None
    scheduler: str | None
    restart: bool
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"{self.workers} workers cannot run anything. Give at least 1.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers counts local processes, and a scheduler has its own. Give one of the two.")

    def tell(self, activity: str, fraction: float | None) -> None:
        if self.progress:
            self.progress(activity, fraction)


@dataclass
class Study:
    """The runs to do, and all that they were found to need."""

    kind: str
    scenario: Scenario
    scope: Scope
    jobs: list[Job] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # hashes by name
    built: set[Path] = field(default_factory=set)  # folders of the cache
    limits: dict[str, Limit] = field(default_factory=dict)
    _reaches: dict[str, set[Reach]] = field(default_factory=dict)
    _plans: dict[str, None] = field(default_factory=dict)  # in words, as an ordered set
    _crossings: dict[tuple[str, str], Crossing] = field(default_factory=dict)

    @property
    def reaches(self) -> dict[str, Reach]:
        """What each varied key changes. A campaign's seed is no such key."""
        return {key: overall(each) for key, each in self._reaches.items() if (self.kind, key) != ("campaign", "seed")}

    @property
    def planner(self) -> str | None:
        """What the planner is given, if any run has a reorientation."""
        return ", or ".join(self._plans) or None

    @property
    def crossings(self) -> tuple[Crossing, ...]:
        """Those of any run."""
        return tuple(sorted(self._crossings.values(), key=lambda crossing: crossing.kind))

    def check(self, changes: Changes) -> dict[str, str]:
        """Refuse changes that make the scenario invalid. Else build its FMUs, and return its files' hashes."""
        variant = varied(self.scenario, changes, self.scope)
        scenario = variant.scenario
        take_requests()
        prepared = prepare(scenario)
        self.limits = dict(prepared.limits) | self.limits
        for key, reaches in variant.reaches.items():
            self._reaches.setdefault(key, set()).update(reaches)
        if reorient := settings_of(scenario).reorient:
            self._plans[_model_in_words(variant.planned, stored=bool(reorient.plan))] = None
        told = variant.planned if self.scope.planner else ()  # by `reorient.assume`, which the wall takes for nominal
        for crossing in (*prepared.crossings, *(Crossing("value", key, (PROGRAM,)) for key in told)):
            self._note(crossing)
        self.built.update(filter(None, take_requests().values()))
        self.files |= (files := input_files(scenario))
        return files

    def _note(self, crossing: Crossing) -> None:
        known = self._crossings.get(key := (crossing.kind, crossing.source), crossing)
        reaches, through = known.reaches + crossing.reaches, known.through + crossing.through
        self._crossings[key] = replace(
            known, reaches=tuple(dict.fromkeys(reaches)), through=tuple(dict.fromkeys(through))
        )

    def add(self, changes: Changes, files: Mapping[str, str]) -> None:
        self.jobs.append(Job(digest([changes, files]), changes))


@dataclass(frozen=True)
class Runs:
    """A study, done."""

    columns: Columns
    settings: tuple[str, ...]  # the columns of what was varied
    figures: tuple[str, ...]  # and of what was measured
    envelopes: Mapping[str, Envelope]
    warnings: tuple[str, ...]
    missed: Sequence[tuple[str, ...]]  # for each run, the `causes` of its failure
    resumed: int  # runs that the journal already held
    redone: int  # runs that it held, but whose software had been given the varied values


def _model_in_words(keys: Sequence[str], *, stored: bool) -> str:
    return "a stored plan and " * stored + "the nominal" + f" with the true {', '.join(keys)}" * bool(keys)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


def as_text(value: Any) -> str:
    """A setting's value, as it could be written in a file."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in value.items()) + "}"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def carry_out(study: Study, execution: Execution, own_identity: Mapping[str, Any]) -> Runs:
    """Do the runs that the journal lacks. `own_identity` is what else, besides the scenario, they must share.

    The identity holds only what the user wrote, and no default or version, so that a journal outlasts an upgrade.
    """
    unheeded = ("description", "baseline", "sweep", "campaign")
    nominal_files = input_files(study.scenario)
    study.files |= nominal_files
    identity = {
        "command": study.kind,
        "settings": digest({key: value for key, value in data_of(study.scenario).items() if key not in unheeded}),
        "files": nominal_files,
        **own_identity,
    }
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(TemporaryDirectory()) if execution.out is None else execution.out)
        check_writable(folder)
        path, scope = folder / "journal.jsonl", str(study.scope)
        journal = cleanup.enter_context(open_journal(path, identity, scope, restart=execution.restart))
        stale = _stale(study, journal, execution)
        resumed = sum(job.key in journal and job.key not in stale for job in study.jobs)
        if jobs := list({job.key: job for job in study.jobs if job.key not in journal or job.key in stale}.values()):
            _run(study, jobs, journal, execution)
        execution.tell(f"{study.scenario.name}: summing up", None)
        return _gathered(study, journal, resumed, len(stale))


def _stale(study: Study, journal: Journal, execution: Execution) -> set[str]:
    """The keys of inherited rows that would be different today."""
    inherited, stale = [job for job in study.jobs if job.key in journal.inherited], set()
    for index, job in enumerate(inherited):
        execution.tell(f"{study.scenario.name}: checking the journal", index / len(inherited))
        if not still_holds(journal[job.key], study.scenario, job.changes, study.scope):
            stale.add(job.key)
    return stale


def _run(study: Study, jobs: Sequence[Job], journal: Journal, execution: Execution) -> None:
    name, total = study.scenario.name, len(study.jobs)
    scenario = varied(study.scenario, {}, study.scope).scenario
    task, done = Task(scenario, study.scope, outlines=study.kind == "campaign"), total - len(jobs)

    def finished(job: Job, row: Row) -> None:
        nonlocal done
        journal.add(job.key, row)
        done += 1
        execution.tell(f"{name}: {done} of {total} runs", done / total)

    execution.tell(f"{name}: waiting for workers", None)
    if execution.scheduler is None:
        run_locally(task, jobs, finished, min(execution.workers or usable_cores(), len(jobs)))
        return
    try:
        from .cluster import run_on_cluster
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Run `pip install "dask[distributed]"`, the extra `cluster`.'
        ) from None
    run_on_cluster(task, jobs, finished, execution.scheduler, study.files, study.built)


def _gathered(study: Study, journal: Journal, resumed: int, redone: int) -> Runs:
    """The journal's rows in the order of the jobs, so that no sum depends on which worker was first."""
    count = len(study.jobs)
    longest_s = max(journal[job.key].duration_s for job in study.jobs)
    passed, failures, missed = np.zeros(count, bool), [], []
    bounds = {} if any(is_within(key, "expect") for key in study.jobs[0].changes) else study.limits
    figures = {EXPECTATIONS + name: np.full(count, np.nan) for name in study.limits}
    gatherings: dict[str, Gathering] = {}
    warnings, examples = Counter[str](), dict[str, str]()
    for index, job in enumerate(study.jobs):
        row = journal[job.key]
        passed[index] = row.passed
        failures.append(row.failure)
        missed.append(causes(row, bounds))
        alike = {re.sub(r"(?<![\w.])\d[\d.e+-]*", "", text): text for text in row.warnings}  # but for their numbers
        warnings.update(examples.setdefault(words, text) for words, text in alike.items())
        for name, value in row.figures.items():
            column = f"result.{name}" if name in job.changes else name
            if column not in figures:
                figures[column] = np.full(count, np.nan)
            figures[column][index] = value
        for name, text in row.outlines.items():
            gatherings.setdefault(name, Gathering(longest_s)).add(text, row.duration_s)
    settings: dict[str, NDArray[Any]] = {}
    for key in study.jobs[0].changes:
        settings |= _setting_columns(key, [job.changes[key] for job in study.jobs])
    outcome = {"passed": passed, "failure": np.array(failures, dtype=np.dtypes.StringDType())}
    notes = [f"In {times} of {count} runs: {text}" for text, times in warnings.most_common(_MOST_WARNINGS)]
    if (more := len(warnings) - len(notes)) > 0:
        notes.append(f"{more} rarer warnings are in journal.jsonl.")
    versions = Counter(journal.versions[job.key] for job in study.jobs)
    if set(versions) != {__version__}:
        made = " and ".join(f"{version} made {times}" for version, times in versions.items())
        notes.insert(
            0,
            f"This is attitwin {__version__}, and of the {count} runs, version {made}. Defaults and models can differ "
            "between versions, and a run has no value for a figure that came later. Add --restart to run all anew.",
        )
    if redone:
        notes.insert(
            0,
            f"{redone} of the journal's runs were done again. An earlier version had given their on-board software "
            "or planner the varied values, where it now has the nominal ones.",
        )
    return Runs(
        columns={"run": np.arange(1, count + 1), **settings, **outcome, **figures},
        settings=tuple(settings),
        figures=tuple(figures),
        envelopes={name: gathering.envelope(count) for name, gathering in gatherings.items()},
        warnings=tuple(notes),
        missed=missed,
        resumed=resumed,
        redone=redone,
    )


def _setting_columns(key: str, values: Sequence[Any]) -> dict[str, NDArray[Any]]:
    """A column for each element of lists of numbers, and else one of numbers or of text."""
    if all(map(is_number, values)):
        return {key: np.array(values)}
    if all(isinstance(value, list) and len(value) == len(values[0]) > 0 for value in values):
        elements: dict[str, NDArray[Any]] = {}
        for index in range(len(values[0])):
            elements |= _setting_columns(f"{key}[{index}]", [value[index] for value in values])
        if all(column.dtype.kind in "if" for column in elements.values()):
            return elements
    return {key: np.array([as_text(value) for value in values], dtype=np.dtypes.StringDType())}
