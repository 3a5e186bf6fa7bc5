"""`reconstruct`: prepare the sensors, fit a motion model, derive the series, and write them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

from ..errors import InputError, suggestion
from ..estimation.attitude.derived_series import DerivedOptions, derive
from ..estimation.attitude.dynamic_options import USUAL_ARC_MIN, DynamicOptions
from ..estimation.attitude.kinematic import KinematicOptions, check_gyro, fit_kinematic
from ..estimation.attitude.observations import CalibrationChoice, prepare
from ..estimation.calibration.alignment import check_weight
from ..models.environment.atmosphere import MODERATE_AP, MODERATE_F107
from ..progress import Progress, quiet
from ..storage import check_writable
from ..telemetry.records import Orbit, Telemetry
from .common import input_warnings, magnetometers_of
from .reconstruct_arcs import arc_warnings, fit_arcs, joined, leading_fit
from .reconstruct_files import write_reconstruction
from .reconstruct_result import Reconstruction
from .reconstruct_verdict import failures_of, fit_warnings

MotionModel = Literal["kinematic", "axisymmetric", "rigid"]


def reconstruct(
    telemetry: Telemetry,
    orbit: Orbit,
    *,
    model: MotionModel | None = None,
    calibration: CalibrationChoice = "auto",
    weight: float | None = None,
    fit_clock: bool = False,
    fit_gyro_clock: bool = False,
    fit_gyro_scale: bool = False,
    drift_degree: int = 0,
    gyro_noise_deg_sqrt_h: float | None = None,
    inertia_kg_m2: Sequence[float] | Sequence[Sequence[float]] | None = None,
    inertia_trace_kg_m2: float | None = None,
    spin_deg_s: float | None = None,
    arc_min: float = USUAL_ARC_MIN,
    thin_s: float | None = None,
    continue_min: float = 0.0,
    workers: int | None = None,
    axis: Sequence[float] = (0.0, 0.0, 1.0),
    point_m: Sequence[float] = (1.0, 0.0, 0.0),
    ballistic_m2_kg: float = 0.0,
    f107: float = MODERATE_F107,
    ap: float = MODERATE_AP,
    out: Path | str | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """The attitude at each time of the first magnetometer, with its uncertainty. It needs no initial guess.

    The magnetometers are calibrated, aligned and fused first, as by `calibrate`. `fit_clock` fits an offset of
    all stamps from the orbit's time, and `fit_gyro_clock` one of the gyro's from the magnetometer's. The
    magnetometer's offset is a polynomial in time of `drift_degree`. The gyro's angle random walk is taken from
    its scatter, unless given.

    Without a `model`, it is kinematic if there is a gyro, and else the simpler dynamic model that fits. The
    options from `inertia_kg_m2` to `workers` are the dynamic models': the design's inertia or its trace, a rough
    spin rate, the length of the arcs, the interval to thin to, and how far to continue the last arc.

    `axis` and those after it choose the derived series. With `out`, writes result.json, attitude.csv,
    attitude.aem, derived.csv and report.html, and for a dynamic model arcs.csv and perhaps continued.csv.
    """
    for name, value, known in (("model", model, MotionModel), ("calibration", calibration, CalibrationChoice)):
        if value not in get_args(known) and (name, value) != ("model", None):
            raise InputError(f"There is no {name} {value!r}. {suggestion(str(value), get_args(known))}")
    magnetometers_of(telemetry, "reconstruct", least=1 if weight is None else 2)
    check_weight(weight)
    wanted = DerivedOptions(axis=axis, point_m=point_m, ballistic_m2_kg=ballistic_m2_kg, f107=f107, ap=ap)
    kinematic = KinematicOptions(
        fit_clock=fit_clock,
        fit_gyro_clock=fit_gyro_clock,
        fit_gyro_scale=fit_gyro_scale,
        drift_degree=drift_degree,
        gyro_noise_deg_sqrt_h=gyro_noise_deg_sqrt_h,
    )
    dynamic = DynamicOptions(
        inertia_kg_m2=inertia_kg_m2,
        inertia_trace_kg_m2=inertia_trace_kg_m2,
        spin_deg_s=spin_deg_s,
        arc_min=arc_min,
        thin_s=thin_s,
        continue_min=continue_min,
        fit_gyro_scale=fit_gyro_scale,
        may_fit_ellipsoid=calibration == "auto",
        f107=f107,
        ap=ap,
    )
    if model is None and telemetry.gyro:
        model = "kinematic"
    _check_options(model, telemetry, kinematic, dynamic, workers)
    check_writable(out)
    progress = progress or quiet

    progress("Calibrating", None)
    prepared = prepare(telemetry, orbit, calibration, weight)
    observations, warnings = prepared.observations, [*input_warnings(telemetry, orbit), *prepared.warnings]
    if model == "kinematic":
        motion = fit_kinematic(observations, kinematic, progress)
        failures = failures_of(motion, observations)
        warnings = [*fit_warnings(motion, failures), *warnings]
        result = Reconstruction(model, not failures, motion, derive(motion, orbit, wanted), prepared, tuple(warnings))
    else:
        arcs = fit_arcs(observations, model, dynamic, workers, progress)
        motion, warnings = joined(arcs, observations), [*arc_warnings(arcs), *warnings]
        passed = all(arc.passed for arc in arcs if arc.fit)
        derived = derive(motion, orbit, wanted)
        result = Reconstruction(
            leading_fit(arcs).model, passed, motion, derived, prepared, tuple(warnings), arcs=arcs, chosen=not model
        )
    if out is None:
        return result

    progress("Writing the report", None)
    options = dataclasses.asdict(kinematic if model == "kinematic" else dynamic)
    options.pop("may_fit_ellipsoid", None)
    settings = {"model": model, "calibration": calibration, "weight": weight, **options}
    report = write_reconstruction(out, result, settings, wanted, telemetry, orbit)
    return dataclasses.replace(result, report=report)


def _check_options(
    model: MotionModel | None,
    telemetry: Telemetry,
    kinematic: KinematicOptions,
    dynamic: DynamicOptions,
    workers: int | None,
) -> None:
    """Refuse what the model would have to ignore."""
    if model == "kinematic" or telemetry.gyro:
        check_gyro(telemetry.gyro)
    elif kinematic.fit_gyro_scale:
        raise InputError("--fit-gyro-scale needs a gyro. Leave it out, or name the gyro with --gyro X,Y,Z:UNIT.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    if model == "kinematic":
        owner, fix = "the dynamic models", "choose --model axisymmetric or rigid"
        given = {
            "--inertia-kg-m2": dynamic.inertia_kg_m2 is not None,
            "--inertia-trace-kg-m2": dynamic.inertia_trace_kg_m2 is not None,
            "--spin-deg-s": dynamic.spin_deg_s is not None,
            "--arc-min": dynamic.arc_min != USUAL_ARC_MIN,
            "--thin-s": dynamic.thin_s is not None,
            "--continue-min": dynamic.continue_min > 0,
            "--workers": workers is not None,
        }
    else:
        owner, fix = "the kinematic model", "choose --model kinematic, which needs a gyro"
        given = {
            "--fit-clock": kinematic.fit_clock,
            "--fit-gyro-clock": kinematic.fit_gyro_clock,
            "--drift-degree": kinematic.drift_degree > 0,
            "--gyro-noise-deg-sqrt-h": kinematic.gyro_noise_deg_sqrt_h is not None,
        }
    for flag, used in given.items():
        if used:
            raise InputError(f"{flag} belongs to {owner}. Leave it out, or {fix}.")
