"""A reorientation's target and cones along an orbit, and those that no slew can meet."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ...control.planning.manoeuvre import ByTime, Cone, Goal, Manoeuvre
from ...control.planning.motion import rotation_of
from ...control.planning.polishing import whole
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import rotation_between
from ..parts.keys import SettingError
from ..parts.onboard.slew_goals import AxisAndDirection
from ..parts.signals import POSITION, VELOCITY
from ..scenario.settings import Settings

Orbit = Callable[[Array], Mapping[str, Array]]  # the position and the velocity by their ports, a row per time

_TIMES = 2000  # at which cones that move are compared
_ROUNDING = 1e-9  # rad


def target_of(settings: Settings, orbit: Orbit) -> Goal:
    assert settings.reorient
    keys = settings.reorient.target

    def state(times: Array) -> Array:
        q, rate = keys.inertial(*_along(orbit, times))
        if pointed := keys.pointed:
            q = evaluate(rotation_between, pointed.unit_axis, direction_along(pointed, settings, orbit, times))
        return np.hstack([q, rate])

    return Goal(state, keys.pointed.unit_axis if keys.pointed else None, keys.free_rate)


def cones_of(settings: Settings, orbit: Orbit) -> tuple[Cone, ...]:
    assert settings.reorient
    return tuple(
        Cone(name, keys.unit_axis, partial(direction_along, keys, settings, orbit), math.radians(keys.angle_deg), out)
        for out, key in ((True, "keep_out"), (False, "keep_in"))
        for name, keys in ((f"{key}[{n}]", each) for n, each in enumerate(getattr(settings.reorient, key)))
    )


def _along(orbit: Orbit, times: Array) -> tuple[Array, Array]:
    found = orbit(times)
    return found[POSITION.port], found[VELOCITY.port]


def direction_along(keys: AxisAndDirection, settings: Settings, orbit: Orbit, times: Array) -> Array:
    return keys.inertial(*_along(orbit, times), settings.orbit.date + times)


def check_cones(manoeuvre: Manoeuvre) -> None:
    """With a free duration, the target need keep to the cones only at some time, and they may clash after that."""
    times, target = np.linspace(0, manoeuvre.duration, _TIMES), manoeuvre.target
    lasting, ends = (times[:1], times) if manoeuvre.objective.time else (times, times[-1:])
    for first, second in itertools.combinations(manoeuvre.cones, 2):
        if (clash := _clash(first, second, lasting)).max() > _ROUNDING:
            when = f" at {at:.4g} s" if (at := lasting[np.argmax(clash > _ROUNDING)]) else ""
            raise _error(
                second,
                f"contradicts {first.name}: no attitude keeps to both{when}. "
                f"Ease their angles by {math.degrees(clash.max()):.3g} deg in all, or remove one.",
            )
    for cone in manoeuvre.cones:
        excesses = {"start": -cone.clearance(times[:1], manoeuvre.start[None])}
        excesses["target"] = _at_target(cone, target, ends)
        for name, excess in excesses.items():
            if excess.min() > _ROUNDING:
                raise _error(
                    cone,
                    f"the {name} is {'inside' if cone.keep_out else 'outside'} this cone, by "
                    f"{math.degrees(excess.min()):.3g} deg. Change the cone or the {name}.",
                )


def clear_spans(manoeuvre: Manoeuvre) -> list[tuple[float, float]]:
    """The first and last of each run of whole steps at which the target keeps to all cones."""
    step, last = manoeuvre.step, round(manoeuvre.duration / manoeuvre.step)
    times = np.minimum(step * np.unique(np.linspace(0, last, 10 * _TIMES).round()), manoeuvre.duration)
    times[-1] = manoeuvre.duration
    clear = np.all(
        [_at_target(cone, manoeuvre.target, times) <= _ROUNDING for cone in manoeuvre.cones] or [times >= 0], 0
    )
    ends = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2) - np.arange(2)
    return [(whole(1, begin), whole(1, end)) for begin, end in times[ends] if end >= 2 * step]


def _at_target(cone: Cone, target: Goal, times: Array) -> Array:
    """By how much it breaks the cone."""
    if (axis := target.axis) is None:
        return -cone.clearance(times, target.state(times))
    return _clash(cone, Cone("", axis, partial(_pointed, target.state, axis), 0, keep_out=False), times)


def _pointed(state: ByTime, axis: Array, times: Array) -> Array:
    return rotation_of(state(times)).apply(axis)


def _error(cone: Cone, message: str) -> SettingError:
    key, _, index = cone.name.rstrip("]").partition("[")
    return SettingError(("reorient", key, int(index)), message)


def _clash(first: Cone, second: Cone, times: Array) -> Array:
    """By how much no attitude keeps to both; negative where one does.

    On the sphere, three arcs lead from one direction over the two axes to the other, and must span the angle between.
    """
    least = most = float(_angle(first.axis, second.axis))
    for cone in first, second:
        low, high = (cone.angle, np.pi) if cone.keep_out else (0, cone.angle)
        least, most = max(0, least - high, low - most), min(np.pi, most + high, 2 * np.pi - least - low)
    apart = _angle(first.direction(times), second.direction(times))
    return np.asarray(np.maximum(least - apart, apart - most))


def _angle(first: Array, second: Array) -> Array:
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.sum(first * second, axis=-1)))
