"""Mistakes in a plant's port map, on a motion that SciPy makes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitwin import InputError, Scenario, simulate

PLANT = """
import numpy as np
from scipy.spatial.transform import Rotation

class Plant:
    inputs = {"push": ([0, 0, 0], "N.m")}
    outputs = {"q": ([1, 0, 0, 0], "1"), "w": ([0, 0, 0], "")}
    delayed = True

    def __init__(self, start, rate, scale=1, scalar_first=True, inverse=False):
        self.at = lambda time: Rotation.from_quat(start) * Rotation.from_rotvec(np.multiply(rate, time))
        self.form = lambda turn: (turn.inv() if inverse else turn).as_quat(scalar_first=scalar_first)
        self.reading = np.multiply(rate, scale)

    def start(self):
        self.step(0, 0)

    def step(self, time, step):
        self.q, self.w = self.form(self.at(time + step)), self.reading
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)

    def make(rate=(0.03, -0.02, 0.01), keys=(), **conventions):
        start = Rotation.from_rotvec([0.4, 1.9, -1.1]).as_quat()
        plant = {
            "python": f"{tmp_path / 'plant.py'}:Plant",
            "arguments": {"start": start, "rate": rate, **conventions},
            "ports": {"q_inertial_from_body": "q", "rate_body": "w"},
            "parameters": {"push": [0, 0, 0]},
        }
        return Scenario("a", {"duration_s": 10, "step_s": 1, "components": {"plant": plant}, **dict(keys)})

    return make


@pytest.mark.parametrize(
    ("conventions", "fixes"),
    [
        ({"scale": np.degrees(1)}, ["`unit: deg/s`"]),
        ({"scale": np.radians(1)}, ["`unit: rad/s`"]),
        ({"scalar_first": False}, ["add `order: xyzw`"]),
        ({"inverse": True}, ["`conjugate`"]),
        ({"scale": np.degrees(1), "scalar_first": False}, ["`unit: deg/s`", "add `order: xyzw`"]),
    ],
)
def test_wrong_convention_is_named(conventions, fixes, scenario):
    (warning,) = simulate(scenario(**conventions)).warnings
    assert all(fix in warning for fix in fixes) and warning.count(", so ") == len(fixes)


@pytest.mark.parametrize("size", [0, 1e-9, 1e-3, 1, 3, 2 * np.pi, 20])
def test_right_map_raises_no_alarm_at_any_rate(size, scenario):
    assert not simulate(scenario(rate=np.multiply(size, [0.6, 0, -0.8]))).warnings


def test_unmapped_torque_is_asked_for(scenario):
    keys = {
        "spacecraft": {"inertia_kg_m2": [2, 3, 4]},
        "orbit": {"altitude_km": 500},
        "actuators": {"torque_actuator": {}},
    }
    with pytest.raises(InputError, match="actuators need the plant's input torque_body"):
        simulate(scenario(keys=keys))
