"""Closing the defects of a path that starts and ends where it should, but does not yet obey the dynamics.

It is the start for IPOPT. Levenberg-Marquardt minimises the weighted violations of the optimal-control problem's own
constraints, plus a little effort. A defect is what a fictitious actuator would have to supply. Each spans a short time
and is nearly linear, however unstable the whole motion is, and the normal equations are banded.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...models.core.arrays import Array
from .dynamics import QUATERNION, RATE, dynamics_of
from .nlp import constant
from .ocp import Aim, Ocp
from .problem import Problem, probes
from .transcription import Transcription

_USABLE, _LIMIT_WEIGHT, _NORM_WEIGHT = 0.99, 3.0, 10.0  # a penalty sets in at this share of a limit
_WEAKEST = 1 / 30  # the least authority that an axis is credited with, relative to the strongest
_DAMPING_DOWN, _DAMPING_UP, _LEAST_DAMPING, _MOST_RETRIES = 3.0, 4.0, 1e-14, 12
_PATIENCE = 4  # iterations over which progress is measured
_FIXED = 1e20  # on the diagonal


@dataclass(frozen=True)
class Stage:
    """What one solve minimises, and for how long."""

    iterations: int
    effort: float  # the price of the scaled mean square of the torque
    least_gain: float = 0.03  # of the cost in `_PATIENCE` iterations, below which it stops
    damping: float = 1.0  # to begin with
    emphasis: Array | float = 1.0  # on each component of the defects


@dataclass(frozen=True)
class Closed:
    variables: Array
    defect: float  # the root mean square of the weighted defects times their number, with what exceeds the limits
    effort: float
    iterations: int


class Closer:
    """For an `Ocp` that is laid out for closing."""

    def __init__(self, ocp: Ocp) -> None:
        self.ocp, layout, program, mesh = ocp, ocp.layout, ocp.layout.program, ocp.layout.mesh
        numbers = ocp.numbers(
            Aim(torque_share=_USABLE, margins={each.name: 1 - _USABLE for each in layout.limits}), None
        )
        self._parameters, self._ranges = program.vectors(numbers)
        each = np.eye(layout.size)
        each[QUATERNION, QUATERNION], each[RATE, RATE] = 2 * np.eye(4), _rate_weights(ocp.problem)
        blocks: dict[str, Any] = {
            name: _LIMIT_WEIGHT * sparse.eye_array(n.size) for name, n in program.constraints.items()
        }
        blocks["dynamics"] = sparse.kron(sparse.diags_array(mesh.intervals * mesh.weights**0.5), each)
        blocks["target"] = mesh.intervals * sparse.eye_array(6)
        blocks["norm"] = _NORM_WEIGHT * sparse.eye_array(len(mesh.nodes) - 1)
        if "sums" in blocks:
            blocks["sums"] *= mesh.intervals
        weights = sparse.block_diag(list(blocks.values()), format="csr")
        self._ranges *= weights.diagonal()  # those of the defects, whose weights mix, are zero

        # Variables that act in one interval go into the band, in order of time, and the others into its border.
        order, self._banded = _in_order_of_time(layout)
        self._order, active = order, ca.MX.sym("active", weights.shape[0])
        given, jacobian = (
            [program.variables, program.parameters],
            constant(weights) @ program.jacobian[:, order.tolist()],
        )
        jacobian = ca.diag(active) @ jacobian
        normal = ca.tril(jacobian.T @ jacobian)
        self._values = _Buffered(given, [constant(weights) @ program.values])
        self._linearised = _Buffered([*given, active], [normal, jacobian])
        pattern = jacobian.sparsity()
        self._jacobian = sparse.csc_array((np.zeros(pattern.nnz()), pattern.row(), pattern.colind()), pattern.shape)
        self._transposed = self._jacobian.T
        rows, columns = (np.array(each) for each in normal.sparsity().get_triplet())
        self._in_band = rows < self._banded
        self._band_shape = self._banded, int((rows - columns)[self._in_band].max()) + 1
        self._band_places = (columns * self._band_shape[1] + rows - columns)[self._in_band]
        self._border_places = ((rows - self._banded) * layout.width + columns)[~self._in_band]

        self._squares, self._metric = np.zeros(layout.width), np.full(layout.width, 1 / len(mesh.nodes))
        controls = layout.places["coefficients"]
        self._squares[controls] = self._metric[controls] = np.repeat(layout.form.mean_squares, ocp.problem.mix.shape[1])
        self._squares, self._metric = self._squares[order], self._metric[order]
        self._fixed = _FIXED * (numbers.bounds[0] == numbers.bounds[1])[order]
        self._back = np.argsort(order)

    def close(self, variables: Array, stage: Stage) -> Closed:
        emphasis = np.ones(self._ranges.shape[1])
        emphasis[self.ocp.layout.program.places["dynamics"]].reshape(-1, self.ocp.layout.size)[:] = stage.emphasis
        prices, damping = stage.effort * self._squares, stage.damping

        def at(x: Array) -> tuple[Array, Array, float]:
            values = self._values(x[self._back], self._parameters)[0]
            residuals = emphasis * (values - np.minimum(np.maximum(values, self._ranges[0]), self._ranges[1]))
            return x, residuals, float(residuals @ residuals + prices @ x**2)

        with np.errstate(all="ignore"):  # a trial that overflows is rejected like any other
            x, residuals, cost = at(variables[self._order])
            costs = [cost]
            while len(costs) <= stage.iterations and math.isfinite(cost):
                active = emphasis * ((residuals != 0) | (self._ranges[0] == self._ranges[1]))
                normal, self._jacobian.data[:] = self._linearised(x[self._back], self._parameters, active)
                for _ in range(_MOST_RETRIES):
                    if solve := self._factored(normal, prices + damping * self._metric + self._fixed):
                        step = -solve(self._transposed @ residuals + prices * x)
                        # A second step, against what the linear model failed to predict, follows a curved valley.
                        surprise = at(x + step)[1] - self._jacobian @ step
                        if (trial := at(x - solve(self._transposed @ surprise + prices * x)))[2] < cost:
                            break
                    damping *= _DAMPING_UP
                else:
                    break
                (x, residuals, cost), damping = trial, max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
                costs.append(cost)
                if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] < (1 + stage.least_gain) * cost:
                    break
        defect = float(np.nan_to_num(np.linalg.norm(residuals), nan=np.inf))
        return Closed(x[self._back], defect, float(self._squares @ x**2), len(costs) - 1)

    def _factored(self, normal: Array, diagonal: Array) -> Callable[[Array], Array] | None:
        count, band = self._banded, np.zeros(self._band_shape)
        rest = np.zeros((len(diagonal) - count, len(diagonal)))
        band.ravel()[self._band_places], rest.ravel()[self._border_places] = (
            normal[self._in_band],
            normal[~self._in_band],
        )
        band[:, 0] += diagonal[:count]
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed or not len(rest):
            return None if failed else lambda vector: np.asarray(lapack.dpbtrs(factor, vector, lower=1)[0])
        border = lapack.dtbtrs(factor, rest[:, :count].T, uplo="L")[0]
        corner, failed = lapack.dpotrf(rest[:, count:] + np.diag(diagonal[count:]) - border.T @ border, lower=1)

        def solve(vector: Array) -> Array:
            forward = lapack.dtbtrs(factor, vector[:count, None], uplo="L")[0][:, 0]
            last = lapack.dpotrs(corner, vector[count:] - forward @ border, lower=1)[0]
            return np.append(lapack.dtbtrs(factor, (forward - border @ last)[:, None], uplo="L", trans="T")[0], last)

        return None if failed else solve


class _Buffered:
    """A CasADi function on NumPy vectors of nonzeros. Each call overwrites the results of the last."""

    def __init__(self, inputs: list[ca.MX], outputs: list[ca.MX]) -> None:
        self._buffer, self._run = ca.Function("buffered", inputs, outputs).buffer()
        self._results = [np.zeros(each.nnz()) for each in outputs]
        for index, values in enumerate(self._results):
            self._buffer.set_res(index, values.data)

    def __call__(self, *vectors: Array) -> list[Array]:
        for index, values in enumerate(vectors):
            self._buffer.set_arg(index, values.data)
        self._run()
        return self._results


def _in_order_of_time(layout: Transcription) -> tuple[np.ndarray, int]:
    """The variables, and how many of them are local."""
    times = np.full(layout.width, np.inf)
    times[layout.places["states"]] = np.repeat(layout.mesh.nodes, layout.size)
    if len(segments := layout.form.samples(1)[0]) == layout.form.size >= layout.mesh.intervals / 2:
        for place in layout.places["coefficients"], layout.places["impulses"]:
            times[place] = np.repeat(segments, (place.stop - place.start) // len(segments))
    return np.argsort(times, kind="stable"), int(np.isfinite(times).sum())


def _rate_weights(problem: Problem) -> Array:
    """The inverse of the spread of the angular accelerations that the plant has at typical states and torques."""
    manoeuvre, (states, conditions) = problem.manoeuvre, probes(problem.manoeuvre)
    states[:, RATE] = np.resize(list(itertools.product([-1.0, 1.0], repeat=3)), (len(states), 3)) * problem.rate_scale
    controls = np.random.default_rng(0).normal(size=(len(states), problem.mix.shape[1]))
    accelerations = dynamics_of(manoeuvre).slope(states, controls @ (manoeuvre.axes @ problem.mix).T, conditions)
    _, spreads, axes = np.linalg.svd(accelerations[:, RATE], full_matrices=False)
    return np.asarray(axes.T / np.maximum(spreads / spreads[0], _WEAKEST) @ axes)
