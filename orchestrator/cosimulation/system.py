"""A system: components, and the links between them."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ...errors import InputError, suggestion
from ...fmus.ports import FmuVariable, Port, Values, port_of
from ...fmus.sources import Source
from .values import checked_values

Pin = tuple[str, FmuVariable]  # a component's name, and one of its variables


@dataclass(frozen=True)
class Signal:
    """A port of a component, or one element of it, by the indices of its port."""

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

    Its source says which outputs have direct feedthrough. `delayed` overrules that for all of them, and
    `feedthrough` by the names of those that have.
    """

    name: str
    source: Source
    ports: Mapping[str, Port]
    delayed: bool | None = None
    values: Mapping[str, Values] = field(default_factory=dict)  # of parameters and constant inputs, by port
    period_s: float | None = None  # the master's step by default
    feedthrough: frozenset[str] | None = None

    @classmethod
    def of(
        cls, name: str, source: Source, values: Mapping[str, object] | None = None, period_s: float | None = None
    ) -> "Component":
        """A component with the ports and the timing that its source declares."""
        return cls(name, source, source.ports, period_s=period_s).with_values(values or {})

    @cached_property
    def variables(self) -> list[FmuVariable]:
        return list(dict.fromkeys(element.variable for port in self.ports.values() for element in port.elements))

    @property
    def has_inputs(self) -> bool:
        return any(port.causality == "input" for port in self.ports.values())

    def passing(self, signal: Port, *names: str) -> "Component":
        """A copy in which these ports stand for another's signal, whatever its FMU means by its unit and indices."""
        return replace(
            self, ports={**self.ports, **{name: replace(signal, elements=self.ports[name].elements) for name in names}}
        )

    def given_values(self) -> dict[FmuVariable, Values]:
        """Its values as its own variables take them. Elements not given keep their start values."""
        values: dict[FmuVariable, Values] = {}
        for name, given in self.values.items():
            for element, value in zip(self.port(name).elements, given, strict=True):
                if element.variable not in values:
                    values[element.variable] = element.variable.start_or_zero.copy()
                values[element.variable][element.index] = element.in_variable(value)
        return values

    def with_values(self, values: Mapping[str, object]) -> "Component":
        """A copy with these values too, each checked against its port."""
        checked = {
            name: checked_values(f"{self.name}.{name}", self.port(name), value, infinite=self.source.foreign)
            for name, value in values.items()
        }
        return replace(self, values={**self.values, **checked})

    def port(self, name: str) -> Port:
        """The port, or the one element of it that a name like ``rate_body[2]`` picks."""
        if name in self.ports:
            return self.ports[name]
        signal = Signal.parse(f"_.{name}")
        if signal.port not in self.ports and (whole := self._aliased(name)):
            return whole
        port, index = self.ports.get(signal.port) or self._aliased(signal.port), signal.index
        if not port:
            raise InputError(f"{self.name} has no port {name!r}. {suggestion(name, self.ports)}")
        if index not in (indices := port.indices):
            first, last = (",".join(map(str, indices[end])) for end in (0, -1))
            own = f"Its FMU names them from [{first}] to [{last}]." if port.labels else "Indices count from 1."
            raise InputError(f"{self.name}.{name} is no element of a port of shape {list(port.shape)}. {own}")
        return replace(port, elements=(port.elements[indices.index(index)],), shape=(), labels=())

    def _aliased(self, name: str) -> Port | None:
        """The variable that has this as another name."""
        return next((port_of([v], v.shape) for v in self.variables if name in v.aliases), None)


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
    a sensor's output after a fault, or the orbit of a plant that has none. The run has diverged once a `vital`
    signal is not finite, even if nothing is linked to it.
    """

    components: Mapping[str, Component]
    links: Sequence[Link] = ()
    shown: Mapping[Signal, Signal] = field(default_factory=dict)
    vital: Sequence[Signal] = ()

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
        if not all(element.variable.tunable for element in target.elements) and not (
            target.causality == "parameter" and all(element.variable.fixed for element in source.elements)
        ):
            raise InputError(f"{link.target} is no input, and cannot change during a run. Connect to an input.")
        kinds = [port.elements[0].variable.type for port in (source, target)]
        if not (source.numeric and target.numeric) and (kinds[0] != kinds[1] or link.scaling):
            raise InputError(
                f"{link.source} is a {kinds[0]} and {link.target} a {kinds[1]}. Connect a String or a Binary to one of "
                "its own type, with no gain."
            )
        if len(source.elements) != len(target.elements):
            raise InputError(
                f"{link.source} has {len(source.elements)} values but {link.target} takes {len(target.elements)}. "
                f"Connect single elements, such as {link.source.component}.{link.source.port}[1]."
            )
        if link.scaling:
            return link.scaling
        scaling = source.measure.to(target.measure)
        if scaling is None:
            raise InputError(
                f"{link.source} is in {source.unit} but {link.target} is in {target.unit}, another dimension. "
                "Connect other ports, or correct the unit in the port map."
            )
        return scaling

    def pins(self, signal: Signal) -> list[Pin]:
        return list(dict.fromkeys((signal.component, element.variable) for element in self.port(signal).elements))

    def feeders(self, *, fixed: bool = False) -> dict[str, dict[FmuVariable, set[Pin]]]:
        """For each component, what feeds each linked variable: those set at every step, or the `fixed` ones."""
        return self._feeders[fixed]

    @cached_property
    def _feeders(self) -> list[dict[str, dict[FmuVariable, set[Pin]]]]:
        found: list[dict[str, dict[FmuVariable, set[Pin]]]] = [{name: {} for name in self.components} for _ in range(2)]
        for link in self.links:
            for source, target in zip(self.port(link.source).elements, self.port(link.target).elements, strict=False):
                linked = found[not target.variable.tunable][link.target.component]
                linked.setdefault(target.variable, set()).add((link.source.component, source.variable))
        return found


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """The name, with a number after it if it is taken."""
    return next(name for n in itertools.count(1) if (name := wanted if n == 1 else f"{wanted}_{n}") not in taken)
