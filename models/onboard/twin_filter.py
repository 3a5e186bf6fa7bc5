"""The twin's filter: that of kalman.py, which also estimates the inertia and what each actuator channel has lost.

These unknowns are constants, like the gyro's bias. They follow it in `Estimate.gyro_bias_sensor`, so the filter's own
functions carry and correct them. Only their effect on the motion is added here.
"""

from dataclasses import dataclass, replace

import casadi as ca

from ..actuators.channels import allocation
from ..core.declaration import Model
from ..core.frames import body_from_inertial
from ..environment.torques import gravity_gradient_torque, magnetic_torque
from ..spacecraft.plants import gyroscopic_torque
from . import mekf as kalman
from .mekf import FilterPrior, FilterState, Forcing, GyroSample, Innovation

# Places among the constants. In the covariance they come after the turn and the rate.
BIAS, INERTIA, LOSSES = slice(0, 3), slice(3, 9), slice(9, None)
MOTION_SIZE = 6


@dataclass(frozen=True)
class Channels:
    """The actuator that is watched."""

    axes: ca.SX  # (3, channels)
    unused: ca.SX  # 1 for each channel that is known to get no command
    coils: ca.SX  # 1 for coils
    wheels: ca.SX  # 1 for wheels


def extended(m: Model, own: FilterState, prior: FilterPrior) -> FilterState:
    """Declare the states of the further constants. Returns the filter's `own` estimate of the last step with them."""
    known, count, size = own.gyro_bias_sensor.numel(), prior.gyro_bias_sensor.numel(), own.covariance.size1()
    whole = ca.diagcat(ca.SX(size, size), ca.diag(prior.bias_sigma[known:] ** 2))
    start = _further(replace(own, gyro_bias_sensor=prior.gyro_bias_sensor, covariance=whole), known)
    state = m.state("constants", start, doc="Inertia errors, losses and their covariance", output=False)
    triangle = ca.vertcat(*ca.triu(own.covariance).nonzeros(), state[count - known :])
    covariance = ca.triu2symm(ca.SX(ca.Sparsity.upper(MOTION_SIZE + count), triangle))
    constants = ca.vertcat(own.gyro_bias_sensor, state[: count - known])
    return replace(own, gyro_bias_sensor=constants, covariance=covariance)


def kept(m: Model, last: FilterState, estimate: FilterState, biases: int) -> FilterState:
    """Keep the further constants for the next step. Returns the filter's own estimate, with so many `biases`."""
    m.update(_further(last, biases), _further(estimate, biases))
    return _own(estimate, biases)


def inertia_with(nominal: ca.SX, errors: ca.SX) -> ca.SX:
    """The tensor with relative errors in its three moments, and in its products as shares of the lesser moment."""
    change = ca.diag(ca.diag(nominal) * errors[:3])
    for error, (row, column) in zip(ca.vertsplit(errors[3:]), ((0, 1), (0, 2), (1, 2)), strict=True):
        change[row, column] = change[column, row] = error * ca.fmin(nominal[row, row], nominal[column, column])
    return nominal + change


def predict(estimate: FilterState, motion: Forcing, channels: Channels | None, failed: ca.SX) -> FilterState:
    """The estimate at the end of `motion`, with the inertia and the channels as they are now believed."""
    constants, nominal, span = estimate.gyro_bias_sensor, motion.inertia, motion.duration
    inertia, to_body = inertia_with(nominal, constants[INERTIA]), body_from_inertial(estimate.q_inertial_from_body)
    per_loss = ca.SX(3, 0)
    if channels:
        motion, per_loss = _weakened(motion, channels, constants[LOSSES], failed, to_body)
    walks = ca.diag(ca.vertcat(ca.repmat(motion.bias_walk, 3), ca.SX(constants.numel() - 3, 1)))
    moved = kalman.predict(estimate, replace(motion, inertia=inertia, bias_walk=walks))

    errors = ca.SX.sym("errors", 6)
    other, rate = inertia_with(nominal, errors), (estimate.rate_body + moved.rate_body) / 2
    gravity = motion.gravity_gradient_on * gravity_gradient_torque(other, to_body @ motion.position_inertial[:, 0])
    impulse = span * (gyroscopic_torque(other, rate, ca.SX(3, 1)) + gravity)
    imbalance = impulse - other @ (moved.rate_body - estimate.rate_body)
    rate_change = ca.inv(inertia) @ ca.horzcat(ca.jacobian(imbalance, errors), span * per_loss)
    coupling = ca.SX.eye(moved.covariance.size1())
    coupling[:MOTION_SIZE, MOTION_SIZE + INERTIA.start :] = ca.vertcat(span / 2 * to_body.T @ rate_change, rate_change)
    return replace(moved, covariance=ca.triu2symm(ca.triu(coupling @ moved.covariance @ coupling.T)))


def correct_with_gyro(
    estimate: FilterState, sample: GyroSample, switch: ca.SX | float
) -> tuple[FilterState, Innovation]:
    """As `kalman.correct_with_gyro`, and with the further constants."""
    _, innovation = kalman.correct_with_gyro(_own(estimate, 3), sample, 0)
    others = ca.SX(3, estimate.gyro_bias_sensor.numel() - 3)
    sensitivity = ca.horzcat(ca.SX(3, 3), sample.body_from_sensor.T, ca.SX.eye(3), others)
    switch = ca.logic_and(switch, sample.valid)
    return kalman.correct(estimate, innovation.residual, sensitivity, sample.variance, switch)[0], innovation


def forgetting(estimate: FilterState, switches: ca.SX, values: ca.SX, variances: ca.SX) -> FilterState:
    """The estimate in which each constant whose switch is on has this value and variance, and no tie to the rest."""
    others = ca.diag(ca.vertcat(ca.SX.ones(MOTION_SIZE), 1 - switches))
    fresh = ca.diag(ca.vertcat(ca.SX(MOTION_SIZE, 1), switches * variances))
    return replace(
        estimate,
        gyro_bias_sensor=ca.if_else(switches, values, estimate.gyro_bias_sensor),
        covariance=ca.triu2symm(ca.triu(others @ estimate.covariance @ others + fresh)),
    )


def _own(estimate: FilterState, biases: int) -> FilterState:
    size, bias = MOTION_SIZE + biases, estimate.gyro_bias_sensor[:biases, 0]
    return replace(estimate, gyro_bias_sensor=bias, covariance=estimate.covariance[:size, :size])


def _further(estimate: FilterState, biases: int) -> ca.SX:
    """All that `_own` leaves out, as a column."""
    size, triangle = MOTION_SIZE + biases, ca.triu(ca.densify(estimate.covariance)).nonzeros()
    return ca.vertcat(estimate.gyro_bias_sensor[biases:], *triangle[size * (size + 1) // 2 :])


def _weakened(
    motion: Forcing, channels: Channels, losses: ca.SX, failed: ca.SX, to_body: ca.SX
) -> tuple[Forcing, ca.SX]:
    """The commands less each channel's loss, and the torque (3, channels) by which a whole loss changes them.

    A failed wheel still coasts down. That torque is taken from the wheels' measured momentum.
    """
    sharing = allocation(channels.axes, channels.unused)
    each = channels.axes @ ca.diag(sharing @ ca.if_else(channels.coils, motion.dipole_body, motion.torque_body))
    measured = ca.if_else(motion.duration > 0, motion.wheel_momentum_body @ ca.DM([1, -1]) / motion.duration, 0)
    coasting = channels.wheels * channels.axes @ (failed * (sharing @ measured))
    weakened = replace(
        motion,
        torque_body=motion.torque_body + coasting - (1 - channels.coils) * each @ losses,
        dipole_body=motion.dipole_body - channels.coils * each @ losses,
    )
    in_field = [magnetic_torque(dipole, to_body @ motion.field_inertial) for dipole in ca.horzsplit(each)]
    return weakened, -ca.if_else(channels.coils, ca.horzcat(*in_field), each)
