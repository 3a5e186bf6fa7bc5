"""Smooth motions from the start to the target, from which the optimiser sets out. They obey no dynamics."""

import itertools
import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from ..models.arrays import Array, evaluate
from ..models.rotations import conjugate, difference, multiply
from .dynamics import QUATERNION, RATE, STATE_SIZE, state_of
from .problem import INTERVALS, Problem, Trajectory

# Even the direct paths bend a little (rad): about a straight turn, a failed channel can leave the
# linearised motion uncontrollable.
_SLIGHT_DETOUR = 0.1
_WIDE_DETOUR = 1.5


def guesses(problem: Problem) -> Iterator[Trajectory]:
    """The short way round and the long way, then both with seeded random detours, without end."""
    manoeuvre = problem.manoeuvre
    random = np.random.default_rng(manoeuvre.seed)
    start, target = state_of(manoeuvre.start), state_of(manoeuvre.target)
    fractions = np.linspace(0, 1, INTERVALS + 1)[:, None]
    for index in itertools.count():
        direct = index < 2
        detours = random.normal(size=6) * (_SLIGHT_DETOUR if direct else _WIDE_DETOUR)
        lingering = 1.0 if direct else random.uniform(0.3, 1.5)
        shape = (start, target, manoeuvre.duration, lingering, detours)
        drifted = evaluate(_path, 1, *shape, np.zeros(3))[QUATERNION]
        left = evaluate(difference, drifted, target[QUATERNION])
        nodes = evaluate(_path, fractions, *shape, _rotation_vector(left, long_way=index % 2 == 1))
        others = np.tile(problem.start[STATE_SIZE:], (len(nodes), 1))
        yield Trajectory(np.hstack([nodes, others]), np.zeros(problem.basis.size))


def _path(
    fraction: ca.SX, start: ca.SX, target: ca.SX, duration: ca.SX, lingering: ca.SX, detours: ca.SX, closing: ca.SX
) -> ca.SX:
    """The state on a path whose start rate fades as the target's grows, and which also turns by `closing`.

    With `lingering` 1 the two rates change linearly; with less, each acts over less of the path.
    """
    blend = fraction**2 * (3 - 2 * fraction)
    bump = (4 * fraction * (1 - fraction)) ** 2
    turns = [
        start[RATE] * duration * (fraction * (1 - fraction) ** 2 + lingering / 2 * blend),
        bump * (detours[:3] + (4 * fraction - 2) * detours[3:]),
        target[RATE] * duration * (fraction**2 * (fraction - 1) + lingering / 2 * blend),
        closing * blend,
    ]
    q = start[QUATERNION]
    for turn in turns:
        angle = ca.sqrt(ca.sumsqr(turn) + 1e-30)  # differentiable at zero
        q = multiply(q, ca.vertcat(ca.cos(angle / 2), ca.sin(angle / 2) / angle * turn))
    return ca.vertcat(q, 2 / duration * multiply(conjugate(q), ca.jacobian(q, fraction))[1:])


def _rotation_vector(q: Array, *, long_way: bool) -> Array:
    q = q if q[0] >= 0 else -q
    sine = float(np.linalg.norm(q[1:]))
    axis = q[1:] / sine if sine else np.array([0.0, 1.0, 0.0])
    return np.asarray(axis * (2 * math.atan2(sine, q[0]) - 2 * math.pi * long_way))
