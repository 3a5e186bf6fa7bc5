"""What each result of a declared model depends on directly, for its FMU's ModelStructure."""

import casadi as ca

from ..models.core.declaration import Model, Variable, equations_of
from .layout import PERIOD, Layout, column


def dependencies(model: Model, layout: Layout, knowns: list[Variable], *, initial: bool) -> dict[int, list[int]]:
    """For each element of the states, outputs and rates, those of the time and the `knowns` that it is computed from.

    All are value references. They hold in initialisation if `initial`, and else between steps, or over a step of a
    sampled model.
    """
    equations = equations_of(model)
    updates = {} if equations.derivatives else equations.updates
    results = column([updates.get(v.name, v.value) for v in (*layout.states, *layout.outputs, *layout.rates)])
    results = _through_lookups(model, results)
    if initial:
        starts = _through_lookups(model, column([equations.starts[state.name] for state in layout.states]))
        results = ca.substitute(results, column([state.value for state in layout.states]), starts)
        if (noise := column([*equations.normals, *equations.uniforms])).numel():
            results = ca.substitute(results, noise, noise + equations.variables["seed"].value)
    for period in (parameter for parameter in layout.parameters if parameter.name == PERIOD):
        results = ca.substitute(results, model.step, period.value)

    symbols = column([model.time, *(known.value for known in knowns)])
    references = [0, *(layout.first[known.name] + offset for known in knowns for offset in range(known.size))]
    first = layout.size - results.numel()
    found: dict[int, list[int]] = {first + row: [] for row in range(results.numel())}
    # This sparsity follows every operation, so it includes those with no slope, such as comparisons.
    for row, place in zip(*ca.jacobian_sparsity(results, symbols).get_triplet(), strict=True):
        found[first + row].append(references[place])
    return found


def _through_lookups(model: Model, results: ca.SX) -> ca.SX:
    """With each row of a table replaced by something that has the same dependencies."""
    for lookup in reversed(equations_of(model).lookups):
        stand_in = lookup.row + lookup.index
        if isinstance(lookup.table, Variable):
            stand_in += ca.sum2(ca.reshape(lookup.table.value, lookup.row.numel(), -1))
        results = ca.substitute(results, lookup.row, stand_in)
    return results
