"""Starting the components, each with the values that its feeders have at the start.

A component starts after its feeders, and at once takes any sample that is due, so that those after it start from that.
Where feeders form a loop, one member has to go first. Its inputs are then found in FMI's Initialization Mode, in which
outputs may be read after inputs were set. All choices go by names, and none by the order of the components.
"""

import graphlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...fmus.instances import ComponentError, EndRequest, Instance
from ...fmus.ports import FLOAT_TYPES, FmuVariable
from ...models.core.arrays import Array
from .bus import by_type
from .feedthrough import direct_outputs, is_sampled
from .loops import perform
from .schedule import Kind, Operation, Schedule
from .system import Component, Pin, System

_AGREEMENT = 1e-10  # relative, between two passes round a loop


def set_values(instance: Instance, component: Component, *, inputs: bool) -> None:
    """Give an instance the component's constant inputs, or else its other values."""
    values = {v: value for v, value in component.given_values().items() if (v.causality == "input") == inputs}
    for variable in [variable for variable in values if variable.causality == "structuralParameter"]:
        instance.set([variable], values.pop(variable))  # first, and apart: it takes a mode of its own
    for group in by_type(values):
        instance.set(group, np.concatenate([values[variable] for variable in group]))


@dataclass(frozen=True)
class _Stage:
    """Outputs of a component in Initialization Mode, and the linked variables that they depend on there."""

    component: str
    inputs: tuple[FmuVariable, ...]
    outputs: tuple[FmuVariable, ...]


class Starter:
    """`attend` gives a component's instance, and lays the blame for what follows on it."""

    def __init__(self, system: System, schedule: Schedule, attend: Callable[[str], Instance]) -> None:
        self._system, self._schedule, self._bus, self._attend = system, schedule, schedule.bus, attend
        self._feeders = {name: linked | system.feeders(fixed=True)[name] for name, linked in system.feeders().items()}
        self._entered: set[str] = set()
        self._known: set[Pin] = set()  # what the bus has a value for
        self._final: set[Pin] = set()  # and of those, what has its value for the first tick
        self._pending = dict(schedule.phases)
        self.started: list[str] = []
        self.warnings: list[str] = []
        self.end_requests: list[tuple[str, EndRequest]] = []
        self._in_solved_loops: set[Pin] = set()

    def start_all(self) -> None:
        for name in self._order():
            component, linked = self._system.components[name], self._feeders[name]
            waits = any(pin not in self._known for pins in linked.values() for pin in pins)
            if waits and not (component.source.timing.self_starting and not direct_outputs(component, linked)):
                known = set(self._known)
                self._solve_for(name)
                self._deliver(name, linked)
                self._known = known
            else:
                self._deliver(name, linked)
            self._start(name)
            self._take_first_samples()

    def _order(self) -> list[str]:
        """Feeders first. A loop is opened at a plant, or else at what has no direct feedthrough."""
        parts = self._system.components
        graph = {n: sorted({pin[0] for pins in self._feeders[n].values() for pin in pins} - {n}) for n in sorted(parts)}

        def reluctance(name: str) -> tuple[bool, bool, bool, str]:
            direct = direct_outputs(parts[name], self._system.feeders()[name])
            return not parts[name].delayed, bool(direct), parts[name].source.foreign, name

        while True:
            try:
                return list(graphlib.TopologicalSorter(graph).static_order())
            except graphlib.CycleError as error:
                loop = error.args[1]  # each feeds the next, and the last is the first again
                at = min(range(1, len(loop)), key=lambda index: reluctance(loop[index]))
                graph[loop[at]].remove(loop[at - 1])

    def _entering(self, name: str) -> Instance:
        """The instance, in Initialization Mode unless it has started."""
        instance, component = self._attend(name), self._system.components[name]
        if name not in self._entered:
            self._entered.add(name)
            set_values(instance, component, inputs=False)
            self._deliver(name, self._system.feeders(fixed=True)[name])  # some FMUs read parameters on entering
            instance.enter_initialisation(self._schedule.clock.start, self._schedule.stops[name])
            set_values(instance, component, inputs=True)
        return instance

    def _deliver(self, name: str, inputs: Iterable[FmuVariable]) -> None:
        """Set those of the inputs whose sources have finite values by now."""
        instance, bus = self._entering(name), self._bus
        for group in by_type(variable for variable in inputs if self._feeders[name][variable] <= self._known):
            transfer = bus.transfer(name, group)
            if np.isfinite(transfer.gather.values(bus.values)).all():
                bus.deliver(name, transfer, instance)
                self._known.update((name, variable) for variable in group)
            elif len(group) > 1:
                for variable in group:
                    self._deliver(name, [variable])

    def _start(self, name: str) -> None:
        instance = self._entering(name)
        instance.exit_initialisation()
        self.started.append(name)
        answers = {v for phase in self._schedule.phases if phase.component.name == name for v in phase.outputs}
        for operation in self._schedule.of_kind(Kind.GET, name):
            before = self._bus.values[operation.transfer.slots]
            self._bus.fetch(operation.transfer, instance)
            self._note_late_start(name, operation, before)
            self._known.update((name, variable) for variable in operation.variables)
            if answers.isdisjoint(operation.variables):
                self._perform_first(operation)  # now, since its first sample may move them
                self._final.update((name, variable) for variable in operation.variables)

    def _note_late_start(self, name: str, operation: Operation, before: Array) -> None:
        """Some FMUs compute their start only on leaving Initialization Mode, too late for a loop that was solved."""
        component, after = self._system.components[name], self._bus.values[operation.transfer.slots]
        owners = [variable for variable in operation.variables for _ in range(variable.size)]
        moved = [owners[at] for at in np.flatnonzero(~np.isclose(after, before, rtol=1e-6, atol=1e-12))]
        late = [variable.name for variable in moved if (name, variable) in self._in_solved_loops]
        if late and component.source.foreign and not component.delayed and not is_sampled(component):
            self.warnings.append(
                f"{name}.{late[0]} changed as its FMU left Initialization Mode, so the start values round its loop "
                "do not agree."
            )

    def _perform_first(self, operation: Operation) -> None:
        if operation.is_due(0, self._schedule.clock):
            try:
                perform(self._schedule, {operation.component: self._attend(operation.component)}, operation, 0)
            except EndRequest as request:
                self.end_requests.append((operation.component, request))
            operation.first = operation.period

    def _take_first_samples(self) -> None:
        for phase, operations in list(self._pending.items()):
            name = phase.component.name
            if name in self.started and all(self._feeders[name][variable] <= self._final for variable in phase.inputs):
                for operation in operations:
                    self._perform_first(operation)
                self._final.update((name, variable) for variable in phase.outputs)
                self._known |= self._final
                del self._pending[phase]

    def _solve_for(self, name: str) -> None:
        """Find the values of all that feeds the component and has not started."""
        stages, torn = self._stages_before(name)
        self._evaluate(stages)
        if not self._system.components[name].delayed:
            self._in_solved_loops.update((stage.component, variable) for stage in stages for variable in stage.outputs)
        if not torn:
            return
        groups = [(stage.component, group) for stage in torn for group in by_type(stage.outputs)]
        slots = np.concatenate([self._bus.transfer(*group).slots for group in groups])
        guess = self._bus.values[slots]
        for _ in range(len(stages) + 1):  # enough for any loop that exists only in the lists of dependencies
            if self._settled(stages, slots):
                return
        if all(group[0].type in FLOAT_TYPES for _, group in groups) and self._found_root(stages, slots, guess):
            return
        members = sorted({stage.component for stage in stages})
        problem = f"start values were found that agree round the loop of {', '.join(members)}"
        if not any(self._system.components[member].delayed for member in members):
            self._attend(name)
            raise ComponentError(f"no {problem}. Give one of them a fixed start, or `delayed: true`")
        self.warnings.append(f"No {problem}, so {name} starts from the start values of its inputs.")
        for stage in stages:
            self._known -= {(stage.component, variable) for variable in stage.outputs}
            for variable in stage.inputs:
                self._attend(stage.component).set([variable], self._bus.constants((stage.component, variable)))

    def _stages_before(self, name: str) -> tuple[list[_Stage], list[_Stage]]:
        """The stages in the order of their dependencies, and those of them that are needed before their turn."""
        sources = {pin for linked in self._feeders.values() for pins in linked.values() for pin in pins} - self._known
        groups: dict[tuple[str, tuple[FmuVariable, ...]], list[FmuVariable]] = {}
        for owner, variable in sorted(sources, key=_by_name):
            groups.setdefault((owner, self._needs(owner, variable)), []).append(variable)
        givers = {(o, v): _Stage(o, inputs, tuple(outputs)) for (o, inputs), outputs in groups.items() for v in outputs}
        done: dict[_Stage, bool] = {}
        stages: list[_Stage] = []
        torn: dict[_Stage, None] = {}

        def visit(owner: str, inputs: Iterable[FmuVariable]) -> None:
            for pin in sorted({pin for v in inputs for pin in self._feeders[owner][v]} & sources, key=_by_name):
                if (stage := givers[pin]) not in done:
                    done[stage] = False
                    visit(stage.component, stage.inputs)
                    done[stage] = True
                    stages.append(stage)
                elif not done[stage]:
                    torn[stage] = None

        visit(name, self._feeders[name])
        return [stage for stage in stages if stage.component not in self.started], list(torn)

    def _needs(self, name: str, output: FmuVariable) -> tuple[FmuVariable, ...]:
        linked = sorted(self._feeders[name], key=lambda variable: variable.name)
        listed = self._system.components[name].source.timing.initial.get(output.name)
        return (output,) if output in linked else tuple(v for v in linked if listed is None or v.name in listed)

    def _evaluate(self, stages: list[_Stage]) -> None:
        for stage in stages:
            self._deliver(stage.component, stage.inputs)
            for group in by_type(variable for variable in stage.outputs if variable not in stage.inputs):
                self._bus.fetch(self._bus.transfer(stage.component, group), self._attend(stage.component))
                self._known.update((stage.component, variable) for variable in group)

    def _settled(self, stages: list[_Stage], slots: NDArray[np.int64]) -> bool:
        before = self._bus.values[slots]
        self._evaluate(stages)
        return bool(np.allclose(self._bus.values[slots], before, rtol=_AGREEMENT, atol=1e-14, equal_nan=True))

    def _found_root(self, stages: list[_Stage], slots: NDArray[np.int64], guess: Array) -> bool:
        from scipy.optimize import root

        def residual(values: Array) -> Array:
            self._bus.values[slots] = values
            self._evaluate(stages)
            return self._bus.values[slots] - values

        self._bus.values[slots] = found = root(residual, np.nan_to_num(guess), tol=1e-13).x
        # A loop with no solution can look closed far out, where its gap is lost in rounding.
        near = np.abs(found).max() < 1e8 * max(1, np.abs(guess).max())
        return bool(near) and self._settled(stages, slots)


def _by_name(pin: Pin) -> tuple[str, str]:
    return pin[0], pin[1].name
