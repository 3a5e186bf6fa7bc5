"""Two-line element sets, read as people save them or written, and their orbits by SGP4."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from sgp4.io import compute_checksum

from ..errors import InputError
from ..models.core.arrays import Array
from ..models.core.time import J2000
from ..units import DAY, KILOMETRE, MINUTE
from .text import decode, read_bytes

STALE_AFTER = timedelta(days=14)
SGP4_DAYS_TO_J2000 = 18263.5  # SGP4 counts from 1949-12-31

_LARGEST_FILE = 50_000_000
_J2000_JULIAN_DATE = 2451545.0
_ON_THE_WAY = np.arange(1, 16) / 16  # it reports a decay for a span longer than it took to get there
_UNCATALOGUED = 99999
_LENGTH = 69  # with the checksum, which some sources leave out
_START = r" [ \dA-Z][ \d]{3}\d"  # after the line's number: the satellite's
_ANGLE, _POWER = r"[ \d]{2}\d\.\d{4}", r"[ +-][ \d]{5}[ +-]\d"
_EPOCH = r"\d\d[ \d]{2}\d\.\d{8}"
_COLUMNS = {
    "1": rf"1{_START}[A-Z ] [ -~]{{8}} {_EPOCH} [ +\-0]\.\d{{8}} {_POWER} {_POWER} [ \d] [ \d]{{4}}\d?",
    "2": rf"2{_START} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?",
}


@dataclass(frozen=True)
class Tle:
    """One element set."""

    line_1: str
    line_2: str
    name: str = ""

    @property
    def epoch(self) -> datetime:
        record = _record(self.line_1, self.line_2)
        return J2000 + timedelta(days=record.jdsatepoch - _J2000_JULIAN_DATE) + timedelta(days=record.jdsatepochF)

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        """Positions (m) and velocities (m/s) in TEME, each (..., 3), at dates (...) in seconds since J2000."""
        return propagate(_record(self.line_1, self.line_2), dates)

    def write(self, path: Path) -> None:
        """The two lines, after the name if there is one."""
        path.write_text("".join(f"{line}\n" for line in (self.name, self.line_1, self.line_2) if line), "utf-8")


def record_from_elements(epoch: float, elements: ArrayLike) -> Satrec:
    """SGP4's record, with no drag, at a date in seconds since J2000.

    The elements are SGP4's own: the mean argument of latitude, the node, the mean motion in rad/s, the inclination,
    and the eccentricity times the cosine and the sine of the argument of perigee.
    """
    latitude, node, motion, inclination, along, across = np.asarray(elements, float)
    perigee, record = math.atan2(across, along), Satrec()
    angles = perigee % math.tau, inclination, (latitude - perigee) % math.tau
    days, shape = epoch / DAY + SGP4_DAYS_TO_J2000, math.hypot(along, across)
    record.sgp4init(WGS72, "i", _UNCATALOGUED, days, 0, 0, 0, shape, *angles, MINUTE * motion, node % math.tau)
    return record


def propagate(record: Satrec, dates: ArrayLike) -> tuple[Array, Array]:
    """The states of SGP4 in SI units, or an error where it gives none."""
    shape, seconds = np.shape(dates), np.ravel(dates).astype(float)
    if record.bstar and len(seconds):  # long after a decay SGP4 gives numbers again, so the way there is tried too
        start = DAY * (record.jdsatepoch - _J2000_JULIAN_DATE + record.jdsatepochF)
        seconds = np.concatenate(
            [*(start + _ON_THE_WAY * (end - start) for end in {seconds.min(), seconds.max()}), seconds]
        )
    days, rest = np.divmod(seconds, DAY)
    codes, position, velocity = record.sgp4_array(_J2000_JULIAN_DATE + days, rest / DAY)
    failed = (codes != 0) | ~np.isfinite(position).all(axis=1)
    asked = slice(len(seconds) - math.prod(shape), None)
    if failed.any():
        first = failed.argmax()
        decays = codes[first] in (1, 6)
        cause = SGP4_ERRORS.get(codes[first], "its elements give no orbit")
        if first < asked.start:
            by = f"{J2000 + timedelta(seconds=seconds[first]):%Y-%m-%dT%H:%MZ}"
            cause = f"on the way there, by {by}, {'the satellite has decayed' if decays else cause}"
            first = asked.start + np.abs(seconds[asked] - start).argmax()
        epoch = J2000 + timedelta(days=record.jdsatepoch - _J2000_JULIAN_DATE + record.jdsatepochF)
        raise InputError(
            f"SGP4 cannot take the TLE of {epoch:%Y-%m-%d} to "
            f"{J2000 + timedelta(seconds=seconds[first]):%Y-%m-%dT%H:%M:%SZ}: "
            f"{cause}. Use a TLE from nearer that time."
        )
    return KILOMETRE * position[asked].reshape(*shape, 3), KILOMETRE * velocity[asked].reshape(*shape, 3)


def read_tles(path: Path) -> list[Tle]:
    """The element sets of a file, as `parse_tles` gives them."""
    return parse_tles(decode(read_bytes(path, limit=_LARGEST_FILE), path), str(path))


def parse_tles(text: str, source: str = "the TLE") -> list[Tle]:
    """The element sets of one satellite, oldest first. Errors name `source`.

    A set may have a name line before it. Blank lines, indentation and lines that start with # are passed over.
    """
    sets: list[Tle] = []
    name, first, where = "", "", source
    for number, line in _lines(text):
        where = f"{source}, line {number}"
        kind = line[0] if re.match(r"[12] +[A-Z]?\d.{30}", line) else ""
        if bool(first) != (kind == "2"):
            raise InputError(
                f"{where}: the set's line {2 if first else 1} is missing or cut short. Copy both lines whole."
            )
        if kind == "1":
            first = _checked(line, where)
        elif kind == "2":
            if _satellite(_checked(line, where)) != _satellite(first):
                raise InputError(f"{where}: lines 1 and 2 are of different satellites. Copy both from one set.")
            sets.append(Tle(first, line, name))
            name = first = ""
        elif name:
            raise InputError(f"{where}: a set's line 1 must follow the name {name[:30]!r}. Copy both lines whole.")
        else:
            name = line.removeprefix("0 ")
    if first:
        raise InputError(f"{where}: the set's line 2 is missing. Copy both lines whole.")
    if not sets or name:
        raise InputError(f"{where}: no element set here. Give two lines of 69 characters, which start with 1 and 2.")
    if len(satellites := list(dict.fromkeys(_satellite(tle.line_1) for tle in sets))) > 1:
        raise InputError(
            f"{source} has the sets of {len(satellites)} satellites, such as {satellites[0]} and {satellites[1]}. "
            "Keep those of one."
        )
    return sorted(sets, key=lambda tle: tle.epoch)


def nearest(history: Sequence[Tle], time: datetime) -> Tle:
    """The set whose epoch is nearest to the time."""
    return min(history, key=lambda tle: abs(tle.epoch - time))


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that matter, with their numbers. A set that was folded onto one line, as YAML does, is unfolded."""
    found = []
    for number, line in enumerate(text.replace("\N{NO-BREAK SPACE}", " ").splitlines(), start=1):
        if (line := line.strip()) and not line.startswith("#"):
            folded = re.fullmatch(rf"(.{{1,80}} )?(1{_START}.{{61,62}}) (2{_START}.{{61,62}})", line)
            found += [(number, part.strip()) for part in (folded.groups() if folded else [line]) if part]
    return found


def _checked(line: str, where: str) -> str:
    if not re.fullmatch(_COLUMNS[line[0]], line, re.ASCII):
        raise InputError(
            f"{where}: the fields are not in the columns of a TLE's line {line[0]} ({len(line)} characters, "
            f"of {_LENGTH}). Copy the line again, with all its spaces."
        )
    if len(line) == _LENGTH and int(line[-1]) != (expected := compute_checksum(line)):
        raise InputError(
            f"{where}: the checksum is {line[-1]}, but the line adds up to {expected}. "
            f"Copy the line again or, if you changed it on purpose, end it with {expected}."
        )
    if line[0] == "1" and line[62] in "456789":
        theory = "SGP4-XP" if line[62] == "4" else "another theory"
        raise InputError(
            f"{where}: the ephemeris type {line[62]} is for {theory}, not SGP4. Give an ordinary TLE or an OEM."
        )
    return line


def _satellite(line: str) -> str:
    """The catalogue number."""
    return line[2:7].replace(" ", "0")


@lru_cache(maxsize=64)
def _record(line_1: str, line_2: str) -> Satrec:
    """Kept apart from `Tle`, since a record cannot be pickled."""
    return Satrec.twoline2rv(line_1, line_2)
