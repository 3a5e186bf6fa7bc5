"""Plots, as SVG for a page."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from ..models.arrays import Array
from ..models.time import utc_text
from .page import Figure

_WIDTH, _HEIGHT = 9.0, 2.9  # inches
_BINS = 700  # about one per pixel
# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#4d4d4d", "#cc79a7", "#56b4e9")
LIMIT_LINE: dict[str, Any] = {"color": "#b3261e", "linestyle": "--", "linewidth": 1}
_TIME_UNITS = (("Days", 86400), ("Hours", 3600), ("Minutes", 60), ("Seconds", 1))
_MARK_COLOUR = "#7a3e9d"
FARTHEST_LIMIT = 8  # times the largest value; to show one beyond that would flatten the lines

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "attitwin",
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
    "font.size": 10,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.005,
    "grid.color": "#e3e7ec",
    "lines.linewidth": 1.4,
    "legend.frameon": False,
}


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
    with new_axes(height) as axes:
        drawn: dict[str, Artist] = {}
        gaps = _gaps(time_s) if break_gaps else np.empty(0)
        for name, values in lines.items():
            kept = _extremes(values)
            shown = np.where(values[kept] > 0, values[kept], np.nan) if log else values[kept]
            breaks = np.unique(np.searchsorted(time_s[kept], gaps))
            times, shown = (np.insert(np.asarray(array, float), breaks, np.nan) for array in (time_s[kept], shown))
            (line,) = axes.plot(times, shown, marker="o" if len(kept) == 1 else "")
            drawn[name] = line
            if bands and name in bands:
                half = np.insert(np.broadcast_to(bands[name], values.shape)[kept], breaks, 0)
                axes.fill_between(times, shown - half, shown + half, color=line.get_color(), alpha=0.2, linewidth=0)
        for name, (times, values) in (points or {}).items():
            kept = _scattered(values)
            size = 2.5 if len(kept) > 30 else 5
            (drawn[name],) = axes.plot(times[kept], values[kept], "o", markersize=size, markeredgewidth=0, zorder=1.9)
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
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.8g}"))
        axes.set(xlabel="Time, s", ylabel=label)
        if dated:
            _count_from_start(axes)
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        drawn.pop("", None)
        if drawn:
            place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
            axes.legend(drawn.values(), drawn, ncols=len(drawn), handlelength=1.2, columnspacing=1, **place)
        return Figure(svg_of(axes), f"{title or label} against time")


def _count_from_start(axes: Axes) -> None:
    """Label an axis of dates in minutes, hours or days since its first whole second."""
    start, end = np.floor(axes.dataLim.x0), axes.dataLim.x1
    name, length = next(unit for unit in _TIME_UNITS if end - start >= 3 * unit[1] or unit[1] == 1)
    span = max(end - start, 1) / length
    ticks = [tick for tick in MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, span) if 0 <= tick <= span]
    axes.set_xticks([start + tick * length for tick in ticks], [f"{tick:g}" for tick in ticks])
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
        near = [earlier for earlier in captions if time - earlier < (end - start) / 50]
        captions.setdefault(near[0] if near else time, []).append(caption)
    for time, texts in captions.items():
        axes.annotate(
            texts[0] + (f" and {len(texts) - 1} more" if texts[1:] else ""),
            (time, 1),
            (2, -2),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            rotation=90,
            verticalalignment="top",
            fontsize=8,
            color=_MARK_COLOUR,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
        )


@contextmanager
def new_axes(height: float) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
        inches = _HEIGHT * height
        figure = matplotlib.figure.Figure(figsize=(_WIDTH, inches))
        figure.subplots_adjust(left=0.125, right=0.98, bottom=0.5 / inches, top=1 - 0.32 / inches)
        axes = figure.add_subplot()
        axes.set_prop_cycle(color=COLOURS)
        yield axes


def svg_of(axes: Axes) -> str:
    text = io.StringIO()
    figure = axes.get_figure(root=True)
    assert figure
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _extremes(values: Array, count: int = _BINS) -> Any:
    """Indices that thin a long line and keep its ends and every peak."""
    width = len(values) // count
    if width < 3:
        return np.arange(len(values))
    starts = np.arange(0, len(values) - width + 1, width)
    bins = values[: len(starts) * width].reshape(-1, width)
    rest = np.arange(len(starts) * width - 1, len(values))
    return np.unique(np.concatenate([[0], starts + bins.argmin(axis=1), starts + bins.argmax(axis=1), rest]))
