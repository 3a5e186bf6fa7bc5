"""The least-squares fit of an orbit under zonal gravity, and of the sensor's calibration, to the field's magnitude."""

import math
from dataclasses import dataclass, field
from functools import cache

import casadi as ca
import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import least_squares
from sgp4.exporter import export_tle

from ...errors import InputError
from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, evaluate, over_rows
from ...models.core.constants import EARTH_RADIUS
from ...models.environment.geomagnetism import gauss_coefficients
from ...models.environment.mean_orbit import advanced, mean_from_state, state_from_mean
from ...models.environment.orbit import coasted
from ...telemetry.records import Series
from ...telemetry.tle import Tle, propagate, record_from_elements
from ..calibration.calibration import LAYOUTS, CalibrationModel
from ..covariance import covariance
from ..least_squares import Fit, FittedValue, Mask, fit, inliers, root_mean_square, solve, with_jacobian
from .magnitude_fit import OrbitCandidate, magnitude_at, magnitude_problem, thinned
from .orbit_search import separation

MOST_SAMPLES = 20_000

_STEP = 20.0  # s, of the integration
_ELLIPSOID_GAIN = 0.95  # of the scale model's residual, below which five more parameters have earned their place
_RADII = (EARTH_RADIUS + 50e3, 4 * EARTH_RADIUS)
_TLE_POINTS = 500


@dataclass(frozen=True)
class OrbitFit:
    """The orbit and the calibration, ``corrected = matrix @ raw - offset``, in SI units."""

    epoch: float  # the middle of the record
    elements: FittedValue  # the six of `models.mean_orbit`, at the epoch
    model: CalibrationModel
    matrix: FittedValue
    offset: FittedValue
    residual_rms: float  # of the magnitude, over the kept samples
    position_sigma: float  # RMS over the record
    converged: bool
    dates: Array = field(repr=False)  # of the samples that were fitted: all, or `MOST_SAMPLES` of them
    modulus: Array = field(repr=False)  # IGRF's along the orbit
    residuals: Array = field(repr=False)  # the corrected magnitude minus that
    kept: Mask = field(repr=False)
    trajectory: CubicHermiteSpline = field(repr=False)  # positions in TEME at dates


def fit_orbit(series: Series, start: OrbitCandidate) -> OrbitFit:
    """Fit the state at the first sample, with one scale or, if that fits clearly better, a symmetric matrix."""
    series = thinned(series, MOST_SAMPLES)
    dates = series.dates
    nodes = dates[0] + _STEP * np.arange(math.ceil((dates[-1] - dates[0]) / _STEP) + 1)

    def path(state: Array) -> tuple[Array, Array]:
        propagated = _propagated(state, nodes)
        radii = np.linalg.norm(propagated[:, :3, 0], axis=1)
        if not np.all((radii > _RADII[0]) & (radii < _RADII[1])):  # the solver takes such a step back
            return np.full((len(dates), 3), np.nan), np.zeros((len(dates), 3, 6))
        both = CubicHermiteSpline(nodes, propagated[:, :3], propagated[:, 3:])(dates)
        return both[..., 0], both[..., 1:]

    parameters = np.concatenate([evaluate(_start_state, start.elements, dates[0] - start.epoch), start.calibration])
    problem = magnitude_problem(series, path, "scale")
    residuals = problem(parameters)[0]
    if not np.isfinite(residuals).all():
        raise InputError(
            f"The orbit that fits {series.name} best cannot be propagated. Check the period and the times."
        )
    scaled = solve(problem, parameters, kept=inliers(residuals), iterations=20, tolerance=1e-5)
    widened = np.insert(scaled.parameters, 7, [scaled.parameters[6]] * 2 + [0] * 3)
    problem = magnitude_problem(series, path, "ellipsoid")
    shaped = solve(problem, widened, kept=scaled.kept, iterations=20, tolerance=1e-5)
    model: CalibrationModel = "ellipsoid" if shaped.residual_rms < _ELLIPSOID_GAIN * scaled.residual_rms else "scale"
    rough = shaped if model == "ellipsoid" else scaled
    kept = inliers(rough.residuals)
    noise = root_mean_square(rough.residuals[kept]) * abs(rough.parameters[6])
    found = fit(magnitude_problem(series, path, model, noise), rough.parameters, dates, kept=kept)
    return _outcome(found, model, series, nodes, *path(found.parameters[:6]))


def fit_tle(orbit: OrbitFit) -> tuple[Tle, float]:
    """The TLE that follows the orbit best over its record, and its RMS distance from it as written."""
    dates = np.linspace(orbit.dates[0], orbit.dates[-1], _TLE_POINTS)
    positions, start = orbit.trajectory(dates), orbit.elements.value
    sizes = np.array([1, 1, start[2], 1, 1, 1])

    def position_errors(change: Array) -> Array:
        return np.ravel(propagate(record_from_elements(orbit.epoch, start + sizes * change), dates)[0] - positions)

    change = least_squares(position_errors, np.zeros(6), x_scale="jac", max_nfev=30).x
    tle = Tle(*export_tle(record_from_elements(orbit.epoch, start + sizes * change)))
    return tle, separation(tle.states(dates)[0], positions)


def _outcome(
    found: Fit, model: CalibrationModel, series: Series, nodes: Array, positions: Array, sensitivity: Array
) -> OrbitFit:
    propagated, middle, layout = _propagated(found.parameters[:6], nodes), len(nodes) // 2, LAYOUTS[model]
    # Standard deviations are taken in the elements at the middle, whose errors are nearly independent. Those of a state
    # are not.
    elements, slopes = (part[0] for part in with_jacobian(_mean_elements, propagated[middle, :, 0], np.zeros((1, 1))))
    to_state = np.linalg.inv(slopes @ propagated[middle, :, 1:])
    jacobian = np.concatenate([found.jacobian[..., :6] @ to_state, found.jacobian[..., 6:]], axis=-1)
    spread = covariance(found.residuals[found.kept], jacobian[found.kept], series.dates[found.kept])[:6, :6]
    sensitivity = sensitivity @ to_state
    entries, offset = found.estimate(6 + layout), found.estimate(slice(-3, None))
    matrix = FittedValue(np.where(layout < 0, 0, entries.value), np.where(layout < 0, 0, entries.sigma))
    magnitude = magnitude_at(positions, series.dates, gauss_coefficients(float(series.dates.mean())))[0]
    residuals = np.linalg.norm(series.values @ matrix.value.T - offset.value, axis=1) - magnitude
    return OrbitFit(
        epoch=float(nodes[middle]),
        elements=FittedValue(elements, np.sqrt(np.diag(spread))),
        model=model,
        matrix=matrix,
        offset=offset,
        residual_rms=root_mean_square(residuals[found.kept], fitted=len(found.parameters)),
        position_sigma=math.sqrt(abs(np.sum(sensitivity @ spread * sensitivity)) / len(positions)),
        converged=found.converged,
        dates=series.dates,
        modulus=magnitude,
        residuals=residuals,
        kept=found.kept,
        trajectory=CubicHermiteSpline(nodes, propagated[:, :3, 0], propagated[:, 3:, 0]),
    )


def _mean_elements(state: ca.SX, *_: ca.SX) -> ca.SX:
    return mean_from_state(state[:3], state[3:])


def _start_state(elements: ca.SX, time: ca.SX) -> ca.SX:
    """The mean orbit's state, at the speed that gives its period under J2."""
    position, velocity = ca.vertsplit_n(state_from_mean(advanced(elements, time)), 2)
    for _ in range(4):
        velocity *= (mean_from_state(position, velocity)[2] / elements[2]) ** (1 / 3)
    return ca.vertcat(position, velocity)


def _propagated(state: Array, nodes: Array) -> Array:
    """At each node (n, 6, 7), the state and then its derivatives in the first state."""
    first = np.column_stack([state, np.eye(6)])
    later = _stepper()(first.T, np.diff(nodes))
    return np.concatenate([first[None], later.transpose(0, 2, 1)])


@cache
def _stepper() -> Rowwise:
    state, derivatives, step = ca.SX.sym("state", 6), ca.SX.sym("derivatives", 6, 6), ca.SX.sym("step")
    later = coasted(state, step)
    after = ca.horzcat(later, ca.jacobian(later, state) @ derivatives)
    function = ca.Function("orbit_and_transition", [ca.horzcat(state, derivatives), step], [ca.cse(after)])
    return over_rows(compiled("orbit_transition", [function])[0], carry=True)
