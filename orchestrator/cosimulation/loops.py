"""Two ways to run a schedule: compiled, and through FMPy's wrappers as the reference."""

import ctypes
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException

from ...fmus.cache import cached_folder
from ...fmus.compiler import LIBRARY_SUFFIX, compile_library
from ...fmus.instances import DISCARD, ComponentError, EndRequest, Instance
from ...fmus.ports import FLOAT_TYPES
from ...models.core.arrays import Array
from .schedule import Kind, Operation, Schedule, Tolerated

_PAUSED, _NEEDS_PYTHON, _BAD_STATUS, _NOT_FINITE, _ASKED_TO_END = range(5)


class Cursor(ctypes.Structure):
    """The operation that is under way, or that failed."""

    _fields_ = (("tick", ctypes.c_int64), ("index", ctypes.c_int64))
    tick: int
    index: int


class ReferenceLoop:
    """Every operation in Python."""

    def __init__(self, schedule: Schedule, instances: Mapping[str, Instance], cursor: Cursor) -> None:
        self.schedule = schedule
        self.instances = instances
        self.cursor = cursor

    def advance(self, pause: int) -> None:
        """Run the ticks before `pause`."""
        cursor = self.cursor
        operations = self.schedule.operations
        for tick in range(cursor.tick, pause):
            for index in range(cursor.index, len(operations)):
                if operations[index].is_due(tick, self.schedule.clock):
                    cursor.index = index
                    perform(self.schedule, self.instances, operations[index], tick)
            cursor.index, cursor.tick = 0, tick + 1

    def retire(self, component: str) -> None:
        """From now on the component is only read."""
        for operation in self.schedule.operations:
            if operation.component == component and operation.kind != Kind.GET:
                operation.until, operation.at_end = 0, False


def perform(schedule: Schedule, instances: Mapping[str, Instance], operation: Operation, tick: int) -> None:
    clock, bus = schedule.clock, schedule.bus
    if operation.kind == Kind.RECORD:
        operation.table[operation.row_at(tick)] = clock.time(tick), *operation.transfer.gather.values(bus.values)
        return
    instance = instances[operation.component]
    if operation.kind == Kind.SET:
        bus.deliver(operation.component, operation.transfer, instance)
    elif operation.kind == Kind.STEP:
        instance.step(clock.time(tick) + operation.lead, operation.step_at(tick))
    else:
        bus.fetch(operation.transfer, instance)
        _check_finite(operation, bus.values, tick)


def _check_finite(operation: Operation, bus: Array, tick: int) -> None:
    """A value that nothing uses may be infinite. It may be NaN if it starts so, since it has then not diverged."""
    values = bus[operation.transfer.slots]
    if np.isfinite(values).all():
        return
    if tick == 0:
        operation.tolerated[np.isnan(values) & (operation.tolerated == Tolerated.INFINITE)] = Tolerated.ANYTHING
    needed = np.where(np.isnan(values), Tolerated.ANYTHING, np.isinf(values) * Tolerated.INFINITE)
    if (bad := needed > operation.tolerated).any():
        names = [variable.name for variable in operation.variables for _ in range(variable.size)]
        raise ComponentError(f"diverged: {names[bad.argmax()]} is no longer finite")


class _Operation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("kind", "period", "until", "at_end", "next_tick", "last_tick", "fmi")),
        *((name, ctypes.c_void_p) for name in ("function", "component", "references")),
        *((name, ctypes.c_size_t) for name in ("reference_count", "value_count")),
        *((name, ctypes.c_void_p) for name in ("slots", "gains", "offsets", "tolerated", "target")),
        *((name, ctypes.c_double) for name in ("lead", "step", "last_step")),
    )


class _Run(ctypes.Structure):
    _fields_ = (
        ("operations", ctypes.POINTER(_Operation)),
        ("count", ctypes.c_int64),
        ("bus", ctypes.c_void_p),
        *((name, ctypes.c_double) for name in ("numerator", "denominator", "start", "end")),
        ("last", ctypes.c_int64),
        ("cursor", ctypes.POINTER(Cursor)),
        ("status", ctypes.c_int64),
        ("reached", ctypes.c_double),
    )


class CompiledLoop(ReferenceLoop):
    """The same operations in C, which comes back only for those that need Python."""

    def __init__(self, schedule: Schedule, instances: Mapping[str, Instance], cursor: Cursor) -> None:
        super().__init__(schedule, instances, cursor)
        operations, clock = schedule.operations, schedule.clock
        self._references = [np.array([v.reference for v in item.variables], dtype=np.uint32) for item in operations]
        self._operations = (_Operation * len(operations))(*map(self._translated, operations, self._references))
        self._run = _Run(
            self._operations,
            len(operations),
            schedule.bus.values.ctypes.data,
            clock.numerator,
            clock.denominator,
            clock.start,
            clock.end,
            clock.last,
            ctypes.pointer(cursor),
        )
        self._advance = _compiled_advance()

    def _translated(self, operation: Operation, references: Any) -> _Operation:
        timing = ("kind", "period", "until", "at_end", "last_tick", "lead", "step", "last_step")
        translated = _Operation(next_tick=operation.first, **{name: getattr(operation, name) for name in timing})
        if operation.kind != Kind.STEP:
            slots, gather = operation.transfer.slots, operation.transfer.gather
            translated.references, translated.reference_count = references.ctypes.data, len(references)
            translated.value_count = len(slots)
            for name in ("slots", "gains", "offsets"):
                setattr(translated, name, getattr(gather, name).ctypes.data)
        if operation.kind == Kind.RECORD:
            translated.target = operation.table.ctypes.data
        elif operation.kind != Kind.STEP:  # the schedule has laid its variables out in a row
            translated.target = self.schedule.bus.values[slots[0] :].ctypes.data
            translated.tolerated = operation.tolerated.ctypes.data
        calls = self.instances[operation.component].native() if operation.component else None
        if calls and all(variable.type in FLOAT_TYPES for variable in operation.variables):
            translated.fmi, translated.component = calls.fmi, calls.component
            translated.function = (calls.set, calls.step, calls.get)[operation.kind]
        return translated

    def retire(self, component: str) -> None:
        super().retire(component)
        for operation, translated in zip(self.schedule.operations, self._operations, strict=True):
            translated.until, translated.at_end = operation.until, operation.at_end

    def advance(self, pause: int) -> None:
        run, schedule, cursor = self._run, self.schedule, self.cursor
        while (outcome := self._advance(run, pause)) != _PAUSED:
            operation = schedule.operations[cursor.index]
            if outcome == _NEEDS_PYTHON:
                perform(schedule, self.instances, operation, cursor.tick)
            elif outcome == _NOT_FINITE:
                _check_finite(operation, schedule.bus.values, cursor.tick)
            elif outcome == _ASKED_TO_END:
                raise EndRequest(run.reached)
            else:
                if run.status == DISCARD and operation.kind == Kind.STEP:
                    self.instances[operation.component].heed_discard(schedule.clock.time(cursor.tick))
                raise FMICallException("the compiled loop", run.status)
            cursor.index += 1


def loop_library() -> Path:
    """The compiled loop, in its folder of the cache."""
    source = Path(__file__).with_name("loop.c")
    name = f"loop{LIBRARY_SUFFIX}"
    return cached_folder("loop", [source.read_text()], lambda folder: compile_library([source], folder / name)) / name


@cache
def _compiled_advance() -> Any:
    advance = ctypes.CDLL(str(loop_library())).attitwin_advance
    advance.argtypes = (ctypes.POINTER(_Run), ctypes.c_int64)
    return advance
