"""An SSP's connections and values, followed through its systems down to the ports of its FMUs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.ports import Element, FmuVariable, Port
from ...units import conversion
from ..cosimulation.system import Component, Link, Signal, System
from .format import IDENTITY, Scaling, between_variables
from .reader import Connection, Connector, Measure, Node, Place, Structure, Value, error_at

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
                for index, element in zip(np.ndindex(port.shape), port.elements, strict=True):
                    connector = Connector(place, element.variable.name)
                    self._variables[connector] = element.variable
                    signal = Signal(component.name, name, tuple(i + 1 for i in index))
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
        self._system_values: dict[Connector, tuple[Value, Scaling]] = {}
        self._sources: dict[_Pin, tuple[_Pin, Scaling]] = {}
        self._check_units()
        for value in structure.values:
            self._bind(value)
        for connection in structure.connections:
            if connection.target.place in components:
                self._connect(connection)
            elif not connection.target.place:
                self.warnings.append(self._output_note(connection))

    def _check_units(self) -> None:
        for connector, unit in self._structure.units.items():
            variable = self._variables.get(connector)
            if variable and variable.definition and unit and unit not in (variable.unit, variable.definition):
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
        return self._structure.units.get(connector) or (variable.definition or variable.unit if variable else "")

    def _converted(self, source: Measure, target: Connector, node: Node) -> Scaling:
        unit = self._unit(target)
        try:
            scaling = conversion(source, unit) if source and unit else IDENTITY
        except InputError as error:
            raise error_at(node, str(error)) from None
        if scaling is None:
            raise error_at(
                node, f"{target} is given a unit of another dimension. Correct it, or set suppressUnitConversion."
            )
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
            scaling = _chained(self._converted(value.unit, target, value.node), value.scaling)
            if target in self._variables:
                self._set(target, value, scaling)
            else:
                self._system_values[target] = value, scaling

    def _set(
        self, target: Connector, value: Value, scaling: Scaling, pairs: list[tuple[int, int]] | None = None
    ) -> None:
        variable, given = self._variables[target], value.value
        if isinstance(given, str) and variable.type == "Enumeration":
            given = (self._item(target, given, value.node),)
        if variable.start is None:
            self.warnings.append(f"{target} is computed by its FMU, so the value given to it is not set.")
        elif isinstance(given, str) and isinstance(variable.start, str):
            self._constants[self._pin(target, 0)] = given
        elif isinstance(given, str) or not variable.numeric or (not pairs and len(given) not in (1, variable.size)):
            raise error_at(value.node, f"{target} takes {variable.size} of type {variable.type}. Correct its value.")
        else:
            for source, index in pairs or [(i % len(given), i) for i in range(variable.size)]:
                number = given[source] if scaling == IDENTITY else given[source] * scaling[0] + scaling[1]
                if not variable.sizes_arrays:
                    self._constants[self._pin(target, index)] = number
                elif number != variable.start[index]:
                    raise error_at(
                        value.node, f"{target} gives the size of arrays, and cannot be changed. Set it in the FMU."
                    )

    def _item(self, target: Connector, name: str, node: Node) -> float:
        items = self._variables[target].items
        if name not in items:
            raise error_at(node, f"{name!r} is no item of the enumeration {target}. {suggestion(name, items)}")
        return items[name]

    def _traced(self, last: Connection) -> tuple[Connection, Scaling]:
        """The first of the connections that lead through systems' connectors to this one, and their scaling."""
        chain = [last]
        while chain[0].source.place not in self._components and (feeders := self._feeders.get(chain[0].source)):
            if len(feeders) > 1 or feeders[0] in chain:
                raise error_at(feeders[-1].node, f"{chain[0].source} has several sources, or feeds itself. Keep one.")
            if feeders[0].target_indices or chain[0].source_indices:
                raise error_at(chain[0].node, "elements of a system's connector cannot be picked. Connect it whole.")
            chain.insert(0, feeders[0])
        scaling, unit = IDENTITY, self._unit(chain[0].source)
        for step in chain:
            if step.converts_units:
                scaling = _chained(scaling, self._converted(unit, step.target, step.node))
            scaling = _chained(scaling, step.scaling)
            unit = self._unit(step.target) or (unit if step.converts_units else "")
        return chain[0], scaling

    def _connect(self, last: Connection) -> None:
        first, scaling = self._traced(last)
        targets = _picked(self._variable(last.target, last.node).shape, last.target_indices, last.node)
        if first.source.place in self._components:
            sources = _picked(self._variable(first.source, first.node).shape, first.source_indices, first.node)
        elif first.source in self._system_values:
            value, own = self._system_values[first.source]
            sources = _picked((len(value.value),), first.source_indices, first.node)
            if not first.source_indices and not last.target_indices:
                return self._set(last.target, value, _chained(own, scaling))
        else:
            return self.warnings.append(
                f"Nothing feeds the connector {first.source}, so {last.target} keeps its value."
            )
        if len(sources) != len(targets):
            raise error_at(last.node, f"{first.source} and {last.target} differ in size. Connect single elements.")
        pairs = list(zip(sources, targets, strict=True))
        if first.source.place not in self._components:
            return self._set(last.target, value, _chained(own, scaling), pairs)
        for source, target in pairs:
            if self._pin(last.target, target) in self._sources:
                raise error_at(last.node, f"{last.target} has several sources. Keep one.")
            self._sources[self._pin(last.target, target)] = self._pin(first.source, source), scaling
        return None

    def _output_note(self, last: Connection) -> str:
        first, scaling = self._traced(last)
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
                found[name] = np.reshape(values, port.shape).tolist()
        return found

    def _port_values(self, port: Port, pins: list[_Pin]) -> list[float | str]:
        values: list[float | str] = []
        for element, pin in zip(port.elements, pins, strict=True):
            start = element.variable.start
            if start is None:
                return []
            value = self._constants.get(pin, start if isinstance(start, str) else float(start[element.index]))
            unmapped = isinstance(value, str) or (element.gain, element.offset) == IDENTITY
            values.append(value if unmapped else float(value) * element.gain + element.offset)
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


def _picked(shape: tuple[int, ...], indices: tuple[int, ...], node: Node) -> list[int]:
    """The flat positions in an array that SSP's indices, counted from 0, pick."""
    if len(indices) > len(shape) or not all(0 <= i < n for i, n in zip(indices, shape, strict=False)):
        raise error_at(node, f"{list(indices)} is no element of an array of shape {list(shape)}. Indices count from 0.")
    return [int(position) for position in np.ravel(np.arange(math.prod(shape)).reshape(shape)[indices])]
