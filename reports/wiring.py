"""A diagram of components and the signals between them."""

from collections.abc import Iterable, Mapping
from html import escape

from .page import Figure

_BOX_WIDTH, _BOX_HEIGHT, _GAP, _LANE = 330, 48, 14, 14
_COLOURS = ("#0072b2", "#009e73", "#b36b00", "#a8508a", "#4d4d4d", "#c23b22", "#6a51c2", "#2a9db5", "#7d8a00")


def wiring_diagram(boxes: Mapping[str, str], links: Iterable[tuple[str, str]]) -> Figure:
    """Boxes (name: caption) from top to bottom. Links run down on the right, and back up on the left."""
    rows = {name: row for row, name in enumerate(boxes)}
    pairs = sorted({(rows[source], rows[target]) for source, target in links})
    down = [pair for pair in pairs if pair[0] < pair[1]]
    up = [pair for pair in pairs if pair[0] >= pair[1]]
    left = _margin(up)
    width, height = left + _BOX_WIDTH + _margin(down), _top(len(rows)) - _GAP + 1
    parts = [f'<svg viewBox="0 0 {width} {height}" width="{width}" font-size="12">']
    for row, (name, caption) in enumerate(boxes.items()):
        parts.append(
            f'<g transform="translate({left} {_top(row)})"><title>{escape(name)}: {escape(caption)}</title>'
            f'<rect width="{_BOX_WIDTH}" height="{_BOX_HEIGHT}" rx="5" fill="#f2f5f9" stroke="#8794a3"/>'
            f'<rect x="1" y="1" width="4" height="{_BOX_HEIGHT - 2}" fill="{_colour(row)}"/>'
            f'<text x="14" y="20" font-size="14" font-weight="600">{_fitted(name, 36)}</text>'
            f'<text x="14" y="38" fill="#46525f">{_fitted(caption, 50)}</text></g>'
        )
    parts += _arrows(down, left + _BOX_WIDTH, 1) + _arrows(up, left, -1)
    return Figure("".join([*parts, "</svg>"]), "Components and the links between them")


def _top(row: int) -> int:
    return 1 + row * (_BOX_HEIGHT + _GAP)


def _colour(row: int) -> str:
    return _COLOURS[row % len(_COLOURS)]


def _lanes(pairs: list[tuple[int, int]]) -> dict[int, int]:
    """Each source's lane, counted from the boxes. Short links lie innermost, and share a lane where they can."""
    reached: dict[int, list[int]] = {}
    for source, target in pairs:
        reached.setdefault(source, [source]).append(target)
    spans = {source: set(range(min(rows), max(rows) + 1)) for source, rows in reached.items()}
    lanes: dict[int, int] = {}
    for source in sorted(spans, key=lambda row: len(spans[row])):
        taken = {lane for other, lane in lanes.items() if spans[other] & spans[source]}
        lanes[source] = min(set(range(len(taken) + 1)) - taken)
    return lanes


def _margin(pairs: list[tuple[int, int]]) -> int:
    return _LANE * (max(_lanes(pairs).values()) + 2) + 4 if pairs else 1


def _fitted(text: str, length: int) -> str:
    return escape(text if len(text) <= length else text[: length - 1] + "…")


def _arrows(pairs: list[tuple[int, int]], edge: int, outward: int) -> list[str]:
    """Each source has a lane and a colour, and each arrow its own place on the side of its target."""
    lanes = _lanes(pairs)

    def height(row: int, source: int) -> float:
        places = sorted({s for s, target in pairs if target == row} | ({row} & set(lanes)))
        return _top(row) + _BOX_HEIGHT * (places.index(source) + 1) / (len(places) + 1)

    arrows = []
    for source, target in pairs:
        lane, colour = edge + outward * _LANE * (lanes[source] + 2), _colour(source)
        start, end = height(source, source) - 8 * (source == target), height(target, source)
        arrows.append(
            f'<path d="M{edge} {start:g}H{lane}V{end:g}H{edge}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
            f'<path d="M{edge} {end:g}l{8 * outward} -4v8z" fill="{colour}"/>'
            f'<circle cx="{lane}" cy="{end:g}" r="2.5" fill="{colour}"/>'
        )
    return arrows
