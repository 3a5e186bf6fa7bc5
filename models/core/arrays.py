"""The array type, and the bridge from CasADi equations to NumPy rows."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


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
    rows = [
        np.ascontiguousarray(np.broadcast_to(vector, (*leading, vector.shape[-1]))).reshape(-1, vector.shape[-1])
        for vector in vectors
    ]
    result = np.empty((len(rows[0]), function.numel_out(0)))
    block = 4096  # a mapped function's memory grows with its length
    for first in range(0, len(result), block):
        part = slice(first, first + block)
        buffer, call = function.map(len(result[part])).buffer()
        for index, values in enumerate(rows):
            buffer.set_arg(index, values[part].data)
        buffer.set_res(0, result[part].data)
        call()
    return result.reshape(*leading, result.shape[1])
