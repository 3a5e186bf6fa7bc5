"""Refinement by flight: fly a solution, remove what made the flight differ, and solve again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between
from .dynamics import QUATERNION, state_of
from .manoeuvre import Flight, Fly, Manoeuvre, Plan, Program
from .nlp import Nlp
from .problem import Demand, Problem, Solution

_AIM = 0.1  # of the tolerances: room for those who check the coefficients with another integrator
_AGREEMENT = 0.05  # of its miss: how well a solution that is off target need predict its flight
_MOST_FLIGHTS = 10
_MOST_OFF_TARGET = 3  # of those flights
_WORK = 20_000  # of one solve; see `Problem.work`
_FEWEST_ITERATIONS = 10

_ORDER = 4  # of the Runge-Kutta rule
_REFINEMENT = (2.0, 4.0)  # the least and the most at once; a longer jump can lose the solution
_GRID_AIM = 0.01  # of the tolerances
_SATURATED = 0.5  # a defect this long is about as large as any, and does not show whether refining helps
_MARGIN = 0.999  # tighten a little more than the overshoot, so that once is usually enough


def judge(manoeuvre: Manoeuvre, program: Program, flight: Flight, effort: float) -> Plan:
    """The plan that a flight proves."""
    end, target = flight.end, manoeuvre.target
    attitude_error = float(evaluate(angle_between, target.q_inertial_from_body, end.q_inertial_from_body)[0])
    rate_error = float(np.linalg.norm(end.rate_body - target.rate_body))
    on_target = attitude_error <= manoeuvre.attitude_tolerance and rate_error <= manoeuvre.rate_tolerance
    return Plan(program, flight, on_target and keeps_limits(manoeuvre, flight), attitude_error, rate_error, effort, ())


def keeps_limits(manoeuvre: Manoeuvre, flight: Flight) -> bool:
    return bool(np.all(flight.peak_torque <= manoeuvre.max_torque)) and flight.peak_rate <= manoeuvre.max_rate


def error_in_tolerances(manoeuvre: Manoeuvre, plan: Plan) -> float:
    return max(plan.attitude_error / manoeuvre.attitude_tolerance, plan.rate_error / manoeuvre.rate_tolerance)


def refine(problem: Problem, solution: Solution, fly: Fly) -> Iterator[Plan]:
    """Each flight of the solution as it improves, until the flight is as good as the prediction.

    The *defect* is the flown miss less the predicted one. The grid is refined for as long as that
    shrinks it. What is left comes from the flight's own step, and the target is shifted to cancel it.
    """
    manoeuvre = problem.manoeuvre
    refining, last_defect, last_error, off_target = True, math.inf, math.inf, 0
    coarse_grid = False  # whether a finer grid would still have helped
    for _ in range(_MOST_FLIGHTS):
        demand = solution.demand
        coefficients = problem.within_torque_limits(solution.trajectory.coefficients, demand)
        program = problem.basis.program(coefficients)
        flight = fly(program) if np.isfinite(coefficients).all() else None
        if flight is None:
            return
        plan = judge(manoeuvre, program, flight, problem.effort(coefficients))
        yield _with_shift(problem, plan, demand.defect, coarse_grid)

        defect, error = _defect(problem, solution, flight), error_in_tolerances(manoeuvre, plan)
        if solution.on_target:
            agrees = error <= _AIM
        else:
            agrees = bool(np.linalg.norm(defect - demand.defect) <= _AGREEMENT * solution.miss)
            off_target += 1
        if keeps_limits(manoeuvre, flight) and (agrees or error > last_error):
            return
        if off_target == _MOST_OFF_TARGET:
            return

        demand, last_error = _tightened(problem, solution, flight), math.inf
        if not agrees and np.all(flight.peak_torque <= manoeuvre.max_torque):  # clipping would falsify the defect
            size = _in_tolerances(problem, defect)
            finer = problem.steps_near(demand.steps * np.clip((size / _GRID_AIM) ** (1 / _ORDER), *_REFINEMENT))
            helped = size < last_defect / 2 or float(np.linalg.norm(defect)) > _SATURATED
            coarse_grid |= refining and helped and finer <= demand.steps
            refining, last_defect = refining and helped and finer > demand.steps, size
            if refining:
                demand = replace(demand, steps=finer)
            else:
                demand, last_error = replace(demand, defect=defect), error
        solve = solution.solve if demand.limited == solution.demand.limited else Nlp(problem, limited=True).solve
        solution = solve(solution.trajectory, demand, max(_FEWEST_ITERATIONS, int(_WORK / problem.work(demand))))


def _tightened(problem: Problem, solution: Solution, flight: Flight) -> Demand:
    """The solution's demand, with each limit that the flight broke lowered by as much as it overshot."""
    demand, manoeuvre = solution.demand, problem.manoeuvre
    if flight.peak_rate > manoeuvre.max_rate:
        used = min(demand.rate_fraction, solution.peak_rate / manoeuvre.max_rate)
        demand = replace(demand, limited=True, rate_fraction=_MARGIN * used * manoeuvre.max_rate / flight.peak_rate)
    load = problem.torque_load(solution.trajectory.coefficients)
    if np.any(over := flight.peak_torque > manoeuvre.max_torque):
        room = float(np.min(manoeuvre.max_torque[over] / flight.peak_torque[over]))
        return replace(demand, limited=True, torque_fraction=_MARGIN * room * min(demand.torque_fraction, load))
    return replace(demand, limited=demand.limited or load > 1)


def _defect(problem: Problem, solution: Solution, flight: Flight) -> Array:
    flown, predicted = state_of(flight.end), solution.trajectory.nodes[-1]
    flown[QUATERNION] *= math.copysign(1, flown[QUATERNION] @ predicted[QUATERNION])
    return np.asarray(problem.miss(flown) - problem.miss(predicted))


def _attitude_and_rate(problem: Problem, miss: Array) -> tuple[float, float]:
    return float(np.linalg.norm(miss[:3])), float(np.linalg.norm(miss[3:])) * problem.rate_scale


def _in_tolerances(problem: Problem, miss: Array) -> float:
    attitude, rate = _attitude_and_rate(problem, miss)
    return max(attitude / problem.manoeuvre.attitude_tolerance, rate / problem.manoeuvre.rate_tolerance)


def _with_shift(problem: Problem, plan: Plan, shift: Array, coarse_grid: bool) -> Plan:
    plan = replace(plan, target_shift=_in_tolerances(problem, shift))
    if not plan.reached or plan.target_shift <= 1:
        return plan
    attitude, rate = np.degrees(_attitude_and_rate(problem, shift))
    if coarse_grid:
        note = (
            f"The planner's finest grid mispredicts this flight by {attitude:.2g} deg and {rate:.2g} deg/s, so the "
            "program was tuned by flying it. If a shorter step_s leaves this figure as it is, the grid alone is the "
            "cause, and the program holds as a continuous one too."
        )
    else:
        note = (
            "The program is tuned to this flight, which holds the controls over each step and may have parts that the "
            f"planner's rigid body lacks. As a continuous series on that body it may miss by about {attitude:.2g} deg "
            f"and {rate:.2g} deg/s. A shorter step_s removes the share of the holding."
        )
    return replace(plan, notes=(note,))
