"""YAML read into plain data that remembers its lines.

PyYAML only parses. The values are built here, so that they follow YAML 1.2 (``1e-6`` is a number,
``y`` is text), a repeated key is an error, and the limits hold before aliases can multiply anything.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ...errors import InputError
from ..parts.keys import Key

MAX_BYTES = 5_000_000
MAX_DEPTH = 64
MAX_NODES = 1_000_000


_TOO_DEEP = f"nested deeper than {MAX_DEPTH} levels, which is the limit. Flatten it."
_FIXES = {
    "\t": "Indent with spaces, not tabs.",
    "```": "Remove the Markdown fence.",
    "": "Check the indentation, brackets and quotes there.",
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,30}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)


class _Mapping(dict[str, Any]):
    lines: dict[Key, int]


class _Sequence(list[Any]):
    lines: dict[Key, int]


def parse_yaml(text: str, path: Path) -> Any:
    """The one document in `text`, or None if there is none."""
    text = re.sub(r"(?<=[:,-])\xa0|(?m:^[ \xa0]+)", lambda gap: " " * len(gap[0]), text)  # as pasted from the web
    try:
        return _Reader(yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)), path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "nesting depth" in str(error.problem):  # the parser, reading ahead, met its own higher limit first
            raise InputError(f"{path}:{line + 1}: {_TOO_DEEP}") from None
        row = "".join(text.splitlines()[line : line + 1])
        context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        fix = next(fix for sign, fix in _FIXES.items() if sign in row)
        raise InputError(f"{path}:{line + 1}: not valid YAML: {error.problem}{context}. {fix}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not a YAML file: {str(error).splitlines()[0]}. Save it as plain text.") from None


def line_of(data: Any, keys: Sequence[Key]) -> int | None:
    """The line of the last of `keys` that the data holds."""
    line = None
    for key in keys:
        if key not in getattr(data, "lines", ()):
            break
        line, data = data.lines[key], data[key]
    return line


class _Reader:
    def __init__(self, events: Iterator[yaml.Event], path: Path) -> None:
        self._events = events
        self._path = path
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, nodes in it, its height
        self._nodes = 0
        self._deepest = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 1)
                if value is not None and documents:
                    raise self._error(event, "a second document begins. Remove the `---` and join them.")
                documents += [] if value is None else [value]
        return documents[0] if documents else None

    def _error(self, event: yaml.Event, message: str) -> InputError:
        return InputError(f"{self._path}:{_line(event)}: {message}")

    def _count(self, event: yaml.Event, nodes: int, depth: int) -> None:
        self._nodes += nodes
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, _TOO_DEEP)
        if self._nodes > MAX_NODES:
            raise self._error(event, f"over {MAX_NODES:,} values with its aliases, which is the limit. Split the file.")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} has no complete anchor above it. Define &{event.anchor}.")
            value, nodes, height = self._anchors[event.anchor]
            self._count(event, nodes, depth + height)
            return value
        if event.tag not in (None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool"))):
            raise self._error(event, f"the tag {event.tag} is not read. Remove it.")
        nodes_before, deepest_before, self._deepest = self._nodes, self._deepest, 0
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or (event.tag or "").endswith(":str") else _scalar(event.value)
        else:
            value = self._mapping(depth) if isinstance(event, yaml.MappingStartEvent) else self._sequence(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._nodes - nodes_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _sequence(self, depth: int) -> _Sequence:
        items = _Sequence()
        items.lines = {}
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines[len(items)] = _line(event)
            items.append(self._value(event, depth + 1))
        return items

    def _mapping(self, depth: int) -> _Mapping:
        mapping = _Mapping()
        mapping.lines = {}
        own: dict[str, int] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text. Check the colons and brackets here.")
            key = event.value
            if key in own:
                raise self._error(event, f"the key {key!r} is already on line {own[key]}. Keep one of them.")
            own[key] = _line(event)
            self._count(event, 1, depth + 1)
            value = self._value(next(self._events), depth + 1)
            if key != "<<" or event.style:
                mapping[key], mapping.lines[key] = value, own[key]
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, _Mapping):
                    raise self._error(event, "`<<` takes a mapping or a list of mappings, such as `<<: *name`.")
                for name in merged:
                    if name not in mapping:
                        mapping[name], mapping.lines[name] = merged[name], merged.lines[name]
        return mapping


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text
