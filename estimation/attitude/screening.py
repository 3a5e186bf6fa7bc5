"""What is wrong with a star tracker's or a Sun sensor's record, and can be seen before any fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from ...models.core.arrays import Array
from ...telemetry.records import Series
from .best_offset import best_offset
from .gyro_record import GyroRecord
from .instruments import Instrument
from .joining import misfit, near_samples, tracked
from .observations import Preparation
from .parts import Record
from .path import rotations
from .search import evenly, matching

_SAME = 1e-8  # in a component: a change of frame moves a repeated reading by less
_SAMPLES, _FEWEST = 1500, 30
_LARGEST_DELAY, _NOTED_DELAY = 30.0, 1.0  # s; GPS time is 18 s from UTC
_BY_GYRO, _BY_FIELD = 0.9, 0.5  # of the mean square, that a delay must reach. The field's errors are not white


def without_repeats(series: Series, notes: list[str]) -> Series:
    """A blind sensor may repeat its last reading. One that nearly always does is coarse, and at rest."""
    fresh = np.append(True, (np.abs(np.diff(series.values, axis=0)) > _SAME).any(axis=1))[: len(series.dates)]
    if fresh.all() or fresh.sum() < max(10, len(fresh) / 50):
        return series
    notes.append(f"{np.sum(~fresh)} samples of {series.name} repeat the one before, and are left out.")
    return replace(series, dates=series.dates[fresh], values=series.values[fresh])


def screened(record: Record, prepared: Preparation) -> tuple[Record, list[str]]:
    """With no stale readings, and each star tracker's sense and delay. The notes say what is not as given."""
    notes: list[str] = []
    trackers, suns = (
        [without_repeats(each, notes) for each in kind] for kind in (record.telemetry.trackers, record.telemetry.suns)
    )
    record = replace(record, telemetry=replace(record.telemetry, trackers=tuple(trackers), suns=tuple(suns)))
    sensor, delays = replace(record.magnetometer(1), values=prepared.observations.field.values), {}
    for number, series in enumerate(trackers):
        if _is_reversed(tracker := record.star_tracker(number + 1), sensor):
            trackers[number] = replace(series, values=series.values * [1, -1, -1, -1])
            notes.append(f"The field shows that {series.name} is from inertial axes to the body's. It is taken so.")
        delays[tracker.key] = delay = _delay(replace(tracker, values=trackers[number].values), sensor, record)
        if abs(delay) > _NOTED_DELAY:
            notes.append(f"The stamps of {series.name} are off the other sensors' clock: see {tracker.key}_delay_s.")
    for series in (*record.telemetry.suns, *record.telemetry.cells):
        if len(record.sunlit(series).dates) < 3:
            notes.append(f"{series.name} has no samples in sunlight, so it is not used.")
    return replace(record, telemetry=replace(record.telemetry, trackers=tuple(trackers)), delays=delays), notes


def _is_reversed(tracker: Instrument, sensor: Instrument) -> bool:
    if len(tracker.times) < 3 or len((near := near_samples(sensor, tracker)).times) <= 10:
        return False
    near = near[evenly(len(near.times), _SAMPLES)]
    attitudes, field = tracked(tracker, near.times), sensor.environment.field(near.times)
    seen = [attitudes.apply(field, inverse=inverse) for inverse in (True, False)]
    given, reversed_sense = (misfit(matching(near.values, each), near.values, each) for each in seen)
    return reversed_sense < given / 3


def _delay(tracker: Instrument, sensor: Instrument, record: Record) -> float:
    """The fit allows only for a slight one, as it extrapolates by a rate whose noise is far above the tracker's."""
    gyro = record.gyro_records[0] if record.telemetry.gyro and not record.options.fit_gyro_clock else None
    first, last = (gyro.times if gyro else sensor.times)[[0, -1]]
    tracker = tracker[(tracker.times > first + _LARGEST_DELAY) & (tracker.times < last - _LARGEST_DELAY)]
    if len(tracker.times) < _FEWEST:
        return 0.0
    tracker = _without_spikes(tracker)
    left = _against_the_gyro(tracker, gyro) if gyro else _against_the_field(tracker, sensor)
    worthwhile = min(_BY_GYRO if gyro else _BY_FIELD, np.exp(-10 / len(tracker.times)))
    delay = best_offset(left, 0.25, _LARGEST_DELAY, worthwhile)
    return delay if abs(delay) < 0.98 * _LARGEST_DELAY else 0.0


def _without_spikes(tracker: Instrument) -> Instrument:
    """Those lie far from both their neighbours, which are near each other."""
    attitudes = rotations(tracker.values)
    steps, skips = ((attitudes[:-lag].inv() * attitudes[lag:]).magnitude() for lag in (1, 2))
    return tracker[~np.pad(np.minimum(steps[:-1], steps[1:]) > 2 * skips + 0.005, 1)]


def _against_the_gyro(tracker: Instrument, gyro: GyroRecord) -> Callable[[float], float]:
    lengths, attitudes, turned = np.diff(tracker.times), rotations(tracker.values), gyro.spline.antiderivative()
    rows = np.flatnonzero(lengths < 2.5 * np.median(lengths))
    rows = rows[evenly(len(rows), _SAMPLES)]
    turns, (starts, ends) = (attitudes[rows].inv() * attitudes[rows + 1]).as_rotvec(), tracker.times[[rows, rows + 1]]
    return lambda delay: _unexplained(turns, turned(ends + delay) - turned(starts + delay), lengths[rows])


def _against_the_field(tracker: Instrument, sensor: Instrument) -> Callable[[float], float]:
    tracker, measured = tracker[evenly(len(tracker.times), _SAMPLES)], CubicSpline(sensor.times, sensor.values)
    to_tracker, times, field = rotations(tracker.values).inv(), tracker.times, sensor.environment.field
    return lambda delay: _unexplained(measured(times + delay), to_tracker.apply(field(times + delay)), 0 * times + 1e-5)


def _unexplained(vectors: Array, *others: Array) -> float:
    """The mean square that no linear map of the others takes away. Any mounting and any bias are such a map."""
    columns = np.column_stack(others)
    return float(np.mean((vectors - columns @ np.linalg.lstsq(columns, vectors)[0]) ** 2))
