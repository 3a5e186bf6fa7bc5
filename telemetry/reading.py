"""Telemetry in: the sensors and actuators in the files that a ground station saved."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..models.core.time import utc_text
from .celestial import in_teme
from .frame_names import INERTIAL, frame_option, stated_frame
from .records import Series, Telemetry
from .sensors.headers import (
    CELL,
    COIL,
    FIELD,
    RATE,
    SUN,
    TRACKER,
    WHEEL,
    Quantity,
    axis_of,
    find_sensors,
    named_sensor,
    split_flag,
)
from .sensors.screening import HARMLESS, Rows, screen
from .sensors.sensor_rows import SensorPlace, sensor_rows
from .sensors.shared_columns import told_apart
from .sheets.column_units import StatedUnit, missing_unit, stated_unit
from .sheets.opening import Source, open_sheets
from .sheets.sheet import Sheet
from .times.clocks import read_clock
from .times.conventions import Conventions, conventions_of
from .times.time_columns import named_clock
from .times.timed_sheets import TimedSheet, timed
from .times.written_dates import parse_time
from .unpacking import MAX_ROWS

_LARGE_LOSS = 0.05
_LARGEST = {FIELD: 5e-3, RATE: 100.0}  # T and rad/s


@dataclass
class _Sensor:
    """One sensor, with its place in each table that has it, by the table's number, and its rows so far."""

    quantity: Quantity
    name: str
    places: dict[int, SensorPlace]
    named: bool  # by the user
    parts: list[Rows] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class TelemetryRequest:
    """What to read, and how."""

    sensors: Mapping[Quantity, Sequence[str]]
    time: Sequence[str] = ()
    given: Conventions = field(default_factory=Conventions)
    window: tuple[float, float] = (-math.inf, math.inf)
    quaternion_frame: str | None = None
    sensor_id: str | None = None


def read_telemetry(
    files: Source | Sequence[Source],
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
    sensor_id: str | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    time_scale: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Telemetry:
    """Read tables of text, xlsx, CDF, HDF5, MAT, Parquet or DataFrames into sorted series in SI.

    The options are the flags of the commands, in the same form: ``mag="Bx,By,Bz:uT"``. A magnetometer and a gyro with
    usual names are found without them. The same columns in several files are one sensor. Each series counts the rows
    left out by cause, and `read_as` says how each table was read.
    """
    asked = {FIELD: mag, RATE: gyro, SUN: sun, CELL: sun_cell, TRACKER: star_tracker, COIL: coil, WHEEL: wheel}
    request = TelemetryRequest(
        {quantity: listed(flags) for quantity, flags in asked.items()},
        listed(time),
        conventions_of(epoch, time_zone, time_scale, date_order, decimal),
        _window(start, end),
        quaternion_frame and frame_option(quaternion_frame, "--quaternion-frame"),
        sensor_id,
    )
    sources = [files] if isinstance(files, str | os.PathLike | pd.DataFrame) else list(files)
    if not sources:
        raise InputError("No telemetry file is given. Name at least one.")
    sheets, hashes, notes = list[Sheet](), dict[str, str](), list[str]()
    with ExitStack() as stack:
        for source in sources:
            found, own = open_sheets(source, stack, request.given.decimal, MAX_ROWS - sum(each.rows for each in sheets))
            sheets += found
            hashes |= {
                f"{name} {len(hashes) + 1}" if name == "DataFrame" in hashes else name: own[name] for name in own
            }
        tables = [timed(sheet, request.time, notes) for sheet in sheets]
        for flag in request.time:
            if not any(named_clock(table.sheet, flag) for table in tables):
                raise _no_column(f"--time {flag}", flag, tables)
        request = replace(request, given=replace(request.given, shared=len(sources) > 1))
        return replace(telemetry_of(tables, request, notes), inputs_sha256=hashes)


def listed(flags: str | Sequence[str] | None) -> list[str]:
    return [flags] if isinstance(flags, str) else list(flags or ())


def telemetry_of(tables: Sequence[TimedSheet], request: TelemetryRequest, notes: list[str]) -> Telemetry:
    """The sensors of open tables. `notes` are the warnings so far."""
    if request.sensor_id not in (None, "none") and all(
        each.sheet.column(str(request.sensor_id)) is None for each in tables
    ):
        raise _no_column("--sensor-id", str(request.sensor_id), tables)
    passed_over: dict[int, list[str]] = {number: [] for number in range(len(tables))}
    sensors = [
        sensor
        for quantity, flags in request.sensors.items()
        if list(flags) != ["none"] and (flags or quantity.stems)
        for sensor in _sensors(tables, quantity, request, passed_over, notes)
    ]
    if not sensors:
        sheet, others = tables[0].sheet, [each for found in passed_over.values() for each in found]
        cause = (
            f"{others[0]} are not named as measured"
            if others
            else "no columns are named like mag_x_nT, mag_y_nT, mag_z_nT"
        )
        raise InputError(
            " ".join(notes)
            or f"{sheet.where}: {cause}. Give --mag X,Y,Z:UNIT. The columns are {', '.join(sheet.names[:40])}."
        )
    read_as = []
    for number, table in enumerate(tables):
        if here := [sensor for sensor in sensors if number in sensor.places]:
            unread = f"; not read: {' and '.join(passed_over[number][:3])}" * bool(passed_over[number])
            read_as.append(_read_table(table, number, here, request, notes) + unread)
        elif list(request.sensors.get(RATE, ())) == ["none"]:
            notes.append(
                f"{table.sheet.where} has the columns of no magnetometer, and is not used. If it has one, name it with "
                "--mag."
            )
        else:
            notes.append(f"{table.sheet.where} has the columns of no sensor that is read. --mag and --gyro name them.")

    found: dict[Quantity, list[Series]] = {kind: [] for kind in (FIELD, RATE, SUN, CELL, TRACKER, COIL, WHEEL)}
    for sensor in sensors:
        try:
            found[sensor.quantity].append(_series(sensor, request.window, notes))
        except InputError as error:
            of_field = [other for other in sensors if other.quantity is FIELD]
            if sensor.named or (not found[FIELD] and sensor is (of_field or sensors)[-1]):
                raise
            notes.append(str(error))
    magnetometers, gyros, suns, cells, trackers, coils, wheels = map(tuple, found.values())
    first, warnings = next(iter(gyros), None), tuple(dict.fromkeys(notes))
    return Telemetry(
        magnetometers, first, warnings, {}, gyros[1:], suns, cells, trackers, coils, wheels, tuple(read_as)
    )


def _window(start: str | datetime | None, end: str | datetime | None) -> tuple[float, float]:
    first = -math.inf if start is None else parse_time(start, "--start")
    last = math.inf if end is None else parse_time(end, "--end")
    if first >= last:
        raise InputError(
            f"--end {end} is not after --start {start}. A bare date means 00:00, so end a whole day with the next date."
        )
    return first, last


def _no_column(flag: str, name: str, tables: Sequence[TimedSheet]) -> InputError:
    names = dict.fromkeys(name for table in tables for name in table.sheet.names)
    where = ", ".join(table.sheet.where for table in tables[:3])
    return InputError(f"{where}: there is no column {name!r} for {flag}. {suggestion(name, names)}")


def _sensors(
    tables: Sequence[TimedSheet],
    quantity: Quantity,
    request: TelemetryRequest,
    passed_over: dict[int, list[str]],
    notes: list[str],
) -> list[_Sensor]:
    """The sensors that the flags name or, without flags, those that the headers show; of gyros, only one."""
    flags, by_key = request.sensors[quantity], dict[tuple[str, str], _Sensor]()
    for number, sheet in enumerate(table.sheet for table in tables):
        if flags:
            found = [columns for flag in flags if (columns := named_sensor(sheet, flag, quantity))]
        else:
            found, others = find_sensors(sheet, quantity, notes)
            passed_over[number] += [sheet.listed(other.columns) for other in others]
        for each in (
            part for columns in found for part in told_apart(sheet, columns, quantity, request.sensor_id, notes)
        ):
            sensor = _Sensor(quantity, each.name, {}, bool(flags))
            places = by_key.setdefault((each.key, each.rows[1] if each.rows else ""), sensor).places
            places[number] = SensorPlace(sheet, each, quantity, (StatedUnit(),) * len(each.columns))
    for flag in flags:
        if not any(key == flag for key, _ in by_key):
            for name in split_flag(flag, quantity)[0]:
                if all(table.sheet.column(name) is None for table in tables):
                    raise _no_column(f"{quantity.flag} {flag}", name, tables)
            raise InputError(f"{quantity.flag} {flag}: no one file has all its columns. Name three of one table.")
    sensors = [by_key[key] for key in sorted(by_key, key=lambda key: list(flags).index(key[0]) if flags else 0)]
    if not flags and all(sensor.name.rstrip("0123456789_") == "mag" for sensor in sensors):
        sensors.sort(key=lambda sensor: (len(sensor.name), sensor.name))  # whatever the order of the files
    if quantity is RATE and len(sensors) > 1 and not flags:
        chosen = min(sensors, key=lambda sensor: ("gyr" not in sensor.name, len(sensor.name)))
        names = ", ".join(sensor.name for sensor in sensors)
        notes.append(
            f"The columns of {chosen.name!r} are taken as the gyro. --gyro chooses among {names}, and may be repeated."
        )
        sensors = [chosen]
    unclear = [_settle_units(sensor, notes) for sensor in sensors] if quantity.needs_unit else [""] * len(sensors)
    if any(unclear) and (flags or (quantity is FIELD and all(unclear))):
        raise InputError(next(filter(None, unclear)))
    notes += filter(None, unclear)  # nobody asked for these sensors, and the command may need none of them
    return [sensor for sensor, message in zip(sensors, unclear, strict=True) if not message]


def _settle_units(sensor: _Sensor, notes: list[str]) -> str:
    """Returns why it cannot be read, if that is so."""
    dimension, flag = sensor.quantity.dimension, sensor.quantity.flag
    for number, place in sensor.places.items():
        own, sheet = place.sensor, place.sheet
        units = [stated_unit(sheet, at, dimension, own.unit, f"{flag} {own.key}", notes) for at in own.columns]
        if message := missing_unit(sheet, own.columns, units, dimension, flag):
            return message
        sensor.places[number] = replace(place, units=tuple(units))
    return ""


def _read_table(
    table: TimedSheet, number: int, sensors: list[_Sensor], request: TelemetryRequest, notes: list[str]
) -> str:
    """Add its rows to each sensor's. Returns how it was read."""
    sheet, clock = table.sheet, table.clock(request.time, notes)
    notes += sheet.notes
    frame = sheet.read([*clock.columns, *(at for sensor in sensors for at in sensor.places[number].columns)])
    stamps = read_clock(sheet, frame, clock, request.given, notes)
    accounts = [stamps.account]
    for sensor in sensors:
        place = sensor.places[number]
        rows, units = sensor_rows(place, frame, stamps, notes)
        said = f" in {' and '.join(dict.fromkeys(units))}" * any(units)
        if sensor.quantity is TRACKER:
            frame_name, source = _quaternion_frame(place, request.quaternion_frame, notes)
            rows.values, said = (
                in_teme(rows.values, rows.dates, frame_name),
                f", the scalar first, to {frame_name} ({source})",
            )
        sensor.parts.append(rows)
        sensor.units += units
        which = f" where {sheet.names[place.sensor.rows[0]]} is {place.sensor.rows[1]}" if place.sensor.rows else ""
        accounts.append(f"{sensor.quantity.flag[2:]} from {sheet.listed(place.sensor.columns)}{which}{said}")
    return f"{sheet.where} ({sheet.form}): {'; '.join(accounts)}"


def _quaternion_frame(place: SensorPlace, given: str | None, notes: list[str]) -> tuple[str, str]:
    sheet, columns = place.sheet, place.sensor.columns
    lines = sheet.context(columns).split("\n")
    title = "\n".join(
        line for line in lines if re.search("(?i)quat|attit", line) or not re.search("(?i)pos|orbit|veloc|mag", line)
    )
    names = [sheet.names[column] for column in columns]
    frame, source = stated_frame(sheet.frames(), names, title, given, sheet.where, "--quaternion-frame", notes)
    if frame in ("", INERTIAL):
        notes.append(
            "The star tracker's quaternions are taken to be in TEME. Most trackers give J2000, which is about 0.3° "
            "away. Say which with --quaternion-frame EME2000 or TEME."
        )
        return "TEME", "assumed"
    return frame, f"by {source}"


def _series(sensor: _Sensor, window: tuple[float, float], notes: list[str]) -> Series:
    parts, quantity, places = sensor.parts, sensor.quantity, list(sensor.places.values())
    dates = np.concatenate([part.dates for part in parts])
    rows = Rows(dates, np.concatenate([part.values for part in parts]), sum((p.left_out for p in parts), Counter()))
    screen(rows, *window, magnetometer=quantity is FIELD, gyro=quantity is RATE)
    columns = tuple(places[0].sheet.names[column] for column in places[0].sensor.columns)
    if not len(rows.dates):
        fix = f"Check the file, --time and {quantity.flag}."
        if rows.left_out["not_a_number"]:
            shown = "".join(f", not {cell[:40]!r}" for cell in places[0].sheet.sample(places[0].sensor.columns[0])[:1])
            fix = f"In each row, all of {', '.join(columns)} must hold a number with no unit or a known one{shown}."
        if rows.left_out["outside_window"]:
            first, last = utc_text(np.rint(np.quantile(dates, [0.05, 0.95], method="nearest")))
            fix = f"Most rows lie between {first} and {last}: check --start and --end."
        where = ", ".join(place.sheet.where for place in places[:3])
        raise InputError(f"{where}: no usable row of {sensor.name} ({_in_words(rows.left_out) or 'none there'}). {fix}")

    lost = Counter({cause: count for cause, count in rows.left_out.items() if cause not in HARMLESS})
    total = lost.total() + len(rows.dates)
    if lost.total() > _LARGE_LOSS * total:
        notes.append(f"{sensor.name}: {lost.total()} of {total} readings are left out ({_in_words(lost)}).")
    if lost["far_from_the_rest"] > _LARGE_LOSS * total:
        first, last = utc_text(np.rint(rows.dates[[0, -1]]))
        notes.append(f"{sensor.name}: {first} to {last} is kept. --start and --end choose another period.")
    if quantity is RATE and (zeros := np.mean(~rows.values.any(axis=1))) > 0.5:
        notes.append(
            f"{sensor.name} reads exactly zero in {zeros:.0%} of its rows, which is taken as rest. "
            "If it was switched off, name another with --gyro, or give --gyro none."
        )
    size = float(np.median(np.abs(rows.values[:: len(rows.dates) // 1000 + 1]).max(axis=1)))
    if size > _LARGEST.get(quantity, math.inf) or (quantity is FIELD and size < 1e-12):
        notes.append(
            f"{sensor.name} reads about {size:.2g} in SI, which no spacecraft meets. Check its unit, and give it with "
            f"{quantity.flag}."
        )
    axis = axis_of(places[0].sensor.key, quantity) if quantity.count == 1 else ()
    unit = ", ".join(dict.fromkeys(sensor.units))
    return Series(sensor.name, rows.dates, np.ascontiguousarray(rows.values), dict(rows.left_out), columns, unit, axis)


def _in_words(counts: Counter[str]) -> str:
    return ", ".join(f"{cause.replace('_', ' ')}: {count}" for cause, count in counts.most_common())
