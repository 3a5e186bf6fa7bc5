"""What `evolve` returns, and its form in files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.spin.averaging import Averaging, polar_and_azimuth
from ..estimation.spin.spin_law import SpinLaw
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Page
from ..telemetry.result_file import save_result
from ..telemetry.spin_records import Arc
from ..telemetry.tables import CsvTable
from ..units import DAY, MINUTE
from .common import with_sigma

_NODE_FRAME = "Z2 along the orbit normal, and Z3 towards the ascending node"


@dataclass(frozen=True)
class Evolution:
    """The spin-up law and the averaged motion in SI units, and the report's path if one was written."""

    arcs: tuple[Arc, ...]
    spin_up: SpinLaw | None  # none with too few arcs
    averaging: Averaging | None  # none without an orbit
    compared_arc: int | None  # the number of the arc, from 1, that `averaging` starts from
    warnings: tuple[str, ...]
    report: Path | None = None
    read_as: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """The averaged motion's fit converged, if there is one. A law that is poorly determined is no failure."""
        return self.averaging is None or self.averaging.converged

    @property
    def summary(self) -> str:
        sentences = []
        if law := self.spin_up:
            rate, limit = law.rate.scaled(DAY), law.limit.scaled(np.degrees(1))
            found = (
                f"a = {with_sigma(rate.value, rate.sigma)} per day and w* = {with_sigma(limit.value, limit.sigma)} °/s"
                if law.determined
                else "no limit that can be relied on"
            )
            residual = np.degrees(law.residual_rms)
            sentences.append(f"{len(self.arcs)} mean spin rates give {found}. The residual is {residual:.3g} °/s.")
        if both := self.averaging:
            dates = both.motion.dates
            sentences.append(
                f"Over {np.ptp(dates) / MINUTE:.0f} min from {utc_text(np.rint(dates[0]))[0]}, the angular momentum "
                f"turns by up to {np.degrees(both.travel):.0f}°, and the averaged motion follows it to "
                f"{np.degrees(both.angle_rms):.2g}° RMS."
            )
        return " ".join(sentences)


def write_evolution(
    out: Path, result: Evolution, page: Page, settings: Mapping[str, Any], inputs: Mapping[str, str]
) -> Path:
    """Write result.json, the tables and the page, all or none. Returns the report's path."""
    law, averaging = result.spin_up, result.averaging
    content = {
        "passed": result.passed,
        "summary": result.summary,
        "spin_up": law and {**_law_content(law), "arcs": len(result.arcs)},
        "averaged": averaging and _averaged_content(averaging),
        "settings": settings,
        "read_as": result.read_as,
    }
    tables = {}
    if law:
        dates, spins = np.array([(arc.middle, arc.spin) for arc in result.arcs]).T
        tables["spin_law.csv"] = CsvTable(_law_columns(law, dates, spins), dates)
    if averaging:
        tables["averaged.csv"] = CsvTable(_averaged_columns(averaging), averaging.motion.dates, _NODE_FRAME)
    return save_result(out, content, tables, report=page.write, warnings=result.warnings, inputs=inputs)


def _law_content(law: SpinLaw) -> dict[str, Any]:
    estimates = {
        "rate_per_day": law.rate.scaled(DAY),
        "limit_deg_s": law.limit.scaled(np.degrees(1)),
        "amplitude_deg_s": law.amplitude.scaled(np.degrees(1)),
        "acceleration_rad_s2": law.acceleration,
    }
    return {
        **{name: estimate.value for name, estimate in estimates.items()},
        "residual_deg_s": np.degrees(law.residual_rms),
        "origin": utc_text(law.origin)[0],
        "sigma": {name: estimate.sigma for name, estimate in estimates.items()},
        "correlation_factor": law.correlation_factor,
        "determined": law.determined,
    }


def _averaged_content(averaging: Averaging) -> dict[str, Any]:
    motion = averaging.motion
    return {
        "start": utc_text(motion.dates[0])[0],
        "converged": averaging.converged,
        "angle_rms_deg": np.degrees(averaging.angle_rms),
        "angle_max_deg": np.degrees(averaging.angles.max()),
        "travel_deg": np.degrees(averaging.travel),
        "initial_direction_inertial": averaging.averaged.direction_inertial[0],
        "transverse_deg_s": np.degrees(averaging.transverse_rate),
        "initial_spin_deg_s": np.degrees(motion.rate_body[0, 0]),
        "inertia_ratio": motion.inertia_ratio,
        "aero_m_kg": motion.aerodynamic,
        "spin_up_rad_s2": motion.spin_acceleration,
    }


def _law_columns(law: SpinLaw, dates: Array, spins: Array) -> dict[str, Array]:
    fitted = law.spin_at(dates)
    rates = {"spin_deg_s": spins, "law_deg_s": fitted, "residual_deg_s": spins - fitted}
    return {name: np.degrees(values) for name, values in rates.items()}


def _averaged_columns(averaging: Averaging) -> dict[str, Array]:
    columns = {}
    for name, momentum in (("full", averaging.full), ("averaged", averaging.averaged)):
        columns[f"{name}_l_deg_s"] = np.degrees(momentum.length)
        columns[f"{name}_nutation_deg"] = np.degrees(momentum.nutation)
        columns |= _direction_columns(f"{name}_e", momentum.direction_node)
    return {**columns, **_direction_columns("axis", averaging.axis_node), "angle_deg": np.degrees(averaging.angles)}


def _direction_columns(name: str, vectors_node: Array) -> dict[str, Array]:
    polar, azimuth = np.degrees(polar_and_azimuth(vectors_node))
    components = {f"{name}_z{number}": values for number, values in enumerate(vectors_node.T, start=1)}
    return {f"{name}_from_z2_deg": polar, f"{name}_azimuth_deg": azimuth, **components}
