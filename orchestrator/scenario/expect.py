"""What a scenario expects of its own run."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, model_validator

from ..parts.keys import (
    OR_EMPTY,
    OR_SWITCH,
    Also,
    Choices,
    Keys,
    NotNegative,
    Number,
    OneOrMore,
    Positive,
    SettingError,
)

WINDOWED = ("mpe", "rpe")
INDICES = ("ape", *WINDOWED, "ake")  # of ECSS-E-ST-60-10C
MEASURES = ("final", "max", "min", "rms", *INDICES, "figure")


def _name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d_][\w-]{0,59}", name):
        raise ValueError(f"{name!r} cannot name an expectation. Use a letter, then letters, digits, - and _.")
    return name


class Wanted(Keys):
    """What a distance is taken from: numbers, or another signal."""

    value: Annotated[OneOrMore[Number], Field(min_length=1)] | None = None
    signal: str | None = None

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if len(self.given("value", "signal")) != 1:
            raise ValueError("give a number, a list of numbers or a signal's name.")
        return self


def _spelled_out(wanted: Any) -> Any:
    if wanted is None or isinstance(wanted, dict):
        return wanted
    return {"signal" if isinstance(wanted, str) else "value": wanted}


_OR_BARE = Also({"type": ["string", "number", "array"], "items": {"type": "number"}})


class Expectation(Keys):
    """One measured number, and its bounds."""

    final: str | None = None
    max: str | None = None
    min: str | None = None
    rms: str | None = None
    ape: str | None = None
    mpe: str | None = None
    rpe: str | None = None
    ake: str | None = None
    figure: str | None = None
    distance_from: Annotated[Wanted | None, BeforeValidator(_spelled_out), _OR_BARE] = None
    from_s: Number | None = None
    until_s: Number | None = None
    window_s: Positive | None = None
    confidence: Positive | None = None
    at_most: Number | None = None
    at_least: Number | None = None
    unit: str | None = None

    @property
    def measure(self) -> str:
        return self.given(*MEASURES)[0]

    @property
    def subject(self) -> str:
        """The signal or figure that is measured, as the user wrote it."""
        return str(getattr(self, self.measure))

    @property
    def share(self) -> float:
        """Of the time, for which an index must keep to its value."""
        return self.confidence or 1.0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.at_most_one_of(*MEASURES)
        if not self.given(*MEASURES):
            raise ValueError(f"nothing is measured. Add one of {', '.join(MEASURES)}, as in `max: plant.rate_body`.")
        if not self.given("at_most", "at_least"):
            raise ValueError("there is no bound. Add at_most, at_least or both.")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise SettingError("at_least", f"is above at_most ({self.at_most:g}), so no run can pass. Swap them.")
        if self.measure == "figure" and (given := self.given("from_s", "until_s", "distance_from")):
            raise SettingError(given[0], "applies to a signal, and a figure is one number. Remove it.")
        if self.measure in WINDOWED and self.window_s is None:
            raise SettingError(
                self.measure, "needs the time that its mean is taken over. Add it, as in `window_s: 10`."
            )
        if self.measure not in WINDOWED and self.window_s is not None:
            raise SettingError(
                "window_s", "applies only to mpe and rpe. Remove it; from_s and until_s say when a signal is judged."
            )
        if self.confidence is not None and self.measure not in INDICES:
            raise SettingError("confidence", f"applies only to {', '.join(INDICES)}. Remove it, or use one of them.")
        if self.share > 1:
            raise SettingError("confidence", "is a share of the time, and at most 1. Write 95 % as 0.95.")
        return self


class Tolerance(Keys):
    """How far one signal may stray from its baseline. What is not given is as for the other signals."""

    absolute: NotNegative | None = None
    relative: NotNegative | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.given("absolute", "relative"):
            raise ValueError("there is no tolerance. Add absolute, relative or both.")
        if self.unit and self.absolute is None:
            raise SettingError("unit", "there is no `absolute` for it. Add one, or remove the unit.")
        return self


class Baseline(Keys):
    """A value may differ from the stored one by `absolute` plus `relative` times its signal's largest value."""

    absolute: NotNegative = 1e-18  # far below any torque or density that matters
    relative: NotNegative = 1e-6
    signals: dict[str, Tolerance] = {}
    ignore: Choices[str] = []


def _switched(value: Any) -> Any:
    if not isinstance(value, bool | dict):
        raise ValueError("give true, false, or tolerances such as {relative: 1e-4}.")
    return {} if value is True else None if value is False else value


def _as_written(value: Baseline | None, dump: Any) -> Any:
    return False if value is None else dump(value)


def _by_name(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("each expectation goes under a name, as in `calm: {max: plant.rate_body, at_most: 0.1}`.")
    return {} if value is None else value


class RegressionKeys(Keys):
    """The keys of a scenario that judge it."""

    expect: Annotated[
        dict[Annotated[str, AfterValidator(_name)], Expectation], BeforeValidator(_by_name), OR_EMPTY
    ] = {}
    baseline: Annotated[Baseline | None, BeforeValidator(_switched), WrapSerializer(_as_written), OR_SWITCH] = Field(
        default_factory=Baseline
    )

    def judged_signals(self) -> list[str]:
        """The signals, as COMPONENT.PORT, that these keys need recorded."""
        entries = [entry for entry in self.expect.values() if entry.measure != "figure"]
        named = [entry.subject for entry in entries]
        named += [entry.distance_from.signal or "" for entry in entries if entry.distance_from]
        return [text for text in named if re.fullmatch(r"[^.]+\..+", text.strip())]
