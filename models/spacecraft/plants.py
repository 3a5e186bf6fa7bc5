"""Plants: the orbit and attitude of the spacecraft, with the torques that depend on them."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...errors import InputError
from ..core.constants import EARTH_POLAR_RADIUS, EARTH_ZONALS
from ..core.declaration import Model, library_model
from ..core.frames import body_from_inertial
from ..core.rotations import quaternion_rate, unit
from ..environment.orbit import airspeed, drag_force, point_mass_gravity, zonal_gravity
from ..environment.torques import aerodynamic_torque, gravity_gradient_torque, magnetic_torque

MOST_MODES = 50
_NUTATION_WEIGHT = 0.2  # what a radian of the nutation's phase counts towards `max_solver_turn`


@library_model
def orbit() -> Model:
    """The orbit alone, for a plant that has only attitude. The start values are a 3U CubeSat at 550 km.

    The acceleration is that of a point-mass Earth, of the zonal harmonics J2 to J6 and, with `drag_on`,
    of the drag force F = -density Cd A |u| u / 2. The airspeed u is relative to an atmosphere that turns
    with the Earth or stands still. The pole is the Z axis of TEME. There is no Sun, Moon or solar pressure.

    A step that starts at `ephemeris_time` starts from the state vector at the ephemeris inputs, unless
    that position is zero. So the orbit can follow another propagator, and bridges the time between its samples.
    """
    m = Model("orbit", "Orbit of a spacecraft under zonal gravity and drag")
    _declare_orbit(m)
    return m


@library_model
def rigid_body() -> Model:
    """Orbit and attitude of a rigid spacecraft. The start values are a 3U CubeSat at 550 km.

    With the rate w, the inertia J and the wheels' momentum h, all in body axes:

        J dw/dt + w × (J w + h) = torque + wheel torque + gravity gradient + aerodynamic + magnetic
        dh/dt = -wheel torque
        dq/dt = q (0, w) / 2

    The gravity-gradient torque is 3 mu r × J r / |r|⁵, of a point-mass Earth. The aerodynamic torque is
    that of the drag force at a centre of pressure fixed in the body. The magnetic torque is
    (dipole + residual dipole) × B, with the field held in inertial axes over each step. J includes the
    wheels, as if they were locked. The orbit is that of the model `orbit`.
    """
    m = Model("rigid_body", "Orbit and attitude of a rigid spacecraft")
    body = _declare_body(m)
    m.der(body.rate, ca.inv(body.inertia) @ body.net_torque)
    m.require(_leading_minors(body.inertia) > 0, "the inertia tensor is not positive definite")
    return m


@library_model
def flexible_body(modes: int = 1) -> Model:
    """Orbit and attitude of a spacecraft with a flexible appendage, such as a solar panel or a boom.

    It is `rigid_body` with modal displacements x, each scaled to a modal mass of 1 kg. D has a row of
    rotational coupling for each mode, f is the frequency with the hub clamped, and z the damping ratio:

        J dw/dt + Dᵀ d²x/dt² + w × (J w + h + Dᵀ dx/dt) = the torques of `rigid_body`
        d²x/dt² + 2 z (2 pi f) dx/dt + (2 pi f)² x + D dw/dt = 0

    J is the inertia of the whole undeformed spacecraft, and J - Dᵀ D must be positive definite. D has the
    same numbers as the coupling in sqrt(kg) m of mass-normalised modes. Deflections are small: they change
    neither the inertia nor the environment's torques, and spin does not stiffen the modes.
    """
    if not 1 <= modes <= MOST_MODES:
        raise InputError(f"flexible_body cannot have {modes} modes. Give 1 to {MOST_MODES}.")
    m = Model("flexible_body", "Orbit and attitude of a spacecraft with a flexible appendage")
    body, each = _declare_body(m), np.ones(modes)
    frequency = m.parameter("modal_frequency", each, unit="Hz", doc="Of each mode, with the hub clamped", minimum=0)
    damping = m.parameter("modal_damping", 0.005 * each, doc="Damping ratio of each mode", minimum=0)
    coupling = m.parameter(
        "modal_coupling", np.zeros((modes, 3)), unit="kg.m", frame="body", doc="Rotational coupling, a row per mode"
    )
    max_phase = m.parameter(
        "max_solver_phase", 0.1, unit="rad", doc="Largest phase of a vibration in one Runge-Kutta step", minimum=0
    )
    displacement = m.state("modal_displacement", 0 * each, unit="m", doc="Of each mode, at a modal mass of 1 kg")
    velocity = m.state("modal_velocity", 0 * each, unit="m/s", doc="Rate of each modal displacement")

    circular = 2 * np.pi * frequency
    restoring = 2 * damping * circular * velocity + circular**2 * displacement
    hub_inertia = body.inertia - coupling.T @ coupling
    inverse = ca.inv(hub_inertia)
    acceleration = inverse @ (body.net_torque + coupling.T @ restoring - ca.cross(body.rate, coupling.T @ velocity))
    m.der(body.rate, acceleration)
    m.der(displacement, velocity)
    m.der(velocity, -restoring - coupling @ acceleration)

    # A free hub raises the frequencies. The traces of the coupled stiffness and damping bound the fastest motion.
    gain = 1 + ca.sum2((coupling @ inverse) * coupling)
    m.limit_step(max_phase / ca.fmax(ca.sqrt(ca.dot(gain, circular**2)), ca.dot(gain, 2 * damping * circular)))
    m.require(
        _leading_minors(hub_inertia) > 0,
        "the coupled mass matrix is not positive definite: the modal coupling is too large for the inertia",
    )
    return m


def gyroscopic_torque(inertia: ca.SX, rate_body: ca.SX, wheel_momentum_body: ca.SX) -> ca.SX:
    """-w × (J w + h), the term of Euler's equations that comes from the turning of the body axes."""
    return -ca.cross(rate_body, inertia @ rate_body + wheel_momentum_body)


@dataclass(frozen=True)
class _Body:
    """A body that is complete but for the derivative of its rate."""

    inertia: ca.SX
    rate: ca.SX
    net_torque: ca.SX  # all torques, with the gyroscopic term of the body and its wheels


def _declare_orbit(m: Model) -> tuple[ca.SX, ca.SX]:
    """Returns what the attitude depends on: the position and the drag force, in inertial axes."""
    mass = m.parameter("mass", 4, unit="kg", doc="Mass, for the drag on the orbit", minimum=0)
    zonals = m.parameter("zonal_coefficients", np.zeros(len(EARTH_ZONALS)), doc="J2 to J6; zeros for a point mass")
    area = m.parameter("drag_area", 0.01, unit="m2", doc="Cross-section, the same at any attitude", minimum=0)
    coefficient = m.parameter("drag_coefficient", 2.2, doc="Drag coefficient", minimum=0)
    corotating = m.parameter("corotating", 1, doc="1 if the atmosphere turns with the Earth, else 0")
    drag_on = m.parameter("drag_on", 0, doc="1 lets drag act on the orbit, 0 not")
    max_step = m.parameter("max_solver_step", 1, unit="s", doc="Longest Runge-Kutta step", minimum=0)

    density = m.input("density", 0, unit="kg/m3", doc="Density of the atmosphere")
    given_time = m.input("ephemeris_time", 0, unit="s", doc="The time of the state vector to follow")
    given_position = m.input(
        "ephemeris_position_inertial", [0, 0, 0], unit="m", frame="inertial", doc="Position to follow; zero for none"
    )
    given_velocity = m.input(
        "ephemeris_velocity_inertial", [0, 0, 0], unit="m/s", frame="inertial", doc="Velocity to follow"
    )

    position = m.state("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    velocity = m.state("velocity_inertial", [0, -999.24, 7518.98], unit="m/s", frame="inertial", doc="Velocity")

    drag = drag_force(density, coefficient * area, airspeed(position, velocity, corotating))
    m.der(position, velocity)
    m.der(velocity, point_mass_gravity(position) + zonal_gravity(position, zonals) + drag_on / mass * drag)
    m.limit_step(max_step)

    due = ca.logic_and(ca.fabs(given_time - m.time) < 1e-3 * m.step, ca.sumsqr(given_position) > 0)
    m.update(position, ca.if_else(due, given_position, position))
    m.update(velocity, ca.if_else(due, given_velocity, velocity))

    m.require(mass > 0, "the mass is not positive")
    m.require(ca.sumsqr(position) > EARTH_POLAR_RADIUS**2, "the spacecraft is inside the Earth")
    return position, drag


def _declare_body(m: Model) -> _Body:
    inertia = m.parameter(
        "inertia", np.diag([0.0138, 0.0729, 0.0714]), unit="kg.m2", frame="body", doc="Tensor about the centre of mass"
    )
    centre = m.parameter("centre_of_pressure", [0, 0, 0], unit="m", frame="body", doc="From the centre of mass")
    residual = m.parameter("residual_dipole", [0, 0, 0], unit="A.m2", frame="body", doc="The spacecraft's own dipole")
    gravity_gradient_on = m.parameter("gravity_gradient_on", 1, doc="1 applies the gravity-gradient torque, 0 not")
    aerodynamic_on = m.parameter("aerodynamic_on", 1, doc="1 applies the aerodynamic torque, 0 not")
    max_turn = m.parameter(
        "max_solver_turn", 0.01, unit="rad", doc="Largest rotation in one Runge-Kutta step", minimum=0
    )
    q_start = m.parameter("q_inertial_from_body_start", [1, 0, 0, 0], doc="Start attitude, of any length but zero")

    torque = m.input("torque_body", [0, 0, 0], unit="N.m", frame="body", doc="Control torque")
    wheel_torque = m.input("wheel_torque_body", [0, 0, 0], unit="N.m", frame="body", doc="Of the wheels on the body")
    dipole = m.input("dipole_body", [0, 0, 0], unit="A.m2", frame="body", doc="Dipole of the coils")
    field = m.input("field_inertial", [0, 0, 0], unit="T", frame="inertial", doc="Magnetic field")

    q = m.state("q_inertial_from_body", unit(q_start), doc="Attitude: Hamilton quaternion, scalar first")
    rate = m.state("rate_body", [0, 0, 0], unit="rad/s", frame="body", doc="Rate relative to inertial space")
    position, drag = _declare_orbit(m)
    wheel_momentum = m.state(
        "wheel_momentum_body", [0, 0, 0], unit="N.m.s", frame="body", doc="Of the wheels' spin relative to the body"
    )

    to_body = body_from_inertial(q)
    gravity_gradient = gravity_gradient_on * gravity_gradient_torque(inertia, to_body @ position, ca.norm_2(position))
    aerodynamic = aerodynamic_torque(aerodynamic_on * centre, to_body @ drag)
    magnetic = magnetic_torque(dipole + residual, to_body @ field)
    gyroscopic = gyroscopic_torque(inertia, rate, wheel_momentum)

    m.der(q, quaternion_rate(q, rate))
    m.der(wheel_momentum, -wheel_torque)
    m.update(q, unit(q))
    # The wheels' momentum makes the body nutate, however slowly it turns.
    nutation_squared = ca.bilin(inertia / ca.det(inertia), wheel_momentum)
    m.limit_step(max_turn / ca.sqrt(ca.fmax(ca.sumsqr(rate), _NUTATION_WEIGHT**2 * nutation_squared)))

    m.output("gravity_gradient_torque_body", gravity_gradient, unit="N.m", frame="body", doc="Gravity-gradient torque")
    m.output("aerodynamic_torque_body", aerodynamic, unit="N.m", frame="body", doc="Aerodynamic torque")
    m.output("magnetic_torque_body", magnetic, unit="N.m", frame="body", doc="Of the coils and the residual dipole")

    m.require(ca.sumsqr(q_start) > 0, "the start attitude is a zero quaternion")
    return _Body(inertia, rate, torque + wheel_torque + gravity_gradient + aerodynamic + magnetic + gyroscopic)


def _leading_minors(matrix: ca.SX) -> ca.SX:
    """All are positive if a symmetric 3 × 3 matrix is positive definite."""
    return ca.vertcat(matrix[0, 0], ca.det(matrix[:2, :2]), ca.det(matrix))
