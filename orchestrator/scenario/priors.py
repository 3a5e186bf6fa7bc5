"""What a scenario's nominal says of its spacecraft, as priors for a reconstruction."""

from typing import Any

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...models.core.arrays import evaluate
from ...models.sensors.magnetometer import magnetometer_reading
from ...units import NANOTESLA
from ..parts.sensors.gyro import Gyro
from ..parts.sensors.magnetometer import Magnetometer
from .scenarios import Scenario, settings_of
from .settings import Settings

_ERRORS = ("scale_error", "nonorthogonality", "soft_iron", "hard_iron", "bias")


def priors_of(scenario: Scenario) -> dict[str, Any]:
    """For `reconstruct(known=...)`: the inertia, and of the first magnetometer and gyro what the scenario writes out.

    The inertia is in the gyro's axes, or with no gyro in the magnetometer's, since those are a reconstruction's.
    """
    settings = settings_of(scenario)
    if not isinstance(settings, Settings):
        raise InputError(f"scenario {scenario.name!r} has no `spacecraft`. Name one that describes the satellite.")
    sensors, known = list(settings.believed.sensors.values()), dict[str, Any]()
    gyro = next((each for each in sensors if isinstance(each, Gyro)), None)
    sensor = next((each for each in sensors if isinstance(each, Magnetometer)), None)
    axes = Rotation.from_quat(sensor.mounting, scalar_first=True) if sensor else Rotation.identity()
    if sensor:
        errors = [np.ravel(sensor.values()[name], "F") for name in _ERRORS]
        offset, *columns = evaluate(_reading, np.eye(4, 3, -1), *errors)
        turn, response = polar((columns - offset).T, "left")
        axes = axes * Rotation.from_matrix(turn).inv()
        if sensor.given("scale_error", "nonorthogonality", "soft_iron"):
            known["mag_matrix"] = np.linalg.inv(response).tolist()
        if sensor.given("bias_nT", "hard_iron_nT"):
            known["mag_offset_nT"] = (np.linalg.solve(response, offset) / NANOTESLA).tolist()
    if gyro:
        own = Rotation.from_quat(gyro.mounting, scalar_first=True)
        known |= {"mounting": (own.inv() * axes).as_quat(scalar_first=True).tolist()} if sensor else {}
        if size := np.abs(gyro.bias_deg_s).max():  # a data sheet gives its size alone
            known["gyro_bias_sigma_deg_s"] = float(size)
        axes = own
    tensor = axes.as_matrix().T @ np.array(settings.believed.spacecraft.inertia_kg_m2) @ axes.as_matrix()
    return known | {"inertia_kg_m2": ((tensor + tensor.T) / 2).tolist()}


def _reading(field: Any, scale: Any, skew: Any, soft: Any, hard: Any, bias: Any) -> Any:
    return magnetometer_reading(field, scale, skew.reshape((3, 3)), soft.reshape((3, 3)), hard, bias)
