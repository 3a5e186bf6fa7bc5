"""A DataFrame, and Parquet, which stores one."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..unpacking import MAX_ROWS, PlainFile, too_long
from .sheet import SAMPLE_ROWS, Heading, Sheet, as_sample
from .variables import as_remarks, damaged, extra

_LONGEST_CELL = 1000  # characters


def frame_sheet(frame: pd.DataFrame, where: str) -> Sheet:
    """An index of times, or one with a name, is a column too. `frame.attrs["units"]` may give each column's unit."""
    if len(frame) > MAX_ROWS:
        raise too_long(where)
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(names))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "Mm") and str(name or "time") not in names:
            names, columns = [str(name or "time"), *names], [pd.Series(values), *columns]
    units = frame.attrs.get("units")
    headings = tuple(Heading(name, str(units.get(name, "")) if isinstance(units, Mapping) else "") for name in names)

    def load(wanted: list[int]) -> pd.DataFrame:
        return pd.DataFrame({column: _plain(columns[column]) for column in wanted}, pd.RangeIndex(1, len(frame) + 1))

    def sample(column: int) -> list[str]:
        return as_sample(list(_plain(columns[column].head(5 * SAMPLE_ROWS)).dropna().head(SAMPLE_ROWS)))

    return Sheet(where, "DataFrame", headings, len(frame), load, sample, as_remarks(_texts(frame.attrs)))


def frame_sha256(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256(repr(list(frame.columns)).encode())
    for column in (frame.index.to_series(), *(frame.iloc[:, at] for at in range(frame.shape[1]))):
        digest.update(pd.util.hash_pandas_object(_plain(column), index=False).to_numpy().tobytes())
    return digest.hexdigest()


def parquet_sheet(file: PlainFile) -> Sheet:
    parquet, where, allowance = extra("pyarrow.parquet", "parquet", file.name), str(file.name), file.allowance()
    with damaged(where, "Parquet"):
        stored = parquet.read_metadata(str(file.path))
        leaves = [stored.schema.column(at) for at in range(stored.num_columns)]
        # Texts stay in their dictionaries, since a long one may stand in every row.
        texts = [
            leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY" and leaf.logical_type.type != "DECIMAL"
        ]
        source = parquet.ParquetFile(str(file.path), read_dictionary=texts)
        fields = list(source.schema_arrow)
    if stored.num_rows > MAX_ROWS:
        raise too_long(where)
    if len({each.name for each in fields}) < len(fields):
        raise InputError(f"{where}: two columns have one name. Rename one.")
    spent: set[str] = set()

    def spend(name: str) -> None:
        own = [at for at, leaf in enumerate(leaves) if leaf.path == name or leaf.path.startswith(f"{name}.")]
        for at in own if name not in spent else ():
            for group in range(stored.num_row_groups):
                chunk = stored.row_group(group).column(at)
                allowance.spend(max(chunk.total_uncompressed_size, max(8, leaves[at].length) * chunk.num_values))
        spent.add(name)

    def load(wanted: list[int]) -> pd.DataFrame:
        for column in wanted:
            spend(fields[column].name)
        with damaged(where, "Parquet"):
            table = source.read([fields[column].name for column in wanted], use_threads=False)
            cells = {column: _plain(table[fields[column].name].to_pandas()) for column in wanted}
            return pd.DataFrame(cells, pd.RangeIndex(1, table.num_rows + 1))

    def sample(column: int) -> list[str]:
        if fields[column].type.num_fields or fields[column].name in texts:  # one cell of these may be of any size
            spend(fields[column].name)
        with damaged(where, "Parquet"):
            batch = next(source.iter_batches(SAMPLE_ROWS, columns=[fields[column].name], use_threads=False), None)
            return as_sample(list(_plain(batch[0].to_pandas()).dropna())) if batch else []

    headings = []
    for each in fields:
        attributes = _texts(each.metadata or {})
        name = "time" if each.name == "__index_level_0__" and "timestamp" in str(each.type) else each.name
        headings.append(Heading(name, attributes.get("units", attributes.get("unit", "")), as_remarks(attributes)))
    title = as_remarks(_texts(source.schema_arrow.metadata or {}))
    return Sheet(where, "Parquet", tuple(headings), stored.num_rows, load, sample, title)


def _texts(attributes: Mapping[Any, Any]) -> dict[str, str]:
    def text(value: object) -> str:
        return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)

    return {text(key): text(value) for key, value in attributes.items()}


def _plain(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Numbers and times as they are, and all else as the text that a table would hold. Rows count from 1."""
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1))
    if isinstance(cells.dtype, pd.CategoricalDtype):
        kinds = np.array([*map(_cell, cells.cat.categories), None], object)
        return pd.Series(kinds[cells.cat.codes.to_numpy()], cells.index, object)
    if cells.dtype.kind in "fiubMm":
        return cells
    texts = np.array([_cell(cell) for cell in cells.astype(object).where(cells.notna(), None)], object)
    return pd.Series(texts, cells.index, object)


def _cell(value: object) -> str | None:
    if isinstance(value, np.ndarray | list | tuple):
        value = np.asarray(value[:20], object).tolist()
    return None if value is None else str(value)[:_LONGEST_CELL]
