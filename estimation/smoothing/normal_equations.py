"""The Gauss-Newton matrix of a chain of nodes, in time linear in its length: block tridiagonal, with a border."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpbtrf, dtbtrs

from ...models.core.arrays import Array
from .unknowns import StepLayout

_ROUNDING = 1e-14  # of the border's diagonal, which keeps what is left of it positive definite


class NormalEquations:
    """From weighted `rows` (intervals, rows, columns + 1), and the rows `alone` that have only the constants' columns.

    The last column is the residual. There is an interval after the last node too. `tether` is added to the first
    node's diagonal. Whatever needs the factors raises `LinAlgError` if there are none.
    """

    def __init__(self, layout: StepLayout, rows: Array, alone: Array, tether: Array) -> None:
        self.layout, self.rows, self.alone, d = layout, rows, alone, layout.depth
        gram, rest = rows[..., : 2 * d].mT @ rows, rows.reshape(-1, rows.shape[2])[:, 2 * d :]
        self.diagonal, self.above, border = gram[:, :d, :d], gram[:-1, :d, d : 2 * d], gram[:, :d, 2 * d :]
        self.diagonal[1:] += gram[:-1, d:, d : 2 * d]
        self.diagonal[0] += np.diag(tether)
        border[1:] += gram[:-1, d:, 2 * d :]
        border, corner = border.reshape(-1, layout.shared + 1), rest.T @ rest + alone.T @ alone
        self.border, self.corner = border[:, :-1], corner[:-1, :-1]
        self.gradient = np.append(border[:, -1], corner[:-1, -1])  # of half the cost

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """Cholesky's: the bands, what they make of the border, and the corner's."""
        d, count = self.layout.depth, self.layout.count
        tall = np.zeros((count, 3 * d, d))
        tall[:, :d], tall[:-1, d : 2 * d] = self.diagonal, self.above.mT
        bands, failed = dpbtrf(tall[:, *_in_bands(d)].reshape(-1, 2 * d).T, lower=1, overwrite_ab=1)
        if failed or not np.isfinite(self.gradient).all():
            raise np.linalg.LinAlgError
        reduced = dtbtrs(bands, self.border, "L")[0]
        left = self.corner + _ROUNDING * np.diag(np.diag(self.corner)) - reduced.T @ reduced
        return bands, reduced, np.linalg.cholesky(left)

    def halfway(self, right: Array) -> Array:
        """The inverse factor times vectors (size, ...). Their products are those under the covariance."""
        (bands, reduced, corner), shared = self._factors, self.layout.shared
        nodes = dtbtrs(bands, right[:-shared], "L")[0]
        rest = solve_triangular(corner, right[-shared:] - reduced.T @ nodes, lower=True, check_finite=False)
        return np.concatenate([nodes, rest])

    @cached_property
    def _half_step(self) -> Array:
        return self.halfway(-self.gradient[:, None])[:, 0]

    @property
    def decrement(self) -> float:
        """By how much the step would lower the cost: the square of its length in standard deviations."""
        return float(self._half_step @ self._half_step)

    @cached_property
    def step(self) -> Array:
        (bands, reduced, corner), half, shared = self._factors, self._half_step, self.layout.shared
        constants = solve_triangular(corner, half[-shared:], "T", lower=True, check_finite=False)
        return np.append(dtbtrs(bands, (half[:-shared] - reduced @ constants)[:, None], "L", "T")[0], constants)

    @property
    def log_determinant(self) -> float:
        bands, _, corner = self._factors
        return float(2 * (np.log(bands[0]).sum() + np.log(np.diag(corner)).sum()))

    def local(self, step: Array) -> Array:
        """A step as each interval's columns see it."""
        states, constants = self.layout.split(step)
        return np.hstack([_pairs(states), np.broadcast_to(constants, (len(states), len(constants)))])

    def pulls(self, columns: Array, alone: Array) -> Array:
        """The rows' transposed Jacobian times further columns (intervals, rows, m), and those for the rows alone."""
        d, local = self.layout.depth, self.rows[..., :-1].mT @ columns
        local[1:, :d] += local[:-1, d : 2 * d]
        constants = local[:, 2 * d :].sum(axis=0) + self.alone[:, :-1].T @ alone
        return np.concatenate([local[:, :d].reshape(-1, columns.shape[2]), constants])

    @cached_property
    def covariance(self) -> Array:
        """Of the constants."""
        return np.asarray(cho_solve((self._factors[2], True), np.eye(self.layout.shared), check_finite=False))

    @cached_property
    def _marginals(self) -> tuple[Array, Array]:
        """For both ends of each interval: their covariance were the constants known, and how they follow those."""
        (bands, reduced, _), d, count = self._factors, self.layout.depth, self.layout.count
        tall = np.zeros((count, 3 * d, d))
        tall[:, *_in_bands(d)] = bands.T.reshape(count, d, 2 * d)
        inverse = np.linalg.inv(tall[:, :d])
        own, gains = inverse.mT @ inverse, -(tall[:, d : 2 * d] @ inverse).mT
        both = np.zeros((count, 2 * d, 2 * d))
        for node in range(count - 2, -1, -1):
            both[node, :d, d:] = crossed = gains[node] @ own[node + 1]
            own[node] += crossed @ gains[node].T
        both[:, :d, :d], both[:-1, d:, d:], both[:, d:, :d] = own, own[1:], both[:, :d, d:].mT
        return both, _pairs(-dtbtrs(bands, reduced, "L", "T")[0].reshape(count, d, -1))

    def spread(self, slopes: Array) -> tuple[Array, Array, Array]:
        """Of rows (intervals, rows, columns): A, B and Z, such that their covariance is A Bᵀ + Z `covariance` Zᵀ."""
        conditional, following = self._marginals
        by_nodes, by_constants = np.split(slopes, [2 * self.layout.depth], axis=2)
        return by_nodes @ conditional, by_nodes, by_constants + by_nodes @ following


def _in_bands(depth: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column of a node and each band: the row from the node's first on, and that column."""
    column = np.arange(depth)[:, None]
    return column + np.arange(2 * depth), column


def _pairs(states: Array) -> Array:
    return np.concatenate([states, np.concatenate([states[1:], 0 * states[:1]])], axis=1)
