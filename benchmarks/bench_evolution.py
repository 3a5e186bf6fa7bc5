"""The planner against differential evolution, each to the published accuracy with one channel failed.

    python benchmarks/bench_evolution.py [x] [y] [z] [--seeds N] [--most-s SECONDS]

Times are CPU times in one process, on the same compiled dynamics. A solution counts once its flight is within the
published angle, the scenario's rate tolerance and the limits. The planner's first solution is its NLP's first optimum,
refined by flight; a whole plan compares several optima. Evolution is not charged for its flights, and the planner is.
"""

import argparse
import math
import time
from dataclasses import replace

from harness import print_table

import attitwin
from attitwin.control.basis import basis_of
from attitwin.control.evolution import evolve
from attitwin.control.guesses import guesses
from attitwin.control.nlp import Nlp
from attitwin.control.planner import plan
from attitwin.control.problem import Demand, make_problem
from attitwin.control.refinement import keeps_limits, refine
from attitwin.control.search import _search_steps
from attitwin.orchestrator.reorientation import manoeuvre_and_fly
from attitwin.orchestrator.scenarios import settings_of
from attitwin.orchestrator.simulation import prepare

PUBLISHED = {"x": ("demo", 0.0021), "y": ("y-failed", 0.0461), "z": ("z-failed", 0.0289)}  # scenario, degrees
PATIENCE = 150  # times a whole plan


def silent(text):
    pass


def posed(name):
    """The manoeuvre and the flight that a scenario gives the planner. Planning it once also fills the caches."""
    scenario = attitwin.load_scenarios(names=[name])[name]
    manoeuvre, fly = manoeuvre_and_fly(settings_of(scenario), prepare(scenario).system)
    plan(manoeuvre, fly, silent)
    return manoeuvre, fly


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def first_solution(manoeuvre, fly, accurate):
    problem = make_problem(manoeuvre, basis_of(manoeuvre))
    solve, demand = Nlp(problem, limited=False).solve, Demand(_search_steps(problem), limited=False)
    for guess in guesses(problem):
        solution = solve(guess, demand, 60)
        if solution.converged and any(map(accurate, refine(problem, solution, fly))):
            return


def compared(manoeuvre, fly, degrees, most_s):
    flying = []

    def accurate(flown):
        close = flown.attitude_error <= math.radians(degrees) and flown.rate_error <= manoeuvre.rate_tolerance
        return close and keeps_limits(manoeuvre, flown.flight)

    def timed_fly(program):
        flight, seconds = timed(fly, program)
        flying.append(seconds)
        return flight

    _, first = timed(first_solution, manoeuvre, fly, accurate)
    planned, whole = timed(plan, manoeuvre, fly, silent)
    assert accurate(planned)
    budget = min(PATIENCE * whole, most_s)
    evolved, seconds = timed(evolve, manoeuvre, timed_fly, silent, budget_s=budget, good_enough=accurate)
    seconds -= sum(flying)
    ratios = [f"{'' if accurate(evolved) else '> '}{seconds / ours:.3g}" for ours in (first, whole)]
    errors = [math.degrees(flown.attitude_error) for flown in (planned, evolved)]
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
header += ["Plan's error, °", "Evolution's error, °", "Evolution's effort, × plan's"]
print_table("Time to the published accuracy", header, rows)
