"""Seeded mutations of small files. Each reader must give a result or an InputError."""

import json
import random
import re
import zipfile
from pathlib import Path

import foreign_fmus
import pytest

import attitwin
from attitwin.orchestrator.scenario.yaml_file import parse_yaml
from attitwin.telemetry.times.written_dates import parse_time
from attitwin.units import conversion

ODD = [
    *"\"'<>[]{}&*#%,;:=.-+\t\n\r\\/ \0é²٣\x85\u2028\x0c",
    *("", "0", "-1", "1e308", "1e-320", "nan", "inf", "true", "null", "9" * 25, "9" * 5000, "0001", "9999", "24:00"),
]

TABLE = "time,mag_x_nT,mag_y_nT,mag_z_nT,gyro_x_deg_s,gyro_y_deg_s,gyro_z_deg_s\n" + "".join(
    f"2024-03-01T12:00:0{i}Z,2{i}000.5,-1{i}00.25,30{i}00,0.{i}1,0.2{i},-0.3\n" for i in range(6)
)
OMM = {
    "OBJECT_NAME": "SAT",
    "EPOCH": "2024-061T12:00:00",
    **{"MEAN_MOTION": 15.1, "ECCENTRICITY": 0.001, "INCLINATION": 97.5, "RA_OF_ASC_NODE": 10},
    **{"ARG_OF_PERICENTER": 20, "MEAN_ANOMALY": 30, "BSTAR": 0.0001, "TIME_SYSTEM": "TAI"},
}
OEM = """CCSDS_OEM_VERS = 2.0
META_START
REF_FRAME = TOD
REF_FRAME_EPOCH = 2024-01-01T00:00:00
TIME_SYSTEM = GPS
USEABLE_STOP_TIME = 2024-03-01T12:02:00
INTERPOLATION_DEGREE = 7
META_STOP
2024-03-01T12:00:00 7000.0 0.0 0.0 0.0 7.546 0.0
2024-03-01T12:01:00 6985.4 452.4 0.0 -0.488 7.530 0.0
2024-03-01T12:02:00 6941.5 903.0 0.0 -0.973 7.483 0.0
"""
STK = """stk.v.11.0
BEGIN Ephemeris
ScenarioEpoch 1 Mar 2024 12:00:00.000
CoordinateSystem J2000
DistanceUnit Kilometers
BEGIN SegmentBoundaryTimes
60
END SegmentBoundaryTimes
EphemerisTimePosVel
0 7000.0 0.0 0.0 0.0 7.546 0.0
60 6985.4 452.4 0.0 -0.488 7.530 0.0
120 6941.5 903.0 0.0 -0.973 7.483 0.0
END Ephemeris
"""
SP3 = """#cP2024  3  1 12  0  0.00000000       2 ORBIT IGS20 FIT TEST
## 2303 475200.00000000
%c L  cc UTC ccc
*  2024  3  1 12  0  0.00000000
PL99   2750.000000   6345.000000    -28.000000 999999.999999
*  2024  3  1 12  1  0.00000000
PL99   2826.000000   6298.000000    423.000000 999999.999999
EOF
"""
TRACK = "# Geodetic, times in UTC\ndate,time,lat (deg),lon,alt_km,fix\n" + "".join(
    f"2024-03-01,12:0{i}:00,0.0,{3.455 * i:.3f},621.9,3\n" for i in range(7)
)
LONG = "gps_week,tow,name,value,unit,board\n" + "".join(
    f"2303,47520{i}.5,mag_{axis},2{i}.5,uT,A\n" for i in range(3) for axis in "xyz"
)
PACKED = "time (s since 2024-03-01)\tmag (0.1 uT)\n" + "".join(f"{i}.5\t[2{i}1.5, -3{i}, 1e2]\n" for i in range(4))
FIXED = "year doy hour minute second mag_x_nT mag_y_nT mag_z_nT\n" + "".join(
    f"2024  61 12  0 1{i} 2{i}000.5-1{i}000.2 30{i}00.0\n" for i in range(4)
)
SSD = """<SystemStructureDescription version="2.0"><System name="top">
<Connectors><Connector name="k" kind="parameter"><Real unit="cm"/></Connector></Connectors>
<ParameterBindings><ParameterBinding prefix=""><ParameterValues><ParameterSet><Parameters>
<Parameter name="k"><Real value="2" unit="m"/></Parameter>
<Parameter name="a.mode"><Enumeration value="fine"/></Parameter>
</Parameters></ParameterSet></ParameterValues></ParameterBinding></ParameterBindings>
<Elements><Component name="a" source="a.fmu"/><Component name="b" source="a.fmu"><Annotations>
<Annotation type="com.opensimulationplatform"><StepSizeHint value="0.5"/></Annotation></Annotations></Component>
</Elements><Connections><Connection startConnector="k" endElement="b" endConnector="fine"/>
<Connection startElement="a" startConnector="pair" startIndices="0" endElement="b" endConnector="level">
<LinearTransformation factor="2" offset="1"/></Connection></Connections></System>
<Units><Unit name="cm"><BaseUnit m="1" factor="0.01"/></Unit></Units>
<DefaultExperiment startTime="0" stopTime="2"><FixedStepAlgorithm baseStepSize="0.25"/></DefaultExperiment>
</SystemStructureDescription>"""


def saved(text):
    Path("file").write_text(text, encoding="utf-8")
    return Path("file")


def orbit(text):
    attitwin.read_orbit(saved(text)).states([762566430.0])


def described(text):
    with zipfile.ZipFile("a.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", text)
    attitwin.inspect("a.fmu")


def structure(text):
    fmu = Path("strict3.fmu")
    with zipfile.ZipFile("a.ssp", "w") as archive:
        archive.write(fmu if fmu.exists() else foreign_fmus.strict(Path(), 3), "a.fmu")
        archive.writestr("SystemStructure.ssd", text)
    attitwin.import_ssp("a.ssp", out="out").path.unlink()


READERS = {
    "yaml": (
        lambda text: parse_yaml(text, Path("file")),
        'a: &x {b: [1, 2e-3, .inf], c: !!str "d\\u00e9"}\ne:\n  <<: *x\n  f: |\n    text\n  g:\n  - ~\n',
    ),
    "unit": (lambda text: conversion("N.m.s/rad", text), "mN.km2/(m.deg).s^1"),
    "time": (lambda text: parse_time(text, "time"), "2024-03-01T12:30:00.5+02:00"),
    "table": (lambda text: attitwin.read_telemetry(saved(text)), TABLE),
    "local table": (
        lambda text: attitwin.read_telemetry(saved(text), time_zone="Europe/Berlin"),
        TABLE.replace(",", ";").replace(".", ",").replace("2024-03-01T", "21.03.2024 ").replace("Z", ""),
    ),
    "counted table": (
        lambda text: attitwin.read_telemetry(saved(text)),
        TABLE.replace("time", "gps_time").replace("2024-03-01T12:00:", "13933296").replace("Z", "").replace(",", " "),
    ),
    "omm": (orbit, "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in OMM.items())),
    "omm json": (orbit, json.dumps([OMM])),
    "oem": (orbit, OEM),
    "stk": (orbit, STK),
    "sp3": (orbit, SP3),
    "track": (orbit, TRACK),
    "long table": (lambda text: attitwin.read_telemetry(saved(text)), LONG),
    "packed table": (lambda text: attitwin.read_telemetry(saved(text)), PACKED),
    "fixed widths": (lambda text: attitwin.read_telemetry(saved(text)), FIXED),
    "fmu": (described, (foreign_fmus.FOREIGN / "strict3.xml").read_text()),
    "ssd": (structure, SSD),
}


def mutated(text, draw):
    """With up to three numbers, words or signs replaced, dropped, repeated or swapped."""
    parts = re.findall(r"\d+(?:\.\d+)?|\w+|.", text, re.DOTALL)
    numbers = [at for at, part in enumerate(parts) if part[0].isdigit()]
    for _ in range(draw.randint(1, 3)):
        at = draw.choice(numbers) if draw.random() < 0.5 else draw.randrange(len(parts))
        odd = draw.choice(ODD[-14:] if at in numbers and draw.random() < 0.7 else ODD)
        parts[at] = draw.choice([odd, odd, odd, parts[at] + odd, parts[at] * 2, draw.choice(parts)])
    return "".join(parts[: draw.randrange(len(parts))] if draw.random() < 0.05 else parts)


@pytest.mark.parametrize("kind", READERS)
def test_mutated_file_gives_a_result_or_an_input_error(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read, sample = READERS[kind]
    read(sample)
    draw, escaped = random.Random(kind), {}
    for text in (mutated(sample, draw) for _ in range(20)):
        try:
            read(text)
        except attitwin.InputError:
            continue
        except Exception as error:
            escaped[text] = error
    assert not escaped


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("unit", "mN", "0.N", "not a known unit"),
        ("oem", "6941.5", "1e308", "cannot be read"),
        ("oem", "7.546", "7546", "velocity is not that of an orbit"),
        ("oem", "TIME_SYSTEM", "REF_FRAME = ITRF\nTIME_SYSTEM", "REF_FRAME is given twice"),
        ("oem", "META_START", "REF_FRAME = ITRF\nMETA_START", "no META_START comes before"),
        ("omm", "97.5", "975", "INCLINATION"),
        ("ssd", '"0.5"', '"1e308"', "cannot take steps"),
        ("ssd", '"0.25"', '"1e-320"', "never finish"),
        ("ssd", 'startIndices="0"', 'startIndices="0.5"', "not whole numbers"),
        ("ssd", 'version="2.0"', 'version="3.0"', "SSP 3.0 cannot be read"),
    ],
)
def test_absurd_value_is_named(kind, old, new, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read, sample = READERS[kind]
    with pytest.raises(attitwin.InputError, match=message):
        read(sample.replace(old, new))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("header", "stamp", "absurd", "options"),
    [
        ("time", "12:00:", "12:00:" + "9" * 25, {"epoch": "2024-03-01"}),
        ("time", "45352.5000", "1e308", {"time": "time:excel", "time_zone": "Europe/Berlin"}),
        ("year,month,day,hour,minute,second", "2024,3,1,12,0,", "2024,1e308,1,12,0,3", {}),
    ],
)
def test_row_with_an_absurd_time_is_left_out(header, stamp, absurd, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = TABLE.replace("time", header).replace("2024-03-01T12:00:03Z", absurd).replace("2024-03-01T12:00:", stamp)
    assert len(attitwin.read_telemetry(saved(text.replace("Z", "")), **options).magnetometers[0].dates) == 5


@pytest.mark.parametrize(("name", "same"), [("TOD_EARTH", "TOD"), ("TEMEOFDATE", "TEME"), ("GCRF3", "GCRF")])
def test_frames_by_their_names_in_the_sana_registry(name, same, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one, other = (attitwin.read_orbit(saved(OEM.replace("TOD", frame))).states(762566430)[0] for frame in (name, same))
    assert one.tolist() == other.tolist()
