"""The Monte Carlo of `samsat-ion` beside the published figures, and what the estimator adds to a run's time."""

import sys
import time

import numpy as np
from harness import print_table

import attitwin

RUNS = int(sys.argv[1]) if sys.argv[1:] else 1000
CASES = {
    "The magnetometer corrects": {},
    "The Sun corrects too": {"estimator.correct_with": ["magnetometer", "sun_sensor"]},
}


def figures(scenario):
    result = attitwin.campaign(scenario, RUNS, seed=1)
    means = [np.mean(result.columns[f"expectations.{name}"]) for name in ("converged", "error", "quest", "nees")]
    return [*map(float, means), 100 * float(np.mean(result.columns["passed"]))]


def seconds(scenario):
    attitwin.simulate(scenario)  # builds the FMUs
    began = time.process_time()
    for _ in range(10):
        attitwin.simulate(scenario)
    return time.process_time() - began


if __name__ == "__main__":
    samsat = attitwin.load_scenarios()["samsat-ion"]
    print_table(
        f"{RUNS} simulated orbits",
        ["Case", "Convergence, s", "Error after it, deg", "QUEST's error, deg", "NEES of 3", "Runs passed, %"],
        [["Published", 865, 0.35, 5.06, "", 95], *([name, *figures(samsat.changed(c))] for name, c in CASES.items())],
    )
    bare = samsat.changed({"estimator": None, "expect": {}, "campaign": None})
    print_table("One orbit", ["CPU time over that with no estimator"], [[seconds(samsat) / seconds(bare)]])
