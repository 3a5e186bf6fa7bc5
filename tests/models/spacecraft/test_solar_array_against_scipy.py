"""Solar arrays in a tumbling flight, against the diode equation solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.spatial.transform import Rotation

import attitwin

CELL = {"open_circuit_V": 2.7, "short_circuit_A": 0.52, "diode_V": 0.11, "series_ohm": 0.3, "shunt_ohm": 400}
ARRAYS = {
    "fixed": {"cell": CELL, "cells": 7, "strings": 3, "normal": [1, -2, 2]},
    "turning": {"cell": CELL, "cells": 4, "turns_about": [3, 0, 4]},
    "limited": {"cell": CELL, "cells": 7, "strings": 2, "max_voltage_V": 15.5, "max_current_A": 0.7},
    "ideal": {"cell": {"open_circuit_V": 0.6, "short_circuit_A": 2}, "cells": 1, "turns_about": [1, 0, 0]},
}
TUMBLE = {
    "duration_s": 5700,
    "step_s": 95,
    "spacecraft": {"inertia_kg_m2": [2, 3, 4]},
    "orbit": {"altitude_km": 550, "inclination_deg": 30},
    "initial": {"rate_deg_s": [0.3, -0.2, 0.25]},
}


@pytest.fixture(scope="module")
def signals():
    return attitwin.simulate(attitwin.Scenario("tumble", TUMBLE | {"solar_arrays": ARRAYS})).signals


def curve(cell):
    """The current at a voltage and a light, as the root of the implicit equation."""
    open_circuit, short_circuit = cell["open_circuit_V"], cell["short_circuit_A"]
    diode, series = cell.get("diode_V", open_circuit / 20), cell.get("series_ohm", 0)

    def balance(current, voltage, photocurrent, log_saturation):
        junction = voltage + current * series
        lost = np.exp(log_saturation) * np.expm1(junction / diode) + junction / cell.get("shunt_ohm", np.inf)
        return photocurrent - lost - current

    photocurrent, log_saturation = fsolve(
        lambda x: [balance(short_circuit, 0, *x), balance(0, open_circuit, *x)],
        [short_circuit, np.log(short_circuit) - open_circuit / diode],
        xtol=1e-12,
    )
    return lambda voltage, light: brentq(balance, -9, 9, (voltage, light * photocurrent, log_saturation), xtol=1e-14)


@pytest.mark.parametrize("name", ARRAYS)
def test_light_follows_the_angle_and_the_eclipse(signals, name):
    array = ARRAYS[name]
    attitude = Rotation.from_quat(signals["plant.q_inertial_from_body"], scalar_first=True)
    sun = attitude.inv().apply(np.array(signals["sun.sun_inertial"]))
    normals = np.array([array.get("normal", [0, 0, 1])], dtype=float)
    if axis := array.get("turns_about"):  # the best of all the positions that it can take
        turns = np.outer(np.linspace(0, 2 * np.pi, 5000), axis / np.linalg.norm(axis))
        normals = Rotation.from_rotvec(turns).apply([0, 1, 0])
    cosines = (sun @ normals.T).max(axis=1) / np.linalg.norm(normals[0])
    assert {0, 1} <= set(signals["sun.sunlit"])
    assert signals[f"{name}.light"] == pytest.approx(signals["sun.sunlit"] * cosines.clip(0), abs=1e-6)


@pytest.mark.parametrize("name", ARRAYS)
def test_working_point_is_the_best_on_the_curve_within_the_limits(signals, name):
    array = ARRAYS[name]
    cell_current, cells = curve(array["cell"]), array["cells"]
    expected = []
    for light in signals[f"{name}.light"]:
        best = minimize_scalar(
            lambda voltage, light=light: -voltage * cell_current(voltage, light),
            bounds=(0, array["cell"]["open_circuit_V"]),
            options={"xatol": 1e-9},
        )
        voltage = min(cells * best.x, array.get("max_voltage_V", np.inf))
        current = array.get("strings", 1) * cell_current(voltage / cells, light)
        expected.append([voltage, min(current, array.get("max_current_A", np.inf))])
    voltage, current = np.transpose(expected)
    assert signals[f"{name}.voltage"] == pytest.approx(voltage, rel=1e-6, abs=1e-7)
    assert signals[f"{name}.current"] == pytest.approx(current, rel=1e-6, abs=1e-7)
    assert signals[f"{name}.power"] == pytest.approx(voltage * current, rel=1e-6, abs=1e-7)
    if name == "limited":
        assert (voltage.max(), current.max()) == (15.5, 0.7)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("wing", {"turns_about": [1, 0, 0]}, "together with normal"),
        ("wing", {"cells": 0}, "at least 1"),
        ("wing", {"cell": CELL | {"series_ohm": 6}}, "series_ohm.*less than"),
        ("wing", {"cell": CELL | {"shunt_ohm": 5}}, "shunt_ohm.*more than"),
        ("wing", {"cell": CELL | {"diode_V": 1e-3}}, "diode_V.*no cell"),
        ("wing", {"period_s": 100}, "period_s.*whole number"),
        ("sun", {}, "reserved"),
    ],
)
def test_bad_keys_are_explained(name, changes, words):
    with pytest.raises(attitwin.InputError, match=words):
        attitwin.simulate(attitwin.Scenario("bad", TUMBLE | {"solar_arrays": {name: ARRAYS["fixed"] | changes}}))
