"""The command that reconstructs the attitude."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..errors import InputError
from .console import finish, progress_display
from .magnetometer_commands import DriftDegree, Weight
from .scenario_commands import Out
from .telemetry_options import OF_ACTUATORS, OF_THE_SKY, OrbitFile, panel, shared_conventions, with_telemetry

if TYPE_CHECKING:
    from ..telemetry.records import Telemetry

_derived, _dynamic = panel("Derived series"), panel("Dynamic models")
_prior, _compared = panel("What is known"), panel("Reference")

MotionModel = Annotated[
    Literal["kinematic", "axisymmetric", "rigid", "controlled"] | None,
    typer.Option(
        "--model",
        help="kinematic integrates a gyro, and is the default with one. axisymmetric and rigid are "
        "Euler's equations, and controlled is a spacecraft that holds its attitude. Those need none.",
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
ArcLength = Annotated[
    float | None,
    _dynamic("--arc-min", "M", "Cut the record into arcs of about this many minutes. By default by the evidence."),
]
Thin = Annotated[
    float | None, typer.Option("--thin-s", metavar="S", help="Fit one smoothed point per this many seconds.")
]
Continue = Annotated[float, _dynamic("--continue-min", "M", "Continue the last arc this far, into continued.csv.")]
Workers = Annotated[int | None, _dynamic("--workers", "N", "Processes for the arcs. By default one per core.")]
ScenarioFile = Annotated[
    str | None, _prior("--scenario", "FILE[:NAME]", "The satellite's scenario, for whatever no flag here gives.")
]
Mounting = Annotated[
    str | None,
    _prior(
        "--mounting", "parallel|free|W,X,Y,Z", "The magnetometer's axes, as the quaternion from them to the gyro's."
    ),
]
MountingSigma = Annotated[float | None, _prior("--mounting-sigma-deg", "S", "Its sigma about each axis. By default 2.")]
Bias = Annotated[str | None, _prior("--gyro-bias-deg-s", "X,Y,Z", "The gyro's bias, measured minus true.")]
BiasSigma = Annotated[float | None, _prior("--gyro-bias-sigma-deg-s", "S", "Its sigma; alone, the size of the bias.")]
Matrix = Annotated[str | None, _prior("--mag-matrix", "M11,...,M33", "Of corrected = matrix @ raw - offset.")]
Offset = Annotated[str | None, _prior("--mag-offset-nt", "X,Y,Z", "The offset of that calibration.")]
OffsetSigma = Annotated[float | None, _prior("--mag-offset-sigma-nt", "S", "Its sigma. By default about 500.")]
Attitude = Annotated[str | None, _prior("--attitude", "W,X,Y,Z", "Roughly the attitude at the first sample.")]
AttitudeFrame = Annotated[str, _prior("--attitude-frame", "inertial|orbital", "What that is relative to.")]
SpinAxis = Annotated[
    str | None, _prior("--spin-axis", "X,Y,Z", "Roughly the angular velocity's direction then, in TEME.")
]
AttitudeSigma = Annotated[float | None, _prior("--attitude-sigma-deg", "S", "The sigma of either. By default 10.")]
Reference = Annotated[
    Path | None,
    _compared("--reference", "FILE", "An attitude to compare with, as a table or an AEM. It is not fitted."),
]
ReferenceColumns = Annotated[
    str | None, _compared("--reference-columns", "W,X,Y,Z", "Its columns, unless they are named like qw, qx, qy, qz.")
]
Axis = Annotated[str, _derived("--axis", "X,Y,Z", "The body axis whose angles are given, or x, y, z, -x, -y or -z.")]
Point = Annotated[str, _derived("--point-m", "X,Y,Z", "The body point for the microacceleration, in m.")]
Ballistic = Annotated[float, _derived("--ballistic-m2-kg", "C", "Cd A / 2m in m2/kg, for the drag's share of it.")]
SolarFlux = Annotated[float, _derived("--f107", "F", "The solar flux F10.7, for the air's density.")]
Ap = Annotated[float, _derived("--ap", "A", "The geomagnetic index Ap, for the air's density.")]

_LISTS = ("mounting", "gyro_bias_deg_s", "mag_matrix", "mag_offset_nT", "attitude", "spin_axis", "inertia_kg_m2")
_AXES = {"x": "1,0,0", "y": "0,1,0", "z": "0,0,1", "-x": "-1,0,0", "-y": "0,-1,0", "-z": "0,0,-1"}


@partial(with_telemetry, further=OF_THE_SKY | OF_ACTUATORS)
def reconstruct(
    telemetry: "Telemetry",
    reading: dict[str, Any],
    orbit: OrbitFile,
    model: MotionModel = None,
    calibration: CalibrationOption = "auto",
    weight: Weight = None,
    fit_clock: FitClock = False,
    fit_gyro_clock: FitGyroClock = False,
    fit_gyro_scale: FitGyroScale = False,
    drift_degree: DriftDegree = 0,
    gyro_noise_deg_sqrt_h: GyroNoise = None,
    scenario: ScenarioFile = None,
    mounting: Mounting = None,
    mounting_sigma_deg: MountingSigma = None,
    gyro_bias_deg_s: Bias = None,
    gyro_bias_sigma_deg_s: BiasSigma = None,
    mag_matrix: Matrix = None,
    mag_offset_nT: Offset = None,
    mag_offset_sigma_nT: OffsetSigma = None,
    attitude: Attitude = None,
    attitude_frame: AttitudeFrame = "inertial",
    spin_axis: SpinAxis = None,
    attitude_sigma_deg: AttitudeSigma = None,
    reference: Reference = None,
    reference_columns: ReferenceColumns = None,
    inertia_kg_m2: Inertia = None,
    inertia_trace_kg_m2: Trace = None,
    spin_deg_s: Spin = None,
    arc_min: ArcLength = None,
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
    options = {
        name: value for name, value in locals().items() if name not in ("reading", "scenario", "reference_columns")
    }
    from ..ground import reconstruct as work
    from ..telemetry.attitudes import attitude_of

    if reference_columns and not reference:
        raise InputError("--reference-columns needs --reference FILE. Give that, or leave it out.")
    how = reading.get("quaternion_frame"), reading.get("time", ()), shared_conventions(reading)
    options |= {name: _numbers(options[name]) for name in _LISTS if options[name] is not None}
    options |= {
        "reference": reference and attitude_of(reference, reference_columns, *how),
        "known": scenario and _known(scenario),
        "axis": _vector("--axis", _AXES.get(axis.lower().removeprefix("+"), axis)),
        "point_m": _vector("--point-m", point_m),
    }
    with progress_display() as progress:
        result = work.reconstruct(**options, progress=progress)
    finish(result, telemetry, orbit, options["reference"])


def _numbers(text: str) -> list[float] | str:
    """Whoever takes them says what is wrong with anything else."""
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        return text


def _known(text: str) -> dict[str, Any]:
    from ..orchestrator.scenario.priors import priors_of
    from ..orchestrator.scenario.scenarios import load_scenarios

    file, _, name = (text, "", "") if Path(text).exists() or ":" not in text else text.rpartition(":")
    scenarios = load_scenarios(file, [name] * bool(name))
    if len(scenarios) != 1:
        raise InputError(f"{file} has the scenarios {', '.join(scenarios)}. Choose one, as in --scenario {file}:NAME.")
    return priors_of(*scenarios.values())


def _vector(flag: str, text: str) -> tuple[float, float, float]:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Give three numbers in body axes, such as 0,0.5,1.") from None
    return x, y, z
