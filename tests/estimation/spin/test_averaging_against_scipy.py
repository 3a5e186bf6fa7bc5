"""The averaged motion against SciPy's integration of the full one, and the chain from a flight to its law."""

import json
from datetime import datetime, timedelta

import erfa
import fmpy
import numpy as np
import pandas as pd
import pymsis
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.ground.evolve import evolve

MU, EARTH_RATE, RADIUS = 3.986004418e14, 7.292115e-5, 6378137 + 280e3
MEAN_MOTION = np.sqrt(MU / RADIUS**3)
START = datetime(1999, 9, 20)
RATIO, AERO, SPIN_UP = 0.24, -6e-5, 1e-8
PLANE = Rotation.from_euler("ZX", [40, 62.8], degrees=True).as_matrix()  # its columns: node, ahead, normal
PRINCIPAL = Rotation.from_rotvec([0.3, -0.9, 0.5])
MOUNTING = Rotation.from_rotvec([0, 0.05, -0.04])  # principal to body axes
TIMES = np.arange(941) * 60.0


def orbit_at(time):
    cos, sin = np.cos(MEAN_MOTION * time), np.sin(MEAN_MOTION * time)
    return RADIUS * PLANE[:, :2] @ [cos, sin], RADIUS * MEAN_MOTION * PLANE[:, :2] @ [-sin, cos]


def air_density():
    times = np.arange(0, TIMES[-1] + 31, 30)
    x, y, z = orbit_at(times)[0]
    longitude, latitude, height = erfa.gc2gd(1, np.column_stack([x, y, z]))
    longitude -= erfa.gmst82(sum(erfa.cal2jd(START.year, START.month, START.day)), times / 86400)
    stamps, each = np.datetime64(START) + times.astype("timedelta64[s]"), np.ones(len(times))
    place = np.degrees(longitude) % 360, np.degrees(latitude), height / 1000
    air = pymsis.calculate(stamps, *place, 150 * each, 150 * each, np.full((len(times), 7), 15), version=0)
    return CubicSpline(times, air[:, 0])


def cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def full_motion(rate):
    """The momentum per unit of I2 and the symmetry axis, in inertial axes: no quaternion and no Euler equation."""
    density = air_density()

    def slope(time, state):
        momentum, axis = state[:3], state[3:]
        r, v = orbit_at(time)
        v = v - cross([0, 0, EARTH_RATE], r)
        gravity = 3 * MU / RADIUS**5 * (RATIO - 1) * (r @ axis) * cross(r, axis)
        air = AERO * density(time) * np.sqrt(v @ v) * cross(v, axis)
        return np.concatenate([gravity + air + RATIO * SPIN_UP * axis, cross(momentum, axis)])

    first = np.concatenate(PRINCIPAL.apply([rate * [RATIO, 1, 1], [1, 0, 0]]))
    states = solve_ivp(slope, TIMES[[0, -1]], first, "DOP853", TIMES, rtol=1e-8, atol=1e-11).y.T
    return states[:, :3], states[:, 3:]


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    times = np.arange(-5, 946) * 60.0
    states = pd.DataFrame(np.vstack(orbit_at(times)).T, columns=["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"])
    states.insert(0, "time", [START + timedelta(seconds=time) for time in times])
    states.to_csv(path := tmp_path_factory.mktemp("orbit") / "orbit.csv", index=False)
    return attitwin.read_orbit(path)


def reconstruction(folder, rate):
    """A result.json with the keys that `evolve` reads."""
    values = {"inertia_ratio": RATIO, "aero_m_kg": AERO, "spin_up_rad_s2": SPIN_UP, "initial_rate_rad_s": list(rate)}
    values["principal_axes_rad"] = list(MOUNTING.as_rotvec())
    values["initial_attitude_rad"] = list((PRINCIPAL * MOUNTING.inv()).as_rotvec())
    arc = {"start": str(START), "end": str(START + timedelta(minutes=210)), "passed": True}
    arc |= {"spin": {"mean_w1_deg_s": np.degrees(rate[0])}, "parameters": {k: {"value": v} for k, v in values.items()}}
    content = {"format_version": 1, "model": "axisymmetric", "settings": {"f107": 150, "ap": 15}, "arcs": [arc]}
    (folder / "result.json").write_text(json.dumps(content))
    return folder


@pytest.mark.parametrize("spin_deg_s", [pytest.param(1, marks=pytest.mark.slow), -1])
def test_both_motions_follow_scipy_for_940_minutes(spin_deg_s, orbit, tmp_path):
    rate = np.radians([spin_deg_s, 0.07, -0.08])
    momentum, axis = full_motion(rate)
    result = evolve(reconstruction(tmp_path, rate), orbit=orbit, out=tmp_path / "out" if spin_deg_s > 0 else None)
    both = result.averaging
    assert result.spin_up is None and not result.warnings
    assert degrees_between(both.full.direction_inertial, momentum).max() < 0.02
    misses = degrees_between(both.averaged.direction_inertial, momentum)
    # What averaging leaves out is a ripple: the largest torque, acting for a radian of the precession.
    ripple = np.degrees(1.5 * MEAN_MOTION**2 * (1 - RATIO) / (momentum[0] @ momentum[0]))
    assert np.sqrt(np.mean(misses**2)) < 1.5 * ripple < degrees_between(momentum, momentum[0]).max() / 10
    if result.report:
        table = pd.read_csv(tmp_path / "out/averaged.csv")
        node, ahead, normal = PLANE.T
        assert table["full_l_deg_s"].to_numpy() == pytest.approx(np.degrees(np.linalg.norm(momentum, axis=1)), rel=1e-3)
        assert table["full_nutation_deg"].to_numpy() == pytest.approx(degrees_between(momentum, axis), abs=0.05)
        assert table["full_e_from_z2_deg"].to_numpy() == pytest.approx(degrees_between(momentum, normal), abs=0.05)
        azimuth = np.radians(table["full_e_azimuth_deg"]) - np.arctan2(momentum @ ahead, momentum @ node)
        assert np.cos(azimuth).min() > 1 - 1e-5
        assert table[["axis_z3", "axis_z1", "axis_z2"]].to_numpy() == pytest.approx(axis @ PLANE, abs=5e-3)
        assert table["angle_deg"].to_numpy() == pytest.approx(misses, abs=0.02)


def test_a_slow_spin_is_warned_of(orbit, tmp_path):
    result = evolve(reconstruction(tmp_path, np.radians([0.3, 0.1, 0.05])), orbit=orbit, span_min=200)
    assert "Below 0.8 °/s" in result.warnings[0] and np.ptp(result.averaging.motion.dates) == pytest.approx(12000)


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"span_min": 2000}, "does not cover"), ({"span_min": np.nan}, "--span-min"), ({"arc": 2}, "Give 1 to 1")],
)
def test_bad_options_are_refused(flags, words, orbit, tmp_path):
    with pytest.raises(attitwin.InputError, match=words):
        evolve(reconstruction(tmp_path, np.radians([1, 0.1, 0])), orbit=orbit, **flags)


def test_the_fmu_follows_the_published_equation(tmp_path):
    r, v = orbit_at(500.0)
    air, density, transverse, damping = v - cross([0, 0, EARTH_RATE], r), 1e-10, 0.002, 1e-4

    def slope(time, state):
        e, spin = state[:3], state[3]
        length = np.hypot(RATIO * spin, transverse)
        c = RATIO * spin / length
        gravity = 3 * MU / (2 * length * RADIUS**5) * (1 - RATIO) * (1 - 3 * c**2) * (r @ e) * cross(r, e)
        return [*(gravity + c / length * AERO * density * np.sqrt(air @ air) * cross(air, e)), 1e-6 - damping * spin]

    wanted = solve_ivp(slope, (0, 3000), [0.6, 0, 0.8, 0.02], rtol=1e-10, atol=1e-12).y[:, -1]
    values = {"inertia_ratio": RATIO, "aerodynamic": AERO, "transverse_rate": transverse, "density": density}
    values |= {"spin_acceleration": 1e-6, "spin_damping": damping, "spin_rate_start": 0.02}
    values |= {
        "position_inertial": list(r),
        "velocity_inertial": list(v),
        "momentum_direction_inertial_start": [3, 0, 4],
    }
    (path,) = attitwin.export(["averaged_spin"], out=tmp_path)
    last = fmpy.simulate_fmu(str(path), stop_time=3000, output_interval=100, start_values=values)[-1]
    assert [*last["momentum_direction_inertial"], last["spin_rate"]] == pytest.approx(wanted, abs=1e-7)


@pytest.mark.slow
def test_a_simulated_flight_gives_back_its_law(tmp_path):
    attitwin.run(names=["foton-12"], out=tmp_path)
    header, *rows = (tmp_path / "foton-12/telemetry_magnetometer.csv").read_text().splitlines()
    chosen = [row for first in (0, 2000, 4000, 6000) for row in rows[first : first + 211]]  # the gaps part four arcs
    (tmp_path / "passes.csv").write_text("\n".join([header, *chosen]))
    flown, folder = attitwin.read_orbit(tmp_path / "foton-12/orbit.csv"), tmp_path / "arcs"
    telemetry = attitwin.read_telemetry(tmp_path / "passes.csv")
    attitwin.reconstruct(telemetry, flown, model="axisymmetric", workers=1, out=folder)

    result, from_table = evolve(folder, orbit=flown), evolve(folder / "arcs.csv", orbit=flown, span_min=60)
    law = result.spin_up
    assert law.rate.value * 86400 == pytest.approx(0.215, abs=0.01) and not result.warnings
    assert np.degrees([law.limit.value, law.spin_at(telemetry.magnetometers[0].dates[0])[0]]) == pytest.approx(
        [1.124, 0.6], abs=0.015
    )
    assert result.compared_arc == 4 and np.degrees(result.averaging.angle_rms) < 10
    assert from_table.spin_up.rate.value == pytest.approx(law.rate.value)
    assert from_table.averaging.full.length[0] == pytest.approx(result.averaging.full.length[0])

    content = json.loads((folder / "result.json").read_text())
    content["arcs"][1]["passed"] = False
    (folder / "result.json").write_text(json.dumps(content))
    with pytest.raises(attitwin.InputError, match=r"the input has 3.*arc 2: left out"):
        evolve(folder)
