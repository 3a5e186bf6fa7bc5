"""Simulated telemetry with its truth, from SciPy, sgp4 and ppigrf alone."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np
import ppigrf
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from sgp4.propagation import gstime

START = datetime(2022, 3, 1)
START_DATE = (START - datetime(2000, 1, 1, 12)).total_seconds()
JULIAN_DATE = 2451545 + START_DATE / 86400
NOISE = 400e-9  # T


def tle_lines(inclination=1.7, node=2.0):
    satellite = Satrec()
    satellite.sgp4init(WGS72, "i", 99999, JULIAN_DATE - 2433281.5, 0, 0, 0, 0.001, 1.0, inclination, 0.3, 0.066, node)
    return export_tle(satellite)


@cache
def inertial_field(hours=12, *plane):
    """IGRF in TEME, in T, as a function of the seconds since START."""
    times = np.arange(-300, hours * 3600 + 300, 40.0)
    _, position, _ = Satrec.twoline2rv(*tle_lines(*plane)).sgp4_array(np.full(len(times), JULIAN_DATE), times / 86400)
    radius = np.linalg.norm(position, axis=1)
    colatitude, ascension = np.arccos(position[:, 2] / radius), np.arctan2(position[:, 1], position[:, 0])
    longitude = ascension - np.array([gstime(JULIAN_DATE + time / 86400) for time in times])
    up, south, east = (part[0] for part in ppigrf.igrf_gc(radius, np.degrees(colatitude), np.degrees(longitude), START))
    local = Rotation.from_euler("ZY", np.column_stack([ascension, colatitude]))
    return CubicSpline(times, 1e-9 * local.apply(np.column_stack([south, east, up])))


@dataclass
class Arc:
    times: np.ndarray
    field: np.ndarray
    gyro_times: np.ndarray
    gyro: np.ndarray
    attitude: Rotation  # body to inertial, at `times`
    mounting: Rotation  # body to magnetometer
    bias: np.ndarray
    offset: np.ndarray
    scale: float


# Seconds: the arc, the magnetometer's step, the gyro's, the rate's swings. Rad/s: swings, spin, bias, noise.
KINDS = {
    "slewing": (12000, 20, 8, 900, 2e-3, 0, 3e-6, 3e-7),
    "tumbling": (6000, 10, 4, 400, 1e-2, 0.02, 0.02, 1e-4),
    "drifting": (9000, 15, 5, 1500, 2e-3, 1e-3, 0.01, 3e-5),
    "spinning": (1500, 2, 1, 60, 0.04, 0.4, 0.05, 5e-4),
}


def simulate(seed, kind, *, duration=None, swing=None, clock=0.0, gyro_clock=0.0, gyro_scale=0.0, correlated=0.0):
    """A random attitude, mounting and motion. The clocks' offsets are those to add to the stamps."""
    random = np.random.default_rng(seed)
    length, step, gyro_step, period, usual_swing, spin, bias, gyro_noise = KINDS[kind]
    times = np.arange(3.5, duration or length, step)
    gyro_times = np.arange(0.0, times[-1] + 2 * gyro_step, gyro_step)
    steady = spin * Rotation.random(None, random).apply([1, 0, 0])
    amplitudes = random.normal(size=(3, 3)) * (usual_swing if swing is None else swing) / 3**0.5
    frequencies, phases = 2 * np.pi / period * random.uniform(0.4, 1.2, 3), random.uniform(0, 2 * np.pi, 3)

    def rate(time):
        return steady + np.sin(np.multiply.outer(time, frequencies) + phases) @ amplitudes

    def slope(time, q):
        x, y, z = rate(time) / 2
        return np.array([[0, z, -y, x], [-z, 0, x, y], [y, -x, 0, z], [-x, -y, -z, 0]]) @ q

    start, mounting = Rotation.random(None, random), Rotation.random(None, random)
    flown = solve_ivp(slope, (0, times[-1]), start.as_quat(), "DOP853", times, rtol=1e-7, atol=1e-8)
    attitude = Rotation.from_quat(flown.y.T)
    bias, offset, scale = random.normal(size=3) * bias, random.normal(size=3) * 5e-6, random.uniform(0.95, 1.05)
    errors = random.normal(size=(len(times), 3)) * NOISE
    slow, kept = random.normal(size=3) * correlated, np.exp(-step / 300)
    for error in errors if correlated else ():
        slow = kept * slow + np.sqrt(1 - kept**2) * correlated * random.normal(size=3)
        error += slow
    field = (mounting * attitude.inv()).apply(inertial_field(max(12, int(times[-1] / 3600) + 1))(times + clock))
    gyro = (
        (1 + gyro_scale) * rate(gyro_times + gyro_clock) + bias + gyro_noise * random.normal(size=(len(gyro_times), 3))
    )
    return Arc(times, (field + errors + offset) / scale, gyro_times, gyro, attitude, mounting, bias, offset, scale)


def write_files(arc, folder):
    """The arc as a user would have it: the two tables and the TLE."""
    paths = [folder / name for name in ("magnetometer.csv", "gyro.csv", "orbit.tle")]
    tables = ("mag_{}_nT", arc.times, arc.field * 1e9), ("gyro_{}_deg_s", arc.gyro_times, np.degrees(arc.gyro))
    for path, (column, times, values) in zip(paths, tables, strict=False):
        stamps = np.datetime64(START) + (times * 1000).astype("timedelta64[ms]")
        rows = [f"{stamp}Z,{x},{y},{z}" for stamp, (x, y, z) in zip(stamps, values, strict=True)]
        path.write_text("\n".join([",".join(["time", *map(column.format, "xyz")]), *rows, ""]))
    paths[2].write_text("\n".join(tle_lines()) + "\n")
    return paths


def errors_in_sigmas(arc, motion):
    """Each estimate's error over its stated deviation, and the attitude's at ten times."""
    found = motion.parameters
    turns = (arc.attitude.inv() * Rotation.from_quat(motion.q_inertial_from_body, scalar_first=True)).as_rotvec()
    tilt = (Rotation.from_rotvec(found["mounting_rad"].value) * arc.mounting.inv()).as_rotvec()
    return {
        "attitude": (turns / motion.attitude_sigma)[np.linspace(0, len(turns) - 1, 10).astype(int)].ravel(),
        "gyro bias": (found["gyro_bias_rad_s"].value - arc.bias) / found["gyro_bias_rad_s"].sigma,
        "mounting": tilt / found["mounting_rad"].sigma,
        "offset": (found["mag_offset_nT"].value - arc.offset * 1e9) / found["mag_offset_nT"].sigma,
        "scale": (found["mag_matrix"].value[:1, 0] - arc.scale) / found["mag_matrix"].sigma[:1, 0],
    }
