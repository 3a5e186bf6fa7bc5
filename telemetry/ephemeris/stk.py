"""STK's ephemeris file, which GMAT and FreeFlyer write too."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ...units import DAY, DEGREE
from ..celestial import J2000_JULIAN_DATE, in_tai
from ..frame_names import declared_frame
from ..times.written_dates import dates_and_leaps, written_dates
from ..written_units import LENGTH, unit_of
from .ephemerides import Ephemeris
from .geographic import earth_fixed
from .states import States, segments_of, sound

STK_HEAD = re.compile(r"(?im)^\s*stk\.v\.\d")
_FORMAT = re.compile(r"ephemeris(eci|ecf|j2000|lla|llr|geocentriclla)?timepos(vel)?(acc)?")
_ON_THE_GLOBE = {"lla": "geodetic", "llr": "radius", "geocentriclla": "above the ellipsoid"}
_OWN_FRAMES = {"eci": "J2000", "j2000": "J2000", "ecf": "Fixed"}
_READ = {"scenarioepoch", "centralbody", "coordinatesystem", "coordinatesystemepoch", "distanceunit", "timeformat"}
_READ |= {"numberofephemerispoints", "timescale"}
_IDLE = re.compile(
    r"interpolation\w*|messagelevel|blockingfactor|\w*covariance\w*|\w*stateerrortransition\w*|computevelocity"
)
_WRITTEN = {"utcg": "UTC", "iso-ymd": "UTC", "iso-yd": "UTC", "taig": "TAI", "gpsg": "GPS", "tdtg": "TT", "tdbg": "TDB"}
_COUNTED = {"epsec": 1.0, "epmin": 60.0, "ephr": 3600.0, "epday": DAY}
_JULIAN = {"jdate": J2000_JULIAN_DATE, "modjdate": 51544.5}

Lines = list[tuple[int, list[str]]]


def stk_orbit(text: str, source: str, given: str | None) -> Ephemeris:
    """Where the file is silent, it is in metres in the Earth-fixed frame, as STK takes it."""
    keys, kind, rows, breaks = _parts(text, source)
    notes, (_, place, has_velocity, has_acceleration) = list[str](), (kind[0], *kind.groups())
    if (body := keys.get("centralbody", "Earth")).lower() != "earth":
        raise InputError(f"{source}: CentralBody is {body!r}. Give an orbit about Earth.")
    if not (unit := unit_of(keys.get("distanceunit", "m"), LENGTH)):
        raise InputError(f"{source}: DistanceUnit is {keys['distanceunit']!r}. Export it in Meters or Kilometers.")
    width = 3 * (1 + bool(has_velocity) + bool(has_acceleration))
    lines = np.array([number for number, _ in rows])
    times, clock = _times([(number, cells[:-width]) for number, cells in rows], keys, source)
    table = (
        pd.DataFrame([cells[-width:][:6] for _, cells in rows]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    )
    stated = "Fixed" if place in _ON_THE_GLOBE else _OWN_FRAMES.get(place) or keys.get("coordinatesystem", "Fixed")
    of_date = re.sub(r"(?i)OfEpoch$", "OfDate", "ICRF" if stated.lower() == "inertial" else stated)
    frame, frozen = declared_frame(of_date, given, f"{source}: CoordinateSystem", notes), None
    if stated.lower().endswith("ofepoch") and not given:
        frozen = _date(keys, "CoordinateSystemEpoch", source)
    with np.errstate(over="ignore", invalid="ignore"):
        if place in _ON_THE_GLOBE:
            positions, velocities = (
                earth_fixed(table[:, :3] * [DEGREE, DEGREE, unit.size], _ON_THE_GLOBE[place]),
                None,
            )
        else:
            positions, velocities = unit.size * table[:, :3], unit.size * table[:, 3:6] if has_velocity else None
    if (announced := keys.get("numberofephemerispoints", str(len(rows)))) != str(len(rows)):
        notes.append(f"{source} has {len(rows)} points, which are all read, though its header announces {announced}.")
    states = sound(States(source, lines, times, positions, velocities), notes)
    cuts = _times(breaks, keys, source)[0].tolist() if breaks else []
    segments = segments_of(states, frame, frozen=frozen, breaks=cuts, told=bool(given))
    what = (
        "latitudes, longitudes and " + ("radii" if place == "llr" else "heights")
        if place in _ON_THE_GLOBE
        else "states"
    )
    account = (
        f"{source} (STK ephemeris): {len(states.times)} {what} in {unit.name}; times as {clock}; frame "
        f"{given or stated}"
    )
    return Ephemeris("", source, segments, notes=tuple(notes), read_as=(account,))


def _parts(text: str, source: str) -> tuple[dict[str, str], re.Match[str], Lines, Lines]:
    """The keywords in lower case, the format, its rows, and the times of the segments' ends."""
    keys, kind, rows, breaks = dict[str, str](), None, Lines(), Lines()
    target: Lines | None = None
    for number, line in enumerate(text.split("\n"), start=1):
        cells = line.partition("#")[0].split()
        key, value = cells[0].lower() if cells else "", " ".join(cells[1:])
        if not cells or key.startswith("stk.v."):
            continue
        if not key[0].isalpha() or key in ("nan", "inf"):
            if target is None:
                raise InputError(
                    f"{source}, line {number}: no format such as EphemerisTimePosVel comes before this. Add it."
                )
            target.append((number, cells))
        elif key in ("begin", "end"):
            if value.lower() not in ("ephemeris", "segmentboundarytimes", "trendingcontrol"):
                raise InputError(f"{source}, line {number}: a file of {value!r} is no ephemeris. Give a .e file.")
            target = (
                None if key == "end" else {"segmentboundarytimes": breaks, "trendingcontrol": []}.get(value.lower())
            )
        elif (found := _FORMAT.fullmatch(key)) and not kind:
            kind, target = found, rows
        elif key in _READ and key not in keys:
            keys[key] = value
        elif _IDLE.fullmatch(key) or key.startswith("trendingcontrol"):
            target = [] if not value else target
        else:
            raise InputError(
                f"{source}, line {number}: {cells[0][:40]!r} is "
                f"{'given twice' if key in keys or found else 'not understood'}, "
                "and may change what the numbers mean. Export the orbit as EphemerisTimePosVel, or as an OEM."
            )
    if not kind or not rows:
        raise InputError(f"{source} has no points. Give the whole file.")
    return keys, kind, rows, breaks


def _date(keys: dict[str, str], key: str, source: str) -> float:
    date = written_dates(pd.Series([keys.get(key.lower(), "")]), f"{source}: {key}")[0]
    if np.isnan(date):
        raise InputError(f"{source}: {key} is missing or is no date. Write it like 15 Mar 2024 12:00:00.000.")
    return float(date)


def _times(rows: Lines, keys: dict[str, str], source: str) -> tuple[Array, str]:
    """In TAI, and in words. Elapsed seconds count leap seconds too."""
    stated = keys.get("timeformat", "EpSec")
    form, cells = (
        stated.lower(),
        pd.Series([" ".join(cells) for _, cells in rows], [number for number, _ in rows], object),
    )
    if keys.get("timescale", "UTC").upper() != "UTC" or form not in (*_WRITTEN, *_COUNTED, *_JULIAN):
        raise InputError(
            f"{source}: times in {keys.get('timescale', stated)!r} are not read. Export them as EpSec or UTCG."
        )
    if form in _WRITTEN:
        dates, leaps = dates_and_leaps(cells, source)
        return in_tai(dates, leaps, _WRITTEN[form]), stated
    counts = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if np.isnan(counts).any():
        raise InputError(
            f"{source}, line {cells.index[np.isnan(counts)][0]}: it lacks a number of its format, or has more. Correct "
            "it."
        )
    with np.errstate(over="ignore"):
        if form in _JULIAN:
            return in_tai((counts - _JULIAN[form]) * DAY), stated
        start = in_tai(np.array([_date(keys, "ScenarioEpoch", source)]))
        return start + counts * _COUNTED[form], f"{stated} since {keys['scenarioepoch']} UTC"
