"""A sheet with a column for each quantity, however it was exported, and the way to its times."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..sheets.long_tables import layout_of, widened
from ..sheets.packed import with_elements
from ..sheets.sheet import Sheet
from .time_columns import TimeColumns, chosen_clock, find_clock, named_clock


@dataclass(frozen=True)
class TimedSheet:
    """A table with a row per value has its clock settled already, since its rows were gathered by it."""

    sheet: Sheet
    settled: TimeColumns | None = None

    def clock(self, flags: Sequence[str], notes: list[str]) -> TimeColumns:
        named = (named_clock(self.sheet, flag) for flag in flags)
        return next(filter(None, named), None) or self.settled or find_clock(self.sheet, notes)


def timed(sheet: Sheet, flags: Sequence[str], notes: list[str]) -> TimedSheet:
    if not layout_of(sheet):
        return TimedSheet(with_elements(sheet))
    clock = chosen_clock(sheet, flags, notes)
    settled = TimeColumns({part: at for at, part in enumerate(clock.parts)}, clock.kind)
    return TimedSheet(with_elements(widened(sheet, clock.columns)), settled)
