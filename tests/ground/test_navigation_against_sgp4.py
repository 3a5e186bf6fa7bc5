"""Magnetic navigation against orbits from sgp4 and fields from ppigrf."""

import json
import shutil
from functools import cache

import fmpy
import numpy as np
import pytest
from fmpy.fmi3 import FMU3Slave
from sgp4.api import Satrec
from simulated_cruises import angles_deg, cruise, rms_km
from typer.testing import CliRunner

import attitwin
from attitwin.cli.main import app
from attitwin.ground.navigate import navigate
from attitwin.models.core.arrays import evaluate
from attitwin.models.core.time import utc_text
from attitwin.models.environment.mean_orbit import advanced, mean_from_state, state_from_mean
from attitwin.models.onboard.navigator import navigator_parameters
from attitwin.telemetry.records import Series, Telemetry

PRIOR = {"period_min": 101.67, "inclination_deg": 98.77}


@cache
def polar():
    return cruise(1, year=2012)


def telemetry(flight, rows=slice(None), readings=None):
    readings = flight.readings if readings is None else readings
    return Telemetry((Series("magnetometer", flight.dates[rows], readings[rows]),))


def with_outliers(readings, share):
    random = np.random.default_rng(0)
    return readings + 3e-5 * random.normal(size=readings.shape) * (random.random((len(readings), 1)) < share)


def test_mean_elements_carry_a_state_for_a_day_as_sgp4_does():
    flight = polar()
    elements = evaluate(mean_from_state, flight.positions[0], flight.velocities[0])
    later = evaluate(state_from_mean, evaluate(advanced, elements, flight.dates[:1440, None] - flight.dates[0]))
    assert rms_km(later[:, :3], flight.positions[:1440]) < 10
    assert np.abs(later[:, 3:] - flight.velocities[:1440]).max() < 20


@pytest.mark.parametrize(
    ("seed", "year", "period", "inclination", "prior"),
    [(2, 1995, 101.3, 98.77, 101.67), (3, 2028, 101.3, 98.77, 108), (4, 2020, 92.9, 51.6, 92), (5, 2005, 113, 90, 113)],
)
def test_the_filter_finds_the_orbit_within_36_hours(seed, year, period, inclination, prior):
    flight = cruise(seed, year=year, period_min=period, inclination_deg=inclination, offset_nT=2000)
    result = navigate(telemetry(flight), period_min=prior, inclination_deg=inclination, method="harmonic")
    late = flight.dates - flight.dates[0] > 36 * 3600
    assert result.track.settled[late].all()
    assert not result.track.settled[:1440].any()
    assert rms_km(result.positions[late], flight.positions[late]) < 70
    assert angles_deg(result.track.field_orbital, flight.field_orbital)[late].max() < 2


def test_the_filter_is_causal_and_rides_through_gaps_and_outliers():
    flight = polar()
    hours = (flight.dates - flight.dates[0]) / 3600
    rows = np.flatnonzero((np.random.default_rng(1).random(len(hours)) > 0.2) & (abs(hours % 30 - 11) > 1.5))
    readings = with_outliers(flight.readings, 0.03)
    whole, part = (navigate(telemetry(flight, r, readings), **PRIOR, method="harmonic") for r in (rows, rows[:1700]))
    late = hours[rows] > 36
    assert whole.passed
    assert rms_km(whole.positions[late], flight.positions[rows][late]) < 70
    np.testing.assert_array_equal(part.positions, whole.positions[:1700])


def test_the_filter_says_why_it_did_not_settle():
    short = navigate(telemetry(polar(), slice(600)), **PRIOR, method="harmonic")
    wrong = navigate(telemetry(polar()), period_min=125, inclination_deg=98.77, method="harmonic")
    assert not short.passed
    assert "too short" in short.warnings[0]
    assert not wrong.track.settled.any()
    assert "from the prior" in wrong.warnings[0]


@pytest.fixture(scope="module")
def fly(tmp_path_factory):
    """Steps the FMU through a flight under FMPy. Returns its positions, and where it was settled."""
    (path,) = attitwin.export(["harmonic_navigator"], out=tmp_path_factory.mktemp("navigator"))
    description, folder = fmpy.read_model_description(str(path)), fmpy.extract(str(path))
    at = {variable.name: [variable.valueReference] for variable in description.modelVariables}

    def run(flight, count, inputs):
        identifier = description.coSimulation.modelIdentifier
        fmu = FMU3Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier=identifier, instanceName="it")
        fmu.instantiate()
        for name, value in navigator_parameters(101.67 * 60, np.radians(98.77), flight.dates[0]).items():
            fmu.setFloat64(at[name], value.ravel().tolist())
        fmu.enterInitializationMode(startTime=0)
        fmu.exitInitializationMode()
        rows = []
        for row in range(count):
            for name, value in {"field_sensor": flight.readings[row], **inputs(row)}.items():
                fmu.setFloat64(at[name], np.ravel(value).astype(float).tolist())
            fmu.doStep(60.0 * row, 60.0)
            rows.append([*fmu.getFloat64(at["estimated_position_inertial"], 3), *fmu.getFloat64(at["settled"])])
        fmu.terminate()
        fmu.freeInstance()
        return np.array(rows)[:, :3], np.array(rows)[:, 3] > 0

    yield run
    shutil.rmtree(folder, ignore_errors=True)


def test_the_fmu_gives_what_the_command_does(fly):
    positions, settled = fly(polar(), 2000, lambda row: {})
    result = navigate(telemetry(polar(), slice(2000)), **PRIOR, method="harmonic")
    np.testing.assert_allclose(positions, result.positions, atol=1)
    np.testing.assert_array_equal(settled, result.track.settled)


def test_the_fmu_goes_on_from_a_known_orbit_with_no_wait(fly):
    flight = cruise(6, offset_nT=3000)

    def inputs(row):
        known = row < 100
        state = {
            "position_inertial": flight.positions[row] * known,
            "velocity_inertial": flight.velocities[row] * known,
        }
        return {**state, "orbit_valid": known, "valid": not 500 < row < 700}

    positions, settled = fly(flight, 2400, inputs)
    assert settled.all()
    assert rms_km(positions[:100], flight.positions[:100]) < 0.1
    assert rms_km(positions, flight.positions[:2400]) < 20


@pytest.mark.slow
def test_the_batch_fit_finds_the_orbit_and_an_offset_larger_than_the_field():
    flight, offset = cruise(7, year=2001, hours=24, step_s=120, offset_nT=0), np.array([5e-5, -8e-5, 2e-5])
    readings = with_outliers((flight.readings + offset) / 1.1, 0.01)
    result = navigate(telemetry(flight, readings=readings), period_min=106, inclination_deg=98.77)
    fit, error = result.batch.fit, rms_km(result.positions, flight.positions)
    assert result.passed
    assert error < 30
    assert 0.25 < error * 1000 / fit.position_sigma < 3
    np.testing.assert_allclose(fit.matrix.value, 1.1 * np.eye(3), atol=0.005)
    assert np.all(np.abs(fit.offset.value - offset) < 4 * fit.offset.sigma)
    assert "far from the prior" in result.warnings[0]


@pytest.mark.slow
def test_the_command_writes_an_orbit_and_a_tle_that_others_read(tmp_path):
    flight = cruise(8, period_min=94, inclination_deg=43, hours=12, step_s=120, noise_nT=20, tumbling=True)
    readings = 1e9 * flight.readings @ [[1.05, 0.02, 0], [0.02, 0.97, -0.03], [0, -0.03, 1]]
    lines = [",".join([time, *map(str, row)]) for time, row in zip(utc_text(flight.dates), readings, strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(["time,mag_x_nT,mag_y_nT,mag_z_nT", *lines]))
    command = ["navigate", str(tmp_path / "in.csv"), "--period-min", "94", "--inclination-deg", "43", "--out"]
    assert CliRunner().invoke(app, [*command, str(tmp_path / "a")]).exit_code == 0

    content = json.loads((tmp_path / "a/result.json").read_text())
    positions = attitwin.read_orbit(tmp_path / "a/orbit.csv").states(flight.dates)[0]
    record = Satrec.twoline2rv(*(tmp_path / "a/orbit.tle").read_text().splitlines())
    by_sgp4 = 1000 * record.sgp4_array(np.full(len(lines), 2451545.0), flight.dates / 86400)[1]
    assert content["calibration"]["model"] == "ellipsoid"
    assert rms_km(positions, flight.positions) < 4
    assert rms_km(by_sgp4, positions) == pytest.approx(content["tle_rms_km"], rel=0.1)
    assert content["tle_rms_km"] < 0.3

    compared = [*command, str(tmp_path / "b"), "--method", "harmonic", "--orbit", str(tmp_path / "a/orbit.tle")]
    assert CliRunner().invoke(app, compared).exit_code == 1
    assert len(attitwin.read_orbit(tmp_path / "b/orbit.csv").states(flight.dates)[0]) == len(lines)


@pytest.mark.slow
def test_a_known_orbit_is_only_compared_with():
    flight, rows = polar(), slice(0, 400, 4)

    class Ahead:
        def states(self, dates):
            return flight.positions[1:401:4], flight.velocities[1:401:4]

        def warnings(self, first, last):
            return []

    alone, compared = (navigate(telemetry(flight, rows), **PRIOR, orbit=orbit) for orbit in (None, Ahead()))
    np.testing.assert_array_equal(alone.positions, compared.positions)
    assert compared.comparison.position_rms / 1000 == pytest.approx(rms_km(alone.positions, flight.positions[1:401:4]))
    assert compared.comparison.errors_orbital[:, 0].mean() == pytest.approx(-60 * 7440, rel=0.2)


def test_a_short_and_noisy_record_names_its_rivals():
    flight = cruise(9, hours=2, noise_nT=3000)
    result = navigate(telemetry(flight), **PRIOR)
    assert not result.passed
    assert "The record is short" in result.warnings[0]
    assert any(warning.startswith("Another orbit") for warning in result.warnings)


@pytest.mark.slow
def test_a_period_beyond_the_search_does_not_settle():
    result = navigate(telemetry(polar(), slice(0, 600, 4)), period_min=135, inclination_deg=98.77)
    assert not result.passed
    assert any(warning.startswith("No orbit fits") for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "rows", "gain", "cause"),
    [
        ({"period_min": 6100}, slice(None), 1, "86 to 225 minutes"),
        ({"period_min": np.nan}, slice(None), 1, "--period-min"),
        ({"inclination_deg": 1.7}, slice(None), 1, "equator"),
        ({"inclination_deg": -5}, slice(None), 1, "0 to 180"),
        ({"method": "harmonik"}, slice(None), 1, "harmonic"),
        ({}, slice(80), 1, "too short"),
        ({}, slice(0, None, 55), 1, "too sparse"),
        ({}, slice(None), 1e-3, "where the field is about"),
        ({}, slice(None), [1, 0, 1], "y axis never changes"),
    ],
)
def test_what_cannot_be_served_is_refused_with_its_cause(options, rows, gain, cause):
    with pytest.raises(attitwin.InputError, match=cause):
        navigate(telemetry(polar(), rows, polar().readings * gain), **PRIOR | options)


def test_the_iss_record_gives_its_tle(shared):
    folder = shared / "data/flight/iss"
    record = attitwin.read_telemetry(next(folder.glob("*.csv")), time="Date/Time", mag="MagX,MagY,MagZ:uT", gyro="none")
    orbit = attitwin.read_orbit(folder / "2022-01-31.tle")
    (sensor,) = record.magnetometers
    thinned = Telemetry((Series(sensor.name, sensor.dates[::12], sensor.values[::12]),))
    result = navigate(thinned, period_min=92.9, inclination_deg=51.64)
    assert result.passed
    assert rms_km(result.positions, orbit.states(result.dates)[0]) < 120
