"""The figures of a run: each number that its plan and its parts add to the result, by its path in result.json."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..manoeuvres.results import Reorientation
from ..parts.onboard import CONTROLLER_TYPES, ESTIMATOR_TYPES
from ..scenario.settings import Settings, SystemSettings

# What a scenario must have, to have a group of figures.
NEEDS = {"reorient": "`reorient:`"} | {
    kind.figures[0]: f"`{key}: {{type: {name}}}`"
    for key, types in (("controller", CONTROLLER_TYPES), ("estimator", ESTIMATOR_TYPES))
    for name, kind in types.items()
    if kind.figures
}

_PROGRAMS = ("fourier", "free")
_LONGEST_VECTOR = 4  # a longer array is a series, not a figure
_ANY_KEY, _ANY_INDEX = ".NAME", "[N]"
_UNITS = {  # by the end of a name, of which the first that fits counts
    "_deg_s": "deg/s",
    "_deg": "deg",
    "_s": "s",
    "_Nm": "N.m",
    "_Nms": "N.m.s",
    "_N2m2s": "N2.m2.s",
    "_Am2": "A.m2",
    "_rpm": "rpm",
}


def figures_of(groups: Mapping[str, object]) -> dict[str, float]:
    """Those that have a value, from the fields of a result. True counts as 1."""
    return dict(pair for group in NEEDS for pair in _values(group, groups.get(group)))


def figure_names(settings: SystemSettings) -> list[str]:
    """Those that a run of these settings can have. `NAME` stands for a key, and `[N]` for an index from 0."""
    names: list[str] = []
    if settings.reorient:
        from ...control.planning.diagnosis import Diagnosis  # late: the planner brings SciPy
        from ...control.planning.sensitivity import Sensitivity

        names += _names("reorient", Reorientation, {"Diagnosis": Diagnosis, "Sensitivity": Sensitivity})
    for part in (settings.controller, settings.estimator) if isinstance(settings, Settings) else ():
        names += _names(*part.figures, {}) if part and part.figures else ()
    return names


def is_figure(name: str, settings: SystemSettings) -> bool:
    """Whether the name fits one of the `figure_names`."""
    anys = {re.escape(_ANY_KEY): r"\.\w+", re.escape(_ANY_INDEX): rf"\[[0-{_LONGEST_VECTOR - 1}]\]"}
    pattern = "|".join(map(re.escape, figure_names(settings)))
    for placeholder, wildcard in anys.items():
        pattern = pattern.replace(placeholder, wildcard)
    return bool(name and re.fullmatch(pattern, name))


def figure_unit(name: str) -> str:
    """The unit in which the name ends, or 1."""
    return next((unit for end, unit in _UNITS.items() if name.partition("[")[0].endswith(end)), "1")


def _values(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, int | float | np.number | np.bool):
        yield name, float(value)
    elif dataclasses.is_dataclass(value):
        for item in dataclasses.fields(value):
            if item.name not in _PROGRAMS:
                yield from _values(f"{name}.{item.name}", getattr(value, item.name))
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _values(f"{name}.{key}", entry)
    elif isinstance(value, tuple) and len(value) <= _LONGEST_VECTOR:
        for index, entry in enumerate(value):
            yield from _values(f"{name}[{index}]", entry)


def _names(name: str, kind: Any, late: dict[str, Any]) -> Iterator[str]:
    """As `_values`, from a type. `late` has the types that results.py names but does not import."""
    origin, inner = get_origin(kind), [each for each in get_args(kind) if each is not NoneType]
    if kind in (bool, int, float):
        yield name
    elif dataclasses.is_dataclass(kind):
        for field, hint in get_type_hints(kind, localns=late).items():
            yield from _names(f"{name}.{field}", hint, late)
    elif origin is Mapping:
        yield from _names(name + _ANY_KEY, inner[1], late)
    elif origin is tuple:
        yield from _names(name + _ANY_INDEX, inner[0], late)
    elif origin in (Union, UnionType):
        yield from _names(name, inner[0], late)
