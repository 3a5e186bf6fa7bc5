"""The commands say how they read each file, and `inspect` gives flags that read it."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import ppigrf
import pytest
from written_records import TrueOrbit

import attitwin

FILES = Path(__file__).parents[1] / "cases" / "faults"
START = 8830 * 86400.0  # 5 March 2024


@pytest.fixture
def record(tmp_path):
    """A magnetometer and an Earth-fixed orbit, both with dates that need --date-order."""
    dates, truth = START + 60 * np.arange(200.0), TrueOrbit(START)
    stamps = pd.Timestamp("2000-01-01T12") + pd.to_timedelta(dates, "s")
    latitude, longitude, height = truth.places(dates, "geodetic").T
    field = np.vstack(ppigrf.igrf(longitude, latitude, height, stamps[0])).T
    clock = {"time": stamps.strftime("%d/%m/%Y %H:%M:%S")}
    pd.DataFrame(clock | dict(zip(["MagX", "MagY", "MagZ"], field.T / 1e3, strict=True))).to_csv(
        tmp_path / "mag.csv", index=False
    )
    positions = dict(zip(["a", "b", "c"], truth.positions(dates, "ITRF").T, strict=True))
    pd.DataFrame(clock | positions).to_csv(tmp_path / "gnss.csv.gz", index=False)


def test_pasted_flags_read_the_file_and_reach_the_orbit(cli, record, tmp_path):
    asked = cli("inspect", "mag.csv")
    assert asked.returncode == 0 and "to settle" in asked.stdout and "--date-order dmy or mdy" in asked.stdout
    shown = cli("inspect", "mag.csv", "--date-order", "dmy").stdout
    assert "uT is a guess" in shown and "200 samples from 2024-03-05T12:00:00Z" in shown
    orbit = ["--orbit", "gnss.csv.gz", "--orbit-columns", "a,b,c:m", "--orbit-frame", "ECEF"]
    done = cli("calibrate", "mag.csv", *shlex.split(shown.splitlines()[-1]), *orbit)
    result = json.loads((tmp_path / "results/result.json").read_text())
    assert done.returncode == 0 and result["magnetometers"][0]["raw_residual_rms_nT"] < 2
    said = [line.removeprefix("  read: ") for line in done.stdout.splitlines() if line.startswith("  read: ")]
    assert said == result["read_as"]
    assert (
        said[0] == "mag.csv (CSV): time from time as written times (dmy), UTC (assumed); mag from MagX,MagY,MagZ in uT"
    )
    assert "gzip" in said[1] and "position a,b,c in m; frame ITRF" in said[1]
    assert result["frames"]["corrected.csv"] == "sensor"


def test_every_sample_is_described_or_refused():
    for path in [path for path in FILES.iterdir() if path.suffix != ".yaml"]:
        if path.name == "xp.tle":
            with pytest.raises(attitwin.InputError):
                attitwin.inspect_data(path)
        else:
            found = attitwin.inspect_data(path)
            assert bool(found.contents and found.read_as and found.flags) != bool(found.problems), path


def test_a_flag_that_is_shared_does_not_overrule_an_orbit_that_speaks_for_itself(cli, record, tmp_path):
    orbit = ["--orbit", "gnss.csv.gz", "--orbit-columns", "a,b,c:m", "--orbit-frame", "ITRF"]
    flags = ["mag.csv", "--mag", "MagX,MagY,MagZ:uT", "--date-order", "dmy", "--time-zone", "+00:30", *orbit]
    assert "the telemetry's flag holds for it too" in cli("calibrate", *flags).stdout
    table = pd.read_csv(tmp_path / "gnss.csv.gz").rename(columns={"time": "time_utc"})
    table.to_csv(tmp_path / "gnss.csv.gz", index=False)
    assert "has no orbit at 2024-03-05T11:30" in cli("calibrate", *flags).stderr


def test_a_run_names_its_frames_and_reads_back(tmp_path):
    settings = {
        "duration_s": 100,
        "step_s": 1,
        "spacecraft": {"inertia_kg_m2": [1, 1.5, 2]},
        "orbit": {"altitude_km": 500},
    }
    settings |= {"sensors": {"magnetometer": {}}, "telemetry": True, "record": ["plant.position_inertial"]}
    attitwin.simulate(attitwin.Scenario("a", settings), out=tmp_path)
    (result,) = tmp_path.rglob("result.json")
    frames = json.loads(result.read_text())["frames"]
    assert frames["inertial"] == frames["orbit.csv"] == frames["truth_attitude.csv"] == "TEME"
    orbit = attitwin.read_orbit(result.with_name("orbit.csv"))
    assert "frame TEME (by its column)" in orbit.read_as[0] and not orbit.warnings(0, 1e9)
    assert "TEME (by its column)" in attitwin.read_attitude(result.with_name("truth_attitude.csv")).read_as[0]


def test_an_unknown_key_gets_only_a_suggestion_of_its_meaning():
    base = {"duration_s": 1, "step_s": 1, "spacecraft": {"inertia_kg_m2": [1, 1, 1]}, "orbit": {"altitude_km": 500}}
    fault = {"signal": "gyro.rate_sensor", "kind": "delay", "from_s": 0}
    for changes, hint in (
        ({"sensors": {"gyro": {}}, "faults": [fault]}, "Choose from"),
        ({"orbit": {"altitude_m": 5e5}}, "Did you mean 'altitude_km'"),
        ({"orbit": {"altitude_km": 500, "inclinaton": 1}}, "Did you mean 'inclination_deg'"),
        ({"orbit": {"altitude_km": 500, "attitude": 1}}, "Choose from"),
    ):
        with pytest.raises(attitwin.InputError, match=hint):
            attitwin.Scenario("a", base | changes)
