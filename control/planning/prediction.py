"""A profile's motion on the planner's own model, in Runge-Kutta steps that are far finer than the NLP's mesh."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.core.arrays import Array
from ...models.onboard.programs import held_series
from .dynamics import conditions_at, dynamics_of, givens_at, start_state
from .manoeuvre import Manoeuvre, SimulatedSlew
from .motion import QUATERNION, Slew
from .profiles import ControlProfile

_ANGLE_PER_STEP = 0.02  # rad; a sweep over the whole duration magnifies its steps' errors
_FEWEST_STEPS, _MOST_STEPS = 1000, 100_000
_INSIDE = 1e-6  # of a step: a profile that jumps at the step's end is read before the jump


@dataclass(frozen=True)
class Grid:
    """So many equal `steps` between each two `edges`."""

    manoeuvre: Manoeuvre
    edges: Array
    steps: int

    @classmethod
    def following(cls, manoeuvre: Manoeuvre, edges: Array, rate: float) -> "Grid":
        """For a motion with this peak rate."""
        wanted = np.nan_to_num(rate * manoeuvre.duration / _ANGLE_PER_STEP, nan=_MOST_STEPS)
        wanted = float(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS)) * np.diff(edges).max() / manoeuvre.duration
        return cls(manoeuvre, edges, math.ceil(wanted))

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges) / self.steps

    def times(self, inset: float = 0) -> Array:
        """(spans, steps, 3): the start, middle and end of each step."""
        within = np.arange(self.steps)[:, None] + np.array([inset, 0.5, 1 - inset])
        return np.asarray(self.edges[:-1, None, None] + self.lengths[:, None, None] * within)

    @cached_property
    def conditions(self) -> Array:
        return conditions_at(self.manoeuvre, self.times().ravel()).reshape(len(self.lengths), self.steps, -1)

    @cached_property
    def givens(self) -> Array:
        return givens_at(self.manoeuvre, self.times().ravel()).reshape(len(self.lengths), self.steps, 3, -1)

    def inputs(self, profile: ControlProfile) -> Array:
        """(spans, steps, 3 × inputs)"""
        channels = profile.at(self.times(_INSIDE).ravel() / self.manoeuvre.duration)
        return (channels @ self.manoeuvre.axes.T).reshape(len(self.lengths), self.steps, -1)

    def defects(self, states: Array, inputs: Array) -> Array:
        """Each of the states at the edges, minus where the one before leads."""
        spans = zip(states, inputs, self.conditions, self.lengths, strict=False)
        return np.asarray(states[1:] - [dynamics_of(self.manoeuvre).steps(*span)[-1] for span in spans])

    def propagate(self, inputs: Array) -> Slew:
        """From the start, at every step."""
        start, lengths = start_state(self.manoeuvre), np.repeat(self.lengths, self.steps)
        states = dynamics_of(self.manoeuvre).steps(start, inputs, self.conditions, lengths)
        return Slew(np.append(self.times()[..., 0], self.edges[-1]), np.vstack([start, states]))

    def held(self, channels: Array) -> Array:
        """As `inputs`, from a row for each span."""
        return np.tile((channels @ self.manoeuvre.axes.T)[:, None], (1, self.steps, 3))


def grid_for(manoeuvre: Manoeuvre, profile: ControlProfile, rate: float) -> Grid:
    return Grid.following(manoeuvre, np.linspace(0, manoeuvre.duration, profile.size + 1), rate)


def commands(manoeuvre: Manoeuvre, profile: ControlProfile) -> tuple[Array, Array]:
    """Times on the actuator's steps, and the channels between them, as the profile's player gives them."""
    duration, step = manoeuvre.duration, manoeuvre.step
    if not profile.segments:
        edges = np.append(np.arange(math.ceil(duration / step - 1e-9)) * step, duration)
        return edges.round(9), held_series(profile.coefficients, duration, edges[:-1] + step / 2, step)
    jumps = np.linspace(0, duration / step, profile.size + 1).round(9)
    edges = np.unique(np.minimum(step * np.append(np.floor(jumps), np.ceil(jumps)), duration).round(9))
    means = np.diff(profile.impulses(edges / duration), axis=0) * duration / np.diff(edges)[:, None]
    return edges, means.clip(-profile.peaks, profile.peaks)


def simulate_on_model(
    manoeuvre: Manoeuvre, profile: ControlProfile, duration: float, *, held: bool = False
) -> SimulatedSlew | None:
    """What stands in for a simulation where there is none. The profile may be `held` as its `commands` are."""
    manoeuvre, motion, steps = replace(manoeuvre, duration=duration), None, 0
    held &= bool(profile.segments) or duration < _MOST_STEPS * manoeuvre.step
    edges, values = commands(manoeuvre, profile) if held else (np.empty(0), None)
    with np.errstate(all="ignore"):
        for _ in range(2):
            rate = motion.peak_rate if motion else 0
            grid = grid_for(manoeuvre, profile, rate) if values is None else Grid.following(manoeuvre, edges, rate)
            if grid.steps > steps:
                motion = grid.propagate(grid.inputs(profile) if values is None else grid.held(values))
                steps = grid.steps
    if not motion or not np.isfinite(motion.states).all():
        return None
    motion.states[:, QUATERNION] /= np.linalg.norm(motion.states[:, QUATERNION], axis=1, keepdims=True)
    if values is None:
        return SimulatedSlew(motion, profile.peaks, duration * profile.impulses(motion.times / duration))
    impulses = np.cumsum(np.repeat(values, steps, axis=0) * np.diff(motion.times)[:, None], axis=0)
    return SimulatedSlew(motion, np.abs(values).max(axis=0), np.pad(impulses, [(1, 0), (0, 0)]))
