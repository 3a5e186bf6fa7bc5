"""The FMUs, models and classes that a scenario names, and the files that they come from."""

import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError, suggestion
from ...fmus.flight_code import FlightCodeSource
from ...fmus.foreign import ForeignSource
from ...fmus.modelica.flattening import ModelChanges
from ...fmus.modelica.translation import modelica_model, split_reference
from ...fmus.python_class import PythonSource
from ...fmus.sources import DeclaredSource, Source
from ...models.core.declaration import Model
from ...models.library import library_function
from ...telemetry.result_file import sha256_of
from ..parts.keys import located_file, under
from .components import ComponentEntry
from .settings import Settings, SystemSettings


def source_of(entry: ComponentEntry, folder: Path, period_s: float) -> Source | None:
    """What the entry makes its component from, if it says."""
    if entry.fmu:
        with under("fmu"):
            return ForeignSource(located_file(entry.fmu, folder), entry.interface, entry.tolerance)
    if entry.c:
        code, calls = entry.code(folder), entry.calls(entry.own_parameters, period_s)
        with under("c"):
            return FlightCodeSource(code, calls)
    if entry.python:
        with under("python"):
            kind = _imported(entry.python, folder)
            if not isinstance(kind, type):
                raise InputError(f"{entry.python} is no class. For a declared model, write `model:`.")
            return PythonSource(kind, **entry.arguments)
    if entry.model:
        with under("model"):
            if modelica := split_reference(entry.model):
                source = DeclaredSource(modelica_model(located_file(modelica[0], folder), modelica[1], _changes(entry)))
            else:
                source = DeclaredSource(_declared(entry.model, entry.arguments, folder))
            assert source.ports  # compiled here, so that an error in it is laid at this key
            return source
    return None


def _declared(reference: str, arguments: Mapping[str, Any], folder: Path) -> Model:
    found = _imported(reference, folder) if ":" in reference else library_function(reference)
    if callable(found):
        with _users_code(reference):
            found = found(**{key: _hashable(value) for key, value in arguments.items()})
    elif arguments:
        raise InputError(f"{reference} is no function, so it takes no `arguments`. Use `parameters`.")
    if not isinstance(found, Model):
        raise InputError(f"{reference} is no attitwin.Model, nor a function that returns one.")
    return found


def _changes(entry: ComponentEntry) -> ModelChanges:
    names = [name for port in entry.ports.values() for name in port.variables] + list(entry.parameters)
    wholes = frozenset(name.removeprefix("-").partition("[")[0] for name in names)
    return ModelChanges(entry.arguments, frozenset(entry.parameters.keys() - entry.ports.keys()), wholes)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def used_files(settings: SystemSettings, folder: Path) -> dict[str, str]:
    """The SHA-256 hash of each file that the scenario names."""
    entries = settings.components.values()
    code = [(entry.model or entry.python or "").rpartition(":")[0] for entry in entries]
    names = [entry.fmu for entry in entries] + [name for name in code if name.endswith(".py")]
    names += [modelica[0] for entry in entries if (modelica := split_reference(entry.model or ""))]
    for code_entry in (entry for entry in entries if entry.c):
        names += [Path(os.path.relpath(path, folder.resolve())).as_posix() for path in code_entry.code(folder).closure]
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
