"""Orbits in: telling the kind of a file from its content."""

import re
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pandas as pd

from ..errors import InputError
from .ccsds import Block, csv_blocks, json_blocks, kvn_blocks, xml_blocks
from .ephemeris.element_orbits import ElementOrbit, omm_orbit, tle_orbit
from .ephemeris.ephemerides import Ephemeris
from .ephemeris.geographic import LATITUDES
from .ephemeris.oem import oem_orbit
from .ephemeris.orbit_tables import OrbitRequest, table_orbit
from .ephemeris.sp3 import SP3_HEAD, sp3_orbit
from .ephemeris.stk import STK_HEAD, stk_orbit
from .frame_names import frame_option
from .records import Orbit
from .sheets.opening import Source, binary_kind, open_sheets, sheets_of_file, sheets_of_text, stored_as, text_of
from .sheets.sheet import Sheet
from .times.conventions import conventions_of
from .times.time_columns import named_clock
from .times.timed_sheets import timed
from .unpacking import MAX_ROWS, unpacked

_LARGEST_FILE = 1_000_000_000
_KINDS = "Give a TLE, an OMM, an OEM, an SP3 or STK file, or a table with time, x_m, y_m, z_m."
_A_TLE = re.compile(r"(?m)(^|\s)1\s+[A-Z]?\d{1,5}[A-Z]?\s+([\dA-Z]{4,8}\s+)?\d\d[ \d]{2}\d\.\d{8}\s+[-+0]?\.\d{8}\s")
_LIKE_A_TLE = re.compile(r"(?m)(^|\s)[12]\s+[A-Z]?\d{1,5}[A-Z]?\s.{30}")


def read_orbit(
    file: Source,
    *,
    columns: str | None = None,
    frame: str | None = None,
    time: str | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    time_scale: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Orbit:
    """Read TLEs, an OMM, an OEM, an SP3 or STK file, or a table of states or of latitude, longitude and height.

    The orbit's `states(dates)` gives positions and velocities in TEME, at UTC seconds since J2000, and its `read_as`
    says how the file was read. `columns`, `frame` and `time` are the flags --orbit-columns, --orbit-frame and
    --orbit-time. The others are those of `read_telemetry`, for a table.
    """
    given = conventions_of(epoch, time_zone, time_scale, date_order, decimal)
    return orbit_of(file, OrbitRequest(columns, frame, [time] if time else [], given, bool(time)))


def orbit_of(source: Source, request: OrbitRequest) -> Orbit:
    if request.frame:
        frame = request.frame.lower()
        request = replace(
            request, frame=frame if frame in LATITUDES else frame_option(frame, "--orbit-frame", LATITUDES)
        )
    with ExitStack() as stack:
        if isinstance(source, pd.DataFrame):
            sheets, hashes = open_sheets(source, stack, None, MAX_ROWS)
            return replace(_from_sheets(sheets, sheets[0].where, request), inputs_sha256=hashes)
        file = stack.enter_context(unpacked(Path(source), limit=_LARGEST_FILE))
        name, hashes = str(source), {str(file.name): file.sha256}
        if binary_kind(file):
            return replace(
                _from_sheets(sheets_of_file(file, stack, request.given.decimal), name, request), inputs_sha256=hashes
            )
        text, stored = text_of(file, MAX_ROWS)
        if not text.strip():
            raise InputError(f"{name}: the file is empty. {_KINDS}")
        if orbit := standard_orbit(text, name, request):
            return replace(orbit, inputs_sha256=hashes)
        try:
            sheets = [stored_as(sheet, stored) for sheet in sheets_of_text(text, name, request.given.decimal)]
            return replace(_from_sheets(sheets, name, request), inputs_sha256=hashes)
        except InputError:
            if len(text) < 100_000 and _LIKE_A_TLE.search(text) and not re.search(r"(?i)\btime|\bx_k?m\b", text):
                return replace(tle_orbit(text, name), inputs_sha256=hashes)  # which says what is wrong with it
            raise


def standard_orbit(text: str, name: str, request: OrbitRequest) -> Ephemeris | ElementOrbit | None:
    """The orbit of a text in one of the standard formats, or None if it is in none."""
    head = text.lstrip()[:100_000]
    message = re.search(r"CCSDS_([A-Z]{3})_VERS", head)
    if message and message[1] not in ("OMM", "OEM"):
        raise InputError(f"{name}: a CCSDS {message[1]}, which is not read as an orbit. Give an OEM, an OMM or a TLE.")
    orbit: Ephemeris | ElementOrbit
    if (blocks := _blocks(text, head, message, name)) is not None:
        if not blocks:
            raise InputError(f"{name}: no orbit here. {_KINDS}")
        is_oem = message[1] == "OEM" if message else bool(blocks[0].states)
        orbit = oem_orbit(blocks, name, request.frame) if is_oem else omm_orbit(blocks, name)
    elif SP3_HEAD.search(head[:5000]):
        orbit = sp3_orbit(text, name, request.frame)
    elif STK_HEAD.search(head[:5000]):
        orbit = stk_orbit(text, name, request.frame)
    elif _A_TLE.search(head) and not re.search(r"\bx_k?m\b|(?i:\b(time|timestamp|utc)\b.*[,;\t].*[,;\t])", head):
        orbit = tle_orbit(text, name)
    else:
        return None
    own = {
        "--orbit-columns": request.columns,
        "--orbit-frame": isinstance(orbit, ElementOrbit) and request.frame not in (None, "TEME"),
    }
    given = request.given
    own["a flag for times"] = request.own_time or (not given.shared and bool(given.zone or given.scale or given.epoch))
    if idle := next((flag for flag, value in own.items() if value), None):
        raise InputError(f"{name}: {idle} is for a table, and this format states its own. Leave it out.")
    return orbit


def _blocks(text: str, head: str, message: re.Match[str] | None, name: str) -> list[Block] | None:
    if head.startswith("<"):
        return xml_blocks(text, name)
    if re.match(r'\[\s*[{\]]|\{\s*"', head):
        return json_blocks(text, name)
    if message and re.search(rf"{message[0]}\s*=", head):
        return kvn_blocks(text, name, "META_START" if message[1] == "OEM" else message[0])
    if re.search(r"MEAN_MOTION|(?i:\b(tle_?|line_?|tle_line)2\b)", head.partition("\n")[0]):
        return csv_blocks(text, name)
    return None


def _from_sheets(sheets: list[Sheet], name: str, request: OrbitRequest) -> Ephemeris:
    notes: list[str] = []
    tables = [timed(sheet, request.time, notes) for sheet in sheets]
    if request.own_time and not any(named_clock(each.sheet, request.time[0]) for each in tables):
        raise InputError(f"{name}: there is no column for the time {request.time[0]!r}. Check its name.")
    if orbit := table_orbit(tables, name, request, notes):
        return orbit
    if not tables:
        raise InputError(f"{name}: no orbit here. {_KINDS}")
    raise InputError(
        f"{name}: a table, but of no orbit. {_KINDS} --orbit-columns names other columns, of "
        f"{', '.join(tables[0].sheet.names[:40])}."
    )
