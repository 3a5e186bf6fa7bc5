"""A maximum a posteriori problem as a sum of terms. Each gives rows of residuals, and the sources of their noise."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import casadi as ca
import numpy as np
from scipy.special import chdtri

from ...models.core.arrays import Array
from ...models.core.rotations import conjugate, multiply, vector_from_quaternion
from .normal_equations import NormalEquations
from .unknowns import Level, Point, Prior, StepLayout, Trial, freedom
from .varying import CompiledStage, Indices, Varying, stacked, stage, total

KNOWN = ""  # the source of a noise whose level is 1
Covariances = Mapping[str, Array]  # by source, at a level of 1: (n, k, k), or (n,) times the identity

_SOFT_CHANCE, _OUTLIER_CHANCE = 0.005, 5.7e-7  # where the robust loss leaves the square; five sigma


@dataclass(frozen=True)
class Term:
    """Under a `robust` loss, a row that is far off costs only the logarithm of its square."""

    name: str
    intervals: Indices | None  # of each row, rising; None for one row that depends on constants alone
    residual: Callable[[Point], Varying]
    noise: Callable[[Point], Covariances]
    robust: bool = False


@dataclass(frozen=True)
class Constraint:
    """Of constants that are no quaternions: the stage's values are at least zero."""

    stage: CompiledStage
    constants: Sequence[str]
    mended: Callable[[Trial], Trial]  # a trial nearby that meets it


@dataclass(frozen=True)
class FitProblem:
    start: Trial
    terms: Sequence[Term]
    priors: Mapping[str, Prior]  # of the constants that are fitted
    levels: Mapping[str, Level]  # of the terms' sources
    ranges: Mapping[str, float]  # the sigma of a flat prior, for each state that no term gives a first value
    constraints: Sequence[Constraint] = field(default=())

    @cached_property
    def layout(self) -> StepLayout:
        states = {name: freedom(rows[0]) for name, rows in self.start.states.items()}
        return StepLayout.of(len(self.start.nodes), states, {name: freedom(p.mean) for name, p in self.priors.items()})

    @cached_property
    def all_terms(self) -> list[Term]:
        return [*self.terms, _prior_term(self.priors, self.layout)]

    @cached_property
    def all_levels(self) -> dict[str, Level]:
        return {**self.levels, **{name: Level(1, p.spread, most=p.most) for name, p in self.priors.items() if p.spread}}

    def levels_of(self, trial: Trial) -> dict[str, float]:
        found = {
            name: trial.levels.get(name, level.typical) if level.spread else level.typical
            for name, level in self.all_levels.items()
        }
        return found | {KNOWN: 1.0}

    def feasible(self, trial: Trial) -> Trial:
        """One nearby that keeps the bounds and constraints."""
        bounded = {name: prior.bounds for name, prior in self.priors.items() if prior.bounds != (-np.inf, np.inf)}
        trial = trial.having(**{name: np.clip(trial.constants[name], *ends) for name, ends in bounded.items()})
        for constraint in self.constraints:
            trial = constraint.mended(trial)
        return trial

    def residuals(self, point: Point) -> list[Varying]:
        return [term.residual(point) for term in self.all_terms]

    def weights(self, point: Point, trial: Trial) -> "Weights":
        """At this point, with the trial's levels."""
        still = point.without_slopes()
        return Weights.of([term.noise(still) for term in self.all_terms], self.levels_of(trial))

    @cached_property
    def tether(self) -> Array:
        information = np.zeros(self.layout.depth)
        for name, sigma in self.ranges.items():
            information[self.layout.states[name]] = sigma**-2
        return information

    @cached_property
    def slots(self) -> list["Slots | None"]:
        return [None if term.intervals is None else Slots.of(term.intervals) for term in self.all_terms]


@dataclass(frozen=True)
class Slots:
    """Where a term's rows lie in an array (intervals, rows of an interval, ...), which has room for the fullest."""

    intervals: Indices
    ranks: Indices
    most: int

    @classmethod
    def of(cls, intervals: Indices) -> "Slots":
        ranks = np.arange(len(intervals)) - np.searchsorted(intervals, intervals)
        return cls(intervals, ranks, int(ranks.max(initial=0)) + 1)

    def within(self, first: int, size: int) -> tuple[Indices, Indices]:
        """The index of rows of `size` components, that begin at `first` in each interval."""
        return self.intervals[:, None], first + size * self.ranks[:, None] + np.arange(size)


@dataclass(frozen=True)
class Weights:
    """For each term what makes its noise white: (n, k, k), or factors (n,)."""

    covariances: Sequence[Covariances]
    levels: Mapping[str, float]
    whiteners: Sequence[Array]

    @classmethod
    def of(cls, covariances: Sequence[Covariances], levels: Mapping[str, float]) -> "Weights":
        whiteners = []
        for sources in covariances:
            parts = [levels[name] ** 2 * shape for name, shape in sources.items()]
            round_part = np.asarray(sum(part for part in parts if part.ndim == 1))
            if full := [part for part in parts if part.ndim == 3]:
                whiteners.append(_inverse_root(sum(full) + round_part[..., None, None] * np.eye(full[0].shape[1])))
            else:
                whiteners.append(round_part**-0.5)
        return cls(covariances, levels, whiteners)


def _inverse_root(covariances: Array) -> Array:
    """The inverse of each Cholesky factor. By rows, which for many small matrices beats LAPACK."""
    lower = np.linalg.cholesky(covariances)
    if len(lower) < 4 * lower.shape[1]:
        return np.asarray(np.linalg.inv(lower))
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        inverse[:, row, :row] = -np.einsum("nj,njk->nk", lower[:, row, :row], inverse[:, :row, :row])
        inverse[:, row, row] = 1
        inverse[:, row] /= lower[:, row, row, None]
    return inverse


def whitened(whitener: Array, columns: Array) -> Array:
    """Of columns (n, k, c)."""
    return whitener[:, None, None] * columns if whitener.ndim == 1 else whitener @ columns


@cache
def limits(size: int) -> tuple[float, float]:
    """The squares of a white row of this size beyond which it counts less, and is an outlier."""
    return float(chdtri(size, _SOFT_CHANCE)), float(chdtri(size, _OUTLIER_CHANCE))


class Linearised:
    """The problem at a point. The robust loss judges each row by its residual `ahead`, if those are given."""

    def __init__(
        self, problem: FitProblem, residuals: Sequence[Varying], weights: Weights, ahead: Sequence[Array] | None = None
    ) -> None:
        self.problem, self.residuals, self.weights = problem, residuals, weights
        self.squares, self.shares, self.losses = [], [], []
        for index, (term, whitener) in enumerate(zip(problem.all_terms, weights.whiteners, strict=True)):
            here = residuals[index].value
            squares = judged = np.sum(whitened(whitener, here[..., None]) ** 2, axis=(1, 2))
            if ahead is not None:
                judged = np.sum(whitened(whitener, ahead[index][..., None]) ** 2, axis=(1, 2))
            soft = limits(here.shape[1])[0]
            excess = np.maximum(judged / soft, 1) if term.robust else np.ones(len(squares))
            self.squares.append(judged)
            self.shares.append(1 / excess)  # of the weight that it would have
            self.losses.append(squares / excess + soft * np.log(excess))
        self.cost = float(sum(losses.sum() for losses in self.losses))

    @classmethod
    def at(cls, problem: FitProblem, trial: Trial) -> "Linearised":
        point = Point(problem.layout, trial)
        return cls(problem, problem.residuals(point), problem.weights(point, trial))

    @cached_property
    def places(self) -> list[tuple[Indices, Indices] | slice]:
        """Of each term's rows, in those of `normal` or in those that stand alone."""
        found: list[tuple[Indices, Indices] | slice] = []
        first, alone = 0, 0
        for slots, residual in zip(self.problem.slots, self.residuals, strict=True):
            size = residual.value.shape[1]
            found.append(slots.within(first, size) if slots else slice(alone, alone + size))
            first, alone = (first + size * slots.most, alone) if slots else (first, alone + size)
        self._heights = first, alone
        return found

    @cached_property
    def normal(self) -> NormalEquations:
        layout, places = self.problem.layout, self.places
        width = 2 * layout.depth + layout.shared + 1
        rows, alone = np.zeros((layout.count, self._heights[0], width)), np.zeros((self._heights[1], width))
        for place, residual, whitener, shares in zip(
            places, self.residuals, self.weights.whiteners, self.shares, strict=True
        ):
            both = np.empty((*residual.value.shape, len(residual.columns) + 1))
            both[..., :-1], both[..., -1] = residual.slope, residual.value
            both = whitened(np.sqrt(shares).reshape(-1, *[1] * (whitener.ndim - 1)) * whitener, both)
            columns = np.array([*residual.columns, width - 1])
            if isinstance(place, slice):
                alone[place, columns] = both[0]
            else:
                rows.ravel()[((place[0] * rows.shape[1] + place[1]) * width)[..., None] + columns] = both
        return NormalEquations(layout, rows, alone[:, 2 * layout.depth :], self.problem.tether)

    def after(self, step: Array) -> list[Array]:
        """The residuals that the linear model expects."""
        local, found = self.normal.local(step), []
        for term, residual in zip(self.problem.all_terms, self.residuals, strict=True):
            changes = local[:, residual.columns][slice(1) if term.intervals is None else term.intervals]
            found.append(residual.value + (residual.slope @ changes[..., None])[..., 0])
        return found

    def covariance_of(self, values: Varying, intervals: Indices, of_constants: Array) -> Array:
        """Of each row (n, k, k) of any values, in rising intervals, if the constants have this covariance."""
        layout, slots, size = self.problem.layout, Slots.of(intervals), values.value.shape[1]
        place = slots.within(0, size)
        slopes = np.zeros((layout.count, size * slots.most, 2 * layout.depth + layout.shared))
        slopes[place[0][..., None], place[1][..., None], np.array(values.columns, np.intp)] = values.slope
        left, right, moved = (part[place] for part in self.normal.spread(slopes))
        return np.asarray(left @ right.mT + moved @ of_constants @ moved.mT)

    @cached_property
    def score(self) -> float:
        """-2 log of the evidence, by Laplace's method and but for a constant. Lower is better."""
        problem, volume = self.problem, self.normal.log_determinant
        for whitener, residual in zip(self.weights.whiteners, self.residuals, strict=True):
            diagonals = whitener if whitener.ndim == 1 else np.diagonal(whitener, axis1=1, axis2=2)
            volume -= 2 * np.log(diagonals).sum() * residual.value.size / diagonals.size
        volume -= np.log(problem.tether[problem.tether > 0]).sum()
        for name, level in problem.all_levels.items():
            volume += (np.log(self.weights.levels[name] / level.typical) / level.spread) ** 2 if level.spread else 0
        return float(self.cost - self.normal.decrement + volume)


@stage(4, given=(4,))
def rotation_from(q: ca.SX, reference: ca.SX) -> ca.SX:
    """The rotation vector that takes the reference to q, in the axes that they lead to."""
    return vector_from_quaternion(multiply(q, conjugate(reference)))


def _prior_term(priors: Mapping[str, Prior], layout: StepLayout) -> Term:
    def residual(point: Point) -> Varying:
        parts = []
        for name, prior in priors.items():
            value = point[name]
            mean = value.value[0] if prior.flat else np.asarray(prior.mean, float)
            parts.append(rotation_from(value, given=[mean]) if mean.size == 4 else value - mean)
        return stacked(*parts)

    def noise(_: Point) -> Covariances:
        variances: dict[str, Array] = {}
        for name, prior in priors.items():
            own = variances.setdefault(name if prior.spread else KNOWN, np.zeros(layout.shared))
            own[layout.constants[name]] = np.square(prior.sigma)
        return {name: np.diag(own)[None] for name, own in variances.items()}

    return Term("priors", None, residual, noise)


def by_axis(name: str, shares: Array, levels: Container[str]) -> dict[str, Array]:
    """The sources of a vector's noise: that of this name on all axes, and NAME_x and so on where there are such."""
    axes = {
        f"{name}_{axis}": shares[:, None, None] * np.diag(unit) for axis, unit in zip("xyz", np.eye(3), strict=True)
    }
    return {source: shape for source, shape in ({name: shares} | axes).items() if source in levels}


def gauss_markov(name: str, nodes: Array, time_constant: float, levels: Container[str]) -> Term:
    """A state that wanders about zero, by the levels of its name. Each node is foretold from the next."""
    intervals, kept = np.arange(len(nodes)), np.append(np.exp(-np.diff(nodes) / time_constant), 0)

    def residual(point: Point) -> Varying:
        return total(point.left(name, slice(None)), point.right(name, intervals).times(-kept[:, None]))

    return Term(name, intervals, residual, lambda _: by_axis(name, 1 - kept**2 + 1e-12, levels))
