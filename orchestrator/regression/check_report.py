"""What reports say about expectations and baselines."""

from urllib.parse import quote

from ...reports.page import Badge, Block, Cell, Hyperlink, Marks, Page, Section, Table, Unbroken
from ...reports.plots import time_plot
from ..run.expectations_report import verdict_table
from .comparison import Comparison
from .results import BaselineVerdict, Check

_MOST_DIFFERENCE_PLOTS = 4
_MOST_DIFFERENCE_ROWS = 8


def overview_page(check: Check) -> Page:
    """A row per scenario, and then why each failed one did."""
    rows: list[list[Cell]] = []
    details = []
    for case in check.cases:
        met = sum(verdict.passed for verdict in case.expectations.values())
        rows.append(
            [
                Hyperlink(case.name, f"{quote(case.name, safe='')}/report.html"),
                Badge(case.passed, "stopped" if case.failure else ""),
                f"{met} of {len(case.expectations)} met" if case.expectations else "none",
                case.baseline.status,
                round(case.elapsed_s, 1),
            ]
        )
        if not case.passed or case.baseline.status == "updated" or case.baseline.new_columns:
            blocks: list[Block] = [case.summary]
            if case.expectations and not case.failure:
                blocks.append(verdict_table(case.expectations))
            details.append(Section(case.name, [*blocks, *_findings(case.baseline)]))
    table = Table(["Scenario", "Verdict", "Expectations", "Baseline", "Took, s"], rows)
    warnings = [*check.warnings, *(f"{case.name}: {text}" for case in check.cases for text in case.warnings)]
    sections = [Section("Scenarios", [table]), *details]
    return Page(f"Check of {check.file.name}", check.passed, check.summary, "", warnings, sections)


def baseline_section(baseline: BaselineVerdict, comparison: Comparison | None, marks: Marks) -> Section:
    """What differs, with the earliest differences plotted against their tolerances."""
    blocks = _findings(baseline)
    for difference in baseline.differences[:_MOST_DIFFERENCE_PLOTS]:
        assert comparison
        plot = time_plot(
            comparison.time_s,
            {"": abs(comparison.residuals[difference.column])},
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
    new = [f"New with an upgrade of attitwin: {', '.join(baseline.new_columns)}."] if baseline.new_columns else []
    return [*baseline.changes, *([Table(header, rows)] if rows else []), *rest, *new]
