"""What each ground command repeats: the warnings on its input, the pieces of its page, and writing its results.

::

    warnings = (*input_warnings(telemetry, orbit), *fit.warnings)
    write_results(out, content, tables={"attitude.csv": CsvTable(columns, dates)}, page=page,
                  telemetry=telemetry, orbit=orbit)
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Figure, Page, Section, Table, Unbroken
from ..telemetry.records import Orbit, Series, Telemetry, read_as, telemetry_summary
from ..telemetry.result_file import Writer, save_result
from ..telemetry.tables import CsvTable


def write_results(
    out: Path | str,
    content: Mapping[str, Any],
    *,
    tables: Mapping[str, CsvTable],
    page: Page,
    telemetry: Telemetry,
    orbit: Orbit | None = None,
    others: Mapping[str, Writer] | None = None,
) -> Path:
    """Write result.json, the tables and report.html, all or none. Returns the report's path.

    result.json gets `content`, the telemetry's summary, the inputs' hashes and the page's warnings. The page
    gets a last section on the input. `others` are further files by name, each with the function that writes it.
    """
    inputs = {**telemetry.inputs_sha256, **(orbit.inputs_sha256 if orbit else {})}
    page = dataclasses.replace(
        page, sections=[*page.sections, _input_section(telemetry, read_as(telemetry, orbit) or list(inputs))]
    )
    whole = {
        "summary": page.verdict,
        **content,
        "telemetry": telemetry_summary(telemetry),
        "read_as": read_as(telemetry, orbit),
    }
    files: dict[str, Writer] = {**tables, **(others or {})}
    return save_result(Path(out), whole, files, report=page.write, warnings=page.warnings, inputs=inputs)


def magnetometers_of(telemetry: Telemetry, command: str, *, least: int = 1) -> tuple[Series, ...]:
    """The magnetometers, if there are enough for the command."""
    if len(telemetry.magnetometers) < least:
        raise InputError(
            f"`{command}` needs {least} magnetometer{'s' * (least > 1)}, and the telemetry has "
            f"{len(telemetry.magnetometers)}. Name each with --mag X,Y,Z:UNIT."
        )
    return telemetry.magnetometers


def input_warnings(telemetry: Telemetry, orbit: Orbit | None = None) -> list[str]:
    """The telemetry's, and the orbit's over the time that the magnetometers span."""
    ends = [float(series.dates[end]) for series in telemetry.magnetometers for end in (0, -1) if len(series.dates)]
    return [*telemetry.warnings, *(orbit.warnings(min(ends), max(ends)) if orbit and ends else [])]


def _input_section(telemetry: Telemetry, files: Sequence[str]) -> Section:
    """What was read, and what was left out."""
    sensors = [series for series in telemetry.sensors if len(series.dates)]
    rows = [
        [
            series.name,
            len(series.dates),
            *map(Unbroken, utc_text(np.floor(series.dates[[0, -1]]))),
            float(np.median(np.diff(series.dates))) if len(series.dates) > 1 else "",
            "; ".join(f"{cause}: {count}" for cause, count in series.left_out.items()) or "none",
        ]
        for series in sensors
    ]
    table = Table(["Sensor", "Samples", "First", "Last", "Usual step, s", "Rows left out"], rows)
    return Section("Input", [table, *(f"{file}." for file in files)])


def vector_columns(name: str, values: Array, unit: str) -> dict[str, Array]:
    """Vectors (n, 3) as the columns NAME_x_UNIT, NAME_y_UNIT and NAME_z_UNIT."""
    return {f"{name}_{axis}_{unit}": column for axis, column in zip("xyz", values.T, strict=True)}


def with_sigma(value: float | Array, sigma: float | Array) -> str:
    """``1.0145 ± 0.0005``: a number to the second digit of its sigma. Small ones are as ``(1.987 ± 0.050)e-6``."""
    if not 0 < sigma < np.inf:
        return f"{value:.6g}"
    size = max(abs(float(value)), float(sigma))
    exponent = int(np.floor(np.log10(size))) if size < 1e-3 or 1e7 <= size < np.inf else 0
    value, sigma = value / 10.0**exponent, sigma / 10.0**exponent
    decimals = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 12))
    text = f"{value:z.{decimals}f} ± {sigma:.{decimals}f}"
    return f"({text})e{exponent}" if exponent else text


def vector_row(name: str, values: Array, sigmas: Array) -> Sequence[str]:
    """A table's row for a vector and its standard deviations."""
    return [name, *map(with_sigma, values, sigmas)]


def dated_plot(
    dates: Array, lines: Mapping[str, Array], unit: str, title: str, *, break_gaps: bool = True, **options: Any
) -> Figure:
    """A `time_plot` against dates."""
    from ..reports.plots import time_plot  # late, since Matplotlib is slow to load

    return time_plot(dates, lines, unit, title=title, dated=True, break_gaps=break_gaps, **options)
