"""Reaction wheels."""

import casadi as ca
import numpy as np

from ..core.constants import ZERO
from ..core.declaration import Model, library_model
from ..core.signals import saturate
from .channels import Effect, allocation, declare_driver, declare_units


@library_model
def reaction_wheels(count: int = 3, nominal: bool = False) -> Model:
    """`count` reaction wheels along any axes. The commanded torque on the body is shared among the working wheels with
    the least norm. Each motor gives its share u, within its torque limit and without passing the speed limit:

        I dΩ/dt = u - viscous_friction Ω - coulomb_friction sign(Ω),    wheel_torque_body = -Σ axis I dΩ/dt.

    A failed wheel has u = 0 and coasts down. Friction is stepped implicitly, so it never reverses a wheel, and a wheel
    at rest sticks until u exceeds the Coulomb friction. The torque is constant over a step and accounts for the change
    of speed exactly, so no momentum is lost.

    Ω is relative to the body, whose inertia includes the wheels. The body's own acceleration is taken not to change Ω,
    which holds while I is far below the body's inertia. The wheels are balanced.

    With `nominal`, the command is shared out by axes and failures that may differ from the true ones, and the torque is
    also given as tachometers and the nominal axes and inertia would have it.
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
    command = m.input("command_body", ZERO, unit="N.m", frame="body", doc="Commanded torque on the body")
    speeds = m.state("spin", start, unit="rad/s", doc="Speed of each wheel", output=False)

    response = m.step * (1 / inertia)  # speed gained in a step, per torque
    known_axes, known_failed = declare_driver(m, axes, failed, nominal)
    allowed = saturate(speeds - response * (allocation(known_axes, known_failed) @ command), max_speed)
    driven = speeds + ca.if_else(failed, 0, saturate(allowed - speeds, response * max_torque))
    braked = ca.if_else(coulomb > 0, saturate(driven, response * coulomb), 0)  # without friction, smooth at rest
    reached = (driven - braked) / (1 + response * viscous)
    m.update(speeds, reached)

    reaction = axes @ (inertia * (speeds - reached)) * (1 / m.step)
    m.output(MOMENTUM_EXCHANGE.port, reaction, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    m.output("speeds", speeds, unit="rad/s", doc="Speed of each wheel relative to the body")
    if nominal:
        known = m.parameter("nominal_wheel_inertia", 2e-5 * each, unit="kg.m2", doc="As it is taken to be", minimum=0)
        measured = known_axes @ (known * (speeds - reached)) * (1 / m.step)
        m.output("nominal_wheel_torque_body", measured, unit="N.m", frame="body", doc="From the change of the speeds")
    m.require(inertia > 0, "a wheel has no inertia")
    return m


@library_model
def wheel_momentum() -> Model:
    """The momentum h of the wheels, with dh/dt = -wheel_torque_body, for a plant that does not keep it."""
    m = Model("wheel_momentum", "The momentum that the wheels hold")
    torque = m.input("wheel_torque_body", ZERO, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    m.der(m.state("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="Momentum of the wheels"), -torque)
    m.limit_step(1e30)  # one step is exact
    return m


@library_model
def wheel_reaction() -> Model:
    """What wheels do to the body, as an external torque for a plant that takes no other: wheel_torque_body - w × h.

    The rate w and the wheels' momentum h are extrapolated to the middle of the step, so total momentum is conserved to
    second order in the step. The step must be short against the period of nutation.
    """
    m = Model("wheel_reaction", "The wheels' reaction and gyroscopic torque, as an external torque")
    torque = m.input("wheel_torque_body", ZERO, unit="N.m", frame="body", doc="Torque of the wheels on the body")
    momentum = m.input("wheel_momentum_body", ZERO, unit="N.m.s", frame="body", doc="Momentum of the wheels")
    rate = m.input("rate_body", ZERO, unit="rad/s", frame="body", doc="True rate")
    last_rate = m.state("last_rate", rate, unit="rad/s", frame="body", doc="The rate a step ago", output=False)
    m.update(last_rate, rate)
    gyroscopic = ca.cross(rate + (rate - last_rate) / 2, momentum - torque * m.step / 2)
    m.output("torque_body", torque - gyroscopic, unit="N.m", frame="body", doc="Equivalent external torque")
    return m


MOMENTUM_EXCHANGE = Effect("wheel_torque_body", stores_momentum=True, as_torque=wheel_reaction)
