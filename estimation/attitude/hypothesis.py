"""One explanation of the samples: a motion model, sensors, priors and values, and the problem that they make."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...models.core.arrays import Array
from ..smoothing.evidence import tuned
from ..smoothing.problem import FitProblem, Linearised, Term, gauss_markov
from ..smoothing.unknowns import Level, Point, Prior, StepLayout, Trial, freedom
from .instruments import Instrument
from .path import ATTITUDE, RATE, FitPart, MotionModel, Path, rotations

ANY_ROTATION = 1.7  # rad: a normal distribution of this sigma has the volume of all rotations
_LONGEST_INTERVAL, _MOST_ROWS = 130.0, 24  # s, a third of the time for which IGRF's error lasts; rows of a path
_WITHIN_AN_INTERVAL = 0.7  # of a sample's noise, that the process noise may reach
_STIFFEST = 2e-3  # of a sample's noise
_LARGEST_STEP, _MOST_SIGMAS = 0.6, 2.0  # rad; and of a constant's prior
_BLOCK = 50_000  # samples, which bounds the memory
_SETTLED = 1.0  # the expected fall of the cost


@dataclass(frozen=True)
class Hypothesis:
    motions: tuple[MotionModel, ...]  # the first gives the path, and any others tie its nodes too
    instruments: tuple[Instrument, ...]
    trial: Trial
    own_priors: Mapping[str, Prior | None] = field(default_factory=dict)  # over the parts'; None holds a constant
    own_levels: Mapping[str, Level] = field(default_factory=dict)
    terms: Sequence[Callable[[Path], Term | None]] = ()  # further ones
    mounting: str = ""  # what it takes the first magnetometer's to be
    handicap: float = 0.0  # -2 log of its prior odds
    score: float = np.inf  # -2 log of its evidence when it was last fitted, plus the handicap
    residual: float = np.inf  # then, of a component of the first instrument, with outliers capped

    @property
    def parts(self) -> tuple[FitPart, ...]:
        return *self.motions, *self.instruments

    @property
    def priors(self) -> dict[str, Prior]:
        of_parts = {name: prior for part in self.parts for name, prior in part.priors.items()}
        known = {*of_parts, *(name for part in self.parts for name in part.held)}
        merged = of_parts | {name: prior for name, prior in self.own_priors.items() if name in known}
        return {name: prior for name, prior in merged.items() if prior}

    @property
    def levels(self) -> dict[str, Level]:
        return {name: level for part in self.parts for name, level in part.levels.items()} | dict(self.own_levels)

    def level(self, name: str) -> float:
        """With what single axes add to it, as a mean."""
        levels = self.values.levels
        added = sum(levels[own] ** 2 for axis in "xyz" if (own := f"{name}_{axis}") in self.levels)
        return float(np.sqrt(levels.get(name, 0) ** 2 + added / 3))

    @cached_property
    def values(self) -> Trial:
        """The trial, with a start for every constant and level that it lacks."""
        starts = {name: prior.mean for name, prior in self.priors.items()}
        starts |= {name: value for part in self.parts for name, value in part.held.items()}
        levels = {
            name: np.clip(self.trial.levels.get(name) or level.typical, level.least, level.most).item()
            if level.spread
            else level.typical
            for name, level in self.levels.items()
        }
        lacking = {name: start for name, start in starts.items() if name not in self.trial.constants}
        return replace(self.trial.having(**lacking), levels={**self.trial.levels, **levels})

    def believing(self, **priors: Prior | None) -> "Hypothesis":
        return replace(self, own_priors={**self.own_priors, **priors})

    def states(self, times: Array) -> Array:
        """(n, 7) at rising times, which may lie beyond its nodes."""
        path = Path(self.motions[0], self.values, times)
        return path.states(self._point).value[path.rows(times)]

    def residuals_of(self, instrument: Instrument) -> Array:
        """Modelled minus measured, at any samples of one of its instruments."""
        parts = [instrument[first : first + _BLOCK] for first in range(0, len(instrument.times), _BLOCK)]
        terms = (part.term(Path(self.motions[0], self.values, part.times), self.values, ()) for part in parts)
        return np.concatenate([term.residual(self._point).value for term in terms])

    @property
    def _point(self) -> Point:
        sizes = {name: freedom(rows[0]) for name, rows in self.values.states.items()}
        return Point(StepLayout.of(len(self.values.nodes), sizes, {}), self.values, slopes=False)

    def stated(self, further: ArrayLike = ()) -> tuple[FitProblem, Path]:
        """Its problem, on nodes that suit its noise. The path also has the `further` times."""
        times, angle = self._times(further), self._angle
        drifts = {name: drift for part in self.parts for name, drift in part.drifts.items() if name in self.levels}
        drifts = {name: drift for name, drift in drifts.items() if self.values.levels[name]}
        start = self._on(self.nodes(further), {name: size for name, (size, _) in drifts.items()})
        levels = {name: level for name, level in self.levels.items() if level.typical}
        path = Path(self.motions[0], start, times)
        paths = [path, *(Path(motion, start, start.nodes) for motion in self.motions[1:])]
        terms = [
            *(instrument.term(path, start, levels) for instrument in self.instruments if len(instrument.times)),
            *(each.term(f"motion{number}", _STIFFEST * angle) for number, each in enumerate(paths, 1)),
            *(gauss_markov(name, start.nodes, time, levels) for name, (_, time) in drifts.items()),
            *filter(None, (make(path) for make in self.terms)),
        ]
        ranges = {ATTITUDE: ANY_ROTATION, **({RATE: self.spin + path.motion.slowest} if path.motion.has_rate else {})}
        return FitProblem(start, terms, self.priors, levels, ranges, self.motions[0].constraints), path

    @property
    def spin(self) -> float:
        """rad/s, about the fastest."""
        rates = self.trial.states.get(RATE)
        return self.motions[0].spin if rates is None else float(np.linalg.norm(rates, axis=1).max())

    @property
    def _angle(self) -> float:
        """The noise of the best sensor."""
        return min(instrument.angle(self.level(f"{instrument.key}_noise")) for instrument in self.instruments)

    def _times(self, further: ArrayLike) -> Array:
        return np.unique(np.concatenate([further, *(instrument.times for instrument in self.instruments)]))

    def nodes(self, further: ArrayLike) -> Array:
        times = self._times(further)
        strain = self.motions[0].strain(times, self.values.levels, self.spin, _WITHIN_AN_INTERVAL * self._angle)
        strain = np.maximum(np.maximum(strain, np.diff(times) / _LONGEST_INTERVAL), 1 / _MOST_ROWS)
        crossing = np.diff(np.floor(np.append(0, np.cumsum(np.minimum(strain, 1))) + 1e-9)) > 0
        return np.asarray(times[np.append(True, crossing) | np.append(strain >= 1, True)])

    def _on(self, nodes: Array, drifts: Mapping[str, int]) -> Trial:
        trial, own = self.values, [ATTITUDE, *[RATE] * self.motions[0].has_rate]
        rows = np.minimum(np.searchsorted(trial.nodes, nodes), len(trial.nodes) - 1)
        if np.array_equal(trial.nodes[rows], nodes) and set(own) <= set(trial.states):
            states = {name: trial.states[name][rows] for name in own}
        else:
            q, rates = np.split(self.states(nodes), [4], axis=1)
            rates = rates - rotations(q).apply(self.motions[0].frame_rate(nodes), inverse=True)
            states = dict(zip(own, (q, rates), strict=False))
        for name, size in drifts.items():
            known = trial.states.get(name, np.zeros((len(trial.nodes), size)))
            states[name] = np.column_stack([np.interp(nodes, trial.nodes, column) for column in known.T])
        return replace(trial, nodes=nodes, states=states)

    def angle_from(self, other: "Hypothesis") -> float:
        """The median angle between their attitudes, at its nodes."""
        ours = self.trial.states[ATTITUDE]
        same = np.array_equal(self.trial.nodes, other.trial.nodes)
        theirs = other.trial.states[ATTITUDE] if same else other.states(self.trial.nodes)
        return float(np.median((rotations(ours).inv() * rotations(theirs)).magnitude()))


def interval_costs(hypothesis: Hypothesis) -> tuple[Array, Array]:
    """The nodes of its problem, and the cost of the interval after each."""
    problem = hypothesis.stated()[0]
    losses, costs = Linearised.at(problem, problem.start).losses, np.zeros(problem.layout.count)
    for term, loss in zip(problem.terms, losses, strict=False):
        costs += 0 if term.intervals is None else np.bincount(term.intervals, loss, len(costs))
    return problem.start.nodes, costs


def descended(hypothesis: Hypothesis, iterations: int, *, tunings: int = 0) -> Hypothesis:
    """A rough fit for the search, by Gauss-Newton steps that are shortened where they are long or swing to and fro.

    With `tunings`, it then takes as many steps of the noise levels, and fits again. One that breaks down scores worst.
    """
    try:
        with np.errstate(all="ignore"):
            problem = hypothesis.stated()[0]
            trial, linearised = _descend(problem, problem.start, iterations)
            if tunings:
                levels = tuned(linearised, tunings).linearised.weights.levels
                trial, linearised = _descend(problem, replace(trial, levels=levels), iterations)
            score = linearised.score + hypothesis.handicap
    except (np.linalg.LinAlgError, ValueError):  # SciPy's, for a quaternion that is not finite
        return replace(hypothesis, score=np.inf)
    noise = trial.levels["mag_noise"] * np.sqrt(np.mean(np.minimum(linearised.squares[0], 25)) / 3)
    return replace(hypothesis, trial=trial, score=score if np.isfinite(score) else np.inf, residual=float(noise))


def _descend(problem: FitProblem, trial: Trial, iterations: int) -> tuple[Trial, Linearised]:
    layout, linearised, caution, last = problem.layout, Linearised.at(problem, trial), 1.0, None
    weights = linearised.weights
    room = np.empty(layout.shared)
    for name, prior in problem.priors.items():
        free = _MOST_SIGMAS * np.multiply(prior.sigma, weights.levels.get(name, 1))
        room[layout.constants[name]] = _LARGEST_STEP if prior.flat else free
    for _ in range(iterations - 1):
        if linearised.normal.decrement < _SETTLED:
            break
        states, constants = layout.split(step := linearised.normal.step)
        turns = states[:, layout.states[ATTITUDE]]
        swings = last is not None and np.vdot(turns, last) < -0.5 * np.vdot(last, last)
        caution, last = caution / 2 if swings else min(1, 1.3 * caution), turns
        excess = max(np.linalg.norm(turns, axis=1).max() / _LARGEST_STEP, np.abs(constants / room).max(), 1 / caution)
        trial = problem.feasible(Point(layout, trial, step / excess, slopes=False).trial)
        linearised = Linearised(problem, problem.residuals(Point(layout, trial)), weights)
    return trial, linearised
