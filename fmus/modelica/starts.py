"""Where the states start: from `start`, `fixed` and the initial equations."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..layout import column
from .flattening import FlatModel, FlatVariable
from .solving import Residual, SolvedUnknowns, key, keys_in, listed, matching, solve
from .syntax import Refusal, at, outside
from .tensors import Tensor


def start_values(flat: FlatModel, states: list[ca.SX], solved: SolvedUnknowns) -> SolvedUnknowns:
    """Of the states and the parameters with ``fixed=false``. Adds ``NAME_start`` where the file gives numbers."""
    variables = [variable for variable in flat.variables.values() if variable.role == "variable"]
    starts, fixed = (_attributes(flat, variables, name) for name in ("start", "fixed"))
    is_fixed, are_states = {each: bool(flat.number(flag)) for each, flag in fixed.items()}, set(map(key, states))
    for each, value in solved.values.items():  # another name for a state lends it its start
        if each in starts and key(value) in are_states and not is_fixed.get(each):
            starts.setdefault(key(value), starts[each])

    equations = []
    for equation in (replace(each, value=solved.put_into(each.value)) for each in flat.initial_equations):
        if keys_in(equation.value) & set(map(key, flat.rates.values())):
            raise Refusal("this initial equation takes `der` of what is no state. Rewrite it.", equation.line)
        first, *others = ca.symvar(equation.value) or [flat.time]
        if others or key(first) not in are_states or is_fixed.get(key(first)):
            equations.append(equation)
        else:  # it gives a number, as `start` does
            starts[key(first)], is_fixed[key(first)] = solve([equation], [first]).values[key(first)], True

    for variable in variables:
        held = [x for x in variable.symbols.elements if key(x) not in are_states and is_fixed.get(key(x))]
        _offer(flat, variable, set(map(key, held)), starts)
        equations += [Residual(solved.values[key(x)] - starts.get(key(x), 0), variable.declaration.line) for x in held]

    used, parameters = keys_in(column([equation.value for equation in equations])), flat.symbols("initial").elements()
    sought = [state for state in states if key(state) in used and not is_fixed.get(key(state))] + parameters
    assigned = {equation.left for equation in equations}
    optional = [x for x in sought if key(x) in starts and str(x) not in assigned]
    spare = {key(x) for x in optional if not _unmatched(equations, [y for y in sought if y is not x])}
    sought = [x for x in sought if key(x) not in spare]
    if len(sought) != len(equations) or _unmatched(equations, sought):
        lines = [equation.line for equation in _unmatched(equations, sought) or equations]
        raise Refusal(
            "the initial equations and `fixed` do not give each state and open parameter one start. "
            "Give each either a `start` with fixed=true or an initial equation of its own.",
            min(lines, default=0),
        )

    held_states = are_states - set(map(key, sought))
    for variable in variables:  # tools differ in whether such a `start` counts
        for x in variable.symbols.elements:
            guessed = key(x) in starts and not starts[key(x)].is_zero() and key(x) not in is_fixed
            if guessed and keys_in(solved.values.get(key(x), ca.SX(0))) & (
                held_states - starts.keys() - is_fixed.keys()
            ):
                cause = f"{x} is no state, so its `start` would not count. Add fixed=true, or give the states a start."
                raise Refusal(cause, variable.declaration.line)
    for variable in variables:
        _offer(flat, variable, held_states, starts)
    given = SolvedUnknowns({each: starts.get(each, ca.SX(0)) for each in held_states})
    found = solve([replace(equation, value=given.put_into(equation.value)) for equation in equations], sought)
    for parameter in parameters:
        if ca.depends_on(found.values[key(parameter)], column([flat.time, flat.symbols("input")])):
            raise outside(
                f"keeping the first value of an input or the time in {listed([parameter])}", equations[0].line
            )
    settled = {each: found.put_into(start) for each, start in given.values.items()}
    return replace(found, values=found.values | settled)


def _attributes(flat: FlatModel, variables: list[FlatVariable], name: str) -> dict[int, ca.SX]:
    found: dict[int, ca.SX] = {}
    for variable in variables:
        with at(variable.declaration.line):
            if values := flat.attribute(variable.typed, name, variable.symbols.shape):
                found |= dict(zip(map(key, variable.symbols.elements), values.elements, strict=True))
    return found


def _unmatched(equations: list[Residual], unknowns: list[ca.SX]) -> list[Residual]:
    return [equation for equation, own in zip(equations, matching(equations, unknowns)[1], strict=True) if own < 0]


def _offer(flat: FlatModel, variable: FlatVariable, held: set[int], starts: dict[int, ca.SX]) -> None:
    """Make a parameter of the variable's start, if that is all numbers and all of them count."""
    keys, shape = list(map(key, variable.symbols.elements)), variable.symbols.shape
    values, name = column([starts.get(each, ca.SX(0)) for each in keys]), f"{variable.declaration.name}_start"
    if keys and held.issuperset(keys) and values.is_constant() and name not in flat.namespace.definition.members:
        declaration = replace(variable.declaration, name=name, doc=f"Start value of {variable.declaration.name}")
        symbols, default = Tensor.symbols(name, shape), np.reshape(ca.DM(values).full(), shape)
        flat.variables[name] = FlatVariable(declaration, variable.typed, "parameter", symbols, default)
        starts |= dict(zip(keys, symbols.elements, strict=True))
