"""Users' own components, connections and faults."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...errors import InputError
from ..cosimulation.system import Link, Signal
from ..parts.keys import Also, Choices, Keys, Name, NotNegative, Number, OneOrMore, Positive, SettingError


def _signal(text: str) -> str:
    try:
        return str(Signal.parse(text))
    except InputError as error:
        raise ValueError(str(error)) from None


SignalName = Annotated[str, AfterValidator(_signal)]


class PortMap(Keys):
    """Which of a component's variables make one port."""

    variables: Annotated[OneOrMore[str], Field(min_length=1)]
    unit: str | None = None
    order: Literal["wxyz", "xyzw"] = "wxyz"
    conjugate: bool = False


def _spelled_out(value: Any) -> Any:
    return value if isinstance(value, dict) else {"variables": value}


_OR_VARIABLES = Also({"type": ["string", "array"], "items": {"type": "string"}})


class ComponentEntry(Keys):
    """Your own FMU, declared model or Python class, or changes to the standard component of this name."""

    fmu: str | None = None
    model: str | None = None
    python: str | None = None
    arguments: dict[str, Any] = {}
    interface: Literal["co-simulation", "model exchange"] | None = None
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-9
    ports: dict[str, Annotated[PortMap, BeforeValidator(_spelled_out), _OR_VARIABLES]] = {}
    parameters: dict[str, Any] = {}
    period_s: Positive | None = None
    delayed: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.at_most_one_of("fmu", "model", "python")
        if not self.fmu and (given := self.given("interface", "tolerance")):
            raise SettingError(given[0], "applies only to an `fmu`. Remove it.")
        if self.arguments and not (self.model or self.python):
            raise SettingError("arguments", "applies only to a `model` or a `python` class. Use `parameters`.")
        return self


class Feed(Keys):
    """One source of a connection. A gain or an offset takes the place of the conversion of units."""

    source: SignalName = Field(alias="from")
    gain: Number = 1
    offset: Number = 0

    def link_to(self, target: str) -> Link:
        scaling = (self.gain, self.offset) if self.given("gain", "offset") else None
        return Link(Signal.parse(self.source), Signal.parse(target), scaling)


def _as_feed(value: Any) -> Any:
    return value if isinstance(value, dict) else {"from": value}


class Fault(Keys):
    """What happens to a signal, COMPONENT.PORT, from `at_s` until `until_s`."""

    signal: SignalName
    kind: Literal["dead", "stuck", "bias", "drift", "scale", "noise", "spikes", "dropout", "recovery"]
    at_s: NotNegative = 0
    until_s: Positive | None = None
    value: OneOrMore[Number] | None = None
    unit: str | None = None
    probability: Annotated[Positive, Field(le=1)] | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        sized = ("value", "unit")
        allowed = {
            "dead": (),
            "scale": ("value",),
            "spikes": (*sized, "probability"),
            "dropout": ("probability",),
            "recovery": (),
        }.get(self.kind, sized)
        for key in self.given("value", "unit", "probability"):
            if key not in allowed:
                raise SettingError(key, f"a fault of the kind {self.kind} takes none. Remove it.")
        for key in allowed:
            if getattr(self, key) in (None, []) and key != "unit" and self.kind not in ("stuck", "dropout"):
                raise SettingError(key, f"a fault of the kind {self.kind} needs this key. Add it.")
        if self.unit and not self.value:
            raise SettingError("unit", "there is no `value` for it. Add one, or remove the unit.")
        if self.until_s is not None and (self.kind == "recovery" or self.until_s <= self.at_s):
            raise SettingError("until_s", "must come after at_s, and a recovery has no end.")
        return self


class ComponentKeys(Keys):
    """The keys of a scenario that change its standard system."""

    components: dict[Name, ComponentEntry] = {}
    connections: dict[SignalName, Choices[Annotated[Feed, BeforeValidator(_as_feed), Also({"type": "string"})]]] = {}
    faults: list[Fault] = []
    record: Choices[SignalName] | None = None
