"""The least-effort terminal problem as a nonlinear program.

The variables, all scaled, are the state at each node, the coefficients and the terminal error. The constraints are

- continuity: each interval ends at the next node;
- with limits, the squared rate at each check point;
- the definition of the terminal error, which is either held at zero or penalised;
- with limits, the basis's rows of torque.

Each is a linear term plus, for the first two kinds, a term that comes from shooting.

For the least peak there is one more variable, which is minimised, and last come the rows that it bounds.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from ...models.core.arrays import Array
from .dynamics import RATE
from .ipopt import NumpyFunction, Solver
from .problem import ERROR_SIZE, INTERVALS, Demand, Problem, Solution, Trajectory
from .shooting import Arcs, Grid, hessians, sensitivities, shoot, step_jacobians

_EFFORT_BESIDE_PEAK = 1e-3  # settles the controls that have no bearing on the peak
Indices = NDArray[np.int64]


class Shooting:
    """The constraints' terms from shooting and their derivatives, as functions of the scaled variables.

    The terms run interval by interval: its scaled end state, then its `checks` squared scaled rates.
    """

    def __init__(self, problem: Problem, checks: int) -> None:
        self._checks = checks
        self._rate_scale = problem.rate_scale
        self._state_scales = problem.state_scales
        self.state_size = len(problem.start)
        self.node_values = (INTERVALS + 1) * self.state_size  # the variables before the coefficients
        coefficient_scales = np.full(problem.basis.size, problem.torque_scale)
        self._unknown_scales = np.concatenate([self._state_scales, coefficient_scales[problem.columns[0]]])
        self.scales = np.concatenate([np.tile(self._state_scales, INTERVALS + 1), coefficient_scales])
        self.rows = np.arange(INTERVALS * (self.state_size + checks)).reshape(INTERVALS, -1)

        own_states = np.arange(INTERVALS * self.state_size).reshape(INTERVALS, self.state_size)
        unknowns = np.hstack([own_states, self.node_values + problem.columns])
        size = len(self.scales) + ERROR_SIZE
        self.jacobian_pattern, self._jacobian_places = _pattern(
            (self.rows.size, size), self.rows[:, :, None], unknowns[:, None, :]
        )
        self._upper = np.triu_indices(unknowns.shape[1])
        self.hessian_pattern, self._hessian_places = _pattern(
            (size, size), unknowns[:, self._upper[0]], unknowns[:, self._upper[1]]
        )

    def use(self, grid: Grid) -> None:
        """Evaluate on this grid from now on."""
        self._grid = grid
        self._checked = np.linspace(0, grid.steps, self._checks + 1, dtype=int)[1:] - 1  # steps that end at one
        self._linearised_at = b""

    def trajectory(self, variables: Array) -> Trajectory:
        values = variables[:-ERROR_SIZE] * self.scales
        return Trajectory(values[: self.node_values].reshape(-1, self.state_size), values[self.node_values :])

    def arcs(self, variables: Array) -> Arcs:
        trajectory = self.trajectory(variables)
        return shoot(self._grid, trajectory.nodes[:-1], trajectory.coefficients)

    def values(self, variables: Array) -> Array:
        ends = self.arcs(variables).states[1:] / self._state_scales
        return np.hstack([ends[-1], np.sum(ends[self._checked, :, RATE] ** 2, axis=-1).T]).ravel()

    def jacobian(self, variables: Array) -> Array:
        """The nonzeros of `jacobian_pattern`."""
        arcs, jacobians = self._linearised(variables)
        of_checks = []
        for index, (_, of_end) in enumerate(sensitivities(arcs, jacobians)):
            if index in self._checked:
                of_checks.append(2 / self._rate_scale**2 * arcs.states[index + 1, :, None, RATE] @ of_end[:, RATE])
        blocks = np.concatenate([of_end / self._state_scales[:, None], *of_checks], axis=1) * self._unknown_scales
        return np.asarray(np.bincount(self._jacobian_places, blocks.ravel()), dtype=float)

    def hessian(self, variables: Array, multipliers: Array) -> Array:
        """The nonzeros of `hessian_pattern`: the upper triangle, for the terms weighted by `multipliers`."""
        arcs, jacobians = self._linearised(variables)
        of_ends, of_checks = np.split(multipliers[self.rows], [self.state_size], axis=1)
        curvatures = np.zeros_like(arcs.states[1:])
        curvatures[self._checked, :, RATE] = 2 / self._rate_scale**2 * of_checks.T[..., None]
        gradients = curvatures * arcs.states[1:]
        gradients[-1] += of_ends / self._state_scales
        blocks = hessians(arcs, jacobians, gradients, curvatures) * np.outer(self._unknown_scales, self._unknown_scales)
        return np.asarray(np.bincount(self._hessian_places, blocks[:, *self._upper].ravel()), dtype=float)

    def _linearised(self, variables: Array) -> tuple[Arcs, Array]:
        if variables.tobytes() != self._linearised_at:  # IPOPT asks for both derivatives at each point
            arcs = self.arcs(variables)
            self._linearised_at, self._linearisation = variables.tobytes(), (arcs, step_jacobians(arcs))
        return self._linearisation


class Nlp:
    """One manoeuvre's NLP, with or without its limits, for any grid and any guess.

    With `peak_rows`, it minimises the largest magnitude in `peak_rows @ coefficients`, which should be about 1.
    """

    def __init__(self, problem: Problem, *, limited: bool, peak_rows: Array | None = None) -> None:
        self._peak_rows = peak_rows
        self._problem, self._limited = problem, limited
        checks = problem.checks if limited and math.isfinite(problem.manoeuvre.max_rate) else 0
        self._shooting = shooting = Shooting(problem, checks)
        size, terms = len(shooting.scales) + ERROR_SIZE, shooting.rows.size
        self._linear = self._linear_terms(problem.basis.limit_rows if limited else np.empty((0, problem.basis.size)))
        # CasADi does not keep its callbacks alive.
        self._callbacks = values, jacobian, hessian = (
            NumpyFunction("shooting", [size], ca.Sparsity.dense(terms), shooting.values),
            NumpyFunction("shooting_jacobian", [size], shooting.jacobian_pattern, shooting.jacobian),
            NumpyFunction("shooting_hessian", [size, terms], shooting.hessian_pattern, shooting.hessian),
        )

        variables, penalty = ca.MX.sym("variables", size), ca.MX.sym("penalty")
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", len(self._linear))
        effort = ca.bilin(
            ca.DM(csc_matrix(problem.basis.mean_square)), variables[self._shooting.node_values : -ERROR_SIZE]
        )
        objective = (1 if peak_rows is None else _EFFORT_BESIDE_PEAK) * effort + penalty * ca.sumsqr(
            variables[-ERROR_SIZE:]
        )
        linear, others = ca.DM(csc_matrix(self._linear)), len(self._linear) - terms
        constraints = linear @ variables + ca.vertcat(values(variables), ca.MX(others, 1))
        constraint_jacobian = linear + ca.vertcat(jacobian(variables), ca.MX(others, size))
        lagrangian_hessian = weight * ca.triu(ca.hessian(objective, variables)[0]) + hessian(
            variables, multipliers[:terms]
        )
        if peak_rows is not None:
            peak = ca.MX.sym("peak")
            of_peak = np.zeros((2 * len(peak_rows), size + 1))
            of_peak[:, shooting.node_values : size - ERROR_SIZE] = (
                np.vstack([peak_rows, -peak_rows]) * problem.torque_scale
            )
            of_peak[:, -1] = -1
            epigraph, variables = ca.DM(csc_matrix(of_peak)), ca.vertcat(variables, peak)
            objective += peak
            constraints = ca.vertcat(constraints, epigraph @ variables)
            constraint_jacobian = ca.vertcat(ca.horzcat(constraint_jacobian, ca.MX(len(self._linear), 1)), epigraph)
            lagrangian_hessian = ca.diagcat(lagrangian_hessian, ca.MX(1, 1))
            multipliers = ca.vertcat(multipliers, ca.MX.sym("of_peak", len(of_peak)))
        self._constraints = constraints.numel()
        self._solver = Solver(
            {"x": variables, "p": penalty, "f": objective, "g": constraints},
            {
                "jac_g": ca.Function("jac_g", [variables, penalty], [constraints, constraint_jacobian]),
                "hess_lag": ca.Function("hess_lag", [variables, penalty, weight, multipliers], [lagrangian_hessian]),
            },
        )

    def solve(self, guess: Trajectory, demand: Demand, most_iterations: int) -> Solution:
        """Iterate from the guess. A failure is a solution that has not converged."""
        problem, shooting = self._problem, self._shooting
        shooting.use(problem.grid(demand.steps))
        terminal_error = problem.terminal_error(guess.nodes[-1]) + demand.mismatch
        start = np.concatenate([np.append(guess.nodes, guess.coefficients) / shooting.scales, terminal_error])
        vectors = {"x0": start, **self._variable_bounds(demand), **self._constraint_bounds(demand)}
        if self._peak_rows is not None:
            below = np.zeros(2 * len(self._peak_rows))
            peak = np.abs(self._peak_rows @ guess.coefficients).max()
            added = {"x0": peak, "lbx": -np.inf, "ubx": np.inf, "lbg": below - np.inf, "ubg": below}
            vectors = {name: np.append(vector, added[name]) for name, vector in vectors.items()}
        outcome = self._solver.solve(
            most_iterations,
            guess.multipliers if len(guess.multipliers) == self._constraints else None,
            p=demand.penalty if math.isfinite(demand.penalty) else 0,
            **vectors,
        )
        outcome = replace(outcome, variables=outcome.variables[: len(start)])
        return Solution(
            demand=demand,
            trajectory=replace(shooting.trajectory(outcome.variables), multipliers=outcome.multipliers),
            converged=outcome.converged,
            iterations=outcome.iterations,
            terminal_error=float(np.linalg.norm(outcome.variables[-ERROR_SIZE:])),
            peak_rate=shooting.arcs(outcome.variables).peak_rate,
            solve=self.solve,
        )

    def _linear_terms(self, torque_rows: Array) -> Array:
        scales, rows = self._shooting.scales, self._shooting.rows
        matrix = np.zeros((rows.size + ERROR_SIZE + len(torque_rows), len(scales) + ERROR_SIZE))
        _, of_error, of_torque = np.split(matrix, [rows.size, rows.size + ERROR_SIZE])
        matrix[
            rows[:, : self._shooting.state_size].ravel(),
            np.arange(self._shooting.state_size, self._shooting.node_values),
        ] = -1
        of_error[:, self._shooting.node_values - self._shooting.state_size : self._shooting.node_values] = (
            self._problem.error_map * scales[: self._shooting.state_size]
        )
        of_error[:, -ERROR_SIZE:] = -np.eye(ERROR_SIZE)
        of_torque[:, self._shooting.node_values : -ERROR_SIZE] = torque_rows * self._problem.torque_scale
        return matrix

    def _variable_bounds(self, demand: Demand) -> dict[str, Array]:
        upper = np.full(self._linear.shape[1], np.inf)
        upper[-ERROR_SIZE:] = np.inf if math.isfinite(demand.penalty) else 0
        lower = -upper
        start = self._problem.start / self._problem.state_scales
        lower[: self._shooting.state_size] = upper[: self._shooting.state_size] = start
        return {"lbx": lower, "ubx": upper}

    def _constraint_bounds(self, demand: Demand) -> dict[str, Array]:
        problem, rows = self._problem, self._shooting.rows
        ends, checks = rows[:, : self._shooting.state_size], rows[:, self._shooting.state_size :].ravel()
        terminal_error = rows.size + np.arange(ERROR_SIZE)
        upper = np.full(len(self._linear), demand.torque_fraction)  # stays so on the torque rows only
        lower = -upper
        if self._limited:
            for bounds in (lower, upper):
                bounds[terminal_error[-1] + 1 :] -= demand.torque_fraction * problem.basis.limit_offsets
        lower[ends] = upper[ends] = 0
        lower[terminal_error] = upper[terminal_error] = (
            -problem.terminal_error(np.zeros_like(problem.start)) - demand.mismatch
        )
        lower[checks] = -np.inf
        upper[checks] = (demand.rate_fraction * problem.manoeuvre.max_rate / problem.rate_scale) ** 2
        if math.isinf(demand.penalty):
            upper[checks[-1:]] = np.inf  # the target fixes the last rate, and may lie above a tightened limit
        return {"lbg": lower, "ubg": upper}


def _pattern(shape: tuple[int, int], rows: Indices, columns: Indices) -> tuple[ca.Sparsity, Indices]:
    """The sparsity with these entries, and each entry's place among its nonzeros. Entries may repeat."""
    nonzeros, places = np.unique((columns * shape[0] + rows).ravel(), return_inverse=True)
    return ca.Sparsity.triplet(*shape, (nonzeros % shape[0]).tolist(), (nonzeros // shape[0]).tolist()), places
