"""A table's times as UTC: its columns put together, then their zone and scale applied."""

import re
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import J2000
from ...units import DAY, HOUR, MINUTE
from ..sheets.cells import numbers
from ..sheets.sheet import Mask, Sheet
from ..written_units import DURATION, unit_of
from .conventions import Conventions
from .counted_times import GPS_ZERO, check_restarts, counted
from .reckoning import BY_FLAG, ClockReadings, in_utc_by_all_said
from .time_columns import TimeColumns
from .time_labels import ORIGINS, TimeLabel, time_label
from .written_dates import midnights, read_written

_WEEK, _WEEKS_TO_ROLLOVER = 7 * DAY, 1024
_A_COUNT = r"\s*[-+]?\d+([ \xa0']\d{3})*((,\d+)*(\.\d*)?|(\.\d{3})+,\d*)([eE][-+]?\d+)?\s*"


@dataclass(frozen=True)
class Stamps:
    """The rows' dates, with NaN where there is none."""

    dates: Array
    leaps: Mask  # within a leap second, and dated as the second after it
    account: str  # how they were read

    @property
    def by_flag(self) -> bool:
        """Whether a flag has moved them from UTC."""
        return self.account.endswith(BY_FLAG)


def read_clock(sheet: Sheet, frame: pd.DataFrame, clock: TimeColumns, given: Conventions, notes: list[str]) -> Stamps:
    reader = _ClockReader(sheet, frame, clock, given, notes)
    readings = reader.readings()
    if np.isnan(readings.local).all() and len(filled := frame[clock.columns[0]].dropna()):
        shown = " ".join(str(frame.at[filled.index[0], column])[:40] for column in clock.columns)
        raise InputError(
            f"{reader.where}, line {filled.index[0]}: {shown!r} is not a date with a time. Name the right column with "
            "--time COLUMN, or two with --time DATE,CLOCK. For a clock without a date, give --epoch DATE."
        )
    if given.epoch is not None and not reader.used_epoch and not given.shared:
        notes.append(f"{reader.where} has its own dates, so --epoch is not used for it.")
    stated = frame[clock.parts["zone"]] if "zone" in clock.parts else None
    title = sheet.context(clock.columns)
    dates, leaps, reckoning = in_utc_by_all_said(
        readings, frame.index, stated, reader.label, title, given, reader.where, notes
    )
    return Stamps(dates, leaps, f"time from {sheet.listed(clock.columns)} as {readings.form}, {reckoning}")


class _ClockReader:
    """Puts the parts of the times together."""

    def __init__(
        self, sheet: Sheet, frame: pd.DataFrame, clock: TimeColumns, given: Conventions, notes: list[str]
    ) -> None:
        self.sheet, self.frame, self.parts, self.kind = sheet, frame, clock.parts, clock.kind
        self.given, self.notes, self.used_epoch = given, notes, False
        self.where = f"{sheet.where}, column {sheet.listed(clock.columns)!r}"
        self.labels = {part: time_label(sheet.names[at], sheet.headings[at].unit) for part, at in clock.parts.items()}
        own = [label for part, label in self.labels.items() if part not in ("zone", "half")]
        self.label = TimeLabel(
            tuple(word for label in own for word in label.words),
            next((label.zone for label in own if label.zone), ""),
            ""
            if self.kind == "unix" and own[0].scale == "GPS"
            else next((label.scale for label in own if label.scale), ""),
            unknown=tuple(word for label in own for word in label.unknown),
        )

    def readings(self) -> ClockReadings:
        if "stamp" in self.parts:
            found = self.whole("stamp", self.kind)
        elif "week" in self.parts:
            found = self.by_week()
        elif "year" in self.parts:
            found = self.with_clock(self.by_calendar())
        else:
            found = self.by_date()
        return self.with_fraction(found, "fraction", "") if "fraction" in self.parts else found

    def cells(self, part: str) -> Any:
        return self.frame[self.parts[part]]

    def numbers(self, part: str) -> Array:
        return numbers(self.cells(part), self.sheet)

    def sample(self, part: str) -> list[str]:
        filled = self.cells(part).iloc[:: len(self.frame) // 2000 + 1].dropna()
        filled = filled if len(filled) else self.cells(part).dropna()
        return [str(cell) for cell in filled.iloc[:: len(filled) // 200 + 1]]

    def are_counts(self, part: str) -> bool:
        sample = self.sample(part)
        return 2 * sum(bool(re.fullmatch(_A_COUNT, cell[:80])) for cell in sample) > len(sample)

    def text(self, part: str) -> "pd.Series[str]":
        cells = self.cells(part)
        if cells.dtype.kind == "O" and "half" not in self.parts:
            return cast("pd.Series[str]", cells)
        texts: pd.Series[str] = cells.astype("string")
        texts = texts.str.removesuffix(".0") if cells.dtype.kind == "f" else texts
        return texts + " " + self.cells("half").astype("string") if "half" in self.parts and part != "date" else texts

    def whole(self, part: str, kind: str) -> ClockReadings:
        """A column that needs no other."""
        cells, label = self.cells(part), self.labels[part]
        if cells.dtype.kind == "M":
            aware = cells.dt.tz is not None
            seconds = (cells - (J2000 if aware else J2000.replace(tzinfo=None))).dt.total_seconds()
            zones = {"UTC": np.arange(len(cells))} if aware else {}
            return ClockReadings(seconds.to_numpy(float, na_value=np.nan), "dates", zones)
        if cells.dtype.kind == "m":
            return self.counted(cells.dt.total_seconds().to_numpy(float), "s", replace(label, elapsed=True))
        if not self.are_counts(part):
            return self.written(self.text(part), label)
        digits = [re.match(r"\s*(\d*)", cell)[1] for cell in self.sample(part)]  # type: ignore[index]
        compact = [len(cell) in (13, 14, 17) and cell[:3] in ("199", "200", "201", "202") for cell in digits]
        if not kind and label.origin in ("", "gps") and 2 * sum(compact) > len(compact):  # as in 20240301123000
            found = self.written(self.text(part), label)
            if np.isfinite(found.local).sum() >= 0.9 * cells.notna().sum():
                return found
        rounded = [
            cell for cell in self.sheet.sample(self.parts[part])[:20] if re.fullmatch(r"\d[.,]\d{1,5}E\+(09|1\d)", cell)
        ]
        if rounded and cells.nunique() < cells.notna().sum() / 2:
            raise InputError(
                f"{self.where}: a spreadsheet has rounded the times, as in {rounded[0]}. Export all their digits."
            )
        return self.counted(self.numbers(part), kind, label)

    def counted(self, counts: Array, kind: str, label: TimeLabel) -> ClockReadings:
        if self.given.epoch is not None and re.search(r"\b(sod|tod|of day|midnight)\b", " ".join(label.words)):
            return self.from_midnight(counts * self.unit(kind, label, 1.0), label, ClockReadings(counts, ""))
        found = counted(counts, kind, label, self.given.epoch, self.where, self.notes)
        if (epoch := label.epoch if self.given.epoch is None else self.given.epoch) is not None and found.elapsed:
            self.used_epoch = True
            check_restarts(found.local - epoch, self.frame, self.where)
        self.label = replace(self.label, scale=found.scale or self.label.scale, unknown=self.label.unknown * (not kind))
        return ClockReadings(found.local, found.form, civil=found.civil or label.epoch is not None)

    def written(self, texts: "pd.Series[str]", label: TimeLabel, *, needs_clock: bool = True) -> ClockReadings:
        order = (label.order if self.given.shared else None) or self.given.order or label.order
        found = read_written(texts, self.where, order)
        form = "written times" + f" ({found.order})" * bool(found.order)
        readings = ClockReadings(found.local, form, found.zones, found.scales, found.sixty)
        if not found.dated:
            return self.from_midnight(found.local, label, readings)
        if needs_clock and not found.timed and np.isfinite(found.local).sum() > 1:
            raise InputError(
                f"{self.where}: these are dates without a time of day. Name both columns with --time DATE,CLOCK."
            )
        return readings

    def from_midnight(self, seconds: Array, label: TimeLabel, readings: ClockReadings) -> ClockReadings:
        """A clock without dates, which starts again at each midnight."""
        if (epoch := self.given.epoch) is None:
            return replace(readings, local=np.full(len(seconds), np.nan))
        steps = pd.Series(seconds).ffill().diff().to_numpy()
        if not label.elapsed or np.nanmax(seconds, initial=0) < DAY:
            seconds = seconds + DAY * np.cumsum((steps < -DAY / 2) & (not label.elapsed or steps < HOUR - DAY))
        if label.elapsed:
            check_restarts(seconds, self.frame, self.where)
        self.used_epoch = True
        return replace(readings, local=epoch + seconds, form="a clock from --epoch", civil=epoch % DAY == DAY / 2)

    def unit(self, kind: str, label: TimeLabel, default: float) -> float:
        return told.size if (told := unit_of(kind, DURATION)) else label.unit or default

    def by_week(self) -> ClockReadings:
        weeks, counts = self.numbers("week"), self.numbers("clock")
        in_ms = (
            "i" in self.labels["clock"].words or "itow" in self.labels["clock"].words or np.nanmedian(counts) > _WEEK
        )
        seconds = counts * self.unit(self.kind, self.labels["clock"], 1e-3 if in_ms else 1.0)
        if np.nanmedian(weeks) < _WEEKS_TO_ROLLOVER:
            if self.given.epoch is None:
                raise InputError(
                    f"{self.where}: week {np.nanmedian(weeks):.0f} may count from any rollover of GPS weeks, which "
                    "come "
                    "every 19.6 years. Give a date near the record with --epoch."
                )
            self.used_epoch = True
            weeks = weeks + _WEEKS_TO_ROLLOVER * np.rint(
                ((self.given.epoch - GPS_ZERO) / _WEEK - weeks) / _WEEKS_TO_ROLLOVER
            )
        if self.label.scale not in ("", "GPS"):
            raise InputError(f"{self.where}: only the weeks of GPS are read. Convert them, or give another --time.")
        self.label = replace(self.label, scale="" if self.label.zone else "GPS")
        local = np.where((seconds >= 0) & (seconds <= _WEEK), GPS_ZERO + _WEEK * weeks + seconds, np.nan)
        return ClockReadings(local, "weeks and their seconds", civil=False)

    def by_calendar(self) -> ClockReadings:
        year = self.numbers("year")
        if {"month", "day"} <= {*self.parts}:
            month = self.numbers("month")
            return ClockReadings(
                midnights(year, np.where(month > 0, month, -1), self.numbers("day")), "a calendar's fields"
            )
        day = self.numbers("doy" if "doy" in self.parts else "day") if {"doy", "day"} & {*self.parts} else np.nan * year
        with np.errstate(invalid="ignore"):
            return ClockReadings(midnights(year, 0, np.floor(day)) + DAY * (day % 1), "a calendar's fields")

    def by_date(self) -> ClockReadings:
        """A date and a clock; or whole seconds and their fraction."""
        if "clock" in self.parts and not self.are_counts("clock") and self.cells("clock").dtype.kind != "m":
            if any(re.search(r"\d\W\w+\W\d.*\d:\d\d", cell) for cell in self.sample("clock")[:5]):
                return self.whole("clock", self.kind)
            if not self.is_day_count():
                dates = self.text("date").astype("string").str.replace(r"[ T]00:00:00(\.0+)?$", "", regex=True)
                return self.written(dates + " " + self.text("clock").astype("string"), self.labels["date"])
        if "clock" in self.parts and self.is_absolute_count("clock") and not self.is_absolute_count("date"):
            return self.whole("clock", self.kind)
        if self.is_day_count():
            kind = self.kind if self.kind in ORIGINS else ""
            if kind == "gps" and np.nanmedian(self.numbers("date")) < 10_000:
                self.parts = {"week": self.parts["date"], "clock": self.parts["clock"]}
                return self.by_week()
            found = self.whole("date", kind)
        elif self.cells("date").dtype.kind == "M":
            found = self.whole("date", "")
        else:
            found = self.written(self.text("date"), self.labels["date"], needs_clock=False)
        at_midnight = np.all(found.local[np.isfinite(found.local)] % DAY == DAY / 2)
        return (
            self.with_clock(found)
            if at_midnight or "clock" not in self.parts
            else self.with_fraction(found, "clock", self.kind)
        )

    def is_absolute_count(self, part: str) -> bool:
        return self.are_counts(part) and bool(np.nanmedian(self.numbers(part)) > 6e8)

    def is_day_count(self) -> bool:
        return self.are_counts("date") and not any(
            re.fullmatch(r"\d{6,8}(\.0)?", cell) for cell in self.sample("date")[:5]
        )

    def with_clock(self, days: ClockReadings) -> ClockReadings:
        if "hour" in self.parts:
            hours, minutes, seconds = (
                self.numbers(part) if part in self.parts else 0.0 for part in ("hour", "minute", "second")
            )
            if "half" in self.parts:
                half = self.cells("half").astype("string").str.replace(r"\W", "", regex=True).str.lower()
                hours = hours % 12 + half.map({"am": 0.0, "pm": 12.0}).to_numpy(float, na_value=np.nan)
            return self.with_fields(days, np.asarray(hours), np.asarray(minutes), np.asarray(seconds))
        if not (part := next((part for part in ("clock", "sod") if part in self.parts), "")):
            if "doy" not in self.parts or not np.nanmax((days.local - DAY / 2) % DAY, initial=0):
                raise InputError(
                    f"{self.where}: these are dates without a time of day. Name all its columns with --time."
                )
            return days
        if self.cells(part).dtype.kind == "m":
            return replace(days, local=days.local + self.cells(part).dt.total_seconds().to_numpy(float))
        if not self.are_counts(part):
            clock = read_written(self.text(part), self.where)
            return ClockReadings(
                days.local + (np.nan if clock.dated else clock.local), days.form, clock.zones, clock.scales, clock.sixty
            )
        counts, label = self.numbers(part), self.labels[part]
        fields = counts // 10_000, counts // 100 % 100, counts % 100
        told = self.kind == "hhmmss" or label.compact
        if not told and not (unit := self.unit(self.kind, label, 1.0 * (part == "sod"))):
            known = counts[np.isfinite(counts)]
            valid = np.mean((known < 240_000) & (known // 100 % 100 < 60) & (known % 100 < 61)) > 0.98
            padded = any(re.match(r"0\d{5}(?!\d)", cell) for cell in self.sheet.sample(self.parts[part]))
            told = bool(
                valid
                and (padded or known.max() > DAY or len(np.unique(known // 1 % 100)) > 1 < len(np.unique(known // 100)))
            )
            unit = 1.0 if not valid and np.quantile(known, 0.98) <= DAY else DAY * (known.max() < 1)
            if not told and not unit:
                raise InputError(
                    f"{self.where}: {known[0]:g} may be hhmmss or a count since midnight. Give --time "
                    "DATE,CLOCK:hhmmss, "
                    "or DATE,CLOCK:s or another unit."
                )
        if told:
            return replace(self.with_fields(days, *fields), form=f"{days.form} and hhmmss")
        seconds = np.where((counts >= 0) & (counts * unit < DAY + 1), counts * unit, np.nan)
        return replace(
            days, local=days.local + seconds, sixty=seconds >= DAY, form=f"{days.form} and a count since midnight"
        )

    def with_fields(self, days: ClockReadings, hours: Array, minutes: Array, seconds: Array) -> ClockReadings:
        possible = (hours >= 0) & (hours <= 24) & (minutes >= 0) & (minutes < 60) & (seconds >= 0) & (seconds < 61)
        with np.errstate(over="ignore", invalid="ignore"):
            local = np.where(possible, days.local + HOUR * hours + MINUTE * minutes + seconds, np.nan)
        return replace(days, local=local, sixty=np.broadcast_to(seconds >= 60, local.shape))

    def with_fraction(self, found: ClockReadings, part: str, kind: str) -> ClockReadings:
        counts, label = self.numbers(part), self.labels[part]
        if np.nanmax(found.local % 1, initial=0) > 0:  # they have their own already
            return found
        if not (unit := self.unit(kind, replace(label, unit=label.unit if label.unit != 1 else None), 0.0)):
            if np.nanmax(counts, initial=0) >= 1:
                raise InputError(
                    f"{self.where}: the unit of {self.sheet.names[self.parts[part]]!r} is not known. Give --time "
                    f"'{self.sheet.listed(list(self.parts.values())[:2])}:UNIT', as in ms, us or 1/65536s."
                )
            unit = 1.0
        seconds = np.where((counts >= 0) & (counts * unit < 1), counts * unit, np.nan)
        return replace(found, local=found.local + seconds, form=f"{found.form} and parts of a second")
