"""Simulated uncontrolled flight with its truth, from SciPy, sgp4, ppigrf and pymsis alone."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np
import ppigrf
import pymsis
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from sgp4.propagation import gstime

START = datetime(1999, 9, 12)
START_DATE = (START - datetime(2000, 1, 1, 12)).total_seconds()
JULIAN_DATE = 2451545 + START_DATE / 86400
HOURS = 16
MU, EARTH_RATE = 3.986004418e14, 7.292115e-5


def tle_lines():
    """An orbit like Foton-12's."""
    satellite = Satrec()
    satellite.sgp4init(WGS72, "i", 99999, JULIAN_DATE - 2433281.5, 0, 0, 0, 0.012, 2.08, 1.096, 3.8, 0.0695, 3.2)
    return export_tle(satellite)


@cache
def surroundings():
    """The position, density times |v| v through the air, and the field, as a function of the seconds since START."""
    times = np.arange(-120, HOURS * 3600 + 120, 40.0)
    _, position, velocity = Satrec.twoline2rv(*tle_lines()).sgp4_array(np.full(len(times), JULIAN_DATE), times / 86400)
    radius = np.linalg.norm(position, axis=1)
    colatitude, ascension = np.arccos(position[:, 2] / radius), np.arctan2(position[:, 1], position[:, 0])
    longitude = np.degrees(ascension - np.array([gstime(JULIAN_DATE + time / 86400) for time in times]))
    up, south, east = (part[0] for part in ppigrf.igrf_gc(radius, np.degrees(colatitude), longitude, START))
    field = Rotation.from_euler("ZY", np.column_stack([ascension, colatitude])).apply(
        np.column_stack([south, east, up])
    )
    height, each = radius - 6378.137 * (1 - np.cos(colatitude) ** 2 / 298.257), np.ones(len(times))
    dates, place = (
        np.datetime64(START) + times.astype("timedelta64[s]"),
        (longitude, 90 - np.degrees(colatitude), height),
    )
    density = pymsis.calculate(dates, *place, 150 * each, 150 * each, np.full((len(times), 7), 15), version=0)[:, :1]
    air = 1000 * (velocity - np.cross([0, 0, EARTH_RATE], position))
    pressure = density * np.linalg.norm(air, axis=1, keepdims=True) * air
    return CubicSpline(times, np.stack([1000 * position, pressure, 1e-9 * field], axis=1))


@dataclass
class Flight:
    times: np.ndarray
    field: np.ndarray  # as measured, in body axes
    attitude: Rotation  # body to inertial
    rate: np.ndarray
    inertia: np.ndarray
    truth: dict  # under the names of the fit's parameters


def fly(times, attitude, rate, inertia, *, arm=(0, 0, 0), torque=(0, 0, 0), dipole=(0, 0, 0)):
    """Attitudes, rates and the true field in body axes."""
    inverse, around = np.linalg.inv(inertia), surroundings()

    def cross(a, b):
        return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])

    def slope(time, state):
        matrix, w = state[:9].reshape(3, 3), state[9:]
        r, pressure, field = around(time) @ matrix
        total = 3 * MU / (r @ r) ** 2.5 * cross(r, inertia @ r) + cross(pressure, arm) + cross(dipole, field) + torque
        turning = matrix @ [[0, -w[2], w[1]], [w[2], 0, -w[0]], [-w[1], w[0], 0]]
        return np.append(turning, inverse @ (total - cross(w, inertia @ w)))

    start, tolerance = np.append(attitude.as_matrix(), rate), [1e-6] * 9 + [1e-9] * 3
    states = solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-6, atol=tolerance).y.T
    attitudes = Rotation.from_matrix(states[:, :9].reshape(-1, 3, 3))
    return attitudes, states[:, 9:], attitudes.inv().apply(around(times)[:, 2])


def like_foton(seed, *, minutes=210, step=60.0, spin_deg_s=None, noise=1700e-9, mounting=None, outliers=3):
    """A random arc within the ranges published for Foton-12."""
    random = np.random.default_rng(seed)
    times = 60 * random.integers(0, 480) + np.arange(0, 60 * minutes + 1, step)
    ratio, aero, spin_up = random.uniform(0.23, 0.26), random.uniform(-1e-4, 1e-4), random.uniform(-4e-8, 4e-8)
    angles, phase = random.uniform(-0.07, 0.07, 2), random.uniform(0, 2 * np.pi)
    spin, across = random.choice([-1, 1]) * random.uniform(0.3, 1.1), random.uniform(0.07, 0.18)
    rate = np.radians([spin_deg_s or spin, across * np.cos(phase), across * np.sin(phase)])
    angles = angles if mounting is None else mounting
    axes = Rotation.from_euler("YZ", angles).as_matrix()
    inertia, axis = axes @ np.diag([ratio, 1, 1]) @ axes.T, axes[:, 0]
    attitude, rates, field = fly(
        times, Rotation.random(None, random), axes @ rate, inertia, arm=aero * axis, torque=ratio * spin_up * axis
    )
    offset = random.normal(size=3) * 2500e-9
    field += offset + noise * random.normal(size=field.shape)
    field[random.choice(len(times), outliers, replace=False)] += 25e-6 * random.choice([-1, 1], (outliers, 3))
    truth = {"inertia_ratio": ratio, "aero_m_kg": aero, "spin_up_rad_s2": spin_up, "mounting_angles_rad": angles}
    return Flight(
        times, field, attitude, rates, inertia, truth | {"initial_rate_rad_s": rate, "mag_offset_nT": offset * 1e9}
    )


def attitude_errors(truth, q):
    """The turns (n, 3) about the body axes from the true attitudes to quaternions."""
    return (truth.inv() * Rotation.from_quat(q, scalar_first=True)).as_rotvec()


def rms_deg(turns):
    return np.degrees(np.sqrt(np.mean(np.sum(turns**2, axis=1))))


def like_a_cubesat(seed, *, minutes=60, step=5.0, rate_deg_s=2.0, noise=300e-9):
    """A body with three unlike moments about random axes and a residual dipole, tumbling about a random axis."""
    random = np.random.default_rng(seed)
    times = 60 * random.integers(0, 480) + np.arange(0, 60 * minutes + 1, step)
    axes = Rotation.random(None, random).as_matrix()
    inertia = axes @ np.diag([random.uniform(0.05, 0.08), random.uniform(0.095, 0.115), 0.13]) @ axes.T
    dipole, rate = random.normal(size=3) * 0.01, Rotation.random(None, random).apply([np.radians(rate_deg_s), 0, 0])
    attitude, rates, field = fly(times, Rotation.random(None, random), rate, inertia, dipole=dipole)
    field += random.normal(size=3) * 2500e-9 + noise * random.normal(size=field.shape)
    return Flight(times, field, attitude, rates, inertia, {"inertia_kg_m2": inertia, "residual_dipole_Am2": dipole})
