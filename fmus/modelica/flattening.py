"""A model as scalar symbols, equations and assertions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import casadi as ca
import numpy as np

from ...errors import suggestion
from ...models.core.arrays import Array
from ..layout import column
from .evaluation import Evaluator, Instantiation
from .scopes import Namespace, TypedMember
from .solving import Assertion, Residual, SolvedUnknowns, chosen, key, keys_in, listed
from .syntax import Declaration, Refusal, Syntax, at, outside
from .tensors import Tensor, described

_NO_VALUE = 1e-300  # of a parameter that the file leaves open: an FMU must give some number
_SLACK = 1e-6  # by which the solver's error may carry a variable past its `min` or `max`


@dataclass(frozen=True)
class ModelChanges:
    """What a scenario asks of a model's parameters."""

    arguments: Mapping[str, Any] = field(default_factory=dict)  # values in the place of those in the file
    given: frozenset[str] = frozenset()  # those that it sets, which then follow no other
    mapped: frozenset[str] = frozenset()  # those that it may set, through a port map


@dataclass(frozen=True)
class FlatVariable:
    """A parameter that follows others is none: its expression stands in its place."""

    declaration: Declaration
    typed: TypedMember
    role: Literal["parameter", "input", "variable", "initial"]  # the last: a parameter that initial equations give
    symbols: Tensor
    default: Array | None = None


class Structural(Exception):
    """These parameters shape the equations, so the model has to be read again with their values."""


class FlatModel(Instantiation):
    def __init__(self, namespace: Namespace, changes: ModelChanges, structural: set[str]) -> None:
        self.namespace, self.time, self.assertions = namespace, ca.SX.sym("time"), []
        self.variables: dict[str, FlatVariable] = {}
        self.rates: dict[int, ca.SX] = {}  # the symbol for each variable's derivative
        self.equations: list[Residual] = []
        self.initial_equations: list[Residual] = []
        self._changes, self._structural = changes, structural
        self._defaults, self._begun = SolvedUnknowns(), set[str]()
        self._evaluator = Evaluator(self, namespace)

        definition = namespace.definition
        types = {declaration.name: namespace.typed(declaration) for declaration in definition.declarations}
        texts = {name for name, typed in types.items() if typed.base == "String" and _is_fixed(typed)}
        open_to_change = [name for name, typed in types.items() if _is_settable(typed) and name not in texts]
        for name in changes.arguments.keys() - set(open_to_change):
            hint = suggestion(name, open_to_change)
            raise Refusal(f"{definition.name} has no parameter {name!r} to change. {hint}", definition.line)
        for declaration in definition.declarations:
            if declaration.name not in texts:
                with at(declaration.line):
                    self._declare(declaration, types[declaration.name])
        for section in definition.sections:
            if section.text == "equation":
                self.equations += self._residuals(self._evaluator, section)
            elif section.text == "initial equation":
                self.initial_equations += self._residuals(self._evaluator.given(self.time == 0), section)
            elif section.text == "algorithm":
                for name, value in self._evaluator.assigned(section).items():
                    self.equations += _equated(namespace.values[name], value, section.line)
            else:
                raise outside(f"a model with an `{section.text}` section", section.line)

    def instantiate(self, declaration: Declaration) -> Tensor:
        name, typed, binding = declaration.name, self.namespace.typed(declaration), declaration.modifier.value
        if name in self._begun:
            raise Refusal(f"the value or the size of {name} depends on itself. Break the circle.")
        self._begun.add(name)
        if typed.base == "String":
            raise outside(f"computing with the string {name}")
        if _is_fixed(typed):
            return self._parameter(declaration, typed)
        needed = "input" in typed.prefixes or any(size.kind == "colon" for size, _ in typed.sizes)
        value = self._evaluator.value(binding) if binding and needed else None
        symbols = Tensor.symbols(name, self._evaluator.shape(name, typed, value))
        if "input" in typed.prefixes:
            start = value or self.attribute(typed, "start", symbols.shape) or Tensor.of(np.zeros(symbols.shape))
            if value and not value.flat.is_constant():
                raise Refusal(f"the input {name} has an equation. Remove either that or the word `input`.")
            self.variables[name] = FlatVariable(declaration, typed, "input", symbols, self._default(start))
        else:
            self.variables[name] = FlatVariable(declaration, typed, "variable", symbols)
            self.rates |= {key(symbol): ca.SX.sym(f"der({symbol})") for symbol in symbols.elements}
        return symbols

    def derivative(self, value: Tensor) -> Tensor:
        steady = keys_in(self.symbols("parameter", "initial"))
        moving = [symbol for symbol in ca.symvar(value.flat) if key(symbol) not in steady]
        rates = self.rates | {key(self.time): ca.SX(1)}
        if others := [symbol for symbol in moving if key(symbol) not in rates]:
            raise Refusal(f"{listed(others)} cannot be differentiated. Take `der` of states, and of no input or `der`.")
        along = column([rates[key(symbol)] for symbol in moving])
        return Tensor(value.shape, column([ca.mtimes(ca.jacobian(value.flat, column(moving)), along)]))

    def number(self, value: ca.SX) -> float:
        if value.is_constant():
            return float(value)
        if keys_in(value) <= self._defaults.values.keys():
            raise Structural(
                *(name for name, each in self.variables.items() if ca.depends_on(value, each.symbols.flat))
            )
        raise outside("a size, an index or a choice of structure that changes during the run")

    def symbols(self, *roles: str) -> ca.SX:
        return column([variable.symbols.flat for variable in self.variables.values() if variable.role in roles])

    def attribute(self, typed: TypedMember, name: str, shape: tuple[int, ...]) -> Tensor | None:
        """Its value for each element."""
        if name not in typed.attributes:
            return None
        node, namespace = typed.attributes[name]
        value = Evaluator(self, namespace).value(node)
        if value.shape != shape[len(shape) - len(value.shape) :]:
            raise Refusal(f"`{name}` is {described(value.shape)} for {described(shape)}. Check the sizes.", node.line)
        with at(node.line):
            self._check_steady(f"`{name}`", value)
        return value.take(np.broadcast_to(value.places, shape))

    def _check_steady(self, what: str, value: Tensor) -> None:
        steady = keys_in(self.symbols("parameter", "initial"))
        if moving := [symbol for symbol in ca.symvar(value.flat) if key(symbol) not in steady]:
            raise Refusal(f"{what} depends on {listed(moving)}, which changes during the run. Use only parameters.")

    def _default(self, value: Tensor) -> Array:
        numbers = self._defaults.put_into(value.flat)
        if not numbers.is_constant() or not np.isfinite(ca.DM(numbers).full()).all():
            raise Refusal("this value is not a finite number before the run. Check what it is computed from.")
        return np.array(ca.DM(numbers).full()).reshape(value.shape)

    def _parameter(self, declaration: Declaration, typed: TypedMember) -> Tensor:
        name, binding, changes = declaration.name, declaration.modifier.value, self._changes
        value = _numbers(name, changes.arguments[name]) if name in changes.arguments else None
        value = value or (self._evaluator.value(binding) if binding else None)
        symbols = Tensor.symbols(name, self._evaluator.shape(name, typed, value))
        fixed = self.attribute(typed, "fixed", symbols.shape)
        if not value and fixed and not all(map(self.number, fixed.elements)):
            self.variables[name] = FlatVariable(declaration, typed, "initial", symbols)
            return symbols
        if not (value := value or self.attribute(typed, "start", symbols.shape)):
            if name in self._structural or not _is_settable(typed):
                raise Refusal(f"{name} has no value. Give it one here, or under `arguments`.")
            value = Tensor.of(np.full(symbols.shape, _NO_VALUE))
            self._assert(symbols.flat != _NO_VALUE, f"{name} has no value. Set it under `parameters`", declaration)
        self._check_steady(f"the parameter {name}", value)
        if not _is_settable(typed) or not (value.flat.is_constant() or name in changes.given | changes.mapped):
            return value

        default = Tensor.of(numbers := self._default(value))
        self.variables[name] = FlatVariable(declaration, typed, "parameter", symbols, numbers)
        self._defaults.values |= dict(zip(map(key, symbols.elements), default.elements, strict=True))
        if name not in changes.given:
            message = f"{name} is in the port map, and so cannot follow {listed(ca.symvar(value.flat))}. Set it itself"
            self._assert(ca.fabs(value.flat - default.flat) <= 1e-12 * ca.fabs(default.flat), message, declaration)
        if name in self._structural:
            message = f"{name} shapes the equations. Change it under `arguments`, not `parameters`"
            self._assert(symbols.flat == default.flat, message, declaration)
        return default if name in self._structural else symbols

    def _declare(self, declaration: Declaration, typed: TypedMember) -> None:
        """What a declaration says besides the name: its limits, and its equation."""
        name, line = declaration.name, declaration.line
        value = self._evaluator.value(reference := Syntax("name", line, name))
        for limit, sign, word in (("min", 1, "below"), ("max", -1, "above")):
            if bound := self.attribute(typed, limit, value.shape):
                slack = 0 if _is_fixed(typed) else _SLACK * (1 + ca.fabs(bound.flat))
                self._assert(sign * (value.flat - bound.flat) >= -slack, f"{name} is {word} its `{limit}`", declaration)
        if typed.base == "Integer":
            self._assert(value.flat == ca.floor(value.flat), f"{name} is not a whole number", declaration)
        if typed.base == "Boolean":
            self._assert(value.flat * (value.flat - 1) == 0, f"{name} is neither true nor false", declaration)
        if declaration.modifier.value and not _is_fixed(typed) and "input" not in typed.prefixes:
            equation = Syntax("equation", line, "", (reference, declaration.modifier.value))
            self.equations += self._residuals(self._evaluator, equation)

    def _assert(self, conditions: ca.SX, message: str, declaration: Declaration) -> None:
        self.assertions.append(Assertion(ca.logic_all(conditions), message, declaration.line))

    def _residuals(self, evaluator: Evaluator, node: Syntax) -> list[Residual]:
        with at(node.line):
            match node.kind, node.parts:
                case "block", parts:
                    return [each for part in parts for each in self._residuals(evaluator, part)]
                case "for", (block, *iterators):
                    return [each for inner in evaluator.loop(iterators) for each in self._residuals(inner, block)]
                case "if", (condition, then, otherwise):
                    return self._branched(evaluator, evaluator.value(condition).scalar, then, otherwise)
                case "equation", _:
                    sides = [(evaluator.value(left), right) for left, right in evaluator.sides(node)]
                    return [each for left, right in sides for each in _equated(left, right, node.line)]
            evaluator.check(node)
            return []

    def _branched(self, evaluator: Evaluator, holds: ca.SX, then: Syntax, otherwise: Syntax) -> list[Residual]:
        if holds.is_constant():
            return self._residuals(evaluator, then if float(holds) else otherwise)
        branches = [
            sorted(self._residuals(evaluator.given(condition), block), key=lambda residual: residual.left)
            for condition, block in ((holds, then), (ca.logic_not(holds), otherwise))
        ]
        rates = set(map(key, self.rates.values()))
        if len({(len(branch), *sorted(rates & keys_in(column([r.value for r in branch])))) for branch in branches}) > 1:
            if not keys_in(holds) <= self._defaults.values.keys():
                raise outside("an `if` on variables whose branches differ in their states or their number of equations")
            self.number(holds)
        return [
            Residual(chosen(holds, a.value, b.value), a.line, a.left if a.left == b.left else "")
            for a, b in zip(*branches, strict=True)
        ]


def _is_fixed(typed: TypedMember) -> bool:
    return bool(typed.prefixes & {"parameter", "constant"})


def _is_settable(typed: TypedMember) -> bool:
    return "parameter" in typed.prefixes and not typed.prefixes & {"final", "protected"}


def _numbers(name: str, given: Any) -> Tensor:
    try:
        return Tensor.of(given)
    except (TypeError, ValueError):
        raise Refusal(f"{name} cannot be {given!r}. Give a number, true or false, or a list of them.") from None


def _equated(left: Tensor, right: Tensor, line: int) -> list[Residual]:
    if left.shape != right.shape:
        raise Refusal(
            f"the left side is {described(left.shape)} and the right {described(right.shape)}. Make them fit."
        )
    pairs = zip(left.elements, right.elements, strict=True)
    return [Residual(a - b, line, str(a) if a.is_symbolic() else "") for a, b in pairs]
