"""The plant's attitude equations as one compiled Runge-Kutta step, with its first and second derivatives.

A *state* here is the quaternion, the body rate, and then each other state that the control can move and that
the attitude depends on. A step sees the control, called the torque, and the conditions at its start, middle and end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from ...errors import InputError, suggestion
from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, over_rows
from ...models.core.declaration import Equations, Model, Variable, equations_of
from ...models.core.integration import runge_kutta_step
from .manoeuvre import Attitude, Manoeuvre

STATE_SIZE = 7  # of the quaternion and the rate, with which every state begins
QUATERNION, RATE = slice(0, 4), slice(4, 7)

_STATES = ("q_inertial_from_body", "rate_body")


@dataclass(frozen=True)
class Dynamics:
    """Functions of many rows at once. *Conditions* are the terms that neither state nor torque can change."""

    states: tuple[Variable, ...]
    givens: tuple[Variable, ...]  # all else that the attitude equations depend on, besides time
    conditions: Rowwise  # (time, *givens)
    slope: Rowwise  # (state, torque, conditions)
    step: Rowwise  # (state, three torques, three conditions, length): the next state
    step_jacobian: Rowwise  # the same arguments: (size, size + 9), by the state and the three torques
    step_hessian: Rowwise  # the same and weights: of the weighted sum of the next state, by those size + 9
    steps: Rowwise  # as `step`, but from one state, each row going on from the last

    @property
    def size(self) -> int:
        """Of the state."""
        return sum(variable.size for variable in self.states)


def state_of(attitude: Attitude) -> Array:
    """The quaternion and the rate as one vector."""
    return np.concatenate([attitude.q_inertial_from_body, attitude.rate_body], dtype=float)


def start_state(manoeuvre: Manoeuvre) -> Array:
    """The whole state at the start. One that `other_starts` lacks starts as the plant's parameters say."""
    others = dynamics_of(manoeuvre.plant, manoeuvre.control_input).states[len(_STATES) :]
    starts = [np.ravel(manoeuvre.other_starts.get(state.name, _start_value(manoeuvre, state))) for state in others]
    return np.concatenate([state_of(manoeuvre.start), *starts])


def conditions_at(manoeuvre: Manoeuvre, times: Array) -> Array:
    """The conditions of the manoeuvre, a row per time."""
    dynamics = dynamics_of(manoeuvre.plant, manoeuvre.control_input)
    surroundings = manoeuvre.surroundings(times)
    columns = []
    for variable in dynamics.givens:
        if variable.name in surroundings:
            columns.append(np.reshape(surroundings[variable.name], (len(times), variable.size)))
        else:
            columns.append(np.tile(_start_value(manoeuvre, variable), (len(times), 1)))
    return dynamics.conditions(times, *columns)


@cache
def dynamics_of(plant: Model, control_input: str) -> Dynamics:
    """Compile the plant's attitude equations, once. No number of a manoeuvre enters the code."""
    equations = equations_of(plant)
    inputs = [variable.name for variable in equations.having("input") if variable.size == 3]
    if control_input not in inputs:
        raise InputError(f"{plant.name} has no input {control_input} to plan for. {suggestion(control_input, inputs)}")
    driven, torque = equations.variables[control_input], ca.SX.sym("torque", 3)
    states = _planned_states(equations, driven)
    state = ca.vertcat(*(variable.value for variable in states))
    derivative = ca.vertcat(*(equations.derivatives[variable.name] for variable in states))
    derivative = ca.substitute(derivative, driven.value, driven.value + torque)
    givens = tuple(
        variable
        for variable in equations.variables.values()
        if variable.role != "output" and variable not in states and ca.depends_on(derivative, variable.value)
    )
    known = [plant.time, *(variable.value for variable in givens)]
    derivative, symbols, terms = ca.extract_parametric(derivative, ca.vertcat(*known), {"extract_trivial": True})
    conditions = ca.Function("attitude_conditions", known, [ca.vertcat(*terms)])
    # Called four times a step instead of inlined, the slope leaves far less code to compile.
    slope = ca.Function(
        "attitude_slope",
        [state, torque, ca.vertcat(*symbols)],
        [ca.densify(derivative)],
        {"cse": True, "never_inline": True, "der_options": {"cse": True}},
    )
    step, jacobian, hessian = compiled("attitude_step", _step_functions(slope))
    return Dynamics(
        states=states,
        givens=givens,
        conditions=over_rows(conditions),
        slope=over_rows(slope),
        step=over_rows(step),
        step_jacobian=over_rows(jacobian),
        step_hessian=over_rows(hessian),
        steps=over_rows(step, carry=True),
    )


def _planned_states(equations: Equations, driven: Variable) -> tuple[Variable, ...]:
    attitude = [equations.variables[name] for name in _STATES]
    others = [equations.variables[name] for name in equations.derivatives if name not in _STATES]

    def moves(cause: Variable, state: Variable) -> bool:
        return bool(ca.depends_on(equations.derivatives[state.name], cause.value))

    def linked(seeds: list[Variable], link: Callable[[Variable, Variable], bool]) -> list[Variable]:
        found = list(seeds)
        for known in found:  # which grows
            found += [other for other in others if other not in found and link(known, other)]
        return found

    moved, felt = linked([driven, *attitude], moves), linked(attitude, lambda state, cause: moves(cause, state))
    return (*attitude, *(state for state in others if state in moved and state in felt))


def _step_functions(slope: ca.Function) -> list[ca.Function]:
    state, weights = ca.SX.sym("state", slope.numel_in(0)), ca.SX.sym("weights", slope.numel_in(0))
    torques, conditions = ca.SX.sym("torques", 3, 3), ca.SX.sym("conditions", slope.numel_in(2), 3)
    length = ca.SX.sym("length")

    def slope_at(fraction: float, trial: ca.SX) -> ca.SX:
        point = round(2 * fraction)
        return slope(trial, torques[:, point], conditions[:, point])

    following = runge_kutta_step(slope_at, state, length)
    variables = ca.vertcat(state, ca.vec(torques))
    jacobian = ca.jacobian(following, variables).T  # transposed, since CasADi stores columns and NumPy rows
    hessian, _ = ca.hessian(ca.dot(weights, following), variables)
    arguments = [state, torques, conditions, length]
    return [
        ca.Function("attitude_step", arguments, [following]),
        ca.Function("attitude_step_jacobian", arguments, [ca.densify(jacobian)]),
        ca.Function("attitude_step_hessian", [*arguments, weights], [ca.densify(hessian)]),
    ]


def _start_value(manoeuvre: Manoeuvre, variable: Variable) -> Array:
    if variable.start is not None:
        return np.ravel(manoeuvre.parameters.get(variable.name, variable.start))
    equations = equations_of(manoeuvre.plant)  # a state starts from an equation of parameters and inputs
    sources = equations.having("parameter") + equations.having("input")
    start = ca.Function("start", [source.value for source in sources], [equations.starts[variable.name]])
    return np.ravel(start(*(_start_value(manoeuvre, source) for source in sources)).full())
