"""The components that play a reorientation's program, and how a program is loaded into them."""

import math
from collections.abc import Collection

import numpy as np

from ...control.planning.manoeuvre import ControlProfile, FourierProfile
from ...fmus.sources import DeclaredSource
from ...models.actuators.magnetorquers import coil_torque
from ...models.actuators.torque_actuator import torque_actuator
from ...models.core.declaration import Model
from ...models.onboard import programs
from ..cosimulation.system import Component, Link, Signal, System, Wiring, unused_name
from ..parts.actuators.actuator import Wheels
from ..parts.actuators.drive import Drive, drive_of
from ..parts.keys import LARGEST, SettingError
from ..parts.signals import ACTUATOR, ATTITUDE, MAGNETIC_FIELD, PLANT_TORQUE, PROGRAM, TORQUE, wheel_momentum_signal
from ..scenario.settings import Settings
from .feedback import feedback_wiring


def open_loop_wiring(settings: Settings, plant_ports: Collection[str]) -> Wiring:
    """The program, playing zero, and its way to the actuator. `TORQUE` is always the torque that results."""
    if not settings.reorient:
        return Wiring()
    drive = drive_of(settings)
    player = DeclaredSource(_player(settings, drive))
    components = [Component.of(PROGRAM, player, {"duration": settings.duration_s}, drive.device.period_s)]
    command, links = drive.command, []
    if settings.reorient.feedback:
        feedback = feedback_wiring(settings.reorient, drive, wheel_momentum_signal(plant_ports))
        components, links = list(feedback.components), list(feedback.links)
    if feedforward := _friction_feedforward(settings, drive):
        components.append(feedforward)
        links.append(Link(command, Signal(feedforward.name, "wanted_body")))
        command = Signal(feedforward.name, command.port)
    links.append(Link(command, Signal(drive.name, command.port)))
    if drive.name == ACTUATOR:
        channels = Component.of(ACTUATOR, DeclaredSource(drive.device.model()), drive.device.values())
        return Wiring([*components, channels], [*links, Link(TORQUE, PLANT_TORQUE)])
    meter = _torque_meter(settings, drive)
    return Wiring([*components, *meter.components], [*links, *meter.links])


def playing(settings: Settings, system: System, program: ControlProfile) -> System:
    """The system that was assembled from these settings, with the program loaded."""
    on_body_axes = drive_of(settings).axes @ program.coefficients
    if not isinstance(program, FourierProfile):
        return system.with_values(PROGRAM, {"values": on_body_axes.T})
    series = FourierProfile(on_body_axes)
    return system.with_values(PROGRAM, {"a0": series.a0, "a": series.amplitudes, "theta": series.phases})


def _player(settings: Settings, drive: Drive) -> Model:
    reorient = settings.reorient
    assert reorient
    if reorient.control == "fourier":
        return (programs.dipole_program if drive.plays_dipole else programs.torque_program)(reorient.harmonics)
    step = drive.device.period_s or settings.step_s
    if reorient.segments > (most := math.floor(settings.duration_s / step + 1e-9)):
        raise SettingError(
            ("reorient", "segments"),
            f"each of {reorient.segments} would be shorter than the actuator's step of {step:g} s. "
            + (f"Give at most {most}, or shorten the step." if most > 1 else "Shorten the step."),
        )
    declare = programs.piecewise_dipole_program if drive.plays_dipole else programs.piecewise_torque_program
    return declare(reorient.segments)


def _friction_feedforward(settings: Settings, drive: Drive) -> Component | None:
    wheels = drive.device
    if not isinstance(wheels, Wheels) or not any([*wheels.viscous_friction_Nms, *wheels.coulomb_friction_Nm]):
        return None
    source = DeclaredSource(programs.friction_feedforward(len(wheels.axes)))
    values = {key: value for key, value in wheels.values().items() if key in source.ports} | {"axes": wheels.unit_axes}
    name = unused_name("friction_feedforward", [*settings.sensors, *settings.actuators])
    return Component.of(name, source, values, wheels.period_s)


def _torque_meter(settings: Settings, drive: Drive) -> Wiring:
    """The component `actuator`, as one that only shows the torque of a listed actuator."""
    for index, fault in enumerate(settings.faults):
        if Signal.parse(fault.signal).component == ACTUATOR:
            raise SettingError(
                ("faults", index, "signal"),
                f"`{ACTUATOR}` only shows the torque of {drive.name}, which flies the plan. Name a signal of that.",
            )
    output = Signal(drive.name, drive.control_input)
    if drive.plays_dipole:
        links = [Link(source, Signal(ACTUATOR, source.port)) for source in (output, ATTITUDE, MAGNETIC_FIELD)]
        return Wiring([Component.of(ACTUATOR, DeclaredSource(coil_torque()))], links)
    meter = Component.of(ACTUATOR, DeclaredSource(torque_actuator()), {"max_torque": np.full(3, LARGEST)})
    return Wiring([meter], [Link(output, Signal(ACTUATOR, "command_body"))])
