"""The page of `navigate`."""

import numpy as np

from ..estimation.orbit.harmonic_navigation import Track
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Block, Page, Section, Table
from ..telemetry.records import Series
from ..units import KILOMETRE, NANOTESLA
from .common import dated_plot, vector_row, with_sigma
from .navigate_result import BatchSolution, NavigationResult, OrbitComparison, named_elements

_LABELS = {
    "period_min": "Period between nodes, min",
    "inclination_deg": "Inclination, deg",
    "node_deg": "Ascending node, deg",
    "argument_of_latitude_deg": "Mean argument of latitude, deg",
    "eccentricity_cos": "Eccentricity × cosine of the argument of perigee",
    "eccentricity_sin": "Eccentricity × its sine",
}


def navigation_page(result: NavigationResult, series: Series) -> Page:
    """The solution and its residuals, and any comparison with a known orbit."""
    sections = _batch_sections(result.batch) if result.batch else []
    if result.track:
        sections.append(_filter_section(result.track, series, result.settled_since))
    if result.comparison:
        sections.append(_comparison_section(result.comparison, result.dates, result.settled_since))
    description = (
        "The orbit and the calibration, fitted to the magnitude of IGRF-14. Each ± is one standard deviation, and "
        "allows for residuals that are correlated in time."
        if result.batch
        else "The on-board filter from a cold start. Each position rests on the samples up to its time."
    )
    return Page("Magnetic navigation", result.passed, result.summary, description, result.warnings, sections)


def _batch_sections(solution: BatchSolution) -> list[Section]:
    fit = solution.fit
    elements = [[_LABELS[name], with_sigma(one.value, one.sigma)] for name, one in named_elements(fit.elements).items()]
    rows = [vector_row(f"Matrix, row {x}", fit.matrix.value[i], fit.matrix.sigma[i]) for i, x in enumerate("xyz")]
    rows.append(vector_row("Offset, nT", fit.offset.value / NANOTESLA, fit.offset.sigma / NANOTESLA))
    dates, residuals = fit.dates[fit.kept], fit.residuals[fit.kept] / NANOTESLA
    magnitude = fit.modulus / NANOTESLA
    measured = {"corrected": (dates, magnitude[fit.kept] + residuals)}
    plots = [
        dated_plot(fit.dates, {"IGRF": magnitude}, "nT", "Magnitude", points=measured),
        dated_plot(
            dates, {}, "nT", "Corrected magnitude minus IGRF, without outliers", points={"": (dates, residuals)}
        ),
    ]
    return [
        Section("Orbit", [Table(["Element in TEME", f"At {utc_text(fit.epoch)[0]}"], elements)]),
        Section("Calibration", ["corrected = matrix @ raw − offset", Table(["", "x", "y", "z"], rows)]),
        Section("Fit", plots),
    ]


def _filter_section(track: Track, series: Series, since: float | None) -> Section:
    residuals = (np.linalg.norm(series.values, axis=1) - np.linalg.norm(track.field_orbital, axis=1)) / NANOTESLA
    points, marks = {"": (series.dates, residuals)}, _marks(since)
    field = dict(zip(("forward", "normal", "up"), track.field_orbital.T / NANOTESLA, strict=True))
    plots = [
        dated_plot(
            series.dates, {}, "nT", "Raw magnitude minus that of the reference field", points=points, marks=marks
        ),
        dated_plot(series.dates, field, "nT", "Reference field in the orbital frame", marks=marks),
    ]
    return Section("Filter", plots)


def _comparison_section(comparison: OrbitComparison, dates: Array, since: float | None) -> Section:
    blocks: list[Block] = []
    errors, shown = comparison.errors_orbital / KILOMETRE, dates >= (dates[0] if since is None else since)
    if not shown.all():
        distance = {"": np.linalg.norm(errors, axis=1)}
        blocks.append(dated_plot(dates, distance, "km", "Distance", log=True, marks=_marks(since)))
    lines = dict(zip(("forward", "normal", "up"), errors[shown].T, strict=True))
    angles = {"": np.degrees(comparison.field_angles[shown])}
    blocks.append(dated_plot(dates[shown], lines, "km", "Position minus the known one"))
    blocks.append(dated_plot(dates[shown], angles, "deg", "Angle between the reference fields"))
    return Section("Against the known orbit", blocks)


def _marks(since: float | None) -> list[tuple[float, str]]:
    return [] if since is None else [(since, "settled")]
