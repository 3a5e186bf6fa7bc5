"""Least peak, shortest time, diagnosis and evolution against the analytic turn about one axis."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from simple_slews import ANGLE, AT_REST, DURATION, INERTIA, by_scipy, planned, tumble, turn

from attitwin.control.planning.budget import Budget
from attitwin.control.planning.diagnosis import diagnose
from attitwin.control.planning.evolution import evolve
from attitwin.control.planning.judging import judge
from attitwin.control.planning.manoeuvre import Objective, SimulatedSlew
from attitwin.control.planning.motion import Slew
from attitwin.control.planning.profiles import FourierProfile, PiecewiseProfile
from attitwin.orchestrator.manoeuvres.durations import longer
from attitwin.progress import quiet

PEAK, TIME = Objective(peak=1), Objective(time=1)
BANG_BANG = 4 * INERTIA[0] * ANGLE / DURATION**2  # the torque of the turn in DURATION
STEP = 0.5


def roll(limit=np.inf, **changes):
    """The manoeuvre with the x channel alone, and its flight, in which torque is held over many short steps."""
    manoeuvre = turn(working=(0,), max_torque=np.full(3, limit), step=STEP, **changes)
    count = 24_000

    def fly(program, duration):
        torques, length = program.at((np.arange(count) + 0.5) / count), duration / count
        impulses = np.cumsum(np.pad(np.clip(torques, -limit, limit), [(1, 0), (0, 0)]), axis=0) * length
        rates = impulses / INERTIA
        angles = (np.cumsum(rates[:, 0]) - rates[:, 0] / 2) * length
        states = np.column_stack([np.cos(angles / 2), np.sin(angles / 2), 0 * rates[:, 1:], rates])
        return SimulatedSlew(Slew(np.arange(count + 1) * length, states), np.abs(torques).max(axis=0), impulses)

    return manoeuvre, fly


def judged(manoeuvre, fly, program):
    return judge(manoeuvre, program, fly(program, manoeuvre.duration))


@pytest.mark.parametrize("port", ["torque_body", pytest.param("wheel_torque_body", marks=pytest.mark.slow)])
def test_least_peak_against_bang_bang(port):
    found = planned(*roll(segments=16, inputs=(port,), objective=PEAK), work=0.1)
    assert found.reached
    np.testing.assert_allclose(found.profile.coefficients[0], np.repeat([BANG_BANG, -BANG_BANG], 8), rtol=1e-3)


def test_least_peak_keeps_the_range_of_impulse():
    most = 1.3 * INERTIA[0] * ANGLE / DURATION  # the bang-bang turn stores 2 I angle / T
    found = planned(*roll(segments=48, impulse_range=np.outer([-most, most], np.ones(3)), objective=PEAK), work=0.1)
    assert found.reached and found.simulation.motion.peak_rate <= most / INERTIA[0] * (1 + 1e-6)
    assert found.simulation.peak_torque[0] == pytest.approx(most / (DURATION * (1 - 1 / 1.3)), rel=0.01)


@pytest.mark.slow
def test_least_peak_is_relative_to_the_limits():
    manoeuvre = tumble(working=(1, 2), max_torque=np.array([1.0, 4e-6, 8e-6]))
    first, found = planned(manoeuvre), planned(replace(manoeuvre, objective=PEAK))
    loads = found.simulation.peak_torque / manoeuvre.max_torque
    assert found.reached and loads[2] == pytest.approx(loads[1], rel=0.02)
    assert loads.max() < 0.9 * np.max(first.simulation.peak_torque / manoeuvre.max_torque)


@pytest.mark.slow
@pytest.mark.parametrize("max_rate", [np.inf, 1.2 * ANGLE / DURATION])
def test_shortest_against_analytic_minimum_time(max_rate):
    top = min(max_rate, 2 * ANGLE / DURATION)
    least = ANGLE / top + top * INERTIA[0] / BANG_BANG
    found = planned(*roll(BANG_BANG, duration=1500.0, segments=48, max_rate=max_rate, objective=TIME), work=0.1)
    assert found.reached and found.converged and found.duration % STEP == 0
    assert least <= found.duration < 1.003 * least


@pytest.mark.slow
def test_shortest_leaves_room_for_a_command_above_the_program():
    manoeuvre, fly = roll(BANG_BANG, duration=1500.0, segments=16, objective=TIME)
    found = planned(manoeuvre, lambda *plan: replace(run := fly(*plan), peak_torque=1.05 * run.peak_torque), work=0.1)
    assert found.reached and 1 <= found.duration / (np.sqrt(1.05) * DURATION) < 1.003


@pytest.mark.slow
def test_tight_torque_limit_is_diagnosed_and_cured_by_time():
    def at(duration):
        return roll(BANG_BANG / 2, duration=duration, segments=16)

    missed = judged(*at(DURATION), PiecewiseProfile(np.outer([1, 0, 0], np.repeat([0.5, -0.5], 8) * BANG_BANG)))
    diagnosis = diagnose(at(DURATION)[0], missed)
    assert diagnosis.causes == ("torque_limit",) and diagnosis.time_at_torque_limit == (1, 0, 0)
    np.testing.assert_allclose(diagnosis.attitude_error_deg, [-np.degrees(ANGLE / 2), 0, 0], atol=1e-9)
    text = " ".join(diagnosis.sentences)
    assert f"about {BANG_BANG * DURATION:.3g} N.m.s about x" in text and "does not prove" in text
    assert json.loads(json.dumps(asdict(diagnosis), allow_nan=False))["weak_axis"] is None

    assert np.sqrt(2) * DURATION < longer(at, diagnosis.suggested_duration_s, quiet, Budget()) < 2 * DURATION
    assert longer(at, DURATION, quiet, Budget(seconds=0)) is None


def test_rate_limit_is_diagnosed():
    top = 0.5 * ANGLE / DURATION
    manoeuvre, fly = roll(segments=16, max_rate=top)
    kicks = np.zeros((3, 16))
    kicks[0, [0, -1]] = np.array([1, -1]) * top * INERTIA[0] * 16 / DURATION
    diagnosis = diagnose(manoeuvre, judged(manoeuvre, fly, PiecewiseProfile(kicks)))
    assert diagnosis.causes == ("rate_limit",) and diagnosis.suggested_duration_s > 2 * DURATION
    assert diagnosis.time_at_rate_limit == pytest.approx(14 / 16, abs=0.02)


def test_weak_roll_coupling_grows_with_the_difference_of_moments():
    def diagnosed(gap):
        start = np.append(AT_REST[:4], np.array([2e-3, 3e-3, 0]))
        manoeuvre = turn(inertia=np.diag([0.0138, 0.0729, 0.0729 * (1 - gap)]), start=start, working=(1, 2))
        return diagnose(manoeuvre, judged(manoeuvre, by_scipy(manoeuvre), FourierProfile(np.zeros((3, 9)))))

    single, double = diagnosed(0.01), diagnosed(0.02)
    assert double.weak_axis == "x" and "weak_coupling" in double.causes
    assert "2 % difference of I_y and I_z" in " ".join(double.sentences)
    assert double.weak_hold == pytest.approx(2 * single.weak_hold, rel=0.1)


@pytest.mark.parametrize("harmonics", [1, 8])
def test_too_few_harmonics_are_diagnosed(harmonics):
    # With one harmonic, one channel has three coefficients for six conditions.
    manoeuvre = tumble(working=(2,), harmonics=harmonics)
    coast = judged(manoeuvre, by_scipy(manoeuvre), FourierProfile(np.zeros((3, 2 * harmonics + 1))))
    assert ("few_terms" in diagnose(manoeuvre, coast).causes) == (harmonics == 1)


def test_time_cannot_help_without_control():
    manoeuvre, fly = roll(0.0)
    assert diagnose(manoeuvre, planned(manoeuvre, fly)).causes == ("no_control",)
    assert longer(lambda t: roll(0.0, duration=t), DURATION, quiet, Budget()) is None


def test_evolution_against_the_analytic_single_harmonic():
    found = evolve(*roll(3 * BANG_BANG, harmonics=1), progress=quiet, budget=Budget())
    sine = 2 * np.pi * INERTIA[0] * ANGLE / DURATION**2
    assert found.reached
    np.testing.assert_allclose(found.profile.coefficients[0, [0, 2]], [0, sine], atol=1e-4 * sine)


def test_evolution_of_segments_keeps_a_binding_limit():
    found = evolve(
        *roll(1.1 * BANG_BANG, segments=4), progress=quiet, budget=Budget(), good_enough=lambda flown: flown.reached
    )
    assert found.reached and np.abs(found.profile.coefficients).max() <= 1.1 * BANG_BANG


def test_evolution_out_of_time_misses():
    found = evolve(*roll(), progress=quiet, budget=Budget(seconds=0))
    assert not found.reached
