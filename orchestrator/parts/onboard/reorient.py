"""A reorientation: its keys, and the components that play its control profile or track it by MPC."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ....models.actuators.channels import TORQUE_COMMAND
from ....models.actuators.magnetorquers import coil_torque
from ....models.actuators.torque_actuator import torque_actuator
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.onboard.programs import (
    dipole_program,
    piecewise_dipole_program,
    piecewise_torque_program,
    torque_program,
)
from ...cosimulation.system import Signal
from ..actuators.actuator import Actuator
from ..actuators.drive import Drive, Drives
from ..actuators.torque_actuator import TorqueActuator
from ..faults import Fault
from ..keys import (
    AXES,
    LARGEST,
    Choices,
    Count,
    Keys,
    NotNegative,
    OneOrMore,
    PerAxis,
    Positive,
    SettingError,
    listed,
    one_each,
    under,
)
from ..part import Role
from ..plant.physics import PhysicsKeys
from ..signals import ACTUATOR, DIPOLE_PROGRAM, PLANT, PLANT_TORQUE, PROGRAM
from .feedback import wire_feedback
from .rig import Rig
from .slew_goals import ConeKeys, ObjectiveKey, ObjectiveWeights, SlewTarget
from .targets import Target

_PLANNED_ON = tuple(PhysicsKeys.model_fields)
_ASSUMABLE = (*_PLANNED_ON, "actuators", "components")


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Channel = Annotated[str, BeforeValidator(_lower_case)]


class Reorient(Keys):
    """A slew to `target` that is planned for the working channels, and then simulated."""

    target: SlewTarget
    actuator: Annotated[Choices[str], Field(max_length=2)] = []
    failed: Choices[Channel] = []
    control: Literal["fourier", "free"] = "fourier"
    harmonics: Annotated[Count, Field(ge=1, le=100)] = 8
    segments: Annotated[Count, Field(ge=2, le=1000)] = 240
    max_torque_Nm: PerAxis[Positive] | None = None
    max_rate_deg_s: Positive | None = None
    max_axis_rate_deg_s: PerAxis[Positive] | None = None
    max_wheel_momentum_Nms: OneOrMore[Positive] = []
    max_final_wheel_momentum_Nms: OneOrMore[NotNegative] = []
    keep_out: Annotated[OneOrMore[ConeKeys], Field(max_length=20)] = []
    keep_in: Annotated[OneOrMore[ConeKeys], Field(max_length=20)] = []
    tolerance_deg: Positive = 1e-4
    rate_tolerance_deg_s: Positive = 1e-6
    objective: ObjectiveKey = "effort"
    method: Literal["nlp", "evolution"] = "nlp"
    search_work: Annotated[Positive, Field(le=1000)] = 1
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
        if self.plan and (given := self.given("objective", "method", "search_work", "search_s", "seed")):
            raise SettingError(given[0], "has no effect on a plan that is loaded. Remove it, or `plan`.")
        if self.method == "evolution" and self.objective != "effort":
            raise SettingError("objective", "differential evolution minimises the published cost only. Remove one key.")
        if self.method == "evolution" and self.search_s == 0:
            raise SettingError("search_s", "differential evolution needs time. Give some seconds.")
        for key in self.assume:
            if key.partition(".")[0] not in _ASSUMABLE:
                raise SettingError(("assume", key), f"a plan can assume only keys under {', '.join(_ASSUMABLE)}.")
        return self

    @property
    def weights(self) -> ObjectiveWeights:
        if isinstance(self.objective, ObjectiveWeights):
            return self.objective
        return ObjectiveWeights(**{"effort" if self.objective == "any" else self.objective: 1})

    def drives(self, actuators: Mapping[str, Actuator]) -> Drives:
        """Those that it names, or else the only one listed, or else ideal channels, with `failed` failed."""
        with under("reorient"):
            devices = self._devices(actuators)
            failed: dict[str, list[str]] = {name: [] for name in devices}
            for channel in self.failed:
                prefix, _, own = channel.rpartition(".")
                if not (owners := [name for name in devices if prefix in ("", name.lower())]) or owners[1:]:
                    examples = " or ".join(f"{name}.{own}" for name in devices)
                    raise SettingError("failed", f"say whose channel {channel!r} is, as in {examples}.")
                failed[owners[0]].append(own)
            players = PROGRAM, PROGRAM if self.feedback else DIPOLE_PROGRAM
            pairs = zip(devices.items(), players, strict=False)
            drives = Drives(
                tuple(Drive(name, one.with_failures(failed[name]), player) for (name, one), player in pairs)
            )
            if not drives.working:
                raise SettingError(
                    "failed", f"every channel of {drives.name} has failed, so nothing can steer. List fewer."
                )
            for key in "max_wheel_momentum_Nms", "max_final_wheel_momentum_Nms":
                self.momentum_limits(key, drives)
        for name, device in devices.items():
            with under("actuators", name):
                device.check_plannable()
        return drives

    def _devices(self, actuators: Mapping[str, Actuator]) -> dict[str, Actuator]:
        if not (names := self.actuator or list(actuators) * (len(actuators) == 1)):
            return {ACTUATOR: TorqueActuator(type="torque_actuator", max_torque_Nm=self.max_torque_Nm or [LARGEST] * 3)}
        with under("actuator"):
            devices = {name: listed(name, actuators, "actuators") for name in names}
        if self.max_torque_Nm:
            raise SettingError(
                "max_torque_Nm",
                f"the plan drives {names[0]}, whose own limits apply. Give them under actuators.{names[0]}.",
            )
        if len({device.effect.magnetic for device in devices.values()}) < len(names):
            raise SettingError("actuator", "of two actuators in one plan, one and only one must be coils.")
        if len({device.period_s for device in devices.values()}) > 1:
            raise SettingError("actuator", "these are commanded at the same times. Give them the same period_s.")
        return dict(sorted(devices.items(), key=lambda item: item[1].effect.magnetic))

    def momentum_limits(self, key: str, drives: Drives) -> Array:
        """Those under one of the two keys, for each channel of the first actuator; inf for none."""
        values, wheels = getattr(self, key), drives.first
        if values and not wheels.effect.stores_momentum:
            raise SettingError(key, "the plan drives no wheels. Name them under `actuator`, or remove this key.")
        with under(key):
            limits = np.array(one_each(values or [np.inf], len(wheels.channels)), float)
        stored, final = np.abs(wheels.device.momentum_range[0]), "final" in key
        for index in np.flatnonzero(stored > limits):
            if not final or index not in wheels.working:
                raise SettingError(
                    key,
                    f"wheel {index + 1} {'has failed' if final else 'starts'} with {stored[index]:.4g} N.m.s, which is "
                    "above this limit. Raise the limit.",
                )
        axes, own = wheels.axes[:, list(wheels.working)], wheels.device.momentum_range[0][list(wheels.working)]
        opposed = np.linalg.norm(own - np.linalg.pinv(axes) @ axes @ own)
        if opposed > np.linalg.norm(limits[list(wheels.working)]) + 1e-9 * stored.max():
            raise SettingError(
                key,
                f"the wheels start with {opposed:.4g} N.m.s against each other, which no torque on the body unloads. "
                "Raise the limit, or change their initial speeds.",
            )
        return limits

    def segment_count(self, step_s: float, duration_s: float) -> int:
        """Unless `segments` is given, it yields to the number of the actuator's steps."""
        most = math.floor(duration_s / step_s + 1e-9)
        if most < (self.segments if self.given("segments") else 2):
            raise SettingError(
                ("reorient", "segments"),
                f"each of {self.segments} would be shorter than the actuator's step of {step_s:g} s. "
                + (f"Give at most {most}, or shorten the step." if most > 1 else "Shorten the step."),
            )
        return min(self.segments, most)

    def scheduled_faults(self, drives: Drives, duration_s: float) -> list[Fault]:
        """`fails_at_s`, as faults on the actuators' own switches."""
        working, faults = {drives.channels[n].lower(): drives.owners[n] for n in drives.working}, []
        for channel, time in self.fails_at_s.items():
            keys = ("reorient", "fails_at_s", channel)
            if channel not in working:
                raise SettingError(
                    keys, f"this is no working channel of {drives.name}. Choose from: {', '.join(working)}."
                )
            if time >= duration_s:
                raise SettingError(keys, f"the run ends before this, at {duration_s:g} s. Make it earlier.")
            drive, index = working[channel]
            faults.append(Fault(signal=f"{drive.name}.failed[{index + 1}]", kind="stuck", value=[1], at_s=time))
        return faults

    def wire(self, rig: Rig, drives: Drives) -> None:
        """The `program`, with no plan yet, and its way to the actuators. `TORQUE` is the torque that results."""
        if self.feedback:
            wire_feedback(rig, drives, self.fails_at_s)
        for drive in drives:
            self._wire_commands(rig, drive)
        rig.pointed, mode = self.target.pointed, "nadir" if self.target.frame == "orbital" else "inertial"
        rig.targets = (
            [] if rig.pointed else [Target.model_validate({"mode": mode, "quaternion": self.target.quaternion})]
        )
        if (first := drives.first).name == ACTUATOR:
            rig.add(ACTUATOR, first.device.model(), first.device.values(), role=Role.ACTUATOR)
            rig.link(ACTUATOR, PLANT, PLANT_TORQUE.port)
            return

        # The component `actuator` only shows the torque of listed ones.
        for index, fault in enumerate(rig.faults):
            if Signal.parse(fault.signal).component == ACTUATOR:
                raise SettingError(
                    ("faults", index, "signal"),
                    f"`{ACTUATOR}` only shows the torque of {drives.name}. Name a signal of that.",
                )
        if not first.effect.magnetic:
            rig.add(ACTUATOR, torque_actuator(), {"max_torque": np.full(3, LARGEST)}, role=Role.JUDGE)
            rig.link(first.name, ACTUATOR, **{TORQUE_COMMAND: first.effect.port})
        if (coils := drives.each[-1]).effect.magnetic:
            rig.add(name := ACTUATOR if coils is first else f"{ACTUATOR}_of_coils", coil_torque(), {}, role=Role.JUDGE)
            rig.link(coils.name, name, coils.effect.port)
            if coils is not first:
                rig.link(name, ACTUATOR, **{TORQUE_COMMAND: PLANT_TORQUE.port})

    def _wire_commands(self, rig: Rig, drive: Drive) -> None:
        period_s, source, port = drive.device.period_s, drive.player, drive.command.port
        player = self._player(drive, period_s or rig.clock.step, rig.clock.duration)
        if not self.feedback:
            rig.add(source, player, {"duration": rig.clock.duration}, period_s)
        rig.assume(source, *_PLANNED_ON, *[f"actuators.{drive.name}"] * (drive.name in rig.actuators))
        rig.assume(source, *[f"components.{PLANT}"] * (PLANT in rig.customised))
        rig.assume(source, *["reorient.failed"] * bool(self.failed))
        if feedforward := drive.device.feedforward():
            rig.add(source := rig.helper_name(feedforward[0]), *feedforward, period_s)
            rig.assume(source, f"actuators.{drive.name}")
            rig.link(drive.player, source, wanted_body=port)
        rig.link(source, drive.name, port)

    def _player(self, drive: Drive, step_s: float, duration_s: float) -> Model:
        if self.control == "fourier":
            return (dipole_program if drive.effect.magnetic else torque_program)(self.harmonics)
        segments = self.segment_count(step_s, duration_s)
        return (piecewise_dipole_program if drive.effect.magnetic else piecewise_torque_program)(segments)
