"""Many runs of one scenario: a grid of values, or random ones."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..parts.keys import Also, Key, Keys, NotNegative, Number, OneOrMore, Positive, SettingError

# What each type of distribution needs, and what else it takes.
_PARAMETERS = {
    "normal": (("sigma",), ("mean", "relative")),
    "uniform": ((), ("low", "high", "spread", "relative")),
    "log_uniform": (("low", "high"), ("relative",)),
    "choice": (("values",), ("weights",)),
    "attitude": ((), ()),
    "turn": ((), ("angle_deg", "sigma_deg")),
    "direction": ((), ("length",)),
}

Numbers = Annotated[OneOrMore[Number], Field(min_length=1)]
Sizes = Annotated[OneOrMore[NotNegative], Field(min_length=1)]
Span = Annotated[OneOrMore[NotNegative], Field(min_length=1, max_length=2)]  # one number, or the ends of a range
Values = Annotated[list[Any], Field(min_length=1)]


def key_parts(dotted: str) -> tuple[Key, ...]:
    """The steps of a key such as ``faults[0].at_s``."""
    return tuple(int(key) if key.isdecimal() else key for key in re.findall(r"[^.\[\]]+", dotted))


def _check_keys(keys: Iterable[str], under: str) -> None:
    seen: dict[tuple[Key, ...], str] = {}
    for key in keys:
        parts = key_parts(key)
        if not parts or parts[0] in ("sweep", "campaign"):
            raise SettingError((under, key), "this cannot be varied. Name a setting, such as orbit.altitude_km.")
        if (twin := seen.setdefault(parts, key)) != key:
            raise SettingError((under, key), f"is the same setting as {twin}. Keep one of them.")


def _underscored(value: Any) -> Any:
    return value.replace("-", "_") if isinstance(value, str) else value


class Distribution(Keys):
    """How one setting is drawn."""

    type: Annotated[
        Literal["normal", "uniform", "log_uniform", "choice", "attitude", "turn", "direction"],
        BeforeValidator(_underscored),
        Also({"const": "log-uniform"}),
    ]
    mean: Numbers | None = None
    sigma: Sizes | None = None
    low: Numbers | None = None
    high: Numbers | None = None
    spread: Sizes | None = None
    relative: bool | None = None
    values: Values | None = None
    weights: list[Positive] | None = None
    angle_deg: Span | None = None
    sigma_deg: Positive | None = None
    length: Span | None = None

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        needed, optional = _PARAMETERS[self.type]
        given = self.given(*type(self).model_fields)[1:]
        for key in given:
            if key not in (*needed, *optional):
                takes = ", ".join((*needed, *optional)) or "no other key"
                raise SettingError(key, f"the type {self.type} takes {takes}. Remove this one.")
        for key in needed:
            if key not in given:
                raise SettingError(key, f"the type {self.type} needs this key. Add it.")
        if self.type == "uniform" and self.given("low", "high", "spread") not in (["low", "high"], ["spread"]):
            raise ValueError("give low and high, or else spread, the half-width about the written value.")
        if self.type == "turn" and len(given) != 1:
            raise ValueError("give either angle_deg or sigma_deg.")
        return self

    @model_validator(mode="after")
    def _numbers_fit(self) -> Self:
        lists = self.given("mean", "sigma", "low", "high", "spread")
        if len({len(getattr(self, key)) for key in lists} - {1}) > 1:
            raise SettingError(lists[1], f"has another length than {lists[0]}. Give as many values, or one for all.")
        if self.low and self.high:
            ends = zip(self.low * len(self.high), self.high * len(self.low), strict=True)
            if any(low > high for low, high in ends):
                raise SettingError("low", "is above high. Swap them.")
            if self.type == "log_uniform" and min(self.low) <= 0:
                raise SettingError("low", "has no logarithm. Give a positive number.")
        if self.weights is not None and len(self.weights) != len(self.values or ()):
            raise SettingError("weights", "give one weight for each of the values.")
        for key in self.given("angle_deg", "length"):
            if getattr(self, key)[0] > getattr(self, key)[-1]:
                raise SettingError(key, "the range ends before it starts. Write [low, high].")
        return self


def _statistic(name: str) -> str:
    if name not in ("mean", "pass_rate") and not (re.fullmatch(r"p\d+(\.\d+)?", name) and 0 < float(name[1:]) < 100):
        raise ValueError(f"{name!r} is no statistic. Give mean, pass_rate, or a percentile between 0 and 100, as p99.")
    return name


class Requirement(Keys):
    """Bounds on one statistic of all runs."""

    statistic: Annotated[str, AfterValidator(_statistic)]
    of: str | None = None
    at_most: Number | None = None
    at_least: Number | None = None
    confidence: Annotated[Number, Field(gt=0.5, lt=1)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.statistic == "pass_rate":
            if given := self.given("of", "at_most"):
                raise SettingError(given[0], "the pass rate is of whole runs, and takes at_least. Remove this key.")
            if self.at_least is None or not 0 <= self.at_least <= 1:
                raise SettingError("at_least", "the pass rate needs this, as a fraction such as 0.95.")
        elif self.of is None:
            raise SettingError("of", "this key is missing. Name an expectation or a figure.")
        if not self.given("at_most", "at_least"):
            raise ValueError("there is no bound. Add at_most, at_least or both.")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise SettingError("at_least", f"is above at_most ({self.at_most:g}), so nothing can pass. Swap them.")
        return self


class CampaignSettings(Keys):
    """The random settings of `attitwin campaign`, who is told of them, and limits on its statistics."""

    vary: dict[str, Distribution] = {}
    expect: dict[str, Requirement] = {}
    vary_nominal: bool = False
    plan_each_draw: bool = False

    @model_validator(mode="after")
    def _keys_can_vary(self) -> Self:
        _check_keys(self.vary, "vary")
        if "seed" in self.vary:
            raise SettingError(("vary", "seed"), "each run gets a seed of its own already. Remove this key.")
        return self


class StudyKeys(Keys):
    """The keys of a scenario that only `sweep` and `campaign` act on."""

    sweep: dict[str, Values] | None = None
    campaign: CampaignSettings | None = None

    @model_validator(mode="after")
    def _swept_keys_can_vary(self) -> Self:
        _check_keys(self.sweep or (), "sweep")
        return self
