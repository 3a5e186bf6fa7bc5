"""The command that reconstructs the attitude."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..errors import InputError
from .calibration_commands import DriftDegree, Weight
from .console import progress_display, say
from .scenario_commands import Out
from .telemetry_options import OrbitFile, with_telemetry

if TYPE_CHECKING:
    from ..telemetry.records import Telemetry


def _derived(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Derived series")


Model = Annotated[Literal["kinematic"], typer.Option("--model", help="The motion: kinematic integrates a gyro.")]
Calibration = Annotated[
    Literal["auto", "scale", "ellipsoid", "none"],
    typer.Option("--calibration", help="The magnetometers' model. With none, only an offset is fitted."),
]
FitClock = Annotated[bool, typer.Option("--fit-clock", help="Fit an offset of all times from the orbit's.")]
FitGyroClock = Annotated[
    bool, typer.Option("--fit-gyro-clock", help="Fit an offset of the gyro's times from the magnetometer's.")
]
FitGyroScale = Annotated[bool, typer.Option("--fit-gyro-scale", help="Fit a scale error for each of the gyro's axes.")]
GyroNoise = Annotated[
    float | None,
    typer.Option("--gyro-noise", metavar="N", help="Angle random walk in deg/sqrt(h). By default from the samples."),
]
Axis = Annotated[str, _derived("--axis", "X,Y,Z", "The body axis whose angles are given, or x, y, z, -x, -y or -z.")]
Point = Annotated[str, _derived("--point", "X,Y,Z", "The body point for the microacceleration, in m.")]
Ballistic = Annotated[float, _derived("--ballistic", "C", "Cd A / 2m in m2/kg, for the drag's share of it.")]
SolarFlux = Annotated[float, _derived("--f107", "F", "The solar flux F10.7, for the air's density.")]
Ap = Annotated[float, _derived("--ap", "A", "The geomagnetic index Ap, for the air's density.")]

_AXES = {"x": "1,0,0", "y": "0,1,0", "z": "0,0,1", "-x": "-1,0,0", "-y": "0,-1,0", "-z": "0,0,-1"}


@with_telemetry
def reconstruct(
    telemetry: "Telemetry",
    orbit: OrbitFile,
    model: Model = "kinematic",
    calibration: Calibration = "auto",
    weight: Weight = None,
    fit_clock: FitClock = False,
    fit_gyro_clock: FitGyroClock = False,
    fit_gyro_scale: FitGyroScale = False,
    drift_degree: DriftDegree = 0,
    gyro_noise: GyroNoise = None,
    axis: Axis = "z",
    point: Point = "1,0,0",
    ballistic: Ballistic = 0.0,
    f107: SolarFlux = 150.0,
    ap: Ap = 15.0,
    out: Out = Path("results"),
) -> None:
    """Reconstruct the attitude history from raw telemetry, with error bars and no initial guess."""
    from ..orchestrator.ground import reconstruct as work
    from ..telemetry.orbits import read_orbit

    with progress_display() as progress:
        result = work.reconstruct(
            telemetry,
            read_orbit(orbit),
            model=model,
            calibration=calibration,
            weight=weight,
            fit_clock=fit_clock,
            fit_gyro_clock=fit_gyro_clock,
            fit_gyro_scale=fit_gyro_scale,
            drift_degree=drift_degree,
            gyro_noise_deg_sqrt_h=gyro_noise,
            axis=_vector("--axis", _AXES.get(axis.lower().removeprefix("+"), axis)),
            point_m=_vector("--point", point),
            ballistic_m2_kg=ballistic,
            f107=f107,
            ap=ap,
            out=out,
            progress=progress,
        )
    say(result.summary)
    for warning in result.warnings:
        say(f"warning: {warning}")
    say(f"report: {result.report}")
    raise typer.Exit(0 if result.succeeded else 1)


def _vector(flag: str, text: str) -> tuple[float, float, float]:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Give three numbers in body axes, such as 0,0.5,1.") from None
    return x, y, z
