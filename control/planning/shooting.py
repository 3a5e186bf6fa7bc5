"""Multiple shooting: the motion over each interval of a grid, and its exact derivatives.

An interval's *unknowns* are the state at its start and then the coefficients that act in it. The steps inside it are
chained here, so a finer grid does not enlarge the NLP. Arrays run over (step, interval, ...), and all
intervals advance together.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array
from .basis import Basis
from .dynamics import RATE, Dynamics, conditions_at, dynamics_of
from .manoeuvre import Manoeuvre

_NEAR = 1e-9  # of an interval: a jump this close to its end is at its end


@dataclass(frozen=True)
class Grid:
    """Equal intervals of Runge-Kutta steps, none across a jump, with all that is known in advance about each step."""

    dynamics: Dynamics
    lengths: Array  # (steps, intervals), s
    torque_maps: Array  # (steps, intervals, 9, width): to the torques at the start, middle and end
    conditions: Array  # (steps, intervals, 3 × conditions)
    columns: NDArray[np.int64]  # (intervals, width): the coefficients that act in each interval

    @property
    def steps(self) -> int:
        """In one interval."""
        return len(self.lengths)

    def torques(self, coefficients: Array) -> Array:
        """(steps, intervals, 9)"""
        return (self.torque_maps @ coefficients[self.columns][..., None])[..., 0]


@dataclass(frozen=True)
class Arcs:
    """The motion from each interval's own start."""

    grid: Grid
    torques: Array  # (steps, intervals, 9)
    states: Array  # (steps + 1, intervals, state)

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
    edges = np.array([_step_edges(pieces, steps) for pieces in pieces_of(manoeuvre, basis, intervals)]).T
    times = np.stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]], axis=-1)
    played = times[..., [1, 1, 1]] if len(basis.jumps) else times  # a step that ends at a jump does not see it
    columns = acting_columns(manoeuvre, basis, intervals)
    maps = [basis.torque_map(played[:, index].ravel())[..., acting] for index, acting in enumerate(columns)]
    return Grid(
        dynamics=dynamics_of(manoeuvre.plant, manoeuvre.control_input),
        lengths=np.diff(edges, axis=0),
        torque_maps=np.stack([each.reshape(steps, 9, columns.shape[1]) for each in maps], axis=1),
        conditions=conditions_at(manoeuvre, times.ravel()).reshape(steps, intervals, -1),
        columns=columns,
    )


def pieces_of(manoeuvre: Manoeuvre, basis: Basis, intervals: int) -> list[Array]:
    """For each interval, the times of its start, of the jumps inside it and of its end."""
    nodes, jumps = np.linspace(0, manoeuvre.duration, intervals + 1), basis.jumps
    near = _NEAR * nodes[1]
    return [
        np.concatenate([[start], jumps[(start + near < jumps) & (jumps < end - near)], [end]])
        for start, end in itertools.pairwise(nodes)
    ]


def acting_columns(manoeuvre: Manoeuvre, basis: Basis, intervals: int) -> NDArray[np.int64]:
    """(intervals, width): the coefficients that act in each interval, filled up with some that do not."""
    if not len(basis.jumps):
        return np.tile(np.arange(basis.size), (intervals, 1))
    middles = [(pieces[:-1] + pieces[1:]) / 2 for pieces in pieces_of(manoeuvre, basis, intervals)]
    acts = np.array([basis.torque_map(times).any(axis=(0, 1)) for times in middles])
    return np.sort(np.argsort(~acts, axis=1, kind="stable")[:, : acts.sum(axis=1).max()], axis=1)


def _step_edges(pieces: Array, steps: int) -> Array:
    """Divide the pieces into `steps` steps, the longest of which is as short as can be."""
    lengths = np.diff(pieces)
    if steps < len(lengths):
        raise ValueError(f"An interval of {len(lengths)} pieces needs as many steps, not {steps}.")
    counts = 1 + ((steps - len(lengths)) * lengths / lengths.sum()).astype(int)
    for _ in range(steps - counts.sum()):
        counts[np.argmax(lengths / counts)] += 1
    return np.interp(np.arange(steps + 1), np.append(0, np.cumsum(counts)), pieces)


def shoot(grid: Grid, starts: Array, coefficients: Array) -> Arcs:
    """Integrate each interval from its row of `starts`."""
    torques = grid.torques(coefficients)
    states = [starts]
    for step in zip(torques, grid.conditions, grid.lengths, strict=True):
        states.append(grid.dynamics.step(states[-1], *step))
    return Arcs(grid, torques, np.array(states))


def shoot_through(grid: Grid, start: Array, coefficients: Array) -> Arcs:
    """Integrate from `start` to the end of the grid, each interval going on from the last."""
    torques = grid.torques(coefficients)
    states = np.empty((grid.steps + 1, torques.shape[1], grid.dynamics.size))
    for index in range(torques.shape[1]):
        states[0, index] = start
        states[1:, index] = grid.dynamics.steps(
            start, torques[:, index], grid.conditions[:, index], grid.lengths[:, index]
        )
        start = states[-1, index]
    return Arcs(grid, torques, states)


def step_jacobians(arcs: Arcs) -> Array:
    """(steps, intervals, state, state + 9): of each step's end, by its start and its torques."""
    grid = arcs.grid
    steps = zip(arcs.states[:-1], arcs.torques, grid.conditions, grid.lengths, strict=True)
    return np.array([grid.dynamics.step_jacobian(*step) for step in steps])


def sensitivities(arcs: Arcs, jacobians: Array) -> Iterator[tuple[Array, Array]]:
    """For each step, the derivatives by the unknowns of its variables (its start and torques) and of its end."""
    _, intervals, _, coefficients = arcs.grid.torque_maps.shape
    size = arcs.grid.dynamics.size
    unknowns = size + coefficients
    of_end = np.eye(size, unknowns)
    for jacobian, torque_map in zip(jacobians, arcs.grid.torque_maps, strict=True):
        of_variables = np.zeros((intervals, size + 9, unknowns))
        of_variables[:, :size] = of_end
        of_variables[:, size:, size:] = torque_map
        of_end = jacobian @ of_variables
        yield of_variables, of_end


def hessians(arcs: Arcs, jacobians: Array, gradients: Array, curvatures: Array) -> Array:
    """(intervals, unknowns, unknowns): the second derivatives of a sum of functions of each step's end.

    `gradients` and `curvatures`, both (steps, intervals, state), are those functions' first derivatives and
    the diagonals of their second.
    """
    grid, size = arcs.grid, arcs.grid.dynamics.size
    adjoints = gradients.copy()
    for index in reversed(range(1, grid.steps)):
        adjoints[index - 1] += np.einsum("is,ist->it", adjoints[index], jacobians[index, ..., :size])

    _, intervals, _, coefficients = grid.torque_maps.shape
    total = np.zeros((intervals, size + coefficients, size + coefficients))
    for index, (of_variables, _) in enumerate(sensitivities(arcs, jacobians)):
        of_step = grid.dynamics.step_hessian(
            arcs.states[index], arcs.torques[index], grid.conditions[index], grid.lengths[index], adjoints[index]
        )
        of_step += jacobians[index].mT @ (curvatures[index, ..., None] * jacobians[index])
        total += of_variables.mT @ (of_step @ of_variables)
    return total
