"""A manoeuvre made ready for solving: its independent controls and its scales."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ...errors import InputError
from ...models.core.arrays import Array
from .dynamics import conditions_at, dynamics_of, start_state
from .manoeuvre import Manoeuvre
from .motion import QUATERNION, RATE, STATE_SIZE
from .profiles import ControlProfile, FourierProfile, PiecewiseProfile

_SETTLING = 0.25  # of the duration


@dataclass(frozen=True)
class Problem:
    manoeuvre: Manoeuvre
    start: Array  # the whole state
    rate_scale: float  # rad/s
    state_scales: Array
    mix: Array  # (channels, controls): the channels for a unit of each scaled control. Its columns are orthogonal
    authority: float  # that unit over the one that would suit the slew; below 1 where the limits are tight

    @property
    def channel_scales(self) -> Array:
        return np.asarray(np.maximum(np.linalg.norm(self.mix, axis=1), 1e-150))

    @property
    def error_scales(self) -> Array:
        """Of a rotation vector and a rate error."""
        return np.repeat([1, self.rate_scale], 3)


def no_control(manoeuvre: Manoeuvre) -> ControlProfile:
    """In the form that the manoeuvre asks for."""
    kind = PiecewiseProfile if manoeuvre.segments else FourierProfile
    return kind(np.zeros((len(manoeuvre.max_torque), manoeuvre.segments or 2 * manoeuvre.harmonics + 1)))


def make_problem(manoeuvre: Manoeuvre) -> Problem:
    """Take the scales from the boundary rates, the duration and the plant's own response."""
    start, dynamics = start_state(manoeuvre), dynamics_of(manoeuvre)
    states, conditions = probes(manoeuvre)
    none = np.zeros(dynamics.inputs)
    free = dynamics.slope(states, none, conditions)
    responses = np.stack([dynamics.slope(states, unit, conditions) - free for unit in np.eye(dynamics.inputs)], 1)
    if not responses[..., RATE].any():  # the control acts through other states, such as an actuator's lag
        slopes = np.pad(dynamics.slope_jacobian(states, none, conditions), [(0, 0), (0, dynamics.inputs), (0, 0)])
        seconds = _SETTLING * manoeuvre.duration
        responses = expm(seconds * slopes)[:, : dynamics.size, dynamics.size :].mT / seconds

    disturbance = np.linalg.norm(free[:, RATE], axis=1).mean()
    pace = max(math.pi / manoeuvre.duration, math.sqrt(disturbance))  # of a slew of 180°, or of free libration
    rate_scale, mixes, others = max(pace, *manoeuvre.end_rates.values()), [], np.abs(start[STATE_SIZE:])
    authority = 1.0
    for name, own, axes in zip(
        manoeuvre.inputs,
        np.split(responses, len(manoeuvre.inputs), axis=1),
        np.split(manoeuvre.axes, len(manoeuvre.inputs)),
        strict=True,
    ):
        # A dipole's response has rank two at any instant. Over all attitudes and times it has rank three.
        if not (weakest := np.linalg.norm(own[..., RATE].reshape(-1, 3), -2) / math.sqrt(len(states))) > 0:
            raise InputError(f"{name} cannot turn this plant about every axis, so it cannot be planned.")
        able = [channel for channel in manoeuvre.able if axes[:, channel].any()]
        scale = min(rate_scale * pace / weakest, manoeuvre.max_torque[able].max(initial=0) or np.inf)
        authority = min(authority, scale * weakest / rate_scale / pace)
        others = np.maximum(others, np.abs(own[..., STATE_SIZE:]).max(axis=(0, 1)) * scale / pace)
        mixes.append(scale * _independent_controls(axes, able))
    scales = np.concatenate([np.ones(4), np.full(3, rate_scale), np.where(others > 0, others, 1.0)])
    return Problem(manoeuvre, start, rate_scale, scales, np.hstack(mixes), float(authority))


def probes(manoeuvre: Manoeuvre) -> tuple[Array, Array]:
    """States at rest in all sorts of attitudes, and conditions from all over the duration."""
    attitudes = np.array([q for q in itertools.product([0.0, 1.0, -2.0], repeat=4) if any(q)])
    states = np.tile(start_state(manoeuvre), (len(attitudes), 1))
    states[:, QUATERNION], states[:, RATE] = attitudes / np.linalg.norm(attitudes, axis=1, keepdims=True), 0
    return states, conditions_at(manoeuvre, np.linspace(0, manoeuvre.duration, len(states)))


def _independent_controls(axes: Array, able: list[int]) -> Array:
    """Orthonormal columns. Redundant channels share a command as actuators do, with the least norm."""
    mix = np.eye(axes.shape[1])[:, able]
    if able and (rank := np.linalg.matrix_rank(axes[:, able], tol=1e-6)) < len(able):
        return np.asarray(mix @ np.linalg.svd(axes[:, able])[2][:rank].T)
    return mix
