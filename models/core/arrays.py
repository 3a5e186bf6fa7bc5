"""The array type, and the bridge from CasADi equations to NumPy rows."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
_ROUND = 16  # rows
Rowwise = Callable[..., Array]  # takes and returns arrays whose first axis counts the evaluations


@cache
def _traced(equation: Callable[..., ca.SX], sizes: tuple[int, ...]) -> ca.Function:
    symbols = [ca.SX.sym(f"argument_{index}", size) for index, size in enumerate(sizes)]
    return ca.Function("rowwise", symbols, [ca.densify(ca.vec(equation(*symbols).T))])


def evaluate(equation: Callable[..., ca.SX], *arguments: ArrayLike) -> Array:
    """Evaluate an equation on numbers, so that no NumPy copy of it is needed.

    Each argument is a vector (n,) or rows of vectors (..., n); leading axes broadcast. The result has
    the same leading axes, and last the equation's values, a matrix row by row.
    """
    vectors = [np.atleast_1d(np.asarray(argument, dtype=float)) for argument in arguments]
    function = _traced(equation, tuple(vector.shape[-1] for vector in vectors))
    leading = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    rows = [np.broadcast_to(vector, (*leading, vector.shape[-1])) for vector in vectors]
    return over_rows(function, block=4096)(*rows).reshape(*leading, function.numel_out(0))


def over_rows(function: ca.Function, *, carry: bool = False, block: int = 128) -> Rowwise:
    """The function on NumPy arrays with a row per evaluation. An argument that holds one row serves every row.

    With `carry`, each result is the next row's first argument. Matrices go in and come out transposed, since CasADi
    stores columns. Rows go in blocks, so what is built and kept does not grow with their number.
    """
    repeated = cache(function.mapaccum if carry else function.map)
    sizes = [function.numel_in(index) for index in range(function.n_in())]
    height, width = function.size_out(0)

    def call(*arguments: Array) -> Array:
        tables = [
            np.ascontiguousarray(argument, dtype=float).reshape(-1, size) if size else np.empty((1, 0))
            for argument, size in zip(arguments, sizes, strict=True)
        ]
        count = next((len(table) for table in tables if len(table) != 1), 1)
        if any(len(table) not in (1, count) for table in tables):
            raise ValueError(f"The arguments of {function.name()} differ in their number of rows.")
        room = count if count < _ROUND else -(-count // _ROUND) * _ROUND  # so that few sizes need a function
        result = np.empty((room, width, height) if width > 1 else (room, height))
        for first in range(0, room, block):
            rows = min(block, room - first)
            parts = [_rows(table, first, rows) for table in tables]
            if carry and first:
                parts[0] = result[first - 1]
            buffer, run = repeated(rows).buffer()
            for index, values in enumerate(parts):
                buffer.set_arg(index, values.data)
            buffer.set_res(0, result[first : first + rows].data)
            run()
        return result[:count]

    return call


def _rows(table: Array, first: int, count: int) -> Array:
    """Beyond its end, the last row serves."""
    if first + count <= len(table):
        return table[first : first + count]
    return table.repeat(count, 0) if len(table) == 1 else table.take(np.arange(first, first + count), 0, mode="clip")
