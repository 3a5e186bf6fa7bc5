"""Scenarios that a trusting simulator calls a success. The campaigns `retuned` and `all-fail` are with the studies."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitwin import InputError, campaign, load_scenarios, simulate

CASES = Path(__file__).parents[2] / "cases/false-passes.yaml"


def case(name):
    return load_scenarios(CASES, [name])[name]


@pytest.mark.slow
def test_the_pointing_error_shows_the_truth_and_a_belief_is_called_one():
    result = simulate(case("believed-pointing"))
    late, signals = result.time_s >= 300, result.signals
    nadir = -signals["plant.position_inertial"] / np.linalg.norm(signals["plant.position_inertial"], axis=1)[:, None]
    boresight = Rotation.from_quat(signals["plant.q_inertial_from_body"], scalar_first=True).apply([0, 0, -1])
    off_nadir = np.arccos(np.sum(nadir * boresight, axis=1))
    assert np.all(off_nadir <= signals["pointing.error"] + 1e-7)
    assert np.degrees(signals["controller.pointing_error"][late].max()) < 0.2
    assert 2 < np.degrees(signals["pointing.error"][late].max()) < 3.5
    assert any("controller.pointing_error" in text and "pointing.error" in text for text in result.warnings)


@pytest.mark.slow
def test_a_drawn_misalignment_costs_degrees():
    result = campaign(case("misaligned"), 6, seed=1)
    assert np.median(result.columns["expectations.known"]) > 3
    assert not result.passed


def test_a_sun_acquired_on_the_true_attitude_says_so():
    result = simulate(case("dead-sun"))
    assert ("plant.q_inertial_from_body", ("controller",)) in [(c.source, c.reaches) for c in result.truth_on_board]
    assert any("true plant.q_inertial_from_body reaches controller" in text for text in result.warnings)


@pytest.mark.slow
def test_the_second_sun_sensor_is_read():
    result = simulate(case("two-suns"))
    assert result.signals["second.valid"].all() and not result.signals["first.valid"].any()
    assert result.signals["estimator.single_frame_valid"].all()
    assert np.degrees(result.signals["knowledge.error"][30:].max()) < 0.3
    assert [text.split()[0] for text in result.warnings] == ["first"]


def test_a_rotor_larger_than_its_spacecraft_is_refused():
    with pytest.raises(InputError, match=r"actuators\.wheels\.inertia_kg_m2: .* 39\.8 times"):
        simulate(case("huge-rotor"))


@pytest.mark.slow
def test_a_twin_needs_no_actuator():
    result = simulate(case("twin-without-actuator"))
    assert result.passed and result.twin.right
    assert np.degrees(result.signals["knowledge.error"][-1]) < 2
