"""The structure of an SSP archive, flattened: components, connections and parameter values."""

import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from urllib.parse import unquote

from ...archives import read_xml
from ...units import Measure
from .format import DESCRIPTION_FILE, FIRST_VERSION, FMU_TYPE, OUR_ANNOTATION, Place, Scaling
from .nodes import Node, annotated, error_at, flag, numbers, required, tag_of
from .values import Value, Vocabulary, mapped, transformation, value_of

OUR_EXPERIMENT = f"{{*}}DefaultExperiment/{annotated(OUR_ANNOTATION, 'Experiment')}"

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


class Structure:
    """The default variant of an archive. `overrides` give the meanings of units, by their names in it."""

    def __init__(self, archive: zipfile.ZipFile, overrides: Mapping[str, str]) -> None:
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
        self._vocabulary = Vocabulary(overrides).extended(self.root)
        self._bindings = itertools.count()
        for top in self.root.iterfind("{*}System"):
            self._add_element(top, ())
        if not self.components:
            raise error_at(self.root, "there is no component to import. Export a system with at least one FMU.")
        self.warnings += [
            f"No unit is named {name}, so its override has no effect." for name in self._vocabulary.unused
        ]
        self.version = next((node.get("version") for node in self.root.iterfind(OUR_EXPERIMENT)), None)
        self.first_index = 0 if self.version == FIRST_VERSION else 1
        if self.first_index and any(0 in item.source_indices + item.target_indices for item in self.connections):
            self.first_index = 0
            self.warnings.append(
                "The indices of connections should count from 1. One is 0, so all are read as counting from 0."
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
            self.units[connector] = self._vocabulary.measure(unit)
        if tag_of(node) == "System":
            self.systems.append(place)
            for child in node.iterfind("{*}Elements/*"):
                self._add_element(child, (*place, required(child, "name")))
            self.connections += [
                self._connection(item, place) for item in node.iterfind("{*}Connections/{*}Connection")
            ]
        elif tag_of(node) != "Component":
            raise error_at(node, f"{place[-1]} is a {tag_of(node)}, which is not read. Connect its ends directly.")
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
            if not all(index == round(index) for index in indices):
                raise error_at(node, f"{side}Indices are not whole numbers. Correct them.")
            ends.append((connector, tuple(map(int, indices))))
            gives.append(_OUTWARD.get(self.kinds.get(connector, ""), 0) * (1 if element else -1))
        # The kinds of the connectors give the direction, whichever end is called the start.
        (source, source_indices), (target, target_indices) = ends[::-1] if gives[0] < gives[1] else ends
        converts = not flag(node, "suppressUnitConversion")
        return Connection(source, target, source_indices, target_indices, transformation(node), converts, node)

    def _content(self, node: Node, path: str) -> Node:
        """What a binding or a mapping holds, inline or in a file."""
        if node.get("source"):
            root = self._read(self.entry(node))
            content = root if tag_of(root) == path.rpartition("}")[2] else None
        else:
            content = node.find(path)
        if content is None:
            raise error_at(node, f"this holds no {path.rpartition('}')[2]}. Give it in SSP's own format.")
        return content

    def _bound(self, binding: Node, scope: Place) -> Iterator[Value]:
        content = self._content(binding, "{*}ParameterValues/{*}ParameterSet")
        vocabulary = self._vocabulary.extended(content)
        mapping = binding.find("{*}ParameterMapping")
        entries: dict[str, list[Node]] = {}
        for entry in () if mapping is None else self._content(mapping, "{*}ParameterMapping").iter("{*}MappingEntry"):
            entries.setdefault(required(entry, "source"), []).append(entry)
        unused, rank = dict(entries), (-len(scope), next(self._bindings))
        for node in content.iterfind("{*}Parameters/{*}Parameter"):
            value = value_of(node, scope, binding.get("prefix", ""), rank, vocabulary)
            unused.pop(value.name, None)
            if mapping is None:
                yield value
            elif value.name not in entries:
                self.warnings.append(f"The parameter {value.name} is not in its mapping, and is not applied.")
            for entry in entries.get(value.name, ()):
                yield mapped(value, entry)
        self.warnings += [f"A mapping asks for the parameter {name}, which its set lacks." for name in unused]
