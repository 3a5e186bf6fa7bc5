"""Paths of unit vectors, seen along an axis."""

from collections.abc import Mapping

import numpy as np

from ..models.core.arrays import Array
from .canvas import COLOURS, new_axes, svg_of
from .page import Figure

_MOST_POINTS = 4000


def path_plot(paths: Mapping[str, Array], across: str, up: str, *, title: str) -> Figure:
    """Named paths (n, 2) within the unit circle, with a dot at each start. A third path and later ones are faint."""
    with new_axes(2.1, square=True) as axes:
        drawn = {}
        angles = np.linspace(0, 2 * np.pi, 181)
        axes.plot(np.cos(angles), np.sin(angles), color=COLOURS[3], linewidth=0.6)
        for number, ((name, path), colour) in enumerate(zip(paths.items(), COLOURS, strict=False)):
            faint = number > 1
            across_values, up_values = path[:: len(path) // _MOST_POINTS + 1].T
            width, opacity, layer = (0.7, 0.6, 1.8) if faint else (1.4, 1.0, 2.0)
            (drawn[name],) = axes.plot(
                across_values, up_values, color=colour, linewidth=width, alpha=opacity, zorder=layer
            )
            axes.plot(*path[0], "o", color=colour, markersize=6, zorder=3)
        axes.set(xlabel=across, ylabel=up, xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
        axes.set_title(title, loc="left")
        return Figure(svg_of(axes, drawn), title)
