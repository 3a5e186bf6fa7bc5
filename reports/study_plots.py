"""Plots of many runs: trade-offs, histograms and envelopes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ..models.core.arrays import Array
from .canvas import COLOURS, new_axes, svg_of
from .page import Figure
from .plots import FARTHEST_LIMIT, LIMIT_LINE, draw_level

_MARKERS = "osD^v"
_MOST_NAMED = 16  # lines in a legend
_WIDE_RANGE = 100  # largest over smallest, from which an axis is logarithmic


@dataclass(frozen=True)
class SweepLine:
    x: NDArray[Any]  # numbers, or text
    y: Array
    met: NDArray[np.bool]  # whether each point met its goal


def trade_plot(
    lines: Mapping[str, SweepLine], across: str, label: str, *, legend: str, miss: str, limits: Sequence[float] = ()
) -> Figure:
    """Lines through the points that met their goals. The others are crosses, called `miss`."""
    with new_axes(1.35) as axes:
        drawn: dict[str, Artist] = {}
        numeric = all(line.x.dtype.kind in "if" for line in lines.values())
        for index, (name, line) in enumerate(lines.items()):
            order = np.argsort(line.x) if numeric else np.arange(len(line.x))
            x, y, met = line.x[order], line.y[order], line.met[order]
            colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
            (drawn[name],) = axes.plot(
                x, np.where(met, y, np.nan), marker=marker, markersize=6, color=colour, linestyle="-" if numeric else ""
            )
            axes.plot(x[~met], y[~met], "x", color=colour, markersize=8, markeredgewidth=1.8)
        if len(drawn) > _MOST_NAMED or "" in drawn:
            drawn.clear()
        if not all(line.met.all() for line in lines.values()):
            (drawn[miss],) = axes.plot([], [], "x", color="#1c2530", markersize=8, markeredgewidth=1.8)
        _scale(axes, np.concatenate([line.y for line in lines.values()]), limits, None, drawn)
        if numeric and _is_wide(np.concatenate([line.x for line in lines.values()])):
            axes.set_xscale("log")
        axes.margins(x=0.04)
        axes.set(xlabel=across, ylabel=f"a line for each {legend}" if legend else "")
        axes.set_title(label, loc="left")
        return Figure(svg_of(axes, drawn), f"{label} against {across}")


def histogram(values: Array, label: str, limits: Sequence[float] = ()) -> Figure:
    """Of the finite values, with those of the limits that lie near them."""
    values = values[np.isfinite(values)]
    with new_axes(0.75) as axes:
        count = int(np.clip(2 * len(values) ** (1 / 3), 5, 60))
        wide = _is_wide(values)
        edges = np.unique((np.geomspace if wide else np.linspace)(values.min(), values.max(), count + 1))
        axes.hist(values, edges.tolist(), edgecolor="white", linewidth=0.5, zorder=2)
        for limit in limits:
            if (wide and limit > 0) or (not wide and abs(limit - values.mean()) <= 3 * np.ptp(values)):
                axes.axvline(limit, **LIMIT_LINE, zorder=3)
        axes.set(xlabel=label, ylabel="Runs", xscale="log" if wide else "linear")
        axes.margins(x=0.03)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        return Figure(svg_of(axes), f"Histogram of {label}")


def envelope_plot(
    time_s: Array,
    curves: tuple[Array, Array, Array],
    label: str,
    *,
    title: str,
    limits: Sequence[float],
    window: tuple[float | None, float | None],
) -> Figure:
    """The least, mean and largest value against time. The limits hold in `window`, whose open ends are None."""
    low, mean, high = curves
    with new_axes(1.0) as axes:
        drawn: dict[str, Artist] = {"all runs": axes.fill_between(time_s, low, high, alpha=0.25, linewidth=0)}
        (drawn["mean"],) = axes.plot(time_s, mean)
        span = window[0] or 0, float(time_s.max(initial=0)) if window[1] is None else window[1]
        _scale(axes, mean if (low >= 0).all() else low, limits, span, drawn)
        axes.set(xlabel="Time, s", ylabel=label)
        axes.set_title(title, loc="left")
        return Figure(svg_of(axes, drawn), f"Envelope of {title} against time")


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() >= _WIDE_RANGE * finite.min())


def _scale(
    axes: Axes, values: Array, limits: Sequence[float], span: tuple[float, float] | None, drawn: dict[str, Artist]
) -> None:
    """Choose the vertical scale, and draw the limits that fit on it."""
    wide, reach = _is_wide(values), FARTHEST_LIMIT * max(map(abs, axes.get_ylim()))
    for limit in limits:
        if limit > 0 if wide else abs(limit) <= reach:
            drawn["limit"] = draw_level(axes, limit, span, LIMIT_LINE)
    if wide:
        axes.set_yscale("log")
