"""`attitwin.plan` on random slews, against the best of a plain multistart NLP that shares no code with it.

    python benchmarks/bench_multistart.py [SLEWS [FIRST_SEED]]

Our cost, terminal error and excess over the limits are those of the plain NLP's own equations, in fine steps.
A slew that neither side solves gives way to the next of its kind.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import numpy as np
from harness import print_table
from plain_multistart import random_slew
from planned_slews import multistart_for, planned

STARTS = 24


def compared(seed):
    plain = multistart_for(slew := random_slew(seed))
    began = time.process_time()
    plan, coefficients = planned(slew)
    between = time.process_time()
    best, hits = plain.best(STARTS)
    if not hits and not plan.reached:
        return compared(seed + 30)
    cost, error, excess = multistart_for(slew, degree=40).check(coefficients, plan.duration_s)
    times = [between - began, time.process_time() - between]
    return [seed, slew.label, plan.reached, 100 * (cost / best - 1), np.degrees(error), excess, hits, *times]


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(30, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(compared, range(first, first + count)))
    header = ["Seed", "Slew", "Reached", "Cost above the plain NLP's, %", "Error, °", "Excess"]
    print_table("Random slews", [*header, f"Its best, of {STARTS} starts", "Our CPU, s", "Its CPU, s"], rows)
    print(f"\nWithin 0.5 %: {sum(row[2] and row[3] < 0.5 for row in rows)} of {count}.")
