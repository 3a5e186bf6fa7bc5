"""Loading a plan into the component `program` of an assembled system."""

from dataclasses import replace

import numpy as np

from ...control.mpc.tracking import segments_for
from ...control.planning.manoeuvre import ControlProfile, FourierProfile, Manoeuvre
from ..cosimulation.clock import Clock
from ..cosimulation.system import System
from ..parts.actuators.drive import Drive
from ..parts.onboard.feedback import feedback_source
from ..parts.signals import PROGRAM


def playing(drive: Drive, system: System, profile: ControlProfile) -> System:
    """The system with the control profile in its player."""
    on_body_axes = drive.axes @ profile.coefficients
    if not isinstance(profile, FourierProfile):
        return system.with_values(PROGRAM, {"values": on_body_axes.T})
    series = FourierProfile(on_body_axes)
    return system.with_values(PROGRAM, {"a0": series.a0, "a": series.amplitudes, "theta": series.phases})


def tracking(drive: Drive, system: System, clock: Clock, manoeuvre: Manoeuvre, profile: ControlProfile) -> System:
    """The system with the plan in its MPC."""
    actuator_ticks = clock.ticks(drive.device.period_s)
    period = actuator_ticks * -(-clock.last // (segments_for(manoeuvre, profile) * actuator_ticks))
    edges = np.array([clock.time(tick) for tick in (*range(0, clock.last, period), clock.last)])
    source = feedback_source(drive, output=drive.command.port, plan=(manoeuvre, profile, edges))
    component = replace(system.components[PROGRAM], source=source, period_s=clock.span(period))
    return replace(system, components={**system.components, PROGRAM: component})
