"""What all parts share: a `type` that picks its keys, a period, and a say in the result and the report."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar, TypeVar

from pydantic import ValidationError

from ...errors import suggestion
from ...models.core.declaration import Model
from ...reports.page import Marks, Section
from ..cosimulation.master import Trace
from ..cosimulation.system import Signal
from .keys import Keys, Parameters, Positive, SettingError, first_error, under


class Role(Enum):
    """Which side of the wall between the truth and the flight software a component is on."""

    TRUTH = "truth"
    SENSOR = "sensor"  # the one rightful way through the wall
    ACTUATOR = "actuator"  # truth, but its commands come from on board
    ON_BOARD = "onboard"
    JUDGE = "judge"


class Part(Keys):
    """A sensor, an actuator, a controller or an estimator."""

    fixed: ClassVar[tuple[str, ...]] = ("type", "period_s")  # keys that the software sets, and so have no nominal
    figures: ClassVar[tuple[str, type] | None] = (
        None  # the field of the result that its `PartFinding` fills, and its type
    )
    type: str
    period_s: Positive | None = None


class Device(Part):
    """A sensor or an actuator, whose own keys say all about its model."""

    @abstractmethod
    def model(self) -> Model: ...

    @abstractmethod
    def values(self) -> Parameters:
        """The model's parameters, in SI units."""


@dataclass(frozen=True)
class RunTraces:
    """A run, as the parts see it."""

    recorded: Trace  # the rows of timeseries.csv
    watched: Trace  # with their `watched` signals, at every step
    sampled: Trace  # with their `sampled` signals, at some thousands of times and at the end
    replanned_at_s: tuple[float, ...] = ()


@dataclass(frozen=True)
class PartFinding:
    """What a part adds to the result."""

    key: str
    figures: Any  # a dataclass of numbers, which `expect` can limit
    details: Mapping[str, object]  # that only result.json has
    sentence: str


class Review:
    """What a part has to say of a run, by default nothing. It leaves one when it wires itself."""

    leads = False  # its sections open the report

    def watched(self) -> list[Signal]:
        """Of these and of `sampled`, the signals that a user's component lacks are left out."""
        return []

    def sampled(self) -> list[Signal]:
        return []

    def warnings(self, run: RunTraces) -> list[str]:
        """Of a run that reached its end."""
        return []

    def finding(self, run: RunTraces) -> PartFinding | None:
        return None

    def marks(self, run: RunTraces) -> Marks:
        """For the plots of all parts."""
        return []

    def sections(self, run: RunTraces, marks: Marks) -> list[Section]:
        return []


H = TypeVar("H", bound=Part)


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

    types: Mapping[str, type[Part]]
    default: str = ""

    def __call__(self, entry: Any) -> Part | None:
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
