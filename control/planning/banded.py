"""Normal equations of a Jacobian whose rows each reach the variables of one interval, and a few that act throughout."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...models.core.arrays import Array
from .nlp import Matrix


class BandedSquares:
    """Of `weights` times a matrix of this pattern. Each interval's rows are one dense block, for the speed of BLAS.

    `times` places each variable, counted in intervals; one that acts throughout has inf.
    """

    def __init__(self, pattern: ca.Sparsity, weights: Matrix, times: Array) -> None:
        (height, width), self._order = pattern.shape, np.argsort(times, kind="stable")
        self._back, self._banded = np.argsort(self._order), int(np.isfinite(times).sum())
        rows, columns = pattern.get_triplet()
        weighted = sparse.coo_array(weights[:, rows])  # from the nonzeros
        rows, columns = weighted.row, np.take(columns, weighted.col)
        blocks, local = np.full(height, -1), np.isfinite(times[columns])
        np.maximum.at(blocks, rows[local], np.ceil(times[columns[local]] - 1e-9).astype(int) - 1)
        blocks[blocks < 0] = np.arange(np.sum(blocks < 0)) % (blocks.max() + 1)
        self._rows, of_rows = _padded(blocks, np.arange(height), height)
        self._columns, of_columns = _padded(blocks[rows], self._back[columns], width)
        self._of_rows, wide = blocks * self._rows.shape[1] + of_rows, self._columns.shape[1]
        places = self._of_rows[rows] * wide + of_columns, weighted.col
        self._spread = sparse.csc_array((weighted.data, places), shape=(self._rows.size * wide, pattern.nnz()))

        # The lower half of the band comes first, column by column, and then the rows of the border.
        below, beside = self._columns[:, :, None], self._columns[:, None, :]
        depth = int(((below - beside) * (below < self._banded)).max()) + 1
        self._band_size, used = self._banded * depth, np.flatnonzero((beside <= below) & (below < width))
        in_border = self._band_size + (below - self._banded) * width + beside
        sums = np.where(below < self._banded, beside * depth + below - beside, in_border).ravel()[used]
        shape = self._band_size + (width - self._banded) * width, self._columns.size * wide
        self._sum = sparse.csr_array((np.ones(len(used)), (sums, used)), shape=shape)

    def load(self, nonzeros: Array, row_scales: Array) -> None:
        self._matrix: Array = (self._spread @ nonzeros).reshape(*self._rows.shape, -1)
        self._matrix *= np.append(row_scales, 0)[self._rows, None]
        self._normal: Array = self._sum @ (self._matrix.mT @ self._matrix).ravel()

    def times(self, vector: Array) -> Array:
        return np.asarray(np.take(self._matrix @ np.append(vector[self._order], 0)[self._columns, None], self._of_rows))

    def transposed_times(self, vector: Array) -> Array:
        parts = np.append(vector, 0)[self._rows][:, None] @ self._matrix
        return np.asarray(np.bincount(self._columns.ravel(), parts.ravel(), len(self._back))[self._back])

    def solver(self, diagonal: Array) -> Callable[[Array], Array] | None:
        """Of the normal matrix plus a diagonal; None if that is not positive definite."""
        count, diagonal = self._banded, diagonal[self._order]
        band = self._normal[: self._band_size].reshape(count, -1).copy()
        rest = self._normal[self._band_size :].reshape(-1, len(diagonal))
        band[:, 0] += diagonal[:count]
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if len(rest) and not failed:
            border = lapack.dtbtrs(factor, rest[:, :count].T, uplo="L")[0]
            corner, failed = lapack.dpotrf(rest[:, count:] + np.diag(diagonal[count:]) - border.T @ border, lower=1)

        def solve(vector: Array) -> Array:
            local, last = lapack.dtbtrs(factor, vector[self._order[:count]], uplo="L")[0], vector[self._order[count:]]
            if len(rest):
                local -= border @ (last := lapack.dpotrs(corner, last - local @ border, lower=1)[0])
            return np.append(lapack.dtbtrs(factor, local, uplo="L", trans="T")[0], last)[self._back]

        return None if failed else solve


def _padded(blocks: np.ndarray, members: np.ndarray, none: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of the distinct members of each block, filled up with `none`, and each member's place in its row."""
    keys, inverse = np.unique(blocks * none + members, return_inverse=True)
    places = np.arange(len(keys)) - np.searchsorted(keys, keys - keys % none)
    table = np.full((blocks.max() + 1, places.max() + 1), none)
    table[keys // none, places] = keys % none
    return table, places[inverse]
