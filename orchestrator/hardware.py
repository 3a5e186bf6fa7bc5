"""Sensors, actuators, the controller and the estimator, as components."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from ..errors import InputError, suggestion
from ..fmus.sources import DeclaredSource
from ..models.actuators import coil_torque, wheel_momentum, wheel_reaction
from ..models.constants import EARTH_MU
from ..models.controllers import bdot_controller, pointing_controller
from ..models.declaration import Model
from .drive import drive_of
from .onboard import estimator_wiring, known_on_board
from .safe_mode import safe_mode_wiring
from .settings.actuators import Magnetorquers, TorqueActuator, Wheels
from .settings.base import SettingError, under
from .settings.controllers import Bdot, Controller, Pointing
from .settings.devices import Device
from .settings.safe_mode import SafeMode
from .settings.scenario import Settings
from .settings.sensors import Gyro, LightSensors, Magnetometer, Mounted, SunSensor
from .signals import CONTROLLER, ESTIMATOR, MAGNETIC_FIELD, PLANT, PLANT_TORQUE, RATE, TRUTH
from .solar_arrays import solar_array_wiring
from .system import Component, Link, Signal, Wiring, unused_name

_COMMAND, _DIPOLE_COMMAND = "command_body", "dipole_command_body"
_WHEEL_TORQUE, _WHEEL_MOMENTUM = "wheel_torque_body", "wheel_momentum_body"


def hardware_wiring(settings: Settings, plant_ports: Collection[str]) -> Wiring:
    """The listed hardware and its standard links."""
    rig = _Rig(settings, plant_ports)
    rig.add_devices()
    rig.act_on_plant()
    if controller := settings.controller:
        with under("controller"):
            rig.add_controller(controller)
    elif CONTROLLER in settings.components:
        rig.link_users_controller()
    rig.feed_coils()
    if settings.estimator:
        with under("estimator"):
            rig.add_estimator()
    rig.take(solar_array_wiring(settings, rig.components))
    return Wiring(list(rig.components.values()), rig.links)


def _named(devices: Mapping[str, Device], *kinds: type[Device]) -> list[str]:
    return [name for name, device in devices.items() if isinstance(device, kinds)]


class _Rig:
    """Gathers the hardware's components and links."""

    def __init__(self, settings: Settings, plant_ports: Collection[str]) -> None:
        self.settings, self.plant_ports = settings, plant_ports
        self.components: dict[str, Component] = {}
        self.links: list[Link] = []
        self._connected = {(signal.component, signal.port) for signal in map(Signal.parse, settings.connections)}
        self._sensors = dict(settings.sensors)  # those that the control loop may read
        with under("estimator"):
            self._known = known_on_board(settings)

    def add_devices(self) -> None:
        settings = self.settings
        actuators = dict(settings.actuators)
        if settings.reorient and (drive := drive_of(settings)).name in actuators:
            actuators[drive.name] = drive.device
        for key, devices in (("sensors", settings.sensors), ("actuators", actuators)):
            for name, device in devices.items():
                with under(key, name):
                    self._add(name, device.model(), device.values(), device.period_s)
                    if isinstance(device, Magnetorquers):
                        self._check_pulses(device)

    def act_on_plant(self) -> None:
        """Link each actuator to the plant's input for it, or else as the equivalent external torque."""
        actuators = self.settings.actuators
        self.links += [Link(Signal(name, "torque_body"), PLANT_TORQUE) for name in _named(actuators, TorqueActuator)]
        if coils := _named(actuators, Magnetorquers):
            self._gather(coils, "dipole_body", self._taker("dipole_body", coil_torque))
            in_the_field = "residual_dipole" in self.settings.acting_torques  # which has linked the field already
            if {"dipole_body", MAGNETIC_FIELD.port} <= set(self.plant_ports) and not in_the_field:
                self.links.append(Link(MAGNETIC_FIELD, Signal(PLANT, MAGNETIC_FIELD.port)))
        if wheels := _named(actuators, Wheels):
            taker = self._taker(_WHEEL_TORQUE, wheel_reaction)
            self._gather(wheels, _WHEEL_TORQUE, taker)
            if taker != PLANT:
                self._feed_momentum(taker)

    def add_controller(self, controller: Controller) -> None:
        settings = self.settings
        if settings.reorient:
            raise InputError("cannot be given together with `reorient`, which commands the torque itself. Keep one.")
        if controller.sensors is not None:
            with under("sensors"):
                self._sensors = {name: _listed(name, settings.sensors, "sensors") for name in controller.sensors}
        if isinstance(controller, Bdot):
            self._add_bdot(controller)
        elif isinstance(controller, Pointing):
            self._add_pointing(controller)
        elif isinstance(controller, SafeMode):
            self.take(safe_mode_wiring(settings, controller, self._sensors))
            self._feed_momentum(CONTROLLER)

    def link_users_controller(self) -> None:
        """Its torque goes to the first actuator that takes one, unless the user has said what commands that."""
        self.links += [Link(source, Signal(CONTROLLER, port)) for port, source in self._known.items()]
        for name in [] if self._is_sent(_COMMAND, self.settings.actuators) else self._torque_takers()[:1]:
            if not {(name, _COMMAND), (name, _DIPOLE_COMMAND)} & self._connected:
                self._link(CONTROLLER, _COMMAND, name, _COMMAND)

    def feed_coils(self) -> None:
        """Coils that are commanded a torque need the measured field."""
        commanded = self._connected | {(link.target.component, link.target.port) for link in self.links}
        for name in _named(self.settings.actuators, Magnetorquers):
            if (name, _COMMAND) in commanded:
                with under("actuators", name):
                    self._feed_field(name, "to give a torque, coils need")

    def take(self, wiring: Wiring) -> None:
        self.components |= {component.name: component for component in wiring.components}
        self.links += wiring.links

    def add_estimator(self) -> None:
        self.take(estimator_wiring(self.settings, self.links))
        if _named(self.settings.actuators, Wheels):
            self._feed_momentum(ESTIMATOR)

    def _add_bdot(self, controller: Bdot) -> None:
        settings = self.settings
        sampling = next((self._sensors[name].period_s for name in _named(self._sensors, Magnetometer)), None)
        orbital_rate = np.sqrt(EARTH_MU / np.linalg.norm(settings.orbit.state()[0]) ** 3)
        values = controller.values(np.array(settings.spacecraft.inertia_kg_m2), orbital_rate)
        period = controller.period_s or sampling
        self._add(CONTROLLER, bdot_controller(), values, period)
        if settings.clock.ticks(period) % settings.clock.ticks(sampling):
            raise SettingError(
                "period_s", f"B-dot needs a fresh sample each time. Give a multiple of the magnetometer's {sampling} s."
            )
        if (magnetometer := self._feed_field(CONTROLLER, "B-dot needs")) and not self._is_fed("field_sensor"):
            self._link(magnetometer, "valid", CONTROLLER, "field_valid")
        self._drive(controller, _DIPOLE_COMMAND, _named(settings.actuators, Magnetorquers), "magnetorquers")

    def _add_pointing(self, controller: Pointing) -> None:
        settings = self.settings
        for index, target in enumerate(controller.targets):
            if target.at_s > settings.duration_s:
                raise SettingError(
                    ("targets", index, "at_s"), f"the run ends before this, at {settings.duration_s:g} s. Move it."
                )
        suns = _named(self._sensors, SunSensor, LightSensors)[: controller.faces_the_sun]
        light = any(isinstance(self._sensors[name], LightSensors) for name in suns)
        model = pointing_controller(len(controller.targets), controller.faces_the_sun, light)
        values = controller.values(np.array(settings.spacecraft.inertia_kg_m2))
        self._add(CONTROLLER, model, values, controller.period_s)

        if self._known:
            self.links.append(Link(self._known[RATE.port], Signal(CONTROLLER, "rate_sensor")))
        elif gyros := _named(self._sensors, Gyro):
            self._read(gyros[0], "rate_sensor", CONTROLLER, "q_body_from_gyro")
        else:
            self.links.append(Link(RATE, Signal(CONTROLLER, "rate_sensor")))
        for name in suns:
            self._read(name, port := "light" if light else "sun_sensor", CONTROLLER, "q_body_from_sun_sensor")
            if not self._is_fed(port):
                self._link(name, "valid", CONTROLLER, "sun_valid")
        if _named(settings.actuators, Wheels):
            self._feed_momentum(CONTROLLER)

        coils = _named(settings.actuators, Magnetorquers)
        takers = [*_named(settings.actuators, Wheels, TorqueActuator), *coils]
        driven = self._drive(controller, _COMMAND, takers, "wheels, magnetorquers or a torque_actuator")
        if controller.unloading_s:
            unloaders = [name for name in takers if name not in _named(settings.actuators, Wheels)]
            if not unloaders or driven in unloaders or not _named(settings.actuators, Wheels):
                raise SettingError(
                    "unloading_s", "needs wheels that point, and magnetorquers or a torque_actuator. List both."
                )
            self._link(CONTROLLER, "unloading_body", unloaders[0], _COMMAND)

    def _drive(self, controller: Controller, port: str, able: list[str], kinds: str) -> str:
        """Link the controller's command to its actuator. Returns that one's name, or nothing if `connections` does."""
        if controller.actuator:
            with under("actuator"):
                _listed(controller.actuator, self.settings.actuators, "actuators")
                if controller.actuator not in able:
                    raise InputError(f"this controller cannot drive {controller.actuator}. It needs {kinds}.")
        elif self._is_sent(port, self.settings.actuators if able else None):
            return ""
        elif not able:
            raise InputError(f"has nothing to drive. List {kinds} under `actuators`.")
        name = controller.actuator or able[0]
        self._link(CONTROLLER, port, name, port)
        return name

    def _torque_takers(self) -> list[str]:
        """Wheels and ideal channels, which give any torque, and then coils if there is a magnetometer."""
        actuators = self.settings.actuators
        coils = _named(actuators, Magnetorquers) if _named(self._sensors, Magnetometer) else []
        return [*_named(actuators, Wheels, TorqueActuator), *coils]

    def _is_fed(self, port: str) -> bool:
        """Whether the user has connected this input of the controller."""
        return (CONTROLLER, port) in self._connected

    def _is_sent(self, port: str, to: Collection[str] | None = None) -> bool:
        """Whether the user has connected this output of the controller, to any component or to one of these."""
        links = [source.link_to(target) for target, sources in self.settings.connections.items() for source in sources]
        return any(
            (link.source.component, link.source.port) == (CONTROLLER, port)
            and (to is None or link.target.component in to)
            for link in links
        )

    def _feed_field(self, reader: str, who_needs: str) -> str | None:
        """Link the first magnetometer, and return its name."""
        for name in _named(self._sensors, Magnetometer):
            self._read(name, "field_sensor", reader, "q_body_from_magnetometer")
            return name
        if (reader, "field_sensor") not in self._connected:
            raise InputError(f"{who_needs} a magnetometer. List one under `sensors`, or connect {reader}.field_sensor.")
        return None

    def _read(self, sensor: str, port: str, reader: str, mounting: str) -> None:
        """Link a measurement, and tell its reader how the sensor is mounted."""
        self._link(sensor, port, reader, port)
        device = self.settings.sensors[sensor]
        if isinstance(device, Mounted) and device.given("mounting"):
            self.components[reader] = self.components[reader].with_values({mounting: device.mounting})

    def _taker(self, port: str, equivalent: Callable[[], Model]) -> str:
        """The plant if it has this input, or else a new component that turns the input into the plant's torque."""
        if port in self.plant_ports:
            return PLANT
        name = self._helper_name(equivalent)
        self._add(name, equivalent(), {})
        self.links.append(Link(Signal(name, "torque_body"), PLANT_TORQUE))
        return name

    def _feed_momentum(self, reader: str) -> None:
        """Link the wheels' momentum, from the plant if it keeps that."""
        keeper = (
            PLANT if {_WHEEL_TORQUE, _WHEEL_MOMENTUM} <= set(self.plant_ports) else self._helper_name(wheel_momentum)
        )
        if keeper not in (PLANT, *self.components):
            self._add(keeper, wheel_momentum(), {f"{_WHEEL_MOMENTUM}_start": self.settings.wheel_momentum_body()})
            self._gather(_named(self.settings.actuators, Wheels), _WHEEL_TORQUE, keeper)
        self._link(keeper, _WHEEL_MOMENTUM, reader, _WHEEL_MOMENTUM)

    def _helper_name(self, declare: Callable[[], Model]) -> str:
        return unused_name(declare().name, [*self.settings.sensors, *self.settings.actuators])

    def _check_pulses(self, coils: Magnetorquers) -> None:
        clock = self.settings.clock
        for key in coils.given("pulse_s", "pause_s"):
            with under(key):
                if clock.ticks(getattr(coils, key)) % clock.ticks(coils.period_s):
                    raise InputError(f"the coils switch only every {coils.period_s} s. Give a multiple of period_s.")

    def _add(self, name: str, model: Model, values: Mapping[str, object], period_s: float | None = None) -> None:
        """A component, with the scenario's seed and with the truth at each input that is named for it.

        The controller takes what is known on board instead, if there is an estimator.
        """
        with under("period_s"):
            self.settings.clock.ticks(period_s)
        component = Component.of(name, DeclaredSource(model), values, period_s)
        seed = {"seed": self.settings.seed} if "seed" in component.ports else {}
        self.components[name] = component.with_values(seed)
        inputs = [key for key, port in component.ports.items() if port.causality == "input"]
        sources = TRUTH | self._known if name == CONTROLLER else TRUTH
        self.links += [Link(sources[key], Signal(name, key)) for key in inputs if key in sources]

    def _gather(self, sources: list[str], port: str, target: str) -> None:
        for source in sources:
            self._link(source, port, target, port)

    def _link(self, source: str, output: str, target: str, port: str) -> None:
        self.links.append(Link(Signal(source, output), Signal(target, port)))


def _listed(name: str, devices: Mapping[str, Device], key: str) -> Device:
    if name not in devices:
        raise InputError(f"{name!r} is not listed under `{key}`. {suggestion(name, devices)}")
    return devices[name]
