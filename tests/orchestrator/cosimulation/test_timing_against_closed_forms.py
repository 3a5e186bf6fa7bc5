"""Initialisation, feedthrough and the experiment, on FMUs that refuse what FMI forbids."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from small_fmus import constant, gain, integrator, lag, output, parameter, small_fmu, timer
from small_fmus import given as taken

import attitwin

both_versions = pytest.mark.parametrize("fmi", [2, 3])
TIMES = np.arange(5) / 4
SUMS = np.cumsum([0, *TIMES[:-1]]) / 4  # the integral of the time, held over each step


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(components, connections=(), **keys):
    times = {"duration_s": 1, "step_s": 0.25, "record_s": 0.25}
    return attitwin.simulate(
        attitwin.Scenario("s", times | {"components": components, "connections": dict(connections)} | keys)
    )


@both_versions
def test_lags_start_in_steady_state_wherever_they_are_listed(fmi):
    parts = {"a": lag(fmi), "source": constant(5, fmi), "b": lag(fmi), "g": gain(fmi, k=2), "c": lag(fmi)}
    result = run(parts, {"a.u": "source.y", "b.u": "source.y", "g.u": "source.y", "c.u": "g.y"})
    assert [result.signals[f"{name}.y"].tolist() for name in "abc"] == [[5] * 5, [5] * 5, [10] * 5]
    assert not result.warnings


def test_a_filter_starts_from_the_first_sample_of_a_noisy_gyro_or_a_python_class():
    Path("late.py").write_text(
        "class Late:\n    outputs = {'y': (0, '1')}\n    def step(self, time, step):\n        self.y = 7\n"
    )
    result = run(
        {"filter": lag(), "late": {"python": "late.py:Late"}, "behind": lag()},
        {"filter.u": "gyro.rate_sensor[1]", "behind.u": "late.y"},
        spacecraft={"inertia_kg_m2": [0.1, 0.1, 0.1]},
        orbit={"altitude_km": 500},
        initial={"rate_deg_s": [10, 0, 0]},
        sensors={"gyro": {"noise_deg_s": 1}},
        record=["filter.y", "filter.u", "gyro.rate_sensor", "behind.y"],
    )
    first = result.signals["gyro.rate_sensor"][0, 0]
    assert result.signals["filter.y"][0] == result.signals["filter.u"][0] == first != np.radians(10)
    assert result.signals["behind.y"].tolist() == [7] * 5


@both_versions
@pytest.mark.parametrize("k", [0.5, 0.999, -3])
def test_a_loop_of_steady_states_is_solved(fmi, k):
    result = run({"lag": lag(fmi), "g": gain(fmi, k=k, b=5)}, {"lag.u": "g.y", "g.u": "lag.y"})
    assert result.signals["lag.y"] == pytest.approx([5 / (1 - k)] * 5, rel=1e-9)


def test_a_loop_with_no_steady_state_is_named():
    parts, links = {"lag": lag(), "g": gain(b=1)}, {"lag.u": "g.y", "g.u": "lag.y"}
    assert "round the loop of g, lag" in run(parts, links).failure.cause
    result = run({"g": gain(b=1) | {"delayed": True}}, {"g.u": "g.y"})
    assert result.signals["g.y"].tolist() == [1, 2, 3, 4, 5]
    assert "round the loop of g" in result.warnings[0]


@both_versions
@pytest.mark.parametrize("depends", [{"y": ["u"], "z": ["u", "x"]}, None])
def test_a_row_holds_the_state_and_the_feedthrough_of_its_time(fmi, depends):
    parts = {"after": gain(fmi), "m": integrator(fmi, depends=depends), "timer": timer(fmi)}
    result = run(parts, {"m.u": "timer.y", "after.u": "m.z"})
    assert result.signals["m.x"] == pytest.approx(SUMS, abs=1e-8)
    inputs = np.minimum(TIMES, 0.75)  # no step is left to answer the last in
    assert result.signals["m.y"].tolist() == (2 * inputs).tolist()
    assert result.signals["m.z"] == pytest.approx(SUMS + inputs, abs=1e-8)
    assert result.signals["after.y"][:-1] == pytest.approx((SUMS + TIMES)[:-1], abs=1e-8)
    assert not result.warnings


def test_an_fmu_that_declares_no_states_answers_in_its_step_and_only_where_it_says():
    links = {"m.u": "timer.y"}
    result = run({"m": integrator(declared=False), "timer": timer()}, links)
    assert (result.signals["m.x"].tolist(), result.signals["m.y"][:-1].tolist()) == (SUMS.tolist(), [0, 0.5, 1, 1.5])

    silent = integrator(declared=False, depends=None)
    result = run({"m": silent, "timer": timer()}, links)
    assert (result.signals["m.x"].tolist(), result.signals["m.y"].tolist()) == (SUMS.tolist(), [0, 0, 0.5, 1, 1.5])
    assert "does not say what x and 2 more depend on" in result.warnings[0]

    result = run({"m": silent | {"feedthrough": ["y"]}, "timer": timer()}, links)
    assert (result.signals["m.x"].tolist(), result.signals["m.y"][:-1].tolist()) == (SUMS.tolist(), [0, 0.5, 1, 1.5])
    assert not result.warnings

    result = run({"m": silent | {"parameters": {"u": 1}}})
    assert result.signals["m.x"].tolist() == TIMES.tolist() and not result.warnings

    result = run({"controller": silent, "timer": timer()}, {"controller.u": "timer.y"})
    assert result.signals["controller.y"][:-1].tolist() == [0, 0.5, 1, 1.5]


def test_the_first_sample_leaves_the_first_row_its_state():
    result = run({"m": integrator(declared=False), "source": constant(1)}, {"m.u": "source.y"})
    assert (result.signals["m.x"].tolist(), result.signals["m.y"].tolist()) == (TIMES.tolist(), [2] * 5)


def test_an_fmu_that_starts_too_late_for_its_loop_is_named():
    late = small_fmu("late", [taken("u"), output("y")], ready="*v[1] = *v[0]", depends={})
    result = run({"late": late, "g": gain(k=0.5, b=1)}, {"late.u": "g.y", "g.u": "late.y"})
    assert "late.y changed as its FMU left Initialization Mode" in result.warnings[0]


@both_versions
def test_a_slow_or_a_sampled_fmu_may_end_the_run_in_its_first_step(fmi):
    entry = small_fmu(
        "m", [taken("u"), output("y"), output("x")], step="*v[2] = 7; END(0.25)", depends={"y": ["u"]}, fmi=fmi
    )
    result = run({"m": entry | {"period_s": 0.5}, "timer": timer()}, {"m.u": "timer.y"})
    assert result.passed and result.signals["m.x"].tolist() == [0, 7]


def test_fixed_steps_keep_the_state_in_its_place_and_say_what_is_late():
    result = run({"m": integrator(offer=""), "timer": timer()}, {"m.u": "timer.y"})
    assert result.signals["m.z"].tolist() == (SUMS + np.append(0, TIMES[:-1])).tolist()
    assert "z depends on states and on inputs" in result.warnings[0]


def test_a_loop_through_a_state_is_no_algebraic_loop():
    result = run({"m": integrator(), "g": gain(k=-1, b=1)}, {"m.u": "g.y", "g.u": "m.x"})
    assert result.signals["m.x"] == pytest.approx(1 - 0.75 ** np.arange(5))
    with pytest.raises(attitwin.InputError, match=r"algebraic loop: (m -> g -> m|g -> m -> g)"):
        run({"m": integrator(), "g": gain(k=-1, b=1)}, {"m.u": "g.y", "g.u": "m.z"})


@pytest.mark.parametrize("interface", [None, "co-simulation", "model exchange"])
def test_a_declared_model_answers_exactly_in_every_row(interface):
    code = (
        "import attitwin\nm = attitwin.Model('pi')\nu = m.input('u', 0)\nx = m.state('x', 0)\n"
        "m.der(x, u)\nm.output('z', x + u)\n"
    )
    Path("pi.py").write_text(code)
    exec(code, found := {})
    attitwin.export([found["m"]])
    entry = {"fmu": "pi.fmu", "interface": interface} if interface else {"model": "pi.py:m"}
    result = run({"m": entry, "timer": timer()}, {"m.u": "timer.y"}, record=["m.x", "m.z", "m.u"])
    assert result.signals["m.x"] == pytest.approx(SUMS, abs=1e-14)
    assert result.signals["m.z"] == pytest.approx(SUMS + TIMES, abs=1e-14)
    assert result.signals["m.u"].tolist() == TIMES.tolist()


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.randoms(use_true_random=False), st.integers(3, 7))
def test_the_order_of_components_never_changes_a_result(random, count):
    kinds = [lag(), lag(3), gain(k=-0.7, b=1), gain(3, k=0.4, b=-2), integrator(), timer(), constant(3)]
    kinds += [
        {"model": "fault", "arguments": {"shape": []}, "parameters": {"start": 0, "noise": 1, "healthy_valid": 1}}
    ]
    parts = {f"c{n}": random.choice(kinds) | {"period_s": random.choice([0.25, 0.5])} for n in range(count)}
    ends = {name: ("healthy", "value") if "model" in part else ("u", "y") for name, part in parts.items()}
    sources = [f"{name}.{ends[name][1]}" for name in parts]
    sources += [f"{name}.x" for name, part in parts.items() if part.get("fmu") == "integrator.fmu"]
    takers = [name for name, part in parts.items() if not part.get("fmu", "").startswith(("timer", "constant"))]
    links = {f"{name}.{ends[name][0]}": random.choice(sources) for name in takers}

    def outcome():
        try:
            result = run(*(dict(random.sample(list(each.items()), len(each))) for each in (parts, links)))
        except attitwin.InputError as error:
            assert "algebraic loop" in str(error)
            return None
        return result.passed, {name: rows.tolist() for name, rows in result.signals.items()}

    assert outcome() == outcome() == outcome()


@both_versions
@pytest.mark.parametrize(("duration", "step"), [(0.3, 0.1), (1.05, 0.25), (0.7, 0.1)])
@pytest.mark.parametrize("start", [0, 100.1])
def test_no_fmu_is_stepped_past_the_stop_time(fmi, duration, step, start):
    parts = {"timer": timer(fmi), "g": gain(fmi), "m": integrator(fmi), "slow": gain(fmi) | {"period_s": 2 * step}}
    links = {"g.u": "timer.y", "m.u": "g.y", "slow.u": "m.z"}
    result = run(parts, links, duration_s=duration, step_s=step, record_s=step, start_s=start)
    assert result.passed and (result.time_s[0], result.time_s[-1]) == (start, start + duration)
    assert result.signals["timer.y"] == pytest.approx(result.time_s, abs=1e-12)


@both_versions
def test_the_experiment_is_passed(fmi):
    variables, start = (
        [output("start"), output("stop"), output("tolerance")],
        "*v[0] = t0, *v[1] = stop, *v[2] = tolerance",
    )
    own = small_fmu(
        "own", variables, start=start, fmi=fmi, header='<DefaultExperiment startTime="3" tolerance="1e-10"/>'
    )
    parts = {"a": own, "b": own | {"tolerance": 1e-4}, "c": small_fmu("plain", variables, start=start, fmi=fmi)}
    signals = run(parts, start_s=5).signals
    assert [signals[name][0] for name in ("a.start", "a.stop")] == [5, 6]
    assert [signals[f"{name}.tolerance"][0] for name in "abc"] == [1e-10, 1e-4, -1]
    assert "own experiment starts at 3 s" in run({"a": own}).warnings[0]


def test_faults_and_expectations_count_from_the_start_time():
    keys = {"start_s": 100, "faults": [{"signal": "timer.y", "kind": "drift", "value": 1}]}
    result = run({"timer": timer()}, expect={"late": {"min": "timer.y", "from_s": 100.5, "at_least": 101}}, **keys)
    assert result.passed and result.expectations["late"].value == 101
    with pytest.raises(attitwin.InputError, match="run starts after this"):
        run({"timer": timer()}, expect={"late": {"min": "timer.y", "from_s": 0.5, "at_least": 0}}, **keys)


@pytest.mark.parametrize(
    ("fmi", "options"),
    [
        (2, {"offer": "", "header": '<DefaultExperiment stepSize="0.04"/>'}),
        (3, {"offer": 'canHandleVariableCommunicationStepSize="true" fixedInternalStepSize="0.04"'}),
    ],
)
def test_a_period_that_does_not_fit_the_fmus_own_step_is_warned_of(fmi, options):
    entry = small_fmu("m", [output("samples")], step="*v[0] += floor(h / 0.04 + 1e-9)", fmi=fmi, **options)
    assert "steps of 0.04 s" in run({"m": entry}, step_s=0.1, record_s=1).warnings[0]
    result = run({"m": entry}, step_s=0.2, record_s=1)
    assert result.signals["m.samples"][-1] == 25 and not result.warnings


@both_versions
@pytest.mark.parametrize(("at", "times"), [(0.75, [0, 0.5, 0.75]), (0.6, [0, 0.5]), (0.3, [0, 0.25]), (1, [0, 0.5, 1])])
def test_a_request_to_terminate_is_a_normal_end(fmi, at, times):
    step = "*v[0] = fmin(t + h, *v[1]); if (t + h >= *v[1]) END(*v[1])"
    ender = small_fmu("m", [output("y"), parameter("at")], step=step, fmi=fmi) | {"parameters": {"at": at}}
    limits = {"all": {"max": "timer.y", "at_most": 1}}
    result = run({"m": ender, "timer": timer(fmi)}, record_s=0.5, expect=limits)
    assert result.passed and result.ended_by == ("m" if at < 1 else None)
    assert result.time_s.tolist() == result.signals["m.y"].tolist() == result.signals["timer.y"].tolist() == times
    assert (f"m ended the run at t = {at} s" in result.summary) == (at < 1)
    limits["all"]["until_s"] = 0.9
    assert run({"m": ender, "timer": timer(fmi)}, expect=limits).passed == (at == 1)


def test_only_what_is_used_or_turns_into_nan_is_a_divergence():
    def entry(start="", step=""):
        return small_fmu("m", [taken("u"), output("y")], start=start, step=step, depends={}) | {"parameters": {"u": 0}}

    for code in ({"start": "*v[1] = INFINITY"}, {"step": "*v[1] = -INFINITY"}, {"start": "*v[1] = NAN"}):
        result = run({"m": entry(**code)})
        assert result.passed and "m.y is not finite" in result.warnings[0]
        assert "diverged: y" in str(run({"m": entry(**code), "g": gain()}, {"g.u": "m.y"}).failure)
    assert "diverged: y" in str(run({"m": entry(step="*v[1] = NAN")}).failure)
    scenario = attitwin.Scenario("s", {"duration_s": 1, "components": {"m": entry(step="*v[1] = 1 / (0.5 - t)")}})
    assert attitwin.simulate(scenario, out="out").report.exists()


def test_under_model_exchange_a_sample_takes_the_inputs_of_its_own_time():
    m = attitwin.Model("holder")
    held = m.state("held", 0)
    m.update(held, m.input("u", 0))
    m.der(m.state("x", 0), held)
    attitwin.export([m])
    entry = {"fmu": "holder.fmu", "interface": "model exchange", "parameters": {"model_exchange.step": 0.25}}
    assert run({"m": entry, "timer": timer()}, {"m.u": "timer.y"}).signals["m.x"] == pytest.approx(SUMS, abs=1e-12)
