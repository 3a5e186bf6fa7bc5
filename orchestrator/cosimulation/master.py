"""The co-simulation master: it starts the components, runs the schedule and hands back the record."""

import ctypes
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray

from ...fmus.instances import DISCARD, FATAL, ComponentError, Instance, asked_to_end
from ...models.core.arrays import Array
from .clock import Clock
from .isolation import CAN_ISOLATE, Crash, run_isolated, shared_array
from .loops import CompiledLoop, Cursor, ReferenceLoop
from .schedule import ZERO_SLOT, Kind, Recording, Schedule, build_schedule, by_type, given_values
from .system import Component, Signal, System

_LOG_LINES = 20
_STATUS_NAMES = {DISCARD: "discard", 3: "error", FATAL: "fatal", 5: "pending"}
_PAUSE_EVERY_S = 0.1  # of wall time, for progress and Ctrl-C


@dataclass(frozen=True)
class Failure:
    """Why a run ended early."""

    component: str
    time_s: float
    cause: str
    log: tuple[str, ...] = ()  # the component's last messages

    def __str__(self) -> str:
        return f"{self.component} failed at t = {self.time_s:g} s: {'; '.join([*self.log[-3:], self.cause])}"


@dataclass(frozen=True)
class Trace:
    """What one recording holds. Each signal has a row per time, and then its port's shape."""

    time_s: Array
    signals: dict[Signal, Array]


@dataclass(frozen=True)
class Outcome:
    traces: list[Trace]  # one per recording, up to the failure if there was one
    failure: Failure | None
    stepping_s: float  # wall time, without the set-up


@dataclass(frozen=True)
class _Ending:
    """How the stepping ended."""

    stepping_s: float = 0.0
    cause: str = ""  # empty if it reached the end


class _Watch(ctypes.Structure):
    """Where a run is. It lies in shared memory, so that it outlives a crash."""

    _fields_ = (("cursor", Cursor), ("attending", ctypes.c_int64))
    cursor: Cursor
    attending: int  # the number of the component that is starting, counted from 1; else 0


def cosimulate(
    system: System,
    clock: Clock,
    recordings: Sequence[Recording],
    *,
    reference: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Run the system. `reference` takes the plain FMPy loop; `progress` gets the fraction done.

    A system with foreign FMUs runs in a child process, so that a crash is one more kind of failure.
    """
    isolated = CAN_ISOLATE and any(component.source.foreign for component in system.components.values())
    schedule = build_schedule(system, clock, recordings, shared_array if isolated else np.empty)
    watch = _Watch.from_buffer(shared_array((1, ctypes.sizeof(_Watch) // 8)).data) if isolated else _Watch()
    order = sorted(system.stepping_order(), key=lambda component: not component.delayed)
    logs: dict[str, deque[str]] = {component.name: deque(maxlen=_LOG_LINES) for component in order}

    def paused() -> None:
        if progress:
            progress(watch.cursor.tick / (clock.last + 1))

    def keep(line: tuple[str, str]) -> None:
        logs[line[0]].append(line[1])

    with ExitStack() as cleanup:
        root = cache(lambda: cleanup.enter_context(TemporaryDirectory(prefix="attitwin-", ignore_cleanup_errors=True)))
        session = partial(_session, order, schedule, watch, ReferenceLoop if reference else CompiledLoop, root)
        if isolated:
            root()  # made here, so that it is removed whatever becomes of the child
            ending = run_isolated(lambda send: session(send, lambda: None), keep, paused)
        else:
            ending = session(keep, paused)

    cursor = watch.cursor
    if isinstance(ending, Crash):  # one that comes after the last step has cost nothing
        ending = _Ending(cause=f"it crashed ({ending.how})" if cursor.tick <= clock.last else "")
    failure = None
    if ending.cause:
        name = _culprit(order, schedule, watch)
        failure = Failure(name, clock.time(cursor.tick), ending.cause, tuple(logs.get(name, ())))
    return Outcome(_traces(system, schedule, recordings, (cursor.tick, cursor.index)), failure, ending.stepping_s)


def _session(
    order: list[Component],
    schedule: Schedule,
    watch: _Watch,
    loop_type: type[ReferenceLoop],
    root: Callable[[], str],
    log: Callable[[tuple[str, str]], None],
    paused: Callable[[], None],
) -> _Ending:
    """Start the components in `order`, step them to the end, and free them.

    As FMI demands, one that did not start or returned an error is only freed, and after a fatal status not even that.
    """
    instances: dict[str, Instance] = {}
    running: list[str] = []
    known = np.arange(len(schedule.bus)) == ZERO_SLOT

    def close(name: str) -> None:
        if name in instances:
            instances[name].close()

    with ExitStack() as cleanup:
        try:
            for number, component in enumerate(order, start=1):
                watch.attending, name = number, component.name
                instances[name] = component.source.instantiate(
                    name, lambda: Path(mkdtemp(dir=root())), partial(_log_as, log, name)
                )
                cleanup.callback(close, name)
                _initialise(instances[name], component, schedule, known)
                running.append(name)
            watch.attending = 0
            ending = _Ending(_run(loop_type(schedule, instances, watch.cursor), paused))
        except FMICallException as error:
            failed = _culprit(order, schedule, watch)
            ending = _Ending(cause=_meaning(error.status, instances[failed]))
            if error.status != DISCARD and failed in running:
                running.remove(failed)
            if error.status == FATAL:
                del instances[failed]
        except ComponentError as error:
            ending = _Ending(cause=str(error))
        for name in running:
            try:
                instances[name].terminate()
            except (FMICallException, ComponentError) as error:  # the record stands, whatever an FMU makes of its end
                if getattr(error, "status", None) == FATAL:
                    del instances[name]
    return ending


def _culprit(order: list[Component], schedule: Schedule, watch: _Watch) -> str:
    """The component that was being called when the run stopped."""
    return order[watch.attending - 1].name if watch.attending else schedule.operations[watch.cursor.index].component


def _meaning(status: int, instance: Instance) -> str:
    if status == DISCARD and instance.wants_to_end():
        return str(asked_to_end())
    return f"the FMU returned the status {_STATUS_NAMES.get(status, str(status))!r}"


def _log_as(log: Callable[[tuple[str, str]], None], name: str, line: str) -> None:
    log((name, line))


def _initialise(instance: Instance, component: Component, schedule: Schedule, known: NDArray[np.bool]) -> None:
    """Start a component with the inputs that are `known` on the bus by now, and add its outputs to those."""
    set_values(instance, component, inputs=False)
    instance.enter_initialisation()
    set_values(instance, component, inputs=True)
    for operation in schedule.of_kind(Kind.SET, component.name):
        if known[operation.gather.slots].all():
            instance.set(operation.variables, operation.gather.values(schedule.bus))
    instance.exit_initialisation()
    for operation in schedule.of_kind(Kind.GET, component.name):
        operation.target[:] = instance.get(operation.variables)
        known[operation.first_slot :][: len(operation.target)] = np.isfinite(operation.target)


def set_values(instance: Instance, component: Component, *, inputs: bool) -> None:
    """Give an instance the component's constant inputs, or else its other values."""
    values = {v: value for v, value in given_values(component).items() if (v.causality == "input") == inputs}
    for variable in [variable for variable in values if variable.causality == "structuralParameter"]:
        instance.set([variable], values.pop(variable))  # first, and apart: it takes a mode of its own
    for group in by_type(variable for variable in values if variable.numeric):
        instance.set(group, np.concatenate([values[variable] for variable in group]))
    for variable, value in values.items():
        if not variable.numeric:
            instance.set([variable], value)


def _run(loop: ReferenceLoop, paused: Callable[[], None]) -> float:
    """Step to the end, and return the wall time that it took."""
    end, stride, total = loop.schedule.clock.last + 1, 1, 0.0
    while loop.cursor.tick < end:
        began = time.perf_counter()
        loop.advance(min(loop.cursor.tick + stride, end))
        taken = time.perf_counter() - began
        stride, total = max(1, int(stride * min(4, _PAUSE_EVERY_S / (taken + 1e-9)))), total + taken
        paused()
    return total


def _traces(
    system: System, schedule: Schedule, recordings: Sequence[Recording], reached: tuple[int, int]
) -> list[Trace]:
    """The rows written before the operation `reached`, a tick and an index."""
    traces = []
    records = [(index, item) for index, item in enumerate(schedule.operations) if item.kind == Kind.RECORD]
    for recording, (index, record) in zip(recordings, records, strict=True):
        tick = reached[0] if index < reached[1] else reached[0] - 1  # the last at which this recording had its turn
        rows = record.target if tick >= schedule.clock.last else record.target[: tick // record.period + 1]
        signals, column = {}, 1
        for signal in recording.signals:
            port = system.port(signal)
            signals[signal] = rows[:, column : column + len(port.elements)].reshape(len(rows), *port.shape)
            column += len(port.elements)
        traces.append(Trace(rows[:, 0], signals))
    return traces
