"""The command that reconstructs the attitude."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..errors import InputError
from .console import finish, progress_display
from .magnetometer_commands import DriftDegree, Weight
from .scenario_commands import Out
from .telemetry_options import OrbitFile, panel, with_telemetry

if TYPE_CHECKING:
    from ..telemetry.records import Telemetry

_derived, _dynamic = panel("Derived series"), panel("Dynamic models")

MotionModel = Annotated[
    Literal["kinematic", "axisymmetric", "rigid"] | None,
    typer.Option(
        "--model",
        help="kinematic integrates a gyro, and is the default with one. The others are the dynamics of an "
        "uncontrolled body, and need none.",
    ),
]
CalibrationOption = Annotated[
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
    typer.Option(
        "--gyro-noise-deg-sqrt-h", metavar="N", help="Angle random walk in deg/sqrt(h). By default from the samples."
    ),
]
Inertia = Annotated[
    str | None, _dynamic("--inertia-kg-m2", "X,Y,Z", "The design's inertia in kg m2: three moments, or nine elements.")
]
Trace = Annotated[
    float | None, _dynamic("--inertia-trace-kg-m2", "T", "The sum of the moments in kg m2, for the scale.")
]
Spin = Annotated[
    float | None, _dynamic("--spin-deg-s", "W", "The spin rate in deg/s, to within 30%. It settles aliasing.")
]
ArcLength = Annotated[float, _dynamic("--arc-min", "M", "Cut the record into arcs of about this many minutes.")]
Thin = Annotated[float | None, _dynamic("--thin-s", "S", "Fit one smoothed point per this many seconds.")]
Continue = Annotated[float, _dynamic("--continue-min", "M", "Continue the last arc this far, into continued.csv.")]
Workers = Annotated[int | None, _dynamic("--workers", "N", "Processes for the arcs. By default one per core.")]
Axis = Annotated[str, _derived("--axis", "X,Y,Z", "The body axis whose angles are given, or x, y, z, -x, -y or -z.")]
Point = Annotated[str, _derived("--point-m", "X,Y,Z", "The body point for the microacceleration, in m.")]
Ballistic = Annotated[float, _derived("--ballistic-m2-kg", "C", "Cd A / 2m in m2/kg, for the drag's share of it.")]
SolarFlux = Annotated[float, _derived("--f107", "F", "The solar flux F10.7, for the air's density.")]
Ap = Annotated[float, _derived("--ap", "A", "The geomagnetic index Ap, for the air's density.")]

_AXES = {"x": "1,0,0", "y": "0,1,0", "z": "0,0,1", "-x": "-1,0,0", "-y": "0,-1,0", "-z": "0,0,-1"}


@with_telemetry
def reconstruct(
    telemetry: "Telemetry",
    orbit: OrbitFile,
    model: MotionModel = None,
    calibration: CalibrationOption = "auto",
    weight: Weight = None,
    fit_clock: FitClock = False,
    fit_gyro_clock: FitGyroClock = False,
    fit_gyro_scale: FitGyroScale = False,
    drift_degree: DriftDegree = 0,
    gyro_noise_deg_sqrt_h: GyroNoise = None,
    inertia_kg_m2: Inertia = None,
    inertia_trace_kg_m2: Trace = None,
    spin_deg_s: Spin = None,
    arc_min: ArcLength = 210.0,
    thin_s: Thin = None,
    continue_min: Continue = 0.0,
    workers: Workers = None,
    axis: Axis = "z",
    point_m: Point = "1,0,0",
    ballistic_m2_kg: Ballistic = 0.0,
    f107: SolarFlux = 150.0,
    ap: Ap = 15.0,
    out: Out = Path("results"),
) -> None:
    """Reconstruct the attitude history from raw telemetry, with error bars and no initial guess."""
    options = dict(locals())
    from ..ground import reconstruct as work
    from ..telemetry.orbits import read_orbit

    options |= {
        "orbit": read_orbit(orbit),
        "inertia_kg_m2": None if inertia_kg_m2 is None else _inertia(inertia_kg_m2),
        "axis": _vector("--axis", _AXES.get(axis.lower().removeprefix("+"), axis)),
        "point_m": _vector("--point-m", point_m),
    }
    with progress_display() as progress:
        result = work.reconstruct(**options, progress=progress)
    finish(result)


def _inertia(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"--inertia-kg-m2 is {text!r}. Give three or nine numbers, such as 0.014,0.073,0.071."
        ) from None


def _vector(flag: str, text: str) -> tuple[float, float, float]:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Give three numbers in body axes, such as 0,0.5,1.") from None
    return x, y, z
