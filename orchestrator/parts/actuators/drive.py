"""The actuator that a reorientation drives, seen as channels with limits."""

from dataclasses import dataclass

import numpy as np

from ....errors import suggestion
from ....models.core.arrays import Array
from ...cosimulation.system import Signal, System
from ...scenario.settings import Settings
from ..keys import LARGEST, SettingError, under
from ..onboard.reorient import AXES, Reorient
from ..signals import ACTUATOR, PROGRAM
from .actuator import Bank, Magnetorquers, TorqueActuator, Wheels

_USABLE_SPEED = 0.999  # of a wheel's limit, which would cut off the torque of a flight that strays onto it


@dataclass(frozen=True)
class Drive:
    """Ideal torque channels, coils or wheels. A wheel's channel is its torque on the body, along its axis."""

    name: str  # of its component
    device: TorqueActuator | Magnetorquers | Wheels  # with `reorient.failed` among its failures

    @property
    def plays_dipole(self) -> bool:
        return isinstance(self.device, Magnetorquers)

    @property
    def control_input(self) -> str:
        """The plant's input that it acts through."""
        if isinstance(self.device, Wheels):
            return "wheel_torque_body"
        return "dipole_body" if self.plays_dipole else "torque_body"

    @property
    def command(self) -> Signal:
        """The program's output, which is named as the actuator's input."""
        return Signal(PROGRAM, "dipole_command_body" if self.plays_dipole else "command_body")

    @property
    def outputs(self) -> list[Signal]:
        """What it gives in body axes, and then each coil's dipole or each wheel's speed."""
        each = ["dipoles" if self.plays_dipole else "speeds"] * isinstance(self.device, Bank)
        return [Signal(self.name, port) for port in (self.control_input, *each)]

    @property
    def axes(self) -> Array:
        """(3, channels)"""
        return self.device.unit_axes.T if isinstance(self.device, Bank) else np.eye(3)

    @property
    def channels(self) -> tuple[str, ...]:
        """Their names: letters for three along the body axes, and else numbers."""
        return AXES if np.array_equal(self.axes, np.eye(3)) else tuple(str(n + 1) for n in range(self.axes.shape[1]))

    @property
    def working(self) -> tuple[int, ...]:
        return tuple(index for index, failed in enumerate(self._each("failed")) if not failed)

    @property
    def failed(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self.channels) if index not in self.working)

    @property
    def limits(self) -> Array:
        """Of each channel; inf for none."""
        return _or_infinite(self._each("max_dipole" if self.plays_dipole else "max_torque"))

    @property
    def impulse_range(self) -> Array | None:
        """(2, channels): the least and the most impulse on the body that keep the wheels within their speeds."""
        if not isinstance(self.device, Wheels):
            return None
        limited = np.isfinite(_or_infinite(self.device.each("max_speed_rpm")))
        room = np.where(limited, _USABLE_SPEED * self._each("max_speed"), np.inf)
        return np.asarray(self._each("wheel_inertia") * (self._each("speeds_start") + np.array([-room, room])))

    def outputs_in(self, system: System) -> list[Signal]:
        """Those of `outputs` that the system has. An actuator of the user's may lack some."""
        return [signal for signal in self.outputs if signal.port in system.component(self.name).ports]

    def shares(self, commands_body: Array) -> Array:
        """What each channel is asked for, a row per command."""
        working = np.isin(range(len(self.channels)), self.working)
        return np.asarray(commands_body @ np.linalg.pinv(self.axes * working, 1e-6).T)

    def _each(self, parameter: str) -> Array:
        return np.asarray(self.device.values()[parameter], dtype=float)


def drive_of(settings: Settings) -> Drive:
    """The actuator that `reorient` names, or else the only one listed, or else ideal channels."""
    reorient, listed = settings.reorient, settings.actuators
    assert reorient
    with under("reorient"):
        name = reorient.actuator or (next(iter(listed)) if len(listed) == 1 else None)
        if name is None:
            drive = ideal_drive(reorient)
        elif name not in listed:
            raise SettingError("actuator", f"{name!r} is not listed under `actuators`. {suggestion(name, listed)}")
        elif reorient.max_torque_Nm:
            raise SettingError(
                "max_torque_Nm", f"the plan drives {name}, whose own limits apply. Give them under actuators.{name}."
            )
        else:
            device = listed[name]
            assert isinstance(device, TorqueActuator | Magnetorquers | Wheels)
            drive = Drive(name, _with_failures(device, reorient.failed))
        if not drive.working:
            raise SettingError("failed", f"every channel of {drive.name} has failed, so nothing can steer. List fewer.")
    if isinstance(coils := drive.device, Magnetorquers):
        for key in ("relay", "pulse_s", "deadband_Am2"):
            if np.any(getattr(coils, key)):
                raise SettingError(
                    ("actuators", drive.name, key),
                    "a reorientation needs coils that give any dipole up to their limit, at all times. "
                    "Remove this key, or name another actuator under reorient.actuator.",
                )
    return drive


def ideal_drive(reorient: Reorient) -> Drive:
    """Torque channels about the body axes, with the limits and failures that `reorient` gives."""
    channels = TorqueActuator(type="torque_actuator", max_torque_Nm=reorient.max_torque_Nm or [LARGEST] * 3)
    return Drive(ACTUATOR, _with_failures(channels, reorient.failed))


def _with_failures(
    device: TorqueActuator | Magnetorquers | Wheels, failed: list[str]
) -> TorqueActuator | Magnetorquers | Wheels:
    if isinstance(device, TorqueActuator) and (unknown := [name for name in failed if name not in AXES]):
        raise SettingError("failed", f"{unknown[0]!r} is no torque channel. Give x, y or z.")
    changed = device.model_copy(update={"failed": list(dict.fromkeys([*device.failed, *failed]))})
    changed.values()  # which refuses a name that picks no unit
    return changed


def _or_infinite(limits: Array) -> Array:
    return np.where(limits < LARGEST, limits, np.inf)
