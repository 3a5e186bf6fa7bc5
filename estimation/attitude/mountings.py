"""What is expected of a sensor's axes: parallel to the body's, else at right angles to them, else anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from ..smoothing.unknowns import Prior
from .hypothesis import Hypothesis
from .options import FitOptions
from .parts import aligned, unknown_rotation
from .path import ATTITUDE, quaternions, rotations

PARALLEL, RIGHT_ANGLES, FREE, GIVEN = "parallel", "right angles", "free", "given"
# -2 log of the odds against parallel axes, for each of the 23 others and for all the rest. The data must clearly
# disagree: a mounting that is free gains up to 15 by fitting the gyro's noise to the magnetometer's.
_RIGHT_ANGLES_HANDICAP, _FREE_HANDICAP = 20.0, 20.0
_BY_CHANCE = 30.0  # the most that another mounting gained on 100 simulated arcs with parallel axes was 24
_NEAR = np.radians(10)  # to a right angle, for a mounting to be taken for one


@cache
def right_angles() -> Rotation:
    """The 24 rotations that turn a cube into itself."""
    return Rotation.create_group("O")


@dataclass(frozen=True)
class Expected:
    """Of the first magnetometer, against the first gyro."""

    rotation: Rotation  # from the gyro's axes to the magnetometer's
    prior: Prior | None
    label: str
    may_differ: bool  # the user has not said what it is

    @classmethod
    def of(cls, options: FitOptions) -> "Expected":
        given, sigma = options.mounting, options.mounting_sigma_deg and np.radians(options.mounting_sigma_deg)
        rotation = Rotation.identity() if given is None or isinstance(given, str) else rotations(np.array(given)).inv()
        prior = None if str(given) == FREE else aligned(quaternions(rotation), sigma)
        return cls(rotation, prior, PARALLEL if given is None else GIVEN, given is None or str(given) == FREE)

    def assumed(self, hypothesis: Hypothesis) -> Hypothesis:
        """With this mounting, and nothing else changed."""
        assert self.prior
        trial = hypothesis.trial.having(mag_mounting=self.prior.mean)
        return replace(hypothesis.believing(mag_mounting=self.prior), trial=trial, mounting=self.label, handicap=0.0)


def as_free(hypothesis: Hypothesis, mounting: Rotation) -> Hypothesis:
    trial = hypothesis.trial.having(mag_mounting=quaternions(mounting))
    free = hypothesis.believing(mag_mounting=unknown_rotation())
    return replace(free, trial=trial, mounting=FREE, handicap=_FREE_HANDICAP)


def squared(hypothesis: Hypothesis, readings: Array, expected: Expected, most: int) -> list[Hypothesis]:
    """The same motion of the magnetometer, under the right-angled mountings that a bias can reconcile with the gyro's
    `readings`. The parallel one comes first, and then those that need the least bias.
    """
    constants, mean = hypothesis.trial.constants, readings.mean(axis=0)
    mounting, swings = rotations(constants["mag_mounting"]), readings - mean
    changes = right_angles().inv() * mounting  # from its body axes to the new ones
    misfits = np.array([np.sqrt(np.mean((change.apply(swings) - swings) ** 2)) for change in changes])
    noise = np.median(np.abs(np.diff(readings, 2, axis=0))) / 1.65  # if it is white
    biases = mean - changes.apply(mean - constants["gyro_bias"])
    near = changes.magnitude() < 2 * _NEAR
    order = np.lexsort((np.linalg.norm(biases, axis=1), ~near, right_angles().magnitude() > 1e-6))
    found = []
    for index in [index for index in order if near[index] or misfits[index] < 3 * noise][:most]:
        states = {ATTITUDE: quaternions(rotations(hypothesis.trial.states[ATTITUDE]) * changes[index].inv())}
        trial = replace(hypothesis.trial, states=states).having(gyro_bias=biases[index])
        if right_angles()[index].magnitude() < 1e-6:
            found.append(expected.assumed(replace(hypothesis, trial=trial)))
        else:
            q = quaternions(right_angles()[index])
            other = replace(hypothesis.believing(mag_mounting=aligned(q)), trial=trial.having(mag_mounting=q))
            found.append(replace(other, mounting=RIGHT_ANGLES, handicap=_RIGHT_ANGLES_HANDICAP))
    return found


def with_parallel_preferred(ranked: Sequence[Hypothesis]) -> list[Hypothesis]:
    """In a held attitude, mountings differ by chance in how the gyro's noise fits. Only a far smaller bias is a reason.

    So one that has none needs more to beat parallel axes.
    """
    parallel = next((each for each in ranked if each.mounting == PARALLEL), None)
    if not parallel:
        return list(ranked)
    least, found = np.linalg.norm(parallel.trial.constants["gyro_bias"]) / 3, []
    for each in ranked:
        more = _BY_CHANCE * bool(
            each.mounting != PARALLEL and np.linalg.norm(each.trial.constants["gyro_bias"]) > least
        )
        found.append(replace(each, handicap=each.handicap + more, score=each.score + more))
    return sorted(found, key=lambda each: each.score)


def likeliest(of_right_angles: Sequence[float], best: Rotation, least: float) -> Prior:
    """For a further sensor, from the misfit as an angle that each of the `right_angles` leaves, and the best of all."""
    misfits = np.array(of_right_angles)
    allowed = misfits < np.hypot(1.5 * least, _NEAR)
    if allowed[right_angles().magnitude().argmin()]:
        return aligned()
    if allowed.any():
        return aligned(quaternions(right_angles()[int(misfits.argmin())]))
    return unknown_rotation(quaternions(best))


def kind_of(prior: Prior) -> str:
    return FREE if prior.flat else PARALLEL if abs(np.asarray(prior.mean)[0]) > 1 - 1e-9 else RIGHT_ANGLES


def handicap_of(prior: Prior) -> float:
    return {FREE: _FREE_HANDICAP, PARALLEL: 0.0, RIGHT_ANGLES: _RIGHT_ANGLES_HANDICAP}[kind_of(prior)]
