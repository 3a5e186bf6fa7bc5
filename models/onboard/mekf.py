"""The multiplicative extended Kalman filter (MEKF), as plain functions of a `FilterState`.

Each function takes a state and returns the next. A switch is 0 or 1 at run time, and 0 returns the state as it was,
whatever the sample holds. A correction gives its `Innovation` either way, so a caller can judge a sample first:

    state = predict(state, forcing)
    state = start(state, vectors, frame, prior, starting)
    _, innovation = correct(state, sample, 0)
    state, _ = correct(state, sample, innovation.normalised < 16)

Repeated terms are computed once in the compiled model. `estimator_ports.py` declares the ports that give the arguments.

The attitude error is a rotation vector in *inertial* axes. The rotation about a lone measured vector, which that vector
cannot show, then does not depend on the estimate, and the filter does not come to believe that it knows it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import casadi as ca

from ..core.frames import body_from_inertial
from ..core.rotations import multiply, quaternion_from_vector, rotation_between, unit
from ..sensors.measurement import Linearisation, Sample, VectorSample
from .wahba import attitude_profile, quest

LEAST_SEPARATION = math.radians(10)  # of two vectors that fix an attitude
UNKNOWN_ANGLE = 0.5  # rad, the prior sigma of an angle that nothing has shown; more would outrun the linearisation
ATTITUDE_ROWS, RATE_ROWS = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class FilterState:
    """The covariance has three rows for the attitude, and then one for each element of the other states, in order."""

    q_inertial_from_body: ca.SX
    rate_body: ca.SX
    gyro_bias_sensor: ca.SX  # each of these three is empty unless it is estimated
    inertia_errors: ca.SX  # as `inertia_with` takes them
    channel_losses: ca.SX  # the share of its command that each channel of one actuator does not deliver
    covariance: ca.SX

    @property
    def bias_rows(self) -> slice:
        return slice(RATE_ROWS.stop, RATE_ROWS.stop + self.gyro_bias_sensor.numel())

    @property
    def inertia_rows(self) -> slice:
        return slice(self.bias_rows.stop, self.bias_rows.stop + self.inertia_errors.numel())

    @property
    def loss_rows(self) -> slice:
        return slice(self.inertia_rows.stop, self.covariance.size1())

    @property
    def attitude_covariance_body(self) -> ca.SX:
        to_body = body_from_inertial(self.q_inertial_from_body)
        return to_body @ self.covariance[ATTITUDE_ROWS, ATTITUDE_ROWS] @ to_body.T

    def variances(self, rows: slice) -> ca.SX:
        return ca.diag(self.covariance)[rows, 0]

    def sigma(self, rows: slice = ATTITUDE_ROWS) -> ca.SX:
        """The RMS length of the error in these rows."""
        return ca.sqrt(ca.sum1(self.variances(rows)))


@dataclass(frozen=True)
class SingleFrame:
    q_inertial_from_body: ca.SX  # not finite unless it is valid
    valid: ca.SX


@dataclass(frozen=True)
class Innovation:
    """Both are zero for a sample that is not valid."""

    residual: ca.SX  # measured minus predicted: in body axes, or the gyro's
    normalised: ca.SX  # its square over its covariance, which is chi-square with the sample's degrees of freedom


def single_frame(vectors: Sequence[VectorSample], method: Callable[[ca.SX], ca.SX] = quest) -> SingleFrame:
    """Wahba's solution from the valid vectors. It needs two that are over 10° from parallel, in both frames."""
    if len(vectors) < 2:
        return SingleFrame(ca.SX([1, 0, 0, 0]), ca.SX(0))
    body = [ca.if_else(vector.valid, unit(vector.measured), 0) for vector in vectors]
    inertial = [ca.if_else(vector.valid, unit(vector.inertial), 0) for vector in vectors]
    sines_squared = [
        ca.fmin(ca.sumsqr(ca.cross(body[i], body[j])), ca.sumsqr(ca.cross(inertial[i], inertial[j])))
        for i, j in combinations(range(len(vectors)), 2)
    ]
    weights = ca.vertcat(*(vector.weight for vector in vectors))
    q = method(attitude_profile(ca.horzcat(*body), ca.horzcat(*inertial), weights))
    return SingleFrame(q, ca.mmax(ca.vertcat(*sines_squared)) > math.sin(LEAST_SEPARATION) ** 2)


def start(
    state: FilterState,
    vectors: Sequence[VectorSample],
    frame: SingleFrame,
    prior: FilterState,
    switch: ca.SX,
    keep_rate: ca.SX | float = 0,
) -> FilterState:
    """Begin anew from the single-frame attitude, or else by the least rotation that fits the first valid vector.

    This spends the samples: do not also correct with them. The other states are the prior's, unless `keep_rate` is on.
    """
    q, to_inertial = state.q_inertial_from_body, body_from_inertial(state.q_inertial_from_body).T
    seen, wanted = ca.SX([1, 0, 0]), ca.SX([1, 0, 0])
    information, found = ca.SX.eye(3) / UNKNOWN_ANGLE**2, ca.SX(0)
    for vector in vectors:
        first, direction = ca.logic_and(vector.valid, ca.logic_not(found)), unit(vector.inertial)
        seen, wanted = ca.if_else(first, vector.measured, seen), ca.if_else(first, direction, wanted)
        used = ca.logic_and(vector.valid, ca.logic_or(first, frame.valid))
        information += ca.if_else(used, vector.weight * (ca.SX.eye(3) - direction @ direction.T), 0)
        found = ca.logic_or(found, vector.valid)
    fitted = multiply(rotation_between(unit(to_inertial @ seen), wanted), q)
    q = ca.if_else(frame.valid, frame.q_inertial_from_body, fitted)
    rest = chosen(ca.SX(keep_rate), state, prior)
    covariance = symmetric(ca.diagcat(_solved(information, ca.SX.eye(3)), rest.covariance[3:, 3:]))
    return chosen(switch, replace(rest, q_inertial_from_body=q, covariance=covariance), state)


def correct(state: FilterState, sample: Sample, switch: ca.SX | float) -> tuple[FilterState, Innovation]:
    """The measurement update, if the sample is valid and the switch is on."""
    error = ca.SX.sym("error", state.covariance.size1())
    rate, bias = state.rate_body + error[RATE_ROWS], state.gyro_bias_sensor + error[state.bias_rows, 0]
    at = Linearisation(body_from_inertial(state.q_inertial_from_body), error[ATTITUDE_ROWS], rate, bias)
    misfit, own_from_residual = sample.residual(at)
    residual, slope = (ca.if_else(sample.valid, part, 0) for part in linearised(misfit, error))
    variance, switch = ca.if_else(sample.valid, sample.variance, 1), ca.logic_and(switch, sample.valid)

    crossed = -slope @ state.covariance
    spread, right = crossed @ -slope.T, ca.horzcat(residual, crossed)
    solved = _solved(spread + variance * sample.repeats * ca.SX.eye(3), right)
    change = crossed.T @ ca.if_else(switch, solved[:, 0], 0)
    corrected = FilterState(
        multiply(quaternion_from_vector(change[ATTITUDE_ROWS]), state.q_inertial_from_body),
        state.rate_body + change[RATE_ROWS],
        state.gyro_bias_sensor + change[state.bias_rows, 0],
        state.inertia_errors + change[state.inertia_rows, 0],
        state.channel_losses + change[state.loss_rows, 0],
        symmetric(state.covariance - crossed.T @ ca.if_else(switch, solved[:, 1:], 0)),
    )
    normalised = ca.dot(residual, _solved(spread + variance * ca.SX.eye(3), residual))
    return corrected, Innovation(own_from_residual @ residual, normalised)


def chosen(switch: ca.SX, on: FilterState, off: FilterState) -> FilterState:
    """One of two states, picked at run time."""
    pairs = zip(vars(on).values(), vars(off).values(), strict=True)
    return FilterState(*(ca.if_else(switch, one, other) if one.numel() else one for one, other in pairs))


def linearised(value: ca.SX, error: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The value and its Jacobian, where the error is zero."""
    at_zero, jacobian = ca.substitute([value, ca.jacobian(value, error)], [error], [ca.SX.zeros(error.numel())])
    return at_zero, ca.sparsify(jacobian)


def symmetric(matrix: ca.SX) -> ca.SX:
    """The upper triangle and its mirror image, so that the lower is never computed."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))


def _solved(positive_definite: ca.SX, right: ca.SX) -> ca.SX:
    return ca.ldl_solve(ca.densify(right), *ca.ldl(symmetric(positive_definite), False))
