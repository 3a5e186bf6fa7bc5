"""What a fit gives back, whatever its motion model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array
from ..least_squares import FittedValue
from .options import ModelName

UNKNOWN_ATTITUDE = 1.32  # rad: the RMS about one axis of the rotation to a random attitude


class Flag(IntEnum):
    """What a row of the attitude history rests on."""

    FITTED = 0
    REJECTED = 1  # the field sample is an outlier, and the attitude comes from its neighbours
    BRIDGED = 2  # in a short gap of the gyro's record
    EXTRAPOLATED = 3  # in a long gap of the gyro's record or outside it, in an unseen slew, or in too short an arc


@dataclass(frozen=True)
class Motion:
    """A fitted motion, with a row per magnetometer time."""

    dates: Array = field(repr=False)  # as the files give them
    q_inertial_from_body: Array = field(repr=False)  # (n, 4)
    attitude_sigma: Array = field(repr=False)  # (n, 3), rad about the body axes
    rate_body: Array = field(repr=False)  # (n, 3)
    rate_change_body: Array = field(repr=False)  # (n, 3), rad/s²
    measured_field: Array = field(repr=False)  # (n, 3), T in the magnetometer's axes, as finally calibrated
    fitted_field: Array = field(repr=False)
    flags: NDArray[np.int_] = field(repr=False)  # of `Flag`
    residual_rms_xyz: Array  # (3,), T, with allowance for the unknowns fitted
    parameters: Mapping[str, FittedValue]
    converged: bool
    clock_offset: float = 0.0  # s, to add to `dates` for the orbit's time
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def residual_rms(self) -> float:
        """The standard deviation of one component of the residual, in T."""
        return float(np.sqrt(np.mean(self.residual_rms_xyz**2)))

    @property
    def rejected_share(self) -> float:
        """Of the samples that the model reaches."""
        return float(np.sum(self.flags == Flag.REJECTED) / max(np.sum(self.flags != Flag.EXTRAPOLATED), 1))

    @property
    def attitude_sigma_rms(self) -> float:
        """The RMS of the angle by which the attitude is expected to be off, over the rows that are not extrapolated."""
        fitted = self.flags != Flag.EXTRAPOLATED
        sigmas = self.attitude_sigma[fitted] if fitted.any() else self.attitude_sigma
        return float(np.sqrt(np.mean(np.sum(sigmas**2, axis=1))))


@dataclass(frozen=True)
class OtherMotion:
    """Another motion that fits about as well."""

    chi_squared_excess: float  # of -2 log of its evidence
    attitude_difference_deg: float  # the median
    spin_deg_s: float
    inertia_ratio: float  # NaN if the model has none
    mounting: str = ""  # what it takes the magnetometer's to be


@dataclass(frozen=True)
class Continuation:
    """The motion after the arc's last sample."""

    dates: Array = field(repr=False)
    q_inertial_from_body: Array = field(repr=False)
    attitude_sigma: Array = field(repr=False)
    rate_body: Array = field(repr=False)


@dataclass(frozen=True)
class ArcFit:
    """One arc's motion, its other minima, and what only a dynamic model knows of it."""

    model: ModelName
    motion: Motion
    principal_axes: Array  # (3, 3), as columns in body axes
    rivals: tuple[OtherMotion, ...]
    continuation: Continuation | None

    @property
    def spin(self) -> dict[str, float]:
        """The mean over time, and the RMS variation about it, of w1 and of the transverse rate."""
        rates, dates, spin = np.degrees(self.motion.rate_body @ self.principal_axes), self.motion.dates, {}
        for name, rate in (("w1", rates[:, 0]), ("transverse", np.hypot(rates[:, 1], rates[:, 2]))):
            mean = np.average(rate, weights=np.gradient(dates))
            spin[f"mean_{name}_deg_s"] = float(mean)
            spin[f"rms_{name}_deg_s"] = float(np.sqrt(np.average((rate - mean) ** 2, weights=np.gradient(dates))))
        return spin


def without_flips(q: Array) -> Array:
    """The quaternions (n, 4), each with the sign that is nearer to the one before."""
    flips = np.sum(q[1:] * q[:-1], axis=1) < 0
    return np.asarray(q * np.cumprod(np.append(1, np.where(flips, -1, 1)))[:, None])
