"""The digital twin: an MEKF with fault detection, isolation and recovery (FDIR)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ....models.core.declaration import Model
from ....models.onboard.estimator_ports import Suite
from ....models.onboard.twin import MODES, digital_twin
from ....models.sensors.measurement import Measurement
from ....reports.page import Block, Cell, Marks, Section, Table
from ...cosimulation.master import Trace
from ...cosimulation.system import Signal
from ..actuators.drive import Drive
from ..faults import Fault, fault_end
from ..keys import Parameters, listed, under
from ..part import PartFinding, Review, RunTraces
from ..signals import ESTIMATOR, REFERENCE_SUN, SUNLIT
from .controller import torque_takers
from .estimator import Estimator
from .rig import Rig
from .twin_events import Detection, Event, History, Span, Suspect, merged, spans_where

_COMMAND_ERROR = 0.005  # by default; the steady part of an actuator's error is estimated
_MODE, _CHANNELS, _SUNLIT = Signal(ESTIMATOR, "mode"), Signal(ESTIMATOR, "failed"), Signal(REFERENCE_SUN, SUNLIT.port)
_MOST_EVENTS = 60


class Twin(Estimator):
    figures, has_fdir = ("twin", Detection), True

    actuator: str | None = None

    def model(self, rig: Rig, suite: Suite, sensors: Mapping[str, Measurement]) -> tuple[Model, Parameters]:
        values: Parameters = {}
        if drive := self._watched(rig):
            values = {
                "channel_axes": drive.axes.T,
                "channel_unused": [name in drive.failed for name in drive.channels],
                "watches_coils": drive.effect.magnetic,
                "watches_wheels": drive.effect.stores_momentum,
                "command_error": _COMMAND_ERROR if self.command_error is None else self.command_error,
            }
        faults = [*rig.faults, *(_unforeseen(rig, drive) if drive else ())]
        rig.reviews.append(_TwinReview(sensors, drive, faults, rig.clock.duration))
        return digital_twin(suite, len(drive.channels) if drive else 0, self.single_frame), values

    def _watched(self, rig: Rig) -> Drive | None:
        """The actuator whose channels it watches: that of the reorientation, or the one named, or the first."""
        with under("actuator"):
            planned = rig.drives.first if rig.drives else None
            if planned and self.actuator not in (None, planned.name):
                raise InputError(f"the twin watches {planned.name}, which follows the plan. Remove this key.")
            name = self.actuator or rig.preferred or next(iter(torque_takers(rig)), None)
            return planned or (Drive(name, listed(name, rig.actuators, "actuators")) if name else None)


def _unforeseen(rig: Rig, drive: Drive) -> list[Fault]:
    """The channels that have failed in the truth but not in the nominal, as faults from the start."""
    true = rig.components[drive.name].values.get("failed", ()) if drive.name in rig.components else ()
    return [
        Fault(signal=f"{drive.name}.failed[{index + 1}]", kind="stuck", value=[1])
        for index in np.flatnonzero(true)
        if drive.channels[index] not in drive.failed
    ]


@dataclass(frozen=True)
class _TwinReview(Review):
    """What the twin found, held against the faults that the scenario gave."""

    sensors: Mapping[str, Measurement]
    drive: Drive | None
    faults: Sequence[Fault]
    duration_s: float
    leads = True

    def watched(self) -> list[Signal]:
        return [_MODE, _CHANNELS, _SUNLIT, *map(_flag, self.sensors.values())]

    def finding(self, run: RunTraces) -> PartFinding | None:
        if not (history := self._history(run.watched)):
            return None
        found = history.detection()
        alarms = f"{found.false_alarms or 'no'} false alarm{'s' * (found.false_alarms > 1)}"
        within = "" if found.delay_s is None else f" within {found.delay_s:g} s"
        isolated = f"isolated {found.isolated} of {found.faults} fault{'s' * (found.faults > 1)}{within}, with"
        sentence = f"The twin {isolated if found.faults else 'raised'} {alarms}."
        return PartFinding("twin", found, {"events": self._events(history, run)}, sentence)

    def sections(self, run: RunTraces, marks: Marks) -> list[Section]:
        """The timeline of faults, isolations and modes, and the first events."""
        from ....reports.timeline import timeline  # late: it brings Matplotlib

        if not (history := self._history(run.watched)):
            return []

        def within(spans: list[Span]) -> list[Span]:
            return [(start, min(end, self.duration_s)) for start, end in spans]

        lanes = {name: {"fault": within(p.faulty), "isolated": within(p.isolated)} for name, p in history.parts.items()}
        lanes |= {name: {"mode": within(spans)} for name, spans in history.modes.items()}
        if run.replanned_at_s:
            lanes["new plan"] = {"replan": [(time, time) for time in run.replanned_at_s]}
        events = self._events(history, run)
        rows: list[list[Cell]] = [
            [f"{event.time_s:g}", event.kind, event.subject, "" if event.delay_s is None else f"{event.delay_s:g}"]
            for event in events[:_MOST_EVENTS]
        ]
        blocks: list[Block] = [timeline(self.duration_s, lanes, ["isolated", "fault", "mode", "replan"])]
        blocks.append(Table(["Time, s", "Event", "Of", "Delay, s"], rows))
        if events[_MOST_EVENTS:]:
            blocks.append(f"result.json lists all {len(events)} events.")
        return [Section("Digital twin", blocks)]

    def _events(self, history: History, run: RunTraces) -> list[Event]:
        return history.events(*(Event(time, "replan", self.drive.name) for time in run.replanned_at_s if self.drive))

    def _history(self, trace: Trace) -> History | None:
        """If the run began."""
        if _MODE not in trace.signals or not len(trace.time_s):
            return None
        time, parts = trace.time_s, {}
        for name, measurement in self.sensors.items():
            if (flag := trace.signals.get(_flag(measurement))) is not None:
                shows = trace.signals[_SUNLIT][:-1] >= 0.5 if measurement.needs_sunlight else 1
                faulty = self._spans([fault for fault in self.faults if Signal.parse(fault.signal).component == name])
                parts[name] = Suspect(
                    faulty, spans_where(time, flag > 0), np.append(0, np.cumsum(np.diff(time) * shows))
                )
        if _CHANNELS in trace.signals and (drive := self.drive):
            flags = trace.signals[_CHANNELS].reshape(len(time), -1)
            for index, channel in enumerate(drive.channels):
                faulty = self._spans([f for f in self.faults if _touches(Signal.parse(f.signal), drive, index)])
                parts[f"{drive.name} {channel}"] = Suspect(faulty, spans_where(time, flags[:, index] > 0), time)
        modes = {f"{n}: {words}": spans_where(time, trace.signals[_MODE] == n) for n, words in enumerate(MODES)}
        return History(time, parts, {name: spans for name, spans in modes.items() if spans})

    def _spans(self, faults: list[Fault]) -> list[Span]:
        return merged([(fault.at_s, fault_end(fault, self.faults)) for fault in faults if fault.kind != "recovery"])


def _flag(measurement: Measurement) -> Signal:
    return Signal(ESTIMATOR, f"{measurement.device}_failed")


def _touches(signal: Signal, drive: Drive, index: int) -> bool:
    """A fault on the actuator is this channel's, unless it picks another's element or an axis across this one."""
    if signal.component != drive.name or not signal.index:
        return signal.component == drive.name
    return (
        bool(drive.axes[signal.index[0] - 1, index]) if signal.port.endswith("_body") else signal.index[0] == index + 1
    )
