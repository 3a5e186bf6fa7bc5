"""Calibration, alignment and fusion, on simulated arcs that share no code with the product and on flight data."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec

from attitwin.errors import InputError
from attitwin.estimation.calibration.alignment import fit_alignment, fuse, mounting_angles
from attitwin.estimation.calibration.calibration import fit_calibration
from attitwin.estimation.covariance import covariance
from attitwin.estimation.least_squares import fit, solve
from attitwin.estimation.reference_field import igrf_at
from attitwin.ground.align import align
from attitwin.ground.calibrate import calibrate
from attitwin.models.environment.geomagnetism import field_along
from attitwin.reports.plots import time_plot
from attitwin.telemetry.orbits import read_orbit
from attitwin.telemetry.reading import read_telemetry
from attitwin.telemetry.records import Series

NT = 1e-9
DATES = np.delete(np.arange(460) * 40.0, slice(200, 260))  # three orbits, with a gap
OFFSET = np.array([110_000, -30_000, 45_000]) * NT
MATRIX = np.array([[1.15, 0.03, -0.02], [0.03, 0.95, 0.04], [-0.02, 0.04, 1.05]])
MOUNTING = Rotation.from_rotvec([1.0, -2.0, 0.7]).as_matrix()


@cache
def satellite():
    orbit = Satrec()
    orbit.sgp4init(WGS72, "i", 1, 18263.5, 0, 0, 0, 0.001, 0, 1.7, 0, 0.066, 0.4)
    return orbit


def dipole(dates):
    radius = satellite().sgp4_array(np.full(len(dates), 2451545.0), dates / 86400)[1] / 6371.2
    length, axis = np.linalg.norm(radius, axis=1)[:, None], np.array([0.1, 0.15, -0.98])
    return 3e-5 * (3 * (radius @ axis)[:, None] * radius / length**2 - axis) / length**3


def tumbling(dates=DATES):
    turns = Rotation.from_euler("zxz", np.outer(dates, [0.0031, 0.0007, 0.0043]))
    return turns.apply(dipole(dates))


def noise(rng, size_nT, memory=0.0):
    """At DATES; `memory` is the correlation from one sample to the next."""
    series = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(760, 3)), axis=0)
    return series[300 + (DATES / 40).astype(int)] * size_nT * NT


def sensor(field, matrix=MATRIX, dates=DATES, unit="nT"):
    return Series("mag", dates, (field + OFFSET) @ np.linalg.inv(matrix).T, unit=unit)


def test_ellipsoid_with_offsets_of_several_fields_is_exact_without_noise():
    found = fit_calibration(sensor(tumbling()), dipole(DATES), "ellipsoid")
    np.testing.assert_allclose(found.apply(sensor(tumbling()).values), tumbling(), atol=0.01 * NT)
    assert found.warnings == ()


def test_outliers_are_rejected_and_counted():
    rng = np.random.default_rng(1)
    field, bad = tumbling() + noise(rng, 200), rng.choice(len(DATES), 40, replace=False)
    field[bad] *= rng.choice([0.3, 1.5, 1000], size=(40, 1))
    found = fit_calibration(sensor(field), dipole(DATES), "ellipsoid")
    assert set(np.flatnonzero(found.rejected)) == set(bad)
    assert found.residual_rms == pytest.approx(200 * NT, rel=0.1) and found.residual_rms_all > 1e-4
    assert "10% of the samples" in found.warnings[0]


def test_clock_offset_and_drift_are_found():
    drift = np.outer(np.linspace(-1, 1, 460)[(DATES / 40).astype(int)], [2000, 0, -1000]) * NT
    raw = sensor(tumbling(DATES + 25) + drift + noise(np.random.default_rng(2), 50))
    found = fit_calibration(raw, dipole, "ellipsoid", drift_degree=1, fit_clock=True)
    assert found.clock_offset.value == pytest.approx(25, abs=1)
    np.testing.assert_allclose(found.offset_at(DATES), OFFSET + drift, atol=150 * NT)


def test_noise_does_not_shrink_the_scale_where_the_modulus_is_constant():
    rng = np.random.default_rng(3)
    field = Rotation.random(len(DATES), rng).apply([3e-5, 0, 0]) + noise(rng, 3000)
    found = fit_calibration(sensor(field, np.eye(3)), np.full(len(DATES), 3e-5))
    assert found.matrix[0, 0] == pytest.approx(1, abs=0.012)


def test_a_sensor_that_hardly_turns_is_not_determined():
    field = np.array([1e-5, 2e-5, 2e-5]) + noise(np.random.default_rng(4), 200)
    found = fit_calibration(sensor(field, np.eye(3)), np.full(len(DATES), 3e-5))
    assert not found.determined and "poorly determined" in found.warnings[0]


@pytest.mark.parametrize(
    ("factor", "stated", "true"), [(1e-3, "nT", "uT"), (1e-2, "nT", "mG"), (10, "uT", "mG"), (1e9, "T", "nT")]
)
def test_a_wrong_unit_is_named(factor, stated, true):
    raw = Series("mag", DATES, sensor(tumbling()).values * factor, unit=stated)
    with pytest.raises(InputError, match=f"--mag X,Y,Z:{true}"):
        fit_calibration(raw, dipole(DATES))


def test_too_few_or_stuck_samples_are_refused():
    with pytest.raises(InputError, match="at least 8"):
        fit_calibration(Series("mag", DATES[:5], tumbling()[:5]), dipole(DATES[:5]))
    with pytest.raises(InputError, match="y axis never changes"):
        fit_calibration(Series("mag", DATES, tumbling() * [1, 0, 1]), dipole(DATES))


def coverage(memory, arcs):
    """How often one deviation holds the truth: for the calibration, and for the alignment."""
    rng, field, calibrations, alignments = np.random.default_rng(5), tumbling(), [], []
    for _ in range(arcs):
        first = field + noise(rng, 500, memory)
        found = fit_calibration(sensor(first, 1.05 * np.eye(3)), dipole(DATES))
        calibrations += [abs(found.matrix[0, 0] - 1.05) < found.matrix_sigma[0, 0]]
        calibrations += list(abs(found.offset - OFFSET) < found.offset_sigma)
        second = (field + noise(rng, 700, memory)) @ MOUNTING
        found = fit_alignment(Series("a", DATES, first + OFFSET), Series("b", DATES, second))
        alignments += list(abs(Rotation.from_matrix(found.matrix @ MOUNTING.T).as_rotvec()) < found.rotation_sigma)
        alignments += list(abs(found.offset - OFFSET) < found.offset_sigma)
    return np.mean(calibrations), np.mean(alignments)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, 0.9])
def test_one_deviation_holds_the_truth_two_times_in_three(memory):
    assert coverage(memory, 20) == pytest.approx((0.68, 0.68), abs=0.13)


def test_white_residuals_give_the_textbook_covariance():
    rng = np.random.default_rng(6)
    design = np.vander(DATES / DATES[-1], 3)
    values = rng.normal(size=len(DATES))
    expected, textbook = np.polyfit(design[:, 1], values, 2, cov=True)
    found = fit(lambda p: (design @ p - values, design), np.zeros(3), DATES)
    np.testing.assert_allclose(found.parameters, expected, atol=1e-4)
    np.testing.assert_allclose(covariance(found.residuals, found.jacobian, DATES), textbook, rtol=1e-6)


def test_the_solver_follows_rosenbrocks_valley():
    found = solve(
        lambda p: (np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]), np.array([[-20 * p[0], 10], [-1, 0]])), [-1.2, 1]
    )
    assert found.converged and found.parameters == pytest.approx([1, 1])


def test_parameters_that_cannot_be_told_apart_have_large_sigmas():
    design = np.column_stack([np.ones(len(DATES)), np.sin(DATES), np.full(len(DATES), 2)])
    found = fit(lambda p: (design @ p - np.cos(DATES), design), np.zeros(3), DATES)
    assert found.estimate(0).sigma > 1e3 * found.estimate(1).sigma


def test_angles_against_the_published_matrix():
    rows = [[0.617691, -0.786172, -0.019766], [0.560107, 0.422152, 0.712789], [-0.552031, -0.451354, 0.701100]]
    expected = {"gamma": np.radians(-59.364), "alpha": np.radians(41.787), "beta": np.radians(34.063)}
    assert mounting_angles(Rotation.from_matrix(rows)) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("mirror", "scale", "word"), [(-1, 1, "mirror"), (1, 1.4, "scales differ")])
def test_alignment_of_a_mirrored_or_scaled_sensor_on_another_clock(mirror, scale, word):
    matrix, first, second = MOUNTING * [1, mirror, 1], np.arange(0, 9000, 7.0), np.arange(0.5, 9010, 5.0)
    second = second[abs(second - 4000) > 300]
    sensors = Series("a", first, tumbling(first) + OFFSET), Series("b", second, tumbling(second) @ matrix / scale)
    found = fit_alignment(*sensors)
    np.testing.assert_allclose(found.matrix, matrix, atol=1e-4)
    assert word in " ".join(found.warnings) and not np.any(abs(found.dates - 4000) < 300)
    assert fit_alignment(*sensors, fit_scale=True).residual_rms < 10 * NT


def test_alignment_about_a_field_that_keeps_its_direction_is_not_determined():
    rng, field = np.random.default_rng(7), np.outer(np.linalg.norm(tumbling(), axis=1), [0, 0, 1])
    found = fit_alignment(*(Series("mag", DATES, field + noise(rng, 100)) for _ in range(2)))
    assert not found.determined and "1.00)" in found.warnings[0]


def test_sensors_without_common_times_are_refused():
    with pytest.raises(InputError, match="0 samples at common times"):
        fit_alignment(Series("a", DATES, tumbling()), Series("b", DATES + 1e5, tumbling()))


def test_fusion_weighs_by_inverse_variance():
    rng = np.random.default_rng(8)
    first = Series("a", DATES, tumbling() + noise(rng, 300))
    second = Series("b", DATES, (tumbling() + noise(rng, 600)) @ MOUNTING)
    alignment = fit_alignment(first, second)
    magnitude = np.linalg.norm(tumbling(), axis=1)
    fusion = fuse(first, second, alignment, magnitude=magnitude)
    assert fusion.weight == pytest.approx(4, rel=0.3) and fusion.residual_rms == pytest.approx(268 * NT, rel=0.1)
    np.testing.assert_allclose(
        fuse(first, second, alignment, weight=0, magnitude=magnitude).series.values, alignment.apply(second.values)
    )


def test_compiled_field_is_the_interpreted_one():
    positions = Rotation.random(50_000, np.random.default_rng(9)).apply([7e6, 0, 0])
    expected = field_along(positions[::500], 7e8, 3)
    np.testing.assert_allclose(igrf_at(positions, 7e8, 3)[::500], expected, rtol=1e-12)


SUCHAI = {"time": "timestamp", "mag": "mag_x,mag_y,mag_z:mG"}
ISS = {"time": "Date/Time", "mag": "MagX,MagY,MagZ:uT"}
SAIL = {"time": "rtc_unix_s", "mag": [",".join(f"mag_{m}_{a}_nT" for a in "xyz") + ":nT" for m in ("px", "py")]}
SAIL_DAY = SAIL | {"start": "2019-07-07", "end": "2019-07-08"}


@pytest.mark.parametrize(
    ("file", "orbit", "flags", "model", "plain_nT"),
    [
        ("suchai3/2023-12-11.csv", "2023-12-11.tle", SUCHAI, "scale", [1537]),
        ("suchai3/2023-12-11.csv", "2023-12-11.tle", SUCHAI, "ellipsoid", [538]),
        ("iss/astro_pi_mk2_commissioning_ir.csv", "2022-01-31.tle", ISS, "ellipsoid", [466]),
        ("lightsail2/beacons_2019-07-07.csv", "2019-07-08.tle", SAIL, "scale", [1025, 1220]),
        ("lightsail2/beacons_2019-07.csv", "2019-07-08.tle", SAIL_DAY, "scale", [1025, 1220]),
    ],
)
def test_flight_data_against_plain_least_squares(shared, file, orbit, flags, model, plain_nT):
    path = shared / "data/flight" / file
    result = calibrate(read_telemetry(path, **flags), read_orbit(path.with_name(orbit)), model=model)
    assert [one.residual_rms / NT for one in result.magnetometers] == pytest.approx(plain_nT, rel=0.05)
    assert all(one.determined for one in result.magnetometers)


@pytest.mark.parametrize("model", ["scale", "ellipsoid"])
def test_a_short_flight_arc_warns(shared, model):
    path = shared / "data/flight/suchai3/2023-11-13.csv"
    result = calibrate(read_telemetry(path, **SUCHAI), read_orbit(path.with_suffix(".tle")), model=model)
    assert "poorly determined" in " ".join(result.warnings)


def test_commands_on_the_simulated_slewing_arc(shared, cli, tmp_path):
    folder = shared / "data/simulated/slewing"
    truth = json.loads((folder / "truth.json").read_text())
    assert cli("calibrate", folder / "magnetometers.csv", "--orbit", folder / "orbit.tle").returncode == 0
    result = json.loads((tmp_path / "results/result.json").read_text())
    assert result["warnings"] == [] and result["fusion"]["residual_rms_nT"] < 600
    np.testing.assert_allclose([one["offset_nT"] for one in result["magnetometers"]], truth["offsets_nT"], atol=150)
    fused = read_telemetry(tmp_path / "results/fused.csv").magnetometers[0]
    assert len(fused.dates) == 1633

    align(read_telemetry(folder / "magnetometers.csv"), out=tmp_path)
    matrix = np.array(json.loads((tmp_path / "result.json").read_text())["matrix"])
    assert np.degrees(Rotation.from_matrix(matrix.T @ truth["mag_from_mag2"]).magnitude()) < 0.2


def test_a_dated_plot_states_its_start_and_draws_a_band():
    figure = time_plot(DATES, {"x": np.sin(DATES)}, "nT", bands={"x": np.ones(len(DATES))}, dated=True, break_gaps=True)
    assert "Hours since 2000-01-01 12:00:00 UTC" in figure.svg
    assert figure.svg.count("fill-opacity: 0.2") == 2  # a piece on each side of the gap
