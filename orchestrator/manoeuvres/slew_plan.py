"""What `attitwin.plan` returns, and its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...control.planning.diagnosis import Diagnosis
from ...control.planning.profiles import ControlProfile
from ...models.core.arrays import Array
from ...telemetry.result_file import Writer, save_result
from ...telemetry.tables import BY_NAME, CsvTable
from ..parts.keys import AXES
from ..parts.signals import ATTITUDE, RATE
from ..scenario.scenarios import Scenario, origin_of
from ..scenario.settings import Settings
from .plan_files import write_plan


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """A motion that the planner found, in SI units, with a row per time."""

    cost: float
    time_s: Array
    states: Mapping[str, Array]
    controls: Mapping[str, Array]  # by channel. At a jump it is the value that follows

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])


@dataclass(frozen=True, kw_only=True)
class SlewPlan(Trajectory):
    """The best of them. Its errors are those on the planner's model."""

    name: str
    reached: bool
    summary: str
    warnings: tuple[str, ...]
    attitude_error_deg: float
    rate_error_deg_s: float
    costates: Mapping[str, Array]  # the derivative of the least cost by each state; empty if the target is missed
    others: tuple[Trajectory, ...]  # other local optima, the cheapest first, on the coarser mesh of the search
    table: Mapping[str, Array]  # time_s, and each channel's command from then until the next row
    broken_limits: tuple[str, ...]
    diagnosis: Diagnosis | None
    free_control_cost: float | None
    search_cut_short: bool
    report: Path | None = None


def write_slew_plan(
    folder: Path, scenario: Scenario, settings: Settings, plan: SlewPlan, profile: ControlProfile
) -> Path:
    """Returns the report's path."""
    from ...reports.page import Page, Section, Table  # late: they bring Matplotlib
    from ...reports.plots import time_plot

    drives = settings.drives
    units = {name: drive.effect.unit for name, (drive, _) in zip(drives.channels, drives.owners, strict=True)}
    commands = {"time_s": plan.table["time_s"]} | {f"{name} [{unit}]": plan.table[name] for name, unit in units.items()}
    states = {"time_s": plan.time_s}
    for prefix, values in (("", plan.states), ("costate_", plan.costates)):
        states |= {
            f"{prefix}{name}[{n}]": column for name, rows in values.items() for n, column in enumerate(rows.T, 1)
        }
    files: dict[str, Writer] = {
        "plan.json": partial(write_plan, profile=profile, duration_s=plan.duration_s, drives=drives),
        "commands.csv": CsvTable(commands, settings.orbit.date + plan.table["time_s"]),
        "states.csv": CsvTable(states, frame=BY_NAME),
    }
    plot = partial(time_plot, plan.time_s)
    of_unit = {unit: {name: plan.controls[name] for name in units if units[name] == unit} for unit in units.values()}
    motion = [
        plot(dict(zip("wxyz", plan.states[ATTITUDE.port].T, strict=True)), "Quaternion, body to inertial"),
        plot(dict(zip(AXES, np.degrees(plan.states[RATE.port]).T, strict=True)), "Angular velocity, deg/s"),
    ]
    sections = [
        Section("Controls", [plot(lines, unit) for unit, lines in of_unit.items()]),
        Section("Motion", [*motion]),
    ]
    if plan.others:
        rows = [[other.cost, other.duration_s] for other in plan.others]
        sections.append(Section("Other local optima", [Table(["Cost", "Duration, s"], [[*row] for row in rows])]))
    page = Page(plan.name, plan.reached, plan.summary, settings.description or "", plan.warnings, sections)
    figures = (
        "cost duration_s attitude_error_deg rate_error_deg_s broken_limits diagnosis free_control_cost search_cut_short"
    )
    content = {"scenario": plan.name, "passed": plan.reached, "summary": plan.summary}
    content |= {name: getattr(plan, name) for name in figures.split()} | {"other_costs": [o.cost for o in plan.others]}
    return save_result(folder, content, files, report=page.write, warnings=plan.warnings, inputs=origin_of(scenario))
