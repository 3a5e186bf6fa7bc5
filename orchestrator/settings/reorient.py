"""The manoeuvre to plan."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .base import Choices, Count, PerAxis, Positive, Section, SettingError
from .spacecraft import Attitude

AXES = ("x", "y", "z")


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Channel = Annotated[str, BeforeValidator(_lower_case)]


class Reorient(Section):
    target: Attitude
    actuator: str | None = None
    failed: Choices[Channel] = []
    control: Literal["fourier", "free"] = "fourier"
    harmonics: Annotated[Count, Field(ge=1, le=100)] = 8
    segments: Annotated[Count, Field(ge=2, le=1000)] = 240
    max_torque_Nm: PerAxis[Positive] | None = None
    max_rate_deg_s: Positive | None = None
    tolerance_deg: Positive = 1e-4
    rate_tolerance_deg_s: Positive = 1e-6
    feedback: bool = False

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

    @field_validator("feedback")
    @classmethod
    def _open_loop(cls, feedback: bool) -> bool:
        if feedback:
            raise ValueError("plans are flown open loop only. Set it to false.")
        return feedback
