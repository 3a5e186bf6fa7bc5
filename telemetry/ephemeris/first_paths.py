"""A rough path through states, however far apart, from which a fit can start."""

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.constants import EARTH_MU
from ...models.environment.orbit import coasted

MARGIN = 60.0  # s before the first state and after the last, which a fit covers and a gap of any length is entered
_STEP = 0.05  # rad of the orbit


def mean_motions(positions: Array) -> Array:
    """Of circular orbits through the positions, in rad/s."""
    return np.asarray(np.sqrt(EARTH_MU / np.linalg.norm(positions, axis=-1) ** 3))


def phases(times: Array, positions: Array) -> Array:
    """About how far the spacecraft has gone round since the first state, in radians."""
    rates = mean_motions(positions)
    return np.concatenate([[0.0], np.cumsum(np.diff(times) * np.maximum(rates[1:], rates[:-1]))])


def spaced(angles: Array, step: float) -> np.ndarray:
    """The indices of states about `step` apart or more, with the last."""
    return np.unique(np.r_[np.unique(angles // step, return_index=True)[1], len(angles) - 1])


def first_path(
    times: Array, positions: Array, velocities: Array | None, ends: tuple[float, float]
) -> tuple[Array, Array]:
    """Times and positions close together: the motion from each state to the next and back, blended."""
    chosen = spaced(phases(times, positions), _STEP)
    chosen = chosen[np.r_[True, np.diff(times[chosen]) > 0]]
    times, positions = times[chosen], positions[chosen]
    velocities = _velocities(times, positions) if velocities is None else velocities[chosen]
    states, spans = np.hstack([positions, velocities]), np.diff(times)
    counts = np.ceil(np.diff(phases(times, positions)) / _STEP / 2).astype(int)
    outside = np.subtract(ends, times[[0, -1]])
    count = int(np.abs(outside * mean_motions(positions[[0, -1]])).max() / _STEP) + 1
    grid = [times, (times[[0, -1]] + outside * np.arange(1, count + 1)[:, None] / count).ravel()]
    path = [positions, _coast(states[[0, -1]], outside, count).reshape(-1, 3)]
    for count in np.unique(2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int))[::-1]:
        wide = np.flatnonzero((counts <= count) & (2 * counts > count) & (counts > 1))
        if len(wide):
            forward, backward = (
                _coast(states[wide], spans[wide], 2 * count),
                _coast(states[wide + 1], -spans[wide], 2 * count),
            )
            part = np.arange(1, 2 * count)[:, None] / (2 * count)
            blend = (part**2 * (3 - 2 * part))[..., None]
            grid.append((times[wide] + part * spans[wide]).ravel())
            path.append(((1 - blend) * forward[:-1] + blend * backward[-2::-1]).reshape(-1, 3))
    order = np.argsort(np.concatenate(grid))
    return np.concatenate(grid)[order], np.vstack(path)[order]


def _coast(states: Array, spans: Array, count: int) -> Array:
    """Positions (count, n, 3) after each of `count` equal steps."""
    found = []
    for _ in range(count):
        states = evaluate(coasted, states, spans[:, None] / count)
        found.append(states[:, :3])
    return np.array(found)


def _velocities(times: Array, positions: Array) -> Array:
    """From the neighbour that is nearest to 0.3 rad away, as on a circle of their mean radius."""
    angles, own = phases(times, positions), np.arange(len(times))
    after, before = np.searchsorted(angles, angles + 0.3), np.searchsorted(angles, angles - 0.3, "right") - 1
    others = np.clip([after, after - 1, before, before + 1], 0, len(times) - 1)
    apart = np.abs(angles[others] - angles)
    # Half a revolution away, a neighbour says nothing of the plane.
    doubt = (1e-3 + 1e-2 * apart**3) / np.maximum(np.abs(np.sin(apart)), 1e-12)
    other = others[doubt.argmin(axis=0), own]
    rate = np.sqrt(mean_motions(positions) * mean_motions(positions[other]))
    turn = rate * (times[other] - times)
    velocities = (positions[other] - np.cos(turn)[:, None] * positions) * (rate / np.sin(turn))[:, None]
    upward = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    level = velocities - (velocities * upward).sum(axis=1, keepdims=True) * upward
    circular = (
        level * (mean_motions(positions) * np.linalg.norm(positions, axis=1) / np.linalg.norm(level, axis=1))[:, None]
    )
    return np.asarray(np.where(((np.abs(turn) > 0.05) & (np.abs(turn) < 0.7))[:, None], velocities, circular))
