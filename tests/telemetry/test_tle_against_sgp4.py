"""Reading element sets, and orbits that follow them, against the sgp4 package and its verification file."""

from datetime import UTC, datetime
from importlib.resources import files

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

import attitwin
from attitwin.errors import InputError
from attitwin.telemetry.tle import Tle, nearest, parse_tles, read_tles

_LINES = [line[:69] for line in (files("sgp4") / "SGP4-VER.TLE").read_text().splitlines() if line[0] in "12"]
VERIFICATION = {first[2:7]: (first, second) for first, second in zip(_LINES[::2], _LINES[1::2], strict=True)}
ONE, TWO = VERIFICATION["06251"]  # a low orbit with drag, of 25 June 2006
LATER = fix_checksum(ONE.replace("06176.", "06186."))


def fly(orbit, **settings):
    base = {"duration_s": 600, "spacecraft": {"inertia_kg_m2": [1, 2, 2]}, "orbit": orbit}
    return attitwin.simulate(attitwin.Scenario("flight", base | settings))


@pytest.mark.parametrize(("satellite", "step"), [("06251", 0.3), ("06251", 60), ("00005", 1), ("08195", 1)])
def test_orbit_follows_sgp4(satellite, step):
    result = fly({"tle": list(VERIFICATION[satellite])}, duration_s=6000, step_s=step)
    record = Satrec.twoline2rv(*VERIFICATION[satellite])
    theirs = np.array([record.sgp4_tsince(time / 60)[1] for time in result.time_s])
    assert np.linalg.norm(result.signals["plant.position_inertial"] - 1000 * theirs, axis=1).max() < 2 * max(step, 10)
    assert not result.warnings


def test_every_set_of_the_verification_file_is_read():
    for lines in VERIFICATION.values():
        assert parse_tles("\n".join(map(fix_checksum, lines)))[0].line_1[2:7] == lines[0][2:7]


@pytest.mark.parametrize(
    "text",
    [f"SAT\r\n{ONE}\r\n{TWO}\r\n", f"# saved\n\n0 SAT\n  {ONE}  \n\n  {TWO}", f"SAT {ONE} {TWO}"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sets_are_read_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.tle").write_bytes(text.encode(encoding))
    assert read_tles(tmp_path / "a.tle") == [Tle(ONE, TWO, "SAT")]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([ONE, TWO.replace("58.0579", "58.0578")], "line 2: the checksum"),
        ([ONE, " ".join(TWO.split())], "line 2: the fields"),
        ([ONE], "line 2 is missing"),
        ([TWO, ONE], "line 1 is missing"),
        ([ONE, VERIFICATION["00005"][1]], "different satellites"),
        ([ONE, TWO, *VERIFICATION["00005"]], "2 satellites"),
        ([], "no element set"),
    ],
)
def test_broken_sets_are_refused(lines, message):
    with pytest.raises(InputError, match=rf"orbit\.tle.*{message}"):
        fly({"tle": "\n".join(lines)})


def test_history_beside_the_scenario(tmp_path):
    (tmp_path / "history.tle").write_text("\n".join([LATER, TWO, ONE, TWO]))
    (tmp_path / "a.yaml").write_text(
        "scenarios:\n  a: {duration_s: 1, spacecraft: {inertia_kg_m2: [1, 2, 2]}, orbit: {tle_file: history.tle}}"
    )
    start = attitwin.run(tmp_path / "a.yaml")[0].signals["plant.position_inertial"][0]
    np.testing.assert_allclose(start / 1000, Satrec.twoline2rv(LATER, TWO).sgp4_tsince(0)[1], atol=1e-6, rtol=0)
    assert nearest(read_tles(tmp_path / "history.tle"), datetime(2006, 6, 28, tzinfo=UTC)).line_1 == ONE


def test_stale_set_is_warned_of():
    assert "stale" in fly({"tle": [ONE, TWO], "epoch": "2006-08-01"}).warnings[0]


def test_decay_is_an_error_at_the_start_and_a_failure_later():
    decaying = list(VERIFICATION["28872"])
    with pytest.raises(InputError, match=r"orbit\.epoch.*SGP4 cannot"):
        fly({"tle": decaying, "epoch": "2005-11-29T01:25:00Z"})
    assert "decayed" in fly({"tle": decaying}, duration_s=4000, step_s=10).summary


@pytest.mark.parametrize("extra", [{"altitude_km": 500}, {"perturbations": ["zonal"]}, {"tle_file": "a.tle"}])
def test_tle_excludes_the_other_forms(extra):
    with pytest.raises(InputError, match=f"orbit.{next(iter(extra))}"):
        fly({"tle": [ONE, TWO]} | extra)
