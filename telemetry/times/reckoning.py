"""The zone and the scale of a table's times, from all that speaks of them: cells, flags, header and title."""

from dataclasses import dataclass, field
from datetime import UTC

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ..celestial import TIME_SYSTEMS, utc_and_leaps
from ..sheets.sheet import Mask
from .conventions import Conventions
from .time_labels import TIME_WORDS, TimeLabel
from .titles import stated_in_title
from .written_dates import Rows, within_leap_seconds
from .zones import ASK_FOR_ZONE, SCALE_NAMES, from_abbreviation, in_utc, parse_zone

BY_FLAG = " (by flag)"


@dataclass(frozen=True)
class ClockReadings:
    """Dates as their clock showed them, in seconds since J2000."""

    local: Array
    form: str  # in words
    zones: dict[str, Rows] = field(default_factory=dict)  # the rows that state each
    scales: dict[str, Rows] = field(default_factory=dict)
    sixty: Mask | None = None  # the seconds are 60 or more
    civil: bool = True  # they follow a clock on the wall, and so have a zone


def in_utc_by_all_said(
    readings: ClockReadings,
    lines: "pd.Index[int]",
    column: "pd.Series[str] | None",
    label: TimeLabel,
    title: str,
    given: Conventions,
    where: str,
    notes: list[str],
) -> tuple[Array, Mask, str]:
    """The dates, those within a leap second, and their zone or scale in words.

    A row's own word goes first. A flag overrules the header and the title, unless it is there for other files too.
    """
    dates, zones, scales = readings.local.copy(), dict(readings.zones), dict(readings.scales)
    unstated = np.isfinite(dates)
    for rows in (*zones.values(), *scales.values()):
        unstated[rows] = False
    for name, rows in _stated_in_column(column, unstated, where).items():
        (scales if name in TIME_SYSTEMS[1:] else zones)[name] = rows
        unstated[rows] = False
    zone, scale, flagged = label.zone, label.scale, bool(given.zone or given.scale)
    if unstated.any() and not zone and not scale:
        stated, mentioned = _in_title(title, flagged, where)
        zone, scale = ("", stated) if stated in TIME_SYSTEMS[1:] else (stated * readings.civil, "")
        if not stated and not flagged:
            _note_doubts(readings, label, mentioned, where, notes)
    elif not readings.civil and not flagged and scale:
        _note_doubts(readings, label, "", where, notes)
    own = zone, scale
    scale = _scale(scale, bool(zone or zones), given, where, notes)
    if not readings.civil:
        zone = _zone_of_counts(zone, given, where, notes)
    elif unstated.any():
        zone = _zone(zone, bool(label.scale), given, where, notes)
        rows = np.flatnonzero(unstated)
        zones[zone] = np.sort(np.r_[zones[zone], rows]) if zone in zones else rows
    elif given.zone and not given.shared and all(map(parse_zone, zones)):
        notes.append(f"{where} states its own zone or scale, so --time-zone is not used for it.")
    for name, rows in zones.items():
        known = UTC if not name else parse_zone(name) or given.zone
        place = f"{where}, line {lines[rows[0]]}" if name in readings.zones else where
        dates[rows] = in_utc(dates[rows], known, where) if known else from_abbreviation(dates[rows], name, place)
    if scale not in ("", "UTC") and not given.scale and readings.zones:
        notes.append(
            f"{where}: the cells state a zone, but are taken as {scale}, which the header says. --time-scale settles "
            "it."
        )
    leaps = within_leap_seconds(dates, np.zeros(len(dates), dtype=bool) if readings.sixty is None else readings.sixty)
    others = np.isfinite(dates)
    for name, rows in scales.items():
        others[rows] = False
        dates[rows], leaps[rows] = utc_and_leaps(name, dates[rows])
    if scale not in ("", "UTC"):
        dates[others], leaps[others] = utc_and_leaps(scale, dates[others])
    if "UT1" in (scale, *scales):
        notes.append(f"{where} is in UT1, which is taken as UTC. They differ by up to 0.9 s.")
    names = [
        *scales,
        *[scale] * bool(scale and others.any()),
        *(name for name in zones if name and (name != "UTC" or not scale)),
    ]
    assumed = "" in zones and not scale
    moved = zone not in (own[0], "", "UTC") or scale not in (own[1], "UTC")
    said = " and ".join([*list(dict.fromkeys(names))[:4], *["UTC (assumed)"] * assumed]) or "UTC"
    return dates, leaps, said + BY_FLAG * moved


def _stated_in_column(column: "pd.Series[str] | None", unstated: Mask, where: str) -> dict[str, Rows]:
    if column is None or not unstated.any():
        return {}
    codes, kinds = pd.factorize(column.where(unstated))
    if len(kinds) > 100:  # it is something else, such as an offset that was measured
        raise InputError(f"{where}: its last column has no zones or time scales. Rename it.")
    found: dict[str, Rows] = {}
    for code, kind in enumerate(kinds):
        name = SCALE_NAMES.get(str(kind).strip().upper(), str(kind).strip())
        if column.dtype.kind in "fiu":  # hours; or +0100, which pandas has taken for a number
            minutes = round(60 * kind if abs(kind) < 15 else np.fix(kind / 100) * 60 + np.fmod(kind, 100))
            clear = abs(kind) < 15 or (abs(kind) % 100 in (0, 30, 45) and abs(kind) % 60 != 0)
            name = f"{'-+'[minutes >= 0]}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}" if clear else name
        found[name] = np.sort(np.r_[found.get(name, np.empty(0, int)), np.flatnonzero(codes == code)])
    return found


def _in_title(title: str, flagged: bool, where: str) -> tuple[str, str]:
    try:
        return stated_in_title(title, where)
    except InputError:
        if flagged:
            return "", ""
        raise


def _note_doubts(readings: ClockReadings, label: TimeLabel, mentioned: str, where: str, notes: list[str]) -> None:
    if mentioned and (readings.civil or mentioned in SCALE_NAMES):
        notes.append(f"{where} is taken as UTC, though the title speaks of {mentioned}. {ASK_FOR_ZONE}")
    if label.unknown and TIME_WORDS & {*label.words}:
        notes.append(
            f"{where}: {' '.join(label.unknown)!r} in its name is not understood. It is read as {readings.form} in "
            f"{label.scale or 'UTC'}, which --time-scale confirms."
        )


def _scale(stated: str, zoned: bool, given: Conventions, where: str, notes: list[str]) -> str:
    if not given.scale or (given.shared and (stated or zoned)):
        return stated
    if stated not in ("", given.scale):
        notes.append(f"{where} is stated to be in {stated}, but --time-scale {given.scale} is followed.")
    return given.scale


def _zone(stated: str, scaled: bool, given: Conventions, where: str, notes: list[str]) -> str:
    exact = parse_zone(stated)
    if not given.zone or (given.shared and (exact or scaled)):
        return "" if given.scale and not exact and stated.upper() in ("ET", "GST") else stated
    if exact and exact != given.zone:
        notes.append(f"{where} is stated to be in {stated}, but --time-zone is followed.")
    return str(given.zone)


def _zone_of_counts(stated: str, given: Conventions, where: str, notes: list[str]) -> str:
    """A count has no zone. One that claims a zone may have been shifted by it, or not."""
    if stated and parse_zone(stated) != UTC and not given.scale and not given.zone:
        raise InputError(
            f"{where}: a count of time has no zone, but its name says {stated!r}. If it counts in UTC, give "
            "--time-scale UTC. Else give its zero in UTC with --epoch."
        )
    if given.zone and given.zone.utcoffset(None) != UTC.utcoffset(None) and not given.shared:
        notes.append(
            f"{where} is a count, which has no zone, so --time-zone is not used for it. --epoch may state one."
        )
    return ""
