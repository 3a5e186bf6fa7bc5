"""The command that finds the orbit from a magnetometer."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .console import finish
from .scenario_commands import Out
from .telemetry_options import with_magnetometers

if TYPE_CHECKING:
    from ..telemetry.records import Telemetry

Period = Annotated[float, typer.Option("--period-min", metavar="P", help="The orbital period, to within 10%.")]
Inclination = Annotated[float, typer.Option("--inclination-deg", metavar="I", help="The orbit's inclination.")]
Method = Annotated[
    Literal["batch", "harmonic"], typer.Option("--method", help="A fit of the whole record, or the on-board filter.")
]
KnownOrbit = Annotated[
    Path | None, typer.Option("--orbit", metavar="FILE", help="A known orbit, only to compare the solution with.")
]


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
    from ..ground import navigate as work
    from ..telemetry.orbits import read_orbit

    known = read_orbit(orbit) if orbit else None
    result = work.navigate(
        telemetry, period_min=period_min, inclination_deg=inclination_deg, method=method, orbit=known, out=out
    )
    finish(result)
