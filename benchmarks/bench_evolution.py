"""The planner against differential evolution, each to the published accuracy with one channel failed.

    python benchmarks/bench_evolution.py [x] [y] [z] [--seeds N] [--most-s SECONDS]

Times are CPU times in one process, on the same compiled dynamics. A solution counts once its simulation is within the
published angle, the scenario's rate tolerance and the limits. The first solution is that of `objective: any`, which
asks what evolution does, and is found by Levenberg-Marquardt steps on a single shooting, not by the NLP. A whole plan
is the NLP's, from several starts, and also minimises the effort. The simulations that judge either side are left out.
"""

import argparse
import math
import time
from dataclasses import replace

from harness import print_table

import attitwin
from attitwin.control.planning.evolution import evolve
from attitwin.control.planning.planner import first_found, plan
from attitwin.control.planning.refinement import keeps_limits
from attitwin.orchestrator.manoeuvres.reorientation import manoeuvre_and_simulator
from attitwin.orchestrator.run.simulation import prepare
from attitwin.orchestrator.scenario.scenarios import settings_of
from attitwin.progress import quiet

PUBLISHED = {"x": ("demo", 0.0021), "y": ("y-failed", 0.0461), "z": ("z-failed", 0.0289)}  # scenario, degrees
PATIENCE = 400  # times the first solution


def posed(name):
    """The manoeuvre and the flight that a scenario gives the planner. Planning it once also fills the caches."""
    scenario = attitwin.load_scenarios(names=[name])[name]
    manoeuvre, fly = manoeuvre_and_simulator(settings_of(scenario), prepare(scenario).system)
    plan(manoeuvre, fly, quiet)
    return manoeuvre, fly


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def compared(manoeuvre, fly, degrees, most_s):
    flying = []

    def accurate(flown):
        close = flown.attitude_error <= math.radians(degrees) and flown.rate_error <= manoeuvre.rate_tolerance
        return close and keeps_limits(manoeuvre, flown.simulation)

    def timed_fly(program):
        flight, seconds = timed(fly, program)
        flying.append(seconds)
        return flight

    def without_flights(planner, **keywords):
        flying.clear()
        found, seconds = timed(planner, published, timed_fly, quiet, **keywords)
        return found, seconds - sum(flying)

    published = replace(manoeuvre, attitude_tolerance=math.radians(degrees))
    quick, first = without_flights(first_found)
    planned, whole = without_flights(plan)
    assert accurate(quick) and accurate(planned)
    evolved, seconds = without_flights(evolve, budget_s=min(PATIENCE * first, most_s), good_enough=accurate)
    ratios = [f"{'' if accurate(evolved) else '> '}{seconds / ours:.3g}" for ours in (first, whole)]
    errors = [math.degrees(flown.attitude_error) for flown in (quick, evolved)]
    return [first, whole, seconds, *ratios, *errors, evolved.effort / planned.effort]


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("failed", nargs="*", default=list(PUBLISHED), help="x, y or z; all three by default")
parser.add_argument("--seeds", type=int, default=3, help="evolution's time varies greatly with the seed")
parser.add_argument("--most-s", type=float, default=math.inf, help="stop each evolution after this CPU time")
options = parser.parse_args()
if unknown := set(options.failed) - set(PUBLISHED):
    parser.error(f"the channels are x, y and z, not {', '.join(sorted(unknown))}")

rows = []
for failed in options.failed:
    name, degrees = PUBLISHED[failed]
    manoeuvre, fly = posed(name)
    for seed in range(options.seeds):
        rows.append([failed, seed, *compared(replace(manoeuvre, seed=seed), fly, degrees, options.most_s)])

header = ["Failed", "Seed", "First solution, s", "Whole plan, s", "Evolution, s", "× first", "× whole"]
header += ["First's error, °", "Evolution's error, °", "Evolution's effort, × plan's"]
print_table("Time to the published accuracy", header, rows)
