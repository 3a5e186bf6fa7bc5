"""`reconstruct`: prepare the sensors, fit a motion model, derive the series, and write them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..estimation.attitude.comparison import compared
from ..estimation.attitude.derived_series import DerivedOptions, derive
from ..estimation.attitude.environment import Environment
from ..estimation.attitude.gyro_record import FEWEST_SAMPLES
from ..estimation.attitude.observations import prepare
from ..estimation.attitude.options import CalibrationChoice, FitOptions, ModelName, Numbers, flag_of
from ..estimation.attitude.parts import Record
from ..estimation.attitude.screening import screened, without_repeats
from ..models.environment.atmosphere import MODERATE_AP, MODERATE_F107
from ..models.environment.geomagnetism import check_dates
from ..progress import Progress, quiet
from ..storage import check_writable
from ..telemetry.attitudes import read_attitude
from ..telemetry.records import Orbit, Series, Telemetry
from ..units import MINUTE
from .common import input_warnings, magnetometers_of
from .reconstruct_arcs import USUAL_ARC_MIN, FittedArc, arc_warnings, fit_arcs, fit_whole, joined, leading
from .reconstruct_files import write_reconstruction
from .reconstruct_result import Reconstruction

_OF_DYNAMICS = ("inertia_kg_m2", "inertia_trace_kg_m2", "arc_min", "continue_min")
_OF_GYRO = ["fit_gyro_scale", "fit_gyro_clock", "gyro_noise_deg_sqrt_h", "gyro_bias_deg_s", "gyro_bias_sigma_deg_s"]
_OF_GYRO += ["mounting", "mounting_sigma_deg"]


def reconstruct(
    telemetry: Telemetry,
    orbit: Orbit,
    *,
    model: ModelName | None = None,
    calibration: CalibrationChoice = "auto",
    weight: float | None = None,
    fit_clock: bool = False,
    fit_gyro_clock: bool = False,
    fit_gyro_scale: bool = False,
    drift_degree: int = 0,
    gyro_noise_deg_sqrt_h: float | None = None,
    mounting: str | Sequence[float] | None = None,
    mounting_sigma_deg: float | None = None,
    gyro_bias_deg_s: Sequence[float] | None = None,
    gyro_bias_sigma_deg_s: float | None = None,
    mag_matrix: Numbers | None = None,
    mag_offset_nT: Sequence[float] | None = None,
    mag_offset_sigma_nT: float | None = None,
    attitude: Sequence[float] | None = None,
    attitude_frame: Literal["inertial", "orbital"] = "inertial",
    spin_axis: Sequence[float] | None = None,
    attitude_sigma_deg: float | None = None,
    inertia_kg_m2: Numbers | None = None,
    inertia_trace_kg_m2: float | None = None,
    spin_deg_s: float | None = None,
    known: Mapping[str, Any] | None = None,
    arc_min: float | None = None,
    thin_s: float | None = None,
    continue_min: float = 0.0,
    workers: int | None = None,
    reference: Series | str | os.PathLike[str] | None = None,
    axis: Sequence[float] = (0.0, 0.0, 1.0),
    point_m: Sequence[float] = (1.0, 0.0, 0.0),
    ballistic_m2_kg: float = 0.0,
    f107: float = MODERATE_F107,
    ap: float = MODERATE_AP,
    out: Path | str | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """The attitude at each time of the first magnetometer, with its uncertainty. It needs no initial guess.

    Every sensor of the telemetry is fitted. Without a `model`, it is kinematic if there is a gyro, and else the
    simpler dynamic model that fits. The options are the flags of the command. Those from `mounting` to `spin_deg_s`
    are priors, and `known` holds more of them by name, as `priors_of` gives them for a scenario: each counts where it
    applies and is not given otherwise. A `reference` is compared with the result, and not fitted.

    `axis` and those after it choose the derived series. With `out`, writes result.json, attitude.csv, attitude.aem,
    derived.csv and report.html, and for a dynamic model arcs.csv and perhaps continued.csv.
    """
    named = {each.name for each in dataclasses.fields(FitOptions)}
    given = {name: value for name, value in locals().items() if name in named and value is not None}
    given["model"] = "kinematic" if model is None and telemetry.gyro else model
    wanted = DerivedOptions(axis=axis, point_m=point_m, ballistic_m2_kg=ballistic_m2_kg, f107=f107, ap=ap)
    options = _options(given, known or {}, telemetry, workers)
    other = reference if reference is None or isinstance(reference, Series) else read_attitude(reference)
    check_writable(out)
    progress = progress or quiet

    progress("Calibrating", None)
    telemetry_seen, left_out = _overlapping(telemetry)
    environment = _environment(telemetry_seen, orbit, options)
    prepared = prepare(telemetry_seen, environment, calibration)
    record, notes = screened(Record(prepared.telemetry, environment, options, prepared.noises), prepared)
    if options.model in ("kinematic", "controlled"):
        arcs: tuple[FittedArc, ...] = (fit_whole(record, options.model, prepared, progress),)
    else:
        arcs = fit_arcs(record, options.model, prepared, workers, progress)
    motion, lead = joined(arcs, prepared.observations.field), leading(arcs)
    passed = lead.passed and all(arc.passed or arc.too_short for arc in arcs)
    comparison, remarks = compared(motion, without_repeats(other, notes)) if other else (None, [])
    warnings = [*arc_warnings(arcs), *remarks, *input_warnings(telemetry, orbit), *left_out, *prepared.warnings, *notes]
    warnings += other.warnings if other else ()
    result = Reconstruction(
        lead.fit.model if lead.fit else options.model or "axisymmetric",
        passed,
        motion,
        derive(motion, orbit, wanted),
        prepared,
        tuple(warnings),
        arcs=() if options.model in ("kinematic", "controlled") else arcs,
        chosen=not options.model,
        assumptions=lead.assumptions,
        rivals=lead.fit.rivals if lead.fit else (),
        comparison=comparison,
    )
    if out is None:
        return result

    progress("Writing the report", None)
    report = write_reconstruction(out, result, dataclasses.asdict(options), wanted, telemetry, orbit)
    return dataclasses.replace(result, report=report)


def _options(given: dict[str, Any], known: Mapping[str, Any], telemetry: Telemetry, workers: int | None) -> FitOptions:
    """Refuse what the model would have to ignore."""
    options, model, gyro = FitOptions(**given), given["model"], telemetry.gyro
    magnetometers_of(telemetry, "reconstruct", least=1 if options.weight is None else 2)
    if (model == "kinematic" and not gyro) or any(len(each.dates) < FEWEST_SAMPLES for each in telemetry.gyros):
        raise InputError(
            f"The kinematic model needs a gyro with at least {FEWEST_SAMPLES} samples. "
            "Add the gyro's file, or name its "
            "columns with --gyro X,Y,Z:UNIT. With none, use --model axisymmetric, rigid or controlled."
        )
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    idle: dict[str, str] = {}
    if not gyro:
        idle |= dict.fromkeys(_OF_GYRO, "needs a gyro. Leave it out, or name the gyro with --gyro X,Y,Z:UNIT.")
    if model in ("kinematic", "controlled"):
        names = (*_OF_DYNAMICS, "workers", *["spin_deg_s"] * (model == "kinematic"))
        idle |= dict.fromkeys(
            names, "belongs to the dynamic models. Leave it out, or choose --model axisymmetric or rigid."
        )
    defaults, asked = dataclasses.asdict(FitOptions()), dict[str, Any](given, workers=workers)
    for name, why in idle.items():
        usual = USUAL_ARC_MIN if name == "arc_min" else defaults.get(name, np.nan)
        if asked.get(name) is not None and not np.array_equal(asked[name], usual):
            raise InputError(f"{flag_of(name)} {why}")
    if unknown := set(known) - set(defaults):
        raise InputError(f"`known` has {', '.join(sorted(unknown))}, which is no option of reconstruct.")
    idle |= {"mag_matrix": ""} if options.calibration == "none" else {}
    return FitOptions(**{name: value for name, value in known.items() if name not in idle} | given)


def _overlapping(telemetry: Telemetry) -> tuple[Telemetry, list[str]]:
    """The sensors' samples during the first magnetometer's record. Gyros and actuators reach beyond it."""
    first, last = telemetry.magnetometers[0].dates[[0, -1]]
    inside = telemetry.between(first, last)
    pairs = [
        (inside.by_kind[kind], listed)
        for kind, listed in telemetry.by_kind.items()
        if kind not in ("gyro", "coil", "wheel")
    ]
    counts = {each.name: len(each.dates) for kept, _ in pairs for each in kept}
    notes = [
        f"{lost} samples of {each.name} lie outside the record of the first magnetometer, and are not fitted."
        for _, listed in pairs
        for each in listed
        if (lost := len(each.dates) - counts.get(each.name, 0)) > 2
    ]
    kept = {name: getattr(telemetry, name) for name in ("gyro", "further_gyros", "coils", "wheels")}
    return dataclasses.replace(inside, **kept), notes


def _environment(telemetry: Telemetry, orbit: Orbit, options: FitOptions) -> Environment:
    dates = telemetry.magnetometers[0].dates
    check_dates(dates)
    times = np.concatenate([each.dates for each in telemetry.between(dates[0], dates[-1]).sensors]) - dates[0]
    if options.model != "kinematic":  # a motion is followed through gaps of up to an hour, and beyond the end
        ends = np.append(dates[1:], dates[-1] + MINUTE * options.continue_min) - dates[0]
        spans = [(start, end) for start, end in zip(dates - dates[0], ends, strict=True) if end - start > 20]
        filled = [np.arange(start, end, 20.0) for start, end in spans if end - start < 3600 or end == ends[-1]]
        times = np.concatenate([times, ends[-1:], *filled])
    return Environment.around(orbit, dates[0], times, shifting=options.fit_clock, f107=options.f107, ap=options.ap)
