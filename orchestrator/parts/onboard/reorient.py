"""A reorientation: its keys, and the components that play its control profile or track it by MPC."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ....models.actuators.channels import TORQUE_COMMAND
from ....models.actuators.magnetorquers import coil_torque
from ....models.actuators.torque_actuator import torque_actuator
from ....models.core.declaration import Model
from ....models.onboard.programs import (
    dipole_program,
    piecewise_dipole_program,
    piecewise_torque_program,
    torque_program,
)
from ...cosimulation.system import Signal
from ..actuators.actuator import Actuator
from ..actuators.drive import Drive
from ..actuators.torque_actuator import TorqueActuator
from ..faults import Fault
from ..keys import AXES, LARGEST, Choices, Count, Keys, NotNegative, PerAxis, Positive, SettingError, listed, under
from ..part import Role
from ..plant.physics import PhysicsKeys
from ..plant.spacecraft import AttitudeKeys
from ..signals import ACTUATOR, PLANT, PLANT_TORQUE, PROGRAM
from .feedback import wire_feedback
from .rig import Rig
from .targets import Target

_PLANNED_ON = tuple(PhysicsKeys.model_fields)
_ASSUMABLE = (*_PLANNED_ON, "actuators", "components")


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Channel = Annotated[str, BeforeValidator(_lower_case)]


class Reorient(Keys):
    """A slew to `target` that is planned for the working channels, and then simulated."""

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

    def drive(self, actuators: Mapping[str, Actuator]) -> Drive:
        """The actuator that it names, or else the only one listed, or else ideal channels, with `failed` failed."""
        name = self.actuator or (next(iter(actuators)) if len(actuators) == 1 else ACTUATOR)
        with under("reorient"):
            if name == ACTUATOR and not self.actuator:
                device: Actuator = TorqueActuator(
                    type="torque_actuator", max_torque_Nm=self.max_torque_Nm or [LARGEST] * 3
                )
            else:
                with under("actuator"):
                    device = listed(name, actuators, "actuators")
                if self.max_torque_Nm:
                    raise SettingError(
                        "max_torque_Nm",
                        f"the plan drives {name}, whose own limits apply. Give them under actuators.{name}.",
                    )
            drive = Drive(name, device.with_failures(self.failed))
            if not drive.working:
                raise SettingError("failed", f"every channel of {name} has failed, so nothing can steer. List fewer.")
        with under("actuators", name):
            device.check_plannable()
        return drive

    def scheduled_faults(self, drive: Drive, duration_s: float) -> list[Fault]:
        """`fails_at_s`, as faults on the actuator's own switches."""
        for channel, time in self.fails_at_s.items():
            keys = ("reorient", "fails_at_s", channel)
            if channel not in drive.channels or channel in drive.failed:
                working = ", ".join(name for name in drive.channels if name not in drive.failed)
                raise SettingError(keys, f"this is no working channel of {drive.name}. Choose from: {working}.")
            if time >= duration_s:
                raise SettingError(keys, f"the run ends before this, at {duration_s:g} s. Make it earlier.")
        return [
            Fault(
                signal=f"{drive.name}.failed[{drive.channels.index(channel) + 1}]", kind="stuck", value=[1], at_s=time
            )
            for channel, time in self.fails_at_s.items()
        ]

    def wire(self, rig: Rig, drive: Drive) -> None:
        """The `program`, with no plan yet, and its way to the actuator. `TORQUE` is the torque that results."""
        period_s, source, port = drive.device.period_s, PROGRAM, drive.command.port
        player = self._player(drive, period_s or rig.clock.step, rig.clock.duration)
        if self.feedback:
            wire_feedback(rig, drive, self.fails_at_s)
        else:
            rig.add(PROGRAM, player, {"duration": rig.clock.duration}, period_s)
        rig.assume(PROGRAM, *_PLANNED_ON, *[f"actuators.{drive.name}"] * (drive.name in rig.actuators))
        rig.assume(PROGRAM, *[f"components.{PLANT}"] * (PLANT in rig.customised))
        rig.assume(PROGRAM, *["reorient.failed"] * bool(self.failed))
        rig.targets = [
            Target(mode="nadir" if self.target.frame == "orbital" else "inertial", quaternion=self.target.quaternion)
        ]
        if feedforward := drive.device.feedforward():
            rig.add(source := rig.helper_name(feedforward[0]), *feedforward, period_s)
            rig.assume(source, f"actuators.{drive.name}")
            rig.link(PROGRAM, source, wanted_body=port)
        rig.link(source, drive.name, port)
        if drive.name == ACTUATOR:
            rig.add(ACTUATOR, drive.device.model(), drive.device.values(), role=Role.ACTUATOR)
            rig.link(ACTUATOR, PLANT, PLANT_TORQUE.port)
            return

        # The component `actuator` only shows the torque of a listed one.
        for index, fault in enumerate(rig.faults):
            if Signal.parse(fault.signal).component == ACTUATOR:
                raise SettingError(
                    ("faults", index, "signal"),
                    f"`{ACTUATOR}` only shows the torque of {drive.name}. Name a signal of that.",
                )
        if drive.effect.magnetic:
            rig.add(ACTUATOR, coil_torque(), {}, role=Role.JUDGE)
            rig.link(drive.name, ACTUATOR, drive.effect.port)
        else:
            rig.add(ACTUATOR, torque_actuator(), {"max_torque": np.full(3, LARGEST)}, role=Role.JUDGE)
            rig.link(drive.name, ACTUATOR, **{TORQUE_COMMAND: drive.effect.port})

    def _player(self, drive: Drive, step_s: float, duration_s: float) -> Model:
        if self.control == "fourier":
            return (dipole_program if drive.effect.magnetic else torque_program)(self.harmonics)
        if self.segments > (most := math.floor(duration_s / step_s + 1e-9)):
            raise SettingError(
                ("reorient", "segments"),
                f"each of {self.segments} would be shorter than the actuator's step of {step_s:g} s. "
                + (f"Give at most {most}, or shorten the step." if most > 1 else "Shorten the step."),
            )
        return (piecewise_dipole_program if drive.effect.magnetic else piecewise_torque_program)(self.segments)
