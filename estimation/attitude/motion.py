"""What every motion model is fitted to, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array
from ...telemetry.records import Orbit, Series
from ..least_squares import FittedValue

UNKNOWN_ATTITUDE = 1.32  # rad: the RMS about one axis of the rotation to a random attitude


class Flag(IntEnum):
    """What a row of the attitude history rests on."""

    FITTED = 0
    REJECTED = 1  # the field sample is an outlier, and the attitude comes from its neighbours
    BRIDGED = 2  # in a short gap of the gyro's record
    EXTRAPOLATED = 3  # in a long gap of the gyro's record, or well outside it, or in a stretch too short to fit


@dataclass(frozen=True)
class Observations:
    """The calibrated and fused field in the first magnetometer's axes, and all else that a fit may use."""

    field: Series
    noise: float  # T, of one component, as far as the magnitude shows it
    calibration: Literal["none", "scale", "ellipsoid"]  # what a fit may refine besides the offset
    matrix: Array  # the first magnetometer's calibration so far: field = matrix @ raw - offset
    offset: Array
    calibration_in_doubt: bool  # the magnitude did not determine it
    orbit: Orbit
    gyro: Series | None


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
    advice: str = ""  # what to try if the model does not fit

    @property
    def residual_rms(self) -> float:
        """The standard deviation of one component of the residual, in T."""
        return float(np.sqrt(np.mean(self.residual_rms_xyz**2)))

    @property
    def rejected_share(self) -> float:
        """Of the samples that the model reaches."""
        return float(np.mean(self.flags[self.flags != Flag.EXTRAPOLATED] == Flag.REJECTED))

    @property
    def attitude_sigma_rms(self) -> float:
        """The RMS of the angle by which the attitude is expected to be off, over the rows that are not extrapolated."""
        sigmas = self.attitude_sigma[self.flags != Flag.EXTRAPOLATED]
        return float(np.sqrt(np.mean(np.sum(sigmas**2, axis=1))))


def without_flips(q: Array) -> Array:
    """The quaternions (n, 4), each with the sign that is nearer to the one before."""
    flips = np.sum(q[1:] * q[:-1], axis=1) < 0
    return np.asarray(q * np.cumprod(np.append(1, np.where(flips, -1, 1)))[:, None])
