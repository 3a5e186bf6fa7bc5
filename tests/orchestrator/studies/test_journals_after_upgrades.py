"""Journals of either format, resumed by a simulated later version."""

import json
import shutil
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest

from attitwin import InputError, __version__, campaign, load_scenarios, sweep
from attitwin.orchestrator.scenario import scenarios
from attitwin.orchestrator.scenario.study import CampaignSettings, Distribution
from attitwin.orchestrator.studies import journal, rows, study

RELEASE = Path(__file__).parents[2] / "released/a7cee90"
LAWS = {
    "orbit.altitude_km": {"type": "normal", "sigma": 1, "mean": 500, "relative": False},
    "orbit.inclination_deg": {"type": "log-uniform", "low": 50, "high": [52]},
    "initial.quaternion": {"type": "turn", "angle_deg": 3},
    "initial.rate_deg_s": {"type": "direction", "length": [0, 1]},
    "record_s": {"type": "choice", "values": [1, 2.0], "weights": [1, 3]},
    "spacecraft.inertia_kg_m2": {"type": "uniform", "spread": 0.01, "relative": True},
}
LAWS_DIGEST = "8bcc70d1ae296ce33501b739fe3ae1ac"  # in a journal that this release wrote


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Workers would not see the simulated upgrade."""

    def run_here(task, jobs, finished, workers):
        for job in jobs:
            finished(job, task(job.changes).row)

    monkeypatch.setattr(study, "run_locally", run_here)


def pointing():
    return load_scenarios(RELEASE / "stored.yaml")["pointing"]


def upgrade(monkeypatch):
    """Another version, with a changed default, new keys, a new figure and a new field in each row."""

    class LaterDistribution(Distribution):
        truncated: bool = False

    class LaterCampaign(CampaignSettings):
        vary: dict[str, LaterDistribution]

    class LaterSettings(type(scenarios.settings_of(pointing()))):
        step_s: float = 0.05
        new_key: int = 7
        campaign: LaterCampaign | None = None

    monkeypatch.setattr(scenarios, "settings_type", lambda data: LaterSettings)
    monkeypatch.setattr(rows, "figures_of", lambda *results: {"pointing.rms_deg": 1.5})
    later_row = make_dataclass("Row", [("elapsed_s", float, 0.0)], bases=(rows.Row,), frozen=True)
    for module in journal, rows:
        monkeypatch.setattr(module, "Row", later_row)
    for module in journal, study:
        monkeypatch.setattr(module, "__version__", "99.0")


@pytest.fixture(params=["format 1", "format 2"])
def made_by(request, tmp_path):
    """The version that left two runs in the journal."""
    if request.param == "format 1":
        shutil.copy(RELEASE / "study/journal.jsonl", tmp_path)
        return "0.1.0"
    assert all(text.startswith("In 2 of 2 runs") for text in campaign(pointing(), 2, out=tmp_path).warnings)
    return __version__


def test_finished_runs_outlast_an_upgrade(made_by, tmp_path, monkeypatch):
    before = (tmp_path / "journal.jsonl").read_text()
    figures = [json.loads(line)["row"]["figures"]["expectations.settled"] for line in before.splitlines()[1:]]
    with monkeypatch.context() as patch:
        upgrade(patch)
        assert scenarios.settings_of(pointing()).step_s == 0.05
        for from_journal in 2, 3:
            result = campaign(pointing(), 3, out=tmp_path)
            assert result.passed and f"{from_journal} came from the journal" in result.summary
            assert f"version {made_by} made 2 and 99.0 made 1." in result.warnings[0]
        assert list(result.columns["expectations.settled"][:2]) == figures
        np.testing.assert_array_equal(result.columns["pointing.rms_deg"], [np.nan, np.nan, 1.5])
        for name in "result.json", "report.html":
            assert "99.0 made 1" in (tmp_path / name).read_text()
    assert (tmp_path / "journal.jsonl").read_text().startswith(before)
    assert "99.0 made 1" in campaign(pointing(), 3, out=tmp_path).warnings[0]  # and back again


def test_the_users_changes_are_still_refused(made_by, tmp_path, monkeypatch):
    upgrade(monkeypatch)
    before = (tmp_path / "journal.jsonl").read_text()
    for changes, seed, words in (
        ({"sensors.gyro.noise_deg_s": 0.006}, None, "settings"),
        ({"campaign.vary": {"initial.rate_deg_s": {"type": "uniform", "low": -1, "high": 2}}}, None, "distributions"),
        ({}, 4, "seed"),
    ):
        with pytest.raises(InputError, match=f"differ in their {words}"):
            campaign(pointing().changed(changes), 3, seed=seed, out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_text() == before


def test_a_sweep_is_extended_after_an_upgrade(tmp_path, monkeypatch):
    sweep(pointing(), {"duration_s": [40]}, out=tmp_path)
    upgrade(monkeypatch)
    result = sweep(pointing(), {"duration_s": [40, 50]}, out=tmp_path)
    assert "1 came from the journal" in result.summary and "99.0 made 1" in result.warnings[0]


def test_distributions_are_hashed_as_the_release_did(tmp_path, monkeypatch):
    upgrade(monkeypatch)
    campaign(pointing().changed({"campaign.vary": LAWS}), 1, out=tmp_path)
    assert json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[0])["distributions"] == LAWS_DIGEST


def test_a_newer_format_is_left_alone(tmp_path):
    (tmp_path / "journal.jsonl").write_text(text := '{"format_version": 3}\n')
    with pytest.raises(InputError, match=r"format_version 3\. Upgrade"):
        campaign(pointing(), 1, out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_text() == text
