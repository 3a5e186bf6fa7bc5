"""The search for a start: hypotheses are fitted on a window that grows, and the worse drop out on the way.

The work is bounded. A window is thinned to a fixed number of samples, and each keeps a fixed number of hypotheses.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...progress import Progress
from .. import least_squares
from ..calibration.calibration import Calibration, algebraic_centres
from ..least_squares import inliers, with_jacobian
from ..smoothing.unknowns import Level, Prior
from ..smoothing.varying import Indices
from .hypothesis import Hypothesis
from .instruments import CLOCK, FIELD_BIAS, FIELD_ERROR, FittedMagnetometer, Instrument, response
from .path import ATTITUDE, RATE, quaternions, rotations

Step = TypeVar("Step")

_LEAST_NOISE = 300e-9  # T: a search that trusts the samples more has narrower basins
_CALIBRATION_SAMPLES = 300
_AS_GOOD, _DISTINCT = 2.0, 0.15  # times the best calibration's residual; of the field, between two offsets


@dataclass(frozen=True)
class Guessed:
    """A calibration that the magnitude allows."""

    constants: dict[str, Array]  # by the names of the sensor's unknowns
    noise: float  # T, that it leaves
    sure: bool

    @property
    def search_noise(self) -> float:
        return max(self.noise, _LEAST_NOISE)

    def field(self, sensor: Instrument) -> Array:
        return _corrected(sensor, self.constants)


def _corrected(sensor: Instrument, constants: Mapping[str, Array]) -> Array:
    """A magnetometer's samples, under a calibration with the names of its unknowns."""
    matrix = evaluate(response, *(constants[f"{sensor.key}_{name}"] for name in ("scale", "shape"))).reshape(3, 3)
    return np.asarray((_undisturbed(sensor, constants) - constants[f"{sensor.key}_offset"]) @ np.linalg.inv(matrix))


def _undisturbed(sensor: Instrument, constants: Mapping[str, Array]) -> Array:
    assert isinstance(sensor, FittedMagnetometer)
    known = [(constants[name], function) for name, function in sensor.couplings.items() if name in constants]
    return np.asarray(sensor.values - sum(np.outer(function(sensor.times), vector) for vector, function in known))


def fields(hypothesis: Hypothesis) -> tuple[Array, Array]:
    """The measured field in the magnetometer's axes, and the inertial one."""
    sensor, constants = hypothesis.instruments[0], hypothesis.values.constants
    return _corrected(sensor, constants), sensor.environment.field(sensor.times + constants[CLOCK])


def calibrations(sensor: FittedMagnetometer, found: Calibration | None) -> list[Guessed]:
    """Each minimum of the magnitude under the sensor's priors; if the magnitude has determined one, only that.

    A spinning sensor's readings lie near a plane, and the magnitude hardly tells on which side of it zero is.
    """
    sure = bool(found and found.determined)
    sensor = sensor[evenly(len(sensor.times), _CALIBRATION_SAMPLES)]
    names, couplings = [f"{sensor.key}_{name}" for name in ("scale", "shape", "offset")], {}
    if found and found.couplings:
        vectors = np.linalg.solve(found.matrix, found.couplings.value.T).T
        couplings = {f"{sensor.key}_by_{each.name}": row for each, row in zip(found.channels, vectors, strict=True)}
    raw = _undisturbed(sensor, couplings)
    magnitudes = np.linalg.norm(sensor.environment.field(sensor.times), axis=1, keepdims=True)
    mean = np.concatenate([sensor.held[name] if name in sensor.held else sensor.priors[name].mean for name in names])
    sigma = np.repeat([1e-6 if name in sensor.held else 0.03 for name in names[:2]] + [1e-4], (1, 5, 3))
    noise = 0.02 * magnitudes.mean() * (len(raw) / 10) ** 0.5  # its errors last, so it counts as ten samples

    def problem(values: Array) -> tuple[Array, Array]:
        errors, slopes = with_jacobian(_magnitude_error, values, raw, magnitudes)
        errors, slopes = errors[:, 0].copy(), slopes[:, 0].copy()
        if np.isfinite(errors).all():  # an outlier costs what the worst sound sample does
            far = ~inliers(errors)
            errors[far], slopes[far] = np.abs(errors[~far]).max(), 0
        return np.append(errors / noise, (values - mean) / sigma), np.vstack([slopes / noise, np.diag(1 / sigma)])

    minima: list[Guessed] = []
    centres = [np.linalg.solve(found.matrix, found.offset)] if found else []
    centres += [] if sure else [mean[6:], *algebraic_centres(raw, magnitudes[:, 0])]
    fits = [least_squares.solve(problem, np.append(mean[:6], each), iterations=25, tolerance=1e-4) for each in centres]
    for fit in sorted(fits, key=lambda each: np.sum(each.residuals**2)):
        errors = noise * fit.residuals[: len(raw)]
        constants = dict(zip(names, np.split(fit.parameters, [1, 6]), strict=True)) | couplings
        guess = Guessed(constants, least_squares.root_mean_square(errors[inliers(errors)]), sure)
        apart = [np.linalg.norm(constants[names[2]] - each.constants[names[2]]) for each in minima]
        as_good = not minima or guess.noise < _AS_GOOD * minima[0].noise + _LEAST_NOISE
        if as_good and min(apart, default=np.inf) > _DISTINCT * magnitudes.mean():
            minima.append(guess)
    return minima[:3]


def _magnitude_error(values: ca.SX, measured: ca.SX, magnitude: ca.SX) -> ca.SX:
    """Along the reading, in the sensor's own units, so that no scale is favoured."""
    reading = measured - values[6:]
    return ca.norm_2(reading) * (1 - magnitude / ca.norm_2(ca.solve(response(values[0], values[1:6]), reading)))


def for_search(whole: Hypothesis, guess: Guessed) -> Hypothesis:
    """With what is small held, and the calibration near this one. Or a short window would excuse anything."""
    noise, own = guess.search_noise, whole.priors
    small = [name for name in own if name.endswith(("_skew", "_delay")) or name == FIELD_BIAS]
    small += [
        name for name in ("gyro_scale", "gyro_clock", CLOCK) if name in own and own[name].spread
    ]  # unless asked for
    priors: dict[str, Prior | None] = dict.fromkeys(small)
    guessed, loose = {name: value for name, value in guess.constants.items() if name in own}, 1 if guess.sure else 3
    for name, value in guessed.items():
        sigma = loose * noise if name == "mag_offset" else own[name].sigma if "_by_" in name else loose * 0.01
        priors[name] = Prior(value, sigma, bounds=own[name].bounds)
    if CLOCK not in small:
        priors[CLOCK] = replace(own[CLOCK], sigma=20.0)
    levels = {name: Level(0) for name in whole.levels if name.endswith((FIELD_ERROR, "_drift"))}
    levels["mag_noise"] = Level(1.2 * noise, 1.0, noise)
    trial = replace(whole.values.having(**guessed), levels={})
    return replace(whole.believing(**priors), own_levels=levels, trial=trial)


def evenly(count: int, most: int) -> Indices:
    """At most so many of the rows, with both ends. They jitter, so that they alias no spin."""
    if count <= most:
        return np.arange(count)
    places = np.linspace(0, count - 1, most)
    places[1:-1] += (places[1] - 1) * np.random.default_rng(0).uniform(-0.5, 0.5, most - 2)
    return np.unique(np.rint(places).astype(np.intp))


def windows(count: int, centre: int, first: float, growth: float) -> Iterator[slice]:
    """Ever wider ones about the centre, up to all rows."""
    size = first
    while size * growth**0.4 < count:
        start = max(0, min(centre - int(size) // 2, count - int(size)))
        yield slice(start, start + int(size))
        size *= growth
    yield slice(0, count)


def within(instruments: Sequence[Instrument], times: Array, most: int) -> tuple[Instrument, ...]:
    """Each from the first to the last of these times, thinned."""
    parts = [each[(each.times >= times[0]) & (each.times <= times[-1])] for each in instruments]
    return tuple(part[evenly(len(part.times), most)] for part in parts)


def survivors(
    found: Sequence[Hypothesis], most: int, alike: Callable[[Hypothesis, Hypothesis], bool], *, patient: bool = False
) -> list[Hypothesis]:
    """The best that are distinct, and that more samples might yet put first. The `patient` drop none for its score."""
    ranked, kept = sorted(found, key=lambda each: each.score), list[Hypothesis]()
    reach = np.inf if patient or not ranked else 40 + 0.5 * sum(each.values.size for each in ranked[0].instruments)
    for each in ranked:
        if len(kept) < most and each.score < ranked[0].score + reach and not any(alike(each, k) for k in kept):
            kept.append(each)
    return kept


def rolled(hypothesis: Hypothesis, angles: Sequence[float], *, together: bool = False) -> list[Hypothesis]:
    """With the attitudes rotated about the field, which a magnetometer cannot see: each alone, or `together`."""
    trial = hypothesis.trial
    field = hypothesis.instruments[0].environment.field(trial.nodes)
    field = field[[len(field) // 2]] if together else field
    axes, attitudes = field / np.linalg.norm(field, axis=1, keepdims=True), rotations(trial.states[ATTITUDE])
    turned = (quaternions(Rotation.from_rotvec(angle * axes) * attitudes) for angle in angles)
    return [replace(hypothesis, trial=replace(trial, states={**trial.states, ATTITUDE: q})) for q in turned]


def reflected(hypothesis: Hypothesis) -> Hypothesis:
    """With the spin axis reflected in the plane that the field stays near, at the same angles from the field."""
    trial = hypothesis.trial
    field, attitudes = hypothesis.instruments[0].environment.field(trial.nodes), rotations(trial.states[ATTITUDE])
    field, normal = field / np.linalg.norm(field, axis=1, keepdims=True), plane_normal(field)
    axis = attitudes.apply(trial.states[RATE]).mean(axis=0)
    old, new = np.cross(field, axis), np.cross(field, axis - 2 * (axis @ normal) * normal)
    angles = np.arctan2(np.sum(np.cross(old, new) * field, axis=1), np.sum(old * new, axis=1))
    q = quaternions(Rotation.from_rotvec(angles[:, None] * field) * attitudes)
    return replace(hypothesis, trial=replace(trial, states={**trial.states, ATTITUDE: q}))


def plane_normal(vectors: Array) -> Array:
    """Of the plane through zero that they lie nearest to."""
    return np.asarray(np.linalg.eigh(vectors.T @ vectors)[1][:, 0])


def field_has_turned(instrument: Instrument, angle: float) -> bool:
    field = instrument.environment.field(instrument.times)
    directions = field / np.linalg.norm(field, axis=1, keepdims=True)
    return bool(np.min(directions @ directions[0]) < np.cos(angle))


def nearest_rotations(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def matching(targets: Array, sources: Array) -> Rotation:
    """The rotation that takes the sources' directions nearest to the targets': Wahba's problem."""
    ends = [each / np.maximum(np.linalg.norm(each, axis=1, keepdims=True), 1e-300) for each in (targets, sources)]
    return Rotation.from_matrix(nearest_rotations(ends[0].T @ ends[1]))


def reporting(progress: Progress, activity: str, steps: Sequence[Step]) -> Iterator[Step]:
    for number, step in enumerate(steps):
        progress(activity, number / len(steps))
        yield step
