"""The kinematic model's equations for one row, compiled with their exact derivatives. No datum enters the code.

Attitudes vary by small rotations about the inertial axes, and the mounting by one about the magnetometer's.
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca

from ...fmus.native import compiled
from ...models.core.arrays import Rowwise, over_rows
from ...models.core.rotations import conjugate, multiply, quaternion_from_vector, rotation_over_step, unit
from ...models.sensors.gyro import gyro_reading
from ...models.sensors.magnetometer import magnetometer_reading
from ...models.sensors.measurement import in_sensor_axes

# Places in the vector of parameters. The offset's drift follows them, three numbers for each degree.
BIAS, GYRO_SCALE, GYRO_CLOCK = slice(0, 3), slice(3, 6), slice(6, 7)
MOUNTING, OFFSET, SCALE, SHAPE, CLOCK = slice(7, 10), slice(10, 13), slice(13, 14), slice(14, 19), slice(19, 20)
OF_GYRO, OF_FIELD, DRIFT = slice(0, 7), slice(7, 20), slice(20, None)


@dataclass(frozen=True)
class KinematicStages:
    """Functions of arrays with a row per evaluation."""

    reckon: Rowwise  # (reckoning, readings, slopes, length, parameters), each row going on from the last
    link: Rowwise  # (q, next q, reckoning, next reckoning): (3, 14), derivatives and then the residual
    sample: Rowwise  # (q, mounting, field, its slope, parameters): (3, 17), the same of the reading


def true_rate(reading: ca.SX, parameters: ca.SX) -> ca.SX:
    """The rate at which the gyro gives this reading."""
    rate = ca.SX.sym("rate", 3)
    modelled = gyro_reading(rate, parameters[GYRO_SCALE], ca.SX(3, 3), parameters[BIAS])
    return ca.solve(ca.jacobian(modelled, rate), reading - ca.substitute(modelled, rate, ca.SX.zeros(3)))


def response(parameters: ca.SX) -> ca.SX:
    """The symmetric matrix by which the calibrated magnetometer still stretches the field."""
    xx, yy, xy, xz, yz = ca.vertsplit(parameters[SHAPE])
    return (1 + parameters[SCALE]) * ca.SX.eye(3) + ca.blockcat([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])


def whole_calibration(parameters: ca.SX, so_far: ca.SX) -> ca.SX:
    """The calibration by the magnitude, followed by the joint fit's refinement."""
    matrix, offset = ca.reshape(so_far[:9], 3, 3), so_far[9:] + parameters[OFFSET]
    drift = ca.reshape(parameters[DRIFT], 3, (parameters.numel() - DRIFT.start) // 3)
    return ca.vec(ca.inv(response(parameters)) @ ca.horzcat(matrix, offset, drift))


def rotated(q: ca.SX, rotation: ca.SX) -> ca.SX:
    """The rotation, followed by a rotation vector in the axes that it leads to."""
    return unit(multiply(quaternion_from_vector(rotation), q))


@cache
def stages() -> KinematicStages:
    reckon, link, sample = compiled("kinematic_stages", [_reckon(), _link(), _sample()])
    return KinematicStages(over_rows(reckon, carry=True), over_rows(link), over_rows(sample))


def _reckon() -> ca.Function:
    """A *reckoning* is the attitude from the gyro alone, and then its derivatives by the gyro's parameters."""
    reckoning, parameters = ca.SX.sym("reckoning", 4, 1 + OF_GYRO.stop), ca.SX.sym("parameters", OF_GYRO.stop)
    readings, slopes, length = ca.SX.sym("readings", 3, 2), ca.SX.sym("slopes", 3, 2), ca.SX.sym("length")
    change = ca.SX.sym("change", OF_GYRO.stop)
    early, late = (
        true_rate(reading, parameters + change) for reading in ca.horzsplit(readings - slopes * change[GYRO_CLOCK])
    )
    q = multiply(reckoning @ ca.vertcat(1, change), quaternion_from_vector(rotation_over_step(early, late, length)))
    following = _at_zero(ca.horzcat(q, ca.jacobian(q, change)), change)
    return ca.Function("kinematic_reckon", [reckoning, readings, slopes, length, parameters], [following])


def _link() -> ca.Function:
    """The rotation vector by which an attitude differs from where the gyro takes the one before it."""
    attitudes = [ca.SX.sym(name, 4) for name in ("q", "next_q")]
    reckonings = [ca.SX.sym(name, 4, 1 + OF_GYRO.stop) for name in ("reckoning", "next_reckoning")]
    rotations, change = ca.SX.sym("rotations", 3, 2), ca.SX.sym("change", OF_GYRO.stop)
    earlier, later = (
        multiply(_nudged(q, rotation), conjugate(reckoning @ ca.vertcat(1, change)))
        for q, rotation, reckoning in zip(attitudes, ca.horzsplit(rotations), reckonings, strict=True)
    )
    slip = multiply(later, conjugate(earlier))
    residual = ca.if_else(slip[0] < 0, -2, 2) * slip[1:]
    return _linearised("kinematic_link", [*attitudes, *reckonings], residual, ca.vertcat(ca.vec(rotations), change))


def _sample() -> ca.Function:
    q, q_sensor_from_body = ca.SX.sym("q", 4), ca.SX.sym("mounting", 4)
    field, slope, parameters = ca.SX.sym("field", 3), ca.SX.sym("slope", 3), ca.SX.sym("parameters", OF_FIELD.stop)
    rotation, change = ca.SX.sym("rotation", 3), ca.SX.sym("change", OF_FIELD.stop)
    q_body_from_sensor = conjugate(_nudged(q_sensor_from_body, change[MOUNTING]))
    seen = in_sensor_axes(_nudged(q, rotation), q_body_from_sensor, field + slope * change[CLOCK])
    varied, zero = parameters + change, ca.SX(3, 1)
    reading = magnetometer_reading(seen, zero, ca.SX(3, 3), response(varied), zero, varied[OFFSET])
    arguments = [q, q_sensor_from_body, field, slope, parameters]
    return _linearised("kinematic_sample", arguments, reading, ca.vertcat(rotation, change[OF_FIELD]))


def _nudged(q: ca.SX, rotation: ca.SX) -> ca.SX:
    """`rotated` to first order, which is all that a derivative at zero sees."""
    return multiply(ca.vertcat(1, rotation / 2), q)


def _at_zero(expression: ca.SX, symbols: ca.SX) -> ca.SX:
    return ca.densify(ca.cse(ca.substitute(expression, symbols, ca.SX.zeros(symbols.shape))))


def _linearised(name: str, arguments: list[ca.SX], value: ca.SX, variables: ca.SX) -> ca.Function:
    # Transposed, since CasADi stores columns and NumPy rows.
    return ca.Function(name, arguments, [_at_zero(ca.horzcat(ca.jacobian(value, variables), value).T, variables)])
