"""The planner against finite differences, an analytic optimum and flights by SciPy."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from simple_slews import ANGLE, AT_REST, DURATION, INERTIA, by_scipy, fixed, planned, tumble, turn

from attitwin.control.planning import ipopt
from attitwin.control.planning.budget import Budget
from attitwin.control.planning.costs import CostWeights
from attitwin.control.planning.dynamics import dynamics_of, start_state
from attitwin.control.planning.manoeuvre import Cone, Objective
from attitwin.control.planning.mesh import Mesh
from attitwin.control.planning.ocp import Aim, Ocp
from attitwin.control.planning.planner import plan
from attitwin.control.planning.prediction import simulate_on_model
from attitwin.control.planning.problem import make_problem, no_control
from attitwin.control.planning.profiles import PiecewiseProfile
from attitwin.control.planning.transcription import Transcription
from attitwin.orchestrator.manoeuvres.plan_notes import notes_on_plan, notes_on_tuning
from attitwin.progress import quiet


@pytest.mark.parametrize("segments", [None, 4])
def test_the_assembled_derivatives_against_finite_differences(segments):
    cone = Cone("cone", np.eye(3)[0], lambda t: np.column_stack([np.cos(t / 900), np.sin(t / 900), 0 * t]), 0.5, True)
    limits = {"max_rate": 0.01, "cones": (cone,), "impulse_range": np.outer([-1, 1], np.ones(3))}
    manoeuvre = tumble(harmonics=2, segments=segments, objective=Objective(1, 1, 1, 1), **limits)
    problem = make_problem(manoeuvre)
    layout = Transcription(problem, no_control(manoeuvre), Mesh(4, 2), rough=True)
    program, random = layout.program, np.random.default_rng(1)
    numbers = program.vectors(Ocp(problem, layout).numbers(Aim(prices=(1, 1)), CostWeights(1e8, 1e-3, 1e5, 1e2, 1)))[0]
    point, direction = random.normal(size=(2, layout.width))
    multipliers, functions = random.normal(size=program.values.numel()), program._solver._options

    def lagrangian(x):
        """And its gradient."""
        (cost, gradient), (values, jacobian) = (functions[name](x, numbers) for name in ("grad_f", "jac_g"))
        return np.append(float(cost + values.T @ multipliers), (gradient + jacobian.T @ multipliers).full())

    slopes = (lagrangian(point + 1e-6 * direction) - lagrangian(point - 1e-6 * direction)) / 2e-6
    upper = functions["hess_lag"](point, numbers, 1, multipliers).full()
    assert lagrangian(point)[1:] @ direction == pytest.approx(slopes[0], rel=1e-6)
    np.testing.assert_allclose((upper + np.triu(upper, 1).T) @ direction, slopes[1:], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("harmonics", [1, 4])
def test_single_axis_turn_against_analytic_optimum(harmonics, capfd):
    # The sine of harmonic n turns the body by b T² / (2 pi n I), so the least-norm b is proportional to 1 / n.
    n = np.arange(1, harmonics + 1)
    expected = np.zeros((3, 2 * harmonics + 1))
    expected[0, -harmonics:] = 2 * np.pi * INERTIA[0] * ANGLE / DURATION**2 / n / np.sum(1 / n**2)
    result = planned(turn(harmonics=harmonics))
    assert result.reached and result.converged
    np.testing.assert_allclose(result.profile.coefficients, expected, atol=5e-4 * expected.max())  # the mesh
    assert result.cost == pytest.approx(np.sum(expected**2) * DURATION / 2, rel=1e-5, abs=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("gain", [1.0, pytest.param(1.03, marks=pytest.mark.slow)])
def test_binding_torque_limit_holds_in_flight(gain):
    limit = 2e-7  # the optimum without it peaks at 2.6e-7
    result = planned(manoeuvre := turn(max_torque=np.full(3, limit)), by_scipy(manoeuvre, gain))
    assert result.reached
    assert 0.98 * limit < result.simulation.peak_torque.max() <= limit


@pytest.mark.slow
def test_binding_rate_limit_holds_in_flight():
    limit = 1.3 * ANGLE / DURATION  # the optimum without it peaks at 1.56 times the mean rate
    result = planned(turn(max_rate=limit))
    assert result.reached
    assert 0.99 * limit < result.simulation.motion.peak_rate <= limit


@pytest.mark.slow
def test_turn_about_the_failed_axis_from_rest():
    result = planned(turn(working=(1, 2)))
    assert result.reached
    assert not result.profile.coefficients[0].any()


@pytest.mark.slow
def test_same_seed_gives_the_same_plan():
    first, second = (planned(tumble(working=(0, 2), seed=3)) for _ in range(2))
    assert first.reached
    assert first.attitude_error <= np.radians(1e-5)
    np.testing.assert_array_equal(first.profile.coefficients, second.profile.coefficients)


@pytest.mark.slow
def test_one_working_channel():
    manoeuvre = turn(working=(0,), gravity_gradient=True, harmonics=8, duration=10800.0)
    result = planned(replace(manoeuvre, start=np.append([0.5, -0.5, 0.5, 0.5], np.radians([0.1, 0.05, 0.05]))))
    assert result.reached
    assert not result.profile.coefficients[1:].any()


def test_defect_of_the_flight_is_cancelled_and_noted():
    result = planned(turn(), by_scipy(turn(), gain=1.001))
    assert result.reached
    assert "misses by 0.057 deg" in notes_on_tuning(turn(), result)[0]


@pytest.mark.slow
def test_unreachable_target_gives_the_closest_flight(capfd):
    limit = 2 * INERTIA[0] * ANGLE / DURATION**2  # half of what a bang-bang turn needs
    result = planned(turn(max_torque=np.full(3, limit), harmonics=2))
    assert not result.reached
    assert result.simulation.peak_torque.max() <= limit
    assert result.attitude_error < 0.7 * ANGLE
    assert "may still exist" in notes_on_plan(turn(), result)[0]
    assert capfd.readouterr() == ("", "")


def test_start_at_the_target_needs_no_torque():
    result = planned(turn(target=fixed(AT_REST), working=(0, 1)))
    assert result.reached
    assert result.cost == 0


@pytest.mark.parametrize("changes", [{"working": ()}, {"max_torque": np.zeros(3)}])
def test_no_torque_coasts(changes):
    result = planned(turn(**changes))
    assert not result.reached
    assert "coasts" in notes_on_plan(turn(**changes), result)[0]


def test_start_above_the_rate_limit_is_not_reached():
    result = planned(manoeuvre := turn(start=np.append(AT_REST[:4], np.array([4e-3, 0, 0])), max_rate=3e-3))
    assert not result.reached
    assert result.attitude_error < np.radians(1e-4)
    assert "start rate" in notes_on_plan(manoeuvre, result)[0]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_interrupt_inside_ipopt_surfaces(monkeypatch, capfd):
    count_down = ipopt._Countdown.eval_buffer

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return count_down(*arguments)

    monkeypatch.setattr(ipopt._Countdown, "eval_buffer", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    try:
        with pytest.raises(KeyboardInterrupt):
            planned(turn())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_last_percent_of_the_torque_limit_is_used():
    # With one harmonic only the sine turns the body from rest to rest, so its amplitude is fixed.
    needed = 2 * np.pi * INERTIA[0] * ANGLE / DURATION**2
    result = planned(turn(harmonics=1, working=(0,), max_torque=np.full(3, 1.003 * needed)))
    assert result.reached


@pytest.mark.slow
def test_a_tumbling_start():
    assert planned(turn(start=np.append(AT_REST[:4], np.radians([0.5, 1.8, -0.7])), duration=2000.0)).reached


def test_a_series_that_costs_much_more_than_a_free_control_says_how_much():
    """One harmonic takes 2 pi² / 12 of the least effort."""
    found = plan(turn(harmonics=1), by_scipy(turn()), progress=quiet, budget=Budget())
    assert found.free_cost == pytest.approx(12 * INERTIA[0] ** 2 / DURATION**3, rel=2e-3, abs=0)
    assert "64 % more than" in notes_on_plan(turn(), found)[0]


@pytest.mark.slow
def test_a_series_that_misses_where_a_free_control_arrives_says_so():
    """A sine needs pi / 2 times the torque of a bang-bang slew."""
    manoeuvre = turn(harmonics=1, working=(0, 1), max_torque=np.full(3, 1.2 * 4 * INERTIA[0] * ANGLE / DURATION**2))
    found = plan(manoeuvre, by_scipy(manoeuvre), progress=quiet, budget=Budget(0.1))
    assert (
        not found.reached
        and f"does reach the target, at a cost of {found.free_cost:.4g}" in notes_on_plan(manoeuvre, found)[-1]
    )


@pytest.mark.slow
def test_state_holds_what_the_control_moves():
    assert dynamics_of(turn()).size == dynamics_of(turn(inputs=("dipole_body",))).size == 7
    manoeuvre = turn(inputs=("wheel_torque_body",), other_starts={"wheel_momentum_body": np.array([1.0, 2, 3])})
    np.testing.assert_array_equal(start_state(manoeuvre), [1, 0, 0, 0, 0, 0, 0, 1, 2, 3])


@pytest.mark.parametrize("segments", [2, 17, 240, 331])
def test_the_prediction_integrates_jumps_exactly(segments):
    torques = 1e-7 * np.random.default_rng(segments).normal(size=segments)
    slew = simulate_on_model(turn(), PiecewiseProfile(np.outer([1, 0, 0], torques)), DURATION)
    assert slew.motion.states[-1, 4] == pytest.approx(torques.mean() * DURATION / INERTIA[0], rel=1e-9)
