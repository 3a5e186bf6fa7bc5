"""What sensors measure, as plain equations for their models, the estimators and the calibration."""

import casadi as ca
import numpy as np

from .constants import EARTH_MU, EARTH_RADIUS
from .rotations import rotate, rotate_back, unit

# A nominal constellation like GPS: Walker 55°: 24/6/1 on circular orbits of half a sidereal day.
GNSS_PLANES, GNSS_PER_PLANE = 6, 4
GNSS_SATELLITES = GNSS_PLANES * GNSS_PER_PLANE
GNSS_RADIUS = 26561.75e3  # m
GNSS_INCLINATION = np.radians(55)


def mounting_matrix(q_body_from_sensor: ca.SX) -> ca.SX:
    """The matrix that takes sensor vectors to body axes. The quaternion has any length but zero."""
    return ca.horzcat(*(rotate(unit(q_body_from_sensor), axis) for axis in ca.horzsplit(ca.SX.eye(3))))


def in_sensor_axes(q_inertial_from_body: ca.SX, q_body_from_sensor: ca.SX, vector_inertial: ca.SX) -> ca.SX:
    """What an ideal vector sensor reads."""
    return mounting_matrix(q_body_from_sensor).T @ rotate_back(q_inertial_from_body, vector_inertial)


def magnetometer_reading(
    field_sensor: ca.SX, scale_error: ca.SX, nonorthogonality: ca.SX, soft_iron: ca.SX, hard_iron: ca.SX, bias: ca.SX
) -> ca.SX:
    """(1 + S)(1 + N)(A B + hard iron) + bias, with S diagonal."""
    response = ca.diag(1 + scale_error) @ (ca.SX.eye(3) + nonorthogonality)
    return (response @ soft_iron) @ field_sensor + (response @ hard_iron + bias)


def gyro_reading(rate_sensor: ca.SX, scale_error: ca.SX, nonorthogonality: ca.SX, bias: ca.SX) -> ca.SX:
    """(1 + S + N) w + bias, with S diagonal."""
    return (ca.diag(1 + scale_error) + nonorthogonality) @ rate_sensor + bias


def face_cosines(sun_sensor: ca.SX) -> ca.SX:
    """The share of full sunlight on the faces +x, -x, +y, -y, +z and -z."""
    return ca.fmax(ca.vec(ca.horzcat(sun_sensor, -sun_sensor).T), 0)


def sun_from_light(light: ca.SX) -> ca.SX:
    """The Sun's direction from the light on six faces. Its length is about one in sunlight."""
    return light[0::2] - light[1::2]


def perpendicular(direction: ca.SX) -> ca.SX:
    """Some unit vector at a right angle to a unit vector."""
    x, y, z = ca.vertsplit(direction)
    return unit(ca.if_else(x * x < 0.5, ca.vertcat(0, z, -y), ca.vertcat(-z, 0, x)))


def tilted(direction: ca.SX, angle: ca.SX, azimuth: ca.SX) -> ca.SX:
    """The unit vector that lies `angle` away from `direction`, at `azimuth` around it."""
    across = perpendicular(direction)
    aside = ca.cos(azimuth) * across + ca.sin(azimuth) * ca.cross(direction, across)
    return ca.cos(angle) * direction + ca.sin(angle) * aside


def quantised(value: ca.SX, resolution: ca.SX) -> ca.SX:
    """The nearest multiple of the resolution, or the value itself if that is zero."""
    return ca.if_else(resolution > 0, resolution * ca.floor(value * (1 / resolution) + 0.5), value)


def gnss_positions(time: ca.SX) -> ca.SX:
    """The nominal satellites in inertial axes, a row each, plane by plane. The first crosses the x axis at time 0."""
    plane, slot = np.divmod(np.arange(GNSS_SATELLITES), GNSS_PER_PLANE)
    node = 2 * np.pi * plane / GNSS_PLANES
    phase = 2 * np.pi * (slot / GNSS_PER_PLANE + plane / GNSS_SATELLITES)[:, None]
    tilt = np.full_like(node, GNSS_INCLINATION)
    to_node = np.column_stack([np.cos(node), np.sin(node), 0 * node])
    ahead = np.column_stack([-np.sin(node) * np.cos(tilt), np.cos(node) * np.cos(tilt), np.sin(tilt)])
    at_start = ca.DM(GNSS_RADIUS * (np.cos(phase) * to_node + np.sin(phase) * ahead))
    a_quarter_later = ca.DM(GNSS_RADIUS * (np.cos(phase) * ahead - np.sin(phase) * to_node))
    turned = (EARTH_MU / GNSS_RADIUS**3) ** 0.5 * time
    return ca.cos(turned) * at_start + ca.sin(turned) * a_quarter_later


def gnss_directions(time: ca.SX, position_inertial: ca.SX) -> ca.SX:
    """Unit vectors from the spacecraft to the satellites, a row each."""
    return ca.vertcat(*(unit(row - position_inertial.T) for row in ca.vertsplit(gnss_positions(time))))


def above_the_limb(directions: ca.SX, position: ca.SX, mask_height: ca.SX) -> ca.SX:
    """1 for each row whose ray from `position` passes more than `mask_height` above a spherical Earth."""
    along = directions @ position
    return ca.logic_or(along >= 0, ca.sumsqr(position) - along**2 > (EARTH_RADIUS + mask_height) ** 2)
