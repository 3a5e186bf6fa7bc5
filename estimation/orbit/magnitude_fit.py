"""The residuals of a magnetometer's magnitude along an orbit that is itself being fitted.

The parameters are six of the orbit, then the calibration as `calibration.py` orders it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np

from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, over_rows
from ...models.environment.geomagnetism import HIGHEST_DEGREE, field_inertial, gauss_coefficients
from ...telemetry.records import Series
from ..calibration.calibration import magnitude_distances
from ..least_squares import ResidualFunction

# From the orbit's parameters to positions (n, 3) and their Jacobian (n, 3, 6)
Path = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class OrbitCandidate:
    """An orbit in mean elements at `epoch`, with the scale and offsets that go with it."""

    epoch: float
    elements: Array
    calibration: Array
    misfit: float = np.inf  # T in the sensor's units, RMS over the best nine tenths of the samples


def magnitude_problem(series: Series, path: Path, model: str, noise: float = 0.0) -> ResidualFunction:
    """Each reading's distance from the ellipsoid on which the field along `path` puts it."""
    coefficients = gauss_coefficients(float(series.dates.mean()))
    no_drift = np.empty((len(series.dates), 0))

    def problem(parameters: Array) -> tuple[Array, Array]:
        positions, sensitivity = path(parameters[:6])
        magnitude, gradient = magnitude_at(positions, series.dates, coefficients)
        # A last parameter of zero, at a rate of one, gives the derivative in the magnitude.
        padded, ones = np.append(parameters[6:], 0), np.ones(len(magnitude))
        residuals, jacobian = magnitude_distances(model, padded, series.values, magnitude, no_drift, noise, ones)
        of_orbit = jacobian[..., -1:] * (gradient[:, None] @ sensitivity)
        return residuals, np.concatenate([of_orbit, jacobian[..., :-1]], axis=-1)

    return problem


def magnitude_at(positions_inertial: Array, dates: Array, coefficients: Array) -> tuple[Array, Array]:
    """IGRF's magnitude (n,) and its gradient in the position (n, 3)."""
    both = _magnitude()(positions_inertial, dates, coefficients)
    return both[:, 0], both[:, 1:]


def thinned(series: Series, most: int, first: float = -np.inf, last: float = np.inf) -> Series:
    """At most so many of the samples between two dates, evenly picked."""
    inside = np.flatnonzero((series.dates >= first) & (series.dates <= last))
    picked = inside[np.linspace(0, len(inside) - 1, min(len(inside), most)).astype(int)]
    return replace(series, dates=series.dates[picked], values=series.values[picked])


@cache
def _magnitude() -> Rowwise:
    position, date = ca.SX.sym("position", 3), ca.SX.sym("date")
    coefficients = ca.SX.sym("coefficients", HIGHEST_DEGREE * (HIGHEST_DEGREE + 2))
    magnitude = ca.norm_2(field_inertial(position, date, coefficients))
    both = ca.cse(ca.vertcat(magnitude, ca.gradient(magnitude, position)))
    function = ca.Function("igrf_magnitude_and_gradient", [position, date, coefficients], [both])
    return over_rows(compiled("igrf_magnitude", [function])[0])
