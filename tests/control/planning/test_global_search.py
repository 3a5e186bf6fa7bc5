"""The global search against finite differences and flights by SciPy, and its processes."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
import reference_motion as reference
from simple_slews import AT_REST, INERTIA, POSITION, VELOCITY, flown_by_scipy, tumble, turn

from attitwin.control.planning import global_defects
from attitwin.control.planning.basis import basis_of
from attitwin.control.planning.global_refinement import simulations
from attitwin.control.planning.global_search import search_globally
from attitwin.control.planning.global_starts import fresh_path, varied_path
from attitwin.control.planning.manoeuvre import Attitude, SimulatedSlew
from attitwin.control.planning.problem import make_problem
from attitwin.progress import quiet
from attitwin.workers import WorkerDied, workers_for

AMPLE_S = 300.0  # no test that should reach its target uses it up
forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")


def one_channel(**changes):
    """A body with three different moments and one thruster pair, which lies along no principal axis."""
    inertia = np.array([[0.04, 0.008, 0.005], [0.008, 0.06, -0.006], [0.005, -0.006, 0.075]])
    start = Attitude(np.array([0.5, -0.5, 0.5, 0.5]), np.radians([0.6, -0.3, 0.6]))
    return turn(**{"inertia": inertia, "start": start, "duration": 1200.0, "working": (0,), "harmonics": 6} | changes)


def searched(manoeuvre, *, fly=None, progress=quiet, budget_s=AMPLE_S, workers=1):
    return search_globally(manoeuvre, fly or flown_by_scipy(manoeuvre), progress, budget_s=budget_s, workers=workers)


def chain_of(manoeuvre, intervals=24):
    return global_defects.make_chain(make_problem(manoeuvre, basis_of(manoeuvre)), intervals)


@pytest.mark.parametrize("segments", [None, 30])
def test_the_linear_model_of_the_gaps_against_finite_differences(segments):
    chain, random = chain_of(tumble(working=(1, 2), segments=segments)), np.random.default_rng(0)
    squares = global_defects._Squares(chain, global_defects.Stage(1, steps=2 * chain.fewest_steps, terminal_weight=0.5))
    coefficients = 0.1 * random.normal(size=chain.problem.basis.size)
    model = global_defects._Linearised(squares, squares.at(fresh_path(chain, random), coefficients))
    moves, change = 1e-6 * random.normal(size=(chain.intervals - 1, 6)), 1e-6 * random.normal(size=len(coefficients))
    differences = (model.trial(moves, change).defects - model.trial(-moves, -change).defects) / 2
    np.testing.assert_allclose(model.predicted_change(moves, change), differences, atol=1e-11, rtol=1e-6)


def test_every_path_runs_from_the_start_to_the_target():
    manoeuvre, random = tumble(working=(2,)), np.random.default_rng(1)
    chain = chain_of(manoeuvre)
    paths = [fresh_path(chain, random) for _ in range(4)]
    for _ in range(60):
        paths.insert(0, varied_path(chain, random, paths))
    for path in paths:
        for node, wanted in ((path[0], manoeuvre.start), (path[-1], manoeuvre.target)):
            assert reference.angle_between(node[:4], wanted.q_inertial_from_body) < 1e-12
            np.testing.assert_array_equal(node[4:], wanted.rate_body)


@pytest.mark.slow
@forks
def test_one_channel_reaches_the_target_by_scipy_with_the_same_plan_for_any_workers():
    manoeuvre = one_channel(max_torque=np.full(3, 2e-5), max_rate=np.radians(2.0))
    alone, shared = searched(manoeuvre), searched(manoeuvre, workers=2)
    flight = flown_by_scipy(manoeuvre)(alone.profile)
    assert alone.reached
    assert reference.angle_between(flight.end.q_inertial_from_body, manoeuvre.target.q_inertial_from_body) < 2e-6
    assert flight.end.rate < manoeuvre.rate_tolerance
    assert flight.peak_rate <= manoeuvre.max_rate
    assert 0 < flight.peak_torque[0] <= 2e-5
    assert not flight.peak_torque[1:].any()
    np.testing.assert_array_equal(shared.profile.coefficients, alone.profile.coefficients)
    assert not multiprocessing.active_children()


def test_a_piecewise_program_within_a_binding_rate_limit_against_scipy():
    manoeuvre = turn(working=(0, 1), segments=40, max_rate=np.radians(0.115))  # least effort would peak at 0.143
    edges = np.linspace(0, manoeuvre.duration, manoeuvre.segments + 1)
    spacecraft = reference.Spacecraft(INERTIA, gravity_gradient=False)

    def fly(program):
        state, rates = reference.State(AT_REST.q_inertial_from_body, AT_REST.rate_body, POSITION, VELOCITY), []
        torques = program.at((edges[:-1] + edges[1:]) / 2 / manoeuvre.duration)
        for begin, end, torque in zip(edges, edges[1:], torques, strict=False):
            state = reference.propagate(spacecraft, state, [begin, end], lambda t, u=torque: u, rtol=1e-11)[-1]
            rates.append(np.linalg.norm(state.rate_body))
        return SimulatedSlew(
            Attitude(state.q_inertial_from_body, state.rate_body), np.abs(torques).max(axis=0), max(rates)
        )

    found = searched(manoeuvre, fly=fly)
    assert found.reached
    assert 1.0 / manoeuvre.duration < fly(found.profile).peak_rate <= manoeuvre.max_rate


@pytest.mark.slow
def test_gaps_that_cannot_close_give_the_closest_approach_of_a_double_integrator():
    """From rest to rest, a bang-bang torque turns the body by U T² / 4 I. Here that is half of the radian asked."""
    manoeuvre = turn(working=(0,), harmonics=8, max_torque=np.full(3, 2 * INERTIA[0] / 600.0**2))
    chain = chain_of(manoeuvre)
    angles = np.linspace(0, 1, chain.intervals + 1)
    nodes = np.pad(np.column_stack([np.cos(angles / 2), np.sin(angles / 2)]), [(0, 0), (0, 5)])
    *_, last = simulations(chain, nodes, flown_by_scipy(manoeuvre), deadline=np.inf)
    assert not last.reached
    assert np.all(last.simulation.peak_torque <= manoeuvre.max_torque)
    assert 0.1 < np.hypot(last.attitude_error, last.rate_error / chain.problem.rate_scale) < 0.5


def test_no_budget_gives_the_coast_and_claims_no_proof():
    found = searched(one_channel(), budget_s=0.0)
    assert not found.reached
    assert not found.profile.coefficients.any()
    assert "may still exist" in found.notes[-1]


@forks
def test_ctrl_c_leaves_no_process():
    children = []

    def interrupt(activity, fraction):
        children.extend(multiprocessing.active_children())
        for process in (*(child.pid for child in children), os.getpid()):  # as a terminal does
            os.kill(process, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    try:
        with pytest.raises(KeyboardInterrupt):
            searched(one_channel(), progress=interrupt, workers=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(children) == 2
    assert not multiprocessing.active_children()


@forks
def test_a_killed_worker_ends_the_search_at_once():
    def kill_one(activity, fraction):
        for child in multiprocessing.active_children()[1:]:
            child.kill()

    with pytest.raises(WorkerDied, match="Killed"):
        searched(one_channel(harmonics=1), progress=kill_one, workers=2)  # too few to reach the target
    assert not multiprocessing.active_children()


@forks
def test_a_worker_that_does_not_answer_is_given_up():
    with workers_for(time.sleep, 2) as submit, pytest.raises(TimeoutError):
        submit(AMPLE_S)(0.05)
    assert not multiprocessing.active_children()


def test_one_worker_is_this_process():
    with workers_for(os.getpid, 1) as submit:
        assert submit()(0.0) == os.getpid()
