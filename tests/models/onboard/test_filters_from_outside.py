"""The MEKF's covariance against SciPy and a closed form, and what the twin makes of a known motion."""

import numpy as np
import pytest
import reference_motion as reference
from fmu_ports import sampled
from scipy.spatial.transform import Rotation

import attitwin

INERTIA = np.diag([0.0138, 0.0729, 0.0714])
ATTITUDE = Rotation.from_rotvec([0.4, -1.1, 0.7])
FIELD, SUN = np.array([0, 3e-5, 0]), np.array([1.0, 0, 0])
NO_MODEL_ERROR = {"inertia_error": 0, "drag_moment_sigma": np.zeros(3), "residual_dipole_sigma": 0}
# Exact vectors at time 0, and none after it.
ONE_FIX = {
    "reference_field_inertial": FIELD,
    "field_sensor": ATTITUDE.inv().apply(FIELD),
    "field_noise": 3e-9,
    "field_valid": lambda time: time == 0,
    "reference_sun_inertial": SUN,
    "sun_sensor": ATTITUDE.inv().apply(SUN),
    "sun_noise": 1e-4,
    "sun_valid": lambda time: time == 0,
}


def test_an_unaided_covariance_grows_as_scipy_spreads_the_initial_errors():
    rate, rate_sigma, step, times = np.array([2e-3, -1e-3, 1.5e-3]), 1e-7, 5, np.array([0, 1500])
    position, velocity = reference.circular_orbit(550e3, 1.7, 1.0, 0.0)

    def simulated(error, times=times):
        q = (ATTITUDE * Rotation.from_rotvec(error[:3])).as_quat(scalar_first=True)
        start = reference.State(q, rate + error[3:], position, velocity)
        return reference.propagate(reference.Spacecraft(INERTIA, True), start, times, rtol=1e-11)

    def end(error):
        return Rotation.from_quat(simulated(error).q_inertial_from_body[-1], scalar_first=True)

    positions = simulated(np.zeros(6), np.arange(0, times[-1] + 1, step)).position
    (covariance,) = sampled(
        "attitude_filter",
        ["attitude_covariance"],
        samples=len(positions),
        step=step,
        **ONE_FIX,
        **{"rate_sensor": rate, "gyro_noise": rate_sigma, "gyro_valid": lambda time: time == 0, "gyro_bias_sigma": 0},
        inertia=INERTIA,
        **NO_MODEL_ERROR,
        torque_noise=0,
        position_inertial=lambda time: positions[round(time / step)],
    )
    nominal, sizes = end(np.zeros(6)), np.repeat([1e-5, 1e-8], 3)
    spread = np.column_stack([(nominal.inv() * end(error)).as_rotvec() for error in np.diag(sizes)]) / sizes
    wanted = spread[:, :3] @ covariance[0].reshape(3, 3) @ spread[:, :3].T
    wanted += rate_sigma**2 * spread[:, 3:] @ spread[:, 3:].T
    np.testing.assert_allclose(covariance[-1].reshape(3, 3), wanted, atol=1e-4 * wanted.max())


def test_on_the_gyro_alone_the_variance_grows_as_farrenkopf_says():
    noise, bias, walk, time = 1e-4, 3e-6, 3e-7, 1000
    gyro = {"gyro_noise": noise, "gyro_bias_sigma": bias, "gyro_bias_walk": walk}
    # The torque noise is so large against the bias's walk that the dynamics tell nothing about the bias.
    dynamics = {"inertia": np.eye(3), "gravity_gradient_on": 0, "torque_noise": 3e-5} | NO_MODEL_ERROR
    (sigma,) = sampled("attitude_filter", ["attitude_sigma"], samples=time + 1, **ONE_FIX, **gyro, **dynamics)
    wanted = noise**2 * time + bias**2 * time**2 + walk**2 * time**3 / 3
    np.testing.assert_allclose(sigma[-1] ** 2 - sigma[0] ** 2, wanted, rtol=0.02)


def twin(changes):
    result = attitwin.simulate(attitwin.load_scenarios()["twin"].changed({"record_s": 1, "expect": {}} | changes))
    assert result.passed, result.summary
    return result.signals


def test_the_twin_follows_the_torque_of_a_failed_wheel_that_coasts_down():
    wheels = {"inertia_kg_m2": 2e-5, "max_torque_Nm": 2e-3, "viscous_friction_Nms": [2e-7, 0, 0]}
    targets = [{"mode": "nadir"}, {"at_s": 100, "quaternion": [0.5, 0.5, 0.5, 0.5]}]
    s = twin(
        {
            "duration_s": 400,
            "initial.rate_deg_s": [0, 0, 0],
            "actuators": {"wheels": wheels | {"initial_speed_rpm": [300, 0, 0]}},
            "controller": {"type": "pointing", "max_rate_deg_s": 1.5, "targets": targets},
            "faults": [{"signal": "wheels.failed[1]", "kind": "stuck", "at_s": 105, "value": 1}],
        }
    )
    assert s["estimator.failed"][200:].all(axis=0).tolist() == [True, False, False]
    assert np.degrees(2e-5 * np.ptp(s["wheels.speeds"][200:, 0]) / INERTIA[0, 0]) > 0.3  # °/s that it gives the body
    assert np.degrees(np.abs(s["estimator.rate_body"] - s["plant.rate_body"])[200:]).max() < 0.02
    assert s["estimator.channel_loss"][-1] == pytest.approx([1, 0, 0], abs=0.02)


def test_the_twin_learns_the_ratios_of_the_inertia_from_a_tumble():
    true, assumed = np.diag([0.04, 0.06, 0.08]), [0.041, 0.0585, 0.0815]
    inertias = {"spacecraft.inertia_kg_m2": true, "estimator.inertia_kg_m2": assumed}
    s = twin({"duration_s": 1000, "initial.rate_deg_s": [3, -2, 2.5]} | inertias)
    found = s["estimator.estimated_inertia"][-1].reshape(3, 3)
    np.testing.assert_allclose(found / np.trace(found), true / np.trace(true), atol=3e-4)  # it starts 1e-2 off
