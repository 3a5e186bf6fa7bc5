"""Feedback, replanning, saved plans, objectives, and plans for other people's plants."""

import json

import foreign_fmus
import numpy as np
import pytest
import reference_motion as reference
from foreign_fmus import PLANTS

import attitwin
from attitwin.orchestrator.run.figures import figures_of

MOMENTS = [0.0138, 0.0729, 0.0714]
DEMO = attitwin.load_scenarios()["demo"].changed({"expect": {}})
NOMINAL = {
    "spacecraft.inertia_kg_m2": MOMENTS,
    "atmosphere.density_kg_m3": 2e-13,
    "initial.quaternion": [0.579, 0.579, 0.554, 0.1485],
}
TURN = attitwin.Scenario(
    "turn",
    {
        "duration_s": 300,
        "step_s": 0.5,
        "spacecraft": {"inertia_kg_m2": MOMENTS},
        "orbit": {"altitude_km": 550},
        "initial": {"rate_deg_s": [0.2, -0.1, 0.3]},
        "reorient": {
            "target": {"quaternion": [0.5, 0.5, -0.5, 0.5]},
            "failed": ["z"],
            "max_torque_Nm": 1e-4,
            "harmonics": 4,
        },
    },
)


def miss_deg(result, target=(0, 1, 0, 0)):
    q, position, velocity = (
        result.signals[f"plant.{port}"][-1]
        for port in ("q_inertial_from_body", "position_inertial", "velocity_inertial")
    )
    return np.degrees(reference.angle_between(q, reference.from_orbital_frame(target, position, velocity)))


@pytest.mark.slow
@pytest.mark.parametrize(("failed", "signs"), [("x", [1, -1, 1]), ("y", [-1, 1, 1]), ("z", [1, 1, -1])])
def test_feedback_arrives_where_the_open_loop_is_lost(failed, signs):
    wrong = DEMO.changed(
        {
            "spacecraft.inertia_kg_m2": MOMENTS * (1 + 0.01 * np.array(signs)),
            "atmosphere.density_kg_m3": 2.6e-13,
            "initial.quaternion": [0.579, 0.585, 0.548, 0.1485],
            "reorient.failed": [failed],
            "reorient.assume": NOMINAL,
        }
    )
    lost, kept = (attitwin.simulate(wrong.changed({"reorient.feedback": on})) for on in (False, True))
    assert miss_deg(lost) > 5 and not lost.reorient.reached
    assert miss_deg(kept) < 0.01
    assert kept.reorient.peak_torque_Nm <= 1.5e-6
    assert not kept.signals["actuator.torque_body"][:, "xyz".index(failed)].any()


@pytest.mark.slow
def test_feedback_replans_when_a_channel_fails_on_the_way():
    changes = {"reorient.failed": [], "reorient.fails_at_s": {"x": 2000}}
    lost, kept = (attitwin.simulate(DEMO.changed(changes | {"reorient.feedback": on})) for on in (False, True))
    roll = kept.signals["actuator.torque_body"][:, 0]
    assert roll[kept.time_s < 2000].any() and not roll[kept.time_s >= 2000].any()
    assert miss_deg(lost) > 5 and kept.reorient.reached and miss_deg(kept) < 1e-4
    (when,) = kept.reorient.replanned_at_s
    assert 2000 <= when < 2120


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coils-x-failed", "wheel-failed"])
def test_feedback_on_coils_and_wheels(name):
    nominal = attitwin.load_scenarios()[name]
    changes = {
        "spacecraft.inertia_kg_m2": [0.0139, 0.0725, 0.0717],
        "reorient.assume": {"spacecraft.inertia_kg_m2": MOMENTS},
    }
    flown = attitwin.simulate(nominal.changed(changes | {"reorient.feedback": True})).reorient
    assert flown.attitude_error_deg < 0.05


def test_sensitivity_against_flights_with_the_change_made():
    nominal = attitwin.simulate(TURN)
    heavier = {
        "spacecraft.inertia_kg_m2[1]": MOMENTS[1] * 1.0001,
        "reorient.assume": {"spacecraft.inertia_kg_m2": MOMENTS},
    }
    flown = attitwin.simulate(TURN.changed(heavier)).reorient
    stated = nominal.reorient.sensitivity["inertia_y"]
    assert 100 * flown.attitude_error_deg == pytest.approx(stated.attitude_deg, rel=0.02)
    assert 100 * flown.rate_error_deg_s == pytest.approx(stated.rate_deg_s, rel=0.02)


@pytest.mark.parametrize("form", [{}, {"reorient.control": "free", "reorient.segments": 32}])
def test_saved_plan_flies_again_bit_for_bit_and_brings_its_duration(form, tmp_path):
    first = attitwin.simulate(TURN.changed(form), out=tmp_path)
    again = attitwin.simulate(TURN.changed({"reorient.plan": str(tmp_path / "turn/plan.json"), "duration_s": 100}))
    np.testing.assert_array_equal(again.signals["plant.rate_body"], first.signals["plant.rate_body"])
    assert any("duration_s is 300" in warning for warning in again.warnings)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda plan: plan | {"format_version": 3}, "Upgrade"),
        (lambda plan: plan | {"drives": "dipole_body"}, "made for"),
        (lambda plan: plan | {"channels": plan["channels"] | {"x": [1, 2]}}, "wrong numbers"),
        (lambda plan: [plan], "not a plan"),
    ],
)
def test_unusable_plan_is_refused(damage, words, tmp_path):
    plan = {"format_version": 1, "control": "fourier", "duration_s": 9, "drives": "torque_body"}
    plan |= {"axes": np.eye(3).tolist(), "channels": dict.fromkeys("xyz", (0, 0, 0))}
    (tmp_path / "plan.json").write_text(json.dumps(damage(plan)))
    with pytest.raises(attitwin.InputError, match=f"reorient.plan: .*{words}"):
        attitwin.simulate(TURN.changed({"reorient.plan": str(tmp_path / "plan.json")}))


QUARTER_TURN = attitwin.Scenario(
    "quarter",
    {
        "duration_s": 1000,
        "step_s": 0.5,
        "spacecraft": {"inertia_kg_m2": [1, 1, 1]},
        "orbit": {"altitude_km": 550},
        "reorient": {"target": {"quaternion": [1, 0, 0, 1]}, "failed": ["x", "y"], "max_torque_Nm": 1e-5},
    },
).changed({"reorient.control": "free", "reorient.segments": 16})
BANG_BANG_S = 2 * np.sqrt(np.pi / 2 / 1e-5)


@pytest.mark.slow
def test_objectives_against_the_bang_bang_turn():
    quickest = attitwin.simulate(QUARTER_TURN.changed({"reorient.objective": "time"}))
    assert quickest.passed and quickest.time_s[-1] == quickest.reorient.duration_s == pytest.approx(
        BANG_BANG_S, rel=0.01
    )
    gentlest = attitwin.simulate(QUARTER_TURN.changed({"reorient.objective": "peak_torque"})).reorient
    assert gentlest.reached and gentlest.peak_torque_Nm == pytest.approx(2 * np.pi / 1000**2, rel=0.01)


@pytest.mark.slow
def test_a_miss_is_explained_and_a_longer_duration_found():
    result = attitwin.simulate(
        QUARTER_TURN.changed({"duration_s": 500, "reorient.failed": ["x"], "reorient.search_s": 600})
    )
    flown = result.reorient
    assert not flown.reached and "torque_limit" in flown.diagnosis.causes
    assert 0.8 * BANG_BANG_S < flown.longer_duration_s < 3 * BANG_BANG_S
    assert "impossible" not in " ".join(result.warnings)


@pytest.mark.slow
def test_plan_for_the_flexible_plant():
    panel = {"frequency_Hz": 0.3, "damping_ratio": 0.01, "coupling_sqrtkg_m": [0.02, 0.1, 0.05]}
    result = attitwin.simulate(TURN.changed({"spacecraft.appendage": panel, "reorient.rate_tolerance_deg_s": 1e-3}))
    assert result.reorient.reached and np.abs(result.signals["plant.modal_displacement"]).max() > 0


DAMPED_PLANT = """
import casadi as ca, attitwin
m = attitwin.Model("sticky")
push = m.input("push", [0, 0, 0], unit="mN.m")
spin = m.state("spin", [0, 0, 0], unit="deg/s")
e = m.state("e", [0, 0, 0, 1])
lag = m.state("lag", [0, 0, 0])
w, moments = spin * ca.pi / 180, m.parameter("moments", [0.02, 0.05, 0.06])
m.der(e, ca.vertcat(e[3] * w + ca.cross(e[:3], w), -ca.dot(e[:3], w)) / 2)
m.der(lag, (push / 1000 - lag) / 20)
m.der(spin, (lag - 2e-4 * w - ca.cross(w, moments * w)) / moments * 180 / ca.pi)
"""


@pytest.mark.slow
def test_declared_plant_is_planned_on_its_own_equations(tmp_path):
    (tmp_path / "sticky.py").write_text(DAMPED_PLANT)
    ports = {"torque_body": "push", "rate_body": "spin", "rate_body_start": "spin_start"}
    ports |= {f"q_inertial_from_body{end}": {"variables": f"e{end}", "order": "xyzw"} for end in ("", "_start")}
    stages = []
    scenario = TURN.changed({"components.plant": {"model": f"{tmp_path}/sticky.py:m", "ports": ports}})
    assert attitwin.simulate(scenario, progress=lambda stage, _: stages.append(stage)).reorient.reached
    assert not any("on the plant" in stage for stage in stages)
    assert (
        "torque_limit"
        in attitwin.simulate(scenario.changed({"reorient.max_torque_Nm": 1e-6})).reorient.diagnosis.causes
    )
    loose = {"reorient.feedback": True, "reorient.tolerance_deg": 0.01, "reorient.rate_tolerance_deg_s": 1e-3}
    assert attitwin.simulate(scenario.changed(loose)).reorient.reached


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pythonfmu", "model exchange"])
def test_plan_for_a_foreign_plant_with_other_inertia(kind, tmp_path):
    theirs = MOMENTS * np.array([1.05, 0.95, 1.05])
    ports = {name: entry for name, entry in PLANTS[kind]["ports"].items() if name != "inertia"}
    if kind == "pythonfmu":
        script = foreign_fmus.FOREIGN.parents[2] / "examples/own_plant/my_plant.py"
        plant = {"fmu": str(foreign_fmus.with_pythonfmu(kind, script, tmp_path))}
        plant["parameters"] = dict(zip(["Jx", "Jy", "Jz"], theirs, strict=True))
    else:
        plant = {"fmu": str(foreign_fmus.exchange_plant(tmp_path, theirs))}
    result = attitwin.simulate(TURN.changed({"components.plant": plant | {"ports": ports}}))
    series = result.reorient.fourier.values()
    torque = reference.fourier_torque(
        *([getattr(s, key) for s in series] for key in ("a0_Nm", "a_Nm", "theta_rad")), 300
    )
    start = reference.State(np.eye(4)[0], np.radians([0.2, -0.1, 0.3]), *reference.circular_orbit(550e3, 0, 0, 0))
    end = reference.propagate(reference.Spacecraft(theirs, gravity_gradient=False), start, [0, 300], torque)[-1]
    assert result.reorient.reached
    assert np.degrees(reference.angle_between(end.q_inertial_from_body, [0.5, 0.5, -0.5, 0.5])) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "warned"),
    [
        ({"control": "free", "segments": 12}, True),
        ({"control": "free", "segments": 12, "harmonics": 8}, False),
        ({}, False),
    ],
)
def test_harmonics_that_a_free_program_ignores_are_warned_of(form, warned):
    changes = {f"reorient.{key}": value for key, value in (form | {"failed": []}).items()}
    result = attitwin.simulate(TURN.changed(changes))
    assert result.reorient.reached and any("reorient.harmonics" in text for text in result.warnings) == warned


def test_every_figure_of_a_plan_can_be_expected():
    turn = TURN.changed({"reorient.failed": []})
    figures = figures_of(vars(attitwin.simulate(turn)))
    assert {"reorient.reached", "reorient.sensitivity.initial_rate.attitude_deg"} <= set(figures)
    names = [*figures, "reorient.peak_dipole_Am2", "reorient.diagnosis.attitude_error_deg[2]"]
    expect = {f"n{index}": {"figure": name, "at_least": 0} for index, name in enumerate(names)}
    verdicts = dict(zip(names, attitwin.simulate(turn.changed({"expect": expect})).expectations.values(), strict=True))
    assert {name: verdict.value for name, verdict in verdicts.items() if verdict.passed} == figures
    assert [verdicts[name].unit for name in ("reorient.peak_rate_deg_s", *names[-2:])] == ["deg/s", "A.m2", "deg"]
    assert "has no value in this run" in verdicts["reorient.peak_dipole_Am2"].summary


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"figure": "reorient.actuator"}, "there is no figure"),
        ({"figure": "reorient.peak_dipole"}, "Did you mean 'reorient.peak_dipole_Am2'"),
        ({"max": "reorient.duration_s"}, "one number, not a signal"),
    ],
)
def test_what_is_no_figure_is_refused(entry, words):
    with pytest.raises(attitwin.InputError, match=words):
        attitwin.simulate(TURN.changed({"expect": {"it": entry | {"at_most": 1}}}))
