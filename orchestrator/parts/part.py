"""What all hardware shares: a `type` that picks its keys, and a period."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from ...errors import InputError, suggestion
from ...models.core.declaration import Model
from .keys import Keys, Positive, SettingError, first_error, under


class Hardware(Keys):
    """A sensor, an actuator or a controller."""

    type: str
    period_s: Positive | None = None


class Device(Hardware):
    """A sensor or an actuator, whose own keys say all about its model."""

    @abstractmethod
    def model(self) -> Model: ...

    @abstractmethod
    def values(self) -> dict[str, object]:
        """The model's parameters, in SI units."""


H = TypeVar("H", bound=Hardware)


def typed_entry(entry: Any, types: Mapping[str, type[H]], name: str = "") -> H:
    """The entry, checked against the keys of its type. A name that is a type's stands for that type."""
    entry = {} if entry is None else entry
    if not isinstance(entry, dict):
        raise SettingError((), f"needs keys and values. Write `{{type: {next(iter(types))}}}`, with any other keys.")
    if "type" not in entry and name not in types:
        raise SettingError((), f"needs a `type`{', or the name of one' * bool(name)}. {suggestion(name, types)}")
    kind = entry.get("type", name)
    if not isinstance(kind, str) or kind not in types:
        raise SettingError("type", f"{kind!r} is not a choice here. {suggestion(str(kind), types)}")
    try:
        return types[kind].model_validate({**entry, "type": kind})
    except ValidationError as error:
        raise first_error(error, entry) from None


@dataclass(frozen=True, eq=False)
class OneOf:
    """Validates an optional entry of one of these types. The JSON Schema takes the types from here."""

    types: Mapping[str, type[Hardware]]
    default: str = ""

    def __call__(self, entry: Any) -> Hardware | None:
        return None if entry is None else typed_entry(entry, self.types, self.default)


@dataclass(frozen=True, eq=False)
class ByName:
    """Validates named devices of these types. The JSON Schema takes the types from here."""

    types: Mapping[str, type[Device]]

    def __call__(self, entries: Any) -> dict[str, Device]:
        if not isinstance(entries, dict | None):
            first = next(iter(self.types))
            raise ValueError(f"needs a name for each, with its keys under it. Write `{{{first}: {{}}}}`.")
        devices = {}
        for name, entry in (entries or {}).items():
            with under(name):
                devices[name] = typed_entry(entry, self.types, str(name))
        return devices


def one_each(values: list[float], count: int) -> list[float]:
    """A value for each of `count` like parts, from one for all or one for each."""
    if len(values) not in (1, count):
        raise InputError(f"the list has {len(values)} values. Give one for all, or {count}.")
    return values * (count // len(values))
