"""`navigate`: the orbit from a magnetometer's magnitude, by a batch fit or by the on-board filter."""

import dataclasses
import math
from pathlib import Path
from typing import get_args

import numpy as np

from ..errors import InputError, suggestion
from ..estimation.least_squares import root_mean_square
from ..estimation.orbit.harmonic_navigation import run_navigator
from ..estimation.orbit.orbit_fit import MOST_SAMPLES, fit_orbit, fit_tle
from ..estimation.orbit.orbit_search import search_orbits, separation
from ..estimation.reference_field import igrf_at
from ..models.core.arrays import Array, evaluate
from ..models.onboard.navigator import in_orbital_frame
from ..storage import check_writable
from ..telemetry.records import Orbit, Series, Telemetry
from ..telemetry.tables import TEME, CsvTable
from ..units import MINUTE, NANOTESLA
from . import navigate_verdict as verdict
from .common import input_warnings, magnetometers_of, vector_columns, write_results
from .navigate_report import navigation_page
from .navigate_result import BatchSolution, NavigationMethod, NavigationResult, OrbitComparison, navigation_content


def navigate(
    telemetry: Telemetry,
    *,
    period_min: float,
    inclination_deg: float,
    method: NavigationMethod = "batch",
    orbit: Orbit | None = None,
    out: Path | str | None = None,
) -> NavigationResult:
    """Find a low, nearly circular orbit from the magnitude of the first magnetometer. It needs no attitude.

    The period may be 10% off. ``"batch"`` searches the whole record, fits the orbit and the sensor's calibration, and
    gives a TLE. ``"harmonic"`` runs the causal on-board filter, the model `harmonic_navigator`. A known `orbit` is
    only compared with. With `out`, writes result.json, orbit.csv and report.html.
    """
    if method not in get_args(NavigationMethod):
        raise InputError(f"There is no method {method!r}. {suggestion(method, get_args(NavigationMethod))}")
    series, *others = magnetometers_of(telemetry, "navigate")
    warnings = [*input_warnings(telemetry, orbit), *verdict.check_input(series, period_min, inclination_deg)]
    if others:
        warnings.append(f"Only the first magnetometer, {series.name}, is used. Choose another with --mag.")
    check_writable(out)
    known = orbit.states(series.dates) if orbit else None

    result = (_batch if method == "batch" else _harmonic)(series, period_min, inclination_deg)
    comparison = _compared(result, *known) if known else None
    result = dataclasses.replace(result, warnings=(*warnings, *result.warnings), comparison=comparison)
    if out is None:
        return result

    settings = {"method": method, "period_min": period_min, "inclination_deg": inclination_deg}
    report = write_results(
        out,
        {**navigation_content(result), "settings": settings},
        tables=_tables(result),
        page=navigation_page(result, series),
        telemetry=telemetry,
        orbit=orbit,
        others={"orbit.tle": result.batch.tle.write} if result.batch else None,
    )
    return dataclasses.replace(result, report=report)


def _batch(series: Series, period_min: float, inclination_deg: float) -> NavigationResult:
    warnings = verdict.check_batch_span(series)
    candidates = search_orbits(series, MINUTE * period_min, math.radians(inclination_deg))
    if not candidates:
        raise InputError(f"The magnitude of {series.name} follows the field of no orbit. {verdict.CAUSES}")
    fit = fit_orbit(series, candidates[0])
    solution = BatchSolution(fit, *fit_tle(fit), verdict.other_orbits(candidates, fit))
    failures = verdict.batch_failures(solution)
    warnings += failures + verdict.batch_cautions(fit, period_min, inclination_deg)
    if len(series.dates) > MOST_SAMPLES:
        warnings.append(f"The fit took {MOST_SAMPLES} of the {len(series.dates)} samples, evenly picked.")
    positions, velocities = fit.trajectory(series.dates), fit.trajectory(series.dates, 1)
    return NavigationResult(series.dates, positions, velocities, not failures, solution, None, tuple(warnings))


def _harmonic(series: Series, period_min: float, inclination_deg: float) -> NavigationResult:
    track = run_navigator(series, MINUTE * period_min, math.radians(inclination_deg))
    warnings = tuple(verdict.filter_warnings(track, series, MINUTE * period_min))
    settled = bool(track.settled[-1])
    return NavigationResult(series.dates, track.positions, track.velocities, settled, None, track, warnings)


def _compared(result: NavigationResult, positions: Array, velocities: Array) -> OrbitComparison:
    def field_orbital(positions: Array, velocities: Array) -> Array:
        return evaluate(in_orbital_frame, positions, velocities, igrf_at(positions, result.dates))

    true = field_orbital(positions, velocities)
    found = result.track.field_orbital if result.track else field_orbital(result.positions, result.velocities)
    angles = np.arctan2(np.linalg.norm(np.cross(true, found), axis=1), np.sum(true * found, axis=1))
    counted = result.track.settled if result.track and result.track.settled.any() else slice(None)
    return OrbitComparison(
        position_rms=separation(result.positions[counted], positions[counted]),
        field_angle_rms=root_mean_square(angles[counted]),
        errors_orbital=evaluate(in_orbital_frame, positions, velocities, result.positions - positions),
        field_angles=angles,
    )


def _tables(result: NavigationResult) -> dict[str, CsvTable]:
    tables = {
        "orbit.csv": CsvTable(dict(zip(("x_m", "y_m", "z_m"), result.positions.T, strict=True)), result.dates, TEME)
    }
    if result.track:
        field = vector_columns("field_orbital", result.track.field_orbital / NANOTESLA, "nT")
        tables["filter.csv"] = CsvTable({**field, "settled": result.track.settled.astype(int)}, result.dates, "orbital")
    if result.batch:
        fit = result.batch.fit
        columns = {"igrf_nT": fit.modulus / NANOTESLA, "residual_nT": fit.residuals / NANOTESLA}
        tables["residuals.csv"] = CsvTable({**columns, "rejected": (~fit.kept).astype(int)}, fit.dates)
    return tables
