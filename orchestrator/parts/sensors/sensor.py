"""What all sensors share: how they are mounted, and how they tell an estimator of themselves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ....models.core.arrays import Array
from ....models.sensors.measurement import Measurement
from ....units import DEGREE
from ...cosimulation.system import Signal, Wiring
from ..keys import Matrix, Number, Parameters, PerAxis, Positive, Quaternion
from ..part import Device, Review, RunTraces
from ..plant.physics import PhysicsKeys
from ..signals import ATTITUDE, ESTIMATOR, port_links

HalfAngle = Annotated[Positive, Field(le=180)]
LEAST_DIRECTION_NOISE = 0.01 * DEGREE  # that an estimator assumes, even of an ideal sensor


@dataclass(frozen=True)
class Reader:
    """The estimator, as one of its sensors needs to know it."""

    physics: PhysicsKeys
    folder: Path  # where the names of files start from
    number: int  # of the sensor among those of its quantity that it reads, from 1
    tuning: Any  # its keys under the sensor's `tuning_key`, if there is one
    field_degree: int
    rate_sigma_deg_s: float
    period_s: float
    sampling_s: float  # the sensor's period
    ordinal: int  # of the sensor among those of its type, from 0


class Sensor(Device):
    """A type gives its keys, `model()`, `values()` and its `measurement`, and is listed in `SENSOR_TYPES`."""

    measurement: ClassVar[Measurement | None] = None  # of the attitude or the angular velocity
    knows: ClassVar[tuple[Signal, ...]] = ()  # what then stands on board for the true signals of these ports' names
    senses: ClassVar[tuple[Signal, ...]] = (ATTITUDE,)  # true signals that a user would take it to stand in for
    tuning_key: ClassVar[str] = ""  # the estimator's key that overrides what it assumes
    downlink: ClassVar[tuple[str, str, float] | None] = None  # columns that the ground tools find: stem, unit, its size

    @property
    def quantity(self) -> str:
        """The stem of an estimator's ports for it. Sensors with the same one can stand in for each other."""
        assert self.measurement
        return self.measurement.name

    def white_noise(self) -> Array:
        """The standard deviation, in SI, of the part of each measured component's error that averages out."""
        return np.full(2, self.values()["noise"])

    def assumed(self, reader: Reader) -> Parameters:
        """The estimator's parameters for it, but for its mounting and period. Their names lack the stem."""
        noise = root_sum_square(self.white_noise().max(), quantisation_noise(self.values()["resolution"]))
        return {"noise": max(noise, LEAST_DIRECTION_NOISE)}

    def screened(self) -> Parameters:
        """The parameters of FDIR for it, which tell a frozen or missing sample from a sound one."""
        assert self.measurement
        sheet, noises = self.values(), self.white_noise()
        # At worst the true value lies in the middle of a step, on each axis.
        chance = math.prod(math.erf(sheet["resolution"] / (8**0.5 * noise)) if noise else 1 for noise in noises)
        values = {"white_noise": noises.max(), "repeat_chance": chance}
        return values | ({"half_angle": sheet["half_angle"]} if "half_angle" in sheet else {})

    def feeding(self, name: str, reader: Reader) -> Wiring:
        """Its way into the estimator."""
        assert self.measurement
        inlet = self.measurement.numbered(reader.number)
        return Wiring(
            links=port_links(name, ESTIMATOR, **{inlet.port: self.measurement.port, f"{inlet.name}_valid": "valid"})
        )

    def warnings(self) -> list[str]:
        """Each begins with the key that it is about."""
        return []


class Mounted(Sensor):
    mounting: Quaternion = [1, 0, 0, 0]

    def values(self) -> Parameters:
        return {"q_body_from_sensor": self.mounting}

    def warnings(self) -> list[str]:
        length = np.linalg.norm(self.mounting)
        return [f"mounting has length {length:.4g}, and was scaled to 1."] if abs(length - 1) > 0.01 else []


class ThreeAxes(Mounted):
    scale_error: PerAxis[Annotated[Number, Field(gt=-1)]] = [0, 0, 0]
    nonorthogonality: Matrix = [[0, 0, 0]] * 3

    def values(self) -> Parameters:
        return super().values() | {"scale_error": self.scale_error, "nonorthogonality": self.nonorthogonality}


def root_sum_square(*parts: ArrayLike) -> float:
    return float(np.sqrt(sum(np.sum(np.square(part)) for part in parts)))


def quantisation_noise(resolution: float) -> float:
    """The standard deviation of the error of rounding to this step."""
    return resolution / math.sqrt(12)


def measuring(sensors: Mapping[str, Sensor], quantity: str) -> list[str]:
    """The names of those that measure it."""
    return [name for name, sensor in sensors.items() if sensor.quantity == quantity]


@dataclass(frozen=True)
class NeverValid(Review):
    valid: Signal

    def sampled(self) -> list[Signal]:
        return [self.valid]

    def warnings(self, run: RunTraces) -> list[str]:
        if self.valid not in run.sampled.signals or run.sampled.signals[self.valid].any():
            return []
        return [f"{self.valid.component} was never seen to give a valid sample. Check its mounting, view and range."]
