"""The dynamic motion models: an uncontrolled body's equations of motion, fitted to one arc."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from ..models.arrays import Array, evaluate
from ..models.rotations import unit
from .dynamic_options import DynamicOptions
from .dynamic_parameters import Description
from .dynamic_program import (
    Arc,
    Candidate,
    Prior,
    attitude_sigma,
    covariance_root,
    fly,
    linearised,
    solve,
    surroundings_along,
)
from .dynamic_stages import (
    AERO,
    ASYMMETRY,
    ATTITUDE,
    DIPOLE,
    LOG_RATIO,
    OF_MOTION,
    RATE,
    SIDE_AERO,
    SPIN_UP,
    inertia,
)
from .dynamic_start import Hints, search, shaped_like
from .kinematic_program import worth_of_a_sample
from .kinematic_stages import BIAS, GYRO_SCALE, MOUNTING, OFFSET, SCALE, SHAPE, response
from .least_squares import Estimate, Mask, inliers, root_mean_square
from .motion import UNKNOWN_ATTITUDE, Flag, Motion, Observations, without_flips
from .reference_field import igrf_along

DynamicModel = Literal["axisymmetric", "rigid"]

FEWEST_SAMPLES = 16
_MOST_POINTS = 5000  # of each sensor; a denser arc is thinned
_LEAST_NOISE = np.array([5e-9, 1e-9])  # T and rad/s
_LEAST_SEARCH_NOISE, _GYRO_SEARCH_SHARE, _LEAST_GYRO_SEARCH_NOISE = 300e-9, 0.02, 1e-4
_ROUNDS = 6
_CLEAR_GAIN, _WORTHWHILE = 30.0, 0.95  # in chi-squared, and of the residual, for a model with more parameters
_RIVAL_MARGIN = 16.0  # in chi-squared
_LOOSE_ANGLE, _LOOSE_SHARE = np.radians(3), 0.05
_SUSPECT_EXCESS, _MODEL_ERROR = 1.5, 200e-9  # times the noise that the modulus shows, or than IGRF's own error in T
_INSTANT = 1e-3  # rad of turn, over which the rate's change is taken


@dataclass(frozen=True)
class Rival:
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
    rivals: tuple[Rival, ...]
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

    arc: Arc
    prior: Prior
    candidate: Candidate
    kept: Mask


def fit_dynamic(
    observations: Observations, model: DynamicModel | None, options: DynamicOptions, kinematic: Motion | None = None
) -> DynamicFit:
    """Find the motion with no initial guess. With no `model`, it is rigid only if that fits clearly better.

    Observations with a gyro come with their `kinematic` motion, which may cover more than this arc.
    """
    whole = _arc(observations, options)
    best, others = _best_fit(whole, observations, model, options, kinematic)
    rigid = bool(best.prior.sigma[ASYMMETRY].any())
    parameters, root = (
        best.candidate.parameters,
        covariance_root(best.arc, best.candidate.parameters, best.prior, best.kept),
    )
    description = Description(observations, rigid, options.fit_gyro_scale, options.trace)
    motion = _motion(whole, best, root, observations, description.estimates(parameters, root))
    rivals = _rivals(best, others, motion)
    motion = replace(motion, warnings=tuple(_doubts(motion, parameters, rivals, observations)))
    continuation = _continued(whole, parameters, root, observations, options) if options.continue_min else None
    axes = description.principal_axes(parameters)
    return DynamicFit("rigid" if rigid else "axisymmetric", motion, axes, rivals, continuation)


def _arc(observations: Observations, options: DynamicOptions) -> Arc:
    dates, measured, gyro = observations.field.dates, observations.field.values, observations.gyro
    reference, count = igrf_along(observations.orbit, dates), len(dates)
    noise = np.array([max(observations.noise, _LEAST_SEARCH_NOISE), _LEAST_GYRO_SEARCH_NOISE])
    span = dates[-1] - dates[0] + 60 * options.continue_min
    surroundings = surroundings_along(observations.orbit, dates[0], span, options.f107, options.ap)
    if gyro and (within := (gyro.dates >= dates[0]) & (gyro.dates <= dates[-1])).sum() > 2:
        rates = gyro.values[within]
        scatter = np.median(np.abs(np.diff(rates, 2, axis=0))) / 1.65  # the deviation, if the noise is white
        noise[1] = max(noise[1], scatter, _GYRO_SEARCH_SHARE * np.median(np.linalg.norm(rates, axis=1)))
        dates, measured = np.append(dates, gyro.dates[within]), np.vstack([measured, rates])
        reference = np.vstack([reference, 0 * rates])
    arc = Arc(dates - dates[0], measured, reference, np.arange(len(dates)) >= count, noise, surroundings)
    return arc[np.argsort(arc.times, kind="stable")]


def _prior(observations: Observations, options: DynamicOptions, kinematic: Motion | None, *, rigid: bool) -> Prior:
    """Wide enough for anything from a CubeSat to a station. It matters only where the data say next to nothing."""
    mean, sigma = np.zeros((2, OF_MOTION.stop))
    sigma[OFFSET], sigma[SCALE] = 20e-6, 0.5 * (observations.calibration != "none")
    sigma[SHAPE] = 0.1 * (observations.calibration == "ellipsoid")
    mean[LOG_RATIO], sigma[LOG_RATIO], sigma[AERO], sigma[SPIN_UP] = np.log(0.6), 1, 0.03, 2e-5
    if rigid:
        sigma[ASYMMETRY], sigma[SIDE_AERO], sigma[DIPOLE] = 0.3, 0.03, 2
    if options.inertia is not None:
        mean[LOG_RATIO], sigma[LOG_RATIO] = shaped_like(mean, options.inertia)[LOG_RATIO], 0.3
    if kinematic:
        row = np.searchsorted(kinematic.dates, observations.field.dates[0])
        mean[ATTITUDE] = Rotation.from_quat(kinematic.q_inertial_from_body[row], scalar_first=True).as_rotvec()
        mean[RATE], sigma[GYRO_SCALE] = kinematic.rate_body[row], 0.02 * options.fit_gyro_scale
        mean[BIAS], sigma[BIAS] = kinematic.parameters["gyro_bias_rad_s"].value, 0.05
        mean[MOUNTING], sigma[MOUNTING] = kinematic.parameters["mounting_rad"].value, 0.5
    return Prior(mean, sigma)


def _best_fit(
    whole: Arc,
    observations: Observations,
    model: DynamicModel | None,
    options: DynamicOptions,
    kinematic: Motion | None,
) -> tuple[_Settled, list[Candidate]]:
    """The solution, and all else that the search for its model ended with."""
    hints = Hints(options.spin, options.inertia, state_known=kinematic is not None)
    prior = _prior(observations, options, kinematic, rigid=False)
    found = search(whole, prior, hints)
    best = _refined(whole, found[0].parameters, prior, options)
    if model != "axisymmetric":
        prior = _prior(observations, options, kinematic, rigid=True)
        triaxial = search(whole, prior, hints, found)
        freer = _refined(whole, triaxial[0].parameters, prior, options)
        if model == "rigid" or _clearly_better(freer, best, whole):
            return freer, triaxial
    return best, found


def _refined(whole: Arc, start: Array, prior: Prior, options: DynamicOptions) -> _Settled:
    """The final fit. The attitude can show an ellipsoid in the magnetometer that the modulus alone did not."""
    arc = _thinned(whole, start, options.thin_s)
    settled = _settled(arc, start, prior)
    if options.may_fit_ellipsoid and not prior.sigma[SHAPE].any():
        sigma = prior.sigma.copy()
        sigma[SHAPE] = 0.1
        freer = _settled(arc, settled.candidate.parameters, Prior(prior.mean, sigma))
        return freer if _clearly_better(freer, settled, whole) else settled
    return settled


def _thinned(arc: Arc, parameters: Array, interval: float | None) -> Arc:
    """Normal points: in each interval, the modelled reading at the middle sample plus the mean residual.

    Unlike a mean of the readings, this does not shrink a field that spins.
    """
    if interval is None and max(arc.of_gyro.sum(), (~arc.of_gyro).sum()) <= _MOST_POINTS:
        return arc
    errors = linearised(arc, parameters, fly(arc, parameters))[0] * arc.deviations
    rows = np.flatnonzero(_inliers(errors, arc))
    bins = 2 * (arc.times[rows] // (interval or arc.times[-1] / _MOST_POINTS)) + arc.of_gyro[rows]
    order = np.argsort(bins, kind="stable")
    _, firsts, counts = np.unique(bins[order], return_index=True, return_counts=True)
    middles, measured = rows[order][firsts + counts // 2], arc.measured + errors
    measured[middles] -= np.add.reduceat(errors[rows[order]], firsts) / counts[:, None]
    return replace(arc, measured=measured)[np.sort(middles)]


def _inliers(residuals: Array, arc: Arc) -> Mask:
    kept = np.ones(len(residuals), bool)
    for rows in (~arc.of_gyro, arc.of_gyro):
        if rows.any():
            kept[rows] = inliers(residuals[rows])
    return kept


def _settled(arc: Arc, start: Array, prior: Prior) -> _Settled:
    """Reject outliers, take each sensor's noise from the rest and solve again, until neither changes."""
    candidate, kept = solve(arc, start, prior, iterations=4), np.zeros(len(arc.times), bool)
    for _ in range(_ROUNDS):
        chosen, noise = _inliers(candidate.residuals, arc), arc.noise.copy()
        for sensor, rows in enumerate((chosen & ~arc.of_gyro, chosen & arc.of_gyro)):
            if rows.any():
                noise[sensor] *= root_mean_square(candidate.residuals[rows], fitted=3 if sensor else _unknowns(prior))
        noise = np.maximum(noise, _LEAST_NOISE)
        if np.array_equal(chosen, kept) and np.allclose(noise / arc.noise, 1, 0.03):
            break
        arc, kept = replace(arc, noise=noise), chosen
        candidate = solve(arc, candidate.parameters, prior, kept=kept)
    return _Settled(arc, prior, candidate, kept)


def _unknowns(prior: Prior) -> int:
    return int(np.count_nonzero(prior.around(prior.mean).sigma))


def _clearly_better(freer: _Settled, simpler: _Settled, whole: Arc) -> bool:
    """Whether more parameters earn their place, judged on all samples by the noise that the freer fit leaves."""
    arc = replace(whole, noise=freer.arc.noise)
    ours, theirs = (
        linearised(arc, each.candidate.parameters, fly(arc, each.candidate.parameters))[0] for each in (freer, simpler)
    )
    kept = _inliers(ours, arc)
    ratio = np.sum(ours[kept] ** 2) / np.sum(theirs[kept] ** 2)
    return bool(ratio < _WORTHWHILE**2 and -np.log(ratio) * ours.size * worth_of_a_sample(ours[kept]) > _CLEAR_GAIN)


def _motion(
    whole: Arc, best: _Settled, root: Array, observations: Observations, estimates: dict[str, Estimate]
) -> Motion:
    arc, parameters = whole[~whole.of_gyro], best.candidate.parameters
    flight = fly(arc, parameters)
    errors = linearised(arc, parameters, flight)[0] * arc.deviations
    kept = best.kept[~whole.of_gyro] if len(best.kept) == len(whole.times) else inliers(errors)
    unstretch = np.linalg.inv(evaluate(response, parameters).reshape(3, 3))
    measured, errors = (arc.measured - parameters[OFFSET]) @ unstretch.T, errors @ unstretch.T
    instant = _INSTANT / (best.candidate.spin + _INSTANT)
    later = fly(replace(arc, times=arc.times + instant), parameters)[0]
    diagnostics = {"unknowns": float(_unknowns(best.prior)), "points_fitted": float(best.kept.sum())}
    if whole.of_gyro.any():
        diagnostics["gyro_residual_rms_deg_s"] = float(np.degrees(best.arc.noise[1]))
        diagnostics["gyro_points_rejected"] = float(np.sum(best.arc.of_gyro & ~best.kept))
    return Motion(
        dates=observations.field.dates,
        q_inertial_from_body=without_flips(evaluate(unit, flight[0][:, :4])),
        attitude_sigma=np.minimum(attitude_sigma(flight, root), UNKNOWN_ATTITUDE),
        rate_body=flight[0][:, 4:],
        rate_change_body=(later - flight[0])[:, 4:] / instant,
        measured_field=measured,
        fitted_field=measured + errors,
        flags=np.where(kept, Flag.FITTED, Flag.REJECTED),
        residual_rms_xyz=np.sqrt(np.sum(errors[kept] ** 2, axis=0) / max(kept.sum() - _unknowns(best.prior) / 3, 1)),
        parameters=estimates,
        converged=best.candidate.converged,
        diagnostics=diagnostics,
        advice="The dynamic models hold only while nothing controls the spacecraft and no wheel turns. Check the "
        "orbit and the clock. Then try a shorter --arc-min, --model rigid, or --spin and --inertia.",
    )


def _rivals(best: _Settled, others: Sequence[Candidate], motion: Motion) -> tuple[Rival, ...]:
    """Those that the samples do not rule out, and that the deviations do not cover."""
    ours, rivals, seen = best.candidate, [], [best.candidate]
    worth = worth_of_a_sample(ours.residuals[best.kept])
    for other in others[1:]:
        start = other.parameters.copy()
        start[SHAPE] = ours.parameters[SHAPE]
        theirs = solve(best.arc, start, best.prior, kept=best.kept, iterations=20)
        apart = max(_LOOSE_ANGLE, 3 * motion.attitude_sigma_rms)
        new = all(theirs.angle_from(each) > apart or abs(theirs.spin / each.spin - 1) > 0.2 for each in seen)
        if new and (excess := worth * (theirs.cost - ours.cost)) < _RIVAL_MARGIN:
            seen.append(theirs)
            ratio = np.exp(theirs.parameters[LOG_RATIO].item())
            rivals.append(Rival(excess, np.degrees(theirs.angle_from(ours)), np.degrees(theirs.spin), ratio))
    return tuple(sorted(rivals, key=lambda rival: rival.chi_squared_excess))


def _doubts(motion: Motion, parameters: Array, rivals: Sequence[Rival], observations: Observations) -> list[str]:
    """In words, what the data do not determine."""
    doubts, ratio = [], motion.parameters["inertia_ratio"]
    if rivals:
        rival = rivals[0]
        doubts.append(
            f"The motion is ambiguous: another fits about as well, and the deviations do not cover it. It spins at "
            f"{rival.spin_deg_s:.3g} °/s against {np.degrees(np.linalg.norm(parameters[RATE])):.3g}, has an inertia "
            f"ratio of {rival.inertia_ratio:.3g} against {ratio.value:.3g}, and lies {rival.attitude_difference_deg:.0f}"
            "° away at the samples. Use a longer arc or denser samples, or give --spin or --inertia."
        )
    if (excess := motion.residual_rms / max(observations.noise, _MODEL_ERROR)) > _SUSPECT_EXCESS:
        doubts.append(
            f"The residual is {excess:.1f} times that of the field's modulus. A torque or a sensor's error is missing "
            "from the model, or the search ended in a false minimum. Compare with a shorter --arc-min."
        )
    if (share := np.mean(motion.attitude_sigma.max(axis=1) > _LOOSE_ANGLE)) > _LOOSE_SHARE:
        doubts.append(
            f"The attitude is poorly determined, to worse than {np.degrees(_LOOSE_ANGLE):.0f}°, on {share:.0%} of the "
            "rows. A turn about the field shows only as the field's direction changes. Use a longer arc."
        )
    moments = np.linalg.eigvalsh(evaluate(inertia, parameters).reshape(3, 3))
    shape = motion.parameters.get("inertia_kg_m2") or motion.parameters["inertia_over_trace"]
    if ratio.sigma > _LOOSE_SHARE * ratio.value or shape.sigma.max() > _LOOSE_SHARE * shape.value.max():
        doubts.append(
            f"The inertia is poorly determined: its ratio is {ratio.value:.3g} ± {ratio.sigma:.2g}. It shows in "
            "nutation and under the gravity gradient, so a steady spin or a short arc hides it."
        )
    elif moments[2] > moments[0] + moments[1]:
        doubts.append(
            "The inertia is impossible: one moment exceeds the sum of the others. Unless the body is nearly flat, "
            "the spin is aliased or the model lacks something, such as a turning wheel."
        )
    return doubts


def _continued(
    whole: Arc, parameters: Array, root: Array, observations: Observations, options: DynamicOptions
) -> Continuation:
    dates, span = observations.field.dates, 60 * options.continue_min
    count = int(np.clip(round(span / np.median(np.diff(dates))), 1, 10 * _MOST_POINTS))
    times = whole.times[-1] + np.linspace(0, span, count + 1)
    flight = fly(replace(whole, times=np.append(whole.times, times)), parameters)
    states, changes = (part[-len(times) :] for part in flight)
    sigma = np.minimum(attitude_sigma((states, changes), root), UNKNOWN_ATTITUDE)
    return Continuation(dates[0] + times, without_flips(evaluate(unit, states[:, :4])), sigma, states[:, 4:])
