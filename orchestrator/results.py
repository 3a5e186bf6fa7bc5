"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..models.arrays import Array
from .master import Failure


@dataclass(frozen=True)
class FourierSeries:
    """One channel's torque: U(t) = a0/2 + sum over n of a_n cos(2 pi n t / T + theta_n)."""

    a0_Nm: float
    a_Nm: Array
    theta_rad: Array


@dataclass(frozen=True)
class Reorientation:
    """A plan, and what it did when flown on the FMUs."""

    reached: bool
    attitude_error_deg: float
    rate_error_deg_s: float  # length of the difference of the rate vectors
    peak_torque_Nm: float  # of any one channel
    peak_rate_deg_s: float  # length of the rate vector
    effort_N2m2s: float  # integral of the squared torque
    failed: tuple[str, ...]
    fourier: Mapping[str, FourierSeries]  # by axis; all zeros for a failed one


@dataclass(frozen=True, kw_only=True)
class Result:
    """One scenario, run. `signals` has a row per time under names like ``plant.rate_body``, in SI units."""

    name: str
    passed: bool  # it ran to the end and met its goals
    summary: str
    time_s: Array = field(repr=False)
    signals: Mapping[str, Array] = field(repr=False)
    reorient: Reorientation | None = field(repr=False)
    failure: Failure | None
    warnings: tuple[str, ...]
    report: Path | None = None  # report.html, if the result was written
