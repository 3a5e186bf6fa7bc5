"""What a component offers to a scenario: its variables, and ports made of their elements."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import prod

import numpy as np

from ..errors import InputError
from ..models.core.arrays import Array
from ..units import Unit, parse_unit

TEXT_TYPES = ("String", "Binary", "Clock")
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
    start: Array | str | None = None  # flat
    doc: str = ""
    tunable: bool = False  # it may be set between steps
    definition: Unit | None = None  # the FMU's own definition of `unit`
    continuous: bool = False  # in FMI's sense: it may change without an event
    aliases: tuple[str, ...] = ()  # its other names, in FMI 3
    items: Mapping[str, int] = field(default_factory=dict)  # of an enumeration
    sizes_arrays: bool = False  # it is a structural parameter that gives a dimension

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def numeric(self) -> bool:
        return self.type not in TEXT_TYPES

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


@dataclass(frozen=True)
class Port:
    """A scalar, vector or matrix that scenarios set, connect and record as one."""

    elements: tuple[Element, ...]
    shape: tuple[int, ...]
    unit: str
    definition: Unit | None = None

    @property
    def causality(self) -> str:
        return self.elements[0].variable.causality

    @property
    def measure(self) -> Unit | str:
        """What to convert by: the unit's name, or the FMU's definition of a name that we do not know.

        The name comes first since exporters often leave the radian, or everything, out of a definition.
        """
        try:
            return parse_unit(self.unit) if self.definition else self.unit
        except InputError:
            return self.definition or self.unit

    @property
    def doc(self) -> str:
        return self.elements[0].variable.doc

    @property
    def start(self) -> Array | None:
        """The start values (flat), if the variables have them as numbers."""
        values = []
        for element in self.elements:
            if not isinstance(element.variable.start, np.ndarray):
                return None
            values.append(element.variable.start[element.index] * element.gain + element.offset)
        return np.array(values)


def port_of(variables: list[FmuVariable], shape: tuple[int, ...]) -> Port:
    """The variables' elements in a row, in the unit of the first."""
    elements = tuple(Element(variable, index) for variable in variables for index in range(variable.size))
    return Port(elements, shape, variables[0].unit, variables[0].definition)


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
        shape = tuple(len(set(axis)) for axis in zip(*family, strict=False))
        alike = len({(len(index), member.causality, member.unit) for index, member in family.items()}) == 1
        if () not in family and alike and prod(shape) == len(members):
            ports[name] = port_of(members, shape)
        else:
            ports |= {member.name: port_of([member], member.shape) for member in members}
    return ports
