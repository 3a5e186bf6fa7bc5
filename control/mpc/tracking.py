"""Feedback along a plan: MPC to the end of the manoeuvre, on a model that it keeps fitting.

The control holds over each of some sixty segments. At each, the tracker fits inertia and drag to the motion
so far, and improves the rest of the controls from the present state by iterative LQR. When a channel fails,
it plans the rest of the manoeuvre anew.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array
from ...progress import quiet
from ..planning.basis import basis_of
from ..planning.dynamics import QUATERNION, RATE, STATE_SIZE, dynamics_of, start_state, state_of
from ..planning.identification import ObservedStates, adjusted, prior_sigmas_of, refit
from ..planning.ilqr import Cost, Horizon, TrackedMotion, follow, improve
from ..planning.manoeuvre import Attitude, ControlProfile, Manoeuvre
from ..planning.planner import plan
from ..planning.prediction import predict, simulate_on_model, step_channels, step_conditions
from ..planning.problem import make_problem

_SOLVES = 60  # over a manoeuvre; a segment between two of them uses the gains of the last
_MOST_SEGMENTS = 480
_ANGLE_PER_SEGMENT, _ANGLE_PER_STEP = 0.6, 0.15  # rad, at the plan's peak rate
_SEGMENTS_PER_PERIOD = 6  # of the highest harmonic
_ITERATIONS, _FIRST_ITERATIONS = 4, 15
_SETTLED, _UNDAMPED = 0.99, 10

# The terminal error costs its length times these prices. Unlike its square, that drives it to zero where this is
# possible, and pulls with a bounded force where it is not. The attitude is worth more than the rate.
_ATTITUDE_PRICE, _RATE_PRICE = 30.0, 3.0
_SMALLEST_ERROR = 1e-7

_PRIOR_SIGMAS = {"inertia": 0.05, "drag": 0.7}
_MODEL_NOISE = 1e-6  # of the rate scale
_SUSPECT_SEGMENTS = 2  # a channel may have been dead for this many before the tracker hears of it
_REPLAN_TOLERANCE = 100  # times the manoeuvre's: the feedback does the rest


@dataclass(frozen=True)
class Replan:
    """The rest of a manoeuvre, planned anew after a failure."""

    time_s: float
    failed: tuple[int, ...]  # the channels that had just failed
    reached: bool  # whether the new plan reaches the target on the model


def segments_for(manoeuvre: Manoeuvre, profile: ControlProfile) -> int:
    """How many held controls follow this plan well."""
    _, peak_rate = predict(manoeuvre, profile, np.array([0, manoeuvre.duration]))
    own = manoeuvre.segments or _SEGMENTS_PER_PERIOD * manoeuvre.harmonics
    turning = np.nan_to_num(peak_rate) * manoeuvre.duration / _ANGLE_PER_SEGMENT
    return min(math.ceil(max(_SOLVES, own, turning)), _MOST_SEGMENTS)


class Tracker:
    """Call `command` at each of the `edges` but the last, which is the manoeuvre's end.

    `rate_noise` (rad/s) is that of the states that it will be given, and `failure_delay` (s) is how late it may be told
    of a failure.
    """

    _motion: TrackedMotion  # from the present edge on
    _reference: Array  # the plan's controls, likewise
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
        self.replans: list[Replan] = []
        self._prior, self._edges, self._index = manoeuvre, edges, 0
        self._suspect = _SUSPECT_SEGMENTS + math.ceil(failure_delay * _SOLVES / manoeuvre.duration)
        self._prior_sigmas = prior_sigmas_of(manoeuvre, **_PRIOR_SIGMAS)
        problem = make_problem(manoeuvre, basis_of(manoeuvre))
        self._scale, self._error_map = problem.torque_scale, problem.error_map
        self._rate_noise = max(rate_noise, _MODEL_NOISE * problem.rate_scale)
        self._smallest_error = max(_SMALLEST_ERROR, rate_noise / problem.rate_scale)
        self._target = np.append(state_of(manoeuvre.target), np.zeros(len(problem.start) - STATE_SIZE))
        self._forget()
        self._adopt(manoeuvre, profile, edges)

    @property
    def model(self) -> Manoeuvre:
        """The manoeuvre with the plant's parameters as they are now believed."""
        return adjusted(self._prior, self._prior_sigmas, self._fits[-1])

    def command(self, state: Array | None, working: tuple[int, ...]) -> Array:
        """Each channel's value until the next edge, from the present state and the channels that work.

        With no state, it takes the one that it predicted, and learns nothing from it.
        """
        known = state is not None
        state = (self._motion.states[0] if state is None else state).copy()
        state[QUATERNION] *= math.copysign(1, state[QUATERNION] @ self._motion.states[0, QUATERNION])
        if failed := tuple(channel for channel in self._prior.working if channel not in working):
            self._replan(state, failed)
        self._states.append(state)
        due = self._index % math.ceil(len(self._edges) / (_SOLVES + 1)) == 0 or len(self._motion.controls) < _SOLVES
        if due and known:
            self._learn()
            horizon = self._horizon()
            self._solve(horizon, follow(horizon, self._motion, state), _ITERATIONS)
        motion, channels = self._motion, np.zeros(len(self._prior.max_torque))
        wanted = motion.controls[0] + motion.gains[0] @ (state - motion.states[0])
        channels[list(self._prior.working)] = self._scale * np.nan_to_num(wanted)
        channels = np.clip(channels, -self._prior.max_torque, self._prior.max_torque)
        self._inputs.append(self._prior.axes @ channels)
        if not known:
            self._states, self._inputs = [], []
        self._motion, self._reference, self._index = motion.rest(), self._reference[1:], self._index + 1
        return channels

    def _forget(self) -> None:
        self._states, self._inputs = [], []
        self._fits = [np.zeros(len(self._prior_sigmas))]

    def _adopt(self, manoeuvre: Manoeuvre, profile: ControlProfile, edges: Array) -> None:
        """Follow this plan from now on. Its `edges` count from its own start."""
        states, peak_rate = predict(manoeuvre, profile, edges)
        self._steps = max(2, math.ceil(np.nan_to_num(peak_rate) * np.diff(edges).max() / _ANGLE_PER_STEP))
        means = step_channels(manoeuvre, profile, edges, 2 * self._steps)[:, :, 1].mean(axis=1)
        self._reference = means[:, list(manoeuvre.working)] / self._scale
        planned = replace(TrackedMotion.open_loop(self._reference, states.shape[1]), states=np.nan_to_num(states))
        horizon = self._horizon()
        # Holding the controls changes the motion, so it is first simulated under the gains of the planned one.
        guide = replace(planned, gains=improve(horizon, self._cost(planned), planned).gains)
        self._solve(horizon, follow(horizon, guide, start_state(manoeuvre)), _FIRST_ITERATIONS)

    def _replan(self, state: Array, failed: tuple[int, ...]) -> None:
        now, working = float(self._edges[self._index]), tuple(c for c in self._prior.working if c not in failed)
        trusted = self._fits[max(0, len(self._fits) - 1 - self._suspect)]
        self._prior = whole = replace(adjusted(self._prior, self._prior_sigmas, trusted), working=working)
        self._forget()
        others = dynamics_of(whole.plant, whole.control_input).states[2:]
        values = np.split(state[STATE_SIZE:], np.cumsum([other.size for other in others]))
        rest = replace(
            whole,
            surroundings=lambda times: whole.surroundings(now + times),
            start=Attitude(state[QUATERNION] / np.linalg.norm(state[QUATERNION]), state[RATE]),
            other_starts={other.name: value for other, value in zip(others, values, strict=False)},
            duration=whole.duration - now,
            attitude_tolerance=_REPLAN_TOLERANCE * whole.attitude_tolerance,
            rate_tolerance=_REPLAN_TOLERANCE * whole.rate_tolerance,
            impulse_range=None,
        )
        found = plan(rest, lambda profile: simulate_on_model(rest, profile), quiet)
        self.replans.append(Replan(now, failed, found.reached))
        self._adopt(rest, found.profile, self._edges[self._index :] - now)

    def _learn(self) -> None:
        if spans := len(self._inputs):
            inputs = np.tile(np.array(self._inputs)[:, None], (1, self._steps, 3))
            times = self._edges[self._index - spans : self._index + 1]
            seen = ObservedStates(times, np.array(self._states), inputs, self._rate_noise)
            self._fits.append(refit(self._prior, self._prior_sigmas, seen, self._fits[-1]))

    def _horizon(self) -> Horizon:
        model, edges, working = self.model, self._edges[self._index :], list(self._prior.working)
        return Horizon(
            dynamics=dynamics_of(model.plant, model.control_input),
            conditions=step_conditions(model, edges, self._steps),
            lengths=np.diff(edges) / self._steps,
            axes=model.axes[:, working] * self._scale,
            limits=model.max_torque[working] / self._scale,
        )

    def _cost(self, motion: TrackedMotion) -> Cost:
        """The quadratic that has the slope of the terminal error's price at this motion."""
        terminal_error = np.nan_to_num(self._error_map @ (motion.states[-1] - self._target), nan=1)
        sizes = np.maximum(
            [*[np.linalg.norm(terminal_error[:3])] * 3, *np.abs(terminal_error[3:])], self._smallest_error
        )
        weights = np.sqrt(np.repeat([_ATTITUDE_PRICE, _RATE_PRICE], 3) / sizes)
        share = 1 / (len(self._edges) - 1)
        return Cost(weights[:, None] * self._error_map, self._target, self._reference, share, self._prior.max_rate)

    def _solve(self, horizon: Horizon, motion: TrackedMotion, most_iterations: int) -> None:
        for _ in range(most_iterations if len(horizon.limits) else 0):
            cost = self._cost(motion)
            before, motion = cost.of(motion.states, motion.controls), improve(horizon, cost, motion)
            if cost.of(motion.states, motion.controls) > _SETTLED * before and motion.damping < _UNDAMPED:
                break
        self._motion = motion
