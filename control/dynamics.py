"""The plant's attitude equations as one compiled Runge-Kutta step, with its first and second derivatives.

A *state* here is the quaternion and then the body rate. A step sees the torque and the conditions at
its start, middle and end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import casadi as ca
import numpy as np

from ..fmus.native import compiled
from ..models.arrays import Array
from ..models.declaration import Model, Variable, equations_of
from ..models.integration import runge_kutta_step
from .manoeuvre import Attitude, Manoeuvre

STATE_SIZE = 7
QUATERNION, RATE = slice(0, 4), slice(4, 7)
STEP_VARIABLES = STATE_SIZE + 9  # what a step is differentiated by: the state and three torque vectors

_STATES = ("q_inertial_from_body", "rate_body")
_TORQUE = "torque_body"

Rowwise = Callable[..., Array]  # takes and returns arrays whose first axis counts the evaluations


@dataclass(frozen=True)
class Dynamics:
    """Functions of many rows at once. *Conditions* are the terms that neither state nor torque can change."""

    givens: tuple[Variable, ...]  # all else that the attitude equations depend on, besides time
    conditions: Rowwise  # (time, *givens)
    slope: Rowwise  # (state, torque, conditions)
    step: Rowwise  # (state, three torques, three conditions, length): the next state
    step_jacobian: Rowwise  # the same arguments: (7, 16)
    step_hessian: Rowwise  # the same and seven weights: (16, 16), of the weighted sum of the next state
    steps: Rowwise  # as `step`, but from one state, each row going on from the last


def state_of(attitude: Attitude) -> Array:
    """The quaternion and the rate as one vector."""
    return np.concatenate([attitude.q_inertial_from_body, attitude.rate_body], dtype=float)


def conditions_at(manoeuvre: Manoeuvre, times: Array) -> Array:
    """The conditions of the manoeuvre, a row per time."""
    dynamics = dynamics_of(manoeuvre.plant)
    surroundings = manoeuvre.surroundings(times)
    columns = []
    for variable in dynamics.givens:
        if variable.name in surroundings:
            columns.append(np.reshape(surroundings[variable.name], (len(times), variable.size)))
        else:
            columns.append(np.tile(_start_value(manoeuvre, variable), (len(times), 1)))
    return dynamics.conditions(times, *columns)


@cache
def dynamics_of(plant: Model) -> Dynamics:
    """Compile the plant's attitude equations. No number of a manoeuvre enters the code."""
    equations = equations_of(plant)
    state = ca.vertcat(*(equations.variables[name].value for name in _STATES))
    torque = equations.variables[_TORQUE].value
    derivative = ca.vertcat(*(equations.derivatives[name] for name in _STATES))
    givens = tuple(
        variable
        for variable in equations.variables.values()
        if variable.role != "output"
        and variable.name not in (*_STATES, _TORQUE)
        and ca.depends_on(derivative, variable.value)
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
        givens=givens,
        conditions=_over_rows(conditions, conditions.map),
        slope=_over_rows(slope, slope.map),
        step=_over_rows(step, step.map),
        step_jacobian=_over_rows(jacobian, jacobian.map),
        step_hessian=_over_rows(hessian, hessian.map),
        steps=_over_rows(step, step.mapaccum),
    )


def _step_functions(slope: ca.Function) -> list[ca.Function]:
    state, weights = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("weights", STATE_SIZE)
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


def _over_rows(function: ca.Function, repeat: Callable[[int], ca.Function]) -> Rowwise:
    repeated = lru_cache(maxsize=16)(repeat)
    rows, columns = function.size_out(0)
    shape = (columns, rows) if columns > 1 else (rows,)

    def call(*arguments: Array) -> Array:
        count = len(arguments[-1])
        contiguous = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        result = np.empty((count, *shape))
        buffer, run = repeated(count).buffer()
        for index, argument in enumerate(contiguous):
            buffer.set_arg(index, argument.data)
        buffer.set_res(0, result.data)
        run()
        return result

    return call


def _start_value(manoeuvre: Manoeuvre, variable: Variable) -> Array:
    if variable.start is not None:
        return np.ravel(manoeuvre.parameters.get(variable.name, variable.start))
    equations = equations_of(manoeuvre.plant)  # a state starts from an equation of parameters and inputs
    sources = equations.having("parameter") + equations.having("input")
    start = ca.Function("start", [source.value for source in sources], [equations.starts[variable.name]])
    return np.ravel(start(*(_start_value(manoeuvre, source) for source in sources)).full())
