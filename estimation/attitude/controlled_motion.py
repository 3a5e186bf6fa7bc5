"""The motion of a controlled spacecraft with no gyro: nearly at rest, or in a steady spin, in the frame that it holds.

A node's rate is that relative to the frame. Both it and the attitude walk, as far as the evidence shows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import casadi as ca
import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.constants import IDENTITY
from ...models.core.frames import orbital_frame_rate, q_inertial_from_orbital
from ...models.core.rotations import conjugate, multiply, quaternion_from_vector, rotate_back, rotation_between, unit
from ..smoothing.problem import Covariances
from ..smoothing.unknowns import Point, Trial
from ..smoothing.varying import Varying, stage
from .environment import Environment
from .euler_motion import ACCELERATION, acceleration_strain, of_attitude, torque_noise
from .path import ATTITUDE, RATE, MotionModel, anchors

Frame = Literal["orbital", "Sun", "inertial"]
WANDER, UNSEEN_ACCELERATION = "attitude_walk", "unseen_acceleration_noise"


@stage(4, 3, given=(4, 4, 3, 1))
def _held(q: ca.SX, relative: ca.SX, frame_then: ca.SX, frame: ca.SX, frame_rate: ca.SX, time: ca.SX) -> ca.SX:
    later = multiply(multiply(frame, conjugate(frame_then)), multiply(q, quaternion_from_vector(time * relative)))
    return ca.vertcat(later, relative + rotate_back(later, frame_rate))


def _orbital(position: ca.SX, velocity: ca.SX) -> ca.SX:
    return ca.vertcat(q_inertial_from_orbital(position, velocity), orbital_frame_rate(position, velocity))


def _following(first: ca.SX, sun: ca.SX) -> ca.SX:
    return rotation_between(unit(first), unit(sun))


def frame_at(environment: Environment, frame: Frame, times: Array) -> tuple[Array, Array]:
    """Its quaternions to inertial axes, and its angular velocities in those. The Sun's 1° a day counts as none."""
    if frame == "orbital":
        both = evaluate(_orbital, *np.split(environment.motion(times), 2, axis=1))
        return both[:, :4], both[:, 4:]
    q = np.tile(np.array(IDENTITY, float), (len(times), 1))
    if frame == "Sun":
        q = evaluate(_following, environment.sun(environment.knots[:1])[0], environment.sun(times)[0])
    return q, np.zeros((len(times), 3))


@dataclass(frozen=True, kw_only=True)
class ControlledMotion(MotionModel):
    slowest: ClassVar[float] = 1e-4  # a tenth of the orbital rate
    environment: Environment
    frame: Frame
    unseen: Array = field(default_factory=lambda: np.zeros((0, 2)), compare=False)  # spans that may hide a slew

    def shooting(self, nodes: Array, times: Array, trial: Trial) -> Callable[[Point], Varying]:
        own, (frame, rate) = anchors(nodes, times), frame_at(self.environment, self.frame, times)
        given = [frame[np.searchsorted(times, nodes)][own], frame, rate, times - nodes[own]]
        return lambda point: _held(point.left(ATTITUDE, own), point.left(RATE, own), given=given)

    def frame_rate(self, times: Array) -> Array:
        return frame_at(self.environment, self.frame, times)[1]

    def process_noise(self, nodes: Array, ends: Array) -> Covariances:
        walk = np.diff(nodes)[:, None, None] * np.eye(3)
        accelerated = torque_noise(nodes, ends * [1, 1, 1, 1, 0, 0, 0])
        found = {ACCELERATION: accelerated, WANDER: of_attitude(walk)}
        if UNSEEN_ACCELERATION in self.levels:
            found[UNSEEN_ACCELERATION] = self._unseen_shares(nodes)[:, None, None] * accelerated
        return found

    def strain(self, times: Array, levels: Mapping[str, float], spin: float, angle: float) -> Array:
        level = np.hypot(levels[ACCELERATION], levels.get(UNSEEN_ACCELERATION, 0) * self._unseen_shares(times) ** 0.5)
        return acceleration_strain(times, level, angle) + np.diff(times) * (levels[WANDER] / angle) ** 2

    def _unseen_shares(self, times: Array) -> Array:
        """Of the interval from each time to the next."""
        if not len(self.unseen):
            return np.zeros(len(times) - 1)
        so_far = np.repeat(np.append(0, np.cumsum(np.diff(self.unseen))), 2)[1:-1]
        return np.asarray(np.diff(np.interp(times, self.unseen.ravel(), so_far)) / np.diff(times))
