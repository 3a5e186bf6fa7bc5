"""The horizon sensor, alone and in the estimators, against SciPy's rotations of the true motion."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitwin

MOUNTING = Rotation.from_rotvec([2.6, 0.5, -0.3])
SENSOR = {"noise_deg": 0.2, "mounting": MOUNTING.as_quat(scalar_first=True)}


def signals(sensors, **changes):
    settings = {
        "duration_s": 1500,
        "step_s": 1,
        "spacecraft": {"inertia_kg_m2": [0.10, 0.16, 0.20]},
        "orbit": {"altitude_km": 550, "inclination_deg": 97.57, "raan_deg": 60},  # in eclipse until about 1320 s
        "initial": {"quaternion": [0.5, -0.3, 0.7, 0.4], "rate_deg_s": [0.6, -0.4, 0.5]},
        "sensors": sensors,
    }
    return attitwin.simulate(attitwin.Scenario("horizon", settings | changes)).signals


def attitude(run, component):
    return Rotation.from_quat(run[f"{component}.q_inertial_from_body"], scalar_first=True)


def error_deg(run):
    return np.degrees((attitude(run, "plant").inv() * attitude(run, "estimator")).magnitude())


def test_it_reads_nadir_with_its_noise_within_its_field_of_view():
    run = signals({"horizon_sensor": SENSOR | {"half_angle_deg": 70}})
    position, reading = run["plant.position_inertial"], run["horizon_sensor.nadir_sensor"]
    nadir = (attitude(run, "plant") * MOUNTING).apply(-position / np.linalg.norm(position, axis=1)[:, None], True)
    sees = nadir[:, 2] > np.cos(np.radians(70))
    assert 300 < sees.sum() < 1200
    assert np.array_equal(run["horizon_sensor.valid"], sees) and not reading[~sees].any()
    per_axis = np.sqrt(np.mean(np.sum((reading - nadir)[sees] ** 2, axis=1)) / 2)
    assert np.degrees(per_axis) == pytest.approx(0.2, rel=0.1)


@pytest.mark.slow
def test_the_mekf_finds_the_attitude_by_it_at_once_in_eclipse():
    run = signals(
        {"magnetometer": {"noise_nT": 3000}, "gyro": {"noise_deg_s": 0.01}, "horizon_sensor": SENSOR}, estimator={}
    )
    assert run["estimator.single_frame_valid"][0] and error_deg(run)[0] < 20
    assert error_deg(run)[300:].max() < 1
    assert 0.5 < run["knowledge.nees"][300:].mean() < 6


@pytest.mark.slow
def test_the_twin_isolates_it_and_does_not_miss_it_out_of_view():
    sensors = {"magnetometer": {"noise_nT": 300}, "gyro": {"noise_deg_s": 0.01}, "sun_sensor": {"noise_deg": 0.5}}
    sensors["horizon_sensor"] = SENSOR | {"half_angle_deg": 110}
    stuck = {"signal": "horizon_sensor.nadir_sensor", "kind": "stuck", "at_s": 1000}
    run = signals(sensors, estimator={"type": "twin"}, faults=[stuck])
    failed = run["estimator.horizon_sensor_failed"]
    assert not run["horizon_sensor.valid"][:1000].all() and not failed[:1000].any()
    assert failed[-1] and run["estimator.mode"][-1] == 8
    assert error_deg(run)[300:].max() < 0.5
