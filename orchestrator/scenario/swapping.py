"""A user's entry under `components`, applied: another source, a port map, parameters and timing."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...models.core.declaration import equations_of
from ...models.spacecraft.plants import orbit
from ..cosimulation.system import Component
from ..parts.keys import SettingError, under
from ..parts.signals import PLANT, POSITION, RATE, TRUTH
from .components import ComponentEntry
from .port_maps import mapped_ports
from .settings import Settings, SystemSettings
from .user_sources import source_of

_TRUTH_UNITS = dict(zip(TRUTH, ("1", "rad/s", "m", "m/s", "T", "1", "1", "kg/m3"), strict=True))


def customised(
    name: str, standard: Component | None, entry: ComponentEntry, settings: SystemSettings, folder: Path
) -> tuple[Component, list[str]]:
    """The component that the entry makes of the standard one, if there is one, and warnings."""
    source = source_of(entry, folder) or (standard and standard.source)
    if not source:
        raise InputError(
            "this scenario has no such component to change. Give a new one its `fmu`, `model` or `python`."
        )
    if name == PLANT and entry.delayed is False:
        raise SettingError("delayed", "the plant is always delayed. Remove this key.")
    with under("period_s"):
        settings.clock.ticks(entry.period_s)

    units = (_TRUTH_UNITS if isinstance(settings, Settings) or name == PLANT else {}) | {
        key: port.unit for key, port in (standard.ports if standard else {}).items()
    }
    with under("ports"):
        ports = mapped_ports(Component.of(name, source), entry.ports, units)
    delayed = not source.immediate if not standard or not standard.delayed else standard.delayed
    component = Component(
        name,
        source,
        ports,
        delayed=delayed if entry.delayed is None else entry.delayed,
        period_s=entry.period_s or (standard.period_s if standard else None),
    )
    inherited = {"seed": settings.seed} if _takes(component, "seed") else {}
    passed_over = []
    for key, value in (standard.values if standard else {}).items():
        # With no parameter for it, a start value goes to the output itself, as with states in model exchange.
        if taker := next((port for port in (key, key.removesuffix("_start")) if _takes(component, port)), None):
            with under("ports", taker):
                component = component.with_values({taker: _fitted(taker, value, component)})
        elif np.any(value) or key == f"{RATE.port}_start":
            passed_over.append(key)
    component = component.with_values({key: value for key, value in inherited.items() if key not in component.values})
    for key, value in entry.parameters.items():
        with under("parameters", key):
            component = component.with_values({key: value})

    if name == PLANT and POSITION.port not in ports:  # it is lent an orbit, which takes the orbit's values
        passed_over = [key for key in passed_over if key not in equations_of(orbit()).variables]
    if not passed_over:
        return component, []
    return component, [
        f"{name} has no port for the scenario's {', '.join(passed_over)}, and keeps its own values. "
        f"To pass any on, map it under components.{name}.ports."
    ]


def _takes(component: Component, name: str) -> bool:
    return name in component.ports and component.ports[name].start is not None


def _fitted(key: str, value: Any, component: Component) -> Any:
    """The value, or the diagonal of an inertia tensor for a plant that takes only principal moments."""
    if key != "inertia" or len(component.ports[key].elements) != 3:
        return value
    tensor = np.reshape(value, (3, 3))
    if np.any(tensor - np.diag(np.diag(tensor))):
        raise InputError("it takes three principal moments, but spacecraft.inertia_kg_m2 has products of inertia.")
    return np.diag(tensor)
