"""The kinematic reconstruction, on arcs that SciPy simulated and on flight data."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from flight_records import suchai
from scipy.spatial.transform import Rotation
from simulated_arcs import KINDS, NOISE, START_DATE, errors_in_sigmas, simulate, tle_lines, write_files

from attitwin.errors import InputError
from attitwin.estimation.attitude.motion import Flag
from attitwin.ground.reconstruct import reconstruct
from attitwin.models.core.arrays import evaluate
from attitwin.models.metrics import derived
from attitwin.telemetry.orbits import read_orbit
from attitwin.telemetry.reading import read_telemetry
from attitwin.telemetry.records import Series, Telemetry


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    path = tmp_path_factory.mktemp("orbit") / "orbit.tle"
    path.write_text("\n".join(tle_lines()))
    return read_orbit(path)


def telemetry_of(arc):
    field = Series("mag", START_DATE + arc.times, arc.field)
    return Telemetry((field,), Series("gyro", START_DATE + arc.gyro_times, arc.gyro))


def turns_from_truth(truth, q):
    return (truth.inv() * Rotation.from_quat(q, scalar_first=True)).as_rotvec()


@pytest.mark.slow
def test_random_arcs_converge_and_their_intervals_hold_the_truth(orbit):
    ratios = []
    for seed, kind in enumerate(2 * list(KINDS)):
        arc = simulate(seed, kind, duration=300 * KINDS[kind][1])
        result = reconstruct(telemetry_of(arc), orbit)
        assert result.passed
        assert result.motion.residual_rms == pytest.approx(NOISE, rel=0.1)
        ratios += [part[:3] for part in errors_in_sigmas(arc, result.motion).values()]
    ratios = np.abs(np.concatenate(ratios))
    assert 0.55 < np.mean(ratios < 1) < 0.88  # these arcs lack the drifts that the sigmas allow for
    assert ratios.max() < 4.5


@pytest.mark.slow
def test_correlated_errors_widen_the_intervals(orbit):
    arc = simulate(0, "slewing", correlated=600e-9)
    motion = reconstruct(telemetry_of(arc), orbit).motion
    assert motion.diagnostics["correlation_widening"] > 2
    assert all(abs(part).max() < 3.5 for part in errors_in_sigmas(arc, motion).values())


def test_outliers_and_gaps_keep_their_rows_with_flags_and_honest_deviations(orbit):
    arc = simulate(4, "slewing")
    wild = np.arange(20, 600, 37)
    arc.field[wild] += 30e-6 * np.random.default_rng(0).choice([-1, 1], (len(wild), 3))
    times = arc.gyro_times
    kept = (times > 700) & (abs(times - 3000) > 35) & (abs(times - 7000) > 600)
    result = reconstruct(telemetry_of(replace(arc, gyro_times=times[kept], gyro=arc.gyro[kept])), orbit)
    motion = result.motion
    assert result.passed
    unseen = (arc.times < 700) | (abs(arc.times - 7000) < 600)
    assert (motion.flags[unseen] == Flag.EXTRAPOLATED).all()
    assert (motion.flags[abs(arc.times - 3000) < 35] != Flag.FITTED).all()
    assert list(np.flatnonzero(motion.flags == Flag.REJECTED)) == list(wild[~unseen[wild]])
    turns = turns_from_truth(arc.attitude, motion.q_inertial_from_body)
    assert abs(turns / motion.attitude_sigma).max() < 4
    assert np.degrees(np.sqrt(np.mean(turns[~unseen] ** 2))) < 0.4
    assert all(words in " ".join(result.warnings) for words in ("short gaps", "starts afresh", "extrapolated"))


def test_clock_offsets_gyro_scales_and_a_drift_are_found(orbit):
    scales = np.array([0.02, -0.01, 0.015])
    arc = simulate(1, "tumbling", duration=1200 * KINDS["tumbling"][1], clock=25, gyro_clock=1.5, gyro_scale=scales)
    drift = np.array([900, -600, 300])
    arc.field += np.outer(np.linspace(-1, 1, len(arc.times)), drift) * 1e-9 / arc.scale
    options = {"fit_clock": True, "fit_gyro_clock": True, "fit_gyro_scale": True, "drift_degree": 1}
    found = reconstruct(telemetry_of(arc), orbit, **options).motion.parameters
    # The gyro's stamps are 1.5 s behind the magnetometer's, and both are 25 s behind the orbit's time.
    truths = {
        "clock_offset_s": 25,
        "gyro_clock_offset_s": 1.5,
        "gyro_scale_error": scales,
        "mag_offset_drift_nT": drift,
    }
    for name, truth in truths.items():
        assert (abs(found[name].value - truth) < 4 * found[name].sigma).all(), name
        assert (found[name].sigma < np.abs(truth) / 2).all(), name


def test_a_gyro_scale_error_that_is_not_fitted_is_pointed_out(orbit):
    result = reconstruct(telemetry_of(simulate(0, "slewing", duration=6000, gyro_scale=0.02)), orbit)
    assert any("Try --fit-gyro-scale" in warning for warning in result.warnings)


@pytest.mark.slow
def test_without_slews_a_free_mounting_is_said_to_be_unknown(orbit):
    result = reconstruct(telemetry_of(simulate(2, "slewing", duration=6000, swing=0)), orbit, mounting="free")
    assert not result.passed and "--mounting" in result.warnings[0]


@pytest.mark.slow
def test_a_gyro_in_the_wrong_unit_is_a_misfit(cli, tmp_path):
    arc = simulate(0, "slewing", duration=3000)
    *files, tle = write_files(replace(arc, gyro=3 * arc.gyro), tmp_path)
    done = cli("reconstruct", *files, "--orbit", tle)
    assert done.returncode == 1
    assert "does not fit" in done.stdout
    assert not json.loads((tmp_path / "results/result.json").read_text())["passed"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "kinematik"}, "Did you mean 'kinematic'"),
        ({"calibration": "sphere"}, "no calibration 'sphere'"),
        ({"axis": (0, 0, 0)}, "--axis has no length"),
        ({"point_m": (1, np.nan, 0)}, "--point-m"),
        ({"gyro_noise_deg_sqrt_h": -1}, "--gyro-noise-deg-sqrt-h"),
        ({"drift_degree": 40}, "degree is 40"),
        ({"weight": 2}, "needs 2 magnetometers"),
        ({"mounting": "paralel"}, "--mounting needs parallel, free"),
        ({"mounting": "free", "mounting_sigma_deg": 1}, "needs a mounting that is not free"),
        ({"attitude": [0, 0, 0, 0]}, "--attitude has no length"),
        ({"attitude_sigma_deg": 3}, "needs --attitude or --spin-axis"),
        ({"gyro_bias_deg_s": [1, 2]}, "--gyro-bias-deg-s needs 3"),
        ({"mag_matrix": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "must be symmetric"),
        ({"inertia_kg_m2": [1, 1, 1]}, "belongs to the dynamic models"),
        ({"known": {"colour": 1}}, "no option"),
    ],
)
def test_bad_options_are_refused(orbit, options, words):
    with pytest.raises(InputError, match=words):
        reconstruct(telemetry_of(simulate(0, "slewing", duration=1000)), orbit, **options)


def test_a_gyro_that_is_missing_or_of_another_day_is_refused(orbit):
    arc = simulate(0, "slewing", duration=2000)
    with pytest.raises(InputError, match="needs a gyro"):
        reconstruct(replace(telemetry_of(arc), gyro=None), orbit, model="kinematic")
    with pytest.raises(InputError, match="covers 0 of"):
        reconstruct(telemetry_of(replace(arc, gyro_times=arc.gyro_times + 86400)), orbit)


def test_derived_quantities_in_plain_cases():
    radius, x, y, z = 7e6, *np.eye(3)
    orbital_rate = np.sqrt(3.986004418e14 / radius**3)
    east, north = np.radians([30, 20])
    direction = Rotation.from_euler("ZY", [east, -north]).apply(x)
    assert evaluate(derived.angles_from_sun, direction, x) == pytest.approx([east, north, np.arccos(direction[0])])
    assert evaluate(derived.angle_from_orbit_plane, direction, radius * x, 7500 * y) == pytest.approx(north)
    inside, outside = ([-3e6, 6378137 + margin, 0] for margin in (-1e3, 1e3))
    assert list(np.sign(evaluate(derived.shadow_function, [inside, outside], x).ravel())) == [-1, 1]
    # Hill's equations, in a body that keeps its x axis up and its z axis along the orbit normal.
    felt = evaluate(derived.microacceleration, [1, 1, 1], orbital_rate * z, 0 * z, radius * x, 0 * y)
    assert felt / orbital_rate**2 == pytest.approx([3, 0, -1])
    # A free particle lags behind a body that spins up, and runs ahead of one that drag slows.
    assert evaluate(derived.microacceleration, x, 0 * z, z, 1e12 * x, -2 * z) == pytest.approx([0, -1, 2])


def test_the_slewing_arc_through_the_command(shared, cli, tmp_path):
    folder = shared / "data/simulated/slewing"
    files = folder / "gyro.csv", folder / "magnetometers.csv"
    derived = "--ballistic-m2-kg", 0.005, "--point-m", "0,0,0", "--axis", "-y"  # drag alone
    done = cli("reconstruct", *files, "--orbit", folder / "orbit.tle", *derived)
    assert done.returncode == 0, done.stderr
    result, truth = (json.loads(p.read_text()) for p in (tmp_path / "results/result.json", folder / "truth.json"))
    assert result["residual_rms_nT"] < 540
    assert result["parameters"]["gyro_bias_rad_s"]["value"] == pytest.approx(truth["gyro_bias_rad_s"], abs=2e-7)
    tilt = np.array(result["alignments"][0]["matrix"]).T @ truth["mag_from_mag2"]
    assert np.degrees(Rotation.from_matrix(tilt).magnitude()) < 0.2
    ours, true = (
        np.array([row[:5] for row in csv.reader(path.read_text().splitlines())])
        for path in (tmp_path / "results/attitude.csv", folder / "truth_attitude.csv")
    )
    assert list(ours[0]) == list(true[0])
    assert list(ours[:, 0]) == list(true[:, 0])
    turns = turns_from_truth(
        Rotation.from_quat(true[1:, 1:].astype(float), scalar_first=True), ours[1:, 1:].astype(float)
    )
    assert np.degrees(np.sqrt(np.mean(np.sum(turns**2, axis=1)))) < 0.3
    table = np.genfromtxt(tmp_path / "results/derived.csv", delimiter=",", names=True)
    assert 1e-8 < np.median(np.linalg.norm([table[f"acceleration_{axis}_m_s2"] for axis in "xyz"], axis=0)) < 1e-6
    assert (tmp_path / "results/attitude.aem").read_text().startswith("CCSDS_AEM_VERS")


@pytest.mark.parametrize("day", ["2023-09-04", "2023-12-11"])
def test_a_spinning_cubesat_against_its_sun_cells_which_are_withheld(shared, day):
    result, sun_error_deg = suchai(shared / "data/flight/suchai3", day)
    assert result.passed and result.attitude_sigma_deg < 15 and sun_error_deg < 8


@pytest.mark.slow
def test_without_its_gyro_the_steady_spin_shows_the_attitude_and_no_inertia(shared):
    result, sun_error_deg = suchai(shared / "data/flight/suchai3", "2023-12-11", gyro=False)
    assert result.passed and sun_error_deg < 8
    assert not result.arcs[0].inertia_determined and result.motion.parameters["inertia_ratio"].sigma > 0.5


def test_its_short_arc_is_said_to_determine_little(shared):
    result, _ = suchai(shared / "data/flight/suchai3", "2023-11-13")
    assert "calibration is poorly determined" in " ".join(result.warnings)
    assert np.diag(result.motion.parameters["mag_matrix"].value) == pytest.approx(1.07, abs=0.1)


def test_lightsail_is_not_reconstructed_wrongly(shared):
    folder = shared / "data/flight/lightsail2"
    file = folder / "beacons_2019-07-22.csv"
    result = reconstruct(read_telemetry(file), read_orbit(folder / "2019-07-08.tle"), reference=file)
    assert not result.passed or result.comparison.figures["error_rms_deg"] < 2 * result.attitude_sigma_deg
