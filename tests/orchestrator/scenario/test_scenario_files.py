"""Scenario files as people write them, and as they get them wrong."""

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import attitwin
from attitwin.orchestrator.scenario.yaml_file import parse_yaml

GOOD = """\
scenarios:
  one:
    duration_s: 1e1  # a comment with ° and µ
    step_s: 0.1
    spacecraft:
      inertia_kg_m2: [1, 2, 2.5]
    orbit:
      altitude_km: 550
    initial:
      quaternion: [1, 0, 0, 0]
      rate_deg_s: [1, 2, 3]
"""
REORIENT = "    reorient:\n      target: {}\n      "


def run(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return attitwin.run(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("[1, 2, 2.5]", "[1, 1, 3]", 6, "inertia_kg_m2: impossible inertia.*sum of the other two"),
        ("[1, 2, 2.5]", "[1, -2, 2.5]", 6, "must be positive"),
        ("[1, 2, 2.5]", "[[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]", 6, "not symmetric"),
        ("[1, 2, 2.5]", "[1, 2]", 6, "three principal moments"),
        ("[1, 0, 0, 0]", "[0, 0, 0, 0]", 10, "initial.quaternion: a zero quaternion"),
        ("550", "-20", 8, "altitude_km: the orbit passes inside the Earth"),
        ("550", "-6378.137", 8, "inside the Earth"),
        ("550", "550\n      eccentricity: 0.5", 8, "inside the Earth"),
        ("altitude_km: 550", "position_m: [6928, 0, 0]\n      velocity_m_s: [0, 7500, 0]", 8, "inside the Earth"),
        ("altitude_km: 550", "position_m: [7e6, 0, 0]\n      velocity_m_s: [0, 7.5, 0]", 9, "inside the Earth"),
        ("550", "550\n      position_m: [7e6, 0, 0]", 8, "one form of the orbit"),
        ("550", "550\n      epoch: 01/02/2025", 9, "not a date"),
        ("altitude_km", "altitude", 8, "orbit.altitude: unknown key. Did you mean 'altitude_km'"),
        ("step_s", "stpe_s", 4, "Did you mean 'step_s'"),
        ("0.1", "-0.1", 4, "step_s: -0.1 is out of range. Give a number greater than 0"),
        ("0.1", "0,1", 4, "decimal point"),
        ("0.1", "true", 4, "true is not a number"),
        ("0.1", "1e-20", 4, "never finish"),
        ("0.1", "0.1\n    record_s: 0.25", 5, "whole number of steps"),
        ("0.1", "0.1\n    step_s: 0.2", 5, "already on line 4"),
        ("0.1", "0.1\n    torques: [gravity]", 5, "Did you mean 'gravity_gradient'"),
        ("0.1", "0.1\n    torques: [aerodynamic]", 5, "needs spacecraft.drag"),
        ("1e1", "1e8\n    record_s: 0.1", 4, "100,000,000 recorded values"),
        ("[1, 2, 3]", "[1, .nan, 3]", 11, r"rate_deg_s\[1\]: nan .* finite"),
        ("[1, 2, 3]", "[1, NaN, 3]", 11, "finite"),
        ("[1, 2, 3]", "[1, 2, 3]\n      rate_rad_s: [0, 0, 0]", 12, "together with rate_deg_s"),
        ("[1, 2, 3]", "[1, 2, 3", 12, "not valid YAML"),
        ("    duration_s: 1e1", "", 2, "duration_s: this key is missing"),
        ("    step_s", "\tstep_s", 4, "not tabs"),
        ("0.1", "!!python/name:os.getcwd", 4, "is not read"),
        ("0.1", "*nowhere", 4, "anchor"),
        ("  one:", "  ../one:", 2, "cannot be a folder's"),
        ("scenarios:", "scenario:", 1, "Did you mean 'scenarios'"),
        ("scenarios:", "format_version: 2\nscenarios:", 1, "Upgrade"),
        ("0.1\n", f"0.1\n{REORIENT}failed: [x, y, z]\n", 7, "all three channels"),
        ("0.1\n", f"0.1\n{REORIENT}failed: [y, y]\n", 7, "listed twice"),
        ("0.1\n", f"0.1\n{REORIENT}max_rate_deg_s: 2\n", 7, "initial rate of 3.742"),
    ],
)
def test_bad_input_names_file_line_and_cause(tmp_path, old, new, line, words):
    assert old in GOOD
    with pytest.raises(attitwin.InputError, match=rf"s\.yaml:{line}: .*{words}"):
        run(tmp_path, GOOD.replace(old, new))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "attitwin init"),
        ("#" * 5_000_001, "5 MB"),
        ("scenarios: " + "[" * 100_000, "64 levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(70)), "64 levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)), "1,000,000"),
        ("scenarios: &self {one: *self}", "anchor"),
        (GOOD + "---\n" + GOOD, "second document"),
        ("PK\x03\x04\x00\x01" + "x" * 50, "not a YAML file"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_and_files_that_are_no_scenarios(tmp_path, text, words):
    with pytest.raises(attitwin.InputError, match=words):
        run(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding):
    (plain,), (other,) = run(tmp_path, GOOD), run(tmp_path, GOOD.replace("\n", "\r\n"), encoding)
    np.testing.assert_array_equal(plain.signals["plant.rate_body"], other.signals["plant.rate_body"])


def test_scalars_follow_yaml_1_2_and_own_keys_beat_merged_ones(tmp_path):
    text = "a: &a {k: 1, m: 1}\nb: {k: 2, <<: [*a, {m: 3, n: 3}]}\nc: [y, no, 1e-6, 010, '5', 12:30, ~]"
    data = parse_yaml(text, tmp_path)
    assert data["b"] == {"k": 2, "m": 1, "n": 3}
    assert data["c"] == ["y", "no", 1e-6, 10, "5", "12:30", None]


leaves = st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | st.text("ab :#-'é")
trees = st.recursive(leaves, lambda tree: st.lists(tree) | st.dictionaries(st.text("abc"), tree), max_leaves=12)


@given(trees)
def test_reads_what_pyyaml_writes(tree):
    assert parse_yaml(yaml.safe_dump(tree), "any") == tree


@given(
    st.sampled_from(["step_s", "orbit", "orbit.epoch", "spacecraft.inertia_kg_m2", "initial.quaternion", "reorient"]),
    trees,
)
def test_any_value_is_taken_or_refused_in_words(key, value):
    scenario = attitwin.Scenario("one", parse_yaml(GOOD, "any")["scenarios"]["one"])
    try:
        assert scenario.changed({key: value}).name == "one"
    except attitwin.InputError as error:
        assert key.split(".")[0] in str(error)


def test_adjusted_and_idle_settings_are_warned_of(tmp_path):
    text = GOOD.replace("[1, 0, 0, 0]", "[2, 0, 0, 0]") + "    atmosphere: {density_kg_m3: 1e-12}\n"
    (result,) = run(tmp_path, text)
    assert [warning.split()[0] for warning in result.warnings] == ["initial.quaternion", "atmosphere"]
    assert result.signals["plant.q_inertial_from_body"][0].tolist() == [1, 0, 0, 0]
