"""Feedback against the open loop under model errors, and plans for other plants.

python benchmarks/bench_feedback.py [RUNS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import print_table

import attitwin

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import foreign_fmus
from foreign_fmus import PLANTS


def robustness(runs):
    """A run stays if it ends within 1° and 0.005 °/s, so that it would take over three minutes to drift by 1°."""
    rows = []
    for failed in "xyz":
        closed = SHIPPED["feedback"].changed({"reorient.failed": [failed]})
        opened = closed.changed({"reorient.feedback": False, "estimator": None, "sensors": {}})
        found, without = (attitwin.campaign(each, runs, seed=1).columns for each in (closed, opened))
        errors, rates = found["reorient.attitude_error_deg"], found["reorient.rate_error_deg_s"]
        rows.append([failed, int(np.sum(errors <= 1)), int(np.sum((errors <= 1) & (rates <= 0.005)))])
        rows[-1] += [float(np.median(errors)), float(errors.max()), float(rates.max())]
        errors = without["reorient.attitude_error_deg"]
        rows[-1] += [int(np.sum(errors <= 1)), float(np.median(errors))]
    header = ["Failed", "Arrive", "And stay", "Median, °", "Worst, °", "Worst, °/s", "Open loop: arrive", "Median, °"]
    title = f"{runs} runs by noisy sensors and the MEKF, with inertia 3 %, density 30 % and the initial attitude 1° off"
    print_table(title, header, rows)


def other_plants(folder):
    """The published slew with x failed. The foreign plants have no environment, and moments that are 5 % larger."""
    theirs = 1.05 * np.array([0.0138, 0.0729, 0.0714])
    script = Path(__file__).parents[1] / "examples/own_plant/my_plant.py"
    plants = {
        "pythonfmu": {"fmu": str(foreign_fmus.with_pythonfmu("pythonfmu", script, folder))}
        | {"parameters": dict(zip(["Jx", "Jy", "Jz"], theirs, strict=True))},
        "model exchange": {"fmu": str(foreign_fmus.exchange_plant(folder, theirs))},
    }
    panel = {"frequency_Hz": 0.5, "damping_ratio": 0.005, "coupling_sqrtkg_m": [0.02, 0.1, 0.05]}
    cases = {"flexible": {"spacecraft.appendage": panel}}
    for kind, plant in plants.items():
        ports = {name: entry for name, entry in PLANTS[kind]["ports"].items() if name != "inertia"}
        cases[kind] = {"components.plant": plant | {"ports": ports}, "step_s": 2}
    rows = []
    for kind, changes in cases.items():
        began = time.perf_counter()
        flown = attitwin.simulate(SHIPPED["demo"].changed(changes)).reorient
        rows.append([kind, flown.attitude_error_deg, flown.rate_error_deg_s, time.perf_counter() - began])
    print_table("Plans for other plants", ["Plant", "Error, °", "Error, °/s", "Time, s"], rows)


SHIPPED = attitwin.load_scenarios()
if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        other_plants(Path(scratch))
    robustness(int(sys.argv[1]) if sys.argv[1:] else 100)
