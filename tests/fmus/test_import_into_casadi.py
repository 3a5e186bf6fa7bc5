"""CasADi's importer plans slews on exported FMUs with their derivatives, and SciPy checks the slews."""

import casadi as ca
import numpy as np
import pytest
from reference_motion import Spacecraft, State, angle_between, propagate
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import attitwin

# Without `max_num_dir`, CasADi 3.8 writes the adjoints of several directions into one column.
EXACT = {"uses_directional_derivatives": True, "enable_fd": False, "max_num_dir": 1}


def planned(slope, start, miss, *, axes, segments, span, limit):
    """The torques of least squares, held over each segment, that bring `miss` of the last state to zero."""
    torques, x, step = limit * (scaled := ca.MX.sym("torques", axes, segments)), ca.MX(ca.DM(start)), span / 2
    for torque in ca.horzsplit(torques):
        for _ in range(2):
            a = slope(x, torque)
            b = slope(x + step / 2 * a, torque)
            c = slope(x + step / 2 * b, torque)
            x = x + step / 6 * (a + 2 * b + 2 * c + slope(x + step * c, torque))
    # CasADi's Hessians of an FMU are finite differences, so the solver has only first derivatives.
    options = {"ipopt": {"hessian_approximation": "limited-memory", "print_level": 0, "sb": "yes"}, "print_time": False}
    solver = ca.nlpsol("slew", "ipopt", {"x": ca.vec(scaled), "f": ca.sumsqr(scaled), "g": miss(x)}, options)
    solution = solver(lbx=-1, ubx=1, lbg=0, ubg=0)
    assert solver.stats()["return_status"] == "Solve_Succeeded"
    return limit * solution["x"].full().reshape(segments, axes)


def test_slew_of_the_rigid_body_in_fmi_2(tmp_path):
    (path,) = attitwin.export(["rigid_body"], out=tmp_path, fmi=2)
    dae = ca.DaeBuilder("plant", str(path))
    dae.set("inertia[1,1]", 0.03)
    dae.set("rate_body_start[2]", 0.01)
    rates = dae.create("rates", ["x", "u"], ["ode"], EXACT)
    start = np.array(dae.get(dae.x()))
    assert start[:7].tolist() == [1, 0, 0, 0, 0, 0.01, 0] and dae.u()[0] == "torque_body[1]"

    target = Rotation.from_rotvec([0.6, -0.5, 0.7]).as_quat(scalar_first=True)
    torques = planned(
        lambda x, torque: rates(x, ca.vertcat(torque, ca.DM(dae.nu() - 3, 1))),
        start,
        lambda x: ca.vertcat(x[1:4] - target[1:], 10 * x[4:7]),
        axes=3,
        segments=10,
        span=4,
        limit=3e-4,
    )
    state = State(*np.split(start[:13], [4, 7, 10]))
    for torque in torques:
        state = propagate(Spacecraft(np.array([0.03, 0.0729, 0.0714])), state, [0, 4], lambda t, held=torque: held)[-1]
    assert angle_between(state.q_inertial_from_body, target) < 1e-5
    assert np.abs(state.rate_body).max() < 1e-7


@pytest.fixture(params=[2, 3])
def pitch(request, tmp_path):
    """A model of scalars, since CasADi's importer takes no arrays of FMI 3."""
    m = attitwin.Model("pitch")
    angle, rate = m.state("angle", 0), m.state("rate", 0)
    m.der(angle, rate)
    m.der(rate, (m.input("torque", 0) - 0.1 * ca.sin(2 * angle)) / m.parameter("inertia", 2))
    return ca.DaeBuilder("pitch", str(attitwin.export([m], out=tmp_path, fmi=request.param)[0]))


def test_slew_about_one_axis(pitch):
    rates = pitch.create("rates", ["x", "u"], ["ode"], EXACT)
    torques = planned(rates, [0, 0], lambda x: x - [1, 0], axes=1, segments=10, span=0.5, limit=1)
    state = [0, 0]
    for (torque,) in torques:
        motion = solve_ivp(lambda t, x, u=torque: [x[1], (u - 0.1 * np.sin(2 * x[0])) / 2], [0, 0.5], state, rtol=1e-11)
        state = motion.y[:, -1]
    assert state == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("mode", ["allow_forward", "allow_reverse"])
def test_jacobian_is_exact_to_rounding(pitch, mode):
    rates, point = pitch.create("rates", ["x", "u", "p"], ["ode"], EXACT), ca.MX.sym("point", 4)
    jacobian = ca.jacobian(rates(point[:2], point[2], point[3]), point, {mode: False})
    found = ca.Function("jacobian", [point], [jacobian])([0.3, 0.2, 0.5, 4]).full()
    expected = [[0, 1, 0, 0], [-0.05 * np.cos(0.6), 0, 0.25, (0.1 * np.sin(0.6) - 0.5) / 16]]
    np.testing.assert_allclose(found, expected, rtol=1e-14)
