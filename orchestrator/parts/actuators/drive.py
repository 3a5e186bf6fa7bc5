"""Actuators under their names, as the channels that a plan drives or that FDIR watches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....models.actuators.channels import Effect
from ....models.core.arrays import Array
from ...cosimulation.system import Signal, System
from ..keys import AXES, LARGEST
from ..signals import PROGRAM
from .actuator import Actuator


@dataclass(frozen=True)
class Drive:
    """A wheel's channel is its torque on the body, along its axis."""

    name: str  # of its component
    device: Actuator
    player: str = PROGRAM  # the component that commands it

    @property
    def effect(self) -> Effect:
        return self.device.effect

    @property
    def command(self) -> Signal:
        """The program's output, which is named as the actuator's input."""
        return Signal(self.player, self.effect.command)

    @property
    def outputs(self) -> list[Signal]:
        """What it gives in body axes, and then each coil's dipole or each wheel's speed."""
        return [Signal(self.name, port) for port in (self.effect.port, self.device.channel_output) if port]

    @property
    def axes(self) -> Array:
        """(3, channels)"""
        return self.device.unit_axes.T

    @property
    def channels(self) -> tuple[str, ...]:
        """Their names: letters for three along the body axes, and else numbers."""
        return AXES if np.array_equal(self.axes, np.eye(3)) else tuple(str(n + 1) for n in range(self.axes.shape[1]))

    @property
    def working(self) -> tuple[int, ...]:
        return tuple(index for index, failed in enumerate(self.device.parameter("failed")) if not failed)

    @property
    def failed(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self.channels) if index not in self.working)

    @property
    def limits(self) -> Array:
        """Of each channel; inf for none."""
        limits = self.device.parameter(self.device.limit)
        return np.where(limits < LARGEST, limits, np.inf)

    def shares(self, commands_body: Array) -> Array:
        """What each channel is asked for, a row per command."""
        working = np.isin(range(len(self.channels)), self.working)
        return np.asarray(commands_body @ np.linalg.pinv(self.axes * working, 1e-6).T)


@dataclass(frozen=True)
class Drives:
    """Those of one plan, with their channels in one row. Coils come last."""

    each: tuple[Drive, ...]

    def __iter__(self) -> Iterator[Drive]:
        return iter(self.each)

    @property
    def first(self) -> Drive:
        return self.each[0]

    @property
    def name(self) -> str:
        return " and ".join(drive.name for drive in self)

    @property
    def channels(self) -> tuple[str, ...]:
        """With several actuators, as in ``wheels.x``."""
        return tuple(f"{drive.name}." * (len(self.each) > 1) + name for drive in self for name in drive.channels)

    @property
    def owners(self) -> list[tuple[Drive, int]]:
        """Of each channel, with its index there."""
        return [(drive, index) for drive in self for index in range(len(drive.channels))]

    @property
    def working(self) -> tuple[int, ...]:
        return tuple(number for number, (drive, index) in enumerate(self.owners) if index in drive.working)

    @property
    def failed(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self.channels) if index not in self.working)

    @property
    def limits(self) -> Array:
        return np.concatenate([drive.limits for drive in self])

    @property
    def axes(self) -> Array:
        """(3 × actuators, channels): from the channels to the actuators' commands."""
        return np.vstack([drive.axes @ self.rows(drive) for drive in self])

    def rows(self, drive: Drive) -> Array:
        """The matrix that picks its channels."""
        return np.eye(len(self.owners))[[owner.name == drive.name for owner, _ in self.owners]]

    def outputs_in(self, system: System) -> list[Signal]:
        """Those of their `outputs` that the system has. An actuator of the user's may lack some."""
        return [each for drive in self for each in drive.outputs if each.port in system.component(drive.name).ports]
