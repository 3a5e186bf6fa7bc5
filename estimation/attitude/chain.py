"""Linear least squares over a chain of attitudes and a few shared parameters, in time linear in its length.

The normal matrix is block tridiagonal, with a border for the parameters.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ...models.core.arrays import Array


@dataclass(frozen=True)
class ChainStep:
    """The Gauss-Newton step, and the factors from which covariances follow."""

    rotations: Array  # (n, 3)
    changes: Array  # (p,)
    decrease: float  # of the sum of squares, as the linear model expects it
    covariance: Array  # (p, p), of the parameters
    coupling: Array  # (n, 3, p): how each attitude follows the parameters
    diagonal: Array  # (n, 3, 3), of the normal matrix
    below: Array  # (n - 1, 3, 3)

    def conditional_covariances(self) -> Array:
        """Of each attitude, were the parameters known: from eliminating all before it, and all after it."""
        forward = _pivots(self.diagonal, self.below)
        backward = _pivots(self.diagonal[::-1], self.below[::-1].mT)[::-1]
        return np.asarray(np.linalg.inv(forward + backward - self.diagonal))


def solve_chain(samples: Array, links: Array, damping: Array, prior: tuple[Array, Array]) -> ChainStep:
    """Minimise the sum of squares of weighted residuals, each given with its derivatives as columns.

    `samples` (n, 3, 3 + p + 1) has those by its attitude, those by the parameters, and the residual.
    `links` (n - 1, 3, 6 + p + 1) starts with those by the earlier and by the later attitude.
    `damping` (n,) is information on each attitude, and `prior` the parameters' information and offsets.
    """
    own, earlier, later = samples[..., :3].mT @ samples, links[..., :3].mT @ links, links[..., 3:6].mT @ links
    diagonal, border = own[..., :3] + damping[:, None, None] * np.eye(3), own[..., 3:]
    diagonal[:-1] += earlier[..., :3]
    diagonal[1:] += later[..., 3:6]
    border[:-1] += earlier[..., 6:]
    border[1:] += later[..., 6:]
    below, width = later[..., :3], border.shape[-1]
    border = border.reshape(-1, width)
    solved = cho_solve_banded((_factor(diagonal, below), True), border, check_finite=False).reshape(-1, 3, width)

    # Squaring what the attitudes leave of each column cannot cancel, as subtracting normal matrices would.
    left = (
        samples[..., 3:] - samples[..., :3] @ solved,
        links[..., 6:] - links[..., :3] @ solved[:-1] - links[..., 3:6] @ solved[1:],
        np.sqrt(damping)[:, None, None] * solved,
    )
    reduced = np.sum([part.reshape(-1, width).T @ part.reshape(-1, width) for part in left], axis=0)
    information, offsets = prior
    normal, gradient = reduced[:-1, :-1] + np.diag(information), reduced[:-1, -1] + information * offsets
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    covariance = np.linalg.inv(normal * scale) * scale
    changes, coupling = -covariance @ gradient, -solved[..., :-1]
    decrease = float(border[:, -1] @ solved[..., -1].ravel() - gradient @ changes)
    return ChainStep(coupling @ changes - solved[..., -1], changes, decrease, covariance, coupling, diagonal, below)


def _factor(diagonal: Array, below: Array) -> Array:
    bands = np.zeros((6, len(diagonal), 3))
    for column in range(3):
        bands[: 3 - column, :, column] = diagonal[:, column:, column].T
        bands[3 - column : 6 - column, :-1, column] = below[:, :, column].T
    return np.asarray(cholesky_banded(bands.reshape(6, -1), lower=True, check_finite=False))


def _pivots(diagonal: Array, below: Array) -> Array:
    bands = _factor(diagonal, below).reshape(6, -1, 3)
    roots = np.zeros(diagonal.shape)
    for column in range(3):
        roots[:, column:, column] = bands[: 3 - column, :, column].T
    return roots @ roots.mT
