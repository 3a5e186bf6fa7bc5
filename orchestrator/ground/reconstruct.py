"""`reconstruct`: prepare the sensors, fit a motion model, derive the series, and write them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from ...errors import InputError, suggestion
from ...estimation.alignment import check_weight
from ...estimation.derived_series import DerivedOptions, derive
from ...estimation.kinematic import KinematicOptions, check_gyro, fit_kinematic
from ...estimation.motion import Flag, Motion, Observations, Progress
from ...estimation.observations import CalibrationChoice, prepare
from ...models.atmosphere import MODERATE_AP, MODERATE_F107
from ...storage import check_writable
from ...telemetry.records import Orbit, Telemetry
from .common import NANOTESLA, input_warnings, magnetometers_of
from .reconstruct_files import write_reconstruction
from .reconstruct_result import Reconstruction

MotionModel = Literal["kinematic"]

_LARGEST_RESIDUAL = 0.1  # of the field
_LARGEST_EXCESS, _MODEL_ERROR = 2.5, 200e-9  # times the noise that the modulus shows, or than IGRF's own error in T
_MANY_REJECTED, _TOO_MANY_REJECTED = 0.02, 0.25


def reconstruct(
    telemetry: Telemetry,
    orbit: Orbit,
    *,
    model: MotionModel = "kinematic",
    calibration: CalibrationChoice = "auto",
    weight: float | None = None,
    fit_clock: bool = False,
    fit_gyro_clock: bool = False,
    fit_gyro_scale: bool = False,
    drift_degree: int = 0,
    gyro_noise_deg_sqrt_h: float | None = None,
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
    its scatter, unless given. `axis` and those after it choose the derived series. With `out`, writes
    result.json, attitude.csv, attitude.aem, derived.csv and report.html.
    """
    for name, value, known in (("model", model, MotionModel), ("calibration", calibration, CalibrationChoice)):
        if value not in get_args(known):
            raise InputError(f"There is no {name} {value!r}. {suggestion(value, get_args(known))}")
    magnetometers_of(telemetry, "reconstruct", least=1 if weight is None else 2)
    check_weight(weight)
    wanted = DerivedOptions(axis=axis, point_m=point_m, ballistic_m2_kg=ballistic_m2_kg, f107=f107, ap=ap)
    options = KinematicOptions(
        fit_clock=fit_clock,
        fit_gyro_clock=fit_gyro_clock,
        fit_gyro_scale=fit_gyro_scale,
        drift_degree=drift_degree,
        gyro_noise_deg_sqrt_h=gyro_noise_deg_sqrt_h,
    )
    check_gyro(telemetry.gyro)
    if out is not None:
        check_writable(Path(out))
    progress = progress or (lambda activity, fraction: None)

    progress("Calibrating", None)
    prepared = prepare(telemetry, orbit, calibration, weight)
    motion = fit_kinematic(prepared.observations, options, progress)
    failures = _failures(motion, prepared.observations)
    warnings = (*failures, *input_warnings(telemetry, orbit), *prepared.warnings, *motion.warnings)
    if not failures and (share := motion.rejected_share) > _MANY_REJECTED:
        warnings += (f"{share:.0%} of the samples were rejected as outliers, and the residual leaves them out.",)
    result = Reconstruction(model, not failures, motion, derive(motion, orbit, wanted), prepared, warnings)
    if out is None:
        return result

    progress("Writing the report", None)
    settings = {"model": model, "calibration": calibration, "weight": weight, **dataclasses.asdict(options)}
    report = write_reconstruction(out, result, settings, wanted, telemetry, orbit)
    return dataclasses.replace(result, report=report)


def _failures(motion: Motion, observations: Observations) -> list[str]:
    """Why the attitude is not to be used, whatever the model."""
    field, residual = np.median(np.linalg.norm(motion.fitted_field, axis=1)), motion.residual_rms
    if residual > min(_LARGEST_RESIDUAL * field, _LARGEST_EXCESS * max(observations.noise, _MODEL_ERROR)):
        cause = (
            f"The model does not fit: the residual is {residual * NANOTESLA:.0f} nT, in a field of "
            f"{field * NANOTESLA:.0f} nT whose modulus is matched to {observations.noise * NANOTESLA:.0f} nT."
        )
    elif motion.rejected_share > _TOO_MANY_REJECTED:
        cause = f"The model does not fit: {motion.rejected_share:.0%} of the samples are far from it."
    elif (share := _misdirected_share(motion)) > max(_MANY_REJECTED, motion.rejected_share / 2):
        cause = f"The model does not fit: {share:.0%} of the samples have the right strength but point elsewhere."
    elif not motion.converged:
        cause = "The fit did not converge."
    else:
        return []
    return [f"{cause} Do not rely on the attitude or its deviations. {motion.advice}"]


def _misdirected_share(motion: Motion) -> float:
    """Runs of rejected samples that speak against the attitude. A disturbed sensor would get the strength wrong too."""
    rejected = motion.flags == Flag.REJECTED
    excess = np.linalg.norm(motion.measured_field, axis=1) - np.linalg.norm(motion.fitted_field, axis=1)
    misdirected = rejected & np.roll(rejected, 1) & (np.abs(excess) < 3 * motion.residual_rms)
    return float(np.mean(misdirected[motion.flags != Flag.EXTRAPOLATED]))
