"""SP3, versions a to d: the format of precise orbits from GNSS and laser ranging."""

import re

import numpy as np

from ...errors import InputError
from ...units import HOUR, KILOMETRE, MINUTE
from ..celestial import in_tai
from ..frame_names import declared_frame
from ..times.written_dates import midnights
from .ephemerides import Ephemeris
from .states import States, segments_of, sound

SP3_HEAD = re.compile(r"(?m)^\s*#[a-d][PV] ?\d{4}\s.*\n\s*##")
_SYSTEMS = {
    "GPS": "GPS",
    "ccc": "GPS",
    "QZS": "GPS",
    "IRN": "GPS",
    "GAL": "GAL",
    "BDT": "BDT",
    "TAI": "TAI",
    "UTC": "UTC",
}
_NUMBER = r"\s*([-+]?\d+\.\d{6}|[-+]?\d+\.?\d*(?!\S))"  # with six decimals they may run together
_RECORD = re.compile(rf"([PV])([A-Z ]?[ \d]?\d){_NUMBER * 3}")
_EPOCH = re.compile(r"\*" + r"\s+(\d+)" * 5 + r"\s+(\d+\.?\d*)\s*")
_DECIMETRE = 0.1


def sp3_orbit(text: str, source: str, given: str | None) -> Ephemeris:
    """A position of zeros is absent, as the format has it. A manoeuvre's flag ends a segment."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    if re.match("[PV]", lines[-1][1]) and len(lines[-1][1]) < 46:  # it was cut in a number, and the count will say so
        del lines[-2 if lines[-2][1].startswith("*") else -1 :]
    head = next(line for _, line in lines if re.match("#[a-d][PV]", line))
    fields = head[3:].split()
    if len(fields) < 8 or not fields[6].isdigit():
        raise InputError(f"{source}: its first line is cut short. Give the whole file.")
    notes: list[str] = []
    stated = head[46:51].strip() if head[45:46] == " " and head[32:39].strip() == fields[6] else "".join(fields[8:9])
    frame = declared_frame(stated, given, f"{source}: the coordinate system", notes)
    named = next((line.split()[3:4] for _, line in lines if line.startswith("%c")), None) or ["GPS"]
    if named[0] not in _SYSTEMS:
        raise InputError(f"{source}: the time system is {named[0]!r}. Export it in GPS, GAL, BDT, TAI or UTC.")
    epochs, records, satellites = list[list[float]](), dict[int, list[float]](), dict[str, None]()
    for number, line in lines:
        if epoch := _EPOCH.fullmatch(line):
            epochs.append([float(field) for field in epoch.groups()])
        elif (record := _RECORD.match(line)) and epochs:
            satellites[record[2].strip()] = None
            own = records.setdefault(len(epochs) - 1, [number, 0, *[0.0] * 6])
            own[slice(2, 5) if record[1] == "P" else slice(5, 8)] = map(float, record.groups()[2:])
            own[1] += record[1] == "P" and line[78:79] == "M"
        elif not re.match(r"#|\+|%[cfi]|/\*|E[PV]|EOF", line):
            raise InputError(f"{source}, line {number}: {line[:30]!r} is no record of SP3. Correct the line.")
    if len(satellites) != 1:
        first, second, *_ = [*satellites, "", ""]
        cause = f"the orbits of {len(satellites)} satellites, such as {first} and {second}. Keep the records of one"
        raise InputError(f"{source} has {cause if satellites else 'no positions. Give the whole file'}.")
    if len(epochs) < int(fields[6]):
        notes.append(
            f"{source} has {len(epochs)} of the {fields[6]} epochs that its header announces. It may be cut short."
        )
    year, month, day, hour, minute, second = np.array(epochs)[list(records)].T
    dates = midnights(year, np.where(month > 0, month, -1), day) + HOUR * hour + MINUTE * minute + second
    system, table = _SYSTEMS[named[0]], np.array(list(records.values()))
    times = in_tai(dates, second >= 60, system)
    has_velocities = table[np.abs(table[:, 2:5]).sum(axis=1) > 0, 5:].any(axis=1).all()
    velocities = _DECIMETRE * table[:, 5:] if has_velocities else None
    states = sound(States(source, table[:, 0].astype(int), times, KILOMETRE * table[:, 2:5], velocities), notes)
    segments = segments_of(states, frame, breaks=times[table[:, 1] > 0].tolist(), told=bool(given))
    units = "positions in km" + " and velocities in dm/s" * bool(has_velocities)
    account = f"{source} (SP3): {len(states.times)} {units}; times in {system}; frame {given or stated}"
    return Ephemeris(next(iter(satellites)), source, segments, notes=tuple(notes), read_as=(account,))
