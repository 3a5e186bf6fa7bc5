"""An attitude history in, from a table or a CCSDS AEM, as quaternions from body axes to TEME."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .ccsds import Block, check_centre, kvn_blocks, time_system
from .celestial import FRAMES, frame_named, utc_from
from .headers import words
from .reading import in_teme, read_telemetry
from .records import Series
from .sheets import read_sheets
from .text import decode, read_bytes
from .written_dates import written_dates

_LARGEST_AEM = 500_000_000  # bytes
_PARTS = {"w": 0, "s": 0, "c": 0, "0": 0, "x": 1, "1": 1, "y": 2, "2": 2, "z": 3, "3": 3}


def read_attitude(
    file: str | os.PathLike[str],
    *,
    columns: str | None = None,
    frame: str = "TEME",
    time: str | Sequence[str] | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Series:
    """An AEM in KVN, or a table whose `columns` W,X,Y,Z take body vectors to the `frame`.

    Columns named like qw, qx, qy, qz or q0 to q3 are found. The other options are those of `read_telemetry`.
    """
    path = Path(file)
    if path.suffix.lower() not in (".xlsx", ".xls") and "CCSDS_AEM_VERS" in (text := _head(path)):
        if text.lstrip().startswith("<"):
            raise InputError(f"{path}: an AEM in XML is not read. Export it as KVN, or as a table.")
        return _from_aem(decode(read_bytes(path, limit=_LARGEST_AEM), path), path)
    clock: dict[str, Any] = {"epoch": epoch, "time_zone": time_zone, "date_order": date_order, "decimal": decimal}
    names = [name for sheet in read_sheets(path) for name in sheet.names]
    own = [flag for flag in ([time] if isinstance(time, str) else time or ()) if re.split("[,:]", flag)[0] in names]
    found = read_telemetry(
        path,
        mag="none",
        gyro="none",
        star_tracker=columns or _columns(names, path),
        quaternion_frame=frame,
        time=own,
        **clock,
    )
    return replace(found.trackers[0], name=path.name)


def _head(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(4096).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _columns(names: Sequence[str], path: Path) -> str:
    """The one group of four whose names say which is the scalar."""
    groups: dict[str, dict[int, str]] = {}
    for name in names:
        if parts := re.fullmatch(r"(.*q(?:uat(?:ernion)?)?.*?)_?([wscxyz0-3])", "_".join(words(name))):
            groups.setdefault(parts[1], {})[_PARTS[parts[2]]] = name
    whole = [",".join(group[part] for part in range(4)) for group in groups.values() if len(group) == 4]
    if len(whole) != 1:
        found = (
            f"{' and '.join(whole)} could each be the quaternion"
            if whole
            else "no columns are named like qw, qx, qy, qz"
        )
        raise InputError(f"{path}: {found}. Name them, scalar first, with --reference-columns W,X,Y,Z.")
    return whole[0]


def _from_aem(text: str, path: Path) -> Series:
    blocks = kvn_blocks(re.sub(r"(?m)^\s*DATA_(START|STOP)\s*$", "", text), str(path), "META_START")
    if not any(block.states for block in blocks):
        raise InputError(f"{path} has no attitudes. Give the whole message.")
    dates, q = (
        np.concatenate(each) for each in zip(*(_segment(block) for block in blocks if block.states), strict=True)
    )
    dates, firsts = np.unique(dates, return_index=True)
    return Series(path.name, dates, q[firsts])


def _segment(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Its quaternion turns the axes of frame A into those of B, unless version 1 says B2A."""
    check_centre(block)
    if not block.text("ATTITUDE_TYPE").upper().startswith("QUATERNION"):
        raise InputError(f"{block.where}: ATTITUDE_TYPE is {block.get('ATTITUDE_TYPE')}. Export it as QUATERNION.")
    first, second = (frame_named(block.text(f"REF_FRAME_{side}")) for side in "AB")
    if bool(first) == bool(second):
        raise InputError(f"{block.where}: one frame must be the body's, and the other one of {', '.join(FRAMES)}.")
    table = pd.DataFrame([[*cells, *[""] * 4][:5] for _, cells in block.states], dtype=str)
    dates = utc_from(time_system(block), written_dates(table[0], block.where))
    q = table.iloc[:, 1:].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    sound = np.isfinite(dates) & (np.abs(np.linalg.norm(q, axis=1) - 1) < 0.01)
    if not sound.all():
        raise InputError(
            f"{block.where}: line {block.states[sound.argmin()][0]} is no time and unit quaternion. Correct it."
        )
    turns = Rotation.from_quat(q, scalar_first=block.get("QUATERNION_TYPE").upper() == "FIRST")
    turns = turns.inv() if (block.get("ATTITUDE_DIR").upper() == "B2A") == bool(first) else turns
    return dates, in_teme(turns.as_quat(scalar_first=True), dates, first or second or "")
