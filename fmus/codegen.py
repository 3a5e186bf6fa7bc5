"""A declared model as C: its equations from CasADi, and the tables that the wrapper reads."""

from collections.abc import Iterable

import casadi as ca
import numpy as np

from ..errors import InputError
from ..models.core.declaration import Model, Variable, equations_of
from ..models.core.integration import runge_kutta_step
from .derivatives import jacobian, nominals
from .events import waking_inputs
from .layout import NOMINAL_STEP, PERIOD, Layout, column
from .native import c_source

DEFAULT_STEP_LIMIT = 0.1  # s, for a continuous model that states none


def model_source(model: Model, layout: Layout) -> str:
    """The model's half of its translation unit. It goes between wrapper.h and wrapper.c."""
    equations = equations_of(model)
    substep = ca.SX.sym("substep")
    results = _results(model, layout, substep)
    hoisted_symbols, hoisted = _hoist(results, column([parameter.value for parameter in layout.parameters]))

    blocks = {
        "HEAD": [model.time, model.step, substep, *(v.value for v in (*layout.parameters, *layout.inputs))],
        "STATES": [state.value for state in layout.states],
        "OUTPUTS": [ca.SX.sym(output.name, output.size) for output in layout.outputs],
        "RATES": [ca.SX.sym("rate", rate.size) for rate in layout.rates],
        "NORMALS": equations.normals,
        "UNIFORMS": equations.uniforms,
        "ROWS": [lookup.row for lookup in equations.lookups],
        "PREPARED": [hoisted_symbols],
    }
    values = column([symbols for block in blocks.values() for symbols in block])
    sizes = {name: column(block).numel() for name, block in blocks.items()}
    places = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    constants = {
        **{f"{name}_AT": places[name] for name in ("STATES", "OUTPUTS", "RATES", "NORMALS", "UNIFORMS", "PREPARED")},
        **{f"N_{name}": sizes[name] for name in ("STATES", "OUTPUTS", "NORMALS", "UNIFORMS")},
        "N_CONTINUOUS": column(list(equations.derivatives.values())).numel(),
        "N_VALUES": values.numel(),
        "N_REFERENCES": layout.size,
        "N_TABLES": len(equations.lookups),
        "LOOKUPS_NEST": int(ca.depends_on(column(results["locate"]), column(blocks["ROWS"]))),
        "N_REQUIREMENTS": len(equations.requirements),
        "SEED_AT": layout.first.get("seed", 0),  # with no noise, any value serves
        "PERIOD_AT": layout.first.get(PERIOD, 0),
        "MODEL_EXCHANGE": int(bool(layout.rates)),
    }
    functions = [_function(model, name, values, outputs) for name, outputs in {**results, "prepare": [hoisted]}.items()]
    exchange: list[str] = []
    if layout.rates:
        slopes, exchange = _exchange_tables(model, layout, values, places["STATES"])
        functions.append(_function(model, "jacobian", values, [slopes]))
    constants |= {
        "N_ARGUMENTS": max(function.sz_arg() for function in functions),
        "N_RESULTS": max(function.sz_res() for function in functions),
        "N_INTEGERS": max(function.sz_iw() for function in functions),
        "N_WORK": max(function.sz_w() for function in functions),
    }
    return "\n".join(
        [
            c_source(f"{model.name}_equations", functions),
            *(f"#define {name} {value}" for name, value in constants.items()),
            *_variable_tables(layout),
            *_lookup_tables(model, layout, places["ROWS"]),
            _array("char *const requirements", [_text(message) for _, message in equations.requirements], "NULL"),
            *exchange,
        ]
    )


def _results(model: Model, layout: Layout, substep: ca.SX) -> dict[str, list[ca.SX]]:
    """What each function of the wrapper computes from the vector of values."""
    equations = equations_of(model)
    continuous = [state for state in layout.states if state.name in equations.derivatives]
    moving = column([state.value for state in continuous])
    derivatives = column([equations.derivatives[state.name] for state in continuous])
    outputs = column([output.value for output in layout.outputs])
    limit = ca.mmin(column(equations.step_limits or [ca.SX(DEFAULT_STEP_LIMIT)]))

    def at(expression: ca.SX, fraction: float, state: ca.SX) -> ca.SX:
        later = model.time + fraction * substep
        return ca.substitute(expression, ca.vertcat(model.time, moving), ca.vertcat(later, state))

    advanced = runge_kutta_step(lambda fraction, state: at(derivatives, fraction, state), moving, substep)
    return {
        "start": [column([equations.starts[state.name] for state in layout.states])],
        "locate": [column([lookup.index for lookup in equations.lookups])],
        "sample": [
            column([equations.updates.get(state.name, state.value) for state in layout.states]),
            column([]) if continuous else outputs,
            column([condition for condition, _ in equations.requirements]),
            limit,
        ],
        "advance": [advanced, at(limit, 1, advanced)],
        "observe": [outputs if continuous else column([])],
        "rates": [column([rate.value for rate in layout.rates])],
    }


def _hoist(results: dict[str, list[ca.SX]], parameters: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Replace, in place, what depends on parameters alone by symbols. Returns those and their values."""
    parts = [part for outputs in results.values() for part in outputs]
    whole, symbols, values = ca.extract_parametric(ca.cse(column(parts)), parameters)
    pieces = iter(ca.vertsplit(whole, np.cumsum([0, *(part.numel() for part in parts)]).tolist()))
    for outputs in results.values():
        outputs[:] = [column([next(pieces)]) for _ in outputs]
    return column(list(symbols)), column(list(values))


def _function(model: Model, name: str, values: ca.SX, outputs: list[ca.SX]) -> ca.Function:
    function = ca.Function(f"model_{name}", [values], outputs, {"allow_free": True})
    if function.has_free():
        raise InputError(
            f"model {model.name}: its equations use {', '.join(function.get_free())}, which it does not declare. "
            "Declare each as a parameter, input or state."
        )
    return function


def _variable_tables(layout: Layout) -> list[str]:
    def access(variable: Variable) -> str:
        if variable.role == "parameter":
            return "AS_PARAMETER" if variable.name in layout.tunable else "BEFORE_STEPPING"
        if layout.rates and variable in layout.states[: len(layout.rates)]:
            return "AS_STATE"
        return "AS_INPUT" if variable.role == "input" else "NEVER"

    rows = ['{"time", 0, 1, NEVER, 0, 0}']
    owners, starts = [0, -1, -1], [0.0, NOMINAL_STEP, 0.0]
    for number, variable in enumerate(layout.variables, start=1):
        low = "-DBL_MAX" if variable.minimum is None else repr(float(variable.minimum))
        high = "DBL_MAX" if variable.maximum is None else repr(float(variable.maximum))
        rows.append(
            f'{{"{variable.name}", {layout.first[variable.name]}, {variable.size}, {access(variable)}, {low}, {high}}}'
        )
        owners += [number] * variable.size
        if variable.start is not None:
            starts += variable.start.ravel().tolist()
    return [
        _array("Variable variables", rows),
        _array("int variable_at", map(str, owners)),
        _array("double start_values", map(repr, starts)),
    ]


def _lookup_tables(model: Model, layout: Layout, row_at: int) -> list[str]:
    lines, entries = [], []
    for number, lookup in enumerate(equations_of(model).lookups):
        if isinstance(lookup.table, Variable):
            source = f"NULL, {layout.first[lookup.table.name]}"
        else:
            lines.append(_array(f"double table_{number}", map(repr, lookup.table.ravel().tolist())))
            source = f"table_{number}, 0"
        rows, columns = lookup.table.shape
        entries.append(f"{{{source}, {rows}, {columns}, {row_at}}}")
        row_at += columns
    return [*lines, _array("Table tables", entries, "{0}")]


def _exchange_tables(model: Model, layout: Layout, values: ca.SX, states_at: int) -> tuple[ca.SX, list[str]]:
    """The Jacobian's nonzeros, and the C that exchange.c and derivatives.c read."""
    starts = column([equations_of(model).starts[state.name] for state in layout.states])
    results = column([result.value for result in (*layout.outputs, *layout.rates)])
    start_slopes, start_places = jacobian(starts, states_at, values)
    slopes, places = jacobian(results, states_at + starts.numel(), values)
    inputs = waking_inputs(model, layout)
    waking = [layout.first[variable.name] + offset for variable in inputs or () for offset in range(variable.size)]
    sizes = nominals(model, layout)
    return ca.cse(column([start_slopes, slopes])), [
        f"#define N_START_SLOPES {len(start_places)}",
        f"#define N_SLOPES {len(start_places) + len(places)}",
        f"#define ALWAYS_PERIODIC {int(inputs is None)}",
        f"#define N_WAKING {len(waking)}",
        _array("Place slope_places", [f"{{{result}, {known}}}" for result, known in (*start_places, *places)], "{0}"),
        _array("int waking", map(str, waking), "0"),
        _array(
            "double nominals", [repr(sizes[v.name]) for v in layout.states if v.name in sizes for _ in range(v.size)]
        ),
    ]


def _array(declaration: str, items: Iterable[str], if_empty: str = "") -> str:
    body = ",\n    ".join(items) or if_empty
    return f"static const {declaration}[] = {{\n    {body}\n}};"


def _text(text: str) -> str:
    """A C string literal in which no character can end the string or form a trigraph."""
    plain = b" ,.:;()-+_"
    return '"' + "".join(chr(b) if bytes([b]).isalnum() or b in plain else f"\\{b:03o}" for b in text.encode()) + '"'
