"""The co-simulation master: it starts the components, runs the schedule and hands back the record."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import numpy as np
from fmpy.fmi1 import FMICallException

from ..fmus.instances import ComponentError, Instance
from ..models.arrays import Array
from .clock import Clock
from .loops import CompiledLoop, ReferenceLoop, status_error
from .schedule import ZERO_SLOT, Kind, Recording, Schedule, build_schedule, by_type, given_values
from .system import Component, Signal, System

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


def cosimulate(
    system: System,
    clock: Clock,
    recordings: Sequence[Recording],
    *,
    reference: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Run the system. `reference` takes the plain FMPy loop; `progress` gets the fraction done."""
    schedule = build_schedule(system, clock, recordings)
    instances: dict[str, Instance] = {}
    with ExitStack() as cleanup:
        failure = _start(system, schedule, instances, cleanup)
        reached, stepping_s = (0, 0), 0.0
        if not failure:
            loop = (ReferenceLoop if reference else CompiledLoop)(schedule, instances)
            began = time.perf_counter()
            failure = _run(loop, progress)
            reached, stepping_s = (loop.tick, loop.index), time.perf_counter() - began
        for name, instance in instances.items():
            if not failure or failure.component != name:
                with suppress(FMICallException):  # the record is whole, whatever an FMU makes of its end
                    instance.terminate()
    return Outcome(_traces(system, schedule, recordings, reached), failure, stepping_s)


def _start(system: System, schedule: Schedule, instances: dict[str, Instance], cleanup: ExitStack) -> Failure | None:
    """Initialise the delayed components, then the others, each with the inputs that are known by then."""
    known = np.zeros(len(schedule.bus), dtype=bool)
    known[ZERO_SLOT] = True
    for component in sorted(system.stepping_order(), key=lambda component: not component.delayed):
        name = component.name
        try:
            instance = instances[name] = component.source.instantiate(name, cleanup)
            cleanup.callback(instance.close)
            _set_values(instance, component, inputs=False)
            instance.enter_initialisation()
            _set_values(instance, component, inputs=True)
            for operation in schedule.of_kind(Kind.SET, name):
                if known[operation.gather.slots].all():
                    instance.set(operation.variables, operation.gather.values(schedule.bus))
            instance.exit_initialisation()
            for operation in schedule.of_kind(Kind.GET, name):
                operation.target[:] = instance.get(operation.variables)
                known[operation.first_slot :][: len(operation.target)] = np.isfinite(operation.target)
        except FMICallException as error:
            return _failure(name, 0.0, status_error(error.status), instances)
        except ComponentError as error:
            return _failure(name, 0.0, error, instances)
    return None


def _set_values(instance: Instance, component: Component, *, inputs: bool) -> None:
    values = {v: value for v, value in given_values(component).items() if (v.causality == "input") == inputs}
    for group in by_type(variable for variable in values if variable.numeric):
        instance.set(group, np.concatenate([values[variable] for variable in group]))
    for variable, value in values.items():
        if not variable.numeric:
            instance.set([variable], value)


def _run(loop: ReferenceLoop, progress: Callable[[float], None] | None) -> Failure | None:
    clock = loop.schedule.clock
    stride = 1
    try:
        while loop.tick <= clock.last:
            began = time.perf_counter()
            loop.advance(min(loop.tick + stride, clock.last + 1))
            stride = max(1, int(stride * min(4, _PAUSE_EVERY_S / (time.perf_counter() - began + 1e-9))))
            if progress:
                progress(loop.tick / (clock.last + 1))
    except ComponentError as error:
        name = loop.schedule.operations[loop.index].component
        return _failure(name, clock.time(loop.tick), error, loop.instances)
    return None


def _failure(name: str, time_s: float, error: ComponentError, instances: Mapping[str, Instance]) -> Failure:
    return Failure(name, time_s, str(error), tuple(instances[name].log) if name in instances else ())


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
