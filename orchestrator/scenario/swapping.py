"""A user's entry under `components`, applied: another source, a port map, parameters and timing."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.foreign import ForeignSource
from ...fmus.python_class import PythonSource
from ...fmus.sources import DeclaredSource, Source
from ...models.core.declaration import Model, equations_of
from ...models.library import library_function
from ...models.spacecraft.plants import orbit
from ...telemetry.result_file import sha256_of
from ..cosimulation.system import Component
from ..parts.keys import SettingError, located_file, under
from ..parts.signals import PLANT, POSITION, RATE, TRUTH
from .components import ComponentEntry
from .port_maps import mapped_ports
from .settings import Settings, SystemSettings

_TRUTH_UNITS = dict(zip(TRUTH, ("1", "rad/s", "m", "m/s", "T", "1", "1", "kg/m3"), strict=True))


def customised(
    name: str, standard: Component | None, entry: ComponentEntry, settings: SystemSettings, folder: Path
) -> tuple[Component, list[str]]:
    """The component that the entry makes of the standard one, if there is one, and warnings."""
    source = _source(entry, folder) or (standard and standard.source)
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


def _source(entry: ComponentEntry, folder: Path) -> Source | None:
    if entry.fmu:
        with under("fmu"):
            foreign = ForeignSource(located_file(entry.fmu, folder), entry.interface, entry.tolerance)
        if foreign.kind == "co-simulation" and entry.given("tolerance"):
            raise SettingError(
                "tolerance", "applies only to model exchange, and this FMU has its own solver. Remove it."
            )
        return foreign
    if entry.python:
        with under("python"):
            kind = _imported(entry.python, folder)
            if not isinstance(kind, type):
                raise InputError(f"{entry.python} is no class. For a declared model, write `model:`.")
            return PythonSource(kind, **entry.arguments)
    if entry.model:
        with under("model"):
            found = _imported(entry.model, folder) if ":" in entry.model else library_function(entry.model)
            if callable(found):
                with _users_code(entry.model):
                    found = found(**{key: _hashable(value) for key, value in entry.arguments.items()})
            elif entry.arguments:
                raise InputError(f"{entry.model} is no function, so it takes no `arguments`. Use `parameters`.")
            if not isinstance(found, Model):
                raise InputError(f"{entry.model} is no attitwin.Model, nor a function that returns one.")
            source = DeclaredSource(found)
            assert source.ports  # compiled here, so that an error in it is laid at this key
            return source
    return None


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def used_files(settings: SystemSettings, folder: Path) -> dict[str, str]:
    """The SHA-256 hash of each file that the scenario names."""
    entries = settings.components.values()
    code = [(entry.model or entry.python or "").rpartition(":")[0] for entry in entries]
    names = [entry.fmu for entry in entries] + [name for name in code if name.endswith(".py")]
    names.append(settings.reorient.plan if settings.reorient else None)
    names += settings.estimator.files() if isinstance(settings, Settings) and settings.estimator else []
    for each in (settings, settings.believed) if isinstance(settings, Settings) else ():
        names += [each.orbit.tle_file, each.spacecraft.inertia_file]
    return {name: sha256_of(located_file(name, folder)) for name in names if name}


def _imported(reference: str, folder: Path) -> Any:
    """What ``file.py:name`` or ``package.module:name`` refers to."""
    place, _, attribute = reference.rpartition(":")
    if not place:
        raise InputError(f"{reference!r} does not say where it is. Write FILE.py:NAME or MODULE:NAME.")
    path = located_file(place, folder) if place.endswith(".py") else None
    with _users_code(place):
        module = _loaded_file(path) if path else importlib.import_module(place)
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(f"{place} has no {attribute!r}. {suggestion(attribute, public)}")
    return getattr(module, attribute)


def _loaded_file(path: Path) -> ModuleType:
    """The file as a module, run once for each content that it has had. It can import its neighbours."""
    code = path.read_bytes()
    name = f"attitwin_user_{hashlib.sha256(bytes(path) + code).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(code, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[name]


@contextmanager
def _users_code(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).name in what]
        where = f" on line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{what} raised {type(error).__name__}{where}: {error}") from None
