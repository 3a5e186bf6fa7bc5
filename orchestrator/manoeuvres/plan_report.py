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
from ..parts.actuators.drive import Drive
from ..parts.keys import AXES, LARGEST
from ..parts.onboard.reorient import Reorient
from ..parts.signals import ACTUATOR, TORQUE
from ..scenario.settings import Settings
from .results import FourierReorientation, FreeReorientation, Reorientation


def flight_section(settings: Settings, outcome: Reorientation) -> Section:
    """The errors and the peaks, against their limits."""
    assert settings.reorient
    return Section("As simulated on the FMUs", [_flown(settings.reorient, settings.drive, outcome)])


def control_section(drive: Drive, trace: Trace, marks: Marks) -> Section:
    """What the actuator gave."""
    title = "Control torque" if drive.name == ACTUATOR else f"Control by {drive.name}"
    return Section(title, _channel_plots(drive, trace, marks))


def error_section(wanted: Reorient, trace: Trace, marks: Marks) -> Section:
    """The angle from the target, on a linear and on a logarithmic scale."""
    from .reorientation import errors_from_target  # late: it brings SciPy

    angle = {"angle from the target": errors_from_target(wanted, trace)[0]}
    plot = partial(time_plot, trace.time_s, angle, "Error, deg", marks=marks)
    return Section("Attitude error", [plot(), plot(limits=[wanted.tolerance_deg], log=True, height=0.7)])


def program_sections(settings: Settings, outcome: Reorientation) -> list[Section]:
    """The profile's sensitivity, and its numbers."""
    sections = [_sensitivity(outcome)] if outcome.sensitivity else []
    if isinstance(outcome, FourierReorientation):
        sections.append(_series(outcome, settings.drive, settings.duration_s))
    if isinstance(outcome, FreeReorientation):
        sections.append(_segments(outcome, settings.drive, settings.duration_s))
    return sections


def _flown(wanted: Reorient, drive: Drive, outcome: Reorientation) -> Table:
    about_body_axes = drive.channels == AXES and not drive.effect.magnetic
    peaks: list[list[Cell]] = [
        [
            "Peak torque about a body axis",
            outcome.peak_torque_Nm,
            _listed(drive.limits) if about_body_axes else "",
            "N·m",
        ]
    ]
    if outcome.peak_dipole_Am2 is not None:
        peaks.append(["Peak dipole of a coil", outcome.peak_dipole_Am2, _listed(drive.limits), "A·m²"])
    if outcome.peak_wheel_speed_rpm is not None:
        peaks.append(["Peak wheel speed", outcome.peak_wheel_speed_rpm, _listed(drive.device.speed_limits_rpm), "rpm"])
    return Table(
        ["Quantity", "Simulated", "Limit", "Unit"],
        [
            ["Final attitude error", outcome.attitude_error_deg, wanted.tolerance_deg, "deg"],
            ["Final rate error", outcome.rate_error_deg_s, wanted.rate_tolerance_deg_s, "deg/s"],
            *peaks,
            ["Peak rate", outcome.peak_rate_deg_s, wanted.max_rate_deg_s or "none", "deg/s"],
            ["Control effort", outcome.effort_N2m2s, "", "N²·m²·s"],
        ],
    )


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


def _series(outcome: FourierReorientation, drive: Drive, duration_s: float) -> Section:
    quantity, unit = _quantity(drive)
    working = {name: astuple(series) for name, series in outcome.fourier.items() if name not in outcome.failed}
    header = ["n", *(text for name in working for text in (f"{name}: a, {unit}", f"{name}: θ, rad"))]
    rows: list[list[str | float]] = [["0", *(cell for a0, _, _ in working.values() for cell in (a0, ""))]]
    pairs = np.column_stack([part for _, *parts in working.values() for part in parts])
    rows += [[str(n), *values] for n, values in enumerate(pairs.tolist(), start=1)]
    law = f"U(t) = a₀/2 + Σ aₙ cos(2πnt/T + θₙ), with T = {duration_s:g} s. result.json has every digit."
    return Section(f"{quantity} profile", [law, Table(header, rows)], folded=True)


def _segments(outcome: FreeReorientation, drive: Drive, duration_s: float) -> Section:
    quantity, unit = _quantity(drive)
    working = {name: values for name, values in outcome.free.items() if name not in outcome.failed}
    values = np.column_stack(list(working.values())).tolist()
    rows = [[f"{index * duration_s / len(values):g}", *row] for index, row in enumerate(values)]
    table = Table(["From, s", *(f"{name}, {unit}" for name in working)], rows)
    return Section(
        f"{quantity} profile", ["Each row holds until the next. result.json has every digit.", table], folded=True
    )


def _listed(limits: Array) -> str:
    return " / ".join(dict.fromkeys(f"{limit:g}" for limit in limits[limits < LARGEST])) or "none"


def _both_signs(limits: Array) -> list[float]:
    return [sign * limit for limit in np.unique(limits[limits < LARGEST]) for sign in (1, -1)]


def _quantity(drive: Drive) -> tuple[str, str]:
    return ("Dipole", "A·m²") if drive.effect.magnetic else ("Torque", "N·m")
