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

import pytest
from released_names import KINDS

import attitwin

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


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


def test_scenarios_with_stored_plans_and_results_match_their_baselines(release):
    assert problems(release) == {}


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


def test_a_number_that_is_read_differently_is_noticed(tmp_path):
    release = Path(shutil.copytree(Path(__file__).with_name("a7cee90"), tmp_path / "release"))
    for file, old, new in (("plan.json", "3.4772", "3.4872"), ("calibration/result.json", "157.30", "175.30")):
        (release / file).write_text((release / file).read_text().replace(old, new))
    assert set(problems(release)) == {"saved-plan", "estimate"}
