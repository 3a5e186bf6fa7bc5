"""Scenario files: reading them, and naming the line that is wrong."""

import copy
import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...errors import InputError, suggestion
from ...telemetry.text import ASSUMED_ENCODING, decoded, read_bytes
from ..parts.keys import Key, SettingError, first_error
from .nominal import check_alike, dotted, is_within, nominal_data, put
from .settings import Settings, SystemSettings, settings_type
from .study import key_parts
from .yaml_file import MAX_BYTES, line_of, parse_yaml

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parents[2] / "scenarios.yaml"
DEMO = "demo"

_TOP_KEYS = ("format_version", "templates", "scenarios")


class Scenario:
    """One checked scenario. `settings` has the keys that a scenario has in a file."""

    def __init__(self, name: str, settings: Mapping[str, Any]) -> None:
        self.name = name
        self._data = _plain(settings)
        self._file: _File | None = None
        self._folder: Path | None = None
        self._check()

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"

    def changed(self, changes: Mapping[str, Any], *, name: str | None = None) -> "Scenario":
        """A checked copy with other values under dotted keys, such as ``{"reorient.failed": ["y"]}``."""
        other = copy.copy(self)
        other.name = self.name if name is None else name
        other._data = _plain(self._data)
        for key, value in changes.items():
            put(other._data, key, _plain(value))
        other._check()
        return other

    def _check(self) -> None:
        with located(self):
            _check_name(self.name)
            self._settings = truth = self._validated(self._data)
            if isinstance(truth, Settings) and truth.nominal:
                data = nominal_data(_plain(self._data))
                try:
                    truth._believed = believed = self._validated(data)
                    assert isinstance(believed, Settings)
                    check_alike(truth, believed)
                except SettingError as error:
                    near = [
                        key
                        for key in truth.nominal
                        if is_within(dotted(error.keys), key) or is_within(key, dotted(error.keys))
                    ]
                    keys = ("nominal", near[0]) if near and len(key_parts(near[0])) > 1 else ("nominal", *error.keys)
                    raise SettingError(keys, str(error)) from None

    def _validated(self, data: Any) -> SystemSettings:
        try:
            return settings_type(data).model_validate(data, context={"folder": folder_of(self)})
        except ValidationError as error:
            raise first_error(error, data) from None


class _File:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path, limit=MAX_BYTES)
        self.path = path
        self.folder = path.absolute().parent
        self.sha256 = hashlib.sha256(content).hexdigest()
        text, self.encoding_assumed = decoded(content, path)
        self.data = parse_yaml(text, path)
        if not isinstance(self.data, dict):
            raise InputError(f"{path}: holds no `scenarios:`. `attitwin init` writes a file to start from.")
        version = self.data.get("format_version", FORMAT_VERSION)
        if isinstance(version, str):
            raise InputError(
                f"{self.place(['format_version'])}: format_version {version!r} is text. "
                f"Write the number {FORMAT_VERSION}, without quotes."
            )
        if version != FORMAT_VERSION or isinstance(version, bool):
            raise InputError(
                f"{self.place(['format_version'])}: format_version {version!r} is not {FORMAT_VERSION}, "
                "which this attitwin reads. Upgrade attitwin."
            )
        for key in self.data:
            if key not in _TOP_KEYS:
                raise InputError(
                    f"{self.place([key])}: {key}: unknown key. {suggestion(key, _TOP_KEYS)} "
                    "Each scenario goes under `scenarios:`, by its name."
                )
        if not isinstance(self.data.get("scenarios"), dict) or not self.data["scenarios"]:
            raise InputError(f"{self.place(['scenarios'])}: `scenarios:` needs a name, with settings under it.")

    def place(self, keys: Sequence[Key]) -> str:
        line = line_of(self.data, keys)
        return f"{self.path}:{line}" if line else str(self.path)

    def scenario(self, name: str) -> Scenario:
        if name not in self.data["scenarios"]:
            raise InputError(f"{self.path}: has no scenario {name!r}. {suggestion(name, self.data['scenarios'])}")
        scenario = Scenario.__new__(Scenario)
        scenario.name, scenario._data, scenario._file = name, self.data["scenarios"][name], self
        scenario._folder = self.folder
        scenario._check()
        return scenario


def load_scenarios(file: str | os.PathLike[str] | None = None, names: Sequence[str] = ()) -> dict[str, Scenario]:
    """The named scenarios of a file, or all of them. With no file, those that ship with attitwin."""
    source = _File(SHIPPED if file is None else Path(file))
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else names)) or list(source.data["scenarios"])
    folders: dict[str, str] = {}
    for name in chosen:
        if (twin := folders.setdefault(name.casefold(), name)) != name:
            raise InputError(
                f"{source.place(['scenarios', name])}: {name!r} and {twin!r} differ only in case, "
                "and would share a folder on some systems. Rename one."
            )
    return {name: source.scenario(name) for name in chosen}


def settings_of(scenario: Scenario) -> SystemSettings:
    return scenario._settings


def folder_of(scenario: Scenario) -> Path:
    """What the scenario's relative paths start from."""
    return scenario._folder or Path.cwd()


def nominal_of(scenario: Scenario) -> Scenario:
    """A copy in which the nominal is true."""
    other = copy.copy(scenario)
    other._data = nominal_data(_plain(scenario._data))
    other._check()
    return other


def moved(scenario: Scenario, folder: Path) -> Scenario:
    """A copy whose relative paths start from another folder."""
    other = copy.copy(scenario)
    other._folder = folder
    return other


def data_of(scenario: Scenario) -> dict[str, Any]:
    """A copy of the settings as they were written."""
    return dict(_plain(scenario._data))


def file_warnings(scenario: Scenario) -> list[str]:
    if not (scenario._file and scenario._file.encoding_assumed):
        return []
    return [
        f"{scenario._file.path.name} is not in UTF-8, so its encoding is assumed to be {ASSUMED_ENCODING}. "
        "If its texts look garbled, save it as UTF-8."
    ]


def origin_of(scenario: Scenario) -> dict[str, str]:
    """The hash of the scenario's file, by its name."""
    return {scenario._file.path.name: scenario._file.sha256} if scenario._file else {}


@contextmanager
def located(scenario: Scenario) -> Iterator[None]:
    """Give any SettingError inside the file, line and key."""
    try:
        yield
    except SettingError as error:
        place = scenario._file.place(["scenarios", scenario.name, *error.keys]) if scenario._file else ""
        parts = (place, f"scenario {scenario.name!r}", dotted(error.keys), str(error))
        raise InputError(": ".join(part for part in parts if part)) from None


def _check_name(name: str) -> None:
    forbidden = r"[/\\\x00-\x1f\x7f]" if os.name != "nt" else r'[/\\\x00-\x1f\x7f<>:"|?*]'
    if re.search(forbidden, name) or not name.strip(". ") or len(name.encode()) > 200:
        raise SettingError((), "this name cannot be a folder's. Use up to 200 letters, digits, - and _.")


def _plain(value: Any) -> Any:
    """A deep copy in dictionaries and lists, in which aliases no longer share anything."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
