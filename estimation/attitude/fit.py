"""One arc's motion with no initial guess: the search, the contest of its finalists, and the NLP of the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...models.core.arrays import Array
from ...progress import Progress
from ..calibration.calibration import Calibration
from ..smoothing.evidence import tuned
from ..smoothing.nlp import solve
from ..smoothing.problem import Linearised, limits
from ..smoothing.unknowns import Level, Trial
from .dynamic_search import FRAMES, Hints, search_controlled, search_dynamic
from .gyro_search import piece_by_piece, search_by_gyro
from .hypothesis import Hypothesis, descended
from .instruments import Instrument, Magnetometer, StarTracker
from .joining import Further, from_tracker, joined
from .knowledge import first_attitude, known_terms
from .mountings import FREE, PARALLEL, Expected, squared
from .options import ModelName
from .parts import Record
from .path import MotionModel, Path
from .search import Guessed, calibrations, for_search, within

FEWEST_SAMPLES = 12  # of the first magnetometer
AMBIGUOUS = 12.0  # in the score: another minimum within this has odds of over 1 in 400
_FINALISTS, _FINALIST_SAMPLES = 6, 250
_MOST_POINTS = 20_000  # of a sensor; a denser arc is thinned
_ROUNDS, _ITERATIONS, _TUNINGS = 5, 30, 6
SAME_ANGLE, _SAME_RATIO = np.radians(3), 0.05
_SAME_SCORE = 5.0  # a solution this near what its linearisation foresaw has the same noise levels
_SIMPLER = 10.0  # in the score, by which three unlike moments must beat two


@dataclass(frozen=True)
class Solved:
    """A hypothesis at its minimum on all the samples, under the noise that they show."""

    hypothesis: Hypothesis
    path: Path
    linearised: Linearised
    converged: bool
    iterations: int


@dataclass(frozen=True)
class Found:
    model: ModelName
    best: Solved
    others: tuple[tuple[float, Hypothesis], ...]  # minima that fit about as well, with their excess in the score
    open_pieces: tuple[tuple[float, float], ...] = ()  # spans between gaps in which another attitude does

    def doubtful(self, times: Array) -> NDArray[np.bool_]:
        return np.any([np.zeros(len(times), bool), *((times >= a) & (times <= b) for a, b in self.open_pieces)], axis=0)


class NoFit(Exception):
    """Every hypothesis broke down."""


def fit_arc(record: Record, model: ModelName | None, known: Sequence[Calibration | None], progress: Progress) -> Found:
    """`known` are the magnetometers' calibrations by the magnitude.

    With no `model` it is the dynamic one that the evidence prefers.
    """
    sensors = [record.magnetometer(number) for number in range(1, len(known) + 1)]
    guesses = [calibrations(sensor, each) for sensor, each in zip(sensors, known, strict=True)]
    further = Further(record.further_instruments(), (), {s.key: g[0] for s, g in zip(sensors, guesses, strict=True)})
    searches = _Searches(record, guesses[0], further, progress)
    if model == "kinematic":
        found, further = searches.kinematic(), searches.with_gyros
    else:
        further = replace(further, instruments=[*further.instruments, *searches.rate_gyros[1:]])
        found = searches.controlled() if model == "controlled" else searches.dynamic(model)
    finalists = _contest(record, found, searches.first(model), further, progress)
    times, open_pieces = sensors[0].times, list[tuple[float, float]]()
    rows = np.union1d(np.setdiff1d(times, finalists[0].instruments[0].times), times[[0, -1]])  # that need nodes too
    if model == "kinematic":
        finalists[0], open_pieces = piece_by_piece(finalists[0], AMBIGUOUS)
    best = _solved(finalists[0], rows, record.options.thin_s, progress)
    others: list[tuple[float, Hypothesis]] = []
    for finalist in _differing(finalists):
        other = _solved(finalist, rows, record.options.thin_s, progress)
        excess = other.hypothesis.score - best.hypothesis.score
        if record.options.thin_s or max(len(each.times) for each in finalist.instruments) > _MOST_POINTS:
            excess = finalist.score - finalists[0].score  # each has its own normal points
        if excess < 0:
            best, other, others = other, best, [(more - excess, each) for more, each in others]
        others.append((abs(excess), other.hypothesis))
    model = model or ("rigid" if "asymmetry" in best.hypothesis.priors else "axisymmetric")
    rivals = [pair for pair in others if pair[0] < AMBIGUOUS and _is_rival(pair[1], best.hypothesis)]
    return Found(model, best, tuple(sorted(rivals, key=lambda pair: pair[0])), tuple(open_pieces))


@dataclass(frozen=True)
class _Searches:
    """Each model's, on the first magnetometer and the first gyro."""

    record: Record
    guesses: Sequence[Guessed]
    further: Further
    progress: Progress

    @property
    def rate_gyros(self) -> list[Instrument]:
        return [self.record.rate_gyro(number) for number in range(1, len(self.record.telemetry.gyros) + 1)]

    @property
    def with_gyros(self) -> Further:
        numbers = range(2, len(self.record.telemetry.gyros) + 1)
        return replace(self.further, gyros=[self.record.gyro_motion(number) for number in numbers])

    def first(self, model: ModelName | None) -> tuple[Instrument, ...]:
        """The instruments of the search. With nothing else to go by, samples in the gyro's long gaps tell nothing."""
        sensor = self.record.magnetometer(1)
        if model != "kinematic":
            return sensor, *self.rate_gyros[:1]
        return (sensor if self.record.telemetry.trackers else self._covered(sensor),)

    def _covered(self, sensor: Instrument) -> Instrument:
        gyro = self.record.gyro_records[0]
        covered = sensor[~gyro.within(gyro.long_gap, sensor.times)]
        if len(covered.times) < FEWEST_SAMPLES:
            raise InputError(
                f"The gyro's record covers {len(covered.times)} of the {len(sensor.times)} magnetometer samples, and a "
                f"reconstruction needs at least {FEWEST_SAMPLES}. Give records that overlap, and check their clocks."
            )
        return covered

    def _whole(self, motion: MotionModel, model: ModelName | None) -> Hypothesis:
        return Hypothesis((motion,), self.first(model), Trial(np.zeros(1), {}, {}))

    def _tracked(self, whole: Hypothesis) -> list[Hypothesis]:
        trackers = [each for each in self.further.instruments if isinstance(each, StarTracker)]
        base, expected = for_search(whole, self.guesses[0]), Expected.of(self.record.options)
        if expected.prior and self.record.telemetry.gyro:
            base = expected.assumed(base)
        return from_tracker(base, trackers[0], not expected.may_differ) if trackers else []

    def kinematic(self) -> list[Hypothesis]:
        whole, expected = self._whole(self.record.gyro_motion(1), "kinematic"), Expected.of(self.record.options)
        seen = replace(whole, instruments=(self._covered(whole.instruments[0]),))
        found = search_by_gyro(seen, self.guesses, expected, self.progress)
        if found and found[0].mounting == FREE and expected.prior:
            readings = self.record.telemetry.gyros[0].values
            more = [descended(each, 6) for each in squared(found[0], readings, expected, 4)]
            found = sorted([*found, *more], key=lambda each: each.score)
        return [*self._tracked(whole), *_within_reach(found)]

    def _hints(self) -> Hints:
        options, motion = self.record.options, None
        if self.record.telemetry.gyro:
            sensors = self.first("kinematic")
            motion = _contest(self.record, self.kinematic(), sensors, self.further, self.progress)[0]
        return Hints(options.spin, options.inertia, motion, first_attitude(self.record))

    def _like(self, whole: Hypothesis, hints: Hints) -> Hypothesis:
        """With the mounting that the kinematic model has found."""
        if not (known := hints.motion):
            return whole
        trial = whole.trial.having(**known.trial.constants)
        return replace(whole.believing(mag_mounting=known.priors["mag_mounting"]), trial=trial, mounting=known.mounting)

    def dynamic(self, model: ModelName | None) -> list[Hypothesis]:
        hints = self._hints()
        simple, free = (self._like(self._whole(self.record.euler_motion(rigid=r), model), hints) for r in (False, True))
        if not hints.motion and (
            tracked := self._tracked(self._whole(self.record.controlled_motion("inertial"), model))
        ):
            hints = replace(hints, motion=tracked[-1])
        if model == "axisymmetric":
            return search_dynamic(simple, self.guesses, hints, self.progress)
        symmetric = search_dynamic(simple, self.guesses, hints, self.progress, rounds=1)
        triaxial = search_dynamic(free, self.guesses, hints, self.progress, symmetric[:3])
        if model is None and triaxial:
            symmetric = search_dynamic(simple, self.guesses, hints, self.progress, [*symmetric[:3], triaxial[0]], 0)
            if symmetric and symmetric[0].score < triaxial[0].score + _SIMPLER:
                return symmetric
        return triaxial

    def controlled(self) -> list[Hypothesis]:
        hints = self._hints()
        wholes = [self._like(self._whole(self.record.controlled_motion(f), "controlled"), hints) for f in FRAMES]
        found = search_controlled(wholes, self.guesses, hints, self.progress)
        return [*(each for whole in wholes[:2] for each in self._tracked(whole)), *_within_reach(found)]


def _within_reach(found: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The search holds much that is later fitted, so its scores are only a guide."""
    best = min((each.score for each in found), default=0)
    return [each for each in found if each.score < best + 10 * AMBIGUOUS]


def _contest(
    record: Record, found: Sequence[Hypothesis], first: Sequence[Instrument], further: Further, progress: Progress
) -> list[Hypothesis]:
    """The search's hypotheses with every sensor and their real priors, best first. Each is scored on a thinned arc."""
    entered = []
    for each in found[:_FINALISTS]:
        mounting = {name: prior for name, prior in each.own_priors.items() if name.endswith("_mounting")}
        freed = replace(each, instruments=tuple(first), own_priors=mounting, own_levels={}, terms=known_terms(record))
        entered += joined(freed, further)
    ranked = []
    for number, each in enumerate(entered):
        progress("Weighing the hypotheses", number / len(entered))
        thinned = within(each.instruments, np.array([-np.inf, np.inf]), _FINALIST_SAMPLES)
        if contested := len(entered) > 1 or any(not isinstance(one, Magnetometer) for one in further.instruments):
            each = replace(descended(replace(each, instruments=thinned), 8, tunings=4), instruments=each.instruments)
        ranked += [each] if np.isfinite(each.score) or not contested else []
    if not ranked:
        raise NoFit
    return sorted(ranked, key=lambda each: each.score)


def _is_rival(other: Hypothesis, best: Hypothesis) -> bool:
    """Where parallel axes fit best, they are assumed, and other mountings do not count."""
    if best.mounting == PARALLEL and other.mounting != PARALLEL:
        return False
    ratios = [each.trial.constants.get("ratio", 1) for each in (other, best)]
    return other.angle_from(best) > SAME_ANGLE or bool(abs(np.log(ratios[0] / ratios[1])) > _SAME_RATIO)


def _differing(ranked: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The two best other minima that all the samples might yet put near the first."""
    kept = [ranked[0]]
    for each in ranked[1:]:
        if each.score < ranked[0].score + 2.5 * AMBIGUOUS and all(_is_rival(each, other) for other in kept):
            kept.append(each)
    return kept[1:3]


def _solved(hypothesis: Hypothesis, rows: Array, thin_s: float | None, progress: Progress) -> Solved:
    """The NLP and the noise levels in turn, until those settle. Each round has nodes that suit its noise."""
    hypothesis, iterations = _uneven(_thinned(hypothesis, thin_s)), 0
    try:
        for number in range(_ROUNDS):
            progress("Fitting the whole arc", number / _ROUNDS)
            problem, path = hypothesis.stated(rows)
            start = problem.feasible(problem.start)
            tuning = tuned(Linearised.at(problem, start), _TUNINGS)
            solution = solve(problem, start, tuning.linearised.weights, _ITERATIONS)
            iterations, linearised = iterations + solution.iterations, Linearised.at(problem, solution.trial)
            hypothesis = replace(hypothesis, trial=solution.trial, score=linearised.score + hypothesis.handicap)
            as_foreseen = tuning.settled and abs(linearised.score - tuning.linearised.score) < _SAME_SCORE
            if solution.converged and as_foreseen and _holds(hypothesis, start, rows):
                break
    except np.linalg.LinAlgError:
        raise NoFit from None
    return Solved(hypothesis, path, linearised, solution.converged, iterations)


def _uneven(hypothesis: Hypothesis) -> Hypothesis:
    """One axis of a sensor is often worse than the others, so each may add to the level that they share."""
    levels, own = hypothesis.values.levels, dict(hypothesis.own_levels)
    for name, level in hypothesis.levels.items():
        if level.spread and name.startswith(("mag", "gyro", "tracker")) and name.endswith(("_noise", "_drift")):
            own |= {f"{name}_{axis}": Level(levels[name] / 2, 1.5) for axis in "xyz"}
    return replace(hypothesis, own_levels=own)


def _holds(hypothesis: Hypothesis, start: Trial, rows: Array) -> bool:
    """Whether the nodes still suit the noise, and the clocks lie near where the data were linearised."""
    moved = {name: abs(value - start.constants[name]).max() for name, value in hypothesis.trial.constants.items()}
    steps = [np.median(np.diff(each.times)) for each in hypothesis.instruments if len(each.times) > 1]
    near = moved["clock"] < 3 and all(moved[name] < min(steps) / 5 for name in moved if name.endswith("_clock"))
    return near and len(hypothesis.nodes(rows)) < 1.5 * len(start.nodes)


def _thinned(hypothesis: Hypothesis, interval: float | None) -> Hypothesis:
    """Normal points: in each interval, the modelled reading at the middle sample plus the mean residual.

    Unlike a mean of the readings, this does not shrink a field that spins.
    """
    if interval is None and max(len(each.times) for each in hypothesis.instruments) <= _MOST_POINTS:
        return hypothesis
    instruments = []
    for each in hypothesis.instruments:
        if interval is None and len(each.times) <= _MOST_POINTS:
            instruments.append(each)
            continue
        errors = hypothesis.residuals_of(each)
        squares = np.sum(errors**2, axis=1)
        rows = np.flatnonzero(squares <= np.median(squares) * limits(errors.shape[1])[1] / errors.shape[1] * 2)
        bins = (each.times[rows] - each.times[0]) // (interval or np.ptp(each.times) / (_MOST_POINTS / 4))
        _, firsts, counts = np.unique(bins, return_index=True, return_counts=True)
        middles = rows[firsts + counts // 2]
        points = each[middles]
        if errors.shape[1] == each.values.shape[1]:  # a direction or an attitude keeps its middle sample alone
            values = points.values + errors[middles] - np.add.reduceat(errors[rows], firsts) / counts[:, None]
            points = replace(points, values=values, counts=counts.astype(float))
        instruments.append(points)
    return replace(hypothesis, instruments=tuple(instruments))
