"""Simulated telemetry: its files, and the chain from a scenario to its reconstruction."""

import numpy as np
import pandas as pd
import pytest
import reference_motion as reference

import attitwin


def test_files_hold_each_sample_once_with_faults_and_without_invalid_ones(tmp_path):
    settings = {
        "duration_s": 10,
        "record_s": 0.1,
        "spacecraft": {"inertia_kg_m2": [1, 1, 1]},
        "orbit": {"altitude_km": 500, "epoch": "2024-02-29T23:59:55Z"},
        "initial": {"rate_deg_s": [1, 2, 3]},
        "sensors": {"gyro": {"period_s": 3}, "magnetometer": {"period_s": 2.5}, "boom": {"type": "magnetometer"}},
        "faults": [
            {"signal": "gyro.rate_sensor", "kind": "scale", "value": 2, "at_s": 5},
            {"signal": "magnetometer.field_sensor", "kind": "dropout", "at_s": 2, "until_s": 3},
        ],
        "telemetry": True,
    }
    result = attitwin.simulate(attitwin.Scenario("sent", settings), out=tmp_path)
    gyro, first, boom = (pd.read_csv(tmp_path / f"sent/telemetry_{name}.csv") for name in settings["sensors"])
    assert gyro.time.tolist()[1:] == ["2024-02-29T23:59:58Z", "2024-03-01T00:00:01Z", "2024-03-01T00:00:04Z"]
    np.testing.assert_allclose(gyro.gyro_z_deg_s, [3, 3, 6, 6])
    assert first.mag_x_nT.isna().tolist() == [False, True, False, False, False]
    np.testing.assert_allclose(boom.filter(like="mag2_"), 1e9 * result.signals["boom.field_sensor"])
    assert pd.read_csv(tmp_path / "sent/truth_attitude.csv").time.equals(first.time)


@pytest.mark.slow
def test_shipped_flight_is_reconstructed_from_its_own_files(tmp_path):
    attitwin.run(None, ["aist-2d"], out=tmp_path)
    flight = tmp_path / "aist-2d"
    telemetry = attitwin.read_telemetry(sorted(flight.glob("telemetry_*.csv")))
    attitwin.reconstruct(telemetry, attitwin.read_orbit(flight / "orbit.csv"), out=tmp_path / "found")
    found, truth = pd.read_csv(tmp_path / "found/attitude.csv"), pd.read_csv(flight / "truth_attitude.csv")
    assert found.time.equals(truth.time)
    angles = reference.angle_between(*(table[["qw", "qx", "qy", "qz"]].to_numpy() for table in (found, truth)))
    assert np.degrees(np.sqrt(np.mean(angles**2))) < 0.3
