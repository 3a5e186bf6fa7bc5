"""A nearly circular orbit in mean elements: first order in the eccentricity, with the steady effects of J2.

The six *elements* are the mean argument of latitude, the ascending node, the rate of that argument, the inclination,
and the eccentricity times the cosine and the sine of the argument of perigee. None is singular on a circle.
In a low orbit, what is left out amounts to a few kilometres.
"""

import casadi as ca

from ..core.constants import EARTH_MU, EARTH_RADIUS, EARTH_ZONALS
from .orbit import state_from_elements


def mean_axis(rate: ca.SX, inclination: ca.SX) -> ca.SX:
    """The semi-major axis at which the argument of latitude has this rate."""
    kepler = (EARTH_MU / rate**2) ** (1 / 3)
    return kepler * _rate_over_kepler(kepler, inclination) ** (2 / 3)


def node_rate(rate: ca.SX, inclination: ca.SX) -> ca.SX:
    """The drift of the ascending node."""
    return -_oblateness(mean_axis(rate, inclination)) * rate * ca.cos(inclination)


def advanced(elements: ca.SX, duration: ca.SX) -> ca.SX:
    """The elements after a time."""
    latitude, node, rate, inclination, along, across = ca.vertsplit(elements)
    precession = _oblateness(mean_axis(rate, inclination)) * rate * (5 * ca.cos(inclination) ** 2 - 1) / 2 * duration
    cos, sin = ca.cos(precession), ca.sin(precession)
    angles = ca.vertcat(latitude + rate * duration, node + node_rate(rate, inclination) * duration)
    return ca.vertcat(angles, rate, inclination, cos * along - sin * across, sin * along + cos * across)


def state_from_mean(elements: ca.SX) -> ca.SX:
    """Position and velocity (6) in TEME."""
    latitude, node, rate, inclination, along, across = ca.vertsplit(elements)
    axis = mean_axis(rate, inclination)
    inward = along * ca.cos(latitude) + across * ca.sin(latitude)
    ahead = along * ca.sin(latitude) - across * ca.cos(latitude)
    circle = state_from_elements(ca.vertcat(axis, 0, inclination, node, 0, latitude + 2 * ahead))
    height = 1 - inward - _oblateness(axis) * (3 * ca.cos(inclination) ** 2 - 1) / 2
    return ca.vertcat(height * circle[:3], (1 + inward) * circle[3:] + rate * ahead * circle[:3])


def mean_from_state(position: ca.SX, velocity: ca.SX) -> ca.SX:
    """The elements of a state. The rate comes from the energy, so it is free of the swing that J2 gives the axis."""
    momentum, radius = ca.cross(position, velocity), ca.norm_2(position)
    inclination = ca.atan2(ca.norm_2(momentum[:2]), momentum[2])
    node = ca.atan2(momentum[0], -momentum[1])
    to_node = ca.vertcat(ca.cos(node), ca.sin(node), 0)
    to_apex = ca.cross(momentum, to_node) / ca.norm_2(momentum)
    latitude = ca.atan2(ca.dot(position, to_apex), ca.dot(position, to_node))
    swing = _oblateness(radius) * ((position[2] / radius) ** 2 - ca.sin(inclination) ** 2 / 2)
    axis = 1 / (2 * (1 - swing) / radius - ca.sumsqr(velocity) / EARTH_MU)
    rate = ca.sqrt(EARTH_MU / axis**3) * _rate_over_kepler(axis, inclination)
    circular = ca.norm_2(state_from_mean(ca.vertcat(0, 0, rate, inclination, 0, 0))[:3])
    inward, ahead = 1 - radius / circular, ca.dot(position, velocity) / (rate * radius**2)
    mean = latitude - 2 * ahead
    cos, sin = ca.cos(mean), ca.sin(mean)
    return ca.vertcat(mean, node, rate, inclination, inward * cos + ahead * sin, inward * sin - ahead * cos)


def _oblateness(axis: ca.SX) -> ca.SX:
    return 1.5 * EARTH_ZONALS[0] * (EARTH_RADIUS / axis) ** 2


def _rate_over_kepler(axis: ca.SX, inclination: ca.SX) -> ca.SX:
    return 1 + _oblateness(axis) * (4 * ca.cos(inclination) ** 2 - 1)
