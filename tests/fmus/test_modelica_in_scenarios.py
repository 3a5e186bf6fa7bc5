"""Modelica files in scenarios: as the plant, planned for, exported and refused."""

import hashlib
import re
import sys

import fmpy
import numpy as np
import pytest
import reference_motion as reference

import attitwin
from attitwin.errors import InputError
from attitwin.fmus.modelica.translation import modelica_model
from attitwin.orchestrator.scenario.scenarios import settings_of
from attitwin.orchestrator.scenario.user_sources import used_files

INERTIA = [[0.9, 0.05, 0], [0.05, 1.3, -0.02], [0, -0.02, 1.7]]
START, RATE, TARGET = [0.8, 0, 0.6, 0], [0.2, -0.1, 0.3], [0.5, 0.5, -0.5, 0.5]
COAST = {
    "duration_s": 300,
    "step_s": 0.5,
    "spacecraft": {"inertia_kg_m2": INERTIA},
    "orbit": {"altitude_km": 550},
    "initial": {"quaternion": START, "rate_deg_s": RATE},
}
SLEW = {"target": {"quaternion": TARGET}, "failed": ["z"], "max_torque_Nm": 5e-3, "harmonics": 4}
KINEMATICS = "der({q}) = 0.5*cat(1, {{-{q}[2:4]*{w}}}, {q}[1]*{w} + cross({q}[2:4], {w}))"
PLANTS = {  # each: the model and its port map
    "our names": (
        f"""parameter Real inertia[3, 3]; input Real torque_body[3];
        output Real q_inertial_from_body[4], rate_body[3];
        equation inertia*der(rate_body) = torque_body - cross(rate_body, inertia*rate_body);
        {KINEMATICS.format(q="q_inertial_from_body", w="rate_body")};""",
        {},
    ),
    "one state vector, a restored norm and outputs of their own": (
        f"""parameter Real I = 1, J[3, 3] = I*identity(3), q0[4], w0[3]; input Real tau[3];
        output Real quat[4] = q/sqrt(q*q), pqr[3](each unit="deg/s") = x[1:3]*180/Modelica.Constants.pi;
        protected Real x[4], q[4](start=q0), w[3] = x[1:3];
        initial equation w = w0;
        equation J*der(x[1:3]) = tau - cross(w, J*w); der(x[4]) = tau*w;
        {KINEMATICS.format(q="q", w="w")} + 5*(1 - q*q)*q;""",
        {"inertia": "J", "torque_body": "tau", "q_inertial_from_body": "quat", "rate_body": "pqr"}
        | {"q_inertial_from_body_start": "q0", "rate_body_start": "w0"},
    ),
    "scalars and the momentum": (
        """parameter Real J[3, 3]; input Real L, M, N; Real H[3], e1, e2, e3, e4;
        output Real w[3](each fixed=true);
        equation der(H) + cross(w, H) = {L, M, N}; H = J*w;
        2*der({e1, e2, e3}) = e4*w + cross({e1, e2, e3}, w); 2*der(e4) = -{e1, e2, e3}*w;""",
        {"inertia": "J", "torque_body": ["L", "M", "N"], "rate_body": "w", "rate_body_start": "w_start"}
        | {f"q_inertial_from_body{end}": [f"e{n}{end}" for n in (4, 1, 2, 3)] for end in ("", "_start")},
    ),
}


def written(folder, body):
    (folder / "m.mo").write_text(f"model M\n{body}\nend M;")
    return f"{folder}/m.mo:M"


def with_plant(folder, kind, **keys):
    body, ports = PLANTS[kind]
    return attitwin.Scenario(
        "s", COAST | keys | {"components": {"plant": {"model": written(folder, body), "ports": ports}}}
    )


def alone(reference, **keys):
    return attitwin.Scenario("s", {"duration_s": 1, "step_s": 0.5, "components": {"m": {"model": reference, **keys}}})


def test_rigid_body_matches_ours(tmp_path):
    keys = {"initial": {"quaternion": START, "rate_deg_s": [20, -10, 30]}, "torques": []}
    ours = attitwin.simulate(attitwin.Scenario("s", COAST | keys)).signals
    theirs = attitwin.simulate(with_plant(tmp_path, "our names", **keys)).signals
    for signal in ("plant.q_inertial_from_body", "plant.rate_body"):
        assert theirs[signal] == pytest.approx(ours[signal], abs=1e-7)


@pytest.mark.parametrize("kind", [pytest.param(k, marks=[pytest.mark.slow] * (k != "our names")) for k in PLANTS])
def test_failed_channel_is_planned_on_its_own_equations(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("attitwin.control.planning.adaptation.plan_adapted", None)  # the fall-back
    result = attitwin.simulate(with_plant(tmp_path, kind, reorient=SLEW))
    assert result.reorient.reached
    series = result.reorient.fourier.values()
    torque = reference.fourier_torque(*([getattr(s, k) for s in series] for k in ("a0_Nm", "a_Nm", "theta_rad")), 300)
    start = reference.State(np.array(START), np.radians(RATE), *reference.circular_orbit(550e3, 0, 0, 0))
    body = reference.Spacecraft(np.array(INERTIA), gravity_gradient=False)
    end = reference.propagate(body, start, [0, 300], torque, rtol=1e-10)[-1]
    assert not torque(100)[2]
    assert np.degrees(reference.angle_between(end.q_inertial_from_body, TARGET)) < 0.01


def test_start_follows_the_port_map(tmp_path):
    body = f"""parameter Real w0[3] = {{1, 1, 1}}; output Real pqr[3](each unit="deg/s", start=w0), e[4], q[4] = e;
        equation der(pqr) = zeros(3); {KINEMATICS.format(q="e", w="zeros(3)")};"""
    attitude = {"variables": "q", "order": "xyzw", "conjugate": True}
    ports = {"rate_body": ["pqr[2]", "-pqr[1]", "pqr[3]"], "q_inertial_from_body": attitude}
    plant = {"model": written(tmp_path, body), "ports": ports}
    signals = attitwin.simulate(attitwin.Scenario("s", COAST | {"components": {"plant": plant}})).signals
    assert signals["plant.q_inertial_from_body"][0] == pytest.approx(START)
    assert signals["plant.rate_body"][0] == pytest.approx(np.radians(RATE))


def test_edits_are_seen_and_hashed_in_files_from_windows(tmp_path):
    scenario = alone(f"{tmp_path}/m.mo:M")
    for gain, encoding in enumerate(("utf-8-sig", "cp1252", "utf-16")):
        text = f'model M "5° µ"\r\n  output Real y = {gain};\r\nend M; // no line end'
        (tmp_path / "m.mo").write_bytes(content := text.encode(encoding))
        assert attitwin.simulate(scenario).signals["m.y"][0] == gain
        assert used_files(settings_of(scenario), tmp_path) == {f"{tmp_path}/m.mo": hashlib.sha256(content).hexdigest()}


SIZED = """parameter Integer n = 2;
parameter Real a(min=0) = 1, b = 2*a, open;
parameter Boolean on = true;
output Real y, x[n] = fill(b, n);
equation a*y = if on then sum(x) + open else 0;
assert(y*time < 50, "too " + "large");"""


def test_arguments_and_parameters(tmp_path):
    def y(**keys):
        return attitwin.simulate(alone(written(tmp_path, SIZED), **keys)).signals["m.y"][0]

    assert y(parameters={"a": 2, "open": 0}, arguments={"n": 3}) == 6
    assert y(parameters={"a": 2, "b": 2, "open": 2}) == 3
    assert y(parameters={"on": False, "open": 0}) == 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "m.mo:3: open has no value"),
        ({"open": 0, "n": 3}, "m.mo:2: n shapes the equations. Change it under `arguments`"),
        ({"open": 0, "on": 2}, "m.mo:4: on is neither true nor false"),
        ({"open": 0, "a": 0}, "m.mo:6: the equations for y are singular"),
        ({"open": 0, "a": -1}, "outside the range of a"),
        ({"open": 100}, "m.mo:7: too large"),
    ],
)
def test_what_stops_a_run(tmp_path, parameters, message):
    result = attitwin.simulate(alone(written(tmp_path, SIZED), parameters=parameters))
    assert not result.passed
    assert message in str(result.failure)


def test_export(tmp_path, cli):
    written(tmp_path, "Real x(start=1); equation der(x) = -x;")
    assert cli("export", "m.mo:M", "--fmi", 2, "--out", "out").returncode == 0
    assert fmpy.simulate_fmu(str(tmp_path / "out/M.fmu"), stop_time=1)["x"][-1] == pytest.approx(np.exp(-1), rel=1e-6)
    with pytest.raises(InputError, match="Did you mean 'M'"):
        attitwin.export(f"{tmp_path}/m.mo:m", out=tmp_path)


def test_missing_parser_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymoca.generated.ModelicaLexer", None)
    with pytest.raises(InputError, match=r"`modelica`\. Run: pip install pymoca"):
        attitwin.export(written(tmp_path, "Real never_parsed = 1;"), out=tmp_path)


REFUSED = {  # the cause is on the line that starts with "!"
    "Real x; equation der(x) = 1; !when x > 1 then reinit(x, 0); end when;": "`when` is outside.*export an FMU",
    "Real x; equation der(x) = 1; !reinit(x, 0);": "`reinit` is outside",
    "Real x, y; equation x = 1; !connect(x, y);": "`connect` is outside",
    "!Modelica.Blocks.Math.Gain g;": "component of the class Modelica.Blocks.Math.Gain is outside",
    "record R Real x; end R; !R r;": "component of the class R",
    "!extends Modelica.Blocks.Interfaces.SISO;": "extending",
    "!discrete Real x = 1;": "`discrete`",
    "!Real x = 1 if false;": "declaration with `if`",
    "Real x; !initial algorithm x := 1;": "`initial algorithm` section",
    "Real x; !algorithm x := x + 1;": "x may be without a value",
    "Real x; algorithm x := 0; !while x < 1 loop x := x + 1; end while;": "`while` is outside",
    "!Real x = delay(time, 1);": "`delay` is outside",
    "Real x; equation !der(x)^2 = 1;": r"solved for der\(x\), and is not linear.*export an FMU",
    "Real x; equation !x + sign(x) = time;": "not linear",
    "Real x; equation !x = if x > 0 then 1 else time;": "not linear",
    "Real x, y; equation x + y = 1; !x*y = time;": "not linear",
    "Real x, y; equation !x + y = 1; 2*x + 2*y = time;": "singular",
    "Real x, y, f; equation der(x) = f; der(y) = -f; !x = y;": "higher index",
    "Real x; !Real y; equation x = 1;": "1 equations for 2 unknowns, and none is left for y",
    "Real x; equation x = 1; !x = time;": "2 equations for 1 unknowns",
    "input Real u; !Real x = der(u);": "u cannot be differentiated",
    "Real x; equation !der(der(x)) = 1;": "cannot be differentiated",
    "Real x; equation !if time > 1 then der(x) = 1; else x = 0; end if;": "branches differ",
    "Real x(fixed=true); equation der(x) = 1; initial equation !x = 2;": "one start",
    "Real x, y; equation der(x) = 1; der(y) = 1; initial equation !x + y = 2;": "one start",
    "Real h; !Real w(start=1); equation der(h) = 0; h = 2*w;": "would not count. Add fixed=true",
    "Real x !Real y;": "syntax error at 'Real'",
    "!Real x = 1 # 2;": "syntax error at '#'",
    "!Real x = 1.2.3;": "syntax error",
    "Real x = 1; end M; !x = 2; model N": "syntax error at 'x'",
    "Real speed = 1; !Real y = sped;": "Did you mean 'speed'",
    "Real x = 1; !Real x = 2;": "declared twice",
    "!Real x(strat=1) = 1;": "Did you mean 'start'",
    "!Real x[3] = 1;": r"array \[3\] and the right a scalar",
    "!Real x[2] = {1, 2} + 1;": "cannot take",
    "!Real x[3] = cross({1, 2}, {3, 4});": "cross cannot take",
    "!Real x = sin(1, 2);": "sin cannot take",
    "Real x[2] = {1, 2}; !Real y = x[0];": "no index 0",
    "Real x[2] = {1, 2}; !Real y = x[integer(time)];": "changes during the run",
    "!parameter Real a[2] = {1, 2, 3};": "Check the sizes",
    "!parameter Real a = time;": "changes during the run",
    "!parameter Real a = b; parameter Real b = a;": "depends on itself",
    "Real w[2] = {1, 2}; !Real x = w(1);": "w is no function",
    "!Real x = f(1);": "function f is not known",
    "!function f input Real u; output Real y; algorithm if u > 0 then y := 1; end if; end f; Real x = f(time);": (
        "without a value"
    ),
    '!output Real x(unit="furlongs per") = 1;': "not a known unit",
    'Real x = 1; equation !assert(x > 2, "low", AssertionLevel.warning);': "not warn",
    'constant Real k = 1; Real x = k; equation !assert(k > 2, "low");': "low",
}


@pytest.mark.parametrize("body", REFUSED)
def test_refusals_name_the_line(tmp_path, body):
    written(tmp_path, re.sub(r"!([^;]*;)", r"\n\1\n", body))
    with pytest.raises(InputError, match=rf"^m\.mo:3: .*{REFUSED[body]}"):
        modelica_model(tmp_path / "m.mo", "M")
