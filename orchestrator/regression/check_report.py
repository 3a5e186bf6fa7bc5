"""What reports say about expectations and baselines."""

import math
from collections.abc import Mapping, Sequence
from urllib.parse import quote

from ...reports.page import Block, Cell, Link, Outcome, Page, Section, Table, Unbroken
from ...reports.plots import time_plot
from ..flown import Flown
from ..results import BaselineVerdict, Check, Verdict
from .comparison import Comparison
from .expectations import bounds_in_words

Marks = Sequence[tuple[float, str]]

_MOST_PLOTS = 12
_MOST_DIFFERENCE_PLOTS = 4
_MOST_DIFFERENCE_ROWS = 8


def overview_page(check: Check) -> Page:
    """A row per scenario, and then why each failed one did."""
    rows: list[list[Cell]] = []
    details = []
    for case in check.cases:
        held = sum(verdict.passed for verdict in case.expectations.values())
        rows.append(
            [
                Link(case.name, f"{quote(case.name, safe='')}/report.html"),
                Outcome(case.passed, "stopped" if case.failure else ""),
                f"{held} of {len(case.expectations)} met" if case.expectations else "none",
                case.baseline.status,
                round(case.elapsed_s, 1),
            ]
        )
        if not case.passed or case.baseline.status == "updated":
            blocks: list[Block] = [case.summary]
            if case.expectations and not case.failure:
                blocks.append(_verdict_table(case.expectations))
            details.append(Section(case.name, [*blocks, *_findings(case.baseline)]))
    table = Table(["Scenario", "Verdict", "Expectations", "Baseline", "Took, s"], rows)
    warnings = [*check.warnings, *(f"{case.name}: {text}" for case in check.cases for text in case.warnings)]
    sections = [Section("Scenarios", [table]), *details]
    return Page(f"Check of {check.file.name}", check.passed, check.summary, "", warnings, sections)


def expectations_section(flown: Flown, duration_s: float, marks: Marks) -> Section:
    """The verdicts, and each judged signal with its limits and window, the failed ones first."""
    verdicts = flown.result.expectations
    if not verdicts:
        return Section("Expectations", [])
    blocks: list[Block] = [_verdict_table(verdicts)]
    plotted = sorted((name for name in verdicts if flown.limits[name].reading), key=lambda name: verdicts[name].passed)
    if plotted and len(flown.judged.time_s):
        every = verdicts[plotted[0]].judged_every_s
        blocks.append(f"Signals are judged every {every:g} s, whatever timeseries.csv keeps. Windows are shaded.")
        for name in plotted[:_MOST_PLOTS]:
            limit, verdict = flown.limits[name], verdicts[name]
            entry, curve = limit.entry, limit.curve(flown.judged)
            bounds = [bound for bound in (entry.at_least, entry.at_most) if bound is not None]
            window = entry.from_s or 0.0, duration_s if entry.until_s is None else entry.until_s
            plot = time_plot(
                flown.judged.time_s,
                {"": curve},
                "" if limit.unit == "1" else limit.unit,
                title=f"{name}: {limit.quantity}",
                limits=bounds,
                log=bool(min(bounds) > 0 and (curve >= 0).all() and curve.max() > 30 * max(bounds)),
                window=window if entry.given("from_s", "until_s") else None,
                point=(verdict.time_s, verdict.value) if verdict.time_s is not None else None,
                level=(entry.measure, verdict.value) if entry.measure == "rms" else None,
                marks=marks,
            )
            blocks.append(plot)
        if plotted[_MOST_PLOTS:]:
            blocks.append(f"Not plotted: {', '.join(plotted[_MOST_PLOTS:])}.")
    return Section("Expectations", blocks)


def baseline_section(baseline: BaselineVerdict, comparison: Comparison | None, marks: Marks) -> Section:
    """What differs, with the earliest differences plotted against their tolerances."""
    blocks = _findings(baseline)
    for difference in baseline.differences[:_MOST_DIFFERENCE_PLOTS]:
        assert comparison
        plot = time_plot(
            comparison.time_s,
            {"": abs(comparison.deviations[difference.column])},
            "",
            title=f"{difference.column}: distance from the baseline",
            limits=[difference.tolerance],
            limit_name="tolerance",
            log=0 < 8 * difference.tolerance < difference.largest,
            point=(difference.time_s, abs(difference.value - difference.baseline)),
            marks=marks,
            height=0.8,
        )
        blocks.append(plot)
    return Section("Baseline", blocks)


def _verdict_table(verdicts: Mapping[str, Verdict]) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            Outcome(verdict.passed),
            verdict.measured,
            verdict.value if math.isfinite(verdict.value) else "none",
            Unbroken(bounds_in_words(verdict.at_least, verdict.at_most)),
            "" if verdict.unit == "1" else verdict.unit,
            "" if verdict.time_s is None else f"{verdict.time_s:.10g}",
        ]
        for name, verdict in verdicts.items()
    ]
    return Table(["Name", "Verdict", "Measured", "Value", "Expected", "Unit", "At, s"], rows)


def _findings(baseline: BaselineVerdict) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            item.column,
            *(Unbroken(f"{number:.9g}") for number in (item.time_s, item.value, item.baseline)),
            item.tolerance,
            item.largest,
        ]
        for item in baseline.differences[:_MOST_DIFFERENCE_ROWS]
    ]
    header = ["Column", "First at, s", "Now", "Baseline", "Tolerance", "Largest"]
    total = len(baseline.differences)
    rest = [f"These are the earliest of {total} columns that differ. result.json has all."] if total > len(rows) else []
    return [*baseline.changes, *([Table(header, rows)] if rows else []), *rest]
