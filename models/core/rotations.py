"""Quaternions: Hamilton, scalar first, with v_reference = q v_body q*."""

import casadi as ca


def unit(vector: ca.SX) -> ca.SX:
    """The vector, or quaternion, scaled to length one."""
    return vector * (1 / ca.norm_2(vector))


def multiply(p: ca.SX, q: ca.SX) -> ca.SX:
    """The Hamilton product: q_a_from_c = multiply(q_a_from_b, q_b_from_c)."""
    return ca.vertcat(p[0] * q[0] - ca.dot(p[1:], q[1:]), p[0] * q[1:] + q[0] * p[1:] + ca.cross(p[1:], q[1:]))


def conjugate(q: ca.SX) -> ca.SX:
    """The inverse rotation."""
    return ca.vertcat(q[0], -q[1:])


def rotate(q_a_from_b: ca.SX, vector_b: ca.SX) -> ca.SX:
    """The vector in the axes of a. The quaternion has length one."""
    twice = 2 * ca.cross(q_a_from_b[1:], vector_b)
    return vector_b + q_a_from_b[0] * twice + ca.cross(q_a_from_b[1:], twice)


def rotate_back(q_a_from_b: ca.SX, vector_a: ca.SX) -> ca.SX:
    """The vector in the axes of b. The quaternion has length one."""
    return rotate(conjugate(q_a_from_b), vector_a)


def quaternion_from_matrix(m: ca.SX) -> ca.SX:
    """The quaternion of a rotation matrix, from its largest component, so that it holds at 180° too."""
    trace = ca.trace(m)
    skew = ca.vertcat(m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1])
    outer = ca.blockcat(1 + trace, skew.T, skew, m + m.T + (1 - trace) * ca.SX.eye(3))  # 4 q qᵀ
    column, largest = outer[:, 0], outer[0, 0]
    for index in range(1, 4):
        column = ca.if_else(outer[index, index] > largest, outer[:, index], column)
        largest = ca.fmax(largest, outer[index, index])
    return unit(column)


def quaternion_rate(q_reference_from_body: ca.SX, rate_body: ca.SX) -> ca.SX:
    """dq/dt for a body that turns at `rate_body` relative to the reference frame."""
    return multiply(q_reference_from_body, ca.vertcat(0, rate_body / 2))


def difference(wanted: ca.SX, reached: ca.SX) -> ca.SX:
    """The rotation from the wanted attitude to the reached one, in body axes."""
    return multiply(conjugate(wanted), reached)


def angle_between(wanted: ca.SX, reached: ca.SX) -> ca.SX:
    """The angle between two attitudes, 0 to pi, with q and -q alike. `atan2` keeps small angles exact."""
    error = difference(wanted, reached)
    return 2 * ca.atan2(ca.norm_2(error[1:]), ca.fabs(error[0]))


def quaternion_from_vector(rotation: ca.SX) -> ca.SX:
    """The quaternion of a rotation vector. Its derivatives hold at zero too."""
    half = ca.sqrt(ca.sumsqr(rotation) + 1e-40) / 2
    return ca.vertcat(ca.cos(half), ca.if_else(half < 1e-4, 1 - half**2 / 6, ca.sin(half) / half) * rotation / 2)


def vector_from_quaternion(q: ca.SX) -> ca.SX:
    """The rotation vector of a quaternion, the short way round. Its derivatives hold at zero too."""
    sine, cosine = ca.norm_2(q[1:]), ca.fabs(q[0])
    return (
        ca.if_else(q[0] < 0, -2, 2)
        * ca.if_else(sine > 1e-9 * cosine, ca.atan2(sine, cosine) / sine, 1 / cosine)
        * q[1:]
    )


def rotation_over_step(early_rate: ca.SX, late_rate: ca.SX, length: ca.SX) -> ca.SX:
    """The rotation vector of one step, in body axes, from the rates at its two Gauss points.

    This is Magnus's series to fourth order. Its second term is the coning, and a steady spin is exact.
    """
    return length / 2 * (early_rate + late_rate) + 3**0.5 / 12 * length**2 * ca.cross(early_rate, late_rate)


def perpendicular(direction: ca.SX) -> ca.SX:
    """Some unit vector at a right angle to a unit vector."""
    x, y, z = ca.vertsplit(direction)
    return unit(ca.if_else(x * x < 0.5, ca.vertcat(0, z, -y), ca.vertcat(-z, 0, x)))


def rotation_between(start: ca.SX, end: ca.SX) -> ca.SX:
    """The quaternion of the least rotation from one unit vector to another; some 180° one if they are opposite."""
    halfway = start + end
    halfway = ca.if_else(ca.sumsqr(halfway) > 1e-16, unit(halfway), perpendicular(start))
    return ca.vertcat(ca.dot(start, halfway), ca.cross(start, halfway))


def rotation_by_quaternion(q: ca.SX) -> ca.SX:
    """(3, 4): the rotation vector in body axes that a small change of the quaternion makes."""
    return 2 * ca.horzcat(*(difference(q, change)[1:] for change in ca.horzsplit(ca.SX.eye(4)))) / ca.sumsqr(q)
