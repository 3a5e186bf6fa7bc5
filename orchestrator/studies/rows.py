"""One run, reduced to the row that a study keeps of it."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from ...errors import InputError
from ..results import FourierSeries, Result
from ..scenarios import Scenario, settings_of
from ..settings.study import key_parts
from ..simulation import fly, prepare
from .draws import Changes
from .envelopes import outline

EXPECTATIONS = "expectations."  # leads the column of each

_NO_FIGURES = ("name", "passed", "summary", "time_s", "signals", "failure", "warnings", "expectations", "report")
_LONGEST_VECTOR = 4  # a longer array is a series, not a figure


@dataclass(frozen=True)
class Row:
    passed: bool = False
    failure: str = ""  # why it did not finish
    figures: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    duration_s: float = 0.0
    outlines: Mapping[str, str] = field(default_factory=dict)  # of the judged signals, by expectation


def varied(scenario: Scenario, changes: Changes) -> Scenario:
    """The scenario of one run. A change within a section goes on top of a change of the whole section."""
    ordered = dict(sorted(changes.items(), key=lambda change: len(key_parts(change[0]))))
    return scenario.changed({"sweep": None, "campaign": None} | ordered)


def run_row(scenario: Scenario, changes: Changes, *, outlines: bool) -> Row:
    """Run the scenario with these changes. Whatever goes wrong is the row's failure."""
    try:
        scenario = varied(scenario, changes)
        flown = fly(scenario, prepare(scenario))
    except InputError as error:
        return Row(failure=str(error))
    except Exception as error:  # one odd draw must not cost the other runs
        return Row(failure=f"{type(error).__name__}: {error}")
    result, duration_s = flown.result, settings_of(scenario).duration_s
    if result.failure:
        return Row(failure=str(result.failure), warnings=result.warnings)
    figures = {EXPECTATIONS + name: float(verdict.value) for name, verdict in result.expectations.items()}
    for item in dataclasses.fields(result):
        if item.name not in _NO_FIGURES:
            figures.update(_figures(item.name, getattr(result, item.name)))
    curves = {
        name: outline(flown.judged.time_s / duration_s, limit.curve(flown.judged))
        for name, limit in flown.limits.items()
        if outlines and limit.reading
    }
    return Row(bool(result.passed), "", figures, result.warnings, duration_s, curves)


def _figures(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, int | float | np.number | np.bool):
        yield name, float(value)
    elif dataclasses.is_dataclass(value) and not isinstance(value, FourierSeries):
        for item in dataclasses.fields(value):
            yield from _figures(f"{name}.{item.name}", getattr(value, item.name))
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _figures(f"{name}.{key}", entry)
    elif isinstance(value, list | tuple | np.ndarray) and len(value) <= _LONGEST_VECTOR:
        for index, entry in enumerate(value):
            yield from _figures(f"{name}[{index}]", entry)


def figure_names(kind: Any = Result, prefix: str = "") -> Iterator[str]:
    """The names under which a result can hold figures."""
    for item in dataclasses.fields(kind):
        if prefix or item.name not in _NO_FIGURES:
            inner = [option for option in (item.type, *get_args(item.type)[:1]) if dataclasses.is_dataclass(option)]
            yield from figure_names(inner[0], f"{prefix}{item.name}.") if inner else [prefix + item.name]
