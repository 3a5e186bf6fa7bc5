"""The command that shows how an uncontrolled satellite's spin evolves."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .console import finish
from .scenario_commands import Out
from .telemetry_options import DateOrder, Decimal, Epoch, TimeZone


def _option(panel: str, flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


_AVERAGED, _READING = "Averaged motion", "Reading telemetry"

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
    Path | None, _option(_AVERAGED, "--orbit", "FILE", "A TLE, OMM, OEM or table. It asks for the averaged motion.")
]
ArcNumber = Annotated[
    int | None, _option(_AVERAGED, "--arc", "N", "The arc to continue, from 1. By default the fastest.")
]
Span = Annotated[
    float | None, _option(_AVERAGED, "--span-min", "M", "Minutes over which to compare the motions. By default 940.")
]
SolarFlux = Annotated[float | None, _option(_AVERAGED, "--f107", "F", "F10.7. By default the reconstruction's.")]
Ap = Annotated[float | None, _option(_AVERAGED, "--ap", "A", "The index Ap. By default the reconstruction's.")]
Time = Annotated[str | None, _option(_READING, "--time", "COLUMN", "The time column, or DATE,CLOCK, or COLUMN:KIND.")]
Spin = Annotated[
    str | None, _option(_READING, "--spin", "COLUMN:UNIT", "The column of spin rates, in deg/s, rad/s or rpm.")
]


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
    date_order: DateOrder = None,
    decimal: Decimal = None,
    out: Out = Path("results"),
) -> None:
    """Fit an uncontrolled satellite's spin-up law, and compare its averaged motion with the full one."""
    from ..ground import evolve as work

    result = work.evolve(
        files,
        orbit=orbit,
        arc=arc,
        span_min=span_min,
        f107=f107,
        ap=ap,
        origin=origin,
        time=time,
        spin=spin,
        epoch=epoch,
        time_zone=time_zone,
        date_order=date_order,
        decimal=decimal,
        out=out,
    )
    finish(result)
