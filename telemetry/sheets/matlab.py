"""MATLAB's files up to version 7, with their arrays and structs."""

import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..unpacking import PlainFile
from .hdf5 import MATLAB_OBJECTS
from .sheet import Sheet
from .variables import StoredArray, damaged, sheets_of_variables

_HEADER_BYTES, _COMPRESSED = 128, 15


def matlab_sheets(file: PlainFile) -> list[Sheet]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque

    with damaged(file.name, "MAT"), warnings.catch_warnings(action="ignore"):
        _check_packing(file)
        try:
            listed = whosmat(file.path, appendmat=False)
        except TypeError:  # which is how it ends on an object
            raise InputError(f"{file.name}: {MATLAB_OBJECTS}") from None
        declared = file.allowance()
        for _, shape, _ in listed:
            declared.spend(8 * int(np.prod(shape, dtype=object)))
        content = loadmat(file.path, appendmat=False, squeeze_me=True)
        if any(isinstance(value, MatlabOpaque) for value in content.values()):
            raise InputError(f"{file.name}: {MATLAB_OBJECTS}")
        content = {name: value for name, value in content.items() if not name.startswith("__")}
        variables = [each for name, value in content.items() for each in _variables(name, value, {})]
    title = "\n".join(f"{name}: {value}" for name, value in content.items() if isinstance(value, str))
    return sheets_of_variables(variables, str(file.name), "MAT", file.allowance(), title=title, first=1)


def _check_packing(file: PlainFile) -> None:
    allowance, order = file.allowance(), "<" if file.head[126:128] == b"IM" else ">"
    with file.path.open("rb") as stream:
        at = _HEADER_BYTES
        while stream.seek(at) and len(tag := stream.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            if kind == _COMPRESSED:
                allowance.spend_on_stream(stream, length)
            at += 8 + length


def _variables(path: str, value: Any, attributes: dict[str, str]) -> Iterator[StoredArray]:
    """A struct's texts, such as its units, are the attributes of its arrays."""
    value = np.asarray(value)
    if value.dtype.names:
        members = {name: value[name].tolist() for name in value.dtype.names}
        texts = {name: member for name, member in members.items() if isinstance(member, str)}
        for name, member in members.items():
            is_time = name.lower().startswith("t")
            own = {key: text for key, text in texts.items() if not (is_time and key.lower().startswith("unit"))}
            if unit := texts.get(f"{name}_units", texts.get(f"{name}_unit")):
                own["units"] = unit
            uneven = isinstance(member, list) and len({np.shape(each) for each in member}) > 1
            if not uneven:
                yield from _variables(f"{path}/{name}", member, own)
    elif value.ndim and value.dtype.kind in "fiubUO":
        yield StoredArray(path, value.shape, value.dtype.itemsize, lambda most: value[:most], attributes)
