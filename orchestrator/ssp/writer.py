"""A system as the XML of a SystemStructure.ssd.

libcosim goes by the prefixes of tags, and applies only the first parameter set of each component,
so the prefixes are the usual ones and each component has one set, inline.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from lxml import etree

from ... import __version__
from ...errors import InputError
from ...fmus.description import xml_bytes, xml_text
from ...fmus.foreign import ForeignSource
from ...fmus.ports import Element, FmuVariable, Values
from ...units import Unit, parse_unit
from ..cosimulation.system import Component, Signal, System
from ..scenario.settings import SystemSettings
from .format import (
    ANNOTATION_VERSION,
    FMU_TYPE,
    IDENTITY,
    IMPLEMENTATIONS,
    NAMESPACES,
    OSP_ANNOTATION,
    OUR_ANNOTATION,
    PARAMETER_SET,
    Scaling,
    between_variables,
)

_REALS = ("Real", "Float64", "Float32")
_KINDS = ("input", "output", "parameter", "calculatedParameter")  # those of SSP 1.0


@dataclass(frozen=True)
class _Connector:
    """A variable of an FMU in the archive: some elements of one in the system."""

    component: str
    name: str
    variable: FmuVariable
    type: str
    first: int = 0
    shape: tuple[int, ...] = ()


def system_description(
    name: str, settings: SystemSettings, system: System, recorded: Sequence[Signal], files: Mapping[str, str], fmi: int
) -> tuple[bytes, list[str]]:
    """The document, and warnings. `files` has each component's FMU, and declared models follow `fmi`."""
    writer = _Writer(settings, system, fmi)
    root = etree.Element(_tag("ssd:SystemStructureDescription"), nsmap=NAMESPACES)
    root.attrib.update({"version": writer.version, "name": xml_text(name), "generationTool": f"attitwin {__version__}"})
    if settings.description:
        root.set("description", xml_text(settings.description))
    top = _add(root, "ssd:System", name=xml_text(name))
    elements = _add(top, "ssd:Elements")
    writer.add_connections(top)
    for component in system.components.values():
        writer.add_component(elements, component, files[component.name])
    _add_units(root, "ssd", writer.units)
    _add_experiment(root, settings, system, recorded)
    return xml_bytes(root), list(dict.fromkeys(writer.warnings))


class _Writer:
    def __init__(self, settings: SystemSettings, system: System, fmi: int) -> None:
        self.settings, self.system, self.fmi = settings, system, fmi
        sources = [component.source for component in system.components.values()]
        versions = {source.interface.fmi if isinstance(source, ForeignSource) else fmi for source in sources}
        self.version = "2.0" if 3 in versions else "1.0"
        self.warnings: list[str] = []
        self._connected: dict[str, dict[FmuVariable, None]] = defaultdict(dict)
        self.units: dict[str, Unit] = {}

    def _connector(self, component: str, variable: FmuVariable, index: int) -> _Connector:
        """The connector that holds one element of a variable."""
        if self.fmi == 3 or isinstance(self.system.components[component].source, ForeignSource):
            return _Connector(component, variable.name, variable, variable.type, shape=variable.shape)
        position = ",".join(str(i + 1) for i in np.unravel_index(index, variable.shape))
        return _Connector(component, variable.name + (position and f"[{position}]"), variable, "Real", index)

    def _connectors(self, component: str, variable: FmuVariable) -> list[_Connector]:
        return list(dict.fromkeys(self._connector(component, variable, index) for index in range(variable.size)))

    def _wires(self) -> Iterator[tuple[_Connector, _Connector, Scaling, tuple[int, int] | None]]:
        """Each connection, with the elements that it joins unless it joins whole connectors."""
        fed: dict[tuple[str, FmuVariable, int], tuple[str, Element, Scaling]] = {}
        for link in self.system.links:  # a later link to an element overrides an earlier one
            scaling = self.system.conversion(link)
            ends = self.system.port(link.source).elements, self.system.port(link.target).elements
            for source, target in zip(*ends, strict=True):
                origin = link.source.component, source, between_variables(source, scaling, target)
                fed[link.target.component, target.variable, target.index] = origin
        groups: dict[tuple[_Connector, _Connector, Scaling], list[tuple[int, int]]] = defaultdict(list)
        for (owner, variable, index), (feeder, source, scaling) in fed.items():
            start, end = self._connector(feeder, source.variable, source.index), self._connector(owner, variable, index)
            groups[start, end, scaling].append((source.index - start.first, index - end.first))
        for (start, end, scaling), pairs in groups.items():
            if start.shape == end.shape and sorted(pairs) == [(i, i) for i in range(int(np.prod(end.shape)))]:
                yield start, end, scaling, None
            else:
                yield from ((start, end, scaling, pair) for pair in pairs)

    def add_connections(self, top: etree._Element) -> None:
        wires = list(self._wires())
        connections = _add(top, "ssd:Connections") if wires else top
        for start, end, scaling, indices in wires:
            node = _add(connections, "ssd:Connection")
            for side, connector, index in zip(("start", "end"), (start, end), indices or (None, None), strict=True):
                self._connected[connector.component][connector.variable] = None
                node.set(f"{side}Element", connector.component)
                node.set(f"{side}Connector", connector.name)
                if index is not None and connector.shape:
                    node.set(f"{side}Indices", " ".join(str(i + 1) for i in np.unravel_index(index, connector.shape)))
            if start.variable.measure != end.variable.measure:  # any conversion is in the transformation
                node.set("suppressUnitConversion", "true")
            if scaling != IDENTITY:
                _add(node, "ssc:LinearTransformation", factor=repr(float(scaling[0])), offset=repr(float(scaling[1])))
            if start.type != end.type and not (start.type in _REALS and end.type in _REALS):
                self.warnings.append(
                    f"{start.component}.{start.variable.name} ({start.type}) feeds "
                    f"{end.component}.{end.variable.name} ({end.type}), which other masters may refuse."
                )

    def add_component(self, elements: etree._Element, component: Component, file: str) -> None:
        name, source, values = component.name, component.source, component.given_values()
        implementation = IMPLEMENTATIONS[source.kind if isinstance(source, ForeignSource) else "co-simulation"]
        node = _add(elements, "ssd:Component", name=name, source=file, type=FMU_TYPE, implementation=implementation)
        signals = [port for port in source.ports.values() if port.causality in ("input", "output")]
        variables = [element.variable for port in signals for element in port.elements]
        if variables := list(dict.fromkeys([*variables, *self._connected[name]])):
            connectors = _add(node, "ssd:Connectors")
            for connector in (item for variable in variables for item in self._connectors(name, variable)):
                causality = connector.variable.causality
                kind = causality if causality in _KINDS or self.version != "1.0" else "output"
                added = _add(connectors, "ssd:Connector", name=connector.name, kind=kind)
                _add_type(
                    added,
                    f"ssc:{'Integer' if connector.type == 'Enumeration' else connector.type}",
                    connector,
                    self.units,
                )
        if values:
            binding = _add(_add(node, "ssd:ParameterBindings"), "ssd:ParameterBinding")
            self._add_values(_add(binding, "ssd:ParameterValues"), name, values)
        self._annotate(_add(node, "ssd:Annotations"), component)

    def _add_values(self, parent: etree._Element, component: str, values: Mapping[FmuVariable, Values]) -> None:
        inline = _add(parent, "ssv:ParameterSet", version=self.version, name=PARAMETER_SET)
        parameters, units = _add(inline, "ssv:Parameters"), dict[str, Unit]()
        for variable, value in values.items():
            for connector in self._connectors(component, variable):
                part = value[connector.first :][: int(np.prod(connector.shape))].tolist()
                names = {number: name for name, number in variable.items.items()}
                named = variable.type == "Enumeration" and all(number in names for number in part)
                kind = "Integer" if variable.type == "Enumeration" and not named else connector.type
                typed = _add_type(
                    _add(parameters, "ssv:Parameter", name=connector.name), f"ssv:{kind}", connector, units
                )
                texts = (
                    [names[number] for number in part] if named else [_listed(part, kind)] if variable.numeric else part
                )
                for text in texts:
                    (_add(typed, "ssv:Value") if len(texts) > 1 else typed).set("value", xml_text(text))
        _add_units(inline, "ssv", units)

    def _annotate(self, annotations: etree._Element, component: Component) -> None:
        ours = _annotation(annotations, OUR_ANNOTATION, "attitwin:Component")
        if component.delayed is not None:
            ours.set("delayed", _boolean(component.delayed))
        if component.feedthrough is not None:
            listed = _add(ours, "attitwin:Feedthrough")
            for name in sorted(component.feedthrough):
                _add(listed, "attitwin:Variable", name=name)
        if component.period_s:
            ours.set("period", repr(float(component.period_s)))
            _annotation(annotations, OSP_ANNOTATION, "osp:StepSizeHint", value=repr(float(component.period_s)))
        if not (entry := self.settings.components.get(component.name)):
            return
        if entry.tolerance:
            ours.set("tolerance", repr(entry.tolerance))
        for name, mapped in entry.ports.items():
            port = _add(ours, "attitwin:Port", name=name, order=mapped.order, conjugate=_boolean(mapped.conjugate))
            if mapped.unit:
                port.set("unit", mapped.unit)
            for variable in mapped.variables:
                _add(port, "attitwin:Variable", name=variable)


def _add_type(parent: etree._Element, tag: str, connector: _Connector, units: dict[str, Unit]) -> etree._Element:
    """`units` gathers those that the file or the set has to define."""
    node = _add(parent, tag)
    if connector.type in _REALS and (unit := _definition(connector.variable)):
        name = connector.variable.unit
        if units.setdefault(name, unit) == unit:  # else the FMU's own definition stands
            node.set("unit", name)
    for size in connector.shape:
        _add(parent, "ssc:Dimension", size=str(size))
    return node


def _add_units(parent: etree._Element, prefix: str, units: Mapping[str, Unit]) -> None:
    listed = _add(parent, f"{prefix}:Units") if units else parent
    for name, unit in units.items():
        base = {symbol: str(power) for symbol, power in unit.powers}
        if (unit.factor, unit.offset) != IDENTITY:
            base |= {"factor": repr(float(unit.factor)), "offset": repr(float(unit.offset))}
        _add(_add(listed, "ssc:Unit", name=name), "ssc:BaseUnit", **base)


def _add_experiment(root: etree._Element, settings: SystemSettings, system: System, recorded: Sequence[Signal]) -> None:
    experiment = _add(
        root, "ssd:DefaultExperiment", startTime=repr(float(settings.start_s)), stopTime=repr(float(settings.clock.end))
    )
    annotations, step = _add(experiment, "ssd:Annotations"), repr(float(settings.step_s))
    _add(_annotation(annotations, OSP_ANNOTATION, "osp:Algorithm"), "osp:FixedStepAlgorithm", baseStepSize=step)
    ours = _annotation(annotations, OUR_ANNOTATION, "attitwin:Experiment", version=ANNOTATION_VERSION, step=step)
    ours.set("recordPeriod", repr(settings.clock.span(settings.record_ticks)))
    for signal in recorded:
        carrier = system.carrier(signal)
        _add(ours, "attitwin:Record", name=str(signal), signal=str(carrier), unit=system.port(carrier).unit)


def _definition(variable: FmuVariable) -> Unit | None:
    try:
        return (variable.definition or parse_unit(variable.unit)) if variable.unit else None
    except InputError:
        return None


def _listed(values: Sequence[float], kind: str) -> str:
    if kind == "Boolean":
        return " ".join(_boolean(value != 0) for value in values)
    return " ".join(repr(float(value) if kind in _REALS else round(value)).replace("inf", "INF") for value in values)


def _boolean(value: bool) -> str:
    return "true" if value else "false"


def _tag(name: str) -> str:
    prefix, _, local = name.partition(":")
    return f"{{{NAMESPACES[prefix]}}}{local}"


def _add(parent: etree._Element, tag: str, /, **attributes: str) -> etree._Element:
    return etree.SubElement(parent, _tag(tag), attributes)


def _annotation(annotations: etree._Element, owner: str, tag: str, /, **attributes: str) -> etree._Element:
    return _add(_add(annotations, "ssc:Annotation", type=owner), tag, **attributes)
