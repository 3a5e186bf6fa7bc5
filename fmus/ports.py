"""What a component offers to a scenario: its variables, and ports made of their elements."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..models.core.arrays import Array
from ..units import Measure, Unit, conversion, parse_unit

# Flat, and floats but for texts and 64-bit integers, which are Python's own objects. A binary is a hexadecimal text.
Values = NDArray[Any]

FLOAT_TYPES = ("Float64", "Real")
TEXT_TYPES = ("String", "Binary")
WIDE_TYPES = ("Int64", "UInt64")  # which a float does not hold
_WHOLE_RANGES = {
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    **dict.fromkeys(("Integer", "Enumeration"), (-(2**31), 2**31 - 1)),
}


@dataclass(frozen=True, eq=False)
class FmuVariable:
    """A variable as its component declares it."""

    name: str
    reference: int
    type: str  # FMI's name for it: Float64, Real, Boolean, ...
    causality: str  # parameter, input, output, local, ...
    shape: tuple[int, ...] = ()
    unit: str = ""  # empty if none is stated
    start: Values | None = None
    doc: str = ""
    tunable: bool = False  # it may be set between steps
    definition: Unit | None = None  # the FMU's own definition of `unit`
    continuous: bool = False  # in FMI's sense: it may change without an event
    aliases: tuple[str, ...] = ()  # its other names, in FMI 3
    items: Mapping[str, int] = field(default_factory=dict)  # of an enumeration
    sizes_arrays: bool = False  # it is a structural parameter that gives a dimension
    relative: bool = False  # it is a difference, to which its unit's offset does not apply
    fixed: bool = False  # it keeps the value that it has after initialisation

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def numeric(self) -> bool:
        return self.type not in TEXT_TYPES

    @property
    def measure(self) -> Measure:
        return Measure(self.unit, self.definition, self.relative)

    @property
    def start_or_zero(self) -> Values:
        return np.zeros(self.size) if self.start is None else self.start

    @property
    def whole_range(self) -> tuple[int, int] | None:
        """The least and the greatest value, if it holds only whole numbers."""
        return (min(self.items.values()), max(self.items.values())) if self.items else _WHOLE_RANGES.get(self.type)


@dataclass(frozen=True)
class Element:
    """One number of a port: `gain` times one element of a variable, plus `offset`."""

    variable: FmuVariable
    index: int
    gain: float = 1.0
    offset: float = 0.0

    @property
    def scaled(self) -> bool:
        return (self.gain, self.offset) != (1, 0)

    def in_port(self, value: Any) -> Any:
        return value * self.gain + self.offset if self.scaled else value

    def in_variable(self, value: Any) -> Any:
        return (value - self.offset) / self.gain if self.scaled else value


@dataclass(frozen=True)
class Port:
    """A scalar, vector or matrix that scenarios set, connect and record as one."""

    elements: tuple[Element, ...]
    shape: tuple[int, ...]
    unit: str
    definition: Unit | None = None
    labels: tuple[tuple[int, ...], ...] = ()  # the indices along each axis, where an FMU's names do not count from 1
    relative: bool = False

    @property
    def indices(self) -> list[tuple[int, ...]]:
        """What each element is called in brackets."""
        return list(product(*(self.labels or (range(1, length + 1) for length in self.shape))))

    @property
    def numeric(self) -> bool:
        return self.elements[0].variable.numeric

    @property
    def causality(self) -> str:
        return self.elements[0].variable.causality

    @property
    def measure(self) -> Measure:
        return Measure(self.unit, self.definition, self.relative)

    @property
    def plain_unit(self) -> str:
        """Its unit for a model of ours that passes it on: 1 if we would read the name otherwise."""
        with suppress(InputError):
            if self.unit and conversion(self.measure.meaning, parse_unit(self.unit)) == (1, 0):
                return self.unit
        return "1"

    @property
    def doc(self) -> str:
        return self.elements[0].variable.doc

    @property
    def start(self) -> Array | None:
        """The start values (flat), if the variables have them as numbers."""
        values = []
        for element in self.elements:
            if element.variable.start is None or not element.variable.numeric:
                return None
            values.append(element.in_port(element.variable.start[element.index]))
        return np.array(values, dtype=float)


def port_of(variables: list[FmuVariable], shape: tuple[int, ...]) -> Port:
    """The variables' elements in a row, in the unit of the first."""
    elements = tuple(Element(variable, index) for variable in variables for index in range(variable.size))
    return Port(elements, shape, variables[0].unit, variables[0].definition, relative=variables[0].relative)


def ports_of(variables: Iterable[FmuVariable]) -> dict[str, Port]:
    """A port per variable, except that scalars named ``x[1]``, ``x[2]``, ... make the one port ``x``."""
    families: dict[str, dict[tuple[int, ...], FmuVariable]] = defaultdict(dict)
    for variable in variables:
        indexed = re.fullmatch(r"(.+)\[(\d+(?:, ?\d+)*)\]", variable.name)
        if indexed and not variable.shape:
            families[indexed[1]][tuple(map(int, indexed[2].split(",")))] = variable
        else:
            families[variable.name][()] = variable

    ports = {}
    for name, family in families.items():
        members = [family[index] for index in sorted(family)]
        labels = tuple(tuple(sorted(set(axis))) for axis in zip(*family, strict=False))
        shape = tuple(map(len, labels))
        kinds = {(len(index), v.causality, v.unit, v.relative, v.numeric) for index, v in family.items()}
        if () not in family and len(kinds) == 1 and prod(shape) == len(members):
            usual = all(axis == tuple(range(1, len(axis) + 1)) for axis in labels)
            ports[name] = replace(port_of(members, shape), labels=() if usual else labels)
        else:
            ports |= {member.name: port_of([member], member.shape) for member in members}
    return ports
