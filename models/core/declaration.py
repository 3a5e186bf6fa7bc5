"""Declaring a model as in Modelica: variables with units first, then equations."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Literal, TypeVar, cast

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from .arrays import Array

Role = Literal["parameter", "input", "state", "output"]
F = TypeVar("F", bound=Callable[..., "Model"])
MARKED: dict[str, Callable[..., "Model"]] = {}  # by `library_model`, in the modules imported so far


@dataclass(frozen=True, eq=False)
class Variable:
    """One named scalar, vector or matrix of a model."""

    name: str
    role: Role
    shape: tuple[int, ...]
    value: ca.SX  # a column, a matrix row by row: the symbols, or for an output its equation
    start: Array | None  # of a parameter or an input
    unit: str
    frame: str
    doc: str
    exposed: bool = True  # false for a state that is no output
    minimum: float | None = None
    maximum: float | None = None

    @property
    def size(self) -> int:
        return int(self.value.numel())


@dataclass(frozen=True, eq=False)
class Lookup:
    """One row of a table, picked at run time."""

    row: ca.SX
    table: Array | Variable
    index: ca.SX


@dataclass(eq=False)
class Equations:
    """All that a model has declared. Equations of states are keyed by the state's name."""

    variables: dict[str, Variable] = field(default_factory=dict)
    starts: dict[str, ca.SX] = field(default_factory=dict)
    derivatives: dict[str, ca.SX] = field(default_factory=dict)
    updates: dict[str, ca.SX] = field(default_factory=dict)
    normals: list[ca.SX] = field(default_factory=list)
    uniforms: list[ca.SX] = field(default_factory=list)
    lookups: list[Lookup] = field(default_factory=list)
    requirements: list[tuple[ca.SX, str]] = field(default_factory=list)
    step_limits: list[ca.SX] = field(default_factory=list)

    def having(self, role: Role) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.role == role]

    def count(self) -> int:
        """How many declarations there are. They are only ever added."""
        return sum(len(declarations) for declarations in vars(self).values())


class Model:
    """A model: declare its variables, then state its equations with CasADi on the symbols returned.

    A step of the FMU from t to t + h draws the noise, applies each `update` at t, and integrates each
    `der` to t + h with the inputs held. A model with a `der` is *continuous*, and its outputs are those
    at t + h. A model with none is *sampled*: its outputs come from the inputs and states at t, and hold
    over the step.

    `time` (s) and `step` (h, in s) are symbols that any equation may use. Units are written as in
    Modelica: ``"kg.m2"``, ``"rad/s"``, ``"1"``.
    """

    def __init__(self, name: str, doc: str = "") -> None:
        self.name = _identifier(name, "a model")
        self.doc = doc
        self.time = ca.SX.sym("time")
        self.step = ca.SX.sym("step")
        self._equations = Equations()

    def parameter(
        self,
        name: str,
        start: ArrayLike,
        *,
        unit: str = "1",
        frame: str = "",
        doc: str = "",
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> ca.SX:
        """A value that is set at run time, before or between steps. It has the shape of `start`."""
        values = self._numbers(name, start)
        symbols = ca.SX.sym(name, values.size)
        return self._add(
            Variable(name, "parameter", values.shape, symbols, values, unit, frame, doc, True, minimum, maximum)
        )

    def input(self, name: str, start: ArrayLike, *, unit: str = "1", frame: str = "", doc: str = "") -> ca.SX:
        """A signal from another component, held over each step. It has the shape of `start`."""
        values = self._numbers(name, start)
        return self._add(Variable(name, "input", values.shape, ca.SX.sym(name, values.size), values, unit, frame, doc))

    def state(
        self,
        name: str,
        start: ArrayLike | ca.SX,
        *,
        unit: str = "1",
        frame: str = "",
        doc: str = "",
        output: bool = True,
    ) -> ca.SX:
        """A variable that `der` or `update` moves. It is also an output, unless `output` is false.

        Numbers as `start` declare the parameter ``NAME_start``. An expression of parameters, inputs
        and noise is an initial equation instead.
        """
        if not isinstance(start, ca.SX):
            start = self.parameter(f"{name}_start", start, unit=unit, frame=frame, doc=f"Start value of {name}")
        symbols = ca.SX.sym(name, start.numel())
        state = self._add(Variable(name, "state", _shape(start), symbols, None, unit, frame, doc, output))
        self._equations.starts[name] = _column(start)
        return state

    def output(self, name: str, value: ca.SX, *, unit: str = "1", frame: str = "", doc: str = "") -> ca.SX:
        """A signal for other components. Returns `value`."""
        value = ca.SX(value)
        return self._add(Variable(name, "output", _shape(value), _column(value), None, unit, frame, doc))

    def der(self, state: ca.SX, derivative: ca.SX) -> None:
        """The time derivative of a state."""
        self._equate(self._equations.derivatives, "der", state, derivative)

    def update(self, state: ca.SX, value: ca.SX) -> None:
        """The value that a state takes at the start of each step, from the values just before."""
        self._equate(self._equations.updates, "update", state, value)

    def normal(self, size: int = 1) -> ca.SX:
        """Standard normal noise, drawn anew at each step. The parameter ``seed`` repeats it."""
        return self._noise(self._equations.normals, size)

    def uniform(self, size: int = 1) -> ca.SX:
        """Noise uniform between 0 and 1, drawn anew at each step. The parameter ``seed`` repeats it."""
        return self._noise(self._equations.uniforms, size)

    def lookup(self, table: ArrayLike | ca.SX, index: ca.SX) -> ca.SX:
        """Row floor(`index`) of a matrix of numbers or a matrix parameter, picked at the start of each step.

        An index beyond either end gives the row at that end.
        """
        source: Array | Variable
        source = self._find("parameter", table) if isinstance(table, ca.SX) else self._numbers("lookup", table)
        if len(source.shape) != 2:
            raise InputError(f"model {self.name}: lookup needs a matrix, not the shape {source.shape}.")
        row = ca.SX.sym("row", source.shape[1])
        self._equations.lookups.append(Lookup(row, source, ca.SX(index)))
        return row

    def require(self, condition: ca.SX, message: str) -> None:
        """Stop the run with `message` if the condition is false at the start of a step."""
        self._equations.requirements.append((ca.mmin(ca.SX(condition)), message))

    def limit_step(self, longest: ca.SX | float) -> None:
        """Split each step into equal Runge-Kutta steps of at most `longest` seconds."""
        self._equations.step_limits.append(ca.SX(longest))

    def _numbers(self, name: str, given: ArrayLike) -> Array:
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 2 or not values.size or not np.isfinite(values).all():
            raise InputError(f"model {self.name}: give {name} as a finite number, or a vector or matrix of them.")
        return values

    def _add(self, variable: Variable) -> ca.SX:
        _identifier(variable.name, f"a variable of {self.name}")
        if variable.name == "time" or variable.name in self._equations.variables:
            raise InputError(f"model {self.name}: the name {variable.name!r} is taken. Choose another.")
        self._equations.variables[variable.name] = variable
        return ca.reshape(variable.value, *variable.shape[::-1]).T if len(variable.shape) == 2 else variable.value

    def _find(self, role: Role, symbols: ca.SX) -> Variable:
        column = _column(ca.SX(symbols))
        for variable in self._equations.having(role):
            if variable.size == column.numel() and ca.is_equal(variable.value, column):
                return variable
        raise InputError(f"model {self.name}: pass a whole {role}, as `{role}()` returned it.")

    def _equate(self, equations: dict[str, ca.SX], kind: str, state: ca.SX, value: ca.SX) -> None:
        variable, column = self._find("state", state), _column(ca.SX(value))
        if variable.name in equations:
            raise InputError(f"model {self.name}: {kind}({variable.name}) is stated twice. Keep one.")
        if column.numel() != variable.size:
            raise InputError(
                f"model {self.name}: {kind}({variable.name}) has {column.numel()} values, "
                f"but the state has {variable.size}."
            )
        equations[variable.name] = column

    def _noise(self, draws: list[ca.SX], size: int) -> ca.SX:
        if not self._equations.normals and not self._equations.uniforms:
            self.parameter("seed", 0, doc="With the instance's name, picks the stream of noise", minimum=0)
        draws.append(ca.SX.sym("noise", size))
        return draws[-1]


def library_model(declare: F) -> F:
    """Marks a function that declares the model of its own name for the library, and caches what it returns."""
    MARKED[declare.__name__] = cached = cache(declare)
    return cast(F, cached)


def equations_of(model: Model) -> Equations:
    """What `model` has declared, for the package's compilers and optimisers."""
    return model._equations


def _identifier(name: str, what: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
        raise InputError(f"{name!r} cannot name {what}. Use a letter, then letters, digits and underscores.")
    return name


def _shape(value: ca.SX) -> tuple[int, ...]:
    rows, columns = value.shape
    return (rows, columns) if columns > 1 else (rows,) if rows > 1 else ()


def _column(value: ca.SX) -> ca.SX:
    return ca.densify(ca.vec(value.T))
