"""Reading Sun sensors, star trackers, actuators' channels and attitude histories."""

import erfa
import pytest
from scipy.spatial.transform import Rotation

from attitwin import InputError, read_attitude, read_telemetry

TABLE = """time,mag_x_nT,mag_y_nT,mag_z_nT,sx,sy,sz,cell,q0,q1,q2,q3,rpm
2024-01-01T00:00:00Z,1,2,3,0,3,4,0,0.6,0,0.8,0,100
2024-01-01T00:00:01Z,2,2,3,0,0,0,5,0,0,0,0,200
2024-01-01T00:00:02Z,3,2,3,1,0,0,0,0.1,0,0,0,
2024-01-01T00:00:03Z,4,2,3,1,0,0,0,0,1,0,0,0
2024-01-01T00:00:04Z,5,2,3,1,0,0,7,1,0,0,0,0
"""
AEM = """CCSDS_AEM_VERS = 1.0
META_START
REF_FRAME_A = {}
REF_FRAME_B = {}
ATTITUDE_DIR = {}
TIME_SYSTEM = UTC
ATTITUDE_TYPE = QUATERNION
QUATERNION_TYPE = {}
META_STOP
DATA_START
2024-01-01T00:00:00 {}
DATA_STOP
"""


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "table.csv").write_text(TABLE)
    return path


def test_each_is_read_with_its_axis_and_blind_rows_are_counted(table):
    found = read_telemetry(table, sun="sx,sy,sz", sun_cell="cell:-x", star_tracker="q0,q1,q2,q3", wheel="rpm:0,3,4")
    (sun,), (cell,), (tracker,), (wheel,) = found.suns, found.cells, found.trackers, found.wheels
    assert sun.values[0] == pytest.approx([0, 0.6, 0.8]) and sun.left_out == {"blind": 1}
    assert cell.values[:, 0].tolist() == [0, 5, 0, 0, 7] and cell.axis == (-1, 0, 0)
    assert tracker.values[0] == pytest.approx([0.6, 0, 0.8, 0])
    assert tracker.left_out == {"blind": 1, "not_a_unit_quaternion": 1}
    assert wheel.values[:, 0].tolist() == [100, 200, 0, 0] and wheel.axis == pytest.approx((0, 0.6, 0.8))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sun_cell": "cell"}, "COLUMN:AXIS"),
        ({"coil": "cell:w"}, "COLUMN:AXIS"),
        ({"wheel": "rpm:0,0,0"}, "COLUMN:AXIS"),
        ({"sun_cell": "cel:x"}, "no column 'cel'"),
        ({"star_tracker": "q0,q1,q2"}, "four different columns"),
        ({"sun": "sx,sy"}, "three different columns"),
        ({"quaternion_frame": "body"}, "not one of TEME"),
    ],
)
def test_bad_flags(table, options, words):
    with pytest.raises(InputError, match=words):
        read_telemetry(table, **options)


def test_a_table_in_another_frame_against_erfa(table):
    day = 2460310.5, 0
    to_teme = Rotation.from_matrix(erfa.rz(erfa.eqeq94(*day), erfa.pnm80(*day)))
    found = Rotation.from_quat(read_attitude(table, frame="J2000").values[0], scalar_first=True)
    assert (
        to_teme.magnitude() > 0.005
        and (found.inv() * to_teme * Rotation.from_quat([0, 0.8, 0, 0.6])).magnitude() < 1e-8
    )


def test_columns_that_do_not_say_which_is_the_scalar_are_not_guessed(table):
    table.write_text(TABLE.replace("q3", "q4").replace("q0", "q3"))
    with pytest.raises(InputError, match="--reference-columns"):
        read_attitude(table)
    assert read_attitude(table, columns="q3,q1,q2,q4").values[0] == pytest.approx([0.6, 0, 0.8, 0])


@pytest.mark.parametrize(
    "words",
    [
        ("TEME", "SC_BODY_1", "A2B", "LAST", "0 0.8 0 0.6"),
        ("TEME", "SC_BODY_1", "B2A", "FIRST", "0.6 0 -0.8 0"),
        ("SC_BODY_1", "TEME", "A2B", "LAST", "0 -0.8 0 0.6"),
        ("SC_BODY_1", "TEME", "B2A", "FIRST", "0.6 0 0.8 0"),
    ],
)
def test_every_sense_of_an_aem(tmp_path, words):
    (path := tmp_path / "a.aem").write_text(AEM.format(*words))
    assert read_attitude(path).values[0] == pytest.approx([0.6, 0, 0.8, 0])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("LVLH", "SC_BODY_1", "A2B", "LAST", "0 0 0 1"), "one frame must"),
        (("TEME", "X", "A2B", "LAST", "0 1"), "line 11"),
    ],
)
def test_bad_aems(tmp_path, words, message):
    (path := tmp_path / "a.aem").write_text(AEM.format(*words))
    with pytest.raises(InputError, match=message):
        read_attitude(path)
