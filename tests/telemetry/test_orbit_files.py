"""Orbit files against sgp4, ERFA's newer theory and Orekit's samples, and the AEM against ccsds-ndm-py."""

import json
from datetime import datetime, timedelta

import ccsds_ndm
import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle

from attitwin import InputError, read_orbit
from attitwin.telemetry.aem import write_aem

START = 8800 * 86400.0
NODES = START + 60.0 * np.arange(121)
BETWEEN = START + np.linspace(1, 7199, 50)


def satellite(days=0):
    record = Satrec()
    record.sgp4init(WGS72, "i", 99999, 18263.5 + 8800 + days, 1e-4, 0, 0, 0.001, 1.0, 1.2, 2.0, 0.066, 3.0)
    record.intldesg, record.classification = "24001A", "U"
    return Satrec.twoline2rv(*export_tle(record))


def truth(dates, days=0):
    _, position, velocity = satellite(days).sgp4_array(np.full(len(dates), 2451545.0), dates / 86400)
    return 1e3 * np.array([position, velocity])


def iso(date):
    return (datetime(2000, 1, 1, 12) + timedelta(seconds=date)).isoformat()


def frame_from_teme(frame, dates):
    """By way of the Earth-fixed frame and the IAU 2006 theory, where the product uses those of 1976 and 1980."""
    day = 2451545.0, dates / 86400
    fixed = erfa.rz(erfa.gmst82(*day), np.eye(3))
    celestial = erfa.c2t06a(*day, *day, 0, 0).transpose(0, 2, 1) @ fixed
    return {"TEME": np.eye(3), "ITRF-93": fixed, "TOD": erfa.pnm06a(*day) @ celestial}.get(frame, celestial)


def oem(dates=NODES, frame="TEME", system="UTC", ahead=0.0, extra="", days=0):
    def positions(at):
        return (frame_from_teme(frame, at) @ truth(at, days)[0][..., None])[..., 0] / 1e3

    states = np.c_[positions(dates), positions(dates + 0.5) - positions(dates - 0.5)]
    rows = "\n".join(" ".join([iso(t + ahead), *map(str, state)]) for t, state in zip(dates, states, strict=True))
    return (
        f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2024-01-01T00:00:00\nORIGINATOR = TEST\nMETA_START\nOBJECT_NAME = SAT\n"
        f"OBJECT_ID = 2024-001A\nCENTER_NAME = EARTH\nREF_FRAME = {frame}\nTIME_SYSTEM = {system}\n"
        f"START_TIME = {iso(dates[0] + ahead)}\n{extra}STOP_TIME = {iso(dates[-1] + ahead)}\nMETA_STOP\n{rows}\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "orbit").write_text(text)
        return read_orbit(tmp_path / "orbit")

    return read


def assert_follows(orbit, metres, dates=BETWEEN, days=0):
    miss = np.linalg.norm(np.array(orbit.states(dates)) - truth(dates, days), axis=2).max(axis=1)
    assert miss[0] < metres and miss[1] < 0.05 + metres / 100


def test_history_takes_the_nearest_set_and_warns_between(read):
    orbit = read("\n".join([*export_tle(satellite(40)), *export_tle(satellite())]))
    assert_follows(orbit, 0.01)
    assert_follows(orbit, 0.01, BETWEEN + 21 * 86400, days=40)
    assert not orbit.warnings(START, START + 86400)
    assert "20 days" in orbit.warnings(START, START + 40 * 86400)[0]


def test_omm_in_every_form(read):
    keys = {"CCSDS_OMM_VERS": "2.0", **export_omm(satellite(), "SAT")}
    elements = "".join(f"<{key}>{value}</{key}>" for key, value in keys.items())
    for text in (
        "\n".join(f"{key} = {value}" for key, value in keys.items()),
        json.dumps([keys]),
        ",".join(keys) + "\n" + ",".join(map(str, keys.values())),
        f"<ndm><omm><body><segment><meanElements>{elements}</meanElements></segment></body></omm></ndm>",
    ):
        assert_follows(read(text), 0.1)


@pytest.mark.parametrize("frame", ["TEME", "EME2000", "GCRF", "ICRF", "TOD", "ITRF-93"])
def test_oem_frames(read, frame):
    assert_follows(read(oem(frame=frame)), 5)


@pytest.mark.parametrize(("system", "ahead"), [("TAI", 37), ("TT", 69.184), ("TDB", 69.184), ("GPS", 18), ("UT1", 0)])
def test_oem_time_systems(read, system, ahead):
    assert_follows(read(oem(system=system, ahead=ahead)), 0.1)


def test_oem_in_xml(read):
    assert_follows(read(ccsds_ndm.from_str(oem()).to_str("xml")), 0.1)


def test_states_an_hour_apart_and_few_states(read):
    assert_follows(read(oem(NODES[::60])), 100)
    assert_follows(read(oem(NODES[:3])), 1, BETWEEN[:1] + 30)


def test_segments_are_not_mixed(read):
    covariance = "COVARIANCE_START\nEPOCH = 2024-01-01T00:00:00\n1.0\n0.1 1.0\nCOVARIANCE_STOP\n"
    later = oem(NODES[50:], days=1, extra=f"USEABLE_START_TIME = {iso(NODES[60])}\n")
    orbit = read(oem(NODES[:61]) + covariance + later[later.index("META_START") :])
    assert_follows(orbit, 0.1, BETWEEN[:25])
    assert_follows(orbit, 0.1, BETWEEN[25:], days=1)
    with pytest.raises(InputError, match=r"no orbit at .* it covers"):
        orbit.states(START - 1)


def test_table_of_positions_with_a_gap(read):
    dates = np.r_[NODES, NODES + 86400]
    rows = [f"{iso(date)},{x},{y},{z}" for date, (x, y, z) in zip(dates, truth(dates)[0], strict=True)]
    orbit = read("\n".join(["time,x_m,y_m,z_m", *rows]))
    assert_follows(orbit, 1)
    with pytest.raises(InputError, match="gap"):
        orbit.states(START + 40000)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("EARTH", "MOON", "CENTER_NAME is 'MOON'"),
        ("TEME", "RTN", "REF_FRAME is 'RTN'"),
        ("UTC", "MET", "TIME_SYSTEM is 'MET'"),
        ("META_STOP\n", "META_STOP\n2024-01-01T00:00:00 1 2\n", "line 13"),
        ("META_STOP\n", "META_STOP\n2024-01-01T00:00:00 1 2 3 4 5 6\n", "line 13.*not in orbit"),
        ("OEM", "OPM", "CCSDS OPM"),
    ],
)
def test_refusals_name_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(oem().replace(old, new))


def test_entities_stay_off(read):
    with pytest.raises(InputError, match="document type"):
        read('<!DOCTYPE omm [<!ENTITY a "b">]><omm>&a;</omm>')


def test_orekit_gives_one_orbit_in_two_frames(shared):
    inertial, fixed = (read_orbit(shared / f"data/reference/ccsds/OEMExample5{end}.txt") for end in ("", "ITRF"))
    dates = inertial.segments[0].first + np.linspace(0, 86400, 99)
    assert np.abs(inertial.states(dates)[0] - fixed.states(dates)[0]).max() < 300  # UT1 was 0.46 s from UTC


def test_aem_is_read_back(tmp_path):
    teme_from_body = Rotation.random(50, np.random.default_rng(0))
    write_aem(tmp_path / "a.aem", BETWEEN, teme_from_body.as_quat(scalar_first=True), name="Étoile\nMETA_STOP")
    (segment,) = ccsds_ndm.from_file(str(tmp_path / "a.aem")).segments
    meta = segment.metadata
    assert (meta.object_name, meta.ref_frame_a, meta.ref_frame_b) == ("Etoile META_STOP", "EME2000", "SC_BODY_1")
    quaternions = segment.data.attitude_states_numpy
    expected = frame_from_teme("EME2000", BETWEEN) @ teme_from_body.as_matrix()
    for (*vector, scalar), eme2000_from_body in zip(quaternions, expected, strict=True):
        cross = np.cross(np.eye(3), vector)  # the standard's matrix from frame A to frame B
        b_from_a = (2 * scalar**2 - 1) * np.eye(3) + 2 * np.outer(vector, vector) - 2 * scalar * cross
        np.testing.assert_allclose(b_from_a, eme2000_from_body.T, atol=1e-6)
    assert (np.sum(quaternions[1:] * quaternions[:-1], axis=1) > 0).all()
