"""`calibrate`: each magnetometer against the magnitude of IGRF, and the fusion of two."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.calibration.alignment import Fusion, check_weight, fit_alignment, fuse
from ..estimation.calibration.calibration import Calibration, CalibrationModel, fit_calibration
from ..estimation.least_squares import FittedValue, Mask, root_mean_square
from ..estimation.reference_field import igrf_along
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..storage import check_writable
from ..telemetry.records import Orbit, Series, Telemetry
from ..telemetry.tables import SENSOR, CsvTable
from ..units import NANOTESLA
from .align import alignment_content
from .calibration_reports import calibration_page
from .common import input_warnings, magnetometers_of, vector_columns, write_results


@dataclass(frozen=True)
class CalibrationResult:
    """What `calibrate` found, in SI units, and the report's path if one was written."""

    magnetometers: tuple[Calibration, ...]
    corrected: tuple[Series, ...]  # each sensor's field, at its own dates
    fusion: Fusion | None  # of the first two
    summary: str
    warnings: tuple[str, ...]
    report: Path | None = None

    @property
    def passed(self) -> bool:
        """Every fit converged. What the data do not determine is among the warnings."""
        return all(calibration.converged for calibration in self.magnetometers)


def calibrate(
    telemetry: Telemetry,
    orbit: Orbit,
    *,
    model: CalibrationModel = "scale",
    clock_offset_s: float = 0.0,
    fit_clock: bool = False,
    drift_degree: int = 0,
    weight: float | None = None,
    out: Path | str | None = None,
) -> CalibrationResult:
    """Fit ``corrected = matrix @ raw - offset`` for each magnetometer to IGRF's magnitude. It needs no attitude.

    `clock_offset_s` is added to the telemetry's times to look up the orbit, and `fit_clock` fits it from there.
    The offsets are polynomials in time of `drift_degree`, plus the fields of the telemetry's coils and wheels.
    The first two sensors are fused, the first with `weight` against 1, by default the best. With `out`, writes
    result.json, CSV tables and report.html.
    """
    sensors = magnetometers_of(telemetry, "calibrate", least=1 if weight is None else 2)
    check_weight(weight)
    if not math.isfinite(clock_offset_s):
        raise InputError(f"--clock-offset-s is {clock_offset_s}. Give a number of seconds.")
    check_writable(out)

    def reference(dates: Array) -> Array:
        return igrf_along(orbit, dates + clock_offset_s)

    channels = (*telemetry.coils, *telemetry.wheels)
    fits = tuple(
        fit_calibration(one, reference, model, drift_degree=drift_degree, fit_clock=fit_clock, channels=channels)
        for one in sensors
    )
    corrected = tuple(
        dataclasses.replace(series, values=fit.apply(series.values, series.dates))
        for series, fit in zip(sensors, fits, strict=True)
    )
    warnings = [*input_warnings(telemetry, orbit), *(warning for fit in fits for warning in fit.warnings)]
    fusion = None
    if len(sensors) > 1:
        try:
            first, second = corrected[:2]
            fusion = fuse(first, second, fit_alignment(first, second), weight=weight, magnitude=fits[0].modulus)
            warnings += fusion.alignment.warnings
        except InputError as error:
            if weight is not None:
                raise
            warnings.append(f"The sensors are not fused. {error}")
    result = CalibrationResult(fits, corrected, fusion, _summary(fits, fusion, clock_offset_s), tuple(warnings))
    if out is None:
        return result

    settings = {
        "clock_offset_s": clock_offset_s,
        "fit_clock": fit_clock,
        "drift_degree": drift_degree,
        "weight": weight,
    }
    content = {
        "magnetometers": [_content(fit, clock_offset_s) for fit in fits],
        "fusion": fusion and _fusion_content(fusion),
        "passed": result.passed,
        "settings": {"model": model, **settings},
    }
    tables = {
        f"corrected{number if number > 1 else ''}.csv": _table(series, fit.residuals, fit.kept)
        for number, (series, fit) in enumerate(zip(corrected, fits, strict=True), 1)
    }
    if fusion:
        tables["fused.csv"] = _table(fusion.series, fusion.residuals, fusion.kept)
    page = calibration_page(sensors, fits, fusion, clock_offset_s, result.summary, warnings)
    report = write_results(out, content, tables=tables, page=page, telemetry=telemetry, orbit=orbit)
    return dataclasses.replace(result, report=report)


def _summary(fits: Sequence[Calibration], fusion: Fusion | None, clock_offset_s: float) -> str:
    lines = []
    for fit in fits:
        gains = np.linalg.eigvalsh(fit.matrix)
        scale = f"Scale {gains[0]:.4f}" if fit.model == "scale" else f"Scales {gains[0]:.4f} to {gains[-1]:.4f}"
        offsets = ", ".join(f"{value:z.0f}" for value in fit.offset / NANOTESLA)
        clock = f", clock offset {fit.clock_offset.value + clock_offset_s:.1f} s" if fit.clock_offset else ""
        lines.append(
            f"{fit.name}: the residual falls from {fit.raw_residual_rms / NANOTESLA:.0f} to "
            f"{fit.residual_rms / NANOTESLA:.0f} nT over {fit.kept.sum()} samples, with {fit.rejected.sum()} "
            f"rejected. {scale}, offsets ({offsets}) nT{clock}."
        )
    if fusion:
        lines.append(f"Fused with a weight of {fusion.weight:.3g}: {fusion.residual_rms / NANOTESLA:.0f} nT.")
    return "\n".join(lines)


def _content(fit: Calibration, clock_offset_s: float) -> dict[str, Any]:
    content = {
        "name": fit.name,
        "matrix": fit.matrix,
        "offset_nT": fit.offset / NANOTESLA,
        "residual_rms_nT": fit.residual_rms / NANOTESLA,
        "matrix_sigma": fit.matrix_sigma,
        "offset_sigma_nT": fit.offset_sigma / NANOTESLA,
        "residual_rms_all_nT": fit.residual_rms_all / NANOTESLA,
        "raw_residual_rms_nT": fit.raw_residual_rms / NANOTESLA,
        "residual_over": "the magnitude at the samples used; residual_rms_all_nT includes those rejected",
        "samples_used": fit.kept.sum(),
        "samples_rejected": fit.rejected.sum(),
        "converged": fit.converged,
        "determined": fit.determined,
    }
    if fit.clock_offset:
        content["clock_offset_s"] = {"value": fit.clock_offset.value + clock_offset_s, "sigma": fit.clock_offset.sigma}
    if len(fit.drift.value):
        content |= {"drift_nT": fit.drift.scaled(1 / NANOTESLA), "drift_span": utc_text(fit.span)}
    if fit.couplings:
        rows = zip(fit.channels, fit.couplings.value, fit.couplings.sigma, strict=True)
        content["couplings_nT"] = {each.name: FittedValue(*pair).scaled(1 / NANOTESLA) for each, *pair in rows}
    return content


def _fusion_content(fusion: Fusion) -> dict[str, Any]:
    return {
        "weight": fusion.weight,
        "residual_rms_nT": fusion.residual_rms / NANOTESLA,
        "residual_rms_all_nT": root_mean_square(fusion.residuals) / NANOTESLA,
        "samples_used": fusion.kept.sum(),
        "samples_rejected": np.sum(~fusion.kept),
        "alignment": alignment_content(fusion.alignment),
    }


def _table(series: Series, residuals: Array, kept: Mask) -> CsvTable:
    columns = {
        **vector_columns("mag", series.values / NANOTESLA, "nT"),
        "igrf_nT": (np.linalg.norm(series.values, axis=1) - residuals) / NANOTESLA,
        "residual_nT": residuals / NANOTESLA,
        "rejected": (~kept).astype(int),
    }
    return CsvTable(columns, series.dates, SENSOR)
