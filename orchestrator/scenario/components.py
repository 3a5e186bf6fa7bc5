"""Users' own components and connections."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..cosimulation.system import Link, Signal
from ..parts.faults import Fault, SignalName
from ..parts.keys import Also, Choices, Keys, Name, Number, OneOrMore, Positive, SettingError
from .flight_code_keys import FlightCodeKeys


class PortMap(Keys):
    """Which of a component's variables make one port."""

    variables: Annotated[OneOrMore[str], Field(min_length=1)]
    unit: str | None = None
    order: Literal["wxyz", "xyzw"] = "wxyz"
    conjugate: bool = False


def _spelled_out(value: Any) -> Any:
    return value if isinstance(value, dict) else {"variables": value}


_OR_VARIABLES = Also({"type": ["string", "array"], "items": {"type": "string"}})


class ComponentEntry(FlightCodeKeys):
    """Your own FMU, model, C code or Python class, or changes to the standard component of this name."""

    fmu: str | None = None
    model: str | None = None
    python: str | None = None
    arguments: dict[str, Any] = {}
    interface: Literal["co-simulation", "model exchange"] | None = None
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    ports: dict[str, Annotated[PortMap, BeforeValidator(_spelled_out), _OR_VARIABLES]] = {}
    parameters: dict[str, Any] = {}
    period_s: Positive | None = None
    delayed: bool | None = None
    feedthrough: Choices[str] | None = None
    role: Literal["truth", "sensor", "onboard"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.at_most_one_of("fmu", "model", "python", "c")
        self.check_code_keys()
        self.at_most_one_of("delayed", "feedthrough")
        if not self.fmu and (given := self.given("interface", "tolerance")):
            raise SettingError(given[0], "applies only to an `fmu`. Remove it.")
        if self.arguments and not (self.model or self.python):
            raise SettingError("arguments", "applies only to a `model` or a `python` class. Use `parameters`.")
        return self

    @property
    def own_parameters(self) -> dict[str, Any]:
        """Of C code: those under `parameters` that name no port, and so declare one."""
        ports = (*self.inputs, *self.outputs, *self.ports)
        return {name: value for name, value in self.parameters.items() if name.partition("[")[0] not in ports}

    @property
    def swaps(self) -> bool:
        """Whether it gives a source of the user's."""
        return bool(self.fmu or self.model or self.python or self.c)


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


class ComponentKeys(Keys):
    """The keys of a scenario that change its standard system."""

    components: dict[Name, ComponentEntry] = {}
    connections: dict[SignalName, Choices[Annotated[Feed, BeforeValidator(_as_feed), Also({"type": "string"})]]] = {}
    faults: list[Fault] = []
    record: Choices[SignalName] | None = None
