"""Regression checks: run scenarios, judge their expectations, and hold them against their baselines."""

import os
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...progress import Progress
from ...storage import check_writable
from ..parts.keys import SettingError
from ..run.columns import TIME, columns_of
from ..run.output import write_result
from ..run.record import RunRecord
from ..run.results import Result
from ..run.simulation import Prepared, execute, prepare
from ..scenario.scenarios import SHIPPED, Scenario, load_scenarios, located, origin_of, settings_of
from .baseline_file import DamagedBaseline, StoredRun, baseline_folder, read_baseline, write_baseline
from .check_files import CHECK_FILES, write_check
from .comparison import Comparison, columns_changed, compare
from .results import BaselineVerdict, Case, Check
from .upgrades import added_by_upgrade, origin_now, renamed_by_upgrade

_MOST_DIFFERENCES = 5  # that a message spells out
_BY_UPGRADE = "added by an upgrade of attitwin"


def check(
    file: str | os.PathLike[str] | None = None,
    names: Sequence[str] = (),
    *,
    update: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    finished: Callable[[Case], None] | None = None,
) -> Check:
    """Run the named scenarios of a file, or all of them, against their `expect` limits and their baselines.

    With no file, take ./scenarios.yaml if there is one, and else the shipped scenarios. `update` stores
    the runs that pass as the new baselines. With `out`, write junit.xml, result.json and report.html
    there, and each run to ``out/NAME``. `finished` is called with each case as soon as it is there.
    """
    path = Path(SHIPPED.name if file is None else file)
    if file is None and not path.exists():
        path = SHIPPED
    if update and _is_packaged(path):
        raise InputError(f"{path}: ships with attitwin, and has no baselines to update. Check a copy of your own.")
    scenarios = list(load_scenarios(path, names).values())
    for scenario in scenarios:
        if out is not None and scenario.name.casefold() in CHECK_FILES:
            with located(scenario):
                raise SettingError((), "a check writes a file of this name. Rename the scenario.")
        prepare(scenario, progress)
        if stored := _baseline_of(scenario, path):
            _read(stored, update=update)
    if update and any(_baseline_of(scenario, path) for scenario in scenarios):
        check_writable(baseline_folder(path))

    cases = []
    for scenario in scenarios:
        cases.append(check_scenario(scenario, path, update=update, out=out, progress=progress))
        if finished:
            finished(cases[-1])
    failed = [case.name for case in cases if not case.passed]
    result = Check(
        file=path,
        passed=not failed,
        summary=f"{len(cases) - len(failed)} of {len(cases)} scenario{'s' * (len(cases) > 1)} passed."
        + (f" Failed: {', '.join(failed)}." if failed else ""),
        cases=tuple(cases),
        warnings=() if names else _unused_baselines(path, scenarios),
    )
    return result if out is None else replace(result, report=write_check(Path(out), result, origin_of(scenarios[0])))


def check_scenario(
    scenario: Scenario,
    file: Path,
    *,
    update: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Case:
    """Check one scenario of `file`."""
    began = time.perf_counter()
    prepared, path = prepare(scenario, progress), _baseline_of(scenario, file)
    stored = _read(path, update=update) if path else None
    check_writable(out)
    record = execute(scenario, prepared, progress)
    run = record.result

    baseline, comparison = BaselineVerdict(status="off", summary="It has no baseline."), None
    if path and prepared.guards:
        baseline, comparison = _against_baseline(scenario, prepared, record, stored, path, update=update)
        if baseline.status == "missing":
            command = shlex.join(["attitwin", "check", str(file), scenario.name, "--update"])
            fix = f"Store one with `{command}`, or give the scenario `baseline: false`."
            baseline = replace(baseline, summary=f"{baseline.summary} {fix}")
    summary = run.summary if baseline.status == "off" else f"{run.summary} {baseline.summary}"
    result = replace(run, passed=run.passed and baseline.passed, summary=summary)
    report = None
    if out is not None:
        from ..run.report import fault_marks  # both late: they bring Matplotlib
        from .check_report import baseline_section

        section = baseline_section(baseline, comparison, fault_marks(record.settings))
        record = replace(record, result=result)
        report = write_result(Path(out) / scenario.name, scenario, record, {"baseline": baseline}, [section])
    return Case(
        name=scenario.name,
        passed=result.passed,
        summary=summary,
        problems=_problems(run, baseline),
        failure=run.failure,
        expectations=run.expectations,
        baseline=baseline,
        warnings=run.warnings,
        elapsed_s=time.perf_counter() - began,
        report=report,
    )


def findings(baseline: BaselineVerdict) -> list[str]:
    """What is not as it was, a sentence each."""
    more = len(baseline.differences) - _MOST_DIFFERENCES
    rest = [f"{more} more column{'s differ' if more > 1 else ' differs'}."] if more > 0 else []
    return [*baseline.changes, *map(str, baseline.differences[:_MOST_DIFFERENCES]), *rest]


def _is_packaged(file: Path) -> bool:
    return (
        file.resolve() == SHIPPED.resolve() or file.resolve().parent == Path(__file__).resolve().parents[1] / "scenario"
    )


def _baseline_of(scenario: Scenario, file: Path) -> Path | None:
    has_one = settings_of(scenario).baseline and not _is_packaged(file)
    return baseline_folder(file) / f"{scenario.name}.csv" if has_one else None


def _read(path: Path, *, update: bool) -> StoredRun | None:
    try:
        return read_baseline(path)
    except DamagedBaseline:
        if update:
            return None
        raise


def _against_baseline(
    scenario: Scenario, prepared: Prepared, record: RunRecord, stored: StoredRun | None, path: Path, *, update: bool
) -> tuple[BaselineVerdict, Comparison | None]:
    if record.result.failure and not update:
        return BaselineVerdict(status="not compared", summary="It was not compared with a baseline."), None
    recorded, guards = columns_of(record.system, record.traces.recorded), prepared.guards
    assert guards
    columns = {name: recorded[name] for name in guards.columns}
    verdict, comparison = BaselineVerdict(status="missing", summary=f"There is no baseline {path}."), None
    if stored and not record.result.failure:
        stored = renamed_by_upgrade(prepared, stored)
        new = added_by_upgrade(scenario, prepared, stored)
        comparison = compare(columns, stored.columns, guards, new)
        verdict = _verdict(comparison, new)
        if verdict.passed and not new:  # nor is it stored, which would be noise in a diff
            return verdict, comparison
    if not update:
        return verdict, comparison
    if refusal := _unfit(record.result, columns):
        return replace(verdict, status="not stored", summary=f"No baseline was stored, since {refusal}."), comparison
    how = "updated" if stored else "replaced, since it was damaged" if path.exists() else "created"
    write_baseline(path, columns, origin_now(scenario))
    summary = f"The baseline {path} was {how}. {columns_changed(_BY_UPGRADE, verdict.new_columns)}".rstrip()
    return replace(verdict, status="created" if how == "created" else "updated", summary=summary), comparison


def _verdict(comparison: Comparison, new: tuple[str, ...]) -> BaselineVerdict:
    differs = comparison.changes or comparison.differences
    note = f" {columns_changed(_BY_UPGRADE, new)} They are compared once --update has stored them." if new else ""
    return BaselineVerdict(
        status="differs" if differs else "matches",
        summary=f"It {'differs from' if differs else 'matches'} its baseline.{note}",
        changes=comparison.changes,
        differences=comparison.differences,
        new_columns=new,
    )


def _unfit(result: Result, columns: Mapping[str, Array]) -> str:
    """Why a run must not become a baseline, if it must not."""
    if not result.passed:
        return "the run stopped early" if result.failure else "the run missed its goals"
    for name, values in columns.items():
        if not (finite := np.isfinite(values)).all():
            time_s = columns[TIME][finite.argmin()]
            return f"{name} is not finite at t = {time_s:g} s. If that is meant, list it under `baseline: {{ignore: }}`"
    return ""


def _problems(run: Result, baseline: BaselineVerdict) -> tuple[str, ...]:
    if run.failure:
        return (f"Stopped: {run.failure}.",)
    problems = [run.summary] if run.reorient and not run.reorient.reached else []
    problems += [f"{name}: {verdict.summary}" for name, verdict in run.expectations.items() if not verdict.passed]
    if not baseline.passed:
        problems += findings(baseline)
        accept = "If the change is meant, run the same check with --update to store it."
        if not run.passed:
            accept = "The baseline can be updated only once the run meets its goals."
        problems.append(accept if baseline.status == "differs" else baseline.summary)
    return tuple(problems)


def _unused_baselines(file: Path, scenarios: Sequence[Scenario]) -> tuple[str, ...]:
    used = {_baseline_of(scenario, file) for scenario in scenarios}
    unused = sorted(set(baseline_folder(file).glob("*.csv")) - used)
    return tuple(f"No scenario uses the baseline {path}. Delete or rename it." for path in unused)
