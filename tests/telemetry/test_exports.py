"""What ground systems export and what scientists store, against the values that went into the files."""

import bz2
import gzip
import lzma
import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from cdflib.cdfwrite import CDF
from cdflib.epochs import CDFepoch
from scipy.io import savemat

from attitwin import InputError, read_telemetry

STAMPS = pd.date_range("2024-03-15T12:59:00", periods=12, freq="10s")
ISO, UNIX = [f"{stamp:%Y-%m-%dT%H:%M:%S}Z" for stamp in STAMPS], 1710507540 + 10 * np.arange(12)
FIELD = np.random.default_rng(1).uniform(-4e4, 4e4, (12, 3)).round(1)
ROWS = list(zip(ISO, FIELD.tolist(), strict=True))
PLAIN = "time,mag_x_nT,mag_y_nT,mag_z_nT\n" + "".join(f"{time},{x},{y},{z}\n" for time, (x, y, z) in ROWS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def assert_whole(telemetry, field=FIELD, warnings=0):
    (series,) = telemetry.magnetometers
    np.testing.assert_allclose(series.dates, UNIX - 946728000, rtol=0, atol=1e-5)
    np.testing.assert_allclose(series.values * 1e9, field, rtol=1e-6)
    assert len(telemetry.warnings) == warnings, telemetry.warnings


def lines(header, write):
    return "\n".join([header, *(write(time, *row) for time, row in ROWS)])


def per_value(header, write):
    return "\n".join([header, *(write(time, axis, row[at]) for at, axis in enumerate("xyz") for time, row in ROWS)])


INFLUX = "#group,false,false,true,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339\n"
INFLUX += "#default,_result,,,\n"
INFLUX += ",result,table,_start,_stop,_time,_value,_field,_measurement,host"
EXPORTS = {
    "influx": (per_value(INFLUX, lambda t, a, v: f",,0,{ISO[0]},{ISO[-1]},{t},{v},{a},mag,gs1"), {"mag": "x,y,z:nT"}),
    "influx, the axis a tag": (
        per_value(INFLUX.replace("host", "axis"), lambda t, a, v: f",,0,{ISO[0]},{ISO[-1]},{t},{v},mag_nT,adcs,{a}"),
        {},
    ),
    "line protocol": (
        "\n".join(
            f"adcs,sat=a mag_x_nT={x},mag_y_nT={y},mag_z_nT={z},n=1i {t}000000000"
            for t, (x, y, z) in zip(UNIX, FIELD, strict=True)
        ),
        {},
    ),
    "yamcs, a row per value": (
        per_value(
            "Generation Time\tReception Time\tName\tRaw Value\tEngineering Value\tUnit\tStatus",
            lambda t, a, v: f"{t}\t{ISO[-1]}\t/Sat/ADCS/Mag{a.upper()}\t7\t{v / 1e3}\tuT\tACQUIRED",
        ),
        {"time": "Generation Time"},
    ),
    "yamcs, an array": (lines("Time\t/Sat/ADCS/Mag", lambda t, *b: f"{t}\t{list(b)}"), {"mag": "Mag:nT"}),
    "yamcs, an aggregate": (lines("Time\tmag (nT)", lambda t, x, y, z: f"{t}\t{{z: {z}, x: {x}, y: {y}}}"), {}),
    "a row per vector": (
        lines("time,sensor,x,y,z,unit", lambda t, x, y, z: f"{t},magnetometer,{x},{y},{z},nT\n{t},accel,1,2,3,m/s2"),
        {},
    ),
    "grafana": (
        lines("sep=,\nTime,mag_x,mag_y,mag_z", lambda t, x, y, z: f"{t},{x} nT,{y / 1e3} µT,{z / 1e6}\xa0mT"),
        {},
    ),
    "packed without quotes": (lines("time,mag_nT,mode", lambda t, *b: f"{t},{list(b)},3"), {}),
    "packed by NumPy": (lines("time,B [nT]", lambda t, *b: f"{t},{np.array(b)}"), {}),
    "packed with decimal commas": (
        lines("time\tmag_nT", lambda t, *b: f"{t}\t" + "; ".join(map(str, b)).replace(".", ",")),
        {},
    ),
    "run together by signs": (
        lines("time  mag_x_nT mag_y_nT mag_z_nT", lambda t, x, y, z: f"{t} {x:8.1f}{y:8.1f}{z:8.1f}"),
        {},
    ),
    "counts": (
        lines("time,mx,my,mz", lambda t, *b: f"{t}," + ",".join(f"{v * 10:.0f}" for v in b)),
        {"mag": "mx,my,mz:0.1nT"},
    ),
    "counts by the header": (
        lines(
            "time,Bx (10 LSB/nT),By (0.1 nT/count),Bz [10⁻¹⁰ T]",
            lambda t, *b: f"{t}," + ",".join(f"{v * 10:.0f}" for v in b),
        ),
        {},
    ),
    "unit in the title": ("# Units: nT\n" + PLAIN.replace("_nT", ""), {}),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_exports(path, name, encoding, end):
    text, flags = EXPORTS[name]
    path.write_bytes(text.replace("\n", end).encode(encoding))
    assert_whole(read_telemetry(path, **flags))


@pytest.mark.parametrize("width", [7, 8])
def test_fixed_widths_with_no_sign_between(path, width):
    field = (
        np.abs(FIELD) * np.where(np.arange(12) % 4 == 3, 0.1, 1)[:, None].round(1)
        + 10_000 * (width == 7) * (np.arange(12) % 4 != 3)[:, None]
    )
    field = field.round(1)
    rows = [f"{time}{x:{width}.1f}{y:{width}.1f}{z:{width}.1f}" for time, (x, y, z) in zip(UNIX, field, strict=True)]
    path.write_text("\n".join(["time mag_x_nT mag_y_nT mag_z_nT", *rows]))
    assert_whole(read_telemetry(path), field)


def test_a_late_row_that_runs_together_shifts_no_column(path):
    rows = [f"{UNIX[0] + n} {n % 7} 12 {n}.5 2.5 3.5 20" for n in range(1500)]
    rows[1400] = rows[1400].replace(" 12 ", "12 ")
    path.write_text("\n".join(["time a b mag_x_nT mag_y_nT mag_z_nT temp", *rows]))
    assert read_telemetry(path).magnetometers[0].left_out == {"fewer_cells_than_header": 1}


def test_components_with_their_own_stamps(path):
    path.write_text(per_value("time,name,value", lambda t, a, v: f"{t[:-1]}.00{'xyz'.index(a)},mag_{a}_nT,{v}"))
    telemetry = read_telemetry(path)
    assert_whole(telemetry, warnings=1)
    assert "0.002 s apart" in telemetry.warnings[0]


def test_a_tag_tells_two_sensors_apart(path):
    text = per_value("time,name,value,board", lambda t, a, v: f"{t},mag_{a}_nT,{v},A\n{t},mag_{a}_nT,{-v},B")
    path.write_text(text)
    first, second = read_telemetry(path).magnetometers
    np.testing.assert_allclose([first.values * 1e9, second.values * 1e9], [FIELD, -FIELD])


def test_sensors_that_share_columns_under_any_name(path):
    rows = [f"{UNIX[0] + n},{'AB'[n % 2]},{(-1) ** n * (20_000 + n)},2,3" for n in range(40)]
    path.write_text("\n".join(["time,side,mag_x_nT,mag_y_nT,mag_z_nT", *rows]))
    assert "--sensor-id 'side'" in read_telemetry(path).warnings[0]
    assert [each.name for each in read_telemetry(path, sensor_id="side").magnetometers] == [
        "mag (side A)",
        "mag (side B)",
    ]


def test_unsigned_counts_and_invalid_rows(path):
    counts = (FIELD / 2).round().astype(int)
    rows = [f"{time},{x % 65536},{y % 65536},0x{z % 65536:04X},1" for time, (x, y, z) in zip(ISO, counts, strict=True)]
    path.write_text("\n".join(["time,a,b,c,valid", *rows, "2024-03-15T13:05:00Z,1,2,3,0"]))
    telemetry = read_telemetry(path, mag="a,b,c:2nT")
    assert_whole(telemetry, 2 * counts, warnings=2)
    assert telemetry.magnetometers[0].left_out == {"flagged_invalid": 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(
            ("_nT", unit, "unit that is not understood")
            for unit in ("_nT_per_s", "_nT_x10", " (nT/10)", "_100_nT", " (kT)", " (LSB)")
        ),
        ("_nT", " (?T)", "unit that is not understood"),
        (
            "\n2024-03-15T13:00:00",
            "\ntime,gyro_x_dps,gyro_y_dps,gyro_z_dps\n2024-03-15T13:00:00",
            "line 8: the header is repeated",
        ),
        ("mag_", "mag_eci_", "not named as measured"),
        ("Z,", " Ortszeit,", "not in UTC"),
        ("Z,", " midi,", "'midi' in the time .* is not understood"),
        ("2024-03-15T", "2024-03-15T7 ", "not a date with a time"),
    ],
)
def test_words_that_could_change_the_meaning_are_refused(path, old, new, message):
    path.write_text(PLAIN.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_telemetry(path)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("time", "time_shipboard", "'shipboard' in its name is not understood"),
        ("time", "# Values are scaled by 10\ntime", "the title says '# Values are scaled by 10'"),
        ("time", "# Exported 2024-03-16 09:00 CET\ntime", "the title speaks of CET"),
        ("time", "# Time zone: China Standard Time\ntime", "China Standard Time"),
        ("time", "# Ground station: Europe/Berlin\ntime", "the title speaks of Europe/Berlin"),
        ("_nT", "_nT_fudged", "'fudged' after a unit"),
    ],
)
def test_other_words_are_named(path, old, new, warning):
    path.write_text(PLAIN.replace(old, new).replace("Z,", ","))
    telemetry = read_telemetry(path)
    assert_whole(telemetry, warnings=1)
    assert warning in telemetry.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "ahead"),
    [
        ("time", "time (UTC−3)", -10800),
        ("time", "time (GMT+5.5)", 19800),
        ("time", "# Etc/GMT-3\ntime", 10800),
        ("time", "# TIME_SYSTEM = GPS\ntime", 18),
        ("time", "# UTC offset: +02:00\ntime", 7200),
        ("time", "# Operator: TT; all times UTC\ntime", 0),
    ],
)
def test_zones_and_scales_as_people_state_them(path, old, new, ahead):
    path.write_text(PLAIN.replace(old, new).replace("Z,", ","), "utf-8")
    telemetry = read_telemetry(path)
    assert telemetry.magnetometers[0].dates[0] == UNIX[0] - 946728000 - ahead and not telemetry.warnings


def test_the_half_of_the_day_in_a_column(path):
    path.write_text("Date,Time,AM/PM,Bx_nT,By_nT,Bz_nT\n03/15/2024,12:59:00,PM,1,2,3\n03/15/2024,01:00:00,PM,2,2,3")
    assert read_telemetry(path).magnetometers[0].dates.tolist() == (UNIX[[0, 6]] - 946728000).tolist()


def test_cet_in_summer_is_refused(path):
    path.write_text(PLAIN.replace("time", "time_CET").replace("Z,", ",").replace("-03-", "-07-"))
    with pytest.raises(InputError, match=r"--time-zone \+01:00 or --time-zone Europe/Berlin"):
        read_telemetry(path)


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed(path, library):
    path.write_bytes(packed := library.compress(PLAIN.encode()))
    assert_whole(read_telemetry(path))
    path.write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cannot unpack"):
        read_telemetry(path)


@pytest.mark.parametrize("kind", [31, 33])
@pytest.mark.parametrize("compressed", [0, 6])
def test_cdf(tmp_path, kind, compressed):
    fields = [[*stamp.timetuple()[:6], 0, 0, 0, 0][: {31: 7, 33: 9}[kind]] for stamp in STAMPS]
    compute = {31: CDFepoch.compute_epoch, 33: CDFepoch.compute_tt2000}[kind]
    with CDF(tmp_path / "a.cdf", {"Compressed": compressed}) as file:
        common = {"Num_Elements": 1, "Rec_Vary": True}
        file.write_var(
            {"Variable": "Epoch", "Data_Type": kind, "Dim_Sizes": [], **common}, {}, compute([*fields, fields[0]])
        )
        for name, values in (("B_GSE", -FIELD), ("B_sensor", FIELD)):
            attributes = {"UNITS": "nT", "DEPEND_0": "Epoch", "FILLVAL": [-1e31, "CDF_DOUBLE"]}
            file.write_var(
                {"Variable": name, "Data_Type": 45, "Dim_Sizes": [3], **common},
                attributes,
                np.r_[values, [[-1e31] * 3]],
            )
    assert_whole(read_telemetry(tmp_path / "a.cdf"))


def test_hdf5_with_a_clock_for_each_group(path):
    with h5py.File(path, "w") as file:
        file["gyro/time"], file["gyro/rate"] = UNIX + 5, FIELD / 1e4
        file["gyro/rate"].attrs["units"] = "degree s-1"
        file["mag/time"], file["mag/field"] = (UNIX - UNIX[0]) * 1000, (FIELD.T * 10 - 50).round().astype(">i4")
        file["mag/time"].attrs["units"] = "milliseconds since 2024-03-15 12:59:00"
        file["mag/field"].attrs.update({"units": np.bytes_("nT"), "scale_factor": 0.1, "add_offset": 5.0})
        file["mag/mounting"], file["image"] = np.eye(3), np.zeros((100, 100))
    telemetry = read_telemetry(path)
    assert_whole(telemetry)
    np.testing.assert_allclose(telemetry.gyro.dates, UNIX + 5 - 946728000)


def test_hdf5_that_leads_to_other_files_is_refused(path, tmp_path):
    with h5py.File(path, "w") as file:
        file.create_dataset("time", (12,), "f8", external=[(str(tmp_path / "other"), 0, 96)])
    with pytest.raises(InputError, match="in other files"):
        read_telemetry(path)


@pytest.mark.parametrize("compressed", [False, True])
def test_mat(tmp_path, compressed):
    path = tmp_path / "a.mat"
    savemat(path, {"log": {"time": UNIX / 86400 + 719529, "mag": FIELD, "units": "nT"}}, do_compression=compressed)
    assert_whole(read_telemetry(path), warnings=1)
    savemat(path, {"data": np.c_[UNIX, FIELD]}, do_compression=compressed)
    assert_whole(read_telemetry(path, time="data(1)", mag="data(2),data(3),data(4):nT"))


def test_mat_of_version_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["t"], file["mag_nT"] = UNIX[None], FIELD.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_whole(read_telemetry(path))


def frames():
    wide = pd.DataFrame(FIELD, columns=["mag_x_nT", "mag_y_nT", "mag_z_nT"])
    yield wide.set_index(STAMPS)
    yield wide.assign(time=STAMPS.tz_localize("UTC").tz_convert("Asia/Tokyo")).convert_dtypes()
    yield wide.assign(time=STAMPS).melt("time").astype({"variable": "category"})
    yield pd.DataFrame({"timestamp": UNIX, "mag_nT": list(FIELD)})


@pytest.mark.parametrize("frame", list(frames()))
def test_dataframe_and_parquet(path, frame):
    before = frame.copy()
    assert_whole(read_telemetry(frame))
    assert frame.equals(before)
    frame.to_parquet(path)
    assert_whole(read_telemetry(path))


@pytest.mark.parametrize(
    ("module", "head", "extra"),
    [
        ("cdflib", b"\xcd\xf3\0\1", "cdf"),
        ("h5py", b"\x89HDF\r\n\x1a\n", "hdf5"),
        ("pyarrow.parquet", b"PAR1", "parquet"),
    ],
)
def test_a_damaged_file_and_a_missing_extra_are_named(path, monkeypatch, module, head, extra):
    path.write_bytes(head + bytes(range(256)))
    with pytest.raises(InputError, match="not a readable"):
        read_telemetry(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'attitwin\[{extra}\]'"):
        read_telemetry(path)


@pytest.mark.parametrize("protocol", [0, 2, 5])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pickle_is_refused_as_unsafe(path, protocol, pack):
    path.write_bytes(pack(pickle.dumps(next(frames()), protocol)))
    with pytest.raises(InputError, match=r"pickle.*unsafe"):
        read_telemetry(path)
