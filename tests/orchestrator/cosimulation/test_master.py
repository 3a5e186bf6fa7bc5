"""The compiled loop against the FMPy loop, and both against the documented timing."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attitwin import InputError, Model
from attitwin.fmus.sources import DeclaredSource
from attitwin.models.actuators.torque_actuator import torque_actuator
from attitwin.models.onboard.programs import torque_program
from attitwin.models.spacecraft.plants import rigid_body
from attitwin.orchestrator.cosimulation.clock import Clock
from attitwin.orchestrator.cosimulation.master import cosimulate
from attitwin.orchestrator.cosimulation.schedule import Recording
from attitwin.orchestrator.cosimulation.system import Component, Link, Signal, System

both_loops = pytest.mark.parametrize("reference", [False, True])


@cache
def stopwatch():
    m = Model("stopwatch")
    m.input("unused", 0, unit="s")
    m.der(m.state("elapsed", 0, unit="s"), 1)
    return m


@cache
def relay(unit="s"):
    m = Model("relay")
    limit = m.parameter("limit", 1e9)
    taken = m.input("taken", 0, unit=unit)
    m.output("given", ca.if_else(taken > limit, ca.inf, taken), unit=unit)
    return m


def system(parts, *links):
    return System({part.name: part for part in parts}, [Link(*map(Signal.parse, link.split(">"))) for link in links])


def part(name, model, period=None, fmi=3, **values):
    return Component.of(name, DeclaredSource(model, fmi), values, period)


def record(whole, clock, names, period=1, **options):
    outcome = cosimulate(whole, clock, [Recording([Signal.parse(name) for name in names], period)], **options)
    return outcome.traces[0].time_s, *outcome.traces[0].signals.values(), outcome.failure


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([2, 3]), min_size=3, max_size=3),
    st.lists(st.integers(1, 7), min_size=4, max_size=4),
    st.floats(1, 9),
)
def test_compiled_and_reference_loops_are_identical(fmis, periods, duration):
    a, theta = np.random.default_rng(0).uniform(0, 1e-4, (2, 3, 8))
    parts = [
        replace(part("plant", rigid_body(), periods[0] / 10, fmis[0], rate_body_start=[0.1, 0.2, 0.3]), delayed=True),
        part("actuator", torque_actuator(), periods[1] / 10, fmis[1], max_torque=[2e-4] * 3),
        part("program", torque_program(), periods[2] / 10, fmis[2], duration=7, a=a, theta=theta),
    ]
    whole = system(parts, "program.command_body>actuator.command_body", "actuator.torque_body>plant.torque_body")
    names = ["plant.q_inertial_from_body", "plant.rate_body", "actuator.torque_body"]
    compiled, plain = (record(whole, Clock.of(0.1, duration), names, periods[3], reference=r) for r in (False, True))
    assert compiled[0][-1] == duration and compiled[-1] is None and compiled[-2].any()
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@both_loops
def test_chain_adds_no_delay_and_slow_parts_hold(reference):
    parts = [part("c", relay("ms")), part("b", relay(), 0.3), part("a", relay()), part("slow", stopwatch(), 0.4)]
    whole = system([*parts, part("clock", stopwatch())], "b.given>c.taken", "a.given>b.taken", "clock.elapsed>a.taken")
    time, a, c, slow, _ = record(
        whole, Clock.of(0.1, 0.75), ["a.given", "c.given", "slow.elapsed"], reference=reference
    )
    assert time.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75]
    assert a == pytest.approx(time)
    assert c == pytest.approx([0, 0, 0, 300, 300, 300, 600, 600, 600])
    assert slow == pytest.approx([0, 0, 0, 0, 0.4, 0.4, 0.4, 0.4, 0.75])


@both_loops
@pytest.mark.parametrize("fmi", [2, 3])
def test_divergence_names_component_and_time_and_keeps_the_record(reference, fmi):
    whole = system(
        [part("clock", stopwatch()), part("gauge", relay(), fmi=fmi, limit=2.55)], "clock.elapsed>gauge.taken"
    )
    time, given, failure = record(whole, Clock.of(0.1, 10), ["gauge.given"], 5, reference=reference)
    assert (failure.component, failure.time_s) == ("gauge", 2.6)
    assert "diverged: given" in str(failure)
    assert time.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    assert given == pytest.approx(time)


def test_single_elements_link_and_the_rest_keep_their_values():
    parts = [part("source", relay("N.m"), taken=0.5), part("actuator", torque_actuator(), command_body=[0.1, 0.2, 0.3])]
    _, torque, _ = record(
        system(parts, "source.given>actuator.command_body[2]"), Clock.of(1, 1), ["actuator.torque_body"]
    )
    assert torque[0].tolist() == [0.1, 0.5, 0.3]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (["a.given>b.taken", "b.given>a.taken"], "algebraic loop: a -> b -> a"),
        (["a.given>length.taken"], "another dimension"),
        (["a.givn>b.taken"], "Did you mean 'given'"),
        (["a.given>b.given"], "no input"),
        (["a.given>actuator.command_body"], "takes 3"),
        (["a.given>actuator.command_body[0]"], "count from 1"),
    ],
)
def test_bad_wiring_is_named(links, message):
    parts = [part("a", relay()), part("b", relay()), part("length", relay("m")), part("actuator", torque_actuator())]
    with pytest.raises(InputError, match=message):
        record(system(parts, *links), Clock.of(1, 1), [])
