"""The multiplicative Kalman filter on attitude, rate and gyro bias, as plain functions of an `FilterState`.

Each function takes an estimate and returns the next. A switch is 0 or 1 at run time, and 0 returns the estimate as it
was, whatever the sample holds. A correction gives its `Innovation` either way, so a caller can judge a sample first:

    estimate = predict(estimate, motion)
    estimate = start(estimate, vectors, frame, prior, starting)
    _, innovation = correct_with_vector(estimate, field, 0)
    estimate, _ = correct_with_vector(estimate, field, innovation.normalised < 16)

Repeated terms are computed once in the compiled model. `estimators.py` declares the ports that give the arguments.

The attitude error is a turn in *inertial* axes. The turn about a lone measured vector, which that vector cannot show,
then does not depend on the estimate, and the filter does not come to believe that it knows it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import casadi as ca

from ..core.frames import body_from_inertial
from ..core.integration import runge_kutta_step
from ..core.rotations import multiply, quaternion_from_turn, quaternion_rate, turn_between, unit
from ..environment.torques import gravity_gradient_torque, magnetic_torque
from ..spacecraft.plants import gyroscopic_torque
from .wahba import attitude_profile, quest

LEAST_SEPARATION = math.radians(10)  # of two vectors that fix an attitude
UNKNOWN_ANGLE = 0.5  # rad, the deviation given to a turn that nothing has shown; more would outrun the linearisation

# Linearising drops terms in the square of the error. They count as noise, which fades as the filter converges.
_TURN_CURVATURE = 0.007  # 1/√s
_RATE_CURVATURE = 0.7  # √s
_MOST_RATE_VARIANCE = 1e-3  # rad²/s² that counts towards it, so that it cannot feed on itself


@dataclass(frozen=True)
class FilterState:
    q_inertial_from_body: ca.SX
    rate_body: ca.SX
    gyro_bias_sensor: ca.SX  # empty in a filter with no gyro
    covariance: ca.SX  # of the turn in inertial axes, the rate and the bias: (9, 9), or (6, 6) with no gyro

    @property
    def attitude_covariance_body(self) -> ca.SX:
        to_body = body_from_inertial(self.q_inertial_from_body)
        return to_body @ self.covariance[:3, :3] @ to_body.T


@dataclass(frozen=True)
class Forcing:
    """What moved the body since the last sample. Vectors with two columns are those at its start and its end."""

    duration: ca.SX
    inertia: ca.SX
    gravity_gradient_on: ca.SX
    position_inertial: ca.SX  # (3, 2)
    wheel_momentum_body: ca.SX  # (3, 2)
    field_inertial: ca.SX
    torque_body: ca.SX  # the mean command, with that of the wheels
    dipole_body: ca.SX  # the mean command
    torque_noise: ca.SX  # the deviation of the unknown torque's mean over one second
    bias_walk: ca.SX  # the deviation of the bias's change in one second


@dataclass(frozen=True)
class VectorSample:
    """One vector in both frames, at the same scale."""

    body: ca.SX
    inertial: ca.SX
    variance: ca.SX  # of each component
    valid: ca.SX  # 1 for a sample that is valid and new
    freedom: int = 2  # 3 if its length is measured too
    repeats: ca.SX | float = 1  # how many samples share one error, and so count as one

    @property
    def weight(self) -> ca.SX:
        """1 / the variance of its direction, or 0 if it is not valid."""
        return ca.if_else(self.valid, ca.sumsqr(self.inertial) / self.variance, 0)

    def switched(self, switch: ca.SX | float) -> "VectorSample":
        return replace(self, valid=ca.logic_and(self.valid, switch))


@dataclass(frozen=True)
class GyroSample:
    rate_sensor: ca.SX
    body_from_sensor: ca.SX
    variance: ca.SX
    valid: ca.SX  # 1 for a sample that is valid and new


@dataclass(frozen=True)
class FilterPrior:
    """What is known before any sample. The rate is taken as zero."""

    rate_sigma: ca.SX
    gyro_bias_sensor: ca.SX  # empty with no gyro
    bias_sigma: ca.SX


@dataclass(frozen=True)
class SingleFrame:
    q_inertial_from_body: ca.SX  # not finite unless it is valid
    valid: ca.SX


@dataclass(frozen=True)
class Innovation:
    """Both are zero for a sample that is not valid."""

    residual: ca.SX  # measured minus predicted: in body axes, or the gyro's
    normalised: ca.SX  # its square over its covariance, which is chi-square with `freedom` degrees
    freedom: int


def single_frame(vectors: Sequence[VectorSample], method: Callable[[ca.SX], ca.SX] = quest) -> SingleFrame:
    """Wahba's solution from the valid vectors. It needs two that are over 10° from parallel, in both frames."""
    if len(vectors) < 2:
        return SingleFrame(ca.SX([1, 0, 0, 0]), ca.SX(0))
    body = [ca.if_else(vector.valid, unit(vector.body), 0) for vector in vectors]
    inertial = [ca.if_else(vector.valid, unit(vector.inertial), 0) for vector in vectors]
    sines_squared = [
        ca.fmin(ca.sumsqr(ca.cross(body[i], body[j])), ca.sumsqr(ca.cross(inertial[i], inertial[j])))
        for i, j in combinations(range(len(vectors)), 2)
    ]
    weights = ca.vertcat(*(vector.weight for vector in vectors))
    q = method(attitude_profile(ca.horzcat(*body), ca.horzcat(*inertial), weights))
    return SingleFrame(q, ca.mmax(ca.vertcat(*sines_squared)) > math.sin(LEAST_SEPARATION) ** 2)


def start(
    estimate: FilterState,
    vectors: Sequence[VectorSample],
    frame: SingleFrame,
    prior: FilterPrior,
    switch: ca.SX,
    keep_rate: ca.SX | float = 0,
) -> FilterState:
    """Begin anew from the single-frame attitude. Lacking that, make the least turn that fits the first valid vector.

    This spends the samples: do not also correct with them. With `keep_rate` on, only the attitude begins anew.
    """
    q, to_inertial = estimate.q_inertial_from_body, body_from_inertial(estimate.q_inertial_from_body).T
    seen, wanted = ca.SX([1, 0, 0]), ca.SX([1, 0, 0])
    information, found = ca.SX.eye(3) / UNKNOWN_ANGLE**2, ca.SX(0)
    for vector in vectors:
        first, direction = ca.logic_and(vector.valid, ca.logic_not(found)), unit(vector.inertial)
        seen, wanted = ca.if_else(first, vector.body, seen), ca.if_else(first, direction, wanted)
        used = ca.logic_and(vector.valid, ca.logic_or(first, frame.valid))
        information += ca.if_else(used, vector.weight * (ca.SX.eye(3) - direction @ direction.T), 0)
        found = ca.logic_or(found, vector.valid)
    q = ca.if_else(frame.valid, frame.q_inertial_from_body, multiply(turn_between(unit(to_inertial @ seen), wanted), q))
    biases, attitude = prior.gyro_bias_sensor.numel(), _solved(information, ca.SX.eye(3))
    others = ca.diagcat(prior.rate_sigma**2 * ca.SX.eye(3), prior.bias_sigma**2 * ca.SX.eye(biases))
    fresh = FilterState(q, ca.SX.zeros(3), prior.gyro_bias_sensor, _symmetric(ca.diagcat(attitude, others)))
    kept = replace(
        estimate, q_inertial_from_body=q, covariance=_symmetric(ca.diagcat(attitude, estimate.covariance[3:, 3:]))
    )
    return chosen(switch, chosen(ca.SX(keep_rate), kept, fresh), estimate)


def predict(estimate: FilterState, motion: Forcing, switch: ca.SX | float = 1) -> FilterState:
    """The estimate at the end of `motion`, by one Runge-Kutta step of the plant's equations."""
    q, rate, biases = estimate.q_inertial_from_body, estimate.rate_body, estimate.gyro_bias_sensor.numel()
    span, inverse = ca.if_else(switch, motion.duration, 0), ca.inv(motion.inertia)

    def acceleration(fraction: float, to_body: ca.SX, rate: ca.SX) -> ca.SX:
        blend = ca.DM([1 - fraction, fraction])
        position = motion.position_inertial @ blend
        gravity = gravity_gradient_torque(motion.inertia, to_body @ position, ca.norm_2(position))
        magnetic = magnetic_torque(motion.dipole_body, to_body @ motion.field_inertial)
        gyroscopic = gyroscopic_torque(motion.inertia, rate, motion.wheel_momentum_body @ blend)
        return inverse @ (motion.torque_body + motion.gravity_gradient_on * gravity + magnetic + gyroscopic)

    def slope(fraction: float, x: ca.SX) -> ca.SX:
        return ca.vertcat(quaternion_rate(x[:4], x[4:]), acceleration(fraction, body_from_inertial(x[:4]), x[4:]))

    end = runge_kutta_step(slope, ca.vertcat(q, rate), span)

    to_body, middle_rate = body_from_inertial(q + end[:4]), (rate + end[4:]) / 2
    change = span * _jacobian(
        lambda error: ca.vertcat(
            to_body.T @ error[3:6],
            acceleration(0.5, to_body @ (ca.SX.eye(3) - ca.skew(error[:3])), middle_rate + error[3:6]),
            ca.SX(biases, 1),
        ),
        6 + biases,
    )
    transition = ca.SX.eye(6 + biases) + change + change @ change / 2

    variances = ca.diag(estimate.covariance)
    turn_noise = (_TURN_CURVATURE * ca.fmin(ca.sum1(variances[:3]), UNKNOWN_ANGLE**2)) ** 2
    rate_noise = (_RATE_CURVATURE * ca.fmin(ca.sum1(variances[3:6]), _MOST_RATE_VARIANCE)) ** 2
    half_noise = (span / 2) * ca.diagcat(
        turn_noise * ca.SX.eye(3),
        rate_noise * ca.SX.eye(3) + motion.torque_noise**2 * (inverse @ inverse),
        motion.bias_walk**2 * ca.SX.eye(biases),
    )
    covariance = transition @ (estimate.covariance + half_noise) @ transition.T + half_noise
    return FilterState(unit(end[:4]), end[4:], estimate.gyro_bias_sensor, _symmetric(covariance))


def correct_with_vector(
    estimate: FilterState, sample: VectorSample, switch: ca.SX | float
) -> tuple[FilterState, Innovation]:
    """Correct with the field, the Sun or the antenna's axis, if the sample is valid and the switch is on."""
    to_body, size = body_from_inertial(estimate.q_inertial_from_body), estimate.covariance.size1()
    inertial = ca.if_else(sample.valid, sample.inertial, 0)
    residual = ca.if_else(sample.valid, to_body.T @ sample.body - inertial, 0)
    sensitivity = _jacobian(lambda error: inertial - ca.cross(error[:3], inertial), size)
    variance = ca.if_else(sample.valid, sample.variance, 1)
    switch = ca.logic_and(switch, sample.valid)
    corrected, _ = correct(estimate, residual, sensitivity, variance * sample.repeats, switch)
    _, normalised = correct(estimate, residual, sensitivity, variance, switch)
    return corrected, Innovation(to_body @ residual, normalised, sample.freedom)


def correct_with_gyro(
    estimate: FilterState, sample: GyroSample, switch: ca.SX | float
) -> tuple[FilterState, Innovation]:
    """Correct with the gyro, if the sample is valid and the switch is on."""

    def reading(error: ca.SX) -> ca.SX:
        return sample.body_from_sensor.T @ (estimate.rate_body + error[3:6]) + estimate.gyro_bias_sensor + error[6:]

    residual = ca.if_else(sample.valid, sample.rate_sensor - reading(ca.SX.zeros(9)), 0)
    switch = ca.logic_and(switch, sample.valid)
    corrected, normalised = correct(estimate, residual, _jacobian(reading, 9), sample.variance, switch)
    return corrected, Innovation(residual, normalised, 3)


def chosen(switch: ca.SX, on: FilterState, off: FilterState) -> FilterState:
    """One of two estimates, picked at run time."""
    pairs = zip(vars(on).values(), vars(off).values(), strict=True)
    return FilterState(*(ca.if_else(switch, one, other) if one.numel() else one for one, other in pairs))


def correct(
    estimate: FilterState, residual: ca.SX, sensitivity: ca.SX, variance: ca.SX, switch: ca.SX
) -> tuple[FilterState, ca.SX]:
    """The update by a residual of three values, if `switch` is on, and that residual's normalised square."""
    crossed = sensitivity @ estimate.covariance
    solved = _solved(crossed @ sensitivity.T + variance * ca.SX.eye(3), ca.horzcat(residual, crossed))
    error = crossed.T @ ca.if_else(switch, solved[:, 0], 0)
    corrected = FilterState(
        multiply(quaternion_from_turn(error[:3]), estimate.q_inertial_from_body),
        estimate.rate_body + error[3:6],
        estimate.gyro_bias_sensor + error[6:, 0],
        _symmetric(estimate.covariance - crossed.T @ ca.if_else(switch, solved[:, 1:], 0)),
    )
    return corrected, ca.dot(residual, solved[:, 0])


def _jacobian(function: Callable[[ca.SX], ca.SX], size: int) -> ca.SX:
    """Of a function of the error, where that is zero."""
    error = ca.SX.sym("error", size)
    return ca.sparsify(ca.substitute(ca.jacobian(function(error), error), error, ca.SX.zeros(size)))


def _solved(positive_definite: ca.SX, right: ca.SX) -> ca.SX:
    return ca.ldl_solve(ca.densify(right), *ca.ldl(_symmetric(positive_definite), False))


def _symmetric(matrix: ca.SX) -> ca.SX:
    """The upper triangle and its mirror image, so that the lower is never computed."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))
