"""A user's entry under `components`, applied: another source, a port map, parameters and timing."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...fmus.foreign import ForeignSource
from ...fmus.timing import Response
from ...models.core.declaration import equations_of
from ...models.spacecraft.plants import orbit
from ..cosimulation.feedthrough import is_sampled
from ..cosimulation.system import Component
from ..parts.keys import SettingError, under
from ..parts.signals import CONTROLLER, ESTIMATOR, PLANT, POSITION, RATE, TRUTH
from .components import ComponentEntry
from .port_maps import mapped_ports
from .settings import Settings, SystemSettings
from .start_maps import with_start_maps
from .user_sources import source_of

_TRUTH_UNITS = dict(zip(TRUTH, ("1", "rad/s", "m", "m/s", "T", "1", "1", "kg/m3"), strict=True))


def customised(
    name: str, standard: Component | None, entry: ComponentEntry, settings: SystemSettings, folder: Path
) -> tuple[Component, list[str]]:
    """The component that the entry makes of the standard one, if there is one, and warnings."""
    period_s = entry.period_s or (standard.period_s if standard else None)
    with under("period_s"):
        step_s = settings.clock.span(settings.clock.ticks(period_s))
    source = source_of(entry, folder, step_s) or (standard and standard.source)
    if not source:
        raise InputError(
            "this scenario has no such component to change. Give a new one its `fmu`, `model`, `c` or `python`."
        )
    if name == PLANT and (entry.delayed is False or entry.feedthrough):
        key = "feedthrough" if entry.feedthrough else "delayed"
        raise SettingError(key, "the plant is always delayed. Remove this key.")

    units = (_TRUTH_UNITS if isinstance(settings, Settings) or name == PLANT else {}) | {
        key: port.unit for key, port in (standard.ports if standard else {}).items()
    }
    with under("ports"):
        raw = Component.of(name, source)
        ports = mapped_ports(raw, with_start_maps(raw, entry.ports, standard), units)
    component = Component(name, source, ports, period_s=period_s)
    component, warnings = _timed(component, standard, entry)
    warnings += _experiment_warnings(component, settings)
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

    if name == PLANT and (POSITION.port not in ports or ports[POSITION.port].causality == "input"):
        # it is lent an orbit, which takes the orbit's values
        passed_over = [key for key in passed_over if key not in equations_of(orbit()).variables]
    if passed_over:
        warnings.append(
            f"{name} has no port for the scenario's {', '.join(passed_over)}, and keeps its own values. "
            f"To pass any on, map it under components.{name}.ports."
        )
    return component, warnings


def _timed(component: Component, standard: Component | None, entry: ComponentEntry) -> tuple[Component, list[str]]:
    """With what the entry, or else its place in the system, says of its feedthrough."""
    name, timing = component.name, component.source.timing
    if entry.feedthrough is not None:
        with under("feedthrough"):
            return replace(component, feedthrough=_outputs_named(component, entry.feedthrough)), []
    if entry.delayed is not None or name == PLANT or (standard and not is_sampled(standard)):
        return replace(component, delayed=entry.delayed is not False), []
    software = name in (CONTROLLER, ESTIMATOR) or entry.role == "onboard"
    samples = standard or software or entry.role == "sensor"
    if not (samples and timing.answer is Response.STEP and timing.unlisted and component.has_inputs):
        return component, []
    doubt = (
        f"{name} does not say what its outputs depend on, and they are taken to answer within the step. Any state "
        "among them then shows a step early. List those that do answer under `feedthrough`."
    )
    return replace(component, feedthrough=timing.unlisted.union(timing.direct)), [] if software else [doubt]


def _outputs_named(component: Component, names: list[str]) -> frozenset[str]:
    """The variables behind ports, which go by their mapped names or by their own."""
    if component.source.timing.answer is Response.SAMPLE:
        raise InputError("all outputs of a sampled model answer together. Remove this key, or give `delayed`.")
    either = replace(component, ports={**component.source.ports, **component.ports})
    for name in names:
        if either.port(name).causality not in ("output", "local"):
            raise InputError(f"{name} is no output. List the outputs that answer the inputs within the step.")
    return frozenset(element.variable.name for name in names for element in either.port(name).elements)


def _experiment_warnings(component: Component, settings: SystemSettings) -> list[str]:
    source, clock, found = component.source, settings.clock, []
    if not isinstance(source, ForeignSource):
        return []
    period = clock.span(clock.ticks(component.period_s))
    if (own := source.own_step) and not math.isclose(period / own, round(period / own), rel_tol=1e-6):
        found.append(
            f"{component.name} works in steps of {own:g} s, and its period of {period:g} s is no whole number of "
            f"them, so it may lose or repeat some. Give it a period_s, or the scenario a step_s, of "
            f"{own * max(1, math.floor(period / own)):g}."
        )
    if (start := source.interface.experiment("startTime")) and start != clock.start and not settings.given("start_s"):
        fix = "" if isinstance(settings, Settings) else " To start there, set start_s."
        found.append(f"{component.name}'s own experiment starts at {start:g} s, and this run at 0.{fix}")
    return found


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
