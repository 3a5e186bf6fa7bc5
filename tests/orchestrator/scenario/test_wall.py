"""Nothing true reaches on-board software unless the result lists it: found here by a walk, and by changing values."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitwin import InputError, Scenario, load_scenarios, simulate
from attitwin.orchestrator.scenario.assembly import assemble
from attitwin.orchestrator.scenario.scenarios import data_of, folder_of, settings_of

SHIPPED = load_scenarios()
TRUTH = {"plant", "orbit", "field", "sun", "atmosphere", "ephemeris", "wheel_momentum", "coil_torque", "wheel_reaction"}
SOFTWARE = re.compile(r"controller.*|estimator.*|program|navigator.*|friction_feedforward")
PHYSICAL = ("spacecraft", "orbit", "atmosphere", "initial", "sensors", "actuators")
BASE = {
    "duration_s": 60,
    "spacecraft": {"inertia_kg_m2": [0.13, 0.10, 0.06]},
    "orbit": {"epoch": "2026-03-20T14:46:00Z", "altitude_km": 500, "inclination_deg": 60, "raan_deg": 20},
    "initial": {"quaternion": [0.9, 0.3, -0.1, 0.3]},
    "actuators": {"wheels": {"inertia_kg_m2": 5e-5, "axes": np.eye(3)}},
    "controller": {"type": "pointing", "bandwidth_rad_s": 0.3, "targets": {"mode": "inertial"}},
}
OWN = """
class Drifter:
    inputs = {"rate_body": ([0, 0, 0], "rad/s")}
    outputs = {"command_body": ([0, 0, 0], "N.m")}

    def step(self, time, step):
        self.command_body = 1e-3 * ([0.01, 0, -0.02] - self.rate_body)


class Tracker:
    inputs = {"q_inertial_from_body": ([1, 0, 0, 0], "1")}
    outputs = {"q": ([1, 0, 0, 0], "1")}

    def step(self, time, step):
        self.q = self.q_inertial_from_body
"""


def base(**changes):
    return Scenario("base", BASE).changed(changes)


def assembled(scenario):
    return assemble(settings_of(scenario), folder_of(scenario))


def listed(crossings, kind):
    return {(each.source, reader) for each in crossings if each.kind == kind for reader in each.reaches}


def true_signals_on_board(scenario):
    """Follows each true output along the links, until it ends in a sensor, an actuator, a judge or software."""
    links, data = assembled(scenario).system.links, data_of(scenario)
    sensors, actuators = set(data.get("sensors", {})), {*data.get("actuators", {}), "actuator"}
    ends, found = TRUTH | sensors | actuators | {"knowledge", "pointing", "safe_mode"}, set()

    def follow(origin, target, passed):
        name = target.component
        if (SOFTWARE.fullmatch(name) and "fault" not in name) or (name in actuators and "command" in target.port):
            found.add((origin, name))
        elif name not in ends | passed:
            for link in links:
                if link.source.component == name:
                    follow(origin, link.target, passed | {name})

    for link in links:
        name, port = link.source.component, link.source.port
        if name in TRUTH | actuators or (name in sensors and port.startswith("true_")):
            follow(f"{name}.{port}", link.target, set())
    return {(origin, name) for origin, name in found if name != "actuator" or "actuators" not in data}


def numbers(data, key):
    if isinstance(data, dict):
        for name, value in data.items():
            yield from numbers(value, f"{key}.{name}")
    elif np.asarray(data).dtype.kind in "if" and not re.search(r"(period|pulse|pause|on|off)_s$|failed$", key):
        yield key, np.asarray(data, dtype=float)


def software_values(scenario):
    components = assembled(scenario).system.components
    return {name: repr(part.values) for name, part in components.items() if SOFTWARE.fullmatch(name)}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_walk_of_the_wiring_finds_the_signals_that_are_listed(name):
    assert true_signals_on_board(SHIPPED[name]) == listed(assembled(SHIPPED[name]).crossings, "signal")


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_true_value_that_changes_the_software_is_listed(name):
    scenario = SHIPPED[name]
    before, crossings = software_values(scenario), listed(assembled(scenario).crossings, "value")
    for section in PHYSICAL:
        for key, value in numbers(data_of(scenario).get(section, {}), section):
            after = software_values(scenario.changed({key: value * (1 + 1e-3 * np.cos(value))}))
            assert {(key, reader) for reader in before if before[reader] != after[reader]} <= crossings


def test_a_failure_that_the_planner_is_told_of_is_listed():
    assert ("reorient.failed", "program") in listed(assembled(SHIPPED["demo"]).crossings, "value")


def test_a_nominal_takes_the_place_of_the_true_value():
    heavier = {"spacecraft.inertia_kg_m2": [0.14, 0.11, 0.07]}
    told = base(**heavier, nominal={"spacecraft": {"inertia_kg_m2": [0.13, 0.10, 0.06]}})
    assert software_values(told) == software_values(base()) != software_values(base(**heavier))
    assert assembled(told).system.components["plant"].values["inertia"][0] == 0.14
    crossing = "spacecraft.inertia_kg_m2", "controller"
    assert crossing in listed(assembled(base()).crossings, "value") - listed(assembled(told).crossings, "value")


def test_wheels_share_the_command_by_their_nominal_axes():
    axes = Rotation.from_rotvec([0.1, 0, 0.2]).as_matrix()
    changes = {"actuators.wheels.axes": axes, "nominal": {"actuators.wheels.axes": np.eye(3)}, "duration_s": 1}
    signals = simulate(base(**changes, record_s=0.1)).signals
    command = signals["controller.command_body"][0]
    assert signals["wheels.wheel_torque_body"][0] == pytest.approx(command @ axes, rel=1e-3)


@pytest.mark.parametrize(
    ("nominal", "message"),
    [
        ({"spacecraft.inertia": [1, 1, 1]}, r"nominal\.spacecraft\.inertia.*inertia_kg_m2"),
        ({"spacecraft.inertia_kg_m2": [1, 1, 5]}, r"nominal\.spacecraft\.inertia_kg_m2: impossible"),
        ({"controller.bandwidth_rad_s": 1}, "has no nominal"),
        ({"sensors.gyro": {}}, "both the truth and the nominal"),
        ({"actuators.wheels.period_s": 1}, "the software sets this"),
        ({"actuators.wheels.axes": [[1, 0, 0]]}, "the truth has 3"),
    ],
)
def test_bad_nominals(nominal, message):
    with pytest.raises(InputError, match=message):
        base(nominal=nominal)


def test_a_nominal_that_nothing_takes_and_devices_that_nothing_uses_are_named():
    changes = {"nominal": {"initial.quaternion": [1, 0, 0, 0]}, "actuators.magnetorquers": {"max_dipole_Am2": 1}}
    warnings = " ".join(assembled(base(**changes, sensors={"magnetometer": {}}, **{"controller.sensors": []})).warnings)
    for text in ("nominal.initial.quaternion has no effect", "reads sensors.magnetometer", "commands actuators.magnet"):
        assert text in warnings
    assert not assembled(base()).warnings
    assert "no clock error" in assembled(base(nominal={"orbit.epoch": "2026-01-01T00:00:00Z"})).warnings[0]


def test_the_result_and_the_report_list_the_crossings(tmp_path):
    result = simulate(base(), out=tmp_path)
    stored = json.loads((tmp_path / "base/result.json").read_text())["truth_on_board"]
    attitude = {"kind": "signal", "source": "plant.q_inertial_from_body", "reaches": ["controller"], "through": []}
    assert attitude in stored and len(stored) == len(result.truth_on_board)
    assert "Truth on board" in result.report.read_text(encoding="utf-8")


def test_the_truth_is_traced_through_a_users_component_unless_that_is_a_sensor(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    tracker = {"python": f"{tmp_path}/own.py:Tracker"}

    def attitudes(entry):
        scenario = base(components={"tracker": entry}, connections={"controller.q_inertial_from_body": "tracker.q"})
        return [each for each in assembled(scenario).crossings if each.source == "plant.q_inertial_from_body"]

    assert [(each.reaches, each.through) for each in attitudes(tracker)] == [(("controller",), ("tracker",))]
    assert not attitudes(tracker | {"role": "sensor"})


def true_errors(signals, target):
    attitude = Rotation.from_quat(signals["plant.q_inertial_from_body"], scalar_first=True)
    if target["mode"] == "sun":
        return np.arccos(np.sum(attitude.apply(target["axis"]) * signals["sun.sun_inertial"], axis=1))
    wanted = Rotation.from_quat(target["quaternion"], scalar_first=True)
    if target["mode"] == "nadir":
        z, y = signals["plant.position_inertial"], np.cross(*(signals[f"plant.{n}_inertial"] for n in _ORBIT))
        axes = np.stack([np.cross(y, z), y, z], axis=2)
        wanted = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True)) * wanted
    return (wanted.inv() * attitude).magnitude()


_ORBIT = ("position", "velocity")
TARGETS = [
    {"mode": "inertial", "quaternion": [0.5, 0.5, -0.5, 0.5]},
    {"mode": "nadir", "quaternion": [0.8, 0, 0.6, 0]},
    {"mode": "sun", "axis": [0.6, 0, -0.8]},
]


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target["mode"])
@pytest.mark.parametrize("own", [False, True])
def test_the_pointing_error_against_scipy(target, own, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    changes = {"controller.targets": target, "faults": [{"signal": "controller.q_inertial_from_body", "kind": "stuck"}]}
    if own:
        components = {"controller": {"python": f"{tmp_path}/own.py:Drifter"}}
        changes = {"controller": None, "components": components, "pointing": {"targets": target}}
    signals = simulate(base(**changes, duration_s=10)).signals
    assert np.ptp(signals["pointing.error"]) > 1e-3
    assert signals["pointing.error"] == pytest.approx(true_errors(signals, target), abs=1e-9)


def test_the_pointing_error_of_a_reorientation_ends_at_its_terminal_error():
    goal = {"target": {"frame": "orbital", "quaternion": [0.8, 0, 0.6, 0]}, "objective": "any"}
    wrong = {"spacecraft.inertia_kg_m2": [0.125, 0.105, 0.06]}
    result = simulate(base(controller=None, actuators={}, reorient=goal, nominal=wrong, duration_s=600, step_s=1))
    assert result.signals["pointing.error"] == pytest.approx(true_errors(result.signals, TARGETS[1]), abs=1e-9)
    assert np.degrees(result.signals["pointing.error"][-1]) == pytest.approx(result.reorient.attitude_error_deg)
    assert result.reorient.attitude_error_deg > 0.5 and not result.passed


def test_a_spin_about_a_wrongly_pointed_axis_does_not_average_its_error_away():
    targets, expect = {"mode": "sun"}, {"mean": {"mpe": "pointing.error", "window_s": 36, "at_most": 0.01}}
    changes = {"controller": None, "actuators": {}, "initial.rate_deg_s": [0, 0, 10], "pointing": {"targets": targets}}
    result = simulate(base(**changes, expect=expect))
    assert result.expectations["mean"].value == pytest.approx(result.signals["pointing.error"].mean(), rel=1e-3)


def test_wheels_that_stay_saturated_are_named():
    changes = {"actuators.wheels.max_speed_rpm": 1000, "controller.max_rate_deg_s": 0.5, "duration_s": 200}
    calm, tumbling = (simulate(base(**changes, **{"initial.rate_deg_s": [0, rate, 0]})) for rate in (0, 10))
    assert not calm.warnings
    assert any("wheels" in text and "saturated" in text for text in tumbling.warnings)
