"""The keys of an on-board estimator."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ....models.core.declaration import Model
from ....models.environment.geomagnetism import HIGHEST_DEGREE
from ....models.onboard.attitude_filter import attitude_filter
from ....models.onboard.estimator_ports import Suite
from ..keys import Choices, Count, Keys, NotNegative, Number, PerAxis, Positive, SettingError
from ..part import Hardware
from ..plant.spacecraft import Spacecraft, Tensor
from ..sensors.sensor import Matrix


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


class AssumedSun(Keys):
    noise_deg: Positive | None = None


def possible_inertia(value: Any) -> Any:
    """The tensor, checked as a spacecraft's."""
    return value if value is None else Spacecraft.model_validate({"inertia_kg_m2": value}).inertia_kg_m2


class Estimator(Hardware):
    """What every type of estimator assumes. A type adds its keys and its model, which has the ports of
    `models/estimator_ports.py`, and is listed in `ESTIMATOR_TYPES` of `hardware.py`.
    """

    sensors: Choices[str] | None = None
    single_frame: Literal["quest", "svd"] = "quest"
    inertia_kg_m2: Annotated[Tensor | None, BeforeValidator(possible_inertia)] = None
    inertia_file: str | None = None
    field_degree: Annotated[Count, Field(ge=1, le=HIGHEST_DEGREE)] | None = None
    torque_noise_Nm: NotNegative | None = None
    command_error: NotNegative | None = None
    rate_sigma_deg_s: Positive = 1
    magnetometer: AssumedMagnetometer = AssumedMagnetometer()
    gyro: AssumedGyro = AssumedGyro()
    sun: AssumedSun = AssumedSun()

    @model_validator(mode="after")
    def _one_inertia(self) -> Self:
        self.at_most_one_of("inertia_file", "inertia_kg_m2")
        return self

    def files(self) -> list[str]:
        """The results of ground tools that it names."""
        return [name for name in (self.inertia_file, self.magnetometer.calibration_file, self.gyro.bias_file) if name]

    @abstractmethod
    def model(self, suite: Suite) -> Model: ...

    @abstractmethod
    def values(self, sensors: dict[str, str]) -> dict[str, object]:
        """The parameters of its own. `sensors` names the one that gives "field", "gyro", "sun" or "antenna"."""


class Kalman(Estimator):
    correct_with: Annotated[Choices[str], Field(min_length=1)] | None = None

    def model(self, suite: Suite) -> Model:
        return attitude_filter(**vars(suite), method=self.single_frame)

    def values(self, sensors: dict[str, str]) -> dict[str, object]:
        for name in self.correct_with or ():
            if name not in sensors.values():
                choices = ", ".join(sensors.values())
                raise SettingError("correct_with", f"the filter cannot correct with {name!r}. Choose from: {choices}.")
        return {f"use_{kind}": name in (self.correct_with or [name]) for kind, name in sensors.items()}
