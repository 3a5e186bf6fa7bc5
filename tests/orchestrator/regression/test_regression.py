"""Expectations, baselines, JUnit and the pytest plugin, on motion and signals known in closed form."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree, html

import attitwin
from attitwin import InputError
from attitwin.orchestrator.regression.baseline_file import Origin, read_baseline, write_baseline
from attitwin.orchestrator.regression.checking import check
from attitwin.orchestrator.run import expectations
from attitwin.orchestrator.scenario.scenarios import SHIPPED

PROBE = """
import math

class Probe:
    parameters = {"gain": (1, "1"), "sign": (1, "1"), "nan_at": (-1, "s"), "fail_at": (-1, "s"), "change_at": (0, "s")}
    outputs = {"torque": (0, "N.m"), "pulse": (0, "1"), "q": ([1, 0, 0, 0], "1")}

    def step(self, time, step):
        if math.isclose(time, self.fail_at):
            raise RuntimeError("worn out \\x01 <&>")
        self.torque = 1e-9 * math.sin(math.pi * time / 5) * (self.gain if time >= self.change_at else 1)
        self.pulse = math.nan if math.isclose(time, self.nan_at) else 7.0 * math.isclose(time, 3.3)
        self.q = [self.sign * math.cos(time / 20), 0, 0, self.sign * math.sin(time / 20)]
"""


def spin(probe=None, **keys):
    """Ten seconds at 0.1 rad/s about a principal axis."""
    return {
        "duration_s": 10,
        "spacecraft": {"inertia_kg_m2": [0.02, 0.05, 0.06]},
        "orbit": {"epoch": "2025-01-01T00:00:00Z", "altitude_km": 550, "inclination_deg": 97},
        "torques": [],
        "initial": {"frame": "inertial", "quaternion": [1, 0, 0, 0], "rate_rad_s": [0, 0, -0.1]},
        "components": {"probe": {"python": "probe.py:Probe", "parameters": probe or {}}},
        "record": ["probe.torque", "probe.pulse", "probe.q"],
        **keys,
    }


@pytest.fixture
def write(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)

    def save(file="scenarios.yaml", **scenarios):
        (tmp_path / file).write_text(yaml.safe_dump({"scenarios": scenarios}, sort_keys=False))
        return tmp_path / file

    return save


Q = "plant.q_inertial_from_body"


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        ({"max": "plant.rate_body", "unit": "deg/s"}, math.degrees(0.1)),
        ({"min": "plant.rate_body[3]"}, -0.1),
        ({"final": "qz", "until_s": 4.25}, -math.sin(0.21)),
        ({"final": "plant.rate_body", "distance_from": [3, 4, -math.degrees(0.1)], "unit": "deg/s"}, 5),
        ({"final": Q, "distance_from": [-2, 0, 0, 0], "unit": "deg"}, math.degrees(1)),
        ({"min": Q, "distance_from": "probe.q", "from_s": 0.3, "unit": "rad"}, 0.06),
        ({"rms": "probe.torque_Nm", "unit": "uN.m"}, 1e-3 / math.sqrt(2)),
        ({"max": "probe.torque", "from_s": 6, "until_s": 9, "distance_from": 0}, 1e-9),
        ({"max": "probe.pulse"}, 7),  # which falls between two recorded rows
        ({"max": "probe.pulse", "from_s": 3.3, "until_s": 3.3}, 7),
    ],
)
def test_measures_against_closed_forms(write, entry, value):
    margin = abs(value) * 1e-6
    expect = {
        "inside": entry | {"at_least": value - margin, "at_most": value + margin},
        "high": entry | {"at_most": value - margin},
        "low": entry | {"at_least": value + margin},
    }
    (result,) = attitwin.run(write(a=spin(expect=expect)))
    assert [verdict.passed for verdict in result.expectations.values()] == [True, False, False]
    assert result.expectations["inside"].value == pytest.approx(value, rel=1e-7)
    assert not result.passed and not result.signals["probe.pulse"].any()


@pytest.mark.parametrize("probe", [{"nan_at": 2.5}, {"fail_at": 9}])
def test_nan_and_an_early_stop_never_pass_and_are_never_stored(write, probe, tmp_path):
    expect = {measure: {measure: "probe.pulse", "at_most": 1e9} for measure in ("final", "max", "min", "rms")}
    judged, plain = check(write(a=spin(probe, expect=expect), b=spin(probe)), update=True, out=tmp_path / "out").cases
    assert [verdict.passed for verdict in judged.expectations.values()] == [False] * 4
    assert not plain.passed and not list(tmp_path.glob("*.baselines/*"))


def test_a_run_too_long_for_memory_says_how_it_was_judged(write, monkeypatch):
    monkeypatch.setattr(expectations, "MOST_JUDGED_VALUES", 80)
    (result,) = attitwin.run(write(a=spin(expect={"peak": {"max": "probe.pulse", "at_most": 9}})))
    assert result.expectations["peak"].judged_every_s == 0.3 and "every 0.3 s" in result.warnings[0]
    with pytest.raises(InputError, match="lies between"):
        attitwin.run(write(a=spin(expect={"peak": {"max": "qw", "at_most": 9, "from_s": 1, "until_s": 1.1}})))


@pytest.mark.parametrize(
    ("entry", "key", "words"),
    [
        ({"max": "plant.rate_bdy"}, "max", "Did you mean 'plant.rate_body'"),
        ({"max": "plant.rate_body[4]"}, "max", "no element"),
        ({"max": "wx"}, "max", "wx_rad_s"),
        ({"max": "plant.rate_body", "unit": "deg"}, "unit", "another dimension"),
        ({"max": "qw", "from_s": 11}, "from_s", "ends before"),
        ({"max": "qw", "from_s": 1.01, "until_s": 1.09}, "until_s", "holds no step"),
        ({"max": "qw", "at_most": None}, "it", "no bound"),
        ({"max": "qw", "at_least": 2}, "at_least", "no run can pass"),
        ({"max": "qw", "min": "qw"}, "min", "together"),
        ({"max": Q, "distance_from": [1, 0, 0, 0]}, "distance_from", "unit: deg"),
        ({"max": "plant.rate_body", "distance_from": 1}, "distance_from", "has 3"),
        ({"figure": "reorient.peak_rate_deg_s"}, "figure", "only a scenario with"),
        ({"figure": "twin.delay_s"}, "figure", "only a scenario with `estimator"),
        ({"figure": "speed"}, "figure", "no figure 'speed'"),
    ],
)
def test_mistakes_are_found_by_line_before_anything_runs(write, tmp_path, entry, key, words):
    file = write(good=spin(), bad=spin(expect={"it": {"at_most": 1} | entry}))
    line = [row.strip().partition(":")[0] for row in file.read_text().splitlines()].index(key) + 1
    with pytest.raises(InputError, match=f"scenarios.yaml:{line}: .*{words}"):
        check(file, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_figures_of_a_reorientation_are_limited_in_any_unit():
    expect = {
        "slow": {"figure": "reorient.peak_rate_deg_s", "at_most": 0.001, "unit": "rad/s"},
        "cheap": {"figure": "reorient.effort_N2m2s", "at_most": 1},
    }
    turn = {"target": {"frame": "inertial", "quaternion": [1, 0, 0, 0], "rate_rad_s": [0, 0, -0.1]}, "harmonics": 2}
    result = attitwin.simulate(attitwin.Scenario("a", spin(components={}, record=[], reorient=turn, expect=expect)))
    assert result.expectations["slow"].value == pytest.approx(math.radians(result.reorient.peak_rate_deg_s))
    assert result.reorient.reached and result.expectations["cheap"].passed and not result.passed


def test_a_component_that_does_not_load_stops_the_whole_check(write, cli, tmp_path):
    write(good=spin(), bad=spin(components={"x": {"python": "absent_module:X"}}))
    assert cli("check").returncode == 2 and not (tmp_path / "results").exists()


def test_life_of_a_baseline(write, tmp_path):
    file, stored = write(a=spin()), tmp_path / "scenarios.yaml.baselines/a.csv"
    (case,) = check(file).cases
    assert not case.passed and "--update" in case.problems[0]
    assert check(file, update=True).cases[0].baseline.status == "created"
    first = stored.read_bytes()
    assert not check(write("scenarios.yml", a=spin())).passed

    assert check(write(a=spin({"sign": -1, "gain": 1 + 5e-7})), update=True).cases[0].baseline.status == "matches"
    changed = spin({"gain": 1.0001, "change_at": 4.5})
    (difference,) = check(write(a=changed)).cases[0].baseline.differences
    assert (difference.column, difference.time_s) == ("probe.torque_Nm", 6)  # at 5 s it crosses zero
    assert difference.baseline == pytest.approx(1e-9 * math.sin(1.2 * math.pi), rel=1e-12, abs=0)
    assert difference.value / difference.baseline == pytest.approx(1.0001)
    for baseline, passed in [
        ({"relative": 1e-3}, True),
        ({"signals": {"probe.torque": {"absolute": 1e-6, "unit": "uN.m"}}}, True),
        ({"signals": {"probe.torque_Nm": {"absolute": 1e-8, "unit": "uN.m"}}}, False),
        ({"ignore": "probe.torque"}, True),
        (False, True),
    ]:
        assert check(write(a=changed | {"baseline": baseline})).passed == passed
    assert not check(write(a=changed | {"expect": {"no": {"max": "qw", "at_most": 0}}}), update=True).passed
    assert stored.read_bytes() == first

    (case,) = check(write(a=spin(duration_s=12, record_s=2, record=["probe.q", "probe.gain"])), update=True).cases
    assert case.baseline.changes == (
        "Columns added: probe.gain.",
        "Columns lost: probe.torque_Nm, probe.pulse.",
        "1 row added, at t = 12 s.",
        "5 rows lost, from t = 1 s to 9 s.",
    )
    assert case.passed and check(file).passed
    assert "a.csv" in check(write(b=spin(baseline=False))).warnings[0]


def test_damaged_and_newer_baselines(write, tmp_path):
    file, stored = write(a=spin()), tmp_path / "scenarios.yaml.baselines/a.csv"
    check(file, update=True)
    text = stored.read_text()
    stored.write_bytes(text.replace("\n", "\r\n").encode())
    assert check(file).passed
    for damaged in ("", text[:-3], text[: text.index("\n9.0,") + 1], text.replace("\n3.0,", "\n<<<<<<< HEAD\n3.0,")):
        stored.write_text(damaged)
        with pytest.raises(InputError, match=r"a.csv:\d+: the baseline is damaged"):
            check(file)
    assert check(file, update=True).passed and stored.read_text() == text
    stored.write_text(text.replace("format_version 2", "format_version 3"))
    with pytest.raises(InputError, match="Upgrade"):
        check(file, update=True)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9))
def test_baselines_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    write_baseline(path, {"t_s": np.arange(len(values)) / 3, 'a.b[1,2]"': np.array(values)}, Origin("0", "0"))
    assert read_baseline(path).columns['a.b[1,2]"'].tolist() == values


def test_shipped_scenarios_need_no_baseline_and_take_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = check(names=["tumble"])
    assert result.passed and result.file == SHIPPED
    with pytest.raises(InputError, match="ships with attitwin"):
        check(names=["tumble"], update=True)


def test_files_of_a_check(write, cli, tmp_path):
    odd, few = "a <b> & 'c' #1 %", {"record": []}
    fault = {"signal": "probe.pulse", "kind": "bias", "value": 1, "at_s": 5}
    check(write(**{odd: spin(**few)}), update=True)
    write(
        broken=spin({"fail_at": 0}, **few),
        **{odd: spin(**few, faults=[fault], expect={"calm": {"max": "probe.pulse", "at_most": 2, "from_s": 1}})},
        fine=spin(baseline=False, **few),
    )
    done, out = cli("check"), tmp_path / "results"
    assert done.returncode == 1 and "is 7 at t = 3.3 s; expected at most 2" in done.stdout
    (suite,) = etree.parse(out / "junit.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    kinds = [(case.get("name"), case[0].tag) for case in suite]
    assert kinds == [("broken", "error"), (odd, "failure"), ("fine", "system-out")]
    assert json.loads((out / "result.json").read_text())["scenarios"][odd]["baseline"]["status"] == "differs"
    assert json.loads((out / odd / "result.json").read_text())["expectations"]["calm"]["value"] == 7
    assert html.parse(out / "report.html").xpath("//a/text()") == ["broken", odd, "fine"]
    page = html.fromstring((out / odd / "report.html").read_bytes())
    assert page.xpath("//h2/text()")[0] == "Expectations" and "probe bias" in page.xpath("//figure")[0].text_content()


def test_a_scenario_with_no_spacecraft_is_checked_and_reported(write, tmp_path):
    expect = {"peak": {"max": "probe.pulse", "at_least": 7}}
    file = write(a={"duration_s": 4, "components": spin()["components"], "record": [], "expect": expect})
    (case,) = check(file, update=True, out=tmp_path / "out").cases
    assert case.passed and "Signals" in html.parse(case.report).xpath("//h2/text()")


@pytest.mark.skipif(sys.platform == "win32", reason="an FMU is isolated by a fork")
def test_an_fmu_that_crashes_is_one_failed_case(write, tmp_path):
    (tmp_path / "crasher.py").write_text(
        "import os, pythonfmu\nclass Crasher(pythonfmu.Fmi2Slave):\n"
        "    def __init__(self, **given):\n        super().__init__(**given)\n        self.y = 0.0\n"
        "        self.register_variable(pythonfmu.Real('y', causality=pythonfmu.Fmi2Causality.output))\n"
        "    def do_step(self, time, step):\n        return time < 1 or os.kill(os.getpid(), 9)\n"
    )
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "crasher.py"], cwd=tmp_path, check=True)
    crashing = spin(components={"x": {"fmu": "Crasher.fmu"}}, record=[], expect={"y": {"max": "x.y", "at_most": 1}})
    crashed, other = check(write(a=crashing, b=spin()), update=True).cases
    assert "x failed at t = 1 s" in crashed.problems[0] and "crashed" in crashed.problems[0]
    assert (crashed.passed, crashed.baseline.status, other.passed) == (False, "not stored", True)


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.slow
def test_pytest_runs_scenarios_and_updates_baselines_in_a_worker(write, tmp_path):
    write("test_one.yaml", good=spin(), bad=spin(expect={"calm": {"max": "probe.pulse", "at_most": 2}}))
    write("named.yml", other=spin(baseline=False))
    write("unnamed.yaml", never=spin())
    output = run_pytest(tmp_path, "-n1", "--attitwin-update", "test_one.yaml", "named.yml")
    assert "1 failed, 2 passed" in output and "good.csv was created" in output
    assert "calm: largest value of probe.pulse is 7 at t = 3.3 s" in output and "Traceback" not in output
    assert "1 failed, 1 passed" in run_pytest(tmp_path)


def test_the_plugin_costs_other_projects_nothing(tmp_path):
    (tmp_path / "test_data.yaml").write_text("jobs:\n  scenarios: [1]\n")
    (tmp_path / "test_light.py").write_text(
        "import sys\ndef test_light():\n"
        "    assert 'attitwin.orchestrator.regression.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'casadi', 'pydantic'} & set(sys.modules)\n"
    )
    assert " 1 passed in" in run_pytest(tmp_path)
