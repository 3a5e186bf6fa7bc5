"""NASA's Common Data Format, with the attributes of the ISTP guidelines."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..unpacking import PlainFile
from .sheet import Sheet
from .variables import StoredArray, as_remarks, damaged, extra, sheets_of_variables

_COMPRESSED_FILE, _COMPRESSED_VALUES = 10, 13  # kinds of record
_TIME_KINDS = ("CDF_EPOCH", "CDF_EPOCH16", "CDF_TIME_TT2000")
_J2000 = np.datetime64("2000-01-01T12", "us")
_YEAR_ZERO_TO_J2000 = 63113947200  # s


def cdf_sheets(file: PlainFile) -> list[Sheet]:
    cdflib = extra("cdflib", "cdf", file.name)
    with damaged(file.name, "CDF"):
        _check_packing(file)
        cdf = cdflib.CDF(
            file.path.absolute(), string_encoding="latin-1"
        )  # as a path, which it cannot take for an address
        found = cdf.cdf_info()
        inquiries = {name: cdf.varinq(name) for name in [*found.zVariables, *found.rVariables]}
        variables = [
            _variable(cdf, name, each) for name, each in inquiries.items() if each.Rec_Vary and each.Last_Rec >= 0
        ]
        title = as_remarks(cdf.globalattsget())
    if not all(each.clock for each in variables):  # then only their lengths tell which belong together
        clocks = [each for each in variables if each.clock == each.path]
        for at, each in enumerate(variables):
            fitting = [clock.path for clock in clocks if clock.shape[0] == each.shape[0]]
            variables[at] = replace(each, clock=each.clock or next(iter(fitting), ""))
    return sheets_of_variables(variables, str(file.name), "CDF", file.allowance(), title=title)


def _check_packing(file: PlainFile) -> None:
    """The library unpacks whole records, so each is measured first. They follow each other, each with its size."""
    allowance, width = file.allowance(), 8 if file.head.startswith(b"\xcd\xf3") else 4
    with file.path.open("rb") as stream:
        at = 8
        while stream.seek(at) and len(head := stream.read(width + 4)) == width + 4:
            size, kind = int.from_bytes(head[:width]), int.from_bytes(head[width:])
            skipped = {_COMPRESSED_FILE: 2 * width + 4, _COMPRESSED_VALUES: width + 4}.get(kind)
            if skipped and stream.read(skipped + 2)[-2:] == b"\x1f\x8b":
                stream.seek(-2, 1)
                allowance.spend_on_stream(stream, size - len(head) - skipped)
            if size < len(head):
                return
            at += size


def _variable(cdf: Any, name: str, inquiry: Any) -> StoredArray:
    kind, attributes = inquiry.Data_Type_Description, dict(cdf.varattsget(name))
    shape = (inquiry.Last_Rec + 1, *inquiry.Dim_Sizes)
    read = partial(_read, cdf, name, shape, kind)
    if kind in _TIME_KINDS:
        said = {key: value for key, value in attributes.items() if key.upper() == "TIME_SCALE"}
        return StoredArray(name, shape, 16, read, ({"units": "TT"} if kind == "CDF_TIME_TT2000" else said), name)
    return StoredArray(name, shape, 8 * inquiry.Num_Elements, read, attributes, str(attributes.get("DEPEND_0", "")))


def _read(cdf: Any, name: str, shape: tuple[int, ...], kind: str, most: int | None) -> Any:
    rows = min(shape[0], most or shape[0])
    values = np.reshape(cdf.varget(name, startrec=0, endrec=rows - 1), (rows, *shape[1:]))
    if kind == "CDF_TIME_TT2000":
        valid, micro = values > np.iinfo(np.int64).min + 3, (values + 500) // 1000
    elif kind in _TIME_KINDS:
        whole, fraction = (values / 1e3, 0.0) if kind == "CDF_EPOCH" else (values.real, values.imag * 1e-12)
        valid = np.abs(whole - _YEAR_ZERO_TO_J2000) < 1e10
        since = (values - 1e3 * _YEAR_ZERO_TO_J2000) / 1e3 if kind == "CDF_EPOCH" else whole - _YEAR_ZERO_TO_J2000
        micro = np.rint(np.where(valid, since + fraction, 0) * 1e6)
    else:
        return values
    return np.where(valid, _J2000 + np.where(valid, micro, 0).astype("timedelta64[us]"), np.datetime64("NaT", "us"))
