"""From a study's changes to the scenario of one run: what is given to the truth, the nominal and the planner."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ..parts.actuators.actuator import Actuator
from ..parts.keys import Key
from ..parts.part import Device
from ..parts.signals import ATMOSPHERE, CONTROLLER, EPHEMERIS, ESTIMATOR, FIELD, ORBIT, PLANT, PROGRAM, SUN
from ..scenario.nominal import SECTIONS, dotted, is_within, leaves, nominal_data
from ..scenario.scenarios import Scenario, data_of, located, settings_of
from ..scenario.settings import Settings
from ..scenario.study import key_parts
from .draws import Changes

KeyPath = tuple[Key, ...]

_PLANNED_ON = tuple(section for section in SECTIONS if section != "sensors")
_SOURCE = ("fmu", "model", "python")


class Reach(StrEnum):
    """What a varied key changes."""

    TRUTH = "truth only"
    BOTH = "truth and nominal"
    PARTLY = "truth and part of the nominal"
    NOMINAL = "nominal only"
    SOFTWARE = "software setting"
    COMPONENT = "component setting"  # which may be on either side of the wall
    RUN = "run setting"


_WITHOUT_NOMINAL = {
    "nominal": Reach.NOMINAL,
    **dict.fromkeys(("controller", "estimator", "reorient"), Reach.SOFTWARE),
    **dict.fromkeys(("faults", "solar_arrays"), Reach.TRUTH),
}


@dataclass(frozen=True)
class Scope:
    """Who is told of a change in the truth."""

    nominal: bool
    planner: bool = False  # even where the nominal is not

    def __str__(self) -> str:
        """As journals store it."""
        return f"{Reach.BOTH if self.nominal else Reach.TRUTH}{', planned for each draw' * self.planner}"


@dataclass(frozen=True)
class Variant:
    scenario: Scenario
    reaches: Mapping[str, set[Reach]]  # of the settings under each varied key
    planned: tuple[str, ...] = ()  # the varied keys whose true values the planner is given
    unplanned: tuple[str, ...] = ()  # and those that it would be given if the nominal followed the truth


def varied(scenario: Scenario, changes: Changes, scope: Scope) -> Variant:
    """One run. A change within a section goes on top of a change of the whole section.

    `campaign: None` marks its scenario as a study's.
    """
    ordered = dict(sorted(changes.items(), key=lambda change: len(key_parts(change[0]))))
    own: dict[str, Any] = {"sweep": None, "campaign": None}
    base = settings_of(scenario)
    if not isinstance(base, Settings):  # it has no wall
        reaches = {key: {Reach.COMPONENT if is_within(key, "components") else Reach.RUN} for key in changes}
        return Variant(scenario.changed(own | ordered), reaches)

    own |= {key: value for key, value in ordered.items() if not is_within(key, "nominal")}
    stated = _stated(base, ordered)
    true_scenario = scenario.changed(own | {"nominal": None})
    truth = settings_of(true_scenario)
    assert isinstance(truth, Settings)
    with located(scenario):
        known = nominal_data(data_of(scenario) | {"nominal": stated})
    physical = [key for key in ordered if key_parts(key)[0] in SECTIONS]
    reaches = {key: set() if key in physical else {_plain_reach(key)} for key in changes}
    held = {}
    for path, value, reach in _Comparison(base, truth, physical).of(known, data_of(true_scenario)):
        name = dotted(path)
        for key in filter(lambda key: _overlap(key, name), physical):
            reaches[key] |= _reaches(max(key, name, key=lambda each: len(key_parts(each))), reach, stated, scope)
        if reach is Reach.TRUTH and not scope.nominal and not any(is_within(name, key) for key in stated):
            held[name] = value
    own |= {"nominal": held | stated} if held or stated or base.nominal else {}
    if not truth.reorient:
        return Variant(scenario.changed(own), reaches)

    assume = truth.reorient.assume
    open_keys = [
        key
        for key in physical
        if key_parts(key)[0] in _PLANNED_ON and not any(is_within(key, other) for other in assume)
    ]
    withheld = [key for key in open_keys if reaches[key] & {Reach.TRUTH}]
    if scope.planner:
        own["reorient.assume"] = {_assumable(key): ordered[key] for key in withheld} | assume
    told = [key for key in open_keys if Reach.BOTH in reaches[key] or (scope.planner and key in withheld)]
    return Variant(scenario.changed(own), reaches, tuple(told), () if scope.planner else tuple(withheld))


def overall(reaches: set[Reach]) -> Reach:
    """Of a key, from those of the settings under it in all runs."""
    if {Reach.TRUTH, Reach.BOTH} <= reaches:
        return Reach.PARTLY
    if Reach.COMPONENT in reaches:
        return Reach.COMPONENT
    return next((reach for reach in Reach if reach in reaches), Reach.RUN)


def _stated(base: Settings, changes: Changes) -> dict[str, Any]:
    """The user's nominal by dotted keys, with the changes to it."""
    stated = {dotted(path): value for path, value in leaves(base.nominal or {})}
    for key, value in changes.items():
        if is_within(key, "nominal"):
            path = key_parts(key)[1:]
            stated = {other: old for other, old in stated.items() if not is_within(other, dotted(path))}
            stated |= {dotted(inner): new for inner, new in leaves(value if path else value or {}, path)}
    return stated


def _plain_reach(key: str) -> Reach:
    return _WITHOUT_NOMINAL.get(str(key_parts(key)[0]), Reach.RUN)


def _reaches(key: str, reach: Reach, stated: Iterable[str], scope: Scope) -> set[Reach]:
    if reach not in (Reach.TRUTH, Reach.BOTH):
        return {reach}
    if any(is_within(key, other) for other in stated) or (reach is Reach.TRUTH and not scope.nominal):
        return {Reach.TRUTH}
    return {Reach.BOTH, *(Reach.TRUTH for other in stated if is_within(other, key))}


def _overlap(key: str, other: str) -> bool:
    return is_within(key, other) or is_within(other, key)


def _assumable(key: str) -> str:
    """`reorient.assume` wants a dot after the section, as in ``torques.0``."""
    section, *rest = key_parts(key)
    return ".".join(map(str, (section, *rest))) if rest and isinstance(rest[0], int) else key


Found = Iterator[tuple[KeyPath, Any, Reach]]


@dataclass(frozen=True)
class _Comparison:
    """Finds each setting under the varied keys, with its value before the change, or None if it was left out.

    One that can keep that value as its nominal has the reach TRUTH. A list counts as one setting.
    """

    base: Settings
    truth: Settings
    keys: list[str]

    def of(self, before: Mapping[str, Any], after: Mapping[str, Any]) -> Found:
        for section in SECTIONS:
            if section not in ("sensors", "actuators", "components"):
                yield from self._values((section,), before.get(section), after.get(section))
                continue
            for path, old, new in self._inside((section,), before.get(section), after.get(section)):
                yield from (self._component if section == "components" else self._device)(path, old, new)

    def _inside(self, path: KeyPath, before: Any, after: Any) -> Iterator[tuple[KeyPath, Any, Any]]:
        before, after = before or {}, after or {}
        for name in {**before, **after}:
            if any(_overlap(key, dotted((*path, name))) for key in self.keys):
                yield (*path, name), before.get(name), after.get(name)

    def _values(self, path: KeyPath, before: Any, after: Any) -> Found:
        if isinstance(before, dict) and isinstance(after, dict):
            for inner in self._inside(path, before, after):
                yield from self._values(*inner)
        elif any(_overlap(key, dotted(path)) for key in self.keys):
            one_of_a_list = isinstance(before, dict) and isinstance(after, list)
            yield path, [before] if one_of_a_list else before, Reach.TRUTH

    def _device(self, path: KeyPath, before: Any, after: Any) -> Found:
        """The software knows which devices there are, and how many channels each has."""
        old: Device | None
        new: Device | None
        old, new = (getattr(settings, str(path[0])).get(path[1]) for settings in (self.base, self.truth))
        if not old or not new or old.type != new.type:
            yield path, None, Reach.BOTH
            return
        resized = isinstance(old, Actuator) and isinstance(new, Actuator) and len(old.unit_axes) != len(new.unit_axes)
        for inner, was, now in self._inside(path, before, after):
            per_channel = isinstance(was, list) and len(was) > 1
            if inner[-1] in new.fixed:
                yield inner, None, Reach.SOFTWARE
            elif resized and (inner[-1] == "axes" or per_channel or (inner[-1] == "failed" and was)):
                yield inner, None, Reach.BOTH
            else:
                yield from self._values(inner, was, now)

    def _component(self, path: KeyPath, before: Any, after: Any) -> Found:
        """Only the planner has nominal components. It keeps its plant, and the values of other parts of the truth."""
        name, entry = path[1], self.truth.components.get(str(path[1]))
        role = entry.role if entry else None
        if name == PLANT:
            yield from self._values(path, before, after)
        elif role == "onboard" or name in (CONTROLLER, ESTIMATOR, PROGRAM):
            yield path, None, Reach.SOFTWARE
        elif any((before or {}).get(key) != (after or {}).get(key) for key in _SOURCE):
            yield path, None, Reach.BOTH
        else:
            is_true = role or name in (ORBIT, FIELD, SUN, ATMOSPHERE, EPHEMERIS, *self.truth.sensors)
            for inner, was, now in self._inside(path, before, after):
                if inner[-1] in ("parameters", "arguments"):
                    yield from self._values(inner, was, now)
                if not is_true or inner[-1] not in ("parameters", "arguments"):
                    yield inner, None, Reach.COMPONENT
