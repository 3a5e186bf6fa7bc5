"""The controller as a component, linked to the sensors that it reads and the actuator that it drives."""

from collections.abc import Collection, Mapping

import numpy as np

from ...errors import InputError, suggestion
from ...models.core.constants import EARTH_MU
from ...models.onboard.bdot import bdot_controller
from ...models.onboard.pointing import pointing_controller
from ..cosimulation.system import Link, Signal
from ..parts.actuators.actuator import Magnetorquers, TorqueActuator, Wheels
from ..parts.keys import SettingError, under
from ..parts.onboard.controller import Bdot, Controller, Pointing
from ..parts.onboard.rig import DIPOLE_COMMAND, TORQUE_COMMAND, Rig, named
from ..parts.onboard.safe_mode import SafeMode
from ..parts.part import Device
from ..parts.sensors.sensor import Gyro, LightSensors, Magnetometer, SunSensor
from ..parts.signals import CONTROLLER, RATE
from .safe_mode import safe_mode_wiring


def add_controller(rig: Rig, controller: Controller) -> None:
    """The one that `controller:` gives."""
    settings = rig.settings
    if settings.reorient:
        raise InputError("cannot be given together with `reorient`, which commands the torque itself. Keep one.")
    if controller.sensors is not None:
        with under("sensors"):
            rig.sensors = {name: _listed(name, settings.sensors, "sensors") for name in controller.sensors}
    if isinstance(controller, Bdot):
        _add_bdot(rig, controller)
    elif isinstance(controller, Pointing):
        _add_pointing(rig, controller)
    elif isinstance(controller, SafeMode):
        rig.take(safe_mode_wiring(settings, controller, rig.sensors))
        rig.feed_momentum(CONTROLLER)


def link_users_controller(rig: Rig) -> None:
    """Its torque goes to the first actuator that takes one, unless the user has said what commands that."""
    rig.links += [Link(source, Signal(CONTROLLER, port)) for port, source in rig.known.items()]
    for name in [] if _is_sent(rig, TORQUE_COMMAND, rig.settings.actuators) else _torque_takers(rig)[:1]:
        if not {(name, TORQUE_COMMAND), (name, DIPOLE_COMMAND)} & rig.connected:
            rig.link(CONTROLLER, TORQUE_COMMAND, name, TORQUE_COMMAND)


def _add_bdot(rig: Rig, controller: Bdot) -> None:
    settings = rig.settings
    sampling = next((rig.sensors[name].period_s for name in named(rig.sensors, Magnetometer)), None)
    orbital_rate = np.sqrt(EARTH_MU / np.linalg.norm(settings.orbit.state()[0]) ** 3)
    values = controller.values(np.array(settings.spacecraft.inertia_kg_m2), orbital_rate)
    period = controller.period_s or sampling
    rig.add(CONTROLLER, bdot_controller(), values, period)
    if settings.clock.ticks(period) % settings.clock.ticks(sampling):
        raise SettingError(
            "period_s", f"B-dot needs a fresh sample each time. Give a multiple of the magnetometer's {sampling} s."
        )
    if (magnetometer := rig.feed_field(CONTROLLER, "B-dot needs")) and not _is_fed(rig, "field_sensor"):
        rig.link(magnetometer, "valid", CONTROLLER, "field_valid")
    _drive(rig, controller, DIPOLE_COMMAND, named(settings.actuators, Magnetorquers), "magnetorquers")


def _add_pointing(rig: Rig, controller: Pointing) -> None:
    settings = rig.settings
    for index, target in enumerate(controller.targets):
        if target.at_s > settings.duration_s:
            raise SettingError(
                ("targets", index, "at_s"), f"the run ends before this, at {settings.duration_s:g} s. Move it."
            )
    suns = named(rig.sensors, SunSensor, LightSensors)[: controller.faces_the_sun]
    light = any(isinstance(rig.sensors[name], LightSensors) for name in suns)
    model = pointing_controller(len(controller.targets), controller.faces_the_sun, light)
    values = controller.values(np.array(settings.spacecraft.inertia_kg_m2))
    rig.add(CONTROLLER, model, values, controller.period_s)

    if rig.known:
        rig.links.append(Link(rig.known[RATE.port], Signal(CONTROLLER, "rate_sensor")))
    elif gyros := named(rig.sensors, Gyro):
        rig.read(gyros[0], "rate_sensor", CONTROLLER, "q_body_from_gyro")
    else:
        rig.links.append(Link(RATE, Signal(CONTROLLER, "rate_sensor")))
    for name in suns:
        rig.read(name, port := "light" if light else "sun_sensor", CONTROLLER, "q_body_from_sun_sensor")
        if not _is_fed(rig, port):
            rig.link(name, "valid", CONTROLLER, "sun_valid")
    if named(settings.actuators, Wheels):
        rig.feed_momentum(CONTROLLER)

    coils = named(settings.actuators, Magnetorquers)
    takers = [*named(settings.actuators, Wheels, TorqueActuator), *coils]
    driven = _drive(rig, controller, TORQUE_COMMAND, takers, "wheels, magnetorquers or a torque_actuator")
    if controller.unloading_s:
        unloaders = [name for name in takers if name not in named(settings.actuators, Wheels)]
        if not unloaders or driven in unloaders or not named(settings.actuators, Wheels):
            raise SettingError(
                "unloading_s", "needs wheels that point, and magnetorquers or a torque_actuator. List both."
            )
        rig.link(CONTROLLER, "unloading_body", unloaders[0], TORQUE_COMMAND)


def _drive(rig: Rig, controller: Controller, port: str, able: list[str], kinds: str) -> str:
    """Link the controller's command to its actuator. Returns that one's name, or nothing if `connections` does."""
    if controller.actuator:
        with under("actuator"):
            _listed(controller.actuator, rig.settings.actuators, "actuators")
            if controller.actuator not in able:
                raise InputError(f"this controller cannot drive {controller.actuator}. It needs {kinds}.")
    elif _is_sent(rig, port, rig.settings.actuators if able else None):
        return ""
    elif not able:
        raise InputError(f"has nothing to drive. List {kinds} under `actuators`.")
    name = controller.actuator or able[0]
    rig.link(CONTROLLER, port, name, port)
    return name


def _torque_takers(rig: Rig) -> list[str]:
    """Wheels and ideal channels, which give any torque, and then coils if there is a magnetometer."""
    actuators = rig.settings.actuators
    coils = named(actuators, Magnetorquers) if named(rig.sensors, Magnetometer) else []
    return [*named(actuators, Wheels, TorqueActuator), *coils]


def _is_fed(rig: Rig, port: str) -> bool:
    """Whether the user has connected this input of the controller."""
    return (CONTROLLER, port) in rig.connected


def _is_sent(rig: Rig, port: str, to: Collection[str] | None = None) -> bool:
    """Whether the user has connected this output of the controller, to any component or to one of these."""
    links = [source.link_to(target) for target, sources in rig.settings.connections.items() for source in sources]
    return any(
        (link.source.component, link.source.port) == (CONTROLLER, port) and (to is None or link.target.component in to)
        for link in links
    )


def _listed(name: str, devices: Mapping[str, Device], key: str) -> Device:
    if name not in devices:
        raise InputError(f"{name!r} is not listed under `{key}`. {suggestion(name, devices)}")
    return devices[name]
