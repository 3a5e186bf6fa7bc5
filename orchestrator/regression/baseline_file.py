"""Baselines on disk: a line that gives the format, the number of rows and their origin, and then CSV."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...storage import staging
from ..run.columns import TIME

FORMAT_VERSION = 2
_FIRST_LINE = re.compile(
    r"# attitwin baseline, format_version [12], (?P<rows>[1-9]\d{0,11}) rows"
    r"(, scenario (?P<scenario>[0-9a-f]+), attitwin (?P<product>[0-9a-f]+))?"  # since format 2
)
_REPAIR = "Restore it from version control, or store it anew with `attitwin check --update`."


class DamagedBaseline(InputError):
    """A file that an update may replace."""


@dataclass(frozen=True)
class Origin:
    """What made a run, as hashes."""

    scenario: str  # as the user wrote it
    product: str  # attitwin's version and code


@dataclass(frozen=True)
class StoredRun:
    columns: Mapping[str, Array]
    origin: Origin | None  # format 1 has none


def baseline_folder(scenario_file: Path) -> Path:
    """Named after the whole of the file's name, so that a.yaml and a.yml do not share one."""
    return scenario_file.with_name(f"{scenario_file.name}.baselines")


def write_baseline(path: Path, columns: Mapping[str, Array], origin: Origin) -> None:
    """Store the columns, time first, in the fewest digits that read back exactly."""
    with staging(path.parent) as folder, (folder / path.name).open("w", newline="", encoding="utf-8") as file:
        file.write(f"# attitwin baseline, format_version {FORMAT_VERSION}, {len(columns[TIME])} rows, ")
        file.write(f"scenario {origin.scenario}, attitwin {origin.product}\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(row.tolist() for row in np.column_stack(list(columns.values())))


def read_baseline(path: Path) -> StoredRun | None:
    """What is stored, or None if there is no such file."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Make the baseline readable.") from None
    except UnicodeDecodeError:
        raise _damaged(path, 1, "it is not UTF-8 text") from None

    lines = text.split("\n")
    version = re.match(r"# attitwin baseline, format_version (\d{1,9})\b", lines[0])
    if version and int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path}:1: this baseline has format_version {version[1]}, and this attitwin reads {FORMAT_VERSION}. "
            "Upgrade attitwin."
        )
    stated = _FIRST_LINE.fullmatch(lines[0])
    if not stated:
        raise _damaged(path, 1, "its first line is not a baseline's")
    if lines.pop() or len(lines) < 3:
        raise _damaged(path, len(lines) + 1, "it is cut short")
    try:
        names = next(csv.reader(lines[1:2]))
    except csv.Error:
        names = []
    if names[:1] != [TIME] or len(set(names)) < len(names):
        raise _damaged(path, 2, f"the columns must begin with {TIME}, and each be named once")
    table = _table(path, lines[2:], len(names))
    if len(table) != int(stated["rows"]):
        raise _damaged(path, 1, f"it should have {stated['rows']} rows, and has {len(table)}")
    origin = Origin(stated["scenario"], stated["product"]) if stated["scenario"] else None
    return StoredRun(dict(zip(names, table.T, strict=True)), origin)


def _table(path: Path, lines: list[str], width: int) -> Array:
    rows: list[Array] = []
    for number, line in enumerate(lines, start=3):
        try:
            row = np.array(line.split(","), dtype=float)
        except ValueError:
            row = np.empty(0)
        if len(row) != width or not np.isfinite(row).all():
            raise _damaged(path, number, f"this line does not hold {width} finite numbers")
        if rows and row[0] <= rows[-1][0]:
            raise _damaged(path, number, "time does not advance here")
        rows.append(row)
    return np.array(rows)


def _damaged(path: Path, line: int, cause: str) -> DamagedBaseline:
    return DamagedBaseline(f"{path}:{line}: the baseline is damaged: {cause}. {_REPAIR}")
