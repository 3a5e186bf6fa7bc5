"""From raw magnetometers to one calibrated field, by the methods that need no attitude."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...models.core.arrays import Array
from ...telemetry.records import Orbit, Series, Telemetry
from ..calibration.alignment import Alignment, fit_alignment, fuse
from ..calibration.calibration import Calibration, fit_calibration
from ..least_squares import inliers, root_mean_square
from ..reference_field import igrf_along
from .motion import Observations

CalibrationChoice = Literal["auto", "scale", "ellipsoid", "none"]

_FEWEST_FOR_ELLIPSOID = 60  # samples
_EVIDENCE = 25.0  # the fall in -2 log likelihood that five needless parameters reach once in ten thousand times
_WORTHWHILE = 0.97  # of the scale model's residual
_NEARLY_CALIBRATED = 0.15  # of the field


@dataclass(frozen=True)
class Preparation:
    """The observations, and how they came about."""

    observations: Observations
    calibrations: tuple[Calibration | None, ...]  # of each magnetometer; None if its readings went in as they are
    alignments: tuple[Alignment, ...]  # of each further magnetometer to those before it
    weights: tuple[float | None, ...]  # of those before it, against 1; None if it was left out
    warnings: tuple[str, ...]


def prepare(telemetry: Telemetry, orbit: Orbit, calibration: CalibrationChoice, weight: float | None) -> Preparation:
    """Calibrate each magnetometer, and fuse the others into the first, at all of the first's times."""
    sensors = telemetry.magnetometers
    magnitudes = [np.linalg.norm(igrf_along(orbit, sensor.dates), axis=1) for sensor in sensors]
    found = [
        _calibration(sensor, magnitude, calibration) for sensor, magnitude in zip(sensors, magnitudes, strict=True)
    ]
    warnings = [f"Before the joint fit, {text}" for each in found if each for text in each.warnings]
    applied = [
        each if each and (each.determined or each.raw_residual_rms > _NEARLY_CALIBRATED * magnitude.mean()) else None
        for each, magnitude in zip(found, magnitudes, strict=True)
    ]
    field, *others = (
        replace(sensor, values=each.apply(sensor.values)) if each else sensor
        for sensor, each in zip(sensors, applied, strict=True)
    )
    alignments, weights = [], list[float | None]()
    for other in others:
        alignment = fit_alignment(field, other)
        alignments.append(alignment)
        warnings += alignment.warnings
        if alignment.determined:
            fusion = fuse(field, other, alignment, weight=weight, magnitude=magnitudes[0])
            values = field.values.copy()
            values[np.searchsorted(field.dates, fusion.series.dates)] = fusion.series.values
            field = replace(field, name=fusion.series.name, values=values)
            weights.append(fusion.weight)
        else:
            weights.append(None)
            warnings.append(f"{other.name} is left out of the fit, since its alignment is not known.")

    errors = np.linalg.norm(field.values, axis=1) - magnitudes[0]
    observations = Observations(
        field=field,
        noise=root_mean_square(errors[inliers(errors)]),
        calibration="none" if found[0] is None else "scale" if found[0].model == "scale" else "ellipsoid",
        matrix=applied[0].matrix if applied[0] else np.eye(3),
        offset=applied[0].offset if applied[0] else np.zeros(3),
        calibration_in_doubt=found[0] is not None and not found[0].determined,
        orbit=orbit,
        gyro=telemetry.gyro,
    )
    return Preparation(observations, tuple(applied), tuple(alignments), tuple(weights), tuple(warnings))


def _calibration(sensor: Series, magnitude: Array, choice: CalibrationChoice) -> Calibration | None:
    if choice != "auto":
        return None if choice == "none" else fit_calibration(sensor, magnitude, choice)
    scale = fit_calibration(sensor, magnitude, "scale")
    if len(magnitude) < _FEWEST_FOR_ELLIPSOID:
        return scale
    ellipsoid = fit_calibration(sensor, magnitude, "ellipsoid")
    enough = min(_WORTHWHILE, np.exp(-_EVIDENCE / (2 * len(magnitude))))
    better = ellipsoid.residual_rms < enough * scale.residual_rms
    return ellipsoid if better and ellipsoid.converged and ellipsoid.determined else scale
