"""Orbits from noisy, uneven and gappy states, against truths with forces that the fit does not model."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from written_records import TrueOrbit

from attitwin import InputError, read_orbit

START, MU = 8840 * 86400.0, 3.986004418e14
TRUTH = TrueOrbit(START)
AXES = ["x_m", "y_m", "z_m"], ["vx_m_s", "vy_m_s", "vz_m_s"]


def table(dates, positions, velocities=None, names=AXES[0], **more):
    columns = dict(zip(names, positions.T, strict=True))
    columns |= {} if velocities is None else dict(zip(AXES[1], velocities.T, strict=True))
    return pd.DataFrame({"time": pd.Timestamp("2000-01-01T12") + pd.to_timedelta(dates, "s"), **columns, **more})


def worst(orbit, dates, truth=TRUTH.positions):
    between = np.linspace(dates[0], dates[-1], 1500)
    return np.linalg.norm(orbit.states(between)[0] - truth(between), axis=1).max()


def integrated(push, days=0.3):
    """With J2, the tesseral J22 that turns with the Earth, drag, and the user's own acceleration."""

    def slope(time, state):
        r, v = state[:3], state[3:]
        length, angle = np.linalg.norm(r), 2 * 7.292e-5 * time
        j2 = 1.5 * 1.08263e-3 * MU * 6378137**2 / length**5 * r * (5 * (r[2] / length) ** 2 - [1, 1, 3])
        j22 = 1e-4 * np.array(
            [r[0] * np.cos(angle) + r[1] * np.sin(angle), r[0] * np.sin(angle) - r[1] * np.cos(angle), 0]
        )
        return np.r_[v, -MU * r / length**3 + j2 + j22 / length - 1e-9 * v + push(time) * v / 7500]

    first = np.r_[TRUTH.positions([START])[0], TRUTH.velocities(np.array([START]))[0]]
    path = solve_ivp(
        slope, (0, days * 86400), first, "DOP853", rtol=1e-11, atol=1e-6, dense_output=True, max_step=30
    ).sol
    return lambda dates: path(np.asarray(dates) - START)[:3].T


@pytest.fixture(scope="module")
def perturbed():
    return integrated(lambda time: 0)


@pytest.mark.parametrize(("noise", "step", "metres"), [(0, 60, 0.1), (5, 1, 3), (5, 30, 12), (300, 10, 250)])
def test_noise_is_smoothed(perturbed, noise, step, metres):
    draw = np.random.default_rng(0)
    dates = START + np.cumsum(draw.uniform(0.01, 2, 12000 // step) * step).round(3)
    orbit = read_orbit(table(dates, perturbed(dates) + draw.normal(0, noise, (len(dates), 3))))
    assert worst(orbit, dates, perturbed) < metres


@pytest.mark.parametrize("with_velocities", [False, True])
def test_passes_a_revolution_apart(perturbed, with_velocities):
    draw = np.random.default_rng(1)
    dates = START + 1 + np.concatenate([5700 * turn + np.arange(0, 400, 10.0) for turn in range(4)])
    velocities = perturbed(dates + 0.5) - perturbed(dates - 0.5) + draw.normal(0, 0.1, (len(dates), 3))
    positions = perturbed(dates) + draw.normal(0, 10, (len(dates), 3))
    assert worst(read_orbit(table(dates, positions, velocities if with_velocities else None)), dates, perturbed) < 600


@pytest.mark.parametrize("step", [600, 1500, 2400])
def test_positions_alone_and_far_apart(step):
    dates = START + step * np.arange(30.0)
    assert worst(read_orbit(table(dates, TRUTH.positions(dates))), dates) < 300


def test_an_eccentric_orbit():
    truth, dates = TrueOrbit(START, 1.1, 0.7, 2.0), START + 300 * np.arange(300.0)
    assert worst(read_orbit(table(dates, truth.positions(dates))), dates, truth.positions) < 50


def test_many_days_are_fitted_in_pieces_that_meet():
    dates = START + 60 * np.arange(4000.0)
    assert worst(read_orbit(table(dates, TRUTH.positions(dates))), dates) < 0.1


def test_a_burn_is_followed():
    truth, dates = integrated(lambda time: 0.05 * (3000 < time < 3100), 0.1), START + 10 * np.arange(700.0)
    assert worst(read_orbit(table(dates, truth(dates).round())), dates, truth) < 5


def test_an_unmarked_impulse_is_followed_and_named():
    truth, dates = integrated(lambda time: 30 / 60 * (3030 < time < 3090), 0.1), START + 120 * np.arange(60.0)
    orbit = read_orbit(table(dates, truth(dates)))
    assert worst(orbit, dates, truth) < 250 and "jump by" in orbit.warnings(dates[0], dates[-1])[0]


def test_a_burn_within_a_gap_is_named():
    truth, draw = integrated(lambda time: 0.1 * (3000 < time < 3100), 0.1), np.random.default_rng(4)
    dates = START + np.r_[0:2400:10, 3600:6000:10]
    orbit = read_orbit(table(dates, truth(dates) + draw.normal(0, 5, (len(dates), 3))))
    assert "more than gravity gives" in orbit.warnings(dates[0], dates[-1])[0]


@pytest.mark.parametrize(
    ("rows", "flagged"), [(slice(200, 230), False), (slice(0, 10), False), (slice(100, 300), True)]
)
def test_a_run_of_wrong_fixes_is_left_out(rows, flagged):
    draw, dates, fix = np.random.default_rng(5), START + 10 * np.arange(600.0), np.full(600, 3)
    positions = TRUTH.positions(dates) + draw.normal(0, 5, (600, 3))
    positions[rows, 0] += 5000
    fix[rows] = 0 if flagged else 3
    orbit = read_orbit(table(dates, positions, fix_type=fix))
    assert worst(orbit, dates) < 50 and "left out" in orbit.warnings(dates[0], dates[-1])[0]


@pytest.mark.parametrize(("step", "count", "told"), [(1, 10, False), (900, 15, True)])
def test_a_frame_that_is_not_stated_is_found_or_doubted(step, count, told):
    dates = START + step * np.arange(float(count))
    orbit = read_orbit(
        table(dates, TRUTH.positions(dates, "ITRF") + np.random.default_rng(6).normal(0, 30, (count, 3)))
    )
    assert ("read as ITRF" if told else "does not show") in orbit.warnings(dates[0], dates[-1])[0]


def test_glitches_and_stale_fixes_are_left_out():
    draw, dates = np.random.default_rng(2), START + 10 * np.arange(600.0)
    positions = TRUTH.positions(dates, "ITRF") + draw.normal(0, 5, (600, 3))
    positions[[0, 100, 301, 302, 450]] += [[3e4, 0, 0], [0, 2e6, 0], [900, 0, 0], [900, 0, 0], [0, 0, 5e3]]
    positions[200:215] = positions[199]
    orbit = read_orbit(table(dates, positions), frame="ITRF")
    assert worst(orbit, dates) < 15
    assert "5 of its states are off the orbit" in orbit.warnings(dates[0], dates[-1])[0]


def test_what_the_states_do_not_fix_is_said():
    draw = np.random.default_rng(3)
    dates = START + np.r_[np.arange(0, 60, 10.0), 8000 + np.arange(0, 60, 10.0)]
    orbit = read_orbit(table(dates, TRUTH.positions(dates) + draw.normal(0, 300, (12, 3))))
    assert "uncertain by up to" in orbit.warnings(dates[0], dates[-1])[-1]
    assert not orbit.warnings(dates[0], dates[5])


def test_the_motion_shows_an_earth_fixed_frame():
    dates = START + 30 * np.arange(20.0)
    fixed = table(dates, TRUTH.positions(dates, "ITRF"), TRUTH.velocities(dates, "ITRF"))
    assert worst(orbit := read_orbit(fixed), dates) < 1 and "read as ITRF" in orbit.warnings(START, START)[0]
    with pytest.raises(InputError, match="given as EME2000, but the positions move as Earth-fixed"):
        read_orbit(fixed.assign(frame="J2000"))
    with pytest.raises(InputError, match="velocities disagree"):
        read_orbit(table(dates, TRUTH.positions(dates, "ITRF"), TRUTH.velocities(dates), frame="ECEF"))


@pytest.mark.parametrize("kind", ["geodetic", "geocentric"])
def test_the_motion_shows_the_kind_of_latitude_or_it_is_asked_for(kind):
    dates, names = START + 30 * np.arange(200.0), ["lat", "lon", "alt"]
    places = TRUTH.places(dates, kind).round(3)
    assert worst(orbit := read_orbit(table(dates, places, names=names)), dates) < 60 and kind in orbit.read_as[0]
    with pytest.raises(InputError, match="geodetic or geocentric"):
        read_orbit(table(dates[:2], places[:2], names=names))


@pytest.mark.parametrize(
    ("names", "more", "message"),
    [
        (["eci_x_m", "eci_y_m", "eci_z_m"], {}, "several, 40 km apart.*--orbit-frame"),
        (AXES[0], {"frame": "B1950"}, "B1950"),
        (["x (au)", "y (au)", "z (au)"], {}, "'au'.*not understood"),
        (["lat", "lon", "speed"], {}, "no column of heights"),
        (AXES[0], {"norad_id": [1, 2] * 10}, "several spacecraft"),
        (["a", "b", "c"], {}, "--orbit-columns"),
    ],
)
def test_refusals_name_the_cause(names, more, message):
    dates = START + 30 * np.arange(20.0)
    with pytest.raises(InputError, match=message):
        read_orbit(table(dates, TRUTH.positions(dates), names=names, **more))


def test_states_of_no_orbit_are_refused():
    dates = START + 60 * np.arange(30.0)
    with pytest.raises(InputError, match="follow no orbit"):
        read_orbit(table(dates, TRUTH.positions(START + 2 * (dates - START)))).states(START + 100)


def text_orbit(tmp_path, text, **options):
    (tmp_path / "orbit").write_text(text)
    return read_orbit(tmp_path / "orbit", **options)


def stk(rows, kind="EphemerisTimePosVel", keys="CoordinateSystem J2000"):
    lines = "\n".join(" ".join(map(str, row)) for row in rows)
    head = "stk.v.11.0\n# WrittenBy a test\nBEGIN Ephemeris\nScenarioEpoch 15 Mar 2024 12:00:00.000"
    return f"{head}\n{keys}\n{kind}\n{lines}\nEND Ephemeris\n"


def test_stk_ephemeris(tmp_path):
    dates = START + 60 * np.arange(30.0)
    inertial = np.c_[dates - START, TRUTH.positions(dates, "EME2000"), TRUTH.velocities(dates, "EME2000")]
    for text in (
        stk(inertial),
        stk(
            inertial * [1, *[1e-3] * 6], keys="DistanceUnit Kilometers\nCoordinateSystem ICRF\nInterpolationSamplesM1 5"
        ),
        stk(np.c_[dates - START, TRUTH.positions(dates, "ITRF")], "EphemerisTimePos", ""),
        stk(np.c_[dates - START, TRUTH.places(dates, "geodetic") * [1, 1, 1e3]], "EphemerisLLATimePos", ""),
    ):
        assert worst(text_orbit(tmp_path, text), dates) < 5
    for keys, message in (
        ("CentralBody Moon", "Moon"),
        ("CoordinateSystem B1950", "B1950"),
        ("ApplyAberration Yes", "not understood"),
    ):
        with pytest.raises(InputError, match=message):
            text_orbit(tmp_path, stk(inertial, keys=keys))


def test_a_manoeuvre_ends_a_segment(tmp_path):
    early, late = 60 * np.arange(11.0), 600 + 60 * np.arange(11.0)
    kick = np.array([0, 0, 30.0])
    after = TRUTH.positions(START + late) + kick * np.sin(1.1e-3 * (late - 600))[:, None] / 1.1e-3
    rows = np.r_[np.c_[early, TRUTH.positions(START + early)], np.c_[late, after]]
    keys = "CoordinateSystem TEMEOfDate\nBEGIN SegmentBoundaryTimes\n0\n600\nEND SegmentBoundaryTimes"
    assert worst(text_orbit(tmp_path, stk(rows, "EphemerisTimePos", keys)), START + early[:-1] + 59) < 0.5


def sp3(dates, system="GPS", ahead=18, names=("L01",)):
    stamps = pd.Timestamp("2000-01-01T12") + pd.to_timedelta(dates + ahead, "s")
    epochs = [f"{t.year} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} {t.second:11.8f}" for t in stamps]
    lines = [
        f"#dV{epochs[0]} {len(dates):7} ORBIT IGS20 FIT TEST",
        "## 2305 475200.0 60.0 60384 0.5",
        f"%c L  cc {system} ccc",
    ]
    for epoch, position, velocity in zip(
        epochs, TRUTH.positions(dates, "ITRF"), TRUTH.velocities(dates, "ITRF"), strict=True
    ):
        lines.append(f"*  {epoch}")
        for name in names:
            for kind, vector in (("P", position / 1e3), ("V", velocity * 10)):
                lines.append(f"{kind}{name}" + "".join(f"{each:14.6f}" for each in (*vector, 999999.999999)))
    return "\n".join([*lines, "EOF"])


def test_sp3(tmp_path):
    dates = START + 60 * np.arange(30.0)
    for system, ahead in (("GPS", 18), ("UTC", 0), ("TAI", 37)):
        assert worst(text_orbit(tmp_path, sp3(dates, system, ahead)), dates) < 0.1
    with pytest.raises(InputError, match="2 satellites"):
        text_orbit(tmp_path, sp3(dates, names=("G01", "G02")))
    assert "cut short" in text_orbit(tmp_path, "\n".join(sp3(dates).split("\n")[:33])).warnings(START, START)[0]


def test_gmat_report_in_its_own_days(tmp_path):
    dates = START + 60 * np.arange(30.0)
    rows = np.c_[21545 + (dates + 37.0343817) / 86400, TRUTH.positions(dates, "ITRF") / 1e3]
    header = ["DefaultSC.A1ModJulian", "DefaultSC.EarthFixed.X", "DefaultSC.EarthFixed.Y", "DefaultSC.EarthFixed.Z"]
    text = "\n".join("".join(f"{cell!s:27}" for cell in row) for row in [header, *rows.tolist()])
    assert worst(text_orbit(tmp_path, text), dates[1:-1]) < 0.1
    with pytest.raises(InputError, match="'MyFrame' is not known"):
        text_orbit(tmp_path, text.replace("EarthFixed", "MyFrame"))
