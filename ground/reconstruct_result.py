"""What `reconstruct` returns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..estimation.attitude.cautions import LARGEST_SIGMA
from ..estimation.attitude.comparison import AttitudeComparison
from ..estimation.attitude.derived_series import DerivedSeries
from ..estimation.attitude.motion import Continuation, Flag, Motion, OtherMotion
from ..estimation.attitude.observations import Preparation
from ..models.core.arrays import Array
from ..units import MINUTE, NANOTESLA
from .common import with_sigma
from .reconstruct_arcs import FittedArc


@dataclass(frozen=True)
class Reconstruction:
    """The attitude history and all around it, in SI units, and the report's path if one was written."""

    model: str
    passed: bool  # the model fits, the solver converged, no other minimum does as well, and the sigma is under 10°
    motion: Motion
    derived: DerivedSeries
    sensors: Preparation
    warnings: tuple[str, ...]
    report: Path | None = None
    arcs: tuple[FittedArc, ...] = ()  # of a dynamic model
    chosen: bool = False  # no model was named, and there is no gyro
    assumptions: tuple[str, ...] = ()  # in the place of priors that the user did not give
    rivals: tuple[OtherMotion, ...] = ()  # of the arc that gives the parameters
    comparison: AttitudeComparison | None = None  # with the reference

    @property
    def attitude_sigma_deg(self) -> float:
        """The RMS of the angle by which the attitude is expected to be off, over the rows that are not extrapolated."""
        return float(np.degrees(self.motion.attitude_sigma_rms))

    @property
    def calibration(self) -> str:
        """The simplest model of the first magnetometer that holds what the fit found."""
        asked, matrix = self.sensors.observations.calibration, self.motion.parameters.get("mag_matrix")
        if asked != "scale" or not matrix:
            return asked
        distortion = np.abs(matrix.value - np.trace(matrix.value) / 3 * np.eye(3))
        return "ellipsoid" if np.any(distortion > 4 * matrix.sigma + 1e-9) else "scale"

    @property
    def trusted(self) -> NDArray[np.bool_]:
        """The rows that are fitted, in an arc that passed, and known to 10°."""
        arcs = (
            np.repeat([arc.passed for arc in self.arcs], [len(arc.dates) for arc in self.arcs])
            if self.arcs
            else self.passed
        )
        known = np.linalg.norm(self.motion.attitude_sigma, axis=1) <= LARGEST_SIGMA
        return np.asarray((self.motion.flags != Flag.EXTRAPOLATED) & known & arcs)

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
            value = with_sigma(ratio.value, ratio.sigma) if self.arcs[0].inertia_determined else "undetermined"
            sentences.append(f"The inertia ratio is {value}.")
        if self.comparison:
            figures = self.comparison.figures
            sentences.append(
                f"The reference is {figures['error_rms_deg']:.3g}° RMS away, and {figures['remaining_rms_deg']:.3g}° "
                f"after a constant rotation of {figures['rotation_deg']:.3g}° and {figures['clock_offset_s']:.3g} s."
            )
        return " ".join(sentences)
