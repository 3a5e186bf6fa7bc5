"""plan.json: a control profile that can be simulated again."""

import json
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError

from ...control.planning.profiles import ControlProfile, FourierProfile, PiecewiseProfile
from ...errors import InputError
from ...models.core.arrays import Array
from ...telemetry.text import decode, read_bytes
from ..parts.actuators.drive import Drives
from ..parts.keys import Keys, Number, Positive, first_error

FORMAT_VERSION = 2  # which only a plan for two actuators needs
_LARGEST = 50_000_000


class SavedPlan(Keys):
    """For `fourier`, a channel has a0, the cosines' coefficients and the sines'. For `free`, a value per segment."""

    format_version: Literal[1, 2]
    control: Literal["fourier", "free"]
    duration_s: Positive
    drives: str | list[str]  # the plant's input, which also gives the unit; in version 2, that of each channel
    axes: list[list[Number]]  # of each channel, in body axes
    channels: Annotated[dict[str, Annotated[list[Number], Field(min_length=2)]], Field(min_length=1)]

    @property
    def profile(self) -> ControlProfile:
        kind = FourierProfile if self.control == "fourier" else PiecewiseProfile
        return kind(np.array(list(self.channels.values()), dtype=float))

    @property
    def keys(self) -> dict[str, object]:
        """The settings with which a scenario plays it."""
        terms = self.profile.coefficients.shape[1]
        size = {"reorient.harmonics": terms // 2} if self.control == "fourier" else {"reorient.segments": terms}
        return {"duration_s": self.duration_s, "reorient.control": self.control, **size}


def _hardware(drives: Drives) -> tuple[str | list[str], Array]:
    inputs = [drive.effect.port for drive, _ in drives.owners]
    return inputs if drives.each[1:] else inputs[0], np.hstack([drive.axes for drive in drives]).T


def write_plan(path: Path, profile: ControlProfile, duration_s: float, drives: Drives) -> None:
    inputs, axes = _hardware(drives)
    saved = SavedPlan(
        format_version=1 if isinstance(inputs, str) else 2,
        control="fourier" if isinstance(profile, FourierProfile) else "free",
        duration_s=duration_s,
        drives=inputs,
        axes=axes.tolist(),
        channels=dict(zip(drives.channels, profile.coefficients.tolist(), strict=True)),
    )
    path.write_text(json.dumps(saved.model_dump(), indent=2) + "\n")


def read_plan(path: Path, drives: Drives) -> SavedPlan:
    """The plan in a file, if it is one for these actuators."""
    again = "Use a plan.json that `attitwin run` wrote."
    try:
        data = json.loads(decode(read_bytes(path, limit=_LARGEST), path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}). {again}") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: has format_version {version}, and this attitwin reads {FORMAT_VERSION}. Upgrade it.")
    try:
        saved = SavedPlan.model_validate(data)
    except ValidationError as error:
        problem = first_error(error, data)
        raise InputError(f"{path}: not a plan, at {'.'.join(map(str, problem.keys))}: {problem} {again}") from None
    lengths = {len(values) for values in saved.channels.values()}
    if len(lengths) > 1 or (saved.control == "fourier" and lengths.pop() % 2 == 0):
        raise InputError(f"{path}: its channels have the wrong numbers of values. {again}")
    inputs, axes = _hardware(drives)
    same_axes = [len(axis) for axis in saved.axes] == [3] * len(axes) and np.allclose(saved.axes, axes)
    if saved.drives != inputs or tuple(saved.channels) != drives.channels or not same_axes:
        raise InputError(
            f"{path}: is a plan for {saved.drives} on the axes {saved.axes}, and {drives.name} gives "
            f"{inputs} on {axes.round(6).tolist()}. Use the actuator that it was made for."
        )
    return saved
