"""Exported FMUs as model exchange under FMPy's CVode, against their co-simulation and against SciPy."""

from functools import partial

import casadi as ca
import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_driver import loaded
from reference_motion import Spacecraft, State, angle_between, propagate

import attitwin
from attitwin.fmus.events import waking_inputs
from attitwin.fmus.layout import lay_out
from attitwin.models.library import library

both_versions = pytest.mark.parametrize("fmi", [2, 3])
DISCARD = 2


def by_name(path, fmi_type, values, **options):
    """A run's outputs, a row per time, with FMI 2's elements put together."""
    variables = fmpy.read_model_description(path).modelVariables
    flat = {}
    for name, value in values.items():
        names = [v.name for v in variables if v.name.partition("[")[0] == name]
        whole = np.ravel(value).tolist() if np.ndim(value) else value
        flat |= {name: whole} if names == [name] else dict(zip(names, np.ravel(value), strict=True))
    options = {"relative_tolerance": 1e-12, "record_events": False, **options}
    rows = fmpy.simulate_fmu(str(path), fmi_type=fmi_type, start_values=flat, **options)
    stems = {name: name.partition("[")[0] for name in rows.dtype.names}
    return {stem: np.column_stack([rows[n] for n in stems if stems[n] == stem]) for stem in stems.values()}


def before_events(run):
    """Of a run that records both sides of each event."""
    first = np.unique(run["time"].round(9), return_index=True)[1]
    return {name: rows[first] for name, rows in run.items()}


TUMBLING = {
    "q_inertial_from_body_start": [1, 2, -1, 3],
    "rate_body_start": [0.02, -0.03, 0.05],
    "inertia": [[0.02, 0.001, 0], [0.001, 0.07, -0.002], [0, -0.002, 0.08]],
    "torque_body": [1e-6, -2e-6, 3e-6],
}
DISTURBED = TUMBLING | {
    "wheel_torque_body": [2e-6, 0, -1e-6],
    "zonal_coefficients": [1.08e-3, -2.5e-6, -1.6e-6, 0, 0],
    "centre_of_pressure": [0.01, 0.02, 0],
    "dipole_body": [0.1, 0, 0.05],
    "field_inertial": [2e-5, -1e-5, 3e-5],
    "density": 1e-11,
    "drag_on": 1,
}
FLEXING = DISTURBED | {"modal_coupling": [0.02, 0.05, 0], "modal_displacement_start": [0.01], "max_solver_phase": 0.02}


@both_versions
@pytest.mark.parametrize(
    ("name", "values", "duration"), [("rigid_body", DISTURBED, 200), ("flexible_body", FLEXING, 5)]
)
def test_plant_matches_its_co_simulation(name, values, duration, fmi, tmp_path):
    (path,) = attitwin.export([name], out=tmp_path, fmi=fmi)
    run = partial(by_name, path, values=values, stop_time=duration, output_interval=duration / 20)
    exchanged, stepped = run("ModelExchange", record_events=True), run("CoSimulation")
    assert len(exchanged["time"]) == 21, "it has no events"
    for output, expected in stepped.items():
        np.testing.assert_allclose(exchanged[output], expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def test_plant_matches_scipy(tmp_path):
    (path,) = attitwin.export(["rigid_body"], out=tmp_path)
    run = by_name(path, "ModelExchange", TUMBLING, stop_time=200, output_interval=10)
    found = State(*(run[n] for n in ("q_inertial_from_body", "rate_body", "position_inertial", "velocity_inertial")))
    body, torque = Spacecraft(np.array(TUMBLING["inertia"])), np.array(TUMBLING["torque_body"])
    expected = propagate(body, found[0], run["time"].ravel(), lambda t: torque)
    assert angle_between(found.q_inertial_from_body, expected.q_inertial_from_body).max() < 1e-8
    np.testing.assert_allclose(found.position, expected.position, rtol=0, atol=0.01)


def test_a_loose_solver_leaves_the_quaternion_of_length_one(tmp_path):
    (path,) = attitwin.export(["rigid_body"], out=tmp_path)
    run = by_name(path, "ModelExchange", TUMBLING, stop_time=2000, output_interval=20, relative_tolerance=1e-4)
    assert np.abs(np.linalg.norm(run["q_inertial_from_body"], axis=1) - 1).max() < 2e-6


@both_versions
def test_plant_follows_an_ephemeris_as_in_co_simulation(fmi, tmp_path):
    (path,) = attitwin.export(["orbit"], out=tmp_path, fmi=fmi)
    given = {
        "ephemeris_time": 1.5,
        "ephemeris_position_inertial": [0, 7e6, 0],
        "ephemeris_velocity_inertial": [7e3, 0, 0],
    }
    run = partial(by_name, path, values=given, stop_time=3, output_interval=0.1)
    exchanged = before_events(run("ModelExchange", record_events=True))["position_inertial"]
    assert exchanged[-1, 0] == pytest.approx(1.5 * 7e3, rel=1e-5)
    np.testing.assert_allclose(exchanged, run("CoSimulation")["position_inertial"], rtol=0, atol=1e-3)


def hybrid():
    m = attitwin.Model("hybrid")
    x, command = m.state("x", 1 + m.uniform(), unit="deg/s"), m.state("command", 0)
    gain = m.lookup(m.parameter("gains", [[1], [3], [2]]), 2 * (m.time - 10))
    m.der(x, command + m.normal() - m.step * x)
    m.update(command, -gain * x)
    m.update(x, ca.fmin(x, 1.2))
    m.output("measured", x + 0.1 * m.normal())
    m.require(m.time < 12, "it is late")
    m.limit_step(0.01)
    return m


@both_versions
def test_updates_noise_and_lookups_mean_what_they_do_in_co_simulation(fmi, tmp_path):
    (path,) = attitwin.export([hybrid()], out=tmp_path, fmi=fmi)
    assert validate_fmu(str(path)) == []
    values = {"seed": 7, "model_exchange.step": 0.25}
    run = partial(by_name, path, values=values, start_time=10, stop_time=12, output_interval=0.25)
    exchanged, stepped = before_events(run("ModelExchange", record_events=True)), run("CoSimulation")
    for name, expected in stepped.items():  # FMPy records the start only after its event
        np.testing.assert_allclose(exchanged[name][1:], expected[1:], rtol=0, atol=1e-9)
    with pytest.raises(FMICallException):
        run("ModelExchange", stop_time=13)


@pytest.mark.parametrize(
    ("turning", "update", "waking"),
    [
        (0, lambda m, x, u: x, []),
        (0, lambda m, x, u: x / ca.norm_2(x), []),
        (0, lambda m, x, u: ca.if_else(u > 0, u, x / ca.norm_2(x)), ["u"]),
        (1e-6, lambda m, x, u: x / ca.norm_2(x), None),
        (0, lambda m, x, u: x / ca.norm_2(x) * (2 + ca.sin(m.time)), None),
        (0, lambda m, x, u: 0.999999 * x, None),
        (0, lambda m, x, u: ca.fmin(x, 1e3), None),
        (0, lambda m, x, u: x + (m.time > 1e3), None),
        (0, lambda m, x, u: x + m.step * u, None),
    ],
)
def test_only_updates_with_nothing_to_do_go_without_time_events(turning, update, waking):
    m = attitwin.Model("circle")
    x = m.state("x", [1, 0])
    m.der(x, ca.vertcat(-x[1], x[0]) + turning * x)
    m.update(x, update(m, x, m.input("u", 0)))
    found = waking_inputs(m, lay_out(m))
    assert (found and [variable.name for variable in found]) == waking


def settled(fmu):
    """Handles an event, and returns the time of the next if there is one."""
    *_, has_next, next_time = (
        fmu.newDiscreteStates() if hasattr(fmu, "newDiscreteStates") else fmu.updateDiscreteStates()
    )
    fmu.enterContinuousTimeMode()
    return next_time if has_next else None


def reach(fmu, time):
    fmu.setTime(time)
    return bool(fmu.completedIntegratorStep()[0])


@both_versions
def test_an_ephemeris_starts_the_time_events_and_none_may_be_missed(fmi, tmp_path, capsys):
    with loaded(tmp_path, "orbit", fmi, exchange=True) as orbit:
        assert settled(orbit.start().fmu) is None and not reach(orbit.fmu, 5)
        orbit.fmu.enterEventMode()
        orbit["ephemeris_time"], orbit["ephemeris_position_inertial"] = 5, [0, 7e6, 0]
        assert settled(orbit.fmu) == pytest.approx(5.1)
        assert orbit["position_inertial"].tolist() == [0, 7e6, 0]
        assert not reach(orbit.fmu, 5.05) and reach(orbit.fmu, 5.12)
        orbit.fmu.enterEventMode()
        with pytest.raises(FMICallException):
            settled(orbit.fmu)
        assert "updates of 5.1 s were missed" in capsys.readouterr().out

        orbit.fmu.reset()
        settled(orbit.start().fmu)
        orbit["ephemeris_time"] = 1
        assert reach(orbit.fmu, 5)
        orbit.fmu.enterEventMode()
        with pytest.raises(FMICallException):
            settled(orbit.fmu)
        assert "at an event, or at the start" in capsys.readouterr().out


@both_versions
def test_a_bad_trial_state_is_discarded_and_only_an_accepted_one_is_an_error(fmi, tmp_path, capsys):
    with loaded(tmp_path, "orbit", fmi, exchange=True) as orbit:
        settled(orbit.start().fmu)
        for position in ([0, 0, 0], [np.nan, 0, 0]):
            with pytest.raises(FMICallException) as raised:
                orbit["position_inertial"] = position
                orbit["der(velocity_inertial)"]
            assert raised.value.status == DISCARD
        orbit["position_inertial"] = [1e6, 0, 0]
        assert orbit["der(velocity_inertial)"] == pytest.approx([-398.6004418, 0, 0])
        with pytest.raises(FMICallException):
            reach(orbit.fmu, 1)
        assert "inside the Earth" in capsys.readouterr().out


def test_derivatives_have_units_and_states_nominals(tmp_path):
    m = attitwin.Model("units")
    rates = {"1": "1/s", "s": "1", "rad/s": "rad/s2", "N.m.s": "N.m", "degC": "degC/s", "kg/m3": "(kg/m3)/s"}
    for number, unit in enumerate(rates):
        m.der(m.state(f"x{number}", 80.0**number - 1, unit=unit), 1)
    description = fmpy.read_model_description(attitwin.export([m], out=tmp_path)[0])
    variables = [unknown.variable for unknown in description.derivatives]
    assert {v.derivative.unit: v.unit for v in variables} == rates
    assert [float(v.derivative.nominal) for v in variables[:3]] == [1e-3, 100, 1e4]
    warming = next(unit.baseUnit for unit in description.unitDefinitions if unit.name == "degC/s")
    assert (warming.K, warming.s, warming.factor, warming.offset) == (1, -1, 1, 0)


def test_a_sampled_model_offers_only_co_simulation(tmp_path):
    (path,) = attitwin.export([library()["adder"]()], out=tmp_path)
    assert fmpy.read_model_description(path).modelExchange is None
