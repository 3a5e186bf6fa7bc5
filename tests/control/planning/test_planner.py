"""The planner against finite differences, an analytic optimum and flights by SciPy."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from simple_slews import (
    ANGLE,
    AT_REST,
    DURATION,
    INERTIA,
    flown_by_scipy,
    tumble,
    turn,
)

from attitwin.control.planning import nlp, search
from attitwin.control.planning.basis import basis_of, fourier_series
from attitwin.control.planning.dynamics import dynamics_of, start_state
from attitwin.control.planning.manoeuvre import Attitude
from attitwin.control.planning.planner import plan
from attitwin.control.planning.problem import ERROR_SIZE, make_problem
from attitwin.control.planning.shooting import shoot_through
from attitwin.models.spacecraft.plants import rigid_body
from attitwin.progress import quiet


def planned(manoeuvre, gain=1.0):
    return plan(manoeuvre, flown_by_scipy(manoeuvre, gain), quiet)


def test_derivatives_against_finite_differences():
    manoeuvre = tumble(harmonics=2)
    problem = make_problem(manoeuvre, fourier_series(manoeuvre))
    shooting = nlp.Shooting(problem, problem.checks)
    shooting.use(problem.grid(2 * problem.checks))
    random = np.random.default_rng(1)
    point, direction = random.normal(size=(2, len(shooting.scales) + ERROR_SIZE))
    multipliers = random.normal(size=shooting.rows.size)

    def dense(pattern, nonzeros):
        matrix = np.zeros(pattern.shape)
        matrix[pattern.get_triplet()] = nonzeros
        return matrix

    def jacobian(variables):
        return dense(shooting.jacobian_pattern, shooting.jacobian(variables))

    def slope(function):
        return (function(point + 1e-6 * direction) - function(point - 1e-6 * direction)) / 2e-6

    upper = dense(shooting.hessian_pattern, shooting.hessian(point, multipliers))
    np.testing.assert_allclose(jacobian(point) @ direction, slope(shooting.values), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        (upper + np.triu(upper, 1).T) @ direction, multipliers @ slope(jacobian), rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("harmonics", [1, 4])
def test_single_axis_turn_against_analytic_optimum(harmonics, capfd):
    # The sine of harmonic n turns the body by b T² / (2 pi n I), so the least-norm b is proportional to 1 / n.
    n = np.arange(1, harmonics + 1)
    expected = np.zeros((3, 2 * harmonics + 1))
    expected[0, -harmonics:] = 2 * np.pi * INERTIA[0] * ANGLE / DURATION**2 / n / np.sum(1 / n**2)
    result = planned(turn(harmonics=harmonics))
    assert result.reached and not result.notes
    np.testing.assert_allclose(result.profile.coefficients, expected, atol=1e-4 * expected.max())
    assert result.effort == pytest.approx(np.sum(expected**2) * DURATION / 2, rel=1e-5, abs=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("gain", [1.0, pytest.param(1.03, marks=pytest.mark.slow)])
def test_binding_torque_limit_holds_in_flight(gain):
    limit = 2e-7  # the optimum without it peaks at 2.6e-7
    result = planned(turn(max_torque=np.full(3, limit)), gain)
    assert result.reached
    assert 0.98 * limit < result.simulation.peak_torque.max() <= limit


@pytest.mark.slow
def test_binding_rate_limit_holds_in_flight():
    limit = 1.3 * ANGLE / DURATION  # the optimum without it peaks at 1.56 times the mean rate
    result = planned(turn(max_rate=limit))
    assert result.reached
    assert 0.99 * limit < result.simulation.peak_rate <= limit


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
    result = planned(replace(manoeuvre, start=Attitude(np.array([0.5, -0.5, 0.5, 0.5]), np.radians([0.1, 0.05, 0.05]))))
    assert result.reached
    assert not result.profile.coefficients[1:].any()


def test_defect_of_the_flight_is_cancelled_and_noted():
    result = planned(turn(), gain=1.001)
    assert result.reached
    assert "continuous series" in result.notes[0]


@pytest.mark.slow
def test_unreachable_target_gives_the_closest_flight(capfd):
    limit = 2 * INERTIA[0] * ANGLE / DURATION**2  # half of what a bang-bang turn needs
    result = planned(turn(max_torque=np.full(3, limit), harmonics=2))
    assert not result.reached
    assert result.simulation.peak_torque.max() <= limit
    assert result.attitude_error < 0.7 * ANGLE
    assert "may still exist" in result.notes[0]
    assert capfd.readouterr() == ("", "")


def test_start_at_the_target_needs_no_torque():
    result = planned(turn(target=AT_REST, working=(0, 1)))
    assert result.reached
    assert result.effort == 0


@pytest.mark.parametrize("changes", [{"working": ()}, {"max_torque": np.zeros(3)}])
def test_no_torque_coasts(changes):
    result = planned(turn(**changes))
    assert not result.reached
    assert "coasts" in result.notes[0]


def test_start_above_the_rate_limit_is_not_reached():
    result = planned(turn(start=Attitude(AT_REST.q_inertial_from_body, np.array([4e-3, 0, 0])), max_rate=3e-3))
    assert not result.reached
    assert result.attitude_error < np.radians(1e-4)
    assert "start rate" in result.notes[0]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_interrupt_inside_ipopt_surfaces(monkeypatch, capfd):
    hessians = nlp.hessians

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return hessians(*arguments)

    monkeypatch.setattr(nlp, "hessians", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    try:
        with pytest.raises(KeyboardInterrupt):
            planned(turn())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_last_percent_of_the_torque_limit_is_used(monkeypatch):
    for starts in ("_OPTIMAL_STARTS", "_STEERED_STARTS"):  # most of which are bound to fail
        monkeypatch.setattr(search, starts, 1)
    # With one harmonic only the sine turns the body from rest to rest, so its amplitude is fixed.
    needed = 2 * np.pi * INERTIA[0] * ANGLE / DURATION**2
    result = planned(turn(harmonics=1, working=(0,), max_torque=np.full(3, 1.003 * needed)))
    assert result.reached


@pytest.mark.slow
def test_tumbling_start_is_braked_first():
    stages = []
    manoeuvre = turn(start=Attitude(AT_REST.q_inertial_from_body, np.radians([0.5, 1.8, -0.7])), duration=2000.0)
    assert plan(manoeuvre, flown_by_scipy(manoeuvre), lambda stage, _: stages.append(stage)).reached
    assert all(stage.startswith(("braking", "refining")) for stage in stages)


@pytest.mark.slow
def test_state_holds_what_the_control_moves():
    assert dynamics_of(rigid_body(), "torque_body").size == dynamics_of(rigid_body(), "dipole_body").size == 7
    assert dynamics_of(rigid_body(), "wheel_torque_body").states[-1].name == "wheel_momentum_body"
    manoeuvre = turn(control_input="wheel_torque_body", other_starts={"wheel_momentum_body": np.array([1.0, 2, 3])})
    np.testing.assert_array_equal(start_state(manoeuvre), [1, 0, 0, 0, 0, 0, 0, 1, 2, 3])


@pytest.mark.parametrize("segments", [2, 17, 240, 331])
def test_grid_integrates_jumps_exactly(segments):
    manoeuvre = turn(segments=segments, working=(0,))
    problem = make_problem(manoeuvre, basis_of(manoeuvre))
    torques = problem.torque_scale * np.random.default_rng(segments).normal(size=segments)
    end = shoot_through(problem.grid(problem.checks), problem.start, torques).nodes[-1]
    assert end[4] == pytest.approx(torques.mean() * DURATION / INERTIA[0], rel=1e-9)
