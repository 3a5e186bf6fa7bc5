"""The command that shows how an uncontrolled satellite's spin evolves."""

from pathlib import Path
from typing import Annotated

import typer

from .console import finish
from .scenario_commands import Out
from .telemetry_options import (
    OF_THE_ORBIT,
    DateOrder,
    Decimal,
    Epoch,
    OrbitColumns,
    OrbitFrame,
    OrbitTime,
    TimeScale,
    TimeZone,
    orbit_by_flags,
    panel,
)

_averaged, _reading = panel("Averaged motion"), panel("Reading telemetry")

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Tables of mean spin rates, or reconstructions: their folders, result.json or arcs.csv.",
        show_default=False,
    ),
]
Origin = Annotated[
    str | None, typer.Option("--origin", metavar="TIME", help="The law's t = 0. By default the first rate's midnight.")
]
OrbitFile = Annotated[
    Path | None, _averaged("--orbit", "FILE", "A TLE, an ephemeris or a table. It asks for the averaged motion.")
]
ArcNumber = Annotated[int | None, _averaged("--arc", "N", "The arc to continue, from 1. By default the fastest.")]
Span = Annotated[
    float | None, _averaged("--span-min", "M", "Minutes over which to compare the motions. By default 940.")
]
SolarFlux = Annotated[float | None, _averaged("--f107", "F", "F10.7. By default the reconstruction's.")]
Ap = Annotated[float | None, _averaged("--ap", "A", "The index Ap. By default the reconstruction's.")]
Time = Annotated[str | None, _reading("--time", "COLUMN", "The time column, or DATE,CLOCK, or COLUMN:KIND.")]
Spin = Annotated[str | None, _reading("--spin", "COLUMN:UNIT", "The column of spin rates, in deg/s, rad/s or rpm.")]


def evolve(
    files: Files,
    origin: Origin = None,
    orbit: OrbitFile = None,
    arc: ArcNumber = None,
    span_min: Span = None,
    f107: SolarFlux = None,
    ap: Ap = None,
    time: Time = None,
    spin: Spin = None,
    epoch: Epoch = None,
    time_zone: TimeZone = None,
    time_scale: TimeScale = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    orbit_columns: OrbitColumns = None,
    orbit_frame: OrbitFrame = None,
    orbit_time: OrbitTime = None,
    out: Out = Path("results"),
) -> None:
    """Fit an uncontrolled satellite's spin-up law, and compare its averaged motion with the full one."""
    options = dict(locals())
    from ..ground import evolve as work

    options["orbit"] = orbit_by_flags(orbit, options)
    result = work.evolve(**{name: value for name, value in options.items() if name not in OF_THE_ORBIT})
    finish(result, result)
