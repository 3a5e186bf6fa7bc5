"""A timeline: lanes of spans and instants, as SVG for a page."""

from collections.abc import Mapping, Sequence

from .canvas import COLOURS, new_axes, svg_of
from .page import Figure

Spans = Sequence[tuple[float, float]]

_SHORTEST = 0.003  # of the whole time, so that an instant shows
_LANE_HEIGHT, _MARGIN = 0.11, 0.32  # relative to the usual height of a plot
_LONGEST_LABEL = 28


def timeline(duration_s: float, lanes: Mapping[str, Mapping[str, Spans]], kinds: Sequence[str]) -> Figure:
    """A lane for each name, from the top. It holds spans by their kind, and each of `kinds` has its own colour."""
    with new_axes(_MARGIN + _LANE_HEIGHT * len(lanes)) as axes:
        drawn = {}
        for row, lane in enumerate(lanes.values()):
            for place, (kind, spans) in enumerate(lane.items()):
                bars = [(start, max(end - start, _SHORTEST * duration_s)) for start, end in spans]
                height, colour = 0.7 / len(lane), COLOURS[kinds.index(kind)]
                if bars:
                    drawn[kind] = axes.broken_barh(bars, (row - 0.35 + place * height, height), color=colour, zorder=2)
        labels = [name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in lanes]
        axes.set_yticks(range(len(lanes)), labels)
        axes.set(xlim=(0, duration_s), ylim=(len(lanes) - 0.5, -0.5), xlabel="Time, s")
        return Figure(svg_of(axes, drawn), f"Timeline: {', '.join(drawn)}")
