"""Plants: the orbit and attitude of the spacecraft, with the torques that depend on them."""

from functools import cache

import casadi as ca
import numpy as np

from .constants import EARTH_POLAR_RADIUS
from .declaration import Model
from .orbit import airspeed, drag_force, point_mass_gravity
from .rotations import quaternion_rate, rotate_back, unit
from .torques import aerodynamic_torque, gravity_gradient_torque


@cache
def rigid_body() -> Model:
    """Orbit and attitude of a rigid spacecraft. The start values are a 3U CubeSat at 550 km."""
    m = Model("rigid_body", "Orbit and attitude of a rigid spacecraft")
    inertia = m.parameter(
        "inertia", np.diag([0.0138, 0.0729, 0.0714]), unit="kg.m2", frame="body", doc="Tensor about the centre of mass"
    )
    area = m.parameter("drag_area", 0.01, unit="m2", doc="Cross-section, the same at any attitude", minimum=0)
    coefficient = m.parameter("drag_coefficient", 2.2, doc="Drag coefficient", minimum=0)
    centre = m.parameter("centre_of_pressure", [0, 0, 0], unit="m", frame="body", doc="From the centre of mass")
    corotating = m.parameter("corotating", 1, doc="1 if the atmosphere turns with the Earth, else 0")
    gravity_gradient_on = m.parameter("gravity_gradient_on", 1, doc="1 applies the gravity-gradient torque, 0 not")
    aerodynamic_on = m.parameter("aerodynamic_on", 1, doc="1 applies the aerodynamic torque, 0 not")
    max_step = m.parameter("max_solver_step", 1, unit="s", doc="Longest Runge-Kutta step", minimum=0)
    max_turn = m.parameter("max_solver_turn", 0.01, unit="rad", doc="Largest turn in one Runge-Kutta step", minimum=0)
    q_start = m.parameter("q_inertial_from_body_start", [1, 0, 0, 0], doc="Start attitude, of any length but zero")

    torque = m.input("torque_body", [0, 0, 0], unit="N.m", frame="body", doc="Control torque")
    density = m.input("density", 0, unit="kg/m3", doc="Density of the atmosphere")

    q = m.state("q_inertial_from_body", unit(q_start), doc="Attitude: Hamilton quaternion, scalar first")
    rate = m.state("rate_body", [0, 0, 0], unit="rad/s", frame="body", doc="Rate relative to inertial space")
    position = m.state("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    velocity = m.state("velocity_inertial", [0, -999.24, 7518.98], unit="m/s", frame="inertial", doc="Velocity")

    attitude = unit(q)
    drag = drag_force(density, coefficient * area, airspeed(position, velocity, corotating))
    gravity_gradient = gravity_gradient_on * gravity_gradient_torque(inertia, rotate_back(attitude, position))
    aerodynamic = aerodynamic_on * aerodynamic_torque(centre, rotate_back(attitude, drag))

    m.der(q, quaternion_rate(q, rate))
    m.der(rate, ca.inv(inertia) @ (torque + gravity_gradient + aerodynamic - ca.cross(rate, inertia @ rate)))
    m.der(position, velocity)
    m.der(velocity, point_mass_gravity(position))
    m.update(q, attitude)
    m.limit_step(ca.fmin(max_step, max_turn / ca.norm_2(rate)))

    m.output("gravity_gradient_torque_body", gravity_gradient, unit="N.m", frame="body", doc="Gravity-gradient torque")
    m.output("aerodynamic_torque_body", aerodynamic, unit="N.m", frame="body", doc="Aerodynamic torque")

    minors = ca.vertcat(inertia[0, 0], ca.det(inertia[:2, :2]), ca.det(inertia))
    m.require(minors > 0, "the inertia tensor is not positive definite")
    m.require(ca.norm_2(q_start) > 0, "the start attitude is a zero quaternion")
    m.require(ca.norm_2(position) > EARTH_POLAR_RADIUS, "the spacecraft is inside the Earth")
    return m
