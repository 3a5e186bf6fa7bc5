"""The published method: differential evolution on the error angle plus the duration times the rate error.

It needs no derivatives, and it does not minimise the effort.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, differential_evolution

from ...models.core.arrays import Array
from ...progress import Progress
from .budget import Budget
from .dynamics import dynamics_of
from .judging import judge
from .limits import limits_of
from .manoeuvre import Manoeuvre, Plan, Simulate
from .motion import RATE
from .planner import coasting
from .prediction import Grid
from .problem import Problem, make_problem, no_control
from .profiles import ControlProfile

_WORK = 5e8  # Runge-Kutta steps; a core takes some two million a second
_SETTLED = 1e-7  # the published rule: the change of the cost at which to stop
_MUTATION, _CROSSOVER = (0.5, 0.9), 0.9
_FEWEST_MEMBERS = 30  # otherwise there is one per unknown
_AMPLITUDE_SUM = 3.2  # of the bounds of a channel's amplitudes, in units of the torque scale
_PENALTY = 100.0  # on the excess over a limit on the state
_SAMPLES, _FEWEST_STEPS = 20, 96  # of the limits, per period of the highest harmonic; of a grid
_DIVERGED = 1e9  # the cost of a motion that overflows; an infinite one would hide the spread of the others
_ANGLE_PER_STEP = 0.3  # rad, at the rate scale, on the first grid
_SIMULATE_AT = 0.5  # the best member is simulated whenever its cost has fallen to this fraction
_AGREEMENT = 0.25  # of its cost: how well the grid need predict a simulation
_STALLED = 20  # generations per member without such a fall, after which a population is given up


def evolve(
    manoeuvre: Manoeuvre,
    simulate: Simulate,
    *,
    progress: Progress,
    budget: Budget,
    good_enough: Callable[[Plan], bool] | None = None,
) -> Plan:
    """The best simulation of evolving populations.

    A population evolves until its members' costs differ by less than 1e-7, or until it stalls. If it has not
    reached the target, a new one takes over. With `good_enough`, the first simulation that passes it ends the search.
    """
    if not manoeuvre.able:
        return coasting(manoeuvre, simulate)
    cost, random, simulations = _Cost(make_problem(manoeuvre)), np.random.default_rng(manoeuvre.seed), []

    def spent() -> bool:
        return cost.work > _WORK * budget.work or budget.out_of_time()

    while True:
        for simulated in _simulations(cost, simulate, progress, random, spent):
            if good_enough and good_enough(simulated):
                return simulated
            simulations.append(simulated)
        if (not good_enough and any(simulated.reached for simulated in simulations)) or spent():
            break
    simulations = simulations or [coasting(manoeuvre, simulate)]
    return min(simulations, key=lambda each: (not each.reached, len(each.broken), _simulated_cost(manoeuvre, each)))


def _simulations(
    cost: "_Cost", simulate: Simulate, progress: Progress, random: np.random.Generator, spent: Callable[[], bool]
) -> Iterator[Plan]:
    """Of one population's best member, as it improves. The grid is refined whenever a simulation disagrees with it."""
    manoeuvre, (lower, upper) = cost.manoeuvre, cost.bounds.T
    cost.use(1)
    members = random.uniform(lower, upper, size=(max(_FEWEST_MEMBERS, len(lower)), len(lower)))
    generations, goal = 0, math.inf

    def pauses(intermediate_result: OptimizeResult) -> None:  # SciPy goes by the name of this argument
        if intermediate_result.fun < goal or spent():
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
        profile, simulated_cost = cost.profiles(result.x[None])[0], math.inf
        if simulation := simulate(profile, manoeuvre.duration):
            simulated = judge(manoeuvre, profile, simulation)
            simulated_cost = _simulated_cost(manoeuvre, simulated)
            yield simulated
        if result.success or result.fun >= goal or spent():
            return
        members, goal = result.population, _SIMULATE_AT * result.fun
        if simulated_cost > (1 + _AGREEMENT) * result.fun and cost.refine(result.x, simulated_cost):
            goal = _SIMULATE_AT * cost.of(members.T).min()


class _Cost:
    """The cost of many members at once.

    A member holds a0, the amplitudes and the phases of each channel, or else the value of each segment.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.manoeuvre, self.work = problem, problem.manoeuvre, 0
        manoeuvre, self._form = problem.manoeuvre, no_control(problem.manoeuvre)
        limits = np.linalg.norm(np.linalg.pinv(problem.mix) * np.minimum(manoeuvre.max_torque, 1e30), axis=1)
        bounds: list[tuple[float, float]] = []
        harmonics = manoeuvre.harmonics
        for largest in np.minimum(limits, _AMPLITUDE_SUM / (1 if manoeuvre.segments else manoeuvre.harmonics)):
            phase = (-2 * math.pi, 2 * math.pi)  # two periods, so that no phase lies only at a bound
            series = [(-2 * largest, 2 * largest), *[(0, largest)] * harmonics, *[phase] * harmonics]
            bounds += [(-largest, largest)] * manoeuvre.segments if manoeuvre.segments else series
        self.bounds = np.array(bounds)
        self._alone = type(self._form)(np.eye(self._form.size))  # each term, as if it were a channel
        fractions, self._usable = self._form.samples(_SAMPLES)
        self._values, self._impulses = self._alone.at(fractions), self._alone.impulses(np.append(fractions, 1))

    def profiles(self, members: Array) -> list[ControlProfile]:
        return [type(self._form)(each) for each in self._coefficients(members)]

    def _coefficients(self, members: Array) -> Array:
        """(members, channels, terms), scaled down into the limits of torque and impulse if need be."""
        manoeuvre, rows = self.manoeuvre, members.reshape(len(members), -1, self._form.size)
        if not manoeuvre.segments:
            a0, amplitudes, phases = np.split(rows, [1, 1 + manoeuvre.harmonics], axis=-1)
            rows = np.dstack([a0, amplitudes * np.cos(phases), -amplitudes * np.sin(phases)])
        rows, able = self._problem.mix @ rows, manoeuvre.able
        loads = np.abs(rows[:, able] @ self._values.T) / manoeuvre.max_torque[able, None]
        if (ends := manoeuvre.impulse_range) is not None:
            impulses = manoeuvre.duration * rows[:, able] @ self._impulses.T
            room = np.where(impulses > 0, ends[1, able, None], -ends[0, able, None])
            loads = np.dstack([loads, np.abs(impulses) / np.maximum(room, 1e-300)])
        return np.asarray(rows / np.maximum(1, loads.max(axis=(1, 2), keepdims=True) / self._usable))

    def of(self, columns: Array) -> Array:
        """Members are in columns, as SciPy passes them. Each member's whole motion is one compiled call."""
        manoeuvre, grid, steps = self.manoeuvre, self._grid, dynamics_of(self.manoeuvre).steps
        inputs = self._terms @ (manoeuvre.axes @ self._coefficients(columns.T)).mT
        lengths = np.repeat(grid.lengths, grid.steps)
        motions = np.array([steps(self._problem.start, each, grid.conditions, lengths) for each in inputs])
        self.work += len(motions) * len(lengths)
        sound = np.all(np.abs(motions[:, -1]) < _DIVERGED, axis=1)
        motions[~sound] = self._problem.start
        errors = np.linalg.norm(manoeuvre.target.errors(grid.edges[-1:], motions[:, -1]).reshape(-1, 2, 3), axis=2)
        costs = errors @ [1, manoeuvre.duration]
        for limit, data in self._limits:
            rows = np.dstack([motions[..., : RATE.stop], 0 * motions[..., 0]])
            excesses = limit.term.at(rows, np.tile(data, (len(motions), 1))).reshape(len(motions), -1)
            costs += _PENALTY * np.maximum(excesses.max(axis=1), 0)
        return np.where(sound, np.fmin(costs, _DIVERGED), _DIVERGED)

    def refine(self, member: Array, simulated_cost: float) -> bool:
        """Go over to a finer grid, if that predicts the member's simulation much better."""
        fineness, error = self._fineness, abs(self.of(member[:, None])[0] - simulated_cost)
        self.use(2 * fineness)
        if abs(self.of(member[:, None])[0] - simulated_cost) < error / 2:
            return True
        self.use(fineness)
        return False

    def use(self, fineness: int) -> None:
        manoeuvre, spans, self._fineness = self.manoeuvre, self._form.size, fineness
        steps = fineness * max(_FEWEST_STEPS, self._problem.rate_scale * manoeuvre.duration / _ANGLE_PER_STEP)
        self._grid = grid = Grid(manoeuvre, np.linspace(0, manoeuvre.duration, spans + 1), math.ceil(steps / spans))
        self._terms = self._alone.at(grid.times(1e-6).ravel() / manoeuvre.duration)
        ends = grid.times()[..., 2].ravel()
        self._limits = [(each, each.data(ends, manoeuvre.duration)) for each in limits_of(manoeuvre)]


def _simulated_cost(manoeuvre: Manoeuvre, simulated: Plan) -> float:
    return simulated.attitude_error + manoeuvre.duration * simulated.rate_error
