"""What the report of a run says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array
from ...reports.page import Block, Cell, Marks, Page, Section, Table
from ...reports.plots import time_plot
from ...reports.wiring import wiring_diagram
from ..cosimulation.feedthrough import stepping_order
from ..cosimulation.master import Trace
from ..cosimulation.system import Signal, System
from ..manoeuvres.plan_report import control_section, error_sections, flight_section, program_sections
from ..parts.faults import faults_section
from ..parts.keys import AXES
from ..parts.signals import ATTITUDE, PLANT, RATE, TORQUE
from ..scenario.settings import Settings, SystemSettings
from ..scenario.wall import Crossing
from .columns import element_names
from .expectations_report import expectations_section
from .record import RunRecord

_MOST_PLOTS = 16
_MOST_LOOP_PLOTS = 6
_MOST_LINES = 12


def run_page(settings: SystemSettings, record: RunRecord, verdicts: Sequence[Section] = ()) -> Page:
    """The verdict and what it rests on, then the figures, the plots and the wiring."""
    system, trace, result, marks = record.system, record.traces.recorded, record.result, fault_marks(settings)
    reviews = record.reviews if len(trace.time_s) else []
    their_marks = [*marks, *(mark for review in reviews for mark in review.marks(record.traces))]

    def of_parts(leading: bool) -> list[Section]:
        return [each for r in reviews if r.leads == leading for each in r.sections(record.traces, their_marks)]

    sections = [*of_parts(True), expectations_section(record, marks), *verdicts]
    if result.failure and result.failure.log:
        log = Table(["Message"], [[line] for line in result.failure.log])
        sections.append(Section(f"Log of {result.failure.component}", [log]))
    if isinstance(settings, Settings) and result.reorient:
        sections.append(flight_section(settings, result.reorient))
    sections += [*wall_sections(settings, result.truth_on_board), *of_parts(False)]
    if settings.faults:
        sections.append(faults_section(settings.faults))
    if len(trace.time_s):
        sections += _plots(settings, system, trace, marks)
    if isinstance(settings, Settings) and result.reorient:
        sections += program_sections(settings, result.reorient)
    sections += _wiring(settings, system)
    return Page(result.name, result.passed, result.summary, settings.description or "", result.warnings, sections)


def fault_marks(settings: SystemSettings) -> Marks:
    failures = settings.reorient.fails_at_s if settings.reorient else {}
    marks = [(time, f"channel {name} fails") for name, time in failures.items()]
    for fault in settings.faults:
        caption = f"{Signal.parse(fault.signal).component} {fault.kind}"
        marks += [(fault.at_s, caption), *([(fault.until_s, f"{caption} ends")] if fault.until_s else [])]
    return marks


def wall_sections(settings: SystemSettings, crossings: Sequence[Crossing]) -> list[Section]:
    """What on-board software was given that a real one would have to measure, or could have wrong."""
    rows: list[list[Cell]] = [
        ["Signal", each.source, ", ".join(each.reaches) + f", through {', '.join(each.through)}" * bool(each.through)]
        for each in crossings
        if each.kind == "signal"
    ]
    values: dict[tuple[str, ...], list[str]] = {}
    for each in crossings:
        if each.kind == "value":
            values.setdefault(each.reaches, []).append(each.source)
    rows += [["Values", ", ".join(keys), ", ".join(readers)] for readers, keys in values.items()]
    blocks: list[Block] = []
    if rows:
        blocks += [
            "The software was given these exactly, so the run says nothing of errors in them.",
            Table(["Kind", "True", "Reaches"], rows),
        ]
    if isinstance(settings, Settings) and settings.stated:
        blocks.append(f"It took nominal values for {', '.join(settings.stated)}.")
    return [Section("Truth on board", blocks)]


def _plots(settings: SystemSettings, system: System, trace: Trace, marks: Marks) -> list[Section]:
    if not isinstance(settings, Settings):  # there is no spacecraft
        return [Section("Signals", _signal_plots(system, trace, list(trace.signals), marks))]
    reorient = settings.reorient
    rate = np.degrees(trace.signals[RATE])
    rates: dict[str, Array] = {**dict(zip(AXES, rate.T, strict=True)), "magnitude": np.linalg.norm(rate, axis=1)}
    rate_limits = [reorient.max_rate_deg_s] if reorient and reorient.max_rate_deg_s else []
    rate_plot = time_plot(trace.time_s, rates, "Rate, deg/s", limits=rate_limits, height=1.2, marks=marks)
    sections = [Section("Body rate", [rate_plot])]
    shown = {RATE}
    if reorient:
        controls = [control_section(drive, trace, marks) for drive in settings.drives]
        sections = [*controls, *sections, *error_sections(settings, trace, marks)]
        shown |= {TORQUE, *settings.drives.outputs_in(system)}

    sections.append(Section("Attitude", [_signal_plot(system, trace, ATTITUDE, marks)]))
    others = [signal for signal in trace.signals if signal not in {*shown, ATTITUDE}]
    faulty = {replace(Signal.parse(fault.signal), index=()) for fault in settings.faults}
    acting = {link.source for link in system.links if link.target.component == PLANT}
    in_loop = [signal for signal in others if signal in faulty or _acts(system, signal, acting)][:_MOST_LOOP_PLOTS]
    title = "Actuators and faulty signals" if faulty else "Actuators"
    sections.append(Section(title, _signal_plots(system, trace, in_loop, marks)))
    others = [signal for signal in others if signal not in in_loop]
    return [*sections, Section("Other signals", _signal_plots(system, trace, others, marks), folded=True)]


def _signal_plots(system: System, trace: Trace, signals: list[Signal], marks: Marks) -> list[Block]:
    """A plot of each signal that changes, and a table of those that do not."""
    steady = [signal for signal in signals if (trace.signals[signal] == trace.signals[signal][0]).all()]
    signals = [signal for signal in signals if signal not in steady]
    blocks = [_signal_plot(system, trace, signal, marks) for signal in signals[:_MOST_PLOTS]]
    if steady:
        rows = [_steady_row(system, trace, signal) for signal in steady]
        blocks.append(Table(["The same in every record", "Value", "Unit"], rows))
    if signals[_MOST_PLOTS:]:
        blocks.append(f"timeseries.csv also holds {', '.join(map(str, signals[_MOST_PLOTS:]))}.")
    return blocks


def _steady_row(system: System, trace: Trace, signal: Signal) -> list[Cell]:
    values, unit = np.ravel(trace.signals[signal][0]), system.port(signal).unit
    listed = ", ".join(f"{value:z.6g}" for value in values[:_MOST_LINES]) + ", …" * (len(values) > _MOST_LINES)
    return [str(signal), listed if values.any() else "0", "" if unit == "1" else unit]


def _acts(system: System, signal: Signal, acting: set[Signal]) -> bool:
    """Whether this is a torque or a dipole among the signals `acting` on the plant."""
    return system.carrier(signal) in acting and system.port(signal).unit in ("N.m", "A.m2")


def _signal_plot(system: System, trace: Trace, signal: Signal, marks: Marks) -> Block:
    port = system.port(signal)
    names = element_names(signal, port)
    lines = dict(zip(names[:_MOST_LINES], trace.signals[signal].reshape(-1, len(names)).T, strict=False))
    title = str(signal) + (f", the first {_MOST_LINES} of {len(names)}" if len(names) > _MOST_LINES else "")
    return time_plot(trace.time_s, lines, "" if port.unit == "1" else port.unit, title=title, marks=marks, height=0.8)


def _wiring(settings: SystemSettings, system: System) -> list[Section]:
    boxes = {
        part.name: f"{part.source.label}, every {part.period_s or settings.step_s:g} s"
        for part in stepping_order(system)
    }
    diagram = wiring_diagram(boxes, [(link.source.component, link.target.component) for link in system.links])
    links = [[str(link.source), str(link.target), system.port(link.source).unit] for link in system.links]
    caption = "The components, in the order in which they step. A link has the colour of its source."
    table: list[Block] = [Table(["From", "To", "Unit"], links)] if links else []
    return [Section("Wiring", [caption, diagram]), Section("Links", table, folded=True)]
