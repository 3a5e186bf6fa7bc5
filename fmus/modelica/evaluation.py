"""The values of expressions, and of calls of the file's own functions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...errors import suggestion
from .library import CONSTANTS, FUNCTIONS, call_library, matrix_power
from .scopes import Member, Namespace, TypedMember
from .solving import Assertion, chosen
from .syntax import Declaration, Refusal, Syntax, at, outside
from .tensors import Tensor, concatenated, described, elementwise, joined, misfit, operate

_MOST_ELEMENTS = 10_000  # of a size or a range: each element becomes code of its own
_REDUCTIONS = {"sum": ca.plus, "product": ca.times, "min": ca.fmin, "max": ca.fmax}
_EVENTS = {"pre", "edge", "change", "sample", "initial", "terminal", "delay", "reinit", "terminate", "previous", "hold"}
_UNASSIGNED = ca.SX.sym("unassigned")


class Instantiation(ABC):
    """What expressions need of the model that they are in."""

    namespace: Namespace
    time: ca.SX
    assertions: list[Assertion]

    @abstractmethod
    def instantiate(self, declaration: Declaration) -> Tensor:
        """The value of one of the model's components."""

    @abstractmethod
    def derivative(self, value: Tensor) -> Tensor: ...

    @abstractmethod
    def number(self, value: ca.SX) -> float:
        """A value that shapes the equations, and so must be known before the run."""


@dataclass(frozen=True)
class Evaluator:
    model: Instantiation
    namespace: Namespace
    iterators: Mapping[str, Tensor] = field(default_factory=dict)
    end: int | None = None  # within a subscript
    guard: ca.SX = field(default_factory=lambda: ca.SX(1))  # whether the branches that lead here are taken

    def value(self, node: Syntax) -> Tensor:
        with at(node.line):
            match node.kind:
                case "number":
                    return Tensor.of(float(node.text))
                case "name":
                    whole = self._named(node.text)
                    return whole.take(self._places(whole, node)) if node.parts else whole
                case "end" if self.end is not None:
                    return Tensor.of(self.end)
                case "operator":
                    first, *second = map(self.value, node.parts)
                    if node.text == "^" and len(first.shape) == 2:
                        return matrix_power(first, self.whole(*second))
                    return operate(node.text, first, *second)
                case "range":
                    return self._range(*(self.model.number(self.value(part).scalar) for part in node.parts))
                case "if":
                    return self._chosen(*node.parts)
                case "array" if node.parts[0].kind == "generator":
                    return self._generated(*node.parts[0].parts)
                case "array":
                    return joined(list(map(self.value, node.parts)), np.stack)
                case "matrix":
                    rows = [list(map(self.value, row.parts)) for row in node.parts]
                    rank = max(2, *(len(part.shape) for row in rows for part in row))
                    return concatenated(0, [concatenated(1, row, rank) for row in rows])
                case "call":
                    return self.results(node)[0]
            raise outside(node.text if node.kind == "outside" else f"this use of `{node.kind}`")

    def whole(self, value: Tensor) -> int:
        number = self.model.number(value.scalar)
        if not number.is_integer() or abs(number) > _MOST_ELEMENTS:
            raise Refusal(f"{number:g} cannot be a size or an index. Give a whole number up to {_MOST_ELEMENTS}.")
        return int(number)

    def shape(self, name: str, typed: TypedMember, value: Tensor | None) -> tuple[int, ...]:
        """As declared. The value must have it, and gives any size that is a colon."""
        sizes = [
            ":" if size.kind == "colon" else self.whole(Evaluator(self.model, namespace).value(size))
            for size, namespace in typed.sizes
        ]
        shape = value.shape if value else tuple(size for size in sizes if isinstance(size, int) and size >= 0)
        if len(shape) != len(sizes) or any(
            size not in (":", length) for size, length in zip(sizes, shape, strict=True)
        ):
            given = described(shape) if value else "none"
            raise Refusal(f"{name} is declared as {described(sizes)}, but its value is {given}. Check the sizes.")
        return shape

    def loop(self, iterators: Sequence[Syntax]) -> Iterator["Evaluator"]:
        """An evaluator for each pass, with the first iterator outermost."""
        if not iterators:
            yield self
            return
        span = self.value(iterators[0].parts[0])
        if len(span.shape) != 1:
            raise misfit("`for`", span)
        for element in span.elements:
            inner = replace(self, iterators={**self.iterators, iterators[0].text: Tensor((), element)})
            yield from inner.loop(iterators[1:])

    def given(self, condition: ca.SX) -> "Evaluator":
        return replace(self, guard=ca.logic_and(self.guard, condition))

    def results(self, call: Syntax) -> list[Tensor]:
        found = call.text if call.text in ("der", "initial") else self.namespace.find(call.text)
        if isinstance(found, Namespace) and found.definition.kind == "function":
            return self._called(found, call.parts)
        if isinstance(found, Member):
            if call.text not in FUNCTIONS:
                raise Refusal(f"{call.text} is no function. For an element, write {call.text}[1].")
            found = call.text  # a variable may be named like a built-in function
        if found in _REDUCTIONS and [part.kind for part in call.parts] == ["generator"]:
            term, *iterators = call.parts[0].parts
            if terms := [inner.value(term) for inner in self.loop(iterators)]:
                return [reduce(partial(elementwise, call.text, _REDUCTIONS[str(found)]), terms)]
            return [call_library(call.text, [Tensor.of([])], self.whole)]
        if found == "der" and len(call.parts) == 1:
            return [self.model.derivative(self.value(call.parts[0]))]
        if isinstance(found, str) and found in FUNCTIONS:
            return [call_library(found, list(map(self.value, call.parts)), self.whole)]
        if isinstance(found, str) and "." not in found and found not in _EVENTS:
            raise Refusal(f"the function {found} is not known. Define it in this file, or check its name.")
        raise outside(f"`{call.text}`")

    def check(self, node: Syntax) -> None:
        """An `assert`. Nothing else stands alone as an equation or a statement."""
        if node.kind != "call" or node.text != "assert":
            raise outside(node.text if node.kind == "outside" else f"`{node.text}`")
        condition, message, level = self._matched(["condition", "message", "level"], node.parts).values()
        if not condition or not message:
            raise Refusal('give `assert` a condition and a message, as in assert(x > 0, "x is not positive").')
        if level and level.text != "AssertionLevel.error":
            raise Refusal("an `assert` can only stop the run, not warn. Remove it, or its level.")
        holds = ca.logic_or(ca.logic_not(self.guard), self.value(condition).scalar)
        self.model.assertions.append(Assertion(holds, _wording(message), node.line))

    def _named(self, name: str) -> Tensor:
        if name in self.iterators:
            return self.iterators[name]
        found = self.namespace.find(name)
        if isinstance(found, Member):
            owner, declaration = found.owner, found.declaration
            if declaration.name not in owner.values:
                ours = owner is self.model.namespace
                with at(declaration.line):
                    made = self.model.instantiate(declaration) if ours else self._local(owner, declaration)
                owner.values[declaration.name] = made
            return owner.values[declaration.name]
        if found == "time":
            return Tensor((), self.model.time)
        if isinstance(found, str) and found in CONSTANTS:
            return Tensor.of(CONSTANTS[found])
        if isinstance(found, str) and found.startswith("Modelica."):
            raise Refusal(f"{found} is not among the constants that attitwin knows. Write its value.")
        raise Refusal(f"{name} is not declared. {suggestion(name, self.namespace.definition.members)}")

    def _local(self, owner: Namespace, declaration: Declaration) -> Tensor:
        """A package's constant, or a function's variable as it starts."""
        inner, binding, typed = Evaluator(self.model, owner), declaration.modifier.value, owner.typed(declaration)
        if (owner.definition.kind != "function" and not (binding and "constant" in typed.prefixes)) or (
            "input" in typed.prefixes and not binding
        ):
            raise Refusal(f"{declaration.name} of {owner.definition.name} has no value here. Give it one.")
        value = inner.value(binding) if binding else None
        shape = inner.shape(declaration.name, typed, value)
        return value or _unassigned(shape)

    def _places(self, whole: Tensor, reference: Syntax) -> NDArray[np.intp]:
        places = whole.places
        if len(reference.parts) > len(whole.shape):
            raise Refusal(f"{reference.text} is {described(whole.shape)}, and has too many subscripts. Remove one.")
        for axis, subscript in reversed(list(enumerate(reference.parts))):
            if subscript.kind != "colon":
                given = replace(self, end=whole.shape[axis]).value(subscript)
                indices = [self.whole(Tensor((), element)) for element in given.elements]
                if len(given.shape) > 1 or not all(1 <= index <= whole.shape[axis] for index in indices):
                    raise Refusal(f"{reference.text} has no index {str(indices)[1:-1]}. Use 1 to {whole.shape[axis]}.")
                places = np.take(places, np.array(indices, int).reshape(given.shape) - 1, axis)
        return places

    def _range(self, *numbers: float) -> Tensor:
        first, step, last = numbers if len(numbers) == 3 else (numbers[0], 1, numbers[1])
        if not step or not abs((last - first) / step) < _MOST_ELEMENTS:
            raise Refusal(f"this range has more than {_MOST_ELEMENTS} values. Check its step.")
        return Tensor.of(first + step * np.arange(math.floor((last - first) / step + 1e-12) + 1))

    def _chosen(self, condition: Syntax, then: Syntax, otherwise: Syntax) -> Tensor:
        holds = self.value(condition).scalar
        if holds.is_constant():
            return self.value(then if float(holds) else otherwise)
        a, b = self.given(holds).value(then), self.given(ca.logic_not(holds)).value(otherwise)
        if a.shape != b.shape:
            return a if self.model.number(holds) else b
        return Tensor(a.shape, chosen(holds, a.flat, b.flat))

    def _generated(self, term: Syntax, *iterators: Syntax) -> Tensor:
        """``{term for i in a, j in b}``, in which the last iterator gives the first dimension."""
        if not iterators:
            return self.value(term)
        parts = [inner._generated(term, *iterators[:-1]) for inner in self.loop(iterators[-1:])]
        return joined(parts, np.stack) if parts else Tensor.of([])

    def _matched(self, names: list[str], arguments: Sequence[Syntax]) -> dict[str, Syntax | None]:
        given = [
            (a.text, a.parts[0]) if a.kind == "named" else ([*names[n:], ""][0], a) for n, a in enumerate(arguments)
        ]
        if len(dict(given)) < len(given) or not dict(given).keys() <= set(names):
            raise Refusal(f"these arguments do not fit. Give each of {', '.join(names)} at most once.")
        return {name: dict(given).get(name) for name in names}

    def _called(self, function: Namespace, arguments: Sequence[Syntax]) -> list[Tensor]:
        definition, frame = function.definition, Namespace(function.definition, function.parent)
        types = {declaration.name: frame.typed(declaration) for declaration in definition.declarations}
        given = self._matched([name for name, typed in types.items() if "input" in typed.prefixes], arguments)
        frame.values |= {name: self.value(argument) for name, argument in given.items() if argument}
        inner = Evaluator(self.model, frame, guard=self.guard)
        for name, typed in types.items():
            inner.shape(f"{name} of {definition.name}", typed, inner._named(name))
        for section in definition.sections:
            if section.text != "algorithm":
                raise outside(f"a function with `{section.text}`", section.line)
            inner._execute(section)
        results = [frame.values[name] for name, typed in types.items() if "output" in typed.prefixes]
        if not results or any(ca.depends_on(result.flat, _UNASSIGNED) for result in results):
            raise Refusal(f"{definition.name} may leave its result without a value. Assign it.", definition.line)
        return results

    def assigned(self, algorithm: Syntax) -> dict[str, Tensor]:
        """What an algorithm of the model makes of the variables that it assigns."""
        values, before = self.namespace.values, dict(self.namespace.values)
        names = [name for name in before if name in set(_targets(algorithm))]
        values |= {name: _unassigned(before[name].shape) for name in names}
        self._execute(algorithm)
        results = {name: values[name] for name in names}
        values |= before
        for name, result in results.items():
            if ca.depends_on(result.flat, _UNASSIGNED):
                raise Refusal(f"{name} may be without a value here. Assign all of it before any use.", algorithm.line)
        return results

    def _execute(self, statement: Syntax) -> None:
        with at(statement.line):
            match statement.kind, statement.parts:
                case "block", parts:
                    for part in parts:
                        self._execute(part)
                case "for", (block, *iterators):
                    for inner in self.loop(iterators):
                        inner._execute(block)
                case "if", (condition, then, otherwise):
                    self._branch(self.value(condition).scalar, then, otherwise)
                case "assignment", _:
                    for target, value in self.sides(statement):
                        self._assign(target, value)
                case _:
                    self.check(statement)

    def sides(self, equation: Syntax) -> list[tuple[Syntax, Tensor]]:
        """The left side with the value on the right, or each of ``(a, b) = f(x)`` with its result."""
        left, right = equation.parts
        if left.kind != "tuple":
            return [(left, self.value(right))]
        results = self.results(right) if right.kind == "call" else []
        if len(results) < len(left.parts):
            raise Refusal(f"the right side does not have {len(left.parts)} results. Call a function that has.")
        return [(target, value) for target, value in zip(left.parts, results, strict=False) if target.kind != "colon"]

    def _branch(self, holds: ca.SX, then: Syntax, otherwise: Syntax) -> None:
        if holds.is_constant():
            self._execute(then if float(holds) else otherwise)
            return
        values, before = self.namespace.values, dict(self.namespace.values)
        self.given(holds)._execute(then)
        taken = dict(values)
        values |= before
        self.given(ca.logic_not(holds))._execute(otherwise)
        values |= {name: Tensor(a.shape, chosen(holds, a.flat, values[name].flat)) for name, a in taken.items()}

    def _assign(self, target: Syntax, value: Tensor) -> None:
        if target.kind != "name" or target.text not in self.namespace.values:
            raise Refusal(f"{target.text} is no variable that `:=` can assign. Declare it, or write an equation.")
        whole = self.namespace.values[target.text]
        places, changed = self._places(whole, target), whole.elements
        if np.shape(places) != value.shape:
            raise misfit("`:=`", whole.take(places), value)
        for place, element in zip(np.ravel(places), value.elements, strict=True):
            changed[place] = element
        self.namespace.values[target.text] = Tensor(whole.shape, ca.vertcat(ca.SX(0, 1), *changed))


def _unassigned(shape: tuple[int, ...]) -> Tensor:
    return Tensor((), _UNASSIGNED).take(np.zeros(shape, int))


def _targets(statement: Syntax) -> Iterator[str]:
    if statement.kind == "assignment":
        left = statement.parts[0]
        yield from (target.text for target in (left.parts if left.kind == "tuple" else [left]))
    else:
        yield from (name for part in statement.parts for name in _targets(part))


def _wording(message: Syntax) -> str:
    """A message's text. What is computed at run time, as by String(x), becomes dots."""
    if message.kind == "operator":
        return "".join(map(_wording, message.parts))
    return message.text if message.kind == "string" else "..."
