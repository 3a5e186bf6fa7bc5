"""What `reconstruct` returns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...estimation.derived_series import DerivedSeries
from ...estimation.motion import Flag, Motion
from ...estimation.observations import Preparation
from .common import NANOTESLA


@dataclass(frozen=True)
class Reconstruction:
    """The attitude history and all around it, in SI units, and the report's path if one was written."""

    model: str
    succeeded: bool  # the fit converged, and its residual shows that the model fits
    motion: Motion
    derived: DerivedSeries
    sensors: Preparation
    warnings: tuple[str, ...]
    report: Path | None = None

    @property
    def attitude_sigma_deg(self) -> float:
        """The RMS of the angle by which the attitude is expected to be off, over the rows that are not extrapolated."""
        sigmas = self.motion.attitude_sigma[self.motion.flags != Flag.EXTRAPOLATED]
        return float(np.degrees(np.sqrt(np.mean(np.sum(sigmas**2, axis=1)))))

    @property
    def summary(self) -> str:
        motion = self.motion
        return (
            f"{'Reconstructed' if self.succeeded else 'Failed to reconstruct'} {len(motion.dates)} attitudes over "
            f"{np.ptp(motion.dates) / 60:.0f} min with the {self.model} model. The residual is "
            f"{motion.residual_rms * NANOTESLA:.0f} nT, with {np.sum(motion.flags == Flag.REJECTED)} samples rejected."
            + f" The attitude's uncertainty is {self.attitude_sigma_deg:.2f}° RMS."
            * self.succeeded
        )
