"""What reports say about expectations."""

import math
from collections.abc import Mapping

from ...reports.page import Badge, Block, Cell, Marks, Section, Table, Unbroken
from ...reports.plots import time_plot
from .expectations import bounds_in_words
from .record import RunRecord
from .results import Verdict

_MOST_PLOTS = 12


def expectations_section(record: RunRecord, marks: Marks) -> Section:
    """The verdicts, and each judged signal with its limits and window, the failed ones first."""
    verdicts = record.result.expectations
    if not verdicts:
        return Section("Expectations", [])
    blocks: list[Block] = [verdict_table(verdicts)]
    plotted = sorted((name for name in verdicts if record.limits[name].reading), key=lambda name: verdicts[name].passed)
    if plotted and len(record.traces.watched.time_s):
        every = verdicts[plotted[0]].judged_every_s
        blocks.append(f"Signals are judged every {every:g} s, whatever timeseries.csv keeps. Windows are shaded.")
        for name in plotted[:_MOST_PLOTS]:
            limit, verdict = record.limits[name], verdicts[name]
            entry, curve = limit.entry, limit.curve(record.traces.watched)
            bounds = [bound for bound in (entry.at_least, entry.at_most) if bound is not None]
            window = limit.span_s
            level = "rms" if entry.measure == "rms" else f"{100 * entry.share:.10g} %" if entry.share < 1 else None
            plot = time_plot(
                record.traces.watched.time_s,
                {"": curve},
                "" if limit.unit == "1" else limit.unit,
                title=f"{name}: {limit.quantity}",
                limits=bounds,
                log=bool(min(bounds) > 0 and (curve >= 0).all() and curve.max() > 30 * max(bounds)),
                window=window if entry.given("from_s", "until_s") else None,
                point=(verdict.time_s, verdict.value) if verdict.time_s is not None else None,
                level=(level, verdict.value) if level else None,
                marks=marks,
            )
            blocks.append(plot)
        if plotted[_MOST_PLOTS:]:
            blocks.append(f"Not plotted: {', '.join(plotted[_MOST_PLOTS:])}.")
    return Section("Expectations", blocks)


def verdict_table(verdicts: Mapping[str, Verdict]) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            Badge(verdict.passed),
            verdict.measured,
            verdict.value if math.isfinite(verdict.value) else "none",
            Unbroken(bounds_in_words(verdict.at_least, verdict.at_most)),
            "" if verdict.unit == "1" else verdict.unit,
            "" if verdict.time_s is None else f"{verdict.time_s:.10g}",
        ]
        for name, verdict in verdicts.items()
    ]
    return Table(["Name", "Verdict", "Measured", "Value", "Expected", "Unit", "At, s"], rows)
