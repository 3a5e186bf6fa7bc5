"""Gauss-Legendre collocation: the state as a continuous piecewise polynomial of the fraction of the duration."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...models.core.arrays import Array
from .nlp import Matrix
from .profiles import ControlProfile, FourierProfile

_LARGEST_ANGLES = {1: 0.12, 2: 1.2, 3: 2.6}  # rad in an interval, by the degree: each leaves an error of about 0.1 %
_FEWEST_NODES, MOST_NODES = 32, 4000


@dataclass(frozen=True)
class Mesh:
    """Equal intervals. The unknowns are the states at `degree` equally spaced nodes of each, and at the start."""

    intervals: int
    degree: int

    @classmethod
    def fitting(cls, form: ControlProfile, angle: float, least_degree: int = 1) -> "Mesh":
        """The one of fewest nodes for a motion that goes through this angle. No interval holds a jump."""
        periods, whole = (form.harmonics, 1) if isinstance(form, FourierProfile) else (0, form.size)
        meshes = []
        for degree in range(least_degree, 4):
            wanted = max(max(angle, math.pi * (periods + 1)) / _LARGEST_ANGLES[degree], _FEWEST_NODES / degree)
            meshes.append(cls(whole * math.ceil(min(wanted, MOST_NODES / degree) / whole), degree))
        return min(reversed(meshes), key=lambda mesh: mesh.intervals * mesh.degree * (2 + mesh.degree))

    @property
    def edges(self) -> Array:
        return np.linspace(0, 1, self.intervals + 1)

    @property
    def nodes(self) -> Array:
        return np.linspace(0, 1, self.intervals * self.degree + 1)

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        points, weights = np.polynomial.legendre.leggauss(self.degree)
        return (points + 1) / 2, weights / 2

    @property
    def points(self) -> Array:
        """Where the dynamics hold."""
        return np.ravel(np.arange(self.intervals)[:, None] + self._gauss[0]) / self.intervals

    @property
    def weights(self) -> Array:
        """Of the points in a mean over the duration."""
        return np.tile(self._gauss[1], self.intervals) / self.intervals

    @cached_property
    def of_last_node(self) -> list[Array]:
        """How an interval's last node enters the values at its points, and their changes."""
        points = self.points[: self.degree]
        return [self.interpolation(points, slope=slope).toarray()[:, self.degree] for slope in (False, True)]

    def interpolation(self, fractions: Array, *, slope: bool = False) -> Matrix:
        """From the nodes to the values there, or to their change over the length of an interval."""
        intervals = np.clip((fractions * self.intervals).astype(int), 0, self.intervals - 1)
        powers, within = np.arange(self.degree + 1), (fractions * self.intervals - intervals)[:, None]
        values = powers * within ** np.maximum(powers - 1, 0) if slope else within**powers
        values = values @ np.linalg.inv((powers[:, None] / self.degree) ** powers)
        columns, rows = self.degree * intervals[:, None] + powers, len(powers) * np.arange(len(fractions) + 1)
        shape = len(fractions), len(self.nodes)
        return sparse.csr_array((np.round(values, 15).ravel(), columns.ravel(), rows), shape=shape)
