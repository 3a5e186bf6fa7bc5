"""The dynamic motion models: an uncontrolled body's equations of motion, fitted to one arc."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import unit
from ...units import MINUTE
from ..least_squares import FittedValue, Mask, inliers, root_mean_square
from ..reference_field import igrf_along
from .dynamic_options import DynamicOptions
from .dynamic_parameters import Description
from .dynamic_problem import (
    COARSE,
    DynamicArc,
    DynamicCandidate,
    Prior,
    attitude_sigma,
    covariance_root,
    linearised,
    propagate,
    solve,
    surroundings_along,
)
from .dynamic_stages import (
    AERO,
    ASYMMETRY,
    ATTITUDE,
    DIPOLE,
    ODDS,
    OF_MOTION,
    OF_SENSORS,
    RATE,
    SIDE_AERO,
    SPIN_UP,
    odds_of,
    ratio_of,
)
from .dynamic_start import Hints, mirrored_calibration, search, shaped_like
from .kinematic_problem import worth_of_a_sample
from .kinematic_stages import BIAS, GYRO_SCALE, MOUNTING, OFFSET, SCALE, SHAPE, response
from .motion import UNKNOWN_ATTITUDE, Flag, Motion, Observations, without_flips

DynamicModel = Literal["axisymmetric", "rigid"]

FEWEST_SAMPLES = 16
_MOST_POINTS = 5000  # of each sensor; a denser arc is thinned
_LEAST_NOISE = np.array([5e-9, 1e-9])  # T and rad/s
_LEAST_SEARCH_NOISE, _GYRO_SEARCH_SHARE, _LEAST_GYRO_SEARCH_NOISE = 300e-9, 0.02, 1e-4
_ROUNDS, _ITERATIONS, _NO_GAIN = 6, 25, 1.0  # the last in chi-squared
_CLEAR_GAIN, _WORTHWHILE = 30.0, 0.95  # in chi-squared, and of the residual, for a model with more parameters
_AMBIGUITY_MARGIN, _REJECTION_COST = 16.0, 25.0  # in chi-squared
_SHAPE_PRIOR = 0.1
_LARGEST_STRAIN = 4.0
_LOOSE_ANGLE, _LOOSE_SHARE = np.radians(3), 0.05
_SUSPECT_EXCESS, _MODEL_ERROR = 1.5, 200e-9  # times the noise that the magnitude shows, or than IGRF's own error in T
_INSTANT = 1e-3  # rad of rotation, over which the rate's change is taken


@dataclass(frozen=True)
class OtherMotion:
    """Another motion that fits about as well."""

    chi_squared_excess: float
    attitude_difference_deg: float  # RMS
    spin_deg_s: float
    inertia_ratio: float


@dataclass(frozen=True)
class Continuation:
    """The motion after the arc's last sample."""

    dates: Array = field(repr=False)
    q_inertial_from_body: Array = field(repr=False)
    attitude_sigma: Array = field(repr=False)
    rate_body: Array = field(repr=False)


@dataclass(frozen=True)
class DynamicFit:
    """One arc's motion, and what only a dynamic model knows of it."""

    model: DynamicModel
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


@dataclass(frozen=True)
class _Settled:
    """A candidate after the rejection of outliers, with the noise that it leaves."""

    arc: DynamicArc
    prior: Prior
    firm: Prior  # as it was weighed against samples whose errors last
    candidate: DynamicCandidate
    kept: Mask


def fit_dynamic(
    observations: Observations, model: DynamicModel | None, options: DynamicOptions, kinematic: Motion | None = None
) -> DynamicFit:
    """Find the motion with no initial guess. With no `model`, it is rigid only if that fits clearly better.

    Observations with a gyro come with their `kinematic` motion, which may cover more than this arc.
    """
    whole = _arc(observations, options)
    hints = Hints(options.spin, options.inertia, state_known=kinematic is not None)
    priors = [_prior(observations, options, kinematic, rigid=rigid) for rigid in (False, True)]
    best, others = _best_fit(whole, priors, hints, model, options)
    if observations.calibration_in_doubt and (mirrored := _mirrored(whole, priors, options)):
        other, more = _best_fit(whole, mirrored, hints, model, options)
        best, others = (other, [*more, others[0]]) if _likelier(other, best) else (best, [*others, more[0]])
    rigid = bool(best.prior.sigma[ASYMMETRY].any())
    parameters, root = (
        best.candidate.parameters,
        covariance_root(best.arc, best.candidate.parameters, best.prior, best.kept),
    )
    description = Description(observations, rigid, options.fit_gyro_scale, options.trace)
    motion = _motion(whole, best, root, observations, description.estimates(parameters, root))
    minima = _other_minima(best, others, motion)
    motion = replace(motion, warnings=tuple(_warnings(motion, best, minima, observations)))
    continuation = _continued(whole, parameters, root, observations, options) if options.continue_min else None
    axes = description.principal_axes(parameters)
    return DynamicFit("rigid" if rigid else "axisymmetric", motion, axes, minima, continuation)


def _arc(observations: Observations, options: DynamicOptions) -> DynamicArc:
    dates, measured, gyro = observations.field.dates, observations.field.values, observations.gyro
    reference, count = igrf_along(observations.orbit, dates), len(dates)
    noise = np.array([max(observations.noise, _LEAST_SEARCH_NOISE), _LEAST_GYRO_SEARCH_NOISE])
    span = dates[-1] - dates[0] + MINUTE * options.continue_min
    surroundings = surroundings_along(observations.orbit, dates[0], span, options.f107, options.ap)
    if gyro and (within := (gyro.dates >= dates[0]) & (gyro.dates <= dates[-1])).sum() > 2:
        rates = gyro.values[within]
        scatter = np.median(np.abs(np.diff(rates, 2, axis=0))) / 1.65  # the standard deviation, if the noise is white
        noise[1] = max(noise[1], scatter, _GYRO_SEARCH_SHARE * np.median(np.linalg.norm(rates, axis=1)))
        dates, measured = np.append(dates, gyro.dates[within]), np.vstack([measured, rates])
        reference = np.vstack([reference, 0 * rates])
    nyquist = np.inf if gyro or options.spin else np.pi / np.median(np.diff(dates))
    arc = DynamicArc(
        dates - dates[0], measured, reference, np.arange(len(dates)) >= count, noise, surroundings, nyquist
    )
    return arc[np.argsort(arc.times, kind="stable")]


def _prior(observations: Observations, options: DynamicOptions, kinematic: Motion | None, *, rigid: bool) -> Prior:
    """Wide enough for anything from a CubeSat to a station. It matters only where the data say next to nothing."""
    mean, sigma = np.zeros((2, OF_MOTION.stop))
    sigma[OFFSET], sigma[SCALE] = 20e-6, 0.5 * (observations.calibration != "none")
    sigma[SHAPE] = _SHAPE_PRIOR * (observations.calibration == "ellipsoid")
    mean[ODDS], sigma[ODDS], sigma[AERO], sigma[SPIN_UP] = odds_of(0.8), 1.5, 0.03, 2e-5
    if rigid:
        sigma[ASYMMETRY], sigma[SIDE_AERO], sigma[DIPOLE] = 1, 0.03, 2
    if options.inertia is not None:
        mean[ODDS], sigma[ODDS] = shaped_like(mean, options.inertia)[ODDS], 0.5
    if kinematic:
        row = np.searchsorted(kinematic.dates, observations.field.dates[0])
        mean[ATTITUDE] = Rotation.from_quat(kinematic.q_inertial_from_body[row], scalar_first=True).as_rotvec()
        mean[RATE], sigma[GYRO_SCALE] = kinematic.rate_body[row], 0.02 * options.fit_gyro_scale
        mean[BIAS], sigma[BIAS] = kinematic.parameters["gyro_bias_rad_s"].value, 0.05
        mean[MOUNTING], sigma[MOUNTING] = kinematic.parameters["mounting_rad"].value, 0.5
    return Prior(mean, sigma)


def _mirrored(whole: DynamicArc, priors: Sequence[Prior], options: DynamicOptions) -> list[Prior]:
    """The priors about the other calibration that the magnitude allows, if there is one."""
    mirrored = [Prior(prior.mean.copy(), prior.sigma.copy()) for prior in priors]
    for prior in mirrored:
        prior.sigma[SHAPE] = np.maximum(prior.sigma[SHAPE], _SHAPE_PRIOR * options.may_fit_ellipsoid)
    if (sensors := mirrored_calibration(whole, mirrored[0])) is None:
        return []
    for prior in mirrored:
        prior.mean[OF_SENSORS] += sensors
    return mirrored


def _best_fit(
    whole: DynamicArc, priors: Sequence[Prior], hints: Hints, model: DynamicModel | None, options: DynamicOptions
) -> tuple[_Settled, list[DynamicCandidate]]:
    """The solution, and all that the search for its model ended with. The priors are those of the two models."""
    simple, free = priors
    if model == "axisymmetric":
        symmetric = search(whole, simple, hints)
        return _refined(whole, symmetric[0].parameters, simple, options), symmetric
    symmetric = search(whole, simple, hints, rounds=1)
    triaxial = search(whole, free, hints, symmetric)
    freer = _refined(whole, triaxial[0].parameters, free, options)
    if model is None:
        symmetric = search(whole, simple, hints, [*symmetric, triaxial[0]], rounds=0)
        simpler = _refined(whole, symmetric[0].parameters, simple, options)
        if not _clearly_better(freer, simpler, whole):
            return simpler, symmetric
    return freer, triaxial


def _refined(whole: DynamicArc, start: Array, prior: Prior, options: DynamicOptions) -> _Settled:
    """The final fit. The attitude can show an ellipsoid in the magnetometer that the magnitude alone did not."""
    arc = _thinned(whole, start, options.thin_s)
    settled = _settled(arc, start, prior)
    if options.may_fit_ellipsoid and not prior.sigma[SHAPE].any():
        sigma = prior.sigma.copy()
        sigma[SHAPE] = _SHAPE_PRIOR
        freer = _settled(arc, settled.candidate.parameters, Prior(prior.mean, sigma))
        return freer if _clearly_better(freer, settled, whole) else settled
    return settled


def _thinned(arc: DynamicArc, parameters: Array, interval: float | None) -> DynamicArc:
    """Normal points: in each interval, the modelled reading at the middle sample plus the mean residual.

    Unlike a mean of the readings, this does not shrink a field that spins.
    """
    if interval is None and max(arc.of_gyro.sum(), (~arc.of_gyro).sum()) <= _MOST_POINTS:
        return arc
    errors = linearised(arc, parameters, propagate(arc, parameters))[0] * arc.sigmas
    rows = np.flatnonzero(_inliers(errors, arc))
    bins = 2 * (arc.times[rows] // (interval or arc.times[-1] / _MOST_POINTS)) + arc.of_gyro[rows]
    order = np.argsort(bins, kind="stable")
    _, firsts, counts = np.unique(bins[order], return_index=True, return_counts=True)
    middles, measured = rows[order][firsts + counts // 2], arc.measured + errors
    measured[middles] -= np.add.reduceat(errors[rows[order]], firsts) / counts[:, None]
    return replace(arc, measured=measured)[np.sort(middles)]


def _inliers(residuals: Array, arc: DynamicArc) -> Mask:
    kept = np.ones(len(residuals), bool)
    for rows in (~arc.of_gyro, arc.of_gyro):
        if rows.any():
            kept[rows] = inliers(residuals[rows])
    return kept


def _settled(arc: DynamicArc, start: Array, prior: Prior) -> _Settled:
    """Reject outliers, take each sensor's noise from the rest and solve again, until neither changes."""
    candidate, firm, kept = solve(arc, start, prior, iterations=4), prior, np.zeros(len(arc.times), bool)
    for _ in range(_ROUNDS):
        chosen, noise = _inliers(candidate.residuals, arc), arc.noise.copy()
        for sensor, rows in enumerate((chosen & ~arc.of_gyro, chosen & arc.of_gyro)):
            if rows.any():
                noise[sensor] *= root_mean_square(candidate.residuals[rows], fitted=3 if sensor else _unknowns(prior))
        noise = np.maximum(noise, _LEAST_NOISE)
        if np.array_equal(chosen, kept) and np.allclose(noise / arc.noise, 1, 0.03):
            break
        arc, kept = replace(arc, noise=noise), chosen
        firm = Prior(prior.mean, prior.sigma * np.sqrt(_worth(candidate, arc)))
        candidate = _converged(arc, candidate.parameters, firm, kept)
        if not candidate.converged:
            break
    return _Settled(arc, prior, firm, candidate, kept)


def _worth(candidate: DynamicCandidate, arc: DynamicArc) -> float:
    """Of one sample, in independent ones."""
    return worth_of_a_sample(candidate.residuals[np.argsort(arc.of_gyro, kind="stable")])


def _converged(arc: DynamicArc, start: Array, prior: Prior, kept: Mask) -> DynamicCandidate:
    """Along a curved valley the solver creeps on. It is done once a whole run gains next to nothing."""
    candidate = solve(arc, start, prior, kept=kept, iterations=_ITERATIONS)
    for _ in range(0 if candidate.converged else _ROUNDS):
        before, candidate = candidate, solve(arc, candidate.parameters, prior, kept=kept, iterations=_ITERATIONS)
        if candidate.converged or (before.cost - candidate.cost) * _worth(candidate, arc) < _NO_GAIN:
            return replace(candidate, converged=True)
    return candidate


def _unknowns(prior: Prior) -> int:
    return int(np.count_nonzero(prior.around(prior.mean).sigma))


def _clearly_better(freer: _Settled, simpler: _Settled, whole: DynamicArc) -> bool:
    """Whether more parameters earn their place, judged on all samples by the noise that the freer fit leaves."""
    arc = replace(whole, noise=freer.arc.noise)
    ours, theirs = (
        linearised(arc, each.candidate.parameters, propagate(arc, each.candidate.parameters))[0]
        for each in (freer, simpler)
    )
    kept = _inliers(ours, arc)
    ratio = np.sum(ours[kept] ** 2) / np.sum(theirs[kept] ** 2)
    return bool(ratio < _WORTHWHILE**2 and -np.log(ratio) * ours.size * worth_of_a_sample(ours[kept]) > _CLEAR_GAIN)


def _likelier(one: _Settled, other: _Settled) -> bool:
    """By the noise that each leaves, and by how far each strains its prior."""
    worth, scores = min(_worth(each.candidate, each.arc) for each in (one, other)), []
    for each in (one, other):
        misfit = 6 * np.sum(np.log(each.arc.sigmas)) + _REJECTION_COST * np.sum(~each.kept)
        scores.append(worth * misfit / len(each.kept) * len(one.kept) + np.sum(_strains(each) ** 2))
    return bool(scores[0] < scores[1])


def _strains(settled: _Settled) -> Array:
    """How far each parameter lies from what was believed of it, in standard deviations."""
    prior = settled.prior.around(settled.candidate.parameters)
    return np.asarray((settled.candidate.parameters - prior.mean) / np.where(prior.sigma > 0, prior.sigma, np.inf))


def _motion(
    whole: DynamicArc, best: _Settled, root: Array, observations: Observations, estimates: dict[str, FittedValue]
) -> Motion:
    arc, parameters = whole[~whole.of_gyro], best.candidate.parameters
    propagated = propagate(arc, parameters)
    errors = linearised(arc, parameters, propagated)[0] * arc.sigmas
    kept = best.kept[~whole.of_gyro] if len(best.kept) == len(whole.times) else inliers(errors)
    unstretch = np.linalg.inv(evaluate(response, parameters).reshape(3, 3))
    measured, errors = (arc.measured - parameters[OFFSET]) @ unstretch.T, errors @ unstretch.T
    instant = _INSTANT / (best.candidate.spin + _INSTANT)
    later = propagate(replace(arc, times=arc.times + instant), parameters)[0]
    diagnostics = {"unknowns": float(_unknowns(best.prior)), "points_fitted": float(best.kept.sum())}
    if whole.of_gyro.any():
        diagnostics["gyro_residual_rms_deg_s"] = float(np.degrees(best.arc.noise[1]))
        diagnostics["gyro_points_rejected"] = float(np.sum(best.arc.of_gyro & ~best.kept))
    return Motion(
        dates=observations.field.dates,
        q_inertial_from_body=without_flips(evaluate(unit, propagated[0][:, :4])),
        attitude_sigma=np.minimum(attitude_sigma(propagated, root), UNKNOWN_ATTITUDE),
        rate_body=propagated[0][:, 4:],
        rate_change_body=(later - propagated[0])[:, 4:] / instant,
        measured_field=measured,
        fitted_field=measured + errors,
        flags=np.where(kept, Flag.FITTED, Flag.REJECTED),
        residual_rms_xyz=np.sqrt(np.sum(errors[kept] ** 2, axis=0) / max(kept.sum() - _unknowns(best.prior) / 3, 1)),
        parameters=estimates,
        converged=best.candidate.converged,
        diagnostics=diagnostics,
        advice="The dynamic models hold only while nothing controls the spacecraft and no wheel turns. Check the "
        "orbit and the clock. Then try a shorter --arc-min, --model rigid, or --spin-deg-s and --inertia-kg-m2.",
    )


def _other_minima(best: _Settled, others: Sequence[DynamicCandidate], motion: Motion) -> tuple[OtherMotion, ...]:
    """Those that the samples do not rule out, and that the standard deviations do not cover."""
    ours, minima, seen = best.candidate, [], [best.candidate]
    worth = _worth(ours, best.arc)
    for other in others[1:]:
        start = other.parameters.copy()
        start[SHAPE] = ours.parameters[SHAPE]
        theirs = solve(best.arc, start, best.firm, kept=best.kept, iterations=_ITERATIONS // 2, angle_per_step=COARSE)
        apart = max(_LOOSE_ANGLE, 2 * motion.attitude_sigma_rms)
        new = all(theirs.angle_from(each) > apart or abs(theirs.spin / each.spin - 1) > 0.2 for each in seen)
        if new and (excess := worth * (theirs.cost - ours.cost)) < _AMBIGUITY_MARGIN:
            seen.append(theirs)
            ratio = ratio_of(theirs.parameters)
            minima.append(OtherMotion(excess, np.degrees(theirs.angle_from(ours)), np.degrees(theirs.spin), ratio))
    return tuple(sorted(minima, key=lambda minimum: minimum.chi_squared_excess))


def _warnings(motion: Motion, best: _Settled, minima: Sequence[OtherMotion], observations: Observations) -> list[str]:
    """In words, what the data do not determine."""
    warnings, ratio = [], motion.parameters["inertia_ratio"]
    if minima:
        minimum = minima[0]
        warnings.append(
            f"The motion is ambiguous: another fits about as well, outside the standard deviations. It spins at "
            f"{minimum.spin_deg_s:.3g} °/s against {np.degrees(best.candidate.spin):.3g}, has an inertia "
            f"ratio of {minimum.inertia_ratio:.3g} against {ratio.value:.3g}, and lies "
            f"{minimum.attitude_difference_deg:.0f}° away at the samples. Use a longer arc or denser samples, or give "
            "--spin-deg-s or --inertia-kg-m2."
        )
    if (excess := motion.residual_rms / max(observations.noise, _MODEL_ERROR)) > _SUSPECT_EXCESS:
        warnings.append(
            f"The residual is {excess:.1f} times that of the field's magnitude. A torque or sensor error is missing "
            "from the model, or the search ended in a false minimum. Compare with a shorter --arc-min."
        )
    if np.abs(_strains(best)).max() > _LARGEST_STRAIN:
        warnings.append(
            "A torque or the calibration came out far beyond what is usual. It may stand in for something that the "
            "model lacks, such as a drifting offset, and then the standard deviations are too small."
        )
    if (share := np.mean(motion.attitude_sigma.max(axis=1) > _LOOSE_ANGLE)) > _LOOSE_SHARE:
        warnings.append(
            f"The attitude is poorly determined, to worse than {np.degrees(_LOOSE_ANGLE):.0f}°, on {share:.0%} of the "
            "rows. A rotation about the field shows only as the field's direction changes. Use a longer arc."
        )
    shape = motion.parameters.get("inertia_kg_m2") or motion.parameters["inertia_over_trace"]
    if ratio.sigma > _LOOSE_SHARE * ratio.value or shape.sigma.max() > _LOOSE_SHARE * shape.value.max():
        warnings.append(
            f"The inertia is poorly determined: its ratio is {ratio.value:.3g} ± {ratio.sigma:.2g}. It shows in "
            "nutation and under the gravity gradient, so a steady spin or a short arc hides it."
        )
    return warnings


def _continued(
    whole: DynamicArc, parameters: Array, root: Array, observations: Observations, options: DynamicOptions
) -> Continuation:
    dates, span = observations.field.dates, MINUTE * options.continue_min
    count = int(np.clip(round(span / np.median(np.diff(dates))), 1, 10 * _MOST_POINTS))
    times = whole.times[-1] + np.linspace(0, span, count + 1)
    propagated = propagate(replace(whole, times=np.append(whole.times, times)), parameters)
    states, changes = (part[-len(times) :] for part in propagated)
    sigma = np.minimum(attitude_sigma((states, changes), root), UNKNOWN_ATTITUDE)
    return Continuation(dates[0] + times, without_flips(evaluate(unit, states[:, :4])), sigma, states[:, 4:])
