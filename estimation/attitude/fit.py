"""One arc's motion with no initial guess: the search, the contest of its finalists, and the NLP of the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array
from ...progress import Progress
from ..calibration.calibration import Calibration
from ..smoothing.problem import Linearised
from .dynamic_search import FAST
from .fast_spin import CLEAR, nutation
from .gyro_search import piece_by_piece
from .handedness import odds_of_a_mirror
from .hypothesis import Hypothesis
from .joining import Further
from .mountings import PARALLEL
from .options import ModelName
from .parts import Record
from .search import calibrations
from .slews import agile, may_slew, motion_breaks, seeing
from .solving import MOST_POINTS, Solved, solved
from .starts import AMBIGUOUS, Searches, contest

SAME_ANGLE, _SAME_RATIO = np.radians(3), 0.05


@dataclass(frozen=True)
class Found:
    model: ModelName
    best: Solved
    others: tuple[tuple[float, Hypothesis], ...]  # minima that fit about as well, with their excess in the score
    open_pieces: tuple[tuple[float, float], ...] = ()  # spans between gaps in which another attitude does
    shows_inertia: bool = False
    mirrored: bool = False  # the field fits far better with its sign reversed

    def doubtful(self, times: Array) -> NDArray[np.bool_]:
        within_each = [(times >= first) & (times <= last) for first, last in self.open_pieces]
        return np.asarray(np.any([np.zeros(len(times), bool), *within_each], axis=0))


def fit_arc(record: Record, model: ModelName | None, known: Sequence[Calibration | None], progress: Progress) -> Found:
    """`known` are the magnetometers' calibrations by the magnitude.

    With no `model` it is the dynamic one that the evidence prefers.
    """
    sensors = [record.magnetometer(number) for number in range(1, len(known) + 1)]
    guesses = [calibrations(sensor, each) for sensor, each in zip(sensors, known, strict=True)]
    further = Further(record.further_instruments(), (), {s.key: g[0] for s, g in zip(sensors, guesses, strict=True)})
    searches = Searches(record, guesses[0], further, progress)
    if model == "kinematic":
        found, further = searches.kinematic(), searches.with_gyros
    else:
        further = replace(further, instruments=[*further.instruments, *searches.rate_gyros[1:]])
        found = searches.controlled() if model == "controlled" else searches.dynamic(model)
    finalists = contest(record, found, searches.first(model), further, progress)
    times, open_pieces = sensors[0].times, list[tuple[float, float]]()
    rows = np.union1d(np.setdiff1d(times, finalists[0].instruments[0].times), times[[0, -1]])  # that need nodes too
    if model == "kinematic":
        finalists[0], open_pieces = piece_by_piece(finalists[0], AMBIGUOUS)
    best = solved(finalists[0], rows, record.options.thin_s, progress)
    others: list[tuple[float, Hypothesis]] = []
    for finalist in _differing(finalists):
        other = solved(finalist, rows, record.options.thin_s, progress)
        excess = other.hypothesis.score - best.hypothesis.score
        if record.options.thin_s or max(len(each.times) for each in finalist.instruments) > MOST_POINTS:
            excess = finalist.score - finalists[0].score  # each has its own normal points
        if excess < 0:
            best, other, others = other, best, [(more - excess, each) for more, each in others]
        others.append((abs(excess), other.hypothesis))
    if model == "controlled" and not record.telemetry.gyro and seeing(best.hypothesis) and may_slew(best):
        slewing = solved(agile(best.hypothesis), rows, record.options.thin_s, progress)
        if motion_breaks(best) or slewing.hypothesis.score < best.hypothesis.score:
            best, others = slewing, []
    model = model or ("rigid" if "asymmetry" in best.hypothesis.priors else "axisymmetric")
    rivals = [pair for pair in others if pair[0] < AMBIGUOUS and _is_rival(pair[1], best.hypothesis)]
    mirrored = odds_of_a_mirror(best.hypothesis) > AMBIGUOUS
    shows_inertia = model in ("axisymmetric", "rigid") and _shows_inertia(record, best, rows)
    rivals.sort(key=lambda pair: pair[0])
    return Found(model, best, tuple(rivals), tuple(open_pieces), shows_inertia, mirrored)


def _shows_inertia(record: Record, best: Solved, rows: Array) -> bool:
    """A faint nutation gives one frequency, which many bodies share. Only its shape shows which of them this is."""
    hypothesis, prior = best.hypothesis, record.euler_motion(rigid=True).priors["asymmetry"]
    if best.body_is_held or (hypothesis.spin > FAST and nutation(hypothesis) < CLEAR):
        return False
    problem = hypothesis.believing(asymmetry=prior).stated(rows)[0]
    try:
        variances = np.diag(Linearised.at(problem, problem.start).normal.covariance)
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(variances[problem.layout.constants["asymmetry"]] ** 0.5 < np.divide(prior.sigma, 2)))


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
