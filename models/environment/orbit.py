"""Forces on the centre of mass, and the state of an orbit from its elements."""

import casadi as ca

from ..core.constants import EARTH_MU, EARTH_RADIUS, EARTH_RATE, EARTH_ZONALS
from ..core.integration import runge_kutta_step


def point_mass_gravity(position: ca.SX) -> ca.SX:
    """Acceleration towards the centre of the Earth."""
    return -EARTH_MU * (1 / ca.norm_2(position)) ** 3 * position


def zonal_gravity(position: ca.SX, zonals: ca.SX) -> ca.SX:
    """The acceleration that the zonal harmonics J2, J3, ... add to that of a point mass.

    Degree n gives mu/r² Jn (R/r)ⁿ (P'ₙ₊₁ up - P'ₙ north pole), with Legendre's P at the sine of the latitude.
    """
    inverse = 1 / ca.norm_2(position)
    sine, ratio = position[2] * inverse, EARTH_RADIUS * inverse
    lower, slope = 1, 3 * sine  # P'ₙ₋₁ and P'ₙ
    power, upward, southward = ratio, 0, 0
    for n, zonal in enumerate(ca.vertsplit(zonals), start=2):
        lower, slope = slope, (2 * n + 1) / n * sine * slope - (n + 1) / n * lower
        power = power * ratio
        weight = zonal * power
        upward, southward = upward + weight * slope, southward + weight * lower
    return EARTH_MU * inverse**2 * (upward * inverse * position - ca.vertcat(0, 0, southward))


def earth_gravity(position: ca.SX) -> ca.SX:
    """The acceleration of the point mass and of the zonal harmonics J2 to J6."""
    return point_mass_gravity(position) + zonal_gravity(position, ca.SX(ca.DM(EARTH_ZONALS)))


def gravity_and_gradient(position: ca.SX) -> ca.SX:
    """`earth_gravity` (3), and its Jacobian (9). The position must be a symbol."""
    gravity = earth_gravity(position)
    return ca.vertcat(gravity, ca.vec(ca.jacobian(gravity, position)))


def coasted(state: ca.SX, step: ca.SX) -> ca.SX:
    """Position and velocity (6) one Runge-Kutta step later, under the Earth's zonal gravity."""

    def slope(_: float, at: ca.SX) -> ca.SX:
        return ca.vertcat(at[3:], earth_gravity(at[:3]))

    return runge_kutta_step(slope, state, step)


def airspeed(position: ca.SX, velocity: ca.SX, corotating: ca.SX) -> ca.SX:
    """Velocity through an atmosphere that stands still (0) or turns with the Earth (1), in inertial axes."""
    return velocity - corotating * EARTH_RATE * ca.vertcat(-position[1], position[0], 0)


def drag_force(density: ca.SX, coefficient_times_area: ca.SX, air_velocity: ca.SX) -> ca.SX:
    """Drag on a body whose cross-section does not depend on its attitude, in the axes of `air_velocity`."""
    return -coefficient_times_area / 2 * density * ca.norm_2(air_velocity) * air_velocity


def state_from_elements(elements: ca.SX) -> ca.SX:
    """Position and velocity (6) from osculating elements.

    They are the semi-major axis, eccentricity, inclination, ascending node, argument of perigee and
    argument of latitude.
    """
    axis, eccentricity, inclination, node, perigee, latitude = ca.vertsplit(elements)
    to_node = ca.vertcat(ca.cos(node), ca.sin(node), 0)
    ahead = ca.vertcat(-ca.sin(node) * ca.cos(inclination), ca.cos(node) * ca.cos(inclination), ca.sin(inclination))
    semi_latus = axis * (1 - eccentricity**2)
    radius = semi_latus / (1 + eccentricity * ca.cos(latitude - perigee))
    position = radius * (ca.cos(latitude) * to_node + ca.sin(latitude) * ahead)
    velocity = ca.sqrt(EARTH_MU / semi_latus) * (
        (ca.cos(latitude) + eccentricity * ca.cos(perigee)) * ahead
        - (ca.sin(latitude) + eccentricity * ca.sin(perigee)) * to_node
    )
    return ca.vertcat(position, velocity)


def perigee_radius(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The least distance from the centre of the Earth on the osculating orbit."""
    momentum = ca.cross(position, velocity)
    eccentricity = ca.cross(velocity, momentum) / EARTH_MU - position / ca.norm_2(position)
    return ca.sumsqr(momentum) / EARTH_MU / (1 + ca.norm_2(eccentricity))
