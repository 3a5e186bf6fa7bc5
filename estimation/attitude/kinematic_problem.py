"""The kinematic least-squares problem: an attitude per field sample, each tied to the next by the gyro.

A tie is as stiff as the gyro's noise allows. With a perfect gyro only the first attitude is free, and this
is the classical fit of one trajectory. With a noisy one the attitude may walk, and at a long gap it restarts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array, evaluate
from ..least_squares import inliers
from .chain import ChainStep, solve_chain
from .gyro_record import GyroRecord
from .kinematic_stages import CLOCK, DRIFT, GYRO_CLOCK, MOUNTING, OF_FIELD, OF_GYRO, OFFSET, rotated, stages

Rows = slice | NDArray[np.intp] | NDArray[np.bool_]

_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5
_STIFFEST_TIE = 1e-6  # rad; a stiffer one would drown the samples in rounding errors
_ANY_ATTITUDE = 1.0  # rad about each axis: about the standard deviation of an attitude that is wholly unknown
_LARGEST_STEP = 0.5  # rad
_SETTLED = 0.01  # the expected fall of the sum of squares after a step of a tenth of a standard deviation
_CONVERGED = 1.0  # the same for a whole standard deviation: along a flat valley, steps stay that short for long
_SOFT_LIMIT = 4.0  # standard deviations: a sample that far off counts half in a robust fit


@dataclass(frozen=True)
class KinematicArc:
    """Field samples, and the gyro's record around them. Times are seconds from the first sample."""

    times: Array
    measured: Array  # (n, 3)
    drift_basis: Array  # (n, degree)
    gyro: GyroRecord
    grid: Array  # of the integration; it holds every time
    field: Callable[[float, NDArray[np.intp]], tuple[Array, Array]]  # inertial, and its slope, at a clock offset
    rows: NDArray[np.intp]  # which of all the samples these are

    def __getitem__(self, rows: Rows) -> "KinematicArc":
        parts = {name: getattr(self, name)[rows] for name in ("times", "measured", "drift_basis", "rows")}
        return replace(self, **parts)


@dataclass(frozen=True)
class Trial:
    """Values for all unknowns."""

    q_inertial_from_body: Array  # (n, 4)
    q_sensor_from_body: Array
    parameters: Array  # those of the mounting stay zero, since its rotations go into the quaternion


@dataclass(frozen=True)
class KinematicSolution:
    trial: Trial
    residuals: Array  # (n, 3), modelled minus measured
    cost: float  # the sum of squares of samples and ties
    prior_cost: float
    converged: bool
    samples: Array  # the weighted rows, as `solve_chain` took them
    step: ChainStep


def reckon(arc: KinematicArc, parameters: Array) -> Array:
    """The attitude from the gyro alone, relative to the first, and its derivatives: (n, 8, 4)."""
    places = np.searchsorted(arc.grid, arc.times)
    grid = arc.grid[places[0] : places[-1] + 1]
    lengths = np.diff(grid)[:, None]
    readings, slopes = arc.gyro.rates(grid[:-1, None] + lengths * _GAUSS_POINTS - parameters[GYRO_CLOCK])
    start = np.zeros((1, 1 + OF_GYRO.stop, 4))
    start[0, 0, 0] = 1
    following = stages().reckon(start.ravel(), readings, slopes, lengths, parameters[OF_GYRO])
    return np.concatenate([start, following[places[1:] - places[0] - 1]])


def offsets(arc: KinematicArc, parameters: Array) -> Array:
    """The magnetometer's remaining offset at each time."""
    return np.asarray(parameters[OFFSET] + arc.drift_basis @ parameters[DRIFT].reshape(-1, 3))


def readings(arc: KinematicArc, trial: Trial) -> Array:
    """What the magnetometer should read, after its derivatives: (n, 3, 17)."""
    parameters = np.tile(trial.parameters[: OF_FIELD.stop], (len(arc.times), 1))
    parameters[:, OFFSET] = offsets(arc, trial.parameters)
    field, slope = arc.field(trial.parameters[CLOCK].item(), arc.rows)
    return stages().sample(trial.q_inertial_from_body, trial.q_sensor_from_body, field, slope, parameters)


def solve(
    arc: KinematicArc,
    trial: Trial,
    prior: Array,
    noise: Array,
    *,
    used: NDArray[np.bool_] | None = None,
    iterations: int,
) -> KinematicSolution:
    """Gauss-Newton steps from `trial`, shortened where they are long or swing to and fro.

    `prior` holds each parameter's standard deviation about zero before the fit, with 0 for one that stays as it is.
    `noise` (3,) is that of the samples. Without a choice of samples in `used`, those far off count less.
    """
    free = np.flatnonzero(prior)
    restarts = np.diff(arc.gyro.pieces(arc.times), prepend=-1) > 0
    stiffness = ~restarts[1:] / np.sqrt(np.diff(arc.gyro.walked(arc.times)) + _STIFFEST_TIE**2)
    caution, last = 1.0, None
    for remaining in reversed(range(iterations)):
        samples, links = _linearise(arc, trial, free)
        residuals = samples[..., -1].copy()
        squares = np.sum((residuals / noise) ** 2, axis=1)
        weights = 1 / (1 + squares / _SOFT_LIMIT**2) if used is None else used.astype(float)
        samples *= np.sqrt(weights)[:, None, None] / noise[:, None]
        links *= stiffness[:, None, None]
        step = solve_chain(samples, links, restarts / _ANY_ATTITUDE**2, (prior[free] ** -2, _from_prior(trial)[free]))
        if step.decrease < _SETTLED or not remaining:
            break
        swings = last is not None and np.vdot(step.rotations, last) < -0.5 * np.vdot(last, last)
        caution, last = caution / 2 if swings else min(1, 1.3 * caution), step.rotations
        trial = _advanced(trial, step, free, caution)
    losses = _SOFT_LIMIT**2 * np.log1p(squares / _SOFT_LIMIT**2) if used is None else squares[used]
    # What the next step would remove from the ties is the last step's own second-order error, and no misfit.
    moves = np.hstack([step.rotations[:-1], step.rotations[1:], np.tile([*step.changes, 1], (len(links), 1))])
    slips = np.einsum("nij,nj->ni", links, moves)
    cost, prior_cost = losses.sum() + np.sum(slips**2), np.sum((_from_prior(trial)[free] / prior[free]) ** 2)
    return KinematicSolution(
        trial, residuals, float(cost), float(prior_cost), step.decrease < _CONVERGED, samples, step
    )


def worth_of_a_sample(residuals: Array) -> float:
    """In independent samples, roughly: from the correlation of each residual with the next."""
    residuals = residuals[inliers(residuals)]
    correlation = np.clip(np.vdot(residuals[1:], residuals[:-1]) / np.vdot(residuals, residuals), 0, 0.9)
    return float((1 - correlation) / (1 + correlation))


def _from_prior(trial: Trial) -> Array:
    """The parameters minus their likeliest values. For the mounting that is the axis times the angle's sine."""
    distances = trial.parameters.copy()
    distances[MOUNTING] = 2 * trial.q_sensor_from_body[0] * trial.q_sensor_from_body[1:]
    return distances


def _linearise(arc: KinematicArc, trial: Trial, free: NDArray[np.intp]) -> tuple[Array, Array]:
    q, reckoned = trial.q_inertial_from_body, reckon(arc, trial.parameters)
    link = stages().link(q[:-1], q[1:], reckoned[:-1], reckoned[1:])
    sample = readings(arc, trial)
    of_gyro = free[free < OF_GYRO.stop]
    of_field = free[(free >= OF_FIELD.start) & (free < OF_FIELD.stop)] - OF_FIELD.start
    drift = free[free >= DRIFT.start] - DRIFT.start
    by_drift = sample[..., 3 + OFFSET.start - OF_FIELD.start + drift % 3] * arc.drift_basis[:, None, drift // 3]
    residuals = sample[..., -1:] - arc.measured[..., None]
    samples = [sample[..., :3], np.zeros((len(q), 3, len(of_gyro))), sample[..., 3 + of_field], by_drift, residuals]
    links = [link[..., :6], link[..., 6 + of_gyro], np.zeros((len(link), 3, len(free) - len(of_gyro))), link[..., -1:]]
    return np.concatenate(samples, axis=2), np.concatenate(links, axis=2)


def _advanced(trial: Trial, step: ChainStep, free: NDArray[np.intp], caution: float) -> Trial:
    changes = np.zeros_like(trial.parameters)
    changes[free] = step.changes
    largest = max(np.linalg.norm(step.rotations, axis=1).max(), np.linalg.norm(changes[MOUNTING]), _LARGEST_STEP)
    length = min(caution, _LARGEST_STEP / largest)
    q = evaluate(
        rotated,
        np.vstack([trial.q_inertial_from_body, trial.q_sensor_from_body]),
        length * np.vstack([step.rotations, changes[MOUNTING]]),
    )
    changes[MOUNTING] = 0
    return Trial(q[:-1], q[-1], trial.parameters + length * changes)
