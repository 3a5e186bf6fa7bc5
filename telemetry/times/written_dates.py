"""Times written as text. A cell is read whole or not at all: each digit is a field, and each word has a meaning."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import seconds_since_j2000
from ...units import DAY, HOUR, MINUTE
from ..celestial import tai_minus_utc, utc_and_leaps
from .date_layouts import DateLayout, Span, layout_of_shape
from .date_words import Meaning, Phrases, meanings
from .zones import from_abbreviation, in_utc, parse_zone

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST_CELL = 120
_MOST_SHAPES = 3000  # any that are rarer are no times
_ROWS_AT_ONCE = 20_000  # which fit in the processor's cache
_ZEROS = str.maketrans("123456789", "0" * 9)
_NOT_UNDERSTOOD = 0.2  # of the rows. Fewer with unknown words are taken for remarks, and left out

Rows = NDArray[np.intp]
Characters = NDArray[np.unsignedinteger[Any]]


@dataclass(frozen=True)
class WrittenTimes:
    """Dates as the clock showed them, in seconds since J2000, with NaN where there is none."""

    local: Array
    zones: dict[str, Rows]  # the rows that state each
    scales: dict[str, Rows]
    sixty: NDArray[np.bool_]  # the seconds are 60 or more
    dated: bool = True  # else they count from a midnight, and may pass 24 hours
    timed: bool = True
    order: str = ""  # of day, month and year, where it had to be found


def parse_time(value: str | datetime, what: str) -> float:
    """One time, in UTC unless it states a zone or a scale. Errors call it `what`."""
    if isinstance(value, datetime):
        return seconds_since_j2000(value if value.tzinfo else value.replace(tzinfo=UTC))
    seconds = written_dates(pd.Series([str(value)]), what)[0] if re.match(r"\s*\d{4}", str(value)) else np.nan
    if np.isnan(seconds):
        raise InputError(f"{what}: {value!r} is not a time. Write it like 2024-03-01 or 2024-03-01T12:30:00Z.")
    return float(seconds)


def written_dates(cells: "pd.Series[str]", where: str) -> Array:
    """The cells' dates, with the zones and scales that they state themselves applied."""
    return dates_and_leaps(cells, where)[0]


def dates_and_leaps(cells: "pd.Series[str]", where: str) -> tuple[Array, NDArray[np.bool_]]:
    """The same, and which of them lie within a leap second of UTC."""
    written = read_written(cells, where)
    dates = written.local if written.dated else np.full(len(cells), np.nan)
    for name, rows in written.zones.items():
        zone = parse_zone(name)
        dates[rows] = in_utc(dates[rows], zone, where) if zone else from_abbreviation(dates[rows], name, where)
    leaps = within_leap_seconds(dates, written.sixty)
    for scale, rows in written.scales.items():
        dates[rows], leaps[rows] = utc_and_leaps(scale, dates[rows])
    return dates, leaps


def within_leap_seconds(dates: Array, sixty: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Elsewhere a second of 60 comes from rounding."""
    leaps = sixty.copy()
    leaps[sixty] = tai_minus_utc(dates[sixty]) > tai_minus_utc(dates[sixty] - 1) + 0.5
    return leaps


def midnights(year: Any, month: Any, day: Any) -> Array:
    """In seconds since J2000, or NaN. A `month` of 0 makes `day` count through the year. Years may have two digits."""
    year, month, day = (np.clip(each, -1, 10_000) for each in np.broadcast_arrays(year, month, day))
    if (short := year < 100).any():
        year = np.where(short, 1957 + (year - 57) % 100, year)
    known = (year >= 1000) & (year < 10_000) & (month >= 0) & (month <= 12) & (day >= 1)
    known &= np.floor(total := year + month + day) == total
    months = np.where(known, 12 * (year - 1970) + np.maximum(month, 1) - 1, 360).astype(int)
    lowest = months.min(initial=360)
    starts = np.arange(lowest, months.max(initial=360) + 13).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    first, following = starts[months - lowest], starts[months - lowest + np.where(month == 0, 12, 1)]
    return np.where(known & (day <= following - first), (first + day - 1 - 10957.5) * DAY, np.nan)


def read_written(cells: "pd.Series[str]", where: str, order: str | None = None) -> WrittenTimes:
    texts, characters, groups = _by_shape(cells)
    layouts = {at: layout for at in groups if (layout := layout_of_shape(at)) and _may_be_a_time(layout)}
    said: Counter[Phrases] = Counter()
    for at, layout in layouts.items():
        said[layout.phrases] += len(groups[at])
    meaning = meanings(said)
    if strange := [at for at in layouts if meaning[layouts[at].phrases].unknown]:
        if sum(len(groups[at]) for at in strange) > _NOT_UNDERSTOOD * said.total():
            row, unknown = groups[strange[0]][0], meaning[layouts[strange[0]].phrases].unknown
            raise InputError(
                f"{where}, line {cells.index[row]}: {' '.join(unknown)!r} in the time {texts[row].strip()!r} is not "
                "understood, and may change its meaning. Remove it, or write the times like 2024-03-01T13:30:00Z."
            )
        layouts = {at: layout for at, layout in layouts.items() if at not in strange}
    dated = 2 * sum(len(groups[at]) for at in layouts if layouts[at].date) >= sum(len(groups[at]) for at in layouts)
    layouts = {at: layout for at, layout in layouts.items() if bool(layout.date) == dated}
    open_ = any(_is_open(layout, meaning[layout.phrases]) for layout in layouts.values())
    days = {each: np.full(len(cells), np.nan) for each in ([order] if order else DATE_ORDERS if open_ else ["dmy"])}
    clocks, sixty = np.zeros(len(cells)), np.zeros(len(cells), dtype=bool)
    zones, scales = dict[str, list[Rows]](), dict[str, list[Rows]]()
    for at, layout in layouts.items():
        own = meaning[layout.phrases]
        for rows in np.array_split(groups[at], len(groups[at]) // _ROWS_AT_ONCE + 1):
            digits = characters[rows]
            clocks[rows], sixty[rows] = _clocks(digits, layout, own)
            for each, found in days.items():
                found[rows] = _days(digits, layout, own, each, named_order=order) if dated else 0.0
            for name, among in _zones(digits, layout, own).items():
                zones.setdefault(name, []).append(rows[among])
            scales.setdefault(own.scale, []).append(rows)
    chosen = _order({each: found + clocks for each, found in days.items()}, texts, where)
    stated = ({name: np.sort(np.concatenate(rows)) for name, rows in kind.items() if name} for kind in (zones, scales))
    timed = any(layout.clock for layout in layouts.values())
    return WrittenTimes(days[chosen] + clocks, next(stated), next(stated), sixty, dated, timed, chosen * open_)


def _by_shape(cells: "pd.Series[str]") -> tuple[NDArray[np.object_], Characters, dict[str, Rows]]:
    """The cells as plain text and as rows of characters, and the rows of each of the commonest shapes."""
    texts = cells.to_numpy(dtype=object)
    try:
        joined = "".join(texts)
    except TypeError:  # some are empty, or pandas has taken them for numbers
        texts = np.array(list(map(str, cells.to_numpy(dtype=object, na_value=""))), dtype=object)
        joined = "".join(texts)
    if not (is_ascii := joined.isascii()):
        joined = unicodedata.normalize("NFKC", "\0".join(text.replace("\0", "") for text in texts)).replace("−", "-")
        texts = np.array(re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), joined).split("\0"), dtype=object)
    width = 8 * (min(max(map(len, texts), default=0), _LONGEST_CELL) // 8 + 1)
    characters: Any = (
        texts.astype(f"{'US'[is_ascii]}{width}").view(np.uint8 if is_ascii else np.uint32).reshape(-1, width)
    )
    hashes = np.empty(len(texts), np.uint64)
    factors = np.random.default_rng(0).integers(0, 2**63, width * characters.itemsize // 8, np.uint64) * 2 + 1
    for first in range(0, len(texts), _ROWS_AT_ONCE):
        part = characters[first : first + _ROWS_AT_ONCE]
        digits = part - ord("0")
        parts = (part - digits * (digits < 10)).view(np.uint64)
        hashes[first : first + _ROWS_AT_ONCE] = (parts ^ (parts >> 29)) @ factors
    codes = pd.factorize(hashes)[0]
    counts, order = np.bincount(codes), np.argsort(codes, kind="stable")
    ends, commonest = np.cumsum(counts), np.argsort(-counts, kind="stable")[:_MOST_SHAPES]
    groups = (order[ends[at] - counts[at] : ends[at]] for at in commonest)
    return (
        texts,
        characters,
        {texts[rows[0]].translate(_ZEROS): rows for rows in groups if len(texts[rows[0]]) <= _LONGEST_CELL},
    )


def _may_be_a_time(layout: DateLayout) -> bool:
    return 2 <= len(layout.date) <= 3 or (not layout.date and len(layout.clock) > 2)


def _is_open(layout: DateLayout, meaning: Meaning) -> bool:
    return len(layout.date) == 3 and not meaning.month and layout.date[0][1] - layout.date[0][0] != 4


def _field(digits: Characters, span: Span) -> Array:
    value = np.zeros(len(digits))
    for at in range(span[0], min(span[1], span[0] + 15)):
        value *= 10
        value += digits[:, at] - ord("0")
    return value


def _clocks(digits: Characters, layout: DateLayout, meaning: Meaning) -> tuple[Array, NDArray[np.bool_]]:
    spans = [*layout.clock, *[(0, 0)] * 4]
    hours, minutes, seconds, decimals = (_field(digits, span) for span in spans[:4])
    seconds += decimals / 10.0 ** min(spans[3][1] - spans[3][0], 15)
    possible = (minutes < 60) & (seconds < 61) & (hours < 1e6) & ((hours <= 12) | (meaning.half != "am"))
    if layout.date or meaning.half:
        possible &= (hours < 24) | ((hours == 24) & (minutes + seconds == 0))
    if meaning.half:
        hours = hours % 12 + 12 * (meaning.half == "pm")
    whole = DAY * _field(digits, layout.days or (0, 0)) + HOUR * hours + MINUTE * minutes + seconds
    return np.where(possible & (not (layout.days and layout.date)), whole, np.nan), seconds >= 60


def _days(digits: Characters, layout: DateLayout, meaning: Meaning, order: str, named_order: str | None) -> Any:
    fields, lengths = [_field(digits, span) for span in layout.date], [last - first for first, last in layout.date]
    if meaning.month and len(fields) == 2:
        letters = "yd" if lengths[0] == 4 or (named_order == "ymd" and lengths[1] != 4) else "dy"
    elif len(fields) == 2:
        letters = "yd" if lengths[1] == 3 else "dy" if lengths == [3, 4] else "dd"
    else:
        letters = "ymd" if lengths[0] == 4 else order
    by_letter = dict(zip(letters, fields, strict=True))
    if "y" not in by_letter or lengths[letters.index("y")] not in (2, 4) or (meaning.month and "m" in letters):
        return np.nan
    month = np.where(by_letter["m"] > 0, by_letter["m"], -1) if "m" in letters else meaning.month
    year = np.where((by_letter["y"] < 100) & (lengths[letters.index("y")] == 4), 100, by_letter["y"])
    return midnights(year, month, by_letter["d"])


def _zones(digits: Characters, layout: DateLayout, meaning: Meaning) -> dict[str, Any]:
    """The rows of each. Beside an offset, a zone's name says nothing more."""
    if not layout.offset:
        return {layout.region or meaning.zone: slice(None)}
    sign, hours, minutes = layout.offset
    offsets = (100 * _field(digits, hours) + _field(digits, (0, 0) if minutes[0] < 0 else minutes)).astype(int)
    return {
        f"{'-+'[sign > 0]}{each // 100:02d}:{each % 100:02d}" if each else "UTC": offsets == each
        for each in np.flatnonzero(np.bincount(offsets)).tolist()
    }


def _order(readings: dict[str, Array], texts: NDArray[np.object_], where: str) -> str:
    """Where the order of day and month is open, the one that reads the most rows is taken, if there is only one."""
    most = max(np.isfinite(reading).sum() for reading in readings.values())
    first, *others = best = [each for each, reading in readings.items() if np.isfinite(reading).sum() == most]
    for other in others:
        if (differs := np.nan_to_num(readings[first]) != np.nan_to_num(readings[other])).any():
            raise InputError(
                f"{where}: in {texts[differs.argmax()].strip()!r} the order of day, month and year is ambiguous. "
                f"Give --date-order {' or '.join(best)}."
            )
    return first
