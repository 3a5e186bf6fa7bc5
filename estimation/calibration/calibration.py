"""Calibration of a magnetometer against the field's magnitude, which needs no attitude.

::

    calibration = fit_calibration(series, igrf_along(orbit, series.dates), model="ellipsoid")
    corrected = calibration.apply(series.values)  # matrix @ raw - offset

What is minimised is each reading's distance from the ellipsoid on which it should lie, in the sensor's own
units. The plain difference of magnitudes would reward a small scale for shrinking the noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import casadi as ca
import numpy as np
from numpy.polynomial.legendre import legvander

from ...errors import InputError, suggestion
from ...models.core.arrays import Array
from ...telemetry.records import Series
from ...units import NANOTESLA
from ..covariance import scaled_normal_matrix
from ..field_units import PLAUSIBLE_SCALES, likely_unit
from ..least_squares import (
    Fit,
    FittedValue,
    Mask,
    ResidualFunction,
    fit,
    fit_warnings,
    inliers,
    root_mean_square,
    solve,
    with_jacobian,
)

CalibrationModel = Literal["scale", "ellipsoid"]
Reference = Array | Callable[[Array], Array]

# Which parameter each entry of the matrix is. The scale model's zeros are marked -1.
LAYOUTS = {"scale": np.eye(3, dtype=np.intp) - 1, "ellipsoid": np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])}
_HIGHEST_DRIFT_DEGREE = 10
_START_SAMPLES = 1000
_AMBIGUITY_MARGIN = 1.5  # times the best fit's error
_CLOCK_STEP_S = 0.5
_LARGEST_SIGMA = 0.03  # of the matrix's entries over the scale, and of the offsets over the field
_LARGEST_SWAY = 0.5  # of the same, under a systematic error as large as the residual


@dataclass(frozen=True)
class Calibration:
    """``corrected = matrix @ raw - offset``, in T. Each `_sigma` is a standard deviation."""

    name: str
    model: str
    matrix: Array
    matrix_sigma: Array
    offset: Array  # with a drift, the mean over `span`
    offset_sigma: Array
    drift: FittedValue  # (degree, 3): the offset's coefficients of the Legendre polynomials 1, 2, ... over `span`
    span: tuple[float, float]
    clock_offset: FittedValue | None  # s, to add to the sensor's dates
    residual_rms: float  # of the magnitude, over the kept samples
    residual_rms_all: float  # with the rejected samples too
    raw_residual_rms: float  # before calibration, over the kept samples
    modulus: Array = field(repr=False)  # (n,): the reference's, at the fitted clock
    residuals: Array = field(repr=False)  # (n,): the corrected magnitude minus the reference's
    kept: Mask = field(repr=False)
    converged: bool
    determined: bool
    warnings: tuple[str, ...]
    channels: tuple[Series, ...] = ()  # the coils and wheels whose fields were fitted
    couplings: FittedValue | None = None  # (channels, 3): what a unit of each adds to the offset

    @property
    def rejected(self) -> Mask:
        """Which samples are outliers."""
        return ~self.kept

    def offset_at(self, dates: Array) -> Array:
        """The offset (n, 3) with the fields of coils and wheels, and its drift, which stops at the ends of `span`."""
        offset = self.offset + _drift_terms(dates, self.span, len(self.drift.value)) @ self.drift.value
        return np.asarray(offset + (_levels(self.channels, dates) @ self.couplings.value if self.couplings else 0))

    def apply(self, values: Array, dates: Array | None = None) -> Array:
        """Correct readings (..., 3). Without their `dates`, a drifting offset is taken at its mean, with all
        coils and wheels off.
        """
        return np.asarray(values @ self.matrix.T - (self.offset if dates is None else self.offset_at(dates)))


def fit_calibration(
    series: Series,
    reference: Reference,
    model: CalibrationModel = "scale",
    *,
    drift_degree: int = 0,
    fit_clock: bool = False,
    channels: Sequence[Series] = (),
) -> Calibration:
    """Fit a scale, or a symmetric matrix, and three offsets, with no initial guess. Outliers are rejected.

    `reference` is the true field (n, 3) or its magnitude (n,) at the series' dates, in T, or a function that
    gives either for any dates, as `fit_clock` requires. The offsets are polynomials in time of `drift_degree`,
    plus a vector times each of the `channels`: coil currents and wheel speeds.
    """
    idle = [each.name for each in channels if not np.ptp(_levels([each], series.dates))]
    channels = tuple(each for each in channels if each.name not in idle)
    count = _parameter_count(series, model, drift_degree, fit_clock, len(channels))
    if fit_clock and not callable(reference):
        raise InputError("A clock offset cannot be fitted to fixed values. Give the reference as a function of dates.")
    dates, raw, span = series.dates, series.values, (float(series.dates[0]), float(series.dates[-1]))

    def magnitude_at(shift: float) -> Array:
        values = reference(dates + shift) if callable(reference) else reference
        return np.asarray(np.linalg.norm(values, axis=1) if values.ndim == 2 else values)

    sizes = np.abs(levels := _levels(channels, dates)).max(axis=0)
    magnitude, terms = magnitude_at(0), np.hstack([_drift_terms(dates, span, drift_degree), levels / sizes])
    layout = LAYOUTS[model]
    first = layout.max() + 1  # the offsets follow the matrix
    start = np.zeros(count)
    best, other_minimum = _start(series, magnitude, model)
    start[: first + 3] = best

    def problem(noise: float) -> ResidualFunction:
        def on_time(parameters: Array) -> tuple[Array, Array]:
            return magnitude_distances(model, parameters, raw, magnitude, terms, noise)

        def with_clock(parameters: Array) -> tuple[Array, Array]:
            shift = parameters[-1]
            rate = (magnitude_at(shift + _CLOCK_STEP_S) - magnitude_at(shift - _CLOCK_STEP_S)) / (2 * _CLOCK_STEP_S)
            return magnitude_distances(model, parameters, raw, magnitude_at(shift), terms, noise, rate)

        return with_clock if fit_clock else on_time

    if channels:  # whose samples would otherwise pass for outliers
        start = solve(problem(0), start, iterations=20).parameters
    rough = solve(problem(0), start, kept=inliers(problem(0)(start)[0]))
    noise = root_mean_square(rough.residuals[inliers(rough.residuals)]) * _gain(rough.parameters, model)
    start, kept = rough.parameters, inliers(rough.residuals)
    del rough
    found = fit(problem(noise), start, dates, kept=kept)

    entries, offsets = found.estimate(layout), found.estimate(np.arange(first, count - fit_clock).reshape(-1, 3))
    matrix, kept = np.where(layout < 0, 0, entries.value), found.kept
    if fit_clock:
        magnitude = magnitude_at(found.parameters[-1])
    residuals = np.linalg.norm(raw @ matrix.T - offsets.value[0] - terms @ offsets.value[1:], axis=1) - magnitude
    problems = _poorly_determined(found, model, float(magnitude.mean())) + _ambiguity(other_minimum, model)
    drift, coupled = slice(1, 1 + drift_degree), slice(1 + drift_degree, None)
    per_unit = [part[coupled] / sizes[:, None] for part in (offsets.value, offsets.sigma)]
    cautions = _cautions(found, matrix, residuals, magnitude)
    cautions += [f"{name} never changes, so its field cannot be told from the offset." for name in idle]
    return Calibration(
        name=series.name,
        model=model,
        matrix=matrix,
        matrix_sigma=np.where(layout < 0, 0, entries.sigma),
        offset=offsets.value[0],
        offset_sigma=offsets.sigma[0],
        drift=FittedValue(offsets.value[drift], offsets.sigma[drift]),
        span=span,
        clock_offset=found.estimate(-1) if fit_clock else None,
        residual_rms=root_mean_square(residuals[kept], fitted=count),
        residual_rms_all=root_mean_square(residuals, fitted=count),
        raw_residual_rms=root_mean_square((np.linalg.norm(raw, axis=1) - magnitude)[kept]),
        modulus=magnitude,
        residuals=residuals,
        kept=kept,
        converged=found.converged,
        determined=not problems,
        warnings=tuple(f"{series.name}: {text}" for text in [*problems, *cautions]),
        channels=channels,
        couplings=FittedValue(*per_unit) if channels else None,
    )


def _levels(channels: Sequence[Series], dates: Array) -> Array:
    """A column for each."""
    return np.reshape([np.interp(dates, each.dates, each.values[:, 0]) for each in channels], (-1, len(dates))).T


def _parameter_count(series: Series, model: str, drift_degree: int, fit_clock: bool, channels: int) -> int:
    if model not in LAYOUTS:
        raise InputError(f"There is no calibration model {model!r}. {suggestion(model, LAYOUTS)}")
    if not 0 <= drift_degree <= _HIGHEST_DRIFT_DEGREE:
        raise InputError(f"The drift's degree is {drift_degree}. Give 0 to {_HIGHEST_DRIFT_DEGREE}.")
    count = int(LAYOUTS[model].max()) + 1 + 3 * (1 + drift_degree + channels) + fit_clock
    if len(series.dates) < 2 * count:
        raise InputError(
            f"{series.name} has {len(series.dates)} samples, and a fit of {count} parameters needs at least "
            f"{2 * count}. Give a longer arc."
        )
    check_axes_vary(series)
    return count


def check_axes_vary(series: Series) -> None:
    """Refuse a magnetometer with an axis that is constant."""
    if not np.ptp(series.values, axis=0).all():
        axis = "xyz"[np.ptp(series.values, axis=0).argmin()]
        raise InputError(f"{series.name}: its {axis} axis never changes. Check the columns named with --mag.")


def _drift_terms(dates: Array, span: tuple[float, float], degree: int) -> Array:
    return np.asarray(legvander(np.interp(dates, span, (-1, 1)), degree)[:, 1:], float)


def magnitude_distances(
    model: str, parameters: Array, raw: Array, magnitude: Array, terms: Array, noise: float, rate: Array | None = None
) -> tuple[Array, Array]:
    """Residuals and Jacobian. With the magnitude's `rate`, the last parameter is the clock offset it was taken at."""
    known = [magnitude[:, None], np.zeros(1) if rate is None else rate[:, None], parameters[-1:], np.array([noise])]
    return with_jacobian(_distance(model), parameters, raw, np.column_stack([np.ones(len(raw)), terms]), *known)


@cache
def _distance(model: str) -> Callable[..., ca.SX]:
    layout = LAYOUTS[model]
    first = int(layout.max()) + 1

    def equation(
        parameters: ca.SX, raw: ca.SX, terms: ca.SX, magnitude: ca.SX, rate: ca.SX, shift: ca.SX, noise: ca.SX
    ) -> ca.SX:
        matrix = ca.blockcat([[parameters[at] if at >= 0 else 0 for at in row] for row in layout.tolist()])
        offset = ca.reshape(parameters[first : first + 3 * terms.numel()], 3, -1) @ terms
        corrected = matrix @ raw - offset
        length = ca.sqrt(ca.sumsqr(corrected) + 1e-40)
        # Noise across the field lengthens a reading on average.
        expected = ca.sqrt((magnitude + rate * (parameters[-1] - shift)) ** 2 + 2 * noise**2)
        return (length - expected) * length / ca.sqrt(ca.sumsqr(matrix @ corrected) + 1e-40)

    return equation


def _start(series: Series, magnitude: Array, model: str) -> tuple[Array, Array | None]:
    """The matrix's entries and the offsets that fit most samples, and any other minimum that is nearly as good."""
    some = np.linspace(0, len(magnitude) - 1, min(len(magnitude), _START_SAMPLES)).astype(int)
    raw, magnitude = series.values[some], magnitude[some]
    typical = float(np.median(magnitude))
    spheres = []
    for centre in algebraic_centres(raw, magnitude):
        scale = typical / max(np.median(np.linalg.norm(raw - centre, axis=1)), 1e-30)
        spheres.append(_trimmed_fit("scale", scale * np.append(1, centre), raw, magnitude))
    _check_unit(series, raw, typical, min(spheres, key=lambda pair: pair[0])[1][0])

    candidates = spheres
    if model == "ellipsoid":
        starts = [np.concatenate([np.full(3, sphere[0]), np.zeros(3), sphere[1:]]) for _, sphere in spheres]
        candidates = [_trimmed_fit(model, start, raw, magnitude) for start in starts]
    least = max(min(error for error, _ in candidates), 1e-9 * typical)

    def strangeness(parameters: Array) -> float:
        return float(abs(np.log(_gain(parameters, model))) + 0.01 * np.linalg.norm(parameters[-3:]) / typical)

    def distinct(a: Array, b: Array) -> bool:
        gains = _gain(a, model), _gain(b, model)
        return bool(np.linalg.norm(a[-3:] / gains[0] - b[-3:] / gains[1]) * gains[0] > 0.25 * typical)

    # Readings near one plane fit a centre on either side of it. Of fits that are as good, take the likelier sensor.
    best = min((parameters for error, parameters in candidates if error <= 1.1 * least), key=strangeness)
    minima = [other for error, other in candidates if error <= _AMBIGUITY_MARGIN * least and distinct(best, other)]
    return best, min(minima, key=strangeness, default=None)


def algebraic_centres(raw: Array, magnitude: Array) -> list[Array]:
    """Guesses at the reading c in no field. |g - c|² = H² / k² is linear in c, in 1 / k² and in a constant."""
    middle = np.median(raw, axis=0)
    reach = np.linalg.norm(raw - middle, axis=1)
    near = reach <= 3 * np.quantile(reach, 0.75)
    g, squared = raw[near] - middle, magnitude[near] ** 2
    centres = [np.zeros(3)]
    # Where H hardly varies, k = 1 serves better than a fitted k.
    for columns, known in ((np.column_stack([2 * g, squared]), 0), (2 * g, squared)):
        target = np.sum(g**2, axis=1) - known
        centres.append(middle + np.linalg.lstsq(columns - columns.mean(axis=0), target - target.mean())[0][:3])
    # Readings near one plane leave open how far from it the centre lies, and on which side.
    normal = np.linalg.eigh(np.cov(g.T))[1][:, 0]
    foot = centres[-1] - normal * (normal @ (centres[-1] - middle))
    height = np.sqrt(max(np.median(squared - np.sum((raw[near] - foot) ** 2, axis=1)), 0))
    return [*centres, foot + height * normal, foot - height * normal]


def _trimmed_fit(model: str, parameters: Array, raw: Array, magnitude: Array) -> tuple[float, Array]:
    """Least squares over the three quarters of the samples that fit best: their largest error, and the parameters."""

    def problem(parameters: Array) -> tuple[Array, Array]:
        return magnitude_distances(model, parameters, raw, magnitude, np.empty((len(raw), 0)), 0)

    errors = np.abs(problem(parameters)[0][:, 0])
    for _ in range(3):
        found = solve(problem, parameters, kept=errors <= np.quantile(errors, 0.75), iterations=10, tolerance=1e-4)
        parameters, errors = found.parameters, np.abs(found.residuals[:, 0])
    return float(np.quantile(errors, 0.75)), parameters * np.sign(parameters[0])


def _gain(parameters: Array, model: str) -> float:
    return float(np.abs(parameters[np.diag(LAYOUTS[model])]).mean())


def _check_unit(series: Series, raw: Array, typical: float, scale: float) -> None:
    """Refuse readings in a wrong unit. A poor arc can give any scale, so the readings' own size must agree."""
    size, reach = (np.median(np.linalg.norm(raw - centre, axis=1)) for centre in (0, np.median(raw, axis=0)))
    too_large = scale < PLAUSIBLE_SCALES[0] and (reach > 2 * typical or size > 8 * typical)
    if too_large or (scale > PLAUSIBLE_SCALES[1] and size < 0.7 * typical):
        raise InputError(
            f"{series.name} reads {size / NANOTESLA:.3g} nT where IGRF has {typical / NANOTESLA:.0f} nT, and would "
            f"need a scale of {scale:.3g}. {likely_unit(scale, series.unit)}"
        )


def _ambiguity(other_minimum: Array | None, model: str) -> list[str]:
    if other_minimum is None:
        return []
    offsets = ", ".join(f"{value / NANOTESLA:.0f}" for value in other_minimum[-3:])
    return [
        f"the calibration is poorly determined: another, with a scale of {_gain(other_minimum, model):.3g} and "
        f"offsets of ({offsets}) nT, fits nearly as well. Use a longer arc with more turning."
    ]


def _poorly_determined(found: Fit, model: str, typical: float) -> list[str]:
    """In words, if the data do not determine the parameters."""
    layout = LAYOUTS[model]
    first = layout.max() + 1
    scale = _gain(found.parameters, model)
    rows = found.jacobian[found.kept, 0]
    sizes = np.append(np.full(first, scale), np.full(rows.shape[1] - first, typical))
    # An offset's error matters beside the matrix's: together they move the ellipsoid's centre.
    to_centre = np.eye(len(sizes))
    matrix = np.where(layout < 0, 0, found.parameters[layout])
    centre = np.linalg.lstsq(matrix, found.parameters[first : first + 3])[0]
    for index in range(first):
        to_centre[first : first + 3, index] = -((layout == index) @ centre)
    to_centre = (to_centre / sizes[:, None])[: first + 3]
    sigma = np.sqrt(np.diag(to_centre @ found.covariance @ to_centre.T))
    normal, lengths = scaled_normal_matrix(rows)
    inverse = np.linalg.inv(normal + 1e-14 * np.eye(len(normal))) / np.outer(lengths, lengths)
    sway = found.residual_rms * np.sqrt(len(rows) * np.diag(to_centre @ inverse @ to_centre.T))
    loose = (sigma > _LARGEST_SIGMA) | (sway > _LARGEST_SWAY)
    if not loose.any():
        return []
    names = ["the scale" if model == "scale" else "the matrix"] * first + [f"the {axis} offset" for axis in "xyz"]
    which = ", ".join(dict.fromkeys(name for name, weak in zip(names, loose, strict=True) if weak))
    simpler = model != "scale" or len(sizes) > first + 3
    return [
        f"the calibration is poorly determined ({which}), however small its residual. The field's strength and its "
        "direction in the sensor vary too little to tell the parameters apart. Use a longer arc with more turning"
        + (", or fit fewer parameters." if simpler else ".")
    ]


def _cautions(found: Fit, matrix: Array, residuals: Array, magnitude: Array) -> list[str]:
    cautions = fit_warnings(found)
    gains = np.linalg.eigvalsh(matrix)
    if gains[0] < 0.75 or gains[-1] > 1 / 0.75:
        farthest = gains[np.abs(gains - 1).argmax()]
        cautions.append(f"a scale of {farthest:.3g} is far from 1. Trust it only if another arc gives the same.")
    if (share := root_mean_square(residuals[found.kept]) / magnitude.mean()) > 0.1:
        cautions.append(
            f"the residual is {share:.0%} of the field. Check that the orbit is this spacecraft's, that the times "
            "are UTC, and that no torquer was on."
        )
    return cautions
