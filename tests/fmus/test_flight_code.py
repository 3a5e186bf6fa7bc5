"""C code as a component, against the same controller as a Python class and as a declared model."""

import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
import yaml
from controllers import ENTRIES, FILES, PID, pointing
from fmpy.validation import validate_fmu

import attitwin
from attitwin.fmus.compiler import find_compiler


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(FILES)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def simulated(settings):
    return attitwin.simulate(attitwin.Scenario("s", settings))


def alone(code, **entry):
    write({"code.c": code})
    return {"duration_s": 1, "step_s": 0.5, "record_s": 0.5, "components": {"m": {"c": "code.c"} | entry}}


def test_c_python_and_a_declared_model_give_the_same_run():
    declared, *others = (simulated(pointing(entry, period_s=0.3)).signals for entry in ENTRIES.values())
    assert np.abs(declared["plant.q_inertial_from_body"][-1, 1:]).max() < 0.2
    for other in others:
        assert list(other) == list(declared)
        for name, rows in declared.items():
            np.testing.assert_allclose(other[name], rows, rtol=1e-12, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("fmi", [2, 3])
def test_it_is_exported_with_its_sources_and_comes_back_the_same(fmi):
    archive = attitwin.export_ssp(attitwin.Scenario("s", pointing(PID)), fmi=fmi).path
    before, after = simulated(pointing(PID)), attitwin.run(attitwin.import_ssp(archive, out="back").path)[0]
    np.testing.assert_array_equal(after.signals["plant.rate_body"], before.signals["plant.rate_body"])
    assert validate_fmu("back/c_pid.fmu") == []
    assert not fmpy.read_model_description("back/c_pid.fmu").coSimulation.canGetAndSetFMUstate
    with zipfile.ZipFile("back/c_pid.fmu") as whole, zipfile.ZipFile("sources.fmu", "w") as sources:
        for name in (name for name in whole.namelist() if not name.startswith("binaries")):
            sources.writestr(name, whole.read(name))
    Path("sources.fmu").replace("back/c_pid.fmu")
    rebuilt = attitwin.run("back/scenarios.yaml")[0]
    np.testing.assert_array_equal(rebuilt.signals["plant.rate_body"], before.signals["plant.rate_body"])


def test_every_run_and_every_instance_has_fresh_statics():
    settings = alone(
        "static int calls = 10, inits; void start(void) { inits++; } int step(void) { return calls += inits; }"
    )
    entry = {"c": "code.c", "init": "start", "step": "count = step()", "outputs": {"count": None}}
    for _ in range(2):
        signals = simulated(settings | {"components": {"a": entry, "b": entry}}).signals
        assert signals["a.count"].tolist() == signals["b.count"].tolist() == [11, 12, 13]


def returning(code, step="y = f(n)", n=1, port=None, **entry):
    entry = {"step": step, "inputs": {"n": port}, "outputs": {"y": None}, "parameters": {"n": n}} | entry
    return alone(code, **entry)


KEEPS_PERIOD = "static double dt; void start(double period) { dt = period; } double f(double n) { return dt; }"


@pytest.mark.parametrize(("entry", "period"), [({}, 0.5), ({"period_s": 1}, 1), ({"period_s": 2}, 2)])
def test_init_gets_the_sample_period(entry, period):
    assert set(simulated(returning(KEEPS_PERIOD, init="start(step)", **entry)).signals["m.y"]) == {period}


def test_a_delayed_output_starts_from_an_init_that_takes_the_period():
    code = "double y; void start(double period) { y = period; } void f(double n) { y += n; }"
    assert simulated(returning(code, "f(n)", init="start(step)", delayed=True)).signals["m.y"].tolist() == [
        0.5,
        1.5,
        2.5,
    ]


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_period_of_init_is_exported_and_another_is_refused(fmi):
    archive = attitwin.export_ssp(attitwin.Scenario("s", returning(KEEPS_PERIOD, init="start(step)")), fmi=fmi).path
    back = attitwin.import_ssp(archive, out="back").path
    assert set(attitwin.run(back)[0].signals["m.y"]) == {0.5}
    assert fmpy.simulate_fmu("back/c_code.fmu", stop_time=1)["y"][-1] == 0.5
    other = {"duration_s": 1, "step_s": 0.25, "components": {"m": {"fmu": "back/c_code.fmu", "parameters": {"n": 1}}}}
    assert "compiled for steps of 0.5 s" in str(simulated(other).failure)


INT16 = {"type": "int16_t"}
BITS = "struct { unsigned mode : 2; } s; double f(void) { return s.mode; }"


@pytest.mark.parametrize(
    ("code", "keys", "expected"),
    [
        ("double f(short n) { return n; }", {"n": 2.9999, "port": INT16}, 3),
        ("double f(long n) { return n; }", {"n": -3, "port": INT16}, -3),
        ("float f(float n) { return n; }", {"n": 0.1}, np.float32(0.1)),
        ("double f(double n) { return n; }", {"n": 0.1}, 0.1),
        ("typedef enum { A, B } E; double f(E n) { return n; }", {"n": 0.9, "port": {"type": "int"}}, 1),
        ("double f(double n) { return n; }", {"n": 2.7, "outputs": {"y": INT16}}, 3),
        ("double f(double n) { return n; }", {"n": 40000.7, "outputs": {"y": INT16}}, "y was given a value"),
        ("double f(short n) { return n; }", {"n": 40000, "port": INT16}, "n was given a value"),
        ("double f(short n) { return n; }", {"port": {"type": "int"}}, "the `type` that"),
        ("double f(unsigned n) { return n; }", {"port": INT16}, "the `type` that"),
        ("double f(unsigned char n) { return n; }", {}, "the `type` that"),
        ("double f(int n) { return n; }", {"real": "float"}, "the `type` that"),
        ("typedef enum { A, B } E; double f(E n) { return n; }", {}, "the `type` that"),
        ("double n; double f(unsigned t) { return t; }", {"step": "y = f(time)"}, "the `type` that"),
        ("double n; double f(unsigned char k) { return k; }", {"step": "y = f(300)"}, "the `type` that"),
        (
            "double f(float a, char b, _Bool c, double n) { return a + b + c; }",
            {"step": "y = f(-.5, 0x10, true, n)"},
            16.5,
        ),
        (BITS, {"step": "y = f()", "n": 2.9, "port": {"variable": "s.mode"}}, 3),
        (BITS, {"step": "y = f()", "n": 5, "port": {"variable": "s.mode"}}, "n was given a value"),
        ("double n, y[2]; void f(void) {}", {"step": "f"}, "no single number"),
        ("double *n, y; void f(void) {}", {"step": "f"}, "no single number"),
        ("static float gamma = 2, y0, y1; double f(double n) { return gamma + y0 + y1; }", {}, 2),
        ("typedef char bool; typedef long int32_t; double f(int n) { return n; }", {"port": {"type": "int32_t"}}, 1),
        ("double f(double n) { return 2 * ON + OFF; }", {"defines": {"ON": True, "OFF": False}}, 2),
    ],
)
def test_a_value_arrives_as_documented_or_is_refused(code, keys, expected):
    result = simulated(returning(code, **keys))
    if isinstance(expected, str):
        assert expected in str(result.failure)
    else:
        assert not result.failure and result.signals["m.y"][0] == expected


def test_the_members_of_a_struct_make_a_vector():
    code = "struct { float x, y, z; } a, b; void f(void) { b = a; }"
    port, outputs = {"size": 3, "variable": ["a.x", "a.y", "a.z"]}, {"y": {"size": 2, "variable": ["b.z", "b.x"]}}
    assert simulated(returning(code, "f", [1, 2, 3], port, outputs=outputs)).signals["m.y"][0].tolist() == [3, 1]


def test_a_declaration_that_differs_from_its_definition_is_refused():
    if b"Free Software" not in subprocess.run([*find_compiler(), "--version"], capture_output=True, check=True).stdout:
        pytest.skip("only GCC compares them")
    write({"other.c": "float f(float n) { return n; }"})
    assert "does not match" in str(simulated(returning("double f(double);", c=["code.c", "other.c"])).failure)


def test_generated_code_with_structs_headers_and_several_files():
    files = {
        "src/model.c": '#include "model.h"\nIn rtU; Out rtY; State state;\n'
        "void model_step(State *s, double t) { rtY.sum = SCALE * (rtU.m[0][1] + twice(rtU.counts)) + s->gain[1] + t; }",
        "src/maths.c": "float twice(short x) { return 2 * x; }",
        "inc/model.h": '#include "more.h"\nfloat twice(short x);',
        "inc/more.h": "typedef struct { float m[2][2]; short counts; } In; typedef struct { float sum; } Out;\n"
        "typedef struct { float gain[2]; } State;",
    }
    write(files)
    entry = {
        "c": ["src/model.c", "src/maths.c"],
        "include": "inc",
        "defines": {"SCALE": 10, "STEP": 0.1},
        "step": "model_step(&state, time)",
        "inputs": {"m": {"size": [2, 2], "variable": "rtU.m"}, "counts": {"variable": "rtU.counts"}},
        "outputs": {"y": {"variable": "rtY.sum"}},
        "parameter_ports": {"gain": {"variable": "state.gain"}},
        "parameters": {"m": [[1, 2], [3, 4]], "counts": 2.9, "gain": [0, 100]},
    }
    settings = {"duration_s": 1, "components": {"m": entry}}
    result = attitwin.simulate(attitwin.Scenario("s", settings), out="out")
    assert result.signals["m.y"].tolist() == [180, 181]
    assert all(name in Path("out/s/result.json").read_text() for name in files)
    write({"inc/more.h": files["inc/more.h"] + "\n#undef SCALE\n#define SCALE 1"})
    assert simulated(settings).signals["m.y"][0] == 108
    entry["parameters"]["counts"] = 40_000
    assert "counts was given a value that its type cannot hold" in str(simulated(settings).failure)


@pytest.mark.parametrize(
    ("code", "step", "message"),
    [
        ("void f(double *y) {\n  *y = 1\n}", "f(y)", "code.c:2:"),
        ("void f(double *y) {}", "g(y)", "<step>"),
        ("void f(float *y) {}", "f(y)", "incompatible"),
        ("void f(double t, double *y) {}", "f(y)", "<step>"),
        ("double g(void); void f(double *y) { *y = g(); }", "f(y)", "undefined"),
        ("double y[2]; void f(void) {}", "f", "y must be [3]"),
        ("double *y; void f(void) {}", "f", "y must be [3]"),
        ("struct { float x, y, z; } y; void f(void) {}", "f", "list its members"),
        ("void f(double *y) { *(volatile int *)0 = 1; }", "f(y)", "it crashed (Segmentation fault"),
        ("#include <stdlib.h>\nvoid f(double *y) { exit(3); }", "f(y)", "ended the process with status 3"),
        ("void f(double *y) { y[1] = y[1] / y[1]; }", "f(y)", "diverged: y"),
    ],
)
def test_a_mistake_is_named_and_the_other_runs_go_on(code, step, message):
    scenarios = {"bad": alone(code, step=step, outputs={"y": 3}), "good": pointing(PID)}
    Path("s.yaml").write_text(yaml.safe_dump({"scenarios": scenarios}))
    bad, good = attitwin.run("s.yaml")
    assert bad.failure.component == "m" and message in str(bad.failure)
    assert good.passed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": "f(y); system(x)"}, "step: .* is no call"),
        ({"step": "z = f()"}, "z is no output"),
        ({"outputs": {}}, "needs `outputs`"),
        ({"outputs": {"y": {"variable": "a; b"}}}, "outputs.y.variable"),
        ({"outputs": {"y": {"size": 3, "variable": ["a", "b"]}}}, "one for each value"),
        ({"outputs": {"y z": None}}, "cannot name a variable"),
        ({"parameter_ports": {"k": None}}, "has no value"),
        ({"include": "nowhere"}, "there is no folder"),
        ({"c": None, "python": "pid.py:Pid"}, "needs C code"),
    ],
)
def test_bad_keys_are_refused(changes, message):
    with pytest.raises(attitwin.InputError, match=message):
        simulated(alone("void f(double *y) {}", **{"step": "f(y)", "outputs": {"y": None}} | changes))
