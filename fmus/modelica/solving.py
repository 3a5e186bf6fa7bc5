"""Equations in any order and form, sorted into blocks and solved symbolically."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Any

import casadi as ca
import numpy as np

from ..layout import column
from .syntax import EXPORT, Refusal

_CANCELLED = 1e-13  # a pivot this much smaller than the terms that made it is their rounding error


@dataclass(frozen=True)
class Residual:
    """A scalar equation, as the value that it makes zero."""

    value: ca.SX
    line: int
    left: str = ""  # the left side, if that is one variable


@dataclass(frozen=True)
class Assertion:
    condition: ca.SX
    message: str
    line: int


@dataclass
class SolvedUnknowns:
    """All are keyed by the symbol's `key`."""

    values: dict[int, ca.SX] = field(default_factory=dict)
    sources: dict[int, set[int]] = field(default_factory=dict)  # the numbers of the equations that each rests on
    assertions: list[Assertion] = field(default_factory=list)  # that no block is singular

    def put_into(self, expression: ca.SX) -> ca.SX:
        known = [symbol for symbol in ca.symvar(expression) if key(symbol) in self.values]
        values = column([self.values[key(symbol)] for symbol in known])
        return ca.substitute(expression, column(known), values) if known else expression


def key(node: ca.SX) -> int:
    """What tells a scalar symbol or operation from any other."""
    return int(node.element_hash())


def keys_in(expression: ca.SX) -> set[int]:
    return set(map(key, ca.symvar(expression)))


def listed(symbols: Iterable[ca.SX]) -> str:
    names = list(map(str, symbols))
    return ", ".join(names[:6]) + ", ..." * (len(names) > 6)


def operations(expression: ca.SX, symbols: set[int]) -> Iterator[tuple[ca.SX, list[bool]]]:
    """Each operation that depends on the symbols, with whether each of its operands does."""
    depends, stack = dict.fromkeys(symbols, True), list(expression.elements())
    while stack:
        if key(node := stack.pop()) in depends:
            continue
        operands = [node.dep(index) for index in range(node.n_dep())]
        if waiting := [operand for operand in operands if key(operand) not in depends]:
            stack += [node, *waiting]
            continue
        flags = [depends[key(operand)] for operand in operands]
        depends[key(node)] = any(flags)
        if any(flags):
            yield node, flags


def matching(equations: Sequence[Residual], unknowns: Sequence[ca.SX]) -> tuple[list[list[int]], list[int]]:
    """The unknowns in each equation, and the one that it is to determine, or -1."""
    from scipy.sparse.csgraph import maximum_bipartite_matching  # late, since every scenario imports this file

    numbers = {key(unknown): number for number, unknown in enumerate(unknowns)}
    used = [sorted(numbers[each] for each in keys_in(equation.value) if each in numbers) for equation in equations]
    return used, maximum_bipartite_matching(_graph(used, len(unknowns)), "column").tolist()


def solve(equations: Sequence[Residual], unknowns: Sequence[ca.SX]) -> SolvedUnknowns:
    """Each equation must have an unknown of its own in the `matching`."""
    from scipy.sparse.csgraph import connected_components

    used, own = matching(equations, unknowns)
    giver = {unknown: row for row, unknown in enumerate(own)}
    needs = [[giver[unknown] for unknown in row] for row in used]
    labels = connected_components(_graph(needs, len(needs)), connection="strong")[1]
    blocks = {label: np.flatnonzero(labels == label).tolist() for label in set(labels.tolist())}
    before = {label: {labels[need] for row in rows for need in needs[row]} - {label} for label, rows in blocks.items()}

    solved = SolvedUnknowns()
    for label in TopologicalSorter(before).static_order():
        rows = blocks[label]
        sought, residuals = [unknowns[own[row]] for row in rows], column([equations[row].value for row in rows])
        for row in rows:
            if not _is_linear(equations[row].value, set(map(key, sought))):
                raise Refusal(
                    f"this equation has to be solved for {listed(sought)}, and is not linear there. "
                    f"Rewrite it in a solved form, or {EXPORT}",
                    equations[row].line,
                )
        matrix, offset = ca.jacobian(residuals, column(sought)), ca.substitute(residuals, column(sought), 0)
        values, regular = solve_linear(solved.put_into(matrix), -solved.put_into(offset))
        message = f"the equations for {listed(sought)} are singular. Check their coefficients"
        solved.assertions.append(Assertion(regular, message, equations[rows[0]].line))
        sources = set(rows).union(*(solved.sources.get(key(unknowns[each]), ()) for row in rows for each in used[row]))
        solved.values |= dict(zip(map(key, sought), values.elements(), strict=True))
        solved.sources |= dict.fromkeys(map(key, sought), sources)
    return solved


def solve_linear(matrix: ca.SX, right: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The solution, and whether there is one. Gaussian elimination that picks its pivots at run time.

    Where a column holds a coefficient of 1 or -1, that is its pivot: most equations define a variable, and cost little.
    """
    size, whole = matrix.size1(), ca.densify(ca.horzcat(matrix, right))
    width, regular = whole.size2(), ca.SX(1)
    rows = ca.vertsplit(ca.horzcat(whole, ca.fabs(whole[:, :size])))  # with the size of the terms in each coefficient
    pivots: dict[int, ca.SX] = {}

    def cost(j: int) -> tuple[bool, int]:
        return not any(_is_unit(row[j]) for row in rows), sum(not row[j].is_zero() for row in rows)

    while rows:
        k = min((j for j in range(size) if j not in pivots), key=cost)
        pivot, *rows = sorted(rows, key=lambda row: (not _is_unit(row[k]), row[k].is_zero()))
        for i, row in enumerate(rows if not _is_unit(pivot[k]) else ()):
            if not row[k].is_zero():
                larger = ca.fabs(row[k]) > ca.fabs(pivot[k])
                pivot, rows[i] = chosen(larger, row, pivot), chosen(larger, pivot, row)
        pivots[k], regular = pivot, ca.logic_and(regular, ca.fabs(pivot[k]) > _CANCELLED * pivot[width + k])
        for i, row in enumerate(rows):
            factor = row[k] / pivot[k]
            rows[i] = row + ca.horzcat(-factor * pivot[:width], ca.fabs(factor) * pivot[width:])
    values: dict[int, ca.SX] = {}
    for k, pivot in reversed(pivots.items()):
        values[k] = (pivot[size:width] - sum(pivot[j] * value for j, value in values.items())) / pivot[k]
    return ca.densify(ca.vertcat(*(values[k] for k in range(size)))), regular


def _is_unit(coefficient: ca.SX) -> bool:
    return bool(coefficient.is_one() or coefficient.is_minus_one())


def chosen(condition: ca.SX, then: ca.SX, otherwise: ca.SX) -> ca.SX:
    """`if_else` that leaves out the condition where it makes no difference."""
    pairs = zip(then.elements(), otherwise.elements(), strict=True)
    picked = [a if ca.is_equal(a, b) else ca.if_else(condition, a, b) for a, b in pairs]
    return ca.reshape(column(picked), then.shape)


def _graph(rows: list[list[int]], width: int) -> Any:
    from scipy.sparse import csr_array

    ends = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    places = np.array([place for row in rows for place in row], np.int32)
    return csr_array((np.ones(len(places)), places, ends), shape=(len(rows), width))


def _is_linear(residual: ca.SX, unknowns: set[int]) -> bool:
    """By its operations, since the Jacobian does not show an unknown within `sign` or a condition."""
    return all(
        node.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
        or (node.op() == ca.OP_MUL and not all(depends))
        or (node.op() == ca.OP_DIV and not depends[1])
        or (node.op() == ca.OP_IF_ELSE_ZERO and not depends[0])
        for node, depends in operations(residual, unknowns)
    )
