"""A system: components, the links between them, and the order in which they step."""

import graphlib
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.instances import FLOAT_TYPES
from ...fmus.ports import FmuVariable, Port, port_of
from ...fmus.sources import Source
from ...models.core.arrays import Array
from ...units import conversion


@dataclass(frozen=True)
class Signal:
    """A port of a component, or one element of it, counted from 1 as in FMI."""

    component: str
    port: str
    index: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Signal":
        """From ``plant.rate_body`` or ``plant.rate_body[2]``."""
        match = re.fullmatch(r"([^.]+)\.(.+?)(?:\[(\d{1,9}(?:, ?\d{1,9})*)\])?", text.strip())
        if not match:
            raise InputError(f"{text!r} names no signal. Write COMPONENT.PORT, such as plant.rate_body.")
        return cls(match[1], match[2], tuple(map(int, match[3].split(","))) if match[3] else ())

    @property
    def in_component(self) -> str:
        return self.port + (f"[{','.join(map(str, self.index))}]" if self.index else "")

    def __str__(self) -> str:
        return f"{self.component}.{self.in_component}"


@dataclass(frozen=True)
class Component:
    """One instance of a model, an FMU or a class.

    The outputs of a *delayed* component count from the end of its step, as a plant's do. Those of the
    others count from its start, so that a chain of sensor, controller and actuator adds no delay.
    """

    name: str
    source: Source
    ports: Mapping[str, Port]
    delayed: bool
    values: Mapping[str, Array | str] = field(default_factory=dict)  # of parameters and constant inputs, by port
    period_s: float | None = None  # the master's step by default

    @classmethod
    def of(
        cls, name: str, source: Source, values: Mapping[str, object] | None = None, period_s: float | None = None
    ) -> "Component":
        """A component with the ports and the timing that its source declares."""
        return cls(name, source, source.ports, not source.immediate, period_s=period_s).with_values(values or {})

    def with_values(self, values: Mapping[str, object]) -> "Component":
        """A copy with these values too, each checked against its port."""
        return replace(self, values={**self.values, **{name: self._checked(name, v) for name, v in values.items()}})

    def port(self, name: str) -> Port:
        """The port, or the one element of it that a name like ``rate_body[2]`` picks."""
        signal = Signal.parse(f"_.{name}")
        if name in self.ports:
            return self.ports[name]
        if signal.port not in self.ports and (whole := self._aliased(name)):
            return whole
        port, index = self.ports.get(signal.port) or self._aliased(signal.port), signal.index
        if not port:
            raise InputError(f"{self.name} has no port {name!r}. {suggestion(name, self.ports)}")
        if len(index) != len(port.shape) or not all(1 <= i <= n for i, n in zip(index, port.shape, strict=True)):
            raise InputError(
                f"{self.name}.{name} is no element of a port of shape {list(port.shape)}. Indices count from 1."
            )
        flat = np.ravel_multi_index([i - 1 for i in index], port.shape)
        return replace(port, elements=(port.elements[flat],), shape=())

    def _aliased(self, name: str) -> Port | None:
        """The variable that has this as another name."""
        variables = (element.variable for port in self.ports.values() for element in port.elements)
        return next((port_of([variable], variable.shape) for variable in variables if name in variable.aliases), None)

    def _checked(self, name: str, value: object) -> Array | str:
        port = self.port(name)
        variable = port.elements[0].variable
        if variable.start is None:
            raise InputError(f"{self.name}.{name} is computed, so it takes no value. Set a parameter or an input.")
        if isinstance(variable.start, str):
            return _checked_text(f"{self.name}.{name}", variable, str(value))
        if variable.items and isinstance(value, str):
            if value not in variable.items:
                raise InputError(f"{self.name}.{name} has no item {value!r}. {suggestion(value, variable.items)}")
            value = variable.items[value]
        try:
            numbers = np.asarray(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all():
            raise InputError(f"{self.name}.{name} takes finite numbers, in rows of equal length.")
        if numbers.shape not in (port.shape, (prod(port.shape),)) and not numbers.size == prod(port.shape) == 1:
            raise InputError(f"{self.name}.{name} has the shape {list(port.shape)}, not {list(numbers.shape)}.")
        if name == "seed" and variable.whole_range:  # a campaign's seeds have fifteen digits
            numbers = numbers % max(1, variable.whole_range[1] + 1)
        for element, number in zip(port.elements, numbers.ravel().tolist(), strict=True):
            if element.variable.type not in FLOAT_TYPES:
                _check_fits(f"{self.name}.{name}", element.variable, (number - element.offset) / element.gain)
        return numbers.ravel()


def _checked_text(where: str, variable: FmuVariable, text: str) -> str:
    if variable.size > 1:
        raise InputError(f"{where} is an array of texts, which cannot be set. Set it in the FMU.")
    if variable.type == "Binary" and not re.fullmatch(r"([0-9A-Fa-f]{2})*", text):
        raise InputError(f'{where} is binary. Give pairs of hexadecimal digits in quotes, such as "00ff".')
    return text


def _check_fits(where: str, variable: FmuVariable, number: float) -> None:
    if variable.sizes_arrays and isinstance(variable.start, np.ndarray) and number != variable.start[0]:
        raise InputError(f"{where} gives the size of arrays, and cannot be changed. Export the FMU with this size.")
    if (bounds := variable.whole_range) and not (bounds[0] <= number <= bounds[1] and number.is_integer()):
        raise InputError(f"{where} takes whole numbers from {bounds[0]} to {bounds[1]}, not {number:g}.")


@dataclass(frozen=True)
class Link:
    """`target` takes the value of `source`, converted to its unit, or else by the gain and offset in `scaling`."""

    source: Signal
    target: Signal
    scaling: tuple[float, float] | None = None
    optional: bool = False  # it is left out if a user's component in the source's place lacks the port


@dataclass(frozen=True)
class Wiring:
    """A piece of a system. Its links may reach into other pieces; those with one target will be summed."""

    components: Sequence[Component] = ()
    links: Sequence[Link] = ()


@dataclass(frozen=True)
class System:
    """Components by name, and links.

    `shown` gives, for a signal that is recorded under one name, the signal that carries its values:
    a sensor's output after a fault, or the orbit of a plant that has none.
    """

    components: Mapping[str, Component]
    links: Sequence[Link] = ()
    shown: Mapping[Signal, Signal] = field(default_factory=dict)

    def carrier(self, signal: Signal) -> Signal:
        """The signal that is recorded under this name."""
        whole = self.shown.get(replace(signal, index=()))
        return replace(whole, index=signal.index) if whole else signal

    def component(self, name: str) -> Component:
        if name not in self.components:
            raise InputError(f"There is no component {name!r}. {suggestion(name, self.components)}")
        return self.components[name]

    def port(self, signal: Signal) -> Port:
        """The signal's own port, or else that of its carrier."""
        if signal.port not in self.component(signal.component).ports:
            signal = self.carrier(signal)
        return self.component(signal.component).port(signal.in_component)

    def with_values(self, name: str, values: Mapping[str, object]) -> "System":
        """A copy in which one component has these values too."""
        return replace(self, components={**self.components, name: self.components[name].with_values(values)})

    def conversion(self, link: Link) -> tuple[float, float]:
        """Gain and offset along a link, after checking that its ends fit."""
        source, target = self.port(link.source), self.port(link.target)
        if not all(element.variable.tunable for element in target.elements):
            raise InputError(f"{link.target} is no input, and cannot change during a run. Connect to an input.")
        if len(source.elements) != len(target.elements):
            raise InputError(
                f"{link.source} has {len(source.elements)} values but {link.target} takes {len(target.elements)}. "
                f"Connect single elements, such as {link.source.component}.{link.source.port}[1]."
            )
        if link.scaling:
            return link.scaling
        if not source.unit or not target.unit or source.unit == target.unit:
            return 1.0, 0.0
        scaling = conversion(source.measure, target.measure)
        if scaling is None:
            raise InputError(
                f"{link.source} is in {source.unit} but {link.target} is in {target.unit}, another dimension. "
                "Connect other ports, or correct the unit in the port map."
            )
        return scaling

    def stepping_order(self) -> list[Component]:
        """The immediate components, each after those that feed it, and then the delayed ones."""
        feeders: dict[str, list[str]] = {name: [] for name, part in self.components.items() if not part.delayed}
        for link in self.links:
            if link.source.component in feeders and link.target.component in feeders:
                feeders[link.target.component].append(link.source.component)
        try:
            names = list(graphlib.TopologicalSorter(feeders).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"There is an algebraic loop: {' -> '.join(error.args[1])}. Each of these answers its inputs within "
                "the step. Give one of them `delayed: true` under `components`."
            ) from None
        return [self.components[name] for name in names] + [part for part in self.components.values() if part.delayed]


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """The name, with a number after it if it is taken."""
    return next(name for n in itertools.count(1) if (name := wanted if n == 1 else f"{wanted}_{n}") not in taken)
