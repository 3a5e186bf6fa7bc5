"""Closing the shooting defects of a motion that starts and ends where it should, but does not yet obey the dynamics.

The motion is a chain of nodes, the first at the start and the last on the target. A shooting *defect* is the rotation
and the change of rate between a node and where the plant goes from the node before, so it is what a fictitious actuator
would have to supply. Levenberg-Marquardt minimises the weighted defects over the inner nodes and the coefficients. Each
defect spans a short time and is nearly linear, however unstable the whole motion is, and the normal equations are
banded.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
from scipy.linalg import lapack

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import difference
from .dynamics import QUATERNION, RATE, conditions_at
from .problem import Problem, Trajectory
from .shooting import Arcs, Grid, make_grid, pieces_of, sensitivities, shoot, step_jacobians

ROTATION, SPIN = slice(0, 3), slice(3, 6)  # the attitude and the rate in a defect, or in a move of a node

_USABLE = 0.99  # of a limit; beyond this a penalty sets in
_LIMIT_WEIGHT = 3.0
_WEAKEST = 1 / 30  # the least authority that an axis is credited with, relative to the strongest
_ATTITUDE_IN_ERROR = (0.1, 10.0)  # its least and most weight against the rate's; between them the tolerances decide
_DAMPING_DOWN, _DAMPING_UP, _LEAST_DAMPING = 3.0, 4.0, 1e-14
_MOST_RETRIES = 12
_PATIENCE = 5  # iterations over which progress is measured
_ROUNDING = 1e-25  # a cost that cannot be told from zero


@dataclass(frozen=True)
class Chain:
    """A problem cut into many short intervals."""

    problem: Problem
    intervals: int
    grid: Callable[[int], Grid]  # by the steps in an interval
    fewest_steps: int
    weights: Array  # (defect, defect): a change of rate counts for more, the less there is that can cause it

    def steps_for(self, nodes: Array, angle_per_step: float) -> int:
        """The steps per interval in each of which this motion turns by no more than `angle_per_step`."""
        angle = np.linalg.norm(nodes[:, RATE], axis=1).max() * self.problem.manoeuvre.duration / self.intervals
        return max(self.fewest_steps, math.ceil(angle / angle_per_step))


@dataclass(frozen=True)
class Stage:
    """What one solve minimises, and for how long."""

    iterations: int
    steps: int = 1  # in an interval
    effort: float = 0.0  # the price of the scaled mean square of the torque
    emphasis: Array | float = 1.0  # on each component of the weighted defects
    terminal_weight: float | None = None  # if given, the last defect counts as the terminal error, with this weight
    least_gain: float = 0.01  # of the cost in `_PATIENCE` iterations, below which the solve stops
    damping: float = 1.0  # to begin with
    torque_fraction: float = 1.0  # of the limits
    rate_fraction: float = 1.0


@dataclass(frozen=True)
class Closed:
    """Where a solve ended."""

    trajectory: Trajectory
    end: Array  # of the last interval
    defect: float  # the root mean square of the weighted defects times their number, with what exceeds the limits
    peak_rate: float
    iterations: int


def make_chain(problem: Problem, intervals: int) -> Chain:
    manoeuvre, basis = problem.manoeuvre, problem.basis
    grid = lru_cache(maxsize=3)(partial(make_grid, manoeuvre, basis, intervals))
    pieces = max(len(times) - 1 for times in pieces_of(manoeuvre, basis, intervals))
    fewest_steps = max(pieces, math.ceil(basis.fewest_steps / intervals))
    weights = np.eye(len(problem.start) - 1)
    weights[SPIN, SPIN] = _rate_weights(problem, grid(fewest_steps))
    return Chain(problem, intervals, grid, fewest_steps, weights)


def close_defects(chain: Chain, guess: Trajectory, stage: Stage, deadline: float = math.inf) -> Closed:
    """Iterate from the guess, whose end nodes stay. `deadline` is a reading of `time.monotonic`."""
    squares = _Squares(chain, stage)
    with np.errstate(all="ignore"):  # a trial that overflows is rejected like any other
        point, damping = squares.at(guess.nodes, guess.coefficients / chain.problem.torque_scale), stage.damping
        costs = [point.cost]
        while len(costs) <= stage.iterations and _ROUNDING < point.cost < math.inf and time.monotonic() < deadline:
            better, damping = _improve(_Linearised(squares, point), damping)
            if better is point:
                break
            point = better
            costs.append(point.cost)
            if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] < (1 + stage.least_gain) * point.cost:
                break
    trajectory = Trajectory(point.nodes, point.coefficients * chain.problem.torque_scale)
    return Closed(
        trajectory, point.arcs.nodes[-1], math.sqrt(point.infeasibility), point.arcs.peak_rate, len(costs) - 1
    )


def moved(problem: Problem, nodes: Array, moves: Array) -> Array:
    """The nodes, each turned about its own axes and otherwise changed by its row of the scaled `moves`."""
    q = nodes[:, QUATERNION] + np.einsum("nij,ni->nj", _rotation_from(nodes), moves[:, ROTATION]) / 2
    others = nodes[:, RATE.start :] + moves[:, SPIN.start :] * problem.state_scales[RATE.start :]
    return np.hstack([q / np.linalg.norm(q, axis=1, keepdims=True), others])


@dataclass(frozen=True)
class _Point:
    nodes: Array
    coefficients: Array  # scaled
    arcs: Arcs
    defects: Array  # weighted
    torque_excess: Array  # signed, for each of the basis's limit rows
    rate_excess: Array  # at each inner node
    infeasibility: float
    cost: float


class _Squares:
    """The sum of squares of one stage."""

    def __init__(self, chain: Chain, stage: Stage) -> None:
        self.problem = problem = chain.problem
        manoeuvre = problem.manoeuvre
        self.stage, self.grid = stage, chain.grid(stage.steps)
        weights = math.sqrt(chain.intervals) * np.reshape(stage.emphasis, (-1, 1)) * chain.weights
        self.weights = np.tile(weights, (chain.intervals, 1, 1))
        if stage.terminal_weight is not None:
            ratio = manoeuvre.rate_tolerance / problem.rate_scale / manoeuvre.attitude_tolerance
            self.weights[-1] = stage.terminal_weight * math.sqrt(chain.intervals) * np.eye(len(weights))
            self.weights[-1, ROTATION] *= np.clip(ratio, *_ATTITUDE_IN_ERROR)
        self.weights[-1, SPIN.stop :] = 0  # the target leaves the other states free
        self.scales = problem.state_scales[RATE.start :]
        self.limit_rows = _LIMIT_WEIGHT * problem.torque_scale * problem.basis.limit_rows
        usable = _USABLE * stage.torque_fraction * _LIMIT_WEIGHT
        self._least, self._most = (usable * (side - problem.basis.limit_offsets) for side in (-1, 1))
        ends = manoeuvre.start.rate, manoeuvre.target.rate
        self._rate_limit = max(_USABLE * stage.rate_fraction * manoeuvre.max_rate, *ends)

    def at(self, nodes: Array, coefficients: Array) -> _Point:
        arcs = shoot(self.grid, nodes[:-1], coefficients * self.problem.torque_scale)
        ends = arcs.states[-1]
        rotations = 2 * np.einsum("nij,nj->ni", _rotation_from(nodes[1:]), ends[:, QUATERNION])
        defects = _apply(self.weights, np.hstack([rotations, (ends - nodes[1:])[:, RATE.start :] / self.scales]))
        loads = self.limit_rows @ coefficients
        torque_excess = loads - np.clip(loads, self._least, self._most)
        rates = np.linalg.norm(nodes[1:-1, RATE], axis=1)
        rate_excess = np.maximum(rates - self._rate_limit, 0) / self.problem.rate_scale
        infeasibility = float(np.vdot(defects, defects) + torque_excess @ torque_excess + rate_excess @ rate_excess)
        if math.isnan(infeasibility):
            infeasibility = math.inf
        effort = self.stage.effort * float(coefficients @ self.problem.basis.mean_square @ coefficients)
        return _Point(
            nodes, coefficients, arcs, defects, torque_excess, rate_excess, infeasibility, infeasibility + effort
        )


class _Linearised:
    """The defects, linear in the moves of the inner nodes and of the coefficients, and their normal matrix."""

    def __init__(self, squares: _Squares, point: _Point) -> None:
        self.squares, self.point = squares, point
        problem, nodes = squares.problem, point.nodes
        count, size = point.defects.shape
        _, of_ends = deque(sensitivities(point.arcs, step_jacobians(point.arcs)), maxlen=1).pop()
        rotations = _rotation_from(nodes)
        of_defects = squares.weights @ np.concatenate(
            [2 * rotations[1:] @ of_ends[:, QUATERNION], of_ends[:, RATE.start :] / squares.scales[:, None]], axis=1
        )
        # Inner node k ends defect k and starts defect k + 1.
        self._as_start = np.concatenate(
            [
                of_defects[1:, :, QUATERNION] @ rotations[1:-1].mT / 2,
                of_defects[1:, :, RATE.start : size + 1] * squares.scales,
            ],
            2,
        )
        as_end = np.tile(-np.eye(size), (count - 1, 1, 1))
        as_end[:, ROTATION, ROTATION] = -_rotation_from(point.arcs.states[-1, :-1]) @ rotations[1:-1].mT
        self._as_end = squares.weights[:-1] @ as_end
        self._by_coefficients = by_coefficients = np.zeros((count, size, problem.basis.size))
        acting = of_defects[..., size + 1 :] * problem.torque_scale
        np.put_along_axis(by_coefficients, squares.grid.columns[:, None], acting, axis=2)

        too_fast = point.rate_excess > 0
        self._by_rate = np.zeros((count - 1, size))
        rates = nodes[1:-1][too_fast, RATE]
        self._by_rate[too_fast, SPIN] = rates / np.linalg.norm(rates, axis=1, keepdims=True)

        blocks = np.zeros((count - 1, 3 * size, size))  # from the diagonal down, in each column of blocks
        blocks[:, :size] = self._as_start.mT @ self._as_start + self._as_end.mT @ self._as_end
        blocks[:, :size] += self._by_rate[:, :, None] * self._by_rate[:, None, :]
        blocks[:-1, size : 2 * size] = self._as_end[1:].mT @ self._as_start[:-1]
        columns = np.arange(size)[:, None]
        self._band = blocks[:, columns + np.arange(2 * size), columns].reshape(-1, 2 * size)
        self._border = self._to_nodes(by_coefficients)
        flat, binding = by_coefficients.reshape(count * size, -1), squares.limit_rows[point.torque_excess != 0]
        effort = squares.stage.effort * problem.basis.mean_square
        self._corner = flat.T @ flat + binding.T @ binding + effort
        self._other_gradient = effort @ point.coefficients + point.torque_excess @ squares.limit_rows

    def solver(self, damping: float) -> Callable[[Array], tuple[Array, Array]]:
        """From defects, to the damped moves and change of the coefficients that cancel them best."""
        band = self._band.copy()
        band[:, 0] += damping / len(self.point.defects)
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError
        border = lapack.dtbtrs(factor, self._border, uplo="L")[0]
        corner = self._corner - border.T @ border + damping * self.squares.problem.basis.mean_square

        def solve(defects: Array) -> tuple[Array, Array]:
            by_nodes = self._to_nodes(defects[..., None]) + (self._by_rate * self.point.rate_excess[:, None]).reshape(
                -1, 1
            )
            forward = lapack.dtbtrs(factor, by_nodes, uplo="L")[0][:, 0]
            gradient = self._other_gradient + np.tensordot(defects, self._by_coefficients)
            change = np.linalg.solve(corner, forward @ border - gradient)
            moves = -lapack.dtbtrs(factor, (forward + border @ change)[:, None], uplo="L", trans="T")[0]
            return moves.reshape(self._by_rate.shape), change

        return solve

    def trial(self, moves: Array, change: Array) -> _Point:
        nodes = self.point.nodes.copy()
        nodes[1:-1] = moved(self.squares.problem, nodes[1:-1], moves)
        return self.squares.at(nodes, self.point.coefficients + change)

    def predicted_change(self, moves: Array, change: Array) -> Array:
        defects = self._by_coefficients @ change
        defects[1:] += _apply(self._as_start, moves)
        defects[:-1] += _apply(self._as_end, moves)
        return np.asarray(defects)

    def _to_nodes(self, by_defect: Array) -> Array:
        """The transposed derivative by the nodes, times columns that are laid out like the defects."""
        by_node: Array = self._as_start.mT @ by_defect[1:] + self._as_end.mT @ by_defect[:-1]
        return by_node.reshape(-1, by_defect.shape[-1])


def _improve(model: _Linearised, damping: float) -> tuple[_Point, float]:
    for _ in range(_MOST_RETRIES):
        try:
            solve = model.solver(damping)
            step = solve(model.point.defects)
            # A second step, against what the linear model failed to predict, follows a curved valley much further.
            bent = model.trial(*solve(model.trial(*step).defects - model.predicted_change(*step)))
        except np.linalg.LinAlgError:
            bent = model.point
        if bent.cost < model.point.cost:
            return bent, max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
        damping *= _DAMPING_UP
    return model.point, damping


def _rate_weights(problem: Problem, grid: Grid) -> Array:
    """The inverse of the spread of the angular accelerations that the plant has at typical states and torques."""
    manoeuvre = problem.manoeuvre
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
    attitudes = np.array([q for q in itertools.product([0.0, 1.0, -2.0], repeat=4) if any(q)])
    states = np.tile(problem.start, (len(attitudes), 1))
    states[:, QUATERNION] = attitudes / np.linalg.norm(attitudes, axis=1, keepdims=True)
    states[:, RATE] = np.resize(corners, (len(states), 3)) * problem.rate_scale
    times = np.linspace(0, manoeuvre.duration, len(states))
    coefficients = np.random.default_rng(0).normal(size=(len(states), problem.basis.size))
    coefficients *= problem.torque_scale / math.sqrt(np.trace(problem.basis.mean_square))
    torques = _apply(problem.basis.torque_map(times), coefficients)
    accelerations = grid.dynamics.slope(states, torques, conditions_at(manoeuvre, times))[:, RATE]
    _, spreads, axes = np.linalg.svd(accelerations, full_matrices=False)
    return np.asarray(axes.T / np.maximum(spreads / spreads[0], _WEAKEST) @ axes)


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _rotation_from(states: Array) -> Array:
    """(n, 3, 4): from a quaternion to the vector part of its difference from each state's."""
    return (states[:, QUATERNION] @ _difference_tensor()).reshape(-1, 3, 4)


@cache
def _difference_tensor() -> Array:
    return np.array([evaluate(difference, unit, np.eye(4))[:, 1:].T.ravel() for unit in np.eye(4)])
