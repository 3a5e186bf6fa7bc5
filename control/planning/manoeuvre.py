"""What the planner is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...models.core.arrays import Array
from ...models.core.declaration import Model
from ...models.onboard.programs import fourier_terms, segment_at


@dataclass(frozen=True)
class Attitude:
    """An attitude and its rate relative to inertial space."""

    q_inertial_from_body: Array  # (4,), of length one
    rate_body: Array  # (3,), rad/s

    @property
    def rate(self) -> float:
        """The length of the rate vector."""
        return float(np.linalg.norm(self.rate_body))


@dataclass(frozen=True)
class Manoeuvre:
    """A slew from one attitude and rate to another in a fixed time. All values are SI.

    The plant has the states ``q_inertial_from_body`` and ``rate_body``. The profile adds `axes` times its
    channels to the plant's `control_input`, and *torque* stands for the value of a channel, in that input's unit.
    The states that it cannot move (the orbit) and the plant's inputs are known in advance: `surroundings(times)`
    gives them by name, a row per time. What is missing there or from `parameters` has its start value.
    """

    plant: Model
    parameters: Mapping[str, Array]
    surroundings: Callable[[Array], Mapping[str, Array]]
    start: Attitude
    target: Attitude
    duration: float
    working: tuple[int, ...]  # the channels that work
    harmonics: int
    max_torque: Array  # per channel; inf for no limit
    max_rate: float  # on the length of the rate vector; inf for no limit
    attitude_tolerance: float  # the simulated errors at which the target counts as reached
    rate_tolerance: float
    seed: int = 0
    control_input: str = "torque_body"  # or "dipole_body" or "wheel_torque_body"
    axes: Array = field(default_factory=lambda: np.eye(3))  # (3, channels)
    other_starts: Mapping[str, Array] = field(default_factory=dict)  # by name, of the other states that it moves
    segments: int | None = None  # of a piecewise-constant profile; None for a Fourier series
    impulse_range: Array | None = None  # (2, channels): the least and most of each channel's integral from the start


@dataclass(frozen=True)
class FourierProfile:
    """Each channel's torque as coefficients of `fourier_basis`: (channels, 2N + 1), zero on a failed channel."""

    coefficients: Array

    def at(self, fractions_of_duration: Array) -> Array:
        """(n, channels): the torques at these times."""
        harmonics = self.coefficients.shape[1] // 2
        return fourier_terms(fractions_of_duration, harmonics) @ self.coefficients.T

    @property
    def a0(self) -> Array:
        return self.coefficients[:, 0]

    @property
    def amplitudes(self) -> Array:
        """(channels, N): a_n in a_n cos(2 pi n t / T + theta_n)."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.asarray(np.hypot(cosines, sines))

    @property
    def phases(self) -> Array:
        """(channels, N): theta_n, and zero where a_n is."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.where(self.amplitudes > 0, np.arctan2(-sines, cosines), 0.0)


@dataclass(frozen=True)
class PiecewiseProfile:
    """Each channel's torque in each of equal segments: (channels, segments), zero on a failed channel."""

    coefficients: Array

    def at(self, fractions_of_duration: Array) -> Array:
        """(n, channels): the torques at these times. At a jump it is the value that follows."""
        return self.coefficients.T[segment_at(fractions_of_duration, self.coefficients.shape[1])]


ControlProfile = FourierProfile | PiecewiseProfile


@dataclass(frozen=True)
class SimulatedSlew:
    """What a profile did on the FMUs, whose actuator clips each channel at its limit."""

    end: Attitude
    peak_torque: Array  # the largest magnitude commanded of each channel
    peak_rate: float


Simulate = Callable[[ControlProfile], SimulatedSlew | None]  # None if the simulation diverged


@dataclass(frozen=True)
class Plan:
    """The best profile found, judged by its simulation."""

    profile: ControlProfile
    simulation: SimulatedSlew
    reached: bool  # within both tolerances and both limits, as simulated
    attitude_error: float
    rate_error: float  # length of the difference of the rate vectors
    effort: float  # integral of the squared torques of the channels
    notes: tuple[str, ...]  # warnings for the user, in sentences
    target_shift: float = 0.0  # in tolerances: how far off the planner aimed, to cancel the effect of the FMUs' step
