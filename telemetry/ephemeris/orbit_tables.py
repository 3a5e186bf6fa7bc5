"""An orbit from a table: a GNSS log, a report of STK or GMAT, or a ground track with heights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.constants import EARTH_POLAR_RADIUS
from ..celestial import in_tai
from ..frame_names import INERTIAL, stated_frame
from ..sheets.cells import denied
from ..sheets.column_units import StatedUnit, column_values, stated_unit
from ..sheets.sheet import Sheet, check_one_spacecraft, shifted
from ..times.clocks import read_clock
from ..times.conventions import Conventions
from ..times.timed_sheets import TimedSheet
from ..written_units import ANGLE, LENGTH, SPEED, Dimension, WrittenUnit
from .ephemerides import Ephemeris, Segment
from .geographic import LATITUDES, earth_fixed, in_words, meaning_of
from .orbit_columns import OrbitColumns, find_orbit, named_orbit
from .states import States, frame_by_motion, off_gravity, segments_of, sound, velocities_fit, wrong_frame

_FORGIVEN = 0.3  # of a log's rows, which may be damaged and are left out
_FIX = (
    "((gps|gnss|pos|position|nav|orbit|pvt) )?(is |has )?(valid(ity)?|fix(ok| ok| valid| type| status| quality)?|lock)"
)
_GEOSTATIONARY = 3e7  # m. Below it, an Earth-fixed position that stands still is a stale fix


@dataclass(frozen=True)
class OrbitRequest:
    """What the user says of an orbit's file."""

    columns: str | None = None
    frame: str | None = None  # one of the frames, or of LATITUDES
    time: Sequence[str] = ()
    given: Conventions = field(default_factory=Conventions)
    own_time: bool = False  # `time` is for this file alone, which must then have it


def table_orbit(tables: Sequence[TimedSheet], source: str, request: OrbitRequest, notes: list[str]) -> Ephemeris | None:
    """The orbit of the tables that hold one, if any does."""
    segments, accounts = list[Segment](), list[str]()
    for table in tables:
        if not request.columns:
            columns = find_orbit(table.sheet, notes)
        elif (table is tables[-1] and not accounts) or _has_first(table.sheet, request.columns):
            columns = named_orbit(table.sheet, request.columns, geographic=request.frame in LATITUDES)
        else:
            continue
        if columns:
            found, account = _segments(table, columns, request, notes)
            segments, accounts = segments + found, [*accounts, account]
    return (
        Ephemeris("", source, segments, notes=tuple(dict.fromkeys(notes)), read_as=tuple(accounts))
        if segments
        else None
    )


def _has_first(sheet: Sheet, flag: str) -> bool:
    name = re.split("[,:]", flag)[0]
    return bool(sheet.elements(name)) or sheet.column(name) is not None


def _segments(
    table: TimedSheet, columns: OrbitColumns, request: OrbitRequest, notes: list[str]
) -> tuple[list[Segment], str]:
    sheet, clock = table.sheet, table.clock(request.time, notes)
    if request.frame and columns.geographic != (request.frame in LATITUDES) and request.frame != "ITRF":
        kind = (
            "latitudes, which are geodetic or geocentric"
            if columns.geographic
            else "Cartesian, in a frame such as ITRF"
        )
        raise InputError(
            f"{sheet.where}: {sheet.listed(columns.place)} are {kind}. Check --orbit-frame {request.frame}."
        )
    check_one_spacecraft(sheet)
    notes += sheet.notes
    frame = sheet.read(
        [*clock.columns, *columns.place, *columns.velocity, *sheet.having("units?"), *(flags := sheet.having(_FIX))]
    )
    for column in flags:
        if (invalid := denied(sheet, frame, column, notes)).any():
            notes.append(
                f"{sheet.where}: {invalid.sum()} rows are left out, which have no fix by {sheet.names[column]!r}."
            )
            frame = frame[~invalid]
    stamps = read_clock(sheet, frame, clock, request.given, notes)
    if request.given.shared and stamps.by_flag:
        notes.append(
            f"{sheet.where} states no zone or scale, so the telemetry's flag holds for it too. If it is in UTC, "
            "name its column time_utc."
        )
    reader = _geographic if columns.geographic else _cartesian
    times = np.where(
        np.any([*shifted(frame).values(), np.zeros(len(frame), bool)], axis=0),
        np.nan,
        in_tai(stamps.dates, stamps.leaps),
    )
    states, frame_name, said = reader(sheet, frame, columns, times, request, notes)
    segments = segments_of(states, frame_name, told=bool(request.frame))
    if all(len(each.times) < 2 and each.velocities is None for each in segments):
        raise InputError(f"{sheet.where}: there are fewer than two positions. Give the whole ephemeris.")
    return segments, f"{sheet.where} ({sheet.form}): {stamps.account}; {said}"


def _values(
    sheet: Sheet,
    frame: pd.DataFrame,
    columns: Sequence[int],
    dimension: Dimension,
    given: WrittenUnit | None,
    notes: list[str],
) -> tuple[Array, str]:
    """In SI, and their unit's name. With none they are as written."""
    units = [stated_unit(sheet, column, dimension, given, "--orbit-columns", notes) for column in columns]
    if unclear := next(
        (unit.unclear for unit in units if not unit.known and re.search(r"\d|[*/]|^\w{1,4}$", unit.unclear)), ""
    ):
        raise InputError(
            f"{sheet.where}: the unit {unclear!r} of {sheet.listed(columns)} is not understood. Write it like "
            f"{' or '.join(dimension.usual)}, or give a length's with --orbit-columns X,Y,Z:UNIT."
        )
    if not all(unit.known for unit in units):
        units = [next((unit for unit in units if unit.unit), StatedUnit(WrittenUnit("", 1.0)))] * len(units)
    read = [column_values(sheet, frame, at, dimension, unit, notes) for at, unit in zip(columns, units, strict=True)]
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array([each.raw * each.factors for each in read]).T
    return values, " and ".join(dict.fromkeys(unit for each in read for unit in each.units))


def _rows_with_a_place(sheet: Sheet, frame: pd.DataFrame, columns: OrbitColumns, states: States) -> States:
    """Without empty rows and text."""
    filled = ~frame[list(columns.place)].isna().to_numpy().all(axis=1)
    if not (rows := filled & (np.isfinite(states.times) | np.isfinite(states.positions).any(axis=1))).all():
        states = states.taken(rows)
    if not len(states.times):
        raise InputError(f"{sheet.where}: {sheet.listed(columns.place)} hold no numbers. Check --orbit-columns.")
    return states


def _without_stale(states: States) -> States:
    """A logger repeats the last fix until the next one comes."""
    stale = np.r_[False, ~np.diff(states.positions, axis=0).any(axis=1) & (np.abs(np.diff(states.times)) > 0.01)]
    if stale.any() and np.diff(states.times).sum() < 0:
        stale = np.roll(stale, -1)
    return (
        states.taken(~(stale & (np.linalg.norm(states.positions, axis=1) < _GEOSTATIONARY))) if stale.any() else states
    )


def _cartesian(
    sheet: Sheet, frame: pd.DataFrame, columns: OrbitColumns, times: Array, request: OrbitRequest, notes: list[str]
) -> tuple[States, str, str]:
    positions, unit = _values(sheet, frame, columns.place, LENGTH, columns.unit, notes)
    velocities, speed_unit = (
        _values(sheet, frame, columns.velocity, SPEED, None, notes) if columns.velocity else (None, "")
    )
    states = _rows_with_a_place(
        sheet, frame, columns, States(sheet.where, frame.index.to_numpy(), times, positions, velocities)
    )
    if not unit:
        factor, unit = _by_size(np.abs(states.positions).max(axis=1))
        states = replace(states, positions=factor * states.positions)
    if states.velocities is not None and np.isnan(states.velocities).any(axis=1).mean() > 0.05:
        states = replace(states, velocities=None)
        notes.append(f"{sheet.where}: many rows lack a velocity, so only the positions are used.")
    states = _without_stale(sound(states, notes, forgiven=_FORGIVEN))
    frame_name, source = _frame(sheet, columns, states, request.frame, notes)
    said = f"position {sheet.listed(columns.place)} in {unit}"
    if states.velocities is not None:
        if not speed_unit:
            in_km = replace(states, velocities=1e3 * states.velocities)
            states, speed_unit = (
                (in_km, "km/s (by size)") if velocities_fit(in_km, frame_name) else (states, "m/s (by size)")
            )
        said += f"; velocity {sheet.listed(columns.velocity)} in {speed_unit}"
    return states, frame_name, f"{said}; frame {frame_name} ({source})"


def _by_size(lengths: Array) -> tuple[float, str]:
    """No orbit about Earth has as many kilometres as the lowest has metres."""
    usual = np.median(lengths[lengths > 0]) if (lengths > 0).any() else 0
    return (1.0, "m (by size)") if usual > EARTH_POLAR_RADIUS / 2 else (1e3, "km (by size)")


def _frame(sheet: Sheet, columns: OrbitColumns, states: States, given: str | None, notes: list[str]) -> tuple[str, str]:
    names = [sheet.names[column] for column in columns.place]
    frame, source = stated_frame(
        sheet.frames(), names, sheet.context(columns.place), given, sheet.where, "--orbit-frame", notes
    )
    ask = "Say which with --orbit-frame: TEME as from SGP4, EME2000 as from most other tools, or ITRF."
    if gmat := re.fullmatch(r"\w+\.(?:(\w+)\.)?X", names[0]):
        if not frame and not gmat[1] and any(re.search("Gregorian|ModJulian|Elapsed", name) for name in sheet.names):
            return "EME2000", "GMAT's default"
        if not frame and gmat[1] and not re.match("(?i)pos|r$", gmat[1]):
            raise InputError(f"{sheet.where}: the coordinate system {gmat[1]!r} is not known. {ask}")
    if frame not in ("", INERTIAL):
        seen = frame_by_motion(states) if not given and off_gravity(states, frame) is None else None
        if seen and (seen == "ITRF") != (frame == "ITRF"):
            raise wrong_frame(states, frame)
        return frame, f"by {source}"
    if frame == INERTIAL and source != "the title" and not re.search("position_inertial", names[0]):
        raise InputError(
            f"{sheet.where}: {source} names an inertial frame, of which there are several, 40 km apart. {ask}"
        )
    if (seen := "TEME" if frame else frame_by_motion(states)) is None:
        notes.append(
            f"{sheet.where} states no frame, and its motion does not show whether it is Earth-fixed. It is taken as "
            f"TEME, which is thousands of kilometres off if it is. {ask}"
        )
    elif seen == "ITRF":
        notes.append(f"{sheet.where} states no frame, and is read as ITRF, since it moves as Earth-fixed positions do.")
        return "ITRF", "by its motion"
    elif frame or not re.fullmatch("x_k?m|.*position_inertial.*", names[0]):
        notes.append(
            f"{sheet.where} does not say which inertial frame it is in, and is taken as TEME. EME2000 is 40 km from "
            f"that. {ask}"
        )
    return "TEME", "assumed"


def _geographic(
    sheet: Sheet, frame: pd.DataFrame, columns: OrbitColumns, times: Array, request: OrbitRequest, notes: list[str]
) -> tuple[States, str, str]:
    angles, angle_unit = _values(sheet, frame, columns.place[:2], ANGLE, None, notes)
    heights, unit = _values(sheet, frame, columns.place[2:], LENGTH, columns.unit, notes)
    if not angle_unit:
        in_radians = (
            np.nanmax(np.abs(angles), initial=0) <= 2 * np.pi
            and np.nanmax(np.abs(angles[:, 0]), initial=0) <= np.pi / 2
        )
        slow = (
            np.nanmedian(np.abs(np.diff(angles, axis=0)).max(axis=1) / np.abs(np.diff(times))) < 0.01
            if in_radians
            else False
        )
        angles, angle_unit = (angles, "rad (by size)") if slow else (np.radians(angles), "deg (assumed)")
    names = " ".join(sheet.names[column] for column in columns.place)
    if re.search(r"(?i)west|lon\w*\W+(deg\W*)?W\b", names):
        angles[:, 1] *= -1
    states = States(sheet.where, frame.index.to_numpy(), times, np.hstack([angles, heights]))
    states = _rows_with_a_place(sheet, frame, columns, states)
    is_radius = bool(re.search(r"(?i)radius|rmag|dist|^r(ad)?(?![a-z])", sheet.names[columns.place[2]]))
    if not unit:
        usual = np.nanmedian(states.positions[:, 2]) if np.isfinite(states.positions[:, 2]).any() else 0
        factor, unit = (
            _by_size(np.array([usual])) if is_radius else (1.0, "m (by size)") if usual > 1e5 else (1e3, "km (by size)")
        )
        states = replace(states, positions=states.positions * [1, 1, factor])
    placed = sound(
        replace(states, positions=earth_fixed(states.positions, "radius" if is_radius else "geodetic")),
        notes,
        forgiven=_FORGIVEN,
    )
    states = states.taken(np.isin(states.lines, _without_stale(placed).lines))
    latitude = request.frame if request.frame in LATITUDES else _stated_latitude(sheet, columns)
    meaning = meaning_of(states, latitude or "", notes, is_radius=is_radius)
    kind, source = (
        in_words(meaning),
        "by --orbit-frame" if request.frame in LATITUDES else "as stated" if latitude else "by its motion",
    )
    said = f"place {sheet.listed(columns.place)} in {angle_unit} and {unit}; {kind} ({source})"
    return replace(states, positions=earth_fixed(states.positions, meaning)), "ITRF", said


def _stated_latitude(sheet: Sheet, columns: OrbitColumns) -> str:
    """GMAT's and STK's latitudes are geodetic."""
    name = sheet.names[columns.place[0]]
    for text in (name, sheet.context(columns.place)):
        geodetic = re.search(
            r"(?i)geodetic|detic|gdlat|lat\W?gd|(?<![a-z])gd(?![a-z])|LLA Position|\w\.Earth\.Latitude", text
        )
        geocentric = re.search(r"(?i)centric|gclat|lat\W?gc|(?<![a-z])gc(?![a-z])", text)
        if bool(geodetic) != bool(geocentric):
            return LATITUDES[bool(geocentric)]
    return "geodetic" if re.search(r"(?i)wgs\W?84", name) else ""
