"""An attitude history in, from a table or a CCSDS AEM, as quaternions from body axes to TEME."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .ccsds import Block, check_centre, kvn_blocks, time_system
from .celestial import FRAMES, frame_named, in_teme, utc_from
from .frame_names import frame_option
from .reading import TelemetryRequest, listed, telemetry_of
from .records import Series
from .sensors.headers import TRACKER
from .sheets.data_frames import frame_sheet
from .sheets.opening import Source, sheets_of_file, text_of
from .times.conventions import Conventions, conventions_of
from .times.timed_sheets import timed
from .times.written_dates import written_dates
from .unpacking import MAX_ROWS, unpacked
from .written_units import words

_PARTS = {"w": 0, "s": 0, "c": 0, "0": 0, "x": 1, "1": 1, "y": 2, "2": 2, "z": 3, "3": 3}


def read_attitude(
    file: Source,
    *,
    columns: str | None = None,
    frame: str | None = None,
    time: str | Sequence[str] | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    time_scale: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Series:
    """An AEM in KVN, or a table whose `columns` W,X,Y,Z take body vectors to the `frame`.

    Columns named like qw, qx, qy, qz or q0 to q3 are found. The frame is by default the one that the table states, and
    else TEME. The other options are those of `read_telemetry`.
    """
    return attitude_of(
        file, columns, frame, listed(time), conventions_of(epoch, time_zone, time_scale, date_order, decimal)
    )


def attitude_of(
    source: Source, columns: str | None, frame: str | None, time: Sequence[str], given: Conventions
) -> Series:
    frame = frame and frame_option(frame, "--quaternion-frame")
    with ExitStack() as stack:
        if isinstance(source, pd.DataFrame):
            path, sheets = Path("DataFrame"), [frame_sheet(source, "the DataFrame")]
        else:
            path, file = Path(source), stack.enter_context(unpacked(Path(source)))
            if b"CCSDS_AEM_VERS" in file.head.replace(b"\0", b""):
                if (text := text_of(file, MAX_ROWS)[0]).lstrip().startswith("<"):
                    raise InputError(f"{path}: an AEM in XML is not read. Export it as KVN, or as a table.")
                return _from_aem(text, path)
            sheets = sheets_of_file(file, stack, given.decimal)
        notes: list[str] = []
        tables = [timed(sheet, time, notes) for sheet in sheets]
        columns = columns or _columns([name for table in tables for name in table.sheet.names], path)
        if frame and given.shared and any(table.sheet.frames() for table in tables):
            frame = None  # the flag is there for a star tracker
        found = telemetry_of(tables, TelemetryRequest({TRACKER: [columns]}, time, given, quaternion_frame=frame), notes)
    doubts = [warning for warning in found.warnings if "star tracker's quaternions" not in warning]
    read_as = [line.replace("star-tracker ", "attitude ") for line in found.read_as]
    return replace(found.trackers[0], name=path.name, read_as=tuple(read_as), warnings=tuple(doubts))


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
    frames = dict.fromkeys(f"{block.get('REF_FRAME_A')} and {block.get('REF_FRAME_B')}" for block in blocks)
    systems = dict.fromkeys(map(time_system, blocks))
    account = f"{path} (AEM): quaternions between {', '.join(frames)}; times in {', '.join(systems)}"
    return Series(path.name, dates, q[firsts], read_as=(account,))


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
