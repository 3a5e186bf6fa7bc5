"""Plots, as SVG for a page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..units import DAY, HOUR, MINUTE
from .canvas import COLOURS, new_axes, svg_of
from .page import Figure

_BINS = 400  # each gives two points, so about one per pixel
_MOST_POINTS = 4000  # of a path
LIMIT_LINE: dict[str, Any] = {"color": "#b3261e", "linestyle": "--", "linewidth": 1.2}
_TIME_UNITS = (("Days", DAY), ("Hours", HOUR), ("Minutes", MINUTE), ("Seconds", 1))
_MARK_COLOUR = "#7a3e9d"
FARTHEST_LIMIT = 8  # times the largest value; to show one beyond that would flatten the lines


def time_plot(
    time_s: Array,
    lines: Mapping[str, Array],
    label: str,
    *,
    title: str = "",
    limits: Sequence[float] = (),
    limit_name: str = "limit",
    window: tuple[float, float] | None = None,
    point: tuple[float, float] | None = None,
    level: tuple[str, float] | None = None,
    marks: Sequence[tuple[float, str]] = (),
    log: bool = False,
    height: float = 1.0,
    points: Mapping[str, tuple[Array, Array]] | None = None,
    bands: Mapping[str, Array] | None = None,
    dated: bool = False,
    break_gaps: bool = False,
) -> Figure:
    """Named lines against time, with each of `limits` as a dashed level. `height` is relative to the usual.

    `window` is a span of time to shade, in which the limits and the named `level` hold. `point` is a
    time and a value to ring, and `marks` are events, each a time and a caption.

    `points` are named sets of dots, each with its own times and values. `bands` gives, by a line's name, the
    half-width of its uncertainty. With `dated`, all times are dates, and the axis counts from the first in UTC.
    `break_gaps` lifts the pen where samples are missing.
    """
    log = log and any((values > 0).any() for values in lines.values())
    with new_axes(height) as axes:
        drawn: dict[str, Artist] = {}
        gaps = _gaps(time_s) if break_gaps else np.empty(0)
        for index, (name, values) in enumerate(lines.items()):
            kept = _extremes(values)
            shown = np.where(values[kept] > 0, values[kept], np.nan) if log else values[kept]
            breaks = np.unique(np.searchsorted(time_s[kept], gaps))
            times, shown = (np.insert(np.asarray(array, float), breaks, np.nan) for array in (time_s[kept], shown))
            (line,) = axes.plot(times, shown, "o" if len(kept) == 1 else "-" if index < len(COLOURS) else "--")
            drawn[name] = line
            if bands and name in bands:
                half = np.insert(np.broadcast_to(bands[name], values.shape)[kept], breaks, 0)
                axes.fill_between(times, shown - half, shown + half, color=line.get_color(), alpha=0.2, linewidth=0)
        for name, (times, values) in (points or {}).items():
            kept = _scattered(values)
            drawn[name] = _draw_dots(axes, times[kept], values[kept], COLOURS[len(drawn) % len(COLOURS)])
        if window:
            axes.axvspan(*window, color="#0072b2", alpha=0.08, linewidth=0)
        if point:
            axes.plot(*point, "o", markerfacecolor="none", color="#1c2530", markersize=8, clip_on=False)
        if level:
            drawn[level[0]] = draw_level(axes, level[1], window, {"color": "#1c2530", "linewidth": 1})
        if log:  # where values of zero are not drawn, their times still belong on the axis
            axes.update_datalim([(time_s[0], 1), (time_s[-1], 1)], updatey=False)
        _mark(axes, marks)
        reach = FARTHEST_LIMIT * max(map(abs, axes.get_ylim()))
        for limit in limits:
            if log or abs(limit) <= reach:
                drawn[limit_name] = draw_level(axes, limit, window, LIMIT_LINE)
            else:
                (drawn[f"{limit_name} {abs(limit):g}, off the scale"],) = axes.plot([], [], **LIMIT_LINE)
        if log:
            axes.set_yscale("log")
        axes.set_xlabel("Time, s")
        axes.set_ylabel(label)
        if dated:
            _count_from_start(axes)
        axes.set_title(title, loc="left")
        return Figure(svg_of(axes, drawn), f"{title or label} against time")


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


def frequency_plot(lines: Mapping[str, tuple[Array, Array]], label: str, *, title: str, level: float) -> Figure:
    """Named lines, each with its own frequencies in rad/s, and a level to read them against."""
    with new_axes(0.9) as axes:
        drawn: dict[str, Artist] = {name: axes.plot(*line)[0] for name, line in lines.items()}
        draw_level(axes, level, None, LIMIT_LINE)
        axes.set(xscale="log", xlabel="Frequency, rad/s", ylabel=label)
        axes.set_title(title, loc="left")
        return Figure(svg_of(axes, drawn), f"{title} against frequency")


def _draw_dots(axes: Axes, times: Array, values: Array, colour: str) -> Artist:
    """Dots as strokes of no length, which stay round when the plot stretches. Returns a sample for the legend."""
    places = np.column_stack([times, values])[np.isfinite(values)]
    if len(places):
        path = Path(np.repeat(places, 2, axis=0), [Path.MOVETO, Path.LINETO] * len(places))
        path.should_simplify = False
        size = 3 if len(places) > 30 else 7
        axes.add_artist(PathPatch(path, fill=False, color=colour, linewidth=size, capstyle="round", zorder=1.9))
        axes.update_datalim(places)
        axes.autoscale_view()
    return Line2D([], [], marker="o", color=colour)


def _count_from_start(axes: Axes) -> None:
    """Label an axis of dates in minutes, hours or days since its first whole second."""
    start, end = np.floor(axes.dataLim.x0), axes.dataLim.x1
    name, length = next(unit for unit in _TIME_UNITS if end - start >= 3 * unit[1] or unit[1] == 1)
    span = max(end - start, 1) / length
    ticks = [tick for tick in MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, span) if 0 <= tick <= span]
    axes.xaxis.set_major_locator(FixedLocator([start + tick * length for tick in ticks]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda _, index: f"{ticks[index]:g}"))
    axes.set_xlabel(f"{name} since {utc_text(start)[0].replace('T', ' ').removesuffix('Z')} UTC")


def _gaps(times: Array) -> Array:
    """The middle of each step that is far longer than usual, and long enough to see."""
    steps = np.diff(times)
    if not len(steps):
        return steps
    return np.asarray((times[:-1] + steps / 2)[steps > max(5 * np.median(steps), steps.sum() / _BINS)])


def _scattered(values: Array) -> Any:
    """Indices that thin a cloud of dots and keep its outline and its body."""
    stride = len(values) // _BINS + 1
    return np.union1d(_extremes(values, _BINS // 3), np.arange(0, len(values), stride))


def draw_level(axes: Axes, value: float, window: tuple[float, float] | None, style: Mapping[str, Any]) -> Artist:
    if window and window[0] < window[1]:
        return axes.plot(window, [value, value], **style)[0]
    return axes.axhline(value, **style)


def _mark(axes: Axes, marks: Sequence[tuple[float, str]]) -> None:
    """A line per event. Those too near each other to be read apart share a caption."""
    start, end = axes.get_xlim()
    captions: dict[float, list[str]] = {}
    for time, caption in sorted(mark for mark in marks if start <= mark[0] <= end):
        axes.axvline(time, color=_MARK_COLOUR, linestyle=":", linewidth=1.2)
        near = [earlier for earlier in captions if time - earlier < (end - start) / 25]
        captions.setdefault(near[0] if near else time, []).append(caption)
    for time, texts in captions.items():
        axes.text(time, 0, texts[0] + (f" and {len(texts) - 1} more" if texts[1:] else ""))


def _extremes(values: Array, count: int = _BINS) -> Any:
    """Indices that thin a long line and keep its ends and every peak."""
    width = len(values) // count
    if width < 3:
        return np.arange(len(values))
    starts = np.arange(0, len(values) - width + 1, width)
    bins = values[: len(starts) * width].reshape(-1, width)
    rest = np.arange(len(starts) * width - 1, len(values))
    return np.unique(np.concatenate([[0], starts + bins.argmin(axis=1), starts + bins.argmax(axis=1), rest]))
