"""Tables out, as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..models.arrays import Array

_ROWS_AT_ONCE = 10_000


def plain_cell(text: str) -> str:
    """Text that a spreadsheet will show and not compute."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    """Columns of numbers under their names, each in the fewest digits that read back exactly."""
    length = len(next(iter(columns.values())))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(plain_cell, columns))
        for first in range(0, length, _ROWS_AT_ONCE):
            writer.writerows(np.column_stack([c[first : first + _ROWS_AT_ONCE] for c in columns.values()]).tolist())
