"""The dynamic motion models: the plant's own equations, under a torque that is partly unknown.

Torques and inertia are per unit of the mean transverse moment. The *figure axes* are those of the inertia: the first is
principal, and the others are too if the body is symmetric.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import ClassVar

import casadi as ca
import numpy as np

from ...models.core.arrays import Array
from ...models.core.declaration import equations_of
from ...models.core.frames import mounting_matrix
from ...models.core.integration import runge_kutta_step
from ...models.core.rotations import quaternion_from_vector
from ...models.spacecraft.plants import rigid_body
from ..smoothing.problem import Constraint, Covariances
from ..smoothing.unknowns import Point, Trial
from ..smoothing.varying import Varying, stacked, stage
from .environment import Environment
from .gyro_motion import CLOCK_WALK
from .instruments import CLOCK
from .path import ATTITUDE, RATE, Equation, Integrator, MotionModel, Steps, along_the_spin, rotations

ACCELERATION, COMMAND_ERROR = "acceleration_noise", "command_error"
SHAPE = ("tilt", "ratio", "asymmetry")  # the constants that give the inertia
TORQUES = ("aero", "side_aero", "spin_up", "dipole")
GAINS = ("wheel_gain", "coil_gain")  # along each body axis: momentum per speed, and dipole per current
FINE, COARSE = 0.25, 0.6  # rad in one step of the integration
SLOWEST = 0.004  # rad/s: the surroundings change this fast, however still the body is
_SURROUNDINGS = ("position_inertial", "velocity_inertial", "field_inertial", "density")


def figure_axes(tilt: ca.SX) -> ca.SX:
    """The matrix that takes them to body axes, from y and z of its rotation vector."""
    return mounting_matrix(quaternion_from_vector(ca.vertcat(0, tilt)))


def inertia(tilt: ca.SX, ratio: ca.SX, asymmetry: ca.SX) -> ca.SX:
    """The tensor in body axes. The ratio is the first moment over the mean of the other two."""
    axes, (a, b) = figure_axes(tilt), ca.vertsplit(asymmetry)
    return axes @ ca.blockcat([[ratio, 0, 0], [0, 1 + a, b], [0, b, 1 - a]]) @ axes.T


@stage(1, 2)
def _triangle(ratio: ca.SX, asymmetry: ca.SX) -> ca.SX:
    """Neither transverse moment exceeds the sum of the other two moments."""
    return ratio / 2 - ca.sqrt(ca.sumsqr(asymmetry) + 1e-12)


def _within_the_triangle(trial: Trial) -> Trial:
    asymmetry = trial.constants["asymmetry"]
    return trial.having(asymmetry=asymmetry / max(1, 2.001 * np.linalg.norm(asymmetry) / trial.constants["ratio"][0]))


POSSIBLE_INERTIA = Constraint(_triangle, ("ratio", "asymmetry"), _within_the_triangle)  # with the ratio's bounds


@stage(2, 1, 2, 1, 2, 1, 3)
def _body(
    tilt: ca.SX, ratio: ca.SX, asymmetry: ca.SX, aero: ca.SX, side: ca.SX, spin_up: ca.SX, dipole: ca.SX
) -> ca.SX:
    """The inertia's triangle, the centre of pressure times Cd A / 2, a steady torque and the dipole, in body axes."""
    axes, tensor = figure_axes(tilt), inertia(tilt, ratio, asymmetry)
    return ca.vertcat(*ca.tril(tensor).nonzeros(), axes @ ca.vertcat(aero, side), ratio * spin_up * axes[:, 0], dipole)


def _slope(actuated: bool) -> Equation:
    """The plant's equations. What is not fitted keeps the plant's default."""
    equations = equations_of(rigid_body())
    symbols = {name: variable.value for name, variable in equations.variables.items() if variable.role != "output"}
    moving = ("q_inertial_from_body", "rate_body")
    state, data = (ca.vertcat(*(symbols.pop(name) for name in names)) for names in (moving, _SURROUNDINGS))
    tensor, vectors = ca.SX.sym("inertia", ca.Sparsity.lower(3)), ca.SX.sym("vectors", 3, 3 + 2 * actuated)
    given = dict(zip(("centre_of_pressure", "torque_body", "residual_dipole"), ca.horzsplit(vectors), strict=False))
    given |= {"inertia": ca.vec(ca.tril2symm(tensor)), "drag_area": ca.SX(1), "drag_coefficient": ca.SX(2)}
    if actuated:
        known = ca.SX.sym("known", 3, 3)  # the wheels' speeds, their rates of change, and the coils' currents
        momentum, change, given["dipole_body"] = ca.horzsplit(known * vectors[:, [3, 3, 4]])
        given |= {"wheel_momentum_body": momentum, "wheel_torque_body": -change}
        data = ca.vertcat(data, ca.vec(known))
    for name in symbols.keys() - given.keys():
        variable = equations.variables[name]
        given[name] = ca.SX(np.zeros(variable.size) if variable.start is None else variable.start.ravel())
    slope = ca.substitute(
        ca.vertcat(*(equations.derivatives[name] for name in moving)),
        ca.vertcat(*symbols.values()),
        ca.vertcat(*(given[name] for name in symbols)),
    )
    return state, ca.vertcat(*tensor.nonzeros(), ca.vec(vectors)), data, slope


def _advance(slope: ca.Function, augmented: ca.MX, parameters: ca.MX, data: ca.MX) -> ca.MX:
    """Runge-Kutta on the variational equations gives the step's exact derivatives, from a quarter of the code."""
    moments = ca.reshape(data[:-1], -1, 3)
    return runge_kutta_step(lambda share, at: slope(at, parameters, moments[:, round(2 * share)]), augmented, data[-1])


@cache
def _integrator(actuated: bool) -> Integrator:
    return Integrator("euler_steps", (15 + 6 * actuated, 31 + 27 * actuated), partial(_slope, actuated), _advance)


@dataclass(frozen=True)
class Commands:
    """The sums along the body axes of the wheels' speeds, and of the coils' currents, linear between `times`."""

    times: Array
    values: Array  # (n, 6)

    def at(self, times: Array) -> Array:
        return np.stack([np.interp(times, self.times, column) for column in self.values.T], axis=-1)


def torque_noise(nodes: Array, ends: Array) -> Array:
    """The defects' covariance (n, 6, 6) under a white acceleration. Across a spin, it hardly moves the attitude."""
    lengths, spins = np.diff(nodes)[:, None, None], np.linalg.norm(ends[:, 4:], axis=1)[:, None, None]
    along = ends[:, 4:, None] * ends[:, None, 4:] / (spins**2 + 1e-30)
    kept, to_inertial = along + (np.eye(3) - along) / (1 + (spins * lengths) ** 2 / 6), rotations(ends).as_matrix()
    crossed = lengths**2 / 2 * to_inertial @ kept
    return np.block([[2 / 3 * lengths * crossed @ to_inertial.mT, crossed], [crossed.mT, lengths * np.eye(3)]])


def of_attitude(covariances: Array) -> Array:
    """Covariances (n, 3, 3) as those of whole defects."""
    return np.pad(covariances, [(0, 0), (0, 3), (0, 3)])


def acceleration_strain(times: Array, level: Array | float, angle: float) -> Array:
    """Between two nodes the attitude gains a variance of a 48th of the level squared times the time cubed."""
    return np.asarray(np.diff(times) * (level**2 / (12 * angle**2)) ** (1 / 3))


@dataclass(frozen=True, kw_only=True)
class EulerMotion(MotionModel):
    slowest: ClassVar[float] = SLOWEST
    environment: Environment
    commands: Commands | None = None
    angle_per_step: float = FINE

    def shooting(self, nodes: Array, times: Array, trial: Trial) -> Callable[[Point], Varying]:
        longest = self.angle_per_step / np.hypot(np.linalg.norm(trial.states[RATE], axis=1).max(), SLOWEST)
        commands = self.commands
        steps = Steps.to(times, nodes, longest, commands.times if commands else None)
        moments = steps.starts[:, None] + steps.lengths[:, None] * [0, 0.5, 1]
        data = self.environment.for_torques(moments + trial.constants[CLOCK])
        if commands:
            speeds, currents = np.split(commands.at(moments), 2, axis=2)
            change = (speeds[:, 2:] - speeds[:, :1]) / np.where(steps.lengths, steps.lengths, 1)[:, None, None]
            data = np.concatenate([data, speeds, change.repeat(3, 1), currents], axis=2)
        data = np.column_stack([data.reshape(len(data), -1), steps.lengths])

        def states(point: Point) -> Varying:
            body = _body(*(point[name] for name in (*SHAPE, *TORQUES)))
            first = stacked(*(point.left(name, slice(None)) for name in (ATTITUDE, RATE)))
            parameters = stacked(body, *(point[name] for name in GAINS)) if commands else body
            return _integrator(bool(commands))(steps, first, parameters, data)

        return states

    def process_noise(self, nodes: Array, ends: Array) -> Covariances:
        """Where commands change between their samples, more of the torque is unknown."""
        white = torque_noise(nodes, ends)
        found = {ACCELERATION: white, CLOCK_WALK: of_attitude(along_the_spin(nodes, ends))}
        if commands := self.commands:
            changes = np.diff(commands.values, axis=0) / (commands.values.std(axis=0) + 1e-30)
            gathered = np.interp(nodes, commands.times, np.append(0, np.cumsum(np.mean(changes**2, axis=1))))
            found[COMMAND_ERROR] = (np.diff(gathered) / np.diff(nodes))[:, None, None] * white
        return found

    def strain(self, times: Array, levels: Mapping[str, float], spin: float, angle: float) -> Array:
        level = np.hypot(levels[ACCELERATION], levels.get(COMMAND_ERROR, 0))
        return acceleration_strain(times, level, angle) + np.diff(times) * (spin * levels[CLOCK_WALK] / angle) ** 2
