"""A declared on-board model, stepped through recorded rows with no FMU."""

from collections.abc import Mapping, Sequence
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..fmus.layout import column
from ..fmus.native import compiled
from ..models.core.arrays import Array, Rowwise, over_rows
from ..models.core.declaration import Model, equations_of

BLOCK = 20_000  # rows whose states are held at once


class Replay:
    """Steps a sampled model once per row, at any spacing. Parameters and inputs not given keep their start values.

    The model must keep its own time, and have no noise or lookups. With `native`, its step is compiled.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, ArrayLike], outputs: Sequence[str], *, native: bool
    ) -> None:
        equations = equations_of(model)
        starts = {variable.name: np.asarray(variable.start) for variable in equations.having("parameter")}
        if unknown := parameters.keys() - starts.keys():
            raise ValueError(f"{model.name} has no parameter {min(unknown)}.")
        self._parameters = np.concatenate([[], *map(np.ravel, {**starts, **parameters}.values())])
        self._model, self._outputs, self._native = model, tuple(outputs), native
        self._width = sum(equations.variables[name].size for name in outputs)
        self._carried: Array | None = None

    def run(self, times: Array, inputs: Mapping[str, Array]) -> Array:
        """The outputs side by side, a row per time. A further call goes on from the last row."""
        names = tuple(sorted(inputs))
        start, step = _functions(self._model, names, self._outputs, self._native)
        outputs = np.empty((len(times), self._width))
        for first in range(0, len(times), BLOCK):
            part = slice(first, first + BLOCK)
            table = np.column_stack([times[part], *(inputs[name][part] for name in names)])
            if self._carried is None:
                self._carried = start(table[0], self._parameters).full().ravel()
            rows = step(self._carried, table, self._parameters)
            self._carried, outputs[part] = rows[-1], rows[:, : self._width]
        return outputs


@cache
def _functions(
    model: Model, inputs: tuple[str, ...], outputs: tuple[str, ...], native: bool
) -> tuple[ca.Function, Rowwise]:
    """The start and one step, of a column that holds the outputs and then the states."""
    equations = equations_of(model)
    states, unwired = equations.having("state"), {item.name: item for item in equations.having("input")}
    row = column([model.time, *(unwired.pop(name).value for name in inputs)])
    parameters = column([item.value for item in equations.having("parameter")])
    shown = column([equations.variables[name].value for name in outputs])
    first = column([ca.SX.zeros(shown.numel()), *(equations.starts[state.name] for state in states)])
    before = column([ca.SX.sym("outputs", shown.numel()), *(state.value for state in states)])
    after = column([shown, *(equations.updates.get(state.name, state.value) for state in states)])
    if unwired:
        symbols = column([item.value for item in unwired.values()])
        values = column([ca.SX(np.ravel(np.asarray(item.start))) for item in unwired.values()])
        first, after = ca.substitute([first, after], [symbols], [values])
    free = {"allow_free": True}
    start = ca.Function(f"{model.name}_start", [row, parameters], [first], free)
    step = ca.Function(f"{model.name}_step", [before, row, parameters], [ca.cse(after)], free)
    if equations.derivatives or start.has_free() or step.has_free():
        raise ValueError(f"{model.name} cannot be replayed: it has a `der`, or uses noise, a lookup or its `step`.")
    return start, over_rows(compiled(f"{model.name}_replay", [step])[0] if native else step, carry=True)
