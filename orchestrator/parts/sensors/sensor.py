"""The keys of each type of sensor."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.core.declaration import Model
from ....models.sensors.gnss import gnss
from ....models.sensors.gnss_visibility import gnss_visibility
from ....models.sensors.gyro import gyro
from ....models.sensors.light_sensors import light_sensors
from ....models.sensors.magnetometer import magnetometer
from ....models.sensors.sun_sensor import sun_sensor
from ..keys import LARGEST, NotNegative, Number, OneOrMore, PerAxis, Positive, Quaternion, SettingError, Vector, under
from ..part import Device, one_each

Matrix = Annotated[list[Vector], Field(min_length=3, max_length=3)]
HalfAngle = Annotated[Positive, Field(le=180)]
_NANO = 1e-9


class Mounted(Device):
    mounting: Quaternion = [1, 0, 0, 0]

    def values(self) -> dict[str, object]:
        return {"q_body_from_sensor": self.mounting}


class ThreeAxes(Mounted):
    scale_error: PerAxis[Annotated[Number, Field(gt=-1)]] = [0, 0, 0]
    nonorthogonality: Matrix = [[0, 0, 0]] * 3

    def values(self) -> dict[str, object]:
        return super().values() | {"scale_error": self.scale_error, "nonorthogonality": self.nonorthogonality}


class Magnetometer(ThreeAxes):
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

    def values(self) -> dict[str, object]:
        values = super().values() | {
            "noise": np.multiply(self.noise_nT, _NANO),
            "bias": np.multiply(self.bias_nT, _NANO),
            "hard_iron": np.multiply(self.hard_iron_nT, _NANO),
            "soft_iron": self.soft_iron,
            "range": self.range_nT * _NANO,
            "resolution": self.resolution_nT * _NANO,
        }
        if self.temperature_coefficient_nT_K:
            values["temperature_coefficient"] = np.multiply(self.temperature_coefficient_nT_K, _NANO)
            values |= {"temperature_swing": self.temperature_swing_K, "temperature_period": self.temperature_period_s}
        return values


class Gyro(ThreeAxes):
    noise_deg_s: PerAxis[NotNegative] = [0, 0, 0]
    bias_deg_s: PerAxis[Number] = [0, 0, 0]
    bias_walk_deg_s: PerAxis[NotNegative] | None = None
    range_deg_s: Positive = LARGEST
    resolution_deg_s: NotNegative = 0

    def model(self) -> Model:
        return gyro(bool(self.bias_walk_deg_s))

    def values(self) -> dict[str, object]:
        values = super().values() | {
            "noise": np.radians(self.noise_deg_s),
            "bias": np.radians(self.bias_deg_s),
            "range": np.radians(self.range_deg_s),
            "resolution": np.radians(self.resolution_deg_s),
        }
        if self.bias_walk_deg_s:
            values["bias_walk"] = np.radians(self.bias_walk_deg_s)
        return values


class SunSensor(ThreeAxes):
    noise_deg: NotNegative = 0
    max_error_deg: Annotated[NotNegative, Field(le=180)] = 0
    bias_deg: PerAxis[Number] = [0, 0, 0]
    half_angle_deg: HalfAngle = 180
    resolution_deg: Annotated[NotNegative, Field(le=45)] = 0

    def model(self) -> Model:
        return sun_sensor()

    def values(self) -> dict[str, object]:
        angles = ("noise", "max_error", "bias", "half_angle", "resolution")
        return super().values() | {name: np.radians(getattr(self, f"{name}_deg")) for name in angles}


class LightSensors(Mounted):
    noise: OneOrMore[NotNegative] = [0]
    bias: OneOrMore[Number] = [0]
    scale_error: OneOrMore[Number] = [0]
    range: Positive = LARGEST
    resolution: NotNegative = 0

    @model_validator(mode="after")
    def _six_faces(self) -> Self:
        self.values()
        return self

    def model(self) -> Model:
        return light_sensors()

    def values(self) -> dict[str, object]:
        values = super().values() | {"range": self.range, "resolution": self.resolution}
        for key in ("noise", "bias", "scale_error"):
            with under(key):
                values[key] = one_each(getattr(self, key), 6)
        return values


class Receiver(Device):
    on_s: Positive = LARGEST
    off_s: NotNegative = 0

    @model_validator(mode="after")
    def _whole_cycle(self) -> Self:
        if len(given := self.given("on_s", "off_s")) == 1:
            raise SettingError(given[0], "a receiver that is switched needs both on_s and off_s. Add the other.")
        return self

    def values(self) -> dict[str, object]:
        return {"on_time": self.on_s, "off_time": self.off_s}


class Gnss(Receiver):
    noise_m: PerAxis[NotNegative] = [0, 0, 0]
    noise_m_s: PerAxis[NotNegative] = [0, 0, 0]
    bias_m: PerAxis[Number] = [0, 0, 0]
    resolution_m: NotNegative = 0

    def model(self) -> Model:
        return gnss()

    def values(self) -> dict[str, object]:
        return super().values() | {
            "noise": self.noise_m,
            "velocity_noise": self.noise_m_s,
            "bias": self.bias_m,
            "resolution": self.resolution_m,
        }


class GnssVisibility(Receiver):
    mounting: Quaternion = [1, 0, 0, 0]
    half_angle_deg: HalfAngle = 90
    mask_height_km: NotNegative = 0
    miss_probability: Annotated[NotNegative, Field(le=1)] = 0

    def model(self) -> Model:
        return gnss_visibility()

    def values(self) -> dict[str, object]:
        return super().values() | {
            "q_body_from_sensor": self.mounting,
            "half_angle": np.radians(self.half_angle_deg),
            "mask_height": 1000 * self.mask_height_km,
            "miss_probability": self.miss_probability,
        }


SENSOR_TYPES: dict[str, type[Device]] = {
    "magnetometer": Magnetometer,
    "gyro": Gyro,
    "sun_sensor": SunSensor,
    "light_sensors": LightSensors,
    "gnss": Gnss,
    "gnss_visibility": GnssVisibility,
}
