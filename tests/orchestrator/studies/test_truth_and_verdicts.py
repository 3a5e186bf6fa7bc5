"""No study passes wrongly: the software does not learn the draws, and failed runs count."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from attitwin import InputError, Scenario, campaign, campaign_run, load_scenarios, simulate, sweep
from attitwin.cli.main import app
from attitwin.orchestrator.manoeuvres import planning
from attitwin.orchestrator.scenario.expect import Expectation
from attitwin.orchestrator.scenario.scenarios import data_of, nominal_of, settings_of
from attitwin.orchestrator.scenario.study import Requirement
from attitwin.orchestrator.studies import study
from attitwin.orchestrator.studies.inherited import still_holds
from attitwin.orchestrator.studies.rows import UNFINISHED, Row, causes
from attitwin.orchestrator.studies.variation import Scope, overall, varied
from attitwin.orchestrator.studies.verdicts import unallowed

TESTS = Path(__file__).parents[2]
CASES = TESTS / "cases/false-passes.yaml"
INERTIA, ERROR = "spacecraft.inertia_kg_m2", "expectations.error"
TRUTH_ONLY, BOTH = Scope(nominal=False), Scope(nominal=True)
BASE = {
    "duration_s": 10,
    "spacecraft": {"inertia_kg_m2": [4, 5, 6]},
    "orbit": {"altitude_km": 550, "inclination_deg": 50},
    "initial": {"rate_deg_s": [0, 0, 1]},
    "sensors": {"gyro": None, "eye": {"type": "sun_sensor", "noise_deg": 1}},
    "actuators": {"wheels": {"inertia_kg_m2": [1e-4, 2e-4, 3e-4], "axes": np.eye(3), "max_torque_Nm": 0.01}},
    "components": {"plant": {"parameters": {"body.mass": 1}}},
}
TLE = [
    "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
    "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
]
FOUR = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    def run_here(task, jobs, finished, workers):
        for job in jobs:
            finished(job, task(job.changes).row)

    monkeypatch.setattr(study, "run_locally", run_here)


def case(name, **campaign_keys):
    return load_scenarios(CASES, [name])[name].changed({f"campaign.{key}": v for key, v in campaign_keys.items()})


def base(**keys):
    return Scenario("base", BASE | keys)


def physical(scenario):
    return settings_of(scenario).model_dump(exclude={"nominal", "campaign", "sweep"})


def believed(variant):
    return physical(nominal_of(variant.scenario))


def reaches(variant):
    return [overall(each) for each in variant.reaches.values()]


@pytest.mark.parametrize(
    "changes",
    [
        {INERTIA: [5, 5, 6]},
        {f"{INERTIA}[0]": 4.5, f"{INERTIA}[2]": 5.5},
        {"actuators.wheels.axes[0]": [1, 0.1, 0], "actuators.wheels.failed": ["y"]},
        {"orbit.raan_deg": 30, "sensors.gyro.mounting": [1, 0.1, 0, 0]},
        {"spacecraft.drag.area_m2": 1, "atmosphere.density_kg_m3": 1e-13, "torques": ["aerodynamic"]},
        {"initial": {"frame": "orbital", "relative_rate_deg_s": [0, 0, 0]}, "initial.quaternion": [0, 1, 0, 0]},
        {"orbit": {"tle": TLE}},
        {"sensors.eye": {"type": "sun_sensor", "half_angle_deg": 40}},
        {"components.plant.parameters.drag_area": 2},
        {"components.plant.parameters": {"body.mass": 2}},
        {"components.plant": {"fmu": "other.fmu"}},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_the_nominal_stays_or_follows_as_asked(changes):
    held, shared = (varied(base(), changes, scope) for scope in (TRUTH_ONLY, BOTH))
    assert believed(held) == physical(base()) != physical(held.scenario)
    assert believed(shared) == physical(shared.scenario) == physical(held.scenario)
    assert set(reaches(held)) == {"truth only"} and set(reaches(shared)) == {"truth and nominal"}
    assert data_of(held.scenario)["campaign"] is None


@pytest.mark.parametrize("stated", [{f"{INERTIA}[1]": 5.5}, {"spacecraft": {"inertia_kg_m2": [4, 5.5, 6]}}])
@pytest.mark.parametrize("changes", [{INERTIA: [5, 6, 7]}, {f"{INERTIA}[0]": 5}, {f"{INERTIA}[1]": 6}])
def test_the_users_nominal_stays(stated, changes):
    scenario = base(nominal=stated)
    assert np.diag(believed(varied(scenario, changes, TRUTH_ONLY))["spacecraft"]["inertia_kg_m2"]).tolist() == [
        4,
        5.5,
        6,
    ]
    assert believed(varied(scenario, changes, BOTH))["spacecraft"]["inertia_kg_m2"][1][1] == 5.5


def test_a_sweep_says_where_the_users_nominal_holds():
    changes = {INERTIA: [5, 6, 7], "orbit.altitude_km": 600, "orbit.raan_deg": 5}
    variant = varied(base(nominal={f"{INERTIA}[1]": 5.5, "orbit": {"altitude_km": 500}}), changes, BOTH)
    assert reaches(variant) == ["truth and part of the nominal", "truth only", "truth and nominal"]


def test_structure_and_software_follow_the_draw():
    changes = {
        "sensors.eye": {"type": "magnetometer", "noise_nT": 50},
        "sensors.gyro.period_s": 1,
        "sensors.sun_sensor": {},
        "actuators.wheels": {"inertia_kg_m2": [1e-4] * 4, "axes": FOUR, "max_torque_Nm": 0.02},
        "controller": {"type": "pointing", "targets": {"mode": "nadir"}},
        "duration_s": 20,
    }
    variant = varied(base(), changes, TRUTH_ONLY)
    assert data_of(variant.scenario)["nominal"] == {"actuators.wheels.max_torque_Nm": 0.01}
    both, software = "truth and nominal", "software setting"
    assert reaches(variant) == [both, software, both, "truth and part of the nominal", software, "run setting"]


def test_an_inertia_from_a_file_is_the_nominal():
    scenario = load_scenarios(TESTS / "released/a7cee90/stored.yaml", ["calibrated"])["calibrated"]
    law = {"type": "normal", "sigma": 0.01, "relative": True}
    run = campaign_run(scenario.changed({"campaign.vary": {INERTIA: law}}), 1)
    assert physical(nominal_of(run))["spacecraft"] == physical(scenario)["spacecraft"] != physical(run)["spacecraft"]


def test_a_nominal_key_is_drawn_about_its_nominal():
    vary = {
        f"nominal.{INERTIA}": {"type": "uniform", "spread": 0.01},
        f"{INERTIA}[0]": {"type": "normal", "sigma": 0.1},
    }
    run = campaign_run(base(nominal={INERTIA: [7, 8, 9]}, campaign={"vary": vary}), 1)
    moments = np.diag(settings_of(run).believed.spacecraft.inertia_kg_m2)
    assert moments == pytest.approx([7, 8, 9], abs=0.01) and (moments != [7, 8, 9]).all()
    assert np.diag(settings_of(run).spacecraft.inertia_kg_m2)[1:].tolist() == [5, 6]


def test_a_nested_change_finds_a_dotted_key():
    scenario = base(nominal={"orbit": {"raan_deg": 1}, "orbit.altitude_km": 500})
    assert settings_of(scenario.changed({"nominal.orbit.altitude_km": 600})).believed.orbit.altitude_km == 600


def test_the_planner_learns_a_draw_only_when_asked(monkeypatch):
    given = []
    monkeypatch.setattr(planning, "_kept", {})
    monkeypatch.setattr(planning, "_planned", lambda assumed, progress: given.append(settings_of(assumed)))
    scenario = base(reorient={"target": {}, "assume": {"orbit.altitude_km": 500}}, torques=["gravity_gradient"])

    def plans(scope):
        for moment in 4.5, 5.5:
            changes = {f"{INERTIA}[0]": moment, "orbit.altitude_km": 600, "components.plant.parameters.x": moment}
            variant = varied(scenario, changes | {"seed": int(moment), "torques[0]": "gravity_gradient"}, scope)
            assert settings_of(variant.scenario).believed.spacecraft.inertia_kg_m2[0][0] == 4
            planning.plan_scenario(variant.scenario, None)
        return [
            (each.spacecraft.inertia_kg_m2[0][0], each.orbit.altitude_km, each.components["plant"].parameters.get("x"))
            for each in given
        ]

    assert plans(TRUTH_ONLY) == [(4, 500, None)]
    assert plans(Scope(nominal=False, planner=True))[1:] == [(4.5, 500, 4.5), (5.5, 500, 5.5)]


def test_retuned_runs_differ_and_the_study_says_what_it_did(tmp_path):
    result = campaign(case("retuned"), 4, out=tmp_path)
    errors = result.columns[ERROR]
    assert np.ptp(errors) > 1e-3
    assert simulate(campaign_run(case("retuned"), 2)).expectations["error"].value == errors[1]
    assert result.varied == {INERTIA: "truth only", "actuators.wheels.axes[0]": "truth only"}
    assert "Varied: truth only." in result.summary
    crossing = {each.source for each in result.truth_on_board}
    assert "plant.q_inertial_from_body" in crossing and not {INERTIA, "actuators.wheels.axes"} & crossing
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["varied"] == result.varied and {each["source"] for each in stored["truth_on_board"]} == crossing
    assert all(text in result.report.read_text() for text in ("Varied as", "Truth on board"))

    retuned = campaign(case("retuned", vary_nominal=True), 4)
    assert retuned.columns[ERROR] == pytest.approx(0.7370089704, abs=1e-6)
    assert INERTIA in {each.source for each in retuned.truth_on_board}
    for switch in "vary_nominal", "plan_each_draw":
        with pytest.raises(InputError, match=r"differ in their scope.*--restart"):
            campaign(case("retuned", **{switch: True}), 4, out=tmp_path)


def test_a_sweep_retunes_unless_told_not_to(tmp_path):
    grid = {f"{INERTIA}[0]": [0.1, 0.15]}
    design, robustness = sweep(case("retuned"), grid, out=tmp_path), sweep(case("retuned"), grid, truth_only=True)
    assert np.ptp(design.columns[ERROR]) < 1e-6 < 1e-3 < np.ptp(robustness.columns[ERROR])
    assert "Varied: truth and nominal." in design.summary and "Varied: truth only." in robustness.summary
    with pytest.raises(InputError, match="differ in their scope"):
        sweep(case("retuned"), grid, truth_only=True, out=tmp_path)


def as_released(journal):
    header, *entries = map(json.loads, journal.read_text().splitlines())
    for entry in entries:
        del entry["scope"], entry["row"]["missed"]
    journal.write_text("".join(json.dumps(entry) + "\n" for entry in (header, *entries)))


def test_inherited_rows_are_done_again_if_their_software_knew_the_draw(tmp_path):
    campaign(case("retuned", vary_nominal=True), 2, out=tmp_path)
    as_released(tmp_path / "journal.jsonl")
    assert "2 came from the journal" in campaign(case("retuned", vary_nominal=True), 2, out=tmp_path).summary
    result = campaign(case("retuned"), 2, out=tmp_path)
    assert "2 in the journal had to be done again" in result.summary and "earlier version" in result.warnings[0]
    np.testing.assert_array_equal(result.columns[ERROR], campaign(case("retuned"), 2).columns[ERROR])
    assert "2 came from the journal" in campaign(case("retuned"), 2, out=tmp_path).summary


def test_an_inherited_row_that_was_planned_for_its_draw_holds_only_if_that_is_asked():
    scenario, changes = case("all-fail").changed({"reorient.target": {}}), {"initial.rate_deg_s": [0, 0, 1]}
    assert not still_holds(Row(), scenario, changes, TRUTH_ONLY)
    assert still_holds(Row(), scenario, changes, Scope(nominal=False, planner=True))


def test_a_report_says_which_runs_its_statistics_lack(tmp_path):
    vary = {f"{INERTIA}[0]": {"type": "choice", "values": [0.13, 9]}}
    result = campaign(case("all-fail", vary=vary), 6, out=tmp_path)
    invalid = np.count_nonzero(result.columns[f"{INERTIA}[0]"] == 9)
    assert not result.passed and result.statistics["expectations.slow"].missing == invalid > 0
    assert all(text in result.report.read_text() for text in (f">{6 - invalid} of 6<", f"lacks {invalid} of 6 runs"))


def test_other_inherited_rows_stay_and_are_judged(tmp_path):
    campaign(case("all-fail", vary_nominal=True), 2, out=tmp_path)
    as_released(tmp_path / "journal.jsonl")
    result = campaign(case("all-fail"), 2, out=tmp_path)
    assert not result.passed and "2 came from the journal" in result.summary and "2 missed slow" in result.summary


def test_all_fail_fails_and_says_what_would_allow_it(tmp_path):
    done = CliRunner().invoke(app, ["campaign", str(CASES), "all-fail", "--runs", "4", "--out", str(tmp_path)])
    assert done.exit_code == 1
    assert all(text in done.stdout for text in ("4 missed slow", "statistic: pass_rate", "`of: slow`"))
    for entry, passes in (
        ({"statistic": "mean", "of": "slow", "at_most": 9}, False),
        ({"statistic": "p50", "of": "slow", "at_most": 9}, True),
        ({"statistic": "pass_rate", "at_least": 0.5}, False),
        ({"statistic": "pass_rate", "at_least": 0}, True),
    ):
        assert campaign(case("all-fail", expect={"it": entry}), 4, out=tmp_path).passed == passes


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (Row(missed=["a"]), ""),
        (Row(missed=["a", "b"]), "1 missed b."),
        (Row(figures={"reorient.reached": 0}, missed=["a"]), "1 missed the target."),
        (Row(failure="the plant diverged"), f"1 {UNFINISHED}."),
        (Row(), "1 missed a goal."),
    ],
)
def test_a_percentile_allows_only_its_own_expectation(row, words):
    missed, entries = [causes(row, {}), ()], {"it": Requirement(statistic="p50", of="a", at_most=1)}
    refusal = unallowed(missed, entries, {"it": "expectations.a"}, {"a": Expectation(max="plant.rate_body", at_most=1)})
    assert words in refusal and bool(words) == bool(refusal)
    assert not unallowed(missed, {"it": Requirement(statistic="pass_rate", at_least=0.5)}, {"it": "passed"}, {})


@pytest.mark.parametrize(
    ("rates", "options", "status"), [("0,0.5", [], 0), ("0,5", [], 0), ("0,5", ["--require-all"], 1), ("4,5", [], 1)]
)
def test_a_sweep_claims_no_more_than_is_so(rates, options, status, tmp_path):
    values = ",".join(f"[0,0,{rate}]" for rate in rates.split(","))
    command = ["sweep", str(CASES), "all-fail", "--vary", f"initial.rate_deg_s={values}", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, [*command, "--truth-only", *options]).exit_code == status
    stored, green = json.loads((tmp_path / "result.json").read_text()), rates == "0,0.5"
    assert stored["all_passed"] == green == ('"verdict passed"' in (tmp_path / "report.html").read_text())
    assert stored["varied"] == {"initial.rate_deg_s": "truth only"}


def test_a_percentile_allows_misses_only_on_the_side_that_it_bounds():
    def passes(**bounds):
        return campaign(case("all-fail", expect={"it": {"statistic": "p50", "of": "slow", **bounds}}), 3).passed

    assert passes(at_most=10) and not passes(at_least=0)


def test_too_few_runs_for_a_tail_and_a_draw_with_no_effect_are_named():
    vary = {
        INERTIA: {"type": "uniform", "spread": 0.05, "relative": True},
        "initial.rate_deg_s": {"type": "direction", "length": 2},
    }
    scenario = case("all-fail", vary=vary, expect={"it": {"statistic": "p95", "of": "slow", "at_most": 10}})
    result = campaign(scenario.changed({"components.plant.parameters.inertia": np.diag([3, 4, 5])}), 3)
    assert [text.split()[:2] for text in result.warnings] == [["it", "is"], ["Varying", INERTIA]]
