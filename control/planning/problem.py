"""A manoeuvre made ready for solving (its basis, scales and grids), and what the solvers take and give."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import difference
from .basis import Basis
from .dynamics import QUATERNION, RATE, STATE_SIZE, conditions_at, dynamics_of, start_state, state_of
from .manoeuvre import Manoeuvre
from .shooting import Grid, acting_columns, make_grid, pieces_of

INTERVALS = 16
ERROR_SIZE = 6
_SETTLING, _PROBE_STEPS = 0.25, 200  # of the duration
_FEWEST_CHECKS = 6
_ORDINARY_BASIS = 64
_LARGEST_GRID = 24_000  # steps in an interval times coefficients; bounds the time and memory of an iteration


@dataclass(frozen=True)
class Trajectory:
    """A profile and its motion, in SI units. The nodes of a guess need not follow from its coefficients."""

    nodes: Array  # (INTERVALS + 1, state)
    coefficients: Array
    multipliers: Array = field(default_factory=lambda: np.empty(0))  # of the NLP that found it, for a warm start


@dataclass(frozen=True)
class Demand:
    """What one solve asks for."""

    steps: int  # in an interval
    limited: bool = True  # whether the torque and rate limits are imposed
    penalty: float = math.inf  # on the squared terminal error, relative to the scaled effort; inf allows none
    rate_fraction: float = 1.0  # of the rate limit that may be used on the grid
    torque_fraction: float = 1.0  # likewise, of the torque limits
    mismatch: Array = field(default_factory=lambda: np.zeros(ERROR_SIZE))  # added to the predicted terminal error


Solve = Callable[[Trajectory, Demand, int], "Solution"]  # a guess, the demand and the most iterations


@dataclass(frozen=True)
class Solution:
    """Where a solve ended, as predicted on its grid."""

    demand: Demand
    trajectory: Trajectory
    converged: bool
    iterations: int
    terminal_error: float  # its length
    peak_rate: float
    solve: Solve  # the method that found it, and can carry it to a changed demand

    @property
    def on_target(self) -> bool:
        return self.converged and math.isinf(self.demand.penalty)


@dataclass(frozen=True)
class Problem:
    """What every solve of one manoeuvre shares.

    The *terminal error* of an end state is twice the vector part of its error quaternion, and then its rate error
    in units of `rate_scale`. It is zero for q and -q alike.
    """

    manoeuvre: Manoeuvre
    basis: Basis
    rate_scale: float  # rad/s
    torque_scale: float  # in the unit of the control input
    checks: int  # how often in each interval the rate limit is imposed; it divides the steps of every grid
    error_map: Array  # (6, state): the derivative of the terminal error
    grid: Callable[[int], Grid]  # by the steps in an interval
    start: Array  # the whole state
    state_scales: Array
    columns: NDArray[np.int64]  # as in every grid

    def terminal_error(self, end: Array) -> Array:
        return self.error_map[:, :STATE_SIZE] @ (end[:STATE_SIZE] - state_of(self.manoeuvre.target))

    def effort(self, coefficients: Array) -> float:
        """The integral of the squared torque."""
        return float(coefficients @ self.basis.mean_square @ coefficients) * self.manoeuvre.duration

    def torque_load(self, coefficients: Array) -> float:
        """At most 1 for a profile that is sure to keep within the torque limits."""
        values = self.basis.limit_rows @ coefficients
        return float((np.abs(values) / (1 - np.sign(values) * self.basis.limit_offsets)).max(initial=0))

    def within_torque_limits(self, coefficients: Array, demand: Demand) -> Array:
        """The coefficients, scaled down if need be."""
        return coefficients / max(1.0, self.torque_load(coefficients) / demand.torque_fraction)

    def work(self, demand: Demand) -> float:
        """The price of an iteration, in Runge-Kutta steps. A step of a large basis counts for more."""
        return INTERVALS * demand.steps * max(1.0, self.columns.shape[1] / _ORDINARY_BASIS)

    def steps_near(self, wanted: float) -> int:
        """The steps per interval of the coarsest grid that has `wanted`, or else of the finest."""
        most = _LARGEST_GRID // self.columns.shape[1] // self.checks
        return self.checks * max(1, math.ceil(min(wanted / self.checks, most)))

    def steps_for(self, rate: float, angle_per_step: float) -> int:
        """The steps per interval in each of which a body at `rate` turns by no more than `angle_per_step`."""
        return self.steps_near(rate * self.manoeuvre.duration / INTERVALS / angle_per_step)


def make_problem(manoeuvre: Manoeuvre, basis: Basis) -> Problem:
    """Take the scales from the boundary rates, the duration and the plant's own response."""
    start = start_state(manoeuvre)
    largest_moment, disturbance, of_others = _response_at_rest(manoeuvre, start)
    pace = max(math.pi / manoeuvre.duration, math.sqrt(disturbance))  # of a slew of 180°, or of free libration
    rate_scale = max(pace, manoeuvre.start.rate, manoeuvre.target.rate)
    torque_scale = largest_moment * rate_scale * pace
    others = np.maximum(np.abs(start[STATE_SIZE:]), of_others * torque_scale / pace)
    most_pieces = max(len(times) - 1 for times in pieces_of(manoeuvre, basis, INTERVALS))

    error_map = np.zeros((ERROR_SIZE, len(start)))
    error_map[:3, QUATERNION] = 2 * evaluate(difference, manoeuvre.target.q_inertial_from_body, np.eye(4))[:, 1:].T
    error_map[3:, RATE] = np.eye(3) / rate_scale
    return Problem(
        manoeuvre=manoeuvre,
        basis=basis,
        rate_scale=rate_scale,
        torque_scale=torque_scale,
        checks=max(_FEWEST_CHECKS, most_pieces, math.ceil(basis.fewest_steps / INTERVALS)),
        error_map=error_map,
        grid=lru_cache(maxsize=3)(partial(make_grid, manoeuvre, basis, INTERVALS)),
        start=start,
        state_scales=np.concatenate([np.ones(4), np.full(3, rate_scale), np.where(others > 0, others, 1.0)]),
        columns=acting_columns(manoeuvre, basis, INTERVALS),
    )


def _response_at_rest(manoeuvre: Manoeuvre, start: Array) -> tuple[float, float, Array]:
    """The control per angular acceleration, which for a torque is the largest moment of inertia; the typical
    angular acceleration that the environment causes; and how fast a unit of control moves each other state."""
    slope = dynamics_of(manoeuvre.plant, manoeuvre.control_input).slope
    attitudes = np.array([q for q in itertools.product([0.0, 1.0, -2.0], repeat=4) if any(q)])
    states = np.tile(start, (len(attitudes), 1))
    states[:, QUATERNION], states[:, RATE] = attitudes / np.linalg.norm(attitudes, axis=1, keepdims=True), 0
    conditions = conditions_at(manoeuvre, np.linspace(0, manoeuvre.duration, len(states)))
    free = slope(states, np.zeros((len(states), 3)), conditions)
    responses = np.stack([slope(states, np.tile(unit, (len(states), 1)), conditions) - free for unit in np.eye(3)], 1)
    if not responses[..., RATE].any():  # the control acts through other states, such as an actuator's lag
        responses = _response_over(manoeuvre, states, conditions, _SETTLING * manoeuvre.duration)
    # A dipole's response has rank two at any instant. Over all attitudes and times it has rank three.
    weakest = np.linalg.norm(responses[..., RATE].reshape(-1, 3), -2) / math.sqrt(len(states))
    if not weakest > 0:
        raise InputError(f"{manoeuvre.control_input} cannot turn this plant about every axis, so it cannot be planned.")
    of_others = np.abs(responses[..., STATE_SIZE:]).max(axis=(0, 1))
    return float(1 / weakest), float(np.linalg.norm(free[:, RATE], axis=1).mean()), of_others


def _response_over(manoeuvre: Manoeuvre, states: Array, conditions: Array, seconds: float) -> Array:
    """(states, 3, state): the mean slope that a small control on each axis adds over this time, per unit."""
    dynamics, lengths = (
        dynamics_of(manoeuvre.plant, manoeuvre.control_input),
        np.full(len(states), seconds / _PROBE_STEPS),
    )
    held, total = np.tile(np.eye(3), (3, 1)), np.zeros((len(states), dynamics.size, 3))
    jacobians = dynamics.step_jacobian(states, np.zeros((len(states), 9)), np.tile(conditions, 3), lengths)
    for _ in range(_PROBE_STEPS):
        total = jacobians[..., : dynamics.size] @ total + jacobians[..., dynamics.size :] @ held
    return total.mT / seconds
