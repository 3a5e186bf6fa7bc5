"""The partial derivatives and dependencies of exported FMUs, against central differences of their values."""

import math

import casadi as ca
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmu_driver import loaded

import attitwin


def tangled():
    m = attitwin.Model("tangled")
    u, p = m.input("u", [0.3, -0.7]), m.parameter("p", [[1, 2], [-3, 0.5]])
    row = m.lookup(m.parameter("table", [[1, 2], [3, 4], [5, 6]]), 1.5)
    x = m.state("x", ca.sin(m.parameter("origin", [0.4, 0.9]) * u[0]) + row + m.step)
    hidden = m.state("hidden", 0.6, output=False)
    m.der(x, p @ x**2 * hidden + u * row[1] * ca.cos(m.time + 1))
    m.der(hidden, x[0] * u[1])
    zero = m.input("zero", 0)
    m.output("y", ca.vertcat(ca.dot(x, u) * row[0], ca.if_else(zero**2 < 1e-6, 1 + zero, ca.sin(zero) / zero)))
    return m


PLANT = {
    "q_inertial_from_body_start": [1, 2, -1, 3],
    "rate_body_start": [0.02, -0.03, 0.05],
    "position_inertial_start": [4e6, 3e6, 5e6],
    "velocity_inertial_start": [-5e3, 5e3, 1e3],
    "wheel_momentum_body_start": [1e-3, 2e-3, -1e-3],
    "inertia": [[0.02, 0.001, 0.003], [0.001, 0.07, -0.002], [0.003, -0.002, 0.08]],
    "zonal_coefficients": [1e-3] * 5,
    "centre_of_pressure": [0.01, 0.02, -0.03],
    "residual_dipole": [0.1, 0.2, -0.1],
    "dipole_body": [0.1, 0.3, 0.05],
    "field_inertial": [2e-5, -1e-5, 3e-5],
    "torque_body": [1e-5, 2e-5, 3e-5],
    "wheel_torque_body": [3e-5, -1e-5, 1e-5],
    "density": 1e-9,
    "drag_on": 1,
}


def size(variables):
    return sum(math.prod(variable.shape or ()) for variable in variables)


def read(driver, variables):
    references = [variable.valueReference for variable in variables]
    return np.array(
        driver.fmu.getReal(references) if driver.is_fmi2 else driver.fmu.getFloat64(references, size(variables))
    )


def differences(driver, unknowns, knowns):
    """The Jacobian for relative changes of the knowns, and the sizes that those refer to."""
    columns, scales = [], []
    write = driver.fmu.setReal if driver.is_fmi2 else driver.fmu.setFloat64
    for known in knowns:
        point = read(driver, [known])
        for direction in np.diag(np.where(point == 0, 1, np.abs(point))):
            ends = []
            for factor in (1e-5, -1e-5, 0):
                write([known.valueReference], (point + factor * direction).tolist())
                ends.append(read(driver, unknowns))
            columns.append((ends[0] - ends[1]) / 2e-5)
            scales.append(direction.sum())
    return np.array(columns).T, np.array(scales)


def products(driver, kind, unknowns, knowns, seeds):
    references = [[variable.valueReference for variable in variables] for variables in (unknowns, knowns)]
    room = [] if driver.is_fmi2 else [size(unknowns if kind == "Directional" else knowns)]
    return np.array([getattr(driver.fmu, f"get{kind}Derivative")(*references, list(seed), *room) for seed in seeds])


def check(driver, listed, knowns, *, may_omit=lambda known: False):
    unknowns = [unknown.variable for unknown in listed]
    expected, scales = differences(driver, unknowns, knowns)
    found = products(driver, "Directional", unknowns, knowns, np.diag(scales)).T
    rows = np.abs(expected).max(axis=1, keepdims=True)
    assert (np.abs(found - expected) <= 1e-8 * rows).all() and rows.all()
    mixed = np.random.default_rng(0).normal(size=len(scales))
    together = products(driver, "Directional", unknowns, knowns, [mixed * scales])[0]
    assert (np.abs(together - found @ mixed) <= 1e-13 * rows.ravel()).all()
    if not driver.is_fmi2:
        adjoint = products(driver, "Adjoint", unknowns, knowns, np.eye(len(found))) * scales
        assert (np.abs(adjoint - found) <= 1e-13 * rows).all()
    declared = [
        [known in unknown.dependencies or may_omit(known) for known in knowns for _ in range(size([known]))]
        for unknown in listed
        for _ in range(size([unknown.variable]))
    ]
    assert not expected[~np.array(declared)].any()


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(("model", "values"), [(tangled(), {}), ("rigid_body", PLANT)], ids=["tangled", "plant"])
@pytest.mark.parametrize("exchange", [True, False])
def test_derivatives_in_initialisation_and_after(model, values, exchange, fmi, tmp_path):
    with loaded(tmp_path, model, fmi, exchange=exchange) as driver:
        description = driver.description
        for name, value in values.items():
            driver[name] = value
        driver.fmu.enterInitializationMode()
        given = [v for v in description.modelVariables if v.causality in ("input", "parameter")]
        check(driver, description.initialUnknowns, given)

        driver.fmu.exitInitializationMode()
        knowns = [variable for variable in given if variable.variability != "fixed"]
        if exchange:
            driver.fmu.setTime(0.5)
            knowns += [unknown.variable.derivative for unknown in description.derivatives]
            listed = [*description.outputs, *description.derivatives]
        else:
            driver.step(0.01)
            computed = [u for u in description.outputs if u.variable not in u.dependencies]
            listed = computed + [u for u in description.derivatives if any(v in knowns for v in u.dependencies)]
        check(driver, listed, knowns, may_omit=lambda known: fmi == 2 and known.causality == "parameter")


def test_a_slope_that_is_not_finite_is_discarded_and_spoils_no_other(tmp_path):
    m = attitwin.Model("root")
    x, u = m.state("x", 2), m.input("u", 0)
    m.der(x, x**2 + ca.sqrt(u))
    with loaded(tmp_path, m, 3, exchange=True) as driver:
        rate, knowns = driver.start().variables("der(x)"), [*driver.variables("x"), *driver.variables("u")]
        with pytest.raises(FMICallException, match="discard"):
            products(driver, "Directional", rate, knowns, [[0, 1]])
        assert products(driver, "Directional", rate, knowns, [[1, 0]]) == 4
        assert products(driver, "Adjoint", rate, knowns[:1], [[1]]) == 4
