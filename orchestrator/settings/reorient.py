"""The manoeuvre to plan."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from .base import Choices, Count, PerAxis, Positive, Section
from .spacecraft import Attitude

AXES = ("x", "y", "z")


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Axis = Annotated[Literal["x", "y", "z"], BeforeValidator(_lower_case)]


class Reorient(Section):
    target: Attitude
    failed: Choices[Axis] = []
    control: Literal["fourier"] = "fourier"
    harmonics: Annotated[Count, Field(ge=1, le=100)] = 8
    max_torque_Nm: PerAxis[Positive] | None = None
    max_rate_deg_s: Positive | None = None
    tolerance_deg: Positive = 1e-4
    rate_tolerance_deg_s: Positive = 1e-6
    feedback: bool = False

    @field_validator("failed")
    @classmethod
    def _one_works(cls, failed: list[str]) -> list[str]:
        if len(failed) == len(AXES):
            raise ValueError("all three channels have failed, so nothing can steer. List at most two.")
        return failed

    @field_validator("feedback")
    @classmethod
    def _open_loop(cls, feedback: bool) -> bool:
        if feedback:
            raise ValueError("plans are flown open loop only. Set it to false.")
        return feedback
