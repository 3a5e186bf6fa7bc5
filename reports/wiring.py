"""A diagram of components and the signals between them."""

from collections.abc import Iterable, Mapping
from html import escape

from .page import Figure

_BOX_WIDTH, _BOX_HEIGHT, _GAP, _LANE = 330, 48, 14, 14
_COLOURS = ("#0072b2", "#009e73", "#b36b00", "#a8508a", "#4d4d4d")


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
            f'<text x="10" y="20" font-size="14" font-weight="600">{_fitted(name, 36)}</text>'
            f'<text x="10" y="38" fill="#46525f">{_fitted(caption, 50)}</text></g>'
        )
    parts += _arrows(down, left + _BOX_WIDTH, 1) + _arrows(up, left, -1)
    return Figure("".join([*parts, "</svg>"]), "Components and the links between them", wide=False)


def _top(row: int) -> int:
    return 1 + row * (_BOX_HEIGHT + _GAP)


def _margin(pairs: list[tuple[int, int]]) -> int:
    return _LANE * (len({source for source, _ in pairs}) + 1) + 2 if pairs else 1


def _fitted(text: str, length: int) -> str:
    return escape(text if len(text) <= length else text[: length - 1] + "…")


def _arrows(pairs: list[tuple[int, int]], edge: int, outward: int) -> list[str]:
    """Each source has a lane and a colour, and each arrow its own place on the side of its target."""
    lanes = sorted({source for source, _ in pairs}, reverse=outward > 0)

    def height(row: int, source: int) -> float:
        places = sorted({s for s, target in pairs if target == row} | ({row} & set(lanes)))
        return _top(row) + _BOX_HEIGHT * (places.index(source) + 1) / (len(places) + 1)

    arrows = []
    for source, target in pairs:
        lane, colour = edge + outward * _LANE * (lanes.index(source) + 2), _COLOURS[source % len(_COLOURS)]
        start, end = height(source, source) - 8 * (source == target), height(target, source)
        arrows.append(
            f'<path d="M{edge} {start:g}H{lane}V{end:g}H{edge}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
            f'<path d="M{edge} {end:g}l{8 * outward} -4v8z" fill="{colour}"/>'
        )
    return arrows
