"""The page of `reconstruct`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..estimation.attitude.derived_series import DerivedOptions
from ..estimation.attitude.motion import Flag, Motion
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Block, Cell, Figure, Page, Section, Table
from ..units import KILOMETRE, NANOTESLA
from .common import vector_row, with_sigma
from .reconstruct_dynamic_report import dynamic_sections, parameter_notes
from .reconstruct_result import Reconstruction

_LISTED = 10  # rejected samples
_DESCRIPTION = (
    "The attitude takes body axes to TEME. Each ± is one standard deviation, and allows for the sensors' noise, for "
    "the calibration's own uncertainty, and for residuals that are correlated in time."
)


def reconstruction_page(result: Reconstruction, wanted: DerivedOptions) -> Page:
    motion = result.motion
    sigmas = np.degrees(motion.attitude_sigma)
    turning = [
        _plot(
            motion, _axes(sigmas), "°", "Standard deviation about the body axes", log=sigmas.max() > 30 * sigmas.min()
        ),
        _plot(motion, _axes(np.degrees(motion.rate_body)), "°/s", "Rate"),
    ]
    sections = [
        Section("Attitude", turning),
        Section("Fit", _fit_blocks(result)),
        *(dynamic_sections(result) if result.arcs else []),
        Section("Parameters", [*(parameter_notes(result) if result.arcs else []), _parameter_table(motion)]),
        Section("Sun, orbit and microacceleration", _derived_blocks(result, wanted)),
    ]
    return Page("Attitude reconstruction", result.passed, result.summary, _DESCRIPTION, result.warnings, sections)


def _fit_blocks(result: Reconstruction) -> list[Block]:
    motion, observations = result.motion, result.sensors.observations
    used = np.isin(motion.flags, [Flag.FITTED, Flag.BRIDGED])
    dates, measured = motion.dates[used], motion.measured_field[used] / NANOTESLA
    fitted = motion.fitted_field / NANOTESLA
    residuals = {axis: (dates, values) for axis, values in _axes(measured - fitted[used]).items()}
    if not used.all():
        residuals["not fitted, at the edge"] = (
            motion.dates[~used],
            np.full(np.count_nonzero(~used), 1.2 * abs(measured - fitted[used]).max()),
        )
    counts = ", ".join(f"{count} {flag.name.lower()}" for flag in Flag if (count := np.sum(motion.flags == flag)))
    text = (
        f"The field is that of {observations.field.name}, with the calibration '{observations.calibration}'. Before "
        f"the fit, its magnitude matched IGRF's to {observations.noise / NANOTESLA:.0f} nT. The residuals "
        f"along x, y and z are {', '.join(f'{rms:.0f}' for rms in motion.residual_rms_xyz / NANOTESLA)} nT. "
        f"Rows: {counts}."
    )
    if len(rejected := motion.dates[motion.flags == Flag.REJECTED]):
        more = ", and more: see the flags in attitude.csv" * (len(rejected) > _LISTED)
        text += f" Rejected: {', '.join(utc_text(rejected[:_LISTED]))}{more}."
    dots = {"measured": (np.repeat(dates, 3), measured.ravel())}
    return [
        text,
        _plot(motion, _axes(fitted), "nT", "Fitted and measured field", points=dots, height=1.3),
        _plot(motion, {}, "nT", "Measured minus fitted", points=residuals),
    ]


def _parameter_table(motion: Motion) -> Table:
    rows: list[Sequence[Cell]] = []
    for name, estimate in motion.parameters.items():
        if estimate.value.ndim == 0:
            rows.append([name, with_sigma(estimate.value, estimate.sigma), "", ""])
        elif estimate.value.ndim == 1:
            rows.append([*vector_row(name, estimate.value, estimate.sigma), *[""] * (3 - len(estimate.value))])
        else:
            pairs = zip(estimate.value, estimate.sigma, strict=True)
            rows += [vector_row(f"{name}, row {number}", *pair) for number, pair in enumerate(pairs, 1)]
    return Table(["", "x", "y", "z"], rows)


def _derived_blocks(result: Reconstruction, wanted: DerivedOptions) -> list[Block]:
    motion, derived = result.motion, result.derived
    axis, point = (", ".join(f"{x:g}" for x in vector) for vector in (wanted.axis, wanted.point_m))
    angles = {
        "east of the Sun": np.degrees(derived.east_of_sun),
        "north of the Sun": np.degrees(derived.north_of_sun),
        "from the orbit plane": np.degrees(derived.from_orbit_plane),
    }
    blocks: list[Block] = [
        _plot(motion, angles, "°", f"Body axis ({axis})"),
        _plot(motion, {"": derived.shadow / KILOMETRE}, "km", "Shadow function, negative in eclipse", height=0.7),
    ]
    if not derived.microacceleration_body.any():
        return [
            *blocks,
            "For the microacceleration, give a body point with --point-m, or the drag with --ballistic-m2-kg.",
        ]
    felt = _axes(derived.microacceleration_body * 1e6)
    return [*blocks, _plot(motion, felt, "µm/s²", f"Microacceleration at ({point}) m")]


def _axes(vectors: Array) -> dict[str, Array]:
    return dict(zip("xyz", vectors.T, strict=True))


def _plot(motion: Motion, lines: Mapping[str, Array], unit: str, title: str, **options: Any) -> Figure:
    from ..reports.plots import time_plot  # late, since Matplotlib is slow to load

    return time_plot(motion.dates, lines, unit, title=title, dated=True, break_gaps=True, **options)
