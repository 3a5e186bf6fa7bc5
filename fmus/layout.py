"""Where each variable of a declared model lies in its FMU's one vector of values."""

from dataclasses import dataclass

import casadi as ca

from ..errors import InputError
from ..models.core.declaration import Model, Variable, equations_of

NOMINAL_STEP = 0.1  # s: the default experiment's step, and the value of `Model.step` before the first one


@dataclass(frozen=True)
class Layout:
    """Time, step and solver step come first, then the `variables`. An index is also a value reference."""

    parameters: list[Variable]
    inputs: list[Variable]
    states: list[Variable]  # those with a derivative first
    outputs: list[Variable]
    first: dict[str, int]  # the index of each variable's first element
    size: int
    tunable: set[str]  # the parameters that matter after the start

    @property
    def variables(self) -> list[Variable]:
        return [*self.parameters, *self.inputs, *self.states, *self.outputs]


def column(expressions: list[ca.SX]) -> ca.SX:
    """The expressions stacked, with no structural zeros."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))


def lay_out(model: Model) -> Layout:
    """Check that the model is complete, and place its variables."""
    equations = equations_of(model)
    parameters, inputs, outputs = equations.having("parameter"), equations.having("input"), equations.having("output")
    states = sorted(equations.having("state"), key=lambda state: state.name not in equations.derivatives)
    for state in states:
        if state.name not in equations.derivatives and state.name not in equations.updates:
            raise InputError(f"model {model.name}: the state {state.name} has no equation. State its der or update.")
    if not outputs and not any(state.exposed for state in states):
        raise InputError(f"model {model.name} has no output. Declare one.")

    first, size = {}, 3
    for variable in (*parameters, *inputs, *states, *outputs):
        first[variable.name] = size
        size += variable.size

    while_running = column(
        [
            *equations.derivatives.values(),
            *equations.updates.values(),
            *equations.step_limits,
            *(output.value for output in outputs),
            *(lookup.index for lookup in equations.lookups),
            *(lookup.table.value for lookup in equations.lookups if isinstance(lookup.table, Variable)),
        ]
    )
    tunable = {parameter.name for parameter in parameters if uses(while_running, parameter)}
    return Layout(parameters, inputs, states, outputs, first, size, tunable)


def uses(expression: ca.SX, variable: Variable) -> bool:
    """Whether the variable's symbols occur in the expression."""
    return bool(ca.depends_on(expression, variable.value))
