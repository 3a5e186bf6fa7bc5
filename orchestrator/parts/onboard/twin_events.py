"""What the twin found in a run, held against the faults that the scenario gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ....models.core.arrays import Array

_LONGEST_ECHO_S = 60  # after a fault has ended, in which an isolation is still put down to it

Span = tuple[float, float]
EventKind = Literal["fault", "fault ends", "isolated", "false alarm", "taken back", "mode", "replan"]


@dataclass(frozen=True, kw_only=True)
class Detection:
    """What a digital twin made of the faults of its sensors and actuator channels."""

    faults: int  # those of one part that overlap count as one
    isolated: int  # of those faults
    false_alarms: int  # isolations of a sound part
    right: bool  # every fault was isolated, and nothing else
    delay_s: float | None  # the longest from a fault to its isolation, eclipses aside; None if one never was


@dataclass(frozen=True)
class Event:
    time_s: float
    kind: EventKind
    subject: str  # a sensor, a channel or a mode
    delay_s: float | None = None  # of an isolation since its fault began, or of a taking back since it ended


@dataclass(frozen=True)
class Suspect:
    """A sensor or an actuator channel."""

    faulty: list[Span]
    isolated: list[Span]
    observable_s: Array  # the time so far in which a fault could show, at each time of the history


@dataclass(frozen=True)
class History:
    """Spans that last beyond the run end at infinity."""

    time_s: Array
    parts: Mapping[str, Suspect]
    modes: Mapping[str, list[Span]]

    def events(self, *others: Event) -> list[Event]:
        """In order of time."""
        events = [event for name, part in self.parts.items() for event in self._events_of(name, part)]
        events += [Event(start, "mode", name) for name, spans in self.modes.items() for start, _ in spans]
        events += others
        return sorted((event for event in events if event.time_s <= self.time_s[-1]), key=lambda event: event.time_s)

    def detection(self) -> Detection:
        """The figures of the run."""
        events = self.events()
        delays = [self._delay(part, fault) for part in self.parts.values() for fault in part.faulty]
        found = [delay for delay in delays if delay is not None]
        false_alarms = sum(event.kind == "false alarm" for event in events)
        return Detection(
            faults=len(delays),
            isolated=len(found),
            false_alarms=false_alarms,
            right=len(found) == len(delays) and not false_alarms,
            delay_s=max(found, default=None) if len(found) == len(delays) else None,
        )

    def _delay(self, part: Suspect, fault: Span) -> float | None:
        """Until the part is isolated, if it is, and is not left taken back while the fault lasts."""
        begins, ends = fault
        times = [max(start, begins) for start, end in part.isolated if end > begins and start <= ends + _LONGEST_ECHO_S]
        stays = any(start <= ends + _LONGEST_ECHO_S and end >= ends for start, end in part.isolated)
        return self._observable(part, begins, min(times)) if times and stays else None

    def _observable(self, part: Suspect, start: float, end: float) -> float:
        return round(float(np.diff(np.interp([start, end], self.time_s, part.observable_s))[0]), 9)

    def _events_of(self, name: str, part: Suspect) -> list[Event]:
        events = []
        for begins, ends in part.faulty:
            events += [Event(begins, "fault", name), Event(ends, "fault ends", name)]
        for start, end in part.isolated:
            causes = [begins for begins, ends in part.faulty if begins <= start <= ends + _LONGEST_ECHO_S]
            delay = self._observable(part, causes[-1], start) if causes else None
            events.append(Event(start, "isolated" if causes else "false alarm", name, delay))
            ended = [ends for _, ends in part.faulty if start - _LONGEST_ECHO_S <= ends <= end < np.inf]
            events.append(Event(end, "taken back", name, self._observable(part, ended[-1], end) if ended else None))
        return events


def merged(spans: list[Span]) -> list[Span]:
    """Faults of one part that overlap count as one."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def spans_where(time_s: Array, holds: NDArray[np.bool_]) -> list[Span]:
    edges = np.append(time_s, np.inf)[np.flatnonzero(np.diff(holds, prepend=False, append=False))]
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
