"""Faults: their keys, the components that they splice into the wiring, and their section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from ...errors import InputError
from ...fmus.ports import Port
from ...fmus.sources import DeclaredSource
from ...models.core import signals
from ...models.core.arrays import Array
from ...models.core.signals import NEVER
from ...reports.page import Cell, Section, Table
from ...units import Measure
from ..cosimulation.clock import Clock
from ..cosimulation.system import Component, Link, Signal, System, unused_name
from .keys import Keys, Number, OneOrMore, Positive, SettingError, under
from .part import Role
from .signals import ORBIT, PLANT


def _signal(text: str) -> str:
    try:
        return str(Signal.parse(text))
    except InputError as error:
        raise ValueError(str(error)) from None


SignalName = Annotated[str, AfterValidator(_signal)]


class Fault(Keys):
    """What happens to a signal, COMPONENT.PORT, from `at_s` until `until_s`."""

    signal: SignalName
    kind: Literal["dead", "stuck", "bias", "drift", "scale", "noise", "spikes", "dropout", "recovery"]
    at_s: Number = 0
    until_s: Positive | None = None
    value: OneOrMore[Number] | None = None
    unit: str | None = None
    probability: Annotated[Positive, Field(le=1)] | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        sized = ("value", "unit")
        allowed = {
            "dead": (),
            "scale": ("value",),
            "spikes": (*sized, "probability"),
            "dropout": ("probability",),
            "recovery": (),
        }.get(self.kind, sized)
        for key in self.given("value", "unit", "probability"):
            if key not in allowed:
                raise SettingError(key, f"a fault of the kind {self.kind} takes none. Remove it.")
        for key in allowed:
            if getattr(self, key) in (None, []) and key != "unit" and self.kind not in ("stuck", "dropout"):
                raise SettingError(key, f"a fault of the kind {self.kind} needs this key. Add it.")
        if self.unit and not self.value:
            raise SettingError("unit", "there is no `value` for it. Add one, or remove the unit.")
        if self.until_s is not None and (self.kind == "recovery" or self.until_s <= self.at_s):
            raise SettingError("until_s", "must come after at_s, and a recovery has no end.")
        return self


def fault_end(fault: Fault, faults: Sequence[Fault]) -> float:
    """When it is over, by itself or by a recovery; infinity if never."""
    return min([fault.until_s or np.inf, *(other.at_s for other in faults if _ends(other, fault))])


def with_faults(system: System, faults: Sequence[Fault], clock: Clock, seed: int, roles: Mapping[str, Role]) -> System:
    """The system with a `fault` FMU for each fault. Several on one signal act in the order of the list."""
    carriers: dict[Signal, Signal] = {}  # where each output now is, after its faults so far
    for index, entry in enumerate(faults):
        with under("faults", index):
            signal = Signal.parse(entry.signal)
            with under("signal"):
                if not system.port(signal).numeric:
                    raise InputError(f"{signal} is not a number. Choose another signal.")
            start = clock.start
            if entry.given("at_s"):
                with under("at_s"):
                    start = clock.within(entry.at_s)
            if entry.kind != "recovery":
                ending = {"start": start, "end": min(fault_end(entry, faults), NEVER), "seed": seed}
                system = _spliced(system, signal, entry, ending, carriers, roles)
            elif not any(_ends(entry, other) for other in faults):
                raise InputError(f"no earlier fault on {signal} is there to recover from. Name the same signal.")
    return system


def _ends(recovery: Fault, other: Fault) -> bool:
    same = recovery.signal in (other.signal, other.signal.partition("[")[0])
    return recovery.kind == "recovery" and other.kind != "recovery" and same and other.at_s < recovery.at_s


def _spliced(
    system: System,
    signal: Signal,
    entry: Fault,
    ending: Mapping[str, ArrayLike],
    carriers: dict[Signal, Signal],
    roles: Mapping[str, Role],
) -> System:
    if signal.port not in system.components[signal.component].ports:
        signal = system.carrier(signal)
    owner, whole = system.components[signal.component], replace(signal, index=())
    port = system.port(whole)
    name = unused_name(f"{owner.name}_fault", system.components)
    values = {**_parameters(entry, signal, port), **ending}
    healthy, value = Signal(name, "healthy"), Signal(name, "value")
    links, shown = list(system.links), dict(system.shown)

    def reroute(output: Signal, through: Signal, onward: Signal) -> None:
        source = carriers.get(output, output)
        for at, link in enumerate(links):
            if (roles.get(owner.name), roles.get(link.target.component)) != (
                Role.TRUTH,
                Role.JUDGE,
            ):  # who sees the truth
                links[at] = replace(link, source=_moved(link.source, source, onward))
        links.append(Link(source, through))
        carriers[output] = onward
        if owner.name not in (PLANT, ORBIT):  # the record of the motion stays true
            shown[output] = onward

    if all(element.variable.tunable for element in port.elements):
        values["healthy"] = _constant(owner, port)
        links = [replace(link, target=_moved(link.target, whole, healthy)) for link in links] + [Link(value, whole)]
    elif port.causality in ("output", "local"):
        reroute(whole, healthy, value)
        if entry.kind == "dropout" and "valid" in owner.ports and signal.port != "valid":
            reroute(Signal(owner.name, "valid"), Signal(name, "healthy_valid"), Signal(name, "valid"))
    else:
        raise SettingError("signal", f"{whole} is fixed once the run has begun, so no fault can change it.")

    shape = port.shape if len(port.shape) <= 2 else (len(port.elements),)
    values = {key: np.ravel(numbers) for key, numbers in values.items()}
    component = Component.of(name, DeclaredSource(signals.fault(shape, port.plain_unit)), values, owner.period_s)
    component = component.passing(port, "healthy", "value")
    return System({**system.components, name: component}, links, shown)


def _moved(signal: Signal, old: Signal, new: Signal) -> Signal:
    return replace(new, index=signal.index) if replace(signal, index=()) == old else signal


def _constant(owner: Component, port: Port) -> list[float]:
    """What a parameter or input holds where nothing is linked to it."""
    given = owner.given_values()
    return [e.in_port(float(given.get(e.variable, e.variable.start_or_zero)[e.index])) for e in port.elements]


def _parameters(entry: Fault, signal: Signal, port: Port) -> dict[str, ArrayLike]:
    affected = np.full(port.shape, float(not signal.index))
    if signal.index:
        affected.flat[port.indices.index(signal.index)] = 1
    values: dict[str, ArrayLike] = {"affected": affected}
    size = affected.ravel() * _in_port_unit(entry, port, int(affected.sum()))
    by_kind: dict[str, dict[str, ArrayLike]] = {
        "dead": {"scale": 0 * size},
        "stuck": {"scale": 0 * size, "bias": size} if entry.value else {"hold_probability": 1},
        "bias": {"bias": size},
        "drift": {"drift": size},
        "scale": {"scale": size},
        "noise": {"noise": np.abs(size)},
        "spikes": {"spike": size, "spike_probability": entry.probability or 0},
        "dropout": {"hold_probability": entry.probability or 1},
    }
    return values | by_kind[entry.kind]


def _in_port_unit(entry: Fault, port: Port, count: int) -> Array:
    given = np.array(entry.value or [0.0], dtype=float)
    if len(given) not in (1, count):
        raise SettingError("value", f"has {len(given)} numbers, and the signal has {count}. Give one, or one for each.")
    if not entry.unit:
        return given
    with under("unit"):
        scaling = Measure(entry.unit).to(port.measure if port.unit else Measure("1"))
        if scaling is None:
            per_second = " A drift's unit is the signal's; the value counts per second." * (entry.kind == "drift")
            raise InputError(f"{entry.unit} is of another dimension than the signal's {port.unit or 1}.{per_second}")
    return np.asarray(given * scaling[0] + (scaling[1] if entry.kind == "stuck" else 0))


def faults_section(faults: Sequence[Fault]) -> Section:
    rows: list[list[Cell]] = []
    for fault in faults:
        size = " ".join([", ".join(f"{value:g}" for value in fault.value or []), fault.unit or ""])
        until = f"{fault.until_s:g}" if fault.until_s else ""
        rows.append([fault.signal, fault.kind, f"{fault.at_s:g}", until, size, fault.probability or ""])
    table = Table(["Signal", "Kind", "From, s", "Until, s", "Value", "Probability"], rows)
    return Section("Faults", [table, "Dotted lines mark them in the plots."])
