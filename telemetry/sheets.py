"""Tables in, as people save them: finding the separator, the header and the decimal mark, and reading columns."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..models.core.arrays import Array
from .text import decode, read_bytes, tidy
from .workbooks import sheets_as_text

MAX_ROWS = 10_000_000
_LARGEST_FILE = 4 * 10**9
_HEAD_LINES, _HEAD_CHARACTERS = 1000, 2_000_000
_SAMPLE_ROWS = 200
_ALIGNED, _BLANKS = "  ", " "  # separators: two or more blanks, and any number

_COMMENT = re.compile(r"^[ \t]*\"?(?:#|//|%|!)[^\n]*", re.MULTILINE)
_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d.,'\s]*([eEdD][-+]?\d+)?([-)]| ?[a-zA-Zµ°/]{1,5})?|[^,;|]*\d:\d\d[^;|]*")
_UNIT_CELL = re.compile(
    r"[\[(].*[\])]|-*|[nuµμm]?(T|tesla|G|gauss|s)|(deg|°|rad)/s(ec)?|dps|utc|iso.*|k?m(/s)?|y+\W.*|unix|m?jd", re.I
)
_GROUPED = {".": r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"}
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Sheet:
    """A table whose header is known and whose rows are not yet parsed."""

    where: str
    names: tuple[str, ...]
    units: tuple[str, ...]  # from a row of units, else empty texts
    decimal: str | None  # None if the first rows do not show it
    separator: str
    first_line: int
    rows_above: int  # that look like data, but stand above the header
    body: bytes = field(repr=False)


def read_sheets(path: Path, *, decimal: str | None = None, room: int = MAX_ROWS) -> list[Sheet]:
    """The table of a text file, or those of a workbook, refused if they have more than `room` rows."""
    _check_length(path, room)
    data = read_bytes(path, limit=_LARGEST_FILE)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    if data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise InputError(f"{path}: a compressed file. Unpack it first.")
    texts = sheets_as_text(path) if data.startswith(b"PK\x03\x04") else {str(path): decode(data, path)}
    del data
    sheets = [sheet for where, text in texts.items() if (sheet := sheet_of(text, where, decimal))]
    if not sheets:
        raise InputError(
            f"{path}: {'no rows of numbers' if path.stat().st_size else 'the file is empty'}. "
            "Give a header and rows with a time and three numbers, "
            "separated by commas, semicolons, tabs or spaces."
        )
    if sum(map(count_rows, sheets)) > room:
        raise _too_long(path)
    return sheets


def count_rows(sheet: Sheet) -> int:
    """The lines below the header."""
    return sheet.body.count(b"\n") + 1


def sheet_of(text: str, where: str, decimal: str | None = None) -> Sheet | None:
    """The table in a text, if there is one. Without a header, its columns are named 1, 2, 3 and so on."""
    text = tidy(text)
    lines = text[:_HEAD_CHARACTERS].split("\n")[:_HEAD_LINES]
    layouts = []
    for separator in ("\t", ";", "|", ",", _ALIGNED, _BLANKS):
        if separator != _BLANKS and not any(separator in line for line in lines):
            continue
        rows = [_cells(line, separator) for line in lines]
        data = [at for at, row in enumerate(rows) if _is_data(row) and not _COMMENT.match(lines[at])]
        if data:
            width = int(np.median([len(rows[at]) for at in data]))
            header = _header(rows, lines, data[len(data) // 2], width)
            fits = header is not None and len(rows[header]) == width
            blank = separator in (_BLANKS, _ALIGNED)
            even = all(len(rows[at]) == width for at in data)
            rank = (2 * len(data) > sum(map(bool, lines)), header is not None, not blank, fits, len(data), even)
            layouts.append((rank, separator, rows, data, header, width))
    if not layouts:
        return None
    _, separator, rows, data, header, width = max(layouts, key=lambda layout: layout[0])
    units: list[str] = []
    if header is None:
        names, first = [str(number + 1) for number in range(width)], data[0]
    else:
        names, first = _names(rows, header), header + 1
        below = next((at for at in range(first, len(rows)) if any(rows[at])), first)
        if _is_units(rows[below]):
            units, first = rows[below], below + 1
    short = [at for at in data if at >= first and len(rows[at]) < max(len(names), width)]
    if separator in (_BLANKS, _ALIGNED) and len(short) > 1 + len(data) / 20:
        raise InputError(
            f"{where}, line {short[0] + 1}: cells are missing, and spaces do not show which. "
            "Save the table with commas or tabs, or fill the empty cells with NaN."
        )
    above = sum(at < first and len(rows[at]) == width for at in data)
    body = text[sum(len(line) + 1 for line in lines[:first]) :]
    if any(mark in body for mark in ("#", "//", "%", "!")):
        body = _COMMENT.sub(lambda line: line[0] if re.match(r"#(N/A|[A-Z/0]+[!?])", line[0]) else "", body)
    if separator == _ALIGNED:
        body, separator = re.sub(r" {2,}", "\t", re.sub(r"(?m)^ +", "", body)), "\t"
    elif separator == _BLANKS and len(names) == width - 1:  # a date and a clock under one name
        body = re.sub(r"(?<=\d) +(?=\d\d?:\d\d)", "T", body)
    decimal = decimal or _decimal_mark(cell for at in data[:_SAMPLE_ROWS] if at >= first for cell in rows[at])
    units = [*units, *[""] * len(names)][: len(names)]
    return Sheet(where, tuple(names), tuple(units), decimal, separator, first + 1, above, body.encode())


def read_columns(sheet: Sheet, wanted: Iterable[int]) -> pd.DataFrame:
    """Cells by line and column number, without blank lines and comments.

    The column after the last is there too, and holds what rows have beyond the header.
    """
    width = len(sheet.names)
    used = sorted({*wanted, width})
    labels = sheet.separator.join(map(str, range(width + 1))).encode()
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(labels + b"\n" + sheet.body),
                sep=r"\s+" if sheet.separator == _BLANKS else sheet.separator,
                usecols=used,
                index_col=False,
                decimal="," if sheet.decimal == "," != sheet.separator else ".",
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError:
        frame = pd.DataFrame()
    if len(frame) < count_rows(sheet):  # a quotation mark has swallowed lines, as is right only if it opens a note
        _check_quotes(sheet, parsed=len(frame) > 0)
    frame.columns = pd.Index(used)
    frame.index += sheet.first_line
    if (empty := frame.isna().all(axis=1)).any():
        lines = sheet.body.split(b"\n")
        frame = frame.drop([at for at in frame.index[empty] if not lines[at - sheet.first_line].strip(b' \t,;|"')])
    for column in used[:-1]:
        others = set(sheet.names) - {sheet.names[column], ""}
        if frame[column].dtype.kind == "O" and (moved := frame[column].isin(others - {*"123456789"})).any():
            raise InputError(
                f"{sheet.where}, line {moved.idxmax()}: the header is repeated with its columns in another order. "
                "Save each table as a file of its own, and give them all."
            )
    return frame


def numbers(cells: "pd.Series[str]", sheet: Sheet) -> Array:
    """A column's numbers, with NaN for cells that hold none."""
    if sheet.separator == ";" and not sheet.decimal:  # semicolons go with decimal commas, so a point is in doubt
        _refuse_unclear(cells.head(_SAMPLE_ROWS).astype(str), sheet)
    if cells.dtype.kind == "b":
        return np.full(len(cells), np.nan)
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, copy=True)
    odd = np.isnan(values) & cells.notna().to_numpy()
    if sheet.decimal == ",":
        odd |= np.array([isinstance(cell, str) and "." in cell for cell in cells.to_numpy()], dtype=bool)
    texts = cells[odd].astype(str).str.replace(r"[\s'\u2019]", "", regex=True).str.replace("[−–]", "-", regex=True)
    texts = texts.str.normalize("NFKC").str.replace(r"^\((.+)\)$|^(.+)-$", r"-\1\2", regex=True)
    decimal = sheet.decimal or _decimal_mark(texts.head(100_000))
    if not decimal:
        _refuse_unclear(texts, sheet)
    grouped = texts.str.fullmatch(_GROUPED[decimal or "."])
    texts = texts.mask(grouped, texts[grouped].str.replace("." if decimal == "," else ",", ""))
    texts = texts.str.replace(",", ".").str.replace("D", "e")
    values[odd] = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    return values


def _refuse_unclear(texts: "pd.Series[str]", sheet: Sheet) -> None:
    if (unclear := texts.str.fullmatch(_EITHER, na=False)).any():
        raise InputError(
            f"{sheet.where}, line {unclear.idxmax()}: {texts[unclear].iloc[0]!r} may have decimals or thousands. "
            "Name the file's decimal mark with --decimal comma or --decimal point."
        )


def _check_length(path: Path, room: int) -> None:
    """Count lines before anything is held in memory. What cannot be opened is left to `read_bytes`."""
    try:
        with path.open("rb") as file:
            lines = 0
            while path.is_file() and (block := file.read(1 << 24)):
                lines += block.count(b"\n")
                if lines > room + _HEAD_LINES:
                    raise _too_long(path)
    except OSError:
        return


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: the rows come to more than {MAX_ROWS:,}, which is the limit. Cut or thin the files.")


def _check_quotes(sheet: Sheet, *, parsed: bool) -> None:
    line = sheet.first_line
    for index, part in enumerate(parts := sheet.body.decode().split('"')):
        swallowed = (_is_data(_cells(row, sheet.separator)) for row in part.split("\n", 5)[1:5])
        if index % 2 and (index == len(parts) - 1 or any(swallowed)):
            raise InputError(f"{sheet.where}, line {line}: a quotation mark is not closed. Close it or remove it.")
        line += part.count("\n")
    if not parsed:
        raise InputError(f"{sheet.where}: the rows cannot be split into cells. Save the table again as CSV.")


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*(#+|//|%|!)\s*", "", line[:100_000])
    if separator == _ALIGNED:
        return re.split(r" {2,}", line.strip())
    if separator == _BLANKS:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        in_brackets = [cell.startswith(("[", "(")) for cell in cells]
        return cells if in_brackets[:1] == [True] else re.findall(r'[^\s"]+(?: [\[(]\S*[\])])?', line)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _is_data(row: list[str]) -> bool:
    return sum(len(cell) < 60 and bool(_VALUE.fullmatch(cell)) for cell in row) >= 3


def _is_units(row: list[str]) -> bool:
    return not _is_data(row) and sum(bool(cell and _UNIT_CELL.fullmatch(cell)) for cell in row) >= 3


def _header(rows: list[list[str]], lines: list[str], before: int, width: int) -> int | None:
    """The row above the data that looks most like its header; the first of equals."""

    def likeness(at: int) -> tuple[int, int, bool]:
        axes = sum(bool(re.search(r"(?i)[xyz](\b|_)", cell)) for cell in rows[at])
        return min(axes, 3), -abs(sum(map(bool, rows[at])) - width), not _COMMENT.match(lines[at])

    rows_of_text = [at for at in range(before) if not _is_data(rows[at]) and not _is_units(rows[at])]
    named = [at for at in rows_of_text if sum(cell[:1].isalpha() or cell[:1] == "_" for cell in rows[at]) >= 3]
    return max(named, key=likeness, default=None)


def _names(rows: list[list[str]], header: int) -> list[str]:
    """The header's cells. Bare axes take the name of their group from the row above."""
    names, group = [], ""
    above = rows[header - 1] if header and len(rows[header - 1]) > 1 else []
    for index, name in enumerate(rows[header]):
        over = above[index] if index < len(above) else ""
        group = over or group
        names.append(f"{group} {name}".strip() if re.fullmatch(r"(?i)[xyz](\W.*)?", name) else name or over)
    return names


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the numbers show beyond doubt."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if not re.fullmatch(_EITHER, cell):
            for mark in votes:
                plain = rf"[-+−]?\d*[{mark}]\d+([eE][-+]?\d+)?"
                votes[mark] += bool(re.fullmatch(f"{plain}|{_GROUPED[mark]}", cell))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
