"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..models.arrays import Array
from .cosimulation.master import Failure

if TYPE_CHECKING:
    from ..control.diagnosis import Diagnosis
    from ..control.sensitivity import Sensitivity


@dataclass(frozen=True)
class FourierSeries:
    """One channel's torque: U(t) = a0/2 + sum over n of a_n cos(2 pi n t / T + theta_n)."""

    a0_Nm: float
    a_Nm: Array
    theta_rad: Array


@dataclass(frozen=True)
class DipoleSeries:
    """One coil's dipole, as a `FourierSeries` is one channel's torque."""

    a0_Am2: float
    a_Am2: Array
    theta_rad: Array


@dataclass(frozen=True, kw_only=True)
class Reorientation:
    """A plan, and what it did when flown on the FMUs. Each form of program has a subclass that holds it."""

    reached: bool
    attitude_error_deg: float
    rate_error_deg_s: float  # length of the difference of the rate vectors
    peak_torque_Nm: float  # about any one body axis
    peak_rate_deg_s: float  # length of the rate vector
    effort_N2m2s: float  # integral of the squared torque
    duration_s: float
    failed: tuple[str, ...]
    actuator: str  # the component that flew it
    peak_dipole_Am2: float | None = None  # of any one coil
    peak_wheel_speed_rpm: float | None = None
    replanned_at_s: tuple[float, ...] = ()  # by the feedback, when a channel failed
    sensitivity: Mapping[str, "Sensitivity"] = field(default_factory=dict)  # of the plan, flown open loop
    diagnosis: "Diagnosis | None" = None  # of a plan that missed
    longer_duration_s: float | None = None  # one with which the target was reached instead


@dataclass(frozen=True, kw_only=True)
class FourierReorientation(Reorientation):
    """With ``control: fourier``."""

    fourier: Mapping[str, FourierSeries | DipoleSeries]  # by channel; all zeros for a failed one


@dataclass(frozen=True, kw_only=True)
class FreeReorientation(Reorientation):
    """With ``control: free``."""

    free: Mapping[str, Array]  # by channel, its value in each segment: N·m, or A·m² for a coil


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """One expectation, judged. The value and the bounds are in `unit`."""

    passed: bool
    measured: str  # in words
    value: float  # NaN if the run stopped early, or if the signal was not finite
    unit: str
    at_least: float | None
    at_most: float | None
    time_s: float | None  # of a final value, an extreme, or the first value that was not finite
    judged_every_s: float | None  # between the values that were looked at; None for a figure
    summary: str


@dataclass(frozen=True, kw_only=True)
class Detection:
    """What a digital twin made of the faults of its sensors and actuator channels."""

    faults: int  # those of one part that overlap count as one
    isolated: int  # of those faults
    false_alarms: int  # isolations of a sound part
    right: bool  # every fault was isolated, and nothing else
    delay_s: float | None  # the longest from a fault to its isolation, without a Sun sensor's time in eclipse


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
    expectations: Mapping[str, Verdict] = field(default_factory=dict, repr=False)  # by their names under `expect`
    twin: Detection | None = field(default=None, repr=False)
    report: Path | None = None  # report.html, if the result was written


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Where one column first leaves its tolerance, in the column's own unit."""

    column: str
    time_s: float
    value: float
    baseline: float
    tolerance: float
    largest: float  # difference, at any time

    def __str__(self) -> str:
        shown = ((f"{self.value:.{digits}g}", f"{self.baseline:.{digits}g}") for digits in (6, 10, 17))
        now, stored = next((pair for pair in shown if pair[0] != pair[1]), (self.value, self.baseline))
        return (
            f"{self.column} differs first at t = {self.time_s:.10g} s: {now} now, {stored} in the "
            f"baseline (tolerance {self.tolerance:.3g}, largest difference {self.largest:.3g})."
        )


@dataclass(frozen=True, kw_only=True)
class BaselineVerdict:
    """A run, held against its baseline."""

    status: Literal["matches", "differs", "missing", "created", "updated", "not compared", "not stored", "off"]
    summary: str
    changes: tuple[str, ...] = ()  # columns and times that were added or lost
    differences: tuple[Difference, ...] = ()  # the earliest first

    @property
    def passed(self) -> bool:
        return self.status in ("matches", "created", "updated", "off")


@dataclass(frozen=True, kw_only=True)
class Case:
    """One scenario, checked. It holds no signals, so that a long suite takes little memory."""

    name: str
    passed: bool
    summary: str
    problems: tuple[str, ...]  # every reason why it failed
    failure: Failure | None
    expectations: Mapping[str, Verdict]
    baseline: BaselineVerdict
    warnings: tuple[str, ...]
    elapsed_s: float
    report: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Check:
    """The scenarios of one file, checked."""

    file: Path
    passed: bool
    summary: str
    cases: tuple[Case, ...]
    warnings: tuple[str, ...]
    report: Path | None = None  # the overview, if it was written
