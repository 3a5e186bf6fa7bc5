"""The manoeuvre to plan."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..keys import Choices, Count, Keys, NotNegative, PerAxis, Positive, SettingError
from ..plant.spacecraft import AttitudeKeys

AXES = ("x", "y", "z")
_ASSUMABLE = ("spacecraft", "orbit", "atmosphere", "magnetic_field", "torques", "initial", "components")


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Channel = Annotated[str, BeforeValidator(_lower_case)]


class Reorient(Keys):
    """A turn to `target` that is planned for the working channels, and then flown."""

    target: AttitudeKeys
    actuator: str | None = None
    failed: Choices[Channel] = []
    control: Literal["fourier", "free"] = "fourier"
    harmonics: Annotated[Count, Field(ge=1, le=100)] = 8
    segments: Annotated[Count, Field(ge=2, le=1000)] = 240
    max_torque_Nm: PerAxis[Positive] | None = None
    max_rate_deg_s: Positive | None = None
    tolerance_deg: Positive = 1e-4
    rate_tolerance_deg_s: Positive = 1e-6
    objective: Literal["effort", "peak_torque", "time", "any"] = "effort"
    method: Literal["nlp", "evolution"] = "nlp"
    search_s: NotNegative | None = None
    seed: Count = 0
    plan: str | None = None
    assume: dict[str, Any] = {}
    feedback: bool = False
    fails_at_s: dict[Channel, NotNegative] = {}

    @field_validator("failed")
    @classmethod
    def _one_works(cls, failed: list[str]) -> list[str]:
        if set(failed) == set(AXES):
            raise ValueError("all three channels have failed, so nothing can steer. List at most two.")
        return failed

    @model_validator(mode="after")
    def _segments_apply(self) -> Self:
        if self.control != "free" and self.given("segments"):
            raise SettingError("segments", "applies only to `control: free`. Set that, or remove this key.")
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.plan and (given := self.given("objective", "method", "search_s", "seed")):
            raise SettingError(given[0], "has no effect on a plan that is loaded. Remove it, or `plan`.")
        if self.method == "evolution" and self.objective != "effort":
            raise SettingError("objective", "differential evolution minimises the published cost only. Remove one key.")
        if self.method == "evolution" and self.search_s == 0:
            raise SettingError("search_s", "differential evolution needs time. Give some seconds.")
        for key in self.assume:
            if key.partition(".")[0] not in _ASSUMABLE:
                raise SettingError(("assume", key), f"a plan can assume only keys under {', '.join(_ASSUMABLE)}.")
        return self
