"""Excel workbooks, turned into the text that the reader of tables takes."""

import csv
import io
import warnings
from datetime import timedelta

from ...archives import opened
from ...errors import InputError
from ..unpacking import MOST_PACKING, PlainFile

_MAX_CELLS = 100_000_000
_MAX_ROWS = 1_048_576  # of a sheet in Excel


def sheets_as_text(file: PlainFile) -> dict[str, str]:
    """Each sheet with tabs between its cells, under the name that messages give it. Formulas give their last value."""
    import openpyxl

    _check_archive(file)
    path, texts, cells = file.name, {}, 0
    try:
        with file.path.open("rb") as stream, warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # files may state them wrongly
                text = io.StringIO()
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                    if (cells := cells + len(row)) > _MAX_CELLS or number > _MAX_ROWS:
                        raise InputError(f"{path}: too many cells for a workbook. Save the table as CSV.")
                    writer.writerow(map(_text, row))
                texts[f"{path}, sheet {sheet.title!r}"] = text.getvalue()
    except InputError:
        raise
    except Exception as error:  # openpyxl lets errors of many types through
        raise InputError(f"{path}: not a readable xlsx workbook ({error}). Save it again, or as CSV.") from None
    return texts


def _text(cell: object) -> object:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def _check_archive(file: PlainFile) -> None:
    path = file.name
    with opened(file.path) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path}: a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        if sum(entry.file_size for entry in archive.infolist()) > max(10**7, MOST_PACKING * file.size):
            raise InputError(f"{path}: unpacks to over {MOST_PACKING} times its size. Save the table as CSV.")
        for entry in archive.infolist():
            with archive.open(entry) as part:
                if b"<!DOCTYPE" in part.read(1 << 16).replace(b"\0", b""):
                    raise InputError(f"{path}: {entry.filename} declares a document type. Save the table as CSV.")
