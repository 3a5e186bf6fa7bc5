"""An archive's parameter values, with the units, enumerations and transformations that give them their meaning."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

from ...errors import InputError
from ...units import Measure, Unit, parse_unit
from .format import IDENTITY, Place, Scaling
from .nodes import Node, error_at, flag, number, numbers, required, tag_of

Rank = tuple[int, int]  # the greater prevails: a higher system's binding, and then the later one

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_TEXTS = ("String", "Binary", "Enumeration")
_TABLES = ("IntegerMappingTransformation", "EnumerationMappingTransformation")


@dataclass(frozen=True)
class Value:
    """One parameter, named from the element at `scope`."""

    scope: Place
    name: str
    value: tuple[float | str, ...]
    unit: Measure
    rank: Rank
    node: Node
    is_item: bool
    items: Mapping[str, int]  # of its enumeration, if the archive defines that
    scaling: Scaling = IDENTITY


class Vocabulary:
    """The units and enumerations that hold in a file. The user's overrides count above its units."""

    def __init__(self, overrides: Mapping[str, str]) -> None:
        self._overrides = {name: _override(name, unit) for name, unit in overrides.items()}
        self.unused = dict(overrides)
        self._units: dict[str, Unit] = {}
        self.enumerations: dict[str, dict[str, int]] = {}

    def extended(self, root: Node) -> "Vocabulary":
        inner = copy(self)
        inner._units = self._units | {
            required(node, "name"): _unit(base)
            for node in root.iterfind("{*}Units/{*}Unit")
            for base in node.iterfind("{*}BaseUnit")
        }
        inner.enumerations = self.enumerations | {
            required(node, "name"): {required(i, "name"): int(number(i, "value", 0)) for i in node.iterfind("{*}Item")}
            for node in root.iterfind("{*}Enumerations/{*}Enumeration")
        }
        return inner

    def measure(self, name: str) -> Measure:
        self.unused.pop(name, None)
        return self._overrides.get(name, Measure(name, self._units.get(name)))


def _override(name: str, unit: str) -> Measure:
    try:
        return Measure(unit, parse_unit(unit)) if unit else Measure()
    except InputError as error:
        raise InputError(f"the override of {name}: {error}") from None


def _unit(base: Node) -> Unit:
    powers = sorted((name, int(power)) for name in _BASE_UNITS if (power := number(base, name, 0)))
    if not (factor := number(base, "factor", 1.0)):
        raise error_at(base, "a unit cannot have the factor 0. Correct it.")
    return Unit(tuple(powers), factor, number(base, "offset", 0.0))


def value_of(node: Node, scope: Place, prefix: str, rank: Rank, vocabulary: Vocabulary) -> Value:
    name, typed = prefix + required(node, "name"), node.find("*")
    holders = [] if typed is None else typed.findall("{*}Value") or [typed]  # SSP 2.0 may list texts as children
    if typed is None or any(holder.get("value") is None for holder in holders):
        raise error_at(node, f"{name} has no `value`. Give it one.")
    values: list[float | str] = []
    for holder in holders:
        values += [required(holder, "value")] if tag_of(typed) in _TEXTS else numbers(holder, "value", infinite=True)
    items = vocabulary.enumerations.get(typed.get("name", ""), {})
    unit = vocabulary.measure(typed.get("unit", ""))
    return Value(scope, name, tuple(values), unit, rank, node, tag_of(typed) == "Enumeration", items)


def mapped(value: Value, entry: Node) -> Value:
    """The value under the name, and with the transformation, that an entry of a mapping gives it."""
    unit = Measure() if flag(entry, "suppressUnitConversion") else value.unit
    value = replace(value, name=required(entry, "target"), unit=unit)
    for node in (node for node in entry.iterfind("*") if tag_of(node) in _TABLES):
        table: dict[float | str, float | str] = {}
        for row in node.iterfind("{*}MapEntry"):
            if tag_of(node).startswith("Integer"):
                table[number(row, "source", 0)] = number(row, "target", 0)
            else:
                table[required(row, "source")] = required(row, "target")
        return replace(value, value=tuple(table.get(item, item) for item in value.value))
    return replace(value, scaling=transformation(entry))


def transformation(parent: Node) -> Scaling:
    for node in parent.iterfind("*"):
        if tag_of(node) == "LinearTransformation":
            return number(node, "factor", 1.0), number(node, "offset", 0.0)
        if tag_of(node) == "BooleanMappingTransformation":
            table = {0.0: 0.0, 1.0: 1.0} | {number(e, "source", 0): number(e, "target", 0) for e in node.iterfind("*")}
            return table[1] - table[0], table[0]
        if tag_of(node).endswith("Transformation"):
            raise error_at(node, f"a {tag_of(node)} cannot be imported on a connection. Put the mapping into an FMU.")
    return IDENTITY
