"""Whether a continuous model needs time events under model exchange, in the place of the starts of its steps."""

import casadi as ca
import numpy as np

from ..models.core.declaration import Model, Variable, equations_of
from .layout import Layout, column, uses

_ANALYTIC = {
    *(ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_DIV),
    *(ca.OP_INV, ca.OP_SQ, ca.OP_SQRT, ca.OP_HYPOT, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SIN, ca.OP_COS, ca.OP_EXP),
}
_TRIALS = 32
_ROUNDING = 1e-12  # relative: a few thousand units in the last place


def waking_inputs(model: Model, layout: Layout) -> list[Variable] | None:
    """The model needs no time events while these inputs keep their start values. None if it always needs them."""
    equations = equations_of(model)
    updates = column(list(equations.updates.values()))
    conditions = [condition for condition, _ in equations.requirements]
    running = column([updates, *equations.derivatives.values(), *(v.value for v in layout.outputs), *conditions])
    held = column([*equations.normals, *equations.uniforms, *(lookup.row for lookup in equations.lookups)])
    if len(equations.derivatives) < len(layout.states) or ca.depends_on(running, held):
        return None

    inputs = [variable for variable in layout.inputs if uses(updates, variable)]
    symbols = column([variable.value for variable in inputs])
    at_rest = column([ca.SX(np.ravel(np.asarray(variable.start))) for variable in inputs])
    states = column([state.value for state in layout.states])
    updated = column([equations.updates.get(state.name, state.value) for state in layout.states])
    rates = column([equations.derivatives[state.name] for state in layout.states])
    updated, rates, gain = ca.substitute([updated, rates, ca.jacobian(updated, symbols)], [symbols], [at_rest])
    # An input with a gain acts as soon as it moves at all, and the solver would not stop for that.
    return inputs if gain.is_zero() and _only_projects(updated, rates, states, model.time) else None


def _only_projects(updated: ca.SX, rates: ca.SX, states: ca.SX, time: ca.SX) -> bool:
    """Whether the update, applied once, has no more to do along the exact motion, as that of a unit quaternion.

    The conditions are tried at random points, which settles them only for expressions without branches.
    """
    moved = [row for row in range(states.numel()) if not ca.is_equal(updated[row], states[row])]
    if not moved:
        return True
    change = (updated - states)[moved]
    drift = ca.jtimes(change, ca.vertcat(states, time), ca.vertcat(rates, 1))
    found = ca.substitute(ca.horzcat(change, drift, states[moved], rates[moved]), states, updated)
    symbols = column(ca.symvar(found))
    function = ca.Function("projection", [symbols], [found])
    if not {function.instruction_id(k) for k in range(function.n_instructions())} <= _ANALYTIC:
        return False
    for point in np.random.default_rng(0).normal(size=(_TRIALS, symbols.numel())):
        sizes = np.abs(function(point).full())
        if not (np.isfinite(sizes).all() and (sizes[:, :2] <= _ROUNDING * sizes[:, 2:].max(axis=0)).all()):
            return False
    return True
