"""The orbit through noisy, uneven or gappy states: a spline that is fitted to them and to the equations of motion.

It minimises the squares of the residuals and of the acceleration that zonal gravity does not explain. The scatter of
the states and the size of that acceleration are those of the greatest likelihood, so exact states are interpolated.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from ...models.core.arrays import Array, evaluate
from ...models.core.constants import EARTH_RADIUS
from ...models.environment.orbit import gravity_and_gradient
from ..sheets.sheet import Mask
from .first_paths import first_path, phases

_DEGREE = 5
_KNOT_ANGLE = 0.05  # rad of the orbit. The spline then follows a Kepler orbit to under 0.1 mm
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_BANDS = 3 * (_DEGREE + 1)
_LEAST_OUTLIER = 100.0  # m
_FORCED = 1e-3  # m/s², ten times what the tesseral harmonics or the air at 200 km give
_AVERAGED = 8 * len(_NODES)  # nodes, over which what follows the noise cancels
_DRAWS = 16
# Spectral densities of the acceleration that is left out, m²/s³: 1e-4 m/s² for 500 s from the tesseral harmonics at
# the surface, and 1e-6 m/s² for 1e4 s from the Sun, the Moon and the air.
_NEAR_EARTH, _ANYWHERE = 1e-5, 2e-8
# The logarithms of the sigmas of a position in m, of a velocity in m/s, and of the acceleration as a multiple of the
# above. The rows are those to start from, the usual ones, the lowest and the highest.
_SCALES = np.log([[100.0, 1.0, 1.0], [1.0, 0.03, 1.0], [1e-3, 1e-3, 0.5], [1e6, 1e4, 1e5]])


@dataclass(frozen=True)
class SmoothedOrbit:
    """Times are in seconds, on a clock without leaps."""

    origin: float
    path: Any  # splines of the time since `origin`
    errors: Any  # draws from the posterior of the path's error
    rejected: Mask  # of the states
    scatter: float  # of the positions about the path, m per axis
    unexplained: float  # the median acceleration that gravity does not give, m/s²
    pushes: Array  # rows of a time and that acceleration, where it stands out
    cost: float  # -2 log likelihood, to compare readings of the same states
    converged: bool

    def states(self, times: Array) -> Array:
        return np.array([self.path(times - self.origin), self.path(times - self.origin, 1)])

    def sigma(self, times: Array) -> Array:
        """Of the position, in metres."""
        return np.asarray(np.sqrt((self.errors(times - self.origin) ** 2).sum(axis=(1, 2)) / _DRAWS))


@dataclass(frozen=True)
class _Term:
    """A sum of squares near a path: its normal matrix in bands, half its gradient, its value and its count."""

    bands: Array
    gradient: Array
    squares: float
    count: int


def smoothed(times: Array, positions: Array, velocities: Array | None, ends: tuple[float, float]) -> SmoothedOrbit:
    """The times rise, and the path reaches beyond them to the `ends`."""
    fit = _Fit(times - times[0], positions, velocities, (ends[0] - times[0], ends[1] - times[0]))
    scales = _SCALES[0, fit.used]
    fit.settle(scales, within=1000.0)
    for _ in range(8):
        scales, cost = _likeliest(fit.terms(), scales, _SCALES[1:, fit.used])
        moved = fit.settle(scales, within=10.0)
        misses = np.linalg.norm(fit.designs[0] @ fit.coefficients - positions, axis=1)
        fitting = misses < max(5 * np.median(misses[fit.kept]), _LEAST_OUTLIER) if len(misses) >= 6 else fit.kept
        if (fitting != fit.kept).any():
            fit.keep(fitting)
        elif moved < 100.0:
            break
    normal = np.random.default_rng(0).standard_normal((fit.factor.shape[1], _DRAWS))
    draws = solve_banded((0, _BANDS - 1), fit.factor, normal).reshape(-1, 3, _DRAWS)
    path, errors = BSpline(fit.knots, fit.coefficients, _DEGREE), BSpline(fit.knots, draws, _DEGREE)
    usual = float(np.median(np.interp(times - times[0], fit.nodes, fit.misfits)))
    forced = fit.misfits > max(_FORCED, 5 * usual)
    pushes = np.column_stack([times[0] + fit.nodes, fit.misfits])[forced]
    scatter, unexplained = float(np.exp(scales[0])), float(np.median(fit.misfits))
    return SmoothedOrbit(times[0], path, errors, ~fit.kept, scatter, unexplained, pushes, cost, moved < np.inf)


class _Fit:
    """The spline's coefficients, and the matrices that take them to the states and to the acceleration."""

    factor: Array  # Cholesky's, of the last normal matrix
    misfits: Array  # the size of the acceleration that gravity does not give, at the nodes

    def __init__(self, times: Array, positions: Array, velocities: Array | None, ends: tuple[float, float]) -> None:
        self.measured = [positions] if velocities is None else [positions, velocities]
        self.used = [0, 2] if velocities is None else [0, 1, 2]  # of the scales
        grid, start = first_path(times, positions, velocities, ends)
        angles = phases(grid, start)
        inner = np.interp(np.linspace(0, angles[-1], int(angles[-1] / _KNOT_ANGLE) + 4), angles, grid)
        self.knots = np.r_[[inner[0]] * _DEGREE, inner, [inner[-1]] * _DEGREE]
        self.designs = [_design(self.knots, times, order) for order in range(len(self.measured))]
        centres = np.convolve(self.knots[1:-1], np.ones(_DEGREE) / _DEGREE, "valid")
        self.coefficients = np.column_stack([np.interp(centres, grid, axis) for axis in start.T])
        spans = np.diff(inner)[:, None]
        nodes, weights = (inner[:-1, None] + spans * (_NODES + 1) / 2).ravel(), (spans * _WEIGHTS / 2).ravel()
        self.at_nodes, self.curvatures = _design(self.knots, nodes, 0), _design(self.knots, nodes, 2)
        radii = np.maximum(np.linalg.norm(self.at_nodes @ self.coefficients, axis=1), EARTH_RADIUS)
        self.weights = np.sqrt(weights / (_NEAR_EARTH * (EARTH_RADIUS / radii) ** 8 + _ANYWHERE))
        self.longest_step = 0.1 * radii.min()
        self.nodes = nodes
        self.keep(np.ones(len(times), dtype=bool))

    def keep(self, kept: Mask) -> None:
        self.kept = kept
        self._own = [(design[kept], values[kept]) for design, values in zip(self.designs, self.measured, strict=True)]
        self._normals = [_bands(sparse.kron(design.T @ design, sparse.eye_array(3))) for design, _ in self._own]

    def terms(self) -> list[_Term]:
        """Of the positions, of the velocities if there are any, and of the motion."""
        found = []
        for (design, values), bands in zip(self._own, self._normals, strict=True):
            residuals = values - design @ self.coefficients
            found.append(_Term(bands, (design.T @ residuals).ravel(), float((residuals**2).sum()), residuals.size))
        gravity, count = evaluate(gravity_and_gradient, self.at_nodes @ self.coefficients), len(self.weights)
        misfit = gravity[:, :3] - self.curvatures @ self.coefficients
        self.misfits = np.linalg.norm(uniform_filter1d(misfit, _AVERAGED, axis=0), axis=1)
        gradients = sparse.bsr_array((gravity[:, 3:].reshape(-1, 3, 3), np.arange(count), np.arange(count + 1)))
        curvatures, places = (
            sparse.kron(each, sparse.eye_array(3), "csr") for each in (self.curvatures, self.at_nodes)
        )
        jacobian = sparse.diags_array(np.repeat(self.weights, 3)) @ (curvatures - gradients.tocsr() @ places)
        residuals, free = (self.weights[:, None] * misfit).ravel(), self.coefficients.size - 6
        return [
            *found,
            _Term(_bands(jacobian.T @ jacobian), jacobian.T @ residuals, float(residuals @ residuals), free),
        ]

    def settle(self, scales: Array, *, within: float) -> float:
        """Take Gauss-Newton steps until one is `within` so many metres. Returns the way gone, or infinity."""
        way = 0.0
        for _ in range(25):
            step, self.factor, _ = _solve(self.terms(), scales)
            length = float(np.abs(step).max())
            self.coefficients = self.coefficients + step.reshape(-1, 3) * min(1.0, self.longest_step / max(length, 1.0))
            way += length
            if length < within:
                return way
        return np.inf


def _design(knots: Array, times: Array, order: int) -> Any:
    """The matrix that takes the coefficients to a derivative of the spline at these times."""
    design: Any = BSpline.design_matrix(times, knots[order : len(knots) - order], _DEGREE - order, extrapolate=True)
    for done in reversed(range(order)):
        degree, own = _DEGREE - done, knots[done : len(knots) - done]
        slopes: Any = degree / (own[degree + 1 : -1] - own[1 : -degree - 1])
        design = design @ sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=(len(slopes), len(slopes) + 1))
    return sparse.csr_array(design)


def _bands(normal: Any) -> Array:
    bands = np.zeros((_BANDS, normal.shape[0]))
    upper = sparse.triu(normal, format="coo")
    bands[_BANDS - 1 + upper.row - upper.col, upper.col] = upper.data
    return bands


def _solve(terms: list[_Term], scales: Array) -> tuple[Array, Array, float]:
    """The Gauss-Newton step with the terms' sigmas at these logarithms, its Cholesky factor, and -2 log likelihood."""
    weights = np.exp(-2 * scales)
    bands = np.tensordot(weights, np.array([term.bands for term in terms]), 1)
    gradient = weights @ np.array([term.gradient for term in terms])
    bands[-1] *= 1 + 1e-14  # so that rounding cannot make it indefinite
    factor = cholesky_banded(bands, check_finite=False)
    step = cho_solve_banded((factor, False), gradient, check_finite=False)
    squares = sum(weight * term.squares for weight, term in zip(weights, terms, strict=True)) - gradient @ step
    volume = 2 * np.log(factor[-1]).sum() + 2 * sum(
        term.count * scale for term, scale in zip(terms, scales, strict=True)
    )
    return step, factor, float(squares + volume)


def _likeliest(terms: list[_Term], scales: Array, known: Array) -> tuple[Array, float]:
    """Where the states are too few to tell, a weak prior leans to the usual values."""
    usual, lowest, highest = known

    def cost(trial: Array) -> float:
        try:
            return _solve(terms, trial)[2] + float((((trial - usual) / 2) ** 2).sum())
        except np.linalg.LinAlgError:
            return 1e30

    starts = [
        np.clip(scales + shift * np.eye(len(scales))[at], lowest, highest) for at in (0, -1) for shift in (-8, -4, 0, 4)
    ]
    best = min(starts, key=cost)
    simplex = np.vstack([best, best + np.diag(np.where(best + 1 < highest, 1.0, -1.0))])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 1.0, "maxfev": 150}
    found = minimize(cost, best, method="Nelder-Mead", bounds=list(zip(lowest, highest, strict=True)), options=options)  # type: ignore[call-overload]
    return np.asarray(found.x), float(found.fun)
