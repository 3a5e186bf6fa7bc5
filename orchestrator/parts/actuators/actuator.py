"""What all actuators share: channels along axes, with limits and failures."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.actuators.channels import Effect
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ...cosimulation.clock import Clock
from ..keys import Choices, Direction, Parameters, SettingError, one_each, under
from ..part import Device, Review

_NEARLY_ALONG = 0.9  # cosine, so that a misaligned unit keeps its letter
_BODY_AXES: dict[str, list[float]] = {"x": [1, 0, 0], "y": [0, 1, 0], "z": [0, 0, 1]}


class Actuator(Device):
    """A type gives its keys, `model()`, `values()` and its `effect`, and is listed in `ACTUATOR_TYPES`."""

    effect: ClassVar[Effect]
    limit: ClassVar[str] = "max_torque"  # the model's parameter that limits each channel
    channel_output: ClassVar[str] = ""  # its output with a value for each channel, if it has one

    @property
    def unit_axes(self) -> Array:
        """A row for each channel."""
        return np.eye(3)

    @property
    def pulsing(self) -> tuple[float, float] | None:
        """How long it is on and off in each cycle, if it is not always on."""
        return None

    @property
    def is_on_off(self) -> bool:
        return False

    @property
    def momentum_range(self) -> tuple[Array, Array]:
        """What each channel stores at the start, and the most that it can."""
        return np.zeros(len(self.unit_axes)), np.zeros(len(self.unit_axes))

    @property
    def rotor_inertia_body(self) -> Array:
        """The tensor of what spins in it, about those axes alone."""
        return np.zeros((3, 3))

    def momenta(self, channel_outputs: Array) -> Array:
        """What each channel stores, from rows of its `channel_output`."""
        return np.zeros_like(channel_outputs)

    def review(self, name: str) -> Review:
        return Review()

    @property
    def speed_limits_rpm(self) -> Array:
        return np.empty(0)

    def parameter(self, name: str) -> Array:
        return np.asarray(self.values()[name], dtype=float)

    def with_failures(self, failed: list[str]) -> Self:
        changed = self.model_copy(update={"failed": list(dict.fromkeys([*self.model_dump()["failed"], *failed]))})
        changed.values()  # which refuses a name that picks no channel
        return changed

    def driven_by(self, nominal: Self, failures_stated: bool) -> tuple[Model, Parameters]:
        """The model and its values, when whatever shares out its command takes it for `nominal`."""
        return self.model(), self.values()

    def check_timing(self, clock: Clock) -> None:
        """Refuse times that do not fall on its steps."""

    def check_plannable(self) -> None:
        """Refuse keys with which it cannot follow a planned control profile."""

    def feedforward(self) -> tuple[Model, Parameters] | None:
        """A model that makes up for its own losses, between a planned control profile and its command."""
        return None


class Bank(Actuator):
    """Like units, each along an axis of its own."""

    axes: Annotated[list[Direction], Field(min_length=1, max_length=64)] = list(_BODY_AXES.values())
    failed: Choices[str] = []

    @model_validator(mode="after")
    def _lists_fit_the_axes(self) -> Self:
        self.values()
        return self

    @property
    def unit_axes(self) -> Array:
        return np.asarray(self.axes / np.linalg.norm(self.axes, axis=1, keepdims=True))

    def each(self, key: str) -> Array:
        """The value of a key for each unit."""
        with under(key):
            return np.array(one_each(getattr(self, key), len(self.axes)), dtype=float)

    def values(self) -> Parameters:
        failed = np.zeros(len(self.axes))
        for name in self.failed:
            failed[self._index(name)] = 1
        return {"axes": self.axes, "failed": failed}

    def driver_values(self, nominal: "Bank", failures_stated: bool) -> Parameters:
        """The parameters of `declare_driver`, or none if the driver knows the truth."""
        known, true = nominal.parameter("failed"), self.parameter("failed")
        failures = {"nominal_failed": known} if failures_stated or not np.array_equal(known, true) else {}
        return {"nominal_axes": nominal.axes, **failures} if failures or nominal.axes != self.axes else {}

    def _index(self, name: str) -> int:
        """Of the unit with this number, or of the only one along the body axis with this letter."""
        numbers = [str(number) for number in range(1, len(self.axes) + 1)]
        cosines = np.abs(self.unit_axes @ _BODY_AXES.get(name, [0, 0, 0]))
        along = np.flatnonzero(cosines > (1 - 1e-9 if cosines.max() > 1 - 1e-9 else _NEARLY_ALONG))
        if name not in numbers and len(along) != 1:
            raise SettingError("failed", f"{name!r} picks no single one of `axes`. Give a number, 1 to {numbers[-1]}.")
        return numbers.index(name) if name in numbers else int(along[0])


def having(actuators: Mapping[str, Actuator], effect: Effect) -> list[str]:
    """The names of those with this effect."""
    return [name for name, actuator in actuators.items() if actuator.effect == effect]


def stored_momentum_body(actuators: Mapping[str, Actuator]) -> Array:
    """Of all of them at the start."""
    return sum((each.momentum_range[0] @ each.unit_axes for each in actuators.values()), np.zeros(3))
