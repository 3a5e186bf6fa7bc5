"""The MEKF's time update, by the plant's equations with the inertia, disturbances and losses as estimated."""

from dataclasses import dataclass, replace

import casadi as ca

from ..actuators.channels import allocation
from ..core.frames import body_from_inertial
from ..core.integration import runge_kutta_step
from ..core.rotations import quaternion_rate, unit
from ..environment.orbit import airspeed
from ..environment.torques import aerodynamic_torque, gravity_gradient_torque, magnetic_torque
from ..spacecraft.plants import gyroscopic_torque
from .mekf import ATTITUDE_ROWS, RATE_ROWS, UNKNOWN_ANGLE, FilterState, linearised, symmetric

# Linearising drops terms in the square of the error. They count as process noise, which fades as the filter converges.
_ATTITUDE_CURVATURE = 0.007  # 1/√s
_RATE_CURVATURE = 0.7  # √s
_MOST_RATE_VARIANCE = 1e-3  # rad²/s² that counts towards it, so that it cannot feed on itself
_DENSITY_WALK = 0.015  # 1/√s; the density changes by its own size in about an orbit


@dataclass(frozen=True)
class Forcing:
    """What moved the body since the last sample. Vectors with two columns are those at its start and its end."""

    duration: ca.SX
    inertia: ca.SX  # nominal
    gravity_gradient_on: ca.SX
    position_inertial: ca.SX  # (3, 2)
    wheel_momentum_body: ca.SX  # (3, 2)
    field_inertial: ca.SX  # (3, 2)
    torque_body: ca.SX  # the mean command, with that of the wheels
    dipole_body: ca.SX  # the mean command
    torque_noise: ca.SX  # process noise: the sigma of the unknown torque's mean over one second, or one per axis
    bias_walk: ca.SX  # and those of the change in one second of each element of the gyros' biases,
    drag_walk: ca.SX  # and of the drag moment


@dataclass(frozen=True)
class WatchedChannels:
    """The actuator whose losses are estimated."""

    axes: ca.SX  # (3, channels)
    unused: ca.SX  # 1 for each channel that is known to get no command
    failed: ca.SX  # 1 for each that was found failed
    magnetic: ca.SX  # its `Effect`, as switches
    stores_momentum: ca.SX


def inertia_with(nominal: ca.SX, errors: ca.SX) -> ca.SX:
    """The tensor with relative errors in its three moments, and in its products as shares of the lesser moment."""
    change = ca.diag(ca.diag(nominal) * errors[:3])
    for error, (row, column) in zip(ca.vertsplit(errors[3:]), ((0, 1), (0, 2), (1, 2)), strict=True):
        change[row, column] = change[column, row] = error * ca.fmin(nominal[row, row], nominal[column, column])
    return nominal + change


def predict(state: FilterState, forcing: Forcing, channels: WatchedChannels | None = None) -> FilterState:
    """The state at the end of `forcing`."""
    moved, transition, half_noise = propagated(state, forcing, channels)
    return replace(
        moved, covariance=symmetric(transition @ (state.covariance + half_noise) @ transition.T + half_noise)
    )


def propagated(
    state: FilterState, forcing: Forcing, channels: WatchedChannels | None = None
) -> tuple[FilterState, ca.SX, ca.SX]:
    """The state after one Runge-Kutta step, its error's transition matrix, and the process noise of half the step."""
    q, span, size = state.q_inertial_from_body, forcing.duration, state.covariance.size1()

    def slope(fraction: float, x: ca.SX) -> ca.SX:
        turning = replace(state, rate_body=x[4:])
        acceleration = _acceleration(turning, body_from_inertial(x[:4]), forcing, channels, fraction)
        return ca.vertcat(quaternion_rate(x[:4], x[4:]), acceleration)

    end = runge_kutta_step(slope, ca.vertcat(q, state.rate_body), span)
    to_body, error = body_from_inertial(q + end[:4]), ca.SX.sym("error", size)
    middle = replace(state, rate_body=(state.rate_body + end[4:]) / 2).plus(error)
    error_rate = ca.vertcat(
        to_body.T @ error[RATE_ROWS],
        _acceleration(middle, to_body @ (ca.SX.eye(3) - ca.skew(error[ATTITUDE_ROWS])), forcing, channels, 0.5),
        ca.SX(size - RATE_ROWS.stop, 1),
    )
    change = span * linearised(error_rate, error)[1]
    moved = replace(state, q_inertial_from_body=unit(end[:4]), rate_body=end[4:])
    return moved, ca.SX.eye(size) + change + change @ change / 2, span / 2 * _process_noise(state, forcing)


def delivered(forcing: Forcing, channels: WatchedChannels | None, losses: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The commanded torque and dipole, minus each channel's loss.

    A failed wheel still coasts down. That torque is taken from the wheels' measured momentum.
    """
    if not channels:
        return forcing.torque_body, forcing.dipole_body
    sharing = allocation(channels.axes, channels.unused)
    each = channels.axes @ ca.diag(sharing @ ca.if_else(channels.magnetic, forcing.dipole_body, forcing.torque_body))
    measured = ca.if_else(forcing.duration > 0, forcing.wheel_momentum_body @ ca.DM([1, -1]) / forcing.duration, 0)
    coasting = channels.stores_momentum * channels.axes @ (channels.failed * (sharing @ measured))
    torque = forcing.torque_body + coasting - (1 - channels.magnetic) * each @ losses
    return torque, forcing.dipole_body - channels.magnetic * each @ losses


def _acceleration(
    state: FilterState, to_body: ca.SX, forcing: Forcing, channels: WatchedChannels | None, fraction: float
) -> ca.SX:
    blend, inertia = ca.DM([1 - fraction, fraction]), inertia_with(forcing.inertia, state.inertia_errors)
    position = forcing.position_inertial @ blend
    torque, dipole = delivered(forcing, channels, state.channel_losses)
    if state.residual_dipole_body.numel():
        dipole = dipole + state.residual_dipole_body
    if state.drag_moment_body.numel():
        path = forcing.position_inertial @ ca.DM([-1, 1])
        air = airspeed(position, path / forcing.duration, ca.SX(1))
        torque = torque + aerodynamic_torque(
            state.drag_moment_body, to_body @ ca.if_else(forcing.duration > 0, -unit(air), 0)
        )
    gravity = forcing.gravity_gradient_on * gravity_gradient_torque(inertia, to_body @ position, ca.norm_2(position))
    magnetic = magnetic_torque(dipole, to_body @ (forcing.field_inertial @ blend))
    gyroscopic = gyroscopic_torque(inertia, state.rate_body, forcing.wheel_momentum_body @ blend)
    return ca.inv(inertia) @ (torque + gravity + magnetic + gyroscopic)


def _process_noise(state: FilterState, forcing: Forcing) -> ca.SX:
    """Per second."""
    attitude = (_ATTITUDE_CURVATURE * ca.fmin(ca.sum1(state.variances(ATTITUDE_ROWS)), UNKNOWN_ANGLE**2)) ** 2
    rate = (_RATE_CURVATURE * ca.fmin(ca.sum1(state.variances(RATE_ROWS)), _MOST_RATE_VARIANCE)) ** 2
    inverse, drag = ca.inv(forcing.inertia), state.drag_moment_body
    steady = state.residual_dipole_body.numel() + state.channel_losses.numel()
    return ca.diagcat(
        attitude * ca.SX.eye(3),
        rate * ca.SX.eye(3) + inverse @ ca.diag(forcing.torque_noise**2 * ca.DM.ones(3)) @ inverse,
        ca.SX(6, 6),
        ca.diag(forcing.bias_walk**2),
        _DENSITY_WALK**2 * drag @ drag.T + forcing.drag_walk**2 * ca.SX.eye(drag.numel()),
        ca.SX(steady, steady),
    )
