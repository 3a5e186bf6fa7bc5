"""The dynamic models' least-squares problem: one trajectory, shot from time zero through all samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...models.environment.atmosphere import msis_density, position_earth_fixed
from ...telemetry.records import Orbit
from .. import least_squares
from ..covariance import covariance
from ..least_squares import Mask
from ..reference_field import igrf_at
from .dynamic_stages import ATTITUDE, CONSTANTS, OF_MOTION, OF_SENSORS, RATE, STATE, TILT, stages

FINE, COARSE = 0.2, 0.6  # rad in one step of the integration

_KNOT_STEP = 30.0  # s
_SLOWEST = 0.004  # rad/s: the surroundings change this fast, however still the body is
_MOST_STEPS = 400_000
_SOFTNESS = 1 / 9  # a sample beyond three standard deviations begins to lose weight
_FAR = 25.0  # the most that one sample adds to a cost
_ALIAS_HANDICAP = 1.4
_AUGMENTED = STATE * (STATE + CONSTANTS)

Surroundings = Callable[[Array], Array]  # times (...) to position, velocity, field and density (..., 10)


def surroundings_along(orbit: Orbit, epoch: float, span: float, f107: float, ap: float) -> Surroundings:
    """What the torques depend on, for `span` seconds from the date `epoch`."""
    knots = np.linspace(0, span, max(int(span / _KNOT_STEP), 4))
    dates = epoch + knots
    position, velocity = orbit.states(dates)
    density = msis_density(evaluate(position_earth_fixed, position, dates[:, None]), dates, f107, f107, ap)
    spline: Surroundings = CubicSpline(knots, np.column_stack([position, velocity, igrf_at(position, dates), density]))
    return spline


@dataclass(frozen=True)
class DynamicArc:
    """The samples of both sensors, in the order of time."""

    times: Array  # s, from 0
    measured: Array  # (n, 3)
    field_inertial: Array  # (n, 3)
    of_gyro: Mask
    noise: Array  # (2,): of the magnetometer and the gyro
    surroundings: Surroundings
    fastest_likely: float  # rad/s: a spin above it is believed only if it fits far better
    _grids: dict[float, tuple[Array, Array, NDArray[np.intp]]] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, rows: Mask | NDArray[np.intp]) -> "DynamicArc":
        names = "times", "measured", "field_inertial", "of_gyro"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def sigmas(self) -> Array:
        """The noise (n, 1) of each sample."""
        return self.noise[self.of_gyro.astype(int), None]

    @cached_property
    def rows(self) -> Array:
        """As the sample's stage takes them."""
        return np.column_stack([self.measured, self.field_inertial, self.of_gyro, self.sigmas])

    def grid(self, rate: float, angle_per_step: float) -> tuple[Array, Array, NDArray[np.intp]]:
        """The steps' surroundings and lengths for a body that turns at `rate`, and each sample's step."""
        longest = max(angle_per_step / np.hypot(rate, _SLOWEST), self.times[-1] / _MOST_STEPS)
        longest = 2 ** (np.floor(4 * np.log2(longest)) / 4)  # few values, so that grids are shared
        if longest not in self._grids:
            points = np.append(0, self.times)
            places = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(points) / longest), 1).astype(np.intp)))
            edges = np.interp(np.arange(places[-1] + 1), places, points)
            lengths = np.diff(edges)
            moments = edges[:-1, None] + lengths[:, None] * [0, 0.5, 1]
            self._grids[longest] = self.surroundings(moments), lengths, places[1:] - 1
        return self._grids[longest]


@dataclass(frozen=True)
class Prior:
    """What is believed of the parameters before the fit. A standard deviation of zero holds one where it starts."""

    mean: Array
    sigma: Array

    def around(self, start: Array) -> "Prior":
        """No attitude, rate or axis is likelier than another, so theirs only tethers a fit loosely to its start."""
        mean, sigma = self.mean.copy(), self.sigma.copy()
        for place in (ATTITUDE, RATE, TILT):
            mean[place] = start[place]
        sigma[ATTITUDE], sigma[RATE], sigma[TILT] = 2, np.linalg.norm(start[RATE]) + _SLOWEST, 1
        return Prior(mean, sigma)


@dataclass(frozen=True)
class DynamicCandidate:
    """A motion, and how it fits the arc on which it was last solved."""

    parameters: Array
    states: Array = field(repr=False)  # (n, 7)
    residuals: Array = field(repr=False)  # (n, 3), in standard deviations of the noise
    cost: float  # their sum of squares, with outliers capped, and the prior's
    converged: bool
    unlikely: bool  # it spins faster than the samples can show

    @property
    def spin(self) -> float:
        """The size of the first rate."""
        return float(np.linalg.norm(self.parameters[RATE]))

    @property
    def rank(self) -> float:
        """Lower is better."""
        return self.cost * (_ALIAS_HANDICAP if self.unlikely else 1)

    def angle_from(self, other: "DynamicCandidate") -> float:
        """The RMS angle between the two attitudes, over the arc."""
        first, second = (each.states[:, :4] for each in (self, other))
        squares = np.sum(first * second, axis=1) ** 2 / np.sum(first**2, axis=1) / np.sum(second**2, axis=1)
        return float(2 * np.sqrt(np.mean(np.arccos(np.sqrt(np.minimum(squares, 1))) ** 2)))


def propagate(
    arc: DynamicArc, parameters: Array, angle_per_step: float = FINE, rate: float | None = None
) -> tuple[Array, Array]:
    """The states (n, 7) at the samples, and their derivatives (n, 7, 18) by the motion's parameters."""
    surroundings, lengths, ends = arc.grid(
        float(np.linalg.norm(parameters[RATE])) if rate is None else rate, angle_per_step
    )
    begun = stages().begin(parameters)[0]
    constants, chain = (
        begun[_AUGMENTED : _AUGMENTED + CONSTANTS],
        begun[_AUGMENTED + CONSTANTS :].reshape(6 + CONSTANTS, -1),
    )
    propagated = stages().step(begun[:_AUGMENTED], constants, surroundings, lengths)[ends]
    return propagated[:, 0], propagated[:, 1:].transpose(0, 2, 1) @ chain


def linearised(
    arc: DynamicArc, parameters: Array, propagated: tuple[Array, Array], softness: float = 0.0
) -> tuple[Array, Array]:
    """The residuals (n, 3) in standard deviations of the noise, and their derivatives (n, 3, 38)."""
    both = stages().sample(propagated[0], parameters[OF_SENSORS], softness, arc.rows)
    return both[..., -1], np.concatenate([both[..., STATE:-1], both[..., :STATE] @ propagated[1]], axis=2)


def solve(
    arc: DynamicArc,
    start: Array,
    prior: Prior,
    *,
    kept: Mask | None = None,
    iterations: int = 60,
    angle_per_step: float = FINE,
    damping: float = 1e-6,
) -> DynamicCandidate:
    """Least squares over the `kept` samples. Without them it is a rough fit of all, in which far ones count less."""
    prior, rate = prior.around(start), float(np.linalg.norm(start[RATE]))
    free = np.flatnonzero(prior.sigma)
    mean, sigma = prior.mean[free], prior.sigma[free]
    beliefs, rows = np.diag(1 / sigma), slice(None) if kept is None else kept

    def whole(values: Array) -> Array:
        parameters = start.copy()
        parameters[free] = values
        return parameters

    def problem(values: Array) -> tuple[Array, Array]:
        parameters = whole(values)
        residuals, jacobian = linearised(
            arc, parameters, propagate(arc, parameters, angle_per_step, rate), _SOFTNESS * (kept is None)
        )
        return (
            np.append(residuals[rows], (values - mean) / sigma),
            np.concatenate([jacobian[rows].reshape(-1, len(start))[:, free], beliefs]),
        )

    with np.errstate(all="ignore"):  # too long a step overflows, and is taken back
        tolerance = (0.1 if kept is None else 0.003) / arc.measured.size
        found = least_squares.solve(problem, start[free], iterations=iterations, tolerance=tolerance, damping=damping)
        parameters = whole(found.parameters)
        propagated = propagate(arc, parameters, angle_per_step, rate)
        residuals = np.nan_to_num(linearised(arc, parameters, propagated)[0], nan=1e9, posinf=1e9, neginf=1e9)
        cost = np.sum(np.minimum(np.sum(residuals**2, axis=1), _FAR)) + np.sum(found.residuals[-len(free) :] ** 2)
    return DynamicCandidate(
        parameters, propagated[0], residuals, float(cost), found.converged, rate > arc.fastest_likely
    )


def covariance_root(arc: DynamicArc, parameters: Array, prior: Prior, kept: Mask) -> Array:
    """R (38, m), such that R Rᵀ is the covariance. The samples' information is cut for correlated residuals."""
    sigma = prior.around(parameters).sigma
    free = np.flatnonzero(sigma)
    rows = np.flatnonzero(kept)[np.argsort(arc.of_gyro[kept], kind="stable")]  # one sensor after the other
    residuals, jacobian = (part[rows] for part in linearised(arc, parameters, propagate(arc, parameters)))
    scaled = jacobian[..., free] * sigma[free]
    _, strengths, directions = np.linalg.svd(scaled.reshape(-1, len(free)), full_matrices=False)
    strengths = np.maximum(strengths, 1e-6)
    dates = (arc.times + 2 * arc.times[-1] * arc.of_gyro)[rows]
    spread = covariance(residuals, scaled @ directions.T / strengths, dates) + 1e-12 * np.eye(len(strengths))
    lower = np.linalg.cholesky(np.linalg.inv(spread) + np.diag(strengths**-2.0))
    root = np.zeros((OF_MOTION.stop, len(strengths)))
    root[free] = sigma[free, None] * (directions.T / strengths) @ np.linalg.inv(lower).T
    return root


def attitude_sigma(propagated: tuple[Array, Array], root: Array) -> Array:
    """The standard deviations (n, 3) about the body axes."""
    q, changes = propagated[0][:, :4, None], propagated[1][:, :4] @ root[OF_MOTION]
    rotations = q[:, :1] * changes[:, 1:] - changes[:, :1] * q[:, 1:] - np.cross(q[:, 1:], changes[:, 1:], axis=1)
    return np.asarray(2 * np.linalg.norm(rotations, axis=2) / np.sum(q**2, axis=1))


def tilt_towards(axis: Array) -> Array:
    """The tilt that lays the first figure axis along this line."""
    return np.asarray(Rotation.align_vectors(axis * np.copysign(1, axis[0]), [1, 0, 0])[0].as_rotvec()[1:])
