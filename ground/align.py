"""`align`: the mounting of a second magnetometer against the first."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.calibration.alignment import Alignment, fit_alignment, mounting_angles
from ..storage import check_writable
from ..telemetry.records import Telemetry
from ..telemetry.tables import SENSOR, CsvTable
from ..units import NANOTESLA
from .calibration_reports import alignment_page
from .common import input_warnings, magnetometers_of, vector_columns, write_results


@dataclass(frozen=True)
class AlignmentResult:
    """What `align` found, in SI units, and the report's path if one was written."""

    alignment: Alignment
    summary: str
    warnings: tuple[str, ...]
    report: Path | None = None

    @property
    def passed(self) -> bool:
        """The fit converged. What the data do not determine is among the warnings."""
        return self.alignment.converged


def align(telemetry: Telemetry, *, fit_scale: bool = False, out: Path | str | None = None) -> AlignmentResult:
    """Fit ``first = offset + matrix @ second`` to two magnetometers, with `matrix` a rotation. It needs no orbit.

    With `fit_scale`, a scale multiplies the matrix. With `out`, writes result.json, aligned.csv and report.html.
    """
    first, second, *others = magnetometers_of(telemetry, "align", least=2)
    check_writable(out)
    alignment = fit_alignment(first, second, fit_scale=fit_scale)
    unused = [f"{series.name} is not used: only the first two magnetometers are aligned." for series in others]
    warnings = (*input_warnings(telemetry), *unused, *alignment.warnings)
    summary = (
        f"{second.name} is turned by {math.degrees(alignment.rotation.magnitude()):.2f}° against {first.name}, "
        f"known to {math.degrees(np.linalg.norm(alignment.rotation_sigma)):.2f}°. The residual is "
        f"{alignment.residual_rms / NANOTESLA:.0f} nT per component over {alignment.kept.sum()} pairs, "
        f"with {np.sum(~alignment.kept)} rejected."
    )
    if out is None:
        return AlignmentResult(alignment, summary, warnings)

    measured = first.values[np.searchsorted(first.dates, alignment.dates)] / NANOTESLA
    residuals = alignment.residuals / NANOTESLA
    columns = {
        **vector_columns("mag", measured, "nT"),
        **vector_columns("mag2", measured - residuals, "nT"),
        **vector_columns("residual", residuals, "nT"),
        "rejected": (~alignment.kept).astype(int),
    }
    report = write_results(
        out,
        {"passed": alignment.converged, **alignment_content(alignment), "settings": {"fit_scale": fit_scale}},
        tables={"aligned.csv": CsvTable(columns, alignment.dates, SENSOR)},
        page=alignment_page(alignment, measured, summary, warnings),
        telemetry=telemetry,
    )
    return AlignmentResult(alignment, summary, warnings, report)


def alignment_content(alignment: Alignment) -> dict[str, Any]:
    """An alignment as result.json holds it."""
    return {
        "matrix": alignment.matrix,
        "offset_nT": alignment.offset / NANOTESLA,
        "residual_rms_nT": alignment.residual_rms / NANOTESLA,
        "rotation_sigma_deg": np.degrees(alignment.rotation_sigma),
        "offset_sigma_nT": alignment.offset_sigma / NANOTESLA,
        "angle_deg": math.degrees(alignment.rotation.magnitude()),
        "angles_deg": {name: math.degrees(angle) for name, angle in mounting_angles(alignment.rotation).items()},
        "mirrored": alignment.mirrored,
        "scale": alignment.scale,
        "scale_ratio": alignment.scale_ratio,
        "residual_rms_all_nT": alignment.residual_rms_all / NANOTESLA,
        "raw_residual_rms_nT": alignment.raw_residual_rms / NANOTESLA,
        "residual_over": "the pairs used, per component; residual_rms_all_nT includes those rejected",
        "samples_used": alignment.kept.sum(),
        "samples_rejected": np.sum(~alignment.kept),
        "converged": alignment.converged,
        "determined": alignment.determined,
    }
