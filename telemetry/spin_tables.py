"""Tables of mean spin rates: a reconstruction's arcs.csv, or one that somebody typed or saved."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, product
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..models.core.arrays import Array
from ..units import DAY, DEGREE, HOUR, MINUTE, RPM
from .clocks import Conventions, TimeColumns, find_clock, named_clock, read_clock
from .headers import column_named, words
from .reading import DECIMAL_MARKS, conventions_of
from .sheets import Sheet, count_rows, numbers, read_columns, sheet_of
from .spin_records import MOTION_PARAMETERS, Arc
from .text import decode, read_bytes, tidy
from .workbooks import sheets_as_text

_LARGEST_FILE, _MOST_ROWS = 100_000_000, 100_000
_HEAD_LINES = 100
_FASTEST = 1000.0  # rad/s; beyond it a number is a fill value or a time
_SECONDS = {"s|sec|secs|seconds?": 1.0, "min|mins|minutes?": MINUTE, "h|hr|hrs|hours?": HOUR, "d|days?": DAY}
_ANGLES = {"deg|degrees?": DEGREE, "mdeg": DEGREE / 1000, "rad": 1.0, "mrad": 1e-3, "rev": math.tau}
_RATES = {f"({a})( per)? ?({t})1?": size / length for a, size in _ANGLES.items() for t, length in _SECONDS.items()}
_RATES |= {"dps": DEGREE, "rpm": RPM}

_SPIN_WORDS = ({"spin", "spinrate", "w1", "omega1", "ω1"}, {"omega", "ω", "w", "wx", "rate", "velocity", "rpm"})
_NOT_SPIN = {"sigma", "rms", "std", "sd", "err", "error", "transverse", "perp", "up", "initial", "law", "residual"}
_MIDDLE, _START = {"mid", "middle", "midpoint", "centre", "center"}, {"start", "begin", "beginning", "from", "t0"}
_END, _LENGTH = {"end", "stop", "until"}, {"length", "duration", "span"}
_BARE_CLOCK = r"\s*\d\d?:\d\d[\d:.]*\s*"
_BARE_DATE = r"\s*\d{1,4}[-./ ](?:\d{1,2}|[A-Za-z]{3,9})[-./ ]\d{1,4}\s*"


@dataclass(frozen=True)
class TableOptions:
    """What the user says of a table, as on the command line."""

    time: str | None
    spin: str | None
    conventions: Conventions
    decimal: str | None  # the mark itself


def table_options(
    time: str | None,
    spin: str | None,
    epoch: str | datetime | None,
    time_zone: str | None,
    date_order: str | None,
    decimal: str | None,
) -> TableOptions:
    """The flags, checked."""
    if decimal not in DECIMAL_MARKS:
        raise InputError(f"--decimal: {decimal!r} is neither point nor comma.")
    return TableOptions(time, spin, conventions_of(epoch, time_zone, date_order), DECIMAL_MARKS[decimal])


def read_spin_table(path: Path, options: TableOptions, notes: list[str]) -> list[Arc]:
    """The usable rows of a text file, or of a workbook's sheets. `notes` gets a line on all others."""
    data = read_bytes(path, limit=_LARGEST_FILE)
    texts = sheets_as_text(path) if data.startswith(b"PK\x03\x04") else {str(path): decode(data, path)}
    sheets = {where: _sheet(text, where, options) for where, text in texts.items()}
    if not any(sheets.values()):
        raise _no_spin(path, next(iter(texts.values()), ""), options)
    notes += [f"{where} has no column of spin rates, so it is not read." for where in sheets if not sheets[where]]
    return [arc for sheet in sheets.values() if sheet for arc in _arcs(sheet, options, notes)]


def _sheet(text: str, where: str, options: TableOptions) -> Sheet | None:
    """The table, if it has a spin."""
    for sheet in chain([sheet_of(text, where, options.decimal)], _narrow_sheets(text, where, options.decimal)):
        if sheet and _spin_columns(sheet, options.spin):
            return _with_units(sheet)
    return None


def _narrow_sheets(text: str, where: str, decimal: str | None) -> Iterator[Sheet]:
    """Each way to read a table with under three numbers in a row, which `sheet_of` does not take for data."""
    lines = tidy(text).split("\n")
    rows = ["" if line.startswith("#") else line for line in lines]
    for separator, at in product("\t;|, ", range(min(len(lines), _HEAD_LINES))):
        names = _cells(lines[at].strip("#% "), separator)
        first = next((row for row in rows[at + 1 : at + _HEAD_LINES] if re.search(r"\d", row)), "")
        if len(names) > 1 and separator in first and (separator != " " or len(first.split()) == len(names)):
            body = "\n".join(rows[at + 1 :])
            mark = decimal or ("," if separator != "," and re.search(r"\d,\d", body) else ".")
            yield Sheet(where, names, ("",) * len(names), mark, separator, at + 2, 0, body.encode())


def _with_units(sheet: Sheet) -> Sheet:
    """With its first row as the units, if that has a unit of rate and no number."""
    first, _, rest = sheet.body.partition(b"\n")
    cells = _cells(first.decode(), sheet.separator)
    is_units = any(_unit(cell, _RATES) for cell in cells) and not any(re.match(r"[-+.]?\d", cell) for cell in cells)
    if is_units and len(cells) == len(sheet.names):
        return replace(sheet, units=cells, first_line=sheet.first_line + 1, body=rest)
    return sheet


def _cells(line: str, separator: str) -> tuple[str, ...]:
    return tuple(map(str.strip, next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])))


def _no_spin(path: Path, text: str, options: TableOptions) -> InputError:
    if not text.strip():
        return InputError(f"{path}: the file is empty. Give a table with a time and a mean spin rate in each row.")
    sheet = sheet_of(text, str(path))
    if options.spin:
        hint = suggestion(_split_spin(options.spin)[0], sheet.names) if sheet else "Check the header."
        return InputError(f"{path}: there is no column for --spin {options.spin} with rows below it. {hint}")
    return InputError(
        f"{path}: no column is named like spin_deg_s and has rows below it. Give --spin COLUMN:UNIT, or for raw "
        "telemetry run `attitwin reconstruct --model axisymmetric` first."
        + (f" The columns are {', '.join(sheet.names[:40])}." if sheet else "")
    )


def _split_spin(flag: str) -> tuple[str, str]:
    name, _, unit = flag.rpartition(":")
    return (name, unit) if name else (flag, "")


def _having(sheet: Sheet, wanted: set[str]) -> list[int]:
    return [column for column, name in enumerate(sheet.names) if wanted & {*words(name)}]


def _spin_columns(sheet: Sheet, flag: str | None) -> list[int]:
    if flag:
        return [column for name in (flag, _split_spin(flag)[0]) if (column := column_named(sheet, name)) is not None][
            :1
        ]
    others = _having(sheet, _NOT_SPIN)
    ranks = ([column for column in _having(sheet, each) if column not in others] for each in _SPIN_WORDS)
    return next(filter(None, ranks), [])


def _unit(label: str, units: dict[str, float]) -> float | None:
    said = " ".join(words(label))
    return next((size for pattern, size in units.items() if re.search(rf"\b({pattern})\b", said)), None)


def _label(sheet: Sheet, column: int) -> str:
    return f"{sheet.names[column]} {sheet.units[column]}"


def _spin_column(sheet: Sheet, flag: str | None) -> tuple[int, float]:
    """The column, and its unit in rad/s."""
    column, *others = _spin_columns(sheet, flag)
    if others:
        listed = ", ".join(repr(sheet.names[each]) for each in (column, *others))
        raise InputError(f"{sheet.where}: the spin may be any of {listed}. Choose with --spin COLUMN.")
    given = _split_spin(flag)[1] if flag and flag != sheet.names[column] else ""
    if (unit := _unit(given or _label(sheet, column), _RATES)) is None:
        cause = f"{given!r} is not a known unit" if given else f"{sheet.names[column]!r} states no unit"
        raise InputError(f"{sheet.where}: {cause}. Give --spin '{sheet.names[column]}:UNIT' with deg/s, rad/s or rpm.")
    return column, unit


def _arcs(sheet: Sheet, options: TableOptions, notes: list[str]) -> list[Arc]:
    if count_rows(sheet) > _MOST_ROWS:
        raise InputError(f"{sheet.where}: over {_MOST_ROWS:,} rows, which is the limit. Give a mean rate for each arc.")
    if sheet.rows_above:
        notes.append(f"{sheet.where}: {sheet.rows_above} rows of numbers above the header are not read.")
    column, unit = _spin_column(sheet, options.spin)
    frame = read_columns(sheet, range(len(sheet.names)))

    def named(name: str, default: float) -> Array:
        return numbers(frame[sheet.names.index(name)], sheet) if name in sheet.names else np.full(len(frame), default)

    spins = numbers(frame[column], sheet) * unit
    starts, ends = _spans(sheet, frame, options, notes)
    causes = {
        "the arc's fit failed or is ambiguous": (named("passed", 1) == 0) | (named("ambiguous", 0) == 1),
        "more cells than the header": pd.to_numeric(frame[len(sheet.names)], errors="coerce").notna().to_numpy(),
        "no spin rate": ~(np.abs(spins) < _FASTEST) | np.isin(np.abs(spins / unit).round(6), [999, 9999, 32767]),
        "no time, or no length": ~(np.isfinite(starts) & np.isfinite(ends)),
        "the arc ends before it starts": ends < starts,
    }
    kept = np.ones(len(frame), bool)
    for cause, bad in causes.items():
        if lines := frame.index[bad & kept].tolist():
            listed = ", ".join(map(str, lines[:10])) + f" and {len(lines) - 10} more" * (len(lines) > 10)
            notes.append(f"{sheet.where}, line{'s' * (len(lines) > 1)} {listed}: left out ({cause}).")
        kept &= ~bad
    parameters = {
        name: np.column_stack([named(name + f"_{n + 1}" * (size > 1), np.nan) for n in range(size)])
        for name, size in MOTION_PARAMETERS.items()
    }
    axisymmetric = "inertia_ratio_3" not in sheet.names
    whole = np.asarray(np.isfinite(np.hstack(list(parameters.values()))).all(axis=1)) & axisymmetric
    return [
        Arc(
            f"{sheet.where}, line {frame.index[row]}",
            float(starts[row]),
            float(ends[row]),
            float(spins[row]),
            {name: values[row] for name, values in parameters.items() if whole[row]},
        )
        for row in np.flatnonzero(kept).tolist()
    ]


def _spans(sheet: Sheet, frame: pd.DataFrame, options: TableOptions, notes: list[str]) -> tuple[Array, Array]:
    """Each arc's first and last date. A time that is not called a start is the middle, unless a length goes with it."""

    def dates(clock: TimeColumns) -> Array:
        cells = frame[clock.columns[0]]
        if len(clock.columns) == 1 and cells.dropna().astype(str).str.fullmatch(_BARE_DATE).all():
            # A day is the arc whose middle is its noon, and starts at its midnight.
            stamped = pd.DataFrame({clock.columns[0]: cells.astype("string") + (" 00:00" if is_start else " 12:00")})
            return read_clock(sheet, stamped, clock, options.conventions, notes)
        return read_clock(sheet, frame, clock, options.conventions, notes)

    middles, starts, ends, lengths = (_having(sheet, each) for each in (_MIDDLE, _START, _END, _LENGTH))
    if options.time:
        if not (clock := named_clock(sheet, options.time)):
            hint = suggestion(options.time, sheet.names)
            raise InputError(f"{sheet.where}: there is no column for --time {options.time}. {hint}")
    elif named := (middles or starts)[:2]:
        undated = frame[named[0]].dropna().astype(str).str.fullmatch(_BARE_CLOCK).all()
        clock = TimeColumns((*_having(sheet, {"date"})[:1], named[0]) if undated else tuple(named))
    else:
        clock = find_clock(sheet, notes)
    is_start = clock.columns[-1] in starts or (bool(lengths) and clock.columns[-1] not in middles + ends)
    first = dates(clock)
    if not is_start:
        return first, first
    if ends:
        return first, dates(TimeColumns(tuple(ends[:2]), clock.kind))
    if not lengths:
        notes.append(f"{sheet.where} has no column of ends or lengths, so each rate is placed at its arc's start.")
        return first, first
    if (unit := _unit(_label(sheet, lengths[0]), _SECONDS)) is None:
        raise InputError(f"{sheet.where}: {sheet.names[lengths[0]]!r} states no unit. Name the column like length_min.")
    return first, first + numbers(frame[lengths[0]], sheet) * unit
