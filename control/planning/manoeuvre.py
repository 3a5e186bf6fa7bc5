"""What the planner is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import null_space

from ...models.core.arrays import Array
from ...models.core.declaration import Model
from .motion import Slew, rotation_of
from .path_terms import UserTerms
from .profiles import ControlProfile

ByTime = Callable[[Array], Array]  # a row per time
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Goal:
    """Where to end, for any duration."""

    state: ByTime  # q_inertial_from_body and rate_body
    axis: Array | None = None  # in body axes; the angle about it is free
    free_rate: bool = False

    @cached_property
    def counted(self) -> Array:
        """(6, 6), with orthonormal rows or zeros: the part of a rotation vector and a rate error that counts."""
        rows = np.diag([1.0] * 3 + [not self.free_rate] * 3)
        if self.axis is not None:
            rows[:3, :3] = np.vstack([null_space(self.axis[None]).T, np.zeros(3)])
        return rows

    def errors(self, times: Array, states: Array) -> Array:
        """(n, 6): the least rotation vector from the target, and the rate minus the target's, in body axes."""
        wanted = self.state(times)
        turn = rotation_of(wanted).inv() * rotation_of(states)
        if self.axis is not None:  # without its twist about the axis
            q = turn.as_quat(scalar_first=True)
            twist = np.column_stack([q[:, 0] + 1e-150, np.outer(q[:, 1:] @ self.axis, self.axis)])
            turn = rotation_of(twist).inv() * turn
        return np.hstack([turn.as_rotvec(), (states[:, 4:7] - wanted[:, 4:]) * (not self.free_rate)])


@dataclass(frozen=True)
class Cone:
    """A body axis that stays outside, or inside, an angle from a direction in inertial axes."""

    name: str
    axis: Array
    direction: ByTime
    angle: float
    keep_out: bool

    def clearance(self, times: Array, states: Array) -> Array:
        """The angle by which each state keeps to it; negative where it does not."""
        axes, directions = rotation_of(states).apply(self.axis), self.direction(times)
        apart = np.arctan2(np.linalg.norm(np.cross(axes, directions), axis=1), np.sum(axes * directions, axis=1))
        return np.asarray((apart - self.angle) * (1 if self.keep_out else -1))


@dataclass(frozen=True)
class Objective:
    """The weights of a sum, in SI units."""

    effort: float = 0.0  # the integral of the squared channels
    time: float = 0.0  # the duration, which is then free
    peak: float = 0.0  # the largest channel, relative to its limit, times the largest limit
    fuel: float = 0.0  # the integral of the channels' magnitudes


@dataclass(frozen=True)
class Manoeuvre:
    """A slew, in SI units.

    The plant has the states ``q_inertial_from_body`` and ``rate_body``, with which every *state* here begins. The
    profile adds `axes` times its channels to the plant's `inputs`, and *torque* stands for the value of a channel, in
    its input's unit. The states that it cannot move (the orbit) and the plant's other inputs are known in advance:
    `surroundings(times)` gives them by name. What is missing there or from `parameters` has its start value.
    """

    plant: Model
    parameters: Mapping[str, Array]
    surroundings: Callable[[Array], Mapping[str, Array]]
    start: Array  # the quaternion and the rate
    target: Goal
    duration: float  # the longest, if it is free
    working: tuple[int, ...]  # the channels that work
    harmonics: int
    max_torque: Array  # per channel; inf for no limit
    max_rate: float  # on the magnitude of the angular velocity; inf for no limit
    attitude_tolerance: float  # the simulated errors at which the target counts as reached
    rate_tolerance: float
    seed: int = 0
    inputs: tuple[str, ...] = ("torque_body",)  # or "dipole_body" or "wheel_torque_body"
    axes: Array = field(default_factory=lambda: np.eye(3))  # (3 × inputs, channels)
    other_starts: Mapping[str, Array] = field(default_factory=dict)  # by name, of the other states that it moves
    segments: int | None = None  # of a piecewise-constant profile; None for a Fourier series
    impulse_range: Array | None = None  # (2, channels): the least and most of each channel's integral from the start
    final_impulse_range: Array | None = None  # the same, at the end
    impulse_tolerance: float = 0.0
    max_axis_rates: Array = field(default_factory=lambda: np.full(3, np.inf))
    cones: tuple[Cone, ...] = ()
    objective: Objective = Objective(effort=1)
    worth: Array | float = 1.0  # of a unit of each channel, in the effort, the peak and the fuel
    step: float = 0.0  # s, for which the actuator holds its command. A free duration is a whole number of them
    longest: float | None = None  # of a free duration, where `duration` is only the present one
    shortest: float = 0.0
    own_terms: UserTerms | None = None

    @property
    def able(self) -> list[int]:
        """The channels that can give torque."""
        return [channel for channel in self.working if self.max_torque[channel] > 0]

    @property
    def limited(self) -> list[int]:
        return [channel for channel in self.able if np.isfinite(self.max_torque[channel])]

    @cached_property
    def goal(self) -> Array:
        """The target's state at the end."""
        return np.asarray(self.target.state(np.array([self.duration]))[0])

    @property
    def end_rates(self) -> dict[str, float]:
        """Magnitudes that no profile changes."""
        ends = {"start": self.start} | ({} if self.target.free_rate else {"target": self.goal})
        return {name: float(np.linalg.norm(state[4:])) for name, state in ends.items()}

    def after(self, seconds: float) -> "Manoeuvre":
        """With its time counted from then."""

        def later(values: Callable[[Array], _Value]) -> Callable[[Array], _Value]:
            return lambda times: values(seconds + times)

        return replace(
            self,
            surroundings=later(self.surroundings),
            target=replace(self.target, state=later(self.target.state)),
            cones=tuple(replace(cone, direction=later(cone.direction)) for cone in self.cones),
            duration=self.duration - seconds,
        )


@dataclass(frozen=True)
class SimulatedSlew:
    """What a profile did, at every step."""

    motion: Slew
    peak_torque: Array  # the largest magnitude commanded of each channel, which the actuator clips at its limit
    impulses: Array | None = None  # (n, channels): their integrals so far
    # The plant's own linearisation, if it has one: times, and for each span between them the derivative of the final
    # quaternion and rate by the control inputs held over it.
    influence: Callable[[], tuple[Array, Array]] | None = None


Simulate = Callable[[ControlProfile, float], SimulatedSlew | None]  # over that duration; None if it diverged


@dataclass(frozen=True)
class LocalOptimum:
    """Another motion that reaches the target, on the mesh of the search."""

    cost: float
    motion: Slew


@dataclass(frozen=True)
class Plan:
    """A profile, judged by its simulation."""

    profile: ControlProfile
    simulation: SimulatedSlew
    reached: bool  # within both tolerances and all limits
    broken: tuple[str, ...]  # the names of limits
    attitude_error: float
    rate_error: float  # the magnitude of the difference of the rate vectors
    cost: float  # of the objective, with the user's own terms
    converged: bool = True
    least_seen: float | None = None  # the cost of any motion of the search that was not shown to miss
    costates: Slew | None = None
    others: tuple[LocalOptimum, ...] = ()
    free_cost: float | None = None  # of a free control beside a Fourier series, if that reaches the target

    @property
    def duration(self) -> float:
        return self.simulation.motion.duration
