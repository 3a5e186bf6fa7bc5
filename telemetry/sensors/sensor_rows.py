"""The rows of one table that hold a time and a whole reading of one sensor."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.core.arrays import Array
from ..sheets.cells import denied
from ..sheets.column_units import StatedUnit, column_values, unit_column
from ..sheets.sheet import Mask, Sheet, shifted
from ..times.clocks import Stamps
from .headers import SUN, TRACKER, Quantity, SensorColumns
from .screening import Rows, fill_values
from .shared_columns import own_rows

_WORD = 2**16


@dataclass(frozen=True)
class SensorPlace:
    """A sensor in one table, with what is known of its columns' units."""

    sheet: Sheet
    sensor: SensorColumns
    quantity: Quantity
    units: tuple[StatedUnit, ...]

    @property
    def columns(self) -> list[int]:
        """All that its rows depend on."""
        others = (
            unit_column(self.sheet, self.quantity.dimension),
            self.validity,
            self.sensor.rows and self.sensor.rows[0],
        )
        return [*self.sensor.columns, *(column for column in others if column is not None)]

    @property
    def validity(self) -> int | None:
        stem = re.escape(self.sensor.name.split(" (")[0]).replace("_", " ?")
        flag = "(data )?(is )?((in)?valid(ity)?( flag)?|status|quality)"
        found = [*self.sheet.having(f"{stem} ?{flag}"), *self.sheet.having(flag)]
        return next((at for at in found if "valid" in self.sheet.names[at].lower()), next(iter(found), None))


def sensor_rows(place: SensorPlace, frame: pd.DataFrame, stamps: Stamps, notes: list[str]) -> tuple[Rows, list[str]]:
    """In SI, and the names of the units that they were in."""
    sheet, sensor, dates, leaps = place.sheet, place.sensor, stamps.dates, stamps.leaps
    if sensor.rows:
        own = own_rows(frame, *sensor.rows) | frame[sensor.rows[0]].isna().to_numpy()
        frame, dates, leaps = frame[own], dates[own], leaps[own]
    read = [
        column_values(sheet, frame, column, place.quantity.dimension, unit, notes)
        for column, unit in zip(sensor.columns, place.units, strict=True)
    ]
    raw = np.array([each.raw for each in read]).T  # by columns, in which order a row's tests are fastest
    factors = np.column_stack(np.broadcast_arrays(*(each.factors for each in read)))
    empty = frame[list(sensor.columns)].isna().to_numpy()
    if 2 * (empty.any(axis=1) & ~empty.all(axis=1)).sum() > (~empty.all(axis=1)).sum():
        factors = np.broadcast_to(factors, raw.shape).copy()
        if skew := _gather(dates, empty, (raw, factors)):
            notes.append(
                f"{sensor.name}: its components are stamped up to {skew:.3g} s apart, and are read as one vector."
            )
    causes = {
        "empty": empty.all(axis=1),
        "not_data": np.isnan(dates) & np.isnan(raw).all(axis=1),
        **shifted(frame),
        "not_a_number": ~np.isfinite(raw).all(axis=1),
        "no_time": ~np.isfinite(dates),
        "no_sensor_id": frame[sensor.rows[0]].isna().to_numpy() if sensor.rows else np.False_,
        "flagged_invalid": np.False_ if place.validity is None else denied(sheet, frame, place.validity, notes),
        "leap_second": leaps,
    }
    kept, left_out = np.ones(len(raw), dtype=bool), Counter[str]()
    for cause, bad in causes.items():
        left_out[cause] = int((bad & kept).sum())
        kept &= ~bad
    if left_out["leap_second"]:
        notes.append(
            f"{sensor.name}: {left_out['leap_second']} of its rows lie within a leap second, and are left out."
        )
    if not kept.all():
        raw, factors = raw[kept], factors[kept] if len(factors) == len(kept) else factors
    units = [unit for each in read for unit in each.units]
    if units[0][:1].isdigit() and _wraps(raw):
        raw = np.where(raw >= _WORD / 2, raw - _WORD, raw)
        notes.append(f"{sensor.name}: its counts wrap round at {_WORD}, and are read as signed 16-bit numbers.")
    rows = Rows(dates[kept], raw * factors, +left_out)
    rows.leave_out("fill_value", fill_values(raw))
    if place.quantity in (SUN, TRACKER):  # which give zeros while they are blind
        rows.leave_out("blind", np.asarray(~rows.values.any(axis=1)))
        lengths = np.linalg.norm(rows.values, axis=1, keepdims=True)
        rows.values /= lengths
        if place.quantity is TRACKER and len(lengths):
            rows.leave_out("not_a_unit_quaternion", np.abs(lengths[:, 0] / np.median(lengths) - 1) > 0.05)
    return rows, units


def _gather(dates: Array, empty: Mask, tables: tuple[Array, ...]) -> float:
    """Move each component to the row of the first one that is nearest in time. Returns how far, at most."""
    rows = [np.flatnonzero(~column & np.isfinite(dates)) for column in empty.T]
    rows = [each[np.argsort(dates[each], kind="stable")] for each in rows]
    times, skew = dates[rows[0]], 0.0
    if min(map(len, rows)) < 2 or not len(steps := np.diff(np.unique(times))):
        return skew
    for axis, own in enumerate(rows[1:], start=1):
        nearest = own[np.searchsorted((dates[own][1:] + dates[own][:-1]) / 2, times)]
        near = (np.abs(dates[nearest] - times) < np.median(steps) / 4) & empty[rows[0], axis]
        source, target = nearest[near], rows[0][near]
        for table in tables:
            table[target, axis] = table[source, axis]
        empty[source, axis], empty[target, axis] = True, False
        skew = max(skew, float(np.abs(dates[source] - dates[target]).max(initial=0)))
    return skew


def _wraps(raw: Array) -> bool:
    """Whether the counts are signed ones that were written as unsigned."""
    if len(raw) < 2 or raw.min() < 0 or raw.max() >= _WORD or (raw % 1).any():
        return False
    sound = raw[(raw != _WORD - 1).all(axis=1)]
    return bool((np.abs(np.diff(sound, axis=0)) > 0.75 * _WORD).any())
