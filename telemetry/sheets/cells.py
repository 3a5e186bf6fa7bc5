"""The numbers in a column's cells, and the units that stand beside them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from .sheet import SAMPLE_ROWS, Mask, Sheet

GROUPED = {".": r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"}
_BAD, _NO = "invalid|bad|no[ _]?fix", r"0(\.0)?|false|f|no|n|none|falsch|faux|falso|nein"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_WITH_UNIT = (
    r"^\s*([-+−]?[\d.,'\s]*\d\.?(?:[eE][-+]?\d+)?)\s*(?![eEdD][-+]?\d|(?<=0)[xX][\da-fA-F])((?:[^\W\d]|°).{0,30}?)\s*$"
)


def numbers(cells: "pd.Series[str]", sheet: Sheet) -> Array:
    """A column's numbers, with NaN for cells that hold none."""
    if sheet.separator == ";" and not sheet.decimal:  # semicolons go with decimal commas, so a point is in doubt
        lines = cells.head(SAMPLE_ROWS).dropna().index
        written = sheet.sample(int(cells.name))[: len(lines)] if isinstance(cells.name, int | np.integer) else []
        _refuse_unclear(pd.Series(written, lines[: len(written)], object), sheet)
    if cells.dtype.kind in "bMmc":
        return np.full(len(cells), np.nan)
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float, na_value=np.nan)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    odd = np.isnan(values) & cells.notna().to_numpy()
    if sheet.decimal == ",":
        odd |= np.array([isinstance(cell, str) and "." in cell for cell in cells.to_numpy()], dtype=bool)
    if not odd.any():
        return values
    texts = cells[odd].astype(str).astype(object)
    texts = texts.str.replace(r"[\s'\u2019]", "", regex=True).str.replace("[−–]", "-", regex=True)
    texts = texts.str.normalize("NFKC").str.replace(r"^\((.+)\)$|^(.+)-$", r"-\1\2", regex=True)
    decimal = sheet.decimal or decimal_mark(texts.head(100_000))
    if not decimal:
        _refuse_unclear(texts, sheet)
    grouped = texts.str.fullmatch(GROUPED[decimal or "."])
    texts = texts.mask(grouped, texts[grouped].str.replace("." if decimal == "," else ",", ""))
    texts = texts.str.replace(r"^0[xX][\da-fA-F]{1,8}$", lambda digits: str(int(digits[0], 16)), regex=True)
    texts = texts.str.replace(",", ".").str.replace("D", "e")
    values[odd] = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    return values


def numbers_and_units(cells: "pd.Series[str]", sheet: Sheet) -> tuple[Array, "pd.Series[str] | None"]:
    """The numbers, also of cells like 21.5 µT. If any has a unit, each row's too, which may be empty."""
    if cells.dtype.kind != "O":
        return numbers(cells, sheet), None
    parts = cells.astype(object).where(cells.notna(), "").astype(str).astype(object).str.extract(_WITH_UNIT)
    has_unit = parts[1].notna()
    if not has_unit.any():
        return numbers(cells, sheet), None
    return numbers(cells.astype(object).mask(has_unit, parts[0]), sheet), parts[1].where(has_unit, "")


def units_among(sample: Iterable[str]) -> list[str]:
    """What follows the number in each cell that has something there."""
    return [parts[2] for cell in sample if (parts := re.match(_WITH_UNIT, cell))]


def denied(sheet: Sheet, frame: pd.DataFrame, column: int, notes: list[str]) -> Mask:
    """The rows that a column of flags calls invalid. If it calls all so, its sense is another."""
    codes, kinds = pd.factorize(frame[column])
    name = sheet.names[column].lower()
    words = _BAD if re.search("status|quality", name) and "fix" not in name else f"{_BAD}|{_NO}"
    denials = [
        code
        for code, kind in enumerate(kinds[:100])
        if bool(re.fullmatch(words, str(kind).strip().lower())) != ("invalid" in name)
    ]
    if (invalid := np.isin(codes, denials)).mean() > 0.9:
        notes.append(
            f"{sheet.where}: {sheet.names[column]!r} calls nearly all rows invalid, and is not followed. Check its "
            "meaning."
        )
        return np.zeros(len(frame), dtype=bool)
    return invalid


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the numbers show beyond doubt."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        number = parts[1] if (parts := re.match(_WITH_UNIT, cell)) else cell
        if not re.fullmatch(_EITHER, number):
            for mark in votes:
                plain = rf"[-+−]?\d*[{mark}]\d+([eE][-+]?\d+)?"
                votes[mark] += bool(re.fullmatch(f"{plain}|{GROUPED[mark]}", number))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _refuse_unclear(texts: "pd.Series[str]", sheet: Sheet) -> None:
    if (unclear := texts.str.fullmatch(_EITHER, na=False)).any():
        raise InputError(
            f"{sheet.place(unclear.idxmax())}: {texts[unclear].iloc[0]!r} may have decimals or thousands. "
            "Name the file's decimal mark with --decimal comma or --decimal point."
        )
