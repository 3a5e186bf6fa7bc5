"""What a header and a title say of the times: their zone or scale, their unit, and from when they count."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd

from ..written_units import BRACKETS, DURATION, unit_of, words
from .written_dates import written_dates
from .zones import SCALE_NAMES, UTC_NAMES, is_zone_word, parse_zone, zone_cities

TIME_WORDS = {"time", "timestamp", "datetime", "date", "utc", "epoch", "unix", "jd", "mjd", "t", "ts", "stamp", "utcg"}
TIME_WORDS |= {"gmt", "rtc", "obt", "scet", "elapsed", "met", "zeit", "datum", "fecha", "hora", "gregorian", "gpst"}
TIME_WORDS |= {
    "tai",
    "uptime",
    "mjd2000",
    "datenum",
    "uhrzeit",
    "zeitstempel",
    "tiempo",
    "heure",
    "时间",
    "時刻",
    "время",
}
GROUND_WORDS = {
    "observed",
    "received",
    "receive",
    "reception",
    "rx",
    "ground",
    "ert",
    "created",
    "acquisition",
    "ingest",
}
UNIX_ZERO = -946728000.0
ORIGINS = ("unix", "gps", "jd", "mjd", "mjd2000", "gmat", "excel", "datenum")
_ELAPSED_WORDS = {"elapsed", "met", "uptime", "since", "j2000", "boot", "relative", "rel", "epsec", "monotonic"}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "millis": "ms", "msec": "ms", "milliseconds": "ms", "usec": "us"}
_SPELLINGS |= {"micros": "us", "microseconds": "us", "nsec": "ns", "nanos": "ns", "nanoseconds": "ns", "minutes": "min"}
_SPELLINGS |= {"millisecond": "ms", "millisec": "ms", "microsecond": "us", "microsec": "us", "nanosecond": "ns"}
_SPELLINGS |= {"nanosec": "ns", "mins": "min", "hours": "h", "hrs": "h", "days": "d", "julian": "jd", "posix": "unix"}
_SPELLINGS |= {"times": "time", "timestamps": "timestamp", "dates": "date", "modified": "mod", "jdate": "jd"}
_PREFIXED = {"milli": "ms", "micro": "us", "mikro": "us", "nanos": "ns"}  # in any language
# Words that say whose time it is, or which field of one, and nothing of how to read it
_PLAIN = re.compile(
    r"sample|packet|pkt|frame|record|row|meas|measurement|generation|gen|source|sat|satellite|sc|spacecraft|obc|adcs|acs"
    r"|on|board|onboard|mag|magnetometer|gyro|imu|sensor|tm|tlm|telemetry|hk|beacon|log|data|obs|observation|system|sys"
    r"|at|of|in|the|and|iso|iso8601|8601|rfc3339|str|string|text|formatted|value|raw|header|clock|cdf|coarse|fine|number"
    r"|year|yyyy|yr|month|mon|day|dd|doy|hour|hr|hh|minute|second|ss|mm|week|wn|wk|tow|sow|itow|sod|frac|fraction|subsec"
    r"|subseconds?|start|end|stop|begin|mid|middle|centre|center|from|fix|orbit|mission|station|server|index|tag|mod|tv"
)
_GLUED = re.compile(r"time|stamp|date|gps|utc|tai|unix|posix|local|epoch|week|tow|elapsed|[mun]?secs?|seconds|[mun]s")
_FORMAT = re.compile(r"(?i)(?<![a-z])(?:(?:y{2,4}|m{2,3}|d{2,3}|hh|ss|s{3,}|f{3,})[-/.:T ]?){2,}Z?(?![a-z])")
_OFFSET = re.compile(
    r"(?i)(?:(?:utc|gmt)[ _]?([-+]|plus|minus|[pm](?=\d))[ _]?|(?<![\w:])([-+])(?=\d\d:?\d\d))"
    r"(\d\d?)(?:[:_]?(\d\d)|[.,](\d\d?))?(?!\d)( ?(?:s|sec|seconds|min|minutes)\b)?"
)
_MINUTES = {"0": "00", "00": "00", "5": "30", "50": "30", "30": "30", "75": "45", "45": "45"}  # after a decimal mark
_REGION = re.compile(r"\bEtc/GMT[-+]\d+|\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]*[a-z]){1,2}\b")
_SINCE = re.compile(r"(?i)(?:since|from|after|past)[ _:]*(\d{4}(?![-/.:_\d])|\d+[-/._ ]\w+[-/._ T][\d:._ T]*\d)")


@dataclass(frozen=True)
class TimeLabel:
    """What is said of a column of times."""

    words: tuple[str, ...] = ()
    zone: str = ""
    scale: str = ""
    unit: float | None = None  # in seconds
    origin: str = ""
    epoch: float | None = None
    elapsed: bool = False
    order: str | None = None
    compact: bool = False  # as hhmmss
    unknown: tuple[str, ...] = ()


@lru_cache(maxsize=4096)
def time_words(name: str) -> tuple[str, ...]:
    """In one spelling each. Words that were run together, as in GPSTIME, are apart."""
    said: list[str] = []
    for word in words(name[:500]):
        parts = _GLUED.findall(word)
        said += parts if "".join(parts) == word and word not in TIME_WORDS and word not in _SPELLINGS else [word]
    return tuple(_SPELLINGS.get(word) or _PREFIXED.get(word[:5], word) for word in said)


def time_label(name: str, below: str = "") -> TimeLabel:
    """From a column's name and its cell in a row of units. The folders of a path say nothing."""
    path = re.fullmatch(r"[\w .-]*(?:/[\w .-]+)*/([^/]+)", name)
    text = f"{path[1] if path and not _REGION.search(name) and len(path[1]) > 3 else name} ({below})"[:500]
    text, zone = without_zone(text)
    epoch, origin = None, ""
    if since := _SINCE.search(text):
        day = since[1].replace("_", "-") + "-01-01" * (len(since[1]) == 4)
        epoch, text = float(written_dates(pd.Series([day]), repr(name))[0]), text.replace(since[0], " ")
        origin, epoch = (
            ("unix", None) if epoch == UNIX_ZERO and not zone else ("", None if math.isnan(epoch) else epoch)
        )
        text += " since" * (epoch is None and not origin)
    formats = "".join(_FORMAT.findall(text)).lower()
    hinted = re.search(r"(d)d\W?(m)m\W?(y)y|(m)m\W?(d)d\W?(y)y|(y)y\W?(m)m\W?(d)d", formats)
    text, unit = _FORMAT.sub(" ", text), None
    for group in list(BRACKETS.finditer(text)):
        if stated := unit_of(group[1], DURATION):
            unit, text = stated.size, text.replace(group[0], " ")
    said = time_words(
        re.sub(r"(?i)since[ _](the[ _])?(unix[ _])?epoch", " unix ", text) if "unix" in text.lower() else text
    )
    said = tuple(" ".join(said).replace("ep s", "epsec").replace("mjd 2000", "mjd2000").split())
    said = said[1:] if re.match(r"\w+\.[A-Z]", name) and said[0] not in TIME_WORDS else said  # GMAT's spacecraft
    scales = [SCALE_NAMES[word.upper()] for word in said if word.upper() in SCALE_NAMES]
    in_utc = any(word.upper() in UTC_NAMES for word in said)
    zone = zone or next((word for word in said if is_zone_word(word)), "") or "UTC" * in_utc
    units = [DURATION.usual[word] for word in said if word in DURATION.usual]
    if "mod jd" in " ".join(said):
        origin = "gmat" if re.search(r"(A1|TAI|UTC|TT|TDB)ModJulian", name) else "mjd"
    origin = origin or next((word for word in said if word in ORIGINS and word != "gps"), "gps" * ("GPS" in scales))
    known = {*TIME_WORDS, *GROUND_WORDS, *_ELAPSED_WORDS, *ORIGINS, *DURATION.usual, zone.lower()}
    others = [word for word in said if word not in known and word.upper() not in (*SCALE_NAMES, *UTC_NAMES)]
    unknown = tuple(word for word in others if not _PLAIN.fullmatch(word))
    return TimeLabel(
        said,
        zone or next((word for word in unknown if word in zone_cities()), ""),
        "" if in_utc or (origin == "unix" and scales == ["GPS"]) else next(iter(scales), ""),
        unit or next(reversed(units), None),
        origin,
        epoch,
        bool(_ELAPSED_WORDS & {*said}) or epoch is not None,
        "".join(filter(None, hinted.groups())) if hinted else None,
        "hhmmss" in formats,
        unknown,
    )


def without_zone(text: str) -> tuple[str, str]:
    """The text without a region or an offset, and that zone. One that cannot be read is given as it is written."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    if (region := _REGION.search(text)) and parse_zone(region[0]):
        return text.replace(region[0], " "), region[0]
    if offset := _OFFSET.search(text):
        sign = "-" if (offset[1] or offset[2]).lower() in ("-", "minus", "m") else "+"
        zone = f"{sign}{int(offset[3]):02d}:{offset[4] or _MINUTES.get(offset[5] or '0')}"
        return text.replace(offset[0], " "), zone if parse_zone(zone) and not offset[6] else offset[0]
    return text, ""
