"""The commands that need only magnetometers: `calibrate`, `align` and `navigate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .console import finish
from .scenario_commands import Out
from .telemetry_options import OF_ACTUATORS, OrbitFile, with_magnetometers

if TYPE_CHECKING:
    from ..telemetry.records import Telemetry

CalibrationModel = Annotated[
    Literal["scale", "ellipsoid"], typer.Option("--model", help="One scale, or a symmetric matrix.")
]
ClockOffset = Annotated[
    float, typer.Option("--clock-offset-s", metavar="S", help="Add this to the times, to look up the orbit.")
]
FitClock = Annotated[bool, typer.Option("--fit-clock", help="Fit the clock offset, starting from --clock-offset-s.")]
DriftDegree = Annotated[
    int, typer.Option("--drift-degree", metavar="N", help="Let the offsets drift, as polynomials of this degree.")
]
Weight = Annotated[
    float | None,
    typer.Option("--weight", metavar="W", help="In fusing two sensors, the first's against 1. By default the best."),
]
FitScale = Annotated[bool, typer.Option("--fit-scale", help="Fit a scale between the sensors too.")]
Period = Annotated[float, typer.Option("--period-min", metavar="P", help="The orbital period, to within 10%.")]
Inclination = Annotated[float, typer.Option("--inclination-deg", metavar="I", help="The orbit's inclination.")]
Method = Annotated[
    Literal["batch", "harmonic"], typer.Option("--method", help="A fit of the whole record, or the on-board filter.")
]
KnownOrbit = Annotated[
    Path | None, typer.Option("--orbit", metavar="FILE", help="A known orbit, only to compare the solution with.")
]


@partial(with_magnetometers, further=OF_ACTUATORS)
def calibrate(
    telemetry: "Telemetry",
    orbit: OrbitFile,
    model: CalibrationModel = "scale",
    clock_offset_s: ClockOffset = 0.0,
    fit_clock: FitClock = False,
    drift_degree: DriftDegree = 0,
    weight: Weight = None,
    out: Out = Path("results"),
) -> None:
    """Fit magnetometers' scales and offsets to the strength of the Earth's field, and fuse two."""
    options = dict(locals())
    from ..ground import calibrate as work

    finish(work.calibrate(**options), telemetry, orbit)


@with_magnetometers
def align(telemetry: "Telemetry", fit_scale: FitScale = False, out: Out = Path("results")) -> None:
    """Find the rotation and offset that take a second magnetometer to the first."""
    from ..ground import align as work

    finish(work.align(telemetry, fit_scale=fit_scale, out=out), telemetry)


@with_magnetometers
def navigate(
    telemetry: "Telemetry",
    period_min: Period,
    inclination_deg: Inclination,
    method: Method = "batch",
    orbit: KnownOrbit = None,
    out: Out = Path("results"),
) -> None:
    """Find the orbit from the strength of the Earth's field, with no attitude and no calibration."""
    options = dict(locals())
    from ..ground import navigate as work

    finish(work.navigate(**options), telemetry, orbit)
