"""Which columns of a table hold its times, and which part of them each holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, suggestion
from ..sheets.sheet import Sheet
from ..written_units import DURATION, unit_of, without_folders
from .time_labels import GROUND_WORDS, ORIGINS, TIME_WORDS, time_words
from .zones import parse_zone

KINDS = ("unix", "gps", "jd", "mjd", "excel", *DURATION.usual)  # those that messages offer
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
# The parts that a column's name shows, without the words that say whose time it is
_PARTS = {
    "year": "year|yyyy|yy|yr|jahr",
    "month": "month|mon|mo|monat",
    "day": "day|dd|dom|day of month",
    "doy": "doy|ddd|day (of )?year|year day|yday",
    "hour": "hour|hr|hh|h|stunde",
    "minute": "minute|min|mn|mi",
    "second": "second|s|ss|sekunde",
    "week": "week( (number|num|no))?|wn|wk",
    "tow": "(i ?)?tow( m?s)?|sow|(m?s )?(of )?week( m?s)?",
    "sod": "sod|tod|(m?s )?(of|in) day( m?s)?|(m?s )?since midnight( m?s)?|day m?s",
    "fraction": "[mun]s|sub ?(s|seconds?)|frac(tion(al)?)?( s)?|fine|centis\\w*|hundredths",
    "zone": "zone|tz|offset|scale|system|(time|zeit)(zone|scale|base|basis)|(gmt|tz|utc) ?off(set)?",
    "half": "(am ?)?pm|meridiem",
}
_WHOSE = {
    "time",
    "timestamp",
    "stamp",
    "date",
    "gps",
    "gpst",
    "gnss",
    "utc",
    "ut",
    "rtc",
    "obc",
    "obt",
    "tv",
    "header",
    "unix",
}
_DATE_WORDS = {"date", "datum", "fecha"}
_A_DAY = r"\d{4}\W?(\d\d\W?\d\d|\d{3})( 00:00:00)?|\d\d?\W\w{1,9}\W\d{2,4}|\d{5}(\.0)?"
_A_COUNT = r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?"


@dataclass(frozen=True)
class TimeColumns:
    """Columns by their part of the time, and what the user says that their numbers count.

    A `stamp` is a whole time. A `date` or a `week` goes with a `clock`, and the others are those of `_PARTS`.
    """

    parts: dict[str, int]
    kind: str = ""

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(self.parts.values())


def chosen_clock(sheet: Sheet, flags: Sequence[str], notes: list[str]) -> TimeColumns:
    """The first that a flag names and the table has, or else the one that the header shows."""
    return next(filter(None, (named_clock(sheet, flag) for flag in flags)), None) or find_clock(sheet, notes)


def named_clock(sheet: Sheet, text: str) -> TimeColumns | None:
    """The clock that COLUMN, DATE,CLOCK or more columns name, with or without :KIND, if the table has it."""
    name, _, kind = text.rpartition(":")
    is_kind = kind.lower() in (*ORIGINS, "hhmmss") or unit_of(kind, DURATION)
    name, kind = (name, kind.lower()) if name and is_kind else (text, "")
    for names in ([name], name.split(",")):
        columns = [column for part in names if (column := sheet.column(part)) is not None]
        if len(columns) == len(names) and (clock := clock_of(sheet, columns)):
            return replace(clock, kind=kind)
    return None


def clock_of(sheet: Sheet, columns: Sequence[int]) -> TimeColumns | None:
    """Each column's part is what its name shows. Else two are a date and a clock, and six a year to a second."""
    parts = {_part(sheet, column): column for column in columns}
    if len(columns) == 1:
        parts = {"stamp": columns[0]}
    elif len(columns) == 2 and "year" not in parts:
        parts = {"week" if "week" in parts else "date": parts.get("week", columns[0])}
        parts["clock"] = next(
            column for column in reversed(columns) if column not in parts.values() or columns[0] == columns[1]
        )
    elif "" in parts or len(parts) < len(columns) or "year" not in parts:
        if len(columns) not in (len(CALENDAR), len(CALENDAR) + 1):
            return None
        parts = dict(zip((*CALENDAR, "fraction"), columns, strict=False))
    return _completed(sheet, parts)


def find_clock(sheet: Sheet, notes: list[str]) -> TimeColumns:
    """The clock, by the header and the first rows. One on board is preferred to the time of reception."""
    said = {
        column: time_words(without_folders(name) if name.count("/") > 1 or name[:1] == "/" else name)
        for column, name in enumerate(sheet.names)
    }
    parts = _parts(sheet)
    found = [
        column
        for column, each in said.items()
        if TIME_WORDS & ({*each} - {"t"} | {*each[:1]}) or "mod jd" in " ".join(each)
    ]
    found = [at for at in found if said[at][0] != "t" or {*said[at]} <= {"t", "utc", "tai", *KINDS}]
    found = [
        at for at in found if _part(sheet, at) not in ("zone", "year", "month", "day", "doy", "hour", "minute", "week")
    ]
    if len(found) > 1 and parts.get("fraction") in found and _is_fraction(sheet, parts["fraction"]):
        found.remove(parts["fraction"])
    if "year" in parts and parts.get("second") in found:
        found.remove(parts["second"])
    chosen = [column for column in found if not GROUND_WORDS & {*said[column]}]
    tow = parts.get("tow", parts.get("second", next(iter(chosen), parts.get("fraction"))))
    if "week" in parts and tow is not None and not any(_is_whole_time(sheet.sample(at)[:5]) for at in chosen):
        return _completed(sheet, {"week": parts["week"], "clock": tow})
    if not chosen and "year" in parts and ("doy" in parts or {"month", "day"} <= {*parts}):
        return _completed(sheet, {"year": parts["year"]})
    chosen = chosen or found
    days = [column for column in chosen if _DATE_WORDS & {*said[column]} and "time" not in said[column]]
    if len(chosen) == 2 and len(days) == 1:
        return _completed(sheet, {"date": days[0], "clock": next(at for at in chosen if at not in days)})
    for plain in (("time",), ("timestamp",), ("time", "utc"), ("utc",)):
        chosen = [column for column in chosen if said[column] == plain] or chosen
    if len(chosen) > 1:
        chosen = [column for column in chosen if _is_whole_time(sheet.sample(column)[:5])] or chosen
    if not chosen:
        raise InputError(
            f"{sheet.where}: no column is named as a time. Give --time COLUMN. {suggestion('time', sheet.names)}"
        )
    listed = ", ".join(repr(sheet.names[column]) for column in found)
    if len(chosen) > 1 and not all(re.match(r"\w+\.\w+(Gregorian|ModJulian)$", sheet.names[at]) for at in chosen):
        raise InputError(f"{sheet.where}: the time may be any of {listed}. Choose with --time COLUMN.")
    clock = _completed(sheet, {"stamp": chosen[0]})
    if {*found} - {*clock.columns}:
        notes.append(f"{sheet.where}: {sheet.names[chosen[0]]!r} is taken as the time. --time chooses among {listed}.")
    return clock


def _part(sheet: Sheet, column: int) -> str:
    said = time_words(without_folders(sheet.names[column]))
    core = " ".join(word for word in said if word not in _WHOSE)
    part = next((part for part, names in _PARTS.items() if re.fullmatch(names, core)), "")
    return "" if core in ("offset", "scale", "system") and not {"time", "utc"} & {*said} else part


def _parts(sheet: Sheet) -> dict[str, int]:
    found = {_part(sheet, column): column for column in reversed(range(len(sheet.names)))}
    twice = [column for column, name in enumerate(sheet.names) if name.lower() == "mm"]  # as in yyyy, MM, dd, hh, mm
    for column, heading in enumerate(sheet.headings[:200]):  # whatever their names
        cell = (
            ""
            if heading.numeric or re.search("(?i)station|site|operator", heading.name)
            else "".join(sheet.sample(column)[:1])
        )
        if re.fullmatch(r"(?i)[ap]\.? ?m\.?", cell):
            found.setdefault("half", column)
        elif re.fullmatch(r"[-+]\d\d:\d\d|TAI|GPST|[A-Z][a-z]+/\w+", cell) and (cell[0] in "TG" or parse_zone(cell)):
            found.setdefault("zone", column)
    return dict(zip([part for part in ("month", "minute") if part not in found], twice, strict=False)) | found


def _is_whole_time(sample: list[str]) -> bool:
    """A date with a clock, or a number too large for a time of the week."""
    return any(
        re.search(r"\d\W\w+\W\d.*\d:\d\d|\d:\d\d:\d\d.* \d{4}|^\d{10}|^\d\.\d+[eE]\+?(09|1\d)", cell) for cell in sample
    )


def _is_fraction(sheet: Sheet, column: int) -> bool:
    """Whether its first rows stay below a second."""
    unit = next((DURATION.usual[word] for word in time_words(sheet.names[column]) if word in ("ms", "us", "ns")), 0)
    counts = [float(cell.replace(",", ".")) for cell in sheet.sample(column) if re.fullmatch(_A_COUNT, cell)]
    return bool(counts) and 0 <= min(counts) <= max(counts) and max(counts) * unit < 1


def _completed(sheet: Sheet, parts: dict[str, int]) -> TimeColumns:
    """With the columns that hold what these lack: a date, a clock, parts of a second, a zone."""
    free = {part: column for part, column in _parts(sheet).items() if column not in parts.values()}
    sample = sheet.sample(parts["stamp"])[:5] if "stamp" in parts else []
    by_date = [part for part in ("year", *(["doy"] if "month" not in free else ["month", "day"])) if part in free]
    by_clock = [part for part in (["sod"] if "hour" not in free else CALENDAR[3:]) if part in free]
    if sample and all(re.fullmatch(r"\d\d?:\d\d:[\d.,]+\D*|\d{1,6}(\.\d*)?", cell) for cell in sample):
        days = [
            at for at in range(len(sheet.names)) if time_words(sheet.names[at]) in [(word,) for word in _DATE_WORDS]
        ]
        if "year" in by_date and len(by_date) > 1 and not by_clock and not re.fullmatch(r"\d{5}\.\d+", sample[0]):
            parts = {"clock": parts["stamp"]} | {part: free[part] for part in by_date}
        elif days and days[0] != parts["stamp"] and ":" in sample[0]:
            parts = {"date": days[0], "clock": parts["stamp"]}
    if "stamp" in parts and sample and by_clock and all(re.fullmatch(_A_DAY, cell) for cell in sample):
        parts = {"date": parts["stamp"]} | {part: free[part] for part in by_clock}
    if [*parts] == ["year"]:
        parts |= {part: free[part] for part in ("doy", "month", "day", *by_clock) if part in free}
    if "fraction" in free and "fraction" not in parts and _is_fraction(sheet, free["fraction"]):
        parts["fraction"] = free["fraction"]
    return TimeColumns(parts | {part: free[part] for part in ("zone", "half") if part in free})
