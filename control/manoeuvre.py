"""What the planner is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..models.arrays import Array
from ..models.declaration import Model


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
    """A turn from one attitude and rate to another in a fixed time. All values are SI.

    The plant has the states ``q_inertial_from_body`` and ``rate_body`` and the input ``torque_body``.
    The torque cannot move its other states (the orbit), so they and its other inputs are known in
    advance: `surroundings(times)` gives them by name, a row per time. What is missing there or from
    `parameters` has its start value.
    """

    plant: Model
    parameters: Mapping[str, Array]
    surroundings: Callable[[Array], Mapping[str, Array]]
    start: Attitude
    target: Attitude
    duration: float
    working: tuple[int, ...]  # the body axes whose channels work
    harmonics: int
    max_torque: Array  # (3,), per channel; inf for no limit
    max_rate: float  # on the length of the rate vector; inf for no limit
    attitude_tolerance: float  # the flown errors at which the target counts as reached
    rate_tolerance: float
    seed: int = 0


@dataclass(frozen=True)
class FourierProgram:
    """Each channel's torque as coefficients of `fourier_basis`: (3, 2N + 1), N·m, zero on a failed channel."""

    coefficients: Array

    @property
    def a0(self) -> Array:
        return self.coefficients[:, 0]

    @property
    def amplitudes(self) -> Array:
        """(3, N): a_n in a_n cos(2 pi n t / T + theta_n)."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.asarray(np.hypot(cosines, sines))

    @property
    def phases(self) -> Array:
        """(3, N): theta_n, and zero where a_n is."""
        cosines, sines = np.split(self.coefficients[:, 1:], 2, axis=1)
        return np.where(self.amplitudes > 0, np.arctan2(-sines, cosines), 0.0)


@dataclass(frozen=True)
class Flight:
    """What a program did on the FMUs, whose actuator clips each channel at its limit."""

    end: Attitude
    peak_torque: Array  # (3,): the largest magnitude commanded of each channel
    peak_rate: float


Fly = Callable[[FourierProgram], Flight | None]  # None if the flight diverged


@dataclass(frozen=True)
class Plan:
    """The best program found, judged by its flight."""

    program: FourierProgram
    flight: Flight
    reached: bool  # within both tolerances and both limits, as flown
    attitude_error: float
    rate_error: float  # length of the difference of the rate vectors
    effort: float  # integral of the squared torque, N²·m²·s
    notes: tuple[str, ...]  # warnings for the user, in sentences
    target_shift: float = 0.0  # in tolerances: how far off the planner aimed, to cancel the effect of the flight's step
