"""A motion as the planner holds it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from .profiles import ControlProfile

STATE_SIZE = 7  # of the quaternion and the rate, with which every state begins
QUATERNION, RATE = slice(0, 4), slice(4, 7)


def rotation_of(q: Array) -> Rotation:
    return Rotation.from_quat(q[..., :4], scalar_first=True)


def without_flips(states: Array) -> Array:
    signs = np.cumprod(np.where(np.einsum("ij,ij->i", states[1:, :4], states[:-1, :4]) < 0, -1, 1))
    return np.hstack([states[:, :4] * np.append(1, signs)[:, None], states[:, 4:]])


@dataclass(frozen=True)
class Slew:
    """States at rising times, from 0 to the duration, and a profile. Those of a guess need not obey the dynamics."""

    times: Array
    states: Array
    profile: ControlProfile | None = None

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def at(self, times: Array) -> Array:
        """Interpolated, with quaternions of length 1 that keep their sign."""
        times = np.clip(times, self.times[0], self.times[-1])
        states = without_flips(self.states)
        if times.shape != self.times.shape or np.abs(times - self.times).max() > 1e-12 * self.duration:
            rows = np.unique((np.searchsorted(self.times, times)[:, None] + np.arange(-3, 3)).clip(0, len(states) - 1))
            rows = rows[np.append(np.diff(self.times[rows]) > 0, True)]
            states = CubicSpline(self.times[rows], states[rows])(times)
        states[:, :4] /= np.linalg.norm(states[:, :4], axis=1, keepdims=True)
        return np.asarray(states)

    @cached_property
    def peak_rate(self) -> float:
        return float(np.linalg.norm(self.states[:, 4:7], axis=1).max())
