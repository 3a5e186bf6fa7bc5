"""What a kind of sensor measures. Its file states that once, for the simulated sensor and for every estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import casadi as ca

from ..core.constants import ZERO
from ..core.declaration import Model
from ..core.frames import mounting_matrix
from ..core.rotations import rotate_back, unit


class Surroundings:
    """The signals that a measurement depends on. Each becomes an input of the model when it is first used.

    A simulated sensor takes the true ones. An estimator takes those of its own reference models.
    """

    def __init__(self, m: Model, *, on_board: bool = False) -> None:
        self._m = m
        self._prefix, self._whose = ("reference_", "Reference") if on_board else ("", "True")

    @cached_property
    def position(self) -> ca.SX:
        doc = f"{self._whose} position"
        return self._m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc=doc)

    @cached_property
    def velocity(self) -> ca.SX:
        doc = f"{self._whose} velocity"
        return self._m.input("velocity_inertial", [0, -999.24, 7518.98], unit="m/s", frame="inertial", doc=doc)

    @cached_property
    def field(self) -> ca.SX:
        doc = f"{self._whose} magnetic field"
        return self._m.input(f"{self._prefix}field_inertial", ZERO, unit="T", frame="inertial", doc=doc)

    @cached_property
    def sun(self) -> ca.SX:
        doc = f"{self._whose} direction to the Sun"
        return self._m.input(f"{self._prefix}sun_inertial", [1, 0, 0], frame="inertial", doc=doc)

    @cached_property
    def sunlit(self) -> ca.SX:
        return self._m.input(f"{self._prefix}sunlit", 1, doc=f"{self._whose} share of the Sun's disc that shows")


@dataclass(frozen=True)
class Linearisation:
    """An estimate, and symbols for its errors. That of the attitude is a rotation vector in inertial axes."""

    body_from_inertial: ca.SX
    attitude_error: ca.SX
    rate_body: ca.SX  # with its error
    gyro_bias_sensor: ca.SX  # likewise; three for each gyro


@dataclass(frozen=True)
class Sample(ABC):
    """One calibrated reading, as a filter takes it."""

    measured: ca.SX
    variance: ca.SX  # of each component
    valid: ca.SX  # 1 for a sample that is valid and new
    _: KW_ONLY
    degrees_of_freedom: int = 3
    repeats: ca.SX | float = 1  # how many samples share one error, and so count as one

    @abstractmethod
    def residual(self, at: Linearisation) -> tuple[ca.SX, ca.SX]:
        """Measured minus predicted, and the matrix that takes it to the axes of `measured`."""

    @property
    def vectors(self) -> "list[VectorSample]":
        """What it gives to a single-frame attitude."""
        return []

    def switched(self, switch: ca.SX | float) -> Self:
        return replace(self, valid=ca.logic_and(self.valid, switch))


@dataclass(frozen=True)
class VectorSample(Sample):
    """A vector that was measured in body axes, and its reference at the same scale."""

    inertial: ca.SX

    @property
    def weight(self) -> ca.SX:
        """1 / the variance of its direction, or 0 if it is not valid."""
        return ca.if_else(self.valid, ca.sumsqr(self.inertial) / self.variance, 0)

    @property
    def vectors(self) -> "list[VectorSample]":
        return [self]

    def residual(self, at: Linearisation) -> tuple[ca.SX, ca.SX]:
        predicted = self.inertial - ca.cross(at.attitude_error, self.inertial)
        return at.body_from_inertial.T @ self.measured - predicted, at.body_from_inertial


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC):
    """The ports by which a sensor and its readers meet, and how an estimator takes a sample from them."""

    name: str  # of the quantity: an estimator has NAME_valid, NAME_period and NAME_noise
    device: str  # and q_body_from_DEVICE, and with FDIR, DEVICE_failed
    port: str  # the sensor's output, and its readers' input
    doc: str
    unit: str = "1"
    noise: float = 0.02  # the standard deviation that an estimator assumes unless it is told
    conical: bool = False  # it has a field of view about z
    needs_sunlight: bool = False
    coarse: bool = False  # far from Gaussian and often off, so FDIR uses it only in the place of a better one

    number: int = 1  # among an estimator's sensors of this quantity

    def numbered(self, number: int) -> Self:
        """The same for a further sensor of the quantity, whose ports on an estimator carry this number."""
        names: dict[str, Any] = {key: f"{getattr(self, key)}{number}" for key in ("name", "device", "port")}
        return replace(self, **names, number=number) if number > 1 else self

    @property
    def quantity(self) -> str:
        """The name with no number. Sensors of one quantity can stand in for each other."""
        return self.name.removesuffix(str(self.number))

    @property
    def noise_unit(self) -> str:
        return "rad" if self.unit == "1" else self.unit

    def declare_output(self, m: Model, reading: ca.SX) -> None:
        m.output(self.port, reading, unit=self.unit, frame="sensor", doc=self.doc)

    def declare_input(self, m: Model) -> ca.SX:
        """The reading as a vector in the sensor's axes."""
        return m.input(self.port, ZERO, unit=self.unit, frame="sensor", doc=self.doc)

    def declare_variance(self, m: Model) -> ca.SX:
        doc = "Standard deviation of each component of a sample"
        return m.parameter(f"{self.name}_noise", self.noise, unit=self.noise_unit, doc=doc, minimum=0) ** 2

    @abstractmethod
    def sample(self, m: Model, around: Surroundings, body_from_sensor: ca.SX, new: ca.SX) -> Sample:
        """Declare an estimator's inputs and parameters for it. `new` is 1 if the sensor gave a valid sample."""


@dataclass(frozen=True, kw_only=True)
class VectorMeasurement(Measurement):
    """A direction, or a whole vector, that is known in inertial axes."""

    reference: Callable[[Surroundings], ca.SX]
    degrees_of_freedom: int = 2  # 3 if its magnitude is measured too

    def ideal(self, q_inertial_from_body: ca.SX, q_body_from_sensor: ca.SX, around: Surroundings) -> ca.SX:
        """The measurement function: the vector in the sensor's axes."""
        return in_sensor_axes(q_inertial_from_body, q_body_from_sensor, self.reference(around))

    def calibrated(self, m: Model, reading: ca.SX) -> ca.SX:
        """The reading at the scale of the reference."""
        return unit(reading)

    def sample(self, m: Model, around: Surroundings, body_from_sensor: ca.SX, new: ca.SX) -> VectorSample:
        reading, reference = self.declare_input(m), self.reference(around)
        valid = ca.logic_and(new, ca.sumsqr(reading) * ca.sumsqr(reference) > 0)
        valid *= around.sunlit >= 0.5 if self.needs_sunlight else 1
        body, variance = body_from_sensor @ self.calibrated(m, reading), self.declare_variance(m)
        return VectorSample(body, variance, valid, reference, degrees_of_freedom=self.degrees_of_freedom)


def in_sensor_axes(q_inertial_from_body: ca.SX, q_body_from_sensor: ca.SX, vector_inertial: ca.SX) -> ca.SX:
    """What an ideal vector sensor reads."""
    return mounting_matrix(q_body_from_sensor).T @ rotate_back(q_inertial_from_body, vector_inertial)
