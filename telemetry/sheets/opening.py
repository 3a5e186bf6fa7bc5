"""Telling the kind of a file from its content, and opening it as sheets."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ..text import ASSUMED_ENCODING, decoded, tidy, unicode_encoding
from ..unpacking import MAX_ROWS, PlainFile, too_long, unpacked
from .cdf import cdf_sheets
from .data_frames import frame_sha256, frame_sheet, parquet_sheet
from .delimited import HEAD_LINES, sheet_of
from .hdf5 import hdf5_sheets
from .influx import plain_tables
from .matlab import matlab_sheets
from .sheet import Sheet
from .workbooks import sheets_as_text

Source = str | os.PathLike[str] | pd.DataFrame

_LONGEST_LINE = 10_000_000  # bytes
_HDF5 = b"\x89HDF\r\n\x1a\n"
_READ = {"xlsx": rb"PK\x03\x04", "Parquet": rb"PAR1", "MAT": rb"MATLAB 5\.0 MAT", "MAT 7.3": rb"MATLAB 7\.3 MAT"}
_READ |= {
    "HDF5": rb"(.{512}|.{1024}|.{2048})?" + re.escape(_HDF5),
    "CDF": rb"\xcd\xf3\0\x01|\xcd\xf2\x60\x02|\0\0\xff\xff",
}
_PICKLE = (
    "a pickle, which is not read, since loading one can run any code that it holds. That is unsafe. If you trust it, "
    "load it yourself and give the DataFrame to attitwin.read_telemetry, or save that as CSV or Parquet."
)
_PACKED = "compressed in a way that is not read. Unpack it."
_FOREIGN = "a kind of file that is not read. Save the table as CSV or Parquet."
_A_TABLE = "a header and rows with a time and three numbers, separated by commas, semicolons, tabs or spaces."
_REFUSED = {
    rb"\x80[\x02-\x05]|c(pandas|numpy|copy_reg|builtins)[.\w]*\r?\n\w+\r?\n|\((dp|lp)0\r?\n": _PICKLE,
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV.",
    rb".{257}ustar": "a tar archive. Unpack it, and give its files.",
    rb"\x1f[\x8b\x9d]|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": _PACKED,
    rb"CDF[\x01\x02\x05]": "a classic netCDF file. Convert it with `nccopy -k nc4`.",
    rb"DAF/|NAIF/DAF": "a SPICE kernel. Export it as an OEM.",
    rb"\x93NUMPY|ARROW1|SQLite format|SIMPLE  = |%PDF": _FOREIGN,
}


def open_sheets(source: Source, stack: ExitStack, decimal: str | None, room: int) -> tuple[list[Sheet], dict[str, str]]:
    """The tables of a file or a DataFrame, which can be read until the stack is closed, and the hash that names it."""
    if isinstance(source, pd.DataFrame):
        sheets, hashes = [frame_sheet(source, "the DataFrame")], {"DataFrame": frame_sha256(source)}
    else:
        file = stack.enter_context(unpacked(Path(source)))
        sheets, hashes = sheets_of_file(file, stack, decimal, room), {str(file.name): file.sha256}
    if sum(sheet.rows for sheet in sheets) > room:
        raise too_long(sheets[0].where)
    return sheets, hashes


def binary_kind(file: PlainFile) -> str:
    """The name of the file's format, or nothing for text. What cannot be read is refused."""
    if kind := next((kind for kind, mark in _READ.items() if re.match(mark, file.head, re.DOTALL)), ""):
        return kind
    for mark, cause in _REFUSED.items():
        if re.match(mark, file.head, re.DOTALL):
            raise InputError(f"{file.name}: {cause}")
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", file.head))
    if controls > 10 + len(file.head) / 50 and not unicode_encoding(file.head):
        is_pickle = {".pkl", ".pickle"} & {*file.name.suffixes}
        unknown = "a binary file of an unknown kind. Give text, xlsx, CDF, HDF5, MAT or Parquet."
        raise InputError(f"{file.name}: {_PICKLE if is_pickle else unknown}")
    return ""


def text_of(file: PlainFile, room: int) -> tuple[str, str]:
    """The tidied text, and what is to be said of how it was stored. Its lines are measured before it is in memory."""
    lines = length = 0
    with file.path.open("rb") as stream:
        while block := stream.read(1 << 20):
            breaks = block.count(b"\n") or block.count(b"\r")
            lines, length = lines + breaks, 0 if breaks else length + len(block)
            if lines > room + HEAD_LINES:
                raise too_long(file.name)
            if length > _LONGEST_LINE and file.head.lstrip()[:1] not in (b"<", b"[", b"{"):
                raise InputError(
                    f"{file.name}: a line is over 10 MB long, which is the limit. Give a row to each line."
                )
    text, assumed = decoded(file.content(), file.name)
    return tidy(text), ", ".join(filter(None, [file.packing, f"{ASSUMED_ENCODING} assumed" * assumed]))


def sheets_of_file(file: PlainFile, stack: ExitStack, decimal: str | None, room: int = MAX_ROWS) -> list[Sheet]:
    kind, stored = binary_kind(file), file.packing
    if kind == "xlsx":
        texts = {where: tidy(text) for where, text in sheets_as_text(file).items()}
        found = {where: sheet_of(text, where, decimal) for where, text in texts.items()}
        remarks = [texts[where][:5000].replace("\t", " ") for where in found if not found[where]]
        sheets = [
            replace(each, form="xlsx", title="\n".join([each.title, *remarks])) for each in found.values() if each
        ]
    elif kind:
        readers = {
            "Parquet": lambda: [parquet_sheet(file)],
            "MAT": lambda: matlab_sheets(file),
            "MAT 7.3": lambda: hdf5_sheets(file, stack, matlab=True),
            "HDF5": lambda: hdf5_sheets(file, stack),
            "CDF": lambda: cdf_sheets(file),
        }
        sheets = readers[kind]()
    else:
        text, stored = text_of(file, room)
        if re.match(r'\s*(\[\s*)?\{\s*"', text[:1000]):
            raise InputError(
                f"{file.name}: JSON is not read as a table. Export CSV, or give pandas.read_json's DataFrame."
            )
        sheets = sheets_of_text(text, str(file.name), decimal)
    if not sheets:
        raise InputError(
            f"{file.name}: {'no rows of numbers' if file.head else 'the file is empty'}. Give "
            + ("arrays of one length, with a time and three numbers." if kind not in ("", "xlsx") else _A_TABLE)
        )
    return [stored_as(sheet, stored) for sheet in sheets]


def sheets_of_text(text: str, where: str, decimal: str | None) -> list[Sheet]:
    tables = plain_tables(text, where)
    places = [where] if len(tables) == 1 else [f"{where}, table {number + 1}" for number in range(len(tables))]
    return [sheet for place, table in zip(places, tables, strict=True) if (sheet := sheet_of(table, place, decimal))]


def stored_as(sheet: Sheet, stored: str) -> Sheet:
    return replace(sheet, form=f"{sheet.form}, {stored}") if stored else sheet
