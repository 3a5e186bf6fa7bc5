"""The plant's attitude equations, compiled: as a term of the NLP, and as Runge-Kutta steps.

A *state* is the quaternion, the body rate, and then each other state that the control can move and that the attitude
depends on. A step sees the control inputs and the conditions at its start, middle and end.
"""

from collections.abc import Callable
from functools import cache, cached_property

import casadi as ca
import numpy as np

from ...errors import InputError, suggestion
from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, over_rows
from ...models.core.declaration import Equations, Model, Variable, equations_of
from ...models.core.integration import runge_kutta_step
from .manoeuvre import Manoeuvre
from .nlp import NlpTerm

_STATES = ("q_inertial_from_body", "rate_body")
_CSE = {"cse": True}


class Dynamics:
    """*Conditions* are the terms that neither state nor control can change. No manoeuvre's number enters the code."""

    def __init__(self, plant: Model, inputs: tuple[str, ...]) -> None:
        equations = equations_of(plant)
        offered = [variable.name for variable in equations.having("input") if variable.size == 3]
        if lacking := [name for name in inputs if name not in offered]:
            raise InputError(f"{plant.name} has no input {lacking[0]} to plan for. {suggestion(lacking[0], offered)}")
        driven, control = [equations.variables[name] for name in inputs], ca.SX.sym("control", 3 * len(inputs))
        self.states = _planned_states(equations, driven)
        state, ports = (ca.vertcat(*(variable.value for variable in each)) for each in (self.states, driven))
        slope = ca.vertcat(*(equations.derivatives[variable.name] for variable in self.states))
        slope = ca.substitute(slope, ports, ports + control)
        self.givens = tuple(  # all else that the equations depend on, besides time
            variable
            for variable in equations.variables.values()
            if variable.role != "output" and variable not in self.states and ca.depends_on(slope, variable.value)
        )
        known = ca.vertcat(plant.time, *(variable.value for variable in self.givens))
        self.whole_slope = ca.Function("whole_slope", [state, control, known], [ca.densify(slope)], {"cse": True})
        slope, symbols, terms = ca.extract_parametric(slope, known, {"extract_trivial": True})
        self._slope = ca.Function("attitude_slope", [state, control, ca.vertcat(*symbols)], [ca.densify(slope)], _CSE)
        self.size, self.inputs = state.numel(), control.numel()

        conditions = ca.Function("attitude_conditions", [known], [ca.densify(ca.vertcat(*terms))])
        conditions, slope, step = compiled("attitude_step", [conditions, self._slope, stepping(self._slope)])
        self.conditions = over_rows(conditions, block=1024)  # of the time and the givens
        self.slope = over_rows(slope)  # (state, control, conditions)
        self.steps = over_rows(step, carry=True, block=512)  # (state, three controls, three conditions, length)
        self.term = cache(self._term)

    @cached_property
    def slope_jacobian(self) -> Rowwise:
        """(n, size, size + inputs), with the arguments of `slope`."""
        given = self._slope.sx_in()
        jacobian = ca.jacobian(self._slope(*given), ca.vertcat(*given[:2]))
        return over_rows(ca.Function("slope_jacobian", given, [ca.densify(jacobian.T)], _CSE))

    @cached_property
    def varied(self) -> tuple[Rowwise, Rowwise]:
        """One step and `steps`, of the state and its exact derivative in one direction.

        In the place of the conditions they take the time and the givens, and then their derivatives in that direction.
        """
        return over_rows(self._varied_step, block=512), over_rows(self._varied_step, carry=True, block=512)

    @cached_property
    def _varied_step(self) -> ca.Function:
        given = self.whole_slope.sx_in()
        slope, along = self.whole_slope(*given), [ca.SX.sym("along", given[index].numel()) for index in (0, 2)]
        change = ca.jtimes(slope, ca.vertcat(given[0], given[2]), ca.vertcat(*along))
        arguments = [ca.vertcat(given[0], along[0]), given[1], ca.vertcat(given[2], along[1])]
        varied = ca.Function("varied_slope", arguments, [ca.densify(ca.vertcat(slope, change))], _CSE)
        return compiled("attitude_variation", [stepping(varied)])[0]

    def _term(self, free_time: bool) -> NlpTerm:
        """Gains times the slope. A duration that is stretched takes the conditions further along their trends."""
        state, control, conditions = self._slope.sx_in()
        gains, offset = ca.SX.sym("gains", self.size), ca.SX.sym("offset", self.size)
        stretch, trends = ca.SX.sym("stretch"), ca.SX.sym("trends", conditions.numel() * free_time)
        value = gains * self._slope(state + offset, control, conditions + (stretch * trends if free_time else 0))
        arguments, data = ca.vertcat(state, control, stretch), ca.vertcat(gains, offset, conditions, trends)
        return NlpTerm.of("dynamics", arguments, data, value * (1 + stretch * free_time))


def stepping(slope: ca.Function) -> ca.Function:
    """A Runge-Kutta step of a slope (state, control, conditions), which is called and not inlined."""
    state, length = ca.MX.sym("state", slope.numel_in(0)), ca.MX.sym("length")
    controls, conditions = (ca.MX.sym("at_three_times", slope.numel_in(index), 3) for index in (1, 2))

    def slope_at(fraction: float, trial: ca.MX) -> ca.MX:
        return slope(trial, controls[:, round(2 * fraction)], conditions[:, round(2 * fraction)])

    following = runge_kutta_step(slope_at, state, length)
    return ca.Function(f"{slope.name()}_step", [state, controls, conditions, length], [following])


def dynamics_of(manoeuvre: Manoeuvre) -> Dynamics:
    return _compiled(manoeuvre.plant, manoeuvre.inputs)


_compiled = cache(Dynamics)


def start_state(manoeuvre: Manoeuvre) -> Array:
    """The whole state at the start. One that `other_starts` lacks starts as the plant's parameters say."""
    others = dynamics_of(manoeuvre).states[len(_STATES) :]
    starts = [np.ravel(manoeuvre.other_starts.get(state.name, _start_value(manoeuvre, state))) for state in others]
    return np.concatenate([manoeuvre.start, *starts])


def givens_at(manoeuvre: Manoeuvre, times: Array) -> Array:
    """The time and the givens, a row per time."""
    surroundings, columns = manoeuvre.surroundings(times), [times[:, None]]
    for variable in dynamics_of(manoeuvre).givens:
        values = surroundings[variable.name] if variable.name in surroundings else _start_value(manoeuvre, variable)
        columns.append(np.broadcast_to(np.reshape(values, (-1, variable.size)), (len(times), variable.size)))
    return np.hstack(columns)


def conditions_at(manoeuvre: Manoeuvre, times: Array) -> Array:
    return dynamics_of(manoeuvre).conditions(givens_at(manoeuvre, times))


def _planned_states(equations: Equations, driven: list[Variable]) -> tuple[Variable, ...]:
    attitude = [equations.variables[name] for name in _STATES]
    others = [equations.variables[name] for name in equations.derivatives if name not in _STATES]

    def moves(cause: Variable, state: Variable) -> bool:
        return bool(ca.depends_on(equations.derivatives[state.name], cause.value))

    def linked(seeds: list[Variable], link: Callable[[Variable, Variable], bool]) -> list[Variable]:
        found = list(seeds)
        for known in found:  # which grows
            found += [other for other in others if other not in found and link(known, other)]
        return found

    moved, felt = linked([*driven, *attitude], moves), linked(attitude, lambda state, cause: moves(cause, state))
    return (*attitude, *(state for state in others if state in moved and state in felt))


def _start_value(manoeuvre: Manoeuvre, variable: Variable) -> Array:
    if variable.start is not None:
        return np.ravel(manoeuvre.parameters.get(variable.name, variable.start))
    equations = equations_of(manoeuvre.plant)  # a state starts from an equation of parameters and inputs
    sources = equations.having("parameter") + equations.having("input")
    start = ca.Function("start", [source.value for source in sources], [equations.starts[variable.name]])
    return np.ravel(start(*(_start_value(manoeuvre, source) for source in sources)).full())
