"""The spin-up law, w = limit + c exp(-a t), fitted to mean spin rates with no guess."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...models.core.arrays import Array, evaluate
from ...models.core.time import utc_text
from ...models.spacecraft.spin import spin_after
from ...units import DAY
from ..covariance import covariance
from ..least_squares import FittedValue, LeastSquaresSolution, inliers, solve, with_jacobian

FEWEST_RATES = 4  # one more than the unknowns, so that there is a residual

_DECAYS = np.concatenate([-np.geomspace(10, 0.03, 20), np.geomspace(0.03, 100, 40)])  # a times the span of the data
_SMALLEST_RESIDUAL = 1e-9  # of the largest rate; below this there is only rounding
_POORLY_KNOWN = 1 / 3  # a standard deviation, as a share of its value


@dataclass(frozen=True)
class SpinLaw:
    """dw/dt = acceleration - rate w, so w = limit + amplitude exp(-rate (t - origin)). Units are SI."""

    rate: FittedValue
    limit: FittedValue
    amplitude: FittedValue
    acceleration: FittedValue
    origin: float  # a date
    residual_rms: float  # with three degrees of freedom taken off
    correlation_factor: (
        float  # by which the standard deviation of `rate` grows if the residuals' correlation is allowed for
    )
    determined: bool  # the data show a limit, and how fast it is neared
    warnings: tuple[str, ...]
    first_spin: tuple[float, float] = field(repr=False)  # a date and the law's value then

    def spin_at(self, dates: ArrayLike) -> Array:
        """The law's spin rates (n,) at dates (n,)."""
        date, spin = self.first_spin
        elapsed = np.atleast_1d(np.asarray(dates, float))[:, None] - date
        return evaluate(spin_after, elapsed, spin, self.acceleration.value, self.rate.value)[:, 0]


def fit_spin_law(dates: Array, spins: Array, origin: float | None = None) -> SpinLaw:
    """Least squares with equal weights. `dates` rise and have `FEWEST_RATES` values or more.

    `origin` is by default the midnight before the first.
    """
    # The unknowns are the first spin, the acceleration and the rate, which stay finite where the law is a line.
    span, size = dates[-1] - dates[0], float(np.max(np.abs(spins))) or 1.0
    times, values = (dates - dates[0]) / span, spins / size
    found = solve(
        lambda unknowns: with_jacobian(_misfit, unknowns, times[:, None], values[:, None]),
        _start(times, values),
        iterations=300,
        tolerance=1e-13,
    )
    to_si = np.array([size, size / span, 1 / span])
    unknowns, spread = found.parameters * to_si, _white_covariance(found)
    origin = float((dates[0] + DAY / 2) // DAY * DAY - DAY / 2) if origin is None else origin
    (constants,), (slopes,) = with_jacobian(_constants, unknowns, [[origin - dates[0]]])
    with np.errstate(invalid="ignore", over="ignore"):  # a line has no limit
        sigmas = np.sqrt(np.diag((slopes * to_si) @ spread @ (slopes * to_si).T))
    rate, limit, amplitude, acceleration = map(FittedValue, constants, sigmas)
    warning = _poorly_determined(rate, found.converged)
    return SpinLaw(
        rate,
        limit,
        amplitude,
        acceleration,
        origin,
        found.residual_rms * size,
        max(1.0, float(np.sqrt(covariance(found.residuals, found.jacobian, dates)[2, 2] / spread[2, 2]))),
        warning is None,
        tuple(filter(None, [warning, _strays(found, dates)])),
        (float(dates[0]), float(unknowns[0])),
    )


def _misfit(unknowns: ca.SX, time: ca.SX, spin: ca.SX) -> ca.SX:
    return spin_after(time, *ca.vertsplit(unknowns)) - spin


def _constants(unknowns: ca.SX, origin: ca.SX) -> ca.SX:
    spin, acceleration, rate = ca.vertsplit(unknowns)
    limit = acceleration / rate
    return ca.vertcat(rate, limit, spin_after(origin, spin, acceleration, rate) - limit, acceleration)


def _start(times: Array, values: Array) -> Array:
    """The best of a ladder of rates. At each, the law is linear in the other two unknowns."""
    trials = []
    for decay in _DECAYS:
        basis = with_jacobian(_misfit, np.array([0, 0, decay]), times[:, None], 0)[1][:, 0, :2]
        linear = np.linalg.lstsq(basis, values, rcond=None)[0]
        trials.append((np.sum((basis @ linear - values) ** 2), [*linear, decay]))
    return np.array(min(trials, key=lambda trial: trial[0])[1])


def _white_covariance(found: LeastSquaresSolution) -> Array:
    """For independent errors. An unknown that the data leave free gets a huge variance, even if they are exact."""
    columns = np.linalg.svd(found.jacobian[:, 0], full_matrices=False)
    root = columns.Vh.T / np.maximum(columns.S, 1e-14)
    return np.asarray(max(found.residual_rms, _SMALLEST_RESIDUAL) ** 2 * root @ root.T)


def _poorly_determined(rate: FittedValue, converged: bool) -> str | None:
    per_day = rate.scaled(DAY)
    found = f"a = {per_day.value:.3g} ± {per_day.sigma:.2g} per day"
    if not (converged and rate.sigma < _POORLY_KNOWN * abs(rate.value)):
        return (
            f"The data do not determine the law: {found}. The spin is steady, or changes along a line, or has settled "
            "by the second row. Do not rely on a, w* or c. Add rates from times when the change is slowing."
        )
    if rate.value < 0:
        return f"The spin changes ever faster: {found}. It has no limit, and w* is the rate that it moves away from."
    return None


def _strays(found: LeastSquaresSolution, dates: Array) -> str | None:
    far = ~inliers(found.residuals) & (np.abs(found.residuals[:, 0]) > 1e-4)
    if not far.any():
        return None
    listed = ", ".join(utc_text(np.rint(dates[far][:3]))) + (f" and {far.sum() - 3} more" if far.sum() > 3 else "")
    return f"The spin at {listed} is far from the law, and is fitted with the rest. Remove it if it is wrong."
