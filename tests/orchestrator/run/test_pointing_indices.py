"""The ECSS indices, against closed forms and a loop over every window."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import attitwin
from attitwin import InputError
from attitwin.orchestrator.run import expectations, pointing_indices
from attitwin.orchestrator.run.pointing_indices import mean_error, not_exceeded, relative_error


def by_loop(time, error, window):
    """The magnitude of each window's mean, and each sample's RPE."""
    means, relative = [], np.zeros(len(time))
    for start in [*time, *(time - window)]:
        if time[0] - 1e-9 <= start <= time[-1] - window + 1e-9:
            held = (time >= start - 1e-9) & (time <= start + window + 1e-9)
            knots = np.array([start, *time[held], start + window])
            mean = np.array([np.trapezoid(np.interp(knots, time, axis), knots) for axis in error.T]) / window
            means.append(np.linalg.norm(mean))
            relative[held] = np.maximum(relative[held], np.linalg.norm(error[held] - mean, axis=1))
    return np.array(means), relative


@st.composite
def records(draw):
    """Noise on a random walk, maybe with a shorter last step, and a window that need not be whole steps."""
    random, count = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(4, 120))
    time = 7 + 0.1 * np.arange(count)
    time[-1] -= draw(st.sampled_from([0, 0.03, 0.099]))
    shape = count, draw(st.integers(1, 3))
    error = random.normal(size=shape) + draw(st.sampled_from([0, 1])) * random.normal(size=shape).cumsum(axis=0)
    steps = draw(st.integers(2, count)) + draw(st.sampled_from([0, 0.25, 0.5]))
    return time, error, min(0.1 * steps, time[-1] - time[0])


@given(records())
def test_windows_against_a_loop(record):
    means, relative = by_loop(*record)
    np.testing.assert_allclose(relative_error(*record), relative, atol=1e-9)
    curve = mean_error(*record)
    assert curve.max() == pytest.approx(means.max()) and np.abs(curve[:, None] - means).min(axis=1).max() < 1e-9


@given(records(), st.integers(2, 20))
def test_the_bound_never_errs_low(record, placements):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pointing_indices, "MOST_DISTANCES", 0)
        patch.setattr(pointing_indices, "FEWEST_PLACEMENTS", placements)
        patch.setattr(pointing_indices, "_ROWS_AT_ONCE", 50)
        bound, exact = relative_error(*record), by_loop(*record)[1]
    assert (bound >= exact - 1e-9).all() and (bound <= exact + 2 / placements * exact.max()).all()


@given(records(), st.floats(0.01, 1))
def test_confidence_against_a_loop(record, share):
    time, values = record[0], record[1][:, 0]
    enough = [value for value in values if np.trapezoid(1.0 * (values <= value), time) >= share * np.ptp(time) - 1e-7]
    assert not_exceeded(time, values, share) == min(enough)


def test_a_million_steps_of_coning_on_a_large_bias():
    time = 0.01 * np.arange(1_000_001)
    error = np.column_stack([1e-9 * np.cos(np.pi * time), 1e-9 * np.sin(np.pi * time), np.ones_like(time)])
    np.testing.assert_allclose(relative_error(time, error, 1000), 1e-9, rtol=1e-5)
    np.testing.assert_allclose(mean_error(time, error, 1000), 1, rtol=1e-12)


@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_a_drift_of_any_size(size):
    time = np.arange(11.0)
    assert relative_error(time, size * np.outer(time, [3, 4]), 4).max() == pytest.approx(10 * size, rel=1e-9, abs=0)


@pytest.mark.parametrize("index", [mean_error, relative_error])
def test_a_sample_that_is_not_finite_stays_so(index):
    time = np.arange(11.0)
    error = np.outer(time, [3, 4])
    error[4, 0], error[7, 1] = np.nan, np.inf
    assert np.flatnonzero(np.isnan(index(time, error, 2))).tolist() == [4, 7]


PROBE = """
import math

class Probe:
    parameters = {"nan_at": (-1, "s"), "fail_at": (-1, "s")}
    outputs = {"error": (0, "rad"), "error_body": ([0, 0, 0], "rad")}

    def step(self, time, step):
        if math.isclose(time, self.fail_at):
            raise RuntimeError("worn out")
        self.error = 0.002
        self.error_body = [0.002 * math.cos(math.pi * time), 0.002 * math.sin(math.pi * time), 0]
        if math.isclose(time, self.nan_at):
            self.error_body[2] = math.nan
"""
DRIFT = {  # from an inertial target at 0.01 rad/s, beside a probe that cones once in 2 s
    "duration_s": 10,
    "spacecraft": {"inertia_kg_m2": [0.02, 0.05, 0.06]},
    "orbit": {"altitude_km": 550, "inclination_deg": 97},
    "torques": [],
    "initial": {"frame": "inertial", "quaternion": [1, 0, 0, 0], "rate_rad_s": [0, 0, -0.01]},
    "pointing": {"targets": {"mode": "inertial", "quaternion": [1, 0, 0, 0]}},
    "components": {"probe": {"python": "probe.py:Probe"}},
}
ESTIMATED = {"sensors": {"magnetometer": {"noise_nT": 100}, "sun_sensor": {"noise_deg": 0.2}}, "estimator": {}}
JITTER = {"rpe": "pointing.error", "window_s": 2}


@pytest.fixture
def write(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)

    def save(entries, probe=None, **keys):
        scenario = DRIFT | {"components": {"probe": {"python": "probe.py:Probe", "parameters": probe or {}}}} | keys
        scenario = {key: value for key, value in scenario.items() if value is not None}
        scenario["expect"] = {f"e{number}": {"at_most": 1e6} | entry for number, entry in enumerate(entries)}
        (tmp_path / "a.yaml").write_text(yaml.safe_dump({"scenarios": {"a": scenario}}, sort_keys=False))
        return tmp_path / "a.yaml"

    return save


def values(result):
    return [verdict.value for verdict in result.expectations.values()]


def test_a_drift_and_coning_against_closed_forms(write, tmp_path):
    cases = [
        ({"ape": "pointing.error"}, 0.1),
        ({"ape": "pointing.error", "confidence": 0.9}, 0.09),
        ({"ape": "pointing.error_body[3]", "until_s": 5, "unit": "arcsec"}, 3600 * math.degrees(0.05)),
        ({"ape": "pointing.error_body[1]"}, 0),
        ({"ape": "pointing.error", "distance_from": [0, 0, -0.07]}, 0.07),
        ({"mpe": "pointing.error", "window_s": 2}, 0.09),
        ({"mpe": "pointing.error", "window_s": 2, "confidence": 0.5}, 0.05),
        ({"mpe": "pointing.error", "window_s": 4, "from_s": 3, "until_s": 7}, 0.05),
        (JITTER, 0.01),
        (JITTER | {"window_s": 0.25, "confidence": 0.5}, 0.00125),
        ({"rpe": "probe.error", "window_s": 2}, 0.002),
        ({"rpe": "probe.error_rad", "window_s": 2}, 0.002),
        ({"mpe": "probe.error", "window_s": 2}, 0),
        ({"mpe": "plant.rate_body", "window_s": 10}, 0.01),
    ]
    (result,) = attitwin.run(write([entry for entry, _ in cases]), out=tmp_path)
    assert values(result) == pytest.approx([value for _, value in cases], rel=1e-7, abs=1e-12)
    assert result.expectations["e1"].measured == "APE of pointing.error for 90 % of the time"
    assert result.expectations["e8"].measured == "largest RPE of pointing.error over 2 s"
    assert "e8: RPE of pointing.error over 2 s" in result.report.read_text()


def test_a_shorter_last_step_counts_by_its_length(write):
    (result,) = attitwin.run(write([{"mpe": "pointing.error", "window_s": 2}, JITTER], duration_s=10.03))
    assert values(result) == pytest.approx([0.0903, 0.01])


def test_knowledge_indices_against_the_recorded_error(write):
    entries = [{"ake": "knowledge.error", "from_s": 1}, {"rpe": "knowledge.error", "window_s": 3, "from_s": 1}]
    (result,) = attitwin.run(write(entries, record_s=0.1, **ESTIMATED))
    time, error = result.time_s[10:], result.signals["knowledge.error_body"][10:]
    assert values(result) == pytest.approx([np.linalg.norm(error, axis=1).max(), by_loop(time, error, 3)[1].max()])
    assert "RKE of knowledge.error" in result.expectations["e1"].summary


@pytest.mark.parametrize("probe", [{"fail_at": 0}, {"fail_at": 1}, {"nan_at": 8}])
def test_a_run_that_stops_early_fails_and_has_its_report(write, tmp_path, probe):
    (result,) = attitwin.run(write([JITTER, JITTER | {"from_s": 5, "confidence": 0.9}], probe), out=tmp_path)
    assert np.isnan(values(result)).all() and not result.passed
    assert "RPE of pointing.error" in result.report.read_text()


def test_a_thinned_run_keeps_the_window_in_seconds(write, monkeypatch):
    monkeypatch.setattr(expectations, "MOST_JUDGED_VALUES", 160)
    (result,) = attitwin.run(write([JITTER]))
    assert result.expectations["e0"].judged_every_s == 0.3 and values(result) == pytest.approx([0.01])
    with pytest.raises(InputError, match=r"judged every 0\.3 s.*0\.6 s or more"):
        attitwin.run(write([JITTER | {"window_s": 0.5}]))
    with pytest.raises(InputError, match=r"longer than the span.*1\.2 s to 3 s"):
        attitwin.run(write([JITTER | {"from_s": 1, "until_s": 3}]))


def test_a_campaigns_envelope_peaks_at_the_verdict(write):
    (scenario,) = attitwin.load_scenarios(write([{"mpe": "pointing.error", "window_s": 2, "until_s": 6}])).values()
    result = attitwin.campaign(scenario, 2, workers=1)
    envelope = result.envelopes["e0"]
    assert list(result.columns["expectations.e0"]) == pytest.approx([0.05] * 2)
    assert np.nanmax(envelope.max[envelope.time_s <= 6]) == pytest.approx(0.05, rel=1e-6)


@pytest.mark.slow
def test_an_index_of_a_belief_is_warned_of(write):
    loop = {"actuators": {"torque_actuator": {"max_torque_Nm": 1e-3}}, "pointing": None, **ESTIMATED}
    loop["controller"] = {"type": "pointing", "targets": {"mode": "nadir"}}
    (result,) = attitwin.run(write([JITTER, JITTER | {"rpe": "controller.pointing_error"}], **loop))
    (warning,) = (warning for warning in result.warnings if "belief" in warning)
    assert warning.startswith("expect.e1 ") and warning.endswith("Judge pointing.error.")


@pytest.mark.parametrize(
    ("entry", "keys", "key", "words"),
    [
        ({"ake": "pointing.error"}, {}, "ake", "Write `ape: pointing.error`"),
        ({"ape": "knowledge.error_body[2]"}, ESTIMATED, "ape", "Write `ake: knowledge"),
        ({"ape": "plant.q_inertial_from_body"}, {}, "ape", "is an attitude"),
        ({"rpe": "pointing.error"}, {}, "rpe", "window_s: 10"),
        ({"ape": "pointing.error", "window_s": 2}, {}, "window_s", "only to mpe and rpe"),
        ({"max": "pointing.error", "confidence": 0.9}, {}, "confidence", "only to ape"),
        (JITTER | {"confidence": 95}, {}, "confidence", "as 0.95"),
        (JITTER | {"confidence": 0}, {}, "confidence", "0"),
        (JITTER | {"from_s": 8.5}, {}, "window_s", "longer than the span"),
        (JITTER | {"window_s": 0.19}, {}, "window_s", "two steps"),
        (JITTER | {"unit": "deg/s"}, {}, "unit", "another dimension"),
        (JITTER, {"pointing": None}, "rpe", "no pointing target.*`pointing: {targets"),
        ({"max": "pointing.error"}, {"pointing": None}, "max", "no pointing target"),
        ({"ake": "knowledge.error"}, {}, "ake", "Add an `estimator`"),
    ],
)
def test_mistakes_are_refused_by_line(write, entry, keys, key, words):
    file = write([entry], **keys)
    line = [row.strip().partition(":")[0] for row in file.read_text().splitlines()].index(key) + 1
    with pytest.raises(InputError, match=f"a.yaml:{line}: .*{words}"):
        attitwin.run(file)
