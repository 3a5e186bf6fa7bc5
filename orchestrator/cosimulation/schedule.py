"""A system as a flat list of operations on the bus.

Each tick t runs, in this order and each at its component's period:

1. the outputs without direct feedthrough are read, since the last step ended at t;
2. those with it are found, feeders first: the component takes its inputs, answers, and is read;
3. all other inputs are set, and the recordings take a row;
4. the components that have not yet stepped from t do so.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...fmus.ports import WIDE_TYPES, FmuVariable, Port
from ...fmus.timing import Response
from ...models.core.arrays import Array
from .bus import Bus, Gather, Term, Transfer, by_type
from .clock import Clock
from .feedthrough import Phase, is_sampled, phases_of
from .system import Component, Pin, Signal, System

MAX_RECORDED_VALUES = 100_000_000
_NUDGE = 1e-8  # of a step
_LEAST_NUDGE = 256  # in units of the last place of the time, since solvers refuse a step that is lost in rounding


class UnfitDuration(InputError):
    """The run would need a shorter last step of a component that has none."""


class Kind(IntEnum):
    """As in loop.c."""

    SET = 0
    STEP = 1
    GET = 2
    RECORD = 3


class Tolerated(IntEnum):
    """What a value that is read may be without ending the run. As in loop.c."""

    FINITE = 0
    INFINITE = 1
    ANYTHING = 2


@dataclass(frozen=True)
class Recording:
    """Signals to keep every `period` ticks, and at the end."""

    signals: Sequence[Signal]
    period: int


@dataclass(eq=False)
class Operation:
    """One call of a component, or one row of a recording."""

    kind: Kind
    period: int
    until: int  # it is due at the multiples of its period before this tick,
    at_end: bool  # and at the last tick if this says so
    component: str = ""
    variables: Sequence[FmuVariable] = ()
    first: int = 0  # the first tick that is still to do
    transfer: Transfer = field(init=False)  # RECORD has only its gather
    tolerated: NDArray[np.uint8] = field(init=False)  # of GET
    table: Array = field(init=False)  # of RECORD, with time first
    lead: float = 0.0  # the step starts this long after its tick
    step: float = 0.0
    last_tick: int = -1  # the step from here is the last,
    last_step: float = 0.0  # and has this length

    def is_due(self, tick: int, clock: Clock) -> bool:
        return self.at_end if tick == clock.last else self.first <= tick < self.until and tick % self.period == 0

    def step_at(self, tick: int) -> float:
        return self.last_step if tick == self.last_tick else self.step

    def row_at(self, tick: int) -> int:
        return -(-tick // self.period)


@dataclass(frozen=True)
class Schedule:
    clock: Clock
    bus: Bus
    operations: list[Operation]
    phases: dict[Phase, list[Operation]]
    stops: dict[str, float | None]  # the stop time that each component is told
    warnings: list[str]

    def of_kind(self, kind: Kind, component: str = "") -> list[Operation]:
        return [item for item in self.operations if item.kind == kind and item.component == component]


def is_wide(port: Port) -> bool:
    """Whether it is recorded as 64-bit integers, for which its columns are followed by those of the remainders."""
    kinds = {(element.variable.type, element.scaled) for element in port.elements}
    return any(kinds == {(kind, False)} for kind in WIDE_TYPES)


def build_schedule(
    system: System,
    clock: Clock,
    recordings: Sequence[Recording],
    allocate: Callable[[tuple[int, int]], Array] = np.empty,
) -> Schedule:
    """The operations of one tick, with room for all that the recordings will hold."""
    recorded = [[system.carrier(signal) for signal in recording.signals] for recording in recordings]
    used = dict.fromkeys(pin for link in system.links for pin in system.pins(link.source))
    wanted: dict[str, dict[FmuVariable, None]] = defaultdict(dict)
    for name, variable in (*used, *(pin for signals in recorded for s in signals for pin in system.pins(s))):
        wanted[name][variable] = None
    feeders, order = system.feeders(), phases_of(system)
    calls = {name: _Calls(part, clock, [*feeders[name]], [*wanted[name]]) for name, part in system.components.items()}
    phases = {phase: calls[phase.component.name].answering(phase) for phase in order}
    reads = [item for each in calls.values() for item in each.reading()]
    sets = [item for each in calls.values() for item in each.setting(each.linked)]
    steps = [item for each in calls.values() for item in each.stepping()]

    moves = [item for item in (*reads, *(item for items in phases.values() for item in items), *sets) if item.variables]
    fixed = [(name, variable) for name, linked in system.feeders(fixed=True).items() for variable in linked]
    bus = Bus(system, [*((item.component, variable) for item in moves for variable in item.variables), *fixed])
    vital = {*used, *(pin for signal in system.vital for pin in system.pins(signal))}
    for item in moves:
        item.transfer = bus.transfer(item.component, item.variables)
        item.tolerated = _tolerated(item, vital)
    records = _records(system, clock, bus, recordings, recorded, allocate)
    return Schedule(
        clock,
        bus,
        [*reads, *(item for items in phases.values() for item in items), *sets, *records, *steps],
        phases,
        {name: each.stop for name, each in calls.items()},
        [warning for each in calls.values() for warning in each.warnings],
    )


def _tolerated(operation: Operation, vital: set[Pin]) -> NDArray[np.uint8]:
    each = [Tolerated.FINITE if (operation.component, v) in vital else Tolerated.INFINITE for v in operation.variables]
    return np.repeat(each, [variable.size for variable in operation.variables]).astype(np.uint8)


def _records(
    system: System,
    clock: Clock,
    bus: Bus,
    recordings: Sequence[Recording],
    recorded: list[list[Signal]],
    allocate: Callable[[tuple[int, int]], Array],
) -> list[Operation]:
    def columns(signal: Signal) -> list[Term]:
        port, terms = system.port(signal), bus.terms(signal)
        return terms + [(slot + bus.size, 1.0, 0.0) for slot, _, _ in terms if is_wide(port)]

    records, room = [], MAX_RECORDED_VALUES
    for recording, signals in zip(recordings, recorded, strict=True):
        gather = Gather.of(term for signal in signals for term in columns(signal))
        record = Operation(Kind.RECORD, recording.period, clock.last, True)
        shape = (record.row_at(clock.last) + 1, len(gather.slots) + 1)
        room -= shape[0] * shape[1]
        if room < 0:
            raise InputError(
                f"{shape[0]:,} rows of {shape[1]} values pass the limit of {MAX_RECORDED_VALUES:,} recorded values. "
                "Take a longer record_s."
            )
        record.transfer, record.table = Transfer((), gather.slots, gather), allocate(shape)
        records.append(record)
    return records


class _Calls:
    """One component's operations. Ask for those of its phases first: the others are what then remains."""

    def __init__(
        self, component: Component, clock: Clock, linked: list[FmuVariable], wanted: list[FmuVariable]
    ) -> None:
        self.linked, self.warnings = linked, list[str]()
        self._name, self._clock, self._timing = component.name, clock, component.source.timing
        self._period = period = clock.ticks(component.period_s)
        self._sampled = is_sampled(component)
        self._unread = [variable for variable in wanted if variable not in linked]
        self._shown = set(wanted)
        self._set: set[FmuVariable] = set()
        self._stale_at_end: list[list[FmuVariable]] = []
        self._lead, self._has_stepped = 0.0, False

        self._last_tick = (clock.last - 1) // period * period
        self._last_step, self._until = clock.span(period), clock.last
        self._at_end = clock.ends_on(period)
        if clock.even and clock.last % period == 0:
            pass
        elif not self._timing.any_step:
            self._leave_out_last_step(component)
        elif period == 1 or not self._sampled:
            self._last_step = clock.end - clock.time(self._last_tick)

    def _leave_out_last_step(self, component: Component) -> None:
        clock, period = self._clock, self._period
        cause = (
            f"{self._name} takes only steps of one length, {clock.span(period):g} s, and {clock.duration:g} s is no "
            "whole number of them."
        )
        fix = f"Set duration_s to {clock.span(self._last_tick + period):.12g}."
        has_feedthrough = self._timing.direct or (self._timing.unlisted and component.has_inputs)
        if component.delayed or (component.delayed is None and not has_feedthrough):
            raise UnfitDuration(f"{cause} {fix}")
        self.warnings.append(f"{cause} So it stops at {clock.time(self._last_tick):g} s. {fix}")
        self._until, self._last_step, self._at_end = self._last_tick, 0.0, False

    @property
    def stop(self) -> float | None:
        """The end of the run, or the last digit more by which its last step is rounded."""
        reached = self._clock.time(self._last_tick) + self._lead + (self._last_step - self._lead)
        return None if self._sampled else max(self._clock.end, reached)

    def _operation(self, kind: Kind, at_end: bool, variables: Sequence[FmuVariable] = ()) -> Operation:
        return Operation(kind, self._period, self._until, at_end, self._name, variables)

    def _step(self, length: float, at_end: bool) -> Operation:
        return Operation(Kind.STEP, self._period, self._until, at_end, self._name, lead=self._lead, step=length)

    def answering(self, phase: Phase) -> list[Operation]:
        answer = self._timing.answer
        outputs = [variable for variable in phase.outputs if variable in self._unread]
        self._unread = [variable for variable in self._unread if variable not in outputs]
        at_end = self._at_end and (self._sampled or answer is Response.READ)
        operations = self.setting(phase.inputs, at_end)
        if self._sampled or (outputs and answer in (Response.SAMPLE, Response.STEP)):
            operations += self.stepping(at_end)
        elif outputs and answer is Response.NUDGE:
            latest = max(abs(self._clock.start), abs(self._clock.end))
            nudge = max(_NUDGE * self._clock.step, _LEAST_NUDGE * math.ulp(latest))
            operations.append(self._step(nudge, False))
            self._lead += nudge
        if not (at_end or self._sampled):
            self._stale_at_end += by_type(outputs)
        return operations + [self._operation(Kind.GET, at_end, group) for group in by_type(outputs)]

    def reading(self) -> list[Operation]:
        """With no step left to answer in, outputs with feedthrough show the last state with the inputs before it."""
        every_time = [(group, self._clock.last) for group in by_type(self._unread)]
        return [
            Operation(Kind.GET, self._period, until, True, self._name, group)
            for group, until in (*every_time, *((group, 0) for group in self._stale_at_end))
        ]

    def setting(self, inputs: list[FmuVariable], at_end: bool = False) -> list[Operation]:
        groups = by_type(variable for variable in inputs if variable not in self._set)
        self._set.update(inputs)
        return [
            self._operation(Kind.SET, at_end or (self._at_end and bool(self._shown.intersection(group))), group)
            for group in groups
        ]

    def stepping(self, at_end: bool = False) -> list[Operation]:
        if self._has_stepped:
            return []
        self._has_stepped = True
        step = self._step(self._clock.span(self._period) - self._lead, at_end)
        step.last_tick, step.last_step = self._last_tick, self._last_step - self._lead
        return [step]
