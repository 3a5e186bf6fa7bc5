"""Plans for coils and wheels, and free programs, flown again by SciPy with none of attitwin's code."""

import json
from datetime import datetime

import numpy as np
import ppigrf
import pytest
import reference_motion as reference
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.errors import InputError

INERTIA = np.array([0.0138, 0.0729, 0.0714])
POSITION, VELOCITY = reference.circular_orbit(550e3, np.radians(97.57), 0, 0)
ORBIT_RATE = np.linalg.norm(VELOCITY) / np.linalg.norm(POSITION)
TARGET = [0.9, 0.3, -0.2, 0.25]
PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]])
ROTOR, RPM = 1e-5, np.pi / 30


def scenario(reorient=None, duration_s=60, **keys):
    common = {
        "duration_s": duration_s,
        "step_s": 0.02,
        "spacecraft": {"inertia_kg_m2": INERTIA.tolist()},
        "orbit": {"epoch": "2025-01-01T00:00:00Z", "altitude_km": 550, "inclination_deg": 97.57},
        "torques": [],
        "initial": {"frame": "inertial"},
        "reorient": {"target": {"frame": "inertial", "quaternion": TARGET}, "harmonics": 3, **(reorient or {})},
    }
    return attitwin.Scenario("turn", common | keys)


def planned(folder, *arguments, **keys):
    attitwin.simulate(scenario(*arguments, **keys), out=folder)
    flown = json.loads((folder / "turn/result.json").read_text())["reorient"]
    assert flown["reached"]
    return flown


def wheels(**keys):
    return {"wheels": {"inertia_kg_m2": ROTOR, **keys}}


def pieces(flown, duration, unit="Nm"):
    """The program as (start, end, channels at a time)."""
    if "free" in flown:
        values = np.array(list(flown["free"].values())).T
        edges = np.linspace(0, duration, len(values) + 1)
        return [(a, b, lambda t, row=row: row) for a, b, row in zip(edges, edges[1:], values, strict=False)]
    parts = ([series[key] for series in flown["fourier"].values()] for key in (f"a0_{unit}", f"a_{unit}", "theta_rad"))
    return [(0, duration, reference.fourier_torque(*parts, duration))]


def assert_arrives(program, effect, momentum=(0, 0, 0), tolerance_deg=1e-4):
    """`effect(t, attitude, channels)` gives the external torque and that of the wheels."""

    def derivative(t, state, channels):
        q, rate, stored = state[:4], state[4:7], state[7:]
        external, internal = effect(t, Rotation.from_quat(q, scalar_first=True), channels(t))
        acceleration = (external + internal - np.cross(rate, INERTIA * rate + stored)) / INERTIA
        return [-q[1:] @ rate / 2, *(q[0] * rate + np.cross(q[1:], rate)) / 2, *acceleration, *-internal]

    state = np.array([1, 0, 0, 0, 0, 0, 0, *momentum], dtype=float)
    for start, end, channels in program:
        state = solve_ivp(derivative, (start, end), state, "DOP853", args=(channels,), rtol=1e-10, atol=1e-13).y[:, -1]
    assert np.degrees(reference.angle_between(state[:4], TARGET)) < tolerance_deg
    assert np.degrees(np.linalg.norm(state[4:7])) < tolerance_deg / 100


def by_wheels(axes):
    return lambda t, attitude, channels: (np.zeros(3), channels @ (axes / np.linalg.norm(axes, axis=1)[:, None]))


def igrf_inertial(duration):
    times = np.linspace(0, duration, 200)
    angles = ORBIT_RATE * times[:, None]
    up = (POSITION * np.cos(angles) + VELOCITY / ORBIT_RATE * np.sin(angles)) / np.linalg.norm(POSITION)
    centuries = (9131.5 + times / 86400) / 36525  # since J2000, for the mean sidereal time of IAU 1982
    sidereal_deg = (67310.54841 + (876600 * 3600 + 8640184.812866) * centuries + 0.093104 * centuries**2) / 240
    longitude = (np.degrees(np.arctan2(up[:, 1], up[:, 0])) - sidereal_deg) % 360
    parts = ppigrf.igrf_gc(6928.137, np.degrees(np.arccos(up[:, 2])), longitude, datetime(2025, 1, 1))
    east = np.cross([0, 0, 1], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    field = sum(part[0][:, None] * axis for part, axis in zip(parts, (up, np.cross(east, up), east), strict=True))
    return CubicSpline(times, 1e-9 * field)


@pytest.mark.slow
def test_coils_with_one_failed(tmp_path):
    coils = {"magnetorquers": {"max_dipole_Am2": 0.2}}
    flown = planned(tmp_path, {"failed": ["x"], "harmonics": 4}, 2000, actuators=coils, step_s=0.05)
    assert flown["failed"] == ["x"] and not np.any(flown["fourier"]["x"]["a_Am2"])
    program, field = pieces(flown, 2000, "Am2"), igrf_inertial(2000)
    assert flown["peak_dipole_Am2"] == pytest.approx(np.abs(program[0][2](np.arange(2000.0))).max(), rel=1e-3)

    def effect(t, attitude, dipole):  # the plant holds the field over each step
        return np.cross(dipole, attitude.inv().apply(field(t - 0.025))), np.zeros(3)

    assert_arrives(program, effect, tolerance_deg=1e-3)


@pytest.mark.slow
def test_two_orthogonal_wheels_turn_about_all_axes(tmp_path):
    flown = planned(tmp_path, actuators=wheels(failed=["z"]))
    assert not np.any(flown["fourier"]["z"]["a_Nm"])
    assert_arrives(pieces(flown, 60), by_wheels(np.eye(3)))


@pytest.mark.slow
@pytest.mark.parametrize("failed", [[], [2]])
def test_pyramid_with_momentum_and_friction(tmp_path, failed):
    speeds = np.array([300, 0, 300, -200])
    friction = {"viscous_friction_Nms": 1e-7, "coulomb_friction_Nm": 2e-6 * len(failed)}
    bank = wheels(axes=PYRAMID.tolist(), initial_speed_rpm=speeds.tolist(), **friction)
    flown = planned(tmp_path, {"failed": failed}, actuators=bank)
    assert list(flown["fourier"]) == ["1", "2", "3", "4"]
    assert_arrives(pieces(flown, 60), by_wheels(PYRAMID), ROTOR * RPM * speeds @ PYRAMID / np.sqrt(3))


@pytest.mark.slow
@pytest.mark.parametrize("form", [{}, {"control": "free", "segments": 21}])
def test_binding_speed_limit_holds(tmp_path, form):
    start = np.array([0, 100, -150])
    free = planned(tmp_path, form, actuators=wheels(initial_speed_rpm=start.tolist()))
    limit = 0.9 * free["peak_wheel_speed_rpm"]
    flown = planned(tmp_path, form, actuators=wheels(initial_speed_rpm=start.tolist(), max_speed_rpm=limit))
    assert 0.97 * limit < flown["peak_wheel_speed_rpm"] < limit
    assert_arrives(pieces(flown, 60), by_wheels(np.eye(3)), ROTOR * RPM * start)


@pytest.mark.slow
@pytest.mark.parametrize("segments", [3, 37])
def test_free_program_with_jumps_inside_steps(tmp_path, segments):
    flown = planned(tmp_path, {"control": "free", "segments": segments}, 31)
    assert "fourier" not in flown and len(flown["free"]["y"]) == segments
    assert_arrives(pieces(flown, 31), lambda t, attitude, torque: (torque, np.zeros(3)))


def test_plan_foresees_no_fault():
    fault = {"signal": "actuator.torque_body", "kind": "scale", "value": 0.9, "at_s": 30}
    healthy, faulty = (attitwin.simulate(scenario(faults=faults)).reorient for faults in ([], [fault]))
    np.testing.assert_array_equal(faulty.fourier["y"].a_Nm, healthy.fourier["y"].a_Nm)
    assert healthy.reached and faulty.attitude_error_deg > 0.1


@pytest.mark.parametrize(
    ("reorient", "actuators", "message"),
    [
        ({"actuator": "weels"}, wheels(), "not listed.*wheels"),
        ({"max_torque_Nm": 1}, wheels(), "own limits apply"),
        ({"failed": [4]}, wheels(), "1 to 3"),
        ({"failed": [1, 2]}, wheels(failed=["z"]), "nothing can steer"),
        ({"failed": [1]}, {}, "x, y or z"),
        ({"segments": 10}, {}, "only to `control: free`"),
        ({"control": "free", "segments": 1000}, wheels(period_s=0.1), "at most 600"),
        ({}, {"magnetorquers": {"max_dipole_Am2": 1, "relay": True}}, "any dipole"),
        ({}, {"magnetorquers": {"max_dipole_Am2": 1, "pulse_s": 1, "pause_s": 1}}, "any dipole"),
    ],
)
def test_settings_that_cannot_apply_are_refused(reorient, actuators, message):
    with pytest.raises(InputError, match=message):
        attitwin.simulate(scenario(reorient, actuators=actuators))
