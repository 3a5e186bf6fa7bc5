"""Exported archives, against the schemas, pyssp-standard and libcosim, and imported again."""

import importlib.util
import json
import subprocess
import sys
import zipfile
from ctypes.util import find_library
from pathlib import Path

import fmpy
import numpy as np
import pyssp_standard
import pytest
from lxml import etree
from typer.testing import CliRunner

import attitwin
from attitwin.cli.ssp_commands import app
from attitwin.orchestrator.ssp.exporting import export_ssp
from attitwin.orchestrator.ssp.importing import import_ssp

SCHEMAS = {2: Path(fmpy.__file__).parent / "ssp/schema", 3: Path(pyssp_standard.__file__).parent / "resources/ssp2"}

MODELS = """
import attitwin

def damper():
    m = attitwin.Model("damper")
    rate = m.input("w", [0, 0, 0], unit="deg/s")
    m.output("push", m.parameter("gain", 0) * rate + m.input("trim", [0, 0, 0]), unit="mN.m")
    return m

class Idle:
    outputs = {"y": (0, "1")}

    def step(self, time, step):
        self.y = time
"""

LIBCOSIM = """
import json, sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver

execution, observer = CosimExecution.from_ssp_file(sys.argv[1]), CosimObserver.create_last_value()
execution.add_observer(observer)
execution.step(int(sys.argv[2]))
plant = execution.slave_index_from_instance_name("plant")
references = {variable.name.decode(): variable.reference for variable in execution.slave_variables(plant)}
with open("plant.json", "w") as file:
    json.dump(dict(zip(references, observer.last_real_values(plant, list(references.values())))), file)
"""

ECOS = """
import sys
from ecospy import EcosSimulation

with EcosSimulation(ssp_path=sys.argv[1], step_size=0.01) as simulation:
    simulation.init(parameter_set="initialValues")
    simulation.step(800)
    print(*(simulation.get_real(f"plant::rate_body[{axis}]") for axis in (1, 2, 3)))
"""


@pytest.fixture
def damped(tmp_path):
    (tmp_path / "parts.py").write_text(MODELS)
    damper = {
        "model": f"{tmp_path}/parts.py:damper",
        "ports": {"rate_body": ["w[2]", "-w[1]", "w[3]"], "kick": ["push[2]", "-push[1]", "push[3]"]},
        "parameters": {"gain": -0.1, "trim": [0.01, 0.02, -0.03]},
    }
    settings = {
        "duration_s": 8,
        "spacecraft": {"inertia_kg_m2": [0.02, 0.05, 0.06]},
        "orbit": {"epoch": "2025-01-01T00:00:00Z", "altitude_km": 610, "inclination_deg": 51},
        "torques": ["gravity_gradient"],
        "initial": {"rate_rad_s": [0.05, -0.03, 0.04]},
        "components": {"damper": damper},
        "connections": {"plant.torque_body": "damper.kick"},
    }
    return attitwin.Scenario("damped", settings)


def check_round_trip(scenario, fmi, folder):
    archive = export_ssp(scenario, out=folder, fmi=fmi).path
    imported = import_ssp(archive, out=folder / "back")
    (after,), before = attitwin.run(imported.path), attitwin.simulate(scenario)
    assert after.passed
    np.testing.assert_array_equal(after.time_s, before.time_s)
    for (name, old), (new_name, new) in zip(before.signals.items(), after.signals.items(), strict=True):
        assert name == new_name or f"{name} is recorded as {new_name}." in imported.warnings
        np.testing.assert_array_equal(new, old, err_msg=name)
    return archive


@pytest.mark.parametrize("fmi", [2, 3])
def test_round_trip_is_exact_and_the_archive_is_standard(damped, fmi, tmp_path):
    changes = {
        "seed": 7,
        "record_s": 0.1,
        "components.damper.period_s": 0.3,
        "faults": [{"signal": "damper.kick", "kind": "noise", "value": 0.01, "at_s": 2}],
    }
    archive = check_round_trip(damped.changed(changes), fmi, tmp_path)
    root = etree.fromstring(zipfile.ZipFile(archive).read("SystemStructure.ssd"))
    assert root.get("version") == {2: "1.0", 3: "2.0"}[fmi]
    etree.XMLSchema(file=SCHEMAS[fmi] / "SystemStructureDescription.xsd").assertValid(root)
    values = etree.XMLSchema(file=SCHEMAS[fmi] / "SystemStructureParameterValues.xsd")
    assert [values.validate(item) for item in root.iter("{*}ParameterSet")] == [True] * 3
    with pyssp_standard.SSP(archive, mode="r") as ssp, ssp.system_structure as ssd:
        assert {element.name for element in ssd.system.elements} == {"plant", "damper", "damper_fault"}
        assert len(ssd.system.connections) == len(root.findall(".//{*}Connection")) > 0


@pytest.mark.slow
def test_a_planned_turn_is_exported_with_its_plan(damped, tmp_path):
    target = {"quaternion": [0.99, 0.1, 0, 0.1], "rate_deg_s": [0, 0, 0]}
    changes = {"components": {}, "connections": {}, "initial": {}, "reorient": {"target": target, "harmonics": 2}}
    check_round_trip(damped.changed(changes), 2, tmp_path)


@pytest.mark.skipif(not importlib.util.find_spec("libcosimpy"), reason="libcosimpy is not installed")
def test_libcosim_differs_by_a_coupling_error_that_falls_with_the_step(damped, tmp_path):
    errors = []
    for step in (0.1, 0.01):
        scenario = damped.changed({"step_s": step})
        command = [sys.executable, "-c", LIBCOSIM, export_ssp(scenario, out=tmp_path).path, str(round(8 / step))]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        theirs, ours = json.loads((tmp_path / "plant.json").read_text()), attitwin.simulate(scenario).signals
        assert [theirs[f"inertia[{i},{i}]"] for i in (1, 2, 3)] == [0.02, 0.05, 0.06]
        position, rate = ([theirs[f"{name}[{i}]"] for i in (1, 2, 3)] for name in ("position_inertial", "rate_body"))
        np.testing.assert_allclose(position, ours["plant.position_inertial"][-1], atol=1e-3)
        errors.append(np.linalg.norm(rate - ours["plant.rate_body"][-1]))
    assert errors[0] < 1e-3
    assert 8 < errors[0] / errors[1] < 12


@pytest.mark.skipif(
    not (importlib.util.find_spec("ecospy") and find_library("tbb")), reason="Ecos needs ecospy and TBB"
)
def test_ecos_applies_all_values_by_one_name(damped, tmp_path):
    scenario = damped.changed({"step_s": 0.01})
    command = [sys.executable, "-c", ECOS, export_ssp(scenario, out=tmp_path).path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    theirs = np.array(next(line for line in done.stdout.splitlines() if not line.startswith("[")).split(), dtype=float)
    np.testing.assert_allclose(theirs, attitwin.simulate(scenario).signals["plant.rate_body"][-1], atol=1e-4)


def test_commands_export_and_import_and_replace_no_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, ["export", "tumble"]).exit_code == 0
    assert CliRunner().invoke(app, ["import", "results/tumble.ssp"]).exit_code == 0
    Path("tumble/scenarios.yaml").write_text("edited")
    assert "already exists" in str(CliRunner().invoke(app, ["import", "results/tumble.ssp"]).exception)
    assert Path("tumble/scenarios.yaml").read_text() == "edited"


def test_python_components_are_refused_by_name(damped, tmp_path):
    with pytest.raises(attitwin.InputError, match=r"cannot be exported: idle\..*PythonFMU"):
        export_ssp(damped.changed({"components.idle": {"python": f"{tmp_path}/parts.py:Idle"}}), out=tmp_path)
    assert not list(tmp_path.glob("*.ssp"))
