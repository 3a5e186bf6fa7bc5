"""Other people's plants and components in the place of ours."""

import json
import tempfile
from pathlib import Path

import foreign_fmus
import numpy as np
import pytest
import reference_motion as reference
import yaml
from foreign_fmus import PLANTS

import attitwin

DAMPER = """
class Damper:
    parameters = {"gain": (1e-3, "N.m.s/rad")}
    inputs = {"rate_body": ([0, 0, 0], "deg/s")}
    outputs = {"torque": ([0, 0, 0], "mN.m")}

    def step(self, time, step):
        if time > getattr(self, "limit", 1e9):
            raise RuntimeError("worn out")
        self.torque = -1000 * self.gain * self.rate_body * 3.141592653589793 / 180

class Fragile(Damper):
    def __init__(self, limit):
        self.limit = limit
"""

DECLARED = """
import casadi as ca
import attitwin

def sphere(inertia=1.0):
    m = attitwin.Model("sphere")
    torque = m.input("torque_body", [0, 0, 0], unit="N.m")
    q = m.state("q_inertial_from_body", [1, 0, 0, 0])
    w = m.state("rate_body", [0, 0, 0], unit="rad/s")
    m.der(q, ca.vertcat(-ca.dot(q[1:], w), q[0] * w + ca.cross(q[1:], w)) / 2)
    m.der(w, torque / inertia)
    return m
"""

BASE = {
    "duration_s": 20,
    "step_s": 0.2,
    "spacecraft": {"inertia_kg_m2": [0.0138, 0.0729, 0.0714]},
    "orbit": {"altitude_km": 550},
    "torques": [],
    "initial": {"quaternion": [0.5, 0.1, -0.7, 0.5], "rate_deg_s": [3, -2, 4]},
}
DAMPED = BASE | {
    "components": {"damper": {"python": "damper.py:Damper"}},
    "connections": {"plant.torque_body": "damper.torque"},
}


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("their models é")
    foreign_fmus.with_pythonfmu("pythonfmu", Path(__file__).parents[3] / "examples/own_plant/my_plant.py", folder)
    foreign_fmus.with_pythonfmu("pythonfmu3", foreign_fmus.FOREIGN / "array_plant.py", folder)
    foreign_fmus.exchange_plant(folder)
    foreign_fmus.ball(folder)
    (folder / "damper.py").write_text(DAMPER)
    (folder / "declared.py").write_text(DECLARED)
    return folder


@pytest.fixture
def run(workshop, monkeypatch):
    monkeypatch.chdir(workshop)
    return lambda settings, **changes: attitwin.simulate(
        attitwin.Scenario("swap", settings).changed({key.replace("__", "."): v for key, v in changes.items()})
    )


def apart(one, other):
    assert one.passed and other.passed, (one.summary, other.summary)
    return reference.angle_between(*(result.signals["plant.q_inertial_from_body"] for result in (one, other))).max()


@pytest.mark.parametrize("plant", PLANTS)
def test_foreign_plant_in_a_closed_loop_agrees_with_ours(run, plant):
    ours, theirs = run(DAMPED), run(DAMPED, components__plant=PLANTS[plant])
    assert apart(ours, theirs) < 1e-8
    np.testing.assert_allclose(theirs.signals["plant.rate_body"], ours.signals["plant.rate_body"], atol=1e-9)
    np.testing.assert_allclose(theirs.signals["plant.position_inertial"], ours.signals["plant.position_inertial"])
    assert np.linalg.norm(ours.signals["plant.rate_body"][-1]) < 0.8 * np.linalg.norm(np.radians([3, -2, 4]))
    assert [("inertia" in warning) for warning in theirs.warnings] == [True] * (plant == "model exchange")


LOOPS = {
    1: {
        "sensors": {"magnetometer": {"period_s": 1}},
        "actuators": {"magnetorquers": {"max_dipole_Am2": 0.2}},
        "controller": {"type": "bdot"},
    },
    2: {
        "actuators": {"wheels": {"inertia_kg_m2": 2e-5, "max_torque_Nm": 2e-3}},
        "controller": {"type": "pointing", "bandwidth_rad_s": 0.2, "targets": [{"mode": "nadir"}]},
    },
}


@pytest.mark.parametrize("order", LOOPS)
@pytest.mark.parametrize(
    "plant", [pytest.param(name, marks=[] if name == "pythonfmu" else pytest.mark.slow) for name in PLANTS]
)
def test_coupling_error_falls_at_first_order_with_coils_and_second_with_wheels(run, plant, order):
    loop = BASE | LOOPS[order]
    errors = [
        apart(run(loop, step_s=step), run(loop, step_s=step, components={"plant": PLANTS[plant]}))
        for step in (0.2, 0.1, 0.05)
    ]
    assert errors[0] < 1e-3
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(2**order, rel=0.1)


@pytest.mark.parametrize("plant", ["pythonfmu", "pythonfmu3"])
def test_printed_port_map_works_as_pasted(run, workshop, plant):
    pasted = yaml.safe_load(attitwin.inspect(workshop / PLANTS[plant]["fmu"]).port_map.replace("rad/s}", "deg/s}"))
    entry = pasted["components"]["plant"] | {"parameters": PLANTS[plant].get("parameters", {})}
    assert apart(run(DAMPED), run(DAMPED, components__plant=entry)) < 1e-8


@pytest.mark.parametrize("fmi", [2, 3])
def test_our_exported_plant_swaps_in_with_no_map(run, workshop, fmi):
    (path,) = attitwin.export(["rigid_body"], out=workshop / str(fmi), fmi=fmi)
    ours, again = (
        run(DAMPED, torques=["gravity_gradient"], **c) for c in ({}, {"components__plant": {"fmu": str(path)}})
    )
    np.testing.assert_array_equal(again.signals["plant.rate_body"], ours.signals["plant.rate_body"])
    assert not again.warnings


def test_declared_plant_with_arguments(run):
    plant = {"model": "declared.py:sphere", "arguments": {"inertia": 0.05}}
    assert apart(run(DAMPED, spacecraft__inertia_kg_m2=[0.05] * 3), run(DAMPED, components__plant=plant)) < 1e-8


def test_conjugate_and_signs_in_a_map(run):
    ports = {
        "inverse": {"variables": "q_inertial_from_body", "conjugate": True},
        "turned": ["-rate_body[2]", "rate_body[1]"],
    }
    ports |= {name: name for name in ("q_inertial_from_body", "rate_body")}
    signals = run(BASE, components__plant={"ports": ports}).signals
    np.testing.assert_array_equal(signals["plant.inverse"], signals["plant.q_inertial_from_body"] * [1, -1, -1, -1])
    np.testing.assert_array_equal(signals["plant.turned"], signals["plant.rate_body"][:, [1, 0]] * [-1, 1])


def test_sources_of_one_input_are_summed(run):
    twice = {"plant.torque_body": ["damper.torque", {"from": "damper.torque", "gain": 2e-3}]}
    assert apart(run(DAMPED, connections=twice), run(DAMPED, components__damper__parameters={"gain": 3e-3})) < 1e-13


def ball(**parameters):
    return {
        "duration_s": 3,
        "step_s": 0.25,
        "record_s": 0.25,
        "components": {"ball": {"fmu": "ball.fmu", "parameters": parameters}},
    }


def test_model_exchange_events_against_the_closed_form(run):
    result = run(ball())
    time = result.time_s
    flights = [5 - 5 * time**2, 8 * (time - 1) - 5 * (time - 1) ** 2, 6.4 * (time - 2.6) - 5 * (time - 2.6) ** 2]
    np.testing.assert_allclose(
        result.signals["ball.height"], np.select([time < 1, time < 2.6, True], flights), atol=1e-9
    )
    np.testing.assert_array_equal(result.signals["ball.ticks"], time // 0.7)
    assert result.signals["ball.lag"][-1] == pytest.approx(sum(1 - np.exp(0.7 * n - 3) for n in range(1, 5)), rel=1e-8)


def test_stiff_model_exchange(run):
    assert run(ball(stiffness=1e7), duration_s=1).signals["ball.lag"][-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        pytest.param(0, "status 'error'", marks=pytest.mark.slow),
        (1, "crashed"),
        pytest.param(2, "status 7", marks=pytest.mark.slow),
    ],
)
def test_failing_or_crashing_fmu_is_named_with_its_log_and_the_rest_run(workshop, cli, tmp_path, how, cause):
    scenarios = {"broken": ball(break_at=1.3, how=how), "sound": ball()}
    (workshop / "two.yaml").write_text(yaml.safe_dump({"scenarios": scenarios}))
    (tmp_path / "temporary").mkdir()
    done = cli("run", workshop / "two.yaml", TMPDIR=tmp_path / "temporary")
    broken, sound = (json.loads((tmp_path / f"results/{name}/result.json").read_text()) for name in scenarios)
    assert done.returncode == 1 and sound["passed"] and "ball.fmu" in sound["inputs_sha256"]
    assert (broken["failure"]["component"], broken["failure"]["time_s"]) == ("ball", 1.25)
    assert cause in broken["failure"]["cause"] and "cracked in 3 places" in broken["failure"]["log"]
    assert len((tmp_path / "results/broken/timeseries.csv").read_text().splitlines()) == 7
    assert not list((tmp_path / "temporary").iterdir())


def test_exception_in_a_python_class_is_a_failure(run):
    failure = run(DAMPED, components__damper={"python": "damper.py:Fragile", "arguments": {"limit": 2.1}}).failure
    assert (failure.component, failure.time_s, failure.cause) == ("damper", 2.2, "RuntimeError: worn out")
    assert failure.log == ("damper.py:9, in step",)


def test_no_binary_and_no_sources_lists_the_platforms(run, tmp_path):
    path = foreign_fmus.ball(tmp_path, ["binaries/win32/ball.dll", "binaries/darwin32/ball.dylib"])
    with pytest.raises(attitwin.InputError, match="platforms are: darwin32, win32"):
        run(ball(), components__ball__fmu=str(path))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components__plant__fmu": "gone.fmu"}, "plant.fmu: there is no file"),
        ({"components__plant__interface": "model exchange"}, "offers co-simulation"),
        ({"components__plant__ports__rate_body": "omgea"}, "ports.rate_body: .*Did you mean 'omega'"),
        ({"components__plant__ports__rate_body": {"variables": "omega", "unit": "m"}}, "another dimension"),
        ({"components__plant__ports__rate_body": {"variables": "omega", "unit": "dg/s/"}}, "not a known unit"),
        ({"components__plant__ports__rate_body": ["omega[1]", "omega[2]"]}, "rate_body of 3 values"),
        ({"components__plant__ports__rate_body": {"variables": "omega", "order": "xyzw"}}, "applies to a quaternion"),
        ({"components__plant__parameters": {}}, "unconnected input plant.coasting"),
        ({"components__plant__parameters__omega": [1, 2, 3]}, "no port 'omega'"),
        ({"components__plant__parameters__moments": [1, 2]}, r"shape \[3\]"),
        ({"components__plant__feedthrough": ["rate_body"]}, "plant is always delayed"),
        ({"components__plant__period_s": 0.3}, "whole number of steps"),
        ({"spacecraft__inertia_kg_m2": [[2, 0.1, 0], [0.1, 2, 0], [0, 0, 2]]}, "products of inertia"),
        ({"components__damper__python": "damper.py:Dampr"}, "Did you mean 'Damper'"),
        ({"components__damper": {"model": "rigid_bdy"}}, "Did you mean 'rigid_body'"),
        ({"components__damper": {"model": "declared.py:sphere", "arguments": {"mass": 1}}}, "TypeError"),
        ({"components__extra": {"period_s": 1}}, "no such component"),
        ({"connections": {"plant.torque": "damper.torque"}}, r"connections.plant.torque: .*'torque_body'"),
        ({"connections": {"plant.torque_body": "dampr.torque"}}, "Did you mean 'damper'"),
        ({"connections": {"plant.torque_body": "plant.rate_body"}}, "another dimension"),
        ({"connections": {"damper.rate_body": {"from": "damper.torque", "gain": 1}}}, "loop: damper -> damper"),
        ({"record": ["damper.trque"]}, r"record\[0\]: .*Did you mean 'torque'"),
    ],
)
def test_bad_swap_is_named(run, changes, message):
    with pytest.raises(attitwin.InputError, match=message):
        run(DAMPED, **({"components__plant": PLANTS["pythonfmu3"]} | changes))


def test_error_in_a_users_file_names_its_line(run, tmp_path):
    (tmp_path / "faulty.py").write_text("import math\nmath.sqrt(-1)\n")
    with pytest.raises(attitwin.InputError, match="ValueError on line 2"):
        run(DAMPED, components__damper__python=f"{tmp_path}/faulty.py:Damper")


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts what /proc shows")
def test_runs_leave_no_handles_libraries_or_folders(run, tmp_path, monkeypatch):
    def held():
        libraries = [line for line in Path("/proc/self/maps").read_text().splitlines() if "/binaries/" in line]
        return len(list(Path("/proc/self/fd").iterdir())), libraries, list(tmp_path.iterdir())

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert run(ball()).passed and run(DAMPED).passed
    before = held()
    for _ in range(5):
        assert run(ball(break_at=0.1, how=1)).failure and run(DAMPED).passed
    assert held() == before
