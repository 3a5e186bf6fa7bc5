"""What the digital twin is told of the hardware, beyond what any estimator is."""

import math
from collections.abc import Mapping

import numpy as np

from ...errors import suggestion
from ...models.core.declaration import Model
from ...models.onboard.estimator_ports import Suite
from ..parts.actuators.actuator import Magnetorquers, TorqueActuator, Wheels
from ..parts.actuators.drive import Drive, drive_of
from ..parts.keys import SettingError
from ..parts.onboard.twin import Twin
from ..parts.part import Device
from ..parts.sensors.sensor import LightSensors, SunSensor
from ..scenario.settings import Settings

_COMMAND_ERROR = 0.005  # by default; the steady part of an actuator's error is estimated


def watched_drive(settings: Settings) -> Drive | None:
    """The actuator whose channels the twin watches: that of the reorientation, or the one named, or the first."""
    assert isinstance(settings.estimator, Twin)
    name, listed = settings.estimator.actuator, settings.actuators
    if settings.reorient:
        drive = drive_of(settings)
        if name not in (None, drive.name):
            raise SettingError("actuator", f"the twin watches {drive.name}, which flies the plan. Remove this key.")
        return drive
    if name and name not in listed:
        raise SettingError("actuator", f"{name!r} is not listed under `actuators`. {suggestion(name, listed)}")
    if not listed:
        return None
    driven = settings.controller.actuator if settings.controller else None
    name = name or driven or min(listed, key=lambda each: isinstance(listed[each], Magnetorquers))
    device = listed[name]
    assert isinstance(device, TorqueActuator | Magnetorquers | Wheels)
    return Drive(name, device)


def twin_model(settings: Settings, suite: Suite, sensors: Mapping[str, str]) -> tuple[Model, dict[str, object]]:
    """The model, and the parameters that come from the data sheets of the sensors and the actuator."""
    twin = settings.estimator
    assert isinstance(twin, Twin)
    values: dict[str, object] = {}
    for kind, name in sensors.items():
        if kind != "antenna":
            values |= {f"{kind}_{key}": value for key, value in _data_sheet(settings.sensors[name]).items()}
    if not (drive := watched_drive(settings)):
        return twin.model(suite, 0), values
    return twin.model(suite, len(drive.channels)), values | {
        "channel_axes": drive.axes.T,
        "channel_unused": [name in drive.failed for name in drive.channels],
        "watches_coils": drive.plays_dipole,
        "watches_wheels": isinstance(drive.device, Wheels),
        "command_error": _COMMAND_ERROR if twin.command_error is None else twin.command_error,
    }


def _data_sheet(sensor: Device) -> dict[str, float]:
    sheet = {key: np.asarray(value, dtype=float) for key, value in sensor.values().items()}
    noises, resolution = np.broadcast_to(sheet["noise"].ravel()[:3], 3), float(sheet["resolution"])
    found = {}
    if isinstance(sensor, SunSensor):
        noises = np.full(2, np.hypot(noises[0], sheet["max_error"] / 6**0.5))
        found["half_angle"] = float(sheet["half_angle"])
    # At worst the true value lies in the middle of a step, on each axis.
    chance = math.prod(math.erf(resolution / (8**0.5 * noise)) if noise else 1 for noise in noises)
    white = noises.max() * (2**0.5 if isinstance(sensor, LightSensors) else 1)
    return found | {"white_noise": white, "repeat_chance": chance}
