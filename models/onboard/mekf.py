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
from dataclasses import dataclass, fields, replace
from itertools import combinations

import casadi as ca

from ..core.constants import IDENTITY
from ..core.frames import body_from_inertial
from ..core.rotations import multiply, quaternion_from_vector, rotation_between, unit
from ..sensors.measurement import Linearisation, Sample, VectorSample
from .wahba import attitude_profile, quest

LEAST_SEPARATION = math.radians(10)  # of two vectors that fix an attitude
UNKNOWN_ANGLE = 0.5  # rad, the prior sigma of an angle that nothing has shown; more would outrun the linearisation
ATTITUDE_ROWS, RATE_ROWS = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class FilterState:
    """The covariance has three rows for the attitude, and then one for each element of the other states, in order.

    A state that is not estimated is empty.
    """

    q_inertial_from_body: ca.SX
    rate_body: ca.SX
    inertia_errors: ca.SX  # as `inertia_with` takes them
    gyro_bias_sensor: ca.SX  # three for each gyro
    drag_moment_body: ca.SX  # the centre of pressure times the magnitude of the drag force
    residual_dipole_body: ca.SX
    channel_losses: ca.SX  # the share of its command that each channel of one actuator does not deliver
    covariance: ca.SX

    @classmethod
    def prior(cls, **states: tuple[ca.SX, ca.SX]) -> "FilterState":
        """With an unknown attitude, and these states, each as its value and its sigma or sigmas."""
        given = [states.get(name, (ca.SX(0, 1), ca.SX(0))) for name in _ADDITIVE]
        sigmas = ca.vertcat(*[UNKNOWN_ANGLE] * 3, *(sigma * ca.SX.ones(value.numel(), 1) for value, sigma in given))
        values = dict(zip(_ADDITIVE, (value for value, _ in given), strict=True))
        return cls(ca.SX(IDENTITY), **values, covariance=ca.diag(sigmas**2))

    def rows(self, name: str) -> slice:
        first = 3 + sum(getattr(self, other).numel() for other in _ADDITIVE[: _ADDITIVE.index(name)])
        return slice(first, first + getattr(self, name).numel())

    def plus(self, error: ca.SX) -> "FilterState":
        """The state moved by a vector like the covariance's rows."""
        q = multiply(quaternion_from_vector(error[ATTITUDE_ROWS]), self.q_inertial_from_body)
        moved = {name: getattr(self, name) + error[self.rows(name), 0] for name in _ADDITIVE}
        return FilterState(q, **moved, covariance=self.covariance)

    @property
    def attitude_covariance_body(self) -> ca.SX:
        to_body = body_from_inertial(self.q_inertial_from_body)
        return to_body @ self.covariance[ATTITUDE_ROWS, ATTITUDE_ROWS] @ to_body.T

    def variances(self, rows: slice) -> ca.SX:
        return ca.diag(self.covariance)[rows, 0]

    def sigma(self, rows: slice = ATTITUDE_ROWS) -> ca.SX:
        """The RMS length of the error in these rows."""
        return ca.sqrt(ca.sum1(self.variances(rows)))


_ADDITIVE = [item.name for item in fields(FilterState)][1:-1]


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
    covariance = symmetric(ca.diagcat(solved(information, ca.SX.eye(3)), rest.covariance[3:, 3:]))
    return chosen(switch, replace(rest, q_inertial_from_body=q, covariance=covariance), state)


def observed(state: FilterState, sample: Sample) -> tuple[ca.SX, ca.SX, ca.SX]:
    """A sample's residual, the measurement matrix, and what takes the first to the sample's own axes."""
    error = ca.SX.sym("error", state.covariance.size1())
    true = state.plus(error)
    to_body = body_from_inertial(state.q_inertial_from_body)
    misfit, own_from_residual = sample.residual(
        Linearisation(to_body, error[ATTITUDE_ROWS], true.rate_body, true.gyro_bias_sensor)
    )
    residual, slope = (ca.if_else(sample.valid, part, 0) for part in linearised(misfit, error))
    return residual, -slope, own_from_residual


def correct(state: FilterState, sample: Sample, switch: ca.SX | float) -> tuple[FilterState, Innovation]:
    """The measurement update, if the sample is valid and the switch is on."""
    residual, matrix, own_from_residual = observed(state, sample)
    variance, switch = ca.if_else(sample.valid, sample.variance, 1), ca.logic_and(switch, sample.valid)
    crossed = matrix @ state.covariance
    spread = crossed @ matrix.T
    gain = ca.if_else(switch, solved(spread + variance * sample.repeats * ca.SX.eye(3), crossed), 0).T
    corrected = replace(state.plus(gain @ residual), covariance=symmetric(state.covariance - gain @ crossed))
    normalised = ca.dot(residual, solved(spread + variance * ca.SX.eye(3), residual))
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


def solved(positive_definite: ca.SX, right: ca.SX) -> ca.SX:
    return ca.ldl_solve(ca.densify(right), *ca.ldl(symmetric(positive_definite), False))
