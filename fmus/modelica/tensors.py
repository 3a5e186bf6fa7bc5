"""Modelica's arrays, and its operators on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..layout import column
from .syntax import Refusal

_ON_ELEMENTS = {".+": ca.plus, ".-": ca.minus, ".*": ca.times, "./": ca.rdivide, ".^": ca.power}
_ON_EQUAL_SIZES = {"+": ca.plus, "-": ca.minus, "and": ca.logic_and, "or": ca.logic_or}
_ON_SCALARS = {"<": ca.lt, "<=": ca.le, ">": ca.gt, ">=": ca.ge, "==": ca.eq, "<>": ca.ne, "^": ca.power}
_UNARY = {"+": ca.SX, "-": lambda value: -value, "not": ca.logic_not}


@dataclass(frozen=True, eq=False)
class Tensor:
    """A scalar or an array of any rank. Integers and Booleans are reals too."""

    shape: tuple[int, ...]
    flat: ca.SX  # a dense column, with the last index running fastest

    @staticmethod
    def of(numbers: ArrayLike) -> "Tensor":
        values = np.array(numbers, dtype=float)
        return Tensor(values.shape, column([ca.SX(value) for value in values.ravel().tolist()]))

    @staticmethod
    def of_matrix(matrix: ca.SX, shape: tuple[int, ...]) -> "Tensor":
        return Tensor(shape, column([ca.vec(matrix.T)]))

    @staticmethod
    def symbols(name: str, shape: tuple[int, ...]) -> "Tensor":
        names = (f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name for index in np.ndindex(shape))
        return Tensor(shape, column(list(map(ca.SX.sym, names))))

    @property
    def places(self) -> NDArray[np.intp]:
        """Where each element lies in `flat`. NumPy rearranges these, and `take` follows."""
        return np.arange(prod(self.shape)).reshape(self.shape)

    @property
    def elements(self) -> list[ca.SX]:
        return list(self.flat.elements())

    @property
    def matrix(self) -> ca.SX:
        """With a row for each value of the first index."""
        return ca.reshape(self.flat, prod(self.shape[1:]), prod(self.shape[:1])).T

    @property
    def scalar(self) -> ca.SX:
        if self.shape:
            raise Refusal(f"a scalar is needed here, not {described(self.shape)}. Pick one element.")
        return self.flat

    def take(self, places: ArrayLike) -> "Tensor":
        return Tensor(np.shape(places), column([self.flat[place] for place in np.ravel(places).tolist()]))

    def mapped(self, function: Callable[[ca.SX], ca.SX]) -> "Tensor":
        return Tensor(self.shape, column([function(element) for element in self.elements]))


def described(shape: Sequence[int | str]) -> str:
    return f"an array [{', '.join(map(str, shape))}]" if shape else "a scalar"


def misfit(what: str, *operands: Tensor) -> Refusal:
    given = " and ".join(described(operand.shape) for operand in operands[:4]) or "nothing"
    return Refusal(f"{what} cannot take {given}. Check the sizes.")


def joined(parts: Sequence[Tensor], join: Callable[[list[NDArray[np.intp]]], ArrayLike]) -> Tensor:
    """The arrays as NumPy's `join` would put them together."""
    firsts = np.cumsum([0, *(part.flat.numel() for part in parts)])
    try:
        places = join([first + part.places for first, part in zip(firsts, parts, strict=False)])
    except ValueError:
        raise misfit("one array", *parts) from None
    return Tensor((int(firsts[-1]),), column([part.flat for part in parts])).take(places)


def concatenated(axis: int, parts: Sequence[Tensor], rank: int = 0) -> Tensor:
    """Along an axis from 0, after trailing sizes of 1 have brought each part up to the `rank`."""
    promoted = [Tensor(part.shape + (1,) * (rank - len(part.shape)), part.flat) for part in parts]
    return joined(promoted, lambda places: np.concatenate(places, axis))


def elementwise(name: str, function: Callable[..., ca.SX], *operands: Tensor) -> Tensor:
    """A scalar goes with every element of an array."""
    shapes = {operand.shape for operand in operands} - {()}
    if len(shapes) > 1:
        raise misfit(name, *operands)
    shape = max(shapes, default=())
    columns = [operand.elements if operand.shape else operand.elements * prod(shape) for operand in operands]
    return Tensor(shape, column([function(*row) for row in zip(*columns, strict=True)]))


def operate(sign: str, a: Tensor, b: Tensor | None = None) -> Tensor:
    if b is None:
        return a.mapped(_UNARY[sign])
    if (sign == "*" and not (a.shape and b.shape)) or (sign == "/" and not b.shape):
        sign = "." + sign
    functions = _ON_ELEMENTS | (_ON_EQUAL_SIZES if a.shape == b.shape else {})
    if function := (functions | (_ON_SCALARS if a.shape == b.shape == () else {})).get(sign):
        return elementwise(f"`{sign}`", function, a, b)
    if sign == "*" and max(len(a.shape), len(b.shape)) <= 2 and a.shape[-1] == b.shape[0]:
        left = a.matrix if len(a.shape) == 2 else a.flat.T
        return Tensor.of_matrix(ca.mtimes(left, b.matrix), a.shape[:-1] + b.shape[1:])
    raise misfit(f"`{sign}`", a, b)
