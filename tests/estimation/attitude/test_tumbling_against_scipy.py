"""The dynamic reconstruction, on uncontrolled flights that SciPy simulated."""

import csv
import json
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from tumbling_arcs import START_DATE, attitude_errors, like_a_cubesat, like_foton, rms_deg, tle_lines

from attitwin import read_orbit, read_telemetry, reconstruct
from attitwin.errors import InputError
from attitwin.estimation.attitude.motion import Flag
from attitwin.ground.reconstruct_arcs import cut
from attitwin.models.core.arrays import over_rows
from attitwin.orchestrator.scenario.scenarios import Scenario, settings_of
from attitwin.orchestrator.scenario.user_sources import used_files
from attitwin.telemetry.records import Series, Telemetry


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    path = tmp_path_factory.mktemp("orbit") / "orbit.tle"
    path.write_text("\n".join(tle_lines()))
    return read_orbit(path)


def telemetry_of(flight, rows=slice(None)):
    return Telemetry((Series("mag", START_DATE + flight.times[rows], flight.field[rows]),))


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def columns(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def assert_holds_the_truth(flight, motion):
    for name, value in flight.truth.items():
        found = motion.parameters[name]
        assert np.all(np.abs(found.value - value) < 4 * found.sigma), name
    assert np.abs(attitude_errors(flight.attitude, motion.q_inertial_from_body) / motion.attitude_sigma).max() < 5


@pytest.mark.slow
def test_an_arc_like_fotons_is_found_with_the_sensor_far_from_the_axis(orbit):
    flight = like_foton(2001, mounting=[0.5, -0.4])
    result = reconstruct(telemetry_of(flight), orbit, model="axisymmetric")
    assert result.passed
    assert not result.warnings
    assert result.attitude_sigma_deg < 1.2
    assert np.sum(result.motion.flags == Flag.REJECTED) == 3
    assert_holds_the_truth(flight, result.motion)


@pytest.mark.slow
def test_a_long_record_is_cut_into_arcs_and_continued(orbit, tmp_path):
    flight = like_foton(2002, minutes=440, noise=500e-9, outliers=0)
    rows = np.r_[0:3, 60:381]
    result = reconstruct(telemetry_of(flight, rows), orbit, arc_min=160, continue_min=60, workers=2, out=tmp_path)
    assert result.passed
    assert "axisymmetric model, chosen since there is no gyro" in result.summary
    assert [text[:6] for text in result.warnings] == ["Arc 1:"]
    arcs = table(tmp_path / "arcs.csv")
    assert [(arc["samples"], arc["passed"]) for arc in arcs] == [("3", "0"), ("160", "1"), ("161", "1")]
    assert columns(arcs[1:], "inertia_ratio") == pytest.approx(flight.truth["inertia_ratio"], abs=0.002)
    axis = Rotation.from_euler("YZ", flight.truth["mounting_angles_rad"]).apply([1, 0, 0])
    spin = np.degrees(flight.rate @ axis)
    assert float(arcs[2]["mean_w1_deg_s"]) == pytest.approx(spin[220:381].mean(), abs=0.002)

    derived = table(tmp_path / "derived.csv")[3:]
    assert columns(derived, "principal_rate_x_deg_s")[:, 0] == pytest.approx(spin[60:381], abs=0.003)
    principal = Rotation.from_quat(columns(derived, *(f"principal_q{part}" for part in "xyzw")))
    assert principal.apply([1, 0, 0]) == pytest.approx(flight.attitude[60:381].apply(axis), abs=0.02)
    assert columns(table(tmp_path / "attitude.csv"), "flag")[:, 0].tolist() == [3] * 3 + [0] * 321

    later = table(tmp_path / "continued.csv")
    sigmas = columns(later, "sigma_x_deg", "sigma_y_deg", "sigma_z_deg")
    errors = np.degrees(attitude_errors(flight.attitude[380:], columns(later, "qw", "qx", "qy", "qz")))
    assert np.abs(errors / sigmas).max() < 5
    assert np.linalg.norm(sigmas[-1]) > 1.5 * np.linalg.norm(sigmas[0])


@pytest.mark.slow
def test_thinning_keeps_every_row_and_the_precision(orbit):
    flight = like_foton(2003, minutes=120, step=5.0)
    result = reconstruct(telemetry_of(flight), orbit, model="axisymmetric", thin_s=60)
    assert result.motion.diagnostics["points_fitted"] <= 121
    assert result.motion.residual_rms == pytest.approx(1700e-9, rel=0.05)
    assert result.attitude_sigma_deg < 0.6
    assert_holds_the_truth(flight, result.motion)


@pytest.mark.slow
def test_a_given_spin_settles_aliasing(orbit):
    flight = like_foton(2004, minutes=90, spin_deg_s=4.2)
    assert_holds_the_truth(flight, reconstruct(telemetry_of(flight), orbit, model="axisymmetric", spin_deg_s=4).motion)


@pytest.mark.slow
def test_a_short_aliased_arc_keeps_the_truth_as_a_rival(orbit):
    result = reconstruct(telemetry_of(like_foton(1034, minutes=25, spin_deg_s=7)), orbit, model="axisymmetric")
    assert any(abs(rival.spin_deg_s - 7) < 0.1 for rival in result.arcs[0].fit.rivals)
    assert "ambiguous" in " ".join(result.warnings)


@pytest.mark.slow
def test_a_clock_offset_and_a_drift_are_fitted_with_no_gyro(orbit):
    flight, drift = like_foton(2005, noise=300e-9, outliers=0), np.array([900, -600, 300])
    flight.field += 1e-9 * np.outer(np.linspace(-1, 1, len(flight.times)), drift)
    telemetry = telemetry_of(replace(flight, times=flight.times - 20))
    found = reconstruct(telemetry, orbit, model="axisymmetric", fit_clock=True, drift_degree=1).motion.parameters
    for name, truth in {"clock_offset_s": 20, "mag_offset_drift_nT": drift}.items():
        assert np.all(np.abs(found[name].value - truth) < 4 * found[name].sigma), name
        assert np.all(found[name].sigma < np.abs(truth) / 2), name


def scenario_with(inertia):
    return Scenario(
        "twin", {"duration_s": 1, "spacecraft": {"inertia_kg_m2": str(inertia)}, "orbit": {"altitude_km": 500}}
    )


@pytest.mark.slow
def test_a_gyro_identifies_an_inertia_that_a_scenario_loads(orbit, tmp_path):
    flight, random = like_a_cubesat(1, minutes=40, step=10.0), np.random.default_rng(2)
    mounting, bias = Rotation.from_rotvec([0.3, -2.0, 0.8]), np.array([1e-3, -2e-3, 5e-4])
    gyro = Series("gyro", START_DATE + flight.times, flight.rate + bias + 1e-4 * random.normal(size=flight.rate.shape))
    telemetry = replace(telemetry_of(replace(flight, field=mounting.apply(flight.field))), gyro=gyro)
    result = reconstruct(telemetry, orbit, model="rigid", inertia_trace_kg_m2=np.trace(flight.inertia), out=tmp_path)
    assert result.passed
    flight.truth |= {"gyro_bias_rad_s": bias, "mounting_rad": mounting.as_rotvec()}
    assert_holds_the_truth(flight, result.motion)
    settings = settings_of(scenario_with(tmp_path / "result.json"))
    assert settings.spacecraft.inertia_kg_m2 == pytest.approx(flight.inertia, abs=5e-4)
    assert list(used_files(settings, tmp_path)) == [str(tmp_path / "result.json")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "there is no file"),
        ("[1, 2", "not JSON"),
        ('{"passed": true, "parameters": {}}', "has no parameters.inertia_kg_m2.value"),
        ('{"passed": false}', "did not succeed"),
        ('{"passed": true, "inertia_determined": false}', "left the inertia undetermined"),
        ('{"passed": true, "parameters": {"inertia_over_trace": 1}}', "--inertia-trace-kg-m2"),
        ('{"passed": true, "parameters": {"inertia_kg_m2": {"value": [1, 1, 3]}}}', "impossible inertia"),
    ],
)
def test_a_scenario_refuses_a_result_without_an_inertia(tmp_path, content, message):
    if content:
        (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=f"inertia_kg_m2.*{message}"):
        scenario_with(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inertia_kg_m2": [1, 1, 3]}, "--inertia-kg-m2 is impossible"),
        ({"inertia_kg_m2": [1, 1]}, "three moments"),
        ({"spin_deg_s": float("nan")}, "--spin-deg-s is nan"),
        ({"continue_min": -1}, "--continue-min is -1"),
        ({"arc_min": 5}, "at least 16"),
        ({"workers": 0}, "--workers is 0"),
        ({"mounting": "parallel"}, "--mounting needs a gyro"),
        ({"fit_gyro_scale": True}, "needs a gyro"),
    ],
)
def test_bad_options_are_refused(orbit, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(telemetry_of(like_foton(1, minutes=20)), orbit, **options)


@given(st.lists(st.sampled_from([1.0, 60.0, 900.0, 5000.0]), max_size=60), st.floats(1, 20000))
def test_arcs_hold_every_sample_once(steps, length):
    dates = np.cumsum([0, *steps])
    parts = [dates[part] for part in cut(dates, length)]
    assert all(map(len, parts))
    assert np.array_equal(np.concatenate(parts), dates)


@pytest.mark.parametrize("count", [0, 1, 128, 300])
def test_rows_are_carried_across_blocks(count):
    total, term, factor = ca.SX.sym("total", 2), ca.SX.sym("term", 2), ca.SX.sym("factor")
    add = over_rows(ca.Function("add", [total, term, factor], [total + factor * term]), carry=True)
    terms = np.arange(2.0 * count).reshape(-1, 2)
    assert np.array_equal(add(np.ones(2), terms, 3.0), 1 + 3 * np.cumsum(terms, axis=0))


def test_the_spinning_reference_needs_no_guess(shared, tmp_path):
    folder = shared / "data/simulated/spinning"
    result = reconstruct(read_telemetry(folder / "magnetometer.csv"), read_orbit(folder / "orbit.tle"), out=tmp_path)
    found, truth = (json.loads(path.read_text()) for path in (tmp_path / "result.json", folder / "truth.json"))
    attitude = Rotation.from_quat(columns(table(folder / "truth_attitude.csv"), "qx", "qy", "qz", "qw"))
    assert rms_deg(attitude_errors(attitude, result.motion.q_inertial_from_body)) < 1
    assert found["parameters"]["inertia_ratio"]["value"] == pytest.approx(truth["inertia_ratio"], abs=0.002)
    assert found["rejected_rows"] == truth["outlier_rows"]
