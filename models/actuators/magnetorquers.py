"""Magnetorquers."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix
from ..core.rotations import rotate_back
from ..core.signals import saturate
from ..environment.torques import magnetic_torque
from .channels import Effect, allocation, declare_driver, declare_units

_NO_FIELD = 1e-12  # T; a weaker field has no direction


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


@library_model
def magnetorquers(count: int = 3, relay: bool = False, pulsed: bool = False, nominal: bool = False) -> Model:
    """`count` coils along any axes. With B the measured field in body axes, the dipole that is asked of them is

        dipole_command_body + B × command_body / |B|².

    It is shared among the working coils with the least norm. A linear coil gives its share, up to its limit. A `relay`
    coil gives its limit with the sign of its share. Either gives nothing for a share within `deadband`.

    `pulsed` coils take the command at the start of each cycle, hold it for `pulse_time` and rest for `pause_time`,
    so a magnetometer that is sampled once a cycle measures at the end of the pause. The coils have no lag and no
    remanence. With `nominal`, the command is shared out by axes and failures that may differ from the true ones.
    """
    m = Model("magnetorquers", "Magnetic coils, linear or relay, with limits and failures")
    axes, failed = declare_units(m, count, "coil")
    limit = m.parameter("max_dipole", np.full(count, 0.2), unit="A.m2", doc="Limit of each coil", minimum=0)
    deadband = m.parameter("deadband", np.zeros(count), unit="A.m2", doc="No dipole for less than this", minimum=0)
    mounting = m.parameter("q_body_from_magnetometer", [1, 0, 0, 0], doc="Takes field_sensor to body axes")
    dipole = m.input("dipole_command_body", ZERO, unit="A.m2", frame="body", doc="Commanded dipole")
    torque = m.input("command_body", ZERO, unit="N.m", frame="body", doc="Commanded torque")
    field = m.input("field_sensor", ZERO, unit="T", frame="sensor", doc="Measured field, for a commanded torque")

    shares = allocation(*declare_driver(m, axes, failed, nominal)) @ (
        dipole + dipole_for_torque(torque, mounting_matrix(mounting) @ field)
    )
    if pulsed:
        shares = _pulses(m, shares)
    dipoles = coil_dipoles(shares, limit, deadband, failed, relay=relay)
    m.output(DIPOLE.port, axes @ dipoles, unit="A.m2", frame="body", doc="Dipole of all coils together")
    m.output("dipoles", dipoles, unit="A.m2", doc="Dipole of each coil along its axis")
    return m


@library_model
def coil_torque() -> Model:
    """The torque m × B of a dipole in the true field, for a plant that takes only a torque. It holds over the step."""
    m = Model("coil_torque", "The torque of a dipole in the field")
    dipole = m.input("dipole_body", ZERO, unit="A.m2", frame="body", doc="Dipole")
    attitude = m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")
    field = m.input("field_inertial", ZERO, unit="T", frame="inertial", doc="True magnetic field")
    torque = magnetic_torque(dipole, rotate_back(attitude, field))
    m.output("torque_body", torque, unit="N.m", frame="body", doc="Torque on the body")
    return m


DIPOLE = Effect("dipole_body", magnetic=True, as_torque=coil_torque)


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
