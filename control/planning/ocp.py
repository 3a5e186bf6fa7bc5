"""The one optimal-control problem, by collocation: for planning, for its searches and for the MPC.

The terminal error and any excess over a limit on the state are variables with a high price per unit. So the problem
always has a solution, which is on target and within the limits where it can be, and else the closest.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ...models.core.arrays import Array
from .costs import Weights, cost_of, peak_scale, peak_worth, weights_for
from .dynamics import QUATERNION, STATE_SIZE, conditions_at, dynamics_of
from .ipopt import Outcome
from .limits import limits_of, norm_term, square_term, stretched_term, terminal_data, terminal_term, with_trends
from .manoeuvre import Manoeuvre, Motion
from .mesh import Mesh
from .nlp import Matrix, Numbers, Program, Rows
from .problem import Problem
from .profiles import ControlProfile, FourierProfile

TORQUE_LIMITS = "torque limits"
ON_TARGET = 1e-7  # a scaled terminal error or excess that counts as none
# Per unit of the scaled error, where the cost is about 1. Where both cannot be met, the attitude is.
_PRICES = np.repeat([1e4, 1e3], 3)
_LIMIT_PRICE = 10  # times the attitude's
_TAPER = 0.03  # of the duration: a margin fades towards both ends, which may lie on the limit
_SAMPLES = 1600, 20, 64  # of a series' limits: in all, and the fewest and the most per period of the highest harmonic
_SEARCH_SAMPLES, _FUEL_SAMPLES = 8, 24  # per period
_LEAST_ROOM = 1e-6  # of its range, for an impulse that starts on a limit


@dataclass(frozen=True)
class Aim:
    """What makes up for the difference between the NLP and a simulation."""

    shift: Array = field(default_factory=lambda: np.zeros(6))  # added to the terminal error
    margins: Mapping[str, float] = field(default_factory=dict)  # kept below each limit on the state
    torque_share: float = 1.0  # of the limits, that may be used
    impulse_shift: Array | float = 0.0  # added to each channel's impulse at the end
    jumps: Array | None = None  # (intervals, state): added at the end of each interval


@dataclass(frozen=True)
class Solution:
    ocp: "Ocp"
    aim: Aim
    weights: Weights
    outcome: Outcome

    @cached_property
    def motion(self) -> Motion:
        return self.ocp.motion(self.outcome.variables)

    @cached_property
    def miss(self) -> float:
        """The scaled terminal error and excess, weighed as their prices have it."""
        prices = self.ocp.slack_prices(_PRICES / _PRICES[-1])
        return float(prices @ self.outcome.variables) if np.isfinite(self.outcome.cost) else math.inf

    @property
    def on_target(self) -> bool:
        return self.outcome.converged and self.miss < 1e3 * ON_TARGET

    @cached_property
    def cost(self) -> float:
        """Of the objective, in its own units."""
        return cost_of(self.ocp.problem.manoeuvre, self.motion)


class Ocp:
    """`form` is any profile of the wanted form. The limits of the names in `without` are left out.

    For `searching` it has no cost and no slack, and asks for unit quaternions.
    """

    def __init__(
        self,
        problem: Problem,
        form: ControlProfile,
        mesh: Mesh,
        *,
        without: Collection[str] = (),
        searching: bool = False,
    ) -> None:
        self.problem, self.form, self.mesh, self.without = problem, form, mesh, frozenset(without)
        manoeuvre, self._searching = problem.manoeuvre, searching
        objective, self.size = manoeuvre.objective, len(problem.start)
        self.free_time, self.own = bool(objective.time) and not searching, None if searching else manoeuvre.own_terms
        self.limits = [
            each for each in limits_of(manoeuvre) if each.name not in without and not (searching and each.whole)
        ]
        self._series = isinstance(form, FourierProfile)
        per_period = int(np.clip(_SAMPLES[0] // (form.size // 2), *_SAMPLES[1:]))
        self._samples, self._usable = form.samples(_SEARCH_SAMPLES if searching else per_period)
        self._fuel_samples = form.samples(_FUEL_SAMPLES)[0]
        ranges = [each for each in (manoeuvre.impulse_range, manoeuvre.final_impulse_range) if each is not None]
        self._storing = [c for c in manoeuvre.able if any(np.isfinite(each[:, c]).any() for each in ranges)]
        self._checks = np.linspace(0, 1, mesh.intervals * max(mesh.degree * (2 - searching), 2) + 1)[1:]
        sizes = {
            "states": len(mesh.nodes) * self.size,
            "coefficients": form.size * problem.mix.shape[1],
            "impulses": form.size * len(self._storing) * (not self._series),
            "stretch": self.free_time,
            "peak": bool(objective.peak) and not searching,
            "magnitudes": len(self._fuel_samples) * len(manoeuvre.able) * (bool(objective.fuel) and not searching),
            "over": 6 * (not searching),
            "under": 6 * (not searching),
            "excess": bool(self.limits or self._storing or self.own) and not searching,
        }
        ends = np.cumsum(list(sizes.values()))
        self.places = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.width = int(ends[-1])
        self._data: dict[str, Array] = {}
        self._ranges: dict[str, tuple[Array | float, Array | float]] = {}
        self.program = Program(self.width, self._motion() | self._controls() | self._paths(), self._costs())

    # Each of these gives rows over the variables.

    def _of(self, name: str, matrix: Matrix | Array | None = None) -> Matrix:
        place = self.places[name]
        own = sparse.csr_array(sparse.eye_array(place.stop - place.start) if matrix is None else matrix)
        return sparse.csr_array((own.data, own.indices + place.start, own.indptr), shape=(own.shape[0], self.width))

    def _each(self, name: str, count: int) -> Matrix:
        """One variable, or zero if there is none, so many times."""
        return self._of(name, np.ones((count, self.places[name].stop - self.places[name].start)))

    def _states(self, fractions: Array, size: int | None = None) -> Matrix:
        scales = np.diag(self.problem.state_scales)[:size]
        return self._of("states", _kron(self.mesh.interpolation(fractions), scales))

    def _channels(self, fractions: Array, rows: Array) -> Matrix:
        """`rows` times the channels."""
        return self._of("coefficients", _kron(self.form.terms(fractions), rows @ self.problem.mix))

    def _arguments(self, count: int, *parts: Matrix) -> Matrix:
        """Point by point: its rows of each part, and the stretch."""
        parts = *parts, self._each("stretch", count)
        firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
        order = np.hstack([np.arange(a, b).reshape(count, -1) for a, b in zip(firsts, firsts[1:])])  # noqa: B905, RUF007
        return sparse.csr_array(sparse.vstack(parts, format="csr")[order.ravel()])

    def _whole(self, fractions: Array) -> Matrix:
        channels = self._channels(fractions, np.eye(len(self.problem.mix)))
        return self._arguments(len(fractions), self._states(fractions), channels)

    def _motion(self) -> dict[str, Rows]:
        manoeuvre, points = self.problem.manoeuvre, self.mesh.points
        change = self._of("states", _kron(self.mesh.interpolation(points, slope=True), np.eye(self.size)))
        given = self._arguments(len(points), self._states(points), self._channels(points, manoeuvre.axes))
        slack = None if self._searching else self._of("under") - self._of("over")
        rows = {
            "dynamics": Rows(change, dynamics_of(manoeuvre).term(self.free_time), given),
            "target": Rows(slack, terminal_term(), self._arguments(1, self._states(np.ones(1), STATE_SIZE))),
        }
        if self._searching:
            rows["norm"] = Rows(None, norm_term(), self._states(self.mesh.nodes[1:], QUATERNION.stop))
            self._data["norm"], self._ranges["norm"] = np.ones(len(self.mesh.nodes) - 1), (0, 0)
        return rows

    def _controls(self) -> dict[str, Rows]:
        manoeuvre, rows = self.problem.manoeuvre, {}
        able, limits = manoeuvre.able, manoeuvre.max_torque
        if (limited := [c for c in able if np.isfinite(limits[c])]) and TORQUE_LIMITS not in self.without:
            rows[TORQUE_LIMITS] = Rows(self._channels(self._samples, np.diag(1 / np.maximum(limits, 1e-300))[limited]))
        sizes = np.diag(1 / np.maximum(np.linalg.norm(self.problem.mix, axis=1), 1e-300))
        bounded = {"magnitudes": (self._fuel_samples, sizes[able])}
        bounded["peak"] = self._samples, np.diag(peak_worth(manoeuvre) / peak_scale(self.problem))[able]
        for name, (fractions, scaled) in bounded.items():
            if self.places[name].stop > self.places[name].start:
                values = self._channels(fractions, scaled)
                bound = self._each(name, values.shape[0]) if name == "peak" else self._of(name)
                rows[name] = Rows(sparse.csr_array(sparse.vstack([bound - values, bound + values])))
                self._ranges[name] = 0, np.inf
        return rows | self._impulses(sizes[self._storing]) if self._storing else rows

    def _impulses(self, scaled: Array) -> dict[str, Rows]:
        """Those of the `_storing` channels over the duration, at each sample's end. Only their range is not scaled."""
        if isinstance(self.form, FourierProfile):
            sums = self._of("coefficients", np.kron(self.form.integrals(self._samples), scaled @ self.problem.mix))
            rows = {}
        else:
            sums, steps = self._of("impulses"), np.eye(self.form.size) - np.eye(self.form.size, k=-1)
            added = self._channels(self._samples, scaled / self.form.size)
            rows = {"sums": Rows(self._of("impulses", _kron(steps, np.eye(len(scaled)))) - added)}
            self._ranges["sums"] = 0, 0
        given, excess = self._arguments(sums.shape[0], sums), self._each("excess", sums.shape[0])
        return rows | {name: Rows(-excess, stretched_term(), given) for name in ("most impulse", "least impulse")}

    def _paths(self) -> dict[str, Rows]:
        count, rows = len(self._checks), {}
        for limit in self.limits:
            given = self._whole(self._checks) if limit.whole else None
            given = self._arguments(count, self._states(self._checks, STATE_SIZE)) if given is None else given
            rows[limit.name] = Rows(-self._each("excess", count), limit.term, given)
        for limit in self.own.terminal_limits if self.own else ():
            rows[limit.name] = Rows(-self._each("excess", 1), limit.term, self._whole(np.ones(1)))
        return rows

    def _costs(self) -> dict[str, Rows]:
        if self._searching:
            return {}
        count = self.form.size * self.problem.mix.shape[1]
        rows = {"effort": Rows(None, square_term(), self._arguments(count, self._of("coefficients")))}
        if count := (magnitudes := self._of("magnitudes")).shape[0]:
            rows["fuel"] = Rows(None, stretched_term(), self._arguments(count, magnitudes))
        if self.own:
            rows["running cost"] = Rows(None, self.own.running_cost, self._whole(self.mesh.points))
            rows["terminal cost"] = Rows(None, self.own.terminal_cost, self._whole(np.ones(1)))
        return rows

    # The numbers.

    def numbers(
        self, aim: Aim, weights: Weights | None, stretches: tuple[float, float] = (0, 0), now: Problem | None = None
    ) -> Numbers:
        """`now` is the problem with another start or other parameters, as the MPC has it."""
        problem, mesh = now or self.problem, self.mesh
        manoeuvre, count = problem.manoeuvre, len(mesh.points)
        data, ranges = dict(self._fixed_data), dict(self._ranges)

        # An interval's polynomial ends on the next node minus the jump.
        jumps = np.zeros((len(mesh.nodes), self.size))
        jumps[mesh.degree :: mesh.degree] = 0 if aim.jumps is None else aim.jumps
        offsets, changes = (-matrix @ jumps for matrix in self._of_ends)
        gains = np.tile(-manoeuvre.duration / mesh.intervals / problem.state_scales, (count, 1))
        data["dynamics"] = np.hstack([gains, offsets, self._conditions_of(manoeuvre) if now else self._conditions])
        ranges |= {"dynamics": (-changes / problem.state_scales,) * 2, "target": (-aim.shift, -aim.shift)}
        ranges[TORQUE_LIMITS] = -(usable := aim.torque_share * self._usable), usable
        taper = np.minimum(np.minimum(self._checks, 1 + _TAPER / 100 - self._checks) / _TAPER, 1) ** 2
        ranges |= {each.name: (-np.inf, -aim.margins.get(each.name, 0) * taper) for each in self.limits}
        ranges |= {each.name: (-np.inf, 0) for each in (self.own.terminal_limits if self.own else ())}
        if self._storing:
            for name, sign, ends in zip(("least impulse", "most impulse"), (-1, 1), self._room(manoeuvre, aim)):  # noqa: B905
                data[name], ranges[name] = np.full(ends.size, sign), (-np.inf, sign * ends)

        bounds, prices = np.outer([-np.inf, np.inf], np.ones(self.width)), self.slack_prices(_PRICES)
        bounds[:, : self.size] = problem.start / problem.state_scales
        bounds[0, prices > 0], bounds[:, self.places["stretch"]] = 0, np.array(stretches)[:, None]
        if weights:
            prices[self.places["stretch"]] = weights.time * manoeuvre.duration
            prices[self.places["peak"]] = weights.peak * peak_scale(problem) / self._usable
            data |= self._cost_data(weights)
        return Numbers(data, ranges, bounds, prices)

    def slack_prices(self, of_errors: Array) -> Array:
        prices = np.zeros(self.width)
        if not self._searching:
            prices[self.places["over"]] = prices[self.places["under"]] = of_errors
            prices[self.places["excess"]] = _LIMIT_PRICE * of_errors[0]
        return prices

    @cached_property
    def _of_ends(self) -> list[Matrix]:
        """How the last node of each interval enters the states at its points, and their changes."""
        found = [self.mesh.interpolation(self.mesh.points, slope=slope) for slope in (False, True)]
        for matrix in found:
            matrix.data[:: self.mesh.degree + 1] = 0
        return found

    def _conditions_of(self, manoeuvre: Manoeuvre) -> Array:
        times, conditions = self.mesh.points * manoeuvre.duration, partial(conditions_at, manoeuvre)
        return with_trends(conditions, times) if self.free_time else conditions(times)

    @cached_property
    def _conditions(self) -> Array:
        return self._conditions_of(self.problem.manoeuvre)

    @cached_property
    def _fixed_data(self) -> dict[str, Array]:
        duration = self.problem.manoeuvre.duration
        data = self._data | {each.name: each.data(self._checks * duration, duration) for each in self.limits}
        for each in self.own.terminal_limits if self.own else ():
            data[each.name] = each.data(np.array([duration]), duration)
        return data | {"target": terminal_data(self.problem)}

    def _room(self, manoeuvre: Manoeuvre, aim: Aim) -> Array:
        """(2, samples, channels): the range of each scaled impulse."""
        room = np.tile(np.array([-np.inf, np.inf])[:, None, None], (1, len(self._samples), len(self.problem.mix)))
        if (along := manoeuvre.impulse_range) is not None:
            width = np.nan_to_num(along[1] - along[0], posinf=0)
            inset = np.outer([1, -1], (1 - self._usable) / 2 * width)
            room[:] = np.sort([along + inset, np.outer([-1, 1], _LEAST_ROOM * width)], axis=0)[[0, 1], [0, 1], None]
        if (final := manoeuvre.final_impulse_range) is not None:
            final = final - aim.impulse_shift
            room[:, -1] = np.maximum(room[0, -1], final[0]), np.minimum(room[1, -1], final[1])
        sizes = np.linalg.norm(self.problem.mix[self._storing], axis=1)
        return np.asarray(room[..., self._storing] / (manoeuvre.duration * sizes))

    def _cost_data(self, weights: Weights) -> dict[str, Array]:
        manoeuvre = self.problem.manoeuvre
        duration, worth = manoeuvre.duration, np.reshape(manoeuvre.worth, (-1, 1)) * self.problem.mix
        squares = weights.effort * duration * np.outer(self.form.mean_squares, np.sum(worth**2, axis=0)).ravel()
        fuel = weights.fuel * duration / len(self._fuel_samples) * np.linalg.norm(worth[manoeuvre.able], axis=1)
        data = {"effort": np.column_stack([squares, 0 * squares]), "fuel": np.tile(fuel, len(self._fuel_samples))}
        if self.own:
            times, shares = self.mesh.points * duration, weights.own * duration * self.mesh.weights
            data["running cost"] = np.column_stack([self.own.data(times, duration), shares])
            data["terminal cost"] = np.append(self.own.data(np.array([duration]), duration), weights.own)
        return data

    # Between motions and variables.

    def variables(self, guess: Motion) -> Array:
        """A guess of another duration is sped up or slowed down."""
        problem, variables = self.problem, np.zeros(self.width)
        states = CubicSpline(guess.times / guess.duration, guess.states)(self.mesh.nodes)
        states[:, QUATERNION] /= np.linalg.norm(states[:, QUATERNION], axis=1, keepdims=True)
        states[:, QUATERNION] *= math.copysign(1, states[0, QUATERNION] @ problem.start[QUATERNION])
        states[1:-1, 4:STATE_SIZE] *= (speed := guess.duration / problem.manoeuvre.duration)
        states[0] = problem.start
        variables[self.places["states"]] = np.ravel(states / problem.state_scales)
        if guess.profile:
            profile = type(self.form)(self.form.closest_to(guess.profile).coefficients * speed**2)
            sizes = np.maximum(np.linalg.norm(problem.mix, axis=1), 1e-300)
            variables[self.places["coefficients"]] = (np.linalg.pinv(problem.mix) @ profile.coefficients).T.ravel()
            peaks = np.abs(profile.at(self._samples)) * peak_worth(problem.manoeuvre)
            variables[self.places["peak"]] = peaks.max() / peak_scale(problem)
            impulses = profile.impulses(np.linspace(0, 1, profile.size + 1)[1:]) / sizes
            magnitudes = np.abs(profile.at(self._fuel_samples)) / sizes
            for name, values in (("impulses", impulses[:, self._storing]), ("magnitudes", magnitudes[:, self._able])):
                variables[self.places[name]] = values.ravel()[: self.places[name].stop - self.places[name].start]
        return variables

    @property
    def _able(self) -> list[int]:
        return self.problem.manoeuvre.able

    def motion(self, variables: Array) -> Motion:
        problem = self.problem
        duration = problem.manoeuvre.duration * (1 + variables[self.places["stretch"]].sum())
        coefficients = problem.mix @ variables[self.places["coefficients"]].reshape(self.form.size, -1).T
        states = variables[self.places["states"]].reshape(-1, self.size) * problem.state_scales
        return Motion(self.mesh.nodes * duration, states, type(self.form)(coefficients))

    def solve(
        self, start: Motion | Solution, aim: Aim, most_iterations: int, stretches: tuple[float, float] = (0, 0)
    ) -> Solution:
        """A solution of this same problem is a warm start."""
        if isinstance(start, Solution) and start.ocp is self:
            numbers = self.numbers(aim, start.weights, stretches)
            return replace(start, aim=aim, outcome=self.program.solve(start.outcome, numbers, most_iterations))
        variables = self.variables(start.motion if isinstance(start, Solution) else start)
        weights = weights_for(self.problem, self.motion(variables))
        numbers = self.numbers(aim, weights, stretches)
        return Solution(self, aim, weights, self.program.solve(variables, numbers, most_iterations))

    def costates(self, solution: Solution) -> Motion:
        """The derivative of the least cost by the state, at the points. It is that of H = L + costates · slope."""
        multipliers = solution.outcome.of_constraints[self.program.places["dynamics"]].reshape(-1, self.size)
        shares = self.mesh.weights[:, None] * self.mesh.intervals * self.problem.state_scales
        return Motion(self.mesh.points * solution.motion.duration, -multipliers / shares / solution.weights.own)


def _kron(first: Matrix | Array, second: Array) -> Matrix:
    return sparse.csr_array(sparse.kron(sparse.coo_array(first), sparse.coo_array(second), format="csr"))
