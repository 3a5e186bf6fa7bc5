"""Feedback along a plan: MPC to the end of the manoeuvre, on a model that it keeps fitting.

It solves the planner's own problem from the present state, with the departure from the plan as the cost. The mesh stays
the same throughout, and its intervals lose their length as they pass. When a channel fails, it plans the rest anew.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.core.arrays import Array
from ...progress import quiet
from ..planning.budget import Budget
from ..planning.costs import CostWeights
from ..planning.dynamics import dynamics_of, start_state
from ..planning.identification import ObservedStates, adjusted, prior_sigmas_of, refit
from ..planning.manoeuvre import Manoeuvre, Objective
from ..planning.mesh import Mesh
from ..planning.motion import QUATERNION, RATE, STATE_SIZE, Slew
from ..planning.ocp import Aim, Ocp, Solution
from ..planning.planner import plan
from ..planning.prediction import Grid, simulate_on_model
from ..planning.problem import make_problem, no_control
from ..planning.profiles import ControlProfile, PiecewiseProfile
from ..planning.transcription import Transcription

_SEGMENTS = 60, 480  # the fewest and the most
_MOST_SOLVES = 120  # over a manoeuvre, besides those of its last segments
_LAST_SEGMENTS = 10
_ANGLE_PER_SEGMENT, _ANGLE_PER_STEP = 0.6, 0.15  # rad, at the plan's peak rate
_SEGMENTS_PER_PERIOD = 6  # of the highest harmonic
_WARM_ITERATIONS, _ITERATIONS = 15, 100

# The terminal error costs its size times these prices. Unlike its square, that drives it to zero where this is
# possible, and pulls with a bounded force where it is not. The attitude is worth more than the rate.
_PRICES = 30.0, 3.0
_SURPRISES = 3.0  # a limit's margin, in the largest recent errors of a prediction
_FADING = 0.8  # of those, from one segment to the next
_MARGINS = 1e-3, 0.02  # the least and the most that is kept besides: rad from a cone, and the share of other limits

_PRIOR_SIGMAS = {"inertia": 0.05, "drag": 0.7}
_MODEL_NOISE = 1e-6  # of the rate scale
_SUSPECT_SEGMENTS = 2  # a channel may have been dead for this many before the tracker hears of it
_REPLAN_TOLERANCE = 100  # times the manoeuvre's: the feedback does the rest
_REPLAN_WORK = 0.1


@dataclass(frozen=True)
class Replan:
    """The rest of a manoeuvre, planned anew after a failure."""

    time_s: float
    failed: tuple[int, ...]  # the channels that had just failed
    reached: bool  # whether the new plan reaches the target on the model


def segments_for(manoeuvre: Manoeuvre, profile: ControlProfile) -> int:
    """How many held controls follow this plan well."""
    slew = simulate_on_model(manoeuvre, profile, manoeuvre.duration)
    own = profile.segments or _SEGMENTS_PER_PERIOD * manoeuvre.harmonics
    turning = slew.motion.peak_rate * manoeuvre.duration / _ANGLE_PER_SEGMENT if slew else 0
    return min(math.ceil(max(_SEGMENTS[0], own, turning)), _SEGMENTS[1])


class Tracker:
    """Call `command` at each of the `edges` but the last, which is the manoeuvre's end.

    `rate_noise` (rad/s) is that of the states that it will be given, and `failure_delay` (s) is how late it may be told
    of a failure.
    """

    _solution: Solution | None  # None when no channel is left
    _states: list[Array]  # seen since the last failure or data gap
    _inputs: list[Array]  # between those

    def __init__(
        self,
        manoeuvre: Manoeuvre,
        profile: ControlProfile,
        edges: Array,
        rate_noise: float = 0.0,
        failure_delay: float = 0.0,
    ) -> None:
        self.replans, self._stride = list[Replan](), -(-len(edges) // _MOST_SOLVES)
        self._prior = replace(manoeuvre, objective=Objective(effort=1), segments=len(edges) - 1)
        self._planned, self._edges, self._index, self._last = manoeuvre, edges, 0, len(edges) - _LAST_SEGMENTS
        self._suspect = _SUSPECT_SEGMENTS + math.ceil(failure_delay * len(edges) / manoeuvre.duration)
        self._prior_sigmas = prior_sigmas_of(manoeuvre, **_PRIOR_SIGMAS)
        self._rate_noise = max(rate_noise, _MODEL_NOISE * make_problem(manoeuvre).rate_scale)
        self._impulses, self._surprise = np.zeros(len(manoeuvre.max_torque)), np.zeros(2)
        self._forget()
        self._adopt(manoeuvre, profile)

    @property
    def model(self) -> Manoeuvre:
        """The manoeuvre with the plant's parameters as they are now believed."""
        return adjusted(self._prior, self._prior_sigmas, self._fits[-1])

    def command(self, measured: Array | None, working: tuple[int, ...]) -> Array:
        """Each channel's value until the next edge, from the present state and the channels that work.

        With no state, it takes the one that it predicted, and learns nothing from it.
        """
        if self._solution:
            state = self._present(self._solution, measured)
            if failed := tuple(channel for channel in self._prior.working if channel not in working):
                self._replan(state, failed)
        if not self._solution:
            return 0 * self._impulses
        self._states.append(state)
        if measured is not None and (self._index % self._stride == 0 or self._index >= self._last):
            self._learn()
            self._solution = self._solved(self._solution, state)
        profile = self._solution.motion.profile
        assert profile
        channels = np.clip(profile.coefficients[:, self._index], -self._prior.max_torque, self._prior.max_torque)
        self._impulses += channels * np.diff(self._edges)[self._index]
        self._inputs.append(self._prior.axes @ channels)
        if measured is None:
            self._states, self._inputs = [], []
        self._index += 1
        return np.asarray(channels)

    def _present(self, solution: Solution, measured: Array | None) -> Array:
        """The whole state. What it shows of the wheels' momentum corrects the count of their impulses."""
        states = solution.motion.states
        predicted = states[self._index * (len(states) - 1) // (len(self._edges) - 1)]
        if measured is None:
            return np.array(predicted)
        state = np.append(measured, predicted[len(measured) :])[: len(predicted)]
        state[QUATERNION] *= math.copysign(1, state[QUATERNION] @ predicted[QUATERNION])
        errors = [2 * np.linalg.norm((state - predicted)[QUATERNION]), np.linalg.norm((state - predicted)[RATE])]
        self._surprise = np.maximum(_FADING * self._surprise, errors) * (self._index > 0)
        if self._prior.impulse_range is not None and len(state) == len(measured) == STATE_SIZE + 3:
            axes, given = self._prior.axes[:3], (start_state(self._prior) - state)[STATE_SIZE:]
            able = self._prior.able
            self._impulses[able] += np.linalg.pinv(axes[:, able]) @ (given - axes @ self._impulses)
        return state

    def _forget(self) -> None:
        self._states, self._inputs = [], []
        self._fits = [np.zeros(len(self._prior_sigmas))]

    def _adopt(self, rest: Manoeuvre, profile: ControlProfile) -> None:
        """Follow this plan, whose time begins now."""
        now, form, problem = self._edges[self._index], no_control(self._prior), make_problem(self._prior)
        slew = simulate_on_model(rest, profile, rest.duration)
        motion = slew.motion if slew else Slew(np.array([0, rest.duration]), np.tile(start_state(rest), (2, 1)))
        fractions = (self._edges[self._index :] - now) / rest.duration
        means = np.diff(profile.impulses(fractions), axis=0).T / np.diff(fractions)
        held = PiecewiseProfile(np.pad(means, [(0, 0), (self._index, 0)]))
        self._steps = max(2, math.ceil(motion.peak_rate * np.diff(self._edges).max() / _ANGLE_PER_STEP))
        mesh = Mesh.fitting(form, motion.peak_rate * self._prior.duration, least_degree=2)
        ocp = self._ocp(Ocp(problem, Transcription(problem, form, mesh)), motion.states[0])
        variables = ocp.variables(Slew(now + motion.times, motion.states, held))
        size = np.mean(np.sum((np.reshape(self._prior.worth, (-1, 1)) * problem.mix) ** 2, axis=0))
        weights = CostWeights(effort=1 / (self._prior.duration * size), time=0, peak=0, fuel=0, own=1)
        aim = self._with_margins(Aim(prices=_PRICES, reference=variables[ocp.layout.places["coefficients"]]), ocp)
        self._solution = ocp.solve(ocp.motion(variables), aim, _ITERATIONS, weights)

    def _ocp(self, last: Ocp, state: Array) -> Ocp:
        fractions = np.linspace(0, 1, len(self._edges))
        edges = np.interp(last.layout.mesh.edges, fractions, np.maximum(self._edges, self._edges[self._index]))
        return Ocp(replace(last.problem, manoeuvre=self._with_room_left(self.model), start=state), last.layout, edges)

    def _with_room_left(self, whole: Manoeuvre) -> Manoeuvre:
        ranges = whole.impulse_range, whole.final_impulse_range
        along, final = (None if each is None else each - self._impulses for each in ranges)
        return replace(whole, impulse_range=along, final_impulse_range=final)

    def _with_margins(self, aim: Aim, ocp: Ocp) -> Aim:
        """The tolerances tell how well the state is known, and the surprises how well it is predicted."""
        manoeuvre, (attitude, rate) = self._prior, _SURPRISES * self._surprise
        slowest = min(manoeuvre.max_rate, *manoeuvre.max_axis_rates)
        of_cones = np.clip(manoeuvre.attitude_tolerance, *_MARGINS) + attitude
        of_rates = np.clip(manoeuvre.rate_tolerance / slowest, *_MARGINS) + rate / slowest
        margins = {each.name: min(of_rates if each.on_rate else of_cones, 0.2) for each in ocp.layout.limits}
        ends = manoeuvre.impulse_range
        width = 0 if ends is None else np.nan_to_num(ends[1] - ends[0], posinf=0)
        if self._index >= self._last:  # lest it trade the rate for the estimate's noise
            fair = manoeuvre.rate_tolerance / ocp.problem.rate_scale / manoeuvre.attitude_tolerance
            aim = replace(aim, prices=(min(_PRICES[0], fair * _PRICES[1]), _PRICES[1]))
        return replace(aim, margins=margins, impulse_margin=_MARGINS[0] * width)

    def _solved(self, last: Solution, state: Array) -> Solution:
        ocp, motion = self._ocp(last.ocp, state), last.motion
        assert ocp.edges is not None and last.ocp.edges is not None and motion.profile
        # The jumps make up for the mesh, along the last motion.
        grid, mesh = Grid(last.ocp.manoeuvre, last.ocp.edges, 2 * self._steps), ocp.layout.mesh
        held = motion.profile.at(mesh.edges[:-1] + 0.5 / mesh.intervals)
        jumps = -grid.defects(motion.states[:: mesh.degree], grid.held(held))
        jumps = np.nan_to_num(jumps + (0 if last.aim.jumps is None else last.aim.jumps))
        aim = replace(self._with_margins(last.aim, ocp), jumps=jumps * (np.diff(ocp.edges) > 0)[:, None])
        if not (found := last.again(_WARM_ITERATIONS, aim, ocp)).outcome.converged:
            found = ocp.solve(motion, aim, _ITERATIONS, last.weights)
        return found if found.outcome.feasible else last

    def _replan(self, state: Array, failed: tuple[int, ...]) -> None:
        now, working = float(self._edges[self._index]), tuple(c for c in self._prior.working if c not in failed)
        trusted = self._fits[max(0, len(self._fits) - 1 - self._suspect)]
        self._prior = replace(adjusted(self._prior, self._prior_sigmas, trusted), working=working)
        self._forget()
        others = dynamics_of(self._prior).states[2:]
        values = np.split(state[STATE_SIZE:], np.cumsum([other.size for other in others]))
        rest = replace(
            self._with_room_left(self._prior).after(now),
            start=np.append(state[QUATERNION] / np.linalg.norm(state[QUATERNION]), state[RATE]),
            other_starts={other.name: value for other, value in zip(others, values, strict=False)},
            segments=self._planned.segments,
            attitude_tolerance=_REPLAN_TOLERANCE * self._prior.attitude_tolerance,
            rate_tolerance=_REPLAN_TOLERANCE * self._prior.rate_tolerance,
            step=0,
        )
        on_model = partial(simulate_on_model, rest)
        found = plan(rest, on_model, progress=quiet, budget=Budget(_REPLAN_WORK), compared=False)
        self.replans.append(Replan(now, failed, found.reached))
        self._solution = None
        if rest.able:
            self._adopt(rest, found.profile)

    def _learn(self) -> None:
        if spans := len(self._inputs):
            inputs = np.tile(np.array(self._inputs)[:, None], (1, self._steps, 3))
            times = self._edges[self._index - spans : self._index + 1]
            seen = ObservedStates(times, np.array(self._states), inputs, self._rate_noise)
            self._fits.append(refit(self._prior, self._prior_sigmas, seen, self._fits[-1]))
