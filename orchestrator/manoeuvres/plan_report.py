"""What the report of a run says of its reorientation."""

from dataclasses import astuple
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from ...reports.page import Block, Cell, Marks, Section, Table
from ...reports.plots import time_plot
from ...units import RPM
from ..cosimulation.master import Trace
from ..cosimulation.system import Signal
from ..parts.actuators.drive import Drive, Drives
from ..parts.keys import AXES, LARGEST
from ..parts.onboard.reorient import Reorient
from ..parts.signals import ACTUATOR, ATTITUDE, RATE, TORQUE
from ..scenario.settings import Settings
from .results import FourierReorientation, FreeReorientation, Reorientation


def flight_section(settings: Settings, outcome: Reorientation) -> Section:
    """The errors and the peaks, against their limits."""
    assert settings.reorient
    return Section("As simulated on the FMUs", [_flown(settings.reorient, settings.drives, outcome)])


def control_section(drive: Drive, trace: Trace, marks: Marks) -> Section:
    """What the actuator gave."""
    title = "Control torque" if drive.name == ACTUATOR else f"Control by {drive.name}"
    return Section(title, _channel_plots(drive, trace, marks))


def error_sections(settings: Settings, trace: Trace, marks: Marks) -> list[Section]:
    """The angle from the target, on a linear and on a logarithmic scale, and the angles from the cones."""
    from .goals import cones_of, target_of  # late: they bring SciPy
    from .verdict import orbit_of

    assert settings.reorient
    times, orbit, states = trace.time_s, orbit_of(trace), np.hstack([trace.signals[ATTITUDE], trace.signals[RATE]])
    angle = np.degrees(np.linalg.norm(target_of(settings, orbit).errors(times, states)[:, :3], axis=1))
    plot = partial(time_plot, times, {"angle from the target": angle}, "Error, deg", marks=marks)
    sections = [
        Section("Attitude error", [plot(), plot(limits=[settings.reorient.tolerance_deg], log=True, height=0.7)])
    ]
    if lines := {cone.name: np.degrees(cone.clearance(times, states)) for cone in cones_of(settings, orbit)}:
        sections.append(Section("Cones", [time_plot(times, lines, "Clearance, deg", limits=[0], marks=marks)]))
    return sections


def program_sections(settings: Settings, outcome: Reorientation) -> list[Section]:
    """The profile's sensitivity, and its numbers."""
    sections = [_sensitivity(outcome)] if outcome.sensitivity else []
    if isinstance(outcome, FourierReorientation):
        sections.append(_series(outcome, settings.drives, settings.duration_s))
    if isinstance(outcome, FreeReorientation):
        sections.append(_segments(outcome, settings.drives, settings.duration_s))
    return sections


def _flown(wanted: Reorient, drives: Drives, outcome: Reorientation) -> Table:
    first, axis_rates = drives.first, " / ".join(f"{rate:.4g}" for rate in outcome.peak_axis_rate_deg_s)
    about_body_axes = drives.channels == AXES and not first.effect.magnetic
    rate_error = None if wanted.target.free_rate else outcome.rate_error_deg_s
    rows: list[tuple[str, Cell | None, Cell, str]] = [
        ("Final attitude error", outcome.attitude_error_deg, wanted.tolerance_deg, "deg"),
        ("Final rate error", rate_error, wanted.rate_tolerance_deg_s, "deg/s"),
        ("Least clearance of a cone", outcome.cone_clearance_deg, "0", "deg"),
        ("Peak torque about a body axis", outcome.peak_torque_Nm, _listed(first.limits) * about_body_axes, "N·m"),
        ("Peak dipole of a coil", outcome.peak_dipole_Am2, _listed(drives.each[-1].limits), "A·m²"),
        ("Peak wheel speed", outcome.peak_wheel_speed_rpm, _listed(first.device.speed_limits_rpm), "rpm"),
        ("Peak wheel momentum", outcome.peak_wheel_momentum_Nms, _listed(wanted.max_wheel_momentum_Nms), "N·m·s"),
        (
            "Final wheel momentum",
            outcome.final_wheel_momentum_Nms,
            _listed(wanted.max_final_wheel_momentum_Nms),
            "N·m·s",
        ),
        ("Peak rate", outcome.peak_rate_deg_s, wanted.max_rate_deg_s or "none", "deg/s"),
        ("Peak rates about x, y and z", axis_rates, _listed(wanted.max_axis_rate_deg_s or []), "deg/s"),
        ("Control effort", outcome.effort_N2m2s, "", "N²·m²·s"),
        ("Fuel", outcome.fuel_Nms, "", "N·m·s"),
    ]
    shown = [[name, value, limit, unit] for name, value, limit, unit in rows if value is not None]
    return Table(["Quantity", "Simulated", "Limit", "Unit"], shown)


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
        plots.append(plot(lines(speeds / RPM), "Speed, rpm", limits=_both_signs(drive.device.speed_limits_rpm)))
    if drive.effect.magnetic:
        plots.append(plot(dict(zip(AXES, trace.signals[TORQUE].T, strict=True)), "Torque, N·m"))
    return list(plots)


def _sensitivity(outcome: Reorientation) -> Section:
    rows: list[list[Cell]] = [
        [each.change, each.attitude_deg, each.rate_deg_s] for each in outcome.sensitivity.values()
    ]
    method = "How far the plan's end moves in open loop: to first order, and in the worst direction."
    return Section("Sensitivity", [method, Table(["A change of", "Attitude, deg", "Rate, deg/s"], rows)])


def _series(outcome: FourierReorientation, drives: Drives, duration_s: float) -> Section:
    units = _units(drives)
    working = {name: astuple(series) for name, series in outcome.fourier.items() if name not in outcome.failed}
    header = ["n", *(text for name in working for text in (f"{name}: a, {units[name]}", f"{name}: θ, rad"))]
    rows: list[list[str | float]] = [["0", *(cell for a0, _, _ in working.values() for cell in (a0, ""))]]
    pairs = np.column_stack([part for _, *parts in working.values() for part in parts])
    rows += [[str(n), *values] for n, values in enumerate(pairs.tolist(), start=1)]
    law = f"U(t) = a₀/2 + Σ aₙ cos(2πnt/T + θₙ), with T = {duration_s:g} s. result.json has every digit."
    return Section(f"{_quantity(drives.first)[0]} profile", [law, Table(header, rows)], folded=True)


def _segments(outcome: FreeReorientation, drives: Drives, duration_s: float) -> Section:
    working, units = (
        {name: values for name, values in outcome.free.items() if name not in outcome.failed},
        _units(drives),
    )
    values = np.column_stack(list(working.values())).tolist()
    rows = [[f"{index * duration_s / len(values):g}", *row] for index, row in enumerate(values)]
    table = Table(["From, s", *(f"{name}, {units[name]}" for name in working)], rows)
    law = "Each row holds until the next. result.json has every digit."
    return Section(f"{_quantity(drives.first)[0]} profile", [law, table], folded=True)


def _units(drives: Drives) -> dict[str, str]:
    return {name: _quantity(drive)[1] for name, (drive, _) in zip(drives.channels, drives.owners, strict=True)}


def _listed(limits: Array | list[float]) -> str:
    texts = [f"{limit:g}" if limit < LARGEST else "none" for limit in limits]
    return " / ".join(texts if len(set(texts)) > 1 else texts[:1]) or "none"


def _both_signs(limits: Array) -> list[float]:
    return [sign * limit for limit in np.unique(limits[limits < LARGEST]) for sign in (1, -1)]


def _quantity(drive: Drive) -> tuple[str, str]:
    return ("Dipole", "A·m²") if drive.effect.magnetic else ("Torque", "N·m")
