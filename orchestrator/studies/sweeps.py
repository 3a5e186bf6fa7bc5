"""Sweeps: a scenario at every point of a grid."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...progress import Progress
from ..parts.keys import SettingError
from ..scenario.scenarios import Scenario, located, settings_of
from ..scenario.yaml_file import parse_yaml
from .draws import Changes
from .files import scope_in_words, tally, write_study
from .outcomes import Sweep
from .study import MAX_RUNS, Execution, Runs, Study, as_text, carry_out
from .variation import Scope, varied

Grid = Mapping[str, Any]  # a list or an array of values under each dotted key


def sweep(
    scenario: Scenario,
    vary: Grid | None = None,
    *,
    truth_only: bool = False,
    require_all: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run every combination of the values under the scenario's `sweep` key and in `vary`, which overrides it by key.

    The on-board software is told of each value, unless it is `truth_only`. The sweep fails if a point does not finish
    or none passes, and with `require_all` if any does not pass.

    Runs go to `workers` processes, by default one per core, or to the Dask `scheduler` at an address. With `out`,
    write runs.csv, result.json and report.html there, and resume from its journal unless told to `restart`.
    """
    execution = Execution(out, workers, scheduler, restart, progress)
    study = Study("sweep", scenario, Scope(nominal=not truth_only))
    grid = _grid(scenario, vary)
    points = _points(grid)
    for index, changes in enumerate(points):
        execution.tell(f"{scenario.name}: checking the points", index / len(points))
        try:
            study.add(changes, study.check(changes))
        except InputError as error:
            point = ", ".join(f"{key} = {as_text(value)}" for key, value in changes.items())
            raise InputError(f"{error} (At point {index + 1} of the sweep: {point}.)") from None
    runs = carry_out(study, execution, {})
    passed, verdict = _verdict(runs, require_all)
    result = Sweep(
        name=scenario.name,
        passed=passed,
        all_passed=bool(runs.columns["passed"].all()),
        summary=tally(runs, "points") + verdict + scope_in_words(study),
        columns=runs.columns,
        warnings=runs.warnings,
        varied=study.reaches,
        planner_given=study.planner,
        truth_on_board=study.crossings,
    )
    if out is None:
        return result
    from .pages import sweep_page  # late: it brings Matplotlib

    seed = settings_of(scenario).seed
    content = {"all_passed": result.all_passed, "sweep": grid, "seed": seed, "columns": runs.columns}
    return replace(result, report=write_study(Path(out), study, result, content, sweep_page(study, runs, result)))


def _verdict(runs: Runs, require_all: bool) -> tuple[bool, str]:
    """A point that misses its goals is a finding, so long as the sweep has found one that does not."""
    passed = runs.columns["passed"]
    if passed.all():
        return True, ""
    if any(runs.columns["failure"]):
        return False, " The sweep fails, since every point must finish."
    if require_all or not passed.any():
        return False, f" The sweep fails, since {'every' if require_all else 'at least one'} point must pass."
    return True, " The others missed their goals, which fails a sweep only with --require-all."


def sweep_point(scenario: Scenario, run: int, vary: Grid | None = None, *, truth_only: bool = False) -> Scenario:
    """The scenario of one row of a sweep, counted from 1."""
    points = _points(_grid(scenario, vary))
    if not 1 <= run <= len(points):
        raise InputError(f"This sweep has no point {run}. Give 1 to {len(points)}.")
    return varied(scenario, points[run - 1], Scope(nominal=not truth_only)).scenario


def parse_grid(options: Iterable[str]) -> Grid:
    """Options such as ``duration_s=[3000, 5000]``, whose values are a YAML list with or without its brackets."""
    grid = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text:
            raise InputError(f"--vary {option}: write KEY=VALUES, as in duration_s=3000,5000.")
        if key in grid:
            raise InputError(f"--vary {key}: is given twice. List all its values in one.")
        values = parse_yaml(f"[{text}]", Path(f"--vary {key}"))
        grid[key] = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    return grid


def _grid(scenario: Scenario, vary: Grid | None) -> dict[str, list[Any]]:
    given = {key: list(values) if isinstance(values, range) else values for key, values in (vary or {}).items()}
    grid = settings_of(scenario.changed({"sweep": (settings_of(scenario).sweep or {}) | given})).sweep
    with located(scenario):
        if not grid:
            raise SettingError((), "nothing is swept. Add `sweep: {KEY: [VALUES]}`, or give --vary KEY=VALUES.")
        if (count := math.prod(map(len, grid.values()))) > MAX_RUNS:
            raise SettingError("sweep", f"{count:,} points pass the limit of {MAX_RUNS:,}. List fewer values.")
    return grid


def _points(grid: Mapping[str, list[Any]]) -> list[Changes]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
