"""The navigation satellites, as seen from a spacecraft below them."""

import casadi as ca
import numpy as np

from ..core.constants import EARTH_MU, EARTH_RADIUS
from ..core.rotations import unit

# A nominal constellation like GPS: Walker 55°: 24/6/1 on circular orbits of half a sidereal day.
GNSS_PLANES, GNSS_PER_PLANE = 6, 4
GNSS_SATELLITES = GNSS_PLANES * GNSS_PER_PLANE
GNSS_RADIUS = 26561.75e3  # m
GNSS_INCLINATION = np.radians(55)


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
    angle = (EARTH_MU / GNSS_RADIUS**3) ** 0.5 * time
    return ca.cos(angle) * at_start + ca.sin(angle) * a_quarter_later


def gnss_directions(time: ca.SX, position_inertial: ca.SX) -> ca.SX:
    """Unit vectors from the spacecraft to the satellites, a row each."""
    return ca.vertcat(*(unit(row - position_inertial.T) for row in ca.vertsplit(gnss_positions(time))))


def above_the_limb(directions: ca.SX, position: ca.SX, mask_height: ca.SX) -> ca.SX:
    """1 for each row whose ray from `position` passes more than `mask_height` above a spherical Earth."""
    along = directions @ position
    return ca.logic_or(along >= 0, ca.sumsqr(position) - along**2 > (EARTH_RADIUS + mask_height) ** 2)
