"""The files of `reconstruct`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..estimation.attitude.comparison import AttitudeComparison
from ..estimation.attitude.derived_series import DerivedOptions
from ..estimation.attitude.motion import Flag, without_flips
from ..models.core.arrays import Array
from ..telemetry.aem import write_aem
from ..telemetry.records import Orbit, Telemetry
from ..telemetry.tables import BODY, TEME, CsvTable
from ..units import KILOMETRE, NANOTESLA
from .align import alignment_content
from .common import vector_columns, write_results
from .reconstruct_arcs import FittedArc, leading
from .reconstruct_report import reconstruction_page
from .reconstruct_result import Reconstruction


def write_reconstruction(
    out: Path | str,
    result: Reconstruction,
    settings: Mapping[str, Any],
    wanted: DerivedOptions,
    telemetry: Telemetry,
    orbit: Orbit,
) -> Path:
    """Write all of them, or none. Returns the report's path."""
    motion = result.motion

    def aem(path: Path) -> None:
        rows = np.flatnonzero(result.trusted)
        starts = np.cumsum([len(arc.dates) for arc in result.arcs])
        breaks = (np.diff(rows) > 1) | np.isin(rows[1:], starts)
        dates, q = motion.dates[rows] + motion.clock_offset, motion.q_inertial_from_body[rows]
        write_aem(path, dates, q, name=orbit.name, segments=1 + np.flatnonzero(breaks))

    attitude: dict[str, Any] = _attitude_columns(motion.q_inertial_from_body, motion.attitude_sigma)
    attitude["flag"] = motion.flags
    tables = {"attitude.csv": CsvTable(attitude, motion.dates, TEME), "derived.csv": _derived_table(result)}
    if result.arcs:
        tables["arcs.csv"] = _arc_table(result.arcs)
    if later := result.continuation:
        rates = vector_columns("rate", np.degrees(later.rate_body), "deg_s")
        columns = _attitude_columns(later.q_inertial_from_body, later.attitude_sigma) | rates
        tables["continued.csv"] = CsvTable(columns, later.dates, TEME)
    if other := result.comparison:
        named = {"error": other.errors, "remaining": other.remaining, "sigma": other.sigma}
        columns = {
            k: v for name, rows in named.items() for k, v in vector_columns(name, np.degrees(rows), "deg").items()
        }
        tables["reference.csv"] = CsvTable(columns, other.dates, BODY)
    return write_results(
        out,
        {**_content(result), "settings": {**settings, **dataclasses.asdict(wanted)}},
        tables=tables,
        page=reconstruction_page(result, wanted),
        telemetry=telemetry,
        orbit=orbit,
        others={"attitude.aem": aem} if result.trusted.any() else {},
    )


def _content(result: Reconstruction) -> dict[str, Any]:
    motion, sensors = result.motion, result.sensors
    return {
        "model": result.model,
        "passed": result.passed,
        "converged": motion.converged,
        "residual_rms_nT": motion.residual_rms / NANOTESLA,
        "residual_rms_xyz_nT": motion.residual_rms_xyz / NANOTESLA,
        "attitude_sigma_deg": result.attitude_sigma_deg,
        "parameters": motion.parameters,
        "rows": {flag.name.lower(): np.sum(motion.flags == flag) for flag in Flag},
        "rejected_rows": np.flatnonzero(motion.flags == Flag.REJECTED),
        "assumptions": result.assumptions,
        "rivals": result.rivals,
        **(_dynamic_content(result.arcs) if result.arcs else {}),
        **({"reference": _reference_content(result.comparison)} if result.comparison else {}),
        "diagnostics": motion.diagnostics,
        "calibration": result.calibration,
        "modulus_residual_rms_nT": sensors.observations.noise / NANOTESLA,
        "alignments": [
            {**alignment_content(alignment), "weight": weight}
            for alignment, weight in zip(sensors.alignments, sensors.weights, strict=True)
        ],
    }


def _reference_content(other: AttitudeComparison) -> dict[str, Any]:
    return {"name": other.name, **other.figures, "q_body_from_reference": other.q_body_from_reference}


def _dynamic_content(arcs: Sequence[FittedArc]) -> dict[str, Any]:
    def of(arc: FittedArc) -> dict[str, Any]:
        own = {"parameters": fit.motion.parameters, "spin": fit.spin, "rivals": fit.rivals} if (fit := arc.fit) else {}
        return own | {"inertia_determined": arc.inertia_determined}

    listed = [{"start": arc.ends[0], "end": arc.ends[1], "passed": arc.passed, **of(arc)} for arc in arcs]
    return {**of(leading(arcs)), "arcs": listed}


def _arc_table(arcs: Sequence[FittedArc]) -> CsvTable:
    rows = [_arc_row(arc) for arc in arcs]
    columns = {name: np.array([row.get(name, np.nan) for row in rows], object) for name in max(rows, key=len)}
    return CsvTable(columns, np.array([arc.middle for arc in arcs]))


def _arc_row(arc: FittedArc) -> dict[str, Any]:
    fit = arc.fit
    row: dict[str, Any] = {
        "start": arc.ends[0],
        "end": arc.ends[1],
        "converged": int(bool(fit and fit.motion.converged)),
        "passed": int(arc.passed),
        "ambiguous": int(bool(fit and fit.rivals)),
        "inertia_determined": int(arc.inertia_determined),
        "samples": len(arc.dates),
    }
    if fit is None:
        return row
    row["rejected"] = int(np.sum(fit.motion.flags == Flag.REJECTED))
    row["residual_rms_nT"] = fit.motion.residual_rms / NANOTESLA
    row["attitude_sigma_deg"] = float(np.degrees(fit.motion.attitude_sigma_rms))
    row |= fit.spin
    for name, estimate in fit.motion.parameters.items():
        for number, (value, sigma) in enumerate(zip(estimate.value.flat, estimate.sigma.flat, strict=True), 1):
            column = f"{name}_{number}" if estimate.value.ndim else name
            row |= {column: float(value), f"{column}_sigma": float(sigma)}
    return row


def _attitude_columns(q: Array, sigma: Array) -> dict[str, Array]:
    return _quaternion_columns(q) | vector_columns("sigma", np.degrees(sigma), "deg")


def _quaternion_columns(q: Array, prefix: str = "") -> dict[str, Array]:
    return {f"{prefix}q{part}": column for part, column in zip("wxyz", q.T, strict=True)}


def _derived_table(result: Reconstruction) -> CsvTable:
    motion, derived = result.motion, result.derived
    columns = {
        **vector_columns("rate", np.degrees(motion.rate_body), "deg_s"),
        **vector_columns("measured", motion.measured_field / NANOTESLA, "nT"),
        **vector_columns("fitted", motion.fitted_field / NANOTESLA, "nT"),
        **vector_columns("residual", (motion.measured_field - motion.fitted_field) / NANOTESLA, "nT"),
        "sun_east_deg": np.degrees(derived.east_of_sun),
        "sun_north_deg": np.degrees(derived.north_of_sun),
        "sun_angle_deg": np.degrees(derived.from_sun),
        "orbit_plane_deg": np.degrees(derived.from_orbit_plane),
        "shadow_km": derived.shadow / KILOMETRE,
        **vector_columns("acceleration", derived.microacceleration_body, "m_s2"),
    }
    if result.arcs:
        body_from_principal = Rotation.from_matrix(result.principal_axes)
        attitude = Rotation.from_quat(motion.q_inertial_from_body, scalar_first=True) * body_from_principal
        columns |= vector_columns("principal_rate", np.degrees(result.rate_principal), "deg_s")
        columns |= _quaternion_columns(without_flips(attitude.as_quat(scalar_first=True)), "principal_")
    return CsvTable(columns, motion.dates, f"{BODY}, or the principal axes where so named; quaternions to {TEME}")
