"""Columns of fixed width, whose numbers run together where they fill them."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

_SAMPLE_LINES = 1000
_DECIMAL = r"\d*\.\d+(?:[eEdD][-+]?\d+)?"
_NUMBER = rf"(?:{_DECIMAL}|\d+)"
# Without a point somewhere, 2024-03-15 would be three numbers.
_SIGNED_RUN = re.compile(rf"(?<!\S)(?=\S*\.)[-+]?{_NUMBER}(?:[-+]{_NUMBER})+(?!\S)")
_BEFORE_A_SIGN = re.compile(r"(?<=\d)(?=[-+])")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{4}-\d{3}(?![\d.])|\d\d-\d\d-\d{4}(?![\d.])")
_ROW = re.compile(r"[^#/%!]\s*[-+.\d*].*")
_CELL = re.compile(rf"[-+]?{_NUMBER}\.?|\*+|NaN|nan|\S*\d[-:/]\d\S*")


def separated(text: str) -> str:
    """The text with blanks between the numbers that ran together, and with NaN in the empty cells."""
    starts, counts = _lines_and_cells(text)
    chosen = [
        *range(min(len(counts), _SAMPLE_LINES)),
        *range(_SAMPLE_LINES, len(counts), len(counts) // _SAMPLE_LINES + 1),
    ]
    sample = [text[starts[at] : starts[at + 1]].rstrip() for at in chosen]
    ends = _field_ends([line for line in sample if _is_row(line)], [line for line in sample if not _is_row(line)])
    usual = len(ends) or Counter(counts[counts > 0][:_SAMPLE_LINES].tolist() or [0]).most_common(1)[0][0]
    everywhere = not ends and any(_signs_in(line) for line in sample)
    parts, done = [], 0
    for at in np.flatnonzero((counts > 0) & ((counts < usual) | everywhere)).tolist():
        line = text[starts[at] : starts[at + 1]].rstrip()
        if _is_row(line) and (apart := (ends and _cut(line, ends)) or _spread(line, _signs_in(line))) != line:
            parts += [text[done : starts[at]], apart]
            done = starts[at] + len(line)
    return "".join([*parts, text[done:]]) if parts else text


def _is_row(line: str) -> bool:
    return len(line) < 10_000 and bool(_ROW.match(f" {line}")) and "\t" not in line


def _lines_and_cells(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Where each line starts and the last one ends, and how many cells blanks part each into."""
    characters = np.frombuffer(f"\n{text}\n".encode("ascii", "replace"), np.uint8)
    blank = characters <= ord(" ")
    starts = np.flatnonzero(blank[:-1] & ~blank[1:])
    breaks = np.flatnonzero(characters == ord("\n"))
    return breaks, np.diff(np.searchsorted(starts, breaks))


def _signs_in(line: str) -> list[int]:
    """The places where a sign begins a number in the middle of a run."""
    runs = [run for run in _SIGNED_RUN.finditer(line) if not _DATE.match(run[0])]
    return [run.start() + sign.start() for run in runs for sign in _BEFORE_A_SIGN.finditer(run[0])]


def _field_ends(rows: list[str], others: list[str]) -> list[int]:
    """Where the fields end, if the rows are of one length with their numbers aligned to the right."""
    if not rows:
        return []
    length, count = Counter(map(len, rows)).most_common(1)[0]
    whole = [row for row in rows if len(row) == length]
    seen = [{*_ends(row), *_signs_in(row)} for row in whole]
    ends = sorted(set().union(*seen))
    if count < 0.8 * len(rows):
        return []
    complete = len(ends) == max(map(len, seen))
    headers = [found for line in others if len(line) == length and {*(found := _ends(line))} > {*ends}]
    for candidate in (_between_points(whole[0], ends), *headers, ends):
        cells = [[row[first:last] for first, last in pairwise([0, *candidate])] for row in whole]
        filled = all(cell.strip() and len(cell) > 2 for row in cells for cell in row[1:])
        if candidate and all(_cut(row, candidate) for row in whole) and (filled or (complete and candidate == ends)):
            return candidate
    return []


def _ends(line: str) -> list[int]:
    return [cell.end() for cell in re.finditer(r"\S+", line)]


def _between_points(row: str, ends: list[int]) -> list[int]:
    """With further ends where a field holds several decimal points, as fields of one format would. Else none."""
    found: list[int] = []
    for first, last in pairwise([0, *ends]):
        field = row[first:last]
        points = [at for at, character in enumerate(field) if character == "."]
        if len(points) > 1 and re.fullmatch(r" *[-+]?[\d.]+", field):
            width = len(field) // len(points)
            if width * len(points) == len(field) and {*np.diff(points).tolist()} == {width} and width > 4:
                found += range(first + width, last, width)
    return sorted([*ends, *found]) if found else []


def _cut(row: str, ends: list[int]) -> str | None:
    """The row with its fields apart, unless it does not keep to them."""
    if len(row) != ends[-1] and len(row) not in ends:
        return None
    row, parts = row.ljust(ends[-1]), []
    for first, last in pairwise([0, *ends]):
        field = row[first:last]
        joined = first > 0 and field[0] != " " and row[first - 1] != " "
        if field.strip() and (" " in field.lstrip() or (joined and not _CELL.fullmatch(field))):
            return None
        parts.append("  " * joined + field if field.strip() else "  NaN")
    return "".join(parts)


def _spread(row: str, places: list[int]) -> str:
    return "  ".join(row[first:last] for first, last in pairwise([0, *places, len(row)]))
