"""Describing a telemetry or orbit file: what is in it, how it would be read, and the flags that say so."""

import math
import os
import shlex
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.core.time import utc_text
from .attitudes import read_attitude
from .ephemeris.ephemerides import Ephemeris
from .ephemeris.orbit_columns import find_orbit
from .ephemeris.orbit_tables import OrbitRequest
from .orbits import orbit_of, standard_orbit
from .reading import listed, read_telemetry
from .records import Orbit, Series, Telemetry, read_as
from .sensors.headers import FIELD, RATE, find_sensors
from .sheets.axes import triples
from .sheets.cells import numbers
from .sheets.column_units import stated_unit
from .sheets.opening import binary_kind, sheets_of_file, text_of
from .sheets.sheet import Sheet
from .times.conventions import conventions_of
from .times.time_columns import named_clock
from .times.timed_sheets import TimedSheet, timed
from .unpacking import MAX_ROWS, unpacked
from .written_units import names_in

_OF_TIMES = ("epoch", "time_zone", "time_scale", "date_order", "decimal")
_USUAL_FIELD = 3e-5  # T, in a low orbit


@dataclass(frozen=True)
class TableSummary:
    """A table, with each column's name, its unit where that stands apart, and its first cell."""

    where: str
    form: str
    rows: int
    columns: tuple[tuple[str, str, str], ...]


@dataclass(frozen=True)
class FileSummary:
    """A telemetry or orbit file. `flags` read it as `read_as` says, once the `problems` are settled."""

    tables: tuple[TableSummary, ...]
    contents: tuple[str, ...]  # a line for each sensor and orbit
    read_as: tuple[str, ...]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    flags: str


def inspect_data(file: str | os.PathLike[str], **flags: Any) -> FileSummary:
    """What a telemetry or orbit file holds, and how it would be read. One that holds neither is an error.

    `flags` are those of the commands, as ``time_zone`` or ``orbit_frame``.
    """
    path = Path(file)
    given = conventions_of(**{name: flags.get(name) for name in _OF_TIMES})
    time = listed(flags.get("orbit_time") or flags.get("time"))
    request = OrbitRequest(flags.get("orbit_columns"), flags.get("orbit_frame"), time, given)
    with ExitStack() as stack:
        plain = stack.enter_context(unpacked(path))
        if not binary_kind(plain):
            if "CCSDS_AEM_VERS" in (text := text_of(plain, MAX_ROWS)[0])[:4096]:
                found = read_attitude(path)
                return FileSummary(
                    (), (_of_series("attitude", found),), found.read_as, (), (), _pasted({"reference": path})
                )
            if standard_orbit(text, str(path), request):
                contents, warnings = _of_orbit(orbit := orbit_of(path, request))
                return FileSummary(
                    (), (contents,), tuple(read_as(orbit)), warnings, (), _pasted({"orbit": path, **flags})
                )
            del text
        sheets, problems = sheets_of_file(plain, stack, given.decimal), list[str]()
        try:
            tables = [timed(sheet, time, []) for sheet in sheets]
        except InputError as error:
            tables, problems = [TimedSheet(sheet) for sheet in sheets], [str(error)]
        summaries = tuple(_of_table(table.sheet) for table in tables)
        if problems:
            return FileSummary(summaries, (), (), (), tuple(problems), _pasted(flags))
        notes, flags = list[str](), dict(flags)
        has_orbit = bool(request.columns) or any(_has_orbit(table.sheet) for table in tables)
        flags |= {"time": flags.get("time") or _time_flags(tables)}
        flags |= {"mag": flags.get("mag") or _field_flags(tables, notes, guess=not has_orbit)}
        has_gyro = any(find_sensors(table.sheet, RATE, [])[0] for table in tables)
    return _tried(path, summaries, flags, request if has_orbit else None, notes, sensors=bool(flags["mag"] or has_gyro))


def _tried(
    path: Path,
    tables: tuple[TableSummary, ...],
    flags: dict[str, Any],
    request: OrbitRequest | None,
    notes: list[str],
    *,
    sensors: bool,
) -> FileSummary:
    contents, problems, inputs = list[str](), list[str](), list[Telemetry | Orbit]()
    if sensors or not request or flags.get("gyro"):
        try:
            own = {name: value for name, value in flags.items() if value and not name.startswith("orbit")}
            inputs.append(telemetry := read_telemetry(path, **own))
            contents += [_of_series(kind, series) for kind, found in telemetry.by_kind.items() for series in found]
            notes += telemetry.warnings
            flags["gyro"] = flags.get("gyro") or [
                ",".join(each.columns) for each in telemetry.gyros if _nameable(each.columns)
            ]
        except InputError as error:
            problems.append(str(error))
    if request:
        try:
            inputs.append(orbit := orbit_of(path, request))
            said, warnings = _of_orbit(orbit)
            contents, notes, flags = [*contents, said], [*notes, *warnings], {**flags, "orbit": path}
        except InputError as error:
            (notes if contents else problems).append(f"As an orbit: {error}")
            flags |= {} if contents else {"orbit": path}
        flags |= {} if sensors else {"time": request.time}
    notes = list(dict.fromkeys(notes))
    return FileSummary(tables, tuple(contents), tuple(read_as(*inputs)), tuple(notes), tuple(problems), _pasted(flags))


def _of_table(sheet: Sheet) -> TableSummary:
    columns = tuple(
        (each.name, each.unit, "".join(sheet.sample(at)[:1])) for at, each in enumerate(sheet.headings[:300])
    )
    return TableSummary(sheet.where, sheet.form, sheet.rows, columns)


def _of_series(kind: str, series: Series) -> str:
    first, last = utc_text(series.dates[[0, -1]])
    step = f", every {np.median(np.diff(series.dates)):.4g} s" if len(series.dates) > 1 else ""
    size = float(np.median(np.linalg.norm(series.values, axis=1)))
    usual = {"magnetometer": f", about {size / 1e-9:.0f} nT", "gyro": f", about {math.degrees(size):.3g} deg/s"}.get(
        kind, ""
    )
    lost = ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in series.left_out.items())
    return (
        f"{kind} {series.name}: {len(series.dates)} samples from {first} to {last}{step}{usual}"
        + f"; left out: {lost}" * bool(lost)
    )


def _of_orbit(orbit: Orbit) -> tuple[str, tuple[str, ...]]:
    if not isinstance(orbit, Ephemeris):
        return f"orbit{f' of {orbit.name}' * bool(orbit.name)}: elements for SGP4", ()
    first, last = min(each.first for each in orbit.segments), max(each.last for each in orbit.segments)
    radii = np.concatenate([np.linalg.norm(each.positions, axis=1) for each in orbit.segments]) / 1e3
    said = (
        f"orbit{f' of {orbit.name}' * bool(orbit.name)}: {len(radii)} states from "
        f"{' to '.join(utc_text([first, last]))}, "
        f"{np.quantile(radii, 0.01):.0f} to {np.quantile(radii, 0.99):.0f} km from the Earth's centre"
    )
    return said, tuple(orbit.warnings(first, min(last, first + 3 * 86400)))


def _has_orbit(sheet: Sheet) -> bool:
    try:
        return find_orbit(sheet, []) is not None
    except InputError:  # which the orbit's reader will repeat
        return True


def _nameable(names: Sequence[str]) -> bool:
    return all(len(names_in(name)) == 1 for name in names)


def _time_flags(tables: Sequence[TimedSheet]) -> list[str]:
    """Those that choose what the headers show."""
    found = []
    for table in tables:
        with suppress(InputError):
            clock = table.clock([], [])
            flag = table.sheet.listed(
                at for part, at in clock.parts.items() if part not in ("zone", "half", "fraction")
            )
            found += [flag] * (named_clock(table.sheet, flag) == clock)
    return list(dict.fromkeys(found))


def _field_flags(tables: Sequence[TimedSheet], notes: list[str], *, guess: bool) -> list[str]:
    """A unit that is not stated is guessed from how much the numbers vary, and the notes say so."""
    found = []
    for sheet in (table.sheet for table in tables):
        sensors = [sensor.columns for sensor in find_sensors(sheet, FIELD, [])[0]]
        if (
            not sensors
            and guess
            and len(others := triples(sheet, FIELD.dimension)[0]) == 1
            and not find_sensors(sheet, RATE, [])[0]
        ):
            sensors = [columns for stem, columns in others.items() if not stem]
        for columns in sensors:
            if not _nameable([sheet.names[at] for at in columns]):
                return []
            stated = [stated_unit(sheet, at, FIELD.dimension, None, FIELD.flag, []) for at in columns]
            unit = "" if any(each.known or each.unclear for each in stated) else _guessed_unit(sheet, columns)
            if unit:
                notes.append(
                    f"{sheet.listed(columns)} state no unit. {unit} is a guess from their size: check it, and give "
                    "counts their scale, as in 13nT."
                )
            found.append(sheet.listed(columns) + f":{unit}" * bool(unit))
    return list(dict.fromkeys(found))


def _guessed_unit(sheet: Sheet, columns: tuple[int, ...]) -> str:
    frame = sheet.read(columns)
    values = np.column_stack([numbers(frame[column], sheet) for column in columns])
    values = values[(np.abs(values) < 1e15).all(axis=1)]
    if not len(values) or not (size := float(np.median(np.linalg.norm(values, axis=1)))):
        return ""
    varying = float(np.median(np.linalg.norm(values - np.median(values, axis=0), axis=1)))
    size = varying if varying > size / 5 else size  # an offset may be larger than the field
    misses = {name: abs(math.log(size * unit / _USUAL_FIELD)) for name, unit in FIELD.dimension.usual.items()}
    return best if misses[best := min(misses, key=misses.__getitem__)] < math.log(3) else ""


def _pasted(flags: Mapping[str, Any]) -> str:
    pairs = [
        (name, each)
        for name, value in flags.items()
        for each in (value if isinstance(value, list) else [value])
        if each
    ]
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in pairs)
