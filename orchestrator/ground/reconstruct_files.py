"""The files of `reconstruct`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...estimation.derived_series import DerivedOptions
from ...estimation.motion import Flag, Motion
from ...telemetry.aem import write_aem
from ...telemetry.records import Orbit, Telemetry
from .align import alignment_content
from .common import NANOTESLA, CsvTable, vector_columns, write_results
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
        write_aem(path, motion.dates + motion.clock_offset, motion.q_inertial_from_body, name=orbit.name)

    return write_results(
        out,
        {**_content(result), "settings": {**settings, **dataclasses.asdict(wanted)}},
        tables={"attitude.csv": _attitude_table(motion), "derived.csv": _derived_table(result)},
        page=reconstruction_page(result, wanted),
        telemetry=telemetry,
        orbit=orbit,
        others={"attitude.aem": aem},
    )


def _content(result: Reconstruction) -> dict[str, Any]:
    motion, sensors = result.motion, result.sensors
    return {
        "model": result.model,
        "succeeded": result.succeeded,
        "converged": motion.converged,
        "residual_rms_nT": motion.residual_rms * NANOTESLA,
        "residual_rms_xyz_nT": motion.residual_rms_xyz * NANOTESLA,
        "attitude_sigma_deg": result.attitude_sigma_deg,
        "parameters": motion.parameters,
        "rows": {flag.name.lower(): np.sum(motion.flags == flag) for flag in Flag},
        "diagnostics": motion.diagnostics,
        "calibration": sensors.observations.calibration,
        "modulus_residual_rms_nT": sensors.observations.noise * NANOTESLA,
        "alignments": [
            {**alignment_content(alignment), "weight": weight}
            for alignment, weight in zip(sensors.alignments, sensors.weights, strict=True)
        ],
    }


def _attitude_table(motion: Motion) -> CsvTable:
    quaternion = dict(zip(("qw", "qx", "qy", "qz"), motion.q_inertial_from_body.T, strict=True))
    sigmas = vector_columns("sigma", np.degrees(motion.attitude_sigma), "deg")
    columns: dict[str, Any] = {**quaternion, **sigmas, "flag": motion.flags}
    return CsvTable(columns, motion.dates)


def _derived_table(result: Reconstruction) -> CsvTable:
    motion, derived = result.motion, result.derived
    columns = {
        **vector_columns("rate", np.degrees(motion.rate_body), "deg_s"),
        **vector_columns("measured", motion.measured_field * NANOTESLA, "nT"),
        **vector_columns("fitted", motion.fitted_field * NANOTESLA, "nT"),
        **vector_columns("residual", (motion.measured_field - motion.fitted_field) * NANOTESLA, "nT"),
        "sun_east_deg": np.degrees(derived.east_of_sun),
        "sun_north_deg": np.degrees(derived.north_of_sun),
        "sun_angle_deg": np.degrees(derived.from_sun),
        "orbit_plane_deg": np.degrees(derived.from_orbit_plane),
        "shadow_km": derived.shadow / 1000,
        **vector_columns("acceleration", derived.microacceleration_body, "m_s2"),
    }
    return CsvTable(columns, motion.dates)
