"""Tables with a row per value, as databases export them, turned into a column per name."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from .sheet import FACTORS, SAMPLE_ROWS, SENSOR_IDS, SHIFTED, Heading, Sheet, as_label, as_sample, check_one_spacecraft

_MOST_NAMES = 20_000
_THING = "parameter|param|channel|signal|metric|series|variable|mnemonic|field|item|point|telemetry|tm|tlm|quantity"
# Each kind of column by its names, the likeliest first
_NAMES: tuple[str, ...] = (
    "field",
    f"(qualified |full )?({_THING})( name| key| path)?",
    "(qualified |full )?name|key|label|topic",
)
_NAMES += (f"({_THING}) id", "measurement|tag|path|id", "(sensor|device|instrument|type)( name| type| id)?")
_VALUES = ("(eng|engineering|calibrated|converted|cal) ?(value|val)?", "value|val|reading|data", "raw ?(value)?")
_UNIT = r"( (in )?\w+){1,3}"  # after the word for value
_UNITS = "(eng |engineering |value )?(units?|uom)"
_GROUPS = "measurement|name|packet|packet name|target|subsystem|table name"
_COMPONENTS = "axis|component|comp|element|index|idx"
_VERDICTS = "(acquisition )?status|quality|valid(ity)?"
_BOOKKEEPING = "result|table|start|stop|status|quality|validity|monitoring.*|limits?.*|raw.*|.*time.*|.*count|row|"


def layout_of(sheet: Sheet) -> tuple[int, list[int]] | None:
    """The column of names and those of their values, if the table has a row per value or per vector."""
    names = next(filter(None, map(sheet.having, _NAMES)), None)
    values = next(filter(None, map(sheet.having, (*_VALUES, f"value{_UNIT}"))), [])[:1]
    axes = [column for axis in "xyz" for column in sheet.having(f"(value )?{axis}")]
    if not names or not (values or len(axes) == 3) or (values and len(sheet.having(r".+ ?[xyz]( .*)?")) > 2):
        return None
    if len(axes) == 3 and not any(re.search(r"[^\W\d]{2}", cell) for cell in sheet.sample(names[0])):
        return None  # a number, which tells sensors of one kind apart
    return names[0], axes if len(axes) == 3 else values


def widened(sheet: Sheet, times: Sequence[int]) -> Sheet:
    """The columns of `times` under their names, and a column for each name in the rows.

    A name is a path: the measurement, the tags that tell series apart, the name itself, and its component.
    """
    check_one_spacecraft(sheet)
    table = _LongTable(sheet, times)
    form = f"{sheet.form}, a row per {'value' if len(table.values) == 1 else 'vector'}"
    factors = [at for at in sheet.having(FACTORS) if {*sheet.sample(at)} - {"1", "1.0"}]
    said = [
        *(f"frame: {each}" for each in sheet.frames()),
        *(f"scaled by the column {sheet.names[at]}" for at in factors),
    ]
    title = "\n".join([sheet.title, *said])
    return replace(sheet, form=form, headings=table.headings(), load=table.load, sample=table.sample, title=title)


class _LongTable:
    """The rows, in groups by their names."""

    def __init__(self, sheet: Sheet, times: Sequence[int]) -> None:
        layout = layout_of(sheet)
        assert layout
        self.sheet, self.times, (name, self.values) = sheet, list(times), layout
        self.units = [] if re.search("raw", sheet.names[self.values[0]], re.I) else sheet.having(_UNITS)[:1]
        taken = {name, *self.values, *times, *self.units}
        groups, self.components = (
            [at for at in sheet.having(kind) if at not in taken] for kind in (_GROUPS, _COMPONENTS)
        )
        taken |= {*groups, *self.components}
        tags = sorted({*range(len(sheet.names))} - taken - {*sheet.having(_BOOKKEEPING)})
        frame = sheet.read([*taken, *tags, *(verdicts := sheet.having(_VERDICTS))])
        self.frame = frame = frame[frame[name].notna() & (frame[name] != sheet.names[name])].copy()
        for column in (name, *groups, *self.components, *self.units, *verdicts):
            codes, kinds = pd.factorize(frame[column])
            frame[column] = np.array([*map(as_label, kinds), ""], dtype=object)[codes]
        for column in verdicts:
            if (invalid := frame[column].isin(["INVALID", "invalid", "Invalid", "False", "false", "BAD", "bad"])).any():
                frame[self.values[0]] = frame[self.values[0]].astype(object).mask(invalid, "invalid")
        self.stamps = _codes(frame, times)
        telling = _telling(
            frame, self.stamps, [*groups, name, *self.components], tags, self.values, sheet.having(SENSOR_IDS)
        )
        self.path = [*groups, *telling, name]
        codes = _codes(frame, [*self.path, *self.components])
        if codes.max(initial=0) >= _MOST_NAMES:
            raise InputError(
                f"{sheet.where}: {sheet.names[name]!r} has over {_MOST_NAMES:,} names, which is the limit. Export "
                "fewer."
            )
        self.rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))[:-1]
        self.own_units = [frame[unit].to_numpy() for unit in self.units]

    def headings(self) -> tuple[Heading, ...]:
        sheet, value = self.sheet, self.sheet.headings[self.values[0]]
        in_name = re.sub(r"(?i)^\W*_?value[\W_]*?(?=[\w\[(])", "", value.name)
        shared_unit = value.unit or in_name * (
            len(self.values) == 1 and self.values[0] in sheet.having(f"value{_UNIT}")
        )
        found = [sheet.headings[column] for column in self.times]
        labels = self.frame[[*self.path, *self.components]].iloc[[rows[0] for rows in self.rows]].astype(object)
        for rows, parts in zip(self.rows, labels.where(labels.notna(), "").to_numpy(), strict=True):
            name = "/".join(filter(None, map(as_label, parts[: len(self.path)])))
            name += "".join(f"[{part.lower()}]" for part in parts[len(self.path) :] if part)
            axes = [f"[{axis}]" for axis in "xyz"] if len(self.values) == 3 else [""]
            found += [Heading(name + axis, self._one_unit(rows) or shared_unit) for axis in axes]
        return tuple(found)

    def load(self, wanted: list[int]) -> pd.DataFrame:
        frame, stamps = self.frame, self.stamps
        parts = {column: self._cells(column) for column in wanted if column >= len(self.times)}
        places = {}
        for column, (rows, _) in parts.items():  # a name's second value under one stamp begins another row
            repeats = pd.Series(stamps[rows]).groupby(stamps[rows]).cumcount().to_numpy()
            places[column] = stamps[rows] * (len(frame) + 1) + repeats
        rows = np.concatenate([rows for rows, _ in parts.values()] or [np.arange(len(frame))])
        keys, first, row_of = np.unique(np.concatenate([*places.values()] or [stamps]), True, True)
        table = frame[self.times].iloc[rows[first]].set_axis(range(len(self.times)), axis=1)
        for column, (_, cells) in parts.items():
            table[column] = cells.set_axis(places[column]).reindex(keys).set_axis(table.index)
        for mark in set(SHIFTED.values()) & set(frame.columns):
            table[mark] = np.bincount(row_of, frame[mark].to_numpy()[rows], len(keys)) > 0
        return table.sort_index(kind="stable")

    def sample(self, column: int) -> list[str]:
        if column < len(self.times):
            return self.sheet.sample(self.times[column])
        return as_sample(self._cells(column, SAMPLE_ROWS)[1].dropna())

    def _one_unit(self, rows: np.ndarray) -> str | None:
        """None if the rows have several."""
        units = {*self.own_units[0][rows]} if self.own_units else {""}
        return units.pop() if len(units) == 1 else None

    def _cells(self, column: int, most: int | None = None) -> tuple[np.ndarray, "pd.Series[str]"]:
        """A name's rows and values. Where its unit changes from row to row, each value has its own beside it."""
        code, axis = divmod(column - len(self.times), len(self.values))
        rows = self.rows[code][:most]
        cells = self.frame[self.values[axis]].iloc[rows]
        if self._one_unit(self.rows[code]) is None:
            mark = self.sheet.decimal or "."
            texts = [cell if isinstance(cell, str) else str(cell).replace(".", mark) for cell in cells]
            beside = [f"{text} {unit}" for text, unit in zip(texts, self.own_units[0][rows], strict=True)]
            cells = pd.Series(beside, cells.index, object).where(cells.notna())
        return rows, cells


def _codes(frame: pd.DataFrame, columns: Sequence[int]) -> np.ndarray:
    """A number for each different row of these columns, in the order of their first appearance."""
    codes = np.zeros(len(frame), np.int64)
    for column in columns:
        own, kinds = pd.factorize(frame[column], use_na_sentinel=False)
        codes = pd.factorize(codes * len(kinds) + own)[0]
    return codes


def _telling(
    frame: pd.DataFrame, stamps: np.ndarray, path: list[int], tags: list[int], values: list[int], ids: list[int]
) -> list[int]:
    """The tags that part one name into several series.

    They are the `ids` of sensors, and those for each of whose values a name has another value under one stamp.
    """
    found: list[int] = []
    table = pd.DataFrame({"stamp": stamps, "name": _codes(frame, path), "value": _codes(frame, values)})
    for tag in tags:
        table["tag"] = _codes(frame, [tag])
        if not 0 < table["tag"].max() < 64 or len(table.drop_duplicates(["name", "tag"])) == table["name"].nunique():
            continue
        distinct = table.drop_duplicates(["stamp", "name", "value"])
        clashes, left = (distinct.duplicated(["stamp", "name", *more]).sum() for more in ([], ["tag"]))
        if tag in ids or 2 * left <= clashes > len(table) / 20:
            found.append(tag)
            table["name"] = _codes(frame, [*path, *found])
    return found
