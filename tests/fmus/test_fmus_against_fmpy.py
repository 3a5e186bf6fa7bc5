"""Exported FMUs, driven by FMPy alone."""

import shutil
from functools import partial

import casadi as ca
import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_driver import loaded
from scipy import stats

import attitwin
from attitwin.fmus.build import build_fmu
from attitwin.fmus.compiler import LIBRARY_SUFFIX, compile_library
from attitwin.models.library import library

both_versions = pytest.mark.parametrize("fmi", [2, 3])


@pytest.fixture
def load(tmp_path):
    return partial(loaded, tmp_path)


def noisy():
    m = attitwin.Model("noisy")
    walk = m.state("walk", 0)
    m.update(walk, walk + m.normal())
    m.output("bell", m.normal(2))
    m.output("flat", m.uniform())
    return m


LONG_TO_COMPILE = {"attitude_filter", "digital_twin", "harmonic_navigator"}


@pytest.mark.parametrize("fmi", [pytest.param(2, marks=pytest.mark.slow), 3])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG_TO_COMPILE)) for name in library()]
)
def test_every_model_validates_and_simulates(name, fmi, tmp_path):
    (path,) = attitwin.export([name], out=tmp_path, fmi=fmi)
    assert validate_fmu(str(path)) == []
    assert all(variable.unit and variable.description for variable in fmpy.read_model_description(path).modelVariables)
    result = fmpy.simulate_fmu(str(path), stop_time=2)
    assert result["time"][-1] == pytest.approx(2)
    assert all(np.isfinite(result[column]).all() for column in result.dtype.names)


@both_versions
def test_sources_build_cleanly_and_give_the_same_motion(fmi, tmp_path):
    (path,) = attitwin.export(["rigid_body"], out=tmp_path, fmi=fmi)
    folder = tmp_path / "unpacked"
    fmpy.extract(path, folder)
    (binary,) = folder.glob(f"binaries/*/*{LIBRARY_SUFFIX}")
    shutil.rmtree(binary.parent)
    (source,) = fmpy.read_model_description(path).buildConfigurations[0].sourceFileSets[0].sourceFiles
    options = [f"-I{fmpy.__path__[0]}/c-code", "-Wall", "-Wpedantic", "-Werror"]
    compile_library([folder / "sources" / source], binary, options=options)
    for kind in ("CoSimulation", "ModelExchange"):
        rebuilt, shipped = (fmpy.simulate_fmu(str(fmu), stop_time=5, fmi_type=kind) for fmu in (folder, path))
        assert rebuilt.tobytes() == shipped.tobytes()


@both_versions
@pytest.mark.parametrize("declare", [library()["rigid_body"], lambda: feeding_through()])
def test_the_fmu_of_a_run_has_only_co_simulation_and_steps_like_the_exported_one(declare, fmi):
    lean, full = (build_fmu(declare(), fmi, exchange=exchange) for exchange in (False, True))
    description = fmpy.read_model_description(lean, validate_model_structure=True)
    assert not description.modelExchange and not description.coSimulation.providesDirectionalDerivative
    assert all(v.name.partition("[")[0].isidentifier() for v in description.modelVariables)
    tumbling = {"rate_body_start": [0.1, 0.2, 0.3]} if fmi == 3 and description.modelName == "rigid_body" else {}
    results = [fmpy.simulate_fmu(str(fmu), stop_time=20, start_values=tumbling) for fmu in (lean, full)]
    assert results[0].tobytes() == results[1].tobytes()


@both_versions
def test_parameters_act_at_run_time_and_reset_restores_them(load, fmi):
    with load("rigid_body", fmi) as plant:
        plant.start(inertia=2 * np.eye(3), torque_body=[0, 0, 1e-3]).step(10)
        assert plant["rate_body"] == pytest.approx([0, 0, 5e-3])
        plant["inertia"] = 4 * np.eye(3)
        assert plant.step(10)["rate_body"] == pytest.approx([0, 0, 7.5e-3])
        plant.fmu.reset()
        assert plant.start()["rate_body"].tolist() == [0, 0, 0]
        assert plant["inertia"][0] == 0.0138


def feeding_through():
    m = attitwin.Model("feeding_through")
    u, row, gain = m.input("u", 1), m.input("row", 0), m.parameter("gain", 2)
    x, held = m.state("x", 3 * row), m.state("held", 0)
    m.der(x, u + m.normal())
    m.update(held, u)
    m.output("y", gain**2 * (u > 0) * x)
    m.output("picked", m.lookup(m.parameter("table", [[1], [2], [3], [4]]), row + m.time))
    return m


@both_versions
def test_outputs_answer_new_values_at_once_and_later_steps_do_not_notice(load, fmi):
    with load(feeding_through(), fmi) as unread:
        unread.start().step(1)
        unread["u"], unread["gain"] = 2, 3
        unread.step(1)
        later = {name: unread[name] for name in ("x", "held", "y", "picked")}
    with load(feeding_through(), fmi) as read:
        x = read.start().step(1)["x"]
        assert (read["y"], read["picked"]) == (4 * x, 1)
        read["u"] = -1
        assert (read["y"], read["picked"], read["x"], read["held"]) == (0, 1, x, 1)
        read["u"], read["gain"], read["row"] = 2, 3, 2
        assert (read["y"], read["picked"]) == (9 * x, 3)
        read["row"] = 0
        read.step(1)
        assert {name: read[name] for name in later} == later


@both_versions
def test_dependencies_are_those_of_the_equations(fmi):
    def listed(model, unknowns):
        unknowns = getattr(fmpy.read_model_description(build_fmu(model, fmi)), unknowns)
        return {u.variable.name: {v.name.partition("[")[0] for v in u.dependencies} for u in unknowns}

    assert listed(feeding_through(), "outputs") == {"x": set(), "held": set(), "y": {"u"}, "picked": {"row", "time"}}
    assert listed(feeding_through(), "initialUnknowns") == {
        "x": {"row"},
        "held": {"held_start"},
        "y": {"gain", "u", "row"},
        "picked": {"table", "row", "time"},
    }
    attitude = "q_inertial_from_body" + "[1]" * (fmi == 2)
    assert listed(library()["rigid_body"](), "initialUnknowns")[attitude] == {"q_inertial_from_body_start"}


@both_versions
def test_saved_and_serialised_states_repeat_the_future_and_its_noise(load, fmi):
    spelling = "FMUstate" if fmi == 2 else "FMUState"
    with load(noisy(), fmi) as one, load(noisy(), fmi, "other") as other:
        saved = getattr(one.start().step().fmu, f"get{spelling}")()
        serialised = getattr(one.fmu, f"serialize{spelling}")(saved)
        future = [one.step()["walk"] for _ in range(3)]
        read = other.fmu.deSerializeFMUstate if fmi == 2 else other.fmu.deserializeFMUState
        for driver, state in ((one, saved), (other, read(serialised))):
            getattr(driver.fmu, f"set{spelling}")(state)
            getattr(driver.fmu, f"free{spelling}")(state)
            driver.time = 0.1
            assert [driver.step()["walk"] for _ in range(3)] == future
        with pytest.raises(FMICallException):
            read(b"x" + serialised[1:])


def test_noise_has_its_distribution_and_a_stream_per_seed_and_name(load):
    def draws(name, seed):
        with load(noisy(), 3, name) as fmu:
            fmu.start(seed=seed)
            return np.array([[*fmu.step()["bell"], *fmu["flat"]] for _ in range(4000)])

    first = draws("a", 1)
    assert stats.kstest(first[:, :2].ravel(), "norm").pvalue > 0.01
    assert stats.kstest(first[:, 2], "uniform").pvalue > 0.01
    np.testing.assert_array_equal(draws("a", 1), first)
    correlations = np.corrcoef(np.hstack([first, draws("b", 1), draws("a", 2)]).T)
    assert np.abs(correlations - np.eye(9)).max() < 0.06


@both_versions
@pytest.mark.parametrize(
    ("misuse", "logged"),
    [
        (lambda plant: plant.step(), "cannot step"),
        (lambda plant: plant.start().step(-1), "not a positive"),
        (lambda plant: plant.start().fmu.doStep(5, 1), "but the FMU is at"),
        (lambda plant: plant.start(rate_body=[1, 1, 1]), "cannot be set"),
        (lambda plant: plant.start().__setitem__("rate_body_start", [1, 1, 1]), "after initialisation"),
        (lambda plant: plant.start(drag_area=-1), "outside the range of drag_area"),
        (lambda plant: plant.start(density=np.nan), "outside the range of density"),
        (lambda plant: plant.start(inertia=-np.eye(3)), "not positive definite"),
        (lambda plant: plant.start(q_inertial_from_body_start=[0, 0, 0, 0]), "zero quaternion"),
        (lambda plant: plant.start(position_inertial_start=[1e6, 0, 0]), "inside the Earth"),
        (lambda plant: (plant.fmu.getReal if plant.is_fmi2 else plant.fmu.getFloat64)([10**6]), "value reference"),
    ],
)
def test_misuse_is_refused_with_its_reason(load, fmi, misuse, logged, capsys):
    with load("rigid_body", fmi) as plant, pytest.raises(FMICallException):
        misuse(plant)
    assert logged in capsys.readouterr().out


def test_actuator_saturates_and_fails(load):
    with load("torque_actuator", 3) as actuator:
        actuator.start(max_torque=[1, 2, 3], failed=[0, 0, 1], command_body=[-5, 1.5, 2])
        assert actuator.step()["torque_body"].tolist() == [-1, 1.5, 0]


def test_held_program_moves_a_mass_as_the_continuous_series_does(load):
    a, theta = np.zeros((2, 3, 8))
    a[0, 2], theta[0, 2] = 1, 0.7
    frequency, step = 2 * np.pi * 3 / 100, 0.25
    with load("torque_program", 3) as program:
        program.start(duration=100, a0=[0.5, 0, 0], a=a, theta=theta)
        held = np.array([program.step(step)["command_body"] for _ in range(402)])
    middles = (np.arange(400) + 0.5) * step
    series = 0.25 + np.cos(frequency * middles + 0.7)
    np.testing.assert_allclose(held[1:399, 0], series[1:399], atol=1e-4)
    assert not held[400:].any() and not held[:, 1:].any()
    distance = 0.25 * 100**2 / 2 - 100 * np.sin(0.7) / frequency
    plain, corrected = (abs(step * torque @ (100 - middles) - distance) for torque in (series, held[:400, 0]))
    assert corrected < plain / 20


@both_versions
def test_declared_model_against_its_closed_form(load, fmi):
    m = attitwin.Model("step", 'Named like a function of the C library, with "<quotes>" */ in its text')
    decay = m.parameter("decay", [[-1, 2], [0, -3]], unit="1/s")
    gains = m.parameter("gains", [[1, 10], [2, 20], [3, 30]])
    x = m.state("x", [1, 1], unit="m")
    swept = m.state("swept", 0 * m.time, output=False)
    m.der(x, decay @ x)
    m.der(swept, ca.cos(m.time))
    m.limit_step(0.005)
    m.output("sine", swept)
    m.output("picked", m.lookup(gains, m.time) + m.lookup([[0.5, 0], [0.25, 0]], m.time - 1))
    m.require(m.time < 5, 'over 100% "late" ??/ \\ */ é')
    with load(m, fmi) as fmu:
        assert fmu.start().step(1)["x"] == pytest.approx([2 * np.exp(-1) - np.exp(-3), np.exp(-3)], rel=1e-8)
        assert fmu["sine"] == pytest.approx(np.sin(1), rel=1e-10)
        assert [fmu.step(1)["picked"].tolist() for _ in range(3)] == [[2.5, 20], [3.25, 30], [3.25, 30]]
        fmu["gains"] = np.zeros((3, 2))
        assert fmu.step(1)["picked"].tolist() == [0.25, 0]
        with pytest.raises(FMICallException):
            fmu.step()


def test_model_that_calls_a_casadi_function(load):
    x = ca.MX.sym("x", 2)
    called = ca.Function("called", [x], [ca.vertcat(ca.sumsqr(x), x[0] - x[1])], {"never_inline": True})
    m = attitwin.Model("caller")
    m.output("y", called(called(m.input("u", [1, 2]))))
    with load(m, 3) as fmu:
        assert fmu.start(u=[3, 1]).step()["y"].tolist() == [104, 8]


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m: m.input("a b", 0), "cannot name"),
        (lambda m: (m.input("u", 0), m.output("u", 1)), "is taken"),
        (lambda m: m.parameter("p", [1, np.inf]), "finite"),
        (lambda m: m.state("x", 0), "no equation"),
        (lambda m: m.der(m.state("x", [0, 0]), 1), "has 1 values"),
        (lambda m: m.der(m.state("x", [0, 0])[0], 1), "whole state"),
        (lambda m: m.output("y", ca.SX.sym("stray")), "stray"),
        (lambda m: m.output("y", 1, unit="furlongs per"), "not a known unit"),
        (lambda m: m.input("u", 0), "no output"),
    ],
)
def test_faulty_declaration_is_named(declare, message, tmp_path):
    model = attitwin.Model("faulty")
    with pytest.raises(attitwin.InputError, match=message):
        declare(model)
        attitwin.export([model], out=tmp_path)
