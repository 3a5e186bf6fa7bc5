"""The on-board filter in scenarios, and over telemetry of a motion that SciPy integrates."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.estimation.attitude.onboard import estimate_attitude
from attitwin.estimation.reference_field import igrf_along
from attitwin.orchestrator.cosimulation.feedthrough import phases_of
from attitwin.orchestrator.scenario.assembly import assemble
from attitwin.orchestrator.scenario.scenarios import folder_of, settings_of
from attitwin.orchestrator.scenario.user_sources import used_files
from attitwin.telemetry.records import Series, Telemetry

MOMENTS = np.array([0.0138, 0.0729, 0.0714])
BIAS_DEG_S = np.array([0.1, -0.05, 0.02])
MU, RADIUS, EPOCH = 3.986004418e14, 6928e3, 7.9e8
POINTING = {
    "duration_s": 400,
    "spacecraft": {"inertia_kg_m2": MOMENTS.tolist()},
    "orbit": {"altitude_km": 550, "inclination_deg": 97.57, "raan_deg": 60, "argument_of_latitude_deg": 200},
    "initial": {"quaternion": [0, 0.6, -0.8, 0], "rate_deg_s": [1, -0.5, 0.7]},
    "sensors": {
        "magnetometer": {"noise_nT": 300, "period_s": 1, "mounting": [0.6, 0.8, 0, 0]},
        "gyro": {"noise_deg_s": 0.01, "bias_deg_s": BIAS_DEG_S.tolist(), "period_s": 0.2, "mounting": [0.6, 0, 0.8, 0]},
        "light_sensors": {"noise": 0.02, "period_s": 0.5},
        "gnss": {"noise_m": 10, "on_s": 50, "off_s": 100, "period_s": 1},
        "gnss_visibility": {"period_s": 2},
    },
    "actuators": {"wheels": {"inertia_kg_m2": 2e-5, "max_torque_Nm": 2e-4}},
    "controller": {"type": "pointing", "targets": {"mode": "nadir"}, "max_rate_deg_s": 2},
    "estimator": {},
}


def pointing(**changes):
    return attitwin.Scenario("pointing", POINTING).changed(changes)


def signals(scenario):
    result = attitwin.simulate(scenario)
    assert not result.failure
    return result.signals


def system_of(scenario):
    return assemble(settings_of(scenario), folder_of(scenario)).system


def errors_deg(q, true):
    rotations = [Rotation.from_quat(each, scalar_first=True) for each in (q, true)]
    return np.degrees((rotations[0].inv() * rotations[1]).magnitude())


@pytest.mark.slow
def test_samsat_converges_with_a_covariance_that_fits():
    samsat = attitwin.load_scenarios()["samsat-ion"]
    runs = [signals(attitwin.campaign_run(samsat, run, seed=3)) for run in range(1, 13)]
    last = {
        name: np.mean([run[f"knowledge.{name}"][-1] for run in runs])
        for name in ("convergence_time", "mean_error", "mean_nees")
    }
    assert any(not run["sun.sunlit"][0] for run in runs)
    assert last["convergence_time"] < 865
    assert np.degrees(last["mean_error"]) < 0.35
    assert 1.5 < last["mean_nees"] < 4.5


def samsat(*faults, **changes):
    return attitwin.load_scenarios()["samsat-ion"].changed({"faults": list(faults), "expect": {}} | changes)


def blind(sensor):
    return {"signal": f"{sensor}.valid", "kind": "dead"}


def test_the_magnetometer_alone_starts_it_and_it_coasts_while_that_is_frozen():
    frozen = {"signal": "magnetometer.field_sensor", "kind": "stuck", "at_s": 2000, "until_s": 2300}
    run = signals(samsat(blind("sun_sensor"), frozen))
    errors, valid = np.degrees(run["knowledge.error"]), run["estimator.valid"]
    assert not run["estimator.single_frame_valid"].any()
    assert errors[0] > 10 and errors[150:].max() < 1.5
    assert valid[[0, 190, -1]].tolist() == [0, 1, 1]


def test_it_recovers_from_a_kick_that_it_was_not_told_of():
    kick = {"signal": "plant.torque_body", "kind": "bias", "value": [2e-5, 1e-4, -1e-4], "at_s": 1500, "until_s": 1510}
    run = signals(samsat(blind("sun_sensor"), kick))
    errors, valid = np.degrees(run["knowledge.error"]), run["estimator.valid"] > 0
    assert errors[150:300].max() > 5 and not valid[150:300].all()
    assert errors[400:].max() < 1.5 and valid[-1]


@pytest.mark.parametrize("seed", range(6))
def test_a_cold_start_on_the_field_is_not_valid_until_it_is_right(seed):
    random = np.random.default_rng(seed)
    initial = {"quaternion": Rotation.random(rng=random).as_quat(), "rate_deg_s": random.uniform(-1, 1, 3)}
    nominal = {"spacecraft.inertia_kg_m2": MOMENTS * [1.02, 0.98, 1.02]}
    run = signals(samsat(blind("sun_sensor"), initial=initial, nominal=nominal, duration_s=3000))
    valid = run["estimator.valid"] > 0
    sigma = np.linalg.norm(run["estimator.attitude_sigma"], axis=1)
    assert valid[-1] and np.all((run["knowledge.error"] < 4 * sigma)[valid])
    assert np.degrees(run["knowledge.error"][200:]).max() < 1


def test_an_estimate_that_has_not_converged_meets_no_limit_on_that_time():
    expect = {"soon": {"final": "knowledge.convergence_time", "at_most": 5, "unit": "min"}}
    result = attitwin.simulate(samsat(blind("magnetometer"), estimator={}, duration_s=100, expect=expect))
    assert not result.passed and "has not converged" in result.expectations["soon"].summary


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["magnetometer", "boom"])
def test_two_magnetometers_that_never_agreed_wait_for_the_sun(wrong):
    sensors = {"magnetometer": {"noise_nT": 100}, "boom": {"type": "magnetometer", "noise_nT": 100}}
    sensors |= {"gyro": {"noise_deg_s": 0.01}, "sun_sensor": {"noise_deg": 0.3}}
    flipped = {"signal": f"{wrong}.field_sensor", "kind": "scale", "value": -1}
    run = signals(samsat(flipped, sensors=sensors, estimator={}, duration_s=3000))
    valid, flags = run["estimator.valid"] > 0, [run[f"estimator.magnetometer{n}_failed"][-1] for n in ("", "2")]
    assert not run["sun.sunlit"][:100].any() and not valid[:100].any()
    assert valid[-1] and np.degrees(run["knowledge.error"][valid]).max() < 3
    assert flags == [wrong == "magnetometer", wrong == "boom"]


def test_a_valid_estimate_that_is_wrong_for_a_while_is_named():
    fault = {"signal": "estimator.q_inertial_from_body", "kind": "stuck", "at_s": 2000, "until_s": 2100}
    calm, wrong = (attitwin.simulate(samsat(*faults, duration_s=3000)) for faults in ([], [fault]))
    assert not calm.warnings and "valid but over five sigma" in wrong.warnings[0]


def test_the_sun_alone_is_never_valid():
    result = attitwin.simulate(samsat(blind("magnetometer"), estimator={}))
    assert not result.signals["estimator.valid"].any()
    assert any("never was valid" in text for text in result.warnings)
    assert result.signals["knowledge.mean_error"][-1] == pytest.approx(
        result.signals["knowledge.error"].mean(), rel=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dead", "stuck", "bias"])
@pytest.mark.parametrize(
    ("signal", "size"),
    [("magnetometer.field_sensor", [3e-6, 0, -2e-6]), ("gyro.rate_sensor", [0, 2e-3, 1e-3])],
)
def test_a_spare_takes_over(signal, size, kind):
    field, gyro, turned = {"noise_nT": 200}, {"noise_deg_s": 0.005, "bias_deg_s": 0.01}, {"mounting": [0.6, 0, 0.8, 0]}
    sensors = {"magnetometer": field, "boom": {"type": "magnetometer"} | field | turned}
    sensors |= {"gyro": gyro, "spare": {"type": "gyro"} | gyro | turned}
    fault = {"signal": signal, "kind": kind, "at_s": 1500} | ({"value": size} if kind == "bias" else {})
    run = signals(samsat(fault, sensors=sensors, estimator={}, duration_s=3000))
    names = ("magnetometer", "magnetometer2", "gyro", "gyro2")
    assert [name for name in names if run[f"estimator.{name}_failed"].any()] == [signal.partition(".")[0]]
    assert run["estimator.valid"][160:].all() and np.degrees(run["knowledge.error"][140:]).max() < 1


def test_the_judge_against_numpy():
    run = signals(attitwin.load_scenarios()["samsat-ion"].changed({"record_s": 1, "duration_s": 1500}))
    true = run["plant.q_inertial_from_body"]
    errors = errors_deg(run["estimator.q_inertial_from_body"], true)
    first = np.flatnonzero(errors >= 1)[-1] + 1
    frames = errors_deg(run["estimator.single_frame_q_inertial_from_body"], true)[
        run["estimator.single_frame_valid"] > 0
    ]
    assert run["knowledge.convergence_time"][-1] == first
    assert np.degrees(run["knowledge.mean_error"][-1]) == pytest.approx(
        errors[run["estimator.valid"].argmax() :].mean()
    )
    assert errors[run["estimator.valid"].argmax() :].max() > 1  # so these samples would be left out
    assert np.degrees(run["knowledge.single_frame_mean_error"][-1]) == pytest.approx(frames.mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("correct_with", "most_deg"),
    [(None, 0.4), (["magnetometer", "gyro"], 0.6), (["gyro", "light_sensors", "gnss_visibility"], 15)],
)
def test_pointing_by_the_estimate(correct_with, most_deg):
    run = signals(pointing(estimator={"correct_with": correct_with}))
    assert np.degrees(run["knowledge.error"][300:]).max() < most_deg
    assert np.degrees(run["pointing.error"][-1]) < most_deg + 0.5
    assert np.degrees(run["estimator.gyro_bias_sensor"][-1]) == pytest.approx(BIAS_DEG_S, abs=0.03 * most_deg)
    assert np.abs(run["estimator_orbit.position_inertial"] - run["plant.position_inertial"]).max() < 100


@pytest.mark.slow
def test_a_held_sample_is_used_once():
    run = signals(pointing(duration_s=4, record_s=0.1, estimator={"correct_with": ["magnetometer"]}))
    growth = np.diff(np.sum(run["estimator.attitude_sigma"] ** 2, axis=1))  # which rises until a correction
    assert (np.flatnonzero(np.diff(growth) < 0) + 2).tolist() == [10, 20, 30, 40]


@pytest.mark.slow
def test_only_the_judge_and_the_sensors_see_the_true_motion():
    true = [link for link in system_of(pointing()).links if link.source.component in ("plant", "field", "sun")]
    readers = {link.target.component for link in true if link.source.port != "wheel_momentum_body"}
    assert readers == {*POINTING["sensors"], "knowledge", "pointing", "field", "sun"}


@pytest.mark.slow
def test_a_reorientations_feedback_reads_the_estimate():
    scenario = pointing(controller=None, reorient={"target": {"quaternion": [1, 0, 0, 0]}, "feedback": True})
    system = system_of(scenario)
    sources = {link.target.port: link.source.component for link in system.links if link.target.component == "program"}
    assert sources["q_inertial_from_body"] == sources["rate_body"] == "estimator"
    assert system.components["program"].values["rate_noise"] == pytest.approx(np.radians(0.01))
    assert phases_of(system)


@pytest.mark.slow
def test_results_of_the_ground_tools_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parameters = {"gyro_bias_rad_s": {"value": [1e-3, 0, 0]}, "inertia_kg_m2": {"value": np.diag([2, 3, 4]).tolist()}}
    calibration = {"matrix": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]], "offset_nT": [500, 0, 0]}
    (tmp_path / "result.json").write_text(json.dumps({"parameters": parameters, "magnetometers": [calibration]}))
    name = "result.json"
    scenario = pointing(
        estimator={"inertia_file": name, "magnetometer": {"calibration_file": name}, "gyro": {"bias_file": name}}
    )
    values = system_of(scenario).components["estimator"].values
    found = [values["inertia"][4], values["field_matrix"][1], values["field_offset"][0], values["gyro_bias"][0]]
    assert found == pytest.approx([3, 0.1, 5e-7, 1e-3])
    assert list(used_files(settings_of(scenario), tmp_path)) == [name]
    (tmp_path / name).write_text("{}")
    with pytest.raises(attitwin.InputError, match=r"has no parameters\.inertia_kg_m2\.value"):
        attitwin.simulate(scenario)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ({"sensors": ["gyro"]}, "has no vector"),
        ({"sensors": ["magnetomter"]}, "not listed"),
        ({"correct_with": ["gnss"]}, "cannot correct with 'gnss'"),
        ({"period_s": 0.3}, "would come late"),
        ({"sensors": ["magnetometer"], "gyro": {"noise_deg_s": 1}}, "no hardware"),
        ({"inertia_kg_m2": [1, 1, 3]}, r"estimator\.inertia_kg_m2: impossible inertia"),
        ({"inertia_file": "missing.json"}, "there is no file"),
    ],
)
def test_bad_settings(estimator, message):
    with pytest.raises(attitwin.InputError, match=message):
        attitwin.simulate(pointing(estimator=estimator))


class PolarOrbit:
    def states(self, dates):
        angle = (np.asarray(dates) - EPOCH) * (MU / RADIUS**3) ** 0.5
        position = RADIUS * np.stack([np.cos(angle), 0 * angle, np.sin(angle)], axis=-1)
        return position, np.cross([0, -((MU / RADIUS**3) ** 0.5), 0], position)

    def warnings(self, first, last):
        return []


@pytest.fixture(scope="module")
def record():
    """Irregular samples, with a gap of 200 s, and the true attitudes at the magnetometer's."""

    def slope(time, state):
        (w, *vector), rate = state[:4], state[4:]
        up = Rotation.from_quat(state[:4], scalar_first=True).apply(PolarOrbit().states(time)[0] / RADIUS, inverse=True)
        torque = 3 * MU / RADIUS**3 * np.cross(up, MOMENTS * up) - np.cross(rate, MOMENTS * rate)
        return [-np.dot(vector, rate) / 2, *(w * rate + np.cross(vector, rate)) / 2, *torque / MOMENTS]

    rng, span = np.random.default_rng(4), (EPOCH, EPOCH + 2400)
    motion = solve_ivp(slope, span, [0, 0.6, 0.8, 0, 0.01, -0.008, 0.012], "DOP853", rtol=1e-8, dense_output=True).sol
    dates, gyro_dates = (np.unique(rng.uniform(*span, count)) for count in (1600, 2400))
    dates = dates[np.abs(dates - EPOCH - 1600) > 100]
    q = motion(dates)[:4].T
    field = Rotation.from_quat(q, scalar_first=True).apply(igrf_along(PolarOrbit(), dates), inverse=True)
    rates = motion(gyro_dates)[4:].T + np.radians(BIAS_DEG_S + 0.01 * rng.normal(size=(len(gyro_dates), 3)))
    magnetometer = Series("mag", dates, field + 3e-7 * rng.normal(size=field.shape))
    return Telemetry((magnetometer,), Series("gyro", gyro_dates, rates)), q


@pytest.mark.parametrize(
    ("gyro", "inertia", "most_deg"), [(False, MOMENTS, 0.5), (True, MOMENTS, 0.5), (True, None, 1.5)]
)
def test_irregular_telemetry_against_scipy(record, gyro, inertia, most_deg):
    telemetry, true = record
    estimate = estimate_attitude(
        telemetry if gyro else replace(telemetry, gyro=None), PolarOrbit(), inertia_kg_m2=inertia
    )
    late = estimate.dates > EPOCH + 1200
    errors = errors_deg(estimate.q_inertial_from_body, true)[late]
    assert errors.mean() < most_deg
    assert 0.1 < np.mean(np.radians(errors) ** 2 / np.sum(estimate.attitude_sigma[late] ** 2, axis=1)) < 3
    assert estimate.valid[late].mean() > 0.95
    assert np.degrees(estimate.gyro_bias_sensor[-1]) == pytest.approx(gyro * BIAS_DEG_S, abs=0.005)


@pytest.mark.parametrize(
    "options", [{}, {"inertia_kg_m2": [1, -1, 1]}, {"inertia_kg_m2": MOMENTS, "step_s": 0}, {"inertia_kg_m2": "heavy"}]
)
def test_bad_arguments(record, options):
    with pytest.raises(attitwin.InputError, match=next(reversed(options), "inertia_kg_m2")):
        estimate_attitude(replace(record[0], gyro=None), PolarOrbit(), **options)
