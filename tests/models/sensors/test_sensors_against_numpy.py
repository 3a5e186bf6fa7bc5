"""Each sensor's error model against NumPy and SciPy, on the recorded truth of a tumbling satellite."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import attitwin

MOUNTING = [0.5, 0.1, -0.7, 0.5]
SKEW = np.array([[0, 0.01, -0.02], [0.03, 0, 0.015], [-0.01, 0.02, 0]])
SCALE = np.array([0.02, -0.03, 0.05])
AXES = {"mounting": MOUNTING, "scale_error": SCALE, "nonorthogonality": SKEW}


def fly(sensors, **changes):
    settings = {
        "duration_s": 6000,
        "step_s": 1,
        "spacecraft": {"inertia_kg_m2": [1, 1.5, 2]},
        "orbit": {"altitude_km": 550, "inclination_deg": 51, "raan_deg": 280},
        "initial": {"rate_deg_s": [2, -1, 1.5]},
        "sensors": sensors,
    }
    result = attitwin.simulate(attitwin.Scenario("sensors", settings | changes))
    assert result.passed and not result.warnings
    return result.signals | {"t": result.time_s}


def rotation(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def sensed(signals, name, mounting=MOUNTING):
    return (rotation(signals["plant.q_inertial_from_body"]) * rotation(mounting)).inv().apply(np.array(signals[name]))


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def test_magnetometer_errors_rounding_and_range():
    soft, hard, bias, slope = np.eye(3) + 2 * SKEW.T, [900, -400, 200], [-50, 70, 300], np.array([10, -20, 5])
    keys = AXES | {"soft_iron": soft, "hard_iron_nT": hard, "bias_nT": bias, "temperature_coefficient_nT_K": slope}
    keys |= {"temperature_swing_K": 15, "temperature_period_s": 900}
    s = fly({"magnetometer": keys, "coarse": keys | {"type": "magnetometer", "resolution_nT": 50, "range_nT": 3e4}})
    iron = 1e9 * sensed(s, "field.field_inertial") @ soft.T + hard
    wanted = iron @ (np.eye(3) + SKEW).T * (1 + SCALE) + bias + np.outer(15 * np.sin(2 * np.pi * s["t"] / 900), slope)
    np.testing.assert_allclose(1e9 * s["magnetometer.field_sensor"], wanted, atol=1e-3)
    rounded = 50 * np.round(wanted / 50)
    np.testing.assert_allclose(1e9 * s["coarse.field_sensor"], rounded.clip(-3e4, 3e4), atol=1e-3)
    assert 0 < s["coarse.valid"].mean() < 1
    clear = np.abs(rounded).max(axis=1) != 3e4
    np.testing.assert_array_equal(s["coarse.valid"][clear], np.abs(rounded).max(axis=1)[clear] < 3e4)


def test_gyro_errors_held_over_its_period():
    s = fly({"gyro": AXES | {"bias_deg_s": [0.1, 0.2, -0.3], "period_s": 4}}, duration_s=399)
    rate = rotation(MOUNTING).inv().apply(np.array(s["plant.rate_body"][::4]))
    wanted = rate + rate @ SKEW.T + rate * SCALE + np.radians([0.1, 0.2, -0.3])
    np.testing.assert_allclose(s["gyro.rate_sensor"][:-1], wanted.repeat(4, axis=0)[:-1], atol=1e-14)


@pytest.mark.parametrize("period", [1, 4])
def test_the_bias_walks_with_the_root_of_time(period):
    s = fly({"gyro": {"bias_walk_deg_s": 0.01, "period_s": period}})
    bias = np.degrees(s["gyro.rate_sensor"] - s["plant.rate_body"])[::4]
    assert np.diff(bias, axis=0).std() == pytest.approx(0.02, rel=0.04)
    np.testing.assert_allclose(np.degrees(s["gyro.true_bias_sensor"][::4]), bias, atol=1e-12)


def test_noise_is_gaussian_white_independent_and_repeats_with_the_seed():
    sensors = {name: {"type": "gyro", "noise_deg_s": [0.1, 0.2, 0.3]} for name in "ab"}
    s, again, other = (fly(sensors, seed=seed) for seed in (5, 5, 6))
    noise = np.hstack([np.degrees(s[f"{name}.rate_sensor"] - s["plant.rate_body"]) / [0.1, 0.2, 0.3] for name in "ab"])
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(np.hstack([noise[1:], noise[:-1]]).T) - np.eye(12)).max() < 0.07
    assert np.array_equal(s["a.rate_sensor"], again["a.rate_sensor"])
    assert not np.any(s["a.rate_sensor"] == other["a.rate_sensor"])


def test_sun_sensor_errors_and_blindness():
    s = fly(
        {
            "sun_sensor": AXES | {"bias_deg": [1, 0, -2], "half_angle_deg": 60},
            "uniform": {"type": "sun_sensor", "mounting": MOUNTING, "max_error_deg": 10},
            "noisy": {"type": "sun_sensor", "mounting": MOUNTING, "noise_deg": 0.5},
        }
    )
    sun, lit = sensed(s, "sun.sun_inertial"), s["sun.sunlit"] >= 0.5
    sees = lit & (sun[:, 2] > 0.5)
    assert 0 < sees.mean() < lit.mean() < 1
    np.testing.assert_array_equal(s["sun_sensor.valid"], sees)
    wanted = unit(sun + sun @ SKEW.T + sun * SCALE + np.radians([1, 0, -2])) * sees[:, None]
    np.testing.assert_allclose(s["sun_sensor.sun_sensor"], wanted, atol=1e-8)
    for name, law in (("uniform", stats.uniform(0, 10)), ("noisy", stats.rayleigh(0, 0.5))):
        angles = np.degrees(np.arccos(np.sum(s[f"{name}.sun_sensor"] * sun, axis=1).clip(-1, 1)))[lit]
        assert stats.kstest(angles, law.cdf).pvalue > 0.001
        assert np.abs((s[f"{name}.sun_sensor"] - sun)[lit].mean(axis=0)).max() < 0.005


def test_light_sensors_follow_the_cosine():
    errors = np.linspace(-0.05, 0.05, 6)
    s = fly({"light_sensors": {"mounting": MOUNTING, "scale_error": errors, "bias": 0.02}})
    normals = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
    wanted = (sensed(s, "sun.sun_inertial") @ normals.T).clip(0) * s["sun.sunlit"][:, None] * (1 + errors) + 0.02
    np.testing.assert_allclose(s["light_sensors.light"], wanted, atol=1e-8)
    assert s["light_sensors.valid"][s["sun.sunlit"] == 1].all()
    assert not s["light_sensors.valid"][s["sun.sunlit"] == 0].any()


def test_gnss_fix_while_the_receiver_is_on():
    s = fly({"gnss": {"noise_m": 5, "noise_m_s": 0.1, "bias_m": [10, 0, -20], "on_s": 70, "off_s": 30}})
    on = s["t"] % 100 < 70
    np.testing.assert_array_equal(s["gnss.valid"], on)
    assert not s["gnss.measured_position_inertial"][~on].any()
    error = (s["gnss.measured_position_inertial"] - s["plant.position_inertial"])[on]
    np.testing.assert_allclose([error.mean(axis=0), error.std(axis=0)], [[10, 0, -20], [5, 5, 5]], atol=0.3)
    assert (s["gnss.measured_velocity_inertial"] - s["plant.velocity_inertial"])[on].std() == pytest.approx(0.1, 0.03)


def test_gnss_visibility_against_the_closest_point_of_each_ray():
    s = fly({"gnss_visibility": {"mounting": MOUNTING, "mask_height_km": 100}}, record_s=10)
    here, radius = s["plant.position_inertial"], 26561.75e3
    antenna = (rotation(s["plant.q_inertial_from_body"]) * rotation(MOUNTING)).apply([0, 0, 1])
    for number in range(24):
        plane, slot = divmod(number, 4)
        latitude = 90 * slot + 15 * plane + np.degrees(np.sqrt(3.986004418e14 / radius**3) * s["t"])
        angles = np.column_stack(np.broadcast_arrays(60 * plane, 55, latitude))
        ray = Rotation.from_euler("ZXZ", angles, degrees=True).apply([radius, 0, 0]) - here
        closest = here + ray * (-np.sum(here * ray, axis=1) / np.sum(ray**2, axis=1)).clip(0, 1)[:, None]
        wanted = (np.sum(ray * antenna, axis=1) > 0) & (np.linalg.norm(closest, axis=1) > 6478137)
        np.testing.assert_array_equal(s["gnss_visibility.visible"][:, number], wanted)
    assert 5 < s["gnss_visibility.visible"].sum(axis=1).mean() < 12
