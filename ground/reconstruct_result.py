"""What `reconstruct` returns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..estimation.attitude.derived_series import DerivedSeries
from ..estimation.attitude.dynamic import Continuation
from ..estimation.attitude.motion import Flag, Motion
from ..estimation.attitude.observations import Preparation
from ..models.core.arrays import Array
from ..units import MINUTE, NANOTESLA
from .common import with_sigma
from .reconstruct_arcs import FittedArc


@dataclass(frozen=True)
class Reconstruction:
    """The attitude history and all around it, in SI units, and the report's path if one was written."""

    model: str
    passed: bool  # the fit converged, and its residual shows that the model fits
    motion: Motion
    derived: DerivedSeries
    sensors: Preparation
    warnings: tuple[str, ...]
    report: Path | None = None
    arcs: tuple[FittedArc, ...] = ()  # of a dynamic model
    chosen: bool = False  # no model was named, and there is no gyro

    @property
    def attitude_sigma_deg(self) -> float:
        """The RMS of the angle by which the attitude is expected to be off, over the rows that are not extrapolated."""
        return float(np.degrees(self.motion.attitude_sigma_rms))

    @property
    def principal_axes(self) -> Array:
        """Of a dynamic model: at each row (n, 3, 3), as columns in body axes."""
        axes = [arc.fit.principal_axes if arc.fit else np.eye(3) for arc in self.arcs]
        return np.repeat(axes, [len(arc.dates) for arc in self.arcs], axis=0)

    @property
    def rate_principal(self) -> Array:
        """Of a dynamic model: the rate (n, 3) in principal axes."""
        return np.asarray(np.einsum("ni,nij->nj", self.motion.rate_body, self.principal_axes))

    @property
    def continuation(self) -> Continuation | None:
        """The motion after the last arc that was fitted, if it was asked for."""
        return next((arc.fit.continuation for arc in reversed(self.arcs) if arc.fit), None)

    @property
    def summary(self) -> str:
        motion, ratio = self.motion, self.motion.parameters.get("inertia_ratio")
        sentences = [
            f"{'Reconstructed' if self.passed else 'Failed to reconstruct'} {len(motion.dates)} attitudes over "
            f"{np.ptp(motion.dates) / MINUTE:.0f} min with the {self.model} model"
            + ", chosen since there is no gyro"
            * self.chosen
            + f". The residual is {motion.residual_rms / NANOTESLA:.0f} nT, with "
            f"{np.sum(motion.flags == Flag.REJECTED)} samples rejected."
        ]
        if self.passed:
            sentences.append(f"The attitude's uncertainty is {self.attitude_sigma_deg:.2f}° RMS.")
        if len(self.arcs) > 1:
            sentences.append(f"Of {len(self.arcs)} arcs, {sum(arc.passed for arc in self.arcs)} passed.")
        elif self.passed and ratio:
            sentences.append(f"The inertia ratio is {with_sigma(ratio.value, ratio.sigma)}.")
        return " ".join(sentences)
