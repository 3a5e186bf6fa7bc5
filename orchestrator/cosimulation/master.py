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

from ...fmus.instances import DISCARD, FATAL, ComponentError, EndRequest, Instance
from ...fmus.ports import Values
from ...models.core.arrays import Array
from .clock import Clock
from .initialisation import Starter
from .isolation import CAN_ISOLATE, Crash, run_isolated, shared_array
from .loops import CompiledLoop, Cursor, ReferenceLoop, perform
from .schedule import Kind, Recording, Schedule, build_schedule, is_wide
from .system import Signal, System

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
class EarlyEnd:
    """A component ended the run, as FMI lets it. The record goes to the last tick that it reached."""

    component: str
    time_s: float
    tick: int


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
    early_end: EarlyEnd | None = None
    warnings: Sequence[str] = ()
    found: object = None  # by a visit


@dataclass(frozen=True)
class _Ending:
    """How the stepping ended."""

    stepping_s: float = 0.0
    cause: str = ""  # empty if it reached the end
    early_end: EarlyEnd | None = None
    warnings: Sequence[str] = ()
    found: object = None  # by a visit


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
    may_end: bool = False,
    reference: bool = False,
    visit: Callable[[ReferenceLoop], object] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Run the system. `reference` takes the plain FMPy loop; `progress` gets the fraction done.

    A component's request to end the run early is a failure, unless the caller says that it `may_end`.
    A `visit` gets the started system, and advances it as it likes in the place of the run.
    A system with foreign FMUs runs in a child process, so that a crash is one more kind of failure.
    """
    isolated = CAN_ISOLATE and any(component.source.foreign for component in system.components.values())
    schedule = build_schedule(system, clock, recordings, shared_array if isolated else np.empty)
    watch = _Watch.from_buffer(shared_array((1, ctypes.sizeof(_Watch) // 8)).data) if isolated else _Watch()
    logs: dict[str, deque[str]] = {name: deque(maxlen=_LOG_LINES) for name in system.components}

    def paused() -> None:
        if progress:
            progress(watch.cursor.tick / (clock.last + 1))

    def keep(line: tuple[str, str]) -> None:
        logs[line[0]].append(line[1])

    with ExitStack() as cleanup:
        root = cache(lambda: cleanup.enter_context(TemporaryDirectory(prefix="attitwin-", ignore_cleanup_errors=True)))
        session = partial(_session, system, schedule, watch, ReferenceLoop if reference else CompiledLoop, visit, root)
        if isolated:
            root()  # made here, so that it is removed whatever becomes of the child
            ending = run_isolated(lambda send: session(send, lambda: None), keep, paused)
        else:
            ending = session(keep, paused)

    cursor = watch.cursor
    if isinstance(ending, Crash):  # one that comes after the last step has cost nothing
        ending = _Ending(cause=f"it crashed ({ending.how})" if cursor.tick <= clock.last else "")
    failure, early = None, ending.early_end
    if ending.cause:
        name = _culprit(system, schedule, watch)
        failure = Failure(name, clock.time(cursor.tick), ending.cause, tuple(logs.get(name, ())))
    elif early and not may_end:
        failure = Failure(early.component, early.time_s, str(EndRequest(early.time_s)), tuple(logs[early.component]))
    traces = _traces(system, schedule, recordings, (cursor.tick, cursor.index), early.tick if early else clock.last)
    return Outcome(traces, failure, ending.stepping_s, None if failure else early, ending.warnings, ending.found)


def _session(
    system: System,
    schedule: Schedule,
    watch: _Watch,
    loop_type: type[ReferenceLoop],
    visit: Callable[[ReferenceLoop], object] | None,
    root: Callable[[], str],
    log: Callable[[tuple[str, str]], None],
    paused: Callable[[], None],
) -> _Ending:
    """Start the components, step them to the end, and free them.

    As FMI demands, one that did not start or returned an error is only freed, and after a fatal status not even that.
    """
    instances: dict[str, Instance] = {}
    numbers = {name: number for number, name in enumerate(system.components, start=1)}

    def attend(name: str) -> Instance:
        watch.attending = numbers[name]
        if name not in instances:
            instances[name] = system.components[name].source.instantiate(
                name, lambda: Path(mkdtemp(dir=root())), partial(_log_as, log, name)
            )
            cleanup.callback(close, name)
        return instances[name]

    def close(name: str) -> None:
        if name in instances:
            instances[name].close()

    starter = Starter(system, schedule, attend)
    running = starter.started
    with ExitStack() as cleanup:
        try:
            starter.start_all()
            watch.attending = 0
            loop = loop_type(schedule, instances, watch.cursor)
            stepping_s, early_end = (0.0, None) if visit else _run(loop, paused, starter.end_requests)
            ending = _Ending(stepping_s, "", early_end, starter.warnings, visit and visit(loop))
        except FMICallException as error:
            failed = _culprit(system, schedule, watch)
            ending = _Ending(cause=f"the FMU returned the status {_STATUS_NAMES.get(error.status, error.status)!r}")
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


def _culprit(system: System, schedule: Schedule, watch: _Watch) -> str:
    """The component that was being called when the run stopped."""
    if watch.attending:
        return list(system.components)[watch.attending - 1]
    return schedule.operations[watch.cursor.index].component


def _log_as(log: Callable[[tuple[str, str]], None], name: str, line: str) -> None:
    log((name, line))


def _run(
    loop: ReferenceLoop, paused: Callable[[], None], requests: list[tuple[str, EndRequest]]
) -> tuple[float, EarlyEnd | None]:
    """Step to the end, or to where a component ends the run. Returns the wall time that it took, too."""
    schedule, cursor, clock = loop.schedule, loop.cursor, loop.schedule.clock
    last, stride, total, early_end = clock.last, 1, 0.0, None
    while cursor.tick <= last:
        while requests:
            name, request = requests.pop()
            loop.retire(name)
            tick = max(cursor.tick, clock.tick_by(request.time))
            if tick < clock.last and not (early_end and (early_end.time_s, early_end.component) < (request.time, name)):
                last, early_end = tick, EarlyEnd(name, request.time, tick)
        began = time.perf_counter()
        try:
            loop.advance(min(cursor.tick + stride, last + 1))
        except EndRequest as request:
            requests.append((schedule.operations[cursor.index].component, request))
            cursor.index += 1
        taken = time.perf_counter() - began
        stride, total = max(1, int(stride * min(4, _PAUSE_EVERY_S / (taken + 1e-9)))), total + taken
        paused()
    if early_end:  # one with a longer period may have ended on this tick without being due
        on_the_tick = abs(early_end.time_s - clock.time(last)) < 1e-6 * clock.step
        reads = [item for item in schedule.of_kind(Kind.GET, early_end.component) if on_the_tick and last % item.period]
        for operation in (*reads, *schedule.of_kind(Kind.RECORD)):
            perform(schedule, loop.instances, operation, last)
    return total, early_end


def _traces(
    system: System, schedule: Schedule, recordings: Sequence[Recording], reached: tuple[int, int], last: int
) -> list[Trace]:
    """The rows written before the operation `reached`, a tick and an index, in a run that was to end at `last`."""
    traces = []
    records = [(index, item) for index, item in enumerate(schedule.operations) if item.kind == Kind.RECORD]
    for recording, (index, record) in zip(recordings, records, strict=True):
        tick = reached[0] if index < reached[1] else reached[0] - 1  # the last at which this recording had its turn
        rows = record.table[: (record.row_at(last) if tick >= last else tick // record.period) + 1]
        signals, column = {}, 1
        for signal in recording.signals:
            port = system.port(system.carrier(signal))
            size = len(port.elements)
            values, column = rows[:, column : column + size], column + size
            if is_wide(port):
                exact = _whole(values) + _whole(rows[:, column : column + size])
                values, column = exact.astype(port.elements[0].variable.type.lower()), column + size
            signals[signal] = values.reshape(len(rows), *system.port(signal).shape)
        traces.append(Trace(rows[:, 0], signals))
    return traces


def _whole(values: Array) -> Values:
    return np.array([int(value) for value in values.flat], dtype=object)
