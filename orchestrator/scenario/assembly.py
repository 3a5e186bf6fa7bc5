"""From a scenario's settings to its system: the standard wiring, and then the user's changes."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import InputError
from ...fmus.sources import DeclaredSource
from ...models.core.signals import adder
from ..cosimulation.feedthrough import feedthrough_warnings, phases_of
from ..cosimulation.system import Component, Link, Signal, System, Wiring, unused_name
from ..parts.actuators.actuator import stored_momentum_body
from ..parts.faults import with_faults
from ..parts.keys import SettingError, under
from ..parts.onboard.devices import TrueDevices
from ..parts.onboard.rig import Rig
from ..parts.part import Review, Role
from ..parts.plant.solar_array import ArrayReview
from ..parts.plant.surroundings import environment_wiring, plant_wiring
from ..parts.sensors.sensor import NeverValid
from ..parts.signals import (
    ATMOSPHERE,
    ATTITUDE,
    CONTROLLER,
    EPHEMERIS,
    ESTIMATOR,
    FIELD,
    ORBIT,
    PLANT,
    PLANT_TORQUE,
    POSITION,
    RATE,
    SUN,
    TORQUE,
    TRUTH,
    VELOCITY,
)
from .settings import Settings, SystemSettings
from .swapping import customised
from .wall import Crossing, Wall

_MAP_IT = "Map it here. `attitwin inspect` prints a port map to start from."


@dataclass(frozen=True)
class Assembly:
    system: System
    recorded: list[Signal]
    warnings: list[str]
    reviews: list[Review] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    beliefs: dict[Signal, Signal] = field(default_factory=dict)  # on-board signals, each with the true one


def assemble(settings: SystemSettings, folder: Path, *, judged: bool = True) -> Assembly:
    """The scenario's system, checked. Paths start from `folder`. A control profile in it plays zero.

    Unless it is `judged` it lacks the true pointing error, which a planner's trial runs need not pay for.
    """
    builder, rig = _Builder(settings, folder), None
    if isinstance(settings, Settings):
        builder.add(plant_wiring(settings, stored_momentum_body(settings.actuators), ATMOSPHERE in settings.components))
        builder.lend_orbit()
        rig = _wired(settings, builder.components[PLANT].ports)
        if judged:
            settings.wire_judge(rig)
        builder.add(Wiring(list(rig.components.values()), rig.links))
    builder.add_own_components()
    builder.connect()
    builder.complete()
    system = _summed(builder.components, builder.links, builder.shown)
    recorded = _recorded(settings, system, rig.judged if rig else [])
    roles = _roles(settings, rig.roles if rig else {}, system)
    system = with_faults(system, rig.faults if rig else settings.faults, settings.clock, settings.seed, roles)
    system = replace(system, vital=[signal for signal in recorded if signal in (ATTITUDE, RATE, POSITION, VELOCITY)])
    with under("connections"):
        phases_of(system)
    warnings = builder.warnings + feedthrough_warnings(system) + settings.warnings(list(system.components))
    if not (rig and isinstance(settings, Settings)):
        return Assembly(system, recorded, warnings)
    wall = Wall(system, settings, rig, roles)
    reviews = [*rig.reviews, *(NeverValid(Signal(name, "valid")) for name in wall.read_sensors())]
    return Assembly(system, recorded, warnings + wall.warnings(), reviews, wall.crossings(), wall.beliefs())


def _roles(settings: SystemSettings, of_parts: Mapping[str, Role], system: System) -> dict[str, Role]:
    """A user's component has the role of the standard one that it replaces, or the one that it states, or none."""
    standard = dict.fromkeys((PLANT, ORBIT, FIELD, SUN, ATMOSPHERE, EPHEMERIS), Role.TRUTH)
    standard |= dict.fromkeys((CONTROLLER, ESTIMATOR), Role.ON_BOARD) | dict(of_parts)
    for name, entry in settings.components.items():
        if entry.role and standard.setdefault(name, Role(entry.role)) != Role(entry.role):
            raise SettingError(
                ("components", name, "role"), f"{name} has the role {standard[name].value}. Remove this key."
            )
    return {name: role for name, role in standard.items() if name in system.components}


def _wired(settings: Settings, plant_ports: Collection[str]) -> Rig:
    """The rig, after every part has wired itself."""
    reorient, nominal, faults = settings.reorient, settings.believed, list(settings.faults)
    true_actuators, actuators, drives = dict(settings.actuators), dict(nominal.actuators), None
    if reorient:
        drives = settings.drives
        faults += reorient.scheduled_faults(drives, settings.duration_s)
        for chosen, devices in ((drives, actuators), (reorient.drives(settings.actuators), true_actuators)):
            devices |= {drive.name: drive.device for drive in chosen if drive.name in devices}
    rig = Rig(
        clock=settings.clock,
        seed=settings.seed,
        folder=settings.folder,
        epoch=settings.orbit.date,
        physics=nominal,
        sensors=nominal.sensors,
        actuators=actuators,
        faults=faults,
        arrays=ArrayReview(list(settings.solar_arrays)),
        connections={Signal.parse(key): [f.link_to(key) for f in feeds] for key, feeds in settings.connections.items()},
        customised=list(settings.components),
        swapped=[name for name, entry in settings.components.items() if entry.swaps],
        loop_ticks=[1] if reorient and reorient.feedback else [],
        drives=drives,
    )
    has_field = "residual_dipole" in settings.acting_torques
    settings.wire(rig, TrueDevices(settings.sensors, true_actuators, plant_ports, has_field, settings.stated), reorient)
    return rig


class _Builder:
    """Gathers components and links, applying the user's entry to each component as it comes."""

    def __init__(self, settings: SystemSettings, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.components: dict[str, Component] = {}
        self.links: list[Link] = []
        self.shown: dict[Signal, Signal] = {}
        self.warnings: list[str] = []
        # The components whose source the user gave, each with the inputs that ours can do without as well.
        self._users: dict[str, list[str]] = {}
        self._connected = [Signal.parse(target) for target in settings.connections]

    def add(self, wiring: Wiring) -> None:
        for component in wiring.components:
            self._place(component.name, component)
        self.links += [link for link in wiring.links if not self._is_overridden(link.target)]

    def _place(self, name: str, standard: Component | None) -> None:
        component = standard
        if entry := self.settings.components.get(name):
            with under("components", name):
                component, warnings = customised(name, standard, entry, self.settings, self.folder)
            self.warnings += warnings
            if not standard or component.source is not standard.source:
                self._users[name] = [port for port in (standard.ports if standard else ()) if port in component.ports]
        assert component
        self.components[name] = replace(component, delayed=True) if name == PLANT else component

    def _is_overridden(self, target: Signal) -> bool:
        entry = self.settings.components.get(target.component)
        return target in self._connected or bool(entry and target.in_component in entry.parameters)

    def _provide(self, name: str) -> bool:
        """Add a part of the environment, if that is what the name stands for."""
        if name not in self.components and isinstance(self.settings, Settings):
            self.add(
                environment_wiring(name, self.settings, self.settings.clock, ATMOSPHERE in self.settings.components)
                or Wiring()
            )
        return name in self.components

    def lend_orbit(self) -> None:
        """A plant must give its attitude and rate. One with no orbit of its own is given ours."""
        plant = self.components[PLANT]
        outputs = [name for name, port in plant.ports.items() if port.causality != "input"]
        for signal, size in ((ATTITUDE, 4), (RATE, 3), (POSITION, 3), (VELOCITY, 3)):
            if signal in (POSITION, VELOCITY) and not {POSITION.port, VELOCITY.port} & set(outputs):
                self.shown[signal] = Signal(ORBIT, signal.port)
                self._provide(ORBIT)
            elif signal.port not in outputs or len(plant.ports[signal.port].elements) != size:
                raise SettingError(
                    ("components", PLANT, "ports"),
                    f"the plant needs an output {signal.port} of {size} values. {_MAP_IT}",
                )

    def add_own_components(self) -> None:
        for name in self.settings.components:
            if not self._provide(name):
                self._place(name, None)

    def connect(self) -> None:
        for target, sources in self.settings.connections.items():
            self.links += [source.link_to(target) for source in sources]

    def complete(self) -> None:
        """Bring in the environment that anything asks for, feed the users' inputs, and check every link."""
        settings = self.settings
        named = [*(settings.record or []), *settings.judged_signals(), *(fault.signal for fault in settings.faults)]
        for signal in (*map(Signal.parse, named), *self._connected):
            self._provide(signal.component)
        for name in list(self._users) if isinstance(settings, Settings) else ():
            self._feed_truth(self.components[name])
        self.links = [link for link in self.links if self._has_source(link) and self._has_target(link)]
        for link in self.links:  # which grows as the environment comes in
            self._provide(link.source.component)
        self.links = [replace(link, source=self._lent(link.source)) for link in self.links]
        system = System(self.components, self.links)
        for link in self.links:
            self._check(system, link)
        for name in self._users:
            self._check_connected(system, name)

    def _lent(self, signal: Signal) -> Signal:
        return System({}, shown=self.shown).carrier(signal)

    def _feed_truth(self, component: Component) -> None:
        taken = {link.target.port for link in self.links if link.target.component == component.name}
        for name, port in component.ports.items():
            target = Signal(component.name, name)
            if port.causality == "input" and name in TRUTH and name not in {*taken, *component.values}:
                self.add(Wiring(links=[Link(TRUTH[name], target)]))

    def _has_source(self, link: Link) -> bool:
        return not link.optional or link.source.port in self.components[link.source.component].ports

    def _has_target(self, link: Link) -> bool:
        """A user's component need not take every signal that ours does, except that a plant takes its torque."""
        target = link.target
        if target.component not in self._users or target in self._connected or target == PLANT_TORQUE:
            return True
        port = self.components[target.component].ports.get(target.port)
        if port and port.causality != "output":
            return True
        if target.component == PLANT and not (self.shown and link.source.component == EPHEMERIS):
            self.warnings.append(f"The plant has no input {target.port}, so {link.source} does not act on it.")
        return False

    def _check(self, system: System, link: Link) -> None:
        try:
            system.conversion(link)
        except InputError as error:
            if link.target in self._connected:
                raise SettingError(("connections", str(link.target)), str(error)) from None
            if link.target == PLANT_TORQUE and PLANT_TORQUE.port not in self.components[PLANT].ports:
                raise SettingError(
                    ("components", PLANT, "ports"),
                    f"the actuators need the plant's input {PLANT_TORQUE.port}, of 3 values. {_MAP_IT}",
                ) from None
            ends = [end.component for end in (link.source, link.target) if end.component in self.settings.components]
            broken = [name for name in ends if name in str(error)] or ends
            raise SettingError(
                ("components", *broken[:1], "ports"),
                f"the standard wiring takes {link.source} to {link.target}, but {error}",
            ) from None

    def _check_connected(self, system: System, name: str) -> None:
        component = self.components[name]
        fed = [link.target.in_component for link in self.links if link.target.component == name]
        fed += [target.in_component for target in self._connected if target.component == name]
        fed += [*component.values, *self._users[name]]
        covered = {(element.variable, element.index) for port in fed for element in component.port(port).elements}
        loose = [
            f"{name}.{port_name}"
            for port_name, port in component.ports.items()
            if port.causality == "input" and any((e.variable, e.index) not in covered for e in port.elements)
        ]
        if loose:
            raise SettingError(
                ("components", name),
                f"unconnected input{'s' * (len(loose) > 1)} {', '.join(loose)}. Map each under `ports`, "
                "give it a source under `connections`, or a constant under `parameters`.",
            )


def _summed(components: dict[str, Component], links: list[Link], shown: dict[Signal, Signal]) -> System:
    """The system in which an adder stands before each input that has several sources."""
    sources: dict[Signal, list[Link]] = defaultdict(list)
    for link in links:
        sources[link.target].append(link)
    components, single = dict(components), []
    # Whole ports go first, so that a link to one element overrides that element.
    for target, terms in sorted(sources.items(), key=lambda item: bool(item[0].index)):
        if len(terms) > 1:
            port = components[target.component].port(target.in_component)
            if not port.numeric:
                raise SettingError(("connections", str(target)), "texts cannot be summed. Give one source.")
            name = unused_name(f"{target.component}_sum", components)
            total = Component.of(name, DeclaredSource(adder(port.shape, len(terms), port.plain_unit)))
            components[name] = total.passing(port, *total.ports)
            single += [replace(term, target=Signal(name, f"term_{n}")) for n, term in enumerate(terms, start=1)]
            terms = [Link(Signal(name, "total"), target)]
        single += terms
    return System(components, single, shown)


def _recorded(settings: SystemSettings, system: System, always: list[Signal]) -> list[Signal]:
    """The plant's motion, and then what `record` lists or else every output."""
    plant = system.components[PLANT].ports if PLANT in system.components else {}
    signals = [
        signal for signal in (ATTITUDE, RATE, POSITION, VELOCITY) if signal.port in plant or signal in system.shown
    ]
    signals += [TORQUE] if settings.reorient else []
    if isinstance(settings, Settings) and settings.reorient:
        signals += settings.drives.outputs_in(system)
    if settings.record is None:
        signals += [
            Signal(component.name, name)
            for component in system.components.values()
            for name, port in component.ports.items()
            if port.causality == "output" and port.numeric and not name.endswith("_start")
        ]
    for index, text in enumerate(settings.record or []):
        with under("record", index):
            if not system.port(signal := Signal.parse(text)).numeric:
                raise InputError(f"{signal} is not a number, and only numbers are recorded. Remove it.")
        signals.append(signal)
    for signal in map(Signal.parse, settings.judged_signals()):  # whoever judges says what is wrong with the others
        if signal.component in system.components and signal.port in system.components[signal.component].ports:
            signals.append(replace(signal, index=()))
    return [signal for signal in dict.fromkeys([*signals, *always]) if signal not in system.shown.values()]
