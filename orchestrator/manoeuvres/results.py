"""A plan, and what it did in simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...models.core.arrays import Array

if TYPE_CHECKING:
    from ...control.planning.diagnosis import Diagnosis
    from ...control.planning.sensitivity import Sensitivity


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
    """A plan, and what it did in simulation. Each form of profile has a subclass that holds it."""

    reached: bool
    attitude_error_deg: float
    rate_error_deg_s: float  # length of the difference of the rate vectors
    peak_torque_Nm: float  # about any one body axis
    peak_rate_deg_s: float  # length of the rate vector
    effort_N2m2s: float  # integral of the squared torque
    duration_s: float
    failed: tuple[str, ...]
    actuator: str  # the component that it drove
    peak_dipole_Am2: float | None = None  # of any one coil
    peak_wheel_speed_rpm: float | None = None
    replanned_at_s: tuple[float, ...] = ()  # by the feedback, when a channel failed
    sensitivity: Mapping[str, "Sensitivity"] = field(default_factory=dict)  # of the plan, in open loop
    diagnosis: "Diagnosis | None" = None  # of a plan that missed
    longer_duration_s: float | None = None  # one with which the target was reached instead
    fuel_Nms: float = 0.0  # integral of the magnitudes of the torque's components
    peak_axis_rate_deg_s: tuple[float, ...] = ()
    cone_clearance_deg: float | None = None  # the least of any cone; negative if one was broken
    peak_wheel_momentum_Nms: float | None = None  # of any one wheel
    final_wheel_momentum_Nms: float | None = None
    broken_limits: tuple[str, ...] = ()  # by their keys
    cost: float | None = None  # the objective's value, as planned
    free_control_cost: float | None = None  # beside a Fourier series: that of `control: free`, if it reaches the target
    search_cut_short: bool = False  # by `search_s`, so that another machine may find another plan


@dataclass(frozen=True, kw_only=True)
class FourierReorientation(Reorientation):
    """With ``control: fourier``."""

    fourier: Mapping[str, FourierSeries | DipoleSeries]  # by channel; all zeros for a failed one


@dataclass(frozen=True, kw_only=True)
class FreeReorientation(Reorientation):
    """With ``control: free``."""

    free: Mapping[str, Array]  # by channel, its value in each segment: N·m, or A·m² for a coil
