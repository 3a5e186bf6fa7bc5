"""One actuator under its name, as the channels that a plan drives or that FDIR watches."""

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

    @property
    def effect(self) -> Effect:
        return self.device.effect

    @property
    def command(self) -> Signal:
        """The program's output, which is named as the actuator's input."""
        return Signal(PROGRAM, self.effect.command)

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

    def outputs_in(self, system: System) -> list[Signal]:
        """Those of `outputs` that the system has. An actuator of the user's may lack some."""
        return [signal for signal in self.outputs if signal.port in system.component(self.name).ports]

    def shares(self, commands_body: Array) -> Array:
        """What each channel is asked for, a row per command."""
        working = np.isin(range(len(self.channels)), self.working)
        return np.asarray(commands_body @ np.linalg.pinv(self.axes * working, 1e-6).T)
