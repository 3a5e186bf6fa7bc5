"""Matplotlib's axes as a piece of a page.

Matplotlib scales the axes, chooses the ticks and draws the data, as an SVG that stretches to any width. The browser
sets all text around it, with the styles in page.html. So text keeps its size on a phone, and a plot takes a fraction
of the time, most of which Matplotlib would spend on measuring text and building ticks.
"""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator, ScalarFormatter

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#4d4d4d", "#cc79a7", "#56b4e9")

_WIDTH, _HEIGHT = 560, 150  # points, of the area within the axes
_MOST_INTERVALS = 6  # between ticks
_ROOM_FOR_LABELS = 36  # characters along the horizontal axis, on a phone
_MARKERS = {"o": "●", "s": "■", "D": "◆", "^": "▲", "v": "▼", "x": "✕"}
_STYLE: dict[Any, Any] = {
    "svg.hashsalt": "attitwin",
    "axes.xmargin": 0.005,
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.6,
    "path.snap": False,
}


@contextmanager
def new_axes(height: float, *, square: bool = False) -> Iterator[Axes]:
    """Empty axes, with `height` relative to the usual."""
    with matplotlib.rc_context(_STYLE):
        size = _HEIGHT * height / 72
        figure = matplotlib.figure.Figure(figsize=(size if square else _WIDTH / 72, size), dpi=72)
        yield figure.add_axes((0, 0, 1, 1))


def svg_of(axes: Axes, named: Mapping[str, Artist] | None = None) -> str:
    """The plot as markup, with a legend of the `named` artists."""
    width, height = axes.bbox.size
    across, up = _ticks(axes.xaxis), _ticks(axes.yaxis)
    crowded = sum(len(label) + 1 for _, label in across) > _ROOM_FOR_LABELS
    title, label = escape(axes.get_title("left")), escape(axes.get_ylabel())
    heading = ", ".join(filter(None, [title and f"<b>{title}</b>", label]))
    keys = [f"<li>{_swatch(artist)}{escape(name)}</li>" for name, artist in (named or {}).items() if name]
    ticks = [
        f'<div class="{side}" style="{side}:{place:.2%}"><span>{escape(label)}</span></div>'
        for side, found in (("left", across), ("bottom", up))
        for place, label in found
    ]
    captions = [
        f'<small style="left:{_place(axes.xaxis, text.get_position()[0]):.2%}">{escape(text.get_text())}</small>'
        for text in axes.texts
    ]
    kind = "plot" + " square" * bool(width == height) + " crowded" * crowded
    margin = max((len(label) for _, label in up), default=0)
    return (
        f'<div class="{kind}" style="--height:{height * 4 / 3:.0f}px;--labels:{margin}ch">'
        f"<header><span>{heading}</span><ul>{''.join(keys)}</ul></header>"
        f'<div class="area">{"".join(ticks)}{_drawing(axes)}{"".join(captions)}</div>'
        f"<p>{escape(axes.get_xlabel())}</p></div>"
    )


def _drawing(axes: Axes) -> str:
    text = io.StringIO()
    width, height = axes.bbox.size
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    renderer: Any = RendererSVG(width, height, text, metadata=no_metadata)  # type: ignore[no-untyped-call]
    for artist in sorted([*axes.collections, *axes.patches, *axes.lines], key=Artist.get_zorder):
        artist.draw(renderer)
    renderer.finalize()
    content = text.getvalue().partition("</defs>")[2]  # past the prologue and a style that would apply to the page
    content = re.sub(r'(?<=\.\d\d)\d+| (?=\n)|(?<=<g) id="\w+"', "", content)
    return f'<svg viewBox="0 0 {width:g} {height:g}" preserveAspectRatio="none">{content}'


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    """Each tick's place, from 0 to 1 along the axis, and its label."""
    low, high = sorted(axis.get_view_interval())
    locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
    if isinstance(locator, LogLocator):
        few_decades = high < 30 * low
        locator.set_params(numticks=_MOST_INTERVALS + 1, subs=(1, 2, 5) if few_decades else (1,))
    elif isinstance(locator, AutoLocator):
        locator = MaxNLocator(_MOST_INTERVALS, steps=[1, 2, 5, 10], min_n_ticks=3)
        locator.set_axis(axis)
    values = [value for value in locator() if -1e-6 <= _place(axis, value) <= 1 + 1e-6]
    if axis.get_scale() == "log" or isinstance(formatter, ScalarFormatter):
        formatter = FuncFormatter(lambda value, _: _number(value, values))
    return [(_place(axis, value), formatter(value, index)) for index, value in enumerate(values)]


def _place(axis: Axis, value: float) -> float:
    start, end, at = axis.get_transform().transform(np.array([*axis.get_view_interval(), value]))
    return float((at - start) / (end - start))


def _number(value: float, among: list[float]) -> str:
    """With the digits that tell it from its neighbours, and with an exponent if the largest of them needs one."""
    largest = max(map(abs, among))
    if value == 0 or (min(among) <= 0 and abs(value) < 1e-9 * largest):
        return "0"
    digits = next((count for count in range(6, 17) if len({f"{each:.{count}g}" for each in among}) == len(among)), 17)
    text = f"{value:.{digits}g}"
    if not 1e-3 <= largest < 1e6 and digits == 6:
        text = np.format_float_scientific(float(text), trim="-")
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")


def _swatch(artist: Any) -> str:
    """How the legend shows an artist."""
    if isinstance(artist, Line2D):
        colour = to_hex(artist.get_color())
        if marker := _MARKERS.get(str(artist.get_marker())):
            return f'<i style="color:{colour}">{marker}</i>'
        return f'<i class="{"dashed" if artist.is_dashed() else "solid"}" style="color:{colour}"></i>'
    return f'<i style="color:{to_hex(to_rgba_array(artist.get_facecolor())[0], keep_alpha=True)}">■</i>'
