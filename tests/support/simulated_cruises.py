"""Simulated magnetometer records along SGP4 orbits, from sgp4, ppigrf and SciPy alone."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import ppigrf
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec
from sgp4.propagation import gstime

J2000 = datetime(2000, 1, 1, 12)


@dataclass(frozen=True)
class Cruise:
    dates: np.ndarray  # s since J2000
    readings: np.ndarray  # T
    positions: np.ndarray  # m, TEME
    velocities: np.ndarray
    field_orbital: np.ndarray  # T


def cruise(
    seed, *, year=2020, period_min=101.3, inclination_deg=98.77, eccentricity=0.001, hours=48, step_s=60,
    noise_nT=300, offset_nT=200, tumbling=False,
):  # fmt: skip
    """The node, the phase, the day, the sensor's mounting and the direction of its offset are drawn from the seed."""
    random = np.random.default_rng(seed)
    start = (datetime(year, 1, 1) - J2000).total_seconds() + 86400 * random.integers(360)
    times = np.arange(0, hours * 3600, step_s, dtype=float)
    perigee, anomaly, node = random.uniform(0, 2 * np.pi, 3)
    record = Satrec()
    elements = eccentricity, perigee, np.radians(inclination_deg), anomaly, 2 * np.pi / period_min, node
    record.sgp4init(WGS72, "i", 1, start / 86400 + 18263.5, 2e-5, 0, 0, *elements)

    def states(times):
        _, positions, velocities = record.sgp4_array(np.full(len(times), 2451545.0), (start + times) / 86400)
        return 1000 * positions, 1000 * velocities

    knots = np.arange(-200, times[-1] + 400, 200.0)  # ppigrf is slow, and the field is smooth
    field = CubicSpline(knots, igrf(states(knots)[0], start + knots))(times)
    positions, velocities = states(times)
    up, normal = unit(positions), unit(np.cross(positions, velocities))
    orbital = np.einsum("nij,nj->ni", np.stack([np.cross(normal, up), normal, up], axis=1), field)
    mounting = Rotation.from_rotvec(random.normal(size=3))
    turning = Rotation.from_euler("zxz", np.outer(times, [0.011, 0.0037, 0.023]))
    readings = mounting.apply(turning.apply(field) if tumbling else orbital)
    readings += 1e-9 * (offset_nT * unit(random.normal(size=3)) + noise_nT * random.normal(size=field.shape))
    return Cruise(start + times, readings, positions, velocities, orbital)


def igrf(positions, dates):
    """In TEME, in T."""
    radius, up = np.linalg.norm(positions, axis=1), unit(positions)
    greenwich = np.array([gstime(2451545 + date / 86400) for date in dates])
    longitude = np.arctan2(up[:, 1], up[:, 0]) - greenwich
    day = J2000 + timedelta(seconds=float(dates.mean()))
    parts = ppigrf.igrf_gc(radius / 1000, np.degrees(np.arccos(up[:, 2])), np.degrees(longitude), day)
    east = unit(np.cross([0, 0, 1], up))
    return 1e-9 * sum(part[0][:, None] * axis for part, axis in zip(parts, (up, np.cross(east, up), east), strict=True))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rms_km(positions, truth):
    return np.sqrt(np.mean(np.sum((positions - truth) ** 2, axis=1))) / 1000


def angles_deg(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.sum(a * b, axis=1)))
