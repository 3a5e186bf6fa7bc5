"""What `navigate` returns, and its form in result.json."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..estimation.least_squares import FittedValue
from ..estimation.orbit.harmonic_navigation import Track
from ..estimation.orbit.orbit_fit import OrbitFit
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..telemetry.tle import Tle
from ..units import HOUR, KILOMETRE, MINUTE, NANOTESLA

NavigationMethod = Literal["batch", "harmonic"]


@dataclass(frozen=True)
class OtherOrbit:
    """Another orbit that fits nearly as well as the solution."""

    elements: Array  # mean elements at the solution's epoch
    distance: float  # RMS, from the solution
    misfit_ratio: float


@dataclass(frozen=True)
class BatchSolution:
    fit: OrbitFit
    tle: Tle
    tle_distance: float  # RMS, of SGP4 from the fitted orbit
    rivals: tuple[OtherOrbit, ...]


@dataclass(frozen=True)
class OrbitComparison:
    """Against a known orbit. The RMS values leave out the samples before a filter settled, if it ever did."""

    position_rms: float
    field_angle_rms: float
    errors_orbital: Array = field(repr=False)  # (n, 3): forward, along the orbit normal, and up
    field_angles: Array = field(repr=False)  # (n,): between the reference fields, each in its own orbital frame


@dataclass(frozen=True)
class NavigationResult:
    """What `navigate` found, in SI units and TEME, and the report's path if one was written."""

    dates: Array = field(repr=False)
    positions: Array = field(repr=False)
    velocities: Array = field(repr=False)
    passed: bool  # the fit or the filter settled
    batch: BatchSolution | None
    track: Track | None  # of the harmonic filter
    warnings: tuple[str, ...]
    comparison: OrbitComparison | None = None
    report: Path | None = None

    @property
    def settled_since(self) -> float | None:
        """The date from which the filter stayed settled."""
        if self.track is None or not self.passed:
            return None
        return float(self.dates[np.flatnonzero(~self.track.settled).max(initial=-1) + 1])

    @property
    def summary(self) -> str:
        lines = []
        if self.batch:
            fit, elements = self.batch.fit, named_elements(self.batch.fit.elements)
            lines.append(
                f"The fit {'settled' if self.passed else 'did not settle'}: period "
                f"{elements['period_min'].value:.3f} min, inclination {elements['inclination_deg'].value:.2f}°, "
                f"position ± {fit.position_sigma / KILOMETRE:.0f} km. "
                f"The residual is {fit.residual_rms / NANOTESLA:.0f} nT over {fit.kept.sum()} samples, "
                f"with {np.sum(~fit.kept)} rejected. "
                f"The TLE follows the fit within {self.batch.tle_distance / KILOMETRE:.2g} km RMS."
            )
        elif self.settled_since is None:
            lines.append("The filter is not settled at the end of the record.")
        else:
            lines.append(f"The filter is settled from {(self.settled_since - self.dates[0]) / HOUR:.1f} h on.")
        if self.comparison:
            over = " while settled" if self.track and self.track.settled.any() else ""
            lines.append(
                f"Against the known orbit{over}: {self.comparison.position_rms / KILOMETRE:.1f} km RMS, and "
                f"{math.degrees(self.comparison.field_angle_rms):.2f}° in the reference field."
            )
        return "\n".join(lines)


def named_elements(elements: FittedValue) -> dict[str, FittedValue]:
    """Mean elements under their keys in result.json."""
    value, sigma = elements.value, elements.sigma
    period = math.tau / value[2] / MINUTE

    def angle(at: int) -> FittedValue:
        return FittedValue(np.degrees(value[at]) % 360, np.degrees(sigma[at]))

    return {
        "period_min": FittedValue(period, period * sigma[2] / value[2]),
        "inclination_deg": angle(3),
        "node_deg": angle(1),
        "argument_of_latitude_deg": angle(0),
        "eccentricity_cos": FittedValue(value[4], sigma[4]),
        "eccentricity_sin": FittedValue(value[5], sigma[5]),
    }


def other_orbit_content(other: OtherOrbit) -> dict[str, float]:
    named = named_elements(FittedValue(other.elements, np.zeros(6)))
    values = {name: float(element.value) for name, element in named.items()}
    return {**values, "distance_km": other.distance / KILOMETRE, "misfit_ratio": other.misfit_ratio}


def navigation_content(result: NavigationResult) -> dict[str, Any]:
    content: dict[str, Any] = {"passed": result.passed}
    if result.batch:
        fit, tle = result.batch.fit, result.batch.tle
        content |= {
            "epoch": utc_text(fit.epoch)[0],
            "elements": named_elements(fit.elements),
            "position_sigma_km": fit.position_sigma / KILOMETRE,
            "calibration": {
                "model": fit.model,
                "matrix": fit.matrix.value,
                "matrix_sigma": fit.matrix.sigma,
                "offset_nT": fit.offset.value / NANOTESLA,
                "offset_sigma_nT": fit.offset.sigma / NANOTESLA,
            },
            "residual_rms_nT": fit.residual_rms / NANOTESLA,
            "samples_used": fit.kept.sum(),
            "samples_rejected": np.sum(~fit.kept),
            "tle": [tle.line_1, tle.line_2],
            "tle_rms_km": result.batch.tle_distance / KILOMETRE,
            "rivals": [other_orbit_content(other) for other in result.batch.rivals],
        }
    else:
        content["settled_since"] = None if result.settled_since is None else utc_text(result.settled_since)[0]
    if result.comparison:
        content["comparison"] = {
            "position_rms_km": result.comparison.position_rms / KILOMETRE,
            "field_angle_rms_deg": math.degrees(result.comparison.field_angle_rms),
        }
    return content
