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
from ...fmus.instances import FLOAT_TYPES, ComponentError, Instance, asked_to_end
from .schedule import Kind, Operation, Schedule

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
        for tick in range(cursor.tick, pause):
            for index, operation in enumerate(self.schedule.operations):
                if operation.is_due(tick, self.schedule.clock):
                    cursor.index = index
                    self.perform(operation)
            cursor.index, cursor.tick = 0, tick + 1

    def perform(self, operation: Operation) -> None:
        clock, bus, tick = self.schedule.clock, self.schedule.bus, self.cursor.tick
        if operation.kind == Kind.RECORD:
            operation.target[operation.row_at(tick)] = clock.time(tick), *operation.gather.values(bus)
            return
        instance = self.instances[operation.component]
        if operation.kind == Kind.SET:
            instance.set(operation.variables, operation.gather.values(bus))
        elif operation.kind == Kind.STEP:
            instance.step(clock.time(tick), operation.step_at(tick, clock))
        else:
            operation.target[:] = instance.get(operation.variables)
            _check_finite(operation)


class _Operation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("kind", "period", "at_end", "next_tick", "short_tick", "fmi")),
        *((name, ctypes.c_void_p) for name in ("function", "component", "references")),
        *((name, ctypes.c_size_t) for name in ("reference_count", "value_count")),
        *((name, ctypes.c_void_p) for name in ("slots", "gains", "offsets", "target")),
        ("step", ctypes.c_double),
    )


class _Run(ctypes.Structure):
    _fields_ = (
        ("operations", ctypes.POINTER(_Operation)),
        ("count", ctypes.c_int64),
        ("bus", ctypes.c_void_p),
        *((name, ctypes.c_double) for name in ("numerator", "denominator", "duration")),
        ("last", ctypes.c_int64),
        ("cursor", ctypes.POINTER(Cursor)),
        ("status", ctypes.c_int64),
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
            schedule.bus.ctypes.data,
            clock.numerator,
            clock.denominator,
            clock.duration,
            clock.last,
            ctypes.pointer(cursor),
        )
        self._advance = _compiled_advance()

    def _translated(self, operation: Operation, references: Any) -> _Operation:
        gather = operation.gather
        translated = _Operation(
            kind=operation.kind,
            period=operation.period,
            at_end=operation.at_end,
            short_tick=operation.short_tick,
            references=references.ctypes.data,
            reference_count=len(references),
            value_count=len(operation.target if operation.kind == Kind.GET else gather.slots),
            slots=gather.slots.ctypes.data,
            gains=gather.gains.ctypes.data,
            offsets=gather.offsets.ctypes.data,
            target=operation.target.ctypes.data,
            step=operation.step,
        )
        calls = self.instances[operation.component].native() if operation.component else None
        if calls and all(variable.type in FLOAT_TYPES for variable in operation.variables):
            translated.fmi, translated.component = calls.fmi, calls.component
            translated.function = (calls.set, calls.step, calls.get)[operation.kind]
        return translated

    def advance(self, pause: int) -> None:
        run = self._run
        while True:
            outcome = self._advance(run, pause)
            if outcome == _PAUSED:
                return
            if outcome == _BAD_STATUS:
                raise FMICallException("the compiled loop", run.status)
            if outcome == _ASKED_TO_END:
                raise asked_to_end()
            operation = self.schedule.operations[self.cursor.index]
            if outcome == _NOT_FINITE:
                _check_finite(operation)
            self.perform(operation)
            self.cursor.index += 1


def _check_finite(operation: Operation) -> None:
    if not np.isfinite(operation.target).all():
        names = [variable.name for variable in operation.variables for _ in range(variable.size)]
        raise ComponentError(f"diverged: {names[np.argmin(np.isfinite(operation.target))]} is no longer finite")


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
