"""The magnetometer."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.core.arrays import Array
from ....models.core.constants import IGRF_RADIUS
from ....models.core.declaration import Model
from ....models.environment.geomagnetism import gauss_coefficients
from ....models.sensors.magnetometer import FIELD_VECTOR, TYPICAL_FIELD, magnetometer
from ....units import NANOTESLA
from ..keys import (
    LARGEST,
    Keys,
    Matrix,
    NotNegative,
    Number,
    Parameters,
    PerAxis,
    Positive,
    SettingError,
    stored_result,
    under,
)
from ..signals import ATTITUDE, MAGNETIC_FIELD
from .sensor import Reader, ThreeAxes, quantisation_noise, root_sum_square

_CALIBRATE = "`attitwin calibrate`"
_LEAST_NOISE_NT = 10  # that an estimator assumes, even of an ideal sensor


class AssumedMagnetometer(Keys):
    noise_nT: Positive | None = None
    matrix: Matrix | None = None
    offset_nT: PerAxis[Number] | None = None
    calibration_file: str | None = None

    @model_validator(mode="after")
    def _one_calibration(self) -> Self:
        for key in ("matrix", "offset_nT"):
            self.at_most_one_of("calibration_file", key)
        return self

    def for_a_spare(self, reader: Reader) -> "AssumedMagnetometer":
        """The keys are about the first magnetometer, but the file may hold others."""
        name = self.calibration_file
        held = len(stored_result(name, reader.folder, _CALIBRATE).content["magnetometers"]) if name else 0
        return AssumedMagnetometer(calibration_file=name if reader.ordinal < held else None)


class Magnetometer(ThreeAxes):
    measurement = FIELD_VECTOR
    senses = (ATTITUDE, MAGNETIC_FIELD)
    tuning_key = "magnetometer"
    downlink = "mag", "nT", NANOTESLA
    zero_if_absent = ("temperature_coefficient_nT_K",)

    noise_nT: PerAxis[NotNegative] = [0, 0, 0]
    bias_nT: PerAxis[Number] = [0, 0, 0]
    hard_iron_nT: PerAxis[Number] = [0, 0, 0]
    soft_iron: Matrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    temperature_coefficient_nT_K: PerAxis[Number] | None = None
    temperature_swing_K: NotNegative = 0
    temperature_period_s: Positive = 5700
    range_nT: Positive = LARGEST
    resolution_nT: NotNegative = 0

    @model_validator(mode="after")
    def _temperature_acts(self) -> Self:
        given = self.given("temperature_swing_K", "temperature_period_s")
        if given and not self.temperature_coefficient_nT_K:
            raise SettingError(given[0], "has no effect without temperature_coefficient_nT_K. Add that.")
        return self

    def model(self) -> Model:
        return magnetometer(bool(self.temperature_coefficient_nT_K))

    def values(self) -> Parameters:
        values = super().values() | {
            "noise": np.multiply(self.noise_nT, NANOTESLA),
            "bias": np.multiply(self.bias_nT, NANOTESLA),
            "hard_iron": np.multiply(self.hard_iron_nT, NANOTESLA),
            "soft_iron": self.soft_iron,
            "range": self.range_nT * NANOTESLA,
            "resolution": self.resolution_nT * NANOTESLA,
        }
        if self.temperature_coefficient_nT_K:
            values["temperature_coefficient"] = np.multiply(self.temperature_coefficient_nT_K, NANOTESLA)
            values |= {"temperature_swing": self.temperature_swing_K, "temperature_period": self.temperature_period_s}
        return values

    def white_noise(self) -> Array:
        return np.multiply(self.noise_nT, NANOTESLA)

    def assumed(self, reader: Reader) -> Parameters:
        given: AssumedMagnetometer = reader.tuning
        if reader.number > 1:
            given = given.for_a_spare(reader)
        matrix, offset = np.array(given.matrix or np.eye(3)), np.array(given.offset_nT or np.zeros(3))
        if name := given.calibration_file:
            with under("calibration_file"):
                stored = stored_result(name, reader.folder, _CALIBRATE)
                matrix = stored.numbers("magnetometers", reader.ordinal, "matrix", shape=(3, 3))
                offset = stored.numbers("magnetometers", reader.ordinal, "offset_nT", shape=(3,))
        thermal = np.multiply(self.temperature_coefficient_nT_K or 0, self.temperature_swing_K)
        errors = [max(self.noise_nT), quantisation_noise(self.resolution_nT), np.abs(thermal).max()]
        if not given.given("matrix", "offset_nT", "calibration_file"):
            distortion = root_sum_square(self.scale_error, self.nonorthogonality, self.soft_iron - np.eye(3))
            errors.append(root_sum_square(self.bias_nT, self.hard_iron_nT, TYPICAL_FIELD / NANOTESLA * distortion))
        noise = given.noise_nT or max(root_sum_square(errors, _omitted_field_nT(reader)), _LEAST_NOISE_NT)
        return {"matrix": matrix, "offset": offset * NANOTESLA, "noise": noise * NANOTESLA}


def _omitted_field_nT(reader: Reader) -> float:
    """The RMS of a component of the degrees in which the two fields differ, over the orbit's sphere."""
    orbit, (low, high) = reader.physics.orbit, sorted([reader.physics.magnetic_field.degree, reader.field_degree])
    if low == high:
        return 0
    coefficients = gauss_coefficients(orbit.date, high)
    n = np.floor(np.sqrt(np.arange(1, len(coefficients) + 1)))
    power = (n + 1) * (IGRF_RADIUS / root_sum_square(orbit.state()[0])) ** (2 * n + 4) * coefficients**2
    return float(np.sqrt(power[n > low].sum() / 3) / NANOTESLA)
