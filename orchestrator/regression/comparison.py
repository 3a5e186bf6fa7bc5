"""Holding a run's columns against stored ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...models.arrays import Array
from ..columns import TIME, column_elements, column_layout, find_signal, is_quaternion
from ..cosimulation.system import Signal, System
from ..results import Difference
from ..settings.base import under
from ..settings.regression import Baseline, Tolerance
from .expectations import port_scaling

_TIME_DECIMALS = 9
_MOST_NAMED = 6


@dataclass(frozen=True)
class Guard:
    """One signal's columns, each with its absolute and its relative tolerance."""

    tolerances: Mapping[str, tuple[float, float]]
    is_quaternion: bool


@dataclass(frozen=True)
class Guards:
    signals: Sequence[Guard]
    ignored: frozenset[str]

    @property
    def columns(self) -> list[str]:
        return [TIME, *(name for guard in self.signals for name in guard.tolerances)]


@dataclass(frozen=True)
class Comparison:
    changes: tuple[str, ...]  # columns and times that were added or lost
    differences: tuple[Difference, ...]  # the earliest first
    time_s: Array  # the times that both hold
    deviations: Mapping[str, Array]  # of each column that differs, at those times


def bind_guards(baseline: Baseline, system: System, recorded: Sequence[Signal]) -> Guards:
    """The tolerances of every recorded column. One that is given for an element overrides its port's."""
    elements = column_elements(system, recorded)

    def columns(text: str) -> tuple[Signal, list[str]]:
        signal = find_signal(system, recorded, text)
        names = [name for name, element in elements.items() if signal in (element, replace(element, index=()))]
        if not names:
            raise InputError(f"{text} is not recorded, so no baseline holds it. Add it to `record`, or remove this.")
        return signal, names

    ignored: set[str] = set()
    for index, text in enumerate(baseline.ignore):
        with under("baseline", "ignore", index):
            ignored.update(columns(text)[1])
    given = []
    for text, entry in baseline.signals.items():
        with under("baseline", "signals", text):
            signal, names = columns(text)
            given.append((signal, names, _absolute(entry, signal, system), entry.relative))
    tolerances = dict.fromkeys(elements, (baseline.absolute, baseline.relative))
    for _, names, absolute, relative in sorted(given, key=lambda item: bool(item[0].index)):
        for name in names:
            before = tolerances[name]
            tolerances[name] = before[0] if absolute is None else absolute, before[1] if relative is None else relative
    guards = [
        Guard({n: tolerances[n] for n in names if n not in ignored}, is_quaternion(signal, system.port(signal)))
        for signal, names in column_layout(system, recorded).items()
    ]
    return Guards(guards, frozenset(ignored))


def _absolute(entry: Tolerance, signal: Signal, system: System) -> float | None:
    """In the signal's own unit."""
    if entry.absolute is None or not entry.unit:
        return entry.absolute
    port = system.port(signal)
    with under("unit"):
        if is_quaternion(signal, port):  # a small turn moves a quaternion by half its angle
            angle = replace(port, unit="rad", definition=None)
            return entry.absolute / port_scaling("an attitude's tolerance", angle, entry.unit)[0] / 2
        return entry.absolute / abs(port_scaling(str(signal), port, entry.unit)[0])


def compare(columns: Mapping[str, Array], stored: Mapping[str, Array], guards: Guards) -> Comparison:
    """What differs, over the columns and times that both hold, and which of those only one holds."""
    times, stored_times = (np.round(table[TIME], _TIME_DECIMALS) for table in (columns, stored))
    shared, rows, stored_rows = np.intersect1d(times, stored_times, return_indices=True)
    guarded = guards.columns
    changes = [
        _columns_changed("added", [name for name in guarded if name not in stored]),
        _columns_changed("lost", [name for name in stored if name not in guarded and name not in guards.ignored]),
        _rows_changed("added", np.delete(times, rows)),
        _rows_changed("lost", np.delete(stored_times, stored_rows)),
    ]

    differences, deviations = [], {}
    for guard in guards.signals:
        if not (names := [name for name in guard.tolerances if name in stored]):
            continue
        now = np.column_stack([columns[name][rows] for name in names])
        then = np.column_stack([stored[name][stored_rows] for name in names])
        scale = max(float(np.abs(stored[name]).max()) for name in names)
        if guard.is_quaternion:  # show the baseline with the sign that the run has
            then[np.einsum("ij,ij->i", now, then) < 0] *= -1
        for name, values, expected in zip(names, now.T, then.T, strict=True):
            absolute, relative = guard.tolerances[name]
            tolerance, deviation = absolute + relative * scale, values - expected
            if not (within := np.abs(deviation) <= tolerance).all():  # which NaN never is
                row = within.argmin()
                deviations[name] = deviation
                differences.append(
                    Difference(
                        column=name,
                        time_s=float(shared[row]),
                        value=float(values[row]),
                        baseline=float(expected[row]),
                        tolerance=tolerance,
                        largest=float(np.abs(deviation).max()),
                    )
                )
    differences.sort(key=lambda difference: difference.time_s)
    return Comparison(tuple(filter(None, changes)), tuple(differences), shared, deviations)


def _columns_changed(how: str, names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return f"Columns {how}: {', '.join(names[:_MOST_NAMED])}{more}." if names else ""


def _rows_changed(how: str, times: Array) -> str:
    if len(times) <= 1:
        return f"1 row {how}, at t = {times[0]:.10g} s." if len(times) else ""
    return f"{len(times)} rows {how}, from t = {times[0]:.10g} s to {times[-1]:.10g} s."
