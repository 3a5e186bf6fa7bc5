"""Tables with a row per value, as databases export them, turned into a column per name."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from .sheet import SAMPLE_ROWS, SHIFTED, Heading, Sheet, as_label, as_sample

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
    layout = layout_of(sheet)
    assert layout
    name, values = layout
    units = [] if re.search("raw", sheet.names[values[0]], re.I) else sheet.having(_UNITS)[:1]
    taken = {name, *values, *times, *units}
    groups, components = ([at for at in sheet.having(kind) if at not in taken] for kind in (_GROUPS, _COMPONENTS))
    tags = [
        at for at in range(len(sheet.names)) if at not in {*taken, *groups, *components, *sheet.having(_BOOKKEEPING)}
    ]
    frame = sheet.read([*taken, *groups, *components, *tags])
    frame = frame[frame[name].notna() & (frame[name] != sheet.names[name])]
    stamps = _codes(frame, times)
    path = [*groups, *_telling(frame, stamps, [*groups, name, *components], tags, values), name]
    codes = _codes(frame, [*path, *components])
    firsts = np.unique(codes, return_index=True)[1]
    if len(firsts) > _MOST_NAMES:
        raise InputError(
            f"{sheet.where}: {sheet.names[name]!r} has over {_MOST_NAMES:,} names, which is the limit. Export fewer."
        )
    headings = [sheet.headings[column] for column in times]
    own_unit = re.sub(r"(?i)^\W*_?value[\W_]*?(?=[\w\[(])", "", sheet.names[values[0]]) if len(values) == 1 else ""
    own_unit = sheet.headings[values[0]].unit or (own_unit if values[0] in sheet.having(f"value{_UNIT}") else "")
    for _, row in frame.iloc[firsts][[*path, *components]].astype(object).iterrows():
        label = "/".join(as_label(row[column]) for column in path if pd.notna(row[column]))
        label += "".join(f"[{as_label(row[column]).lower()}]" for column in components if pd.notna(row[column]))
        axes = [f"[{axis}]" for axis in "xyz"] if len(values) == 3 else [""]
        headings += [Heading(label + axis, own_unit) for axis in axes]
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(len(firsts) + 1))

    def cells_of(column: int, most: int | None = None) -> tuple[np.ndarray, "pd.Series[str]"]:
        code, axis = divmod(column - len(times), len(values))
        rows = order[bounds[code] : bounds[code + 1]][:most]
        cells = frame[values[axis]].iloc[rows]
        for unit in units:
            beside = frame[unit].iloc[rows]
            stated = beside.notna() & cells.notna() & ~beside.isin(["-", "1", ""])
            cells = cells.astype(object).mask(stated, cells.astype(str) + " " + beside.astype(str))
        return rows, cells

    def load(wanted: list[int]) -> pd.DataFrame:
        parts = {column: cells_of(column) for column in wanted if column >= len(times)}
        places = {}
        for column, (rows, _) in parts.items():  # a name's second value under one stamp begins another row
            repeats = pd.Series(stamps[rows]).groupby(stamps[rows]).cumcount().to_numpy()
            places[column] = stamps[rows] * (len(frame) + 1) + repeats
        rows = np.concatenate([rows for rows, _ in parts.values()] or [np.arange(len(frame))])
        keys, first, row_of = np.unique(np.concatenate([*places.values()] or [stamps]), True, True)
        table = frame[list(times)].iloc[rows[first]].set_axis(range(len(times)), axis=1)
        for column, (_, cells) in parts.items():
            table[column] = cells.set_axis(places[column]).reindex(keys).set_axis(table.index)
        for mark in set(SHIFTED.values()) & set(frame.columns):
            table[mark] = np.bincount(row_of, frame[mark].to_numpy()[rows], len(keys)) > 0
        return table.sort_index(kind="stable")

    def sample(column: int) -> list[str]:
        return (
            sheet.sample(times[column]) if column < len(times) else as_sample(cells_of(column, SAMPLE_ROWS)[1].dropna())
        )

    form = f"{sheet.form}, a row per {'value' if len(values) == 1 else 'vector'}"
    return replace(sheet, form=form, headings=tuple(headings), load=load, sample=sample)


def _codes(frame: pd.DataFrame, columns: Sequence[int]) -> np.ndarray:
    """A number for each different row of these columns, in the order of their first appearance."""
    codes = np.zeros(len(frame), np.int64)
    for column in columns:
        own, kinds = pd.factorize(frame[column], use_na_sentinel=False)
        codes = pd.factorize(codes * len(kinds) + own)[0]
    return codes


def _telling(frame: pd.DataFrame, stamps: np.ndarray, path: list[int], tags: list[int], values: list[int]) -> list[int]:
    """The tags that part one name into several series: under one stamp, a name has another value for each of theirs."""
    codes, found = _codes(frame, path), []
    table = pd.DataFrame({"stamp": stamps, "name": codes, "value": _codes(frame, values)})
    for tag in tags:
        table["tag"] = _codes(frame, [tag])
        distinct = table.drop_duplicates(["stamp", "name", "value"])
        clashes = distinct.duplicated(["stamp", "name"]).sum()
        if (
            table["tag"].max() < 64
            and 2 * distinct.duplicated(["stamp", "name", "tag"]).sum() <= clashes > len(table) / 20
        ):
            found.append(tag)
            table["name"] = _codes(frame, [*path, *found])
    return found
