"""The kinematic motion model: the gyro's rate, integrated, and fitted to the magnetometer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import unit
from ...progress import Progress
from ...telemetry.records import Series
from ...units import DEGREE, HOUR, NANOTESLA
from ..least_squares import FittedValue, Mask, inliers, with_jacobian
from ..reference_field import igrf_along
from .gyro_record import FEWEST_SAMPLES, gyro_record
from .kinematic_errors import Errors, degrees_of_freedom_of, errors_of
from .kinematic_problem import KinematicArc, KinematicSolution, Trial, offsets, readings, solve, worth_of_a_sample
from .kinematic_stages import (
    BIAS,
    CLOCK,
    DRIFT,
    GYRO_CLOCK,
    GYRO_SCALE,
    MOUNTING,
    OF_FIELD,
    OFFSET,
    SCALE,
    SHAPE,
    response,
    true_rate,
    whole_calibration,
)
from .kinematic_start import extended, find_start, nearest_known
from .motion import UNKNOWN_ATTITUDE, Flag, Motion, Observations, without_flips

_FEWEST_FIELD_SAMPLES = 12
_HIGHEST_DRIFT_DEGREE = 10
_LEAST_NOISE, _LEAST_SEARCH_NOISE = 5e-9, 300e-9  # T
_FIELD_STEP, _LARGEST_CLOCK_OFFSET = 20.0, 600.0  # s
_DEG_SQRT_H = DEGREE / HOUR**0.5  # rad/√s
_ROUNDS, _ITERATIONS = 8, 40
_LOOSE_ANGLE, _USUAL_MISALIGNMENT = np.radians(3), np.radians(2)
_GYRO_SCALE_PRIOR, _GYRO_CLOCK_PRIOR = 0.02, 10.0
_CLEAR_GAIN = 20.0  # in the sum of squares; three needless parameters reach it once in 6000 times
_ALLOWED = 14.2  # chi-squared of three degrees of freedom, as rare as three sigma


@dataclass(frozen=True, kw_only=True)
class KinematicOptions:
    """What to fit besides the attitude, the gyro's bias, and the magnetometer's mounting and calibration."""

    fit_clock: bool = False  # an offset of all time stamps from the orbit's time
    fit_gyro_clock: bool = False  # an offset of the gyro's stamps from the magnetometer's
    fit_gyro_scale: bool = False
    drift_degree: int = 0  # of the magnetometer's offset, as a polynomial in time
    gyro_noise_deg_sqrt_h: float | None = (
        None  # its angle random walk; by default from the scatter of the gyro's samples
    )

    def __post_init__(self) -> None:
        if not 0 <= self.drift_degree <= _HIGHEST_DRIFT_DEGREE:
            raise InputError(f"The drift's degree is {self.drift_degree}. Give 0 to {_HIGHEST_DRIFT_DEGREE}.")
        if not 0 <= (self.gyro_noise_deg_sqrt_h or 0) <= 1000:
            raise InputError(f"--gyro-noise-deg-sqrt-h is {self.gyro_noise_deg_sqrt_h}. Give 0 to 1000, in °/√h.")


def check_gyro(gyro: Series | None) -> Series:
    """The gyro, if it can serve the kinematic model."""
    if gyro is None or len(gyro.dates) < FEWEST_SAMPLES:
        raise InputError(
            f"The kinematic model needs a gyro with at least {FEWEST_SAMPLES} samples. Add the gyro's file, or name "
            "its columns with --gyro X,Y,Z:UNIT. For a spacecraft without control, use --model axisymmetric or rigid."
        )
    return gyro


def fit_kinematic(observations: Observations, options: KinematicOptions, progress: Progress) -> Motion:
    """Find the motion with no initial guess."""
    whole = _arc(observations, options)
    covered = ~whole.gyro.within(whole.gyro.long_gap, whole.times)
    if covered.sum() < _FEWEST_FIELD_SAMPLES:
        raise InputError(
            f"The gyro's record covers {covered.sum()} of the {len(covered)} magnetometer samples, and a "
            f"reconstruction needs at least {_FEWEST_FIELD_SAMPLES}. Give records that overlap, and check their clocks."
        )
    arc, prior = whole[covered], _prior(observations, options)
    solution, used, noise, ambiguity = _best_fit(arc, prior, observations, progress)
    errors = errors_of(arc, solution.trial, prior, noise, used)
    parallel = _axes_may_be_parallel(solution.trial, errors)
    if parallel:
        narrow = prior.copy()
        narrow[MOUNTING] = _USUAL_MISALIGNMENT / errors.widening
        pulled = solve(arc, solution.trial, narrow, noise, used=used, iterations=_ITERATIONS)
        if parallel := pulled.converged:
            solution, errors = pulled, errors_of(arc, pulled.trial, prior, noise, used)

    trial = extended(solution.trial, arc, whole, restart=False)
    q, parameters = without_flips(evaluate(unit, trial.q_inertial_from_body)), trial.parameters
    flags = np.where(whole.gyro.within(whole.gyro.gap, whole.times), Flag.BRIDGED, Flag.FITTED)
    flags[~covered], flags[arc.rows[~used]] = Flag.EXTRAPOLATED, Flag.REJECTED
    sigma = _attitude_sigma(q, errors, arc, whole)
    gyro_readings, gyro_slopes = whole.gyro.rates(whole.times - parameters[GYRO_CLOCK])
    rate = evaluate(true_rate, gyro_readings, parameters)
    unstretch, offset = np.linalg.inv(evaluate(response, parameters).reshape(3, 3)), offsets(whole, parameters)
    estimates = _estimates(observations, trial, errors, prior)
    estimates["initial_attitude_rad"] = FittedValue(Rotation.from_quat(q[0], scalar_first=True).as_rotvec(), sigma[0])
    return Motion(
        dates=observations.field.dates,
        q_inertial_from_body=q,
        attitude_sigma=sigma,
        rate_body=rate,
        rate_change_body=evaluate(true_rate, gyro_readings + gyro_slopes, parameters) - rate,
        measured_field=(whole.measured - offset) @ unstretch.T,
        fitted_field=(readings(whole, trial)[..., -1] - offset) @ unstretch.T,
        flags=flags,
        residual_rms_xyz=np.sqrt(
            np.sum((solution.residuals[used] @ unstretch.T) ** 2, axis=0) / errors.degrees_of_freedom
        ),
        parameters=estimates,
        converged=solution.converged,
        clock_offset=parameters[CLOCK].item(),
        diagnostics={
            "gyro_noise_deg_sqrt_h": whole.gyro.random_walk / _DEG_SQRT_H,
            "effective_unknowns": 3 * (used.sum() - errors.degrees_of_freedom),
            "correlation_widening": errors.widening,
        },
        warnings=(
            *_gap_warnings(arc, flags),
            *_warnings(errors, prior, sigma[covered], parallel, ambiguity),
            *_hints(arc, solution, prior, noise, used),
        ),
        advice="Check the gyro's unit, the order and signs of its axes, and the orbit. Then try --fit-clock, "
        "--fit-gyro-clock, --fit-gyro-scale, --drift-degree or a larger --gyro-noise-deg-sqrt-h.",
    )


def _arc(observations: Observations, options: KinematicOptions) -> KinematicArc:
    field, gyro = observations.field, check_gyro(observations.gyro)
    walk = None if options.gyro_noise_deg_sqrt_h is None else options.gyro_noise_deg_sqrt_h * _DEG_SQRT_H
    times = field.dates - field.dates[0]
    record = gyro_record(gyro.dates - field.dates[0], gyro.values, (0, times[-1]), walk)
    basis = np.asarray(legvander(np.interp(times, times[[0, -1]], (-1, 1)), options.drift_degree)[:, 1:], float)
    reference = _reference(observations, times, options.fit_clock)
    return KinematicArc(times, field.values, basis, record, record.grid(times), reference, np.arange(len(times)))


def _reference(
    observations: Observations, times: Array, shifting: bool
) -> Callable[[float, NDArray[np.intp]], tuple[Array, Array]]:
    """The inertial field and its slope, at some rows' times plus a clock offset."""
    dates = observations.field.dates
    if not shifting:
        field = igrf_along(observations.orbit, dates)
        return lambda _, rows: (field[rows], np.zeros(3))
    reach = round(_LARGEST_CLOCK_OFFSET / _FIELD_STEP) + 2
    knots = _FIELD_STEP * np.unique(np.unique(times // _FIELD_STEP)[:, None] + np.arange(-reach, reach + 1))
    spline = CubicSpline(knots, igrf_along(observations.orbit, dates[0] + knots))

    def shifted(offset: float, rows: NDArray[np.intp]) -> tuple[Array, Array]:
        moments = times[rows] + np.clip(offset, -_LARGEST_CLOCK_OFFSET, _LARGEST_CLOCK_OFFSET)
        return spline(moments), spline(moments, 1)

    return shifted


def _prior(observations: Observations, options: KinematicOptions) -> Array:
    """Standard deviations before the fit. They are wide, and matter only where the data say next to nothing."""
    prior = np.zeros(OF_FIELD.stop + 3 * options.drift_degree)
    prior[BIAS], prior[MOUNTING], prior[OFFSET], prior[DRIFT] = 0.1, 1.0, 20e-6, 10e-6
    prior[SCALE], prior[SHAPE] = (
        0.5 * (observations.calibration != "none"),
        0.1 * (observations.calibration == "ellipsoid"),
    )
    prior[GYRO_SCALE], prior[GYRO_CLOCK] = (
        _GYRO_SCALE_PRIOR * options.fit_gyro_scale,
        _GYRO_CLOCK_PRIOR * options.fit_gyro_clock,
    )
    prior[CLOCK] = 200.0 * options.fit_clock
    return prior


def _search_prior(prior: Array, observations: Observations) -> Array:
    """On a short window, loose parameters would excuse a wrong attitude."""
    tight = prior / 10
    tight[BIAS], tight[MOUNTING], tight[SHAPE], tight[DRIFT] = prior[BIAS] / 2, prior[MOUNTING], 0, 0
    tight[GYRO_SCALE] = prior[GYRO_SCALE]
    if observations.calibration_in_doubt:
        tight[SCALE], tight[OFFSET] = prior[SCALE], prior[OFFSET]
    return tight


def _best_fit(
    arc: KinematicArc, prior: Array, observations: Observations, progress: Progress
) -> tuple[KinematicSolution, Mask, Array, float]:
    """The solution, the samples that it uses, their noise, and the angle to another that fits about as well."""
    # A gyro that is said to be better than it looks is believed only by degrees.
    walks = arc.gyro.seen_walk / 4.0 ** np.arange(4)
    first, *firmer = [replace(arc, gyro=arc.gyro.with_walk(walk)) for walk in walks if walk > arc.gyro.random_walk] or [
        arc
    ]
    noise = np.full(3, max(observations.noise, _LEAST_SEARCH_NOISE))
    found, ambiguity = find_start(first, _search_prior(prior, observations), noise, progress)
    progress("Fitting the whole arc", None)
    # Errors that last would otherwise outvote the prior, and drive a steady spin's fit towards absurd biases.
    firm = prior.copy()
    firm[BIAS] *= np.sqrt(worth_of_a_sample(readings(first, found)[..., -1] - first.measured))
    solution = solve(first, found, firm, noise, iterations=_ITERATIONS)
    for stage in firmer:
        solution = solve(stage, solution.trial, firm, noise, iterations=_ITERATIONS)
    return *_settled(arc, solution, firm), ambiguity


def _settled(arc: KinematicArc, solution: KinematicSolution, prior: Array) -> tuple[KinematicSolution, Mask, Array]:
    """Reject outliers, take the noise from the rest and solve again, until neither changes."""
    used = inliers(solution.residuals)
    noise = np.maximum(np.sqrt(np.mean(solution.residuals[used] ** 2, axis=0)), _LEAST_NOISE)
    for remaining in reversed(range(_ROUNDS)):
        solution = solve(arc, solution.trial, prior, noise, used=used, iterations=_ITERATIONS)
        degrees_of_freedom = degrees_of_freedom_of(solution, used)
        kept = inliers(solution.residuals / noise)
        seen = np.maximum(np.sqrt(np.sum(solution.residuals[used] ** 2, axis=0) / degrees_of_freedom), _LEAST_NOISE)
        if not (remaining and solution.converged) or (
            np.array_equal(kept, used) and np.allclose(seen / noise, 1, 0.02)
        ):
            break
        used, noise = kept, seen
    return solution, used, noise


def _axes_may_be_parallel(trial: Trial, errors: Errors) -> bool:
    """Whether the mounting is poorly determined, and the most common one is among those that the data allow."""
    spread = errors.covariance[MOUNTING, MOUNTING]
    rotation = Rotation.from_quat(trial.q_sensor_from_body, scalar_first=True).as_rotvec()
    distance = rotation @ np.linalg.solve(spread + _USUAL_MISALIGNMENT**2 * np.eye(3), rotation)
    return bool(np.linalg.eigvalsh(spread)[-1] > _LOOSE_ANGLE**2 and distance < _ALLOWED)


def _attitude_sigma(q: Array, errors: Errors, arc: KinematicArc, whole: KinematicArc) -> Array:
    """About the body axes. Away from the fitted samples, the gyro's walk and the error of its bias add to it."""
    nearest = nearest_known(arc, whole)
    walked = np.abs(whole.gyro.walked(whole.times) - whole.gyro.walked(arc.times)[nearest])
    drifted = np.diag(errors.covariance)[BIAS].max() * (whole.times - arc.times[nearest]) ** 2
    body_axes = Rotation.from_quat(q, scalar_first=True).as_matrix()
    variances = np.sum(body_axes * (errors.attitude[nearest] @ body_axes), axis=1) + (walked + drifted)[:, None]
    return np.asarray(np.minimum(np.sqrt(variances), UNKNOWN_ATTITUDE))


def _estimates(observations: Observations, trial: Trial, errors: Errors, prior: Array) -> dict[str, FittedValue]:
    values, sigmas = trial.parameters, np.sqrt(np.diag(errors.covariance))
    mounting = Rotation.from_quat(trial.q_sensor_from_body, scalar_first=True).as_matrix()
    so_far = np.column_stack([observations.matrix, observations.offset]).ravel("F")
    whole, jacobian = (part[0] for part in with_jacobian(whole_calibration, values, so_far[None]))
    spread = np.sqrt(np.diag(jacobian @ errors.covariance @ jacobian.T))
    calibration = FittedValue(
        whole.reshape(-1, 3), spread.reshape(-1, 3)
    )  # the matrix's columns, the offset, its drift
    by_rotations = np.cross(np.eye(3)[:, None], mounting.T)  # rotation, column, row
    mounting_variances = np.einsum("aji,ab,bji->ij", by_rotations, errors.covariance[MOUNTING, MOUNTING], by_rotations)
    estimates = {
        "gyro_bias_rad_s": FittedValue(values[BIAS], sigmas[BIAS]),
        "mounting_rad": FittedValue(Rotation.from_matrix(mounting).as_rotvec(), sigmas[MOUNTING]),
        "mounting_matrix": FittedValue(mounting, np.sqrt(np.abs(mounting_variances))),
        "mag_matrix": FittedValue(calibration.value[:3].T, calibration.sigma[:3].T),
        "mag_offset_nT": FittedValue(calibration.value[3], calibration.sigma[3]).scaled(1 / NANOTESLA),
    }
    if prior[DRIFT].any():
        estimates["mag_offset_drift_nT"] = FittedValue(calibration.value[4:], calibration.sigma[4:]).scaled(
            1 / NANOTESLA
        )
    for name, place in (
        ("gyro_scale_error", GYRO_SCALE),
        ("gyro_clock_offset_s", GYRO_CLOCK),
        ("clock_offset_s", CLOCK),
    ):
        if prior[place].any():
            estimates[name] = FittedValue(values[place].squeeze(), sigmas[place].squeeze())
    return estimates


def _hints(arc: KinematicArc, solution: KinematicSolution, prior: Array, noise: Array, used: Mask) -> list[str]:
    """The gyro's errors that the data show, though they were not fitted: by what one step with them free would gain."""
    baseline = solve(arc, solution.trial, prior, noise, used=used, iterations=1).step.decrease
    hints = []
    for place, sigma, error, flag in (
        (GYRO_SCALE, _GYRO_SCALE_PRIOR, "scale errors", "--fit-gyro-scale"),
        (GYRO_CLOCK, _GYRO_CLOCK_PRIOR, "a clock offset", "--fit-gyro-clock"),
    ):
        wider = prior.copy()
        wider[place] = sigma
        gain = solve(arc, solution.trial, wider, noise, used=used, iterations=1).step.decrease - baseline
        if gain * worth_of_a_sample(solution.residuals) > _CLEAR_GAIN:
            hints.append(f"The gyro seems to have {error}, which the standard deviations do not cover. Try {flag}.")
    return hints


def _gap_warnings(arc: KinematicArc, flags: NDArray[np.int_]) -> list[str]:
    gyro, warnings = arc.gyro, []
    inside = (gyro.edges[:-1] >= arc.times[0]) & (gyro.edges[1:] <= arc.times[-1])
    lengths = np.diff(gyro.edges)
    if len(short := lengths[inside & gyro.gap & ~gyro.long_gap]):
        warnings.append(
            f"The gyro's record has short gaps ({len(short)}, the longest {short.max():.0f} s). The rate is "
            "interpolated across them, and the attitude is held only loosely there."
        )
    if restarts := np.count_nonzero(np.diff(gyro.pieces(arc.times))):
        warnings.append(
            f"The gyro's record has gaps too long to bridge ({restarts}). After each, the attitude starts afresh "
            "from the field."
        )
    if count := np.sum(flags == Flag.EXTRAPOLATED):
        warnings.append(
            f"{count} magnetometer samples lie in long gaps of the gyro's record or outside it, and are not fitted. "
            f"Their rows have flag {Flag.EXTRAPOLATED:d} and an extrapolated attitude: mind their standard deviations."
        )
    return warnings


def _warnings(errors: Errors, prior: Array, attitude_sigma: Array, parallel: bool, ambiguity: float) -> list[str]:
    """In words, what the data do not determine."""
    warnings = []
    variances, axes = np.linalg.eigh(errors.covariance[MOUNTING, MOUNTING])
    if (worst := np.sqrt(variances[-1])) > _LOOSE_ANGLE:
        warnings.append(
            f"The mounting is poorly determined: ± {np.degrees(min(worst, UNKNOWN_ATTITUDE)):.0f}° about the "
            f"magnetometer's direction ({', '.join(f'{x:.2f}' for x in axes[:, -1])}). Without slews about two "
            "different axes it cannot be told from the initial attitude, so the attitude of the gyro's axes shares "
            "this error, however small the residual, and both may be further off than stated. "
            "Use an arc with more varied turning."
            + " The data allow the two sensors' axes to be nearly parallel, and the values given assume so."
            * parallel
        )
    elif (share := np.mean(attitude_sigma.max(axis=1) > _LOOSE_ANGLE)) > 0.05:
        warnings.append(
            f"The attitude is poorly determined, to worse than {np.degrees(_LOOSE_ANGLE):.0f}°, on {share:.0%} of the "
            "fitted rows. A rotation about the field shows only as the field's direction changes, which takes an "
            "unbroken record of a good part of an orbit, and a gyro that is steady for that long."
        )
    if ambiguity > 4 * np.median(np.linalg.norm(attitude_sigma, axis=1)):
        warnings.append(
            f"The attitude is ambiguous: another, {np.degrees(ambiguity):.0f}° away, fits about as well, and the "
            "standard deviations do not cover it. Use a longer arc."
        )
    sigmas = np.sqrt(np.diag(errors.covariance))
    names = {
        "the gyro's bias": BIAS,
        "the gyro's scale errors": GYRO_SCALE,
        "the gyro's clock offset": GYRO_CLOCK,
        "the magnetometer's offset": OFFSET,
        "the magnetometer's matrix": slice(SCALE.start, SHAPE.stop),
        "the clock offset": CLOCK,
        "the offset's drift": DRIFT,
    }
    if loose := [name for name, place in names.items() if np.any(sigmas[place] > 0.2 * prior[place])]:
        warnings.append(
            f"This arc leaves poorly determined: {', '.join(loose)}. Use a longer one with more varied turning, or "
            "fit fewer parameters."
        )
    return warnings
