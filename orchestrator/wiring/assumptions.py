"""What an estimator assumes, as its parameters: its own keys, results of the ground tools, and else data sheets."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.constants import IGRF_RADIUS
from ...models.environment.geomagnetism import gauss_coefficients
from ..parts.keys import first_error, under
from ..parts.onboard.estimator import Estimator, possible_inertia
from ..parts.plant.surroundings import plant_values
from ..parts.sensors.sensor import Gyro, LightSensors, Magnetometer, SunSensor
from ..scenario.settings import Settings
from ..scenario.swapping import located_file

_NANO = 1e-9
_FIELD = 3e4  # nT, a typical component in low orbit
_LEAST_FIELD_NOISE, _LEAST_GYRO_NOISE, _LEAST_SUN_NOISE = 10, 1e-4, 0.01  # nT, deg/s and deg, for ideal sensors
_LEAST_ACCELERATION = 1e-7  # rad/s², about the axis of least inertia
_COARSE_ANGLE, _AVERAGING_S = 0.2, 100  # rad, of an antenna's axis; s, over which vectors give a rate
_LASTING = 10  # a steady torque counts as white noise of this many times its size


def assumed_values(settings: Settings, sensors: Mapping[str, str], folder: Path) -> dict[str, object]:
    """The parameters of `models/estimator_ports.py`, but for the sensors' mountings and periods."""
    estimator = settings.estimator
    assert estimator
    inertia = _inertia(settings, estimator, folder)
    noise = estimator.torque_noise_Nm
    values: dict[str, object] = {
        "inertia": inertia,
        "gravity_gradient_on": "gravity_gradient" in settings.acting_torques,
        "torque_noise": _unmodelled_torque(settings, inertia) if noise is None else noise,
        "rate_sigma": np.radians(estimator.rate_sigma_deg_s),
    }
    if estimator.command_error is not None:
        values["command_error"] = estimator.command_error
    for name in sensors.values():
        sheet = settings.sensors[name]
        if isinstance(sheet, Magnetometer):
            with under("magnetometer", "calibration_file"):
                values |= _magnetometer(settings, estimator, sheet, folder)
        elif isinstance(sheet, Gyro):
            with under("gyro", "bias_file"):
                values |= _gyro(estimator, sheet, folder)
        elif isinstance(sheet, SunSensor | LightSensors):
            values["sun_noise"] = np.radians(estimator.sun.noise_deg or max(_sun_noise_deg(sheet), _LEAST_SUN_NOISE))
    return values


def rate_noise(settings: Settings, sensors: Mapping[str, str]) -> float:
    """A bound on the noise of the estimated rate: the gyro's, or else that of the best vector, averaged."""
    values = {
        key: _size(np.asarray(value)) for key, value in assumed_values(settings, sensors, settings.folder).items()
    }
    angle = min(values.get("field_noise", np.inf) / (_FIELD * _NANO), values.get("sun_noise", _COARSE_ANGLE))
    return values.get("gyro_noise", angle / _AVERAGING_S)


def _inertia(settings: Settings, estimator: Estimator, folder: Path) -> Array:
    if not (name := estimator.inertia_file):
        return np.array(estimator.inertia_kg_m2 or settings.spacecraft.inertia_kg_m2)
    with under("inertia_file"):
        tensor = _numbers(name, folder, ("parameters", "inertia_kg_m2", "value"), (3, 3), "an inertia identification")
        try:
            return np.array(possible_inertia(tensor.tolist()))
        except ValidationError as error:
            raise InputError(f"{name}: {first_error(error, {})}") from None


def _unmodelled_torque(settings: Settings, inertia: Array) -> float:
    """From the sizes of the torques that the filter leaves out, as a disturbance budget would give them."""
    spacecraft, torques = settings.spacecraft, []
    if (drag := spacecraft.drag) and "aerodynamic" in settings.acting_torques:
        pressure = _size(np.asarray(plant_values(settings)["density"])) * _size(settings.orbit.state()[1]) ** 2 / 2
        torques.append(pressure * drag.coefficient * drag.area_m2 * _size(drag.centre_of_pressure_m))
    if "residual_dipole" in settings.acting_torques:
        torques.append(_size(spacecraft.residual_dipole_Am2 or 0) * _FIELD * _NANO)
    return _size(_LASTING * _size(torques) / 3**0.5, _LEAST_ACCELERATION * np.linalg.eigvalsh(inertia)[0])


def _magnetometer(settings: Settings, estimator: Estimator, sheet: Magnetometer, folder: Path) -> dict[str, object]:
    given = estimator.magnetometer
    matrix, offset = np.array(given.matrix or np.eye(3)), np.array(given.offset_nT or np.zeros(3))
    if name := given.calibration_file:
        listed = [device for device in settings.sensors.values() if isinstance(device, Magnetometer)]
        index = next(index for index, device in enumerate(listed) if device is sheet)
        matrix = _numbers(name, folder, ("magnetometers", index, "matrix"), (3, 3), "`attitwin calibrate`")
        offset = _numbers(name, folder, ("magnetometers", index, "offset_nT"), (3,), "`attitwin calibrate`")
    thermal = np.multiply(sheet.temperature_coefficient_nT_K or 0, sheet.temperature_swing_K)
    errors = [max(sheet.noise_nT), sheet.resolution_nT / 12**0.5, np.abs(thermal).max()]
    if not given.given("matrix", "offset_nT", "calibration_file"):
        distortion = _size(sheet.scale_error, sheet.nonorthogonality, sheet.soft_iron - np.eye(3))
        errors.append(_size(sheet.bias_nT, sheet.hard_iron_nT, _FIELD * distortion))
    noise = given.noise_nT or max(_size(errors, _omitted_field_nT(settings, estimator)), _LEAST_FIELD_NOISE)
    return {"field_matrix": matrix, "field_offset": offset * _NANO, "field_noise": noise * _NANO}


def _omitted_field_nT(settings: Settings, estimator: Estimator) -> float:
    """The deviation of a component of the degrees in which the two fields differ, over the orbit's sphere."""
    low, high = sorted([settings.magnetic_field.degree, estimator.field_degree or settings.magnetic_field.degree])
    if low == high:
        return 0
    coefficients = gauss_coefficients(settings.orbit.date, high)
    n = np.floor(np.sqrt(np.arange(1, len(coefficients) + 1)))
    power = (n + 1) * (IGRF_RADIUS / _size(settings.orbit.state()[0])) ** (2 * n + 4) * coefficients**2
    return float(np.sqrt(power[n > low].sum() / 3) / _NANO)


def _gyro(estimator: Estimator, sheet: Gyro, folder: Path) -> dict[str, object]:
    given = estimator.gyro
    bias = np.radians(given.bias_deg_s or np.zeros(3))
    if name := given.bias_file:
        bias = _numbers(name, folder, ("parameters", "gyro_bias_rad_s", "value"), (3,), "`attitwin reconstruct`")
    distortion = _size(sheet.scale_error, sheet.nonorthogonality) * estimator.rate_sigma_deg_s
    noise = max(_size(max(sheet.noise_deg_s), sheet.resolution_deg_s / 12**0.5, distortion), _LEAST_GYRO_NOISE)
    sigma, walk = given.bias_sigma_deg_s, given.bias_walk_deg_s
    return {
        "gyro_noise": np.radians(given.noise_deg_s or noise),
        "gyro_bias": bias,
        "gyro_bias_sigma": np.radians(max(*np.abs(sheet.bias_deg_s), noise) if sigma is None else sigma),
        "gyro_bias_walk": np.radians(max(sheet.bias_walk_deg_s or [0]) if walk is None else walk),
    }


def _sun_noise_deg(sheet: SunSensor | LightSensors) -> float:
    """About each axis across the Sun line."""
    if isinstance(sheet, LightSensors):
        face = _size(max(sheet.noise), np.abs(sheet.bias).max(), sheet.resolution / 12**0.5)
        return float(np.degrees(_size(2**0.5 * face, np.abs(sheet.scale_error).max() / 2)))
    distortion = np.degrees(_size(sheet.scale_error, sheet.nonorthogonality))
    return _size(
        sheet.noise_deg, sheet.max_error_deg / 6**0.5, sheet.resolution_deg / 12**0.5, sheet.bias_deg, distortion
    )


def _size(*parts: ArrayLike) -> float:
    """The root of the sum of all squares."""
    return float(np.sqrt(sum(np.sum(np.square(part)) for part in parts)))


def _numbers(name: str, folder: Path, keys: tuple[str | int, ...], shape: tuple[int, ...], writer: str) -> Array:
    """An array from a result.json."""
    path = located_file(name, folder)
    try:
        entry: Any = json.loads(path.read_bytes())
        for key in keys:
            entry = entry[key]
        numbers = np.array(entry, dtype=float)
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        numbers = np.array(np.nan)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
        size = " × ".join(map(str, shape))
        raise InputError(f"{name} has no {place} of {size} numbers. Name the result.json of {writer}.")
    return numbers
