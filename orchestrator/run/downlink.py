"""A run's sensors as telemetry files, so that a simulation can feed the ground tools."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from ...models.sensors.magnetometer import FIELD_VECTOR
from ...telemetry.tables import SENSOR, TEME, CsvTable
from ..cosimulation.clock import Clock
from ..cosimulation.master import Trace
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.signals import ATTITUDE, POSITION, RATE, VELOCITY
from ..scenario.settings import Settings, SystemSettings
from .columns import column_names

_ORBIT_EVERY_S = 10


@dataclass(frozen=True)
class Channel:
    """One file: a recording, and for each of its signals the columns' names and their unit in SI."""

    recording: Recording
    columns: Mapping[Signal, tuple[list[str], float]]
    valid: Signal | None = None


def channels(settings: SystemSettings, system: System) -> dict[str, Channel]:
    """By file name: each sensor at its own rate, the orbit, and the true attitude. None without `telemetry: true`."""
    if not isinstance(settings, Settings) or not settings.telemetry:
        return {}
    clock, files, stems = settings.clock, {}, []
    for name, sensor in settings.sensors.items():
        ports = system.components[name].ports
        outputs = [Signal(name, key) for key, port in ports.items() if port.causality == "output" and key != "valid"]
        columns = _own_names(system, [signal for signal in outputs if not signal.port.startswith("true_")])
        if sensor.downlink and sensor.measurement and (port := sensor.measurement.port) in ports:
            stem, unit, size = sensor.downlink
            stems.append(stem)
            stem += str(stems.count(stem)) * (stems.count(stem) > 1)
            columns = {Signal(name, port): ([f"{stem}_{axis}_{unit}" for axis in "xyz"], size)}
        valid = [Signal(name, "valid")] * ("valid" in ports)
        recording = Recording([*columns, *valid], clock.ticks(system.components[name].period_s))
        files[f"telemetry_{name}.csv"] = Channel(recording, columns, *valid)

    # At the first magnetometer's times, which are those of a reconstruction.
    ranked = sorted(
        zip(settings.sensors.values(), files.values(), strict=True),
        key=lambda pair: pair[0].measurement != FIELD_VECTOR,
    )
    for file, signals, period in (
        ("orbit.csv", [POSITION, VELOCITY], clock.ticks_within(min(_ORBIT_EVERY_S, clock.duration / 10))),
        ("truth_attitude.csv", [ATTITUDE, RATE], ranked[0][1].recording.period),
    ):
        files[file] = Channel(Recording(signals, period), _own_names(system, signals))
    return files


def channel_table(channel: Channel, trace: Trace, clock: Clock, epoch: float) -> CsvTable:
    """What was recorded. A sample that its sensor calls invalid has empty cells."""
    rows = len(trace.time_s)
    sampled = POSITION not in channel.columns  # the orbit must reach the end
    tick, period = clock.tick_by(trace.time_s[-1]) if rows else 0, channel.recording.period
    if sampled and (not clock.ends_on(period) if tick == clock.last else tick % period):
        rows -= 1  # a recording has a row at the end, where no sample was taken
    usable = trace.signals[channel.valid][:rows, None] != 0 if channel.valid else True
    columns: dict[str, Array] = {}
    for signal, (names, size) in channel.columns.items():
        values = trace.signals[signal][:rows].reshape(rows, len(names)) / size
        columns |= dict(zip(names, np.where(usable, values, np.nan).T, strict=True))
    return CsvTable(columns, epoch + trace.time_s[:rows], TEME if {POSITION, ATTITUDE} & {*channel.columns} else SENSOR)


def _own_names(system: System, signals: list[Signal]) -> dict[Signal, tuple[list[str], float]]:
    return {signal: (column_names(signal, system.port(signal)), 1.0) for signal in signals}
