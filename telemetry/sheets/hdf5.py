"""HDF5, which is also the container of netCDF-4 and of MATLAB's version 7.3."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..unpacking import PlainFile
from .sheet import Sheet
from .variables import MOST_VARIABLES, StoredArray, as_remarks, damaged, extra, sheets_of_variables

_LONGEST_CELL, _LARGEST_CHUNK = 1000, 250 * 10**6  # bytes
MATLAB_OBJECTS = (
    "MATLAB's tables, strings and datetimes can be read only by MATLAB. Save plain arrays, with posixtime(t) for the "
    "times, or use writetable or parquetwrite."
)


def hdf5_sheets(file: PlainFile, stack: ExitStack, *, matlab: bool = False) -> list[Sheet]:
    """Links and datasets that lead to other files are not followed."""
    h5py, form = extra("h5py", "hdf5", file.name), "MAT" if matlab else "HDF5"
    variables: list[StoredArray] = []

    def visit(path: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            raise InputError(
                f"{file.name}: pandas wrote it in a layout of its own, which may hold pickles. If you trust it, give "
                "pandas.read_hdf's DataFrame to attitwin.read_telemetry, or save that as Parquet."
            )
        if matlab and "MATLAB_object_decode" in node.attrs:
            raise InputError(f"{file.name}, {path}: {MATLAB_OBJECTS}")
        if isinstance(node, h5py.Dataset) and node.shape and not path.startswith("#"):
            if node.is_virtual or node.external:
                raise InputError(f"{file.name}, {path}: its data lie in other files. Give those, or a copy made whole.")
            variables.extend(_variables(path, node, file.name, matlab))
        if len(variables) > MOST_VARIABLES:
            raise InputError(f"{file.name}: over {MOST_VARIABLES:,} datasets, which is the limit. Export fewer.")

    with damaged(file.name, form):
        root = stack.enter_context(h5py.File(file.path, "r", locking=False))
        root.visititems(visit)
        title = as_remarks(_attributes(root))
    return sheets_of_variables(variables, str(file.name), form, file.allowance(), title=title, first=int(matlab))


def _attributes(node: Any) -> dict[str, Any]:
    return {key: node.attrs[key] for key in node.attrs if key not in ("DIMENSION_LIST", "REFERENCE_LIST")}


def _variables(path: str, dataset: Any, file: Path, matlab: bool) -> Iterator[StoredArray]:
    own, inherited = _attributes(dataset), _attributes(dataset.parent) if dataset.parent.name != "/" else {}
    if b"not a netCDF variable" in bytes(own.get("NAME", b"") if isinstance(own.get("NAME"), bytes) else b""):
        return
    if matlab and own.get("MATLAB_class") in (b"char", b"cell"):
        return
    inherited = {key: value for key, value in inherited.items() if key.lower() not in ("scale_factor", "add_offset")}
    chunk = int(np.prod(dataset.chunks or 0, dtype=object)) * dataset.dtype.itemsize
    for member in dataset.dtype.names or [""]:
        kind = dataset.dtype[member] if member else dataset.dtype
        if kind.base.kind in "fiubSO" and kind.base.itemsize <= _LONGEST_CELL:
            read = partial(_read, dataset, member, chunk, f"{file}, {path}")
            attributes = inherited | own
            if member:  # one unit cannot be that of all members
                attributes = {key: value for key, value in attributes.items() if key.lower() not in ("unit", "units")}
                attributes |= {"units": own.get(f"{member}_units", own.get(f"{member}_unit"))}
            name = f"{path}/{member}" if member else path
            yield StoredArray(
                name,
                (*dataset.shape, *kind.shape),
                kind.base.itemsize,
                read,
                attributes,
                numeric=kind.base.kind in "fiub",
            )


def _read(dataset: Any, member: str, chunk: int, where: str, most: int | None) -> Any:
    if chunk > _LARGEST_CHUNK:  # a chunk is unpacked whole, however little of it is data
        raise InputError(f"{where}: its chunks are over 250 MB, which is the limit. Repack it with h5repack.")
    return (dataset.fields(member) if member else dataset)[:most]
