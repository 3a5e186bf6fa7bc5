"""Times that are numbers. What they count is taken from the user, else from the header, else from their size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import JULIAN_YEAR, utc_text
from ...units import DAY
from ..celestial import J2000_JULIAN_DATE
from ..written_units import DURATION, unit_of
from .time_columns import KINDS
from .time_labels import ORIGINS, UNIX_ZERO, TimeLabel

GPS_ZERO = -630763200.0  # 1980-01-06
# Other zeros that on-board clocks have, with the flag that chooses each
_SECOND_ZEROS = {"--time COLUMN:gps": GPS_ZERO, "--epoch 2000-01-01": -DAY / 2, "--epoch 1958-01-01": -1325419200.0}
_DAY_ZEROS = {"jd": J2000_JULIAN_DATE, "mjd": 51544.5, "excel": 36526.5, "mjd2000": 0.5}  # their counts at J2000
_DAY_ZEROS |= {"gmat": 21545.0, "datenum": 730486.5}
_DAYS_BY_SIZE = {"jd": (2.436e6, 2.489e6), "datenum": (7.15e5, 7.68e5), "excel": (32874, 49500), "mjd": (49500, 70000)}
_LATEST = 30 * JULIAN_YEAR  # IGRF-14 ends in 2030, so a later date is more likely a wrong origin than a record
_LARGEST_COUNT = 1e19  # beyond any date even in nanoseconds
_LONGEST_MISSION = 1.2e9  # s. Longer counts are not from an epoch in this century


@dataclass(frozen=True)
class CountedTimes:
    """Dates in seconds since J2000, still on their own clock."""

    local: Array
    form: str  # in words
    scale: str = ""  # that their origin implies
    civil: bool = False  # they follow a clock on the wall, and so have a zone
    elapsed: bool = False


def counted(
    counts: Array, kind: str, label: TimeLabel, epoch: float | None, where: str, notes: list[str]
) -> CountedTimes:
    """`notes` gets each assumption that could be wrong."""
    counts = np.where(np.abs(counts) < _LARGEST_COUNT, counts, np.nan)
    usual = float(np.median(counts[counts > 0])) if np.any(counts > 0) else 0.0
    unit = told.size if (told := unit_of(kind, DURATION)) else label.unit
    origin = kind if kind in ORIGINS else label.origin
    if origin in ("jd", "mjd") and not kind:
        origin = "jd" if usual > 1e6 else "mjd"
    if origin == "gps" and not kind and (label.elapsed or (epoch is not None and usual < 1e8)):
        origin = ""  # it names the scale alone
    if np.isnan(counts).all():
        return CountedTimes(counts, "numbers")
    if origin in _DAY_ZEROS:
        return _from_days(counts, origin)
    epoch = label.epoch if epoch is None else epoch
    too_long = not label.elapsed and epoch is not None and epoch > -DAY and usual * (unit or 1) > _LONGEST_MISSION
    if epoch is not None and not origin and not too_long:
        if not told and any(word.isdigit() or word.startswith(("tick", "count", "cycle")) for word in label.unknown):
            raise InputError(f"{where}: the unit is not understood. Give it with --time COLUMN:UNIT, as in ms or 0.1s.")
        name = next((name for name, size in DURATION.usual.items() if size == (unit or 1)), f"{unit or 1:g} s")
        form = f"{name}{' (assumed)' * (not unit)} since {utc_text(epoch)[0][:-1]}"
        return CountedTimes(epoch + counts * (unit or 1), form, elapsed=True)
    if origin or not label.elapsed:
        for name in ("s", "ms", "us", "ns"):
            size = told.size if told else DURATION.usual[name]
            if (1e8 if origin else 6e8) < usual * size < 4.1e9:
                return _from_seconds(
                    counts * size, usual * size, told.name if told else name, origin, bool(kind), where, notes
                )
        steps = np.diff(np.unique(counts[np.isfinite(counts)]))
        if unit in (None, DAY) and not origin and len(steps) and np.median(steps) < 0.009:  # too fine for seconds
            for each in (each for each, (low, high) in _DAYS_BY_SIZE.items() if low < usual < high):
                if each != "jd":
                    day = utc_text((usual - _DAY_ZEROS[each]) * DAY)[0][:10]
                    notes.append(f"{where} is read as {each} days, around {day}. --time COLUMN:KIND overrules.")
                return _from_days(counts, each)
    raise InputError(
        f"{where}: numbers such as {usual:.12g} do not say from when they count. For elapsed time give --epoch TIME. "
        f"Otherwise, or if they are not seconds, give --time COLUMN:KIND with one of {', '.join(KINDS)}."
    )


def check_restarts(seconds: Array, frame: pd.DataFrame, where: str) -> None:
    """Refuse an elapsed time that falls back towards zero and rises from there. Rows in any order are no restart."""
    known = np.flatnonzero(np.isfinite(seconds))
    if np.all(np.diff(seconds[known]) >= 0):
        return
    known = known[~frame.iloc[known].duplicated().to_numpy()]
    rising = np.diff(values := seconds[known]) >= 0
    if np.mean(rising) < 0.7:
        return
    for at in np.flatnonzero(~rising[:-1] & rising[1:]):
        stays_low = values[at + 2] < values[at]
        if values[at + 1] <= values[at] / 2 and stays_low and (at == 0 or values[at - 1] > values[at + 2]):
            raise InputError(
                f"{where}, line {frame.index[known[at + 1]]}: the clock is reset, from {values[at]:.10g} to "
                f"{values[at + 1]:.10g} s, as by a reboot or a rollover, so one epoch cannot serve. Split the file "
                "there and give each part its own --epoch or, if the rows are only out of order, sort them."
            )


def _from_days(days: Array, kind: str) -> CountedTimes:
    """To the millisecond, since a count of days holds little more. GMAT's hold microseconds."""
    dates = np.round((days - _DAY_ZEROS[kind]) * DAY, 6 if kind == "gmat" else 3)
    return CountedTimes(dates, f"{kind} days", civil=kind in ("excel", "datenum"))


def _from_seconds(
    seconds: Array, usual: float, unit: str, origin: str, told: bool, where: str, notes: list[str]
) -> CountedTimes:
    def day(zero: float) -> str:
        return utc_text(zero + usual)[0][:10]

    if origin == "gps" and (told or GPS_ZERO + usual < _LATEST or UNIX_ZERO + usual > _LATEST):
        return CountedTimes(seconds + GPS_ZERO, f"{unit} since 1980-01-06", "GPS")
    if origin == "gps":
        notes.append(
            f"{where} is read as Unix time in UTC, around {day(UNIX_ZERO)}, since in GPS time it would be "
            f"{day(GPS_ZERO)}. "
            "--time COLUMN:gps or COLUMN:unix settles the origin, and --time-scale the scale."
        )
        return CountedTimes(seconds + UNIX_ZERO, f"{unit} since 1970", "UTC")
    others = [f"{day(zero)} with {flag}" for flag, zero in _SECOND_ZEROS.items() if 0 < zero + usual < _LATEST]
    if not origin and (GPS_ZERO + usual < _LATEST or UNIX_ZERO + usual > _LATEST):
        notes.append(
            f"{where} states no origin, and is assumed to be Unix time, since 1970: around {day(UNIX_ZERO)}. "
            + f"It would be {', or '.join(others)}. " * bool(others)
            + "--time COLUMN:unix confirms it."
        )
    return CountedTimes(seconds + UNIX_ZERO, f"{unit} since 1970{' (assumed)' * (not origin)}")
