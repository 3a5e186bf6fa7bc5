"""From a sensor's rows to its series: what is left out, and why."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from ...models.core.time import JULIAN_YEAR
from ..sheets.sheet import Mask
from ..times.time_labels import UNIX_ZERO

# These cost no information, however many they are.
HARMLESS = ("empty", "not_data", "outside_window", "repeated", "blind")

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 99999.99, 999999, 9999999)
_FILL_VALUES = (*_NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_NEAR_A_FILL = np.isin(np.arange(100_001), np.minimum(_FILL_VALUES, 100_000).astype(int))  # by the whole part
_STUCK_ROWS = 5
_ROWS_AT_ONCE = 20_000


@dataclass
class Rows:
    """A sensor's readings, and the count of those that have been left out so far."""

    dates: Array
    values: Array
    left_out: Counter[str]

    def leave_out(self, cause: str, rows: Mask) -> None:
        if rows.any():
            self.left_out[cause] += int(rows.sum())
            self.dates, self.values = self.dates[~rows], self.values[~rows]


def fill_values(raw: Array) -> Mask:
    """Rows with a number that stands for no reading. As 9999 nT may be real, it must stand out from its neighbours."""
    suspect, huge = np.empty(raw.shape, dtype=bool, order="F"), np.empty(len(raw), dtype=bool)
    for first in range(0, len(raw), _ROWS_AT_ONCE):
        size, part = np.abs(raw[first : first + _ROWS_AT_ONCE]), slice(first, first + _ROWS_AT_ONCE)
        near = _NEAR_A_FILL[np.minimum(size, len(_NEAR_A_FILL) - 1).astype(np.int32)]
        near[near] = np.isin(size[near], _FILL_VALUES)
        suspect[part], huge[part] = near, (size > 1e20).any(axis=1)
    found: Mask = np.asarray(huge | suspect.all(axis=1))
    for axis in np.flatnonzero(suspect.any(axis=0)):
        rows, sound = np.flatnonzero(suspect[:, axis]), np.flatnonzero(~suspect[:, axis] & ~found)
        if len(sound) > 2:
            others = raw[sound, axis]
            beside = np.union1d(
                np.maximum(after := np.searchsorted(sound, rows), 1) - 1, np.minimum(after, len(sound) - 1)
            )
            jump = np.abs(raw[rows, axis] - np.interp(rows, sound[beside], others[beside]))
            every = len(others) // 100_000 + 1
            steps = np.abs(others[1::every] - others[:-1:every])
            found[rows] |= jump > min(10 * np.quantile(steps, 0.9), 2 * np.ptp(others))
    return found


def screen(rows: Rows, start: float, end: float, *, magnetometer: bool, gyro: bool) -> None:
    """Sort the rows, and leave out those with an impossible or repeated time or a dead reading."""
    unset = (rows.dates > UNIX_ZERO - JULIAN_YEAR) & (rows.dates < UNIX_ZERO + JULIAN_YEAR)
    rows.leave_out("impossible_time", unset | (rows.dates < -43 * JULIAN_YEAR) | (rows.dates > 100 * JULIAN_YEAR))
    rows.dates = np.rint(rows.dates * 1e6) / 1e6
    rows.leave_out("outside_window", (rows.dates < start) | (rows.dates > end))
    if not (rising := bool(np.all(np.diff(rows.dates) > 0))):
        order = np.argsort(rows.dates, kind="stable")
        rows.dates, rows.values = rows.dates[order], rows.values[order]
    if magnetometer:
        rows.leave_out("zeros", np.asarray(~rows.values.any(axis=1)))
    if not len(rows.dates):
        return
    era = np.cumsum(np.diff(rows.dates, prepend=rows.dates[0]) > JULIAN_YEAR)
    rows.leave_out("far_from_the_rest", era != np.bincount(era).argmax())
    if not rising:
        rows.leave_out("repeated", _copies(rows))
        rows.leave_out("same_time_other_reading", _duplicates(rows))
    if magnetometer:
        rows.leave_out("stuck", _stuck(rows.values))
    elif gyro:
        rows.leave_out("zeros", _dropouts(rows.values))


def _copies(rows: Rows) -> Mask:
    """Rows that equal an earlier one in time and reading."""
    same = np.diff(rows.dates) == 0
    shared = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    _, first = np.unique(np.column_stack([rows.dates[shared], rows.values[shared]]), axis=0, return_index=True)
    copies = np.zeros(len(rows.dates), dtype=bool)
    copies[np.delete(shared, first)] = True
    return copies


def _duplicates(rows: Rows) -> Mask:
    """All but one of the different readings under one stamp. Their mean would shorten a vector that spins.

    Between two stamps that have one reading each, the reading that lies best between those stays. Elsewhere the
    stamps are coarser than the sampling, and the first stays, as it is the nearest to a time that was cut short.
    """
    times, first, stamp, counts = np.unique(rows.dates, return_index=True, return_inverse=True, return_counts=True)
    duplicates = np.ones(len(stamp), dtype=bool)
    duplicates[first] = False
    judged = np.flatnonzero(((counts > 1) & (np.r_[0, counts[:-1]] == 1) & (np.r_[counts[1:], 0] == 1))[stamp])
    if len(judged):
        alone = counts == 1
        expected = [np.interp(rows.dates[judged], times[alone], axis) for axis in rows.values[first[alone]].T]
        distance = np.linalg.norm(rows.values[judged] - np.column_stack(expected), axis=1)
        ranked = judged[np.lexsort((distance, stamp[judged]))]
        duplicates[ranked] = np.diff(stamp[ranked], prepend=-1) == 0
    return duplicates


def _stuck(values: Array) -> Mask:
    """All but the first of a long run of equal readings. In orbit the field never stands still."""
    changed = np.r_[True, np.diff(values, axis=0).any(axis=1)]
    run = np.cumsum(changed)
    return np.asarray(~changed & (np.bincount(run)[run] >= _STUCK_ROWS))


def _dropouts(rates: Array) -> Mask:
    """Up to three rows of zeros in a rotation that goes on unchanged. Zeros at rest are readings."""
    zero = ~rates.any(axis=1)
    dropouts = np.zeros(len(rates), dtype=bool)
    rows, live = np.flatnonzero(zero), np.flatnonzero(~zero)
    if len(rows) and len(live) > 1:
        following = np.clip(np.searchsorted(live, rows), 1, len(live) - 1)
        before, after = live[following - 1], live[following]
        resolution = np.abs(rates[rates != 0]).min()
        change = np.linalg.norm(rates[after] - rates[before], axis=1)
        speed = np.linalg.norm(rates[before], axis=1)
        steady = (speed > 4 * change) & (speed > min(5 * resolution, 1e-2))
        dropouts[rows] = (before < rows) & (rows < after) & (after - before <= 4) & steady
    return dropouts
