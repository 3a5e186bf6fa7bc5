"""The safe mode in the loop, judged from the recorded attitude and orbit with SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitwin

HOUR = 3600
SMALL = {
    "duration_s": 5 * HOUR,
    "step_s": 1,
    "record_s": 6,
    "spacecraft": {"inertia_kg_m2": [6, 8, 5], "residual_dipole_Am2": [0.05, -0.03, 0.04]},
    "orbit": {"altitude_km": 600, "inclination_deg": 97.8, "raan_deg": 200},
    "initial": {"frame": "orbital", "quaternion": [0.1, 1, 0, 0.2], "rate_deg_s": [0.1, -0.1, 0.1]},
    "sensors": {"magnetometer": {"period_s": 6, "noise_nT": 50}, "gnss": {"period_s": 6, "noise_m": 20}},
    "actuators": {
        "wheels": {"axes": [[0, 1, 0]], "inertia_kg_m2": 3e-4, "initial_speed_rpm": 3000, "max_speed_rpm": 6000},
        "magnetorquers": {"max_dipole_Am2": 5, "relay": True, "deadband_Am2": 2.5, "pulse_s": 5, "pause_s": 1},
    },
    "controller": {"type": "safe_mode", "field_degree": 6},
}


def fly(changes, **options):
    result = attitwin.simulate(attitwin.Scenario("small", SMALL).changed(changes), **options)
    assert result.passed, result.summary
    return result


def errors_deg(result, wanted=(1, 0, 0, 0)):
    """The pointing error and the pitch axis's angle from the orbit normal, after comparing the run's own."""
    position, velocity = (result.signals[f"plant.{name}_inertial"] for name in ("position", "velocity"))
    up, normal = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (position, np.cross(position, velocity)))
    orbital = Rotation.from_matrix(np.stack([np.cross(normal, up), normal, up], axis=2))
    body = Rotation.from_quat(result.signals["plant.q_inertial_from_body"], scalar_first=True)
    error = orbital.inv() * body * Rotation.from_quat(wanted, scalar_first=True).inv()
    pointing, pitch_axis = error.magnitude(), np.arccos(error.as_matrix()[:, 1, 1].clip(-1, 1))
    assert result.signals["safe_mode.pointing_error"] == pytest.approx(pointing, abs=1e-7)
    assert result.signals["safe_mode.pitch_axis_error"] == pytest.approx(pitch_axis, abs=1e-7)
    return np.degrees(pointing), np.degrees(pitch_axis)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"seed": 1, "orbit.raan_deg": 250, "initial.quaternion": [0, 1, 0, 0]},
        {"seed": 2, "orbit.raan_deg": 160, "initial.quaternion": [0.2, -0.3, 0.9, 0.2]},
    ],
)
def test_meteor_m_meets_the_required_figures_in_each_phase(changes):
    result = attitwin.simulate(attitwin.load_scenarios(names=["meteor-m"])["meteor-m"].changed(changes))
    (pointing, pitch_axis), hours, signals = errors_deg(result), result.time_s / HOUR, result.signals
    source = signals["controller.source"]
    assert result.passed, result.summary
    assert [source[0], *source[1:][np.diff(source) != 0]] == [1, 0, 2]
    assert pointing[(hours >= 9) & (source == 1)].max() < 6
    assert pitch_axis[source == 0].max() < 15
    assert pointing[source == 0].max() > 170  # the body follows the field
    assert pointing[hours >= 36].max() < 10
    missed = np.linalg.norm(
        signals["navigator.estimated_position_inertial"] - signals["plant.position_inertial"], axis=1
    )
    assert signals["safe_mode.position_error"] == pytest.approx(np.where(source == 2, missed, 0), abs=150)


def test_default_gains_serve_a_small_spacecraft_in_any_attitude_and_mounting():
    wanted = [0.5, 0.5, 0.5, 0.5]  # x along the orbit normal
    result = fly(
        {
            "controller.quaternion": wanted,
            "controller.momentum_Nms": 0.1,
            "actuators.wheels": {"inertia_kg_m2": 3e-4, "max_torque_Nm": 1e-4, "coulomb_friction_Nm": 1e-5},
            "sensors.magnetometer.mounting": [0.5, 0.1, -0.7, 0.5],
        }
    )
    assert errors_deg(result, wanted)[0][result.time_s > 4 * HOUR].max() < 3
    assert result.signals["plant.wheel_momentum_body"][-1] == pytest.approx([0.1, 0, 0], abs=1e-3)


def test_two_coils_make_up_for_a_failed_pitch_coil():
    result = fly({"actuators.magnetorquers.failed": ["y"], "duration_s": 9 * HOUR})
    assert errors_deg(result)[0][result.time_s > 7 * HOUR].max() < 4


def test_it_steers_by_the_measured_field():
    turn = Rotation.from_euler("y", 20, degrees=True)
    result = fly({"sensors.magnetometer.nonorthogonality": turn.as_matrix() - np.eye(3)})
    assert errors_deg(result)[0][result.time_s > 4 * HOUR] == pytest.approx(20, abs=2)


def test_with_no_navigation_the_pitch_axis_turns_over_to_the_orbit_normal():
    result = fly({"controller.sensors": ["magnetometer"], "duration_s": 9 * HOUR})
    pitch_axis = errors_deg(result)[1]
    assert not result.signals["controller.source"].any()
    assert pitch_axis[0] > 160 and pitch_axis[result.time_s > 6 * HOUR].max() < 15


def test_a_warm_navigator_takes_over_at_once_and_the_report_says_so(tmp_path):
    result = fly({"controller.navigator": True, "sensors.gnss.on_s": 3 * HOUR, "sensors.gnss.off_s": 1e6}, out=tmp_path)
    lost = result.time_s >= 3 * HOUR
    assert np.array_equal(result.signals["controller.source"], np.where(lost, 2, 1))
    assert errors_deg(result)[0][lost].max() < 3
    page = result.report.read_text(encoding="utf-8")
    assert all(words in page for words in ("magnetic navigation", "Pitch axis from the orbit normal", "Position error"))


def test_coils_pulse_whole_and_rest_while_the_field_is_measured_or_lost():
    fault = {"signal": "magnetometer.field_sensor", "kind": "dropout", "at_s": 300, "until_s": 420}
    result = fly({"duration_s": 600, "record_s": 1, "faults": [fault]})
    dipoles, time = result.signals["magnetorquers.dipoles"], result.time_s
    assert set(dipoles.ravel()) == {-5, 0, 5}
    assert not dipoles[(time % 6 == 5) | ((time >= 300) & (time < 420))].any()
    assert dipoles[time >= 420].any()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controller.sensors": ["gnss"]}, "needs a magnetometer"),
        ({"actuators": {"wheels": SMALL["actuators"]["wheels"]}}, "needs magnetorquers"),
        ({"controller.actuator": "wheels"}, "names no magnetorquers"),
        ({"actuators.wheels.initial_speed_rpm": -3000}, "no momentum along"),
        ({"actuators.wheels.axes": [[1, 1, 0]]}, "cannot hold momentum"),
        ({"controller.momentum_Nms": 0.3}, "momentum_Nms.*at most 0.1885"),
        ({"controller.period_s": 3}, "once per cycle"),
        ({"sensors.gnss.period_s": 10}, "fresh sample.*gnss"),
        ({"controller.navigator": {"warm_start": True}, "controller.sensors": ["magnetometer"]}, "no receiver"),
        ({"sensors.navigator": {"type": "gnss"}}, "Rename"),
    ],
)
def test_bad_keys_are_explained(changes, words):
    with pytest.raises(attitwin.InputError, match=words):
        fly(changes)
