"""The attitude and rate at any time, by multiple shooting: from the node before, plus a share of the defect.

A *state* is the quaternion from body to inertial axes, and the angular velocity in body axes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...fmus.native import compiled
from ...models.core.arrays import Array, over_rows
from ...models.core.rotations import (
    conjugate,
    multiply,
    quaternion_from_vector,
    rotate_back,
    unit,
    vector_from_quaternion,
)
from ..smoothing.problem import KNOWN, Constraint, Covariances, Term
from ..smoothing.unknowns import Level, Point, Prior, Trial
from ..smoothing.varying import Indices, Varying, chained, fixed, stage

ATTITUDE, RATE, STATE = "attitude", "rate", 7
_MOST_STEPS = 400_000

Equation = tuple[ca.SX, ca.SX, ca.SX, ca.SX]  # symbols for the state, the parameters and the data, and a value of them
Step = Callable[[ca.Function, ca.MX, ca.MX, ca.MX], ca.MX]


@dataclass(frozen=True, kw_only=True)
class FitPart:
    """What a motion model or a sensor adds to the unknowns."""

    priors: Mapping[str, Prior] = field(default_factory=dict)
    held: Mapping[str, Array] = field(default_factory=dict)  # its constants that are not fitted
    levels: Mapping[str, Level] = field(default_factory=dict)
    drifts: Mapping[str, tuple[int, float]] = field(default_factory=dict)  # Gauss-Markov states: size, time constant


@dataclass(frozen=True, kw_only=True)
class MotionModel(FitPart, ABC):
    has_rate: ClassVar[bool] = True  # among the states of a node
    slowest: ClassVar[float] = 0.0  # rad/s: above it, a slow rate is as likely as one ten times as fast
    constraints: Sequence[Constraint] = ()
    robust: bool = True  # a defect may be an outlier
    spin: float = 0.0  # rad/s, about the fastest, if that is not among them

    @abstractmethod
    def shooting(self, nodes: Array, times: Array, trial: Trial) -> Callable[[Point], Varying]:
        """What gives the states at rising times, each from its `anchors`, for unknowns near the trial's."""

    def frame_rate(self, times: Array) -> Array:
        """In inertial axes, that of the frame to which a node's rate is relative."""
        return np.zeros((1, 3))

    @abstractmethod
    def process_noise(self, nodes: Array, ends: Array) -> Covariances:
        """Of the defects, from the states at which the intervals end."""

    @abstractmethod
    def strain(self, times: Array, levels: Mapping[str, float], spin: float, angle: float) -> Array:
        """From each time to the next: the share of an interval over which the process noise amounts to `angle`."""


def anchors(nodes: Array, times: Array) -> Indices:
    """The node from which each time is reached: the last one before it, or else the first."""
    return np.maximum(np.searchsorted(nodes, times) - 1, 0)


def rotations(q: Array) -> Rotation:
    return Rotation.from_quat(q[..., :4], scalar_first=True)


def quaternions(rotation: Rotation) -> Array:
    return np.asarray(rotation.as_quat(scalar_first=True))


def _difference(predicted: ca.SX, q: ca.SX) -> ca.SX:
    return vector_from_quaternion(multiply(q, conjugate(predicted[:4])))


@stage(STATE, 4, 3, given=(3,))
def _defect(predicted: ca.SX, q: ca.SX, rate: ca.SX, frame_rate: ca.SX) -> ca.SX:
    """That of the attitude is a rotation vector in inertial axes."""
    return ca.vertcat(_difference(predicted, q), rate + rotate_back(unit(predicted[:4]), frame_rate) - predicted[4:])


@stage(6, STATE, given=(1, 1))
def _blended(defect: ca.SX, predicted: ca.SX, share: ca.SX, has_rate: ca.SX) -> ca.SX:
    q = multiply(quaternion_from_vector(share * defect[:3]), unit(predicted[:4]))
    return ca.vertcat(q, predicted[4:] + has_rate * share * defect[3:])


class Path:
    """The states at the given times and at the nodes, which together are its `times`."""

    def __init__(self, motion: MotionModel, trial: Trial, times: Array) -> None:
        self.motion, self.nodes, self.times = motion, trial.nodes, np.union1d(times, trial.nodes)
        self.intervals, self._ends = anchors(self.nodes, self.times), self.rows(self.nodes[1:])
        lengths = np.append(np.diff(self.nodes), np.inf)[self.intervals]
        self.shares = np.maximum(self.times - self.nodes[self.intervals], 0) / lengths
        self._predicted = motion.shooting(self.nodes, self.times, trial)
        self._frame_rates = motion.frame_rate(self.nodes[1:])

    def rows(self, times: Array) -> Indices:
        return np.searchsorted(self.times, times)

    def defects(self, point: Point) -> Varying:
        """Of each interval: the next node minus where the motion leads."""
        intervals, predicted = np.arange(len(self._ends)), point.once(self._predicted)[self._ends]
        rate = point.right(RATE, intervals) if self.motion.has_rate else fixed(np.zeros(3))
        return _defect(predicted, point.right(ATTITUDE, intervals), rate, given=[self._frame_rates])

    def states(self, point: Point) -> Varying:
        predicted, last = point.once(self._predicted), len(self._ends) - 1
        defects = point.once(self.defects)[np.minimum(self.intervals, last)] if last >= 0 else fixed(np.zeros(6))
        return _blended(defects, predicted, given=[self.shares, np.array(self.motion.has_rate)])

    def term(self, name: str, least_angle: float) -> Term:
        """The motion as a term. No tie is stiffer than `least_angle`, or it would drown the samples in rounding."""
        size, lengths = 6 if self.motion.has_rate else 3, np.diff(self.nodes)
        floor = least_angle**2 * np.column_stack([*[np.ones(len(lengths))] * 3, *[lengths**-2.0] * 3])[:, :size]

        def noise(point: Point) -> Covariances:
            found = dict(self.motion.process_noise(self.nodes, point.once(self._predicted).value[self._ends]))
            return found | {KNOWN: (floor + found.get(KNOWN, 0 * lengths)[:, None])[..., None] * np.eye(size)}

        def residual(point: Point) -> Varying:
            return point.once(self.defects).part(slice(size))

        return Term(name, np.arange(len(lengths)), residual, noise, self.motion.robust)


def along_the_spin(nodes: Array, ends: Array) -> Array:
    """The covariance (n, 3, 3) that a clock gives to the attitude when it walks by 1 s in the first second."""
    spin = rotations(ends).apply(ends[:, 4:])
    return np.asarray(np.diff(nodes)[:, None, None] * spin[:, :, None] * spin[:, None])


@dataclass(frozen=True)
class Steps:
    """Those of an integration. It goes backwards from the first node, and then forwards, anew from each node."""

    starts: Array
    lengths: Array
    anchors: Indices
    anew: Array  # 1 where a step starts from its node
    outputs: Indices  # the step that ends at each time

    @classmethod
    def to(cls, times: Array, nodes: Array, longest: float, breaks: Array | None = None) -> "Steps":
        """`times` hold the nodes. No step is longer than `longest`, or passes one of the `breaks`."""
        points = times if breaks is None else np.union1d(times, breaks[slice(*np.searchsorted(breaks, times[[0, -1]]))])
        counts = np.ceil(np.diff(points) / max(longest, np.ptp(points) / _MOST_STEPS)).clip(1).astype(np.intp)
        places = np.append(0, np.cumsum(counts))
        edges = np.interp(np.arange(places[-1] + 1), places, points)
        first = int(np.searchsorted(edges, nodes[0]))
        order = np.concatenate([np.arange(first)[::-1], np.arange(first, len(edges))])
        starts, ends = edges[order + np.sign(first - order)], edges[order]
        own = anchors(nodes, ends)
        outputs = np.argsort(order)[places[np.searchsorted(points, times)]]
        return cls(starts, ends - starts, own, np.asarray(starts == nodes[own], float), outputs)


class Integrator:
    """Takes steps of the state, or of the *augmented* one: with its derivatives by the first state and the parameters.

    `equation` gives a value from the state, the parameters and some data. `step` makes the next state of such a
    function, a state, the parameters and a step's data; `sizes` are those of the last two.
    """

    def __init__(self, name: str, sizes: tuple[int, int], equation: Callable[[], Equation], step: Step) -> None:
        self._name, self._sizes, self._equation, self._step = name, sizes, equation, step

    @cached_property
    def _compiled(self) -> list[Callable[..., Array]]:
        """For the state, and for the augmented state."""
        state, own, given, value = self._equation()
        varied = ca.SX.sym("varied", STATE, STATE + own.numel())
        slopes = ca.jacobian(value, state) @ varied + ca.horzcat(ca.SX(STATE, STATE), ca.jacobian(value, own))
        functions = []
        for name, width in ((self._name, 1), (f"{self._name}_augmented", 1 + varied.size2())):
            both = ca.horzcat(state, varied)[:, :width], ca.densify(ca.horzcat(value, slopes)[:, :width])
            equation = ca.Function(f"{name}_equation", [both[0], own, given], [both[1]], {"cse": True})
            last, first, anew = ca.MX.sym("last", STATE, width), ca.MX.sym("first", STATE), ca.MX.sym("anew")
            parameters, data = (ca.MX.sym("given", size) for size in self._sizes)
            begun = ca.horzcat(first, ca.DM(np.eye(STATE, varied.size2())))[:, :width]
            following = self._step(equation, ca.if_else(anew, begun, last), parameters, data)
            functions.append(ca.Function(name, [last, anew, first, parameters, data], [following]))
        return [over_rows(function, carry=True, block=256) for function in compiled(self._name, functions)]

    def __call__(self, steps: Steps, first: Varying, parameters: Varying, data: Array) -> Varying:
        """`first` has a row per node, and `parameters` that or one."""
        given = [each.value[steps.anchors] if len(each.value) > 1 else each.value for each in (first, parameters)]
        if not first.columns + parameters.columns:
            return fixed(self._compiled[0](np.zeros(STATE), steps.anew, *given, data)[steps.outputs])
        blank, own = np.zeros(STATE * (1 + STATE + self._sizes[0])), steps.anchors[steps.outputs]
        found = self._compiled[1](blank, steps.anew, *given, data)[steps.outputs]
        return chained(found[:, 0], found[:, 1:].mT, [first[own], parameters[own]])
