"""Where each variable of a declared model lies in its FMU's one vector of values."""

import re
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..errors import InputError
from ..models.core.declaration import Model, Variable, equations_of

NOMINAL_STEP = 0.1  # s: the default experiment's step, and the value of `Model.step` before the first one
PERIOD = "model_exchange.step"  # a parameter; no declared name has a dot


@dataclass(frozen=True)
class Layout:
    """Time, step and solver step come first, then the `variables`. An index is also a value reference."""

    parameters: list[Variable]
    inputs: list[Variable]
    states: list[Variable]  # those with a derivative first
    outputs: list[Variable]
    rates: list[Variable]  # der(x) of the first states, if the FMU offers model exchange, and else none
    first: dict[str, int]  # the index of each variable's first element
    size: int
    tunable: set[str]  # the parameters that matter after the start

    @property
    def variables(self) -> list[Variable]:
        return [*self.parameters, *self.inputs, *self.states, *self.outputs, *self.rates]


def column(expressions: list[ca.SX]) -> ca.SX:
    """The expressions stacked, with no structural zeros."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))


def lay_out(model: Model, *, exchange: bool = False) -> Layout:
    """Check that the model is complete, and place its variables, with those for model exchange if `exchange`."""
    equations = equations_of(model)
    parameters, inputs, outputs = equations.having("parameter"), equations.having("input"), equations.having("output")
    states = sorted(equations.having("state"), key=lambda state: state.name not in equations.derivatives)
    for state in states:
        if state.name not in equations.derivatives and state.name not in equations.updates:
            raise InputError(f"model {model.name}: the state {state.name} has no equation. State its der or update.")
    if not outputs and not any(state.exposed for state in states):
        raise InputError(f"model {model.name} has no output. Declare one.")

    continuous = states[: len(equations.derivatives)]
    rates = [_rate(state, equations.derivatives[state.name]) for state in continuous] if exchange else []
    if rates and _has_steps(model):
        doc = "Under model exchange, the period of updates, noise and lookups"
        start, symbol = np.array(NOMINAL_STEP), ca.SX.sym("period")
        parameters.append(Variable(PERIOD, "parameter", (), symbol, start, "s", "", doc, minimum=1e-9))

    first, size = {}, 3
    for variable in (*parameters, *inputs, *states, *outputs, *rates):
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
    return Layout(parameters, inputs, states, outputs, rates, first, size, tunable)


def uses(expression: ca.SX, variable: Variable) -> bool:
    """Whether the variable's symbols occur in the expression."""
    return bool(ca.depends_on(expression, variable.value))


def _has_steps(model: Model) -> bool:
    """Whether the length of a step can matter to the model, beyond the error of its integration."""
    equations = equations_of(model)
    expressions = [*equations.starts.values(), *equations.derivatives.values()]
    expressions += [output.value for output in equations.having("output")]
    expressions += [condition for condition, _ in equations.requirements]
    stepwise = equations.updates or equations.normals or equations.uniforms or equations.lookups
    return bool(stepwise or ca.depends_on(column(expressions), model.step))


def _rate(state: Variable, equation: ca.SX) -> Variable:
    name, doc = f"der({state.name})", f"Time derivative of {state.name}"
    return replace(
        state, name=name, role="output", value=equation, unit=_per_second(state.unit), doc=doc, exposed=False
    )


def _per_second(unit: str) -> str:
    if power := re.fullmatch(r"([^/]+)/s([2-8]?)", unit):
        return f"{power[1]}/s{int(power[2] or 1) + 1}"
    if not re.fullmatch(r"[\w.]*", unit):
        return f"({unit})/s"
    return unit.removesuffix(".s") if unit.endswith(".s") else "1" if unit == "s" else f"{unit or 1}/s"
