"""The plant's motion, against Basilisk's trajectories, SciPy and conservation laws."""

from pathlib import Path

import numpy as np
import pytest
import reference_motion as reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.models.core.arrays import evaluate
from attitwin.models.core.rotations import angle_between, quaternion_from_matrix, rotate
from attitwin.models.environment.orbit import state_from_elements

BASILISK = Path(__file__).parent / "basilisk"
TENSOR = np.array([[0.0138, 0.0006, -0.0004], [0.0006, 0.0729, 0.0003], [-0.0004, 0.0003, 0.0714]])


def coast(**settings):
    base = {"duration_s": 100, "spacecraft": {"inertia_kg_m2": TENSOR}, "orbit": {"altitude_km": 500}}
    result = attitwin.simulate(attitwin.Scenario("coast", base | settings))
    assert result.passed, result.summary
    ports = ("q_inertial_from_body", "rate_body", "position_inertial", "velocity_inertial")
    return result.time_s, reference.State(*(result.signals[f"plant.{port}"] for port in ports))


def assert_matches_basilisk(csv, table):
    ours, theirs = (np.genfromtxt(path, delimiter=",", names=True) for path in (csv, table))
    np.testing.assert_array_equal(ours["t_s"], theirs["t_s"])
    quaternions = (np.column_stack([rows[f"q{part}"] for part in "wxyz"]) for rows in (ours, theirs))
    assert reference.angle_between(*quaternions).max() <= 1e-7
    for axis in "xyz":
        np.testing.assert_allclose(ours[f"w{axis}_rad_s"], theirs[f"w{axis}_rad_s"], atol=1e-9, rtol=0)
        np.testing.assert_allclose(ours[f"{axis}_m"], theirs[f"r{axis}_m"], atol=1e-3, rtol=0)


def test_gravity_gradient_against_basilisk(tmp_path):
    attitwin.run(BASILISK / "plant.yaml", out=tmp_path)
    table = BASILISK / "gravity_gradient_A.csv"
    assert_matches_basilisk(tmp_path / "gravity-gradient/timeseries.csv", table)


@pytest.mark.parametrize("step", [0.1, 60])
def test_tumble_against_basilisk(tmp_path, step):
    changes = {"spacecraft.inertia_kg_m2": [0.0138, 0.0729, 0.0714], "initial.rate_rad_s": [0.05, -0.03, 0.04]}
    scenario = attitwin.load_scenarios(BASILISK / "plant.yaml")["gravity-gradient"]
    attitwin.simulate(scenario.changed(changes | {"torques": [], "step_s": step}, name="tumble"), out=tmp_path)
    assert_matches_basilisk(tmp_path / "tumble/timeseries.csv", BASILISK / "tumble_A.csv")


@pytest.mark.parametrize("corotating", [False, True])
def test_both_torques_on_an_eccentric_orbit_against_scipy(corotating):
    centre = [-0.06, 0.01, 0.02]
    times, ours = coast(
        duration_s=3000.05,
        record_s=500,
        spacecraft={"inertia_kg_m2": TENSOR, "drag": {"area_m2": 0.03, "centre_of_pressure_m": centre}},
        orbit={"altitude_km": 700, "eccentricity": 0.03, "inclination_deg": 51, "argument_of_perigee_deg": 40},
        atmosphere={"density_kg_m3": 3e-12, "corotating": corotating},
        initial={"quaternion": [0.5, -0.5, 0.5, 0.5], "rate_deg_s": [0.2, -0.1, 0.05]},
    )
    spacecraft = reference.Spacecraft(TENSOR, True, 3e-12, 0.03, 2.2, np.array(centre), corotating)
    theirs = reference.propagate(spacecraft, ours[0], times, rtol=1e-12)
    assert times[-2:].tolist() == [3000, 3000.05]
    assert reference.angle_between(ours.q_inertial_from_body, theirs.q_inertial_from_body).max() < 1e-8
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-3, rtol=0)


def test_fast_spin_keeps_its_momentum_at_a_long_step():
    _, motion = coast(step_s=5, torques=[], initial={"rate_deg_s": [200, 40, -90]})
    momentum = Rotation.from_quat(motion.q_inertial_from_body, scalar_first=True).apply(motion.rate_body @ TENSOR)
    assert np.ptp(momentum, axis=0).max() < 1e-7 * np.linalg.norm(momentum[0])


def test_body_at_rest_in_the_orbital_frame_stays_there():
    _, motion = coast(
        duration_s=2000,
        spacecraft={"inertia_kg_m2": [2, 3, 1.5]},
        orbit={"altitude_km": 550, "inclination_deg": 97, "raan_deg": 60, "argument_of_latitude_deg": 200},
        initial={"frame": "orbital", "relative_rate_deg_s": [0, 0, 0]},
    )
    position, _ = reference.circular_orbit(550e3, *np.radians([97, 60, 200]))
    np.testing.assert_allclose(motion.position[0], position, atol=1e-6)
    level = reference.from_orbital_frame([1, 0, 0, 0], motion.position[-1], motion.velocity[-1])
    assert reference.angle_between(level, motion.q_inertial_from_body[-1]) < 1e-9


turns = st.tuples(*[st.sampled_from([0, np.pi, -np.pi / 2]) | st.floats(-4, 4)] * 3).map(Rotation.from_rotvec)


@given(turns, turns)
def test_rotations_against_scipy(a, b):
    qa, qb = a.as_quat(scalar_first=True), b.as_quat(scalar_first=True)
    np.testing.assert_allclose(evaluate(rotate, qa, [1, 2, 3]), a.apply([1, 2, 3]), atol=1e-14)
    assert evaluate(angle_between, qa, -qb)[0] == pytest.approx((a.inv() * b).magnitude(), abs=1e-14)
    q = evaluate(lambda m: quaternion_from_matrix(m.reshape((3, 3)).T), a.as_matrix().ravel())
    assert reference.angle_between(q, qa) < 1e-14


@given(st.floats(0, 0.7), st.floats(0.1, 3), st.floats(0, 6), st.floats(0, 6))
def test_elements_against_the_integrals_of_motion(eccentricity, inclination, perigee, latitude):
    position, velocity = np.split(
        evaluate(state_from_elements, [3e7, eccentricity, inclination, 1, perigee, latitude]), 2
    )
    momentum = np.cross(position, velocity)
    to_perigee = np.cross(velocity, momentum) / reference.MU - position / np.linalg.norm(position)
    plane = Rotation.from_euler("ZXZ", [1, inclination, perigee])
    assert velocity @ velocity / 2 - reference.MU / np.linalg.norm(position) == pytest.approx(-reference.MU / 6e7)
    np.testing.assert_allclose(momentum / np.linalg.norm(momentum), plane.apply([0, 0, 1]), atol=1e-12)
    np.testing.assert_allclose(to_perigee, plane.apply([eccentricity, 0, 0]), atol=1e-12)


def free_flight(spacecraft, parameters, **settings):
    base = {"duration_s": 20, "record_s": 0.1, "orbit": {"altitude_km": 500}, "torques": []}
    changes = {"spacecraft": spacecraft, "components": {"plant": {"parameters": parameters}}}
    result = attitwin.simulate(attitwin.Scenario("free", base | changes | settings))
    assert result.passed, result.summary
    return result.time_s, {name.removeprefix("plant."): rows for name, rows in result.signals.items()}


def assert_keeps_momentum(plant, momentum_body):
    momentum = Rotation.from_quat(plant["q_inertial_from_body"], scalar_first=True).apply(momentum_body)
    assert np.ptp(momentum, axis=0).max() < 1e-7 * np.linalg.norm(momentum[0])


def test_wheels_exchange_momentum_with_the_body():
    start, torque = np.array([0.01, 0, -0.02]), np.array([1e-4, -2e-4, 3e-4])
    parameters = {"wheel_momentum_body_start": start, "wheel_torque_body": torque}
    times, plant = free_flight({"inertia_kg_m2": TENSOR}, parameters, initial={"rate_deg_s": [3, -2, 1]})
    np.testing.assert_allclose(plant["wheel_momentum_body"], start - np.outer(times, torque), atol=1e-15)
    assert_keeps_momentum(plant, plant["rate_body"] @ TENSOR + plant["wheel_momentum_body"])


def test_fast_nutation_of_a_slow_body_is_resolved_at_a_long_step():
    parameters = {"wheel_momentum_body_start": [0, 0, 0.5], "rate_body_start": [1e-4, 0, 0]}
    times, plant = free_flight({"inertia_kg_m2": [0.1, 0.1, 0.05]}, parameters, step_s=2, record_s=2)
    np.testing.assert_allclose(plant["rate_body"][:, 0], 1e-4 * np.cos(5 * times), atol=1e-9)


def test_flexible_body_keeps_energy_and_momentum():
    frequencies, coupling = np.array([0.7, 2.3]), np.array([[0.03, 0.1, -0.05], [0.02, -0.08, 0.12]])
    modes = [
        {"frequency_Hz": frequency, "damping_ratio": 0, "coupling_sqrtkg_m": row}
        for frequency, row in zip(frequencies, coupling, strict=True)
    ]
    spacecraft, bent = {"inertia_kg_m2": TENSOR, "appendage": modes}, {"modal_displacement_start": [0.01, -0.002]}
    _, plant = free_flight(spacecraft, bent, initial={"rate_deg_s": [10, -5, 8]})
    rate, x, v = plant["rate_body"], plant["modal_displacement"], plant["modal_velocity"]
    assert_keeps_momentum(plant, rate @ TENSOR + v @ coupling)
    energy = (rate * (rate @ TENSOR + 2 * v @ coupling)).sum(1) + (v**2 + (2 * np.pi * frequencies * x) ** 2).sum(1)
    assert np.ptp(energy) < 1e-5 * energy[0]


def test_flexible_body_rings_at_the_coupled_frequency():
    mode = {"frequency_Hz": 0.5, "damping_ratio": 0.02, "coupling_sqrtkg_m": [0, 0, 1.2]}
    times, plant = free_flight({"inertia_kg_m2": [2, 3, 4], "appendage": mode}, {"modal_displacement_start": 0.01})
    gain = 1 / (1 - 1.2**2 / 4)
    decay = 0.02 * np.pi * gain
    ringing = np.sqrt(np.pi**2 * gain - decay**2)
    expected = 0.01 * np.exp(-decay * times) * (np.cos(ringing * times) + decay / ringing * np.sin(ringing * times))
    np.testing.assert_allclose(plant["modal_displacement"].ravel(), expected, atol=2e-7)


def test_appendage_with_more_inertia_than_the_spacecraft_is_refused():
    mode = {"frequency_Hz": 1, "coupling_sqrtkg_m": [0, 0, 2.1]}
    with pytest.raises(attitwin.InputError, match=r"spacecraft\.appendage.*1\.1 times"):
        free_flight({"inertia_kg_m2": [2, 3, 4], "appendage": mode}, {})
