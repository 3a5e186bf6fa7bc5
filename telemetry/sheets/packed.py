"""Vectors that are packed into one cell, as columns of their own."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from .cells import GROUPED
from .sheet import Heading, Sheet

_MOST_ELEMENTS = 16
_NUMBER = r"[-+−]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|NaN|null|None"
_WRAPPERS = r"[A-Za-z][\w.]*[({]|, dtype=\w+|[\[\](){}<>\"']"
_KEY = r"\b([A-Za-z]\w*)\s*[:=]\s*"
_SEPARATORS = (r"\s*[;|]\s*", r",\s+", r"\s+", ",")


@dataclass(frozen=True)
class _Packing:
    """How a column's cells are split, and the names of their parts if they have any."""

    separator: str
    keys: tuple[str, ...]
    count: int
    unit: str


def is_packed(cell: str) -> bool:
    return _packing(cell) is not None


def with_elements(sheet: Sheet) -> Sheet:
    """The sheet with a further column for each element of a packed vector, named like mag[0] or mag[x]."""
    packings, places, headings = {}, [], list(sheet.headings)
    for column, heading in enumerate(sheet.headings):
        sample = [] if heading.numeric else sheet.sample(column)[:20]
        found = [packing for cell in sample if (packing := _packing(cell))]
        if 2 * len(found) > len(sample):
            packings[column] = packing = max(found, key=found.count)
            places += [(column, at) for at in range(packing.count)]
            for key in packing.keys or range(packing.count):
                name = f"{heading.name}.{key}" if len(str(key)) > 1 and packing.keys else f"{heading.name}[{key}]"
                headings.append(Heading(name, heading.unit, heading.remarks))
    if not places:
        return sheet
    own = len(sheet.headings)

    def load(wanted: list[int]) -> pd.DataFrame:
        sources = {places[column - own][0] for column in wanted if column >= own}
        frame = sheet.read([*sources, *(column for column in wanted if column < own)])
        parts = {source: _elements(frame[source], packings[source]) for source in sources}
        for column in wanted:
            if column >= own:
                frame[column] = parts[places[column - own][0]][places[column - own][1]]
        return frame

    def sample_of(column: int) -> list[str]:
        if column < own:
            return sheet.sample(column)
        source, at = places[column - own]
        return list(_elements(pd.Series(sheet.sample(source), dtype=object), packings[source])[at].dropna())

    return replace(sheet, headings=tuple(headings), load=load, sample=sample_of)


def _split_unit(cell: str) -> tuple[str, str]:
    """A unit may follow the closing bracket."""
    parts = re.fullmatch(r"(.*[\])}])\s*((?:[^\W\d]|°)\S*)", cell.strip())
    return (parts[1], parts[2]) if parts else (cell, "")


def _packing(cell: str) -> _Packing | None:
    if len(cell) > 1000 or not re.search(r"[,;| ]", cell.strip()):
        return None
    cell, unit = _split_unit(cell)
    bare = re.sub(_WRAPPERS, "", cell).strip()
    keys, text = tuple(key.lower() for key in re.findall(_KEY, bare)), re.sub(_KEY, "", bare)
    grouped = any(re.fullmatch(pattern, text.replace(" ", ",")) for pattern in GROUPED.values())
    if text == cell.strip() and (grouped or re.fullmatch(r"[-+]?\d{1,3}( \d{3})+,\d+", text)):
        return None  # one number, with its thousands apart
    for separator in _SEPARATORS:
        parts = re.split(separator, text)
        if 3 <= len(parts) <= _MOST_ELEMENTS and len(keys) in (0, len(parts)):
            return _Packing(separator, keys, len(parts), unit) if all(re.fullmatch(_NUMBER, p) for p in parts) else None
    return None


def _elements(cells: "pd.Series[str]", packing: _Packing) -> pd.DataFrame:
    """A cell with other keys or another number of parts gives text that is no number."""
    wrappers, key, separator = re.compile(_WRAPPERS), re.compile(_KEY), re.compile(packing.separator)

    def split(cell: object) -> list[str | None]:
        if not isinstance(cell, str):
            return [None] * packing.count
        text, unit = _split_unit(cell) if packing.unit else (cell, "")
        text = wrappers.sub("", text).strip()
        parts = separator.split(key.sub("", text) if packing.keys else text)
        if packing.keys:
            by_key = dict(zip(map(str.lower, key.findall(text)), parts, strict=False))
            parts = [by_key.get(name, "?") for name in packing.keys]
        return [f"{part} {unit}".rstrip() for part in parts] if len(parts) == packing.count else ["?"] * packing.count

    return pd.DataFrame(list(map(split, cells.to_numpy())), cells.index, range(packing.count), dtype=object)
