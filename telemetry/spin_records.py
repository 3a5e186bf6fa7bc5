"""A flight's spin as `evolve` takes it: a mean rate for each arc, and what a reconstruction knows besides."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..models.core.arrays import Array


@dataclass(frozen=True)
class Arc:
    """A stretch of the flight. Dates are UTC seconds since J2000, and the spin is in rad/s."""

    where: str  # the file, with the line or the arc's number
    start: float
    end: float  # the same as `start`, if only the middle is known
    spin: float  # the mean rate about the symmetry axis
    parameters: Mapping[str, Array] = field(default_factory=dict, repr=False)  # of an axisymmetric reconstruction
    space_weather: tuple[float, float] | None = None  # the F10.7 and Ap that those were fitted with

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


@dataclass(frozen=True)
class SpinRecord:
    """The arcs of all files, in the order of their middles."""

    arcs: tuple[Arc, ...]
    warnings: tuple[str, ...]
    inputs_sha256: Mapping[str, str] = field(repr=False)
    read_as: tuple[str, ...] = ()


MOTION_PARAMETERS = {
    "inertia_ratio": 1,
    "aero_m_kg": 1,
    "spin_up_rad_s2": 1,
    "principal_axes_rad": 3,
    "initial_attitude_rad": 3,
    "initial_rate_rad_s": 3,
}  # those that fix an arc's motion, with their sizes
