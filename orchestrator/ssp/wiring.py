"""An SSP's connections and values, followed through its systems down to the ports of its FMUs."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.ports import Element, FmuVariable, Port
from ...units import Measure
from ..cosimulation.system import Component, Link, Signal, System
from .format import IDENTITY, Place, Scaling, between_variables
from .nodes import Node, error_at
from .reader import Connection, Connector, Structure
from .values import Rank, Value

_Pin = tuple[Connector, int]  # one number of an FMU's variable


class Wires:
    """What feeds each number of each FMU: another FMU's number, or a constant."""

    def __init__(self, structure: Structure, components: Mapping[Place, Component]) -> None:
        self._structure, self._components = structure, components
        self._system = System({component.name: component for component in components.values()})
        self.warnings: list[str] = []
        self._variables: dict[Connector, FmuVariable] = {}
        self._pins: dict[_Pin, tuple[Signal, Element]] = {}
        for place, component in components.items():
            for name, port in reversed(list(component.ports.items())):  # port maps come first, and prevail
                for index, element in zip(port.indices, port.elements, strict=True):
                    connector = Connector(place, element.variable.name)
                    self._variables[connector] = element.variable
                    signal = Signal(component.name, name, index)
                    self._pins[connector, element.index] = signal, element
        self._aliases = {
            Connector(connector.place, alias): connector
            for connector, variable in self._variables.items()
            for alias in variable.aliases
        }
        self._variables |= {alias: self._variables[connector] for alias, connector in self._aliases.items()}
        self._feeders: dict[Connector, list[Connection]] = defaultdict(list)
        for connection in structure.connections:
            self._feeders[connection.target].append(connection)
        self._constants: dict[_Pin, float | str] = {}
        self._ranks: dict[_Pin, Rank] = {}
        self._system_values: dict[Connector, Value] = {}
        self._sources: dict[_Pin, tuple[_Pin, Scaling]] = {}
        self._check_units()
        for value in sorted(structure.values, key=lambda value: value.rank):
            self._bind(value)
        for connection in structure.connections:
            if connection.target.place in components:
                self._connect(connection)
            elif not connection.target.place:
                self.warnings.append(self._output_note(connection))

    def _check_units(self) -> None:
        for connector, unit in self._structure.units.items():
            variable = self._variables.get(connector)
            if variable and variable.definition and not _same(unit, variable.measure):
                self.warnings.append(
                    f"The connector {connector} states another unit than its FMU's {variable.unit}, and prevails."
                )

    def _variable(self, connector: Connector, node: Node) -> FmuVariable:
        if connector not in self._variables:
            names = [other.name for other in self._variables if other.place == connector.place]
            raise error_at(node, f"the FMU has no variable for {connector}. {suggestion(connector.name, names)}")
        return self._variables[connector]

    def _pin(self, connector: Connector, index: int) -> _Pin:
        """A number of a variable under its own name, though the connector may name an alias."""
        return self._aliases.get(connector, connector), index

    def _unit(self, connector: Connector) -> Measure:
        variable = self._variables.get(connector)
        own = variable.measure if variable else Measure()
        stated = self._structure.units.get(connector, Measure())
        return (
            own
            if not stated.name or (stated.name == own.name and not stated.definition)
            else replace(stated, relative=own.relative)
        )

    def _converted(self, source: Measure, target: Connector, node: Node) -> Scaling:
        unit = self._unit(target)
        override = f"To say what it means, import with --unit {shlex.quote(f'{source.name}=UNIT')}."
        try:
            scaling = source.to(unit)
        except InputError:
            problem = f"{target} is in {unit.name} and is given {source.name}, of which one is not defined"
            raise error_at(node, f"{problem}. {override}") from None
        if scaling is None:
            problem = f"{target} is in {unit.name} and is given {source.name}, a unit of another dimension"
            raise error_at(node, f"{problem}. Correct it, or set suppressUnitConversion. {override}")
        return scaling

    def _bind(self, value: Value) -> None:
        targets = []
        for place in (*self._structure.systems, *self._components):
            prefix = "".join(f"{name}." for name in place[len(value.scope) :])
            if place[: len(value.scope)] == value.scope and value.name.startswith(prefix):
                connector = Connector(place, value.name.removeprefix(prefix))
                if connector in (self._variables if place in self._components else self._structure.kinds):
                    targets.append(connector)
        if not targets:
            self.warnings.append(f"The parameter {Connector(value.scope, value.name)} matches nothing, and is not set.")
        for target in targets:
            if target in self._variables:
                self._set(target, value, _chained(self._converted(value.unit, target, value.node), value.scaling))
            else:
                self._system_values[target] = value

    def _set(
        self, target: Connector, value: Value, scaling: Scaling, pairs: list[tuple[int, int]] | None = None
    ) -> None:
        variable, given = self._variables[target], value.value
        if variable.start is None:
            return self.warnings.append(f"{target} is computed by its FMU, so the value given to it is not set.")
        if variable.numeric and value.is_item:
            given = tuple(self._item(target, str(name), value) for name in given)
        unfit = any(isinstance(item, str) == variable.numeric for item in given)
        if unfit or (not pairs and len(given) not in (1, variable.size)):
            raise error_at(value.node, f"{target} takes {variable.size} of type {variable.type}. Correct its value.")
        for source, index in pairs or [(i % len(given), i) for i in range(variable.size)]:
            item, pin = given[source], self._pin(target, index)
            if not isinstance(item, str) and scaling != IDENTITY:
                item = item * scaling[0] + scaling[1]
            if variable.sizes_arrays and item != variable.start[index]:
                raise error_at(
                    value.node, f"{target} gives the size of arrays, and cannot be changed. Set it in the FMU."
                )
            if not variable.sizes_arrays and value.rank >= self._ranks.get(pin, value.rank):
                self._constants[pin], self._ranks[pin] = item, value.rank
        return None

    def _item(self, target: Connector, name: str, value: Value) -> int:
        """The FMU's own numbers count first. Some tools write the number in the place of the name."""
        items = self._variables[target].items or value.items
        number = items.get(name, int(name) if re.fullmatch(r"-?\d{1,18}", name) else None)
        if number is None or (items and number not in items.values()):
            raise error_at(value.node, f"{name!r} is no item of the enumeration {target}. {suggestion(name, items)}")
        return number

    def _chain(self, last: Connection) -> list[Connection]:
        """The connections that lead through systems' connectors to this one, and itself."""
        chain = [last]
        while chain[0].source.place not in self._components and (feeders := self._feeders.get(chain[0].source)):
            if len(feeders) > 1 or feeders[0] in chain:
                raise error_at(feeders[-1].node, f"{chain[0].source} has several sources, or feeds itself. Keep one.")
            if feeders[0].target_indices or chain[0].source_indices:
                raise error_at(chain[0].node, "elements of a system's connector cannot be picked. Connect it whole.")
            chain.insert(0, feeders[0])
        return chain

    def _along(self, chain: list[Connection], value: Value | None = None) -> Scaling:
        """From a variable, or from a value bound to the first connector. A difference stays one all the way."""
        ends = self._unit(chain[0].source), self._unit(chain[-1].target)
        scaling, unit, relative = IDENTITY, ends[0], ends[0].relative or ends[1].relative
        if value:
            bound = self._converted(replace(value.unit, relative=relative), chain[0].source, value.node)
            scaling, unit = _chained(bound, value.scaling), unit if unit.name else value.unit
        for step in chain:
            if step.converts_units:
                scaling = _chained(scaling, self._converted(replace(unit, relative=relative), step.target, step.node))
            scaling = _chained(scaling, step.scaling)
            if self._unit(step.target).name or not step.converts_units:
                unit = self._unit(step.target)
        return scaling

    def _picked(self, shape: tuple[int, ...], indices: tuple[int, ...], node: Node) -> list[int]:
        """The flat positions in an array that a connection's indices pick."""
        first = self._structure.first_index
        if len(indices) > len(shape) or not all(0 <= i - first < n for i, n in zip(indices, shape, strict=False)):
            problem = f"{list(indices)} is no element of an array of shape {list(shape)}"
            raise error_at(node, f"{problem}. Indices count from {first}.")
        picked = np.arange(math.prod(shape)).reshape(shape)[tuple(i - first for i in indices)]
        return [int(position) for position in np.ravel(picked)]

    def _pairs(self, first: Connection, shape: tuple[int, ...], last: Connection) -> list[tuple[int, int]]:
        sources = self._picked(shape, first.source_indices, first.node)
        targets = self._picked(self._variable(last.target, last.node).shape, last.target_indices, last.node)
        if len(sources) != len(targets):
            raise error_at(last.node, f"{first.source} and {last.target} differ in size. Connect single elements.")
        return list(zip(sources, targets, strict=True))

    def _connect(self, last: Connection) -> None:
        chain = self._chain(last)
        first = chain[0]
        self._variable(last.target, last.node)
        if first.source.place not in self._components:
            return self._pass_value(chain)
        for source, target in self._pairs(first, self._variable(first.source, first.node).shape, last):
            if (pin := self._pin(last.target, target)) in self._sources:
                raise error_at(last.node, f"{last.target} has several sources. Keep one.")
            self._sources[pin] = self._pin(first.source, source), self._along(chain)
        return None

    def _pass_value(self, chain: list[Connection]) -> None:
        """Of the values that are bound to the connectors on the way, the one that prevails."""
        last, bound = chain[-1], [at for at, step in enumerate(chain) if step.source in self._system_values]
        if not bound:
            self.warnings.append(f"Nothing feeds the connector {chain[0].source}, so {last.target} keeps its value.")
            return
        chain = chain[max(bound, key=lambda at: self._system_values[chain[at].source].rank) :]
        value = self._system_values[chain[0].source]
        whole = not chain[0].source_indices and not last.target_indices
        pairs = None if whole else self._pairs(chain[0], (len(value.value),), last)
        self._set(last.target, value, self._along(chain, value), pairs)

    def _output_note(self, last: Connection) -> str:
        chain = self._chain(last)
        first, scaling = chain[0], self._along(chain)
        if self._pin(first.source, 0) not in self._pins:
            return f"No FMU feeds the system's output {last.target}, so it is not recorded."
        signal = self._pins[self._pin(first.source, 0)][0]
        scaled = f" times {scaling[0]:g} plus {scaling[1]:g}" * (scaling != IDENTITY)
        return f"The system's output {last.target} has no column of its own: it is {_whole(signal)}{scaled}."

    def parameters(self, place: Place) -> dict[str, Any]:
        """The component's `parameters`. Inputs that nothing feeds keep their start values, and so does a seed."""
        found: dict[str, Any] = {}
        for name, port in self._components[place].ports.items():
            pins = [(Connector(place, element.variable.name), element.index) for element in port.elements]
            loose = port.causality == "input" and not all(pin in self._sources for pin in pins)
            if (loose or name == "seed" or any(pin in self._constants for pin in pins)) and (
                values := self._port_values(port, pins)
            ):
                found[name] = np.array(values, dtype=object).reshape(port.shape).tolist()
        return found

    def _port_values(self, port: Port, pins: list[_Pin]) -> list[float | str]:
        values: list[float | str] = []
        for element, pin in zip(port.elements, pins, strict=True):
            start = element.variable.start
            if start is None:
                return []
            values.append(element.in_port(self._constants.get(pin, start.tolist()[element.index])))
        return values

    def links(self) -> list[Link]:
        """One link for each port that another feeds as a whole, and one for each element of the rest."""
        groups: dict[tuple[Signal, Signal, Scaling | None], list[Link]] = defaultdict(list)
        for target_pin, (source_pin, wanted) in self._sources.items():
            (source, start), (target, end) = self._pins[source_pin], self._pins[target_pin]
            link = Link(source, target, self._stated(Link(source, target), start, end, wanted))
            groups[_whole(source), _whole(target), link.scaling].append(link)
        found = []
        for (source, target, scaling), links in groups.items():
            start_port, end_port = self._system.port(source), self._system.port(target)
            aligned = start_port.shape == end_port.shape and all(k.source.index == k.target.index for k in links)
            found += [Link(source, target, scaling)] if aligned and len(links) == len(end_port.elements) else links
        return found

    def _stated(self, link: Link, start: Element, end: Element, wanted: Scaling) -> Scaling | None:
        """What a link must state to scale its variables as wanted: nothing, if their units see to it."""
        try:
            if between_variables(start, self._system.conversion(link), end) == wanted:
                return None
        except InputError:
            pass  # units that do not convert need a stated gain, and the scenario's check finds any other fault
        gain = wanted[0] * end.gain / start.gain
        offset = wanted[1] * end.gain + end.offset - start.offset * gain
        exact = ((g, o) for g in _near(gain) for o in _near(offset) if between_variables(start, (g, o), end) == wanted)
        return next(exact, (gain, offset))


def _near(value: float) -> Iterator[float]:
    yield from (value, math.nextafter(value, math.inf), math.nextafter(value, -math.inf))


def _whole(signal: Signal) -> Signal:
    return Signal(signal.component, signal.port)


def _chained(first: Scaling, second: Scaling) -> Scaling:
    return first[0] * second[0], first[1] * second[0] + second[1]


def _same(stated: Measure, own: Measure) -> bool:
    try:
        return stated.to(own) == IDENTITY
    except InputError:
        return False
