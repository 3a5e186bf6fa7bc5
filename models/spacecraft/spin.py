"""The slow evolution of a spin: its cause, the spin-up law, and the motion averaged over the precession.

The body is axisymmetric about e1, and its inertia ratio is I1 / I2. Momenta and torques are per unit of I2.
"""

import casadi as ca
import numpy as np

from ..core.declaration import Model, library_model
from ..core.rotations import unit
from ..environment.orbit import airspeed, drag_force
from ..environment.torques import aerodynamic_torque, gravity_gradient_torque


def spin_change(spin: ca.SX, acceleration: ca.SX, damping: ca.SX) -> ca.SX:
    """dw1/dt under a constant torque and viscous damping."""
    return acceleration - damping * spin


def spin_after(elapsed: ca.SX, spin: ca.SX, acceleration: ca.SX, damping: ca.SX) -> ca.SX:
    """The solution of `spin_change`. It and its derivatives hold without damping too, where it is a line."""
    decay = damping * elapsed
    share = ca.if_else(ca.fabs(decay) < 1e-5, 1 - decay / 2 + decay**2 / 6, -ca.expm1(-decay) / decay)
    return spin + spin_change(spin, acceleration, damping) * elapsed * share


def momentum_and_nutation(spin: ca.SX, transverse_rate: ca.SX, inertia_ratio: ca.SX) -> ca.SX:
    """The length of the angular momentum, and its angle from the symmetry axis, 0 to pi."""
    axial = inertia_ratio * spin
    return ca.vertcat(ca.hypot(axial, transverse_rate), ca.atan2(ca.fabs(transverse_rate), axial))


def momentum_drift(
    direction: ca.SX,
    spin: ca.SX,
    transverse_rate: ca.SX,
    inertia_ratio: ca.SX,
    aerodynamic: ca.SX,
    position: ca.SX,
    velocity: ca.SX,
    density: ca.SX,
) -> ca.SX:
    """de/dt of the angular momentum's unit vector e, averaged over the regular precession, in inertial axes.

    Each torque is linear in something that the precession turns about e, so it takes that thing's mean: the
    inertia tensor's, minus a multiple of the identity, and the symmetry axis's.
    """
    momentum = momentum_and_nutation(spin, transverse_rate, inertia_ratio)[0]
    cosine = inertia_ratio * spin / momentum
    mean_inertia = (inertia_ratio - 1) * (3 * cosine**2 - 1) / 2 * direction @ direction.T
    drag = drag_force(density, 2, airspeed(position, velocity, 1))
    torque = gravity_gradient_torque(mean_inertia, position) + aerodynamic_torque(
        aerodynamic * cosine * direction, drag
    )
    return torque / momentum


def in_node_frame(vector: ca.SX, position: ca.SX, velocity: ca.SX) -> ca.SX:
    """An inertial vector along Z1, Z2 and Z3: Z2 is the orbit normal, and Z3 points to the ascending node.

    An equatorial orbit has no node, and Z3 is then the inertial X axis.
    """
    normal = unit(ca.cross(position, velocity))
    across = ca.vertcat(-normal[1], normal[0], 0)
    node = unit(ca.if_else(ca.norm_2(across) > 1e-6, across, ca.vertcat(1, 0, 0)))
    return ca.horzcat(ca.cross(normal, node), normal, node).T @ vector


@library_model
def averaged_spin() -> Model:
    """The motion of an axisymmetric satellite that spins fast, averaged over its regular precession.

    With the inertia ratio k = I1 / I2, the spin w1 and the transverse rate wt, the angular momentum per unit
    of I2 has the length l = sqrt(k² w1² + wt²), and the cosine of the nutation angle is c = k w1 / l. Then wt
    is constant, and the momentum's unit vector e follows

        de/dt = 3 mu / (2 l |r|⁵) (1 - k)(1 - 3 c²)(r · e) r × e + (c / l) p density |u| u × e
        dw1/dt = spin_acceleration - spin_damping w1

    The airspeed u is relative to an atmosphere that turns with the Earth. The precession, at the rate l, must be
    much faster than the orbit. The start values are like those of Foton-12.
    """
    m = Model("averaged_spin", "Averaged motion of a spinning axisymmetric satellite")
    ratio = m.parameter("inertia_ratio", 0.24, doc="The axial moment over the transverse one", minimum=0, maximum=2)
    aerodynamic = m.parameter("aerodynamic", 0, unit="m/kg", doc="p: Cd A / 2 I2 times the centre of pressure on e1")
    transverse = m.parameter("transverse_rate", 0.002, unit="rad/s", doc="The rate across the axis", minimum=0)
    acceleration = m.parameter("spin_acceleration", 0, unit="rad/s2", doc="The constant axial torque over I1")
    damping = m.parameter("spin_damping", 0, unit="1/s", doc="The rate at which the spin nears its limit")
    max_step = m.parameter("max_solver_step", 10, unit="s", doc="Longest Runge-Kutta step", minimum=0)
    start = m.parameter(
        "momentum_direction_inertial_start", [0, 0, 1], frame="inertial", doc="Start direction, of any length but zero"
    )

    position = m.input("position_inertial", [6678137, 0, 0], unit="m", frame="inertial", doc="Position")
    velocity = m.input("velocity_inertial", [0, 3531, 6871], unit="m/s", frame="inertial", doc="Velocity")
    density = m.input("density", 0, unit="kg/m3", doc="Density of the atmosphere")

    direction = m.state("momentum_direction_inertial", unit(start), frame="inertial", doc="e, a unit vector")
    spin = m.state("spin_rate", 0.0175, unit="rad/s", doc="w1, the rate about the symmetry axis")
    m.der(direction, momentum_drift(direction, spin, transverse, ratio, aerodynamic, position, velocity, density))
    m.der(spin, spin_change(spin, acceleration, damping))
    m.update(direction, unit(direction))
    m.limit_step(max_step)

    momentum, nutation = ca.vertsplit(momentum_and_nutation(spin, transverse, ratio))
    m.output("precession_rate", momentum, unit="rad/s", doc="l, the angular momentum over I2")
    m.output("nutation_angle", nutation, unit="rad", doc="Between the angular momentum and the symmetry axis")
    m.require(ca.sumsqr(start) > 0, "the start direction is a zero vector")
    m.require(momentum > 0, "the body does not turn")
    return m


@library_model
def damped_torque() -> Model:
    """A constant torque in body axes with viscous damping: torque = constant torque - damping @ rate.

    About a symmetry axis with the moment I1, it brings the spin towards the constant torque over the damping, at
    the rate damping / I1. Link it to `plant.torque_body`. The torque holds over a step, so keep the step far
    shorter than I1 / damping.
    """
    m = Model("damped_torque", "A constant body torque with viscous damping")
    constant = m.parameter("constant_torque_body", [0, 0, 0], unit="N.m", frame="body", doc="The torque at rest")
    damping = m.parameter("damping", np.zeros((3, 3)), unit="N.m.s/rad", frame="body", doc="Torque per unit of rate")
    rate = m.input("rate_body", [0, 0, 0], unit="rad/s", frame="body", doc="Rate relative to inertial space")
    m.output("torque_body", constant - damping @ rate, unit="N.m", frame="body", doc="Torque on the body")
    return m
