"""Dates written as text, in UTC seconds since J2000."""

import calendar
import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError
from ..models.core.arrays import Array
from ..models.core.time import J2000, seconds_since_j2000
from ..units import DAY, HOUR, MINUTE

DATE_ORDERS = ("dmy", "mdy", "ymd")
_FARTHEST = 200 * 365 * DAY  # from J2000, within which pandas converts between zones

_CLOCK = re.compile(
    r"(?<![\d+])(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?(?![:\d])\s*([AP]\.?M\b\.?)?\s*"
    r"((?:UTC|GMT)?\s*[-+]\d\d?(?::?\d\d)?(?=$| \d{4}$)|Z\b"
    r"|(?!JAN|FEB|MA[RY]|APR|JU[NL]|AUG|SEP|OCT|NOV|DEC)[A-Z]{2,5}\b)?"
)
_COMPACT = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[T_ -]?(\d\d)[-.]?(\d\d)[-.]?(\d\d)(?![:\d])")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def parse_zone(text: str) -> tzinfo | None:
    """A zone such as Z, +02:00, UTC-3 or Europe/Berlin, or None if it is none."""
    if text.upper() in ("Z", "UT", "UTC", "UTCG", "GMT"):
        return UTC
    try:
        if offset := re.fullmatch(r"(?i)(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?", text):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        return ZoneInfo(text) if "/" in text else None
    except (ValueError, KeyError, OSError):
        return None


def parse_time(value: str | datetime, what: str) -> float:
    """One time, in UTC unless it states a zone. Errors call it `what`."""
    if isinstance(value, datetime):
        return seconds_since_j2000(value if value.tzinfo else value.replace(tzinfo=UTC))
    seconds = written_dates(pd.Series([str(value)]), what)[0] if re.match(r"\s*\d{4}", str(value)) else np.nan
    if np.isnan(seconds):
        raise InputError(f"{what}: {value!r} is not a time. Write it like 2024-03-01 or 2024-03-01T12:30:00Z.")
    return float(seconds)


def written_dates(
    cells: "pd.Series[str]", where: str, *, order: str | None = None, zone: tzinfo | None = None
) -> Array:
    """The cells' dates, with NaN where there is none. `zone` is that of times which state none, and else UTC."""
    dates = np.full(len(cells), np.nan)
    if zone is None and cells.head(100).str.match(r"\d{4}-\d\d-\d\d[T ]\d\d:").any():
        stamps = pd.to_datetime(cells.where(cells.str.len() >= 16), format="ISO8601", utc=True, errors="coerce")
        dates = (stamps - J2000).dt.total_seconds().to_numpy(dtype=float, copy=True)
    rest = np.isnan(dates) & cells.notna().to_numpy()
    if rest.any():
        dates[rest] = _any_dates(cells[rest], where, order, zone)
    return dates


def _any_dates(cells: "pd.Series[str]", where: str, order: str | None, zone: tzinfo | None) -> Array:
    """Each cell is split into its day, clock and zone. Days and zones are few, and are read once each."""
    parts = pd.DataFrame(map(_split, cells.to_numpy()), columns=["day", "clock", "zone"])
    day_of, days = pd.factorize(parts["day"])
    dates: Array = _midnights(list(days), where, order)[day_of] + parts["clock"].to_numpy(dtype=float)
    for name, rows in parts[np.isfinite(dates)].groupby("zone").groups.items():
        stated = parse_zone(str(name))
        if name and not (stated or zone):
            raise InputError(
                f"{where}, line {cells.index[rows[0]]}: the zone {name!r} means different things in different "
                "places. Give --time-zone, as in --time-zone +01:00 or --time-zone Europe/Berlin."
            )
        dates[rows] = in_utc(dates[rows], stated or zone or UTC, where)
    return dates


def _split(cell: str) -> tuple[str, float, str]:
    text = unicodedata.normalize("NFKC", cell[:80]).strip().upper()
    if not (clock := _CLOCK.search(text) or _CLOCK.search(text := _COMPACT.sub(r"\1 \2:\3:\4", text))):
        return text, np.nan if ":" in text else 0.0, ""
    hours, minutes, seconds = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4][0] == "P")
    possible = (hours < 24 and minutes < 60 and seconds < 61) or (hours, minutes, seconds) == (24, 0, 0)
    day = f"{text[: clock.start()]} {text[clock.end() :]}"
    return day, HOUR * hours + MINUTE * minutes + seconds if possible else np.nan, clock[5] or ""


def in_utc(local: Array, zone: tzinfo, where: str) -> Array:
    """Dates that were read off the clocks of a zone."""
    if isinstance(zone, timezone):
        return local - zone.utcoffset(None).total_seconds()
    local = np.where(np.abs(local) < _FARTHEST, local, np.nan)
    stamps = pd.DatetimeIndex(np.datetime64("2000-01-01T12", "us") + np.rint(local * 1e6).astype("timedelta64[us]"))
    try:
        return np.asarray((stamps.tz_localize(zone, ambiguous="infer", nonexistent="NaT") - J2000).total_seconds())
    except Exception:  # its type depends on the version of pandas
        raise InputError(
            f"{where}: some times fall in the hour that {zone} has twice. Give --time-zone as an offset, like +01:00."
        ) from None


def _midnights(days: list[str], where: str, order: str | None) -> Array:
    """Where the order of day and month is open, the one that reads the most days is taken, if there is only one."""
    readings = {each: np.array([_midnight(day, each) for day in days]) for each in ([order] if order else DATE_ORDERS)}
    most = max(np.isfinite(reading).sum() for reading in readings.values())
    best = {each: reading for each, reading in readings.items() if np.isfinite(reading).sum() == most}
    first, *others = best.values()
    for other in others:
        if (differs := np.nan_to_num(first) != np.nan_to_num(other)).any():
            raise InputError(
                f"{where}: in the date {days[differs.argmax()].strip(' T')!r} the order of day, month and year is "
                f"ambiguous. Give --date-order {' or '.join(best)}."
            )
    return first


@lru_cache(maxsize=1024)
def _midnight(text: str, order: str) -> float:
    fields = re.findall(r"\d+", text)
    named = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[A-Z]{3,}", text) if word[:3] in _MONTHS]
    if len(fields) == 1 and len(fields[0]) in (7, 8):
        digits = fields[0]
        fields = [digits[:4], digits[4:]] if len(digits) == 7 else [digits[:4], digits[4:6], digits[6:]]
    lengths = [len(part) for part in fields]
    try:
        if named and len(fields) == 2:
            (day, year), month = fields[::-1] if lengths[0] == 4 else fields, str(named[0])
        elif lengths == [4, 3] and 1 <= int(fields[1]) <= 365 + calendar.isleap(int(fields[0])):
            return _midnight(f"{fields[0]}-1-1", order) + (int(fields[1]) - 1) * DAY
        else:
            layout = "ymd" if lengths[:1] == [4] else order
            by_letter = dict(zip(layout, fields, strict=True))
            year, month, day = (by_letter[letter] for letter in "ymd")
        if len(year) not in (2, 4):
            return np.nan
        whole_year = int(year) if len(year) == 4 else 1957 + (int(year) - 57) % 100
        return ((date(whole_year, int(month), int(day)) - J2000.date()).days - 0.5) * DAY
    except (ValueError, OverflowError):
        return np.nan
