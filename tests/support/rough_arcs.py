"""Simulated telemetry with errors that no fit is told of, from SciPy, sgp4, ERFA and ppigrf alone.

The field has a smooth error of the model. The magnetometer has a distortion, an offset that follows the temperature,
and spikes. The gyro has scale errors, a delay and a bias that walks and follows the temperature. Stamps jitter. The Sun
sensors see the Earth's light.
"""

from dataclasses import dataclass
from functools import cache

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from simulated_arcs import JULIAN_DATE, START_DATE, inertial_field, tle_lines

from attitwin.telemetry.records import Series, Telemetry

KINDS = ("nadir", "sun", "spinning", "tumbling", "slewing")
PLANES = ((1.7, 2.0), (0.9, 0.5), (1.72, 5.6), (0.6, 3.5))  # inclination and node, in rad
HOURS, ORBIT_S, EARTH_KM = 10, 5712, 6378.137


@dataclass
class RoughArc:
    kind: str
    plane: tuple
    telemetry: Telemetry
    attitude: Rotation  # body to TEME, at the magnetometer's stamps
    mounting: Rotation  # body to magnetometer
    notes: str
    field: np.ndarray  # in the magnetometer's axes, without its errors

    def errors(self, q):
        """Rotation vectors in body axes."""
        return (self.attitude.inv() * Rotation.from_quat(q, scalar_first=True)).as_rotvec()


@cache
def orbit_of(plane):
    """The position and velocity in km and km/s, and the Sun's direction, by the seconds since the start."""
    times = np.arange(-300, HOURS * 3600 + 300, 30.0)
    _, position, velocity = Satrec.twoline2rv(*tle_lines(*plane)).sgp4_array(0 * times + JULIAN_DATE, times / 86400)
    to_teme = erfa.rz(erfa.eqeq94(JULIAN_DATE, 0), erfa.pnm80(JULIAN_DATE, 0))
    sun = -erfa.epv00(JULIAN_DATE, times / 86400)[0]["p"] @ to_teme.T
    return CubicSpline(times, np.stack([position, velocity, unit(sun)], axis=1))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def waves(random, size, shortest, longest, count=8):
    """A smooth random vector of this RMS on each axis, as a function of time."""
    frequencies = 2 * np.pi / np.exp(random.uniform(np.log(shortest), np.log(longest), count))
    phases, amplitudes = random.uniform(0, 7, count), size * (2 / count) ** 0.5 * random.normal(size=(count, 3))
    return lambda times: np.sin(np.multiply.outer(times, frequencies) + phases) @ amplitudes


def small_rotation(random, sigma_deg):
    return Rotation.from_rotvec(random.normal(size=3) * sigma_deg, degrees=True)


def motion_of(kind, random, around, start, duration):
    """The attitude as a function of time."""
    if kind in ("nadir", "sun"):
        held, wobble = Rotation.random(rng=random), waves(random, np.radians(random.uniform(0.02, 0.5)), 150, 2000)

        def pointed(times):
            position, velocity, sun = np.moveaxis(around(times), 1, 0)
            z, other = (position, np.cross(position, velocity)) if kind == "nadir" else (sun, [0, 0, 1])
            x = unit(np.cross(other, z))
            frame = Rotation.from_matrix(np.stack([x, np.cross(unit(z), x), unit(z)], axis=2))
            return frame * held * Rotation.from_rotvec(wobble(times))

        return pointed
    first = Rotation.random(rng=random)
    if kind == "slewing":
        swings = waves(random, 0.6, 900, 4000, 5)
        return lambda times: first * Rotation.from_rotvec(swings(times))
    if kind == "spinning":  # a symmetric top with some nutation, whose momentum drifts
        axes, drift = Rotation.random(rng=random), waves(random, 0.02, 4000, 9000, 3)
        ratio, nutation, rate = random.uniform(1.1, 1.6), np.radians(random.uniform(0, 3)), np.radians(120)

        def spun(times):
            angles = np.column_stack([ratio * rate * times, 0 * times + nutation, (1 - ratio) * rate * times])
            return Rotation.from_rotvec(drift(times)) * first * Rotation.from_euler("ZXZ", angles) * axes

        return spun
    moments, rate = random.uniform([0.5, 0.8, 1.0], [0.7, 0.95, 1.1]), np.radians(random.uniform(0.5, 6))

    def slope(_, state):
        x, y, z = w = state[4:]
        turning = np.array([[0, z, -y, x], [-z, 0, x, y], [y, -x, 0, z], [-x, -y, -z, 0]]) @ state[:4] / 2
        return np.append(
            turning, np.roll(w, -1) * np.roll(w, 1) * (np.roll(moments, -1) - np.roll(moments, 1)) / moments
        )

    state, span = np.append(first.as_quat(), rate * unit(random.normal(size=3))), (start - 60, start + duration + 60)
    solved = solve_ivp(slope, span, state, "DOP853", rtol=1e-7, atol=1e-9, dense_output=True).sol
    return lambda times: Rotation.from_quat(solved(times)[:4].T)


def rough_arc(seed, kind=None, *, sky=None, minutes=None, mounting=None):
    """`sky` is None, "cells", "sun" or "tracker"; by default a third of the arcs have Sun sensors."""
    random = np.random.default_rng([14, seed])
    kind, plane = kind or KINDS[seed % len(KINDS)], PLANES[random.integers(len(PLANES))]
    drawn = random.choice(["", "cells", "sun"], p=[0.66, 0.17, 0.17])
    sky, around, fast = drawn if sky is None else sky, orbit_of(plane), kind in ("spinning", "tumbling")
    step = random.choice([0.5, 1]) if kind == "spinning" else random.choice([2, 5] if fast else [5, 10, 20])
    duration = 60 * (minutes or random.uniform(*((35, 60) if kind == "spinning" else (70, 180))))
    start, gyro_step = random.uniform(100, 20000), step / random.choice([1, 2])
    attitude = motion_of(kind, random, around, start, duration)
    stamps, gyro_stamps = start + np.arange(0, duration, step), start + np.arange(-step, duration + step, gyro_step)
    jitter = random.choice([0.001, 0.005, 0.02]) * (1 if fast else 10)

    def taken(times):
        return times + jitter * random.normal(size=len(times))

    def heat(times):
        phase = 2 * np.pi * times / ORBIT_S + seed
        return (np.sin(phase) + 0.3 * np.sin(2 * phase + 1))[:, None]

    shown = random.choice(["parallel", "right angles", "free"], p=[0.5, 0.25, 0.25])
    shown = mounting or (shown if kind in ("tumbling", "slewing") else "parallel")
    turn = {"parallel": Rotation.identity(), "right angles": Rotation.create_group("O")[random.integers(24)]}
    turn = small_rotation(random, 1) * turn.get(shown, Rotation.random(rng=random))
    times, noise = taken(stamps), random.uniform(50, 500) * 1e-9
    error = waves(random, field_error := random.uniform(30, 250) * 1e-9, 300, 6000)
    field = true_field = (turn * attitude(times).inv()).apply(inertial_field(HOURS, *plane)(times) + error(times))
    distortion = random.normal(size=(3, 3)) * random.choice([0.002, 0.01])
    field = random.uniform(0.95, 1.05) * field @ (np.eye(3) + (distortion + distortion.T) / 2)
    field += random.normal(size=3) * 4e-6 + heat(times) * random.normal(size=3) * (
        drift := random.choice([0, 1e-7, 4e-7])
    )
    field += noise * random.normal(size=field.shape) + 1e-5 * (random.random((len(field), 1)) < 0.005)

    times, gyro_noise = taken(gyro_stamps) - random.uniform(0, 0.02), np.radians(random.choice([5e-4, 5e-3, 0.03]))
    rates = (attitude(times - 5e-4).inv() * attitude(times + 5e-4)).as_rotvec() / 1e-3
    walk = (
        np.cumsum(random.normal(size=rates.shape), axis=0) * gyro_noise * random.uniform(0.05, 0.5) / len(rates) ** 0.5
    )
    bias = gyro_noise * (random.choice([3, 30]) + 0.15 * heat(times)) * random.normal(size=3)
    rates = rates @ (np.eye(3) + np.diag(random.normal(size=3)) * 0.003) + bias + walk
    gyro = Series("gyro", START_DATE + gyro_stamps, rates + gyro_noise * random.normal(size=rates.shape))

    others = sky_sensors(sky, random, around, attitude, stamps, taken(stamps))
    telemetry = Telemetry((Series("mag", START_DATE + stamps, field),), gyro, **others)
    notes = f"{sky or '-'} {shown}, field {1e9 * field_error:.0f} and drift {1e9 * drift:.0f} nT"
    return RoughArc(kind, plane, telemetry, attitude(stamps), turn, notes, true_field)


def sky_sensors(sky, random, around, attitude, stamps, times):
    position, _, sun = np.moveaxis(around(times), 1, 0)
    height = np.sum(unit(position) * sun, axis=1)
    lit = (height > 0) | (np.linalg.norm(np.cross(position, sun), axis=1) > EARTH_KM)
    to_body, dates = attitude(times).inv(), START_DATE + stamps
    albedo = (0.3 + 0.08 * waves(random, 1, 200, 1500)(times)[:, 0]).clip(0.05) * height.clip(0)
    if sky == "tracker":
        errors = np.radians([10, 10, 60]) / 3600 * random.normal(size=(len(times), 3))
        q = (to_body.inv() * Rotation.from_rotvec(errors)).as_quat(scalar_first=True)
        return {"trackers": (Series("tracker", dates, q),)}
    if sky == "sun":  # the Earth pulls at it, in part
        seen = sun - random.uniform(0, 0.3) * albedo[:, None] * unit(position)
        seen = unit((small_rotation(random, 0.5) * to_body).apply(seen) + 0.008 * random.normal(size=seen.shape))
        return {"suns": (Series("sun", dates[lit], seen[lit]),)}
    cells = []
    for number, axis in enumerate(np.diag(random.choice([-1.0, 1.0], 3))[: random.integers(1, 4)] if sky else ()):
        facing = to_body.inv().apply(small_rotation(random, 1).apply(axis))
        from_earth = 0.85 * albedo * (0.25 - 0.75 * np.sum(facing * unit(position), axis=1)).clip(0)
        light = lit * np.sum(facing * sun, axis=1).clip(0) ** 1.08 + from_earth + 0.01 * random.normal(size=len(times))
        cells.append(Series(f"cell{number}", dates, random.uniform(100, 900) * light[:, None], axis=tuple(axis)))
    return {"cells": tuple(cells)}
