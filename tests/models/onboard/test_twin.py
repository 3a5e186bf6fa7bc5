"""The digital twin, against the faults that it was given and the true motion. All runs share one compiled model."""

import json

import numpy as np
import pytest

import attitwin
from attitwin.errors import InputError
from attitwin.orchestrator.parts.onboard.twin_events import History, Suspect

SHIPPED = attitwin.load_scenarios()
WHEELS = {
    "actuators": {"wheels": {"inertia_kg_m2": 2e-5, "max_torque_Nm": 2e-3, "viscous_friction_Nms": 1e-8}},
    "controller": {
        "type": "pointing",
        "max_rate_deg_s": 1.5,
        "targets": [{"mode": "nadir"}, {"at_s": 200, "quaternion": [0.5, 0.5, 0.5, 0.5]}],
    },
}
COILS = {"controller": {"type": "bdot", "damping_Nms": 1.5e-4}, "initial.rate_deg_s": [5, -4, 3]}
IN_ECLIPSE = {"orbit.argument_of_latitude_deg": 0, "duration_s": 1500}  # until about 1320 s


def scenario(*faults, **changes):
    return SHIPPED["twin"].changed({"duration_s": 400, "record_s": 1, "expect": {}, "faults": list(faults)} | changes)


def fault(signal, kind, at_s=205, **keys):
    return {"signal": signal, "kind": kind, "at_s": at_s} | keys


def error_deg(result):
    cosines = np.sum(result.signals["plant.q_inertial_from_body"] * result.signals["estimator.q_inertial_from_body"], 1)
    return np.degrees(2 * np.arccos(np.minimum(np.abs(cosines), 1)))


def isolated(result):
    names = ("magnetometer", "gyro", "sun_sensor", "antenna")
    found = [name for name in names if result.signals[f"estimator.{name}_failed"].any()]
    return found + (np.flatnonzero(result.signals["estimator.failed"].any(axis=0)) + 1).tolist()


@pytest.mark.parametrize("kind", ["dead", "stuck", "bias"])
@pytest.mark.parametrize(
    ("signal", "size", "mode"),
    [
        ("magnetometer.field_sensor", {"value": [1800, 0, -2400], "unit": "nT"}, 3),
        ("gyro.rate_sensor", {"value": [0, 0.03, 0.04], "unit": "deg/s"}, 1),
        ("sun_sensor.sun_sensor", {"value": [0.06, -0.06, 0.03]}, 2),
    ],
)
def test_a_failed_sensor_is_isolated_before_it_harms_the_estimate_and_is_taken_back(signal, size, mode, kind):
    result = attitwin.simulate(scenario(fault(signal, kind, until_s=300, **(size if kind == "bias" else {}))))
    assert isolated(result) == [signal.partition(".")[0]]
    assert result.signals["estimator.mode"][[204, 225, 320, 400]].tolist() == [0, mode, mode, 0]
    assert error_deg(result)[100:].max() < 1


@pytest.mark.parametrize("receiver", [{}, {"on_s": 0.001, "off_s": 1e6}])
def test_a_start_in_eclipse_at_any_attitude_blames_no_sensor(receiver):
    random = np.random.default_rng(7)
    for seed in range(4):
        initial = {"quaternion": random.normal(size=4), "rate_deg_s": random.uniform(-1, 1, 3)}
        changes = IN_ECLIPSE | {"seed": seed, "initial": initial, "sensors.gnss_visibility": receiver}
        result = attitwin.simulate(scenario(**changes))
        assert isolated(result) == []
        assert error_deg(result)[-1] < 1


def test_a_sun_sensor_that_dies_in_eclipse_is_isolated_at_sunrise():
    result = attitwin.simulate(scenario(fault("sun_sensor.sun_sensor", "dead"), **IN_ECLIPSE))
    sunrise, found = (np.argmax(result.signals[name] >= 0.5) for name in ("sun.sunlit", "estimator.sun_sensor_failed"))
    assert 1000 < sunrise < found < sunrise + 20
    assert result.twin.delay_s == found - sunrise


@pytest.mark.parametrize(
    ("changes", "given", "expected"),
    [
        (WHEELS, [], []),
        (WHEELS, [fault("wheels.failed[1]", "stuck", value=1)], [1]),
        (WHEELS, [fault("gyro.rate_sensor", "stuck")], ["gyro"]),
        (WHEELS, [fault("gyro.rate_sensor[2]", "drift", value=0.002, unit="deg/s")], ["gyro"]),
        (COILS, [fault("magnetorquers.failed[2]", "stuck", value=1)], [2]),
        ({}, [fault("magnetometer.field_sensor", "spikes", value=5000, unit="nT", probability=0.05)], []),
    ],
)
def test_channels_gyro_and_spikes_are_told_apart(changes, given, expected):
    assert isolated(attitwin.simulate(scenario(*given, **changes))) == expected


def test_thresholds_from_flight_forgive_an_optimistic_data_sheet():
    optimistic = {"estimator.magnetometer": {"noise_nT": 30}}
    jump = fault("magnetometer.field_sensor[1]", "bias", value=3000, unit="nT")
    assert not attitwin.simulate(scenario(jump, **optimistic)).twin.right
    assert attitwin.simulate(scenario(jump, **optimistic, **{"estimator.thresholds": "flight"})).twin.right


@pytest.mark.slow
def test_the_feedback_hears_of_a_failure_from_the_twin_and_arrives(tmp_path):
    result = attitwin.simulate(SHIPPED["survive"].changed({"seed": 11}), out=tmp_path)
    assert result.passed
    assert isolated(result) == ["gyro", 3]
    found = result.time_s[np.argmax(result.signals["estimator.failed"][:, 2])]
    (replanned,) = result.reorient.replanned_at_s
    assert 150 + 15 < found <= replanned <= found + 15

    twin = json.loads((tmp_path / "survive/result.json").read_text())["twin"]
    assert (twin["right"], twin["delay_s"]) == (True, found - 150)
    assert {"time_s": found, "kind": "isolated", "subject": "actuator z", "delay_s": found - 150} in twin["events"]
    assert "Timeline" in result.report.read_text(encoding="utf-8")


def test_a_miss_and_a_false_alarm_are_counted():
    time = np.arange(501.0)
    parts = {"missed": Suspect([(50, np.inf)], [], time), "late": Suspect([(10, 40)], [(25, 70), (300, np.inf)], time)}
    history = History(time, parts, {})
    assert vars(history.detection()) == {"faults": 2, "isolated": 1, "false_alarms": 1, "right": False, "delay_s": None}
    assert History(time, {"late": parts["late"]}, {}).detection().delay_s == 15
    assert [(event.kind, event.delay_s) for event in history.events() if event.subject == "late"] == [
        ("fault", None),
        ("isolated", 15),
        ("fault ends", None),
        ("taken back", 30),
        ("false alarm", None),
    ]


def test_a_part_that_is_taken_back_while_its_fault_lasts_is_a_miss():
    time = np.arange(501.0)
    assert not History(time, {"gyro": Suspect([(100, np.inf)], [(108, 170)], time)}, {}).detection().right


def test_a_channel_that_has_failed_only_in_the_truth_is_a_fault():
    hidden = {"actuators.wheels.failed": [1], "nominal.actuators": {"wheels": {"failed": []}}}
    result = attitwin.simulate(scenario(**WHEELS).changed(hidden))
    assert isolated(result) == [1] and (result.twin.faults, result.twin.right) == (1, True)


def test_an_unknown_actuator_is_refused():
    with pytest.raises(InputError, match=r"estimator\.actuator.*not listed under `actuators`"):
        attitwin.simulate(scenario(**{"estimator.actuator": "wheels"}))


def test_the_figures_of_a_twin_can_be_expected():
    expect = {
        "quick": {"figure": "twin.delay_s", "at_most": 1, "unit": "min"},
        "calm": {"figure": "twin.false_alarms", "at_most": 0},
        "blind": {"figure": "twin.isolated", "at_most": 0},
    }
    result = attitwin.simulate(scenario(fault("gyro.rate_sensor", "dead"), expect=expect))
    assert result.expectations["quick"].value == pytest.approx(result.twin.delay_s / 60)
    assert [verdict.passed for verdict in result.expectations.values()] == [True, True, False]
