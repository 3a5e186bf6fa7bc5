"""A reconstructed attitude against another, which was not fitted and may have other axes and another clock."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from ...telemetry.records import Series
from .best_offset import best_offset
from .motion import Flag, Motion
from .path import rotations
from .search import evenly

_LARGEST_OFFSET = 120.0  # s
_SAMPLES = 200
_WORTHWHILE = 0.8  # of the error that is left, for an offset or a reversed sense to be believed


@dataclass(frozen=True)
class AttitudeComparison:
    """Errors are rotation vectors in body axes, from the reference's attitude to ours."""

    name: str
    dates: Array = field(repr=False)  # the reference's
    errors: Array = field(repr=False)  # (n, 3), as the two stand
    remaining: Array = field(repr=False)  # after the constant rotation and the clock offset
    sigma: Array = field(repr=False)  # ours, at those times
    q_body_from_reference: Array  # the constant rotation, from the reference's body axes to ours
    clock_offset: float  # s, to add to the reference's stamps

    @property
    def figures(self) -> dict[str, float]:
        def rms_deg(rows: Array) -> float:
            return float(np.degrees(np.sqrt(np.mean(np.sum(rows**2, axis=1)))))

        return {
            "rows": len(self.dates),
            "error_rms_deg": rms_deg(self.errors),
            "error_median_deg": float(np.degrees(np.median(np.linalg.norm(self.errors, axis=1)))),
            "remaining_rms_deg": rms_deg(self.remaining),
            "sigma_rms_deg": rms_deg(self.sigma),
            "within_1_sigma": float(np.mean(np.abs(self.remaining) < self.sigma)),
            "within_3_sigma": float(np.mean(np.abs(self.remaining) < 3 * self.sigma)),
            "rotation_deg": float(np.degrees(rotations(self.q_body_from_reference).magnitude())),
            "clock_offset_s": self.clock_offset,
        }


def compared(motion: Motion, reference: Series) -> tuple[AttitudeComparison | None, list[str]]:
    """With warnings. There is none if the two do not overlap."""
    inside = _covered(motion, reference.dates)
    if inside.sum() < 3:
        return None, [f"The reference {reference.name} has under 3 times among the fitted rows, so it is not compared."]
    dates, theirs = reference.dates[inside], rotations(reference.values[inside])
    some = evenly(len(dates), _SAMPLES)

    def left(offset: float, attitudes: Rotation = theirs) -> float:
        usable = some[_covered(motion, dates[some] + offset)]
        if len(usable) < max(len(some) / 2, 3):
            return np.pi
        return float(np.median(_aligned(attitudes[usable], _at(motion, dates[usable] + offset))[1].magnitude()))

    step = float(np.clip(0.2 / (np.linalg.norm(motion.rate_body, axis=1).max() + 1e-9), 0.02, 5))
    offset = best_offset(left, step, _LARGEST_OFFSET, _WORTHWHILE)
    kept = _covered(motion, dates + offset)
    reversed_sense = left(0, theirs.inv()) < left(offset) / 2
    dates, errors = dates[kept], (theirs[kept].inv() * _at(motion, dates[kept])).as_rotvec()
    turn, remaining = _aligned(theirs[kept], _at(motion, dates + offset))
    sigma = motion.attitude_sigma[np.minimum(np.searchsorted(motion.dates, dates + offset), len(motion.dates) - 1)]
    found = AttitudeComparison(
        reference.name, dates, errors, remaining.as_rotvec(), sigma, turn.inv().as_quat(True, scalar_first=True), offset
    )
    figures, warnings = found.figures, []
    if reversed_sense:
        warnings.append(f"The reference {reference.name} would agree better as inertial to body. Give its conjugate.")
    elif np.radians(figures["error_median_deg"]) > 3 * np.median(np.linalg.norm(sigma, axis=1)):
        warnings.append(
            f"The reference is {figures['error_rms_deg']:.3g}° RMS away, where the fit "
            f"states {figures['sigma_rms_deg']:.3g}°. "
            f"A constant rotation of {figures['rotation_deg']:.3g}° and {offset:.3g} s leave "
            f"{figures['remaining_rms_deg']:.3g}°."
        )
    return found, warnings


def _aligned(theirs: Rotation, ours: Rotation) -> tuple[Rotation, Rotation]:
    """The constant rotation between the two, which outliers do not pull at, and what it leaves."""
    apart = theirs.inv() * ours
    angles = (apart.mean().inv() * apart).magnitude()
    turn = apart[angles <= 3 * np.median(angles)].mean()
    return turn, turn.inv() * apart


def _neighbours(motion: Motion, dates: Array) -> tuple[np.ndarray, np.ndarray]:
    after = np.clip(np.searchsorted(motion.dates, dates), 1, len(motion.dates) - 1)
    return after - 1, after


def _covered(motion: Motion, dates: Array) -> np.ndarray:
    """On a fitted row, or between two with no gap."""
    before, after = _neighbours(motion, dates)
    fitted, (start, end) = motion.flags != Flag.EXTRAPOLATED, (motion.dates[rows] for rows in (before, after))
    between = (dates >= start) & (dates <= end) & (end - start < 3.5 * np.median(np.diff(motion.dates)))
    on_row = (fitted[before] & (np.abs(dates - start) < 1e-3)) | (fitted[after] & (np.abs(dates - end) < 1e-3))
    return np.asarray((between & fitted[before] & fitted[after]) | on_row)


def _at(motion: Motion, dates: Array) -> Rotation:
    """Between two rows: where the rate of each leads, blended."""
    before, after = _neighbours(motion, dates)
    ends = []
    for rows in (before, after):
        time = (dates - motion.dates[rows])[:, None]
        turned = time * motion.rate_body[rows]
        ends.append(rotations(motion.q_inertial_from_body[rows]) * Rotation.from_rotvec(turned))
    share = ((dates - motion.dates[before]) / (motion.dates[after] - motion.dates[before])).clip(0, 1)
    return ends[0] * Rotation.from_rotvec(share[:, None] * (ends[0].inv() * ends[1]).as_rotvec())
