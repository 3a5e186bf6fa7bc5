"""Actuators."""

from functools import cache

import casadi as ca
import numpy as np

from .arrays import Array
from .declaration import Model
from .measurement import mounting_matrix
from .rotations import rotate_back, unit
from .torques import magnetic_torque

_ZERO = (0, 0, 0)
_NO_FIELD = 1e-12  # T; a weaker field has no direction


def saturate(value: ca.SX, limit: ca.SX) -> ca.SX:
    """Each element, held between -limit and limit."""
    return ca.fmin(ca.fmax(value, -limit), limit)


def allocation(axes: ca.SX, failed: ca.SX) -> ca.SX:
    """The matrix that shares a vector among the working units, whose axes are the columns, with the least norm.

    It is the pseudo-inverse, so what they cannot give is left out. A damped inverse exists at any rank, and one
    Newton step removes the damping's error.
    """
    working = axes @ ca.diag(ca.logic_not(failed))
    damped = ca.ldl_solve(working, *ca.ldl(ca.densify(working @ working.T + 1e-8 * ca.SX.eye(3)), False)).T
    return damped @ (2 * ca.SX.eye(3) - working @ damped)


def per_field_squared(field: ca.SX) -> ca.SX:
    """1 / |B|², or zero where there is no field."""
    return ca.if_else(ca.sumsqr(field) > _NO_FIELD**2, 1 / ca.sumsqr(field), 0)


def dipole_for_torque(torque: ca.SX, field: ca.SX) -> ca.SX:
    """The least dipole that gives the part of the torque across the field."""
    return ca.cross(field, torque) * per_field_squared(field)


def coil_dipoles(shares: ca.SX, limit: ca.SX, deadband: ca.SX, failed: ca.SX, *, relay: bool) -> ca.SX:
    """What each coil gives for its share: that up to its limit, or as a `relay` its limit with the share's sign."""
    driven = ca.logic_and(ca.logic_not(failed), ca.fabs(shares) > deadband)
    return ca.if_else(driven, limit * ca.sign(shares) if relay else saturate(shares, limit), 0)


def default_axes(count: int) -> Array:
    """A row for each unit: along x, y and z in turn."""
    return np.eye(3)[np.arange(count) % 3]


def declare_units(m: Model, count: int, noun: str) -> tuple[ca.SX, ca.SX]:
    """The unit axes of like actuators, as columns, and which of them have failed."""
    axes = m.parameter("axes", default_axes(count), frame="body", doc=f"A row for each {noun}'s direction")
    failed = m.parameter("failed", np.zeros(count), doc=f"1 for a {noun} that is not driven, else 0")
    return ca.horzcat(*(unit(row.T) for row in ca.vertsplit(axes))), failed


@cache
def torque_actuator() -> Model:
    """An ideal torque about each body axis: the command, held within each channel's limit, and zero if it failed."""
    m = Model("torque_actuator", "Three ideal torque channels with saturation and failures")
    limit = m.parameter("max_torque", [1, 1, 1], unit="N.m", frame="body", doc="Limit of each channel", minimum=0)
    failed = m.parameter("failed", [0, 0, 0], frame="body", doc="1 for a channel that gives no torque, else 0")
    command = m.input("command_body", [0, 0, 0], unit="N.m", frame="body", doc="Commanded torque")
    delivered = ca.if_else(failed, 0, saturate(command, limit))
    m.output("torque_body", delivered, unit="N.m", frame="body", doc="Delivered torque")
    return m


@cache
def magnetorquers(count: int = 3, relay: bool = False, pulsed: bool = False) -> Model:
    """`count` coils along any axes. With B the measured field in body axes, the dipole that is asked of them is

        dipole_command_body + B × command_body / |B|².

    It is shared among the working coils with the least norm. A linear coil gives its share, up to its limit. A `relay`
    coil gives its limit with the sign of its share. Either gives nothing for a share within `deadband`.

    `pulsed` coils take the command at the start of each cycle, hold it for `pulse_time` and rest for `pause_time`,
    so a magnetometer that is sampled once a cycle measures at the end of the pause. The coils have no lag and no
    remanence.
    """
    m = Model("magnetorquers", "Magnetic coils, linear or relay, with limits and failures")
    axes, failed = declare_units(m, count, "coil")
    limit = m.parameter("max_dipole", np.full(count, 0.2), unit="A.m2", doc="Limit of each coil", minimum=0)
    deadband = m.parameter("deadband", np.zeros(count), unit="A.m2", doc="No dipole for less than this", minimum=0)
    mounting = m.parameter("q_body_from_magnetometer", [1, 0, 0, 0], doc="Takes field_sensor to body axes")
    dipole = m.input("dipole_command_body", _ZERO, unit="A.m2", frame="body", doc="Commanded dipole")
    torque = m.input("command_body", _ZERO, unit="N.m", frame="body", doc="Commanded torque")
    field = m.input("field_sensor", _ZERO, unit="T", frame="sensor", doc="Measured field, for a commanded torque")

    shares = allocation(axes, failed) @ (dipole + dipole_for_torque(torque, mounting_matrix(mounting) @ field))
    if pulsed:
        shares = _pulses(m, shares)
    dipoles = coil_dipoles(shares, limit, deadband, failed, relay=relay)
    m.output("dipole_body", axes @ dipoles, unit="A.m2", frame="body", doc="Dipole of all coils together")
    m.output("dipoles", dipoles, unit="A.m2", doc="Dipole of each coil along its axis")
    return m


@cache
def reaction_wheels(count: int = 3) -> Model:
    """`count` reaction wheels along any axes. The commanded torque on the body is shared among the working wheels with
    the least norm. Each motor gives its share u, within its torque limit and without passing the speed limit:

        I dΩ/dt = u - viscous_friction Ω - coulomb_friction sign(Ω),    wheel_torque_body = -Σ axis I dΩ/dt.

    A failed wheel has u = 0 and coasts down. Friction is stepped implicitly, so it never reverses a wheel, and a wheel
    at rest sticks until u exceeds the Coulomb friction. The torque is constant over a step and accounts for the change
    of speed exactly, so no momentum is lost.

    Ω is relative to the body, whose inertia includes the wheels. The body's own acceleration is taken not to change Ω,
    which holds while I is far below the body's inertia. The wheels are balanced.
    """
    m = Model("reaction_wheels", "Reaction wheels with friction, torque and speed limits, and failures")
    axes, failed = declare_units(m, count, "wheel")
    each = np.ones(count)
    inertia = m.parameter("wheel_inertia", 2e-5 * each, unit="kg.m2", doc="Of each rotor about its axis", minimum=0)
    max_torque = m.parameter("max_torque", 2e-3 * each, unit="N.m", doc="Limit of each motor", minimum=0)
    max_speed = m.parameter("max_speed", 700 * each, unit="rad/s", doc="No motor drives its wheel faster", minimum=0)
    viscous = m.parameter("viscous_friction", 0 * each, unit="N.m.s/rad", doc="Friction per speed", minimum=0)
    coulomb = m.parameter("coulomb_friction", 0 * each, unit="N.m", doc="Friction at any speed", minimum=0)
    start = m.parameter("speeds_start", 0 * each, unit="rad/s", doc="Speed of each wheel at the start")
    command = m.input("command_body", _ZERO, unit="N.m", frame="body", doc="Commanded torque on the body")
    speeds = m.state("spin", start, unit="rad/s", doc="Speed of each wheel", output=False)

    response = m.step * (1 / inertia)  # speed gained in a step, per torque
    allowed = saturate(speeds - response * (allocation(axes, failed) @ command), max_speed)
    driven = speeds + ca.if_else(failed, 0, saturate(allowed - speeds, response * max_torque))
    reached = (driven - saturate(driven, response * coulomb)) / (1 + response * viscous)
    m.update(speeds, reached)

    reaction = axes @ (inertia * (speeds - reached)) * (1 / m.step)
    m.output("wheel_torque_body", reaction, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    m.output("speeds", speeds, unit="rad/s", doc="Speed of each wheel relative to the body")
    m.require(inertia > 0, "a wheel has no inertia")
    return m


@cache
def coil_torque() -> Model:
    """The torque m × B of a dipole in the true field, for a plant that takes only a torque. It holds over the step."""
    m = Model("coil_torque", "The torque of a dipole in the field")
    dipole = m.input("dipole_body", _ZERO, unit="A.m2", frame="body", doc="Dipole")
    attitude = m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")
    field = m.input("field_inertial", _ZERO, unit="T", frame="inertial", doc="True magnetic field")
    torque = magnetic_torque(dipole, rotate_back(attitude, field))
    m.output("torque_body", torque, unit="N.m", frame="body", doc="Torque on the body")
    return m


@cache
def wheel_momentum() -> Model:
    """The momentum h of the wheels, with dh/dt = -wheel_torque_body, for a plant that does not keep it."""
    m = Model("wheel_momentum", "The momentum that the wheels hold")
    torque = m.input("wheel_torque_body", _ZERO, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    m.der(m.state("wheel_momentum_body", _ZERO, unit="N.m.s", frame="body", doc="Momentum of the wheels"), -torque)
    m.limit_step(1e30)  # one step is exact
    return m


@cache
def wheel_reaction() -> Model:
    """What wheels do to the body, as an external torque for a plant that takes no other: wheel_torque_body - w × h.

    The rate w and the wheels' momentum h are extrapolated to the middle of the step, so total momentum is conserved to
    second order in the step. The step must be short against the period of nutation.
    """
    m = Model("wheel_reaction", "The wheels' reaction and gyroscopic torque, as an external torque")
    torque = m.input("wheel_torque_body", _ZERO, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    momentum = m.input("wheel_momentum_body", _ZERO, unit="N.m.s", frame="body", doc="Momentum of the wheels")
    rate = m.input("rate_body", _ZERO, unit="rad/s", frame="body", doc="True rate")
    last_rate = m.state("last_rate", rate, unit="rad/s", frame="body", doc="The rate a step ago", output=False)
    m.update(last_rate, rate)
    gyroscopic = ca.cross(rate + (rate - last_rate) / 2, momentum - torque * m.step / 2)
    m.output("torque_body", torque - gyroscopic, unit="N.m", frame="body", doc="Equivalent external torque")
    return m


def _pulses(m: Model, shares: ca.SX) -> ca.SX:
    """The shares as they were at the start of the cycle, or zero in its pause."""
    pulse = m.parameter("pulse_time", 5, unit="s", doc="How long the coils are on in each cycle", minimum=0)
    pause = m.parameter("pause_time", 1, unit="s", doc="How long they then rest", minimum=0)
    last_cycle = m.state("cycle", ca.SX(-1), doc="Number of the cycle", output=False)
    last = m.state("held", ca.SX.zeros(shares.numel()), unit="A.m2", doc="Each coil's share", output=False)
    middle = m.time + m.step / 2  # which no rounding moves across a switch
    cycle = ca.floor(middle / (pulse + pause))
    held = ca.if_else(cycle == last_cycle, last, shares)
    m.update(last_cycle, cycle)
    m.update(last, held)
    return ca.if_else(middle - cycle * (pulse + pause) < pulse, held, 0)
