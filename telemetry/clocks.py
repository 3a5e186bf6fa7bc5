"""A table's time column: finding it, and reading it as UTC seconds since J2000."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..models.core.arrays import Array
from ..models.core.time import J2000, utc_text
from ..units import DAY, HOUR, MINUTE
from .celestial import J2000_JULIAN_DATE, utc_from
from .headers import column_named, words
from .sheets import Sheet, numbers
from .written_dates import in_utc, written_dates

UNIX_ZERO = -946728000.0
_GPS_ZERO = -630763200.0  # 1980-01-06
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": MINUTE, "h": HOUR, "d": DAY}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "millis": "ms", "msec": "ms", "milliseconds": "ms"}
_SPELLINGS |= {"minutes": "min", "hours": "h", "days": "d", "julian": "jd", "posix": "unix", "unixtime": "unix"}
_DAY_ZERO = {"jd": J2000_JULIAN_DATE, "mjd": 51544.5, "excel": 36526.5}  # their counts at J2000
KINDS = ("unix", "gps", *_DAY_ZERO, *_SECONDS_IN)

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "utc", "epoch", "unix", "jd", "mjd", "t", "ts", "stamp"}
_TIME_WORDS |= {"utcg", "gmt", "rtc", "obt", "scet", "elapsed", "met", "zeit", "datum", "fecha", "hora"}
_CALENDAR = ("year|yyyy|yr", "month|mon", "day|dd", "hour|hr|hh", "minute|min", "second|s|ss")
_GROUND_WORDS = {"observed", "received", "receive", "reception", "rx", "ground", "ert", "created"}
_LARGEST_COUNT = 1e19  # beyond any date even in nanoseconds
_ELAPSED_WORDS = {"elapsed", "met", "uptime", "since", "j2000", "boot"}


@dataclass(frozen=True)
class TimeColumns:
    """The column of times, or of date and clock, or of year to second; and which of KINDS the user says it is."""

    columns: tuple[int, ...]
    kind: str = ""


@dataclass(frozen=True)
class Conventions:
    """What the user says of times that a file leaves open."""

    epoch: float | None = None
    zone: tzinfo | None = None
    order: str | None = None


def named_clock(sheet: Sheet, text: str) -> TimeColumns | None:
    """The clock that COLUMN, DATE,CLOCK or COLUMN:KIND names, if the table has it."""
    name, _, kind = text.rpartition(":")
    name, kind = (name, kind.lower()) if name and kind.lower() in KINDS else (text, "")
    for parts in ([name], name.split(",")):
        columns = [column for part in parts if (column := column_named(sheet, part)) is not None]
        if len(columns) == len(parts) in (1, 2, len(_CALENDAR)):
            return TimeColumns(tuple(columns), kind)
    return None


def find_clock(sheet: Sheet, notes: list[str]) -> TimeColumns:
    """The clock, by the header alone. One on board is preferred to the time of reception."""
    said = {column: _words(name) for column, name in enumerate(sheet.names)}
    found = [column for column, each in said.items() if _TIME_WORDS & ({*each} - {"t"} | {*each[:1]})]
    found = [column for column in found if said[column][0] != "t" or {*said[column]} <= {"t", "utc", *KINDS}]
    chosen = [column for column in found if not _GROUND_WORDS & {*said[column]}] or found
    days = [column for column in chosen if {"date", "datum", "fecha"} & {*said[column]} and "time" not in said[column]]
    if len(chosen) == 2 and len(days) == 1:
        return TimeColumns((days[0], *(column for column in chosen if column not in days)))
    for plain in (["time"], ["timestamp"], ["time", "utc"], ["utc"]):
        chosen = [column for column in chosen if said[column] == plain] or chosen
    fields = [[at for at, each in said.items() if re.fullmatch(names, "".join(each))] for names in _CALENDAR]
    if not chosen and all(fields):
        return TimeColumns(tuple(columns[0] for columns in fields))
    if not chosen:
        raise InputError(
            f"{sheet.where}: no column is named as a time. Give --time COLUMN. {suggestion('time', sheet.names)}"
        )
    listed = ", ".join(repr(sheet.names[column]) for column in found)
    if len(chosen) > 1:
        raise InputError(f"{sheet.where}: the time may be any of {listed}. Choose with --time COLUMN.")
    if len(found) > 1:
        notes.append(f"{sheet.where}: {sheet.names[chosen[0]]!r} is taken as the time. --time chooses among {listed}.")
    return TimeColumns((chosen[0],))


def read_clock(sheet: Sheet, frame: pd.DataFrame, clock: TimeColumns, given: Conventions, notes: list[str]) -> Array:
    """The rows' dates, with NaN where there is none."""
    name = ",".join(sheet.names[column] for column in clock.columns)
    label = " ".join(f"{sheet.names[column]} {sheet.units[column]}" for column in clock.columns)
    said, where = _words(label), f"{sheet.where}, column {name!r}"
    cells = frame[clock.columns[-1]]
    filled = cells.dropna()
    sample = filled.iloc[:: len(filled) // 200 + 1].astype(str)
    counts = sample.str.fullmatch(r"\s*[-+]?\d[\d\s]*((,\d+)*(\.\d*)?|(\.\d{3})+,\d*)([eE][-+]?\d+)?\s*").mean() > 0.5
    if len(clock.columns) == len(_CALENDAR):
        fields = np.array([numbers(frame[column], sheet) for column in clock.columns])
        year, month, day, hour, minute, second = np.where(np.abs(fields) < 10_000, fields, np.nan)
        days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        local = (
            (days - J2000.replace(tzinfo=None)).dt.total_seconds().to_numpy() + HOUR * hour + MINUTE * minute + second
        )
        dates = in_utc(local, given.zone or UTC, where)
    elif counts and len(clock.columns) == 1:
        rounded = re.search(rb"\b\d[.,]\d{1,5}E\+(09|1\d)", sheet.body[:2000])
        if rounded and filled.nunique() < len(filled) / 2:
            raise InputError(
                f"{where}: a spreadsheet has rounded the times, as in {rounded[0].decode()}. Export all their digits."
            )
        dates = _counted(numbers(cells, sheet), clock.kind, said, given, where, name, notes)
    else:
        cells = _as_text(cells)
        if len(clock.columns) == 2:
            cells = _as_text(frame[clock.columns[0]]).str.replace(r"[ T]00:00:00$", "", regex=True) + " " + cells
        if given.zone is None and re.search(r"(?i)local|(utc|gmt) ?[-+]\d|\b(CES?T|[ECMP][SD]T|[JI]ST|MSK)\b", label):
            raise InputError(f"{where}: the times are not in UTC. Give --time-zone, like +02:00 or Europe/Berlin.")
        hinted = re.search(r"(?i)(d)d\W(m)m\W(y)y|(m)m\W(d)d\W(y)y", label)
        order = given.order or (hinted and "".join(filter(None, hinted.groups())).lower())
        dates = _written(cells, Conventions(given.epoch, given.zone, order), where, notes)
    if len(filled) and np.isnan(dates).all():
        raise InputError(
            f"{where}, line {filled.index[0]}: {str(filled.iloc[0])[:40]!r} is not a date with a time. Name the right "
            "column with --time COLUMN, or two with --time DATE,CLOCK. For a clock without a date, give --epoch DATE."
        )
    scale = "GPS" if clock.kind == "gps" else next((word.upper() for word in said if word in ("gps", "tai")), "UTC")
    return dates if {"utc", "unix"} & {*said, clock.kind} and clock.kind != "gps" else utc_from(scale, dates)


def _words(label: str) -> list[str]:
    return [_SPELLINGS.get(word, word) for word in words(label)]


def _as_text(cells: "pd.Series[str]") -> "pd.Series[str]":
    texts = cells.astype("string")
    return texts.str.removesuffix(".0") if cells.dtype.kind == "f" else texts


def _written(cells: "pd.Series[str]", given: Conventions, where: str, notes: list[str]) -> Array:
    sample = cells.dropna().head(200)
    if given.epoch is not None and sample.str.fullmatch(r"\s*\d+:\d\d:\d\d(\.\d+)?\s*").sum() > len(sample) / 2:
        seconds = pd.to_timedelta(
            cells.mask(cells.str.contains(r"(?<![.\d])\d{7}", na=False)), errors="coerce"
        ).dt.total_seconds()
        midnights = (seconds.ffill().diff() < -DAY / 2).cumsum()
        return np.asarray(given.epoch + seconds + DAY * midnights, dtype=float)
    if given.epoch is not None:
        notes.append(f"{where} has its own dates, so --epoch is not used for it.")
    dates = written_dates(cells, where, order=given.order, zone=given.zone)
    known = dates[np.isfinite(dates)]
    if len(known) > 1 and not sample.str.contains(":").any() and not np.any((known - known[0]) % DAY):
        raise InputError(f"{where}: these are dates without a time of day. Name both columns with --time DATE,CLOCK.")
    return dates


def _from_days(days: Array, kind: str, given: Conventions, where: str) -> Array:
    """To the millisecond, since a count of days holds little more. Excel's days are those of a local clock."""
    dates = np.round((days - _DAY_ZERO[kind]) * DAY, 3)
    return in_utc(dates, given.zone, where) if given.zone and kind == "excel" else dates


def _counted(
    counts: Array, kind: str, said: Sequence[str], given: Conventions, where: str, name: str, notes: list[str]
) -> Array:
    """Dates from numbers. What they count is taken from the user, else from the header, else from their size."""
    counts = np.where(np.abs(counts) < _LARGEST_COUNT, counts, np.nan)
    if np.isnan(counts).all():
        return counts
    usual = float(np.median(counts[counts > 0])) if np.any(counts > 0) else 0.0
    unit = next((word for word in (kind, *said[::-1]) if word in _SECONDS_IN), "")
    origin = next((word for word in (kind, *said) if word in ("unix", "gps", *_DAY_ZERO)), "")
    if origin in ("jd", "mjd") and not kind:
        origin = "jd" if usual > 1e6 else "mjd"
    if origin and given.epoch is not None:
        notes.append(f"{where} is read as {origin} time, so --epoch is not used for it.")
    if origin in _DAY_ZERO:
        return _from_days(counts, origin, given, where)
    if given.epoch is not None and not origin:
        return given.epoch + counts * _SECONDS_IN[unit or "s"]
    if origin or not _ELAPSED_WORDS & {*said}:
        if 1.97e13 < usual < 2.1e13 and not origin:  # as in 20240301123000
            return written_dates(pd.Series(counts).map("{:.3f}".format), where, zone=given.zone)
        for each in [kind] if kind in _SECONDS_IN else ["s", "ms", "us", "ns"]:
            if (1e8 if origin else 6e8) < usual * _SECONDS_IN[each] < 4.1e9:
                return counts * _SECONDS_IN[each] + (_GPS_ZERO if origin == "gps" else UNIX_ZERO)
        steps = np.diff(np.unique(counts[np.isfinite(counts)]))
        if unit in ("", "d") and not origin and len(steps) and np.median(steps) < 0.009:  # too fine for seconds
            for each, low, high in (("jd", 2.436e6, 2.489e6), ("excel", 32874, 49500), ("mjd", 49500, 70000)):
                if low < usual < high:
                    day = utc_text((usual - _DAY_ZERO[each]) * DAY)[0][:10]
                    if each != "jd":
                        notes.append(f"{where} is read as {each} days, around {day}. --time COLUMN:KIND overrules.")
                    return _from_days(counts, each, given, where)
    raise InputError(
        f"{where}: numbers such as {usual:.12g} do not say from when they count. For elapsed time give --epoch TIME. "
        f"Otherwise, or if they are not seconds, give --time '{name}:KIND' with one of {', '.join(KINDS)}."
    )
