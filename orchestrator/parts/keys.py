"""What all sections of a scenario share: types of values, and the wording of errors."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ...errors import InputError, suggestion
from ...telemetry.result_file import StoredResult, read_result

LARGEST = 1e30  # squares and cubes of any setting stay finite

AXES = ("x", "y", "z")
T = TypeVar("T")
Schema = dict[str, Any]
Parameters = dict[str, Any]  # of a model, in SI units
Key = str | int


class SettingError(InputError, ValueError):
    """Bad input under `keys`, whose file and line the catcher knows."""

    def __init__(self, keys: Key | Sequence[Key], message: str) -> None:
        super().__init__(message)
        self.keys = (keys,) if isinstance(keys, str | int) else tuple(keys)


@contextmanager
def under(*keys: Key) -> Iterator[None]:
    """Lay the blame for any bad input inside on these keys."""
    try:
        yield
    except InputError as error:
        raise SettingError((*keys, *getattr(error, "keys", ())), str(error)) from None


@dataclass(frozen=True, eq=False)
class Also:
    """Tells the JSON Schema of a short form that a validator spells out, or how to derive it from the full form's."""

    form: Schema | Callable[[Schema], Schema]

    def __get_pydantic_json_schema__(self, core: Any, handler: Callable[[Any], Schema]) -> Schema:
        full = handler(core)
        return {"anyOf": [full, self.form(full) if callable(self.form) else self.form]}


OR_EMPTY = Also({"type": "null"})
OR_SWITCH = Also({"type": "boolean"})
_OR_ONE = Also(lambda values: values["items"])


def _number(value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = None
    if number is None or isinstance(value, bool):
        fix = "Write it with a decimal point and no unit" if isinstance(value, str) else "Give one"
        raise ValueError(f"{_shown(value)} is not a number. {fix}, such as 0.5 or 1e-6.")
    if not math.isfinite(number) or abs(number) > LARGEST:
        raise ValueError(f"{value} cannot be computed with. Give a finite number, below {LARGEST:g}.")
    return value if isinstance(value, int) else number


def _one_or_three(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 3


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _each_once(values: list[T]) -> list[T]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value} is listed twice. Keep one.")
    return values


def _not_zero(values: list[float]) -> list[float]:
    if math.hypot(*values) < 1e-9:
        if len(values) == 4:
            raise ValueError("a zero quaternion is no attitude. Give [w, x, y, z]; [1, 0, 0, 0] is no rotation.")
        raise ValueError("a zero vector has no direction. Give one such as [0, 0, 1].")
    return values


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,59}", name):
        raise ValueError(f"{name!r} cannot name a component. Use a letter, then letters, digits, - and _.")
    return name


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Matrix = Annotated[list[Vector], Field(min_length=3, max_length=3)]
Quaternion = Annotated[list[Number], Field(min_length=4, max_length=4), AfterValidator(_not_zero)]
Name = Annotated[str, AfterValidator(_name)]
PerAxis = Annotated[list[T], Field(min_length=3, max_length=3), BeforeValidator(_one_or_three), _OR_ONE]
OneOrMore = Annotated[list[T], BeforeValidator(_one_or_more), _OR_ONE, OR_EMPTY]
Choices = Annotated[OneOrMore[T], AfterValidator(_each_once)]


class Keys(BaseModel):
    """A mapping in a scenario, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True)
    zero_if_absent: ClassVar[tuple[str, ...]] = ()  # vectors

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise SettingError(key, f"unknown key. {suggestion(str(key), known)}")
        return data

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that the user wrote with a value."""
        return [key for key in keys if key in self.model_fields_set and getattr(self, key) is not None]

    def in_effect(self, key: str) -> Any:
        """The key's value or, where one that is left out stands for a number, that number."""
        value = getattr(self, key)
        return [0, 0, 0] if value is None and key in self.zero_if_absent else value

    def at_most_one_of(self, *keys: str) -> None:
        if len(given := self.given(*keys)) > 1:
            raise SettingError(given[1], f"cannot be given together with {given[0]}. Keep one of them.")


def first_error(error: ValidationError, data: Any) -> SettingError:
    """Pydantic's first complaint about `data`, in words that name the cause and the fix."""
    detail = error.errors()[0]
    context, value, kind = detail.get("ctx", {}), detail["input"], detail["type"]
    keys = _keys_in(data, detail["loc"]) + list(getattr(context.get("error"), "keys", ()))
    bounds = {
        "greater_than": "greater than",
        "greater_than_equal": "at least",
        "less_than": "less than",
        "less_than_equal": "at most",
    }
    if kind == "value_error":
        message = str(context["error"])
    elif kind == "missing":
        keys.append(detail["loc"][-1])
        message = "this key is missing. Add it."
    elif kind in bounds:
        message = f"{_shown(value)} is out of range. Give a number {bounds[kind]} {next(iter(context.values())):g}."
    elif kind == "literal_error":
        choices = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
        message = f"{_shown(value)} is not a choice here. {suggestion(str(value), choices)}"
    elif kind in ("too_short", "too_long"):
        wanted = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        message = f"the list has {len(value)} values. Give {wanted}."
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        message = f"{_shown(value)} stands where keys and values belong. Write `key: value` lines, indented."
    elif kind == "list_type":
        message = f"{_shown(value)} is not a list. Write the values in brackets, with commas between."
    else:
        message = f"{_shown(value)} does not fit here. {detail['msg'].replace('Input should be', 'Give')}."
    return SettingError(keys, message)


def _keys_in(data: Any, location: Sequence[Key]) -> list[Key]:
    """The location without the parts that Pydantic adds of its own."""
    keys = []
    for key in location:
        held: Any = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
        if key in held:
            keys.append(key)
            data = data[key]
    return keys


def _shown(value: Any) -> str:
    text = "an empty value" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(name: str, devices: Mapping[str, T], key: str) -> T:
    """The device of this name, of those under the scenario's `key`."""
    if name not in devices:
        raise InputError(f"{name!r} is not listed under `{key}`. {suggestion(name, devices)}")
    return devices[name]


def stored_result(name: str, folder: Path, writer: str) -> StoredResult:
    """The result.json that a scenario names, which may also hold just the wanted keys."""
    stored = read_result(located_file(name, folder), f"Name the result.json of {writer}.", excerpt=True)
    if stored.content.get("passed") is False:
        raise InputError(f"{stored.path}: that fit did not succeed. Give the result of one that did.")
    return stored


def stored_inertia(name: str, folder: Path) -> StoredResult:
    stored = stored_result(name, folder, "`attitwin reconstruct --model rigid`")
    if stored.content.get("inertia_determined") is False:
        raise InputError(
            f"{stored.path}: that fit left the inertia undetermined. Give one of an arc with more nutation."
        )
    return stored


def located_file(name: str, folder: Path) -> Path:
    """A path in a scenario. Backslashes separate folders on any system."""
    path = folder / Path(name.replace("\\", "/")).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}. Paths start from the scenario file's folder.")
    return path


def one_each(values: list[float], count: int) -> list[float]:
    """A value for each of `count` like parts, from one for all or one for each."""
    if len(values) not in (1, count):
        raise InputError(f"the list has {len(values)} values. Give one for all, or {count}.")
    return values * (count // len(values))
