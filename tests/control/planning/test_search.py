"""The search against dense algebra and simulations by SciPy, its budget, and its processes."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
import reference_motion as reference
from scipy import sparse
from simple_slews import by_scipy, planned, tumble, turn

from attitwin.control.planning.banded import BandedSquares
from attitwin.control.planning.budget import Budget
from attitwin.control.planning.nlp import constant
from attitwin.control.planning.paths import bent_path, varied_path
from attitwin.control.planning.problem import make_problem
from attitwin.control.planning.search import search
from attitwin.progress import quiet
from attitwin.workers import WorkerDied, workers_for

AMPLE_S = 300.0
forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")


def one_channel(**changes):
    """A body with three different moments and one thruster pair, which lies along no principal axis."""
    inertia = np.array([[0.04, 0.008, 0.005], [0.008, 0.06, -0.006], [0.005, -0.006, 0.075]])
    start = np.append([0.5, -0.5, 0.5, 0.5], np.radians([0.6, -0.3, 0.6]))
    return turn(**{"inertia": inertia, "start": start, "duration": 1200.0, "working": (0,), "harmonics": 6} | changes)


@pytest.mark.parametrize("border", [0, 3])
def test_banded_normal_equations_against_dense_algebra(border):
    random, times = np.random.default_rng(border), np.append(np.repeat(np.arange(11) / 2, 2), [np.inf] * border)
    times, ends = random.permutation(times), np.repeat(np.arange(1, 6), 6)[:, None]
    matrix = random.normal(size=(30, len(times))) * ((np.abs(times - ends + 0.5) <= 0.5) | np.isinf(times))
    weights, active = np.kron(np.eye(10), random.normal(size=(3, 3))), random.random(30) < 0.8
    given = constant(sparse.csr_array(matrix))
    squares = BandedSquares(given.sparsity(), sparse.csr_array(weights), times)
    squares.load(np.array(given.nonzeros()), active)

    matrix, diagonal = active[:, None] * weights @ matrix, random.uniform(0.1, 1, len(times))
    x, y = random.normal(size=len(times)), random.normal(size=30)
    np.testing.assert_allclose(squares.times(x), matrix @ x, atol=1e-12)
    np.testing.assert_allclose(squares.transposed_times(y), y @ matrix, atol=1e-12)
    np.testing.assert_allclose(squares.solver(diagonal)(x), np.linalg.solve(matrix.T @ matrix + np.diag(diagonal), x))
    assert squares.solver(diagonal - 1e3) is None


def test_every_path_runs_from_the_start_to_the_target():
    manoeuvre, random = tumble(working=(2,)), np.random.default_rng(1)
    problem = make_problem(manoeuvre)
    paths = [bent_path(problem, np.linspace(0, 1, 41), random, number) for number in range(8)]
    for _ in range(60):
        paths.insert(0, varied_path(problem, random, paths))
    for path in paths:
        for node, wanted in ((path.states[0], manoeuvre.start), (path.states[-1], manoeuvre.goal)):
            assert reference.angle_between(node[:4], wanted[:4]) < 1e-9
            np.testing.assert_array_equal(node[4:], wanted[4:])


@pytest.mark.slow
@forks
def test_one_channel_reaches_the_target_by_scipy_with_the_same_plan_for_any_workers_and_speed():
    manoeuvre = one_channel(max_torque=np.full(3, 2e-5), max_rate=np.radians(2.0))
    alone, shared = planned(manoeuvre), planned(manoeuvre, workers=2, progress=lambda *_: time.sleep(0.02))
    slew = by_scipy(manoeuvre)(alone.profile, manoeuvre.duration)
    assert alone.reached
    assert reference.angle_between(slew.motion.states[-1, :4], manoeuvre.goal[:4]) < 2e-6
    assert np.linalg.norm(slew.motion.states[-1, 4:]) < manoeuvre.rate_tolerance
    assert slew.motion.peak_rate <= manoeuvre.max_rate
    assert 0 < slew.peak_torque[0] <= 2e-5
    assert not slew.peak_torque[1:].any()
    np.testing.assert_array_equal(shared.profile.coefficients, alone.profile.coefficients)
    assert not multiprocessing.active_children()


def test_the_clock_says_when_it_cut_in():
    ample, none = Budget(seconds=AMPLE_S), Budget(seconds=0)
    assert all(search(turn(), budget, quiet)[0].on_target for budget in (ample, none))
    assert none.cut_short and not ample.cut_short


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
            planned(one_channel(), progress=interrupt, workers=2)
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
        planned(one_channel(harmonics=1), progress=kill_one, workers=2)  # too few to reach the target
    assert not multiprocessing.active_children()


@forks
def test_a_worker_that_does_not_answer_is_given_up():
    with workers_for(time.sleep, 2) as submit, pytest.raises(TimeoutError):
        submit(AMPLE_S)(0.05)
    assert not multiprocessing.active_children()


def test_one_worker_is_this_process():
    with workers_for(os.getpid, 1) as submit:
        assert submit()(0.0) == os.getpid()
