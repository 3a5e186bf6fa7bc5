"""The NLP against differential evolution, on the published slews with one channel failed and on random ones.

    python benchmarks/bench_evolution.py [RANDOM_SLEWS [MOST_SECONDS]]

Times are CPU times in one process, on the same compiled dynamics, without the simulations that judge either side. A
plan counts once its simulation is within the scenario's rate tolerance, its limits and the published angle, or 0.05°
for a random slew. The NLP's first optimum is that of `objective: any`. Its whole search is the default.
"""

import math
import os
import sys
import time
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import print_table

import attitwin
from attitwin.control.planning.budget import Budget
from attitwin.control.planning.evolution import evolve
from attitwin.control.planning.planner import plan
from attitwin.orchestrator.manoeuvres.reorientation import posed
from attitwin.progress import quiet

PUBLISHED_DEG = {"x": 0.0021, "y": 0.0461, "z": 0.0289}
DEMO = attitwin.load_scenarios()["demo"]


def random_slew(seed):
    """Of a body with three different moments, in 10 to 30 minutes."""
    random = np.random.default_rng(seed)
    return {
        "duration_s": round(random.uniform(600, 1800)),
        "spacecraft.inertia_kg_m2": random.permutation([0.04, 0.055, 0.07]) * random.uniform(0.9, 1.1, 3),
        "initial.quaternion": random.normal(size=4),
        "initial.rate_deg_s": random.uniform(-0.1, 0.1, 3),
        "reorient.failed": [[], ["x"], ["y"], ["z"]][seed % 4],
        "reorient.max_torque_Nm": 2e-5,
    }


def compared(changes, degrees, most_s):
    problem = posed(DEMO.changed(changes))
    manoeuvre = replace(problem.manoeuvre, attitude_tolerance=math.radians(degrees))

    def timed(planner, budget, **keywords):
        began = time.process_time()

        def simulate(*given):
            nonlocal began
            began -= time.process_time()
            slew = problem.simulate(*given)
            began += time.process_time()
            return slew

        found = planner(manoeuvre, simulate, progress=quiet, budget=budget, **keywords)
        return found, time.process_time() - began

    timed(plan, Budget(), first=True)  # which fills the caches
    (quick, first), (best, whole) = (timed(plan, Budget(), first=first, compared=False) for first in (True, False))
    assert quick.reached and best.reached
    evolved, seconds = timed(evolve, Budget(1000, most_s), good_enough=lambda simulated: simulated.reached)
    ratios = [f"{'' if evolved.reached else '> '}{seconds / ours:.3g}" for ours in (first, whole)]
    return [first, whole, seconds, *ratios, math.degrees(evolved.attitude_error), evolved.cost / best.cost]


count, most_s = (*map(int, sys.argv[1:]), *(4, 40)[len(sys.argv) - 1 :])
rows = [
    [f"Published, {axis}", *compared({"reorient.failed": [axis]}, deg, most_s)] for axis, deg in PUBLISHED_DEG.items()
]
for seed in range(count):
    changes = random_slew(seed)
    rows.append([f"Random, {''.join(changes['reorient.failed']) or 'none'}", *compared(changes, 0.05, most_s)])

header = ["Slew, failed", "First optimum, s", "Whole search, s", "Evolution, s", "× first", "× whole"]
print_table("Time to the published accuracy", [*header, "Evolution's error, °", "Its effort, × the NLP's"], rows)
