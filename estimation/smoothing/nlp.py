"""A problem as a nonlinear program for IPOPT, with its bounds and constraints.

The variables are the step from a trial, scaled by the curvature. The gradient is exact and the Hessian is
Gauss-Newton's. Both come from the terms' compiled Jacobians, by the same normal equations that give the covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ...models.core.arrays import Array
from .normal_equations import NormalEquations
from .problem import FitProblem, Linearised, Weights
from .unknowns import Point, Trial
from .varying import fixed, stacked

SETTLED = 0.05  # the square of the distance from the minimum, in standard deviations, at which it stops
_CONVERGED = 1.0  # and within which it has converged
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "nlp_scaling_method": "none",
    "tol": 1e-12,  # the distance from the minimum decides
    "mu_init": 1e-3,  # in chi-squared, so that the barrier biases nothing
    "bound_push": 1e-8,
    "slack_bound_push": 1e-8,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0,
    "watchdog_shortened_iter_trigger": 1,  # stiff ties make a good step look bad until the next one mends them
    "mumps_pivot_order": 6,  # QAMD, which sets the dense border aside
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "fast_step_computation": "yes",
}


@dataclass(frozen=True)
class Minimum:
    trial: Trial
    converged: bool  # it lies within a standard deviation of a minimum. A solver that is stuck has not
    iterations: int


def solve(problem: FitProblem, trial: Trial, weights: Weights, iterations: int) -> Minimum:
    """Minimise the cost under these weights."""
    program = _Program(problem, trial, weights)
    size, count = problem.layout.size, program.constraints(np.zeros(problem.layout.size))[0].size
    x, none, one, g = (ca.Sparsity.dense(rows) for rows in (size, 0, 1, count))
    shared = list(range(size - problem.layout.shared, size))
    jacobian = ca.Sparsity.triplet(count, size, list(range(count)) * len(shared), np.repeat(shared, count).tolist())
    functions = {
        "nlp": _Function("nlp", [x, none], [one, g], program.values),
        "grad_f": _Function("grad_f", [x, none], [one, x], program.gradient),
        "jac_g": _Function("jac_g", [x, none], [g, jacobian], lambda x, _: program.constraints(x)),
        "hess_lag": _Function("hess_lag", [x, none, one, g], [program.pattern], program.hessian),
        "iteration_callback": _Function("watch", [x, one, g, x, g, none], [one], program.watch),
    }
    options: dict[str, object] = {name: function for name, function in functions.items() if name != "nlp"}
    quiet = {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False, "show_eval_warnings": False}
    options |= quiet | {"ipopt": _OPTIONS | {"max_iter": iterations}}
    solver = ca.nlpsol("reconstruction", "ipopt", functions["nlp"], options)
    with np.errstate(all="ignore"):  # IPOPT shortens a step whose cost is not finite
        solver(x0=0, lbx=program.bounds[0], ubx=program.bounds[1], lbg=0, ubg=np.inf)
    for function in functions.values():
        if function.error:
            raise function.error
    distance, best = program.best
    found = replace(Point(problem.layout, trial, best * program.scale, slopes=False).trial, levels=weights.levels)
    return Minimum(found, distance < _CONVERGED, solver.stats()["iter_count"])


class _Program:
    """What IPOPT asks for, each once at a point."""

    def __init__(self, problem: FitProblem, trial: Trial, weights: Weights) -> None:
        self._problem, self._trial, self._weights, layout = problem, trial, weights, problem.layout
        self._at: tuple[Array, Linearised] | None = None
        self.scale, self._searching = np.ones(layout.size), False
        self.best = np.inf, np.zeros(layout.size)
        first = self._linearised(np.zeros(layout.size))
        normal = first.normal
        self.scale = np.append(np.diagonal(normal.diagonal, axis1=1, axis2=2), np.diag(normal.corner)) ** -0.5

        self.bounds = np.outer([-np.inf, np.inf], np.ones(layout.size))
        for name, prior in problem.priors.items():
            if np.isfinite(prior.bounds).any():
                room = np.array(prior.bounds)[:, None] - trial.constants[name]
                self.bounds[:, -layout.shared :][:, layout.constants[name]] = room
        self.bounds /= self.scale
        self._kept, rows, columns = _upper_triangle(first)
        self.pattern = ca.Sparsity(
            layout.size, layout.size, np.searchsorted(columns, np.arange(layout.size + 1)).tolist(), rows.tolist()
        )
        self._scales = self.scale[rows] * self.scale[columns]

    def _linearised(self, x: Array) -> Linearised:
        if self._at is None or not np.array_equal(self._at[0], x):
            self._at = x.copy(), self._at_point(x, slopes=True)
        return self._at[1]

    def _at_point(self, x: Array, *, slopes: bool) -> Linearised:
        point = Point(self._problem.layout, self._trial, x * self.scale, slopes=slopes)
        return Linearised(self._problem, self._problem.residuals(point), self._weights)

    def values(self, x: Array, _: Array) -> Sequence[Any]:
        """The first trial of a line search is mostly taken, so it gets its slopes at once. The others need none."""
        first, self._searching = not self._searching, True
        found = self._linearised(x) if first else self._at_point(x, slopes=False)
        return found.cost / 2, self.constraints(x)[0]

    def gradient(self, x: Array, _: Array) -> Sequence[Any]:
        return self._linearised(x).cost / 2, self._linearised(x).normal.gradient * self.scale

    def constraints(self, x: Array) -> tuple[Array, Array]:
        """Their values, and their derivatives by each constant."""
        layout = self._problem.layout
        point, slopes = Point(layout, self._trial, x * self.scale), np.zeros((2 * layout.depth + layout.shared, 0))
        found = [each.stage(*(point[name] for name in each.constants)) for each in self._problem.constraints]
        both = stacked(fixed(np.empty(0)), *found)
        slopes = np.zeros((len(slopes), both.value.size))
        slopes[list(both.columns)] = both.slope[0].T
        return both.value[0], slopes[2 * layout.depth :] * self.scale[-layout.shared :, None]

    def hessian(self, x: Array, _: Array, factor: Array, __: Array) -> Sequence[Any]:
        self._searching = False
        return [factor * _entries(self._linearised(x).normal)[self._kept] * self._scales]

    def watch(self, x: Array, _: Array, __: Array, on_bounds: Array, on_constraints: Array, ___: Array) -> list[bool]:
        """Whether to stop, by the Newton decrement of the Lagrangian."""
        (values, slopes), normal = self.constraints(x), self._linearised(x).normal
        gradient = normal.gradient + on_bounds / self.scale
        gradient[-len(slopes) :] += slopes @ on_constraints / self.scale[-len(slopes) :]
        try:
            distance = float(np.sum(normal.halfway(gradient[:, None]) ** 2))
        except np.linalg.LinAlgError:
            return [False]
        distance = distance if values.min(initial=0) > -1e-6 else np.inf
        self.best = min(self.best, (distance, x.copy()), key=lambda pair: pair[0])
        return [distance < SETTLED]


def _entries(normal: NormalEquations) -> Array:
    """All that may be in the upper triangle, column by column."""
    above = np.concatenate([0 * normal.above[:1], normal.above])
    nodes = np.concatenate([above, normal.diagonal], axis=1).mT
    return np.append(nodes, np.vstack([normal.border, normal.corner]).T)


def _upper_triangle(linearised: Linearised) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the `_entries` some term can fill, and their rows and columns."""
    layout = linearised.problem.layout
    d, count = layout.depth, layout.count
    coupled = np.eye(2 * d + layout.shared, dtype=bool)
    for residual in linearised.residuals:
        coupled[np.ix_(residual.columns, residual.columns)] = True
    own = np.triu(coupled[:d, :d] | coupled[d : 2 * d, d : 2 * d])
    nodes = np.tile(np.vstack([coupled[:d, d : 2 * d], own]).T, (count, 1, 1))
    nodes[0, :, :d] = False
    border = np.tile(coupled[:d, 2 * d :] | coupled[d : 2 * d, 2 * d :], (count, 1))
    rest = np.vstack([border, np.triu(coupled[2 * d :, 2 * d :])]).T
    (node, column, row), (constant, other) = np.nonzero(nodes), np.nonzero(rest)
    rows, columns = np.append((node - 1) * d + row, other), np.append(node * d + column, count * d + constant)
    return np.flatnonzero(np.append(nodes, rest)), rows, columns


class _Function(ca.Callback):  # type: ignore[misc]
    """A Python function of the nonzeros, which CasADi calls with no copy. What it raises is kept for the caller."""

    def __init__(
        self, name: str, inputs: list[ca.Sparsity], outputs: list[ca.Sparsity], work: Callable[..., Sequence[Any]]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._work = inputs, outputs, work
        self._names = {"nlp": (["x", "p"], ["f", "g"]), "watch": (ca.nlpsol_out(), None)}.get(name, (None, None))
        self.error: BaseException | None = None
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return str(self._names[0][index]) if self._names[0] else f"i{index}"

    def get_name_out(self, index: int) -> str:
        return str(self._names[1][index]) if self._names[1] else f"o{index}"

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]) -> int:
        given = [
            np.frombuffer(each) if each else np.zeros(pattern.nnz())
            for each, pattern in zip(arguments, self._inputs, strict=True)
        ]
        try:
            for target, values in zip(results, self._work(*given), strict=True):
                if target:
                    np.frombuffer(target)[:] = np.ravel(values)
        except BaseException as error:  # an interrupt too, which CasADi would print and swallow
            self.error = error
            return 1
        return 0
