"""The magneto-gyroscopic safe mode, after A. V. Gorbunov, B. V. Karbasnikov and others."""

import casadi as ca
import numpy as np

from ..actuators.channels import allocation, declare_units
from ..actuators.magnetorquers import coil_dipoles, dipole_for_torque, per_field_squared
from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix, q_inertial_from_orbital
from ..core.rotations import rotate_back, unit
from ..core.signals import saturate
from ..core.time import DEFAULT_EPOCH, declare_date, seconds_since_j2000
from ..environment.geomagnetism import field_inertial, gauss_coefficients
from ..sensors.magnetometer import FIELD_VECTOR

SOURCES = ("no navigation", "satellite navigation", "magnetic navigation")  # by the output `source`
_NORMAL = (0, 1, 0)
_LEAST_LEVER = 0.2  # of the field along a failed coil, below which the other coils no longer make up for it


def pitch_axis(q_orbital_from_body: ca.SX) -> ca.SX:
    """The body axis that lies along the orbit normal in this attitude."""
    return rotate_back(unit(q_orbital_from_body), ca.SX(_NORMAL))


@library_model
def safe_mode_controller(degree: int = 6, coils: int = 3, relay: bool = True) -> Model:
    """Holds an attitude in the orbital frame with a magnetometer, `coils` coils and momentum along the pitch axis.

    With b the direction of the measured field, and r the direction that it would have in the wanted attitude, the
    coils are asked for the torque

        kp r × b + kd d(r - b)/dt × b.

    r comes from the receiver's fix and the IGRF up to `degree` while the fix is valid, else from a navigator that has
    settled. With neither, r = 0 and `free_kd` stands for kd. That is the B-dot law: the body follows the field, and
    the wheels' momentum goes to the orbit normal. The derivative is the difference of two successive samples, through
    a first-order filter. It counts as zero across a change of source. The coils rest while the field is not valid.

    A dipole along the field gives no torque, so one is added that cancels the share of a failed coil. A dipole beyond
    the coils' limits is shortened as a whole. What `relay` coils give too much or too little in one cycle is made up
    in the next ones, so the law holds on average. The controller steps once per cycle of the coils, and takes half of
    the error out of the wheels' momentum in each step.
    """
    m = Model("safe_mode_controller", "Magneto-gyroscopic safe mode: a pitch wheel, coils and a magnetometer")
    kp = m.parameter("kp", 0.04, unit="N.m/rad", doc="Torque per angle across the field", minimum=0)
    kd = m.parameter("kd", 20, unit="N.m.s/rad", doc="Torque per rate across the field", minimum=0)
    free_kd = m.parameter("free_kd", 5, unit="N.m.s/rad", doc="The same, with no navigation", minimum=0)
    lag = m.parameter("filter_time", 40, unit="s", doc="Time constant of the filter on the derivative", minimum=0)
    held = m.parameter("momentum", 30, unit="N.m.s", doc="What the wheels hold along the pitch axis", minimum=0)
    wanted = declare_wanted_attitude(m)
    mounting = m.parameter("q_body_from_magnetometer", IDENTITY, doc="Takes field_sensor to body axes")
    measured = FIELD_VECTOR.declare_input(m)
    field_valid = m.input("field_valid", 1, doc="1 if the measured field is valid, else 0")
    momentum = m.input("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="From the wheels' speeds")
    source, reference_orbital, position = _navigation(m, degree)
    last_error = m.state("last_error", ca.SX.zeros(3), frame="body", doc="r - b at the last sample", output=False)
    last_source = m.state("last_source", ca.SX(-1), doc="Its source, or -1 if it was not valid", output=False)
    last_change = m.state("change", ca.SX.zeros(3), unit="1/s", frame="body", doc="Filtered derivative", output=False)

    field = mounting_matrix(mounting) @ measured
    valid = ca.logic_and(field_valid, per_field_squared(field) > 0)
    seen = _direction(field)
    error = rotate_back(wanted, _direction(reference_orbital)) - seen
    moved = ca.if_else(ca.logic_and(valid, source == last_source), error - last_error, 0)
    change = (lag * last_change + moved) / (lag + m.step)
    m.update(last_error, error)
    m.update(last_source, ca.if_else(valid, source, -1))
    m.update(last_change, change)
    torque = ca.cross(kp * error + ca.if_else(source, kd, free_kd) * change, seen)
    dipole = ca.if_else(valid, _coil_command(m, dipole_for_torque(torque, field), seen, valid, coils, relay), 0)

    m.output("dipole_command_body", dipole, unit="A.m2", frame="body", doc="Commanded dipole")
    excess = momentum - held * pitch_axis(wanted)
    m.output("command_body", excess / (2 * m.step), unit="N.m", frame="body", doc="Commanded torque of the wheels")
    m.output("source", source, doc="Of the reference field: 0 none, 1 satellite navigation, 2 magnetic navigation")
    m.output("known_position_inertial", position, unit="m", frame="inertial", doc="By that source; zero with none")
    return m


def declare_wanted_attitude(m: Model) -> ca.SX:
    return unit(m.parameter("q_orbital_from_body", IDENTITY, doc="The wanted attitude"))


def _direction(field: ca.SX) -> ca.SX:
    """The unit vector, or zero where there is no field."""
    return field * ca.sqrt(per_field_squared(field))


def _navigation(m: Model, degree: int) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The number of the source in use, its field in orbital axes and its position. All are zero with no source."""
    date = declare_date(m)
    usual = gauss_coefficients(seconds_since_j2000(DEFAULT_EPOCH), degree)
    coefficients = m.parameter("gauss_coefficients", usual, unit="T", doc="Of the field: g10, g11, h11, g20, ...")
    position = m.input("measured_position_inertial", ZERO, unit="m", frame="inertial", doc="The receiver's position")
    velocity = m.input("measured_velocity_inertial", ZERO, unit="m/s", frame="inertial", doc="Its velocity")
    fix_valid = m.input("fix_valid", 1, doc="1 if the receiver's fix is valid, else 0; a zero vector never is")
    estimate = m.input("estimated_position_inertial", ZERO, unit="m", frame="inertial", doc="The navigator's position")
    estimated_field = m.input("field_orbital", ZERO, unit="T", frame="orbital", doc="The navigator's reference field")
    settled = m.input("settled", 0, doc="1 once the navigator can be used, else 0")

    fixed = ca.logic_and(fix_valid, ca.sumsqr(ca.cross(position, velocity)) > 0)
    field = rotate_back(q_inertial_from_orbital(position, velocity), field_inertial(position, date, coefficients))

    def best(by_satellites: ca.SX | int, by_the_field: ca.SX | int) -> ca.SX:
        return ca.if_else(fixed, by_satellites, ca.if_else(settled, by_the_field, 0))

    return best(1, 2), best(field, estimated_field), best(position, estimate)


def _coil_command(m: Model, dipole: ca.SX, along_field: ca.SX, valid: ca.SX, count: int, relay: bool) -> ca.SX:
    """The command for which the coils give this dipole's torque on average, or as much of it as they can."""
    columns, failed = declare_units(m, count, "coil")
    limit = m.parameter("max_dipole", np.full(count, 250), unit="A.m2", doc="Limit of each coil", minimum=0)
    duty = m.parameter("duty", 5 / 6, doc="Share of each cycle for which the coils are on", minimum=0, maximum=1)
    m.require(ca.vertcat(limit, duty) > 0, "max_dipole and duty must be above zero")
    sharing = allocation(columns, failed)

    beyond_reach = along_field - columns @ (sharing @ along_field)
    idle = -ca.dot(beyond_reach, dipole) / (ca.sumsqr(beyond_reach) + _LEAST_LEVER**2) * along_field
    shares = sharing @ (dipole + idle) / duty
    shares /= ca.fmax(1, ca.mmax(ca.fabs(shares) / limit))
    if not relay:
        return columns @ shares
    deadband = m.parameter("deadband", np.zeros(count), unit="A.m2", doc="No pulse for less than this", minimum=0)
    owed = m.state("owed", ca.SX.zeros(count), unit="A.m2", doc="Asked of each coil and not yet given", output=False)
    command = columns @ (shares + owed)
    pulses = coil_dipoles(sharing @ command, limit, deadband, failed, relay=True)
    m.update(owed, ca.if_else(valid, saturate(sharing @ (command - columns @ pulses), limit + deadband), 0))
    return command
