"""Refinement by flight: fly a solution, remove what made the flight differ, and solve again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..models.arrays import Array, evaluate
from ..models.rotations import angle_between
from .dynamics import QUATERNION, state_of
from .manoeuvre import Flight, Fly, FourierProgram, Manoeuvre, Plan
from .nlp import Nlp
from .problem import Problem, Solution

_AIM = 0.1  # of the tolerances: room for those who check the coefficients with another integrator
_AGREEMENT = 0.05  # of its miss: how well a solution that is off target need predict its flight
_MOST_FLIGHTS = 10
_MOST_ITERATIONS = 30

_ORDER = 4  # of the Runge-Kutta rule
_REFINEMENT = (2.0, 4.0)  # the least and the most at once; a longer jump can lose the solution
_GRID_AIM = 0.01  # of the tolerances
_SATURATED = 0.5  # a defect this long is about as large as any, and does not show whether refining helps
_RATE_MARGIN = 1e-3  # of the limit, given up on tightening so that once is usually enough
_TORQUE_MARGIN = 1e-12  # against rounding in the player


def judge(manoeuvre: Manoeuvre, program: FourierProgram, flight: Flight, effort: float) -> Plan:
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
    refining, last_defect, last_error = True, math.inf, math.inf
    for _ in range(_MOST_FLIGHTS):
        coefficients = (1 - _TORQUE_MARGIN) * problem.within_torque_limits(solution.trajectory.coefficients)
        program = problem.basis.program(coefficients)
        flight = fly(program) if np.isfinite(coefficients).all() else None
        if flight is None:
            return
        plan = judge(manoeuvre, program, flight, problem.effort(coefficients))
        yield replace(plan, notes=_notes_on_shift(problem, solution))

        demand, defect = solution.demand, _defect(problem, solution, flight)
        error = error_in_tolerances(manoeuvre, plan)
        if solution.on_target:
            agrees = error <= _AIM
        else:
            agrees = bool(np.linalg.norm(defect - demand.defect) <= _AGREEMENT * solution.miss)
        if keeps_limits(manoeuvre, flight) and (agrees or error > last_error):
            return

        if not agrees:
            size = _in_tolerances(problem, defect)
            finer = problem.steps_near(demand.steps * np.clip((size / _GRID_AIM) ** (1 / _ORDER), *_REFINEMENT))
            helped = size < last_defect / 2 or float(np.linalg.norm(defect)) > _SATURATED
            refining = refining and helped and finer > demand.steps
            demand = replace(demand, steps=finer) if refining else replace(demand, defect=defect)
            last_defect, last_error = size, math.inf if refining else error
        solve = solution.solve
        if flight.peak_rate > manoeuvre.max_rate:
            used = min(demand.rate_fraction, solution.peak_rate / manoeuvre.max_rate)
            demand = replace(demand, rate_fraction=used * manoeuvre.max_rate / flight.peak_rate - _RATE_MARGIN)
        if not demand.limited and (
            demand.rate_fraction < 1 or problem.torque_load(solution.trajectory.coefficients) > 1
        ):
            solve, demand = Nlp(problem, limited=True).solve, replace(demand, limited=True)

        following = solve(solution.trajectory, demand, _MOST_ITERATIONS)
        if solution.on_target and not following.converged and following.demand.defect.any():
            return
        solution = following


def _defect(problem: Problem, solution: Solution, flight: Flight) -> Array:
    flown, predicted = state_of(flight.end), solution.trajectory.nodes[-1]
    flown[QUATERNION] *= math.copysign(1, flown[QUATERNION] @ predicted[QUATERNION])
    return np.asarray(problem.miss_map @ (flown - predicted))


def _in_tolerances(problem: Problem, miss: Array) -> float:
    attitude, rate = np.linalg.norm(miss.reshape(2, 3), axis=1) * [1, problem.rate_scale]
    return float(max(attitude / problem.manoeuvre.attitude_tolerance, rate / problem.manoeuvre.rate_tolerance))


def _notes_on_shift(problem: Problem, solution: Solution) -> tuple[str, ...]:
    if not solution.on_target or _in_tolerances(problem, solution.demand.defect) <= 1:
        return ()
    attitude, rate = np.degrees(np.linalg.norm(solution.demand.defect.reshape(2, 3), axis=1) * [1, problem.rate_scale])
    return (
        f"The program is tuned to this flight, which holds the torque over each step. Played as a continuous series "
        f"it may miss by about {attitude:.1g} deg and {rate:.1g} deg/s. A shorter step_s brings the two together.",
    )
