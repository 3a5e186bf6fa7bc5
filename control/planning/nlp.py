"""A nonlinear program made of terms at many points, and IPOPT on it.

A *term* is one CasADi expression of a few arguments. At each point those are linear in the program's variables, so
CasADi differentiates the term once, and the program's exact derivatives are products with constant matrices.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, over_rows
from .ipopt import Iterate, Solver

Matrix = sparse.csr_array  # with a column per variable


@dataclass(frozen=True)
class NlpTerm:
    """Functions of the arguments and of some data."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function  # also of weights for the values

    @classmethod
    def of(cls, name: str, arguments: ca.SX, data: ca.SX, value: ca.SX, *, native: bool = True) -> "NlpTerm":
        weights, given = ca.SX.sym("weights", value.numel()), [arguments, data]
        hessian = ca.hessian(ca.dot(weights, value), arguments)[0]
        functions = [
            ca.Function(f"{name}_term", given, [ca.densify(value)], {"cse": True}),
            ca.Function(f"{name}_jacobian", given, [ca.jacobian(value, arguments)], {"cse": True}),
            ca.Function(f"{name}_hessian", [*given, weights], [hessian], {"cse": True}),
        ]
        return cls(*(compiled(f"planning_{name}", functions) if native else functions))

    @cached_property
    def at(self) -> Rowwise:
        return over_rows(self.value, block=4096)


def native_term(equation: Callable[..., ca.SX], arguments: tuple[int, ...], data: tuple[int, ...]) -> NlpTerm:
    """Of an equation whose parameters have these sizes."""
    symbols = [[ca.SX.sym("symbol", size) for size in sizes] for sizes in (arguments, data)]
    value = equation(*symbols[0], *symbols[1])
    return NlpTerm.of(equation.__name__.lstrip("_"), ca.vertcat(*symbols[0]), ca.vertcat(*symbols[1]), value)


@dataclass(frozen=True)
class TermRows:
    """`linear` times the variables, plus a term's values at each point."""

    linear: Matrix | None = None
    term: NlpTerm | None = None
    arguments: Matrix | None = None  # point by point

    @property
    def points(self) -> int:
        return self.arguments.shape[0] // self.term.value.numel_in(0) if self.term and self.arguments is not None else 0

    @property
    def size(self) -> int:
        return int(self.points * self.term.value.numel_out(0) if self.term else np.shape(self.linear)[0])  # type: ignore[arg-type]


@dataclass(frozen=True)
class Numbers:
    """What may change from one solve to the next. Each mapping goes by the names of the rows."""

    data: Mapping[str, Array]  # a row per point
    ranges: Mapping[str, tuple[ArrayLike, ArrayLike]]  # of the constraints
    bounds: Array  # (2, variables)
    prices: Array  # the linear part of the cost


class Program:
    """Minimise the prices plus the sum of all rows of the `costs`."""

    def __init__(self, size: int, constraints: Mapping[str, TermRows], costs: Mapping[str, TermRows]) -> None:
        self.constraints, self._costs = constraints, costs
        self.variables, self._prices = ca.MX.sym("variables", size), ca.MX.sym("prices", size)
        ends = np.cumsum([rows.size for rows in constraints.values()])
        self.places = {name: slice(end - rows.size, end) for (name, rows), end in zip(constraints.items(), ends)}  # noqa: B905
        self._terms = {name: _AtPoints(rows, self.variables) for name, rows in {**constraints, **costs}.items()}
        self.parameters = ca.vertcat(self._prices, *(ca.vec(each.data) for each in self._terms.values()))
        self.values = ca.vertcat(*(self._terms[name].values for name in constraints))
        self.jacobian = ca.vertcat(*(self._terms[name].jacobian for name in constraints))

    def vectors(self, numbers: Numbers) -> tuple[Array, Array]:
        """The `parameters`, and the ranges (2, constraints)."""
        data = [np.ravel(numbers.data[name]) for name, each in self._terms.items() if each.data.numel()]
        ranges = np.empty((2, self.values.numel()))
        for name, place in self.places.items():
            ranges[0, place], ranges[1, place] = (np.ravel(end) for end in numbers.ranges[name])
        return np.concatenate([numbers.prices, *data]), ranges

    def solve(self, start: Array | Iterate, numbers: Numbers, most_iterations: int) -> Iterate:
        """From an outcome, it starts warm."""
        return self._solver.solve(start, *self.vectors(numbers), numbers.bounds, most_iterations)

    @cached_property
    def _solver(self) -> Solver:
        costs, given = [self._terms[name] for name in self._costs], [self.variables, self.parameters]
        cost = ca.dot(self._prices, self.variables) + sum(ca.sum1(each.values) for each in costs)
        gradient = self._prices + sum(ca.sum1(each.jacobian).T for each in costs)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self.values.numel())
        hessian = sum(each.hessian(ca.repmat(weight, each.values.numel())) for each in costs)
        hessian += sum(self._terms[name].hessian(multipliers[place]) for name, place in self.places.items())
        derivatives = {
            "grad_f": ca.Function("grad_f", given, [cost, ca.densify(gradient)]),
            "jac_g": ca.Function("jac_g", given, [self.values, self.jacobian]),
            "hess_lag": ca.Function("hess_lag", [*given, weight, multipliers], [ca.triu(hessian)]),
        }
        return Solver({"x": self.variables, "p": self.parameters, "f": cost, "g": self.values}, derivatives)


def constant(matrix: Matrix) -> ca.DM:
    columns = sparse.csc_array(matrix)
    columns.eliminate_zeros()
    columns.sort_indices()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data.tolist())


class _AtPoints:
    """Rows as expressions of the variables."""

    def __init__(self, rows: TermRows, variables: ca.MX) -> None:
        self._term, self._points, self._size = rows.term, rows.points, variables.numel()
        linear = ca.DM(rows.size, self._size) if rows.linear is None else constant(rows.linear)
        self.values, self.jacobian, self.data = ca.densify(linear @ variables), ca.MX(linear), ca.MX(0, 1)
        if rows.term and rows.arguments is not None:
            self._map, self.data = constant(rows.arguments), ca.MX.sym("data", rows.term.value.numel_in(1), rows.points)
            self._given = ca.reshape(ca.densify(self._map @ variables), -1, rows.points), self.data
            self.values += ca.vec(rows.term.value.map(rows.points)(*self._given))
            self.jacobian += self._diagonal(rows.term.jacobian, *self._given) @ self._map

    def hessian(self, weights: ca.MX) -> ca.MX:
        if not self._term or not self._term.hessian.nnz_out(0):
            return ca.MX(self._size, self._size)
        blocks = self._diagonal(self._term.hessian, *self._given, ca.reshape(weights, -1, self._points))
        return self._map.T @ (blocks @ self._map)

    def _diagonal(self, function: ca.Function, *given: ca.MX) -> ca.MX:
        """Its matrix at each point, down the diagonal."""
        pattern = ca.kron(ca.Sparsity.diag(self._points), function.sparsity_out(0))
        return ca.sparsity_cast(function.map(self._points)(*given), pattern)
