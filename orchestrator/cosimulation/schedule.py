"""A system as a flat list of operations on one array of values, the bus.

Each tick t runs, in this order and each at its own period:

1. every delayed component's outputs are read (it reached t in its last step);
2. every immediate component takes its inputs, steps from t and is read, feeders first;
3. the recordings take a row;
4. every delayed component takes its inputs and steps from t.

No output is read between setting an input and stepping, which FMI 2 forbids.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...fmus.ports import Element, FmuVariable
from ...models.core.arrays import Array
from .clock import Clock
from .system import Component, Signal, System

MAX_RECORDED_VALUES = 100_000_000
ZERO_SLOT = 0  # the bus holds zero here, so a constant is an offset from it

Term = tuple[int, float, float]  # slot, gain, offset


class Kind(IntEnum):
    """As in loop.c."""

    SET = 0
    STEP = 1
    GET = 2
    RECORD = 3


@dataclass(frozen=True)
class Recording:
    """Signals to keep every `period` ticks, and at the end."""

    signals: Sequence[Signal]
    period: int


@dataclass(frozen=True)
class Gather:
    """Values taken from the bus."""

    slots: NDArray[np.int64]
    gains: Array
    offsets: Array

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Gather":
        slots, gains, offsets = np.array(list(terms), dtype=float).reshape(-1, 3).T.copy()
        return cls(slots.astype(np.int64), gains, offsets)

    def values(self, bus: Array) -> Array:
        return bus[self.slots] * self.gains + self.offsets


@dataclass
class Operation:
    """One call of a component, or one row of a recording."""

    kind: Kind
    period: int
    at_end: bool  # it runs at the last tick
    component: str = ""
    variables: Sequence[FmuVariable] = ()
    gather: Gather = field(default_factory=lambda: Gather.of([]))  # what SET and RECORD take
    # Where values go: SET's own buffer, GET's part of the bus, RECORD's table with time first.
    target: Array = field(default_factory=lambda: np.empty(0))
    first_slot: int = 0  # of GET's target
    step: float = 0.0
    short_tick: int = -1  # the step from this tick would pass the end, and stops there

    def is_due(self, tick: int, clock: Clock) -> bool:
        return self.at_end if tick == clock.last else tick % self.period == 0

    def step_at(self, tick: int, clock: Clock) -> float:
        return clock.duration - clock.time(tick) if tick == self.short_tick else self.step

    def row_at(self, tick: int) -> int:
        return -(-tick // self.period)


@dataclass(frozen=True)
class Schedule:
    clock: Clock
    bus: Array
    operations: list[Operation]

    def of_kind(self, kind: Kind, component: str = "") -> list[Operation]:
        return [item for item in self.operations if item.kind == kind and item.component == component]


def build_schedule(
    system: System,
    clock: Clock,
    recordings: Sequence[Recording],
    allocate: Callable[[tuple[int, int]], Array] = np.empty,
) -> Schedule:
    """The operations of one tick, with room for all that the recordings will hold."""
    recorded = [[system.carrier(signal) for signal in recording.signals] for recording in recordings]
    bus = _Bus(system, [link.source for link in system.links] + [signal for item in recorded for signal in item])
    before: list[Operation] = []
    during: list[Operation] = []
    after: list[Operation] = []
    for component in system.stepping_order():
        sets, step, gets = _component_operations(system, component, clock, bus)
        if component.delayed:
            before += gets
            after += [*sets, step]
        else:
            during += [*sets, step, *gets]

    records = []
    room = MAX_RECORDED_VALUES
    for recording, signals in zip(recordings, recorded, strict=True):
        gather = Gather.of(term for signal in signals for term in bus.terms(signal))
        record = Operation(Kind.RECORD, recording.period, True, gather=gather)
        shape = (record.row_at(clock.last) + 1, len(gather.slots) + 1)
        room -= shape[0] * shape[1]
        if room < 0:
            raise InputError(
                f"{shape[0]:,} rows of {shape[1]} values pass the limit of {MAX_RECORDED_VALUES:,} recorded values. "
                "Take a longer record_s."
            )
        record.target = allocate(shape)
        records.append(record)
    return Schedule(clock, bus.values, [*before, *during, *records, *after])


def by_type(variables: Iterable[FmuVariable]) -> list[list[FmuVariable]]:
    """The variables, each once, in groups that one FMI call can move."""
    groups: dict[str, dict[FmuVariable, None]] = defaultdict(dict)
    for variable in variables:
        groups[variable.type][variable] = None
    return [list(group) for group in groups.values()]


def given_values(component: Component) -> dict[FmuVariable, Array | str]:
    """The component's values as its own variables take them. Elements not given keep their start values."""
    values: dict[FmuVariable, Array | str] = {}
    for name, given in component.values.items():
        elements = component.port(name).elements
        if isinstance(given, str):
            values[elements[0].variable] = given
            continue
        for element, value in zip(elements, given, strict=True):
            numbers = values.setdefault(element.variable, _start(element.variable))
            assert not isinstance(numbers, str)
            numbers[element.index] = (value - element.offset) / element.gain
    return values


def _start(variable: FmuVariable) -> Array:
    return variable.start.copy() if isinstance(variable.start, np.ndarray) else np.zeros(variable.size)


class _Bus:
    """A slot for each element of every variable that is linked or recorded."""

    def __init__(self, system: System, wanted: list[Signal]) -> None:
        self._system = system
        variables: dict[str, list[FmuVariable]] = defaultdict(list)
        for signal in wanted:
            variables[signal.component] += [element.variable for element in system.port(signal).elements]
        self.groups = {name: by_type(variables[name]) for name in system.components}
        self.first: dict[tuple[str, FmuVariable], int] = {}
        size = ZERO_SLOT + 1
        for name, groups in self.groups.items():
            for variable in (variable for group in groups for variable in group):
                if not variable.numeric:
                    raise InputError(f"{name}.{variable.name} is a {variable.type}. Only numbers can be signals.")
                self.first[name, variable] = size
                size += variable.size
        self.values = np.zeros(size)

    def terms(self, signal: Signal) -> list[Term]:
        return [
            (self.first[signal.component, element.variable] + element.index, element.gain, element.offset)
            for element in self._system.port(signal).elements
        ]


def _component_operations(
    system: System, component: Component, clock: Clock, bus: _Bus
) -> tuple[list[Operation], Operation, list[Operation]]:
    name, period = component.name, clock.ticks(component.period_s)
    whole_steps = clock.even and clock.last % period == 0
    if component.delayed and not (whole_steps or component.source.any_step):
        raise InputError(
            f"{name} takes only steps of one length, {clock.span(period):g} s, and {clock.duration:g} s is no whole "
            f"number of them. Set duration_s to {clock.span(-(-clock.last // period) * period):.12g}."
        )
    shortens = not whole_steps and component.source.any_step and (component.delayed or period == 1)
    samples_at_end = not component.delayed and (whole_steps or shortens)

    sets = []
    inputs = _input_terms(system, component, bus)
    for group in by_type(inputs):
        gather = Gather.of(term for variable in group for term in inputs[variable])
        sets.append(Operation(Kind.SET, period, samples_at_end, name, group, gather, np.empty(len(gather.slots))))

    step = Operation(Kind.STEP, period, samples_at_end, name, step=clock.span(period))
    if shortens:
        step.short_tick = (clock.last - 1) // period * period

    gets = []
    for group in bus.groups[name]:
        first = bus.first[name, group[0]]
        part = bus.values[first : first + sum(variable.size for variable in group)]
        at_end = samples_at_end or component.delayed
        gets.append(Operation(Kind.GET, period, at_end, name, group, target=part, first_slot=first))
    return sets, step, gets


def _input_terms(system: System, component: Component, bus: _Bus) -> dict[FmuVariable, list[Term]]:
    """For each linked variable, where each element comes from: a link, or else its constant value."""
    given = given_values(component)
    inputs: dict[FmuVariable, list[Term]] = {}

    def feed(element: Element, term: Term) -> None:
        constants = given.get(element.variable, _start(element.variable))
        terms = inputs.setdefault(element.variable, [(ZERO_SLOT, 0.0, float(value)) for value in constants])
        terms[element.index] = (term[0], term[1] / element.gain, (term[2] - element.offset) / element.gain)

    for link in system.links:
        if link.target.component == component.name:
            gain, offset = system.conversion(link)
            for element, (slot, own_gain, own_offset) in zip(
                system.port(link.target).elements, bus.terms(link.source), strict=True
            ):
                feed(element, (slot, own_gain * gain, own_offset * gain + offset))
    return inputs
