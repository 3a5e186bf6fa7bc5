"""What every fit shares: the solver, the rejection of outliers, and standard deviations.

A *problem* maps parameters (p,) to residuals (n, k) and their Jacobian (n, k, p): a row per sample, with k
components. Residuals (n,) with a Jacobian (n, p) serve too. Parameters may be in any units::

    found = fit(problem, start, dates)
    found.estimate(slice(0, 3)), found.residual_rms, found.kept, found.converged

`solve` is the bare solver, for trying many starts. `with_jacobian` makes a problem of a CasADi equation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from ..models.core.arrays import Array, evaluate
from .covariance import covariance, scaled_normal_matrix

ResidualFunction = Callable[[Array], tuple[Array, Array]]
Mask = NDArray[np.bool_]

_OUTLIER_CHANCE = 5.7e-7  # of a normal deviate beyond five sigma
_REJECTION_ROUNDS = 8


@dataclass(frozen=True)
class FittedValue:
    """A number or an array, and its standard deviation in the same shape."""

    value: Array
    sigma: Array

    def scaled(self, factor: float) -> "FittedValue":
        """The same in another unit."""
        return FittedValue(self.value * factor, self.sigma * abs(factor))


@dataclass(frozen=True)
class LeastSquaresSolution:
    """Where the solver stopped. The residuals (n, k) and the Jacobian (n, k, p) cover rejected samples too."""

    parameters: Array
    residuals: Array = field(repr=False)
    jacobian: Array = field(repr=False)
    kept: Mask = field(repr=False)
    converged: bool

    @property
    def residual_rms(self) -> float:
        """Per component, over the kept samples: sqrt(minimum / (k n - p))."""
        return root_mean_square(self.residuals[self.kept], fitted=len(self.parameters))


@dataclass(frozen=True)
class Fit(LeastSquaresSolution):
    """A solution and its covariance, which allows for residuals that are correlated in time."""

    covariance: Array = field(repr=False)

    def estimate(self, which: int | slice | NDArray[np.intp]) -> FittedValue:
        """Some of the parameters, with their standard deviations."""
        return FittedValue(self.parameters[which], np.sqrt(np.diag(self.covariance))[which])


def fit(
    problem: ResidualFunction, start: ArrayLike, dates: Array, *, kept: Mask | None = None, reject: bool = True
) -> Fit:
    """Solve, reject outliers and solve again until the same samples are kept. `dates` (n,) rise.

    `kept` is the first choice of samples, and the last too without `reject`. By default it is the samples
    that are no outliers at the start. A rejected sample comes back if a later solution agrees with it.
    """
    if reject and kept is None:
        kept = inliers(problem(np.asarray(start, float))[0])
    found = solve(problem, start, kept=kept)
    for _ in range(_REJECTION_ROUNDS if reject else 0):
        kept = inliers(found.residuals)
        if np.array_equal(kept, found.kept) or found.residuals[kept].size <= len(found.parameters):
            break
        found = solve(problem, found.parameters, kept=kept)
    spread = covariance(found.residuals[found.kept], found.jacobian[found.kept], dates[found.kept])
    return Fit(found.parameters, found.residuals, found.jacobian, found.kept, found.converged, spread)


def solve(
    problem: ResidualFunction,
    start: ArrayLike,
    *,
    kept: Mask | None = None,
    iterations: int = 100,
    tolerance: float = 1e-9,
    damping: float = 1e-6,
) -> LeastSquaresSolution:
    """Levenberg-Marquardt over the `kept` samples, with at most `iterations` calls of the problem after the first.

    It has converged when a full Gauss-Newton step would lower the sum of squares by less than the fraction
    `tolerance`, or no step lowers it at all. A step to residuals that are not finite is taken back.
    From a start that is far off, a larger first `damping` saves steps that would be taken back.
    """
    rows = slice(None) if kept is None or kept.all() else kept

    def at(parameters: Array) -> tuple[Array, Array, float]:
        residuals, jacobian = problem(parameters)
        residuals = residuals.reshape(len(residuals), -1)
        jacobian = jacobian.reshape(*residuals.shape, len(parameters))
        finite = np.isfinite(jacobian.sum(axis=(1, 2))[rows]).all()
        return residuals, jacobian, float(np.sum(residuals[rows] ** 2)) if finite else np.inf

    parameters = np.array(start, float)
    residuals, jacobian, cost = at(parameters)
    converged, moved = False, True
    for _ in range(iterations if np.isfinite(cost) else 0):
        if moved:
            used = jacobian[rows].reshape(-1, len(parameters))
            normal, lengths = scaled_normal_matrix(used)
            strengths, directions = np.linalg.eigh(normal)
            strengths = np.maximum(strengths, 1e-14)
            slope = directions.T @ (residuals[rows].ravel() @ used / lengths)
        converged = bool(np.sum(slope**2 / strengths) <= tolerance * cost or damping > 1e6)
        if converged:
            break
        trial = parameters - directions @ (slope / (strengths + damping)) / lengths
        outcome = at(trial)
        moved = outcome[2] < cost
        if moved:
            parameters, (residuals, jacobian, cost) = trial, outcome
        damping = damping / 8 if moved else max(damping, strengths[0] / 10) * 10
    return LeastSquaresSolution(
        parameters, residuals, jacobian, np.ones(len(residuals), bool) if kept is None else kept, converged
    )


def inliers(residuals: Array) -> Mask:
    """The samples (n,) or (n, k) within five sigma, or as likely as that. Sigma comes from the median."""
    components = residuals.reshape(len(residuals), -1)
    squares = np.nan_to_num(np.sum(components**2, axis=1), nan=np.inf)
    limit, median = chdtri(components.shape[1], [_OUTLIER_CHANCE, 0.5])
    small_sample = (1 + 10 / components.size) ** 2  # a few residuals, fitted closely, understate the noise
    return np.asarray(squares <= np.median(squares) * limit / median * small_sample)


def root_mean_square(residuals: Array, *, fitted: int = 0) -> float:
    """Per component, with a degree of freedom taken off for each parameter `fitted`."""
    return float(np.sqrt(np.sum(residuals**2) / max(residuals.size - fitted, 1)))


def with_jacobian(equation: Callable[..., ca.SX], parameters: Array, *rows: ArrayLike) -> tuple[Array, Array]:
    """Residuals (n, k) of ``equation(parameters, *row)`` for rows (n, ...), and their exact Jacobian (n, k, p)."""
    both = evaluate(_differentiated(equation), parameters, *rows)
    both = both.reshape(len(both), -1, len(parameters) + 1)
    return both[..., 0], both[..., 1:]


@cache
def _differentiated(equation: Callable[..., ca.SX]) -> Callable[..., ca.SX]:
    def both(parameters: ca.SX, *row: ca.SX) -> ca.SX:
        residual = equation(parameters, *row)
        return ca.horzcat(residual, ca.jacobian(residual, parameters))

    return both


def fit_warnings(found: LeastSquaresSolution) -> list[str]:
    """Clauses, to follow a sensor's name, on a fit that did not converge or that rejected many samples."""
    warnings = [] if found.converged else ["the fit did not converge, so its values are not to be relied on."]
    if (share := 1 - found.kept.mean()) > 0.02:
        warnings.append(
            f"{share:.0%} of the samples were rejected as outliers, and the residual leaves them out. If they lie "
            "together, something changed on board: fit the parts apart, with --start and --end."
        )
    return warnings
