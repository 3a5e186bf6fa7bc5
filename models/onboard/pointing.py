"""Quaternion feedback."""

import casadi as ca
import numpy as np

from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix, orbital_frame_rate
from ..core.rotations import angle_between, rotate_back, unit
from ..sensors.gyro import BODY_RATE
from ..sensors.light_sensors import SUN_ON_FACES
from ..sensors.sun_sensor import SUN_VECTOR
from .guidance import declare_targets


def _error_vector(error: ca.SX) -> ca.SX:
    """2 sin(angle / 2) times the axis of a quaternion's rotation, the short way round, so that q and -q are alike."""
    return ca.if_else(error[0] < 0, -2, 2) * error[1:]


@library_model
def pointing_controller(targets: int = 1, sun: bool = True, light: bool = False) -> Model:
    """Quaternion feedback to a timed list of `targets`, each inertial, fixed in the orbital frame, or towards the Sun.

    With e = 2 sin(angle / 2) · axis of the attitude error, the short way round, w the measured angular velocity, r the
    target's in body axes, J the inertia and h the wheels' momentum, it commands the torque

        -kd (w - r + limited(kd⁻¹ kp e)) - ki ∫e dt + w × (J w + h) + J (dr/dt - w × r).

    `limited` shortens a vector to `max_rate`, so a new target is approached at that rate. The integral stands still
    meanwhile. The controller does not know the actuators' limits.

    A Sun target turns one body axis to the Sun by the least rotation, and only damps the rate about it. The direction
    is the measured one while `sun_valid` is 1, else `sun_inertial` through the attitude. With `light` the measurement
    is that of six light sensors. `sun=False` leaves Sun targets out. `pointing_error` never uses the measured Sun.
    """
    m = Model("pointing_controller", "Quaternion feedback for inertial, nadir and Sun pointing, with slews")
    cubesat = np.diag([0.0138, 0.0729, 0.0714])
    inertia = m.parameter("inertia", cubesat, unit="kg.m2", frame="body", doc="The tensor that the controller assumes")
    kp = m.parameter("kp", 0.01 * cubesat, unit="N.m/rad", frame="body", doc="Torque per angle")
    kd = m.parameter("kd", 0.2 * cubesat, unit="N.m.s/rad", frame="body", doc="Torque per rate")
    ki = m.parameter("ki", 0 * cubesat, unit="N.m/(rad.s)", frame="body", doc="Torque per integral of the angle")
    max_rate = m.parameter("max_rate", 1e30, unit="rad/s", doc="Rate of a slew, relative to the target", minimum=0)
    unloading = m.parameter("unloading_gain", 0, unit="1/s", doc="Unloading torque per wheel momentum", minimum=0)
    mounting = m.parameter("q_body_from_gyro", IDENTITY, doc="Takes rate_sensor to body axes")
    attitude = m.input("q_inertial_from_body", IDENTITY, doc="Attitude, true or estimated")
    measured_rate = BODY_RATE.declare_input(m)
    position = m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    velocity = m.input("velocity_inertial", [0, -999.24, 7518.98], unit="m/s", frame="inertial", doc="Velocity")
    momentum = m.input("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="Momentum of the wheels")
    integral = m.state("integral", ca.SX.zeros(3), unit="rad.s", frame="body", doc="Of the error", output=False)

    target = declare_targets(m, targets, sun, position, velocity)
    target_rate = ca.if_else(target.in_orbital_frame, rotate_back(attitude, orbital_frame_rate(position, velocity)), 0)
    target_acceleration = -2 * ca.dot(position, velocity) / ca.sumsqr(position) * target_rate
    seen, predicted = _sun_directions(m, attitude, light) if sun else (None, None)
    error, known_error = target.error(attitude, seen), target.error(attitude, predicted)

    rate, vector = mounting_matrix(mounting) @ measured_rate, _error_vector(error)
    closing = (ca.inv(kd) @ kp) @ vector
    slewing = ca.norm_2(closing) > max_rate
    closing *= ca.if_else(slewing, max_rate / ca.norm_2(closing), 1)
    m.update(integral, integral + ca.if_else(slewing, 0, m.step) * vector)
    feedback = -kd @ (rate - target_rate + closing) - ki @ integral
    gyroscopic = ca.cross(rate, inertia @ rate + momentum)
    tracking = inertia @ (target_acceleration - ca.cross(rate, target_rate))

    m.output("command_body", feedback + gyroscopic + tracking, unit="N.m", frame="body", doc="Commanded torque")
    m.output("unloading_body", -unloading * momentum, unit="N.m", frame="body", doc="Torque that unloads the wheels")
    angle = angle_between(ca.SX(IDENTITY), known_error)
    m.output("pointing_error", angle, unit="rad", doc="Angle from the target to the attitude that it is told")
    m.require(ca.det(kd) > 0, "the gain kd is not positive definite")
    return m


def _sun_directions(m: Model, attitude: ca.SX, light: bool) -> tuple[ca.SX, ca.SX]:
    """The Sun's direction in body axes: the one to steer by, and the one that the attitude predicts."""
    mounting = m.parameter("q_body_from_sun_sensor", IDENTITY, doc="Takes the measured Sun to body axes")
    sun = m.input("sun_inertial", [1, 0, 0], frame="inertial", doc="Direction to the Sun, from an ephemeris")
    measured = (SUN_ON_FACES if light else SUN_VECTOR).declare_input(m)
    valid = m.input("sun_valid", 1, doc="1 if the measured Sun is valid, else 0; a zero vector never is")
    predicted = unit(rotate_back(attitude, sun))
    usable = ca.logic_and(valid, ca.sumsqr(measured) > 0)
    return ca.if_else(usable, unit(mounting_matrix(mounting) @ measured), predicted), predicted
