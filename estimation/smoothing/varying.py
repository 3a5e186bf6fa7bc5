"""Rows of values with their exact derivatives by a problem's unknowns, and compiled equations that carry both on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, over_rows

Indices = NDArray[np.intp]
Columns = tuple[int, ...]


@dataclass(frozen=True)
class Varying:
    """A row for each sample or interval. An array with one row serves all."""

    value: Array  # (n, m)
    slope: Array  # (n, m, c)
    columns: Columns  # the unknowns of the slope, as `Layout` numbers them

    def __getitem__(self, rows: Indices | slice) -> "Varying":
        value, slope = (part if len(part) == 1 else part[rows] for part in (self.value, self.slope))
        return Varying(value, slope, self.columns)

    def __sub__(self, known: ArrayLike) -> "Varying":
        return Varying(self.value - np.asarray(known), self.slope, self.columns)

    def part(self, elements: slice) -> "Varying":
        return Varying(self.value[:, elements], self.slope[:, elements], self.columns)

    def times(self, factors: ArrayLike) -> "Varying":
        """With factors (n, 1), or (n, m) for each element or for a value of one element."""
        factors = np.asarray(factors)
        return Varying(factors * self.value, factors[..., None] * self.slope, self.columns)


def fixed(value: ArrayLike) -> Varying:
    rows = np.atleast_2d(np.asarray(value, float))
    return Varying(rows, np.empty((1, rows.shape[1], 0)), ())


def total(*parts: Varying) -> Varying:
    return _gathered(np.asarray(sum(part.value for part in parts)), [(part.slope, part.columns) for part in parts])


def stacked(*parts: Varying) -> Varying:
    """One after the other in each row."""
    count, edges = max(len(part.value) for part in parts), np.cumsum([0, *(part.value.shape[1] for part in parts)])
    columns, places = _union(tuple(part.columns for part in parts))
    value = np.empty((count, edges[-1]))
    slope = np.zeros((max(len(part.slope) for part in parts), edges[-1], len(columns)))
    for part, place, first, stop in zip(parts, places, edges, edges[1:], strict=False):
        value[:, first:stop], slope[:, first:stop, place] = part.value, part.slope
    return Varying(value, slope, columns)


def chained(value: Array, jacobian: Array, arguments: Sequence[Varying]) -> Varying:
    """The chain rule, for a function's Jacobian (n, k, m) by the elements of all its arguments."""
    pieces, first = [], 0
    for argument in arguments:
        own = jacobian[..., first : (first := first + argument.value.shape[1])]
        if argument.columns and len(argument.slope) == 1:  # one large product is far quicker than many small ones
            product = own.reshape(-1, own.shape[2]) @ argument.slope[0]
            pieces.append((product.reshape(*own.shape[:2], -1), argument.columns))
        elif argument.columns:
            pieces.append((own @ argument.slope, argument.columns))
    return _gathered(value, pieces)


def _gathered(value: Array, pieces: Sequence[tuple[Array, Columns]]) -> Varying:
    pieces = [piece for piece in pieces if piece[1]]
    if len(pieces) < 2:
        return Varying(value, *pieces[0]) if pieces else fixed(value)
    columns, places = _union(tuple(own for _, own in pieces))
    slope = np.zeros((max(len(piece) for piece, _ in pieces), value.shape[1], len(columns)))
    for (piece, _), place in zip(pieces, places, strict=True):
        slope[..., place] += piece
    return Varying(value, slope, columns)


@lru_cache(maxsize=1024)
def _union(groups: tuple[Columns, ...]) -> tuple[Columns, list[slice | Indices]]:
    """All the columns in the order in which they come, and where each group's are: a slice if that will do."""
    columns = tuple(dict.fromkeys(column for group in groups for column in group))
    places: list[slice | Indices] = []
    for group in groups:
        found = np.array([columns.index(column) for column in group], np.intp)
        run = len(found) and (np.diff(found) == 1).all()
        places.append(slice(found[0], found[-1] + 1) if run else found)
    return columns, places


class CompiledStage:
    """A CasADi equation for one row, compiled with its Jacobian on first use. No datum enters the code."""

    def __init__(self, equation: Callable[..., ca.SX], sizes: Sequence[int], given: Sequence[int]) -> None:
        self._equation, self._sizes, self._given = equation, sizes, given

    @cached_property
    def _both(self) -> Rowwise:
        varied, given = ([ca.SX.sym("argument", size) for size in sizes] for sizes in (self._sizes, self._given))
        value, name = self._equation(*varied, *given), f"stage_{self._equation.__name__.strip('_')}"
        both = ca.densify(ca.horzcat(value, ca.jacobian(value, ca.vertcat(*varied))).T)  # NumPy stores rows
        return over_rows(compiled(name, [ca.Function(name, [*varied, *given], [both], {"cse": True})])[0], block=512)

    def __call__(self, *arguments: Varying, given: Sequence[Array] = ()) -> Varying:
        both = self._both(*(argument.value for argument in arguments), *given)
        both = both.reshape(len(both), -1, 1 + sum(self._sizes))
        return chained(both[..., 0], both[..., 1:], arguments)


def stage(*sizes: int, given: Sequence[int] = ()) -> Callable[[Callable[..., ca.SX]], CompiledStage]:
    """Makes a `Stage` of an equation whose arguments have these sizes. Those that are `given` come last."""
    return lambda equation: CompiledStage(equation, sizes, given)
