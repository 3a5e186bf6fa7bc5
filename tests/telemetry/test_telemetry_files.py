"""Telemetry as people save it, against the values that went into the files."""

import zipfile
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
import typer
from typer.testing import CliRunner

from attitwin import InputError, read_telemetry
from attitwin.cli.telemetry_options import with_telemetry
from attitwin.telemetry import reading
from attitwin.telemetry.records import telemetry_summary

TIMES = [datetime(2024, 3, 15, 23, 59, tzinfo=UTC) + timedelta(seconds=15 * step) for step in range(12)]
DATES = np.array([time.timestamp() - 946728000 for time in TIMES])
FIELD_NT = np.random.default_rng(1).uniform(-4e4, 4e4, (12, 3)).round(1)
HEADER = "time,mag_x_nT,mag_y_nT,mag_z_nT"


def table(stamp=datetime.isoformat, header=HEADER, scale=1):
    rows = (",".join([str(stamp(time)), *map(str, row / scale)]) for time, row in zip(TIMES, FIELD_NT, strict=True))
    return "\n".join([header, *rows]) + "\n"


def written(layout):
    return lambda time: time.strftime(layout)


@pytest.fixture
def read(tmp_path):
    def read(*texts, encoding="utf-8", **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode(encoding))
        return read_telemetry(paths, **options)

    return read


def assert_whole(telemetry):
    (series,) = telemetry.magnetometers
    np.testing.assert_allclose(series.dates, DATES, rtol=0, atol=1e-4)
    np.testing.assert_allclose(series.values, FIELD_NT * 1e-9, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "stamp", "options"),
    [
        ("time", lambda time: time.astimezone(timezone(timedelta(hours=5.5))).isoformat(), {}),
        *(("time", lambda time, n=n: int(time.timestamp()) * 1000**n, {}) for n in range(4)),
        *((name, lambda time: time.timestamp() / 86400 + 2440587.5, {}) for name in ("JD", "time")),
        *((name, lambda time: time.timestamp() / 86400 + 40587, {}) for name in ("MJD", "time")),
        ("time", lambda time: time.timestamp() / 86400 + 25569, {}),
        ("gps_time", lambda time: time.timestamp() - 315964800 + 18, {}),
        ("c", lambda time: (time - TIMES[0]).seconds / 60, {"time": "c:min", "epoch": "2024-03-15T23:59"}),
        ("t_s", lambda time: (time - TIMES[0]).seconds, {"epoch": TIMES[0]}),
        ("time", written("%H:%M:%S"), {"epoch": "2024-03-15"}),
        ("time", written("%Y-%jT%H:%M:%S"), {}),
        ("time", written("%Y:%j:%H:%M:%S.%f"), {}),
        ("time", written("%Y%m%dT%H%M%SZ"), {}),
        ("time", written("%Y%m%d%H%M%S"), {}),
        ("time", written("%a %b %d %H:%M:%S %Y"), {}),
        ("time", written("%a %b %d %H:%M:%S +0000 %Y"), {}),
        ("time", written("%d %b %Y %H:%M:%S UTC"), {}),
        ("time", written("%d.%m.%Y %H:%M:%S"), {}),
        ("time", written("%m/%d/%Y %I:%M:%S %p"), {}),
        ("time", written("%d/%m/%y %H:%M:%S"), {"date_order": "dmy"}),
        ("Date,Time", written("%Y-%m-%d,%H:%M:%S"), {}),
        ("a,b", written("%Y%m%d,%H:%M:%S"), {"time": "a,b"}),
        ("year,month,day,hour,minute,second", written("%Y,%m,%d,%H,%M,%S"), {}),
        ("time", lambda time: f"{time + timedelta(hours=1):%F %T} CET", {"time_zone": "Europe/Berlin"}),
    ],
)
def test_times(read, name, stamp, options):
    assert_whole(read(table(stamp, HEADER.replace("time", name)), **options))


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("Time (UTC),Mag X [µT],Mag Y [µT],Mag Z [µT]", 1e3),
        ("Time,Mag X U T,Mag Y U T,Mag Z U T", 1e3),
        ("UTC,Bx (nT),By (nT),Bz (nT)", 1),
        ("timestamp,MAG_X_MG,MAG_Y_MG,MAG_Z_MG", 100),
        ("time,magx_gauss,magy_gauss,magz_gauss", 1e5),
        ("t,B_x_T,B_y_T,B_z_T", 1e9),
        ("time,MagX,MagY,MagZ\nUTC,uT,uT,uT", 1e3),
        (",Magnetometer,,\ntime,X [nT],Y [nT],Z [nT]", 1),
        (f'Pass 12, station "North, antenna 2, X band\n\n# a, b, c, d\n{HEADER}', 1),
        (f"# {HEADER}", 1),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_headers(read, header, scale, encoding):
    assert_whole(read(table(header=header, scale=scale), encoding=encoding))


@pytest.mark.parametrize(("separator", "mark"), [(";", ","), ("\t", ","), ("|", "."), (" ", "."), ("   ", ",")])
def test_separators_among_comments_and_repeated_headers(read, separator, mark):
    lines = table(written("%Y-%m-%d %H:%M:%S")).replace(",", separator).replace(".", mark).splitlines()
    lines[5:5] = ["", '# lost "lock', lines[0]]
    assert_whole(read("\r\n".join([*lines, "End of file"])))


def test_aligned_report_with_spaces_in_its_names(read):
    header = "Time (UTCG),Mag X (nT),Mag Y (nT),Mag Z (nT)\n-----,-----,-----,-----"
    assert_whole(read(table(written("%d %b %Y %H:%M:%S.000"), header).replace(",", "    ")))


def test_columns_by_number_without_a_header(read):
    assert_whole(read(table(header=""), time="1", mag="2,3,4:nT"))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [
        ["Title"],
        [],
        HEADER.split(","),
        *([t.replace(tzinfo=None), *b] for t, b in zip(TIMES, FIELD_NT, strict=True)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_whole(read_telemetry(tmp_path / "book.xlsx"))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 20_000_000)
    with pytest.raises(InputError, match="times its size"):
        read_telemetry(tmp_path / "book.xlsx")


def test_files_with_different_clocks_are_joined(read):
    early = table(header=HEADER.replace("time", "a")).splitlines()[:9]
    late = table(datetime.timestamp, HEADER.replace("time", "b"), 1e3).replace("nT", "uT").splitlines()
    assert_whole(read("\n".join([late[0], *late[9:]]), "\n".join(early), time=["a", "b"]))


@pytest.mark.parametrize("seed", range(5))
def test_every_dirty_row_is_counted(read, seed):
    dirt = {
        "repeated": table().splitlines()[3],
        "no_time": ",1,2,3",
        "impossible_time": "1970-01-01T00:00:09Z,1,2,3",
        "far_from_the_rest": "2010-01-01T00:00:09Z,1,2,3",
        "zeros": "2024-03-15T23:59:01Z,0,0,0",
        "not_a_number": "2024-03-15T23:59:02Z,1,NaN,3",
        "fill_value": "2024-03-15T23:59:03Z,-9999,-9999,-9999",
        "empty": "2024-03-15T23:59:04Z",
        "more_cells_than_header": "2024-03-15T23:59:05Z,1,5,2,5,3,5",
        "outside_window": "2024-03-17T00:00:00Z,1,2,3",
        "not_data": HEADER,
    }
    rows = np.random.default_rng(seed).permutation([*table().splitlines()[1:], *dirt.values()])
    telemetry = read("\n".join([HEADER, *rows]), end="2024-03-16T12:00")
    assert_whole(telemetry)
    assert telemetry_summary(telemetry)[0]["left_out"] == dict.fromkeys(dirt, 1)
    assert "7 of 19 readings are left out" in telemetry.warnings[0]


def test_a_spinning_vector_is_not_averaged_under_one_stamp(read):
    field = [(3e4 * np.cos(angle), 3e4 * np.sin(angle), 9999) for angle in np.radians(25 * np.arange(9))]
    rows = [f"{1700000000 + second},{x},{y},{z}" for second, (x, y, z) in enumerate(field)]
    rows.insert(4, "1700000004,30000,0,9999")
    (series,) = read("\n".join([HEADER, *rows])).magnetometers
    np.testing.assert_allclose(series.values, np.array(field) * 1e-9)
    assert series.left_out == {"same_time_other_reading": 1}


def test_a_stuck_magnetometer_is_dead_and_a_gyro_at_rest_is_not(read):
    rates = [0] * 8 + [5, 5, 5, 0, 5, 5]
    rows = [f"{1700000000 + n},{min(n, 8)},2,3,{rate},0,0" for n, rate in enumerate(rates)]
    telemetry = read("\n".join([HEADER + ",Gyro X (°/s),Gyro Y (°/s),Gyro Z (°/s)", *rows]))
    assert telemetry.magnetometers[0].left_out == {"stuck": 5}
    assert telemetry.gyro.left_out == {"zeros": 1}
    np.testing.assert_allclose(telemetry.gyro.values[:, 0], np.radians([0] * 8 + [5] * 5))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(written("01/02/2024 %H:%M:%S")), {}, "--date-order dmy or mdy"),
        (table(header="time,mag_x,mag_y,mag_z"), {}, "no unit.*--mag 'mag_x,mag_y,mag_z:UNIT'"),
        (table(lambda time: time.second), {}, "--epoch"),
        (table(written("%F %T EST")), {}, "line 2.*--time-zone"),
        (table(written("%F %T"), HEADER.replace("time", "local time")), {}, "--time-zone"),
        (table(written("%F")), {}, "--time DATE,CLOCK"),
        (table(lambda time: "1.71055E+09"), {}, "rounded"),
        (f'{HEADER}\n1700000000,"1,234",5,6', {}, "line 2.*--decimal"),
        (table() + table(header="time,mag_y_nT,mag_x_nT,mag_z_nT"), {}, "line 14.*another order"),
        (table().replace("\n2024-03-16T00:00:00", '\n"2024-03-16T00:00:00'), {}, "line 6.*quotation"),
        (table(), {"mag": "mag_x,mag_y_nT,mag_z_nT:nT"}, "Did you mean 'mag_x_nT'"),
        (table(), {"mag": "a,b,c:furlong"}, "'furlong' is not one of"),
        (table(), {"time": "tim"}, "Did you mean 'time'"),
        (table(), {"start": "2025-01-01"}, "between 2024-03-15.*--start"),
        (table(), {"start": "2024-03-15", "end": "2024-03-15"}, "bare date"),
        (table(), {"end": "soon"}, "--end: 'soon'"),
        ("time mag_x_nT mag_y_nT mag_z_nT a b c\n" + "1700000000 1 2 3\n" * 3, {}, "line 2: cells are missing"),
        (HEADER, {}, "no rows"),
        (HEADER.replace(",", ";") + "\n1700000000;9.322;5;6", {}, "line 2.*--decimal"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.234e-9), ("point", 1234e-9)])
def test_decimal_mark_is_settled(read, decimal, value):
    (series,) = read(f'{HEADER}\n1700000000,"1,234",5,6', decimal=decimal).magnetometers
    assert series.values[0, 0] / value == pytest.approx(1)


def test_what_is_passed_over_is_said(read):
    telemetry = read("1700000000,1,2,3\n" + table(header=HEADER + ",gyro_x,gyro_y,gyro_z"), epoch="2024-01-01")
    assert_whole(telemetry)
    for warning, cause in zip(telemetry.warnings, ["no unit", "above the header", "--epoch"], strict=True):
        assert cause in warning


def test_row_limit_counts_all_files(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_ROWS", 20)
    with pytest.raises(InputError, match=r"1\.csv.*limit"):
        read(table(), table())


def test_a_command_takes_the_flags(tmp_path):
    app, seen = typer.Typer(), []

    @app.command()
    @with_telemetry
    def command(telemetry, model: str = "scale"):
        seen.extend([telemetry, model])

    (tmp_path / "a.csv").write_text(table(header="a,b,c,d"))
    CliRunner().invoke(app, [str(tmp_path / "a.csv"), "--time", "a", "--mag", "b,c,d:nT", "--model", "other"])
    assert_whole(seen[0])
    assert seen[1] == "other"


def test_dirty_month_of_lightsail_equals_the_clean_day(shared):
    folder = shared / "data/flight/lightsail2"
    month = read_telemetry(folder / "beacons_2019-07.csv", start="2019-07-07", end="2019-07-08")
    day = read_telemetry(folder / "beacons_2019-07-07.csv", time="rtc_unix_s")
    for cut, clean in zip(month.magnetometers, day.magnetometers, strict=True):
        np.testing.assert_array_equal(np.c_[cut.dates, cut.values], np.c_[clean.dates, clean.values])
        assert len(cut.dates) + sum(cut.left_out.values()) == 5914
