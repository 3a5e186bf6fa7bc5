"""Small files that are easy to misread, each against the value that it was written from. All are invented."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from sgp4.api import Satrec

import attitwin
from attitwin import InputError, read_orbit, read_telemetry

FILES = Path(__file__).parents[1] / "cases" / "faults"


def date(text):
    text = text if "T" in text else f"2024-03-15T{text}"
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() - 946728000


def true_position(when):
    satellite = Satrec.twoline2rv(*(FILES / "truth.tle").read_text().splitlines()[1:])
    return 1e3 * np.array(satellite.sgp4(2451545.0, when / 86400)[1])


@pytest.mark.parametrize(
    ("name", "time", "metres"),
    [
        ("gps_dropout.csv", "12:02:30", 5),
        ("close_ms_stamp.oem", "12:04:20", 5),
        ("ecef_frame_col.csv", "12:00:30", 1),
        ("nofix.csv", "12:05:10", 1),
        ("f_FIXED_EARTH.oem", "12:00:30", 1),
        ("one_state_seg.oem", "12:11:00", 1),
        ("one_state_seg.oem", "12:03:30", 1),
        ("orbit.oem.gz", "12:03:30", 1),
        ("orbit.xlsx", "12:03:30", 1),
        ("gmat.txt", "12:03:30", 5),
        ("satnogs.json", "12:03:30", 0.01),
    ],
)
def test_orbit_follows_the_truth(name, time, metres):
    assert np.linalg.norm(read_orbit(FILES / name).states(date(time))[0] - true_position(date(time))) < metres


def test_orbit_across_a_leap_second():
    assert read_orbit(FILES / "leap_gps.oem").states(date("2016-12-31T23:59:50"))[0][2] == pytest.approx(2543769, abs=2)


def test_sp3_is_in_gps_time_and_earth_fixed():
    position = read_orbit(FILES / "tiny.sp3").states(date("11:59:42"))[0]
    np.testing.assert_allclose([np.hypot(*position[:2]), position[2]], [np.hypot(2750e3, 6345e3), -28e3], atol=1)
    assert abs(position[0] - 2750e3) > 5e5


def test_date_order_reaches_the_orbit():
    with pytest.raises(InputError, match="--date-order"):
        read_orbit(FILES / "dmy.csv")
    position = read_orbit(FILES / "dmy.csv", date_order="dmy").states(date("2024-03-05T12:01:00"))[0]
    np.testing.assert_allclose(position, true_position(date("12:01:00")), atol=1)


def test_row_of_zeros_is_named():
    (warning,) = read_orbit(FILES / "nofix.csv").warnings(date("12:00:00"), date("12:11:00"))
    assert "left out" in warning and "fix" in warning


@pytest.mark.parametrize(
    ("name", "cause"),
    [("ms_as_kms.csv", "velocities disagree"), ("xp.tle", "SGP4-XP"), ("decayed.tle", "on the way there.*decayed")],
)
def test_orbit_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(FILES / name).states(date("2024-03-20T12:00:00"))


@pytest.mark.parametrize(
    ("name", "options", "first", "rows"),
    [
        ("pm_spanish.csv", {}, "13:00:00", 8),
        ("clock_zone.csv", {"epoch": "2024-03-15", "time_zone": "+02:00"}, "13:00:00", 8),
        ("hdr_cet.csv", {}, "12:00:00", 8),
        ("iana.csv", {}, "13:00:00", 8),
        ("hdr_gpst.csv", {}, "12:59:42", 8),
        ("taipre.csv", {}, "12:59:23", 8),
        ("taicell.csv", {}, "12:59:23", 8),
        ("GPSTime.csv", {}, "13:00:00", 8),
        ("doy7.csv", {}, "13:00:00", 8),
        ("obt2000.csv", {"epoch": "2000-01-01"}, "13:00:00", 8),
        ("cal_ms.csv", {}, "13:00:00.750", 8),
        ("yamcs.tsv", {"mag": "/Sat/ADCS/MagX,/Sat/ADCS/MagY,/Sat/ADCS/MagZ:nT"}, "13:00:00", 6),
        ("long.csv", {}, "13:00:00", 4),
        ("grafana.csv", {}, "13:00:00", 8),
        ("week_tow.csv", {}, "13:00:00", 8),
        ("sec_usec.csv", {}, "13:00:00.5", 8),
        ("date_and_stamp.csv", {}, "13:00:00", 8),
        ("colon_ms.csv", {}, "13:00:00.5", 8),
        ("go2.csv", {}, "13:00:00", 8),
        ("doy4.csv", {}, "13:00:00.5", 8),
        ("date_hhmmss_am.csv", {}, "09:59:30", 8),
        ("xelapsed.xlsx", {"epoch": "2024-03-15"}, "23:59:30", 8),
        ("xelapsed2.xlsx", {"epoch": "2024-03-15"}, "23:59:00", 8),
    ],
)
def test_times_are_read_with_no_warning(name, options, first, rows):
    telemetry = read_telemetry(FILES / name, **options)
    np.testing.assert_allclose(telemetry.magnetometers[0].dates, date(first) + 10 * np.arange(rows), rtol=0, atol=1e-5)
    assert not telemetry.warnings


def test_an_assumed_origin_is_said():
    telemetry = read_telemetry(FILES / "gps_unix.csv")
    assert telemetry.magnetometers[0].dates[0] == date("13:00:00") and "Unix time" in telemetry.warnings[0]
    (warning,) = read_telemetry(FILES / "obt2000.csv").warnings
    assert "assumed to be Unix" in warning and "2024-03-15 with --epoch 2000-01-01" in warning


def test_a_reset_is_named():
    with pytest.raises(InputError, match="line 6: the clock is reset, from 130 to 3 s"):
        read_telemetry(FILES / "reboot.csv", time="uptime_s", epoch="2024-03-15T13:00:00")


def test_the_row_in_a_leap_second_is_said_to_go():
    telemetry = read_telemetry(FILES / "leap.csv")
    (series,) = telemetry.magnetometers
    assert series.left_out == {"leap_second": 1} and "leap second" in telemetry.warnings[0]
    assert series.values[3, 0] == pytest.approx(21028.5e-9)


@pytest.mark.parametrize(("name", "deg_s"), [("g_dph.csv", 0.01), ("g_centi.csv", 0.36)])
def test_whole_unit_of_a_gyro(name, deg_s):
    assert np.degrees(read_telemetry(FILES / name).gyro.values[0, 0]) == pytest.approx(deg_s)


def test_factor_of_a_spin_rate():
    assert np.degrees(attitwin.evolve(FILES / "spin_scaled.csv").arcs[0].spin) == pytest.approx(0.355, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "first_nT"),
    [("two_sensors.csv", [21000.5, -21001.5]), ("ref_first.csv", [21000]), ("grafana.csv", [21500])],
)
def test_which_sensors(name, first_nT):
    assert [1e9 * each.values[0, 0] for each in read_telemetry(FILES / name).magnetometers] == pytest.approx(first_nT)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("decayed.yaml", "decayed"), ("version_text.yaml", "without quotes"), ("flux.yaml", "f107.*no density")],
)
def test_scenario_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        attitwin.load_scenarios(FILES / name)


def test_an_assumed_encoding_is_said():
    assert "Windows-1252" in attitwin.simulate(attitwin.load_scenarios(FILES / "gbk.yaml")["a"]).warnings[0]
