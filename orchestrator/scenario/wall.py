"""The wall between the truth and the flight software: what crosses it in a system, and what only looks as if it did."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

from ...models.actuators.channels import DIPOLE_COMMAND, TORQUE_COMMAND
from ...models.sensors.magnetometer import FIELD_VECTOR
from ..cosimulation.system import Signal, System
from ..parts.onboard.rig import Rig
from ..parts.part import Role
from ..parts.signals import ATTITUDE, CONTROLLER, ORBIT, PROGRAM, TRUTH
from .nominal import dotted, is_within, leaves
from .settings import Settings
from .study import key_parts

_COMMANDS = (TORQUE_COMMAND, DIPOLE_COMMAND, FIELD_VECTOR.port)  # the inputs of an actuator that software handles
_ON_PURPOSE = "If that is meant, say `sensors: []` in the controller, or give a component between the `role: sensor`."


@dataclass(frozen=True)
class Crossing:
    """A true signal, or the true value of a setting, that on-board software is given."""

    kind: Literal["signal", "value"]
    source: str  # COMPONENT.PORT, or a dotted key
    reaches: tuple[str, ...]  # components
    through: tuple[str, ...] = ()  # components of the user's with no `role`, which may or may not be sensors


@dataclass(frozen=True)
class Wall:
    """Components with no role pass on what they are given: faults, sums, and the user's own."""

    system: System
    settings: Settings
    rig: Rig
    roles: Mapping[str, Role]

    def crossings(self) -> list[Crossing]:
        signals = [
            Crossing("signal", str(source), tuple(readers), tuple(self._users(source)))
            for source, readers in self._true_signals.items()
        ]
        return [*signals, *(Crossing("value", key, tuple(readers)) for key, readers in self._true_values().items())]

    def warnings(self) -> list[str]:
        return [*self._misleading_sensors(), *self._unused_devices(), *self._unread_nominals()]

    def beliefs(self) -> dict[Signal, Signal]:
        """On-board signals that a user could take for the truth, each with the true one."""
        attitude = [link.source for link in self.system.links if link.target == Signal(CONTROLLER, ATTITUDE.port)]
        on_truth = attitude == [ATTITUDE] and not self.settings.estimator and not self.settings.pointing
        return {key: true for key, true in self.rig.beliefs.items() if not (on_truth and key.component == CONTROLLER)}

    def read_sensors(self) -> list[str]:
        return [name for name in self.settings.sensors if self._is_read(name)]

    @cached_property
    def _paths(self) -> list[tuple[Signal, tuple[str, ...], Signal]]:
        """Each output of a component with a role, the components with none that it passes, and where it arrives."""
        found, into = [], defaultdict(list)
        for link in self.system.links:
            into[link.target.component].append(link.source)
        for link in self.system.links:
            pending: list[tuple[Signal, tuple[str, ...]]] = [(link.source, ())] * (link.target.component in self.roles)
            seen = set()
            while pending:
                source, passed = pending.pop()
                if source.component in self.roles:
                    found.append((replace(source, index=()), passed, link.target))
                elif source.component not in seen:
                    seen.add(source.component)
                    pending += [(earlier, (source.component, *passed)) for earlier in into[source.component]]
        return found

    def _is_software(self, target: Signal) -> bool:
        role = self.roles[target.component]
        return role is Role.ON_BOARD or (role is Role.ACTUATOR and target.port in _COMMANDS)

    def _is_true(self, source: Signal) -> bool:
        role = self.roles[source.component]
        return source.port.startswith("true_") if role is Role.SENSOR else role is not Role.ON_BOARD

    @cached_property
    def _true_signals(self) -> dict[Signal, list[str]]:
        found: dict[Signal, list[str]] = defaultdict(list)
        for source, _, target in self._paths:
            if self._is_true(source) and self._is_software(target) and target.component not in found[source]:
                found[source].append(target.component)
        return found

    def _users(self, source: Signal) -> list[str]:
        passed = [names for start, names, target in self._paths if start == source and self._is_software(target)]
        return list(dict.fromkeys(name for names in passed for name in names if name in self.settings.components))

    def _true_values(self) -> dict[str, list[str]]:
        """What parts took of the nominal, where it has none of its own."""
        settings, found = self.settings, defaultdict[str, list[str]](list)
        written = [dotted(path) for path, _ in leaves(settings.model_dump(exclude_unset=True, exclude_none=True))]
        fixed = [
            f"{section}.{name}.{key}"
            for section in ("sensors", "actuators")
            for name, device in getattr(settings, section).items()
            for key in device.fixed
        ]
        planned = list(settings.reorient.assume) if settings.reorient else []
        for outer, readers in self.rig.assumed.items():
            keys = [key for key in written if is_within(key, outer)] or ([outer] if self._has_default(outer) else [])
            for key, reader in product(keys, readers):
                own = [*settings.stated, *fixed, *(planned if reader == PROGRAM else ())]
                own = [] if (key, reader != PROGRAM) == ("orbit.epoch", True) else own
                if not any(is_within(key, other) for other in own) and reader not in found[key]:
                    found[key].append(reader)
        return {key: readers for key, readers in found.items() if readers}

    def _has_default(self, key: str) -> bool:
        value: Any = self.settings
        for part in key_parts(key):
            value = value.get(part) if isinstance(value, dict) else getattr(value, str(part), None)
        return value is not None or key == "torques"

    def _misleading_sensors(self) -> Iterator[str]:
        readable = self.rig.sensors if self.settings.estimator else self.rig.readable
        for source, readers in self._true_signals.items():
            true = TRUTH.get(source.port) if source.component == ORBIT else source
            if names := [name for name, sensor in readable.items() if true in sensor.senses]:
                fix = "" if self.settings.estimator else "Add `estimator: {}` to steer by the sensors. "
                yield (
                    f"The true {source} reaches {', '.join(readers)}, although {', '.join(names)} "
                    f"{'are' if names[1:] else 'is'} listed. {fix}{_ON_PURPOSE}"
                )

    def _is_read(self, name: str) -> bool:
        """Whether its outputs reach more than faults and sums."""
        pending, seen = [name], {name}
        while pending:
            source = pending.pop()
            found = {link.target.component for link in self.system.links if link.source.component == source} - seen
            if any(each in self.roles or each in self.settings.components for each in found):
                return True
            pending, seen = [*pending, *found], seen | found
        return False

    def _unused_devices(self) -> Iterator[str]:
        settings, links = self.settings, self.system.links
        asked = {Signal.parse(text).component for text in (*(settings.record or ()), *settings.judged_signals())}
        has_software = Role.ON_BOARD in self.roles.values()
        for name in settings.sensors:
            only_recorded = settings.telemetry or name in asked or (settings.record is None and not has_software)
            if not self._is_read(name) and not only_recorded:
                yield f"Nothing reads sensors.{name}. Add an `estimator`, connect it, or name its signal in `record`."
        for name, actuator in settings.actuators.items():
            ports = {link.target.port for link in links if link.target.component == name}
            ports |= set(self.system.components[name].values)
            if (
                not ports & {TORQUE_COMMAND, DIPOLE_COMMAND}
                and name not in self.rig.swapped
                and not actuator.momentum_range[0].any()
            ):
                yield f"Nothing commands actuators.{name}, so it has no effect."

    def _unread_nominals(self) -> Iterator[str]:
        if "campaign" in self.settings.model_fields_set and not self.settings.campaign:
            return  # a study's run, which keeps the nominal of all that it varies
        for key in self.settings.stated:
            if key == "orbit.epoch":
                yield "nominal.orbit.epoch is no clock error: the on-board clock is always right."
            elif not any(is_within(key, outer) or is_within(outer, key) for outer in self.rig.assumed):
                yield f"nominal.{key} has no effect, since no on-board part takes it."
