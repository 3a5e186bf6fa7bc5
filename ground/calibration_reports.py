"""The pages of `calibrate` and `align`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..estimation.calibration.alignment import Alignment, Fusion, mounting_angles
from ..estimation.calibration.calibration import Calibration
from ..estimation.least_squares import Mask
from ..models.core.arrays import Array
from ..reports.page import Block, Cell, Figure, Page, Section, Table
from ..telemetry.records import Series
from ..units import NANOTESLA
from .common import dated_plot, vector_row, with_sigma

_SIGMAS = "Each ± is one standard deviation, and allows for residuals that are correlated in time."


def calibration_page(
    sensors: Sequence[Series],
    fits: Sequence[Calibration],
    fusion: Fusion | None,
    clock_offset_s: float,
    summary: str,
    warnings: Sequence[str],
) -> Page:
    """A section per sensor, and one on their fusion."""
    sections = [_sensor_section(series, fit, clock_offset_s) for series, fit in zip(sensors, fits, strict=True)]
    if fusion:
        text = (
            f"The second corrected sensor is aligned to the first, and they are averaged with weights of "
            f"{fusion.weight:.3g} and 1. The residual is {fusion.residual_rms / NANOTESLA:.0f} nT over "
            f"{fusion.kept.sum()} samples."
        )
        plot = _residual_plot(
            fusion.series.dates, {"used": fusion.residuals}, fusion.kept, "Fused magnitude minus IGRF"
        )
        sections.append(Section("Fusion", [text, *_alignment_blocks(fusion.alignment), plot]))
    trusted = all(fit.converged and fit.determined for fit in fits)
    description = f"corrected = matrix @ raw − offset, fitted to the magnitude of IGRF-14. {_SIGMAS}"
    return Page("Magnetometer calibration", trusted, summary, description, warnings, sections)


def alignment_page(alignment: Alignment, measured_nT: Array, summary: str, warnings: Sequence[str]) -> Page:
    """The mounting, the first sensor's readings, and what is left between the two."""
    dates, kept = alignment.dates, alignment.kept
    readings = {axis: (dates[kept], values) for axis, values in zip("xyz", measured_nT[kept].T, strict=True)}
    plots = [
        dated_plot(dates, {}, "nT", "First sensor", points=readings),
        _residual_plot(dates, dict(zip("xyz", alignment.residuals.T, strict=True)), kept, "First minus aligned second"),
    ]
    counts = _residual_table(alignment, "Residual per component")
    sections = [Section("Mounting", _alignment_blocks(alignment)), Section("Fit", [counts, *plots])]
    description = f"first = offset + {'scale × ' * (alignment.scale != 1)}matrix @ second. {_SIGMAS}"
    trusted = alignment.converged and alignment.determined
    return Page("Magnetometer alignment", trusted, summary, description, warnings, sections)


def _sensor_section(series: Series, fit: Calibration, clock_offset_s: float) -> Section:
    rows = [vector_row(f"Matrix, row {axis}", fit.matrix[i], fit.matrix_sigma[i]) for i, axis in enumerate("xyz")]
    rows.append(vector_row("Offset, nT", fit.offset / NANOTESLA, fit.offset_sigma / NANOTESLA))
    drift = fit.drift.scaled(1 / NANOTESLA)
    rows += [vector_row(f"Drift of degree {i + 1}, nT", row, drift.sigma[i]) for i, row in enumerate(drift.value)]
    blocks: list[Block] = [Table(["", "x", "y", "z"], rows)]
    if fit.clock_offset:
        offset = with_sigma(fit.clock_offset.value + clock_offset_s, fit.clock_offset.sigma)
        blocks.append(f"Add {offset} s to the sensor's times to match the orbit.")
    dates, kept = series.dates, fit.kept
    magnitudes = {"raw": np.linalg.norm(series.values, axis=1), "corrected": fit.modulus + fit.residuals}
    points = {name: (dates[kept], values[kept] / NANOTESLA) for name, values in magnitudes.items()}
    blocks += [
        _residual_table(fit, "Residual of the magnitude"),
        dated_plot(dates, {"IGRF": fit.modulus / NANOTESLA}, "nT", "Magnitude", points=points),
        _residual_plot(dates, {"used": fit.residuals}, kept, "Corrected magnitude minus IGRF"),
    ]
    if len(drift.value):
        change = (fit.offset_at(dates) - fit.offset) / NANOTESLA
        blocks.append(dated_plot(dates, dict(zip("xyz", change.T, strict=True)), "nT", "Offset minus its mean"))
    return Section(series.name, blocks)


def _alignment_blocks(alignment: Alignment) -> list[Block]:
    rows = [
        *(
            [f"Matrix, row {axis}", *(f"{x:z.6f}" for x in row)]
            for axis, row in zip("xyz", alignment.matrix, strict=True)
        ),
        ["Standard deviation of the rotation, °", *(f"{sigma:.2g}" for sigma in np.degrees(alignment.rotation_sigma))],
        vector_row("Offset, nT", alignment.offset / NANOTESLA, alignment.offset_sigma / NANOTESLA),
    ]
    ratio = with_sigma(alignment.scale_ratio.value, alignment.scale_ratio.sigma)
    alpha, beta, gamma = map(math.degrees, mounting_angles(alignment.rotation).values())
    return [
        Table(["", "x", "y", "z"], rows),
        f"As angles: alpha = {alpha:.3f}° about y, then beta = {beta:.3f}° about the new z, then gamma = {gamma:.3f}° "
        f"about the new x. The first sensor reads {ratio} times what the second does.",
    ]


def _residual_table(fit: Calibration | Alignment, title: str) -> Table:
    used = int(fit.kept.sum())
    rows: list[list[Cell]] = [
        ["Before the fit", round(fit.raw_residual_rms / NANOTESLA), used],
        ["After it", round(fit.residual_rms / NANOTESLA), used],
        ["After it, with the rejected samples", round(fit.residual_rms_all / NANOTESLA), len(fit.kept)],
    ]
    return Table([title, "RMS, nT", "Samples"], rows)


def _residual_plot(dates: Array, residuals: Mapping[str, Array], kept: Mask, title: str) -> Figure:
    """Rejected samples are held near the others, so that one outlier does not flatten the plot."""
    points = {name: (dates[kept], values[kept] / NANOTESLA) for name, values in residuals.items()}
    if not kept.all():
        edge = 1.3 * max(np.abs(values).max() for _, values in points.values())
        rejected = np.array([values[~kept] for values in residuals.values()]) / NANOTESLA
        worst = np.take_along_axis(rejected, np.abs(rejected).argmax(axis=0)[None], axis=0)[0]
        points["rejected" + ", held at the edge" * bool(abs(worst).max() > edge)] = (
            dates[~kept],
            worst.clip(-edge, edge),
        )
    return dated_plot(dates, {}, "nT", title, points=points)
