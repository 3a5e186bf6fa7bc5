"""Each kind of fault, against its definition in NumPy."""

import numpy as np
import pytest

import attitwin

MODELS = """
import attitwin

ramp = attitwin.Model("ramp")
slope = ramp.parameter("slope", [1, 2, 3], unit="rad/s2")
ramp.output("rate", slope * ramp.time + 1, unit="rad/s")
ramp.output("valid", 1)

copy = attitwin.Model("copy")
copy.output("given", copy.input("taken", [0, 0, 0], unit="rad/s"), unit="rad/s")
"""

TIME = np.arange(4001)[:, None] / 10
HEALTHY = TIME * [1, 2, 3] + 1
DURING = (TIME >= 100) & (TIME < 300)


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "parts.py").write_text(MODELS)
    monkeypatch.chdir(tmp_path)

    def with_faults(*faults, seed=0):
        settings = {
            "duration_s": 400,
            "record_s": 0.1,
            "seed": seed,
            "components": {"gyro": {"model": "parts.py:ramp"}, "user": {"model": "parts.py:copy"}},
            "connections": {"user.taken": "gyro.rate"},
            "faults": [{"signal": "gyro.rate", "at_s": 100, "until_s": 300} | fault for fault in faults],
        }
        return attitwin.simulate(attitwin.Scenario("faulty", settings)).signals

    return with_faults


@pytest.mark.parametrize(
    ("fault", "faulty"),
    [
        ({"kind": "dead"}, 0),
        ({"kind": "stuck"}, HEALTHY[999]),
        ({"kind": "stuck", "value": [7, 8, 9]}, [7, 8, 9]),
        ({"kind": "bias", "value": 90, "unit": "deg/s"}, HEALTHY + np.pi / 2),
        ({"kind": "drift", "value": [0.5, 0, -1]}, HEALTHY + (TIME - 100) * [0.5, 0, -1]),
        ({"kind": "scale", "value": -2}, -2 * HEALTHY),
        ({"kind": "dead", "signal": "gyro.rate[2]"}, HEALTHY * [1, 0, 1]),
        ({"kind": "scale", "value": 3, "signal": "gyro.slope"}, TIME * [3, 6, 9] + 1),
    ],
)
def test_fault_reaches_the_record_and_the_consumer_and_ends(run, fault, faulty):
    signals = run(fault)
    np.testing.assert_allclose(signals["gyro.rate"], np.where(DURING, faulty, HEALTHY), rtol=1e-14)
    np.testing.assert_array_equal(signals["user.given"], signals["gyro.rate"])
    assert signals["gyro.valid"].all()


def test_fault_on_an_input_spares_its_source(run):
    signals = run({"kind": "dead", "signal": "user.taken"})
    np.testing.assert_allclose(signals["gyro.rate"], HEALTHY)
    np.testing.assert_allclose(signals["user.given"], np.where(DURING, 0, HEALTHY))


def test_faults_stack_in_order_until_a_recovery(run):
    endless = {"until_s": None}
    signals = run(
        {"kind": "bias", "value": 5} | endless,
        {"kind": "scale", "value": 2, "signal": "gyro.rate[1]"} | endless,
        {"kind": "recovery", "at_s": 300} | endless,
    )
    np.testing.assert_allclose(signals["user.given"], np.where(DURING, (HEALTHY + 5) * [2, 1, 1], HEALTHY))


def test_noise_and_spikes_have_their_statistics_and_follow_the_seed(run):
    noise = run({"kind": "noise", "value": [1, 2, 0]})["gyro.rate"] - HEALTHY
    assert noise[DURING[:, 0]].std(axis=0) == pytest.approx([1, 2, 0], rel=0.05, abs=1e-9)
    spikes = [
        run({"kind": "spikes", "value": 50, "probability": 0.1}, seed=s)["gyro.rate"] - HEALTHY for s in (1, 1, 2)
    ]
    assert set(np.round(spikes[0]).ravel()) == {-50, 0, 50}
    assert np.mean(np.abs(spikes[0][DURING[:, 0]]) > 1) == pytest.approx(0.1, abs=0.02)
    assert np.array_equal(spikes[0], spikes[1]) and not np.array_equal(spikes[0], spikes[2])


def test_dropout_holds_lost_samples_and_clears_the_flag(run):
    signals = run({"kind": "dropout", "probability": 0.3})
    lost, rate = signals["gyro.valid"] == 0, signals["gyro.rate"]
    assert lost[DURING[:, 0]].mean() == pytest.approx(0.3, abs=0.03) and not lost[~DURING[:, 0]].any()
    np.testing.assert_allclose(rate[~lost], HEALTHY[~lost])
    np.testing.assert_array_equal(rate[lost], rate[np.flatnonzero(lost) - 1])


def test_fault_on_a_plant_parameter_changes_the_motion_at_its_time():
    settings = {
        "duration_s": 20,
        "spacecraft": {"inertia_kg_m2": [2, 2, 2]},
        "orbit": {"altitude_km": 500},
        "torques": [],
        "components": {"plant": {"parameters": {"torque_body": [0, 0, 1e-3]}}},
        "faults": [{"signal": "plant.inertia", "kind": "scale", "value": 2, "at_s": 10}],
    }
    scenario = attitwin.Scenario("heavier", settings)
    assert attitwin.simulate(scenario).signals["plant.rate_body"][[10, 20], 2] == pytest.approx([5e-3, 7.5e-3])
    with pytest.raises(attitwin.InputError, match="fixed once the run has begun"):
        attitwin.simulate(scenario.changed({"faults[0].signal": "plant.rate_body_start"}))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "daed"}, "Did you mean 'dead'"),
        ({"kind": "bias"}, "value: .*needs this key"),
        ({"kind": "dead", "value": 1}, "takes none"),
        ({"kind": "bias", "value": [1, 2]}, "has 2 numbers"),
        ({"kind": "bias", "value": 1, "unit": "nT"}, "another dimension"),
        ({"kind": "dead", "signal": "gyro.rat"}, "Did you mean 'rate'"),
        ({"kind": "dead", "until_s": 50}, "after at_s"),
        ({"kind": "dead", "at_s": 500, "until_s": None}, "run ends before"),
        ({"kind": "recovery", "until_s": None}, "no earlier fault"),
    ],
)
def test_bad_fault_is_named(run, fault, message):
    with pytest.raises(attitwin.InputError, match=rf"faults\[0\].*{message}"):
        run(fault)
