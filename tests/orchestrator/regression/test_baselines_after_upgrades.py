"""Which added columns fail a check, with upgrades simulated by what a run records."""

import json
import re
from dataclasses import replace

import pytest
import yaml

from attitwin import check
from attitwin.orchestrator.regression import upgrades
from attitwin.orchestrator.run import simulation

BASE = {
    "duration_s": 3,
    "spacecraft": {"inertia_kg_m2": [0.02, 0.05, 0.06]},
    "orbit": {"altitude_km": 550, "inclination_deg": 97},
    "initial": {"rate_deg_s": [1, 2, 3]},
    "sensors": {"magnetometer": {"noise_nT": 100}},
}
SHORT = BASE | {"record": ["magnetometer.field_sensor"]}
WITH_GYRO = BASE | {"sensors": BASE["sensors"] | {"gyro": {"noise_deg_s": 0.1}}}
either_format = pytest.mark.parametrize("format_version", [1, 2])


class Project:
    def __init__(self, folder, monkeypatch):
        self.file, self.baseline = folder / "s.yaml", folder / "s.yaml.baselines/a.csv"
        self.monkeypatch, self.assemble = monkeypatch, simulation.assemble

    def check(self, scenario, **options):
        self.file.write_text(yaml.safe_dump({"scenarios": {"a": scenario}}))
        return check(self.file, **options).cases[0]

    def install(self, version, recorded=lambda assembly: assembly.recorded):
        def assemble(*arguments):
            assembly = self.assemble(*arguments)
            return replace(assembly, recorded=recorded(assembly))

        self.monkeypatch.setattr(upgrades, "__version__", version)
        self.monkeypatch.setattr(simulation, "assemble", assemble)

    def store(self, scenario, format_version=2, *, lacking=("nothing",)):
        """Store the baseline with a version that does not record the signals which start so."""
        self.install("1", lambda assembly: [item for item in assembly.recorded if not str(item).startswith(lacking)])
        assert self.check(scenario, update=True).baseline.status == "created"
        if format_version == 1:
            self.baseline.write_text(re.sub(r"2, (\d+ rows),.*", r"1, \1", self.baseline.read_text(), count=1))


@pytest.fixture
def project(tmp_path, monkeypatch):
    return Project(tmp_path, monkeypatch)


@either_format
@pytest.mark.parametrize("edit", [{}, {"expect": {"slow": {"max": "plant.rate_body", "at_most": 1}}}], ids=list)
@pytest.mark.parametrize(
    ("scenario", "signal"),
    [(BASE, "magnetometer.valid"), (BASE, "field."), (SHORT, "plant.velocity_inertial")],
    ids=["an output", "a component", "despite record"],
)
def test_what_an_upgrade_adds_passes_until_it_is_stored(project, scenario, signal, edit, format_version):
    project.store(scenario, format_version, lacking=signal)
    before = project.baseline.read_text()
    project.install("2")
    case = project.check(scenario | edit)
    assert case.passed and case.baseline.status == "matches" and project.baseline.read_text() == before
    assert case.baseline.new_columns[0] in case.summary
    assert project.check(scenario | edit, update=True).baseline.status == "updated"
    old, new = (set(text.splitlines()[1].split(",")) for text in (before, project.baseline.read_text()))
    assert new - old == set(case.baseline.new_columns)
    assert project.check(scenario | edit).summary.endswith("It matches its baseline.")


def test_every_file_reports_it(project, tmp_path):
    project.store(BASE, lacking="magnetometer.valid")
    project.install("2")
    out = tmp_path / "out"
    assert project.check(BASE, out=out).passed
    stored = json.loads((out / "result.json").read_text())
    assert stored["scenarios"]["a"]["baseline"]["new_columns"] == ["magnetometer.valid"]
    for name in "junit.xml", "result.json", "report.html", "a/result.json", "a/report.html":
        assert "added by an upgrade of attitwin: magnetometer.valid" in (out / name).read_text()
    assert "<failure" not in (out / "junit.xml").read_text()


@either_format
@pytest.mark.parametrize("version", ["1", "2"], ids=["same version", "upgraded"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (BASE, WITH_GYRO),
        (SHORT, SHORT | {"record": ["magnetometer.field_sensor", "magnetometer.valid"]}),
        (SHORT, SHORT | {"expect": {"up": {"min": "magnetometer.valid", "at_least": 0}}}),
    ],
    ids=["a sensor", "record", "an expectation"],
)
def test_what_the_user_adds_fails(project, before, after, version, format_version):
    project.store(before, format_version)
    project.install(version)
    case = project.check(after)
    assert not case.passed and case.problems[0].startswith("Columns added: ") and not case.baseline.new_columns


def test_the_hashes_settle_what_the_names_leave_open(project):
    project.store(SHORT)
    assert project.check(BASE).problems[0].startswith("Columns added: ")
    project.baseline.unlink()
    project.store(WITH_GYRO, lacking="gyro.")
    project.install("2")
    assert project.check(WITH_GYRO).passed


def test_a_new_output_of_the_users_code_fails(project, tmp_path):
    code = "class Probe:\n    outputs = {'a': (0, '1'), 'b': (0, '1')}\n    def step(self, time, step): pass\n"
    (tmp_path / "probe.py").write_text(code)
    scenario = BASE | {"components": {"probe": {"python": "probe.py:Probe"}}}
    project.store(scenario, lacking="probe.b")
    project.install("2")
    assert project.check(scenario).problems[0] == "Columns added: probe.b."


@either_format
def test_an_upgrade_excuses_nothing_else(project, format_version):
    project.store(BASE, format_version, lacking="field.")
    project.install("2")
    assert "1 row added" in project.check(BASE | {"duration_s": 4}).problems[0]
    assert "differs first" in project.check(BASE | {"seed": 1}).problems[0]
    project.install("2", lambda assembly: [signal for signal in assembly.recorded if signal.port != "valid"])
    assert project.check(BASE).problems[0] == "Columns lost: magnetometer.valid."
