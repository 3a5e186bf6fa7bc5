"""The unknowns of a problem: their values, their priors, and their places in its matrices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...models.core.arrays import Array
from ...models.core.rotations import multiply, quaternion_from_vector, unit
from .varying import Indices, Varying, fixed, stage, total


@dataclass(frozen=True)
class Level:
    """What is believed of a standard deviation before the data speak. Its logarithm is normal."""

    typical: float
    spread: float = 0.0  # the sigma of that logarithm; 0 if the level is known
    least: float = 0.0
    most: float = np.inf


@dataclass(frozen=True)
class Prior:
    """Of a constant. With a `spread`, the evidence scales its sigma, as a `Level` of its name that is typically 1."""

    mean: ArrayLike
    sigma: ArrayLike  # for a quaternion, of a small rotation
    spread: float = 0.0
    most: float = np.inf  # of that level
    flat: bool = False  # any value is as likely, over a range like that sigma; the mean is only a start
    bounds: tuple[float, float] = (-np.inf, np.inf)
    gain: bool = False  # it multiplies states: see `gain_bias`


@dataclass(frozen=True)
class Trial:
    """Values for the unknowns and the noise levels. Any value of four numbers is a quaternion."""

    nodes: Array  # their times
    states: Mapping[str, Array]  # a row per node
    constants: Mapping[str, Array]
    levels: Mapping[str, float] = field(default_factory=dict)

    def having(self, **constants: ArrayLike) -> "Trial":
        given = {name: np.atleast_1d(np.asarray(value, float)) for name, value in constants.items()}
        return replace(self, constants={**self.constants, **given})


def freedom(value: ArrayLike) -> int:
    """The degrees of freedom of a value."""
    return 3 if np.size(value) == 4 else int(np.size(value))


@dataclass(frozen=True)
class StepLayout:
    """A row of a term depends on the states at both ends of its interval, and on the constants: columns in that order.

    A *step* is a flat vector of changes: those of each node's states, and then those of the constants.
    """

    count: int  # of nodes
    states: Mapping[str, slice]
    constants: Mapping[str, slice]

    @classmethod
    def of(cls, count: int, states: Mapping[str, int], constants: Mapping[str, int]) -> "StepLayout":
        def places(sizes: Mapping[str, int]) -> dict[str, slice]:
            edges = np.cumsum([0, *sizes.values()]).tolist()
            return dict(zip(sizes, map(slice, edges, edges[1:]), strict=True))

        return cls(count, places(states), places(constants))

    @cached_property
    def depth(self) -> int:
        """The degrees of freedom of a node."""
        return int(max(place.stop for place in self.states.values()))

    @cached_property
    def shared(self) -> int:
        """Those of the constants."""
        return int(max((place.stop for place in self.constants.values()), default=0))

    @property
    def size(self) -> int:
        return self.count * self.depth + self.shared

    def split(self, step: Array) -> tuple[Array, Array]:
        of_nodes = self.count * self.depth
        return step[:of_nodes].reshape(self.count, self.depth), step[of_nodes:]


@stage(3, given=(4,))
def _rotated(rotation: ca.SX, q: ca.SX) -> ca.SX:
    """A quaternion changes by a rotation vector in the axes that it leads to."""
    return unit(multiply(quaternion_from_vector(rotation), q))


@cache
def _identity(size: int) -> Array:
    return np.eye(size)[None]


class Point:
    """A trial plus a step, from which terms take the unknowns. With no `slopes` they get values alone."""

    def __init__(self, layout: StepLayout, trial: Trial, step: Array | None = None, *, slopes: bool = True) -> None:
        self.layout, self._start, self._slopes = layout, trial, slopes
        self._changes = layout.split(np.zeros(layout.size) if step is None else step)
        self._kept: dict[object, Varying] = {}

    @property
    def trial(self) -> Trial:
        states = {name: self._state(name).value for name in self.layout.states}
        return replace(self._start, states=states).having(**{n: self[n].value[0] for n in self.layout.constants})

    def without_slopes(self) -> "Point":
        """The same, which need not work out again what this one has."""
        other = Point(self.layout, self._start, slopes=False)
        other._changes = self._changes
        other._kept = {key: fixed(kept.value) for key, kept in self._kept.items()}
        return other

    def __getitem__(self, name: str) -> Varying:
        """A constant. One with no prior is held."""
        if name not in self._kept:
            value, place = self._start.constants[name][None], self.layout.constants.get(name)
            first = 2 * self.layout.depth
            self._kept[name] = self._moved(value, self._changes[1][None], place, first) if place else fixed(value)
        return self._kept[name]

    def left(self, name: str, intervals: Indices | slice) -> Varying:
        """A state at the start of these intervals."""
        return self._state(name)[intervals]

    def right(self, name: str, intervals: Indices) -> Varying:
        state = self._state(name)[np.minimum(intervals + 1, self.layout.count - 1)]
        return Varying(state.value, state.slope, tuple(column + self.layout.depth for column in state.columns))

    def between(self, name: str, intervals: Indices, shares: Array) -> Varying:
        """A state along straight lines."""
        ends = self.left(name, intervals), self.right(name, intervals)
        return total(ends[0].times(1 - shares[:, None]), ends[1].times(shares[:, None]))

    def once(self, work: Callable[["Point"], Varying]) -> Varying:
        """What several terms need."""
        if work not in self._kept:
            self._kept[work] = work(self)
        return self._kept[work]

    def _state(self, name: str) -> Varying:
        if (key := ("state", name)) not in self._kept:
            self._kept[key] = self._moved(self._start.states[name], self._changes[0], self.layout.states[name], 0)
        return self._kept[key]

    def _moved(self, value: Array, changes: Array, place: slice, first: int) -> Varying:
        change, columns = changes[:, place], tuple(range(first + place.start, first + place.stop))
        step = Varying(change, _identity(len(columns)), columns) if self._slopes else fixed(change)
        return _rotated(step, given=[value]) if value.shape[1] == 4 else step - -value
