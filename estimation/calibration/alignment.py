"""The mounting of one magnetometer against another, and their fusion. Neither needs an attitude.

::

    alignment = fit_alignment(first, second)  # first = offset + scale * matrix @ second
    fusion = fuse(first, second, alignment, magnitude=igrf_magnitude_at_first_dates)
"""

import math
import warnings
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import rotate, unit
from ...telemetry.records import Series
from ..field_units import PLAUSIBLE_SCALES, likely_unit
from ..least_squares import Fit, FittedValue, Mask, fit, fit_warnings, inliers, root_mean_square, with_jacobian

_FEWEST_PAIRS = 6
_LONGEST_GAP = 2.5  # usual steps: one lost sample is bridged
_SAME_DATE_S = 1e-4
_MIRROR = np.diag([1.0, 1.0, -1.0])
_LARGEST_SIGMA_DEG = 2.0
_WEIGHTS = (0.01, 100.0)


@dataclass(frozen=True)
class Alignment:
    """``first = offset + scale * matrix @ second``, in T. Each `_sigma` is a standard deviation."""

    matrix: Array  # a rotation, with a reflection if `mirrored`
    rotation_sigma: Array  # rad, of a small rotation about the first sensor's axes
    offset: Array
    offset_sigma: Array
    scale: float  # 1 unless it was fitted
    scale_ratio: FittedValue  # what the scale is when it is fitted
    mirrored: bool
    residual_rms: float  # per component, over the kept pairs
    residual_rms_all: float  # with the rejected pairs too
    raw_residual_rms: float  # of first minus second, over the kept pairs
    dates: Array = field(repr=False)  # (n,): the first sensor's, where the second has a value
    residuals: Array = field(repr=False)  # (n, 3)
    kept: Mask = field(repr=False)
    converged: bool
    determined: bool
    warnings: tuple[str, ...]

    @property
    def rotation(self) -> Rotation:
        """The matrix as a rotation: if `mirrored`, that which follows a reversal of the second sensor's z."""
        return Rotation.from_matrix(self.matrix @ _MIRROR if self.mirrored else self.matrix)

    def apply(self, values: Array) -> Array:
        """The second sensor's readings (..., 3) as the first would give them."""
        return np.asarray(self.offset + self.scale * values @ self.matrix.T)


@dataclass(frozen=True)
class Fusion:
    """``(weight * first + aligned second) / (1 + weight)``, at those dates of the first that the second covers."""

    series: Series
    weight: float
    alignment: Alignment
    residuals: Array = field(repr=False)  # (n,): the fused magnitude minus the true one
    kept: Mask = field(repr=False)  # False where the sensors disagree, or the residual is an outlier

    @property
    def residual_rms(self) -> float:
        """Of the magnitude, over the kept samples."""
        return root_mean_square(self.residuals[self.kept])


def fit_alignment(first: Series, second: Series, *, fit_scale: bool = False) -> Alignment:
    """Fit the rotation and offset, and with `fit_scale` a scale, that take the second sensor to the first.

    The second is interpolated to the first's dates, across short gaps only. Outliers are rejected.
    """
    paired, h = resampled(second, first.dates)
    dates, g = first.dates[paired], first.values[paired]
    if len(dates) < _FEWEST_PAIRS:
        raise InputError(
            f"{first.name} and {second.name} have {len(dates)} samples at common times, and an alignment needs at "
            f"least {_FEWEST_PAIRS}. Give records that overlap, and check their clocks."
        )
    for series, values in ((first, g), (second, h)):
        if not np.ptp(values, axis=0).any():
            raise InputError(f"{series.name} never changes, so it cannot be aligned. Check the columns of --mag.")
    matrix, offset, scale, kept = _start(g, h)
    rotated = h @ matrix.T

    def solved(start: Array, kept: Mask, *, reject: bool) -> Fit:
        return fit(lambda values: with_jacobian(_mismatch, values, g, rotated), start, dates, kept=kept, reject=reject)

    # Outliers are judged with the scale free, so that a difference in scale neither hides nor makes any.
    found = solved(np.array([0, 0, 0, *offset, math.log(scale)]), kept, reject=True)
    ratio = FittedValue(np.exp(found.parameters[6]), np.exp(found.parameters[6]) * found.estimate(6).sigma)
    rotation_sigma = found.estimate(slice(3)).sigma  # the rotation is the same at any scale
    agreement = found.residual_rms * math.sqrt(ratio.value) / root_mean_square(g[found.kept] - g[found.kept].mean(0))
    if not (fit_scale or PLAUSIBLE_SCALES[0] < ratio.value < PLAUSIBLE_SCALES[1]):
        raise InputError(
            f"{second.name} would need a scale of {ratio.value:.3g} to match {first.name}. "
            f"{likely_unit(float(ratio.value), second.unit)} Or the unit of {first.name} is wrong. If the scale is "
            "real, add --fit-scale."
        )
    problems = _poorly_determined(found, agreement)
    if not fit_scale:
        found = solved(found.parameters[:6], found.kept, reject=False)

    matrix = evaluate(_turned, found.parameters[:3], matrix.T).T
    scale, offset, kept = float(ratio.value) if fit_scale else 1.0, found.parameters[3:6], found.kept
    residuals = g - offset - scale * h @ matrix.T
    mirrored = bool(np.linalg.det(matrix) < 0)
    notes = [*problems, *fit_warnings(found)]
    if mirrored:
        notes.append(
            "one sensor is the other's mirror image: an axis is reversed, or two columns are swapped. The matrix "
            "includes the reflection, and its angles are those after reversing the second sensor's z."
        )
    if not fit_scale and abs(ratio.value - 1) > max(0.1, 3 * float(ratio.sigma)):
        notes.append(
            f"their scales differ by a factor of {ratio.value:.3f}, which raises the residual and shifts the offset "
            "but leaves the rotation as it is. Add --fit-scale."
        )
    if paired.mean() < 0.9:
        notes.append(f"{np.sum(~paired)} of the first's {len(paired)} samples fall where the second has none.")
    return Alignment(
        matrix=matrix,
        rotation_sigma=rotation_sigma,
        offset=offset,
        offset_sigma=found.estimate(slice(3, 6)).sigma,
        scale=scale,
        scale_ratio=ratio,
        mirrored=mirrored,
        residual_rms=root_mean_square(residuals[kept], fitted=len(found.parameters)),
        residual_rms_all=root_mean_square(residuals, fitted=len(found.parameters)),
        raw_residual_rms=root_mean_square((g - h)[kept]),
        dates=dates,
        residuals=residuals,
        kept=kept,
        converged=found.converged,
        determined=not problems,
        warnings=tuple(f"{first.name} and {second.name}: {note}" for note in notes),
    )


def fuse(
    first: Series, second: Series, alignment: Alignment, *, weight: float | None = None, magnitude: Array
) -> Fusion:
    """The weighted mean of two sensors, in the first's axes. `weight` is the first's, against 1 for the second.

    Without a weight, that is chosen which brings the mean nearest to `magnitude`, the true field's at the first's
    dates. The sensors should then be calibrated.
    """
    check_weight(weight)
    paired, values = resampled(second, first.dates)
    g, h = first.values[paired], alignment.apply(values)
    if weight is None:
        weight = _best_weight(g, h, magnitude[paired])
    fused = Series(f"{first.name} and {second.name}", first.dates[paired], (weight * g + h) / (1 + weight))
    kept = np.isin(fused.dates, alignment.dates[~alignment.kept], invert=True)
    residuals = np.linalg.norm(fused.values, axis=1) - magnitude[paired]
    return Fusion(fused, weight, alignment, residuals, kept & inliers(residuals))


def check_weight(weight: float | None) -> None:
    """Refuse a weight that gives no mean."""
    if weight is not None and not 0 <= weight < math.inf:
        raise InputError(f"--weight is {weight}. Give 0 or more: the first sensor's weight, against 1 for the second.")


def resampled(series: Series, dates: Array) -> tuple[Mask, Array]:
    """Which `dates` the series covers, with a sample or a short gap, and its values at those."""
    if len(series.dates) < 2:
        return np.zeros(len(dates), bool), np.empty((0, 3))
    after = np.clip(np.searchsorted(series.dates, dates), 1, len(series.dates) - 1)
    since, until = dates - series.dates[after - 1], series.dates[after] - dates
    short = since + until <= _LONGEST_GAP * np.median(np.diff(series.dates))
    covered = (np.minimum(abs(since), abs(until)) <= _SAME_DATE_S) | (short & (since > 0) & (until > 0))
    return covered, np.column_stack([np.interp(dates[covered], series.dates, axis) for axis in series.values.T])


def mounting_angles(rotation: Rotation) -> dict[str, float]:
    """In rad: alpha about y, then beta about the new z, then gamma about the new x."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # at beta = ±90°, gamma = 0 is as good as any
        return dict(zip(("alpha", "beta", "gamma"), rotation.as_euler("YZX").tolist(), strict=True))


def _turned(small_rotation: ca.SX, vector: ca.SX) -> ca.SX:
    return rotate(unit(ca.vertcat(1, small_rotation / 2)), vector)


def _mismatch(parameters: ca.SX, first: ca.SX, second: ca.SX) -> ca.SX:
    """Parameters: a small rotation, the offset, and perhaps the scale's logarithm, which treats both sensors alike."""
    scale = ca.exp(parameters[6]) if parameters.numel() > 6 else 1
    return (first - parameters[3:6] - scale * _turned(parameters[:3], second)) / ca.sqrt(scale)


def _start(g: Array, h: Array) -> tuple[Array, Array, float, Mask]:
    """Matrix, offset, scale and inliers, by singular value decompositions on the pairs that agree best."""
    reaches = [np.linalg.norm(values - np.median(values, axis=0), axis=1) for values in (g, h)]
    near = np.all([reach <= 5 * np.quantile(reach, 0.75) for reach in reaches], axis=0)
    candidates = []
    for handedness in (1, -1):
        chosen = near
        for _ in range(4):
            if not (np.ptp(g[chosen], axis=0).any() and np.ptp(h[chosen], axis=0).any()):
                chosen = np.ones(len(g), bool)
            a, b = g[chosen] - g[chosen].mean(axis=0), h[chosen] - h[chosen].mean(axis=0)
            left, _, right = np.linalg.svd(a.T @ b)
            matrix = left * [1, 1, handedness * np.sign(np.linalg.det(left @ right))] @ right
            scale = float(np.linalg.norm(a) / np.linalg.norm(b))
            offset = g[chosen].mean(axis=0) - scale * matrix @ h[chosen].mean(axis=0)
            residuals = g - offset - scale * h @ matrix.T
            errors = np.linalg.norm(residuals, axis=1)
            chosen = errors <= np.quantile(errors, 0.75)
        candidates.append((np.quantile(errors, 0.75), (matrix, offset, scale, inliers(residuals))))
    (proper_error, proper), (mirrored_error, mirrored) = candidates
    # Readings in one plane fit both ways, and a rotation is the likelier.
    return mirrored if mirrored_error < 0.7 * proper_error - 1e-15 else proper


def _poorly_determined(found: Fit, agreement: float) -> list[str]:
    """In words, if the data do not determine the rotation. `agreement` is the residual over the field's spread."""
    if agreement > 0.5:
        return [
            "the alignment is poorly determined, since the sensors disagree by about as much as the field varies. "
            "Check their columns and clocks, or use an arc with more turning."
        ]
    variances, axes = np.linalg.eigh(found.covariance[:3, :3])
    # Noise alone spreads the readings, and so seems to fix a rotation that the field leaves free.
    levers = found.jacobian[found.kept, :, :3] @ axes[:, -1]
    lever = root_mean_square(levers - levers.mean(axis=0))
    if math.degrees(math.sqrt(variances[-1])) < _LARGEST_SIGMA_DEG and lever > found.residual_rms:
        return []
    axis = ", ".join(f"{component:.2f}" for component in axes[:, -1])
    return [
        f"the alignment is poorly determined about the first sensor's direction ({axis}), "
        "across which the field hardly varies. Use a longer arc with more turning."
    ]


def _best_weight(g: Array, h: Array, magnitude: Array) -> float:
    """The weight of least variance, which allows for the error that the sensors share, such as the model's."""
    errors = np.linalg.norm([g, h], axis=2).T - magnitude[:, None]
    errors = errors[inliers(errors[:, 0]) & inliers(errors[:, 1])]
    (first, shared), (_, second) = errors.T @ errors
    if first + second <= 2 * shared:
        return 1.0
    return float(np.clip((second - shared) / (first - shared), *_WEIGHTS)) if first > shared else _WEIGHTS[1]
