"""Port maps: a component's own names, units and orders, seen as ours."""

from collections.abc import Mapping
from dataclasses import replace

from ...errors import InputError
from ...fmus.ports import Element, Port
from ...units import Measure
from ..cosimulation.system import Component
from ..parts.keys import SettingError, under
from .components import PortMap


def mapped_ports(raw: Component, maps: Mapping[str, PortMap], units: Mapping[str, str]) -> dict[str, Port]:
    """The component's ports after its map. Those with a name in `units` are converted to that unit.

    An input or output that a map uses up is known by its new name alone.
    """
    ports = {}
    for name, entry in maps.items():
        with under(name):
            ports[name] = _mapped(raw, entry, units.get(name))
    used = {(element.variable, element.index) for port in ports.values() for element in port.elements}
    for name, port in raw.ports.items():
        used_up = all((element.variable, element.index) in used for element in port.elements)
        if name not in ports and not (used_up and port.causality in ("input", "output")):
            with under(name):
                wanted = units.get(name) if port.causality != "local" else None
                if wanted is not None:
                    port = replace(_mapped(raw, PortMap(variables=[name]), wanted), labels=port.labels)
                ports[name] = port
    return ports


def _mapped(raw: Component, entry: PortMap, wanted: str | None) -> Port:
    parts = []
    for text in entry.variables:
        negated = text.startswith("-")
        parts.append((text.removeprefix("-"), raw.port(text.removeprefix("-")), -1 if negated else 1))
    first = parts[0][1]
    if len({port.causality for _, port, _ in parts}) > 1:
        raise InputError("these variables are not all inputs, all outputs or all parameters. Map each kind apart.")

    unit = wanted or entry.unit or first.unit
    own = unit == first.unit and not (wanted or entry.unit)
    mapped = replace(first, unit=unit, definition=first.definition if own else None, labels=())
    elements: list[Element] = []
    for name, port, sign in parts:
        if port.numeric != first.numeric or (sign < 0 and not port.numeric):
            raise InputError(f"{name} cannot be mapped so, since a text is no number. Map each text by itself.")
        gain, offset = _scaling(name, port, entry.unit, mapped)
        elements += [replace(element, gain=sign * gain, offset=sign * offset) for element in port.elements]

    if entry.order == "xyzw" or entry.conjugate:
        if len(elements) != 4:
            key = "conjugate" if entry.conjugate else "order"
            raise SettingError(key, f"applies to a quaternion, and this port has {len(elements)} values.")
        scalar = elements.pop(entry.order.index("w"))
        elements = [scalar, *(replace(e, gain=-e.gain) if entry.conjugate else e for e in elements)]
    return replace(mapped, elements=tuple(elements), shape=first.shape if len(parts) == 1 else (len(elements),))


def _scaling(name: str, port: Port, stated: str | None, target: Port) -> tuple[float, float]:
    """From a variable's unit to the port's. A unit in the map counts above the one that the component declares."""
    scaling = (Measure(stated, relative=port.relative) if stated else port.measure).to(target.measure)
    if scaling is None:
        raise InputError(
            f"{name} is in {stated or port.unit}, which is of another dimension than {target.unit}. "
            "Map another variable, or correct its unit with {variables: ..., unit: ...}."
        )
    return scaling
