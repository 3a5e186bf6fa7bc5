"""Time zones and time scales: their names, and dates on their clocks as UTC."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import J2000
from ...units import DAY, HOUR

_FARTHEST = 200 * 365 * DAY  # from J2000, within which pandas converts between zones
UTC_NAMES = ("Z", "UT", "UTC", "UTCG", "GMT", "ZULU")
SCALE_NAMES = {"TAI": "TAI", "TAIG": "TAI", "GPS": "GPS", "GPST": "GPS", "GPSG": "GPS", "TT": "TT", "TDT": "TT"}
SCALE_NAMES |= {"TDTG": "TT", "TDB": "TDB", "TDBG": "TDB", "UT1": "UT1", "A1": "A1", "BDT": "BDT", "GAL": "GAL"}
# Abbreviations with one meaning: the hours east, and a place that keeps that time
_BY_PLACE = {
    "Europe/Berlin": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Moscow": {"MSK": 3, "МСК": 3},  # noqa: RUF001
    "Asia/Tokyo": {"JST": 9},
    "Asia/Seoul": {"KST": 9},
    "Asia/Hong_Kong": {"HKT": 8},
    "Asia/Singapore": {"SGT": 8},
    "Africa/Johannesburg": {"SAST": 2},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Australia/Perth": {"AWST": 8},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
    "America/New_York": {"EDT": -4},
    "America/Denver": {"MDT": -6},
    "America/Los_Angeles": {"PDT": -7},
}
ABBREVIATIONS = {name: (hours, place) for place, names in _BY_PLACE.items() for name, hours in names.items()}
# These say that the times are not in UTC, but not what they are in.
VAGUE_ZONES = {
    "EST",
    "CST",
    "CDT",
    "MST",
    "PST",
    "AST",
    "ADT",
    "BST",
    "IST",
    "GST",
    "HST",
    "AKST",
    "AKDT",
    "ACST",
    "ACDT",
}
VAGUE_ZONES |= {"BRT", "CLT", "CLST", "BJT", "WIB", "ET", "CT", "PT", "LT", "LCLG", "DST", "GLONASS", "GLONASST", "TCG"}
VAGUE_ZONES |= {"LOCAL", "LOCALE", "LOKAL", "ORTSZEIT", "EASTERN", "CENTRAL", "MOUNTAIN", "PACIFIC", "BEIJING", "TCB"}
ASK_FOR_ZONE = "Give --time-zone, like +01:00 or Europe/Berlin, or --time-scale."


def parse_zone(text: str) -> tzinfo | None:
    """A zone such as Z, +02:00, UTC-3 or Europe/Berlin, or None if it is none."""
    if text.upper() in UTC_NAMES:
        return UTC
    try:
        if offset := re.fullmatch(r"(?i)(?:UTC|GMT)?\s*([-+])\s*(\d\d?):?([0-5]\d)?", text):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift) if int(offset[2]) < 15 else None
        return ZoneInfo(text) if "/" in text else None
    except (ValueError, KeyError, OSError):
        return None


def is_zone_word(word: str) -> bool:
    return word.upper() in ABBREVIATIONS or word.upper() in VAGUE_ZONES


@cache
def zone_cities() -> set[str]:
    return {
        name.rpartition("/")[2].lower() for name in available_timezones() if re.match("[AEIP][a-z]+/[A-Z][a-z]", name)
    }


def in_utc(local: Array, zone: tzinfo, where: str) -> Array:
    """Dates that were read off the clocks of a zone."""
    if isinstance(zone, timezone):
        return local - zone.utcoffset(None).total_seconds()
    try:
        stamps = _stamps(local).tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except Exception:  # its type depends on the version of pandas
        raise InputError(
            f"{where}: some times fall in the hour that {zone} has twice. Give --time-zone as an offset, like +01:00."
        ) from None
    return np.asarray((stamps - J2000).total_seconds())


def from_abbreviation(local: Array, name: str, where: str) -> Array:
    """People write CET in summer too. So an abbreviation holds only while its own places keep that time."""
    if name.upper() not in ABBREVIATIONS:
        raise InputError(f"{where}: the times are not in UTC, and {name!r} means different things. {ASK_FOR_ZONE}")
    hours, place = ABBREVIATIONS[name.upper()]
    dates = local - HOUR * hours
    stamps = _stamps(np.unique(np.floor(dates[np.isfinite(dates)] / 1800)) * 1800).dropna()
    ahead = (stamps.tz_localize(UTC).tz_convert(place).tz_localize(None) - stamps).total_seconds()
    if len(stamps) and np.mean(ahead != HOUR * hours) > 0.02:
        raise InputError(
            f"{where}: the times are in {name.upper()}, which is {hours:+03d}:00, on dates when {place} keeps another "
            f"time. Give --time-zone {hours:+03d}:00 or --time-zone {place}."
        )
    return dates


def _stamps(dates: Array) -> pd.DatetimeIndex:
    dates = np.where(np.abs(dates) < _FARTHEST, dates, np.nan)
    return pd.DatetimeIndex(np.datetime64("2000-01-01T12", "us") + np.rint(dates * 1e6).astype("timedelta64[us]"))
