"""What an importer's solver needs of a continuous model: its Jacobian, and the sizes of its states."""

import casadi as ca
import numpy as np

from ..models.core.declaration import Model, equations_of
from .layout import NOMINAL_STEP, Layout, column

# For a state that starts at zero. A small satellite's rates and momenta are of this size in SI units, and a
# nominal that is too small costs a solver some steps where one that is too large costs it accuracy.
_NOMINAL_AT_REST = 1e-3


def jacobian(results: ca.SX, first_result: int, values: ca.SX) -> tuple[ca.SX, list[tuple[int, int]]]:
    """The Jacobian's nonzeros, and for each the places of its result and its known in the vector of values."""
    # In reverse mode, a singularity in the branch of an `if_else` that is not taken would still give NaN.
    matrix = ca.jacobian(results, values, {"allow_reverse": False})
    places = [(first_result + row, known) for row, known in zip(*matrix.sparsity().get_triplet(), strict=True)]
    return column(matrix.nonzeros()), places


def nominals(model: Model, layout: Layout) -> dict[str, float]:
    """For each state with a derivative, the power of ten that is nearest to its largest default start value."""
    equations = equations_of(model)
    given = [*layout.parameters, *layout.inputs]
    symbols = column([model.step, *(variable.value for variable in given)])
    defaults = ca.SX(np.hstack([NOMINAL_STEP, *(np.ravel(np.asarray(variable.start)) for variable in given)]))
    found = {}
    for name in equations.derivatives:
        start = ca.substitute(equations.starts[name], symbols, defaults)
        others = column(ca.symvar(start))  # time, noise and rows of tables
        size = np.abs(ca.evalf(ca.substitute(start, others, ca.SX.zeros(others.numel()))).full()).max()
        found[name] = float(f"1e{round(np.log10(size))}") if 0 < size < 1e300 else _NOMINAL_AT_REST
    return found
