"""What the report of a run says."""

from dataclasses import astuple, replace
from functools import partial

import numpy as np

from ..models.arrays import Array
from ..reports.page import Block, Cell, Page, Section, Table
from ..reports.plots import time_plot
from ..reports.timeline import timeline
from ..reports.wiring import wiring_diagram
from .check_report import Marks, baseline_section, expectations_section
from .columns import element_names
from .drive import Drive, drive_of
from .flown import Flown
from .master import Trace
from .results import FourierReorientation, FreeReorientation, Reorientation
from .safe_mode_report import safe_mode_sections
from .settings.actuators import Wheels
from .settings.base import LARGEST
from .settings.reorient import AXES, Reorient
from .settings.scenario import Settings, SystemSettings
from .signals import ACTUATOR, ATTITUDE, PLANT, RATE, TORQUE
from .system import Signal, System
from .twin_events import History, Span, history_of

_MOST_PLOTS = 16
_MOST_LOOP_PLOTS = 6
_MOST_LINES = 12
_MOST_EVENTS = 60


def run_page(settings: SystemSettings, flown: Flown) -> Page:
    """The verdict and what it rests on, then the figures, the plots and the wiring."""
    system, trace, result, marks = flown.system, flown.trace, flown.result, _fault_marks(settings)
    sections = [expectations_section(flown, settings.duration_s, marks)]
    if history := history_of(settings, flown.judged):
        sections.insert(0, _twin(history, result.reorient, settings.duration_s))
    if flown.baseline:
        sections.append(baseline_section(flown.baseline, flown.comparison, marks))
    if result.failure and result.failure.log:
        log = Table(["Message"], [[line] for line in result.failure.log])
        sections.append(Section(f"Log of {result.failure.component}", [log]))
    drive = drive_of(settings) if isinstance(settings, Settings) and settings.reorient else None
    if settings.reorient and drive and result.reorient:
        sections.append(Section("As flown on the FMUs", [_flown(settings.reorient, drive, result.reorient)]))
    sections += safe_mode_sections(settings, trace, marks)
    if settings.faults:
        sections.append(_faults(settings))
    if len(trace.time_s):
        sections += _plots(settings, system, trace, marks)
    if result.reorient and result.reorient.sensitivity:
        sections.append(_sensitivity(result.reorient))
    if drive and isinstance(result.reorient, FourierReorientation):
        sections.append(_series(result.reorient, drive, settings.duration_s))
    if drive and isinstance(result.reorient, FreeReorientation):
        sections.append(_segments(result.reorient, drive, settings.duration_s))
    sections += _wiring(settings, system)
    return Page(result.name, result.passed, result.summary, settings.description or "", result.warnings, sections)


def _flown(wanted: Reorient, drive: Drive, flown: Reorientation) -> Table:
    about_body_axes = drive.channels == AXES and not drive.plays_dipole
    peaks: list[list[Cell]] = [
        ["Peak torque about a body axis", flown.peak_torque_Nm, _listed(drive.limits) if about_body_axes else "", "N·m"]
    ]
    if flown.peak_dipole_Am2 is not None:
        peaks.append(["Peak dipole of a coil", flown.peak_dipole_Am2, _listed(drive.limits), "A·m²"])
    if flown.peak_wheel_speed_rpm is not None:
        peaks.append(["Peak wheel speed", flown.peak_wheel_speed_rpm, _listed(_speed_limits(drive)), "rpm"])
    return Table(
        ["Quantity", "Flown", "Limit", "Unit"],
        [
            ["Final attitude error", flown.attitude_error_deg, wanted.tolerance_deg, "deg"],
            ["Final rate error", flown.rate_error_deg_s, wanted.rate_tolerance_deg_s, "deg/s"],
            *peaks,
            ["Peak rate", flown.peak_rate_deg_s, wanted.max_rate_deg_s or "none", "deg/s"],
            ["Control effort", flown.effort_N2m2s, "", "N²·m²·s"],
        ],
    )


def _sensitivity(flown: Reorientation) -> Section:
    rows: list[list[Cell]] = [[each.change, each.attitude_deg, each.rate_deg_s] for each in flown.sensitivity.values()]
    method = "How far the plan's end moves when it is flown open loop: to first order, and in the worst direction."
    return Section("Sensitivity", [method, Table(["A change of", "Attitude, deg", "Rate, deg/s"], rows)])


def _listed(limits: Array) -> str:
    return " / ".join(dict.fromkeys(f"{limit:g}" for limit in limits[limits < LARGEST])) or "none"


def _both_signs(limits: Array) -> list[float]:
    return [sign * limit for limit in np.unique(limits[limits < LARGEST]) for sign in (1, -1)]


def _speed_limits(drive: Drive) -> Array:
    return drive.device.each("max_speed_rpm") if isinstance(drive.device, Wheels) else np.empty(0)


def _quantity(drive: Drive) -> tuple[str, str]:
    return ("Dipole", "A·m²") if drive.plays_dipole else ("Torque", "N·m")


def _channel_plots(drive: Drive, trace: Trace, marks: Marks) -> list[Block]:
    """Each channel against its limit, and then the wheels' speeds or the torque that the coils give."""
    plot = partial(time_plot, trace.time_s, marks=marks)
    labels = [f"{name} (failed)" if name in drive.failed else name for name in drive.channels]

    def lines(values: Array) -> dict[str, Array]:
        return dict(zip(labels, values.reshape(len(values), -1).T, strict=False))

    plots = []
    if (given := trace.signals.get(drive.outputs[0])) is not None:
        channels = given if drive.channels == AXES else drive.shares(given)
        channels = trace.signals.get(Signal(drive.name, "dipoles"), channels)
        plots.append(plot(lines(channels), ", ".join(_quantity(drive)), limits=_both_signs(drive.limits), height=1.3))
    if (speeds := trace.signals.get(Signal(drive.name, "speeds"))) is not None:
        plots.append(plot(lines(speeds * 30 / np.pi), "Speed, rpm", limits=_both_signs(_speed_limits(drive))))
    if drive.plays_dipole:
        plots.append(plot(dict(zip(AXES, trace.signals[TORQUE].T, strict=True)), "Torque, N·m"))
    return list(plots)


def _fault_marks(settings: SystemSettings) -> Marks:
    failures = settings.reorient.fails_at_s if settings.reorient else {}
    marks = [(time, f"channel {name} fails") for name, time in failures.items()]
    for fault in settings.faults:
        caption = f"{Signal.parse(fault.signal).component} {fault.kind}"
        marks += [(fault.at_s, caption), *([(fault.until_s, f"{caption} ends")] if fault.until_s else [])]
    return marks


def _twin(history: History, reorient: Reorientation | None, duration_s: float) -> Section:
    def within(spans: list[Span]) -> list[Span]:
        return [(start, min(end, duration_s)) for start, end in spans]

    lanes = {name: {"fault": within(p.faulty), "isolated": within(p.isolated)} for name, p in history.parts.items()}
    lanes |= {name: {"mode": within(spans)} for name, spans in history.modes.items()}
    if reorient and reorient.replanned_at_s:
        lanes["new plan"] = {"replan": [(time, time) for time in reorient.replanned_at_s]}
    events = history.events(reorient)
    rows: list[list[Cell]] = [
        [f"{event.time_s:g}", event.kind, event.subject, "" if event.delay_s is None else f"{event.delay_s:g}"]
        for event in events[:_MOST_EVENTS]
    ]
    blocks: list[Block] = [timeline(duration_s, lanes, ["isolated", "fault", "mode", "replan"])]
    blocks.append(Table(["Time, s", "Event", "Of", "Delay, s"], rows))
    if events[_MOST_EVENTS:]:
        blocks.append(f"result.json lists all {len(events)} events.")
    return Section("Digital twin", blocks)


def _faults(settings: SystemSettings) -> Section:
    rows: list[list[Cell]] = []
    for fault in settings.faults:
        size = " ".join([", ".join(f"{value:g}" for value in fault.value or []), fault.unit or ""])
        until = f"{fault.until_s:g}" if fault.until_s else ""
        rows.append([fault.signal, fault.kind, f"{fault.at_s:g}", until, size, fault.probability or ""])
    table = Table(["Signal", "Kind", "From, s", "Until, s", "Value", "Probability"], rows)
    return Section("Faults", [table, "Dotted lines mark them in the plots."])


def _plots(settings: SystemSettings, system: System, trace: Trace, marks: Marks) -> list[Section]:
    if not isinstance(settings, Settings):  # there is no spacecraft
        return [Section("Signals", _signal_plots(system, trace, list(trace.signals), marks))]
    plot = partial(time_plot, trace.time_s, marks=marks)
    reorient = settings.reorient
    rate = np.degrees(trace.signals[RATE])
    rates: dict[str, Array] = {**dict(zip(AXES, rate.T, strict=True)), "magnitude": np.linalg.norm(rate, axis=1)}
    rate_limits = [reorient.max_rate_deg_s] if reorient and reorient.max_rate_deg_s else []
    sections = [Section("Body rate", [plot(rates, "Rate, deg/s", limits=rate_limits, height=1.2)])]
    shown = {RATE}
    if reorient:
        from .reorientation import errors_from_target

        drive = drive_of(settings)
        title = "Control torque" if drive.name == ACTUATOR else f"Control by {drive.name}"
        sections.insert(0, Section(title, _channel_plots(drive, trace, marks)))
        angle = {"angle from the target": errors_from_target(reorient, trace)[0]}
        plots = [
            plot(angle, "Error, deg"),
            plot(angle, "Error, deg", limits=[reorient.tolerance_deg], log=True, height=0.7),
        ]
        sections.append(Section("Attitude error", plots))
        shown |= {TORQUE, *drive.outputs}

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


def _series(flown: FourierReorientation, drive: Drive, duration_s: float) -> Section:
    quantity, unit = _quantity(drive)
    working = {name: astuple(series) for name, series in flown.fourier.items() if name not in flown.failed}
    header = ["n", *(text for name in working for text in (f"{name}: a, {unit}", f"{name}: θ, rad"))]
    rows: list[list[str | float]] = [["0", *(cell for a0, _, _ in working.values() for cell in (a0, ""))]]
    pairs = np.column_stack([part for _, *parts in working.values() for part in parts])
    rows += [[str(n), *values] for n, values in enumerate(pairs.tolist(), start=1)]
    law = f"U(t) = a₀/2 + Σ aₙ cos(2πnt/T + θₙ), with T = {duration_s:g} s. result.json has every digit."
    return Section(f"{quantity} program", [law, Table(header, rows)], folded=True)


def _segments(flown: FreeReorientation, drive: Drive, duration_s: float) -> Section:
    quantity, unit = _quantity(drive)
    working = {name: values for name, values in flown.free.items() if name not in flown.failed}
    values = np.column_stack(list(working.values())).tolist()
    rows = [[f"{index * duration_s / len(values):g}", *row] for index, row in enumerate(values)]
    table = Table(["From, s", *(f"{name}, {unit}" for name in working)], rows)
    return Section(
        f"{quantity} program", ["Each row holds until the next. result.json has every digit.", table], folded=True
    )


def _wiring(settings: SystemSettings, system: System) -> list[Section]:
    boxes = {
        part.name: f"{part.source.label}, every {part.period_s or settings.step_s:g} s"
        for part in system.stepping_order()
    }
    diagram = wiring_diagram(boxes, [(link.source.component, link.target.component) for link in system.links])
    links = [[str(link.source), str(link.target), system.port(link.source).unit] for link in system.links]
    caption = "The components, in the order in which they step. A link has the colour of its source."
    table: list[Block] = [Table(["From", "To", "Unit"], links)] if links else []
    return [Section("Wiring", [caption, diagram]), Section("Links", table, folded=True)]
