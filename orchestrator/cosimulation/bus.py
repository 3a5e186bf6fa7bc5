"""The bus: one array with a slot for each element of every variable that is linked or recorded."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...fmus.instances import Instance
from ...fmus.ports import FLOAT_TYPES, WIDE_TYPES, FmuVariable, Values
from ...models.core.arrays import Array
from .system import Pin, Signal, System

ZERO_SLOT = 0  # the bus holds zero here, so a constant is an offset from it

Term = tuple[int, float, float]  # slot, gain, offset


@dataclass(frozen=True)
class Gather:
    """Values taken from the bus."""

    slots: NDArray[np.int64]
    gains: Array
    offsets: Array

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Gather":
        slots, gains, offsets = np.array(list(terms), dtype=float).reshape(-1, 3).T.copy()
        return cls(slots.astype(np.int64), gains, offsets)

    def values(self, bus: Array) -> Array:
        return bus[self.slots] * self.gains + self.offsets


@dataclass(frozen=True)
class Transfer:
    """Variables of one component and one type, which one call moves."""

    variables: Sequence[FmuVariable]
    slots: NDArray[np.int64]  # their own
    gather: Gather  # where the values of linked ones come from


def by_type(variables: Iterable[FmuVariable]) -> list[list[FmuVariable]]:
    """The variables, each once, in groups that one FMI call can move."""
    groups: dict[str, dict[FmuVariable, None]] = defaultdict(dict)
    for variable in variables:
        groups[variable.type][variable] = None
    return [list(group) for group in groups.values()]


class Bus:
    """The pins lie in the order given. What a float cannot hold of a 64-bit integer lies `size` slots further on."""

    def __init__(self, system: System, pins: Iterable[Pin]) -> None:
        self._system = system
        self._first: dict[Pin, int] = {}
        self.size = ZERO_SLOT + 1
        for pin in dict.fromkeys(pins):
            self._first[pin] = self.size
            self.size += pin[1].size
        self.values = np.zeros(2 * self.size)
        self._texts: dict[int, str] = {}
        self._constants = {name: part.given_values() for name, part in system.components.items()}
        self._feeds: dict[Pin, list[Term]] = {}
        for link in system.links:
            gain, offset = system.conversion(link)
            for to, (slot, own_gain, own_offset) in zip(
                system.port(link.target).elements, self.terms(link.source), strict=True
            ):
                pin = link.target.component, to.variable
                terms = self._feeds.setdefault(pin, self._constant_terms(pin))
                terms[to.index] = slot, own_gain * gain / to.gain, (own_offset * gain + offset - to.offset) / to.gain

    def constants(self, pin: Pin) -> Values:
        """What a parameter or input holds where nothing is linked to it."""
        return self._constants[pin[0]].get(pin[1], pin[1].start_or_zero)

    def _constant_terms(self, pin: Pin) -> list[Term]:
        return [(ZERO_SLOT, 0.0, float(value) if pin[1].numeric else 0.0) for value in self.constants(pin)]

    def terms(self, signal: Signal) -> list[Term]:
        return [
            (self._first[signal.component, element.variable] + element.index, element.gain, element.offset)
            for element in self._system.port(signal).elements
        ]

    def transfer(self, component: str, variables: Sequence[FmuVariable]) -> Transfer:
        slots = [self._first[component, v] + index for v in variables for index in range(v.size)]
        terms = (term for variable in variables for term in self._feeds.get((component, variable), ()))
        return Transfer(variables, np.array(slots, dtype=np.int64), Gather.of(terms))

    def fetch(self, transfer: Transfer, instance: Instance) -> None:
        """From the instance to the bus."""
        self._store(transfer, instance.get(transfer.variables))

    def deliver(self, component: str, transfer: Transfer, instance: Instance) -> None:
        """From their sources on the bus to the instance, and to their own slots."""
        first, gather = transfer.variables[0], transfer.gather
        values: Values = gather.values(self.values)
        if first.type in FLOAT_TYPES:
            pass
        elif not first.numeric or (first.type in WIDE_TYPES and np.isfinite(values).all()):
            constants = np.concatenate([self.constants((component, variable)) for variable in transfer.variables])
            terms = zip(gather.slots.tolist(), gather.gains, gather.offsets, values.tolist(), constants, strict=True)
            values = np.array([self._exact(first, *term) for term in terms], dtype=object)
        elif first.whole_range or first.type == "Boolean":
            values = np.rint(values) if first.whole_range else (values != 0).astype(float)
        instance.set(transfer.variables, values)
        self._store(transfer, values)

    def _exact(
        self, like: FmuVariable, slot: int, gain: float, offset: float, value: float, constant: object
    ) -> object:
        if slot == ZERO_SLOT:
            return constant
        if not like.numeric:
            return self._texts[slot]
        return round(value) + (round(self.values[self.size + slot]) if (gain, offset) == (1, 0) else 0)

    def _store(self, transfer: Transfer, values: Values) -> None:
        if values.dtype != object:
            self.values[transfer.slots] = values
        elif transfer.variables[0].numeric:
            self.values[transfer.slots] = values
            self.values[transfer.slots + self.size] = [number - int(float(number)) for number in values]
        else:
            self._texts.update(zip(transfer.slots.tolist(), values, strict=True))
