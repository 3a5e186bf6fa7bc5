"""The CCSDS Orbit Ephemeris Message."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ...units import KILOMETRE
from ..ccsds import Block, check_centre, time_system
from ..celestial import in_tai, utc_from
from ..frame_names import declared_frame
from ..times.written_dates import dates_and_leaps, parse_time
from .ephemerides import Ephemeris, Segment
from .states import States, segments_of, sound


def oem_orbit(blocks: Sequence[Block], source: str, frame: str | None) -> Ephemeris:
    """The orbit of its segments. `frame` overrules theirs."""
    if len(names := list(dict.fromkeys(block.get("OBJECT_NAME") for block in blocks))) > 1:
        raise InputError(f"{source} has the orbits of both {names[0]!r} and {names[1]!r}. Keep the segments of one.")
    notes: list[str] = []
    segments = [segment for block in blocks for segment in _segments(block, source, frame, notes)]
    systems = list(dict.fromkeys(map(time_system, blocks)))
    if "UT1" in systems:
        notes.append(f"{source} is in UT1, which is taken as UTC. They differ by up to 0.9 s.")
    frames = dict.fromkeys(frame or block.get("REF_FRAME") for block in blocks)
    count = sum(len(segment.times) for segment in segments)
    account = (
        f"{source} (OEM): {count} states in km and km/s; times in {' and '.join(systems)}; frame {' and '.join(frames)}"
    )
    return Ephemeris(names[0], source, segments, notes=tuple(dict.fromkeys(notes)), read_as=(account,))


def _segments(block: Block, source: str, given: str | None, notes: list[str]) -> list[Segment]:
    check_centre(block)
    block.text("TIME_SYSTEM")
    system, frame = (
        time_system(block),
        declared_frame(block.text("REF_FRAME"), given, f"{block.where}: REF_FRAME", notes),
    )
    for line, cells in block.states:
        if len(cells) not in (7, 10):
            raise InputError(f"{source}, line {line}: a state is a time and 6 or 9 numbers. Correct the line.")
    if not block.states:
        raise InputError(f"{block.where}: the segment has no states. Give the whole ephemeris.")
    lines = np.array([line for line, _ in block.states])
    table = pd.DataFrame([cells[:7] for _, cells in block.states], index=lines, columns=range(7), dtype=object)
    with np.errstate(over="ignore"):
        numbers = KILOMETRE * table.iloc[:, 1:].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    dates, leaps = dates_and_leaps(table[0], source)
    times = in_tai(dates, leaps, system)

    def time_of(key: str, default: float) -> float:
        if not block.get(key):
            return default
        return float(utc_from(system, np.array([parse_time(block.get(key), f"{block.where}: {key}")]))[0])

    frozen = (
        time_of("REF_FRAME_EPOCH", 0.0) if block.get("REF_FRAME_EPOCH") and frame in ("TOD", "MOD", "TEME") else None
    )
    states = sound(States(source, lines, times, numbers[:, :3], numbers[:, 3:]), notes)
    first, last = time_of("USEABLE_START_TIME", -np.inf), time_of("USEABLE_STOP_TIME", np.inf)
    segments = segments_of(states, frame, frozen=frozen, told=bool(given))
    return [replace(each, first=max(each.first, first), last=min(each.last, last)) for each in segments]
