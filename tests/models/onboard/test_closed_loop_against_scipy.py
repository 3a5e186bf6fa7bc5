"""Actuators and controllers in the loop, judged from the true motion with NumPy and SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitwin

INERTIA = np.array([[0.05, 0.002, -0.001], [0.002, 0.07, 0.003], [-0.001, 0.003, 0.08]])
PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3)
WHEELS = {"inertia_kg_m2": 2e-5, "max_torque_Nm": 2e-3, "max_speed_rpm": 7000}
MOUNTING = [0.5, 0.1, -0.7, 0.5]
TARGET = [0.1, 0.7, -0.5, 0.5]
HOLD = {"type": "pointing", "targets": {"quaternion": TARGET}, "bandwidth_rad_s": 0.3}
RPM = np.pi / 30

USERS_CODE = """
import casadi as ca
import attitwin
from attitwin.models.core.rotations import quaternion_rate

def plant():
    m = attitwin.Model("torque_only")
    inertia = m.parameter("inertia", [[1, 0, 0], [0, 1, 0], [0, 0, 1]], unit="kg.m2")
    torque = m.input("torque_body", [0, 0, 0], unit="N.m")
    q, rate = m.state("q_inertial_from_body", [1, 0, 0, 0]), m.state("rate_body", [0, 0, 0], unit="rad/s")
    m.der(q, quaternion_rate(q, rate))
    m.der(rate, ca.solve(inertia, torque - ca.cross(rate, inertia @ rate)))
    return m

def damper():
    m = attitwin.Model("damper")
    m.output("command_body", -0.02 * m.input("rate_body", [0, 0, 0], unit="rad/s"), unit="N.m")
    return m
"""


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    path = tmp_path_factory.mktemp("users") / "mine.py"
    path.write_text(USERS_CODE)
    return path


def fly(**changes):
    settings = {
        "duration_s": 120,
        "spacecraft": {"inertia_kg_m2": INERTIA},
        "orbit": {"altitude_km": 550, "inclination_deg": 97, "raan_deg": 280},
        "magnetic_field": {"degree": 1},
        "torques": [],
        "initial": {"rate_deg_s": [2, -1, 1.5]},
    }
    result = attitwin.simulate(attitwin.Scenario("loop", settings | changes))
    assert result.passed, result.summary
    return {name: np.array(rows) for name, rows in result.signals.items()} | {"t": result.time_s}


def rotation(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def attitude(s):
    return rotation(s["plant.q_inertial_from_body"])


def error_deg(s, wanted=None):
    return np.degrees(((wanted or rotation(TARGET)).inv() * attitude(s)).magnitude())


def commanded(kind, keys, port, value, **changes):
    actuators, components = {kind: keys}, {kind: {"parameters": {port: value}}}
    return fly(**{"duration_s": 1, "actuators": actuators, "components": components} | changes)


@pytest.mark.parametrize("failed", [[], [2], [1, 4], [1, 2, 3], [1, 2, 3, 4]])
def test_wheels_share_a_torque_as_the_pseudo_inverse(failed):
    torque = np.array([1e-4, -2e-4, 3e-4])
    s = commanded("wheels", WHEELS | {"axes": 3 * PYRAMID, "failed": failed}, "command_body", torque)
    working = PYRAMID.T * ~np.isin([1, 2, 3, 4], failed)
    np.testing.assert_allclose(s["wheels.speeds"][-1], -np.linalg.pinv(working) @ torque / 2e-5, atol=1e-5)


def test_a_failed_wheel_coasts_to_rest_and_stays_there():
    keys = {"axes": [[0, 0, 1]], "failed": "z", "initial_speed_rpm": 3000}
    keys |= {"viscous_friction_Nms": 2e-7, "coulomb_friction_Nm": 5e-5}
    s = commanded("wheels", WHEELS | keys, "command_body", [0, 0, 1e-3], duration_s=120)
    wanted = ((3000 * RPM + 250) * np.exp(-0.01 * s["t"]) - 250).clip(0)
    np.testing.assert_allclose(s["wheels.speeds"].ravel(), wanted, atol=0.15)
    assert s["wheels.speeds"][-1] == 0


@pytest.mark.parametrize(("own_plant", "tolerance"), [(False, 1e-9), (True, 2e-3)])
def test_wheels_conserve_momentum_through_friction_and_limits(own_plant, tolerance, users):
    keys = {"axes": PYRAMID, "max_torque_Nm": 3e-4, "max_speed_rpm": 2500, "initial_speed_rpm": [900, -500, 0, 2000]}
    keys |= {"viscous_friction_Nms": 1e-7, "coulomb_friction_Nm": 1e-5}
    components = {"plant": {"model": f"{users}:plant"}} if own_plant else {}
    s = fly(actuators={"wheels": WHEELS | keys}, controller=HOLD, components=components, record_s=0.1)
    total = attitude(s).apply(s["plant.rate_body"] @ INERTIA + 2e-5 * s["wheels.speeds"] @ PYRAMID)
    assert np.abs(total - total[0]).max() < tolerance * np.linalg.norm(total[0])
    assert 2490 < np.abs(s["wheels.speeds"]).max() / RPM <= 2500
    friction = 1e-5 + 1e-7 * 2500 * RPM
    assert 3e-4 - friction < 2e-5 * np.abs(np.diff(s["wheels.speeds"], axis=0)).max() / 0.1 <= 3e-4 + friction


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({}, [0.05, -0.2, 0.01]),
        ({"failed": ["y"]}, [0.05, 0, 0.01]),
        ({"relay": True, "deadband_Am2": 0.02}, [0.2, -0.2, 0]),
    ],
)
def test_coils_are_limited_fail_and_switch(keys, wanted):
    s = commanded("magnetorquers", {"max_dipole_Am2": 0.2} | keys, "dipole_command_body", [0.05, -0.5, 0.01])
    np.testing.assert_allclose(s["magnetorquers.dipole_body"][0], wanted, atol=1e-12)


def test_coils_give_the_torque_across_the_field_in_pulses():
    torque, keys = np.array([1e-6, 2e-6, -1e-6]), {"max_dipole_Am2": 1, "pulse_s": 0.4, "pause_s": 0.2}
    sensors = {"magnetometer": {"mounting": MOUNTING}}
    links = {"magnetorquers.command_body": "torque_actuator.torque_body"}
    s = fly(
        duration_s=5.9,
        record_s=0.1,
        sensors=sensors,
        actuators={"magnetorquers": keys, "torque_actuator": {}},
        components={"torque_actuator": {"parameters": {"command_body": torque}}},
        connections=links,
    )
    field = attitude(s).inv().apply(s["field.field_inertial"])[::6]
    dipoles = s["magnetorquers.dipole_body"].reshape(10, 6, 3)
    along = field * (field @ torque / np.sum(field**2, axis=1))[:, None]
    np.testing.assert_allclose(np.cross(dipoles[:, 0], field), torque - along, atol=1e-14)
    assert np.all(dipoles[:, :4] == dipoles[:, :1]) and not dipoles[:, 4:].any()


@pytest.mark.parametrize("case", ["linear", "relay", "own plant", "dead sensor"])
def test_bdot_removes_energy_by_what_it_measures(case, users):
    s = fly(
        duration_s=6000,
        step_s=0.5,
        record_s=100,
        sensors={"magnetometer": {"mounting": MOUNTING, "period_s": 1, "noise_nT": 20}},
        actuators={"magnetorquers": {"max_dipole_Am2": 0.1, "relay": case == "relay"}},
        controller={"type": "bdot"},
        components={"plant": {"model": f"{users}:plant"}} if case == "own plant" else {},
        faults=[{"signal": "magnetometer.field_sensor", "kind": "dead"}] if case == "dead sensor" else [],
    )
    energy = np.sum(s["plant.rate_body"] @ INERTIA * s["plant.rate_body"], axis=1)
    if case == "dead sensor":
        np.testing.assert_allclose(energy, energy[0], rtol=1e-6)
    else:
        assert np.all(np.diff(energy[:8]) < 0) and energy[-1] < 0.02 * energy[0]


@pytest.mark.parametrize("actuator", [{"wheels": WHEELS}, {"torque_actuator": {"max_torque_Nm": 2e-3}}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slew_goes_the_short_way_at_its_rate(actuator, sign):
    targets = [{}, {"at_s": 10, "quaternion": sign * np.array(TARGET)}]
    controller = HOLD | {"targets": targets, "max_rate_deg_s": 3}
    s = fly(initial={}, sensors={"gyro": {"mounting": MOUNTING}}, actuators=actuator, controller=controller)
    speed, error = np.degrees(np.linalg.norm(s["plant.rate_body"], axis=1)), error_deg(s)
    assert not speed[:11].any() and speed.max() == pytest.approx(3, rel=0.01)
    assert speed.sum() == pytest.approx(error[0], rel=0.01) and error[-1] < 1e-3
    np.testing.assert_allclose(np.degrees(s["controller.pointing_error"][10:]), error[10:], atol=1e-6)


def test_small_errors_decay_as_the_bandwidth_says():
    start = np.roll((rotation(TARGET) * Rotation.from_rotvec([0.01, 0.02, -0.01])).as_quat(), 1)
    s = fly(step_s=0.01, duration_s=20, initial={"quaternion": start}, actuators={"wheels": WHEELS}, controller=HOLD)
    np.testing.assert_allclose(error_deg(s) / error_deg(s)[0], (1 + 0.3 * s["t"]) * np.exp(-0.3 * s["t"]), atol=2e-3)


def test_nadir_is_tracked_without_lag_on_an_ellipse_with_spinning_wheels():
    s = fly(
        orbit={"altitude_km": 2500, "eccentricity": 0.2, "inclination_deg": 40, "argument_of_latitude_deg": 70},
        actuators={"wheels": WHEELS | {"initial_speed_rpm": 1000}},
        controller=HOLD | {"targets": {"mode": "nadir", "quaternion": TARGET}},
    )
    up, normal = s["plant.position_inertial"], np.cross(s["plant.position_inertial"], s["plant.velocity_inertial"])
    axes = np.stack([np.cross(normal, up), normal, up], axis=-1)
    orbital = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    assert error_deg(s, orbital * rotation(TARGET))[-1] < 1e-5


@pytest.mark.parametrize(
    ("sensors", "offset_deg"),
    [
        ({}, 0),
        ({"sun_sensor": {"mounting": MOUNTING}}, 0),
        ({"light_sensors": {"mounting": MOUNTING}}, 0),
        ({"sun_sensor": {"bias_deg": [0, 0, 2]}}, 2),
    ],
)
def test_an_axis_turns_to_the_measured_sun(sensors, offset_deg):
    controller = HOLD | {"targets": {"mode": "sun", "axis": [-2, 0, 0]}}
    s = fly(sensors=sensors, actuators={"wheels": WHEELS}, controller=controller)
    angle = np.degrees(np.arccos(min(1, attitude(s)[-1].apply([-1, 0, 0]) @ s["sun.sun_inertial"][-1])))
    assert angle == pytest.approx(offset_deg, abs=0.01)
    assert np.degrees(s["controller.pointing_error"][-1]) == pytest.approx(angle, abs=1e-4)


def test_a_gyro_fault_reaches_the_controller_and_the_integral_removes_it():
    keys = {"sensors": {"gyro": {}}, "actuators": {"wheels": WHEELS}, "duration_s": 400}
    keys["faults"] = [{"signal": "gyro.rate_sensor[1]", "kind": "bias", "value": 0.1, "unit": "deg/s"}]
    assert error_deg(fly(controller=HOLD, **keys))[-1] == pytest.approx(0.1 * 2 / 0.3, rel=0.02)
    assert error_deg(fly(controller=HOLD | {"integral_s": 30}, **keys))[-1] < 1e-3
    assert error_deg(fly(controller=HOLD | {"sensors": []}, **keys))[-1] < 1e-6


def test_coils_unload_the_wheels():
    actuators = {"magnetorquers": {"max_dipole_Am2": 0.3}, "wheels": WHEELS | {"initial_speed_rpm": 1000}}
    controller = HOLD | {"unloading_s": 500}
    s = fly(duration_s=6000, step_s=0.5, sensors={"magnetometer": {}}, actuators=actuators, controller=controller)
    assert np.abs(s["wheels.speeds"][-1]).max() < 50 * RPM and error_deg(s)[-1] < 0.01


def test_a_users_controller_drives_the_first_actuator(users):
    s = fly(actuators={"wheels": WHEELS}, components={"controller": {"model": f"{users}:damper"}})
    assert np.abs(s["plant.rate_body"][-1]).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["detumble", "slews", "wheel-pointing"])
def test_shipped_scenarios_do_what_they_say(name):
    (result,) = attitwin.run(names=[name])
    assert result.passed and not result.warnings
    if name == "detumble":
        assert np.degrees(np.linalg.norm(result.signals["plant.rate_body"][-1])) < 0.3
    else:
        assert np.degrees(result.signals["controller.pointing_error"][[299, 599, -1]]).max() < 0.1
