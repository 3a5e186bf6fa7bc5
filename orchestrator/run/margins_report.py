"""The section of a report on a pointing controller's margins."""

import numpy as np

from ...reports.page import Badge, Block, Cell, Section, Table
from ...reports.plots import frequency_plot
from ..linear.margins import Stability

_TITLE = "Stability margins"
_COLUMNS = {
    "Gain margin, dB": "gain_margin_db",
    "At, rad/s": "gain_margin_rad_s",
    "Lower gain margin, dB": "lower_gain_margin_db",
    "Phase margin, deg": "phase_margin_deg",
    "Crossover, rad/s": "crossover_rad_s",
    "Delay margin, s": "delay_margin_s",
}


def margins_section(found: Stability) -> Section:
    if found.unknown:
        return Section(_TITLE, [f"They are not known: {found.unknown}"])
    rows: list[list[Cell]] = []
    for each in found.margins:
        figures = [getattr(each, name) for name in _COLUMNS.values()]
        cells: list[Cell] = [("none" if each.stable else "") if x is None else float(f"{x:.3g}") for x in figures]
        rows.append([each.target, each.axis, Badge(each.stable, "stable" if each.stable else "unstable"), *cells])
    blocks: list[Block] = [
        "For small errors on each kind of target, with all sampling and delays. The loop is opened at one axis of the "
        "commanded torque, and the other two stay closed. Faults that begin later in the run are not counted.",
        Table(["Target", "Axis", "Loop", *_COLUMNS], rows),
    ]
    weakest = min(found.margins, key=lambda each: (each.stable, each.phase_margin_deg or 180)).target
    shown = [
        (each, *response)
        for each, response in zip(found.margins, found.responses, strict=True)
        if each.target == weakest
    ]
    lowest = min((each.crossover_rad_s for each, *_ in shown if each.crossover_rad_s), default=0.1) / 30
    gains, phases = {}, {}
    for each, frequencies, response in shown:
        kept = (frequencies >= min(lowest, frequencies[-1] / 100)) & (np.abs(response) > 1e-5)
        gains[each.axis] = frequencies[kept], 20 * np.log10(np.abs(response[kept]))
        phases[each.axis] = frequencies[kept], np.degrees(np.angle(-response[kept])) - 180
    blocks.append(frequency_plot(gains, "dB", title=f"Open-loop gain, on the {weakest} target", level=0))
    blocks.append(frequency_plot(phases, "deg", title="Open-loop phase", level=-180))
    return Section(_TITLE, blocks)
