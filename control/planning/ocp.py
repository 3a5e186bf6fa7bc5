"""The one optimal-control problem with its numbers, and its solutions: for planning, its searches and the MPC."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...models.core.arrays import Array
from .costs import CostWeights, cost_of, peak_scale, peak_worth, weights_for
from .dynamics import conditions_at
from .ipopt import Iterate
from .limits import limits_of, terminal_data, with_trends
from .manoeuvre import Manoeuvre
from .motion import QUATERNION, RATE, Slew
from .nlp import Numbers
from .problem import Problem
from .transcription import TORQUE_LIMITS, Transcription

_ON_TARGET = 1e-4  # a `miss` that counts as none
# Per unit of the scaled error, where the cost is about 1. Where both cannot be met, the attitude is.
_PRICES = 1e4, 1e3
_MOST_SCALINGS = 3
_LIMIT_PRICE = 10  # times the attitude's
_IMPULSE_INSET, _LEAST_ROOM = 5e-4, 1e-6  # of its range: what an impulse leaves unused, and has if it starts on a limit


@dataclass(frozen=True)
class Aim:
    """What makes up for the difference between the NLP and a simulation, and what the MPC asks otherwise."""

    shift: Array = field(default_factory=lambda: np.zeros(6))  # added to the terminal error
    margins: Mapping[str, float] = field(default_factory=dict)  # kept below each limit on the state
    torque_share: Array | float = 1.0  # of the limits, that may be used
    impulse_margin: Array | float = 0.0  # kept from each end of each channel's range
    impulse_shift: Array | float = 0.0  # added to each channel's impulse at the end
    jumps: Array | None = None  # (intervals, state): added at the end of each interval
    stretches: tuple[float, float] = (0, 0)  # the least and most relative change of a free duration
    prices: tuple[float, float] = _PRICES  # of the errors in attitude and rate
    reference: Array | float = 0.0  # the scaled coefficients from which the effort counts


@dataclass(frozen=True)
class Solution:
    ocp: "Ocp"
    aim: Aim
    weights: CostWeights
    outcome: Iterate

    @cached_property
    def motion(self) -> Slew:
        return self.ocp.motion(self.outcome.variables)

    @cached_property
    def miss(self) -> float:
        """The scaled terminal error and excess, weighed as their prices have it."""
        prices = self.ocp.slack_prices(_PRICES) / _PRICES[1]
        return float(prices @ self.outcome.variables) if self.outcome.feasible else math.inf

    @property
    def on_target(self) -> bool:
        return max(self.miss, 10 * self.outcome.violation) < _ON_TARGET * self.weights.size

    @property
    def breaks_what_it_lacks(self) -> bool:
        found = loads(self.ocp.manoeuvre, self.motion)
        return any(not found[name] <= 1 for name in self.ocp.layout.without)

    @cached_property
    def cost(self) -> float:
        """Of the objective, in its own units."""
        return cost_of(self.ocp.manoeuvre, self.motion)

    @property
    def rank(self) -> tuple[float, float]:
        """Least for the best."""
        return (0, self.cost) if self.on_target else (self.miss, 0)

    @property
    def costates(self) -> Slew:
        """The derivative of the least cost by the state, at the mesh's points: that of H = L + costates · slope."""
        layout, scales = self.ocp.layout, self.ocp.problem.state_scales
        multipliers = self.outcome.of_constraints[layout.program.places["dynamics"]].reshape(-1, layout.size)
        shares = layout.mesh.weights[:, None] * layout.mesh.intervals * scales
        return Slew(layout.mesh.points * self.motion.duration, -multipliers / shares / self.weights.own)

    def again(self, most_iterations: int, aim: Aim | None = None, ocp: "Ocp | None" = None) -> "Solution":
        """From a warm start. Another `ocp` has the same layout."""
        aim, ocp, start = aim or self.aim, ocp or self.ocp, self.outcome
        if ocp is not self.ocp:
            variables = start.variables.copy()
            variables[ocp.layout.places["stretch"]] = 0
            start = replace(start, variables=variables)
        outcome = ocp.layout.program.solve(start, ocp.numbers(aim, self.weights), most_iterations)
        return Solution(ocp, aim, self.weights, outcome)


@dataclass(frozen=True)
class Ocp:
    """The `problem` may differ in its manoeuvre and start from the one that the layout was made for."""

    problem: Problem
    layout: Transcription
    edges: Array | None = None  # s: of the mesh's intervals, unless those are equal. Some may have no length

    @property
    def manoeuvre(self) -> Manoeuvre:
        return self.problem.manoeuvre

    def lasting(self, duration: float) -> "Ocp":
        return Ocp(replace(self.problem, manoeuvre=replace(self.manoeuvre, duration=duration)), self.layout)

    def solve(self, guess: Slew, aim: Aim, most_iterations: int, weights: CostWeights | None = None) -> Solution:
        """Without `weights` it is solved again if those of the guess were far from suiting the solution."""
        start = self.variables(guess)
        for _ in range(_MOST_SCALINGS):
            used = weights or weights_for(self.problem, self.motion(start))
            outcome = self.layout.program.solve(start, self.numbers(aim, used), most_iterations)
            found = Solution(self, aim, used, outcome)
            if weights or not found.outcome.converged or weights_for(self.problem, found.motion).size > used.size / 10:
                break
            start = found.outcome.variables
        return found

    def numbers(self, aim: Aim, weights: CostWeights | None) -> Numbers:
        problem, manoeuvre, layout, mesh = self.problem, self.manoeuvre, self.layout, self.layout.mesh
        data, places, lengths = dict(self._data), layout.places, np.diff(self._times(mesh.edges))
        ranges: dict[str, tuple[Array | float, Array | float]] = {"norm": (0, 0), "sums": (0, 0)}
        ranges |= {"peak": (0, np.inf), "magnitudes": (0, np.inf), "target": (-aim.shift, -aim.shift)}

        # An interval's polynomial ends on the next node minus the jump.
        jumps = np.repeat(np.zeros((mesh.intervals, layout.size)) if aim.jumps is None else aim.jumps, mesh.degree, 0)
        offsets, changes = (np.tile(shares, mesh.intervals)[:, None] * jumps for shares in mesh.of_last_node)
        gains = -np.repeat(lengths, mesh.degree)[:, None] / problem.state_scales
        data["dynamics"] = np.hstack([gains, -offsets, data["dynamics"]])
        ranges["dynamics"] = (changes / problem.state_scales,) * 2

        usable = np.broadcast_to(aim.torque_share, len(problem.mix))[manoeuvre.limited] * layout.usable
        ranges[TORQUE_LIMITS] = -(usable := np.tile(usable, len(layout.samples))), usable
        for limit in layout.limits:
            checks = layout.checks[limit.when]
            margins = aim.margins.get(limit.name, 0) * limit.taper(checks)
            ranges[limit.name] = -np.inf, np.where(self._times(checks) > self._times(0), -margins, np.inf)
        if layout.storing:
            spans = np.diff(self._times(np.linspace(0, 1, layout.form.size + 1)))
            data["sums"] = -np.repeat(spans / manoeuvre.duration, len(layout.storing))
            for name, sign, ends in zip(("least impulse", "most impulse"), (-1, 1), self._room(aim), strict=True):
                data[name], ranges[name] = np.full(ends.size, sign), (-np.inf, sign * ends)

        bounds = np.outer([-np.inf, np.inf], np.ones(layout.width))
        prices = self.slack_prices(aim.prices) / (weights.size if weights else 1)
        bounds[:, : layout.size] = problem.start / problem.state_scales
        bounds[0, prices > 0], bounds[:, places["stretch"]] = 0, np.array(aim.stretches)[:, None]
        if weights:
            prices[places["stretch"]] = weights.time * manoeuvre.duration
            prices[places["peak"]] = weights.peak * peak_scale(problem) / layout.usable
            data |= self._cost_data(weights, aim.reference)
        return Numbers(data, ranges, bounds, prices)

    def slack_prices(self, of_errors: tuple[float, float]) -> Array:
        prices, places = np.zeros(self.layout.width), self.layout.places
        if not self.layout.closing:
            prices[places["over"]] = prices[places["under"]] = np.repeat(of_errors, 3)
            prices[places["excess"]] = _LIMIT_PRICE * of_errors[0]
        return prices

    def _times(self, fractions: Array | float) -> Array:
        edges = self.layout.mesh.edges
        times = edges * self.manoeuvre.duration if self.edges is None else self.edges
        return np.asarray(np.interp(fractions, edges, times))

    @cached_property
    def _data(self) -> dict[str, Array]:
        layout, duration = self.layout, self.manoeuvre.duration
        times, conditions = self._times(layout.mesh.points), partial(conditions_at, self.manoeuvre)
        data = {each.name: each.data(self._times(layout.checks[each.when]), duration) for each in layout.limits}
        data["dynamics"] = with_trends(conditions, times) if layout.free_time else conditions(times)
        return data | {"target": terminal_data(self.problem), "norm": np.ones(layout.mesh.intervals)}

    def _room(self, aim: Aim) -> Array:
        """(2, samples, channels): the range of each scaled impulse."""
        layout, manoeuvre, inwards = self.layout, self.manoeuvre, np.array([[1], [-1]])
        room = np.tile(-np.inf * inwards[..., None], (1, len(layout.samples), len(self.problem.mix)))
        if (along := manoeuvre.impulse_range) is not None:
            width = np.nan_to_num(along[1] - along[0], posinf=0)
            along = along + inwards * (max(_IMPULSE_INSET, (1 - layout.usable) / 2) * width + aim.impulse_margin)
            room[:] = (inwards * np.minimum(inwards * along, -_LEAST_ROOM * width))[:, None]
        if (final := manoeuvre.final_impulse_range) is not None:
            final = final - aim.impulse_shift + inwards * _IMPULSE_INSET * np.nan_to_num(final[1] - final[0], posinf=0)
            room[:, -1] = inwards * np.maximum(inwards * room[:, -1], inwards * final)
        return np.asarray((room / (manoeuvre.duration * self.problem.channel_scales))[..., layout.storing])

    def _cost_data(self, weights: CostWeights, reference: Array | float) -> dict[str, Array]:
        manoeuvre, layout = self.manoeuvre, self.layout
        duration, worth = manoeuvre.duration, np.reshape(manoeuvre.worth, (-1, 1)) * self.problem.mix
        squares = weights.effort * duration * np.outer(layout.form.mean_squares, np.sum(worth**2, axis=0)).ravel()
        fuel = weights.fuel * duration / len(layout.fuel_samples) * np.linalg.norm(worth[manoeuvre.able], axis=1)
        data = {"effort": np.column_stack([squares, 0 * squares + reference])}
        data["fuel"] = np.tile(fuel, len(layout.fuel_samples))
        if own := layout.own:
            times, shares = layout.mesh.points * duration, weights.own * duration * layout.mesh.weights
            data["running cost"] = np.column_stack([own.data(times, duration), shares])
            data["final cost"] = np.append(own.data(np.array([duration]), duration), weights.own)
        return data

    def variables(self, guess: Slew) -> Array:
        """A guess of another duration is sped up or slowed down."""
        problem, layout, variables = self.problem, self.layout, np.zeros(self.layout.width)
        states = guess.at(self._times(layout.mesh.nodes) * (speed := guess.duration / self.manoeuvre.duration))
        states[:, QUATERNION] *= math.copysign(1, states[0, QUATERNION] @ problem.start[QUATERNION])
        states[1:-1, RATE] *= speed
        states[0] = problem.start
        found: dict[str, Array | float] = {"states": states / problem.state_scales}
        if guess.profile:
            profile = type(layout.form)(layout.form.closest_to(guess.profile).coefficients * speed**2)
            impulses = profile.impulses(np.linspace(0, 1, profile.size + 1)[1:]) / problem.channel_scales
            found |= {
                "coefficients": (np.linalg.pinv(problem.mix) @ profile.coefficients).T,
                "peak": np.max(np.abs(profile.at(layout.samples)) * peak_worth(self.manoeuvre)) / peak_scale(problem),
                "impulses": impulses[:, layout.storing],
                "magnitudes": np.abs(profile.at(layout.fuel_samples) / problem.channel_scales)[:, self.manoeuvre.able],
            }
        for name, values in found.items():
            place = layout.places[name]
            variables[place] = np.ravel(values)[: place.stop - place.start]
        return variables

    def motion(self, variables: Array) -> Slew:
        problem, layout = self.problem, self.layout
        times = self._times(layout.mesh.nodes) * (1 + variables[layout.places["stretch"]].sum())
        coefficients = problem.mix @ variables[layout.places["coefficients"]].reshape(layout.form.size, -1).T
        states = variables[layout.places["states"]].reshape(-1, layout.size) * problem.state_scales
        return Slew(times, states, type(layout.form)(coefficients))


def loads(manoeuvre: Manoeuvre, motion: Slew) -> dict[str, float]:
    """Of the limits that a layout can do without: 1 where the motion meets one."""
    assert motion.profile
    on_rate = [each for each in limits_of(manoeuvre) if each.on_rate]
    found = {each.name: math.sqrt(max(0, 1 + 2 * each.excess(motion).max())) for each in on_rate}
    if limited := manoeuvre.limited:
        found[TORQUE_LIMITS] = float(np.max(motion.profile.peaks[limited] / manoeuvre.max_torque[limited]))
    return found
