"""Modelica source as plain data, and the refusal of a line of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...errors import InputError

EXPORT = "export an FMU from a Modelica tool, such as OpenModelica, and give it as `fmu:`."


class Refusal(InputError):
    """What is wrong with the source. A line of 0 is filled in by the nearest `at`."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


def outside(what: str, line: int = 0) -> Refusal:
    """The refusal of valid Modelica."""
    return Refusal(f"{what} is outside the Modelica that attitwin reads. To keep it, {EXPORT}", line)


@contextmanager
def at(line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Refusal(str(error), getattr(error, "line", 0) or line) from None


@dataclass(frozen=True)
class Syntax:
    """An expression, an equation or a statement. Each kind has these `text`; and `parts`:

    number, string: the literal         name: the dotted name; subscripts      colon, end
    operator: its sign; operands        range: start, (step,) stop             array, tuple, block: members
    matrix: a block for each row        call: the name; arguments              named: the name; the argument
    generator: the term, iterators      iterator: the name; the range          for: the block, iterators
    if: condition, then, else           equation, assignment: left, right      outside: what it is
    """

    kind: str
    line: int
    text: str = ""
    parts: tuple["Syntax", ...] = ()


@dataclass(frozen=True)
class Modifier:
    """``(members) = value``. `each` is left out, since an attribute is always spread over the leading dimensions."""

    line: int
    value: Syntax | None = None
    members: dict[str, "Modifier"] = field(default_factory=dict)

    def over(self, inner: "Modifier") -> "Modifier":
        merged = {
            name: member.over(inner.members[name]) if name in inner.members else member
            for name, member in self.members.items()
        }
        return Modifier(self.line, self.value or inner.value, inner.members | merged)


@dataclass(frozen=True)
class Declaration:
    """A component, or the base that a class extends or is short for."""

    name: str
    line: int
    type: str
    prefixes: frozenset[str]  # parameter, input, final, protected, ...
    sizes: tuple[Syntax, ...]
    modifier: Modifier
    doc: str = ""


@dataclass
class ClassDefinition:
    name: str
    line: int
    kind: str  # model, package, function, type, enumeration, ...
    doc: str = ""
    bases: list[Declaration] = field(default_factory=list)
    members: dict[str, "Declaration | ClassDefinition"] = field(default_factory=dict)
    imports: list[tuple[str, str]] = field(default_factory=list)  # the short name or *, and the full name
    sections: list[Syntax] = field(default_factory=list)  # blocks with a text such as "initial equation"

    def add(self, member: "Declaration | ClassDefinition") -> None:
        if self.members.setdefault(member.name, member) is not member:
            raise Refusal(f"{member.name} is declared twice. Keep one.", member.line)

    @property
    def declarations(self) -> list[Declaration]:
        return [member for member in self.members.values() if isinstance(member, Declaration)]
