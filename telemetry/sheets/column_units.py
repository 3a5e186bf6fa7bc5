"""A column's values in SI, by the unit in its cells, in a flag, in its header or in the title."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ..written_units import NO_UNIT, Dimension, WrittenUnit, unit_of
from .axes import axis_column
from .cells import numbers_and_units, units_among
from .sheet import FACTORS, Sheet

_SCALING = re.compile(
    r"(?i)scal(e|ed|ing)\b(?!\W*(utc|gps|tai|tt|tdb)\b)|multipl|divid|\bfactor\b|\bgain\b|\bslope\b|\blsb\b|per (count"
    r"|bit|digit)"
    r"|\bcounts\b|units of|tenths|hundredths|(tens|hundreds|thousands) of|[x×*] ?10|\b10\^"
)
_NEAR_A_UNIT = re.compile(
    r"[xyz]|\d|body|sensor|sc|sat|frame|axis|axes|raw|cal|calib\w*|uncal\w*|meas\w*|eng|val|value|avg|average|mean|filt\w*"
    r"|corr\w*|rms|ecef|eci|teme|itrf\d*|j2000|wgs\d*|\d\d|geodetic|geocentric|n|e|north|east"
)
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}


@dataclass(frozen=True)
class StatedUnit:
    """A column's unit as far as it is known before its rows are read."""

    unit: WrittenUnit | None = None
    in_cells: bool = False
    unclear: str = ""  # what is said of it, and not understood

    @property
    def known(self) -> bool:
        return bool(self.unit or self.in_cells)


@dataclass(frozen=True)
class ColumnValues:
    """The numbers as they are written, and what each is to be multiplied by."""

    raw: Array
    factors: Array | float
    units: tuple[str, ...]


def unit_column(sheet: Sheet, dimension: Dimension) -> int | None:
    """The column that gives each row's unit."""
    found = (at for at in sheet.having("units?") if any(unit_of(cell, dimension) for cell in sheet.sample(at)))
    return next(found, None)


def stated_unit(
    sheet: Sheet, column: int, dimension: Dimension, given: WrittenUnit | None, flag: str, notes: list[str]
) -> StatedUnit:
    """`given` by the flag overrules the header and the title."""
    label = axis_column(sheet, column, dimension).label
    sample = sheet.sample(column) or [str(cell) for cell in sheet.read([column])[column].dropna().head(200)]
    beside = units_among(sample)
    in_cells = any(unit_of(each, dimension) for each in beside) or unit_column(sheet, dimension) is not None
    if given:
        if label.unit and not math.isclose(label.unit.size, given.size):
            notes.append(f"{sheet.where}: the header says {label.unit.name}, but {flag} is followed.")
        return StatedUnit(given, in_cells)
    if beside and not in_cells and 2 * len(beside) > len(sample):
        return StatedUnit(unclear=beside[0])
    for at in sheet.having(FACTORS):
        if {*sheet.sample(at)} - {"1", "1.0"} and all(re.match(r"[-\d.]", cell) for cell in sheet.sample(at)):
            notes.append(
                f"{sheet.where}: the column {sheet.names[at]!r} is not applied. {flag.split()[0]} with :UNIT takes a "
                "factor."
            )
    if label.unclear or in_cells:
        return StatedUnit(label.unit, in_cells, "" if in_cells else label.unclear)
    lines = sheet.context([column]).split("\n")
    scaling = next(
        (line.strip()[:120] for line in lines if _SCALING.search(line) and not re.search("(?i)time", line)), ""
    )
    in_title = _units_in(lines, dimension)
    if not label.unit:
        return StatedUnit(in_title[0]) if len(in_title) == 1 and not scaling else StatedUnit(unclear=scaling)
    confirm = (
        f"is read in {label.unit.name}, as its header says. {flag.split()[0]} with :UNIT confirms that, or gives a "
        "factor"
    )
    if scaling or (in_title and not any(math.isclose(each.size, label.unit.size) for each in in_title)):
        notes.append(f"{sheet.where}: the title says {scaling or in_title[0].name!r}, but the vector {confirm}.")
    if strange := [word for word in label.trailing if not _NEAR_A_UNIT.fullmatch(word)]:
        notes.append(f"{sheet.where}: {' '.join(strange)!r} after a unit is not understood. The vector {confirm}.")
    return StatedUnit(label.unit)


def missing_unit(
    sheet: Sheet, columns: tuple[int, ...], stated: list[StatedUnit], dimension: Dimension, flag: str
) -> str:
    """Why the columns cannot be read, if that is so."""
    if all(each.known for each in stated):
        return ""
    unclear = next((each.unclear for each in stated if each.unclear), "")
    cause = f"have a unit that is not understood, {unclear!r}" if unclear else "state no unit"
    usual = list(dimension.usual)
    return (
        f"{sheet.where}: {sheet.listed(columns)} {cause}, so they cannot be read. Give {flag} "
        f"'{sheet.listed(columns)}:UNIT' with one of {', '.join(usual)}, or for counts a multiple like 0.25{usual[0]}."
    )


def column_values(
    sheet: Sheet, frame: pd.DataFrame, column: int, dimension: Dimension, stated: StatedUnit, notes: list[str]
) -> ColumnValues:
    """A cell's own unit goes before all others. A cell whose unit is unknown has no number."""
    raw, beside = numbers_and_units(frame[column], sheet)
    if beside is None and (at := unit_column(sheet, dimension)) is not None:
        beside = frame[at].astype(object).where(frame[at].notna(), "")
    default = stated.unit.size if stated.unit else 1.0 if dimension is NO_UNIT else np.nan
    if beside is None:
        return ColumnValues(raw, default, (stated.unit.name if stated.unit else "",))
    codes, texts = pd.factorize(beside)
    if len(texts) > 1000:
        raise InputError(
            f"{sheet.where}: the cells of {sheet.names[column]!r} end in over 1000 ways. Give plain numbers."
        )
    if dimension is NO_UNIT:
        return _in_commonest(raw, codes, list(map(str, texts)))
    units = [unit_of(str(text), dimension) if text else stated.unit for text in texts]
    counts = [bool(stated.unit and re.fullmatch(r"(?i)lsb|counts?|cts|dn|raw", str(text))) for text in texts]
    units = [stated.unit if is_count else unit for unit, is_count in zip(units, counts, strict=True)]
    factors = np.array([unit.size if unit else np.nan for unit in units])[codes]
    names = tuple(dict.fromkeys(unit.name for unit in units if unit))
    if stated.unit and names and stated.unit.name not in names:
        notes.append(f"{sheet.where}: the cells' own unit, {names[0]}, is followed, and not {stated.unit.name}.")
    return ColumnValues(np.where(np.isnan(factors) & (raw != 0), np.nan, raw), np.nan_to_num(factors), names)


def _in_commonest(raw: Array, codes: np.ndarray, texts: list[str]) -> ColumnValues:
    """For what is read in any unit. The cells' units may differ by a prefix, as mA and A do."""
    counts = np.bincount(codes) * np.array([bool(text) for text in texts])
    commonest = texts[int(counts.argmax())]
    base = min(
        (text for text in texts if text and commonest[1:] in (text, text[1:]) and text[:1] != commonest[:1]),
        key=len,
        default=commonest,
    )
    base = base[1:] if base != commonest and base[1:] == commonest[1:] else min(base, commonest, key=len)
    sizes = {prefix + base: size for prefix, size in _PREFIXES.items()}
    factors = np.array([sizes.get(text, np.nan) / sizes.get(commonest, 1) if text else 1.0 for text in texts])[codes]
    return ColumnValues(np.where(np.isnan(factors), np.nan, raw), np.nan_to_num(factors), (commonest,))


def _units_in(lines: list[str], dimension: Dimension) -> list[WrittenUnit]:
    """A single letter counts only where it is called a unit."""
    found = {}
    for line in lines:
        if re.search(r"(?i)bias|offset|noise|range|resolution|accura|limit|threshold", line):
            continue
        if (keyed := re.search(r"(?i)units?\s*[:=]\s*(.+?)\s*$", line)) and (unit := unit_of(keyed[1], dimension)):
            found[unit.name] = unit
            continue
        for token in re.finditer(r"(?<![\w/.^-])(?<!\d )[^\W\d][\w/]*(?: per \w+)?(?![\w/^])|°/\w+", line[:1000]):
            called = re.search(r"(?i)(units?\W+|\bin |[\[(])$", line[: token.start()])
            if (unit := unit_of(token[0], dimension)) and (
                called or (len(token[0]) > 1 and token[0] in dimension.usual)
            ):
                found[unit.name] = unit
    return list(found.values())
