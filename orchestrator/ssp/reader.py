"""The structure of an SSP archive, flattened: components, connections and parameter values."""

import math
import posixpath
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from urllib.parse import unquote

from lxml import etree

from ...archives import read_xml
from ...errors import InputError
from ...units import Unit
from .format import DESCRIPTION_FILE, FMU_TYPE, IDENTITY, Scaling

Node = etree._Element
Place = tuple[str, ...]  # the names that lead from the top system to an element
Measure = Unit | str  # a unit by its definition or by its name; empty if none is stated

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
# Which way values pass a connector, seen from outside its element. Other kinds, such as inout, leave it open.
_OUTWARD = {
    **dict.fromkeys(("output", "calculatedParameter", "local", "constant"), 1),
    **dict.fromkeys(("input", "parameter", "structuralParameter"), -1),
}


@dataclass(frozen=True)
class Connector:
    """A connector of a component or a system, or an FMU's variable."""

    place: Place
    name: str

    def __str__(self) -> str:
        return ".".join((*self.place, self.name))


@dataclass(frozen=True)
class Connection:
    source: Connector
    target: Connector
    source_indices: tuple[int, ...]
    target_indices: tuple[int, ...]
    scaling: Scaling
    converts_units: bool
    node: Node


@dataclass(frozen=True)
class Value:
    """One parameter, named from the element at `scope`."""

    scope: Place
    name: str
    value: tuple[float, ...] | str
    unit: Measure
    scaling: Scaling
    node: Node


class Structure:
    """The default variant of an archive. Values come in rising precedence."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {name.replace("\\", "/").removeprefix("./"): name for name in archive.namelist()}
        self.root = self._read(DESCRIPTION_FILE)
        if not self.root.get("version", "1").startswith(("1", "2", "Draft")):
            raise error_at(self.root, f"SSP {self.root.get('version')} cannot be read. Export it as SSP 1.0 or 2.0.")
        self.components: dict[Place, Node] = {}
        self.systems: list[Place] = []
        self.kinds: dict[Connector, str] = {}
        self.units: dict[Connector, Measure] = {}
        self.connections: list[Connection] = []
        self.values: list[Value] = []
        self.warnings = [
            f"The variant {name} is not imported. To import it, rename it to {DESCRIPTION_FILE} in the archive."
            for name in self._entries
            if name.endswith(".ssd") and name != DESCRIPTION_FILE and "/" not in name
        ]
        self._definitions = _unit_definitions(self.root)
        for top in self.root.iterfind("{*}System"):
            self._add_element(top, ())
        if not self.components:
            raise error_at(self.root, "there is no component to import. Export a system with at least one FMU.")
        indices = {index for item in self.connections for index in item.source_indices + item.target_indices}
        if indices and 0 not in indices and not self.root.get("generationTool", "").startswith("attitwin"):
            self.warnings.append(
                "SSP does not say from where the indices of connections count, and they are read as counting from 0. "
                "Check the scenario's `connections`, which count from 1."
            )

    def entry(self, node: Node) -> str:
        """The entry of the archive that a node's `source` names."""
        source = required(node, "source")
        path = posixpath.normpath(unquote(source.partition("#")[0]).replace("\\", "/"))
        if path.startswith("/") or path.split("/")[0] == ".." or re.match(r"[A-Za-z][A-Za-z0-9+.-]*:", source):
            raise error_at(node, f"the source {source!r} lies outside the archive. Put the file under resources/.")
        if node.get("sourceBase", "SSD") != "SSD":
            raise error_at(node, f"{source!r} lies within a component, and is not read. Put it under resources/.")
        if path not in self._entries:
            raise error_at(node, f"the source {source!r} is missing from the archive. Export it with its resources.")
        return self._entries[path]

    def _read(self, name: str) -> Node:
        root = read_xml(self._archive, self._entries.get(name, name))
        root.getroottree().docinfo.URL = f"{self._archive.filename}: {name}"
        return root

    def _add_element(self, node: Node, place: Place) -> None:
        if place in self.components or place in self.systems:
            raise error_at(node, f"two elements are named {place[-1] if place else 'as the top'!r}. Rename one.")
        for item in node.iterfind("{*}Connectors/{*}Connector"):
            connector = Connector(place, required(item, "name"))
            self.kinds[connector] = item.get("kind", "")
            unit = next((typed.get("unit", "") for typed in item.iterfind("*[@unit]")), "")
            self.units[connector] = self._definitions.get(unit, unit)
        if _local(node) == "System":
            self.systems.append(place)
            for child in node.iterfind("{*}Elements/*"):
                self._add_element(child, (*place, required(child, "name")))
            self.connections += [
                self._connection(item, place) for item in node.iterfind("{*}Connections/{*}Connection")
            ]
        elif _local(node) != "Component":
            raise error_at(node, f"{place[-1]} is a {_local(node)}, which is not read. Connect its ends directly.")
        elif (kind := node.get("type", FMU_TYPE)) != FMU_TYPE:
            raise error_at(
                node, f"{place[-1]} is of type {kind}. Replace it with an FMU, or a system written in place."
            )
        else:
            self.components[place] = node
        for binding in node.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
            self.values += self._bound(binding, place)

    def _connection(self, node: Node, system: Place) -> Connection:
        ends, gives = [], []
        for side in ("start", "end"):
            element = node.get(f"{side}Element")
            connector = Connector((*system, element) if element else system, required(node, f"{side}Connector"))
            if connector.place not in self.components and connector not in self.kinds:
                raise error_at(node, f"there is no connector {connector}. Correct the connection.")
            indices = numbers(node, f"{side}Indices")
            if not all(index.is_integer() for index in indices):
                raise error_at(node, f"{side}Indices are not whole numbers. Correct them.")
            ends.append((connector, tuple(map(int, indices))))
            gives.append(_OUTWARD.get(self.kinds.get(connector, ""), 0) * (1 if element else -1))
        # The kinds of the connectors give the direction, whichever end is called the start.
        (source, source_indices), (target, target_indices) = ends[::-1] if gives[0] < gives[1] else ends
        converts = not flag(node, "suppressUnitConversion")
        return Connection(source, target, source_indices, target_indices, _transformation(node), converts, node)

    def _content(self, node: Node, path: str) -> Node:
        """What a binding or a mapping holds, inline or in a file."""
        if node.get("source"):
            root = self._read(self.entry(node))
            content = root if _local(root) == path.rpartition("}")[2] else None
        else:
            content = node.find(path)
        if content is None:
            raise error_at(node, f"this holds no {path.rpartition('}')[2]}. Give it in SSP's own format.")
        return content

    def _bound(self, binding: Node, scope: Place) -> Iterator[Value]:
        content = self._content(binding, "{*}ParameterValues/{*}ParameterSet")
        definitions = self._definitions | _unit_definitions(content)
        mapping = binding.find("{*}ParameterMapping")
        entries: dict[str, list[Node]] = {}
        for entry in () if mapping is None else self._content(mapping, "{*}ParameterMapping").iter("{*}MappingEntry"):
            entries.setdefault(required(entry, "source"), []).append(entry)
        unused = dict(entries)
        for node in content.iterfind("{*}Parameters/{*}Parameter"):
            value = _value(node, scope, binding.get("prefix", ""), definitions)
            unused.pop(value.name, None)
            if mapping is None:
                yield value
            elif value.name not in entries:
                self.warnings.append(f"The parameter {value.name} is not in its mapping, and is not applied.")
            for entry in entries.get(value.name, ()):
                unit = "" if flag(entry, "suppressUnitConversion") else value.unit
                yield replace(value, name=required(entry, "target"), unit=unit, scaling=_transformation(entry))
        self.warnings += [f"A mapping asks for the parameter {name}, which its set lacks." for name in unused]


def _value(node: Node, scope: Place, prefix: str, definitions: Mapping[str, Unit]) -> Value:
    name, typed = prefix + required(node, "name"), node.find("*")
    holders = [] if typed is None else typed.findall("{*}Value") or [typed]  # SSP 2.0 may list texts as children
    if typed is None or _local(typed) == "Binary" or len(holders) > 1 or holders[0].get("value") is None:
        raise error_at(node, f"{name} has no `value` of numbers, one text or one item. Set it in the FMU.")
    is_text = _local(typed) in ("String", "Enumeration")
    value = required(holders[0], "value") if is_text else numbers(holders[0], "value")
    unit = typed.get("unit", "")
    return Value(scope, name, value, definitions.get(unit, unit), IDENTITY, node)


def _transformation(parent: Node) -> Scaling:
    for node in parent.iterfind("*"):
        if _local(node) == "LinearTransformation":
            return number(node, "factor", 1.0), number(node, "offset", 0.0)
        if _local(node) == "BooleanMappingTransformation":
            table = {0.0: 0.0, 1.0: 1.0} | {number(e, "source", 0): number(e, "target", 0) for e in node.iterfind("*")}
            return table[1] - table[0], table[0]
        if _local(node).endswith("Transformation"):
            raise error_at(node, f"a {_local(node)} cannot be imported. Put the mapping into an FMU.")
    return IDENTITY


def _unit_definitions(root: Node) -> dict[str, Unit]:
    units = {}
    for node in root.iterfind("{*}Units/{*}Unit"):
        for base in node.iterfind("{*}BaseUnit"):
            powers = sorted((name, int(power)) for name in _BASE_UNITS if (power := number(base, name, 0)))
            if not (factor := number(base, "factor", 1.0)):
                raise error_at(base, "a unit cannot have the factor 0. Correct it.")
            units[required(node, "name")] = Unit(tuple(powers), factor, number(base, "offset", 0.0))
    return units


def _local(node: Node) -> str:
    return etree.QName(node).localname


def error_at(node: Node, message: str) -> InputError:
    """An error that names the archive, the file in it and the line."""
    return InputError(f"{unquote(node.getroottree().docinfo.URL or '')}:{node.sourceline}: {message}")


def required(node: Node, attribute: str) -> str:
    text = node.get(attribute)
    if text is None:
        raise error_at(node, f"{_local(node)} has no `{attribute}`. Add it.")
    return text


def flag(node: Node, attribute: str) -> bool:
    return bool(number(node, attribute, 0))


def numbers(node: Node, attribute: str) -> tuple[float, ...]:
    """The finite numbers or truth values that an attribute lists."""
    words = node.get(attribute, "").split()
    try:
        values = tuple(float({"true": "1", "false": "0"}.get(word.lower(), word)) for word in words)
    except ValueError:
        values = (math.nan,)
    if not all(map(math.isfinite, values)):
        raise error_at(node, f"{attribute}={' '.join(words)[:60]!r} is not a finite number. Give one, such as 0.5.")
    return values


def number(node: Node, attribute: str, default: float) -> float:
    values = numbers(node, attribute)
    if len(values) > 1:
        raise error_at(node, f"`{attribute}` lists {len(values)} numbers. Give one.")
    return values[0] if values else default
