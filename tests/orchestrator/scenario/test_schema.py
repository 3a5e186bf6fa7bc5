"""The JSON Schema of scenario files, judged by jsonschema against what attitwin itself accepts."""

import json
import re
from contextlib import suppress
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import attitwin
from attitwin import InputError, Scenario
from attitwin.orchestrator.scenario.schema import SCHEMA_FILE, schema_text
from attitwin.orchestrator.scenario.starter import write_starter
from attitwin.orchestrator.scenario.yaml_file import parse_yaml

ROOT = Path(__file__).parents[3]
LEAST = {"duration_s": 10, "spacecraft": {"inertia_kg_m2": [2, 3, 4]}, "orbit": {"altitude_km": 500}}


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(json.loads(schema_text()))


def read(text):
    return parse_yaml(text, Path("test.yaml"))


def test_committed_copy_is_a_current_schema(validator):
    Draft7Validator.check_schema(validator.schema)
    stored = json.loads((ROOT / "docs" / SCHEMA_FILE).read_text(encoding="utf-8"))
    assert stored == validator.schema, "run: python docs/write_schema.py"


def test_shipped_scenarios_and_the_docs_are_valid(validator):
    texts = [(ROOT / "scenarios.yaml").read_text(encoding="utf-8")]
    for page in (ROOT / "docs").rglob("*.md"):
        texts += re.findall(r"^```yaml\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    files = [read(text) for text in texts if re.search("^scenarios:", text, re.MULTILINE)]
    assert len(files) > 10
    assert [error.message for file in files for error in validator.iter_errors(file)] == []


def test_reference_cases_are_valid(validator, shared):
    """Of the reference cases, the schema takes every one that attitwin loads. Some have keys that it does not know."""
    loaded = []
    for path in (shared / "cases").glob("*.yaml"):
        for name, settings in read(path.read_text(encoding="utf-8"))["scenarios"].items():
            with suppress(attitwin.InputError):
                attitwin.load_scenarios(path, [name])
                loaded.append({"scenarios": {name: settings}})
    assert len(loaded) >= 20 and [error.message for file in loaded for error in validator.iter_errors(file)] == []


def test_starter_names_the_schema_beside_it(tmp_path):
    text = write_starter(tmp_path / "deep/mine.yaml").read_text(encoding="utf-8")
    name = re.match(r"# yaml-language-server: \$schema=(.+)", text)[1]
    Draft7Validator(json.loads((tmp_path / "deep" / name).read_text(encoding="utf-8"))).validate(read(text))


def test_unresolved_merges_may_bring_required_keys(validator):
    merge = {"<<": {}}
    scenario = merge | {"reorient": merge, "sensors": merge | {"boom": merge}, "controller": merge, "expect": merge}
    validator.validate({"templates": [1], "scenarios": {"a": scenario}})
    assert not validator.is_valid({"scenarios": {"a": merge | {"duration": 1}}})
    assert not validator.is_valid({"scenarios": {"a": {"duration_s": 1}}})
    assert not validator.is_valid({"scenario": {"a": LEAST}})


ACCEPTED = [
    "sensors: {gyro: , boom: {type: magnetometer, noise_nT: [1, 2, 3], bias_nT: 5}}",
    "sensors: {gyro: {type: magnetometer, noise_nT: '1e2'}}\ntelemetry: yes",
    "sensors:\nactuators:\ncontroller:\nestimator:\natmosphere:\nexpect:\ntorques:",
    "torques: gravity_gradient\nbaseline: false\ndescription: 12",
    "orbit: {altitude_km: 500, epoch: 2025-03-01, perturbations: zonal}",
    "spacecraft: {inertia_kg_m2: [[2, 0, 0], [0, 3, 0], [0, 0, 4]]}",
    "actuators: {wheels: {inertia_kg_m2: 1e-5, failed: 2}}\ncontroller: {type: pointing, targets: {mode: nadir}}",
    "controller: {type: safe_mode, navigator: true}\nestimator: {correct_with: magnetometer}",
    "estimator: {type: twin, recovery_s: 5}",
    "reorient: {target: {}, failed: X, max_torque_Nm: [1, 1, 2]}",
    "components: {a: {fmu: a.fmu, ports: {b: c, d: [e, f], g: {variables: h, unit: deg}}}}",
    "connections: {a.b: c.d, a.c: [], a.d: [c.d, {from: c.e, gain: 2}], a.e: {from: c.e}}",
    "expect: {a: {max: b.c, distance_from: 0, at_most: 1}, b: {min: b.c, distance_from: [1, 0], at_least: 1}}",
    "campaign: {vary: {duration_s: {type: log-uniform, low: 1, high: 2}}}",
]
REFUSED = [
    "duration: 10",
    "duration_s: -1",
    "duration_s: 10 s",
    "torques: gravity",
    "telemetry: perhaps",
    "spacecraft: {}",
    "spacecraft: {inertia_kg_m2: [1, 2]}",
    "sensors: {gyro: {noise_nT: 1}}",
    "sensors: {gyro: {noise_deg_s: [1, 2]}}",
    "sensors: {boom: {noise_nT: 1}}",
    "sensors: {boom: {type: compass}}",
    "sensors: {boom: {type: gyro, noise_nT: 1}}",
    "actuators: {wheels: {}}",
    "controller: {targets: {mode: nadir}}",
    "controller: {type: bdot, targets: {mode: nadir}}",
    "estimator: {actuator: wheels}",
    "reorient: {target: {}, harmonics: 101}",
    "components: {a: {ports: {b: {variable: c}}}}",
]


@pytest.mark.parametrize("keys", ACCEPTED)
def test_both_accept(keys, validator):
    Scenario("a", LEAST | read(keys))
    validator.validate({"scenarios": {"a": LEAST | read(keys)}})


@pytest.mark.parametrize("keys", REFUSED)
def test_both_refuse(keys, validator):
    with pytest.raises(InputError):
        Scenario("a", LEAST | read(keys))
    assert not validator.is_valid({"scenarios": {"a": LEAST | read(keys)}})
