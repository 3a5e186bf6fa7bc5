"""From a solved problem to the attitude history: a row per magnetometer time, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import conjugate, difference, multiply, rotate, unit, vector_from_quaternion
from ...units import DEGREE, MINUTE, NANOTESLA
from ..least_squares import FittedValue
from ..smoothing.evidence import gain_bias, leverages
from ..smoothing.problem import Linearised, Weights, limits, whitened
from ..smoothing.unknowns import Point
from ..smoothing.varying import fixed, stage
from .controlled_motion import ControlledMotion
from .fit import Found
from .gyro_motion import GyroMotion
from .hypothesis import Hypothesis
from .instruments import CLOCK, FittedMagnetometer, Instrument, Placed, later_attitude, response
from .motion import UNKNOWN_ATTITUDE, ArcFit, Continuation, Flag, Motion, OtherMotion, without_flips
from .parameters import Description
from .parts import DEG_SQRT_H, Record
from .path import STATE, Path, rotations
from .solving import Solved

_BLOCK = 20_000  # rows at a time, which bounds the memory
_INSTANT = 1e-3  # rad of rotation, over which the rate's change is taken
_MOST_CONTINUED = 50_000
_TRACKER_IS_PARALLEL = np.radians(5)
# Real errors are smoother than the Gauss-Markov ones that stand for them, and their levels are estimates. With this
# factor on every standard deviation, the errors of bench_rough_arcs.py stay within five of them.
_MARGIN = 1.2
_SAME_TIME = 1e-3  # s
_SLIGHT_CLOCK_OFFSET = 1.0  # s, which is allowed for and not reported unasked


@stage(STATE, 1, 4)
def _as_reported(state: ca.SX, delay: ca.SX, mounting: ca.SX) -> ca.SX:
    return ca.vertcat(unit(multiply(later_attitude(state, delay), conjugate(mounting))), rotate(mounting, state[4:]))


@stage(STATE, given=(4,))
def _errors(state: ca.SX, q: ca.SX) -> ca.SX:
    """The attitude's as a rotation vector in body axes, and the rate."""
    return ca.vertcat(vector_from_quaternion(difference(q, state[:4])), state[4:])


def arc_fit(record: Record, found: Found) -> ArcFit:
    posterior, hypothesis, options = _Posterior(found.best), found.best.hypothesis, record.options
    sensor, clock = record.magnetometer(1), hypothesis.trial.constants[CLOCK].item()
    states, covariances = posterior.states(sensor.times)
    q, sigma = without_flips(states[:, :4]), _sigmas(covariances)
    sigma[found.doubtful(sensor.times)] = UNKNOWN_ATTITUDE
    instant = _INSTANT / (hypothesis.spin + _INSTANT)
    change = np.diff([hypothesis.states(sensor.times + each)[:, 4:] for each in (0, instant)], axis=0)[0] / instant

    flags = _flags(hypothesis, sensor.times)
    measured, fitted, outliers = posterior.fields(sensor)
    flags[outliers & (flags != Flag.EXTRAPOLATED)] = Flag.REJECTED
    for other in record.further_instruments():
        measured = (
            posterior.fused(measured, fitted, sensor, other) if isinstance(other, FittedMagnetometer) else measured
        )
    used = np.isin(flags, [Flag.FITTED, Flag.BRIDGED])
    freedom = max(used.sum() - posterior.unknowns / 3, 1)

    description = Description(hypothesis, options, posterior.linearised.problem.layout)
    axes, parameters = description.principal_axes, description.estimates(_MARGIN**2 * posterior.covariance)
    if not options.fit_clock and abs(clock) < 3 * parameters["clock_offset_s"].sigma + _SLIGHT_CLOCK_OFFSET:
        del parameters["clock_offset_s"]
    parameters["initial_attitude_rad"] = FittedValue(rotations(q[0]).as_rotvec(), sigma[0])
    if "inertia_ratio" in parameters:
        spread = np.sqrt(np.diag(axes.T @ covariances[0, 3:, 3:] @ axes))
        spread = np.hypot(spread, np.cross(states[0, 4:] @ axes, parameters["principal_axes_rad"].sigma))
        parameters["initial_rate_rad_s"] = FittedValue(states[0, 4:] @ axes, spread)
        parameters |= {} if found.shows_inertia else _any_inertia(parameters)
    motion = Motion(
        dates=record.telemetry.magnetometers[0].dates,
        q_inertial_from_body=q,
        attitude_sigma=sigma,
        rate_body=states[:, 4:],
        rate_change_body=change,
        measured_field=measured,
        fitted_field=fitted,
        flags=flags,
        residual_rms_xyz=np.sqrt(np.sum((measured - fitted)[used] ** 2, axis=0) / freedom),
        parameters=parameters,
        converged=found.best.converged,
        clock_offset=clock * ("clock_offset_s" in parameters),
        diagnostics=posterior.diagnostics(),
    )
    rivals = tuple(_other(excess, other, hypothesis) for excess, other in found.others)
    later = _continued(record, found.best) if options.continue_min else None
    return ArcFit(found.model, motion, axes, rivals, later)


def _any_inertia(parameters: dict[str, FittedValue]) -> dict[str, FittedValue]:
    """Where bodies of quite other shapes fit as well, the curvature at one of them says nothing."""
    widened = {}
    for name in (name for name in parameters if name.startswith("inertia_")):
        value, sigma = parameters[name].value, parameters[name].sigma
        widened[name] = FittedValue(value, np.maximum(sigma, 0.7 if "ratio" in name else 0.5 * value.max()))
    return widened


def _sigmas(covariances: Array) -> Array:
    return np.asarray(np.minimum(np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)[:, :3])), UNKNOWN_ATTITUDE))


def _flags(hypothesis: Hypothesis, times: Array) -> np.ndarray:
    """Before outliers."""
    flags, motion = np.full(len(times), Flag.FITTED.value), hypothesis.motions[0]
    if isinstance(motion, GyroMotion):
        flags[motion.record.within(motion.record.gap, times)] = Flag.BRIDGED
        if not any(each.key == "tracker" for each in hypothesis.instruments):
            flags[motion.record.within(motion.record.long_gap, times)] = Flag.EXTRAPOLATED
    if isinstance(motion, ControlledMotion):
        for first, last in motion.unseen:
            flags[(times > first) & (times < last)] = Flag.EXTRAPOLATED
    return flags


def _other(excess: float, other: Hypothesis, best: Hypothesis) -> OtherMotion:
    spin = np.linalg.norm(other.states(other.trial.nodes[:1])[0, 4:])
    ratio = other.trial.constants["ratio"].item() if "ratio" in other.priors else np.nan
    return OtherMotion(
        excess, float(np.degrees(other.angle_from(best))), float(np.degrees(spin)), ratio, other.mounting
    )


def _continued(record: Record, solved: Solved) -> Continuation:
    """Nodes with no samples, whose uncertainty grows with the process noise."""
    times, span = record.times(record.telemetry.magnetometers[0]), MINUTE * record.options.continue_min
    count = int(np.clip(round(span / np.median(np.diff(times))), 1, _MOST_CONTINUED))
    later = times[-1] + np.linspace(0, span, count + 1)
    problem, path = solved.hypothesis.stated(np.append(times[:1], later))
    linearised = Linearised.at(problem, problem.start)
    longer = replace(
        solved, hypothesis=replace(solved.hypothesis, trial=problem.start), path=path, linearised=linearised
    )
    states, covariances = _Posterior(longer).states(later)
    return Continuation(
        record.environment.epoch + later, without_flips(states[:, :4]), _sigmas(covariances), states[:, 4:]
    )


def in_tracker_axes(hypothesis: Hypothesis) -> bool:
    """Whether the results take a star tracker's axes for the body's, since they are meant to be the same."""
    q = hypothesis.trial.constants.get("tracker_mounting")
    return q is not None and bool(rotations(q).magnitude() < _TRACKER_IS_PARALLEL)


@dataclass(frozen=True)
class _Posterior:
    solved: Solved

    @property
    def linearised(self) -> Linearised:
        return self.solved.linearised

    @cached_property
    def _spent(self) -> dict[str, float]:
        """The unknowns that each term's rows determine."""
        terms = self.linearised.problem.all_terms
        return {
            term.name: float(np.einsum("nii", hat).sum())
            for term, hat in zip(terms, leverages(self.linearised), strict=True)
        }

    @property
    def unknowns(self) -> float:
        """Those spent on the first magnetometer's samples."""
        return self._spent["mag"]

    @cached_property
    def covariance(self) -> Array:
        """Of the constants, with the bias of loose gains, and without what it only seems to know of a free mounting.

        Where the attitude follows the noise, its wiggles look like slews. Each unknown spent on them adds about
        1 / rad² to the information, even in a steady spin that shows nothing of the mounting. Twice that is taken off.
        """
        problem, bias = self.linearised.problem, gain_bias(self.linearised, self.solved.hypothesis.values)
        spread = self.linearised.normal.covariance + np.outer(bias, bias) / 3  # any share of it is as likely
        if not (prior := problem.priors.get("mag_mounting")) or not prior.flat:
            return spread
        place = problem.layout.constants["mag_mounting"]
        variances, axes = np.linalg.eigh(spread[place, place])
        wider = np.maximum(variances, 1 / np.maximum(1 / variances - 2 * self.unknowns, 1))
        following = spread[:, place] @ axes / variances
        return np.asarray(spread + following * (wider - variances) @ following.T)

    def _point(self, *, slopes: bool) -> Point:
        return Point(self.linearised.problem.layout, self.solved.hypothesis.values, slopes=slopes)

    def _path(self, times: Array) -> Path:
        return Path(self.solved.hypothesis.motions[0], self.solved.hypothesis.values, times)

    def states(self, times: Array) -> tuple[Array, Array]:
        """With the covariances (n, 6, 6) of the attitude about the body axes, and of the rate."""
        found: list[tuple[Array, Array]] = []
        for block in np.array_split(times, 1 + len(times) // _BLOCK):
            path, point = self._path(block), self._point(slopes=True)
            axes = point["tracker_mounting"] if in_tracker_axes(self.solved.hypothesis) else fixed([1, 0, 0, 0])
            states = _as_reported(path.states(point)[rows := path.rows(block)], point["mag_delay"], axes)
            errors = _errors(states, given=[states.value[:, :4]])
            covariances = self.linearised.covariance_of(errors, path.intervals[rows], self.covariance)
            covariances[:, :3, :3] += self._between(path, rows)[:, None, None] * np.eye(3)
            found.append((states.value, _MARGIN**2 * covariances))
        return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])

    def _between(self, path: Path, rows: np.ndarray) -> Array:
        """The variance by which the process noise lets the attitude stray between two nodes."""
        terms = [term.name for term in self.linearised.problem.all_terms]
        weights = self.linearised.weights
        shapes = weights.covariances[terms.index("motion1")]
        whole = sum(
            weights.levels[name] ** 2 * (shape if shape.ndim == 1 else np.einsum("nii->n", shape[:, :3, :3]) / 3)
            for name, shape in shapes.items()
        )
        share = path.shares[rows] * (1 - path.shares[rows])
        return np.asarray(np.append(whole, 0)[path.intervals[rows]] * (share**2 if path.motion.has_rate else share))

    def fields(self, sensor: FittedMagnetometer) -> tuple[Array, Array, np.ndarray]:
        """The calibrated field and IGRF's in the sensor's axes, and which samples are outliers."""
        trial, key, found = self.solved.hypothesis.values, sensor.key, []
        matrix = np.linalg.inv(
            evaluate(response, *(trial.constants[f"{key}_{n}"] for n in ("scale", "shape"))).reshape(3, 3)
        )
        for first in range(0, len(sensor.times), _BLOCK):
            part = sensor[first : first + _BLOCK]
            path, point = self._path(part.times), self._point(slopes=False)
            rows, term = path.rows(part.times), part.term(path, trial, self.linearised.problem.levels)
            (whitener,) = Weights.of([term.noise(point)], self.linearised.weights.levels).whiteners
            squares = np.sum(whitened(whitener, term.residual(point).value[..., None]) ** 2, axis=(1, 2))
            offset = part.offset(Placed(path.intervals[rows], path.shares[rows], trial.constants))(point).value
            q, rates = np.split(point.once(path.states).value[rows], [4], axis=1)
            attitudes = rotations(q) * Rotation.from_rotvec(rates * trial.constants[f"{key}_delay"])
            field = part.environment.field(part.times + trial.constants[CLOCK])
            fitted = rotations(trial.constants[f"{key}_mounting"]).apply(attitudes.apply(field, inverse=True))
            found.append(((part.values - offset) @ matrix.T, fitted, squares > limits(3)[1]))
        measured, fitted, outliers = (np.concatenate(each) for each in zip(*found, strict=True))
        return measured, fitted, outliers

    def fused(self, measured: Array, fitted: Array, first: FittedMagnetometer, other: FittedMagnetometer) -> Array:
        """The measured field, with another magnetometer's where that has a sound sample of the same time."""
        theirs, expected, outliers = self.fields(other)
        rows = np.minimum(np.searchsorted(other.times, first.times - _SAME_TIME), len(other.times) - 1)
        same = (np.abs(other.times[rows] - first.times) < _SAME_TIME) & ~outliers[rows]
        trial = self.solved.hypothesis.values
        turn = rotations(trial.constants["mag_mounting"]) * rotations(trial.constants[f"{other.key}_mounting"]).inv()
        before = np.median(np.sum((measured - fitted) ** 2, axis=1))
        share = same * before / (before + np.median(np.sum((theirs - expected) ** 2, axis=1)) + 1e-40)
        return np.asarray(measured + share[:, None] * (turn.apply(theirs - expected)[rows] - (measured - fitted)))

    def diagnostics(self) -> dict[str, float]:
        """The noise that the evidence chose, and the size of the problem."""
        hypothesis, problem = self.solved.hypothesis, self.linearised.problem
        found = {
            "unknowns": float(problem.layout.size),
            "effective_unknowns": self.unknowns,
            "nodes": float(problem.layout.count),
            "points_fitted": float(sum(len(each.times) for each in hypothesis.instruments)),
            "ipopt_iterations": float(self.solved.iterations),
            "score": hypothesis.score,
        }
        for name in problem.levels:
            if not name.endswith(("_x", "_y", "_z")):
                label, unit_size = _in_units(name)
                found[label] = hypothesis.level(name) / unit_size
        for index, each in enumerate(hypothesis.instruments[1:], 1):
            size = self.linearised.residuals[index].value.shape[1]
            found[f"{each.key}_points_rejected"] = float(np.sum(self.linearised.squares[index] > limits(size)[1]))
        if "gyro_noise_deg_s" in found:
            found["gyro_residual_rms_deg_s"] = found["gyro_noise_deg_s"]
        return found | {"correlation_widening": _widening(hypothesis)}


def _in_units(name: str) -> tuple[str, float]:
    """A noise level's name with its unit, and that unit in SI."""
    key, _, kind = name.partition("_")
    of_sensor = {
        "mag": ("nT", NANOTESLA),
        "field": ("nT", NANOTESLA),
        "gyro": ("deg_s", DEGREE),
        "cell": ("of_full", 1.0),
        "albedo": ("of_full", 1.0),
    }
    if key.startswith("gyro") and kind == "walk":
        return f"{key}_noise_deg_sqrt_h", DEG_SQRT_H
    own = {
        "jitter": ("s", 1.0),
        "clock_walk": ("sqrt_s", 1.0),
        "attitude_walk": ("deg_sqrt_h", DEG_SQRT_H),
        "acceleration_noise": ("deg_s_sqrt_h", DEG_SQRT_H),
        "unseen_acceleration_noise": ("deg_s_sqrt_h", DEG_SQRT_H),
        "command_error": ("deg_s", DEGREE),
    }
    label, size = own.get(name) or own.get(kind) or of_sensor.get(key.rstrip("0123456789"), ("deg", DEGREE))
    return f"{name}_{label}", size


def _widening(hypothesis: Hypothesis) -> float:
    """Roughly by how much IGRF's error, which lasts, widens a mean over what the white noise alone would give."""
    sensor: Instrument = hypothesis.instruments[0]
    together = max(2 * sensor.drifts["field_error"][1] / np.median(np.diff(sensor.times)), 1)
    return float(np.sqrt(1 + together * (hypothesis.level("field_error") / hypothesis.level("mag_noise")) ** 2))
