"""Smooth motions from the start to the target, from which the optimiser sets out. Most obey no dynamics."""

import itertools
import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import conjugate, difference, multiply
from .dynamics import QUATERNION, RATE, STATE_SIZE, state_of
from .problem import INTERVALS, Problem, Trajectory

# Even the direct paths bend a little (rad): about a straight slew, a failed channel can leave the
# linearised motion uncontrollable.
_SLIGHT_DETOUR = 0.1
_WIDE_DETOUR = 1.5
_BRAKING_SHARES = (0.5, 0.3, 0.7)  # of the duration
_WEAK_RESPONSE = 0.01  # of the strongest; braking leaves such a direction alone


def guesses(problem: Problem) -> Iterator[Trajectory]:
    """The short way round and the long way, then both with seeded random detours, without end."""
    return _paths(problem, problem.start, 0)


def braking_guesses(problem: Problem, steps: int) -> Iterator[Trajectory]:
    """True motions that brake under rate feedback, each followed by a path from where it has come to rest.

    A tumbling body turns too often for a path alone to resemble any motion.
    """
    for share in _BRAKING_SHARES:
        braked = _braked(problem, steps, round(share * INTERVALS))
        for path in itertools.islice(_paths(problem, braked.nodes[-1], len(braked.nodes) - 1), 2):
            yield Trajectory(np.vstack([braked.nodes[:-1], path.nodes]), braked.coefficients)


def _braked(problem: Problem, steps: int, intervals: int) -> Trajectory:
    """The motion over the first intervals, and the profile nearest to its torques and to none afterwards."""
    manoeuvre, grid, basis = problem.manoeuvre, problem.grid(steps), problem.basis
    working = list(manoeuvre.working)
    axes, limits = manoeuvre.axes[:, working], manoeuvre.max_torque[working]
    left = intervals * manoeuvre.duration / INTERVALS
    state, nodes, projection = problem.start, [problem.start], np.zeros(basis.size)
    for interval, step in itertools.product(range(intervals), range(steps)):
        conditions, length = grid.conditions[step, interval], grid.lengths[step, interval]
        probes = np.vstack([np.zeros(3), problem.torque_scale * axes.T])
        middle = np.tile(conditions.reshape(3, -1)[1], (len(probes), 1))
        slopes = grid.dynamics.slope(np.tile(state, (len(probes), 1)), probes, middle)[:, RATE]
        response = (slopes[1:] - slopes[0]).T / problem.torque_scale
        impulse = np.linalg.pinv(response, _WEAK_RESPONSE) @ -state[RATE]
        # Every channel brakes as hard as the busiest must. A spin about a light axis, which makes the
        # other rates swing faster than a profile can follow, is then the first to go.
        level = np.minimum(limits, np.abs(impulse).max() / max(left, 2 * length))
        torques = np.tile(axes @ np.clip(impulse / (2 * length), -level, level), 3)
        state = grid.dynamics.step(state[None], torques[None], conditions[None], length[None])[0]
        projection[grid.columns[interval]] += length / 3 * torques @ grid.torque_maps[step, interval]
        left -= length
        nodes += [state] * (step == steps - 1)
    return Trajectory(np.array(nodes), projection / (manoeuvre.duration * np.diag(basis.mean_square)))


def _paths(problem: Problem, start: Array, first_node: int) -> Iterator[Trajectory]:
    manoeuvre = problem.manoeuvre
    duration = manoeuvre.duration * (1 - first_node / INTERVALS)
    random = np.random.default_rng(manoeuvre.seed)
    target = state_of(manoeuvre.target)
    fractions = np.linspace(0, 1, INTERVALS + 1 - first_node)[:, None]
    for index in itertools.count():
        direct = index < 2
        detours = random.normal(size=6) * (_SLIGHT_DETOUR if direct else _WIDE_DETOUR)
        lingering = 1.0 if direct else random.uniform(0.3, 1.5)
        shape = (start[:STATE_SIZE], target, duration, lingering, detours)
        drifted = evaluate(_path, 1, *shape, np.zeros(3))[QUATERNION]
        left = evaluate(difference, drifted, target[QUATERNION])
        nodes = evaluate(_path, fractions, *shape, _rotation_vector(left, long_way=index % 2 == 1))
        others = np.tile(start[STATE_SIZE:], (len(nodes), 1))
        yield Trajectory(np.hstack([nodes, others]), np.zeros(problem.basis.size))


def _path(
    fraction: ca.SX, start: ca.SX, target: ca.SX, duration: ca.SX, lingering: ca.SX, detours: ca.SX, closing: ca.SX
) -> ca.SX:
    """The state on a path whose start rate fades as the target's grows, and which also turns by `closing`.

    With `lingering` 1 the two rates change linearly; with less, each acts over less of the path.
    """
    blend = fraction**2 * (3 - 2 * fraction)
    bump = (4 * fraction * (1 - fraction)) ** 2
    rotations = [
        start[RATE] * duration * (fraction * (1 - fraction) ** 2 + lingering / 2 * blend),
        bump * (detours[:3] + (4 * fraction - 2) * detours[3:]),
        target[RATE] * duration * (fraction**2 * (fraction - 1) + lingering / 2 * blend),
        closing * blend,
    ]
    q = start[QUATERNION]
    for rotation in rotations:
        angle = ca.sqrt(ca.sumsqr(rotation) + 1e-30)  # differentiable at zero
        q = multiply(q, ca.vertcat(ca.cos(angle / 2), ca.sin(angle / 2) / angle * rotation))
    return ca.vertcat(q, 2 / duration * multiply(conjugate(q), ca.jacobian(q, fraction))[1:])


def _rotation_vector(q: Array, *, long_way: bool) -> Array:
    q = q if q[0] >= 0 else -q
    sine = float(np.linalg.norm(q[1:]))
    axis = q[1:] / sine if sine else np.array([0.0, 1.0, 0.0])
    return np.asarray(axis * (2 * math.atan2(sine, q[0]) - 2 * math.pi * long_way))
