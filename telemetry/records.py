"""Telemetry and orbits as the estimators take them. Dates are UTC seconds since J2000, and values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from ..models.core.arrays import Array
from ..models.core.time import utc_text


@dataclass(frozen=True)
class Series:
    """One sensor, or one channel of an actuator. The dates rise strictly, and every value is finite."""

    name: str
    dates: Array = field(repr=False)  # (n,)
    values: Array = field(repr=False)  # (n, 3); or (n, 4) of quaternions, or (n, 1) of a cell, a coil or a wheel
    left_out: Mapping[str, int] = field(default_factory=dict)  # rows of the files that are not here, by cause
    columns: tuple[str, ...] = ()  # as the files name them
    unit: str = ""  # of the files, not of `values`
    axis: tuple[float, ...] = ()  # in body axes, of a cell, a coil or a wheel
    read_as: tuple[str, ...] = ()  # of one that was read alone, as are the warnings
    warnings: tuple[str, ...] = ()

    def between(self, first: float, last: float) -> "Series":
        rows = (self.dates >= first) & (self.dates <= last)
        return replace(self, dates=self.dates[rows], values=self.values[rows])


@dataclass(frozen=True)
class Telemetry:
    """The sensors of one or more files, each on its own clock."""

    magnetometers: tuple[Series, ...]
    gyro: Series | None = None
    warnings: tuple[str, ...] = ()
    inputs_sha256: Mapping[str, str] = field(default_factory=dict, repr=False)
    further_gyros: tuple[Series, ...] = ()
    suns: tuple[Series, ...] = ()  # unit vectors
    cells: tuple[Series, ...] = ()
    trackers: tuple[Series, ...] = ()  # from its axes to TEME
    coils: tuple[Series, ...] = ()
    wheels: tuple[Series, ...] = ()
    read_as: tuple[str, ...] = ()  # for each table: its form, its clock, and each sensor's columns and unit

    @property
    def gyros(self) -> tuple[Series, ...]:
        return (self.gyro, *self.further_gyros) if self.gyro else ()

    @property
    def by_kind(self) -> dict[str, tuple[Series, ...]]:
        kinds = {"magnetometer": self.magnetometers, "gyro": self.gyros, "star tracker": self.trackers}
        return kinds | {"Sun sensor": self.suns, "Sun cell": self.cells, "coil": self.coils, "wheel": self.wheels}

    @property
    def sensors(self) -> list[Series]:
        return [series for kind in self.by_kind.values() for series in kind]

    def between(self, first: float, last: float) -> "Telemetry":
        """The samples from one date to another. A sensor that has none is left out."""
        parts: dict[str, Any] = {}
        for name in ("magnetometers", "gyros", "suns", "cells", "trackers", "coils", "wheels"):
            parts[name] = tuple(part for each in getattr(self, name) if len((part := each.between(first, last)).dates))
        gyros = parts.pop("gyros")
        return replace(self, gyro=next(iter(gyros), None), further_gyros=gyros[1:], **parts)


class Orbit(Protocol):
    """Where the spacecraft was."""

    @property
    def name(self) -> str:
        """The spacecraft's, or empty."""

    @property
    def inputs_sha256(self) -> Mapping[str, str]: ...

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        """Positions and velocities in TEME, each (..., 3), at dates (...)."""

    def warnings(self, first: float, last: float) -> list[str]:
        """Why it may serve badly between these dates."""


def read_as(*inputs: object) -> list[str]:
    """How telemetry, an orbit or a reference was read. One that a program made itself has nothing to say."""
    return [line for each in inputs for line in getattr(each, "read_as", ())]


def telemetry_summary(telemetry: Telemetry) -> list[dict[str, Any]]:
    """What result.json and reports show of each sensor."""
    sensors = [(kind, series) for kind, listed in telemetry.by_kind.items() for series in listed]
    return [
        {
            "name": series.name,
            "kind": kind,
            "columns": list(series.columns),
            "unit": series.unit,
            "rows_used": len(series.dates),
            "first_time": utc_text(series.dates[0])[0],
            "last_time": utc_text(series.dates[-1])[0],
            "left_out": dict(series.left_out),
        }
        for kind, series in sensors
    ]
