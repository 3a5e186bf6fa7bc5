"""The rate gyro."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.sensors.gyro import BODY_RATE, gyro
from ....units import DEGREE
from ..keys import LARGEST, Keys, NotNegative, Number, Parameters, PerAxis, Positive, stored_result, under
from ..signals import RATE
from .sensor import Reader, ThreeAxes, quantisation_noise, root_sum_square

_LEAST_NOISE_DEG_S = 1e-4  # that an estimator assumes, even of an ideal sensor


class AssumedGyro(Keys):
    noise_deg_s: Positive | None = None
    bias_deg_s: PerAxis[Number] | None = None
    bias_file: str | None = None
    bias_sigma_deg_s: NotNegative | None = None
    bias_walk_deg_s: NotNegative | None = None

    @model_validator(mode="after")
    def _one_bias(self) -> Self:
        self.at_most_one_of("bias_file", "bias_deg_s")
        return self


class Gyro(ThreeAxes):
    measurement = BODY_RATE
    senses = (RATE,)
    tuning_key = "gyro"
    downlink = "gyro", "deg_s", DEGREE
    zero_if_absent = ("bias_walk_deg_s",)

    noise_deg_s: PerAxis[NotNegative] = [0, 0, 0]
    bias_deg_s: PerAxis[Number] = [0, 0, 0]
    bias_walk_deg_s: PerAxis[NotNegative] | None = None
    range_deg_s: Positive = LARGEST
    resolution_deg_s: NotNegative = 0

    def model(self) -> Model:
        return gyro(bool(self.bias_walk_deg_s))

    def values(self) -> Parameters:
        values = super().values() | {
            "noise": np.radians(self.noise_deg_s),
            "bias": np.radians(self.bias_deg_s),
            "range": np.radians(self.range_deg_s),
            "resolution": np.radians(self.resolution_deg_s),
        }
        if self.bias_walk_deg_s:
            values["bias_walk"] = np.radians(self.bias_walk_deg_s)
        return values

    def white_noise(self) -> Array:
        return np.radians(self.noise_deg_s)

    def assumed(self, reader: Reader) -> Parameters:
        given: AssumedGyro = reader.tuning if reader.number == 1 else AssumedGyro()
        bias = np.radians(given.bias_deg_s or np.zeros(3))
        if name := given.bias_file:
            with under("bias_file"):
                stored = stored_result(name, reader.folder, "`attitwin reconstruct`")
                bias = stored.numbers("parameters", "gyro_bias_rad_s", "value", shape=(3,))
        distortion = root_sum_square(self.scale_error, self.nonorthogonality) * reader.rate_sigma_deg_s
        noise = root_sum_square(max(self.noise_deg_s), quantisation_noise(self.resolution_deg_s), distortion)
        noise, sigma, walk = max(noise, _LEAST_NOISE_DEG_S), given.bias_sigma_deg_s, given.bias_walk_deg_s
        return {
            "noise": np.radians(given.noise_deg_s or noise),
            "bias": bias,
            "bias_sigma": np.radians(max(*np.abs(self.bias_deg_s), noise) if sigma is None else sigma),
            "bias_walk": np.radians(max(self.bias_walk_deg_s or [0]) if walk is None else walk),
        }
