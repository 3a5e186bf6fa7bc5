"""The reports of a sweep and of a campaign."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...reports.page import Badge, Block, Cell, Figure, Page, Section, Table, Unbroken
from ...reports.study_plots import SweepLine, envelope_plot, histogram, trade_plot
from ..run.expectations import Limit
from ..run.report import wall_sections
from ..scenario.scenarios import data_of, settings_of
from .files import unit_of
from .outcomes import Campaign, StudyResult, Sweep
from .rows import EXPECTATIONS
from .statistics import CONFIDENCE, IntervalEstimate
from .study import Runs, Study, as_text, is_number
from .verdicts import in_words

_TRADED = {"reorient.effort_N2m2s": "Effort, N² m² s", "reorient.peak_torque_Nm": "Peak torque, N m"}
_MOST_ROWS = 500
_MOST_FAILED = 30


def sweep_page(study: Study, runs: Runs, result: Sweep) -> Page:
    traded = [column for column in _TRADED if column in runs.columns]
    plotted = traded + [EXPECTATIONS + name for name in study.limits]
    errors = [column for column in ("reorient.attitude_error_deg",) if column in runs.columns]
    sections = [
        Section("Trade-offs", [_trade(study, runs, column) for column in plotted]),
        Section("Points", _listing(study, runs, range(len(study.jobs)), plotted + errors, _MOST_ROWS, settings=True)),
    ]
    return _page(study, result, result.all_passed, sections)


def campaign_page(study: Study, runs: Runs, result: Campaign) -> Page:
    verdicts: list[list[Cell]] = [[name, Badge(v.passed), v.summary] for name, v in result.expectations.items()]
    measured = [column for column in runs.figures if column.startswith(EXPECTATIONS)]
    failed = np.flatnonzero(~runs.columns["passed"]).tolist()
    laws = (data_of(study.scenario).get("campaign") or {}).get("vary", {})
    drawn: list[Block] = [f"The seed is {result.seed}. Each run has noise of its own, and --only N repeats run N."]
    drawn += [Table(["Setting", "Distribution"], [[key, as_text(law)] for key, law in laws.items()])] if laws else []
    histograms = [
        histogram(runs.columns[column], _label(study, column), _bounds(_limit(study, column)))
        for column, statistics in result.statistics.items()
        if statistics.min < statistics.max
    ]
    sections = [
        Section("Campaign expectations", [Table(["Name", "Verdict", "Found"], verdicts)] if verdicts else []),
        Section("Statistics", _statistics(study, runs, result)),
        Section("Envelopes", [_envelope(study, result, name) for name in result.envelopes]),
        Section("Histograms", histograms),
        Section("Runs that did not pass", _listing(study, runs, failed, measured, _MOST_FAILED, settings=False)),
        Section("Draws", drawn),
    ]
    return _page(study, result, result.passed, sections)


def _page(study: Study, result: StudyResult, green: bool, sections: Sequence[Section]) -> Page:
    settings = settings_of(study.scenario)
    keys: list[list[Cell]] = [[key, str(reach)] for key, reach in result.varied.items()]
    varied: list[Block] = [Table(["Setting", "Varied as"], keys)] if keys else []
    varied += [f"The planner was given {result.planner_given}."] if result.planner_given else []
    sections = [*sections, Section("What was varied", varied), *wall_sections(settings, result.truth_on_board)]
    title = f"{result.name}: {study.kind}"
    return Page(title, green, result.summary, settings.description or "", result.warnings, sections)


def _limit(study: Study, column: str) -> Limit | None:
    return study.limits.get(column.removeprefix(EXPECTATIONS))


def _bounds(limit: Limit | None) -> list[float]:
    return [bound for bound in (limit.entry.at_least, limit.entry.at_most) if bound is not None] if limit else []


def _label(study: Study, column: str) -> str:
    return _TRADED.get(column) or column.removeprefix(EXPECTATIONS) + unit_of(study, column, ", ")


def _trade(study: Study, runs: Runs, column: str) -> Figure:
    """Against the duration, or else the swept number with the most values, with a line for each value of the rest."""
    points = [job.changes for job in study.jobs]
    spread = {key: len({as_text(point[key]) for point in points}) for key in points[0]}
    numeric = {key: spread[key] > 1 and all(is_number(point[key]) for point in points) for key in spread}
    across = max(spread, key=lambda key: (numeric[key], key == "duration_s" and numeric[key], spread[key]))
    others = [key for key in spread if key != across and spread[key] > 1]
    members: dict[str, list[int]] = {}
    for index, point in enumerate(points):
        members.setdefault(", ".join(as_text(point[key]) for key in others), []).append(index)
    places = np.array([point[across] if numeric[across] else as_text(point[across]) for point in points])
    reached = runs.columns.get("reorient.reached") if column in _TRADED else None
    met = runs.columns["passed"] if reached is None else reached == 1
    lines = {name: SweepLine(places[rows], runs.columns[column][rows], met[rows]) for name, rows in members.items()}
    moving_bounds = any(key.partition(".")[0] == "expect" for key in spread)
    return trade_plot(
        lines,
        across,
        _label(study, column),
        legend=", ".join(others),
        miss="did not pass" if reached is None else "target missed",
        limits=[] if moving_bounds else _bounds(_limit(study, column)),
    )


def _listing(
    study: Study, runs: Runs, rows: Sequence[int], columns: Sequence[str], most: int, *, settings: bool
) -> list[Block]:
    keys = list(study.jobs[0].changes) if settings else []
    table: list[list[Cell]] = []
    for index in rows[:most]:
        failure = runs.columns["failure"][index]
        table.append(
            [
                Unbroken(index + 1),
                *(as_text(study.jobs[index].changes[key]) for key in keys),
                Badge(bool(runs.columns["passed"][index]), "unfinished" if failure else ""),
                *_numbers(runs.columns[column][index] for column in columns),
                failure or ", ".join(map(in_words, runs.missed[index])),
            ]
        )
    header = ["Run", *keys, "Verdict", *(_label(study, column) for column in columns), ""]
    failed = sum(not runs.columns["passed"][index] for index in rows[most:])
    rest = [f"The other {len(rows) - most} are in runs.csv, and {failed} of them did not pass."] * (len(rows) > most)
    return [Table(header, table), *rest] if table else []


def _numbers(values: Iterable[Any]) -> list[Cell]:
    return [float(value) if math.isfinite(value) else "" for value in values]


def _statistics(study: Study, runs: Runs, result: Campaign) -> list[Block]:
    rows: list[list[Cell]] = []
    for column in runs.figures:
        found = result.statistics.get(column)
        count = Badge(False, f"{found.count if found else 0} of {len(study.jobs)}")
        if not found:
            rows.append([_label(study, column), count, *[""] * 8])
            continue
        estimates = [found.mean, found.deviation, *(found.percentiles[name] for name in ("p5", "p50", "p95", "p99"))]
        numbers = _numbers([found.min, *(e.value for e in estimates), found.max])
        rows.append([_label(study, column), count if found.missing else found.count, *numbers])
        if found.min < found.max or found.missing:
            rows.append(["its interval", "", "", *map(_interval, estimates), ""])
    header = ["Figure", "Runs", "Least", "Mean", "Standard deviation", "p5", "Median", "p95", "p99", "Most"]
    note = (
        f"Over the runs that gave a value. The {CONFIDENCE:.0%} confidence intervals allow for any value in the "
        "others. An end at ? needs more runs that give one."
    )
    return [note, Table(header, rows)] if rows else []


def _interval(estimate: IntervalEstimate) -> str:
    return " to\N{NO-BREAK SPACE}".join(
        f"{end:.3g}" if math.isfinite(end) else "?" for end in (estimate.low, estimate.high)
    )


def _envelope(study: Study, result: Campaign, name: str) -> Figure:
    envelope, limit = result.envelopes[name], study.limits.get(name)
    lacking = f" (lacks {envelope.missing} of {len(study.jobs)} runs, wholly or in part)"
    return envelope_plot(
        envelope.time_s,
        (envelope.min, envelope.mean, envelope.max),
        unit_of(study, name, ""),
        title=(f"{name}: {limit.quantity}" if limit else name) + lacking * bool(envelope.missing),
        limits=_bounds(limit),
        window=(limit.entry.from_s, limit.entry.until_s) if limit else (None, None),
    )
