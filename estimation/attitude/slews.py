"""A controlled spacecraft that slews after all, with no gyro to follow it.

A held attitude takes a slew for a few outliers, and keeps its small sigmas. The *agile* model has no outliers in its
motion, and a process noise of its own wherever no sensor sees more than the field.
"""

from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array
from ..smoothing.problem import limits
from ..smoothing.unknowns import Level
from .controlled_motion import UNSEEN_ACCELERATION, ControlledMotion
from .euler_motion import ACCELERATION
from .hypothesis import Hypothesis, descended
from .instruments import FittedMagnetometer, FittedSunSensor, Instrument, RateGyro, StarTracker
from .solving import Solved

_RUN = 3  # outliers in a row
_GAP_STEPS, _SHORTEST_GAP_S = 5, 20.0  # a gap is above both
_SLEW = 5e-4  # rad/s in the first second: 30° in three minutes
_LARGEST_STRAY = np.radians(3)  # 1300 to 2600 nT; SUCHAI-3's offset drifts by under 1000
_BLURS = (0.3, 0.03, 0.003)  # rad of noise, so that samples far from the held attitude pull it in turn


def motion_breaks(solved: Solved) -> bool:
    """Whether the motion between two nodes is an outlier."""
    names = [term.name for term in solved.linearised.problem.all_terms]
    return bool(np.any(solved.linearised.squares[names.index("motion1")] > limits(6)[1]))


def shows_a_slew(solved: Solved, kinds: tuple[type, ...]) -> bool:
    """In its motion, in the magnetometer's drift, or in the outliers of a sensor of these kinds."""
    return motion_breaks(solved) or _loses_track(solved, kinds) or _drift_hides_a_slew(solved.hypothesis)


def _loses_track(solved: Solved, kinds: tuple[type, ...]) -> bool:
    """Whether a sensor of these kinds has a run of outliers."""
    for each, squares in zip(solved.hypothesis.instruments, solved.linearised.squares, strict=False):
        if isinstance(each, kinds) and np.convolve(squares > limits(3)[1], np.ones(_RUN)).max() == _RUN:
            return True
    return False


def _drift_hides_a_slew(hypothesis: Hypothesis) -> bool:
    """Whether the magnetometer's offset strays so far across the field that, with no gyro, a slew is likelier."""
    drift, sensor = hypothesis.trial.states.get("mag_drift"), hypothesis.instruments[0]
    if drift is None or any(isinstance(each, RateGyro) for each in hypothesis.instruments):
        return False
    rows = np.searchsorted(sensor.times, hypothesis.trial.nodes).clip(max=len(sensor.times) - 1)
    field = sensor.values[rows] - hypothesis.trial.constants["mag_offset"]
    across = np.linalg.norm(np.cross(drift - np.median(drift, axis=0), field), axis=1) / np.sum(field**2, axis=1)
    return bool(np.quantile(across, 0.99) > _LARGEST_STRAY)


def seeing(hypothesis: Hypothesis) -> list[Instrument]:
    """The sensors that show a rotation about the field."""
    return [each for each in hypothesis.instruments if isinstance(each, StarTracker | FittedSunSensor)]


def may_slew(solved: Solved) -> bool:
    """A small slew in a star tracker's gap looks like an error of the field, so any such gap counts."""
    span = solved.hypothesis.trial.nodes[[0, -1]]
    trackers = [each for each in solved.hypothesis.instruments if isinstance(each, StarTracker)]
    shown = shows_a_slew(solved, (FittedMagnetometer, RateGyro, StarTracker, FittedSunSensor))
    return shown or any(len(_gaps(each.times, span)) for each in trackers)


def agile(held: Hypothesis) -> Hypothesis:
    motion, sensors = held.motions[0], seeing(held)
    assert isinstance(motion, ControlledMotion)
    levels = {**motion.levels, UNSEEN_ACCELERATION: Level(_SLEW, 1.0, _SLEW / 5)}
    unseen = _gaps(np.unique(np.concatenate([each.times for each in sensors])), held.trial.nodes[[0, -1]])
    motions = (replace(motion, robust=False, levels=levels, unseen=unseen),)
    found = replace(held, motions=motions, own_levels={})
    for blur in _BLURS:
        blurred = {f"{each.key}_noise": max(blur, held.level(f"{each.key}_noise")) for each in sensors}
        found = descended(replace(found, trial=replace(found.trial, levels=blurred | {ACCELERATION: _SLEW})), 10)
    return found


def _gaps(times: Array, span: Array) -> Array:
    """(n, 2): those among the times, and before and after them."""
    edges = np.concatenate([span[:1], times, span[1:]])
    usual = np.median(np.diff(times))
    first = np.flatnonzero(np.diff(edges) > max(_GAP_STEPS * usual, _SHORTEST_GAP_S))
    return np.column_stack([edges[first], edges[first + 1]])
