"""A table whose header is known and whose rows are read on demand, whatever file it came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ..celestial import frame_named
from ..written_units import words

SAMPLE_ROWS = 200
FACTORS = "scale( factor)?|factor|gain|multiplier|lsb"
NUMBERED = "( (id|no|nr|num|number|name|index|idx|addr|address|sn|serial))"
SENSOR_IDS = (
    f"(sensor|device|dev|instrument|imu|unit|chip|board){NUMBERED}?|tags|serial( number| no)?|(i2c )?addr(ess)?"
)
_NO_FRAMES = "(?i)geo|fixed|wgs|mod|tod"  # in a column of another name, these are kinds of orbit, fix and datum
Mask = NDArray[np.bool_]
# A table of text has these columns too. They mark the rows whose cells may have shifted.
SHIFTED = {"more_cells_than_header": -1, "fewer_cells_than_header": -2}


@dataclass(frozen=True)
class Heading:
    """What a file says of one column."""

    name: str
    unit: str = ""  # from a row of units, or from an attribute
    remarks: str = ""  # other attributes, as lines
    numeric: bool = False  # known to hold no text


@dataclass(frozen=True)
class Sheet:
    """A table. Its columns go by number, and its rows by their lines or places in the file."""

    where: str
    form: str  # what kind of table it is, in words
    headings: tuple[Heading, ...]
    rows: int
    load: Callable[[list[int]], pd.DataFrame] = field(repr=False)
    sample: Callable[[int], list[str]] = field(repr=False)  # the filled cells among a column's first, as text
    title: str = ""  # the lines that are neither header nor rows
    decimal: str | None = "."  # None if the first rows do not show it
    separator: str = ""
    notes: tuple[str, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(heading.name for heading in self.headings)

    def read(self, wanted: Iterable[int]) -> pd.DataFrame:
        return self.load(sorted(set(wanted)))

    def place(self, row: object) -> str:
        return f"{self.where}, {'line' if self.separator else 'row'} {row}"

    def context(self, columns: Iterable[int]) -> str:
        """All that is said of these columns, beyond their names and units."""
        return "\n".join(filter(None, [self.title, *dict.fromkeys(self.headings[at].remarks for at in columns)]))

    def listed(self, columns: Iterable[int]) -> str:
        return ",".join(self.names[column] for column in columns)

    def having(self, pattern: str) -> list[int]:
        """The columns whose words, with a space between each two, are all of the pattern."""
        return [column for column, said in enumerate(self._said) if re.fullmatch(pattern, said)]

    def frames(self) -> list[str]:
        """The texts in a column that is named like `frame`, or that holds a frame's name."""
        named = self.having("(ref |reference |coord |coordinate )?frame( name)?|coord(inate)? ?sys(tem)?|crs")
        texts = (at for at, heading in enumerate(self.headings[:200]) if not heading.numeric)
        firsts = {at: "".join(self.sample(at)[:1]) for at in texts}
        for column in named or [
            at for at, cell in firsts.items() if frame_named(cell) and not re.match(_NO_FRAMES, cell)
        ]:
            cells = distinct(self.read([column])[column], self.names[column])
            if cells and all(re.match(r"[A-Za-z].{0,40}$", cell) for cell in cells) and len(cells) < 10:
                return cells
        return []

    def column(self, name: str) -> int | None:
        """The column of that name. If there is none, case, punctuation, a unit in brackets and a path may differ."""
        name = name.strip()
        found = [column for column, other in enumerate(self.names) if other and other == name]
        for shortened in (str, _without_unit, _last_of_path) if _loosely(name) else ():
            found = found or [at for at, other in enumerate(self.names) if _loosely(shortened(other)) == _loosely(name)]
        if len({self.names[column] for column in found}) > 1:
            raise InputError(f"{self.where}: {name!r} may be any of {self.listed(found[:6])}. Give a whole name.")
        if len(found) > 1:
            raise InputError(f"{self.where}: {len(found)} columns are named {name!r}. Rename all but one.")
        return next(iter(found), None)

    def elements(self, name: str) -> list[int]:
        """The columns that a vector of that name was unpacked into."""
        stems = [element[1] if (element := ELEMENT.fullmatch(other)) else "" for other in self.names]
        for shortened in (str, _without_unit, _last_of_path):
            if found := [at for at, stem in enumerate(stems) if stem and _loosely(shortened(stem)) == _loosely(name)]:
                return found
        return []

    @cached_property
    def _said(self) -> list[str]:
        """Without a folder that all are in."""
        folder = self.names[0].rpartition("/")[0] + "/"
        shared = len(folder) * all(name.startswith(folder) for name in self.names)
        return [" ".join(words(name[shared:500])) for name in self.names]


ELEMENT = re.compile(r"(.+?) ?(?:\[(\d+|[wxyz])\]|\((\d+)\))")  # a vector's name, and a place in it


def shifted(frame: pd.DataFrame) -> dict[str, Mask]:
    """By cause, the rows whose cells may not stand under their names."""
    return {cause: frame[column].to_numpy(dtype=bool) for cause, column in SHIFTED.items() if column in frame}


def as_sample(cells: Iterable[object]) -> list[str]:
    return [text[:500] for cell in cells if cell is not None and (text := str(cell).strip()) not in ("", "nan", "NaT")]


def as_label(value: object) -> str:
    return unicodedata.normalize("NFC", str(value).strip().removesuffix(".0")[:200])


def distinct(cells: "pd.Series[str]", header: str) -> list[str]:
    """Up to a thousand of a column's different cells, without its header's repeats."""
    return [label for label in dict.fromkeys(map(as_label, cells.dropna().unique()[:1000])) if label != header]


def check_one_spacecraft(sheet: Sheet) -> None:
    for column in sheet.having(
        "(sat|satellite|spacecraft|sc|object) (id|name)|sat|satellite|spacecraft|scid|norad( cat)?( id)?"
    ):
        names = distinct(sheet.read([column])[column], sheet.names[column])
        is_count = sheet.names[column].lower() in ("sat", "satellite") and all(map(str.isdigit, names))
        if 1 < len(names) <= sheet.rows / 2 and not is_count:
            raise InputError(
                f"{sheet.where}: {sheet.names[column]!r} names several spacecraft, such as {names[0]} and {names[1]}. "
                "Keep the rows of one."
            )


def _loosely(text: str) -> str:
    return "".join(words(text[:500]))


def _without_unit(text: str) -> str:
    """An element keeps its place in its vector."""
    element = ELEMENT.fullmatch(text)
    return _without_unit(element[1]) + f" {element[2] or element[3]}" if element else re.split(r"[\[(]", text)[0]


def _last_of_path(text: str) -> str:
    return re.split(r"[/.:\\]", _without_unit(text))[-1]
