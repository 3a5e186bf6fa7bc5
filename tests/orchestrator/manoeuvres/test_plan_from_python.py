"""`attitwin.plan` against the analytic slew about one axis, and its plans simulated again by SciPy."""

import csv
import json

import casadi as ca
import numpy as np
import pytest
import reference_motion as reference
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import attitwin

J, T, ANGLE = 10.0, 60.0, np.pi / 2
SLEW = attitwin.Scenario(
    "slew",
    {
        "duration_s": T,
        "step_s": 0.05,
        "spacecraft": {"inertia_kg_m2": [J, J, J]},
        "orbit": {"altitude_km": 500},
        "torques": [],
        "reorient": {"target": {"quaternion": [1, 0, 0, 1]}, "control": "free", "segments": 60},
    },
)
LEAST = 12 * J**2 * ANGLE**2 / T**3
UNEVEN = SLEW.changed({"spacecraft.inertia_kg_m2": [10, 13, 17]})


def end_of(table, inertia):
    """Where the commands lead from rest."""

    def slope(t, x, torque):
        q, w = x[:4], x[4:]
        return [-q[1:] @ w / 2, *(q[0] * w + np.cross(q[1:], w)) / 2, *(torque - np.cross(w, inertia * w)) / inertia]

    state, times = np.eye(7)[0], table["time_s"]
    for begin, end, *torque in zip(times, times[1:], *(table[axis] for axis in "xyz"), strict=False):
        state = solve_ivp(slope, (begin, end), state, args=(np.array(torque),), rtol=1e-10, atol=1e-13).y[:, -1]
    return state


def test_states_controls_and_costates_against_the_analytic_slew():
    plan = attitwin.plan(SLEW)
    s = plan.time_s / T
    assert plan.reached and not plan.warnings and plan.cost == pytest.approx(LEAST, rel=1e-3)
    np.testing.assert_allclose(plan.states["rate_body"][:, 2], 6 * ANGLE / T * s * (1 - s), atol=2e-5)
    peak = 6 * J * ANGLE / T**2
    np.testing.assert_allclose(plan.controls["z"], peak * (1 - 2 * s), atol=0.02 * peak)
    # Pontryagin: 2 u + costate / J = 0.
    np.testing.assert_allclose(plan.costates["rate_body"][:, 2], -2 * J * peak * (1 - 2 * s), atol=0.02 * J * peak)
    assert plan.costates["q_inertial_from_body"].shape == plan.states["q_inertial_from_body"].shape


def test_the_first_costate_is_the_slope_of_the_least_cost():
    plan = attitwin.plan(UNEVEN.changed({"initial.rate_rad_s": [0.01, -0.02, 0.005]}))
    change = np.array([1e-4, 2e-4, -1e-4])
    moved = attitwin.plan(UNEVEN.changed({"initial.rate_rad_s": np.add(change, [0.01, -0.02, 0.005])}))
    assert moved.cost - plan.cost == pytest.approx(plan.costates["rate_body"][0] @ change, rel=0.03)


def test_the_long_way_round_is_among_the_other_optima():
    plan = attitwin.plan(SLEW.changed({"reorient.target.quaternion": [0.1, 0, 0, 1]}))
    angle = 2 * np.arctan2(1, 0.1)
    costs = np.array([plan.cost, plan.others[0].cost])
    np.testing.assert_allclose(costs / LEAST, np.square([angle, 2 * np.pi - angle]) / ANGLE**2, rtol=3e-3)


@pytest.mark.parametrize("form", [{"segments": 37}, {"control": "fourier"}])
def test_the_table_reaches_the_target_by_scipy(form, tmp_path):
    goal = {"target": {"quaternion": [0.5, 0.5, -0.5, 0.5]}, "control": "free"} | form
    plan = attitwin.plan(UNEVEN.changed({"reorient": goal, "step_s": 1.3}), out=tmp_path)
    end = end_of(plan.table, np.array([10, 13, 17.0]))
    assert np.degrees(reference.angle_between(end[:4], [0.5, 0.5, -0.5, 0.5])) < 1e-4
    assert np.degrees(np.linalg.norm(end[4:])) < 1e-6

    with (tmp_path / "slew/commands.csv").open() as file:
        rows = list(csv.DictReader(file))
    np.testing.assert_allclose([float(row["y [N.m]"]) for row in rows], plan.table["y"], rtol=1e-8)
    assert json.loads((tmp_path / "slew/result.json").read_text())["cost"] == plan.cost
    assert plan.report.is_file()


@pytest.mark.parametrize("degrees", [1e-3, 0.1])
@pytest.mark.parametrize("objective", ["effort", "time"])
def test_a_small_slew_against_the_analytic_optimum(degrees, objective):
    angle = np.radians(degrees)
    goal = {"target.quaternion": [1, 0, 0, np.tan(angle / 2)], "objective": objective, "max_torque_Nm": angle / 10}
    plan = attitwin.plan(SLEW.changed({f"reorient.{key}": value for key, value in goal.items()}))
    least = LEAST * (angle / ANGLE) ** 2 if objective == "effort" else 2 * np.sqrt(10 * J)
    assert plan.reached and plan.cost == pytest.approx(least, rel=5e-3, abs=0)


def test_a_cost_of_the_user_against_the_analytic_optimum():
    """With u² + k² J² w², the rate is a constant minus a hyperbolic cosine."""
    k = 0.1
    plan = attitwin.plan(SLEW, cost=lambda s: (k * J) ** 2 * ca.sumsqr(s.rate_body))
    assert plan.reached
    assert plan.cost == pytest.approx((k * J * ANGLE) ** 2 / (T - 2 / k * np.tanh(k * T / 2)), rel=2e-3)


def test_a_cost_of_the_user_replaces_any():
    plan = attitwin.plan(SLEW.changed({"reorient.objective": "any"}), cost=lambda s: 7 * ca.sumsqr(s.torque_body))
    assert plan.cost == pytest.approx(7 * LEAST, rel=1e-3)


def test_a_final_cost_trades_against_the_effort():
    """The end rate w adds 4 J² w² / T - 12 J² angle w / T² to the effort."""
    weight = 20.0
    plan = attitwin.plan(
        SLEW.changed({"reorient.target.free_rate": True}), final_cost=lambda s: weight * ca.sumsqr(s.rate_body)
    )
    assert plan.states["rate_body"][-1, 2] == pytest.approx(6 * J**2 * ANGLE / T**2 / (4 * J**2 / T + weight), rel=2e-3)


@pytest.mark.parametrize("form", [{}, {"control": "fourier"}])
def test_constraints_of_the_user_hold_at_every_row(form):
    goal = {"target": {"quaternion": [1, 0, 0, 1]}, "control": "free"} | form
    most_rate, most_power = 1.3 * ANGLE / T, 3.5e-4
    plan = attitwin.plan(
        SLEW.changed({"reorient": goal}),
        constraints=[
            lambda s: ca.sumsqr(s.rate_body) <= most_rate**2,
            lambda s: most_power >= ca.dot(s.torque_body, s.rate_body),
        ],
    )
    rates, torques = plan.states["rate_body"], np.column_stack([plan.controls[axis] for axis in "xyz"])
    assert plan.reached and plan.cost > 1.02 * LEAST
    assert 0.99 < np.linalg.norm(rates, axis=1).max() / most_rate < 1 + 1e-5
    assert 0.95 < np.sum(rates * torques, axis=1).max() / most_power < 1 + 1e-5


def test_a_final_equality_of_the_user():
    free = SLEW.changed({"reorient.target.free_rate": True})
    plan = attitwin.plan(free, final_constraints=lambda s: s.rate_body[2] == 0.01)
    assert plan.reached and plan.states["rate_body"][-1, 2] == pytest.approx(0.01, abs=1e-7)


def test_a_constraint_that_cannot_hold_is_named():
    plan = attitwin.plan(SLEW, constraints=lambda s: ca.sumsqr(s.rate_body) <= (0.5 * ANGLE / T) ** 2)
    assert not plan.reached and "path_limit" in plan.diagnosis.causes and "constraints[0]" in " ".join(plan.warnings)


def test_a_guess_alone_picks_its_own_optimum():
    times = np.linspace(0, T, 9)
    long_way = Rotation.from_rotvec(np.outer(times / T, [0, 0, ANGLE - 2 * np.pi])).as_quat(scalar_first=True)
    guess = {"time_s": times, "q_inertial_from_body": long_way}
    alone, among = (attitwin.plan(SLEW, guess=guess, search=search) for search in (False, True))
    assert alone.cost == pytest.approx(9 * LEAST, rel=2e-3) and among.cost == pytest.approx(LEAST, rel=1e-3)
    assert attitwin.plan(SLEW, guess=alone, search=False).cost == pytest.approx(alone.cost, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cost": lambda s: s.rate_body}, "cost: is not scalar"),
        ({"cost": lambda s: ca.log(s.rate_body[0])}, "cost: it or its derivative is not finite"),
        ({"final_cost": lambda s: float("nan")}, "final_cost: it or its derivative is not finite"),
        ({"cost": lambda s: s.rate}, "no 'rate'.*rate_body"),
        ({"cost": lambda s: ca.SX.sym("mine")}, "symbol mine"),
        ({"cost": 3}, "must be a function"),
        ({"cost": lambda s: s.rate_body[0] <= 1}, "is a comparison"),
        ({"constraints": [lambda s: s.rate_body[0] <= 1, lambda s: s.rate_body[0]]}, r"constraints\[1\]: is no compa"),
        ({"constraints": lambda s: s.rate_body <= 1}, "is not scalar"),
        ({"constraints": lambda s: s.rate_body[0] == 0}, "equality"),
        ({"constraints": lambda s: s.rate_body[0] >= 0.01}, "the start breaks it"),
        ({"search": False}, "needs a `guess`"),
        ({"guess": {"time_s": [0, 1]}}, "guess: give"),
        ({"guess": {"time_s": [0, 1], "q_inertial_from_body": [[1, 0, 0, 0], [np.nan] * 4]}}, "finite numbers"),
    ],
)
def test_bad_terms_are_named_before_any_search(given, words):
    stages = []
    with pytest.raises(attitwin.InputError, match=words):
        attitwin.plan(SLEW, progress=lambda stage, _: stages.append(stage), **given)
    assert not stages
