"""Iterative LQR: Gauss-Newton steps on held controls, each taken under its own feedback.

The feedback keeps a step on its linear prediction however unstable the motion is, which single shooting
cannot do, and carries a solution over to a start or a model that has changed a little.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array
from .dynamics import RATE, Dynamics

_STEP_SIZES = np.array([1.0, 0.5, 0.2, 0.05, 0.01])
_DAMPING_FACTORS = np.array([0.2, 0.6, 1.5, 4.0, 8.0, 30.0])  # after each of those steps, and after none
_DAMPING_RANGE = (1e-2, 1e10)
_RATE_PENALTY = 100.0  # on the excess over the limit, as a fraction of it


@dataclass(frozen=True)
class Horizon:
    """Segments over each of which the controls hold, in equal Runge-Kutta steps. The controls are scaled."""

    dynamics: Dynamics
    conditions: Array  # (segments, steps, 3 × conditions)
    lengths: Array  # (segments,): of one step, s
    axes: Array  # (3, channels): from the controls to the plant's input
    limits: Array  # (channels,)

    def advance(self, segment: int, states: Array, controls: Array) -> Array:
        """Rows of states, one segment later."""
        inputs, lengths = np.tile(controls @ self.axes.T, 3), np.full(len(states), self.lengths[segment])
        for conditions in np.repeat(self.conditions[segment][:, None], len(states), axis=1):
            states = self.dynamics.step(states, inputs, conditions, lengths)
        return states

    def linearised(self, starts: Array, controls: Array) -> Array:
        """(segments, states, states + channels): each segment's end, by its start and its controls."""
        size, held = starts.shape[-1], np.tile(self.axes, (3, 1))
        inputs, total = np.tile(controls @ self.axes.T, 3), np.eye(size, size + held.shape[1])
        for conditions in self.conditions.swapaxes(0, 1):
            jacobian = self.dynamics.step_jacobian(starts, inputs, conditions, self.lengths)
            starts = self.dynamics.step(starts, inputs, conditions, self.lengths)
            total = jacobian[..., :size] @ total
            total[..., size:] += jacobian[..., size:] @ held
        return total


@dataclass(frozen=True)
class Cost:
    """|error_map @ (end - target)|², plus each segment's `share` of its squared controls minus the `reference`.

    A rate above its limit is penalised too.
    """

    error_map: Array
    target: Array
    reference: Array  # (segments, channels)
    share: float
    max_rate: float

    def of(self, states: Array, controls: Array) -> Array:
        """For motions that run over (..., segment, element). Infinite for one that diverged."""
        running = np.sum((controls - self.reference) ** 2, axis=-1) + self.excess(states[..., 1:, :]) ** 2
        total = np.sum(((states[..., -1, :] - self.target) @ self.error_map.T) ** 2, axis=-1)
        return np.asarray(np.nan_to_num(total + self.share * running.sum(axis=-1), nan=np.inf, posinf=np.inf))

    def excess(self, states: Array) -> Array:
        speed = np.linalg.norm(states[..., RATE], axis=-1)
        return np.asarray(_RATE_PENALTY * np.maximum(speed / self.max_rate - 1, 0))


@dataclass(frozen=True)
class TrackedMotion:
    """A motion, which the control `controls + gains @ (state - states)` follows."""

    states: Array  # (segments + 1, states)
    controls: Array  # (segments, channels)
    gains: Array  # (segments, channels, states)
    damping: float = 1.0

    @classmethod
    def open_loop(cls, controls: Array, size: int) -> "TrackedMotion":
        """Controls with no feedback and no states yet, for `follow`."""
        return cls(np.zeros((len(controls) + 1, size)), controls, np.zeros((*controls.shape, size)))

    def rest(self) -> "TrackedMotion":
        """Without its first segment."""
        return TrackedMotion(self.states[1:], self.controls[1:], self.gains[1:], self.damping)


def follow(horizon: Horizon, guide: TrackedMotion, start: Array) -> TrackedMotion:
    """What the guide's controls and gains do from this start."""
    states, controls = _rolled_out(horizon, guide, start, guide.controls[None])
    return replace(guide, states=states[0], controls=controls[0])


def improve(horizon: Horizon, cost: Cost, motion: TrackedMotion) -> TrackedMotion:
    """One iteration. The cost does not rise, and the gains are those of the motion that was given."""
    changes, gains = _swept(horizon, cost, motion)
    motion = replace(motion, gains=gains)
    states, controls = _rolled_out(
        horizon, motion, motion.states[0], motion.controls + _STEP_SIZES[:, None, None] * changes
    )
    with np.errstate(all="ignore"):
        best = int(np.append(cost.of(states, controls), cost.of(motion.states, motion.controls)).argmin())
    damping = float(np.clip(motion.damping * _DAMPING_FACTORS[best], *_DAMPING_RANGE))
    if best == len(_STEP_SIZES):
        return replace(motion, damping=damping)
    return TrackedMotion(states[best], controls[best], gains, damping)


def _rolled_out(horizon: Horizon, guide: TrackedMotion, start: Array, nominal: Array) -> tuple[Array, Array]:
    """States and controls under the guide's feedback, for each of several sequences of nominal controls."""
    states, controls = np.empty((len(nominal), *guide.states.shape)), np.empty_like(nominal)
    states[:, 0] = start
    with np.errstate(all="ignore"):
        for index, gain in enumerate(guide.gains):
            wanted = nominal[:, index] + (states[:, index] - guide.states[index]) @ gain.T
            controls[:, index] = np.minimum(np.maximum(wanted, -horizon.limits), horizon.limits)
            states[:, index + 1] = horizon.advance(index, states[:, index], controls[:, index])
    return states, controls


def _swept(horizon: Horizon, cost: Cost, motion: TrackedMotion) -> tuple[Array, Array]:
    """The Riccati sweep: each segment's change of the controls, and its gains. A control at its limit has none."""
    jacobians, size = horizon.linearised(motion.states[:-1], motion.controls), motion.states.shape[-1]
    excess, limits = cost.excess(motion.states[1:]), horizon.limits
    curvature = cost.error_map.T @ cost.error_map
    gradient = curvature @ (motion.states[-1] - cost.target)
    changes, gains = np.zeros_like(motion.controls), np.zeros_like(motion.gains)
    own_stiffness = cost.share * (1 + motion.damping) * np.eye(len(limits))
    own_gradients = cost.share * (motion.controls - cost.reference)
    for index in reversed(range(len(changes))):
        jacobian, controls = jacobians[index], motion.controls[index]
        if excess[index]:
            slope, rate = np.zeros(size), motion.states[index + 1, RATE]
            slope[RATE] = _RATE_PENALTY / cost.max_rate * rate / np.linalg.norm(rate)
            gradient = gradient + cost.share * excess[index] * slope
            curvature = curvature + cost.share * np.outer(slope, slope)
        first, second = gradient @ jacobian, jacobian.T @ curvature @ jacobian
        by_control, mixed = first[size:] + own_gradients[index], second[size:, :size]
        stiffness, change, gain = second[size:, size:] + own_stiffness, changes[index], gains[index]

        try:
            solved = -np.linalg.solve(stiffness, np.column_stack([by_control, mixed]))
            if (free := np.abs(controls + solved[:, 0]) <= limits).all():
                change[:], gain[:] = solved[:, 0], solved[:, 1:]
            else:  # the free controls make up for those that are held at a limit
                change[~free] = (np.clip(controls + solved[:, 0], -limits, limits) - controls)[~free]
                wanted = np.column_stack([by_control + stiffness @ change, mixed])[free]
                solved = -np.linalg.solve(stiffness[free][:, free], wanted)
                change[free], gain[free] = solved[:, 0], solved[:, 1:]
        except np.linalg.LinAlgError:  # rounding has lost the controls' own weight: leave this segment as it is
            pass
        gradient = first[:size] + (by_control + stiffness @ change) @ gain + change @ mixed
        curvature = second[:size, :size] + mixed.T @ gain
        curvature = (curvature + curvature.T) / 2
    return changes, gains
