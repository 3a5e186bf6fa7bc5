"""CasADi functions as machine code, for the optimisers."""

from collections.abc import Sequence
from pathlib import Path

import casadi as ca

from .cache import cached_folder
from .compiler import LIBRARY_SUFFIX, compile_library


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
