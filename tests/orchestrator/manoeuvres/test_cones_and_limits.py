"""Cones, partial targets and limits along the way, checked on the simulated signals with SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.control.planning.manoeuvre import Cone
from attitwin.orchestrator.manoeuvres.goals import _clash

X, Y, Z = np.eye(3).tolist()
CONE = {"axis": X, "direction": [0.5, 0.8660254, 0], "angle_deg": 30}
SLEW = attitwin.Scenario(
    "slew",
    {
        "duration_s": 120,
        "step_s": 0.1,
        "record_s": 0.1,
        "spacecraft": {"inertia_kg_m2": [1.0, 1.3, 1.7]},
        "orbit": {"epoch": "2025-03-20T09:01:00Z", "altitude_km": 500, "inclination_deg": 50},  # the Sun is along x
        "reorient": {"target": {"quaternion": [0.5, 0, 0, 0.866025403784]}, "control": "free", "segments": 24},
    },
)
ROTOR = 1e-3
WHEELS = {"wheels": {"inertia_kg_m2": ROTOR, "max_torque_Nm": 0.01}}
COILS = {"magnetorquers": {"max_dipole_Am2": 10}}


def run(changes=None, **goal):
    result = attitwin.simulate(
        SLEW.changed({f"reorient.{key}": value for key, value in goal.items()} | (changes or {}))
    )
    assert result.passed and result.reorient.reached, result.warnings
    return result


def angles(result, axis, direction):
    """In degrees, at every step."""
    signals = result.signals
    named = {"sun": X, "nadir": -signals["plant.position_inertial"], "velocity": signals["plant.velocity_inertial"]}
    towards = np.array(named[direction] if isinstance(direction, str) else direction)
    pointed = Rotation.from_quat(signals["plant.q_inertial_from_body"], scalar_first=True).apply(axis)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(pointed, towards), axis=1), np.sum(pointed * towards, axis=1)))


@pytest.mark.parametrize(
    ("axis", "direction", "slack"),
    [(X, CONE["direction"], 0), ([0.5, -0.866, 0], "sun", 0.5), ([-0.5, 0.866, 0], "nadir", 0), (X, "velocity", 0)],
)
def test_a_keep_out_cone_binds_and_holds_at_every_step(axis, direction, slack):
    """The Sun of date lies a third of a degree from the x axis of J2000."""
    target = [0.259, 0, 0, 0.966] if direction == "velocity" else [0.5, 0, 0, 0.866025403784]
    angle = 55 if direction == "velocity" else 30
    cone = {"axis": axis, "direction": direction, "angle_deg": angle}
    result = run(keep_out=[cone], target={"quaternion": target})
    assert angle - slack - 1e-4 < angles(result, axis, direction).min() < angle + slack + 0.2
    assert result.reorient.cone_clearance_deg > -1e-4


def test_a_cone_that_fits_between_two_checks_costs_next_to_nothing():
    cone = CONE | {"direction": [0.52, 0.85, 0], "angle_deg": 0.3}
    result = run(keep_out=[cone])
    assert angles(result, X, cone["direction"]).min() > 0.3 - 2e-4
    assert result.reorient.cost < 1.01 * run().reorient.cost


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "longest", "least"), [(80, 900, 28.5), (20, 2800, 0)])
def test_the_quickest_slew_ends_in_the_first_span_that_a_moving_cone_leaves(angle, longest, least):
    """At an argument of latitude u, the cosine from the target's x to the nadir is 0.5 cos u - 0.557 sin u."""
    cone = {"axis": X, "direction": "nadir", "angle_deg": angle}
    goal = {"objective": "time", "max_torque_Nm": 0.01, "keep_out": [cone]}
    result = run({"duration_s": longest, "step_s": 0.5, "record_s": 0.5}, **goal)
    assert result.reorient.duration_s == pytest.approx(max(least / 360 * 5677, 35), abs=4)
    assert angles(result, X, "nadir").min() > angle - 1e-4


def test_a_keep_in_cone_on_a_fourier_series():
    goal = {
        "target": {"quaternion": [0.5, 0, 0, 0.866025403784]},
        "keep_in": [{"axis": [1, 0, 1], "direction": [-0.5, -0.87, 2], "angle_deg": 65}],
    }
    result = run({"reorient": goal})
    assert 64.8 < angles(result, [1, 0, 1], [-0.5, -0.87, 2]).max() < 65 + 1e-4


def test_a_cone_that_the_true_motion_breaks_fails_the_run():
    changes = {"reorient.keep_out": [CONE], "reorient.tolerance_deg": 30, "reorient.rate_tolerance_deg_s": 1}
    changes |= {"spacecraft.inertia_kg_m2": [1.0, 1.4, 1.7], "nominal": {"spacecraft.inertia_kg_m2": [1.0, 1.3, 1.7]}}
    result = attitwin.simulate(SLEW.changed(changes))
    assert not result.passed and result.reorient.broken_limits == ("keep_out[0]",) and "keep_out[0]" in result.summary
    least = angles(result, X, CONE["direction"]).min()
    assert result.reorient.cone_clearance_deg == pytest.approx(least - 30, abs=1e-6)


@pytest.mark.parametrize("direction", ["nadir", [0.6, 0.8, 0]])
def test_one_axis_is_pointed(direction):
    result = run(target={"axis": Z, "direction": direction})
    assert angles(result, Z, direction)[-1] < 1e-4
    assert np.degrees(result.signals["pointing.error"][0]) == pytest.approx(90, abs=1e-6)


def test_a_free_rate_takes_a_quarter_of_the_effort():
    result = run({"torques": [], "spacecraft.inertia_kg_m2": [1, 1, 1], "reorient.target.free_rate": True})
    assert result.reorient.effort_N2m2s == pytest.approx(3 * (2 * np.pi / 3) ** 2 / 120**3, rel=2e-3)


def test_a_rate_limit_on_one_axis():
    rates = np.degrees(np.abs(run(max_axis_rate_deg_s=[5, 5, 1.1]).signals["plant.rate_body"])).max(axis=0)
    assert 1.09 < rates[2] <= 1.1


def test_least_fuel_is_two_impulses():
    """A sphere coasts between its first and last segments."""
    result = run({"torques": [], "spacecraft.inertia_kg_m2": [1, 1, 1]}, objective="fuel")
    assert result.reorient.fuel_Nms == pytest.approx(2 * (2 * np.pi / 3) / (120 - 5), rel=1e-3)


def test_time_and_effort_balance_at_the_analytic_duration():
    """The sum T + w 12 J² angle² / T³ is least where T⁴ = 36 w J² angle²."""
    result = run({"torques": [], "spacecraft.inertia_kg_m2": [1, 1, 1]}, objective={"time": 1, "effort": 1e5})
    assert result.reorient.duration_s == pytest.approx((36e5 * (2 * np.pi / 3) ** 2) ** 0.25, rel=3e-3)


def test_momentum_that_wheels_hold_against_each_other_is_named():
    axes = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
    wheels = {"wheels": WHEELS["wheels"] | {"axes": axes, "initial_speed_rpm": [100, -100, 100, -100]}}
    with pytest.raises(attitwin.InputError, match="against each other"):
        run({"actuators": wheels}, max_final_wheel_momentum_Nms=0.002)


def test_wheel_momentum_along_the_way():
    stored = ROTOR * np.abs(run({"actuators": WHEELS}, max_wheel_momentum_Nms=0.035).signals["wheels.speeds"])
    assert 0.0345 < stored.max() <= 0.035


@pytest.mark.slow
def test_coils_unload_the_wheels_in_one_plan():
    wheels = {"wheels": WHEELS["wheels"] | {"initial_speed_rpm": [200, -100, 100]}}
    changes = {"actuators": wheels | COILS, "duration_s": 1500, "step_s": 0.5, "record_s": 0.5}
    result = run(changes, actuator=["wheels", "magnetorquers"], max_final_wheel_momentum_Nms=0.002)
    stored = ROTOR * np.abs(result.signals["wheels.speeds"])
    assert stored[0].max() > 0.02 and stored[-1].max() <= 0.002
    assert result.reorient.peak_dipole_Am2 > 0.1


@pytest.mark.slow
def test_feedback_keeps_a_cone_and_a_speed_limit_that_the_open_loop_breaks():
    wheels = {"wheels": WHEELS["wheels"] | {"max_speed_rpm": 330}}
    changes = {"actuators": wheels, "spacecraft.inertia_kg_m2": [1.03, 1.35, 1.76]}
    changes |= {"nominal": {"spacecraft.inertia_kg_m2": [1.0, 1.3, 1.7]}, "reorient.keep_out": [CONE]}
    changes |= {"reorient.tolerance_deg": 0.05, "reorient.rate_tolerance_deg_s": 0.005}
    assert angles(attitwin.simulate(SLEW.changed(changes)), X, CONE["direction"]).min() < 29.9
    result = run(changes, feedback=True)
    assert angles(result, X, CONE["direction"]).min() >= 30
    assert 320 < np.abs(result.signals["wheels.speeds"]).max() * 30 / np.pi < 330


@pytest.mark.slow
def test_a_miss_under_feedback_is_diagnosed():
    changes = {"spacecraft.inertia_kg_m2": [1.5, 2, 2.6], "nominal": {"spacecraft.inertia_kg_m2": [1.0, 1.3, 1.7]}}
    changes |= {"reorient.feedback": True, "reorient.max_torque_Nm": 1.1e-3, "reorient.tolerance_deg": 0.1}
    result = attitwin.simulate(SLEW.changed(changes))
    assert not result.passed and "torque_limit" in result.reorient.diagnosis.causes
    assert "at its limit" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"keep_out": [CONE | {"direction": X}]}, r"keep_out\[0\].*the start is inside this cone, by 30 deg"),
        ({"keep_out": [CONE, CONE | {"direction": [-1, 1.7, 0]}]}, r"keep_out\[1\].*the target is inside"),
        ({"keep_in": [CONE | {"direction": X}]}, "the target is outside this cone, by 90 deg"),
        ({"keep_in": [CONE | {"angle_deg": 70}], "keep_out": [CONE | {"angle_deg": 75}]}, "contradicts keep_out"),
        ({"keep_out": [CONE | {"axis": Z, "direction": Y}], "target": {"axis": Z, "direction": Y}}, "target is inside"),
        ({"keep_out": [CONE | {"direction": "moon"}]}, "'moon' is not a choice"),
        ({"keep_out": [CONE | {"axis": [0, 0, 0]}]}, "axis"),
        ({"target": {"axis": Z}}, "needs both"),
        ({"objective": {"time": 0}}, "nothing is minimised"),
        ({"objective": "time"}, "no shortest duration"),
        ({"max_wheel_momentum_Nms": 1}, "drives no wheels"),
    ],
)
def test_what_no_slew_can_meet_is_named_before_any_search(goal, words):
    stages = []
    with pytest.raises(attitwin.InputError, match=words):
        changed = SLEW.changed({f"reorient.{key}": value for key, value in goal.items()})
        attitwin.simulate(changed, progress=lambda stage, _: stages.append(stage))
    assert not any("start" in stage for stage in stages)


@pytest.mark.parametrize("seed", range(40))
def test_cones_clash_just_where_no_random_attitude_keeps_to_both(seed):
    random = np.random.default_rng(seed)
    vectors = Rotation.random(4, random).apply(X)
    sizes, outs = random.uniform(0.3, 2.8, 2), random.random(2) < 0.5
    attitudes, room = Rotation.random(20_000, random), []
    for axis, direction, size, out in zip(vectors[:2], vectors[2:], sizes, outs, strict=True):
        room.append((np.arccos(attitudes.apply(axis) @ direction) - size) * (1 if out else -1))
    cones = [Cone("", vectors[n], lambda _, n=n: vectors[2 + n][None], sizes[n], outs[n]) for n in range(2)]
    clash = _clash(*cones, np.zeros(1))[0]
    assert abs(clash) < 0.15 or (clash > 0) == (np.min(room, axis=0).max() < 0)
