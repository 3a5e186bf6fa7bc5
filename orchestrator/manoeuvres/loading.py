"""Loading a plan into the component `program` of an assembled system."""

from dataclasses import replace

import numpy as np

from ...control.mpc.tracking import segments_for
from ...control.planning.manoeuvre import Manoeuvre
from ...control.planning.profiles import ControlProfile, FourierProfile
from ..cosimulation.clock import Clock
from ..cosimulation.system import System
from ..parts.actuators.drive import Drives
from ..parts.onboard.feedback import feedback_source
from ..parts.signals import PROGRAM


def playing(drives: Drives, system: System, profile: ControlProfile) -> System:
    """The system with the control profile in its players."""
    for drive, on_body_axes in zip(drives, np.split(drives.axes @ profile.coefficients, len(drives.each)), strict=True):
        values = {"values": on_body_axes.T}
        if isinstance(profile, FourierProfile):
            series = FourierProfile(on_body_axes)
            values = {"a0": series.a0, "a": series.amplitudes, "theta": series.phases}
        system = system.with_values(drive.player, values)
    return system


def tracking(drives: Drives, system: System, clock: Clock, manoeuvre: Manoeuvre, profile: ControlProfile) -> System:
    """The system with the plan in its MPC."""
    actuator_ticks = clock.ticks(drives.first.device.period_s)
    period = actuator_ticks * -(-clock.last // (segments_for(manoeuvre, profile) * actuator_ticks))
    edges = np.array([clock.time(tick) for tick in (*range(0, clock.last, period), clock.last)])
    source = feedback_source(drives, outputs=[drive.command.port for drive in drives], plan=(manoeuvre, profile, edges))
    component = replace(system.components[PROGRAM], source=source, period_s=clock.span(period))
    return replace(system, components={**system.components, PROGRAM: component})
