"""Multiple shooting: the motion over each interval of a grid, and its exact derivatives.

An interval's *unknowns* are the state at its start and then all coefficients. The steps inside it are
chained here, so a finer grid does not enlarge the NLP. Arrays run over (step, interval, ...), and all
intervals advance together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..models.arrays import Array
from .basis import Basis
from .dynamics import RATE, STATE_SIZE, STEP_VARIABLES, Dynamics, conditions_at, dynamics_of
from .manoeuvre import Manoeuvre


@dataclass(frozen=True)
class Grid:
    """Equal intervals of equal Runge-Kutta steps, with all that is known in advance about each step."""

    dynamics: Dynamics
    lengths: Array  # (steps, intervals), s
    torque_maps: Array  # (steps, intervals, 9, coefficients): to the torques at the start, middle and end
    conditions: Array  # (steps, intervals, 3 × conditions)

    @property
    def steps(self) -> int:
        """In one interval."""
        return len(self.lengths)


@dataclass(frozen=True)
class Arcs:
    """The motion from each interval's own start."""

    grid: Grid
    torques: Array  # (steps, intervals, 9)
    states: Array  # (steps + 1, intervals, 7)

    @property
    def nodes(self) -> Array:
        """The start of each interval, and the end of the last."""
        return np.vstack([self.states[0], self.states[-1, -1]])

    @property
    def peak_rate(self) -> float:
        """Infinite if the integration diverged."""
        with np.errstate(all="ignore"):
            peak = float(np.linalg.norm(self.states[..., RATE], axis=-1).max())
        return math.inf if math.isnan(peak) else peak


def make_grid(manoeuvre: Manoeuvre, basis: Basis, intervals: int, steps: int) -> Grid:
    """A grid over the manoeuvre with `steps` steps in each interval."""
    times = np.linspace(0, manoeuvre.duration, 2 * intervals * steps + 1)
    points = 2 * np.arange(intervals * steps).reshape(intervals, steps).T[..., None] + np.arange(3)
    return Grid(
        dynamics=dynamics_of(manoeuvre.plant),
        lengths=np.full((steps, intervals), manoeuvre.duration / (intervals * steps)),
        torque_maps=basis.torque_map(times)[points].reshape(steps, intervals, 9, basis.size),
        conditions=conditions_at(manoeuvre, times)[points].reshape(steps, intervals, -1),
    )


def shoot(grid: Grid, starts: Array, coefficients: Array) -> Arcs:
    """Integrate each interval from its row of `starts`."""
    torques = grid.torque_maps @ coefficients
    states = [starts]
    for step in zip(torques, grid.conditions, grid.lengths, strict=True):
        states.append(grid.dynamics.step(states[-1], *step))
    return Arcs(grid, torques, np.array(states))


def shoot_through(grid: Grid, start: Array, coefficients: Array) -> Arcs:
    """Integrate from `start` to the end of the grid, each interval going on from the last."""
    torques = grid.torque_maps @ coefficients
    states = np.empty((grid.steps + 1, torques.shape[1], STATE_SIZE))
    for index in range(torques.shape[1]):
        states[0, index] = start
        states[1:, index] = grid.dynamics.steps(
            start, torques[:, index], grid.conditions[:, index], grid.lengths[:, index]
        )
        start = states[-1, index]
    return Arcs(grid, torques, states)


def step_jacobians(arcs: Arcs) -> Array:
    """(steps, intervals, 7, 16): of each step's end, by its start and its torques."""
    grid = arcs.grid
    steps = zip(arcs.states[:-1], arcs.torques, grid.conditions, grid.lengths, strict=True)
    return np.array([grid.dynamics.step_jacobian(*step) for step in steps])


def sensitivities(arcs: Arcs, jacobians: Array) -> Iterator[tuple[Array, Array]]:
    """For each step, the derivatives by the unknowns of its variables (16 rows) and of its end (7 rows)."""
    _, intervals, _, coefficients = arcs.grid.torque_maps.shape
    unknowns = STATE_SIZE + coefficients
    of_end = np.eye(STATE_SIZE, unknowns)
    for jacobian, torque_map in zip(jacobians, arcs.grid.torque_maps, strict=True):
        of_variables = np.zeros((intervals, STEP_VARIABLES, unknowns))
        of_variables[:, :STATE_SIZE] = of_end
        of_variables[:, STATE_SIZE:, STATE_SIZE:] = torque_map
        of_end = jacobian @ of_variables
        yield of_variables, of_end


def hessians(arcs: Arcs, jacobians: Array, gradients: Array, curvatures: Array) -> Array:
    """(intervals, unknowns, unknowns): the second derivatives of a sum of functions of each step's end.

    `gradients` and `curvatures`, both (steps, intervals, 7), are those functions' first derivatives and
    the diagonals of their second.
    """
    grid = arcs.grid
    adjoints = gradients.copy()
    for index in reversed(range(1, grid.steps)):
        adjoints[index - 1] += np.einsum("is,ist->it", adjoints[index], jacobians[index, ..., :STATE_SIZE])

    _, intervals, _, coefficients = grid.torque_maps.shape
    total = np.zeros((intervals, STATE_SIZE + coefficients, STATE_SIZE + coefficients))
    for index, (of_variables, _) in enumerate(sensitivities(arcs, jacobians)):
        of_step = grid.dynamics.step_hessian(
            arcs.states[index], arcs.torques[index], grid.conditions[index], grid.lengths[index], adjoints[index]
        )
        of_step += jacobians[index].mT @ (curvatures[index, ..., None] * jacobians[index])
        total += of_variables.mT @ (of_step @ of_variables)
    return total
