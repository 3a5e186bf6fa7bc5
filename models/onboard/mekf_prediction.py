"""The MEKF's time update, by the plant's equations with the inertia and the actuator as they are now estimated."""

from dataclasses import dataclass, replace

import casadi as ca

from ..actuators.channels import allocation
from ..core.frames import body_from_inertial
from ..core.integration import runge_kutta_step
from ..core.rotations import quaternion_rate, unit
from ..environment.torques import gravity_gradient_torque, magnetic_torque
from ..spacecraft.plants import gyroscopic_torque
from .mekf import ATTITUDE_ROWS, RATE_ROWS, UNKNOWN_ANGLE, FilterState, linearised, symmetric

# Linearising drops terms in the square of the error. They count as process noise, which fades as the filter converges.
_ATTITUDE_CURVATURE = 0.007  # 1/√s
_RATE_CURVATURE = 0.7  # √s
_MOST_RATE_VARIANCE = 1e-3  # rad²/s² that counts towards it, so that it cannot feed on itself


@dataclass(frozen=True)
class Forcing:
    """What moved the body since the last sample. Vectors with two columns are those at its start and its end."""

    duration: ca.SX
    inertia: ca.SX  # nominal
    gravity_gradient_on: ca.SX
    position_inertial: ca.SX  # (3, 2)
    wheel_momentum_body: ca.SX  # (3, 2)
    field_inertial: ca.SX
    torque_body: ca.SX  # the mean command, with that of the wheels
    dipole_body: ca.SX  # the mean command
    torque_noise: ca.SX  # process noise: the standard deviation of the unknown torque's mean over one second
    bias_walk: ca.SX  # and that of the bias's change in one second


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


def predict(
    state: FilterState, forcing: Forcing, switch: ca.SX | float = 1, channels: WatchedChannels | None = None
) -> FilterState:
    """The state at the end of `forcing`."""
    nominal, span = forcing.inertia, ca.if_else(switch, forcing.duration, 0)
    if not state.inertia_errors.numel():
        return _propagated(state, forcing, span)
    inertia, to_body = inertia_with(nominal, state.inertia_errors), body_from_inertial(state.q_inertial_from_body)
    per_loss = ca.SX(3, 0)
    if channels:
        forcing, per_loss = _weakened(forcing, channels, state.channel_losses, to_body)
    moved = _propagated(state, replace(forcing, inertia=inertia), span)

    errors = ca.SX.sym("errors", 6)
    other, rate = inertia_with(nominal, errors), (state.rate_body + moved.rate_body) / 2
    gravity = forcing.gravity_gradient_on * gravity_gradient_torque(other, to_body @ forcing.position_inertial[:, 0])
    impulse = span * (gyroscopic_torque(other, rate, ca.SX(3, 1)) + gravity)
    imbalance = impulse - other @ (moved.rate_body - state.rate_body)
    rate_change = ca.inv(inertia) @ ca.horzcat(ca.jacobian(imbalance, errors), span * per_loss)
    coupling = ca.SX.eye(moved.covariance.size1())
    coupling[: RATE_ROWS.stop, state.inertia_rows.start :] = ca.vertcat(span / 2 * to_body.T @ rate_change, rate_change)
    return replace(moved, covariance=symmetric(coupling @ moved.covariance @ coupling.T))


def _propagated(state: FilterState, forcing: Forcing, span: ca.SX) -> FilterState:
    """By one Runge-Kutta step, with the inertia and the commands taken as exact."""
    q, rate, size = state.q_inertial_from_body, state.rate_body, state.covariance.size1()
    inverse = ca.inv(forcing.inertia)

    def acceleration(fraction: float, to_body: ca.SX, rate: ca.SX) -> ca.SX:
        blend = ca.DM([1 - fraction, fraction])
        position = forcing.position_inertial @ blend
        gravity = gravity_gradient_torque(forcing.inertia, to_body @ position, ca.norm_2(position))
        magnetic = magnetic_torque(forcing.dipole_body, to_body @ forcing.field_inertial)
        gyroscopic = gyroscopic_torque(forcing.inertia, rate, forcing.wheel_momentum_body @ blend)
        return inverse @ (forcing.torque_body + forcing.gravity_gradient_on * gravity + magnetic + gyroscopic)

    def slope(fraction: float, x: ca.SX) -> ca.SX:
        return ca.vertcat(quaternion_rate(x[:4], x[4:]), acceleration(fraction, body_from_inertial(x[:4]), x[4:]))

    end = runge_kutta_step(slope, ca.vertcat(q, rate), span)
    to_body, middle_rate, error = body_from_inertial(q + end[:4]), (rate + end[4:]) / 2, ca.SX.sym("error", size)
    error_rate = ca.vertcat(
        to_body.T @ error[RATE_ROWS],
        acceleration(0.5, to_body @ (ca.SX.eye(3) - ca.skew(error[ATTITUDE_ROWS])), middle_rate + error[RATE_ROWS]),
        ca.SX(size - RATE_ROWS.stop, 1),
    )
    change = span * linearised(error_rate, error)[1]
    transition = ca.SX.eye(size) + change + change @ change / 2

    attitude_noise = (_ATTITUDE_CURVATURE * ca.fmin(ca.sum1(state.variances(ATTITUDE_ROWS)), UNKNOWN_ANGLE**2)) ** 2
    rate_noise = (_RATE_CURVATURE * ca.fmin(ca.sum1(state.variances(RATE_ROWS)), _MOST_RATE_VARIANCE)) ** 2
    constants = size - state.bias_rows.stop
    half_noise = (span / 2) * ca.diagcat(
        attitude_noise * ca.SX.eye(3),
        rate_noise * ca.SX.eye(3) + forcing.torque_noise**2 * (inverse @ inverse),
        forcing.bias_walk**2 * ca.SX.eye(state.gyro_bias_sensor.numel()),
        ca.SX(constants, constants),
    )
    covariance = symmetric(transition @ (state.covariance + half_noise) @ transition.T + half_noise)
    return replace(state, q_inertial_from_body=unit(end[:4]), rate_body=end[4:], covariance=covariance)


def _weakened(forcing: Forcing, channels: WatchedChannels, losses: ca.SX, to_body: ca.SX) -> tuple[Forcing, ca.SX]:
    """The commands minus each channel's loss, and the torque (3, channels) by which a whole loss changes them.

    A failed wheel still coasts down. That torque is taken from the wheels' measured momentum.
    """
    sharing = allocation(channels.axes, channels.unused)
    each = channels.axes @ ca.diag(sharing @ ca.if_else(channels.magnetic, forcing.dipole_body, forcing.torque_body))
    measured = ca.if_else(forcing.duration > 0, forcing.wheel_momentum_body @ ca.DM([1, -1]) / forcing.duration, 0)
    coasting = channels.stores_momentum * channels.axes @ (channels.failed * (sharing @ measured))
    weakened = replace(
        forcing,
        torque_body=forcing.torque_body + coasting - (1 - channels.magnetic) * each @ losses,
        dipole_body=forcing.dipole_body - channels.magnetic * each @ losses,
    )
    in_field = [magnetic_torque(dipole, to_body @ forcing.field_inertial) for dipole in ca.horzsplit(each)]
    return weakened, -ca.if_else(channels.magnetic, ca.horzcat(*in_field), each)
