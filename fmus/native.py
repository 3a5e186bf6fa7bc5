"""CasADi functions as machine code, for the optimisers."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

from ..models.core.arrays import Array
from .cache import cached_folder
from .compiler import LIBRARY_SUFFIX, compile_library

Rowwise = Callable[..., Array]  # takes and returns arrays whose first axis counts the evaluations

_BLOCK = 128  # rows in one call


def c_source(name: str, functions: Sequence[ca.Function]) -> str:
    """CasADi's C for the functions. Give them long names: one called `step` binds to the C library's."""
    generator = ca.CodeGenerator(name)
    for function in functions:
        generator.add(function)
    return str(generator.dump())


def compiled(name: str, functions: Sequence[ca.Function]) -> list[ca.Function]:
    """The same functions, compiled once into one cached library.

    CasADi finds a function's derivatives in the library by their names (``jac_NAME``, ``adj1_NAME``).
    """
    source = c_source(name, functions)

    def build(folder: Path) -> None:
        (folder / f"{name}.c").write_text(source)
        compile_library(
            [folder / f"{name}.c"], folder / f"{name}{LIBRARY_SUFFIX}", options=["-DGCC_HASCLASSVISIBILITY"]
        )

    library = cached_folder(name, [source], build) / f"{name}{LIBRARY_SUFFIX}"
    return [ca.external(function.name(), str(library)) for function in functions]


def over_rows(function: ca.Function, *, carry: bool = False) -> Rowwise:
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
        result = np.empty((count, width, height) if width > 1 else (count, height))
        for first in range(0, count, _BLOCK):
            rows = min(_BLOCK, count - first)
            blocks = [table[first : first + rows] if len(table) > 1 else table.repeat(rows, 0) for table in tables]
            if carry and first:
                blocks[0] = result[first - 1]
            buffer, run = repeated(rows).buffer()
            for index, block in enumerate(blocks):
                buffer.set_arg(index, block.data)
            buffer.set_res(0, result[first : first + rows].data)
            run()
        return result

    return call
