"""What a reorientation aims for: its target, its cones and its objective."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ....errors import suggestion
from ....models.core.arrays import Array, evaluate
from ....models.environment.directions import DIRECTIONS, direction_inertial
from ....models.environment.sunlight import sun_position
from ..keys import Direction, Keys, NotNegative, Parameters, Positive, SettingError
from ..plant.spacecraft import AttitudeKeys

_NAMED = DIRECTIONS[2:]
_OBJECTIVES = ("effort", "peak_torque", "time", "fuel", "any")


def _word_or(kind: Any, words: tuple[str, ...], otherwise: str) -> WrapValidator:
    """So that a mistake is reported for the one of the two forms that was meant."""

    def validate(value: Any, _: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(value, str):
            return TypeAdapter(kind).validate_python(value)
        if value not in words:
            raise ValueError(f"{value!r} is not a choice here. {suggestion(value, words)} Or give {otherwise}.")
        return value

    return WrapValidator(validate)


Bearing = Annotated[Direction | Literal["sun", "nadir", "velocity"], _word_or(Direction, _NAMED, "a vector")]


class AxisAndDirection(Keys):
    """A body axis, and a direction: a vector in the `frame`, or a named one."""

    axis: Direction
    direction: Bearing
    frame: Literal["inertial", "orbital"] = "inertial"

    @model_validator(mode="after")
    def _frame_applies(self) -> Self:
        if isinstance(self.direction, str) and self.frame != "inertial":
            raise SettingError("frame", f"is that of a vector, and has no effect on `{self.direction}`. Remove it.")
        return self

    @property
    def unit_axis(self) -> Array:
        return np.divide(self.axis, np.linalg.norm(self.axis))

    def values(self) -> Parameters:
        """The parameters of `true_axis_pointing`."""
        kind, vector = (self.direction, [1, 0, 0]) if isinstance(self.direction, str) else (self.frame, self.direction)
        return {"kind": DIRECTIONS.index(kind), "vector": vector, "axis": self.axis}

    def inertial(self, position: Array, velocity: Array, dates: Array) -> Array:
        """The direction at each of these points of the orbit."""
        to_sun = evaluate(sun_position, dates[:, None]) - position if self.direction == "sun" else position
        kind, vector, _ = (np.asarray(value, float) for value in self.values().values())
        return evaluate(direction_inertial, kind, vector, position, velocity, to_sun)


class ConeKeys(AxisAndDirection):
    """The directions within `angle_deg` of `direction`, which a body `axis` keeps out of, or in."""

    angle_deg: Annotated[Positive, Field(lt=180)]


class SlewTarget(AttitudeKeys):
    """An attitude, or a `direction` for one body `axis`; with a rate, unless that is free."""

    axis: Direction | None = None
    direction: Bearing | None = None
    free_rate: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(given := self.given("axis", "direction")) == 1:
            raise SettingError(given[0], "pointing one axis needs both `axis` and `direction`. Add the other.")
        self.at_most_one_of("axis", "quaternion")
        if self.pointed and self.relative_rate_deg_s:
            raise SettingError(
                "relative_rate_deg_s",
                "depends on the angle about the axis, which is free. Give a quaternion, or another rate.",
            )
        if self.free_rate and (rates := self.given("rate_deg_s", "rate_rad_s", "relative_rate_deg_s")):
            raise SettingError(rates[0], "cannot be given together with `free_rate: true`. Keep one of them.")
        return self

    @property
    def pointed(self) -> AxisAndDirection | None:
        if self.axis is None or self.direction is None:
            return None
        return AxisAndDirection.model_construct(axis=self.axis, direction=self.direction, frame=self.frame)


class ObjectiveWeights(Keys):
    """The weights of a sum, per SI unit of each term."""

    effort: NotNegative = 0
    time: NotNegative = 0
    peak_torque: NotNegative = 0
    fuel: NotNegative = 0

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("nothing is minimised. Give effort, time, peak_torque or fuel a weight above 0.")
        return self


ObjectiveKey = Annotated[
    Literal["effort", "peak_torque", "time", "fuel", "any"] | ObjectiveWeights,
    _word_or(ObjectiveWeights, _OBJECTIVES, "weights, as in {time: 1, effort: 100}"),
]
