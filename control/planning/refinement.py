"""Refinement by simulation: simulate a solution, remove what made the simulation differ, and solve again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between
from .dynamics import QUATERNION, state_of
from .manoeuvre import ControlProfile, Manoeuvre, Plan, Simulate, SimulatedSlew
from .nlp import Nlp
from .problem import Demand, Problem, Solution

_AIM = 0.1  # of the tolerances: room for those who check the coefficients with another integrator
_AGREEMENT = 0.05  # of its terminal error: how well a solution that is off target need predict its simulation
_MOST_SIMULATIONS = 10
_MOST_OFF_TARGET = 3  # of those simulations
_WORK = 20_000  # of one solve; see `Problem.work`
_FEWEST_ITERATIONS = 10

_ORDER = 4  # of the Runge-Kutta rule
_REFINEMENT = (2.0, 4.0)  # the least and the most at once; a longer jump can lose the solution
_GRID_AIM = 0.01  # of the tolerances
_SATURATED = 0.5  # a defect this long is about as large as any, and does not show whether refining helps
_MARGIN = 0.999  # tighten a little more than the overshoot, so that once is usually enough


def judge(manoeuvre: Manoeuvre, profile: ControlProfile, simulation: SimulatedSlew, effort: float) -> Plan:
    """The plan that a simulation proves."""
    end, target = simulation.end, manoeuvre.target
    attitude_error = float(evaluate(angle_between, target.q_inertial_from_body, end.q_inertial_from_body)[0])
    rate_error = float(np.linalg.norm(end.rate_body - target.rate_body))
    on_target = attitude_error <= manoeuvre.attitude_tolerance and rate_error <= manoeuvre.rate_tolerance
    return Plan(
        profile, simulation, on_target and keeps_limits(manoeuvre, simulation), attitude_error, rate_error, effort, ()
    )


def keeps_limits(manoeuvre: Manoeuvre, simulation: SimulatedSlew) -> bool:
    return bool(np.all(simulation.peak_torque <= manoeuvre.max_torque)) and simulation.peak_rate <= manoeuvre.max_rate


def error_in_tolerances(manoeuvre: Manoeuvre, plan: Plan) -> float:
    return max(plan.attitude_error / manoeuvre.attitude_tolerance, plan.rate_error / manoeuvre.rate_tolerance)


def refine(problem: Problem, solution: Solution, simulate: Simulate) -> Iterator[Plan]:
    """Each simulation of the solution as it improves, until the simulation is as good as the prediction.

    The *mismatch* is the simulated terminal error minus the predicted one. The grid is refined for as long as that
    shrinks it. What is left comes from the simulation's own step, and the target is shifted to cancel it.
    """
    manoeuvre = problem.manoeuvre
    refining, last_defect, last_error, off_target = True, math.inf, math.inf, 0
    coarse_grid = False  # whether a finer grid would still have helped
    for _ in range(_MOST_SIMULATIONS):
        demand = solution.demand
        coefficients = problem.within_torque_limits(solution.trajectory.coefficients, demand)
        profile = problem.basis.profile(coefficients)
        simulation = simulate(profile) if np.isfinite(coefficients).all() else None
        if simulation is None:
            return
        plan = judge(manoeuvre, profile, simulation, problem.effort(coefficients))
        yield _with_shift(problem, plan, demand.mismatch, coarse_grid)

        mismatch, error = _mismatch(problem, solution, simulation), error_in_tolerances(manoeuvre, plan)
        if solution.on_target:
            agrees = error <= _AIM
        else:
            agrees = bool(np.linalg.norm(mismatch - demand.mismatch) <= _AGREEMENT * solution.terminal_error)
            off_target += 1
        if keeps_limits(manoeuvre, simulation) and (agrees or error > last_error):
            return
        if off_target == _MOST_OFF_TARGET:
            return

        demand, last_error = _tightened(problem, solution, simulation), math.inf
        if not agrees and np.all(simulation.peak_torque <= manoeuvre.max_torque):  # clipping would falsify the mismatch
            size = _in_tolerances(problem, mismatch)
            finer = problem.steps_near(demand.steps * np.clip((size / _GRID_AIM) ** (1 / _ORDER), *_REFINEMENT))
            helped = size < last_defect / 2 or float(np.linalg.norm(mismatch)) > _SATURATED
            coarse_grid |= refining and helped and finer <= demand.steps
            refining, last_defect = refining and helped and finer > demand.steps, size
            if refining:
                demand = replace(demand, steps=finer)
            else:
                demand, last_error = replace(demand, mismatch=mismatch), error
        solve = solution.solve if demand.limited == solution.demand.limited else Nlp(problem, limited=True).solve
        solution = solve(solution.trajectory, demand, max(_FEWEST_ITERATIONS, int(_WORK / problem.work(demand))))


def _tightened(problem: Problem, solution: Solution, simulation: SimulatedSlew) -> Demand:
    """The solution's demand, with each limit that the simulation broke lowered by as much as it overshot."""
    demand, manoeuvre = solution.demand, problem.manoeuvre
    if simulation.peak_rate > manoeuvre.max_rate:
        used = min(demand.rate_fraction, solution.peak_rate / manoeuvre.max_rate)
        demand = replace(demand, limited=True, rate_fraction=_MARGIN * used * manoeuvre.max_rate / simulation.peak_rate)
    load = problem.torque_load(solution.trajectory.coefficients)
    if np.any(over := simulation.peak_torque > manoeuvre.max_torque):
        room = float(np.min(manoeuvre.max_torque[over] / simulation.peak_torque[over]))
        return replace(demand, limited=True, torque_fraction=_MARGIN * room * min(demand.torque_fraction, load))
    return replace(demand, limited=demand.limited or load > 1)


def _mismatch(problem: Problem, solution: Solution, simulation: SimulatedSlew) -> Array:
    simulated, predicted = state_of(simulation.end), solution.trajectory.nodes[-1]
    simulated[QUATERNION] *= math.copysign(1, simulated[QUATERNION] @ predicted[QUATERNION])
    return np.asarray(problem.terminal_error(simulated) - problem.terminal_error(predicted))


def _attitude_and_rate(problem: Problem, terminal_error: Array) -> tuple[float, float]:
    return float(np.linalg.norm(terminal_error[:3])), float(np.linalg.norm(terminal_error[3:])) * problem.rate_scale


def _in_tolerances(problem: Problem, terminal_error: Array) -> float:
    attitude, rate = _attitude_and_rate(problem, terminal_error)
    return max(attitude / problem.manoeuvre.attitude_tolerance, rate / problem.manoeuvre.rate_tolerance)


def _with_shift(problem: Problem, plan: Plan, shift: Array, coarse_grid: bool) -> Plan:
    plan = replace(plan, target_shift=_in_tolerances(problem, shift))
    if not plan.reached or plan.target_shift <= 1:
        return plan
    attitude, rate = np.degrees(_attitude_and_rate(problem, shift))
    if coarse_grid:
        note = (
            f"The planner's finest grid mispredicts this simulation by {attitude:.2g} deg and {rate:.2g} deg/s, so the "
            "profile was tuned by simulating it. If a shorter step_s leaves this figure as it is, the grid alone is "
            "the cause, and the profile holds as a continuous one too."
        )
    else:
        note = (
            "The profile is tuned to this simulation, which holds the controls over each step and may have parts that "
            f"the planner's rigid body lacks. As a continuous series on that body it may miss by about {attitude:.2g} "
            f"deg and {rate:.2g} deg/s. A shorter step_s removes the share of the holding."
        )
    return replace(plan, notes=(note,))
