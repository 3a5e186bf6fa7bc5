"""The parameters of a declared model that take the scenario's start values, where the port map leaves them out."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ...fmus.layout import column
from ...fmus.ports import Element
from ...fmus.sources import DeclaredSource
from ...models.core.declaration import Equations, equations_of
from ..cosimulation.system import Component
from ..parts.keys import under
from .components import PortMap


def with_start_maps(raw: Component, maps: Mapping[str, PortMap], standard: Component | None) -> dict[str, PortMap]:
    """The maps, and one for each ``PORT_start`` of the standard component that can follow the map of ``PORT``."""
    if not standard or not isinstance(raw.source, DeclaredSource):
        return dict(maps)
    equations, found = equations_of(raw.source.model), {}
    for key in standard.values:
        name = key.removesuffix("_start")
        if key == name or key in maps or key in raw.ports or not (name in maps or name in raw.ports):
            continue
        entry = maps.get(name) or PortMap(variables=[name])
        with under(name):
            ports = [("-" * text.startswith("-"), raw.port(text.removeprefix("-"))) for text in entry.variables]
        starts = [(sign, _start_of(element, equations, raw)) for sign, port in ports for element in port.elements]
        units = {entry.unit or port.unit or standard.ports[key].unit for _, port in ports}
        if len(units) == 1 and len({start for _, start in starts if start}) == len(starts):
            variables = [f"{sign}{start}" for sign, start in starts]
            found[key] = entry.model_copy(update={"variables": variables, "unit": units.pop()})
    return {**maps, **found}


def _start_of(element: Element, equations: Equations, raw: Component) -> str | None:
    """The element of a parameter that this element starts as, if that parameter does nothing else."""
    variable, states = equations.variables[element.variable.name], equations.having("state")
    own = equations.variables.get(f"{variable.name}_start")
    start = ca.substitute(
        (own if own and own.shape == variable.shape else variable).value[element.index],
        column([state.value for state in states]),
        column([equations.starts[state.name] for state in states]),
    )
    for parameter in equations.having("parameter"):
        for index, symbol in zip(np.ndindex(parameter.shape), parameter.value.elements(), strict=True):
            if ca.is_equal(start, symbol) and not raw.ports[parameter.name].elements[0].variable.tunable:
                return parameter.name + (f"[{','.join(str(i + 1) for i in index)}]" if index else "")
    return None
