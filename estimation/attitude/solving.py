"""A hypothesis on all the samples: the NLP and its noise levels in turn."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array
from ...progress import Progress
from ..smoothing.evidence import tuned
from ..smoothing.nlp import solve
from ..smoothing.problem import Linearised, limits
from ..smoothing.unknowns import Level, Trial
from .hypothesis import Hypothesis
from .path import Path

MOST_POINTS = 20_000  # of a sensor; a denser arc is thinned
_ROUNDS, _ITERATIONS, _TUNINGS = 5, 30, 6
_SAME_SCORE = 5.0  # a solution this near what its linearisation foresaw has the same noise levels


@dataclass(frozen=True)
class Solved:
    """A hypothesis at its minimum on all the samples, under the noise that they show."""

    hypothesis: Hypothesis
    path: Path
    linearised: Linearised
    converged: bool
    iterations: int


class NoFit(Exception):
    """Every hypothesis broke down."""


def solved(hypothesis: Hypothesis, rows: Array, thin_s: float | None, progress: Progress) -> Solved:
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
    if interval is None and max(len(each.times) for each in hypothesis.instruments) <= MOST_POINTS:
        return hypothesis
    instruments = []
    for each in hypothesis.instruments:
        if interval is None and len(each.times) <= MOST_POINTS:
            instruments.append(each)
            continue
        errors = hypothesis.residuals_of(each)
        squares = np.sum(errors**2, axis=1)
        rows = np.flatnonzero(squares <= np.median(squares) * limits(errors.shape[1])[1] / errors.shape[1] * 2)
        bins = (each.times[rows] - each.times[0]) // (interval or np.ptp(each.times) / (MOST_POINTS / 4))
        _, firsts, counts = np.unique(bins, return_index=True, return_counts=True)
        middles = rows[firsts + counts // 2]
        points = each[middles]
        if errors.shape[1] == each.values.shape[1]:  # a direction or an attitude keeps its middle sample alone
            values = points.values + errors[middles] - np.add.reduceat(errors[rows], firsts) / counts[:, None]
            points = replace(points, values=values, counts=counts.astype(float))
        instruments.append(points)
    return replace(hypothesis, instruments=tuple(instruments))
