"""Whether a fitted motion can be relied on."""

import numpy as np

from ..estimation.attitude.motion import Flag, Motion, Observations
from ..units import NANOTESLA

_LARGEST_RESIDUAL = 0.1  # of the field
_LARGEST_EXCESS, _MODEL_ERROR = 2.5, 200e-9  # times the noise that the magnitude shows, or than IGRF's own error in T
_MANY_REJECTED, _TOO_MANY_REJECTED = 0.02, 0.25


def fit_warnings(motion: Motion, failures: list[str]) -> list[str]:
    """The failures, and then all that casts doubt on the fit."""
    warnings = [*failures, *motion.warnings]
    if not failures and (share := motion.rejected_share) > _MANY_REJECTED:
        warnings.append(f"{share:.0%} of the samples were rejected as outliers, and the residual leaves them out.")
    return warnings


def failures_of(motion: Motion, observations: Observations) -> list[str]:
    """Why the attitude is not to be used, whatever the model."""
    field, residual = np.median(np.linalg.norm(motion.fitted_field, axis=1)), motion.residual_rms
    if residual > min(_LARGEST_RESIDUAL * field, _LARGEST_EXCESS * max(observations.noise, _MODEL_ERROR)):
        cause = (
            f"The model does not fit: the residual is {residual / NANOTESLA:.0f} nT, in a field of "
            f"{field / NANOTESLA:.0f} nT whose magnitude is matched to {observations.noise / NANOTESLA:.0f} nT."
        )
    elif motion.rejected_share > _TOO_MANY_REJECTED:
        cause = f"The model does not fit: {motion.rejected_share:.0%} of the samples are far from it."
    elif (share := _misdirected_share(motion)) > max(_MANY_REJECTED, motion.rejected_share / 2):
        cause = f"The model does not fit: {share:.0%} of the samples have the right strength but point elsewhere."
    elif not motion.converged:
        cause = "The fit did not converge."
    else:
        return []
    return [f"{cause} Do not rely on the attitude or its standard deviations. {motion.advice}"]


def _misdirected_share(motion: Motion) -> float:
    """Runs of rejected samples that speak against the attitude. A disturbed sensor would get the strength wrong too."""
    rejected = motion.flags == Flag.REJECTED
    excess = np.linalg.norm(motion.measured_field, axis=1) - np.linalg.norm(motion.fitted_field, axis=1)
    misdirected = rejected & np.roll(rejected, 1) & (np.abs(excess) < 3 * motion.residual_rms)
    return float(np.mean(misdirected[motion.flags != Flag.EXTRAPOLATED]))
