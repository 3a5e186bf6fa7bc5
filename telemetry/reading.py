"""Telemetry in: the sensors and actuators in the files that a ground station saved."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from .celestial import FRAMES, frame_named, teme_from_frame
from .clocks import Conventions, find_clock, named_clock, read_clock
from .headers import (
    CELL,
    COIL,
    FIELD,
    RATE,
    SUN,
    TRACKER,
    WHEEL,
    Quantity,
    SensorColumns,
    axis_of,
    column_named,
    find_sensors,
    named_sensor,
    sensor_name,
    split_flag,
)
from .records import Series, Telemetry
from .result_file import sha256_of
from .screening import HARMLESS, Rows, fill_values, screen
from .sheets import MAX_ROWS, Sheet, count_rows, numbers, read_columns, read_sheets
from .written_dates import DATE_ORDERS, parse_time, parse_zone

_LARGE_LOSS = 0.05
DECIMAL_MARKS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class _Source:
    """One sensor, with its columns in each table that has it, by the table's number."""

    quantity: Quantity
    name: str
    places: dict[int, SensorColumns]
    named: bool  # by the user


def read_telemetry(
    files: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    time: str | Sequence[str] | None = None,
    mag: str | Sequence[str] = (),
    gyro: str | Sequence[str] | None = None,
    sun: str | Sequence[str] = (),
    sun_cell: str | Sequence[str] = (),
    star_tracker: str | Sequence[str] = (),
    quaternion_frame: str | None = None,
    coil: str | Sequence[str] = (),
    wheel: str | Sequence[str] = (),
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Telemetry:
    """Read CSV, TSV or xlsx files into sorted series in SI, with a count by cause of the rows left out.

    The options are the flags of the commands, in the same form: ``mag="Bx,By,Bz:uT"``. A magnetometer and a gyro with
    usual names are found without them. The same columns in several files are one sensor.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    given, window = conventions_of(epoch, time_zone, date_order), _window(start, end)
    sheets, notes = _sheets(paths, decimal), list[str]()
    if not (frame := frame_named(quaternion_frame or "TEME")):
        raise InputError(f"--quaternion-frame: {quaternion_frame!r} is not one of {', '.join(FRAMES)}.")
    asked = {FIELD: mag, RATE: gyro, SUN: sun, CELL: sun_cell, TRACKER: star_tracker, COIL: coil, WHEEL: wheel}
    sources = [
        source
        for quantity, flags in asked.items()
        if _listed(flags) != ["none"] and (flags or quantity.stems)
        for source in _sources(sheets, quantity, _listed(flags), notes)
    ]
    no_gyro = _listed(gyro) == ["none"]
    if not sources:
        raise InputError(
            " ".join(notes)
            or f"{sheets[0].where}: no columns are named like mag_x_nT, mag_y_nT, mag_z_nT. Give --mag X,Y,Z:UNIT. "
            f"The columns are {', '.join(sheets[0].names[:40])}."
        )
    for flag in _listed(time):
        if not any(named_clock(sheet, flag) for sheet in sheets):
            raise _no_column(f"--time {flag}", flag, sheets)

    pieces: list[list[Rows]] = [[] for _ in sources]
    for number, sheet in enumerate(sheets):
        here = {at: source.places[number] for at, source in enumerate(sources) if number in source.places}
        if not here:
            unread = "no magnetometer, and is not used" if no_gyro else "no sensor that is read"
            flags = "If it has one, name it with --mag" if no_gyro else "--mag and --gyro name them"
            notes.append(f"{sheet.where} has the columns of {unread}. {flags}.")
            continue
        if sheet.rows_above:
            notes.append(f"{sheet.where}: {sheet.rows_above} rows of numbers above the header are not read.")
        named = filter(None, (named_clock(sheet, flag) for flag in _listed(time)))
        clock = next(named, None) or find_clock(sheet, notes)
        table = read_columns(sheet, [*clock.columns, *(at for sensor in here.values() for at in sensor.columns)])
        dates = read_clock(sheet, table, clock, given, notes)
        for at, sensor in here.items():
            pieces[at].append(_rows(sheet, table, dates, sensor, sources[at].quantity))

    found: dict[str, list[Series]] = {quantity.flag: [] for quantity in asked}
    for source, parts in zip(sources, pieces, strict=True):
        try:
            found[source.quantity.flag].append(_series(source, parts, sheets, window, notes))
        except InputError as error:
            others = [other for other in sources if other.quantity is FIELD]
            if source.named or (not found[FIELD.flag] and source is (others or sources)[-1]):
                raise
            notes.append(str(error))
    hashes = {str(path): sha256_of(path) for path in paths}
    magnetometers, gyros, suns, cells, trackers, coils, wheels = map(tuple, found.values())
    trackers = tuple(replace(each, values=in_teme(each.values, each.dates, frame)) for each in trackers)
    if trackers and not quaternion_frame:
        notes.append(
            "The star tracker's quaternions are taken to be in TEME. Most trackers give J2000, which is about 0.3° "
            "away. Say which with --quaternion-frame EME2000 or TEME."
        )
    first, warnings = next(iter(gyros), None), tuple(dict.fromkeys(notes))
    return Telemetry(magnetometers, first, warnings, hashes, gyros[1:], suns, cells, trackers, coils, wheels)


def in_teme(q: Array, dates: Array, frame: str) -> Array:
    """Quaternions (n, 4) to one of the `FRAMES`, as those to TEME."""
    from scipy.spatial.transform import Rotation  # late, since it is slow to load

    turns = Rotation.from_matrix(teme_from_frame(frame, dates)) * Rotation.from_quat(q, scalar_first=True)
    return np.asarray(turns.as_quat(scalar_first=True))


def _listed(flags: str | Sequence[str] | None) -> list[str]:
    return [flags] if isinstance(flags, str) else list(flags or ())


def conventions_of(epoch: str | datetime | None, time_zone: str | None, date_order: str | None) -> Conventions:
    zone = None if time_zone is None else parse_zone(time_zone)
    if time_zone is not None and zone is None:
        raise InputError(f"--time-zone: {time_zone!r} is not a zone. Write it like UTC, +02:00 or Europe/Berlin.")
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order: {date_order!r} is not one of {', '.join(DATE_ORDERS)}.")
    return Conventions(None if epoch is None else parse_time(epoch, "--epoch"), zone, date_order)


def _window(start: str | datetime | None, end: str | datetime | None) -> tuple[float, float]:
    first = -math.inf if start is None else parse_time(start, "--start")
    last = math.inf if end is None else parse_time(end, "--end")
    if first >= last:
        raise InputError(
            f"--end {end} is not after --start {start}. A bare date means 00:00, so end a whole day with the next date."
        )
    return first, last


def _sheets(paths: list[Path], decimal: str | None) -> list[Sheet]:
    if decimal not in DECIMAL_MARKS:
        raise InputError(f"--decimal: {decimal!r} is neither point nor comma.")
    if not paths:
        raise InputError("No telemetry file is given. Name at least one.")
    sheets: list[Sheet] = []
    for path in paths:
        sheets += read_sheets(path, decimal=DECIMAL_MARKS[decimal], room=MAX_ROWS - sum(map(count_rows, sheets)))
    return sheets


def _no_column(flag: str, name: str, sheets: list[Sheet]) -> InputError:
    names = dict.fromkeys(name for sheet in sheets for name in sheet.names)
    where = ", ".join(sheet.where for sheet in sheets[:3])
    return InputError(f"{where}: there is no column {name!r} for {flag}. {suggestion(name, names)}")


def _sources(sheets: list[Sheet], quantity: Quantity, flags: list[str], notes: list[str]) -> list[_Source]:
    """The sensors that the flags name or, without flags, those that the headers show; of gyros, only one."""
    places: dict[str, dict[int, SensorColumns]] = {flag: {} for flag in flags}
    for number, sheet in enumerate(sheets):
        named = [named_sensor(sheet, flag, quantity, notes) for flag in flags]
        for sensor in filter(None, named) if flags else find_sensors(sheet, quantity, notes):
            places.setdefault(sensor.key, {})[number] = sensor
    sources = []
    for key, tables in places.items():
        if not tables:
            for name in split_flag(key, quantity)[0]:
                if all(column_named(sheet, name) is None for sheet in sheets):
                    raise _no_column(f"{quantity.flag} {key}", name, sheets)
            raise InputError(f"{quantity.flag} {key}: no one file has all its columns. Put them in one table.")
        number, sensor = next(iter(tables.items()))
        sources.append(_Source(quantity, sensor_name(sheets[number], sensor, quantity), tables, bool(flags)))
    if not flags and all(source.name.rstrip("0123456789_") == "mag" for source in sources):
        sources.sort(key=lambda source: (len(source.name), source.name))  # whatever the order of the files
    if quantity is RATE and len(sources) > 1 and not flags:
        chosen = min(sources, key=lambda source: ("gyr" not in source.name, len(source.name)))
        names = ", ".join(source.name for source in sources)
        notes.append(
            f"The columns of {chosen.name!r} are taken as the gyro. --gyro chooses among {names}, and may be repeated."
        )
        sources = [chosen]
    unclear = [message for source in sources if (message := _missing_unit(source, sheets))]
    if unclear and (flags or (quantity is FIELD and len(unclear) == len(sources))):
        raise InputError(unclear[0])
    notes += unclear  # nobody asked for these sensors, and the command may need none of them
    return [source for source in sources if not _missing_unit(source, sheets)]


def _missing_unit(source: _Source, sheets: list[Sheet]) -> str | None:
    for number, sensor in source.places.items():
        if None in sensor.units:
            names = ",".join(sheets[number].names[column] for column in sensor.columns)
            return (
                f"{sheets[number].where}: {names} state no unit, so they cannot be read. "
                f"Give {source.quantity.flag} '{names}:UNIT' with one of {', '.join(source.quantity.units)}."
            )
    return None


def _rows(sheet: Sheet, frame: pd.DataFrame, dates: Array, sensor: SensorColumns, quantity: Quantity) -> Rows:
    """The rows of one table that have a time and a whole reading, in SI."""
    raw = np.column_stack([numbers(frame[column], sheet) for column in sensor.columns])
    surplus = pd.to_numeric(frame[len(sheet.names)], errors="coerce").notna().to_numpy()
    causes = {
        "empty": frame[list(sensor.columns)].isna().to_numpy().all(axis=1),
        "not_data": np.isnan(dates) & np.isnan(raw).all(axis=1),
        "more_cells_than_header": surplus,
        "not_a_number": ~np.isfinite(raw).all(axis=1),
        "no_time": ~np.isfinite(dates),
    }
    kept, left_out = np.ones(len(raw), dtype=bool), Counter[str]()
    for cause, bad in causes.items():
        left_out[cause] = int((bad & kept).sum())
        kept &= ~bad
    rows = Rows(dates[kept], raw[kept], +left_out)
    rows.leave_out("fill_value", fill_values(rows.values))
    rows.values = rows.values * [quantity.units[unit] if unit else 1 for unit in sensor.units]
    if quantity in (SUN, TRACKER):  # which give zeros while they are blind
        rows.leave_out("blind", np.asarray(~rows.values.any(axis=1)))
        lengths = np.linalg.norm(rows.values, axis=1, keepdims=True)
        rows.values /= lengths
        if quantity is TRACKER and len(lengths):
            rows.leave_out("not_a_unit_quaternion", np.abs(lengths[:, 0] / np.median(lengths) - 1) > 0.05)
    return rows


def _series(
    source: _Source, parts: list[Rows], sheets: list[Sheet], window: tuple[float, float], notes: list[str]
) -> Series:
    dates = np.concatenate([part.dates for part in parts])
    rows = Rows(dates, np.concatenate([part.values for part in parts]), sum((p.left_out for p in parts), Counter()))
    screen(rows, *window, magnetometer=source.quantity is FIELD, gyro=source.quantity is RATE)
    where = ", ".join(sheets[number].where for number in list(source.places)[:3])
    number, sensor = next(iter(source.places.items()))
    columns = tuple(sheets[number].names[column] for column in sensor.columns)
    if not len(rows.dates):
        fix = f"Check the file, --time and {source.quantity.flag}."
        if rows.left_out["not_a_number"]:
            fix = f"Each of the columns {', '.join(columns)} must hold plain numbers."
        if rows.left_out["outside_window"]:
            first, last = utc_text(np.rint(np.quantile(dates, [0.05, 0.95], method="nearest")))
            fix = f"Most rows lie between {first} and {last}: check --start and --end."
        raise InputError(f"{where}: no usable row of {source.name} ({_in_words(rows.left_out) or 'none there'}). {fix}")

    lost = Counter({cause: count for cause, count in rows.left_out.items() if cause not in HARMLESS})
    total = lost.total() + len(rows.dates)
    if lost.total() > _LARGE_LOSS * total:
        notes.append(f"{source.name}: {lost.total()} of {total} readings are left out ({_in_words(lost)}).")
    if lost["far_from_the_rest"] > _LARGE_LOSS * total:
        first, last = utc_text(np.rint(rows.dates[[0, -1]]))
        notes.append(f"{source.name}: {first} to {last} is kept. --start and --end choose another period.")
    if source.quantity is RATE and (zeros := np.mean(~rows.values.any(axis=1))) > 0.5:
        notes.append(
            f"{source.name} reads exactly zero in {zeros:.0%} of its rows, which is taken as rest. "
            "If it was switched off, name another with --gyro, or give --gyro none."
        )
    units = dict.fromkeys(str(unit) for each in source.places.values() for unit in each.units)
    axis = axis_of(sensor.key, source.quantity) if source.quantity.count == 1 else ()
    return Series(source.name, rows.dates, rows.values, dict(rows.left_out), columns, ", ".join(units), axis)


def _in_words(counts: Counter[str]) -> str:
    return ", ".join(f"{cause.replace('_', ' ')}: {count}" for cause, count in counts.most_common())
