"""Tables out, as CSV."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..errors import printable
from ..models.core.arrays import Array
from ..models.core.time import utc_text

_ROWS_AT_ONCE = 10_000
TEME, BODY, SENSOR, BY_NAME = "TEME", "body", "sensor", "as each column is named"


def plain_cell(text: str) -> str:
    """Text that a spreadsheet will show and not compute."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_columns(path: Path, columns: Mapping[str, Array], *, dates: Array | None = None, frame: str = "") -> None:
    """Columns of numbers under their names, each in the fewest digits that read back exactly.

    `dates` go first, as the column ``time`` in ISO 8601. A `frame` goes last, as a column of that name.
    """
    length = len(next(iter(columns.values())))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*["time"] * (dates is not None), *map(plain_cell, columns), *["frame"] * bool(frame)])
        for first in range(0, length, _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            cells = [column[part].tolist() for column in columns.values()]
            cells += [[frame] * len(cells[0])] * bool(frame)
            writer.writerows(zip(*([] if dates is None else [utc_text(dates[part])]), *cells, strict=True))


@dataclass(frozen=True)
class CsvTable:
    """Columns under their names, after the column ``time`` if there are dates. Call it with a path to write it."""

    columns: Mapping[str, Array]
    dates: Array | None = None
    frame: str = ""  # of its vectors, for result.json. TEME is written in the table too

    def __call__(self, path: Path) -> None:
        write_columns(path, self.columns, dates=self.dates, frame=self.frame * (self.frame == TEME))
