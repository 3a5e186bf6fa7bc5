"""Linear models and margins, against closed forms, python-control and the nonlinear simulation."""

import json
from dataclasses import astuple

import foreign_fmus
import numpy as np
import pytest
import small_fmus
from scipy.spatial.transform import Rotation

import attitwin
import control

MOMENTS = np.array([0.9, 1.3, 0.7])
KP, KD = np.array([0.05, 0.2, 0.1]), np.array([0.3, 0.5, 0.6])
MEAN_MOTION = np.sqrt(3.986004418e14 / (6378137 + 550e3) ** 3)
BODY = {
    "duration_s": 60,
    "spacecraft": {"inertia_kg_m2": MOMENTS.tolist()},
    "orbit": {"altitude_km": 550},
    "torques": [],
}
POINTED = BODY | {
    "step_s": 0.25,
    "initial": {"quaternion": [0.5, 0.5, -0.5, 0.5]},
    "actuators": {"torque_actuator": {}},
    "controller": {
        "type": "pointing",
        "kp_Nm_rad": KP.tolist(),
        "kd_Nms_rad": KD.tolist(),
        "period_s": 0.5,
        "targets": [{"quaternion": [0.5, 0.5, -0.5, 0.5]}],
    },
}


def scenario(base, **changes):
    return attitwin.Scenario("s", base).changed({key.replace("__", "."): value for key, value in changes.items()})


def skew(vector):
    return np.cross(np.eye(3), vector)


def euler(rate, moments=MOMENTS):
    """A for the small rotation and the rate of a free rigid body."""
    inertia = np.diag(moments)
    gyroscopic = np.linalg.solve(inertia, skew(inertia @ rate) - skew(rate) @ inertia)
    return np.block([[-skew(rate), np.eye(3)], [np.zeros((3, 3)), gyroscopic]])


def test_a_spinning_plant_has_eulers_equations_and_converts():
    rate = np.array([0.3, -0.2, 0.1])
    model = attitwin.linearize(scenario(BODY), state={"quaternion": [1, 2, 3, 4], "rate_rad_s": rate.tolist()})
    assert (
        model.states
        == model.outputs
        == tuple(f"plant.{n}_body[{i}]" for n in ("attitude_error", "rate") for i in "123")
    )
    np.testing.assert_allclose(model.A, euler(rate), atol=1e-14)
    np.testing.assert_allclose(model.B, np.vstack([np.zeros((3, 3)), np.diag(1 / MOMENTS)]), atol=1e-14)
    np.testing.assert_allclose(model.C, np.eye(6), atol=1e-14)
    converted = model.to_control()
    assert converted.isctime() and converted.input_labels[0] == "plant_torque_body[1]"
    np.testing.assert_array_equal(converted.A, model.A)


def test_the_pitch_libration_has_its_frequency():
    level = {"frame": "orbital", "relative_rate_deg_s": [0, 0, 0]}
    model = attitwin.linearize(scenario(BODY, torques=["gravity_gradient"]), state=level, at_s=30)
    pitch = MEAN_MOTION * np.sqrt(3 * (MOMENTS[0] - MOMENTS[2]) / MOMENTS[1])
    assert np.abs(np.linalg.eigvals(model.A) - 1j * pitch).min() < 1e-7 * pitch


@pytest.mark.parametrize("kind", ["directional", "co-simulation"])
def test_a_foreign_plant_gives_its_own_derivatives(tmp_path, kind):
    if kind == "directional":
        plant = foreign_fmus.PLANTS["model exchange"] | {"fmu": str(foreign_fmus.exchange_plant(tmp_path, MOMENTS))}
    else:
        plant = {"fmu": str(attitwin.export(["rigid_body"], out=tmp_path, fmi=2)[0])}
    theirs = scenario(POINTED, components={"plant": plant}, initial__rate_rad_s=[0.03, -0.02, 0.01])
    ours = theirs.changed({"components": {}})
    for options in ({}, {"loop": True, "at_s": 2}):
        found, expected = (attitwin.linearize(each, **options).to_control() for each in (theirs, ours))
        np.testing.assert_allclose(found(0.3 + 1j), expected(0.3 + 1j), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("target", [{"quaternion": [0.9, 0.1, 0.3, -0.2]}, {"mode": "nadir"}])
def test_the_loop_predicts_the_simulation_of_a_small_disturbance(target):
    start = {"frame": "orbital", "relative_rate_deg_s": [0, 0, 0]} if "mode" in target else target
    wheels = {"inertia_kg_m2": 1e-3, "max_torque_Nm": 1, "max_speed_rpm": 9000, "initial_speed_rpm": [900, -600, 300]}
    base = scenario(
        POINTED,
        initial=start,
        record_s=1.5,
        controller__targets=[target],
        controller__integral_s=30,
        sensors={"gyro": {"period_s": 0.75}},
        actuators={"wheels": wheels},
    )
    model = attitwin.linearize(base, loop=True)
    torque = np.array([1e-6, -2e-6, 1.5e-6])
    push = {"signal": "plant.torque_body", "kind": "bias", "value": torque.tolist(), "at_s": model.time_s}
    calm, pushed = (attitwin.simulate(base.changed({"faults": faults})).signals for faults in ([], [push]))
    before, after = (Rotation.from_quat(run["plant.q_inertial_from_body"], scalar_first=True) for run in (calm, pushed))
    simulated = (before.inv() * after).as_rotvec()[1:]
    response = control.forced_response(model.to_control(), U=np.outer(torque, np.ones(len(simulated))))
    assert (model.step_s, model.time_s) == (1.5, 1.5)
    # On the nadir target the point itself changes a little, as the wheels' momentum turns in the body.
    np.testing.assert_allclose(response.outputs[:3].T, simulated, atol=3e-4 * np.abs(simulated).max())


def hand_made(axis, delays=0, integral_s=None, step=0.5):
    """The open loop of one axis: a held double integrator under PID."""
    body = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1 / MOMENTS[axis]]], np.eye(2), 0), step)
    z = control.tf([1, 0], 1, step)
    of_angle = KP[axis] * (1 + step / (z - 1) / integral_s) if integral_s else KP[axis]
    return control.minreal(
        (of_angle * control.tf(body[0, 0]) + KD[axis] * control.tf(body[1, 0])) / z**delays, 1e-6, False
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("integral_s", [None, 8])
@pytest.mark.parametrize("delays", [0, 1])
def test_margins_agree_with_python_control(delays, integral_s):
    late = {"controller": {"delayed": True}} if delays else {}
    found = attitwin.margins(scenario(POINTED, components=late, controller__integral_s=integral_s))
    for axis, ours in enumerate(found):
        loop = hand_made(axis, delays, integral_s)
        frequencies = np.logspace(-2.5, np.log10(2 * np.pi * 0.9999), 3000)
        gains, phases, _, _, crossovers, _ = control.stability_margins(control.frd(loop, frequencies), returnall=True)
        gains = [*gains, -1 / loop(-1).real] if loop(-1).real < -1e-9 else gains
        assert ours.stable and ours.axis == "xyz"[axis]
        assert (ours.phase_margin_deg, ours.crossover_rad_s) == pytest.approx((phases[0], crossovers[0]), rel=1e-5)
        assert 10 ** (ours.gain_margin_db / 20) == pytest.approx(min(g for g in gains if g > 1), rel=1e-5)
        lower = [-20 * np.log10(gain) for gain in gains if gain < 1]
        assert ours.lower_gain_margin_db == (pytest.approx(lower[0], rel=1e-4) if integral_s else None)


def test_the_opened_loop_is_the_hand_made_one():
    cut = ["controller.command_body[2]"]
    model = attitwin.linearize(scenario(POINTED), loop=True, inputs=cut, outputs=cut, opened=True)
    assert -model.to_control()(np.exp(0.3j)) == pytest.approx(hand_made(1)(np.exp(0.3j)), rel=1e-9)


FLEXIBLE = {"spacecraft__appendage": [{"frequency_Hz": 0.4, "damping_ratio": 0.002, "coupling_sqrtkg_m": [0, 0.6, 0]}]}
SENSED = {"gyro": {"noise_deg_s": 1e-7}, "magnetometer": {"noise_nT": 1e-2}, "sun_sensor": {"noise_deg": 1e-5}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensors": {"gyro": {"period_s": 1.25, "resolution_deg_s": 1e-9}}},
        {"components": {"torque_actuator": {"delayed": True}}, "controller__integral_s": 10},
        FLEXIBLE,
        pytest.param({"sensors": SENSED, "estimator": {"type": "kalman", "period_s": 1}}, marks=pytest.mark.slow),
    ],
    ids=["held", "slow gyro", "late actuator", "flexible", "estimator"],
)
def test_the_simulated_loop_goes_unstable_at_the_predicted_gain(changes):
    base = scenario(POINTED, duration_s=900, initial__rate_rad_s=[0, 1e-5, 0], record_s=0.25, **changes)
    factor = 10 ** (attitwin.margins(base)[1].gain_margin_db / 20)
    for share in (0.98, 1.02):
        scales = np.array([1, share * factor, 1])
        near = base.changed(
            {"controller.kp_Nm_rad": (KP * scales).tolist(), "controller.kd_Nms_rad": (KD * scales).tolist()}
        )
        rates = np.abs(attitwin.simulate(near).signals["plant.rate_body"][:, 1])
        assert (rates[-200:].max() > 1e-4) == (share > 1)
        assert [each.stable for each in attitwin.margins(near)] == [share < 1] * 3


@pytest.mark.parametrize(("damping", "stable"), [(0.001, False), (0.002, True)])
def test_a_mode_that_a_delay_drives_is_found(damping, stable):
    mode = {"frequency_Hz": 0.4, "damping_ratio": damping, "coupling_sqrtkg_m": [0, 0.2, 0]}
    late = {"controller": {"delayed": True}}
    base = scenario(
        POINTED, duration_s=3000, initial__rate_rad_s=[0, 1e-5, 0], spacecraft__appendage=[mode], components=late
    )
    rates = np.abs(attitwin.simulate(base).signals["plant.rate_body"][:, 1])
    assert attitwin.margins(base)[1].stable == stable == (rates[-100:].max() < rates[1000:1100].max() + 1e-15)


@pytest.mark.slow
def test_a_noisy_filter_that_is_still_learning_is_no_instability():
    sensors = {"gyro": {"noise_deg_s": 0.01}, "magnetometer": {"noise_nT": 100}, "sun_sensor": {"noise_deg": 0.3}}
    gentle = {"controller__kp_Nm_rad": (KP / 10).tolist(), "controller__kd_Nms_rad": (KD / 3).tolist()}
    ideal = scenario(POINTED, duration_s=900, controller__targets=[{"mode": "nadir"}], **gentle)
    for seed in range(3):
        noisy = ideal.changed({"seed": seed, "sensors": sensors, "estimator": {"type": "kalman", "period_s": 0.5}})
        for found, expected in zip(attitwin.margins(noisy), attitwin.margins(ideal), strict=True):
            assert found.stable and found.phase_margin_deg == pytest.approx(expected.phase_margin_deg, abs=3)


def test_momentum_on_a_turning_target_is_no_margin_and_the_report_has_them(tmp_path):
    short = attitwin.load_scenarios()["wheel-pointing"].changed({"duration_s": 10, "expect": {}})
    page = attitwin.simulate(short, out=tmp_path).report
    stored = json.loads(page.with_name("result.json").read_text())["margins"]
    assert [each["axis"] for each in stored] == ["x", "y", "z"] and "Phase margin" in page.read_text()
    assert all(each["phase_margin_deg"] > 60 and each["gain_margin_db"] > 30 for each in stored)


@pytest.mark.parametrize(
    "changes",
    [
        {"actuators": {"wheels": {"inertia_kg_m2": 1e-3}}},
        {"sensors": {"gyro": {"bias_deg_s": 0.5, "noise_deg_s": 0.2}}},
        {"faults": [{"signal": "controller.command_body", "kind": "dead", "at_s": 50}]},
    ],
    ids=["wheels at rest", "gyro errors", "later fault"],
)
@pytest.mark.parametrize("integral_s", [None, 8, 1])
def test_what_changes_no_slope_changes_no_margin(changes, integral_s):
    plain = scenario(POINTED, controller__integral_s=integral_s)
    for found, expected in zip(attitwin.margins(plain.changed(changes)), attitwin.margins(plain), strict=True):
        assert found.stable == (integral_s != 1)
        np.testing.assert_allclose(*(np.array(astuple(each)[3:], dtype=float) for each in (found, expected)), rtol=1e-6)


def test_a_fault_that_doubles_the_command_takes_six_decibels():
    doubled = scenario(POINTED, faults=[{"signal": "controller.command_body", "kind": "scale", "value": 2}])
    for found, healthy in zip(attitwin.margins(doubled), attitwin.margins(scenario(POINTED)), strict=True):
        assert healthy.gain_margin_db - found.gain_margin_db == pytest.approx(20 * np.log10(2))


@pytest.mark.slow
def test_a_filtered_loop_has_the_gain_margin_of_its_sampled_damping():
    sensors = {
        "magnetometer": {"noise_nT": 100, "period_s": 1},
        "gyro": {"noise_deg_s": 0.005, "bias_deg_s": [0.1, -0.05, 0.02]},
        "sun_sensor": {"noise_deg": 0.3, "period_s": 0.5},
    }
    fast = {"type": "pointing", "targets": {"mode": "inertial"}, "bandwidth_rad_s": 3}
    orbit = {"altitude_km": 500, "inclination_deg": 51.6, "raan_deg": 280}
    filtered = scenario(BODY, orbit=orbit, sensors=sensors, estimator={}, controller=fast)
    for each in attitwin.margins(filtered.changed({"actuators": {"torque_actuator": {}}})):
        assert 10 ** (each.gain_margin_db / 20) == pytest.approx(2 / (2 * 3 * 0.1), rel=0.01)  # 2 J / (kd step)


def test_a_sun_sensor_in_eclipse_gives_no_margins():
    orbit = {"altitude_km": 500, "inclination_deg": 51.6, "raan_deg": 280}
    lit = scenario(POINTED, orbit=orbit, sensors={"sun_sensor": {}}, controller__targets=[{"mode": "sun"}])
    assert all(each.stable for each in attitwin.margins(lit))
    with pytest.raises(attitwin.InputError, match="starts in eclipse"):
        attitwin.margins(lit.changed({"orbit.argument_of_latitude_deg": 180}))


def test_a_kink_and_what_a_plant_leaves_out_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(
        "import attitwin, casadi\nm = attitwin.Model('m')\nu, x = m.input('u', 0), m.state('x', 0)\n"
        "m.der(x, casadi.fmax(u, 0) - x**2)\n"
    )
    for u in (0, 1e-6):
        alone = {"duration_s": 1, "components": {"m": {"model": "m.py:m", "parameters": {"u": u}}}}
        assert ["kink" in each for each in attitwin.linearize(scenario(alone)).warnings] == [True] * (u == 0)
    plant = foreign_fmus.PLANTS["model exchange"] | {"fmu": str(foreign_fmus.exchange_plant(tmp_path, MOMENTS))}
    wheeled = scenario(POINTED, components={"plant": plant}, actuators={"wheels": {"inertia_kg_m2": 1e-3}})
    assert any("gyroscopic" in each for each in attitwin.linearize(wheeled).warnings)
    assert not any("gyroscopic" in each for each in attitwin.linearize(wheeled, loop=True).warnings)


def test_what_has_no_margins_says_why(tmp_path):
    lame = scenario(POINTED, actuators__torque_actuator__failed=["y"])
    with pytest.raises(attitwin.InputError, match="no torque about one direction"):
        attitwin.margins(lame)
    assert "They are not known" in attitwin.simulate(lame, out=tmp_path).report.read_text()
    with pytest.raises(attitwin.InputError, match="type pointing"):
        attitwin.margins(scenario(BODY))


def test_components_alone_and_what_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(
        "import attitwin, casadi\nm = attitwin.Model('m')\nu, x = m.input('u', 0), m.state('x', 2)\n"
        "m.der(x, u - x**2)\nm.output('y', 3 * x + 5 * u)\nm.output('kink', casadi.sqrt(u))\n"
    )
    alone = {"duration_s": 1, "components": {"m": {"model": "m.py:m", "parameters": {"u": 0}}}}
    model = attitwin.linearize(scenario(alone), outputs=["m.y"], at_s=0.5)
    assert [each.item() for each in (model.A, model.B, model.C, model.D)] == pytest.approx([-2, 1, 3, 5], rel=1e-4)
    for options, message in (
        ({}, "m.kink has no derivative"),
        ({"inputs": ["m.y"]}, "m.y is no input"),
        ({"at_s": 2}, "run ends before"),
        ({"component": "n"}, "no component 'n'"),
    ):
        with pytest.raises(attitwin.InputError, match=message):
            attitwin.linearize(scenario(alone), **options)
    with pytest.raises(attitwin.InputError, match=r"lag2\.fmu, FMI 2\) has no derivatives"):
        attitwin.linearize(scenario(alone, components={"m": small_fmus.lag() | {"parameters": {"u": 0}}}))
