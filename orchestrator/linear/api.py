"""`attitwin.linearize`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...fmus.foreign import ForeignSource
from ...fmus.ports import FLOAT_TYPES
from ...fmus.sources import DeclaredSource
from ...models.actuators.reaction_wheels import wheel_reaction
from ..cosimulation.system import Component, Signal, System
from ..parts.signals import ORBIT, PLANT, PLANT_TORQUE, RATE
from ..scenario.assembly import assemble
from ..scenario.scenarios import Scenario, folder_of, located, settings_of
from .coordinates import ATTITUDE_ERROR, has_attitude
from .linearisation import Request, linearised, port_of_output
from .model import LinearModel
from .slopes import offers_derivatives


def linearize(
    scenario: Scenario,
    *,
    loop: bool = False,
    component: str | None = None,
    state: Mapping[str, Any] | None = None,
    at_s: float | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    opened: bool = False,
) -> LinearModel:
    """The plant, or another `component`, in continuous time. With `loop`, the whole system in discrete time.

    The point is the scenario's start, or where it has got to `at_s`. `state` takes the place of its `initial`.
    `inputs` and `outputs` are signals. In a loop an input is added to its signal, or if `opened` takes its place.
    """
    if (loop and component) or (opened and not (loop and inputs)):
        raise InputError("Pass `component` without `loop`, and `opened` with `loop` and the `inputs` to open it at.")
    scenario = scenario if state is None else scenario.changed({"initial": state})
    (system, warnings), settings = differentiable_system(scenario), settings_of(scenario)
    with located(scenario):
        if settings.reorient and (loop or at_s):
            raise InputError("a planned slew is not linearised along its way. Pass the `state` that you want.")
        if at_s is not None and not math.isfinite(at_s):
            raise InputError("at_s is not a finite number.")
        time = settings.clock.within(settings.start_s if at_s is None else at_s)
        name = None if loop else system.component(component or _main_component(system)).name
        taken = _signals(inputs) if inputs is not None else _default_inputs(system, name)
        given = _signals(outputs) if outputs is not None else _default_outputs(system, name)
        for signal in (*taken, *given):
            _check(system, signal, name, is_input=signal in taken, opened=opened)
        taken = [system.carrier(signal) for signal in taken] if loop else taken
        request = Request(system, settings.clock, time, taken, given, name, opened)
        model = linearised(request)[0]
    if name == PLANT and any(_is_wheel_reaction(each) for each in system.components.values()):
        warnings.append("The plant takes the wheels' gyroscopic torque from outside. To count it, pass loop=True.")
    return replace(model, warnings=(*warnings, *model.warnings))


def differentiable_system(scenario: Scenario) -> tuple[System, list[str]]:
    """The system, with model exchange in the place of any co-simulation that has no derivatives, and its warnings."""
    with located(scenario):
        assembly = assemble(settings_of(scenario), folder_of(scenario))
    changes = {
        f"components.{name}.interface": "model exchange"
        for name, part in assembly.system.components.items()
        if isinstance(part.source, ForeignSource)
        and not offers_derivatives(part.source)
        and "model exchange" in part.source.interface.kinds
    }
    return differentiable_system(scenario.changed(changes)) if changes else (assembly.system, [*assembly.warnings])


def _is_wheel_reaction(component: Component) -> bool:
    return isinstance(component.source, DeclaredSource) and component.source.model is wheel_reaction()


def _main_component(system: System) -> str:
    if PLANT not in system.components and len(system.components) > 1:
        raise InputError("there is no plant. Name a `component`, or pass loop=True.")
    return PLANT if PLANT in system.components else next(iter(system.components))


def _signals(names: Sequence[str]) -> list[Signal]:
    return [Signal.parse(name) for name in ([names] if isinstance(names, str) else names)]


def _ports(system: System, name: str, causality: str) -> list[Signal]:
    ports = system.components[name].ports.items()
    return [
        Signal(name, key) for key, port in ports if port.causality == causality and _is_float(system, Signal(name, key))
    ]


def _is_float(system: System, signal: Signal) -> bool:
    return all(
        element.variable.type in (*FLOAT_TYPES, "Float32") for element in port_of_output(system, signal).elements
    )


def _default_inputs(system: System, name: str | None) -> list[Signal]:
    """A spacecraft's torque, and alone also what its wheels and coils act through. Else every free input."""
    if has_attitude(system.components.get(PLANT)) and name in (PLANT, None):
        linked = {replace(link.target, index=()) for link in system.links} if name else set()
        others = [signal for port in ("wheel_torque_body", "dipole_body") if (signal := Signal(PLANT, port)) in linked]
        if PLANT_TORQUE.port in system.components[PLANT].ports:
            return [PLANT_TORQUE, *others]
    if name:
        return _ports(system, name, "input")
    linked = {replace(link.target, index=()) for link in system.links}
    return [signal for each in system.components for signal in _ports(system, each, "input") if signal not in linked]


def _default_outputs(system: System, name: str | None) -> list[Signal]:
    if has_attitude(system.components.get(PLANT)) and name in (PLANT, None):
        return [ATTITUDE_ERROR, RATE]
    return [signal for each in ([name] if name else system.components) for signal in _ports(system, each, "output")]


def _check(system: System, signal: Signal, alone: str | None, *, is_input: bool, opened: bool) -> None:
    causality = (system.port(signal) if is_input else port_of_output(system, signal)).causality
    if not _is_float(system, signal):
        raise InputError(f"{signal} is no floating-point signal, and has no derivative. Choose another.")
    if alone and (signal.component != alone or (system.carrier(signal).component == ORBIT != alone)):
        raise InputError(f"{signal} is not of {alone}. Choose one of its signals, or pass loop=True.")
    allowed = ("output",) if opened else ("input",) if alone else ("input", "output")
    if is_input and causality not in allowed:
        raise InputError(f"{signal} is no {' or '.join(allowed)}, so it cannot be among these `inputs`.")
