"""Closing the defects of a path that starts and ends where it should, but does not yet obey the dynamics.

It is the start for IPOPT. Levenberg-Marquardt minimises the weighted violations of the optimal-control problem's own
constraints, plus a little effort. A defect is what a fictitious actuator would have to supply. Each spans a short time
and is nearly linear, however unstable the whole motion is, and the normal equations are banded.
"""

import itertools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from ...models.core.arrays import Array
from .banded import BandedSquares
from .dynamics import dynamics_of
from .motion import QUATERNION, RATE
from .nlp import constant
from .ocp import Aim, Ocp
from .problem import Problem, probes
from .transcription import Transcription

_USABLE, _LIMIT_WEIGHT, _NORM_WEIGHT = 0.99, 3.0, 10.0  # a penalty sets in at this share of a limit
_WEAKEST = 1 / 30  # the least authority that an axis is credited with, relative to the strongest
_DAMPING_DOWN, _DAMPING_UP, _LEAST_DAMPING = 3.0, 4.0, 1e-14
_SHARES = 0.5 ** np.arange(12)  # of a step, tried in turn
_PATIENCE = 4  # iterations over which progress is measured
_FIXED = 1e20  # on the diagonal


@dataclass(frozen=True)
class Stage:
    """What one solve minimises, and for how long."""

    iterations: int
    effort: float  # the price of the scaled mean square of the torque
    least_gain: float = 0.03  # of the cost in `_PATIENCE` iterations, below which it stops
    damping: float = 0.1  # to begin with
    miss_weight: float = 0.0  # if given, the scaled terminal rate error is this cheap, and so takes up the defects


@dataclass(frozen=True)
class Closed:
    variables: Array
    defect: float  # the root mean square of the weighted defects times their number, with what exceeds the limits
    merit: float  # the scaled effort, plus the square of that over the effort's price
    iterations: int


class Closer:
    """For an `Ocp` that is laid out for closing."""

    def __init__(self, ocp: Ocp) -> None:
        self.ocp, layout, program, mesh = ocp, ocp.layout, ocp.layout.program, ocp.layout.mesh
        margins = {each.name: 1 - _USABLE for each in layout.limits}
        numbers = ocp.numbers(Aim(torque_share=_USABLE, margins=margins), None)
        self._parameters, self._ranges = program.vectors(numbers)
        each = np.eye(layout.size)
        each[QUATERNION, QUATERNION], each[RATE, RATE] = 2 * np.eye(4), _rate_weights(ocp.problem)
        sizes = dict.fromkeys(program.constraints, _LIMIT_WEIGHT)
        sizes |= {"target": mesh.intervals, "norm": _NORM_WEIGHT, "sums": _LIMIT_WEIGHT * mesh.intervals}
        of_defects = sparse.kron(sparse.diags_array(mesh.intervals * mesh.weights**0.5), each, format="csr")
        others = [sizes[name] * sparse.eye_array(rows.size) for name, rows in program.constraints.items()][1:]
        weights = sparse.csr_array(sparse.block_diag([of_defects, *others]))
        self._ranges *= weights.diagonal()  # those of the defects, whose weights mix, are zero
        given = [program.variables, program.parameters]
        self._values = _Buffered(given, constant(weights) @ program.values)
        self._jacobian = _Buffered(given, program.jacobian)
        self._linear = BandedSquares(program.jacobian.sparsity(), weights, _times_of_variables(layout))

        self._squares, self._metric = np.zeros(layout.width), np.full(layout.width, 1 / len(mesh.nodes))
        controls = layout.places["coefficients"]
        self._squares[controls] = self._metric[controls] = np.repeat(layout.form.mean_squares, ocp.problem.mix.shape[1])
        self._squares *= ocp.problem.authority**2
        self._fixed = _FIXED * (numbers.bounds[0] == numbers.bounds[1])

    def close(self, variables: Array, stage: Stage) -> Closed:
        linear, prices, damping = self._linear, stage.effort * self._squares, stage.damping
        scales, layout = np.ones(self._ranges.shape[1]), self.ocp.layout
        scales[layout.program.places["target"]][3:] = stage.miss_weight / layout.mesh.intervals or 1

        def at(x: Array) -> tuple[Array, Array, float]:
            values = self._values(x, self._parameters)
            residuals = scales * (values - np.minimum(np.maximum(values, self._ranges[0]), self._ranges[1]))
            return x, residuals, float(residuals @ residuals + prices @ x**2)

        with np.errstate(all="ignore"):  # a trial that overflows is rejected like any other
            x, residuals, cost = at(variables)
            costs = [cost]
            while len(costs) <= stage.iterations and math.isfinite(cost):
                active = (residuals != 0) | (self._ranges[0] == self._ranges[1])
                linear.load(self._jacobian(x, self._parameters), scales * active)
                while not (solve := linear.solver(prices + damping * self._metric + self._fixed)) and damping < 1e9:
                    damping *= _DAMPING_UP
                if not solve:
                    break
                step = -solve(linear.transposed_times(residuals) + prices * x)
                # A second step, against what the linear model failed to predict, follows a curved valley.
                bend = -solve(linear.transposed_times(at(x + step)[1] - linear.times(step)) + prices * x) - step
                for share in _SHARES:
                    if (trial := at(x + share * step + share**2 * bend))[2] < cost:
                        break
                else:
                    break
                x, residuals, cost = trial
                damping = max(damping / (_DAMPING_DOWN if share == 1 else share), _LEAST_DAMPING)
                costs.append(cost)
                if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] < (1 + stage.least_gain) * cost:
                    break
            return Closed(x, float(np.linalg.norm(residuals)), cost / stage.effort, len(costs) - 1)


class _Buffered:
    """A CasADi function on NumPy vectors of nonzeros. Each call overwrites the result of the last."""

    def __init__(self, inputs: list[ca.MX], output: ca.MX) -> None:
        self._buffer, self._run = ca.Function("buffered", inputs, [output]).buffer()
        self._result = np.zeros(output.nnz())
        self._buffer.set_res(0, self._result.data)

    def __call__(self, *vectors: Array) -> Array:
        for index, values in enumerate(vectors):
            self._buffer.set_arg(index, values.data)
        self._run()
        return self._result


def _times_of_variables(layout: Transcription) -> Array:
    """Counted in intervals, and inf for those that act over many."""
    times: Array = np.full(layout.width, np.inf)
    times[layout.places["states"]] = np.repeat(layout.mesh.nodes, layout.size)
    if (layout.form.segments or 0) >= layout.mesh.intervals / 2:
        for place in layout.places["coefficients"], layout.places["impulses"]:
            times[place] = np.repeat(layout.samples, (place.stop - place.start) // len(layout.samples))
    return times * float(layout.mesh.intervals)


def _rate_weights(problem: Problem) -> Array:
    """The inverse of the spread of the angular accelerations that the plant has at typical states and torques."""
    manoeuvre, (states, conditions) = problem.manoeuvre, probes(problem.manoeuvre)
    states[:, RATE] = np.resize(list(itertools.product([-1.0, 1.0], repeat=3)), (len(states), 3)) * problem.rate_scale
    controls = np.random.default_rng(0).normal(size=(len(states), problem.mix.shape[1]))
    accelerations = dynamics_of(manoeuvre).slope(states, controls @ (manoeuvre.axes @ problem.mix).T, conditions)
    _, spreads, axes = np.linalg.svd(accelerations[:, RATE], full_matrices=False)
    return np.asarray(axes.T / np.maximum(spreads / spreads[0], _WEAKEST) @ axes)
