"""The files of a study, and its wording."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...reports.page import Page
from ...telemetry.result_file import save_result
from ...telemetry.tables import plain_cell
from ..scenario.scenarios import origin_of, settings_of
from .outcomes import Campaign, Sweep
from .rows import EXPECTATIONS
from .study import Runs, Study


def tally(runs: Runs, noun: str) -> str:
    passed, unfinished = runs.columns["passed"], np.count_nonzero(runs.columns["failure"] != "")
    text = f"{passed.sum()} of {len(passed)} {noun} passed"
    text += f"; {unfinished} did not finish." if unfinished else "."
    text += f" {runs.resumed} came from the journal." * bool(runs.resumed)
    return text + f" {runs.redone} in the journal had to be done again." * bool(runs.redone)


def scope_in_words(study: Study) -> str:
    """What was varied, for the summary. It names the keys only where they differ in that."""
    keys: dict[str, list[str]] = {}
    for key, reach in study.reaches.items():
        keys.setdefault(reach, []).append(key)
    most = max(keys, key=lambda reach: len(keys[reach]), default="the noise only")
    others = [f"{', '.join(names)}: {reach}" for reach, names in keys.items() if reach != most]
    text = f" Varied: {most}" + f", but for {'; '.join(others)}" * bool(others)
    return f"{text}. The planner was given {study.planner}." if study.planner else f"{text}."


def unit_of(study: Study, column: str, lead: str) -> str:
    """An expectation's unit after `lead`. Other columns have theirs in their names."""
    limit = study.limits.get(column.removeprefix(EXPECTATIONS))
    return lead + limit.unit if limit and limit.unit != "1" else ""


def write_study(folder: Path, study: Study, result: Sweep | Campaign, content: Mapping[str, Any], page: Page) -> Path:
    """Write runs.csv, result.json, report.html and a campaign's envelopes.csv, and return the report's path."""
    whole = {
        "scenario": result.name,
        "passed": result.passed,
        "summary": result.summary,
        "runs": len(study.jobs),
        "unfinished": np.count_nonzero(result.columns["failure"] != ""),
        "varied": result.varied,
        "planner_given": result.planner_given,
        "truth_on_board": result.truth_on_board,
        **content,
        "units": {EXPECTATIONS + name: limit.unit for name, limit in study.limits.items()},
        "settings": settings_of(study.scenario).model_dump(mode="json", exclude_unset=True, by_alias=True),
    }
    runs = zip(*result.columns.values(), strict=True)
    files = {"runs.csv": lambda path: _write_table(path, list(result.columns), runs)}
    if isinstance(result, Campaign):
        rows = (
            (name, *row)
            for name, envelope in result.envelopes.items()
            for row in zip(envelope.time_s, envelope.min, envelope.mean, envelope.max, strict=True)
        )
        files["envelopes.csv"] = lambda path: _write_table(path, ["expectation", "t_s", "min", "mean", "max"], rows)
    inputs = origin_of(study.scenario) | study.files
    return save_result(folder, whole, files, report=page.write, warnings=result.warnings, inputs=inputs)


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(plain_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> str:
    return plain_cell(value) if isinstance(value, str) else str(value).lower()
