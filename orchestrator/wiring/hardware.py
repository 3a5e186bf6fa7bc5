"""Sensors, actuators, the controller and the estimator, as components."""

from collections.abc import Callable, Collection

from ...errors import InputError
from ...models.actuators.magnetorquers import coil_torque
from ...models.actuators.reaction_wheels import wheel_reaction
from ...models.core.declaration import Model
from ..cosimulation.system import Link, Signal, Wiring
from ..parts.actuators.actuator import Magnetorquers, TorqueActuator, Wheels
from ..parts.actuators.drive import drive_of
from ..parts.keys import under
from ..parts.onboard.estimator_wiring import estimator_wiring, known_on_board
from ..parts.onboard.rig import TORQUE_COMMAND, WHEEL_TORQUE, Rig, named
from ..parts.signals import CONTROLLER, ESTIMATOR, MAGNETIC_FIELD, PLANT, PLANT_TORQUE
from ..scenario.settings import Settings
from .controller_wiring import add_controller, link_users_controller
from .solar_arrays import solar_array_wiring


def hardware_wiring(settings: Settings, plant_ports: Collection[str]) -> Wiring:
    """The listed hardware and its standard links."""
    with under("estimator"):
        rig = Rig(settings, plant_ports, known_on_board(settings))
    _add_devices(rig)
    _act_on_plant(rig)
    if controller := settings.controller:
        with under("controller"):
            add_controller(rig, controller)
    elif CONTROLLER in settings.components:
        link_users_controller(rig)
    _feed_coils(rig)
    if settings.estimator:
        with under("estimator"):
            _add_estimator(rig)
    rig.take(solar_array_wiring(settings, rig.components))
    return Wiring(list(rig.components.values()), rig.links)


def _add_devices(rig: Rig) -> None:
    settings = rig.settings
    actuators = dict(settings.actuators)
    if settings.reorient and (drive := drive_of(settings)).name in actuators:
        actuators[drive.name] = drive.device
    for key, devices in (("sensors", settings.sensors), ("actuators", actuators)):
        for name, device in devices.items():
            with under(key, name):
                rig.add(name, device.model(), device.values(), device.period_s)
                if isinstance(device, Magnetorquers):
                    _check_pulses(rig, device)


def _act_on_plant(rig: Rig) -> None:
    """Link each actuator to the plant's input for it, or else as the equivalent external torque."""
    actuators = rig.settings.actuators
    rig.links += [Link(Signal(name, "torque_body"), PLANT_TORQUE) for name in named(actuators, TorqueActuator)]
    if coils := named(actuators, Magnetorquers):
        rig.gather(coils, "dipole_body", _taker(rig, "dipole_body", coil_torque))
        in_the_field = "residual_dipole" in rig.settings.acting_torques  # which has linked the field already
        if {"dipole_body", MAGNETIC_FIELD.port} <= set(rig.plant_ports) and not in_the_field:
            rig.links.append(Link(MAGNETIC_FIELD, Signal(PLANT, MAGNETIC_FIELD.port)))
    if wheels := named(actuators, Wheels):
        taker = _taker(rig, WHEEL_TORQUE, wheel_reaction)
        rig.gather(wheels, WHEEL_TORQUE, taker)
        if taker != PLANT:
            rig.feed_momentum(taker)


def _feed_coils(rig: Rig) -> None:
    """Coils that are commanded a torque need the measured field."""
    commanded = rig.connected | {(link.target.component, link.target.port) for link in rig.links}
    for name in named(rig.settings.actuators, Magnetorquers):
        if (name, TORQUE_COMMAND) in commanded:
            with under("actuators", name):
                rig.feed_field(name, "to give a torque, coils need")


def _add_estimator(rig: Rig) -> None:
    rig.take(estimator_wiring(rig.settings, rig.links))
    if named(rig.settings.actuators, Wheels):
        rig.feed_momentum(ESTIMATOR)


def _taker(rig: Rig, port: str, equivalent: Callable[[], Model]) -> str:
    """The plant if it has this input, or else a new component that turns the input into the plant's torque."""
    if port in rig.plant_ports:
        return PLANT
    name = rig.helper_name(equivalent)
    rig.add(name, equivalent(), {})
    rig.links.append(Link(Signal(name, "torque_body"), PLANT_TORQUE))
    return name


def _check_pulses(rig: Rig, coils: Magnetorquers) -> None:
    clock = rig.settings.clock
    for key in coils.given("pulse_s", "pause_s"):
        with under(key):
            if clock.ticks(getattr(coils, key)) % clock.ticks(coils.period_s):
                raise InputError(f"the coils switch only every {coils.period_s} s. Give a multiple of period_s.")
