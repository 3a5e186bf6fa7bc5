"""The plant's attitude equations and the sensors' for one row, compiled with their exact derivatives.

The state is the attitude and the rate in body axes. Torques and inertia are per unit of the mean transverse moment.
The *figure axes* are those of the inertia: the first is principal, and the others are too if the body is symmetric.
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from scipy.special import logit

from ...fmus.native import compiled
from ...models.core.arrays import Array, Rowwise, evaluate, over_rows
from ...models.core.declaration import equations_of
from ...models.core.frames import mounting_matrix
from ...models.core.integration import runge_kutta_step
from ...models.core.rotations import quaternion_from_vector, unit
from ...models.sensors.gyro import gyro_reading
from ...models.sensors.magnetometer import magnetometer_reading
from ...models.sensors.measurement import in_sensor_axes
from ...models.spacecraft.plants import rigid_body
from .kinematic_stages import BIAS, GYRO_SCALE, MOUNTING, OFFSET, response

# Places in the vector of parameters. The sensors' come first, as in the kinematic model.
OF_SENSORS, OF_MOTION = slice(0, 20), slice(20, 38)
ATTITUDE, RATE = slice(20, 23), slice(23, 26)  # at time zero; the attitude as a rotation vector
TILT = slice(26, 28)  # y and z of the rotation vector that takes the body axes to the figure axes
ODDS, ASYMMETRY = slice(28, 29), slice(29, 31)  # of the inertia, as `inertia` takes them
AERO, SIDE_AERO, SPIN_UP, DIPOLE = slice(31, 32), slice(32, 34), slice(34, 35), slice(35, 38)

STATE, CONSTANTS = 7, 15
_SURROUNDINGS = ("position_inertial", "velocity_inertial", "field_inertial", "density")


@dataclass(frozen=True)
class DynamicStages:
    """An *augmented* state (22, 7) is the state, then its derivatives by the first attitude, rate and constants."""

    begin: Rowwise  # (parameters): the augmented state, the constants, and their derivatives by the parameters, flat
    step: Rowwise  # (augmented, constants, three surroundings, length), each row going on from the last
    sample: Rowwise  # (state, sensors' parameters, softness, row): (3, 28), derivatives by both and then the residual


def figure_axes(parameters: ca.SX) -> ca.SX:
    """The matrix that takes them to body axes."""
    return mounting_matrix(quaternion_from_vector(ca.vertcat(0, parameters[TILT])))


def ratio_of(parameters: Array) -> float:
    """The first moment over the mean of the other two."""
    return float(evaluate(_ratio, parameters).item())


def odds_of(ratio: float) -> float:
    """The parameter that gives this ratio, or one just inside what a body can have."""
    return float(logit(np.clip(ratio / 2, 1e-3, 1 - 1e-3)))


def _ratio(parameters: ca.SX) -> ca.SX:
    return 1 + ca.tanh(parameters[ODDS] / 2)


def inertia(parameters: ca.SX) -> ca.SX:
    """The tensor in body axes. Whatever the parameters, no moment exceeds the sum of the other two."""
    axes, ratio = figure_axes(parameters), _ratio(parameters)
    a, b = ca.vertsplit(ratio / 2 * parameters[ASYMMETRY] / ca.sqrt(1 + ca.sumsqr(parameters[ASYMMETRY])))
    return axes @ ca.blockcat([[ratio, 0, 0], [0, 1 + a, b], [0, b, 1 - a]]) @ axes.T


def aerodynamic_arm(parameters: ca.SX) -> ca.SX:
    """The centre of pressure times Cd A / 2, in body axes."""
    return figure_axes(parameters) @ ca.vertcat(parameters[AERO], parameters[SIDE_AERO])


@cache
def stages() -> DynamicStages:
    begin, step, sample = compiled("dynamic_stages", [_begin(), _step(), _sample()])
    return DynamicStages(over_rows(begin), over_rows(step, carry=True), over_rows(sample))


def _begin() -> ca.Function:
    parameters = ca.SX.sym("parameters", OF_MOTION.stop)
    tensor = inertia(parameters)
    spin_up = tensor @ figure_axes(parameters)[:, 0] * parameters[SPIN_UP]
    constants = ca.vertcat(*ca.tril(tensor).nonzeros(), aerodynamic_arm(parameters), spin_up, parameters[DIPOLE])
    state, first = (
        ca.vertcat(quaternion_from_vector(parameters[ATTITUDE]), parameters[RATE]),
        ca.vertcat(parameters[ATTITUDE], parameters[RATE]),
    )
    augmented = ca.horzcat(state, ca.jacobian(state, first), ca.SX(STATE, CONSTANTS))
    chain = ca.jacobian(ca.vertcat(first, constants), parameters[OF_MOTION])
    flat = ca.vertcat(ca.vec(augmented), constants, ca.vec(chain.T))
    return ca.Function("dynamic_begin", [parameters], [ca.densify(flat)], {"cse": True})


def _slope() -> ca.Function:
    """The plant's equations and their variational equations. What is not fitted keeps the plant's default."""
    equations = equations_of(rigid_body())
    symbols = {name: variable.value for name, variable in equations.variables.items() if variable.role != "output"}
    moving = ("q_inertial_from_body", "rate_body")
    state, surroundings = (ca.vertcat(*(symbols.pop(name) for name in names)) for names in (moving, _SURROUNDINGS))
    tensor, vectors = ca.SX.sym("inertia", ca.Sparsity.lower(3)), ca.SX.sym("vectors", 3, 3)
    given = dict(zip(("centre_of_pressure", "torque_body", "residual_dipole"), ca.horzsplit(vectors), strict=True))
    given |= {"inertia": ca.vec(ca.tril2symm(tensor)), "drag_area": ca.SX(1), "drag_coefficient": ca.SX(2)}
    for name in symbols.keys() - given.keys():
        variable = equations.variables[name]
        given[name] = ca.SX(np.zeros(variable.size) if variable.start is None else variable.start.ravel())
    slope = ca.substitute(
        ca.vertcat(*(equations.derivatives[name] for name in moving)),
        ca.vertcat(*symbols.values()),
        ca.vertcat(*(given[name] for name in symbols)),
    )
    constants, varied = ca.vertcat(*tensor.nonzeros(), ca.vec(vectors)), ca.SX.sym("varied", STATE, 6 + CONSTANTS)
    variation = ca.jacobian(slope, state) @ varied + ca.horzcat(ca.SX(STATE, 6), ca.jacobian(slope, constants))
    arguments = [ca.horzcat(state, varied), constants, surroundings]
    return ca.Function("dynamic_slope", arguments, [ca.densify(ca.horzcat(slope, variation))], {"cse": True})


def _step() -> ca.Function:
    """Runge-Kutta on the variational equations gives the step's exact derivatives, from a quarter of the code."""
    slope = _slope()
    augmented, constants = ca.MX.sym("augmented", *slope.size_in(0)), ca.MX.sym("constants", CONSTANTS)
    surroundings, length = ca.MX.sym("surroundings", slope.numel_in(2), 3), ca.MX.sym("length")
    following = runge_kutta_step(
        lambda fraction, trial: slope(trial, constants, surroundings[:, round(2 * fraction)]), augmented, length
    )
    return ca.Function("dynamic_step", [augmented, constants, surroundings, length], [following])


def _sample() -> ca.Function:
    """The modelled minus the measured reading, over its noise. With softness, a far one counts by its length only."""
    state, parameters = ca.SX.sym("state", STATE), ca.SX.sym("parameters", OF_SENSORS.stop)
    measured, field = ca.SX.sym("measured", 3), ca.SX.sym("field", 3)
    of_gyro, noise, softness = ca.SX.sym("of_gyro"), ca.SX.sym("noise"), ca.SX.sym("softness")
    zero, square = ca.SX(3, 1), ca.SX(3, 3)
    seen = in_sensor_axes(unit(state[:4]), quaternion_from_vector(-parameters[MOUNTING]), field)
    magnetometer = magnetometer_reading(seen, zero, square, response(parameters), zero, parameters[OFFSET])
    gyro = gyro_reading(state[4:], parameters[GYRO_SCALE], square, parameters[BIAS])
    error = (of_gyro * gyro + (1 - of_gyro) * magnetometer - measured) / noise
    residual = error / ca.sqrt(ca.sqrt(1 + softness * ca.sumsqr(error)))
    both = ca.horzcat(ca.jacobian(residual, ca.vertcat(state, parameters)), residual)
    arguments = [state, parameters, softness, ca.vertcat(measured, field, of_gyro, noise)]
    return ca.Function("dynamic_sample", arguments, [ca.densify(both.T)], {"cse": True})
