"""Whether states move as an orbit does, judged between neighbours and with no fit."""

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.constants import EARTH_MU, EARTH_POLAR_RADIUS
from ...models.environment.orbit import earth_gravity, perigee_radius
from .first_paths import phases

_BASELINE, WIDEST = 0.3, 0.8  # rad between the states that are compared
_MOST_TRIALS = 2000


def acceleration_misfit(times: Array, positions: Array) -> tuple[float, float] | None:
    """How far the acceleration is from gravity, in m/s², and how far the states' scatter alone would put it.

    None if the states are too few or too far apart to tell.
    """
    angles = phases(times, positions)
    middle = np.unique(np.linspace(0, len(times) - 1, _MOST_TRIALS).astype(int))
    first, last = (_neighbours(angles, middle, side) for side in (-1, 1))
    shorter = np.minimum(angles[middle] - angles[first], angles[last] - angles[middle])
    usable = (shorter > 0) & (shorter >= 0.5 * shorter.max())
    if not usable.any():
        return None
    triples = first[usable], middle[usable], last[usable]
    product = np.median((times[triples[1]] - times[triples[0]]) * (times[triples[2]] - times[triples[1]]))
    misfit = float(np.median(np.linalg.norm(bends(times, positions, *triples), axis=1)) * 2 / product)
    near = middle[(middle > 0) & (middle < len(times) - 1)]
    near = near[
        (times[near] > times[near - 1])
        & (times[near + 1] > times[near])
        & (angles[near + 1] - angles[near - 1] < 2 * WIDEST)
    ]
    if not len(near):
        return misfit, 0.0
    found = bends(times, positions, near - 1, near, near + 1)
    steps = ((times[near] - times[near - 1]) * (times[near + 1] - times[near]))[:, None]
    # What a steady misfit adds to a bend is taken off by the difference from the next.
    scatter = np.linalg.norm(np.diff(found / steps, axis=0), axis=1) * steps[1:, 0] / np.sqrt(2)
    return misfit, float(np.median(scatter) * 2 / product) if len(scatter) else 0.0


def velocity_misfit(times: Array, positions: Array, velocities: Array) -> float:
    """By which part of the speed the velocities are off, beyond the comparison's own error. 1 if they give no orbit."""
    angles = phases(times, positions)
    first = np.unique(np.linspace(0, len(times) - 1, _MOST_TRIALS).astype(int))
    last = _neighbours(angles, first, 1, widest=1.5)
    apart = angles[last] - angles[first]
    if apart.max() < 1e-3:
        perigees = np.nan_to_num(evaluate(perigee_radius, positions[first], velocities[first]))
        escapes = (velocities[first] ** 2).sum(axis=1) > 8 * EARTH_MU / np.linalg.norm(positions[first], axis=1)
        return float(np.median((perigees[:, 0] < 0.9 * EARTH_POLAR_RADIUS) | escapes))
    first, last, apart = (each[apart >= 0.5 * apart.max()] for each in (first, last, apart))
    spans = (times[last] - times[first])[:, None]
    mean = (positions[last] - positions[first]) / spans
    pulls = evaluate(earth_gravity, positions[last]) - evaluate(earth_gravity, positions[first])
    misfit = np.linalg.norm((velocities[first] + velocities[last]) / 2 - spans * pulls / 12 - mean, axis=1)
    return float(np.median(misfit / np.maximum(np.linalg.norm(mean, axis=1), 1.0) - apart**4 / 100))


def _neighbours(angles: Array, rows: np.ndarray, side: int, widest: float = WIDEST) -> np.ndarray:
    """The state about a baseline before or after each, or the row itself if there is none that near."""
    last = len(angles) - 1
    beyond = np.searchsorted(angles, angles[rows] + side * _BASELINE, "left" if side > 0 else "right") - (side < 0)
    beyond = np.clip(beyond, 0, last)
    return np.asarray(
        np.where(np.abs(angles[beyond] - angles[rows]) <= widest, beyond, np.clip(beyond - side, 0, last))
    )


def bends(times: Array, positions: Array, first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> Array:
    """How far each middle position is from where the outer two and gravity put it, by Numerov's rule."""
    a, b = (times[middle] - times[first])[:, None], (times[last] - times[middle])[:, None]
    pulls = [evaluate(earth_gravity, positions[rows]) for rows in (first, middle, last)]
    weights = b * (a * a + a * b - b * b), (a + b) * (a * a + 3 * a * b + b * b), a * (b * b + a * b - a * a)
    sag = sum(weight * pull for weight, pull in zip(weights, pulls, strict=True)) / (12 * (a + b))
    return np.asarray((b * positions[first] + a * positions[last]) / (a + b) - sag - positions[middle])
