"""The arrays of a binary file, gathered into sheets by the times that they go with."""

import importlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..unpacking import MAX_ROWS, Allowance, too_long
from ..written_units import words
from .sheet import SAMPLE_ROWS, Heading, Sheet, as_sample

MOST_VARIABLES = 20_000
_WIDEST = 64  # a matrix with more columns is a spectrum or an image
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "epoch", "t", "utc", "date", "datetime", "mjd", "jd", "unix"}
_UNIT_KEYS = ("units", "unit")
_LABEL_KEYS = ("columns", "labels", "components", "column_names")
_FILL_KEYS = ("_fillvalue", "fillval", "missing_value", "fill_value")
_TELLING_KEYS = re.compile(
    r"frame|coord|scale|gain|factor|slope|lsb|offset|zone|system|epoch|reference|calendar|long_name|desc"
)


@dataclass(frozen=True)
class StoredArray:
    """An array that is read on demand, whole or its first rows."""

    path: str
    shape: tuple[int, ...]
    item_bytes: int
    read: Callable[[int | None], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    clock: str = ""  # the variable of its times, if the file names it
    numeric: bool = True
    whole: bool = False  # its first rows cannot be read alone


def extra(module: str, name: str, where: object) -> ModuleType:
    """A library that only some formats need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{where}: reading it needs {module.partition('.')[0]}. Install that with: pip install 'attitwin[{name}]'"
        ) from None


@contextmanager
def damaged(where: object, form: str) -> Iterator[None]:
    """The libraries let errors of many types through."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{where}: not a readable {form} file ({cause}). Fetch or export it again.") from None


def as_remarks(attributes: Mapping[str, Any]) -> str:
    """The attributes that may bear on the meaning of the numbers, as the lines of a title."""
    texts = {key: _text(value) for key, value in attributes.items() if _TELLING_KEYS.search(key.lower())}
    idle = ("scale_factor", "add_offset", "scalemin", "scalemax", "scaletyp", "scale_ptr", "reference_list")
    return "\n".join(f"{key.replace('_', ' ')}: {text}" for key, text in texts.items() if key.lower() not in idle)


def sheets_of_variables(
    variables: Sequence[StoredArray], where: str, form: str, allowance: Allowance, *, title: str = "", first: int = 0
) -> list[Sheet]:
    """A sheet for each clock. The columns of a matrix are named like B[0] or, if they count from 1, like B(1)."""
    lengths = {max(each.shape, default=0) for each in variables if _is_time(each)}
    groups: dict[tuple[int, str], list[StoredArray]] = {}
    upright = [turned for each in variables if (turned := _upright(each, lengths))]
    clocks = [each for each in upright if _is_time(each)]
    for each in upright:
        folders = [clock.path.rpartition("/")[0] for clock in clocks if clock.shape[0] == each.shape[0]]
        nearest = max(folders, key=lambda folder: _kinship(folder, each.path), default="")
        groups.setdefault((each.shape[0], each.clock or nearest), []).append(each)
    timed = {key: group for key, group in groups.items() if any(map(_is_time, group))}
    # Matrices with no clock beside them may hold their own, and short arrays are constants.
    kept = timed | {key: group for key, group in groups.items() if not timed or key[0] > _WIDEST}
    places = {key: f"{where}, {_name_of(group)}" if len(kept) > 1 else where for key, group in kept.items()}
    return [_sheet(group, places[key], form, allowance, title, first) for key, group in kept.items()]


def _name_of(group: Sequence[StoredArray]) -> str:
    return next(filter(_is_time, group), group[0]).path


def _is_time(variable: StoredArray) -> bool:
    name = variable.path.rpartition("/")[2]
    is_column = sum(size > 1 for size in variable.shape) <= 1
    return variable.clock == variable.path or (is_column and bool(_TIME_WORDS & {*words(name)}))


def _kinship(folder: str, path: str) -> tuple[int, int]:
    """Larger for a folder that is nearer to the path."""
    own, other = [part for part in folder.split("/") if part], path.split("/")[:-1]
    shared = sum(own[: at + 1] == other[: at + 1] for at in range(len(own)))
    return shared, shared - len(own)


def _upright(variable: StoredArray, lengths: set[int]) -> StoredArray | None:
    """With its rows along the first axis, if it is a column or a narrow matrix."""
    shape = variable.shape if len(variable.shape) == 2 else (*variable.shape, 1)
    if len(shape) != 2 or not min(shape):
        return None
    across = shape[0] not in lengths and (shape[1] in lengths or shape[1] > shape[0]) and not variable.clock
    if shape[not across] > _WIDEST:
        return None
    if not across:
        return variable

    def read(_: int | None) -> Any:
        return np.transpose(variable.read(None))

    return replace(variable, shape=shape[::-1], read=read, whole=True)


def _sheet(group: list[StoredArray], where: str, form: str, allowance: Allowance, title: str, first: int) -> Sheet:
    rows, headings, places = group[0].shape[0], [], []
    for number, each in enumerate(group):
        attributes = {key.lower(): value for key, value in each.attributes.items()}
        unit = next((_text(attributes[key]) for key in _UNIT_KEYS if key in attributes), "")
        width = each.shape[1] if len(each.shape) > 1 else 1
        listed = (re.findall(r"[^\s,\[\]'\"]+", _text(attributes[key])) for key in _LABEL_KEYS if key in attributes)
        labels = next((each for each in listed if len(each) == width > 1), [])
        if _text(attributes.get("calendar", "")).lower() in (
            "noleap",
            "365_day",
            "360_day",
            "all_leap",
            "366_day",
            "julian",
        ):
            raise InputError(f"{where}, {each.path}: its calendar is a climate model's. Convert the times to UTC.")
        for at in range(width):
            index = "" if width == 1 else f"({at + 1})" if first else f"[{at}]"
            name = each.path + (
                f"[{labels[at].lower()}]" if labels and len(labels[at]) == 1 else f"/{labels[at]}" if labels else index
            )
            headings.append(Heading(name, unit, as_remarks(each.attributes), each.numeric))
            places.append((number, at))

    @cache
    def array(number: int, most: int | None) -> Any:
        variable = group[number]
        if rows > MAX_ROWS:
            raise too_long(where)
        if most is None:
            allowance.spend(int(np.prod(variable.shape)) * max(variable.item_bytes, 8))
        with damaged(where, form):
            return _in_use(variable.read(most), variable.attributes)

    def cells(column: int, most: int | None) -> Any:
        number, at = places[column]
        values = array(number, None if group[number].whole else most)
        return values[:most] if values.ndim == 1 else values[:most, at]

    def load(wanted: list[int]) -> pd.DataFrame:
        return pd.DataFrame({column: cells(column, None) for column in wanted}).set_axis(pd.RangeIndex(1, rows + 1))

    def sample(column: int) -> list[str]:
        return as_sample(cells(column, SAMPLE_ROWS))

    return Sheet(where, form, tuple(headings), rows, load, sample, title)


def _in_use(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Texts decoded, and numbers without their fill values and with their scale, as the CF conventions have it."""
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind in "SUO":
        return np.reshape(np.array([_text(cell) or None for cell in values.ravel()], object), values.shape)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    known = {key.lower(): np.ravel(value) for key, value in attributes.items()}
    known = {key: value for key, value in known.items() if value.size and value.dtype.kind in "fiu"}
    if values.dtype.kind not in "fiu":
        return values
    fills = [fill for key in _FILL_KEYS if key in known for fill in known[key]]
    if (filled := np.isin(values, np.array(fills, values.dtype) if values.dtype.kind == "f" else fills)).any():
        values = np.where(filled, np.nan, values)
    if "scale_factor" in known or "add_offset" in known:
        values = values * float(known.get("scale_factor", [1])[0]) + float(known.get("add_offset", [0])[0])
    return values


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return " ".join(dict.fromkeys(map(_text, np.ravel(np.array(value, object))[:20])))
    if value is None:
        return ""
    return (value[:1000].decode("utf-8", "replace") if isinstance(value, bytes) else str(value)[:1000]).strip(" \0")
