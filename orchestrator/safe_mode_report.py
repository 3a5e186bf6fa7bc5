"""What the report of a run says of the safe mode and of the solar arrays."""

from functools import partial
from itertools import pairwise

import numpy as np

from ..models.core.arrays import Array
from ..models.onboard.safe_mode import SOURCES
from ..reports.page import Block, Cell, Marks, Section, Table
from ..reports.plots import time_plot
from .cosimulation.master import Trace
from .cosimulation.system import Signal
from .parts.onboard.safe_mode import SafeMode
from .parts.signals import CONTROLLER
from .scenario.settings import Settings, SystemSettings
from .wiring.safe_mode import JUDGE

_MOST_PHASES = 12
_ERRORS = {  # by port: the title, the unit, and its size in SI
    "pointing_error": ("Pointing error", "deg", np.pi / 180),
    "pitch_axis_error": ("Pitch axis from the orbit normal", "deg", np.pi / 180),
    "position_error": ("Position error", "km", 1000),
}

Phase = tuple[str, slice]  # its source of navigation, and its rows


def safe_mode_sections(settings: SystemSettings, trace: Trace, marks: Marks) -> list[Section]:
    """The true errors and the arrays' power, as far as they are recorded, with the phases of navigation marked."""
    if not isinstance(settings, Settings) or not len(trace.time_s):
        return []
    recorded, safe = trace.signals, isinstance(settings.controller, SafeMode)
    source = recorded.get(Signal(CONTROLLER, "source")) if safe else None
    phases = [] if source is None else _phases(source)
    starts = [(float(trace.time_s[rows.start]), name) for name, rows in phases[:_MOST_PHASES]]
    plot = partial(time_plot, trace.time_s, marks=[*marks, *starts])
    errors = {
        shown: recorded[Signal(JUDGE, port)] / shown[2]
        for port, shown in _ERRORS.items()
        if safe and Signal(JUDGE, port) in recorded
    }
    errors = {shown: values for shown, values in errors.items() if (values > 0).any()}
    powers = {name: recorded[key] for name in settings.solar_arrays if (key := Signal(name, "power")) in recorded}

    blocks: list[Block] = []
    if phases:
        peaks = {f"{title}, {unit}": values for (title, unit, _), values in errors.items()}
        blocks += _phase_table(trace.time_s, phases, peaks, list(powers.values()))
    blocks += [plot({"": values}, unit, title=title, log=True) for (title, unit, _), values in errors.items()]
    sections = [Section("Safe mode", blocks)]
    if powers:
        lines = powers | ({"all together": np.sum(list(powers.values()), axis=0)} if len(powers) > 1 else {})
        means = ", ".join(f"{name} {values.mean():.4g} W" for name, values in lines.items())
        sections.append(Section("Solar arrays", [f"Mean power: {means}.", plot(lines, "Power, W")]))
    return sections


def _phases(source: Array) -> list[Phase]:
    names = dict(enumerate(SOURCES))
    edges = [0, *(np.flatnonzero(np.diff(source)) + 1), len(source)]
    return [(names.get(source[start], "unknown"), slice(start, end)) for start, end in pairwise(edges)]


def _phase_table(time_s: Array, phases: list[Phase], errors: dict[str, Array], powers: list[Array]) -> list[Block]:
    table: list[list[Cell]] = []
    for name, rows in phases[:_MOST_PHASES]:
        late = slice((rows.start + rows.stop) // 2, rows.stop)
        times = [f"{time_s[min(row, len(time_s) - 1)]:.10g}" for row in (rows.start, rows.stop)]
        peaks: list[Cell] = [float(values[late].max()) or "" for values in errors.values()]
        table.append([name, *times, *peaks, *([float(sum(each[rows].mean() for each in powers))] if powers else [])])
    header = ["Phase", "From, s", "Until, s", *errors, *(["Mean power, W"] if powers else [])]
    caption = "Errors are those of the true motion: the largest recorded in the second half of each phase."
    if phases[_MOST_PHASES:]:
        caption += f" These are the first {_MOST_PHASES} of {len(phases)} phases."
    return [Table(header, table), caption]
