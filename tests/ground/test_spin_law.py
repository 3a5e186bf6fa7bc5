"""The spin-up law against the published fit and SciPy's, and the tables that it reads."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from attitwin import InputError
from attitwin.estimation.spin.spin_law import fit_spin_law
from attitwin.ground.evolve import evolve

DAY = 86400
DAYS = np.array([0.25, 1, 2.5, 3, 5, 7.75, 9, 14])
MIDNIGHT = datetime(2024, 3, 10)


def law(days, rate=0.3, limit=1.2, amplitude=-0.9):
    return limit + amplitude * np.exp(-rate * days)


def table(header, row, spins=None):
    """`row` makes a line of an arc's middle and its spin in °/s."""
    middles = [MIDNIGHT + timedelta(days=day) for day in DAYS]
    return "\n".join([header, *map(row, middles, law(DAYS) if spins is None else spins)]) + "\n"


def plain(spins=None):
    return table("time,spin_deg_s", lambda t, w: f"{t.isoformat()},{w}", spins)


def constants(result):
    found = result.spin_up
    return [found.rate.value * DAY, np.degrees(found.limit.value), np.degrees(found.amplitude.value)]


@pytest.fixture
def save(tmp_path):
    def write(text, name="spin.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_published_table_gives_the_published_law(shared, cli, tmp_path):
    done = cli("evolve", shared / "data/foton12_spin.csv")
    result = json.loads((tmp_path / "results/result.json").read_text())
    found, sigma = result["spin_up"], result["spin_up"]["sigma"]
    assert done.returncode == 0 and result["warnings"] == [] and found["origin"] == "1999-09-11T00:00:00Z"
    values = [found[key] for key in ("rate_per_day", "limit_deg_s", "residual_deg_s", "amplitude_deg_s")]
    assert values == pytest.approx([0.2139, 1.1248, 0.0128, -0.827], abs=5e-5)
    assert found["acceleration_rad_s2"] == pytest.approx(4.88e-8, rel=0.005)
    assert [sigma[key] for key in ("rate_per_day", "limit_deg_s", "amplitude_deg_s")] == pytest.approx(
        [0.0085, 0.011, 0.010], rel=0.05
    )
    earlier = evolve(shared / "data/foton12_spin.csv", origin="1999-09-10T21:00:00Z")
    assert constants(earlier)[2] == pytest.approx(-0.850, abs=1e-3)
    assert constants(evolve(tmp_path / "results/spin_law.csv"))[0] == pytest.approx(found["rate_per_day"])


@settings(max_examples=15)
@given(st.floats(0.1, 1.5), st.floats(-3, 3), st.floats(0.3, 3), st.sampled_from([-1, 1]), st.integers(0, 99))
def test_any_law_and_its_deviations_agree_with_scipy(rate, limit, size, sign, seed):
    days = np.linspace(0.2, 12, 20)
    spins = law(days, rate, limit, sign * size) + np.random.default_rng(seed).normal(0, 1e-3, len(days))
    values, spread = curve_fit(law, days, spins, [rate, limit + 4, sign * size], xtol=1e-12, ftol=1e-12, method="trf")
    found = fit_spin_law(days * DAY, spins, origin=0.0)
    estimates = [found.rate.scaled(DAY), found.limit, found.amplitude]
    assert found.determined
    assert [each.value for each in estimates] == pytest.approx(values, abs=1e-6)
    assert [each.sigma for each in estimates] == pytest.approx(np.sqrt(np.diag(spread)), rel=0.01)


HOUR = timedelta(hours=1)
FORMS = {
    "two columns": (plain(), {}),
    "start and length": (table("start,duration_h,Spin [°/s]", lambda t, w: f"{t - HOUR},2,{w}"), {}),
    "start and end": (table("Start\tEnd\tomega1_rad_s", lambda t, w: f"{t - HOUR}\t{t + HOUR}\t{np.radians(w)}"), {}),
    "decimal commas": (
        table("Flight 3\nDate;Spin rate (deg/s)", lambda t, w: f"{t:%d.%m.%Y %H:%M};" + str(w).replace(".", ",")),
        {},
    ),
    "row of units": (table("time,spin\nUTC,deg/s", lambda t, w: f"{t},{w}"), {}),
    "date and clock": (
        table("Date,Start,Length (min),Spin (deg/s)", lambda t, w: f"{t - HOUR:%Y-%m-%d,%H:%M},120,{w}"),
        {},
    ),
    "labels": (table("arc,time,rpm", lambda t, w: f"A,{t},{w / 6}"), {}),
    "blanks": (table("# time spin_deg_s", lambda t, w: f"{t.isoformat()}  {w}"), {}),
    "elapsed": (table("t_days,w1_deg_s", lambda t, w: f"{(t - MIDNIGHT) / (24 * HOUR)},{w}"), {"epoch": "2024-03-10"}),
    "named": (table("when,n,Drall", lambda t, w: f"{t},5,{w}"), {"time": "when", "spin": "Drall:deg/s"}),
}


@pytest.mark.parametrize(("text", "flags"), FORMS.values(), ids=FORMS)
def test_tables_as_people_save_them(text, flags, save):
    result = evolve(save(text), **flags)
    assert constants(result) == pytest.approx([0.3, 1.2, -0.9]) and not result.warnings


def test_daily_means_in_a_workbook_and_bare_dates(tmp_path, save):
    book = openpyxl.Workbook()
    for row in [("time", "spin, deg/s"), *((MIDNIGHT + timedelta(days=day), law(day)) for day in DAYS[::-1])]:
        book.active.append(row)
    book.save(tmp_path / "spin.xlsx")
    daily = "date,spin_deg_s\n" + "".join(f"2024-03-{10 + day},{law(day + 0.5)}\n" for day in range(6))
    assert constants(evolve([tmp_path / "spin.xlsx", save(daily)])) == pytest.approx([0.3, 1.2, -0.9])


def test_rows_left_out_are_named(save):
    file = save(plain() + "2024-03-20T00:00:00,n/a\nsoon,1.1\n2024-03-21T00:00:00,-9999\n")
    result = evolve([file, file])
    assert constants(result) == pytest.approx([0.3, 1.2, -0.9]) and len(result.arcs) == len(DAYS)
    for words in ("lines 10, 12: left out (no spin", "line 11: left out (no time", "repeats an arc"):
        assert any(words in warning for warning in result.warnings)


NOISE = np.random.default_rng(1).normal(0, 0.01, len(DAYS))


@pytest.mark.parametrize(
    ("spins", "words"),
    [
        (0 * DAYS, "do not determine"),
        (1 + 0 * DAYS, "do not determine"),
        (1 + NOISE, "do not determine"),
        (1 + 0.1 * DAYS, "do not determine"),
        (1 + 0.1 * DAYS + NOISE, "do not determine"),
        (law(DAYS, rate=-0.1), "ever faster"),
    ],
)
def test_a_law_that_the_data_do_not_show_is_said_to_be_so(spins, words, save):
    result = evolve(save(plain(spins)))
    assert words in result.warnings[0] and not result.spin_up.determined and "no limit" in result.summary


def test_a_stray_rate_is_named():
    days = np.arange(15.0)
    found = fit_spin_law(days * DAY, law(days) + np.random.default_rng(0).normal(0, 0.003, 15) + 0.2 * (days == 9))
    assert "2000-01-10T12:00:00Z is far from the law" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "name", "flags", "words"),
    [
        ("", "a.csv", {}, "empty"),
        ("\n".join(plain().split("\n")[:4]), "a.csv", {}, "a.csv: .* 4 times or more, and the input has 3"),
        (plain().replace("_deg_s", ""), "a.csv", {}, "states no unit"),
        (plain().replace("spin", "speed"), "a.csv", {}, "Give --spin"),
        (plain(), "a.csv", {"spin": "spin_deg_s:furlong"}, "not a known unit"),
        (plain(), "a.csv", {"span_min": 100}, "needs an orbit"),
        (plain(), "a.csv", {"origin": "launch"}, "--origin"),
        (table("time,spin_deg_s,spin_rad_s", lambda t, w: f"{t},{w},{w}"), "a.csv", {}, "may be any of"),
        ("{", "a.json", {}, "not JSON"),
        ('{"format_version": 1, "model": "kinematic"}', "a.json", {}, "--model axisymmetric"),
        ('{"format_version": 1, "model": "axisymmetric", "arcs": [3]}', "a.json", {}, "damaged"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused(text, name, flags, words, save):
    with pytest.raises(InputError, match=words):
        evolve(save(text, name), **flags)


def test_a_reconstruction_is_not_written_over(save, tmp_path):
    with pytest.raises(InputError, match="another --out"):
        evolve(save(plain(), "arcs.csv"), out=tmp_path)
