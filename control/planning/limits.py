"""Limits on the state along the way, and the terminal error, as terms of the NLP."""

from functools import cache, partial

import casadi as ca
import numpy as np

from ...models.core.arrays import Array
from ...models.core.rotations import difference, multiply, quaternion_from_vector, rotate
from .manoeuvre import ByTime, Cone, Manoeuvre
from .motion import RATE, STATE_SIZE, rotation_of
from .nlp import NlpTerm, native_term
from .path_terms import PathLimit
from .problem import Problem

_INSTANT = 1e-5  # of the time so far, over which a trend is taken
_term = cache(native_term)


def with_trends(values: ByTime, times: Array) -> Array:
    """And then their change per stretch of the duration."""
    now = values(times)
    return np.hstack([now, (now - values(times * (1 - _INSTANT))) / _INSTANT])


def limits_of(manoeuvre: Manoeuvre) -> list[PathLimit]:
    weights = {"max_rate_deg_s": np.full(3, manoeuvre.max_rate**-2.0)}
    weights |= {f"max_axis_rate_deg_s on {a}": w for a, w in zip("xyz", np.diag(manoeuvre.max_axis_rates**-2.0))}  # noqa: B905
    found = [
        PathLimit(name, _term(_rate_excess, (4, 3, 1), (3,)), partial(_repeated, each), on_rate=True)
        for name, each in weights.items()
        if each.any()
    ]
    found += [
        PathLimit(cone.name, _term(_cone_excess, (4, 3, 1), (3, 3, 3, 1)), partial(_cone_data, cone), rounding=1e-6)
        for cone in manoeuvre.cones
    ]
    return found + (manoeuvre.own_terms.limits if manoeuvre.own_terms else [])


def _repeated(row: Array, times: Array, _: float) -> Array:
    return np.tile(row, (len(times), 1))


def _rate_excess(q: ca.SX, rate: ca.SX, stretch: ca.SX, weights: ca.SX) -> ca.SX:
    return (ca.dot(weights, rate**2) - 1) / 2


def _cone_data(cone: Cone, times: Array, duration: float) -> Array:
    """Scaled so that near the cone the excess is an angle."""
    gain = (1 if cone.keep_out else -1) / max(np.sin(cone.angle), 0.01)
    own = _repeated(gain * np.append(cone.axis, np.cos(cone.angle)), times, duration)
    return np.hstack([with_trends(cone.direction, times), own])


def _cone_excess(
    q: ca.SX, rate: ca.SX, stretch: ca.SX, direction: ca.SX, trend: ca.SX, axis: ca.SX, cosine: ca.SX
) -> ca.SX:
    return ca.dot(rotate(q / ca.norm_2(q), axis), direction + stretch * trend) - cosine


def terminal_term() -> NlpTerm:
    """The scaled terminal error. That of the attitude is twice the vector part of a quaternion, so q and -q count."""
    return _term(_terminal_error, (4, 3, 1), (4, 3, 3, 3, 36))


def terminal_data(problem: Problem) -> Array:
    target = problem.manoeuvre.target
    now, before = target.state(problem.manoeuvre.duration * np.array([1, 1 - _INSTANT]))
    turning = (rotation_of(now) * rotation_of(before).inv()).as_rotvec()
    trends = np.append(turning, (now - before)[RATE]) / _INSTANT
    return np.concatenate([now, trends, (target.counted / problem.error_scales).T.ravel()])


def terminal_error(problem: Problem, end: Array) -> Array:
    return np.asarray(terminal_term().at(np.append(end[:STATE_SIZE], 0), terminal_data(problem))[0])


def _terminal_error(
    q: ca.SX, rate: ca.SX, stretch: ca.SX, wanted: ca.SX, speed: ca.SX, turning: ca.SX, trend: ca.SX, counted: ca.SX
) -> ca.SX:
    wanted = multiply(quaternion_from_vector(stretch * turning), wanted)
    return ca.reshape(counted, 6, 6) @ ca.vertcat(2 * difference(wanted, q)[1:], rate - speed - stretch * trend)


def norm_term() -> NlpTerm:
    return _term(_norm_error, (4,), (1,))


def _norm_error(q: ca.SX, one: ca.SX) -> ca.SX:
    return ca.sumsqr(q) - one


def square_term() -> NlpTerm:
    """A weight times the square of a coefficient's distance from a reference, over a stretched duration."""
    return _term(_square, (1, 1), (1, 1))


def _square(value: ca.SX, stretch: ca.SX, weight: ca.SX, reference: ca.SX) -> ca.SX:
    return weight * (1 + stretch) * (value - reference) ** 2


def stretched_term() -> NlpTerm:
    """A weight times a value, over a stretched duration."""
    return _term(_stretched, (1, 1), (1,))


def _stretched(value: ca.SX, stretch: ca.SX, weight: ca.SX) -> ca.SX:
    return weight * (1 + stretch) * value
