"""Modelica models as FMUs, against closed forms, NumPy and SciPy."""

import math

import casadi as ca
import fmpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from attitwin.fmus.build import build_fmu
from attitwin.fmus.modelica.flattening import ModelChanges
from attitwin.fmus.modelica.library import TYPES
from attitwin.fmus.modelica.translation import modelica_model
from attitwin.models.core.declaration import equations_of
from attitwin.units import parse_unit


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("modelica") / "m.mo"

    def translate(body, around="", **arguments):
        path.write_text(f"package P {around} model M {body} end M; end P;")
        return modelica_model(path, "M", ModelChanges(arguments))

    return translate


def at_start(m, name, **values):
    """A variable at time 0, with nothing compiled."""
    equations = equations_of(m)
    known = [variable for variable in equations.variables.values() if variable.start is not None]
    states, wanted = equations.having("state"), equations.variables[name]
    value = ca.substitute([wanted.value], [s.value for s in states], [equations.starts[s.name] for s in states])
    function = ca.Function("f", [m.time, *(variable.value for variable in known)], value)
    assert values.keys() <= {variable.name for variable in known}
    return function(0, *(np.ravel(values.get(v.name, v.start)) for v in known)).full().reshape(wanted.shape)


def simulated(m, stop, step=None, **values):
    rows = fmpy.simulate_fmu(str(build_fmu(m)), stop_time=stop, output_interval=step or stop, start_values=values)
    assert rows["time"][-1] == pytest.approx(stop)
    return rows[-1]


a, b, c = 2.0, 3.0, 5.0
v, A = np.array([1.0, -2, 4]), np.array([[1.0, 2, 3], [4, 5, 6]])
GIVEN = "parameter Real a = 2, b = 3, c = 5; parameter Real[3] v = {1, -2, 4}, A[2] = [1, 2, 3; 4, 5, 6];"
EXPRESSIONS = {
    "{-a^2, a/b*c, a-b-c, a/b/c, -a+b, a-b+c, a*b^2, 2^(-a), 1/2, 1.e-1}": (
        [-4, a / b * c, -6, a / b / c, 1, 4, 18, 0.25, 0.5, 0.1]
    ),
    "{if a > b then 1 elseif a > 1 then 2 elseif a > 0 then 3 else 4}": [2],
    "{if not a > b and b > c or a <> 2 then 1 else 0, if a < b or b > c and a > c then 1 else 0}": [0, 1],
    "{div(-7, a), mod(-7, a), rem(-7, a), integer(-a/b), ceil(a/b), sign(-a), abs(-b)}": [-3, 1, -1, -1, 1, -1, 3],
    "{atan2(a, -b), log10(a), Modelica.Math.tanh(a), Modelica.Constants.pi}": (
        [math.atan2(a, -b), math.log10(a), math.tanh(a), math.pi]
    ),
    "{sum(v), product(v), min(v), max(A), max(a, b), v*v, size(A, 2), sum(v[i]*i for i in 1:2:3)}": (
        [3, -8, -2, 6, 3, 21, 3, 13]
    ),
    "cat(1, A*v, {1, a}*A, v[end:-1:1], A[end, 1:end-1], A[:, 2], v[{3, 1}], v[3:2], 0:0.1:0.3)": (
        [*A @ v, *[1, a] @ A, 4, -2, 1, 4, 5, 2, 5, 4, 1, 0, 0.1, 0.2, 0.3]
    ),
    "cat(1, v .* v, 1 ./ v, v .^ 2, 1 .- v, -v/a, sin(v), cross(v, A[1]), linspace(a, b, 3))": (
        [*v * v, *1 / v, *v**2, *1 - v, *-v / a, *np.sin(v), *np.cross(v, A[0]), 2, 2.5, 3]
    ),
    "[v, transpose(A); 7, 8, 9]": np.vstack([np.column_stack([v, A.T]), [7, 8, 9]]),
    "skew(v) + diagonal(v)*identity(3) + outerProduct(v, A[1]) + fill(v, 3) + ones(3, 3)^2": (
        np.cross(np.eye(3), v) + np.diag(v) + np.outer(v, A[0]) + v + 3
    ),
    "cat(2, A[{2, 1}, {3, 1}], zeros(2, 1), symmetric(A[:, 1:2]))": [[6, 4, 0, 1, 2], [3, 1, 0, 2, 5]],
    "{10*i + j for i in 1:3, j in 1:2}": [[11, 21, 31], [12, 22, 32]],
    "Modelica.Math.Matrices.inv([0, a; b, c])": np.linalg.inv([[0, a], [b, c]]),
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expression(model, expression):
    expected = np.array(EXPRESSIONS[expression])
    found = at_start(model(f"{GIVEN} output Real y{list(expected.shape)} = {expression};"), "y")
    assert found == pytest.approx(expected.reshape(found.shape), rel=1e-14)


def _joined(inner):
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} / {}".format, inner, st.sampled_from("abc")),
        st.builds("({}{})".format, st.sampled_from(["", "-"]), inner),
        st.builds("({})^2".format, inner),
    )


@given(st.recursive(st.sampled_from(["a", "b", "c", "7", "a^3"]), _joined, max_leaves=8))
def test_arithmetic_groups_as_in_python(model, expression):
    found = at_start(model(f"{GIVEN} output Real y = {expression};"), "y")
    assert found == pytest.approx(eval(expression.replace("^", "**")), rel=1e-9, abs=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_any_regular_matrix_is_solved_whatever_its_zeros(model, seed, n):
    m = model("parameter Integer n; parameter Real A[n, n] = identity(n), b[n]; Real x[n]; equation A*x = b;", n=n)
    random = np.random.default_rng(seed)
    matrix = random.permutation(n * np.eye(n) + random.uniform(-1, 1, (n, n)) * random.integers(0, 2, (n, n)))
    matrix *= 10.0 ** random.integers(-6, 6, n)
    right = random.normal(size=n)
    assert matrix @ at_start(m, "x", A=matrix, b=right).ravel() == pytest.approx(right, abs=1e-12)


def test_functions_types_imports_and_bases(model):
    around = """
        import Modelica.Constants.{pi, e}; import Modelica.SIunits.*; import Modelica.SIunits.Conversions.from_deg;
        constant Real two = 2; type Row = Real[3](each unit="N.m"); type Mode = enumeration(off, on);
        function limited "and how many were"
          input Real u[:]; input Real most = two; output Real y[size(u, 1)]; output Integer count = 0;
        algorithm
          y := u;
          for i in 1:size(u, 1) loop
            if abs(u[i]) > most then y[i] := most*sign(u[i]); count := count + 1; end if;
          end for;
        end limited;
        partial model Base parameter Real gain = 1; Angle angle; equation angle = gain*from_deg(90)/pi; end Base;"""
    body = """
        "ends in a backslash \\\\" annotation(Icon(graphics={Text(textString=")")}));
        extends Base(gain=4); extends Modelica.Icons.Example;
        parameter Mode mode = Mode.on; parameter Real u[3] = {1, -3, 5}; parameter String label = "x";
        Row y; Integer count; Modelica.Blocks.Interfaces.RealOutput z[3] annotation(Placement());
        equation (y, count) = limited(u); z = if mode == Mode.on then limited(most=4, u=u) else zeros(3);"""
    m = model(body, around)
    assert [at_start(m, name).tolist() for name in ("y", "count", "z", "angle")] == [[1, -2, 2], 2, [1, -3, 4], 2]
    assert not at_start(m, "z", mode=1).any()
    assert [equations_of(m).variables[name].unit for name in ("y", "angle", "z")] == ["N.m", "rad", ""]


def test_algorithm_runs_in_order(model):
    m = model("input Real u; Real y, z = 2*y; algorithm y := u; y := 3*y; if y > 4 then y := 4; end if;")
    assert [at_start(m, "z", u=u) for u in (1, 2)] == [6, 8]


def test_a_norm_has_a_derivative_at_rest(model):
    equations = equations_of(model("Real w[3]; equation der(w) = -w*sqrt(w*w);"))
    w = equations.variables["w"].value
    assert not ca.Function("f", [w], [ca.jacobian(equations.derivatives["w"], w)])(0).full().any()


def test_units_of_the_standard_library_are_known():
    assert all(parse_unit(unit or "1") for _, unit, _ in TYPES.values())


def test_parameters_follow_those_that_they_are_bound_to(model):
    body = """
        Real x[n](each start=k, each fixed=true); parameter Real k = 2*f; parameter Real f = 1;
        parameter Integer n = 2; parameter Boolean on = true; output Real y;
        equation der(x) = -x; if on then y = sum(x); else 2*y = -k; end if;"""
    assert at_start(model(body), "y", f=3) == 12
    assert at_start(model(body), "y", f=3, on=0) == -3
    assert at_start(model(body, n=5, k=7), "y") == 35


def test_a_parameter_may_choose_the_states(model):
    body = "parameter Real T = 1; Real y; equation if T > 0 then T*der(y) + y = 3; else y = 3; end if;"
    assert (at_start(model(body), "y"), at_start(model(body, T=0), "y")) == (0, 3)


def test_initial_equations(model):
    m = model("""
        parameter Real k = 4; parameter Real offset(fixed=false); input Real u(start=8);
        Real x, y(start=9), z(start=1), h, w(start=3, fixed=true), hidden, seen(start=6), part[2](start={5, 0});
        initial equation der(x) = 0; y = 2*z + offset; offset = k*z;
        equation der(x) = u - k*x; der(y) = 0; der(z) = offset; der(h) = 0; h = k*w; der(hidden) = 0; seen = hidden;
        der(part[1]) = 1; part[2] = 2*part[1];""")
    assert [at_start(m, name).tolist() for name in ("x", "y", "h", "hidden", "part")] == [2, 6, 12, 6, [5, 10]]
    assert [at_start(m, name, z_start=2, w_start=1, k=2) for name in ("x", "y", "h")] == [4, 8, 2]


def test_only_a_declared_output_makes_a_model_answer_within_the_step(model):
    lag = "input Real u; Real e = u - x; Real twice = 2*x; {} protected Real x; equation der(x) = e;"
    assert [v.name for v in equations_of(model(lag.format(""))).having("output")] == ["twice"]
    assert len(equations_of(model(lag.format("output Real y = e;"))).having("output")) == 3


def test_acausal_flexible_body_with_a_fast_mode(model):
    m = model("""
        parameter Real J[3, 3] = [2, 0.1, 0; 0.1, 3, -0.2; 0, -0.2, 4], d[3] = {0.5, 0.2, -0.4}, f = 5;
        input Real tau[3]; output Real w[3](start={0.3, -1, 0.5}); output Real x(start=0.01);
        protected Real v, h[3], alpha[3];
        equation
        0 = der(v) + d*alpha + (2*Modelica.Constants.pi*f)^2*x; v = der(x); h - J*w = d*v;
        for i in 1:3 loop alpha[i] = der(w[i]); end for;
        der(J*w + d*v) + cross(w, h) = tau;""")
    inertia, d, tau = np.array([[2, 0.1, 0], [0.1, 3, -0.2], [0, -0.2, 4]]), np.array([0.5, 0.2, -0.4]), [0.1, 0, -0.2]
    mass = np.block([[inertia, d[:, None]], [d, 1]])

    def slope(t, y):
        forces = [*(tau - np.cross(y[:3], inertia @ y[:3] + d * y[3])), -((10 * np.pi) ** 2) * y[4]]
        return [*np.linalg.solve(mass, forces), y[3]]

    expected = solve_ivp(slope, (0, 5), [0.3, -1, 0.5, 0, 0.01], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    found = simulated(m, 5, tau=tau)
    assert [*found["w"], found["x"]] == pytest.approx(expected[[0, 1, 2, 4]], abs=1e-7)


HARD_TO_STEP = {  # each: the equations, the end, x there, and the tolerance
    "10 ms lag": ("0.01*der(x) + x = 1; der(y) = 0;", 0.03, 1 - math.exp(-3), 1e-6),
    "0.1 ms lag": ("1e-4*der(x) + x = 1; der(y) = 0;", 3e-4, 1 - math.exp(-3), 1e-6),
    "badly scaled mode": ("der(x) = 3e7*(y + 1e-6); der(y) = -3e-5*x;", 20, math.sin(600), 1e-5),
    "forcing": ("der(x) = 200*cos(y); der(y) = 200;", 1, math.sin(200), 1e-7),
    "spin-up from rest": ("der(x) = 300*time*(1 - y); der(y) = 300*time*x;", 1, math.sin(150), 1e-6),
    "short pulse": ("der(x) = if time > 0.512 and time < 0.519 then 1 else 0; der(y) = 0;", 1, 0.007, 2e-5),
    "smooth pulse": ("der(x) = exp(-((time - 0.53)/0.002)^2); der(y) = 0;", 1, 0.002 * math.pi**0.5, 1e-7),
    "switch on a state": ("der(y) = 2*time; der(x) = sign(y - 0.003);", 1, 1 - 2 * 0.003**0.5, 2e-5),
    "saturation": ("der(x) = min(max(50*(1 - x), -3), 3); der(y) = 0;", 0.35, 1 - 0.06 * math.exp(-11 / 6), 1e-6),
    "norm at zero": ("der(x) = 1 - sqrt(x^2 + y^2)*x; der(y) = 0;", 1, math.tanh(1), 1e-7),
}


@pytest.mark.parametrize("name", HARD_TO_STEP)
def test_the_step_follows_from_the_equations(model, name):
    equations, stop, expected, tolerance = HARD_TO_STEP[name]
    assert simulated(model(f"Real x, y; equation {equations}"), stop)["x"] == pytest.approx(expected, abs=tolerance)
