"""The component that flies a plan under feedback, in the place of the program's player."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...fmus.python_class import PythonSource
from ...models.core.arrays import Array
from ...models.core.signals import NEVER
from ..cosimulation.system import Component, Link, Signal, System, Wiring
from ..parts.actuators.drive import Drive, drive_of
from ..parts.keys import SettingError
from ..parts.onboard.estimator_wiring import steered_by_estimate
from ..parts.onboard.reorient import Reorient
from ..parts.onboard.twin import Twin
from ..parts.signals import ATTITUDE, ESTIMATOR, PROGRAM, RATE
from ..scenario.components import Fault
from ..scenario.settings import Settings

if TYPE_CHECKING:
    from ...control.planning.manoeuvre import ControlProfile, Manoeuvre

REPLANS = Signal(PROGRAM, "replans")
_MOMENTUM = "wheel_momentum_body"
_DETECTION_S = 60  # that a twin may take to find a failed channel


class Feedback:
    """Runs a `Tracker`. A channel counts as failed once the input `failed` says so, or from its `fails_at`.

    While `valid` is 0, the state at the inputs is not used.
    """

    q_inertial_from_body: Array
    rate_body: Array
    wheel_momentum_body: Array
    failed: Array
    fails_at: Array
    valid: float
    rate_noise: float
    failure_delay: float

    def __init__(self, output: str, plan: "tuple[Manoeuvre, ControlProfile, Array]") -> None:
        self._output, self._plan = output, plan

    def start(self) -> None:
        from ...control.mpc.tracking import Tracker

        self._tracker = Tracker(*self._plan, rate_noise=self.rate_noise, failure_delay=self.failure_delay)

    def step(self, time: float, step: float) -> None:
        manoeuvre, _, edges = self._plan
        channels = np.zeros(len(self.failed))
        if time < edges[-1]:
            others = [self.wheel_momentum_body] if manoeuvre.control_input == "wheel_torque_body" else []
            working = np.flatnonzero((self.failed == 0) & (time < self.fails_at))
            state = np.concatenate([self.q_inertial_from_body, self.rate_body, *others])
            channels = self._tracker.command(state if self.valid else None, tuple(working.tolist()))
        setattr(self, self._output, manoeuvre.axes @ channels)
        self.replans = len(self._tracker.replans)


def feedback_wiring(reorient: Reorient, drive: Drive, momentum: Signal) -> Wiring:
    """The component `program` on the true state, with no plan yet."""
    fails_at = [reorient.fails_at_s.get(channel, NEVER) for channel in drive.channels]
    sources = [ATTITUDE, RATE, *[momentum] * (drive.control_input == "wheel_torque_body")]
    links = [Link(source, Signal(PROGRAM, source.port)) for source in sources]
    return Wiring([Component.of(PROGRAM, _source(drive), {"fails_at": fails_at})], links)


def tracking(
    settings: Settings, system: System, drive: Drive, manoeuvre: "Manoeuvre", program: "ControlProfile"
) -> System:
    """The system with this plan in its feedback."""
    from ...control.mpc.tracking import segments_for

    clock = settings.clock
    actuator_ticks = clock.ticks(drive.device.period_s)
    period = actuator_ticks * -(-clock.last // (segments_for(manoeuvre, program) * actuator_ticks))
    edges = np.array([clock.time(tick) for tick in (*range(0, clock.last, period), clock.last)])
    source = _source(drive, output=drive.command.port, plan=(manoeuvre, program, edges))
    component = replace(system.components[PROGRAM], source=source, period_s=clock.span(period))
    system = steered_by_estimate(settings, replace(system, components={**system.components, PROGRAM: component}))
    return _told_by_twin(system, drive) if isinstance(settings.estimator, Twin) else system


def _told_by_twin(system: System, drive: Drive) -> System:
    """The system in which the feedback hears of failures from the twin alone, unless the user has connected it."""
    taken, offered = (
        {link.target.port for link in system.links if link.target.component == PROGRAM},
        system.components[ESTIMATOR].ports,
    )
    ports = [port for port in ("failed", "valid") if port in offered and port not in taken]
    links = [Link(system.carrier(Signal(ESTIMATOR, port)), Signal(PROGRAM, port)) for port in ports]
    values = {
        "failure_delay": _DETECTION_S,
        **system.components[PROGRAM].values,
        "fails_at": [NEVER] * len(drive.channels),
    }
    return replace(system, links=[*system.links, *links]).with_values(PROGRAM, values)


def scheduled_failures(settings: Settings, reorient: Reorient) -> list[Fault]:
    """`fails_at_s`, as faults on the actuator's own switches."""
    drive = drive_of(settings)
    for channel, time in reorient.fails_at_s.items():
        keys = ("reorient", "fails_at_s", channel)
        if channel not in drive.channels or channel in drive.failed:
            working = [name for name in drive.channels if name not in drive.failed]
            raise SettingError(keys, f"this is no working channel of {drive.name}. Choose from: {', '.join(working)}.")
        if time >= settings.duration_s:
            raise SettingError(keys, f"the run ends before this, at {settings.duration_s:g} s. Make it earlier.")
    return [
        Fault(signal=f"{drive.name}.failed[{drive.channels.index(channel) + 1}]", kind="stuck", value=[1], at_s=time)
        for channel, time in reorient.fails_at_s.items()
    ]


def _source(drive: Drive, **arguments: Any) -> PythonSource:
    each = np.zeros(len(drive.channels))
    ports = {
        "parameters": {"fails_at": (each + NEVER, "s"), "rate_noise": (0, "rad/s"), "failure_delay": (0, "s")},
        "inputs": {
            ATTITUDE.port: ([1, 0, 0, 0], "1"),
            RATE.port: ([0, 0, 0], "rad/s"),
            _MOMENTUM: ([0, 0, 0], "N.m.s"),
            "failed": (each, "1"),
            "valid": (1, "1"),
        },
        "outputs": {drive.command.port: ([0, 0, 0], "A.m2" if drive.plays_dipole else "N.m"), REPLANS.port: (0, "1")},
    }
    return PythonSource(type("Feedback", (Feedback,), ports), **arguments)
