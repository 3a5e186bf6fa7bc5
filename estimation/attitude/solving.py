"""A hypothesis on all the samples: the NLP and its noise levels in turn."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array
from ...progress import Progress
from ..smoothing.evidence import tuned
from ..smoothing.nlp import solve
from ..smoothing.problem import Linearised, limits
from ..smoothing.unknowns import Level, Trial
from ..smoothing.varying import Varying
from .euler_motion import SHAPE, TORQUES
from .hypothesis import Hypothesis
from .path import ATTITUDE, Path

MOST_POINTS = 20_000  # of a sensor; a denser arc is thinned
_ROUNDS, _ITERATIONS, _TUNINGS = 5, 20, 6
_NEAR, _SLIGHT = 10.0, 0.2  # outliers can keep a solver hopping by so much in the cost, and in the attitude's sigmas
_SAME_SCORE = 5.0  # a solution this near what its linearisation foresaw has the same noise levels


@dataclass(frozen=True)
class Solved:
    """A hypothesis at its minimum on all the samples, under the noise that they show."""

    hypothesis: Hypothesis
    path: Path
    linearised: Linearised
    converged: bool
    iterations: int
    body_is_held: bool = False  # the inertia and the torques are not at a minimum


class NoFit(Exception):
    """Every hypothesis broke down."""


def solved(hypothesis: Hypothesis, rows: Array, thin_s: float | None, progress: Progress) -> Solved:
    """In a steady spin the inertia and the torques lie along a curved valley, whose end no solver finds.

    They are then held where the search left them. That has converged if freeing them would hardly move the attitude.
    """
    hypothesis = _uneven(_thinned(hypothesis, thin_s))
    body = {name: None for name in (*SHAPE, *TORQUES) if name in hypothesis.priors}
    try:
        free = _in_rounds(hypothesis, rows, progress, patience=1 if body else 2)
        if free.converged or not body:
            return free
        held = _in_rounds(hypothesis.believing(**body), rows, progress, patience=2)
        hypothesis = replace(held.hypothesis, own_priors=hypothesis.own_priors)
        problem, path = hypothesis.stated(rows)
        linearised = Linearised.at(problem, problem.start)
        score = linearised.score + linearised.normal.decrement + hypothesis.handicap
        converged = held.converged and _attitude_step(linearised) < 1
    except np.linalg.LinAlgError:
        raise NoFit from None
    hypothesis = replace(hypothesis, trial=problem.start, score=score)
    return Solved(hypothesis, path, linearised, converged, free.iterations + held.iterations, body_is_held=True)


def _in_rounds(hypothesis: Hypothesis, rows: Array, progress: Progress, *, patience: int) -> Solved:
    """The NLP and the noise levels in turn, until those settle, or it has failed so often. Nodes suit the noise."""
    iterations = 0
    for number in range(_ROUNDS):
        progress("Fitting the whole arc", number / _ROUNDS)
        problem, path = hypothesis.stated(rows)
        start = problem.feasible(problem.start)
        tuning = tuned(Linearised.at(problem, start), _TUNINGS)
        solution = solve(problem, start, tuning.linearised.weights, _ITERATIONS)
        iterations, linearised = iterations + solution.iterations, Linearised.at(problem, solution.trial)
        hypothesis = replace(hypothesis, trial=solution.trial, score=linearised.score + hypothesis.handicap)
        as_foreseen = tuning.settled and abs(linearised.score - tuning.linearised.score) < _SAME_SCORE
        patience -= not solution.converged
        if not patience or (solution.converged and as_foreseen and _holds(hypothesis, start, rows)):
            break
    near = solution.converged or (linearised.normal.decrement < _NEAR and _attitude_step(linearised) < _SLIGHT)
    return Solved(hypothesis, path, linearised, near, iterations)


def _attitude_step(linearised: Linearised) -> float:
    """By how many of their standard deviations a Newton step would move the nodes' attitudes, as an RMS."""
    problem, normal = linearised.problem, linearised.normal
    place, nodes = problem.layout.states[ATTITUDE], np.arange(problem.layout.count)
    turns = Varying(np.zeros((len(nodes), 3)), np.eye(3)[None], tuple(range(place.start, place.stop)))
    variance = np.einsum("nii", linearised.covariance_of(turns, nodes, normal.covariance)).sum()
    return float(np.sqrt(np.sum(problem.layout.split(normal.step)[0][:, place] ** 2) / variance))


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
