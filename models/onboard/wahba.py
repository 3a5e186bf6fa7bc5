"""Single-frame attitude: Wahba's problem, the rotation that best takes weighted body vectors to inertial ones."""

import casadi as ca

from ..core.rotations import quaternion_from_matrix, unit

_NEWTON_STEPS = 20  # measured vectors need two or three; vectors that fit no rotation need the rest
_JACOBI_SWEEPS = 5


def attitude_profile(body: ca.SX, inertial: ca.SX, weights: ca.SX) -> ca.SX:
    """B = Σ weight · inertial bodyᵀ, for unit vectors in columns, with the weights scaled to a sum of one."""
    return inertial @ ca.diag(weights * (1 / ca.sum1(weights))) @ body.T


def quest(profile: ca.SX) -> ca.SX:
    """q_inertial_from_body by QUEST, from an `attitude_profile`.

    Newton's method finds the largest eigenvalue λ of Davenport's matrix K. Every column of the adjugate of λ - K is a
    multiple of the quaternion. The first is the Gibbs form, which vanishes at 180°, so the largest is taken instead.
    """
    trace, symmetric = ca.trace(profile), profile + profile.T
    skew = ca.vertcat(profile[2, 1] - profile[1, 2], profile[0, 2] - profile[2, 0], profile[1, 0] - profile[0, 1])
    a = trace**2 - sum(ca.minor(symmetric, index, index) for index in range(3))
    b = trace**2 + ca.sumsqr(skew)
    c = 8 * ca.det(profile)
    d = c * trace - ca.sumsqr(symmetric @ skew)
    largest = ca.SX(1)
    for _ in range(_NEWTON_STEPS):  # the factored form keeps its digits when one weight dwarfs the others
        first, second = largest**2 - a, largest**2 - b
        largest -= (first * second - c * largest + d) / (2 * largest * (first + second) - c)

    shifted = ca.blockcat(largest - trace, -skew.T, -skew, (largest + trace) * ca.SX.eye(3) - symmetric)
    adjugate = ca.triu2symm(ca.triu(ca.adj(shifted)))
    column, size = adjugate[:, 0], ca.fabs(adjugate[0, 0])
    for index in range(1, 4):
        column = ca.if_else(ca.fabs(adjugate[index, index]) > size, adjugate[:, index], column)
        size = ca.fmax(size, ca.fabs(adjugate[index, index]))
    return unit(column)


def svd(profile: ca.SX) -> ca.SX:
    """q_inertial_from_body from the singular vectors of an `attitude_profile`, which Jacobi's rotations find."""
    columns = ca.horzsplit(ca.vertcat(profile, ca.SX.eye(3)))  # of U S over V
    for i, j in [(0, 1), (0, 2), (1, 2)] * _JACOBI_SWEEPS:
        left, right = columns[i], columns[j]
        # This branch of the angle also sorts the columns by length.
        angle = ca.atan2(2 * ca.dot(left[:3], right[:3]), ca.sumsqr(left[:3]) - ca.sumsqr(right[:3])) / 2
        cos, sin = ca.cos(angle), ca.sin(angle)
        columns[i], columns[j] = cos * left + sin * right, cos * right - sin * left
    u, v = [unit(column[:3]) for column in columns[:2]], [column[3:] for column in columns[:2]]
    return quaternion_from_matrix(ca.horzcat(*u, ca.cross(*u)) @ ca.horzcat(*v, ca.cross(*v)).T)


METHODS = {"quest": quest, "svd": svd}
