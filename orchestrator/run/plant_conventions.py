"""A check of a user's plant: its attitude must turn as its rate says, or else its port map has a convention wrong."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between, conjugate, multiply, quaternion_from_vector
from ..cosimulation.system import Signal
from ..parts.signals import ATTITUDE, PLANT, RATE
from ..scenario.settings import SystemSettings

_MOST_STEPS = 250_000  # that are recorded for this check
_MOST_INTERVALS = 200
_LEAST_ANGLE = 1e-7  # rad; well above rounding
_FITS, _MISFITS = 0.2, 0.6  # errors, as shares of the rotation. Between them nothing is concluded
_RATE_SCALES = {
    "": 1.0,
    f"{RATE.port} is in deg/s, so set its `unit: deg/s`": np.pi / 180,
    f"{RATE.port} is in rad/s, so set its `unit: rad/s`": 180 / np.pi,
}
_ORDERS = {
    "": [0, 1, 2, 3],
    f"{ATTITUDE.port} has its scalar last, so add `order: xyzw`": [3, 0, 1, 2],
    f"{ATTITUDE.port} has its scalar first, so remove `order: xyzw`": [1, 2, 3, 0],
}
_SENSES = ("", f"{ATTITUDE.port} has the opposite sense, so switch its `conjugate`")


def motion_to_watch(settings: SystemSettings, recorded: Sequence[Signal]) -> list[Signal]:
    """What to record at every step, since a loop with a wrong unit chatters faster than the rows of the record."""
    entry = settings.components.get(PLANT)
    swapped = entry and entry.swaps and {ATTITUDE, RATE} <= set(recorded)
    return [ATTITUDE, RATE] if swapped and settings.clock.last <= _MOST_STEPS else []


def convention_warnings(time_s: Array, signals: Mapping[Signal, Array]) -> list[str]:
    """A warning if the recorded motion contradicts itself, and another reading of the plant's outputs does not.

    A motion that is too fast for the step fits no reading, and so raises no alarm.
    """
    q, rate = signals[ATTITUDE], signals[RATE]
    if q.shape[1:] != (4,) or rate.shape[1:] != (3,):
        return []
    rows = np.arange(0, len(time_s) - 1, len(time_s) // _MOST_INTERVALS + 1)
    if len(rows) < 3:
        return []
    early, late = rate[rows], rate[rows + 1]
    rotations = (
        np.array([early, (early + late) / 2, late]) * np.diff(time_s)[rows, None]
    )  # as any integrator may take them
    errors = {}
    for unit, order, sense in product(_RATE_SCALES, _ORDERS, _SENSES):
        ends = [q[at][:, _ORDERS[order]] for at in (rows, rows + 1)]
        before, after = (evaluate(conjugate, end) if sense else end for end in ends)
        errors[tuple(filter(None, (unit, order, sense)))] = _relative_error(
            before, after, rotations * _RATE_SCALES[unit]
        )
    fitting = sorted((fixes for fixes, error in errors.items() if error < _FITS), key=len)
    if not fitting or not errors[()] > _MISFITS:
        return []
    return [
        f"The plant's attitude does not turn as its rate says. Check components.{PLANT}.ports: "
        f"it seems that {'; and that '.join(fitting[0])}."
    ]


def _relative_error(before: Array, after: Array, rotations: Array) -> float:
    """The median error of the best of the rotations, as a share of the true one."""
    angles = evaluate(angle_between, before, after).ravel()
    reached = (evaluate(multiply, before, evaluate(quaternion_from_vector, vector)) for vector in rotations)
    apart = np.min([evaluate(angle_between, end, after).ravel() for end in reached], axis=0)
    moving = angles > _LEAST_ANGLE
    return float(np.median(apart[moving] / angles[moving])) if moving.sum() >= 3 else np.nan
