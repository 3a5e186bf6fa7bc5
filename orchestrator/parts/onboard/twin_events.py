"""What the twin found in a run, held against the faults that the scenario gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ....models.core.arrays import Array
from ....models.onboard.twin import FLAGS, MODES
from ...cosimulation.master import Trace
from ...cosimulation.system import Signal, System
from ...manoeuvres.results import Reorientation
from ...scenario.components import Fault
from ...scenario.settings import Settings, SystemSettings
from ...wiring.twin import watched_drive
from ..actuators.drive import Drive
from ..signals import ESTIMATOR
from .estimator_wiring import estimator_sensors
from .twin import Twin

MODE, CHANNELS = Signal(ESTIMATOR, "mode"), Signal(ESTIMATOR, "failed")
_SUNLIT = Signal(f"{ESTIMATOR}_sun", "sunlit")
_LONGEST_ECHO_S = 60  # after a fault has ended, in which an isolation is still put down to it

Span = tuple[float, float]
Kind = Literal["fault", "fault ends", "isolated", "false alarm", "taken back", "mode", "replan"]


@dataclass(frozen=True, kw_only=True)
class Detection:
    """What a digital twin made of the faults of its sensors and actuator channels."""

    faults: int  # those of one part that overlap count as one
    isolated: int  # of those faults
    false_alarms: int  # isolations of a sound part
    right: bool  # every fault was isolated, and nothing else
    delay_s: float | None  # the longest from a fault to its isolation, without a Sun sensor's time in eclipse


@dataclass(frozen=True)
class Event:
    time_s: float
    kind: Kind
    subject: str  # a sensor, a channel or a mode
    delay_s: float | None = None  # of an isolation since its fault began, or of a taking back since it ended


@dataclass(frozen=True)
class Part:
    """A sensor or an actuator channel."""

    faulty: list[Span]
    isolated: list[Span]
    observable_s: Array  # the time so far in which a fault could show, at each time of the history


@dataclass(frozen=True)
class History:
    """Spans that last beyond the run end at infinity."""

    time_s: Array
    parts: Mapping[str, Part]
    modes: Mapping[str, list[Span]]

    def events(self, reorient: Reorientation | None = None) -> list[Event]:
        """In order of time."""
        events = [event for name, part in self.parts.items() for event in self._events_of(name, part)]
        events += [Event(start, "mode", name) for name, spans in self.modes.items() for start, _ in spans]
        events += [Event(time, "replan", reorient.actuator) for time in reorient.replanned_at_s] if reorient else []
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
            delay_s=max(found, default=None),
        )

    def _delay(self, part: Part, fault: Span) -> float | None:
        """Until the part is isolated, if it is."""
        begins, ends = fault
        times = [max(start, begins) for start, end in part.isolated if end > begins and start <= ends + _LONGEST_ECHO_S]
        return self._observable(part, begins, min(times)) if times else None

    def _observable(self, part: Part, start: float, end: float) -> float:
        return round(float(np.diff(np.interp([start, end], self.time_s, part.observable_s))[0]), 9)

    def _events_of(self, name: str, part: Part) -> list[Event]:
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


def watched_signals(settings: SystemSettings, system: System) -> list[Signal]:
    """What `history_of` needs of a run. There is nothing without a twin."""
    if not isinstance(settings, Settings) or not isinstance(settings.estimator, Twin):
        return []
    signals = [MODE, CHANNELS, _SUNLIT, *(Signal(ESTIMATOR, flag) for flag in FLAGS.values())]
    return [s for s in signals if s.component in system.components and s.port in system.components[s.component].ports]


def history_of(settings: SystemSettings, trace: Trace) -> History | None:
    """From a trace with the `watched_signals`, if the run had a twin and began."""
    if not isinstance(settings, Settings) or not isinstance(settings.estimator, Twin):
        return None
    if MODE not in trace.signals or not len(trace.time_s):
        return None
    time, parts = trace.time_s, {}
    for kind, name in estimator_sensors(settings).items():
        if kind in FLAGS and (flag := trace.signals.get(Signal(ESTIMATOR, FLAGS[kind]))) is not None:
            shows = trace.signals[_SUNLIT][:-1] >= 0.5 if kind == "sun" else 1
            faults = [fault for fault in settings.faults if Signal.parse(fault.signal).component == name]
            observable = np.append(0, np.cumsum(np.diff(time) * shows))
            parts[name] = Part(_merged(_spans_of(faults, settings)), _spans(time, flag > 0), observable)
    if CHANNELS in trace.signals and (drive := watched_drive(settings)):
        flags = trace.signals[CHANNELS].reshape(len(time), -1)
        for index, channel in enumerate(drive.channels):
            faulty = _channel_faults(settings, drive, index)
            parts[f"{drive.name} {channel}"] = Part(faulty, _spans(time, flags[:, index] > 0), time)
    modes = {f"{n}: {words}": _spans(time, trace.signals[MODE] == n) for n, words in enumerate(MODES)}
    return History(time, parts, {name: spans for name, spans in modes.items() if spans})


def _channel_faults(settings: Settings, drive: Drive, index: int) -> list[Span]:
    """A fault on the actuator is this channel's, unless it picks another's element or an axis across this one."""

    def touches(signal: Signal) -> bool:
        if signal.component != drive.name or not signal.index:
            return signal.component == drive.name
        in_body_axes = signal.port.endswith("_body")
        return bool(drive.axes[signal.index[0] - 1, index]) if in_body_axes else signal.index[0] == index + 1

    spans = _spans_of([fault for fault in settings.faults if touches(Signal.parse(fault.signal))], settings)
    planned = settings.reorient.fails_at_s.get(drive.channels[index]) if settings.reorient else None
    return _merged(spans if planned is None else [*spans, (planned, np.inf)])


def _spans_of(faults: list[Fault], settings: Settings) -> list[Span]:
    def end(fault: Fault) -> float:
        names = (fault.signal, fault.signal.partition("[")[0])
        recoveries = [other.at_s for other in settings.faults if other.kind == "recovery" and other.signal in names]
        return min([fault.until_s or np.inf, *(time for time in recoveries if time > fault.at_s)])

    return [(fault.at_s, end(fault)) for fault in faults if fault.kind != "recovery"]


def _merged(spans: list[Span]) -> list[Span]:
    """Faults of one part that overlap count as one."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def _spans(time_s: Array, holds: NDArray[np.bool_]) -> list[Span]:
    edges = np.append(time_s, np.inf)[np.flatnonzero(np.diff(holds, prepend=False, append=False))]
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
