"""The safe mode as components: the controller, its magnetic navigator and its judge."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.sources import DeclaredSource
from ...models.environment.geomagnetism import gauss_coefficients
from ...models.metrics.safe_mode import safe_mode_error
from ...models.onboard.navigator import harmonic_navigator
from ...models.onboard.safe_mode import safe_mode_controller
from ..cosimulation.system import Component, Link, Signal, Wiring
from ..parts.actuators.actuator import Magnetorquers, Wheels
from ..parts.keys import SettingError, under
from ..parts.onboard.rig import port_links
from ..parts.onboard.safe_mode import Navigator, SafeMode, mean_motion
from ..parts.part import Device
from ..parts.sensors.sensor import Gnss, Magnetometer
from ..parts.signals import ATTITUDE, CONTROLLER, POSITION, VELOCITY
from ..scenario.settings import Settings

JUDGE, NAVIGATOR = "safe_mode", "navigator"
_FIX = ("measured_position_inertial", "measured_velocity_inertial")

D = TypeVar("D", bound=Device)


def safe_mode_wiring(settings: Settings, controller: SafeMode, sensors: Mapping[str, Device]) -> Wiring:
    """All but the link of the wheels' momentum. The controller may read these `sensors`."""
    for name in (JUDGE, NAVIGATOR):
        if name in (*settings.sensors, *settings.actuators):
            raise InputError(f"the safe mode has a part named {name}. Rename the sensor or actuator of that name.")
    magnetometer_name, magnetometer = _first(sensors, Magnetometer, "a magnetometer under `sensors`")
    wheels_name, wheels = _first(settings.actuators, Wheels, "wheels under `actuators`")
    coils_name, coils = _coils(settings, controller)
    receivers = [name for name, sensor in sensors.items() if isinstance(sensor, Gnss)][:1]
    period_s = _period_s(settings, controller, coils, {name: sensors[name] for name in (magnetometer_name, *receivers)})

    degree = controller.field_degree or settings.magnetic_field.degree
    momentum = _momentum(settings, controller, wheels)
    inertia = np.array(settings.spacecraft.inertia_kg_m2)
    wanted = {"q_orbital_from_body": controller.quaternion}
    values = {
        **wanted,
        **controller.gains(inertia, momentum, mean_motion(settings.orbit), period_s),
        **_coil_values(coils),
        "momentum": momentum,
        "q_body_from_magnetometer": magnetometer.mounting,
        "epoch": settings.orbit.date,
        "gauss_coefficients": gauss_coefficients(settings.orbit.date, degree),
    }
    model = safe_mode_controller(degree, len(coils.axes), coils.relay)
    components = [
        Component.of(CONTROLLER, DeclaredSource(model), values, period_s),
        Component.of(JUDGE, DeclaredSource(safe_mode_error()), wanted, period_s),
    ]
    links = [
        *port_links(magnetometer_name, CONTROLLER, "field_sensor", field_valid="valid"),
        *(link for name in receivers for link in port_links(name, CONTROLLER, *_FIX, fix_valid="valid")),
        *port_links(CONTROLLER, coils_name, "dipole_command_body"),
        *port_links(CONTROLLER, wheels_name, "command_body"),
        *port_links(CONTROLLER, JUDGE, "known_position_inertial"),
        *(Link(signal, Signal(JUDGE, signal.port)) for signal in (ATTITUDE, POSITION, VELOCITY)),
    ]
    if navigator := controller.navigator:
        with under("navigator"):
            source = DeclaredSource(harmonic_navigator(navigator.field_degree))
            components.append(Component.of(NAVIGATOR, source, navigator.values(settings.orbit), period_s))
            links += _navigator_links(navigator, magnetometer_name, receivers)
    return Wiring(components, links)


def _navigator_links(navigator: Navigator, magnetometer: str, receivers: list[str]) -> list[Link]:
    if navigator.warm_start and navigator.given("warm_start") and not receivers:
        raise SettingError("warm_start", "there is no receiver to start from. List a gnss under `sensors`.")
    links = port_links(magnetometer, NAVIGATOR, "field_sensor", "valid")
    for name in receivers if navigator.warm_start else ():
        links += port_links(name, NAVIGATOR, position_inertial=_FIX[0], velocity_inertial=_FIX[1], orbit_valid="valid")
    return links + port_links(NAVIGATOR, CONTROLLER, "estimated_position_inertial", "field_orbital", "settled")


def _first(devices: Mapping[str, Device], kind: type[D], wanted: str) -> tuple[str, D]:
    for name, device in devices.items():
        if isinstance(device, kind):
            return name, device
    raise InputError(f"the safe mode needs {wanted}. Add that.")


def _coils(settings: Settings, controller: SafeMode) -> tuple[str, Magnetorquers]:
    first = _first(settings.actuators, Magnetorquers, "magnetorquers under `actuators`")
    banks = {name: device for name, device in settings.actuators.items() if isinstance(device, Magnetorquers)}
    if not (name := controller.actuator):
        return first
    if name not in banks:
        raise SettingError("actuator", f"{name!r} names no magnetorquers under `actuators`. {suggestion(name, banks)}")
    return name, banks[name]


def _coil_values(coils: Magnetorquers) -> dict[str, object]:
    sheet = coils.values()
    duty = coils.pulse_s / (coils.pulse_s + coils.pause_s) if coils.pulse_s and coils.pause_s else 1
    known = ["axes", "failed", "max_dipole", *(["deadband"] if coils.relay else [])]
    return {key: sheet[key] for key in known} | {"duty": duty}


def _period_s(settings: Settings, controller: SafeMode, coils: Magnetorquers, read: Mapping[str, Device]) -> float:
    """The coils' cycle, or if they have none, by default the slowest period of the sensors that are `read`."""
    clock = settings.clock
    sampling = {name: clock.ticks(sensor.period_s) for name, sensor in read.items()}
    cycle = clock.ticks(coils.pulse_s) + clock.ticks(coils.pause_s) if coils.pulse_s else None
    with under("period_s"):
        ticks = clock.ticks(controller.period_s) if controller.period_s else cycle or max(sampling.values())
        if cycle and ticks != cycle:
            raise InputError(f"the safe mode steps once per cycle of the coils, {clock.span(cycle):g} s. Remove this.")
    for name, other in sampling.items():
        if ticks % other:
            raise InputError(
                f"the safe mode needs a fresh sample every {clock.span(ticks):g} s. "
                f"Give sensors.{name}.period_s that value, or a whole fraction of it."
            )
    return clock.span(ticks)


def _momentum(settings: Settings, controller: SafeMode, wheels: Wheels) -> float:
    """What the wheels are to hold along the pitch axis, after checking that they can."""
    axis = controller.pitch_axis_body
    momentum = controller.momentum_Nms or float(axis @ settings.wheel_momentum_body())
    if momentum <= 1e-9 * np.linalg.norm(settings.wheel_momentum_body()):
        raise InputError(
            "the wheels start with no momentum along the positive pitch axis. "
            "Give them an initial_speed_rpm, or give momentum_Nms here."
        )
    working = wheels.unit_axes.T * np.logical_not(np.asarray(wheels.values()["failed"]))
    shares = np.linalg.pinv(working) @ axis
    if np.linalg.norm(working @ shares - axis) > 0.02:
        listed = ", ".join(f"{round(part, 3) + 0:g}" for part in axis)
        raise InputError(
            f"the working wheels cannot hold momentum along the pitch axis, [{listed}]. Check their `axes`."
        )
    load = np.max(np.abs(shares) / (wheels.each("inertia_kg_m2") * np.asarray(wheels.values()["max_speed"])))
    if controller.momentum_Nms and momentum * load > 1 + 1e-9:
        raise SettingError("momentum_Nms", f"the wheels would pass max_speed_rpm. Give at most {1 / load:.4g}.")
    return momentum
