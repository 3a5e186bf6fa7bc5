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
from ..run.guards import Guards
from ..run.output import write_result
from ..run.record import RunRecord
from ..run.results import Result
from ..run.simulation import fly, prepare
from ..scenario.scenarios import SHIPPED, Scenario, load_scenarios, located, origin_of, settings_of
from .baseline_file import DamagedBaseline, baseline_folder, baseline_path, read_baseline, write_baseline
from .check_files import CHECK_FILES, write_check
from .comparison import Comparison, compare
from .results import BaselineVerdict, Case, Check

_MOST_DIFFERENCES = 5  # that a message spells out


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
    if out is not None:
        check_writable(Path(out))
    flown = fly(scenario, prepared, progress)
    run = flown.result

    baseline, comparison = BaselineVerdict(status="off", summary="It has no baseline."), None
    if path and prepared.guards:
        baseline, comparison = _against_baseline(flown, prepared.guards, stored, path, update=update)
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

        section = baseline_section(baseline, comparison, fault_marks(flown.settings))
        flown = replace(flown, result=result)
        report = write_result(Path(out) / scenario.name, scenario, flown, {"baseline": baseline}, [section])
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
    return baseline_path(file, scenario.name) if settings_of(scenario).baseline and not _is_packaged(file) else None


def _read(path: Path, *, update: bool) -> dict[str, Array] | None:
    try:
        return read_baseline(path)
    except DamagedBaseline:
        if update:
            return None
        raise


def _against_baseline(
    flown: RunRecord, guards: Guards, stored: Mapping[str, Array] | None, path: Path, *, update: bool
) -> tuple[BaselineVerdict, Comparison | None]:
    if flown.result.failure and not update:
        return BaselineVerdict(status="not compared", summary="It was not compared with a baseline."), None
    recorded = columns_of(flown.system, flown.trace)
    columns = {name: recorded[name] for name in guards.columns}
    verdict, comparison = BaselineVerdict(status="missing", summary=f"There is no baseline {path}."), None
    if stored and not flown.result.failure:
        comparison = compare(columns, stored, guards)
        if not comparison.changes and not comparison.differences:  # nor is it stored, which would be noise in a diff
            return BaselineVerdict(status="matches", summary="It matches its baseline."), comparison
        verdict = BaselineVerdict(
            status="differs",
            summary="It differs from its baseline.",
            changes=comparison.changes,
            differences=comparison.differences,
        )
    if not update:
        return verdict, comparison
    if refusal := _unfit(flown.result, columns):
        return replace(verdict, status="not stored", summary=f"No baseline was stored, since {refusal}."), comparison
    how = "updated" if stored else "replaced, since it was damaged" if path.exists() else "created"
    write_baseline(path, columns)
    summary = f"The baseline {path} was {how}."
    return replace(verdict, status="created" if how == "created" else "updated", summary=summary), comparison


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
