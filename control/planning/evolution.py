"""The published method: differential evolution on the error angle plus the duration times the rate error.

It needs no derivatives, and it does not minimise the effort.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between
from ...progress import Progress
from .basis import basis_of
from .dynamics import QUATERNION, RATE
from .manoeuvre import Manoeuvre, Plan, Simulate
from .planner import plan
from .problem import INTERVALS, Problem, make_problem
from .refinement import judge, keeps_limits

_SETTLED = 1e-7  # the published rule: the change of the cost at which to stop
_MUTATION, _CROSSOVER = (0.5, 0.9), 0.9
_FEWEST_MEMBERS = 30  # otherwise there is one per unknown
_AMPLITUDE_SUM = 3.2  # of the bounds of a channel's amplitudes, in units of the torque scale
_RATE_PENALTY = 100.0  # on the excess over the limit, as a fraction of it
_DIVERGED = 1e9  # the cost of a motion that overflows; an infinite one would hide the spread of the others
_ANGLE_PER_STEP = 0.3  # rad, at the rate scale, on the first grid
_SIMULATE_AT = 0.5  # the best member is simulated whenever its cost has fallen to this fraction
_AGREEMENT = 0.25  # of its cost: how well the grid need predict a simulation
_STALLED = 20  # generations per member without such a fall, after which a population is given up


def evolve(
    manoeuvre: Manoeuvre,
    simulate: Simulate,
    progress: Progress,
    *,
    budget_s: float,
    good_enough: Callable[[Plan], bool] | None = None,
) -> Plan:
    """The best simulation of evolving populations, in about `budget_s` of CPU time at most.

    A population evolves until its members' costs differ by less than 1e-7, or until it stalls. If it has not
    reached the target, a new one takes over. With `good_enough`, the first simulation that passes it ends the search.
    """
    deadline = time.process_time() + budget_s
    basis = basis_of(manoeuvre)
    if not basis.size:
        return plan(manoeuvre, simulate, progress)
    problem, random = make_problem(manoeuvre, basis), np.random.default_rng(manoeuvre.seed)
    simulations = []
    while True:
        for simulated in _simulations(problem, simulate, progress, random, deadline):
            if good_enough and good_enough(simulated):
                return simulated
            simulations.append(simulated)
        if time.process_time() > deadline or (not good_enough and any(simulated.reached for simulated in simulations)):
            break
    if not simulations:  # every member diverged
        return plan(replace(manoeuvre, working=()), simulate, progress)
    best = min(
        simulations,
        key=lambda p: (not p.reached, not keeps_limits(manoeuvre, p.simulation), _simulated_cost(manoeuvre, p)),
    )
    note = (
        f"Differential evolution did not reach the target in {budget_s:g} s of CPU time; this is its closest plan. "
        "A profile may still exist."
    )
    return best if best.reached else replace(best, notes=(note,))


def _simulations(
    problem: Problem, simulate: Simulate, progress: Progress, random: np.random.Generator, deadline: float
) -> Iterator[Plan]:
    """Of one population's best member, as it improves. The grid is refined whenever a simulation disagrees with it."""
    from scipy.optimize import Bounds, OptimizeResult, differential_evolution

    manoeuvre, cost = problem.manoeuvre, _Cost(problem)
    lower, upper = cost.bounds.T
    members = random.uniform(lower, upper, size=(max(_FEWEST_MEMBERS, len(lower)), len(lower)))
    generations, goal = 0, math.inf

    def pauses(intermediate_result: OptimizeResult) -> None:  # SciPy goes by the name of this argument
        if intermediate_result.fun < goal or time.process_time() > deadline:
            raise StopIteration

    while True:
        result = differential_evolution(
            cost.of,  # type: ignore[arg-type]  # the stubs leave out the vectorised form
            Bounds(lower, upper),
            strategy="best1bin",
            mutation=_MUTATION,
            recombination=_CROSSOVER,
            init=members,
            seed=random,
            maxiter=_STALLED * len(members),
            tol=0,
            atol=_SETTLED,
            callback=pauses,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        generations += result.nit
        progress(f"evolution, generation {generations}, cost {result.fun:.2g}", None)
        coefficients = cost.coefficients(result.x[None])[0]
        profile, simulated_cost = problem.basis.profile(coefficients), math.inf
        if simulation := simulate(profile):
            simulated = judge(manoeuvre, profile, simulation, problem.effort(coefficients))
            simulated_cost = _simulated_cost(manoeuvre, simulated)
            yield simulated
        if result.success or result.fun >= goal or time.process_time() > deadline:
            return
        members, goal = result.population, _SIMULATE_AT * result.fun
        if simulated_cost > (1 + _AGREEMENT) * result.fun and cost.refine(result.x, simulated_cost):
            goal = _SIMULATE_AT * cost.of(members.T).min()


class _Cost:
    """The cost of many members at once.

    A member holds a0, the amplitudes and the phases of each channel, or else the value of each segment.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, manoeuvre = problem, problem.manoeuvre
        limit = float(manoeuvre.max_torque[list(manoeuvre.working)].max())
        if manoeuvre.segments:
            largest = min(limit, _AMPLITUDE_SUM * problem.torque_scale)
            of_channel = [(-largest, largest)] * manoeuvre.segments
        else:
            largest = min(limit, _AMPLITUDE_SUM * problem.torque_scale / manoeuvre.harmonics)
            phase = (-2 * math.pi, 2 * math.pi)  # two periods, so that no phase lies only at a bound
            of_channel = [(-2 * largest, 2 * largest), *[(0, largest)] * manoeuvre.harmonics]
            of_channel += [phase] * manoeuvre.harmonics
        self.bounds = np.array(of_channel * (problem.basis.size // len(of_channel)))
        self._use(problem.steps_for(problem.rate_scale, _ANGLE_PER_STEP))

    def coefficients(self, members: Array) -> Array:
        """A row per member, scaled down into the torque limits if need be."""
        rows, harmonics = members, self._problem.manoeuvre.harmonics
        if not self._problem.manoeuvre.segments:
            series = members.reshape(len(members), -1, 2 * harmonics + 1)
            a0, amplitudes, phases = np.split(series, [1, 1 + harmonics], axis=-1)
            rows = np.dstack([a0, amplitudes * np.cos(phases), -amplitudes * np.sin(phases)]).reshape(members.shape)
        return np.array([row / max(1.0, self._problem.torque_load(row)) for row in rows])

    def of(self, columns: Array) -> Array:
        """Members are in columns, as SciPy passes them. Each member's whole motion is one compiled call."""
        manoeuvre, start = self._problem.manoeuvre, self._problem.start
        torques = self.coefficients(columns.T) @ self._torque_map.T
        motions = np.array([self._dynamics.steps(start, row, self._conditions, self._lengths) for row in torques])
        ends, rates, target = motions[:, -1], motions[..., RATE], manoeuvre.target
        with np.errstate(all="ignore"):
            angles = evaluate(angle_between, target.q_inertial_from_body, ends[:, QUATERNION])[:, 0]
            costs = angles + manoeuvre.duration * np.linalg.norm(ends[:, RATE] - target.rate_body, axis=1)
            peaks = np.sqrt(np.einsum("msi,msi->ms", rates, rates).max(axis=1))
            return np.asarray(np.fmin(costs + _RATE_PENALTY * np.maximum(peaks / manoeuvre.max_rate - 1, 0), _DIVERGED))

    def refine(self, member: Array, simulated_cost: float) -> bool:
        """Go over to a finer grid, if that predicts the member's simulation much better."""
        steps, error = self._steps, abs(self.of(member[:, None])[0] - simulated_cost)
        self._use(self._problem.steps_near(2 * steps))
        if abs(self.of(member[:, None])[0] - simulated_cost) < error / 2:
            return True
        self._use(steps)
        return False

    def _use(self, steps: int) -> None:
        grid, size = self._problem.grid(steps), self._problem.basis.size
        self._steps, self._dynamics, self._lengths = steps, grid.dynamics, grid.lengths.T.ravel()
        self._conditions = grid.conditions.swapaxes(0, 1).reshape(len(self._lengths), -1)
        maps = np.zeros((INTERVALS, steps, 9, size))
        np.put_along_axis(maps, grid.columns[:, None, None], grid.torque_maps.swapaxes(0, 1), axis=-1)
        self._torque_map = maps.reshape(-1, size)


def _simulated_cost(manoeuvre: Manoeuvre, simulated: Plan) -> float:
    return simulated.attitude_error + manoeuvre.duration * simulated.rate_error
