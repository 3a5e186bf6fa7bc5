"""Looking up names: in a class, its bases and its imports, then in the classes around it."""

import re
from dataclasses import dataclass, field, replace

from ...errors import suggestion
from .library import NAMES, TYPES, in_version_4
from .syntax import ClassDefinition, Declaration, Modifier, Refusal, Syntax, at, outside
from .tensors import Tensor

_ATTRIBUTES = {"start", "fixed", "unit", "min", "max", "nominal", "displayUnit", "quantity", "stateSelect", "unbounded"}
_PREFIXES = {"parameter", "constant", "input", "output", "final", "protected", "replaceable", "inner"}


@dataclass(frozen=True)
class Member:
    declaration: Declaration
    owner: "Namespace"


@dataclass(frozen=True)
class TypedMember:
    """A declaration with all that its type adds. Each expression comes with the class whose names it uses."""

    base: str  # Real, Integer, Boolean or String
    prefixes: frozenset[str]
    sizes: list[tuple[Syntax, "Namespace"]]
    attributes: dict[str, tuple[Syntax, "Namespace"]]


@dataclass(eq=False)
class Namespace:
    """A class with what it inherits, and the values that its components have been given so far."""

    definition: ClassDefinition
    parent: "Namespace | None" = None
    values: dict[str, Tensor] = field(default_factory=dict)
    inner: dict[str, "Namespace"] = field(default_factory=dict)

    def member(self, name: str) -> "Member | Namespace | None":
        found = self.definition.members.get(name)
        if isinstance(found, ClassDefinition):
            if name not in self.inner:
                self.inner[name] = Namespace(self._with_bases(found), self)
            return self.inner[name]
        return Member(found, self) if found else None

    def find(self, name: str) -> "Member | Namespace | str":
        """A component, a class, or else the full name of something that is not in the file."""
        first, *rest = name.split(".")
        found = self._visible(first) if first else self._root().find(rest.pop(0))
        for part in rest:
            if isinstance(found, Member):
                raise outside(f"the part {name} of a component")
            if isinstance(found, str):
                found = f"{found}.{part}"
            elif member := found.member(part):
                found = member
            else:
                raise Refusal(f"{found.definition.name} has no {part}. {suggestion(part, found.definition.members)}")
        return in_version_4(found) if isinstance(found, str) else found

    def typed(self, declaration: Declaration) -> TypedMember:
        with at(declaration.line):
            for prefix in declaration.prefixes - _PREFIXES:
                raise outside(f"a declaration with `{prefix}`")
            found = self.find(declaration.type)
            if isinstance(found, str) and found in TYPES:
                base, unit, prefix = TYPES[found]
                units = {"unit": (Syntax("string", declaration.line, unit), self)} if unit else {}
                inner = TypedMember(base, frozenset({prefix} - {""}), [], units)
            elif isinstance(found, Namespace) and found.definition.kind == "enumeration":
                ends = {"min": 1, "max": len(found.definition.members)}
                limits = {name: (Syntax("number", declaration.line, str(end)), self) for name, end in ends.items()}
                inner = TypedMember("Integer", frozenset(), [], limits)
            elif isinstance(found, Namespace) and _is_alias(found.definition):
                inner = found.typed(found.definition.bases[0])
            elif isinstance(found, Namespace) or re.match(r"Modelica\.(?!Units)", str(found)):
                raise outside(f"a component of the class {declaration.type}")
            else:
                raise Refusal(f'the type {declaration.type} is not known. Import it, or write Real(unit="...").')
        attributes = dict(inner.attributes)
        for name, modifier in declaration.modifier.members.items():
            if name not in _ATTRIBUTES or modifier.members or not modifier.value:
                raise Refusal(f"{name} is no attribute with a value. {suggestion(name, _ATTRIBUTES)}", modifier.line)
            attributes[name] = modifier.value, self
        sizes = [(size, self) for size in declaration.sizes] + inner.sizes
        return TypedMember(inner.base, declaration.prefixes | inner.prefixes, sizes, attributes)

    def _root(self) -> "Namespace":
        return self.parent._root() if self.parent else self

    def _visible(self, name: str) -> "Member | Namespace | str":
        if found := self.member(name):
            return found
        imports = self.definition.imports
        if len(named := {full for short, full in imports if short == name}) > 1:
            raise Refusal(f"{name} is imported twice. Keep one.")
        if named:
            return self._root().find(named.pop())
        for package in (self._root().find(full) for short, full in imports if short == "*"):
            if isinstance(package, Namespace) and (found := package.member(name)):
                return found
            full = in_version_4(f"{package}.{name}") if isinstance(package, str) else ""
            if full and any(f"{known}.".startswith(f"{full}.") for known in NAMES):
                return full
        return self.parent._visible(name) if self.parent else name

    def _with_bases(self, own: ClassDefinition) -> ClassDefinition:
        """A class of this package, with the members and equations of the others there that it extends."""
        if own.kind in ("type", "connector") or not own.bases:
            return own
        whole = ClassDefinition(own.name, own.line, own.kind, own.doc, imports=list(own.imports))
        for base in own.bases:
            with at(base.line):
                found = Namespace(own, self).find(base.type)
            if isinstance(found, str) and found.startswith("Modelica.") and ".Icons." in found:
                continue
            if not isinstance(found, Namespace) or found.parent is not self or base.sizes:
                raise outside(f"extending {base.type}, which is not beside {own.name} in this file,", base.line)
            members = dict(found.definition.members)
            for name, modifier in base.modifier.members.items():
                members[name] = _modified(found.definition, name, modifier)
            for member in members.values():
                whole.add(member)
            whole.imports += found.definition.imports
            whole.sections += found.definition.sections
        for member in own.members.values():
            whole.add(member)
        for name, member in whole.members.items():  # one class's name must not capture another's use of the package's
            if len(whole.members) > len(own.members) and isinstance(self._visible(name), Member):
                raise Refusal(
                    f"{name} hides a constant of the package in a class that extends. Rename it.", member.line
                )
        whole.sections += own.sections
        return whole


def _is_alias(definition: ClassDefinition) -> bool:
    return definition.kind in ("type", "connector") and len(definition.bases) == 1 and not definition.members


def _modified(base: ClassDefinition, name: str, modifier: Modifier) -> Declaration:
    member = base.members.get(name)
    if not isinstance(member, Declaration) or "final" in member.prefixes:
        raise Refusal(f"{base.name} has no {name} that can be modified. Remove it.", modifier.line)
    return replace(member, modifier=modifier.over(member.modifier))
