"""Tables of mean spin rates: a reconstruction's arcs.csv, or one that somebody typed or saved."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..models.core.arrays import Array
from .sheets.cells import numbers
from .sheets.column_units import StatedUnit, column_values, stated_unit
from .sheets.opening import open_sheets
from .sheets.sheet import Sheet, shifted
from .spin_records import MOTION_PARAMETERS, Arc
from .times.clocks import Stamps, read_clock
from .times.conventions import Conventions
from .times.time_columns import TimeColumns, clock_of, find_clock, named_clock
from .unpacking import MAX_ROWS
from .written_units import ANGULAR_RATE, DURATION, label_of, unit_of, words

_MOST_ROWS = 100_000
_FASTEST = 1000.0  # rad/s; beyond it a number is a fill value or a time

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


def read_spin_table(path: Path, options: TableOptions, notes: list[str], read_as: list[str]) -> list[Arc]:
    """The usable rows of a file's tables. `notes` gets a line on all others, and `read_as` one on each table."""
    with ExitStack() as stack:
        sheets, _ = open_sheets(path, stack, options.conventions.decimal, MAX_ROWS)
        others = [sheet for sheet in sheets if not _spin_columns(sheet, options.spin)]
        if len(others) == len(sheets):
            raise _no_spin(sheets[0], options)
        notes += [f"{sheet.where} has no column of spin rates, so it is not read." for sheet in others]
        return [arc for sheet in sheets if sheet not in others for arc in _arcs(sheet, options, notes, read_as)]


def _no_spin(sheet: Sheet, options: TableOptions) -> InputError:
    if options.spin:
        hint = suggestion(_split_spin(options.spin)[0], sheet.names)
        return InputError(f"{sheet.where}: there is no column for --spin {options.spin}. {hint}")
    return InputError(
        f"{sheet.where}: no column is named like spin_deg_s. Give --spin COLUMN:UNIT, or for raw telemetry run "
        f"`attitwin reconstruct --model axisymmetric` first. The columns are {', '.join(sheet.names[:40])}."
    )


def _split_spin(flag: str) -> tuple[str, str]:
    name, _, unit = flag.rpartition(":")
    return (name, unit) if name else (flag, "")


def _having(sheet: Sheet, wanted: set[str]) -> list[int]:
    return [column for column, name in enumerate(sheet.names) if wanted & {*words(name)}]


def _spin_columns(sheet: Sheet, flag: str | None) -> list[int]:
    if flag:
        return [column for name in (flag, _split_spin(flag)[0]) if (column := sheet.column(name)) is not None][:1]
    others = _having(sheet, _NOT_SPIN)
    ranks = ([column for column in _having(sheet, each) if column not in others] for each in _SPIN_WORDS)
    return next(filter(None, ranks), [])


def _spin_column(sheet: Sheet, flag: str | None, notes: list[str]) -> tuple[int, StatedUnit]:
    column, *others = _spin_columns(sheet, flag)
    if others:
        listed = ", ".join(repr(sheet.names[each]) for each in (column, *others))
        raise InputError(f"{sheet.where}: the spin may be any of {listed}. Choose with --spin COLUMN.")
    name = sheet.names[column]
    written = _split_spin(flag)[1] if flag and flag != name else ""
    given = unit_of(written or name * (len(words(name)) == 1), ANGULAR_RATE)
    stated = stated_unit(sheet, column, ANGULAR_RATE, given, f"--spin {flag}", notes)
    if not stated.known or (written and not given):
        cause = (
            f"{unknown!r} is not a known unit" if (unknown := written or stated.unclear) else f"{name!r} states no unit"
        )
        raise InputError(f"{sheet.where}: {cause}. Give --spin '{name}:UNIT' with deg/s, rad/s or rpm.")
    return column, stated


def _arcs(sheet: Sheet, options: TableOptions, notes: list[str], read_as: list[str]) -> list[Arc]:
    if sheet.rows > _MOST_ROWS:
        raise InputError(f"{sheet.where}: over {_MOST_ROWS:,} rows, which is the limit. Give a mean rate for each arc.")
    notes += sheet.notes
    column, stated = _spin_column(sheet, options.spin, notes)
    frame = sheet.read(range(len(sheet.names)))

    def named(name: str, default: float) -> Array:
        return numbers(frame[sheet.names.index(name)], sheet) if name in sheet.names else np.full(len(frame), default)

    read = column_values(sheet, frame, column, ANGULAR_RATE, stated, notes)
    spins = read.raw * read.factors
    stamps, ends = _spans(sheet, frame, options, notes)
    starts = stamps.dates
    read_as.append(
        f"{sheet.where} ({sheet.form}): {stamps.account}; spin {sheet.names[column]} in {' and '.join(read.units)}"
    )
    causes = {
        "the arc's fit failed or is ambiguous": (named("passed", 1) == 0) | (named("ambiguous", 0) == 1),
        **{cause.replace("_", " ").replace("header", "the header"): rows for cause, rows in shifted(frame).items()},
        "no spin rate": ~(np.abs(spins) < _FASTEST) | np.isin(np.abs(read.raw), [999, 9999, 32767]),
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


def _spans(sheet: Sheet, frame: pd.DataFrame, options: TableOptions, notes: list[str]) -> tuple[Stamps, Array]:
    """Each arc's first and last date. A time that is not called a start is the middle, unless a length goes with it."""

    def dates(clock: TimeColumns | None) -> Stamps:
        assert clock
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
        clock = clock_of(sheet, (*_having(sheet, {"date"})[:1], named[0]) if undated else named)
    else:
        clock = find_clock(sheet, notes)
    assert clock
    own = clock.parts.get("clock", clock.columns[0])
    is_start = own in starts or (bool(lengths) and own not in middles + ends)
    first = dates(clock)
    if not is_start:
        return first, first.dates
    if ends:
        last = clock_of(sheet, ends[:2])
        return first, dates(last and TimeColumns(last.parts, clock.kind)).dates
    if not lengths:
        notes.append(f"{sheet.where} has no column of ends or lengths, so each rate is placed at its arc's start.")
        return first, first.dates
    if (unit := label_of(sheet.names[lengths[0]], sheet.headings[lengths[0]].unit, DURATION).unit) is None:
        raise InputError(f"{sheet.where}: {sheet.names[lengths[0]]!r} states no unit. Name the column like length_min.")
    return first, first.dates + numbers(frame[lengths[0]], sheet) * unit.size
