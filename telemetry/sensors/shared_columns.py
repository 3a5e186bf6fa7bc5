"""Several sensors in the same columns, which another column tells apart."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..sheets.column_units import unit_column
from ..sheets.sheet import NUMBERED, SENSOR_IDS, Mask, Sheet, as_label, check_one_spacecraft, distinct
from .headers import FIELD, RATE, Quantity, SensorColumns

_MOST_SENSORS = 8
_OWN = {FIELD: f"(mag|magnetometer|mtm|mgm){NUMBERED}|magnetometer", RATE: f"(gyro|gyroscope|gyr){NUMBERED}"}


def told_apart(
    sheet: Sheet, sensor: SensorColumns, quantity: Quantity, flag: str | None, notes: list[str]
) -> list[SensorColumns]:
    """The sensor, or one for each value of the column that `flag` names, or that is named like sensor_id."""
    if flag == "none":
        return [sensor]
    if flag:
        candidates = [column for column in [sheet.column(flag)] if column is not None]
    else:
        check_one_spacecraft(sheet)
        named = [*sheet.having(_OWN[quantity]), *sheet.having(SENSOR_IDS)] if quantity in _OWN else []
        candidates = [at for at in named if at not in (*sensor.columns, unit_column(sheet, quantity.dimension))]
    for column in candidates:
        frame = sheet.read([column, sensor.columns[0]])
        values = distinct(frame[column][frame[sensor.columns[0]].notna()], sheet.names[column])
        if flag and len(values) > _MOST_SENSORS:
            raise InputError(
                f"{sheet.where}: {flag!r} has over {_MOST_SENSORS} values, so it names no sensors. Check --sensor-id."
            )
        if 1 < len(values) <= _MOST_SENSORS and (flag or len(values) < len(frame)):
            return [
                replace(sensor, name=f"{sensor.name} ({sheet.names[column]} {value})", rows=(column, value))
                for value in sorted(values)
            ]
    if not flag and quantity in _OWN and (at := _alternating(sheet, sensor)) is not None:
        notes.append(
            f"{sheet.where}: the readings of {sensor.name} jump with {sheet.names[at]!r}, as if it told sensors "
            "apart. "
            f"If so, give --sensor-id '{sheet.names[at]}', and else --sensor-id none."
        )
    return [sensor]


def own_rows(frame: pd.DataFrame, column: int, label: str) -> Mask:
    codes, kinds = pd.factorize(frame[column])
    return np.isin(codes, [code for code, kind in enumerate(kinds) if as_label(kind) == label])


def _alternating(sheet: Sheet, sensor: SensorColumns) -> int | None:
    """A column with few values in the first rows, such that the readings are far smoother within each than across."""
    cells = [[re.sub(r"[^-+\d.eE]", "", cell.replace(",", ".")) for cell in sheet.sample(at)] for at in sensor.columns]
    if len(cells[0]) < 8 or len({*map(len, cells)}) > 1:
        return None
    readings = pd.DataFrame(cells).T.apply(pd.to_numeric, errors="coerce")
    step = np.nan_to_num(np.linalg.norm(readings.diff().to_numpy(float)[1:], axis=1))
    for column in (at for at in range(min(len(sheet.names), 100)) if at not in sensor.columns):
        sample = sheet.sample(column)
        if len(sample) == len(readings) and 1 < len({*sample}) <= min(4, len(sample) // 4):
            changes = np.array(sample[1:]) != np.array(sample[:-1])
            within = np.linalg.norm(readings.groupby(sample).diff().dropna().to_numpy(float), axis=1)
            if changes.mean() > 0.3 and len(within) and 10 * np.median(within) < np.median(step[changes]):
                return column
    return None
