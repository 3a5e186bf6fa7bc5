"""Which outputs answer the inputs of the same instant, and the order that this gives the calls within a tick."""

import graphlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ...errors import InputError
from ...fmus.ports import FmuVariable
from ...fmus.timing import Response
from .system import Component, Pin, System

Feeders = Mapping[FmuVariable, set[Pin]]  # of a component's linked inputs


@dataclass(frozen=True, eq=False)
class Phase:
    """A component takes some inputs, and gives the outputs that answer them."""

    component: Component
    inputs: list[FmuVariable]
    outputs: list[FmuVariable]


def is_sampled(component: Component) -> bool:
    """Whether its step from t only computes its outputs for t."""
    return component.source.timing.answer is Response.SAMPLE and not component.delayed


def direct_outputs(component: Component, linked: Feeders) -> dict[FmuVariable, frozenset[FmuVariable]]:
    """The outputs that wait for the inputs of the same instant, each with those inputs. The others are read first."""
    timing, every = component.source.timing, frozenset(linked)
    if component.delayed:
        return {}
    if is_sampled(component) or component.delayed is False:
        return {variable: every for variable in component.variables if variable not in linked}
    if component.feedthrough is not None:
        return {variable: every for variable in component.variables if variable.name in component.feedthrough}
    found = {}
    for variable in component.variables:
        if variable.name in timing.direct:
            listed = timing.direct[variable.name]
            found[variable] = frozenset(v for v in linked if v.name in listed or v.causality != "input")
        elif variable.name in timing.unlisted:
            found[variable] = every
    if timing.answer is Response.STEP:  # which would show any state a step early
        return {v: every for v, inputs in found.items() if inputs and v.name not in timing.unlisted | timing.stateful}
    return {variable: inputs for variable, inputs in found.items() if inputs}


def phases_of(system: System) -> list[Phase]:
    """In an order in which each comes after those that feed it. The inputs that no output waits for are in none."""
    feeders = system.feeders()
    sources = {pin for linked in feeders.values() for pins in linked.values() for pin in pins}
    phases = [phase for part in system.components.values() for phase in _phases(part, feeders[part.name], sources)]
    givers = {(phase.component.name, v): phase for phase in phases for v in phase.outputs}
    graph = {
        phase: [givers[pin] for v in phase.inputs for pin in feeders[phase.component.name][v] if pin in givers]
        for phase in phases
    }
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise AlgebraicLoop([phase.component.name for phase in error.args[1]]) from None


class AlgebraicLoop(InputError):
    def __init__(self, names: list[str]) -> None:
        super().__init__(
            f"There is an algebraic loop: {' -> '.join(names)}. Each of these answers its inputs within the step. "
            "Give one of them `delayed: true` under `components`, or list under `feedthrough` the outputs that do."
        )
        self.names = names


def _phases(component: Component, linked: Feeders, sources: set[Pin]) -> list[Phase]:
    direct = direct_outputs(component, linked)
    in_one = bool(direct) and component.source.timing.answer in (Response.SAMPLE, Response.STEP)
    for variable in linked:  # an input that is passed on is there once it is set
        if (component.name, variable) in sources:
            direct[variable] = frozenset(linked if in_one else [variable])
    groups: dict[frozenset[FmuVariable], list[FmuVariable]] = defaultdict(list)
    for variable, inputs in direct.items():
        groups[inputs].append(variable)
    return [Phase(component, [v for v in linked if v in inputs], outputs) for inputs, outputs in groups.items()]


def stepping_order(system: System) -> list[Component]:
    """The components with direct feedthrough, each after those that feed it, and then the others."""
    names = [phase.component.name for phase in phases_of(system)]
    return [system.components[name] for name in dict.fromkeys([*names, *system.components])]


def feedthrough_warnings(system: System) -> list[str]:
    """Of the outputs that may answer their inputs a step late."""
    found = []
    for name, linked in system.feeders().items():
        component, names = system.components[name], {variable.name for variable in linked}
        timing = component.source.timing
        if timing.answer is not Response.STEP or component.delayed is not None or component.feedthrough is not None:
            continue
        if linked and timing.unlisted:
            found.append(
                f"{name} does not say what {_some(timing.unlisted)} on, so a change of its inputs shows there a step "
                "later, as in a state. If that is right, give it `feedthrough: []`. Else list there the outputs that "
                "answer within the step."
            )
        if mixed := frozenset(output for output in timing.stateful if names & timing.direct.get(output, frozenset())):
            found.append(
                f"In {name}, {_some(mixed)} on states and on inputs, and its steps are fixed. So the inputs show there "
                "a step late. List it under `feedthrough` to have the states a step early instead."
            )
    return found


def _some(outputs: frozenset[str]) -> str:
    first, *others = sorted(outputs)
    return f"{first} and {len(others)} more depend" if others else f"{first} depends"
