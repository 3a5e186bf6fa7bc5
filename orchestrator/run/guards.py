"""The tolerances of a scenario's baseline, bound to its columns before the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError
from ..cosimulation.system import Signal, System
from ..parts.keys import under
from ..scenario.expect import Baseline, Tolerance
from .columns import TIME, column_elements, column_layout, find_signal, is_quaternion
from .expectations_binding import port_scaling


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
        if is_quaternion(signal, port):  # a small rotation moves a quaternion by half its angle
            angle = replace(port, unit="rad", definition=None)
            return entry.absolute / port_scaling("an attitude's tolerance", angle, entry.unit)[0] / 2
        return entry.absolute / abs(port_scaling(str(signal), port, entry.unit)[0])
