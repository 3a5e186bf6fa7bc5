"""Reconstruction from every kind of sensor, on simulated arcs with errors that the fit is not told of."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rough_arcs import KINDS, rough_arc
from scipy.spatial.transform import Rotation
from simulated_arcs import tle_lines

import attitwin
from attitwin import InputError, read_attitude, reconstruct
from attitwin.estimation.attitude.environment import Environment
from attitwin.estimation.attitude.hypothesis import Hypothesis
from attitwin.estimation.attitude.knowledge import known_terms
from attitwin.estimation.attitude.options import FitOptions
from attitwin.estimation.attitude.parts import Record, aligned
from attitwin.estimation.smoothing.problem import Linearised
from attitwin.estimation.smoothing.unknowns import Point, Trial
from attitwin.telemetry.records import Series

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def orbit_of(tmp_path_factory):
    @cache
    def read(plane):
        (path := tmp_path_factory.mktemp("orbit") / "orbit.tle").write_text("\n".join(tle_lines(*plane)))
        return attitwin.read_orbit(path)

    return read


@pytest.fixture(scope="module")
def fit(orbit_of):
    return lambda arc, telemetry=None, **options: reconstruct(
        telemetry or arc.telemetry, orbit_of(arc.plane), **options
    )


def sigmas_off(arc, result):
    return np.abs(arc.errors(result.motion.q_inertial_from_body) / result.motion.attitude_sigma)


def rms_deg(arc, result):
    return np.degrees(np.sqrt(np.mean(np.sum(arc.errors(result.motion.q_inertial_from_body) ** 2, axis=1))))


def channel(name, dates, values, axis):
    return Series(name, dates, np.asarray(values, float)[:, None], axis=axis)


def test_arcs_of_every_kind_pass_within_their_sigmas(fit):
    ratios = []
    for seed in range(2 * len(KINDS)):
        result = fit(arc := rough_arc(1000 + seed))
        ratios.append(sigmas_off(arc, result))
        assert result.passed or (rms_deg(arc, result) > 10 and "unknown to" in result.warnings[0]), seed
    assert max(each.max() for each in ratios) < 5
    assert 0.55 < np.mean([np.mean(each < 1) for each in ratios]) < 0.9


@pytest.mark.parametrize("seed", [5193, 7101, 1086], ids=["a smooth error of the field", "a dim cell", "a steady cell"])
def test_errors_that_a_fit_can_absorb_stay_within_its_sigmas(fit, seed):
    result = fit(arc := rough_arc(seed))
    assert result.passed and sigmas_off(arc, result).max() < 5


@pytest.mark.parametrize("model", ["kinematic", "rigid", "controlled"])
def test_the_slopes_of_every_term_are_those_of_its_residuals(orbit_of, model):
    arc, random = rough_arc(3, minutes=3, sky="cells"), np.random.default_rng(0)
    others = {
        key: getattr(rough_arc(3, minutes=3, sky=sky).telemetry, key)
        for key, sky in (("suns", "sun"), ("trackers", "tracker"))
    }
    first, gyro = arc.telemetry.magnetometers[0], arc.telemetry.gyro
    coil, wheel = (channel(name, first.dates, random.normal(size=len(first.dates)), (0.6, 0, 0.8)) for name in "cw")
    telemetry = replace(
        arc.telemetry, magnetometers=(first, first), further_gyros=(gyro,), coils=(coil,), wheels=(wheel,), **others
    )
    times = first.dates - first.dates[0]
    environment = Environment.around(orbit_of(arc.plane), first.dates[0], times, shifting=True, f107=150, ap=15)
    options = FitOptions(
        fit_clock=True, drift_degree=1, attitude=[1, 0, 0, 0], spin_axis=[0, 0, 1], inertia_kg_m2=[3, 4, 5]
    )
    record = Record(telemetry, environment, options, (3e-7, 3e-7))
    motions = {
        "kinematic": record.gyro_motion,
        "rigid": lambda _: record.euler_motion(rigid=True),
        "controlled": lambda _: record.controlled_motion("orbital"),
    }
    gyros = [] if model == "kinematic" else [record.rate_gyro(1), record.rate_gyro(2)]
    instruments = (record.magnetometer(1), *record.further_instruments(), *gyros)
    assert len({type(each) for each in instruments}) == 4 + bool(gyros)
    states = {"attitude": arc.attitude[:1].as_quat(scalar_first=True), **({"rate": gyro.values[:1]} if gyros else {})}
    hypothesis = Hypothesis(
        tuple(map(motions[model], (1, 2)[: 2 - bool(gyros)])),
        instruments,
        Trial(times[:1], states, {}),
        terms=known_terms(record),
    )
    problem = hypothesis.believing(**{f"{key}_mounting": aligned() for key in ("mag", "mag2", "gyro2")}).stated()[0]

    normal = (start := Linearised.at(problem, problem.start)).normal
    sizes = np.append(np.diagonal(normal.diagonal, axis1=1, axis2=2), np.diag(normal.corner)) ** -0.5
    base, step = sizes * random.normal(size=(2, len(sizes))) * [[3], [0.01]]
    here = Linearised(problem, problem.residuals(Point(problem.layout, problem.start, base)), start.weights)
    ends = [problem.residuals(Point(problem.layout, problem.start, base + sign * step)) for sign in (1, -1)]
    for term, ours, now, above, below in zip(problem.terms, here.after(step), here.residuals, *ends, strict=False):
        change = (above.value - below.value) / 2
        assert np.abs(ours - now.value - change).max() < 1e-4 * np.abs(change).max(), term.name


def test_a_star_tracker_gives_its_own_axes_and_its_sense_is_found(fit):
    arc = rough_arc(0, sky="tracker", minutes=20)
    (tracker,) = arc.telemetry.trackers
    seen = (tracker.dates < tracker.dates[0] + 500) | (tracker.dates > tracker.dates[0] + 700)
    tracker = replace(tracker, dates=tracker.dates[seen], values=tracker.values[seen] * [1, -1, -1, -1])
    result = fit(arc, replace(arc.telemetry, trackers=(tracker,)))
    assert result.passed and any("from inertial axes to the body's" in text for text in result.warnings)
    assert np.degrees(np.abs(arc.errors(result.motion.q_inertial_from_body)[seen]).max()) < 0.05
    assert sigmas_off(arc, result).max() < 5


def test_a_star_tracker_at_an_angle_is_aligned_to_the_gyro(fit):
    arc, turn = rough_arc(3, sky="tracker", minutes=20, mounting="free"), Rotation.from_rotvec([0.9, -0.4, 1.3])
    (tracker,) = arc.telemetry.trackers
    q = (Rotation.from_quat(tracker.values, scalar_first=True) * turn.inv()).as_quat(scalar_first=True)
    result = fit(arc, replace(arc.telemetry, trackers=(replace(tracker, values=q),)))
    found = result.motion.parameters["tracker_mounting_rad"]
    assert result.passed and sigmas_off(arc, result).max() < 5
    assert np.all(np.abs((Rotation.from_rotvec(found.value) * turn.inv()).as_rotvec()) < 5 * found.sigma)


def test_a_short_arc_is_unknown_until_the_sun_settles_it(fit):
    arc = rough_arc(20, "nadir", sky="sun", minutes=4)
    assert len(arc.telemetry.suns[0].dates) == len(arc.attitude)
    alone, with_sun = fit(arc, replace(arc.telemetry, suns=())), fit(arc)
    assert not alone.passed and "--sun-cell" in alone.warnings[0]
    assert with_sun.passed and sigmas_off(arc, with_sun).max() < 5


def test_a_cell_on_the_wrong_face_fails_the_fit(fit):
    arc = rough_arc(13, sky="cells", minutes=60)
    cell = arc.telemetry.cells[0]
    result = fit(arc, replace(arc.telemetry, cells=(replace(cell, axis=tuple(np.roll(cell.axis, 1))),)))
    assert not result.passed and f"{cell.name} and the other sensors disagree" in result.warnings[0]


@pytest.mark.parametrize(
    ("signs", "late_s", "words"),
    [([1, -1, 1], 0, "left-handed"), (1, 3600, "in UTC"), (1, 120, "are added to them")],
)
def test_what_a_drift_could_hide_is_found_out(fit, signs, late_s, words):
    arc = rough_arc(0, sky="", minutes=90)
    sensor, gyro = (replace(each, dates=each.dates + late_s) for each in arc.telemetry.sensors)
    result = fit(arc, replace(arc.telemetry, magnetometers=(replace(sensor, values=sensor.values * signs),), gyro=gyro))
    assert words in " ".join(result.warnings) and result.passed == (late_s == 120)
    if result.passed:
        assert sigmas_off(arc, result).max() < 5 and result.motion.clock_offset == pytest.approx(-120, abs=15)


def test_a_second_gyro_is_aligned_and_sharpens_the_attitude(fit):
    arc, turn = rough_arc(4, minutes=60, sky=""), Rotation.from_euler("z", 90, degrees=True)
    gyro, random = arc.telemetry.gyro, np.random.default_rng(0)
    poor = replace(gyro, values=gyro.values + np.radians(0.1) * random.normal(size=gyro.values.shape))
    spare = replace(gyro, name="spare", values=turn.apply(gyro.values))
    one, both = (fit(arc, replace(arc.telemetry, gyro=poor, further_gyros=more)) for more in ((), (spare,)))
    assert both.passed and sigmas_off(arc, both).max() < 5
    assert both.attitude_sigma_deg < 0.8 * one.attitude_sigma_deg
    assert "spare are at right angles" in " ".join(both.assumptions)


@pytest.mark.parametrize(("seed", "frames"), [(0, ["orbital"]), (1, ["Sun", "inertial"])])
def test_a_controlled_spacecraft_needs_no_gyro(fit, seed, frames):
    arc = rough_arc(seed, sky="")
    result = fit(arc, replace(arc.telemetry, gyro=None), model="controlled")
    in_sensor_axes = replace(arc, attitude=arc.attitude * arc.mounting.inv())
    assert result.passed and any(f"in the {frame} frame" in " ".join(result.assumptions) for frame in frames)
    assert sigmas_off(in_sensor_axes, result).max() < 5 and rms_deg(in_sensor_axes, result) < 2


def test_a_mounting_that_nothing_shows_is_assumed_or_given_or_unknown(fit):
    arc, turn = rough_arc(20, "nadir", sky=""), Rotation.from_euler("y", 90, degrees=True)
    assumed = fit(arc)
    assert assumed.passed and "assumed to be parallel" in " ".join(assumed.warnings)
    assert "parallel to the gyro's" in assumed.assumptions[0]
    free = fit(arc, mounting="free")
    assert not free.passed and "--mounting" in free.warnings[0]
    (sensor,) = arc.telemetry.magnetometers
    turned = replace(arc.telemetry, magnetometers=(replace(sensor, values=turn.apply(sensor.values)),))
    q = (turn * arc.mounting).inv().as_quat(scalar_first=True)
    given = fit(arc, turned, mounting=q, mounting_sigma_deg=0.05)
    assert given.passed and sigmas_off(arc, given).max() < 5 and given.attitude_sigma_deg < assumed.attitude_sigma_deg


def test_an_approximate_attitude_settles_a_short_arc(fit):
    arc = rough_arc(20, "nadir", sky="", minutes=4)
    guess = (arc.attitude[0] * Rotation.from_rotvec([0.03, -0.02, 0.02])).as_quat(scalar_first=True)
    result = fit(arc, attitude=guess, attitude_sigma_deg=2)
    assert result.passed and sigmas_off(arc, result).max() < 5


def test_the_fields_of_a_coil_and_a_wheel_are_found_by_both_commands(fit, orbit_of):
    arc, random = rough_arc(3, sky="", minutes=100), np.random.default_rng(1)
    (sensor,) = arc.telemetry.magnetometers
    coil = channel("coil", sensor.dates, random.choice([-0.1, 0, 0.1], len(sensor.dates)), (1, 0, 0))
    wheel = channel("wheel", sensor.dates, 3000 * np.sin(sensor.dates / 170), (0, 1, 0))
    fields_nT = {"coil": np.array([9e4, -2e4, 1e4]), "wheel": np.array([0.1, 0.5, -0.3])}
    raw = sensor.values + 1e-9 * (coil.values * fields_nT["coil"] + wheel.values * fields_nT["wheel"])
    telemetry = replace(arc.telemetry, magnetometers=(replace(sensor, values=raw),), coils=(coil,), wheels=(wheel,))
    result, calibration = (
        fit(arc, telemetry),
        attitwin.calibrate(telemetry, orbit_of(arc.plane), model="ellipsoid").magnetometers[0],
    )
    assert result.passed and sigmas_off(arc, result).max() < 5
    for (name, field), row in zip(fields_nT.items(), calibration.couplings.value, strict=True):
        wanted = calibration.matrix @ field
        assert result.motion.parameters[f"mag_by_{name}_nT"].value == pytest.approx(wanted, abs=0.05 * field.max())
        assert 1e9 * row == pytest.approx(wanted, abs=0.1 * field.max())


def test_a_reference_with_other_axes_and_another_clock(fit, tmp_path):
    arc, turn = rough_arc(3, sky="", minutes=40, mounting="parallel"), Rotation.from_rotvec([0.1, 0.3, -0.2])
    dates = arc.telemetry.magnetometers[0].dates
    reference = Series("theirs", dates - 7, (arc.attitude * turn).as_quat(scalar_first=True))
    result = fit(arc, reference=reference, out=tmp_path)
    found = json.loads((tmp_path / "result.json").read_text())["reference"]
    assert found["clock_offset_s"] == pytest.approx(7, abs=0.2) and found["remaining_rms_deg"] < 1.5 * rms_deg(
        arc, result
    )
    assert (Rotation.from_quat(found["q_body_from_reference"], scalar_first=True) * turn.inv()).magnitude() < 0.02
    assert "The reference is" in " ".join(result.warnings) and "What is left about x" in result.report.read_text()
    exported = read_attitude(tmp_path / "attitude.aem")
    assert np.abs(np.sum(exported.values * result.motion.q_inertial_from_body, axis=1)) == pytest.approx(1)


def test_only_fitted_rows_are_exported_and_a_failed_result_is_not_loaded(fit, tmp_path):
    arc = rough_arc(4, sky="", minutes=150)
    gyro, first = arc.telemetry.gyro, arc.telemetry.gyro.dates[0]
    kept = np.abs(gyro.dates - first - 4000) > 600
    result = fit(
        arc, replace(arc.telemetry, gyro=replace(gyro, dates=gyro.dates[kept], values=gyro.values[kept])), out=tmp_path
    )
    assert result.passed and (tmp_path / "attitude.aem").read_text().count("META_START") == 2
    assert read_attitude(tmp_path / "attitude.aem").dates == pytest.approx(
        result.motion.dates[result.motion.flags != 3], abs=1e-3
    )

    assert not fit(rough_arc(20, "nadir", sky="", minutes=4), out=tmp_path).passed
    assert not (tmp_path / "attitude.aem").exists()
    loading = {"estimator.gyro": {"bias_file": str(tmp_path / "result.json")}}
    with pytest.raises(InputError, match="did not succeed"):
        attitwin.simulate(attitwin.load_scenarios()["twin"].changed(loading))


def test_a_scenario_gives_the_priors_for_its_own_telemetry(cli, tmp_path):
    sensors = {
        "gyro": {"noise_deg_s": 0.003, "bias_deg_s": 0.02, "mounting": [0.6, 0, 0.8, 0], "period_s": 2},
        "magnetometer": {"noise_nT": 150, "mounting": [0.5, 0.5, -0.5, 0.5], "period_s": 10, "bias_nT": [900, 0, -700]}
        | {"nonorthogonality": [[0, 0.03, 0], [-0.01, 0, 0.02], [0, 0, 0]]},
    }
    scenario = {"duration_s": 5700, "step_s": 1, "spacecraft": {"inertia_kg_m2": [0.1, 0.16, 0.2]}, "sensors": sensors}
    scenario |= {
        "orbit": {"altitude_km": 500, "inclination_deg": 80},
        "telemetry": True,
        "initial": {"frame": "orbital"},
    }
    scenario |= {
        "actuators": {"torque_actuator": {}},
        "controller": {"type": "pointing", "sensors": [], "targets": {"mode": "nadir"}},
    }
    (tmp_path / "sat.yaml").write_text(json.dumps({"scenarios": {"sat": scenario}}))
    assert cli("run", "sat.yaml").returncode == 0
    files = [*tmp_path.glob("results/sat/telemetry_*.csv"), "--orbit", "results/sat/orbit.csv", "--out", "found"]
    done = cli("reconstruct", *files, "--scenario", "sat.yaml", "--reference", "results/sat/truth_attitude.csv")
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads((tmp_path / "found/result.json").read_text())["reference"]
    # The reference is in the body's axes, and the result in the gyro's.
    axes = Rotation.from_quat(found["q_body_from_reference"], scalar_first=True)
    assert np.degrees((axes * Rotation.from_quat(sensors["gyro"]["mounting"], scalar_first=True)).magnitude()) < 1


def test_wheels_are_known_torques_of_the_dynamic_model(tmp_path):
    swing = {
        "signal": "wheels.command_body",
        "kind": "stuck",
        "value": [2e-6, -1e-6, 1.5e-6],
        "at_s": 600,
        "until_s": 900,
    }
    scenario = {"duration_s": 3000, "step_s": 1, "spacecraft": {"inertia_kg_m2": [0.1, 0.16, 0.2]}, "faults": [swing]}
    scenario |= {"orbit": {"altitude_km": 500, "inclination_deg": 80}, "initial": {"rate_deg_s": [0.6, -0.5, 0.8]}}
    scenario |= {"sensors": {"magnetometer": {"noise_nT": 100, "period_s": 10}}, "telemetry": True, "record_s": 10}
    run = attitwin.simulate(
        attitwin.Scenario("sat", scenario | {"actuators": {"wheels": {"inertia_kg_m2": 2e-5}}}), out=tmp_path
    )
    telemetry = attitwin.read_telemetry(tmp_path / "sat/telemetry_magnetometer.csv")
    dates, speeds = telemetry.magnetometers[0].dates, run.signals["wheels.speeds"].T
    wheels = tuple(
        channel(name, dates, row, tuple(axis)) for name, row, axis in zip("xyz", speeds, np.eye(3), strict=True)
    )
    options = {"model": "rigid", "inertia_kg_m2": [0.1, 0.16, 0.2], "reference": tmp_path / "sat/truth_attitude.csv"}
    result = reconstruct(replace(telemetry, wheels=wheels), attitwin.read_orbit(tmp_path / "sat/orbit.csv"), **options)
    assert result.passed and result.comparison.figures["error_rms_deg"] < 0.5
    assert result.motion.parameters["wheel_gain"].value == pytest.approx(2e-5, rel=0.05)
