"""Tables of text, as people save them: finding the separator, the header and the decimal mark, and reading columns."""

import csv
import io
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from .cells import decimal_mark
from .fixed_widths import separated
from .packed import is_packed
from .sheet import SAMPLE_ROWS, SHIFTED, Heading, Sheet

HEAD_LINES, _HEAD_CHARACTERS = 1000, 2_000_000
_ALIGNED, _BLANKS = "  ", " "  # separators: two or more blanks, and any number
_FORMS = {"\t": "TSV", ";": "CSV with semicolons", "|": "CSV with bars", ",": "CSV", _ALIGNED: "text", _BLANKS: "text"}

_COMMENT = re.compile(r"^[ \t]*\"?(?:#|//|%|!)[^\n]*", re.MULTILINE)
_VALUE = re.compile(
    r"[-+−(]?[.,]?\d[\d.,'\s]*([eEdD][-+]?\d+)?([-)]|\s?[a-zA-Zµμ°/]{1,7})?|0[xX][\da-fA-F]+|[^;|]*\d:\d\d[^;|]*"
    r"|\d{2,4}[-/.]\w{2,3}[-/.]\d{2,4}([T_ -][\d.-]+Z?)?|\d{8}[T_]\d{6}[\d.]*Z?"
)
_UNIT_CELL = re.compile(
    r"[\[(].*[\])]|-*|([\d.e^*-]+ ?)?([pnuµμm]?(T|tesla|G|gauss|s)|m?(deg|degrees|°|rad)(/\w+)?|m?dps|rpm"
    r"|k?m(/s(ec)?)?)"
    r"(/\w+)?|utc|gpst?|tai|iso.*|y+\W.*|unix|m?jd|lsb|counts?|raw",
    re.I,
)


@dataclass(frozen=True)
class _Layout:
    """A way to read the first lines: their cells, which of them hold data, and which is the header."""

    separator: str
    rows: list[list[str]]
    data: list[int]
    header: int | None
    width: int
    rank: tuple[int, ...]


def sheet_of(text: str, where: str, decimal: str | None = None) -> Sheet | None:
    """The table in a tidied text, if there is one. Without a header, its columns are named 1, 2, 3 and so on."""
    layout = _best_layout(text)
    if layout is None or layout.separator in (_BLANKS, _ALIGNED):
        text, before = separated(text), text
        layout = layout if text is before else _best_layout(text)
    elif layout.header is not None and len(layout.rows[layout.header]) < layout.width:
        text, before = re.sub(r'(?<!["\w])[\[({][-+.\d][^\[\](){}"\n]*[\])}](?!")', r'"\g<0>"', text), text
        layout = layout if text == before else _best_layout(text)  # a packed vector, with no quotes round it
    if layout is None:
        return None
    separator, rows, data, header, width = layout.separator, layout.rows, layout.data, layout.header, layout.width
    lines, blank, units = _head(text), separator in (_BLANKS, _ALIGNED), list[str]()
    if header is None:
        names, first = [str(number + 1) for number in range(width)], data[0]
    else:
        names, first = _names(rows, header), header + 1
        below = next((at for at in range(first, len(rows)) if any(rows[at])), first)
        following = next((row for row in rows[below + 1 :] if any(row)), [])
        if _is_units(rows[below], width) and not (below in data and _is_units(following, width)):
            units, first = rows[below], below + 1
    numbered = [rows[at][0] for at in data[:5]] == [str(number + 1) for number in range(len(data[:5]))]
    if header is not None and len(names) == width - 1 and numbered:  # R names its rows, and not their column
        names.insert(0, "")
    short = [at for at in data if at >= first and len(rows[at]) < max(len(names), width)]
    if blank and len(short) > 1 + len(data) / 20:
        raise InputError(
            f"{where}, line {short[0] + 1}: cells are missing, and spaces do not show which. "
            "Save the table with commas or tabs, or fill the empty cells with NaN."
        )
    above = sum(at < first and len(rows[at]) == width for at in data)
    sample = [rows[at] for at in data if at >= first]
    title = [line for at, line in enumerate(lines) if (at < first and at not in (header, *data)) or _is_remark(line)]
    title = [_as_prose(line, separator) for line in title if header is None or line != lines[header]]
    footer = [line for line in text[-2000:].split("\n")[1:][-5:] if not _values(_cells(line, separator))]
    title += [_as_prose(line, separator) for line in footer if line not in lines[: first + 1]]
    body = text[sum(len(line) + 1 for line in lines[:first]) :]
    if any(mark[0] in body and mark in body for mark in ("#", "//", "%", "!")):
        body = _COMMENT.sub(lambda line: line[0] if not _is_remark(line[0]) else "", body)
    if separator == _ALIGNED:
        body, separator = re.sub(r" {2,}", "\t", re.sub(r"(?m)^ +", "", body)), "\t"
    elif separator == _BLANKS and len(names) == width - 1:  # a date and a clock under one name
        body = re.sub(r"(?<=\d) +(?=\d\d?:\d\d)", "T", body)
        sample = [_cells(re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", " ".join(row)), separator) for row in sample]
    decimal = decimal or decimal_mark(cell for row in sample[:SAMPLE_ROWS] for cell in row)
    headings = tuple(Heading(name, unit) for name, unit in zip(names, [*units, *[""] * len(names)], strict=False))
    labels = separator.join(map(str, range(len(names) + 1)))
    table = _TextRows(where, names, f"{labels}\n{body}".encode(), separator, decimal, first + 1, blank)
    table.of_text = [at for row in sample[:1] for at, cell in enumerate(row[: len(names)]) if re.search(r"\d:\d", cell)]
    table.units = units
    return Sheet(
        where,
        _FORMS[layout.separator] + ", decimal commas" * (decimal == ","),
        headings,
        table.lines,
        table.load,
        lambda column: [row[column] for row in sample if column < len(row) and row[column]][:SAMPLE_ROWS],
        "\n".join(title),
        decimal,
        separator,
        (f"{where}: {above} rows of numbers above the header are not read.",) * bool(above),
    )


class _TextRows:
    """The lines below the header, after one that numbers the columns and one more."""

    def __init__(
        self, where: str, names: list[str], data: bytes, separator: str, decimal: str | None, first: int, blank: bool
    ) -> None:
        self.where, self.names, self.data, self.separator = where, names, data, separator
        self.decimal, self.first, self.blank = decimal, first, blank
        self.of_text, self.units = list[int](), list[str]()
        self.lines = data.count(b"\n")

    def load(self, wanted: list[int]) -> pd.DataFrame:
        """Cells by line and column number, without blank lines and comments."""
        width = len(self.names)
        used = sorted({*wanted, width, *[width - 1] * self.blank})
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(self.data),
                    sep=r"\s+" if self.separator == _BLANKS else self.separator,
                    usecols=used,
                    dtype={str(column): object for column in self.of_text},  # Arrow's strings would be turned back
                    index_col=False,
                    decimal="," if self.decimal == "," != self.separator else ".",
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError:
            frame = pd.DataFrame()
        if len(frame) < self.lines:  # a quotation mark has swallowed lines, as is right only if it opens a note
            self._check_quotes(parsed=len(frame) > 0)
        frame.columns = pd.Index(used)
        frame.index += self.first
        of_numbers = [column for column in wanted if frame[column].dtype.kind in "fiu" and frame[column].notna().all()]
        if not of_numbers and (empty := frame.isna().all(axis=1)).any():
            lines = self.data.split(b"\n")[1:]
            frame = frame.drop([at for at in frame.index[empty] if not lines[at - self.first].strip(b' \t,;|"')])
        if not of_numbers and wanted:
            self._check_headers(frame[wanted])
        more, fewer = SHIFTED.values()
        frame[more] = pd.to_numeric(frame[width], errors="coerce").notna()
        del frame[width]
        frame[fewer] = frame[width - 1].isna() if self.blank else False
        return frame

    def _check_headers(self, frame: pd.DataFrame) -> None:
        """Refuse another header or another row of units with rows below it, as when files were joined."""
        texts = [cells for _, cells in frame.items() if cells.dtype.kind == "O" and cells.name not in self.of_text]
        cells = texts[0] if texts else frame.iloc[:, 0]
        wordy = [cell for cell in cells.unique()[:2_000_000] if isinstance(cell, str) and not cell[:1].isdigit()]
        wordy = [cell for cell in wordy if re.match(r"[^-+\d]*[^\W\d]", cell) and not is_packed(cell)][:1000]
        lines = self.data.split(b"\n")[1:] if wordy else []
        own = [[name.lower() for name in names if name] for names in (self.names, self.units)]
        for line in frame.index[cells.isin(wordy)][:5000] if wordy else ():
            row, *below = (
                _cells(each.decode(), self.separator) for each in lines[line - self.first : line - self.first + 3]
            )
            said = [cell.lower() for cell in row if cell]
            if said in own or _values(row) or not any(_values(each) >= 3 and _values(each[:1]) for each in below):
                continue
            is_header = (
                sum(bool(re.search(r"(?i)[xyz](\b|_)", cell)) for cell in row) > 1
                or sum(map(own[0].__contains__, said)) > 1
            )
            if (is_header and not all(map(str.endswith, own[0], said))) or (own[1] and _is_units(row, len(self.names))):
                raise InputError(
                    f"{self.where}, line {line}: the header is repeated with other columns or units, or in another "
                    "order. Save each table as a file of its own, and give them all."
                )

    def _check_quotes(self, *, parsed: bool) -> None:
        line = self.first - 1
        for index, part in enumerate(parts := self.data.decode().split('"')):
            swallowed = (_values(_cells(row, self.separator)) >= 3 for row in part.split("\n", 5)[1:5])
            if index % 2 and (index == len(parts) - 1 or any(swallowed)):
                raise InputError(f"{self.where}, line {line}: a quotation mark is not closed. Close it or remove it.")
            line += part.count("\n")
        if not parsed:
            raise InputError(f"{self.where}: the rows cannot be split into cells. Save the table again as CSV.")


def _head(text: str) -> list[str]:
    return text[:_HEAD_CHARACTERS].split("\n")[:HEAD_LINES]


def _as_prose(line: str, separator: str) -> str:
    """A title may be spread over cells. A comma between digits is a decimal one."""
    return re.sub(r"(?<!\d),|,(?!\d)" if separator == "," else re.escape(separator), " ", line)


def _is_remark(line: str) -> bool:
    """A comment, and not a spreadsheet's error such as #N/A."""
    return bool(_COMMENT.match(line)) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _best_layout(text: str) -> _Layout | None:
    """A row of data has three values. Two will do under a header that fits, as with a name and a value in each row."""
    lines, layouts = _head(text), list[_Layout]()
    remarks, filled = [bool(_COMMENT.match(line)) for line in lines], sum(map(bool, lines))
    for separator in _FORMS:
        blank = separator in (_BLANKS, _ALIGNED)
        if (separator != _BLANKS and not any(separator in line for line in lines)) or (
            blank and any(all(layout.rank[:4]) for layout in layouts)
        ):
            continue
        rows = [_cells(line, separator) for line in lines]
        counts = [_values(row) for row in rows]
        for least in (3, 2):
            data = [at for at, count in enumerate(counts) if count >= least and not remarks[at]]
            if not data or (least == 2 and np.median([counts[at] for at in data]) > 2):
                continue
            width = int(np.median([len(rows[at]) for at in data]))
            header = _header(rows, remarks, counts, data[len(data) // 2], width, least)
            fits = header is not None and len(rows[header]) == width
            even = all(len(rows[at]) == width for at in data)
            if fits or least == 3:
                rank = (2 * len(data) > filled, header is not None, not blank, fits, len(data), even)
                layouts.append(_Layout(separator, rows, data, header, width, rank))
    return max(layouts, key=lambda layout: layout.rank, default=None)


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*(#+|//|%|!)\s*", "", line[:100_000])
    if separator == _ALIGNED:
        return re.split(r" {2,}", line.strip())
    if separator == _BLANKS:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        is_units = cells[:1] and cells[0].startswith(("[", "("))
        return cells if is_units or '"' in line else re.findall(r"\S+(?: [\[(][^\[\]()]*[\])](?!\S))?", line)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _values(row: list[str]) -> int:
    """How many cells hold a number, a time or a vector. Counting stops at three."""
    count = 0
    for cell in row:
        count += bool(cell) and ((len(cell) < 80 and bool(_VALUE.fullmatch(cell))) or is_packed(cell))
        if count == 3:
            break
    return count


def _is_units(row: list[str], width: int) -> bool:
    units = sum(bool(cell and _UNIT_CELL.fullmatch(cell) and not is_packed(cell)) for cell in row)
    plain = sum(bool(re.fullmatch(r"[-+.,\deE ]*\d|.*\d:\d\d.*", cell)) for cell in row)
    return not plain and units >= (3 if width > 3 else 1)


def _header(
    rows: list[list[str]], remarks: list[bool], counts: list[int], before: int, width: int, least: int
) -> int | None:
    """The row above the data that looks most like its header; the first of equals."""

    def likeness(at: int) -> tuple[int, int, bool]:
        axes = sum(bool(re.search(r"(?i)[xyz](\b|_)", cell)) for cell in rows[at])
        filled = sum(map(bool, rows[at])) + (len(rows[at]) == width and not rows[at][0] and all(rows[at][1:]))
        return min(axes, 3) if least == 3 else 0, -abs(filled - width), not remarks[at]

    def names(row: list[str]) -> int:
        return sum(cell[:1].isalpha() or bool(re.match(r"[_/.\\$]\w", cell)) for cell in row)

    of_text = [at for at in range(before) if counts[at] < least and not (width > 3 and _is_units(rows[at], width))]
    return max((at for at in of_text if names(rows[at]) >= min(least, width)), key=likeness, default=None)


def _names(rows: list[list[str]], header: int) -> list[str]:
    """The header's cells. Bare axes take the name of their group from the row above."""
    names, group = [], ""
    above = rows[header - 1] if header and len(rows[header - 1]) > 1 else []
    above = above if not above or not above[0] or len(above) == len(rows[header]) else []  # else it is a title
    for index, name in enumerate(rows[header]):
        over = above[index] if index < len(above) else ""
        group = over or group
        names.append(f"{group} {name}".strip() if re.fullmatch(r"(?i)[xyz](\W.*)?", name) else name or over)
    return names
