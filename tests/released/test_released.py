"""Every release's names are still offered, and the files that it stored still open and give the same results.

To add a release, make a folder here that is named after its commit, and in it, with that release installed:

1. `python ../released_names.py > surface.txt`.
2. Write scenario files, `*.yaml`, that use a plan.json and results of `calibrate` and `reconstruct` stored beside them.
   Store their baselines with `attitwin check FILE --update`.
3. `attitwin campaign stored.yaml pointing --runs 2 --out study`, and keep only the journal.

Never change a folder afterwards.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from released_names import KINDS

import attitwin

ESTIMATE, SIGMA = "q_inertial_from_body", "attitude_sigma"
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / request.param.name))


def gone(release, kind):
    lines = [line.split(" ", 1) for line in (release / "surface.txt").read_text().splitlines()]
    released = {name for word, name in lines if word == kind}
    assert released and {word for word, _ in lines} == set(KINDS)
    return sorted(released - KINDS[kind]())


def problems(release):
    cases = [case for file in release.glob("*.yaml") for case in attitwin.check(file).cases]
    assert len(cases) == len(list(release.glob("*.baselines/*.csv"))) > 0
    return {case.name: case.problems for case in cases if not case.passed or case.baseline.status != "matches"}


@pytest.mark.parametrize("kind", KINDS)
def test_every_name_is_still_offered(release, kind):
    assert gone(release, kind) == []


@pytest.mark.slow
def test_scenarios_with_stored_plans_and_results_match_their_baselines(release):
    found = problems(release)
    if release.name == "a7cee90":  # which had another filter
        assert all(line.startswith("estimator.") for line in found.pop("estimate") if "differs" in line)
    assert found == {}


@pytest.mark.slow
def test_a_stored_calibration_gives_the_stored_estimate_to_within_its_sigma():
    folder = Path(__file__).with_name("a7cee90")
    scenario = attitwin.load_scenarios(folder / "estimated.yaml")["estimate"]
    scenario = scenario.changed({"record": [f"estimator.{name}" for name in (ESTIMATE, SIGMA, "field_offset")]})
    signals = {name.partition(".")[2]: rows for name, rows in attitwin.simulate(scenario).signals.items()}
    stored = np.loadtxt(folder / "estimated.yaml.baselines/estimate.csv", delimiter=",", skiprows=2)[:, -4:]
    angles = 2 * np.linalg.norm(stored - signals[ESTIMATE], axis=1)
    assert np.all(angles < np.linalg.norm(signals[SIGMA], axis=1))
    calibration = json.loads((folder / "calibration/result.json").read_text())["magnetometers"][0]
    assert 1e9 * signals["field_offset"][0] == pytest.approx(calibration["offset_nT"])


def test_a_journal_resumes_and_its_runs_repeat(release):
    scenario, journal = attitwin.load_scenarios(release / "stored.yaml")["pointing"], release / "study/journal.jsonl"
    before = journal.read_text()
    rows = [json.loads(line)["row"] for line in before.splitlines()[1:]]
    resumed = attitwin.campaign(scenario, len(rows) + 1, workers=1, out=journal.parent)
    assert resumed.passed and f"{len(rows)} came from the journal" in resumed.summary
    assert journal.read_text().startswith(before)
    anew = [attitwin.simulate(attitwin.campaign_run(scenario, run)) for run in resumed.columns["run"]]
    for name in anew[0].expectations:
        values = [result.expectations[name].value for result in anew]
        assert list(resumed.columns[f"expectations.{name}"]) == pytest.approx(values, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("python", "run(names at 2)"),
        ("flag", "check --workers"),
        ("key", ".scenarios.*.orbit.duration_s"),
        ("fmu", "sun output sunlit s"),
    ],
)
def test_a_name_that_is_not_offered_is_noticed(release, kind, name):
    with (release / "surface.txt").open("a") as file:
        file.write(f"{kind} {name}\n")
    assert name in gone(release, kind)


@pytest.mark.slow
def test_a_number_that_is_read_differently_is_noticed(tmp_path):
    release = Path(shutil.copytree(Path(__file__).with_name("a7cee90"), tmp_path / "release"))
    (release / "plan.json").write_text((release / "plan.json").read_text().replace("3.4772", "3.4872"))
    assert "saved-plan" in problems(release)
