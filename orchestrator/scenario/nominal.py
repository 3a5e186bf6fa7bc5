"""The nominal: the spacecraft as its on-board software takes it to be. It is the truth, but for what `nominal` says."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...errors import InputError, suggestion
from ..parts.keys import Key, SettingError, under
from ..parts.plant.physics import PhysicsKeys
from .hardware import HardwareKeys
from .study import key_parts

SECTIONS = (*PhysicsKeys.model_fields, "sensors", "actuators", "components")  # that have one


def leaves(data: Any, path: tuple[Key, ...] = ()) -> Iterator[tuple[tuple[Key, ...], Any]]:
    """Each value that is no mapping of further ones, under its path. Keys may be dotted, nested or both."""
    if not isinstance(data, Mapping) or (path and not data):
        yield path, data
        return
    for key, value in data.items():
        yield from leaves(value, (*path, *key_parts(str(key))))


def dotted(path: Sequence[Key]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).removeprefix(".")


def is_within(key: str, other: str) -> bool:
    """Whether a dotted key is `other`, or lies under it."""
    outer = key_parts(other)
    return key_parts(key)[: len(outer)] == outer


def put(data: Any, key: str, value: Any, *, none_removes: bool = False) -> None:
    """Set the value under a dotted key. A mapping on the way may have dotted keys of its own."""
    parts = key_parts(key) or ("",)
    if parts[:3:2] == ("components", "parameters") and parts[4:] and all(isinstance(part, str) for part in parts):
        parts = (*parts[:3], dotted(parts[3:]))  # an FMU's variable, such as body.mass
    try:
        last, rest = _step(data, parts)
        while rest:
            if isinstance(data, dict) and data.get(last) is None:
                data[last] = {}
            data = data[last]
            last, rest = _step(data, rest)
        data[last] = value
    except (IndexError, TypeError):
        raise InputError(f"{key!r} leads to no setting. Write keys like orbit.altitude_km or torques[0].") from None
    if none_removes and value is None and isinstance(data, dict):
        del data[last]


def _step(data: Any, parts: tuple[Key, ...]) -> tuple[Key, tuple[Key, ...]]:
    """The key of `data` that the parts lead into, and those that are left."""
    own = {key_parts(key): key for key in data if isinstance(key, str)} if isinstance(data, dict) else {}
    count = max((count for count in range(2, len(parts) + 1) if parts[:count] in own), default=1)
    return own[parts[:count]] if count > 1 else parts[0], parts[count:]


def nominal_data(data: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the scenario in which the nominal is true. A null stands for a key that is left out."""
    changed = copy.deepcopy({key: value for key, value in data.items() if key != "nominal"})
    for path, value in sorted(leaves(data.get("nominal") or {}), key=lambda leaf: len(leaf[0])):
        with under("nominal", dotted(path)):
            if path[:1] not in [(section,) for section in SECTIONS]:
                raise InputError(f"this has no nominal. Those under {', '.join(SECTIONS)} have.")
            put(changed, dotted(path), value, none_removes=True)
    return changed


def check_alike(truth: HardwareKeys, nominal: HardwareKeys) -> None:
    """Refuse a nominal with other devices, or in which the software is wrong about what it sets itself."""
    for section in ("sensors", "actuators"):
        true, known = getattr(truth, section), getattr(nominal, section)
        for name in dict.fromkeys([*true, *known]):
            if name not in true or name not in known:
                raise SettingError(
                    (section, name), f"must be in both the truth and the nominal. {suggestion(name, true)}"
                )
            for key in true[name].fixed:
                if getattr(true[name], key) != getattr(known[name], key, None):
                    raise SettingError((section, name, key), "the software sets this, so it has no nominal. Remove it.")
    for name, actuator in truth.actuators.items():
        if len(actuator.unit_axes) != len(nominal.actuators[name].unit_axes):
            raise SettingError(("actuators", name, "axes"), f"the truth has {len(actuator.unit_axes)}. Give as many.")
