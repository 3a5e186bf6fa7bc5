"""The component that tracks a plan by MPC, in the place of the control profile's player."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ....fmus.python_class import PythonSource
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE
from ....models.core.arrays import Array
from ....models.core.signals import NEVER
from ...cosimulation.system import Component, Link, Signal, Wiring
from ..actuators.drive import Drives
from ..keys import Parameters
from ..signals import ATTITUDE, ESTIMATOR, PROGRAM, RATE, WHEEL_MOMENTUM
from .rig import Rig

if TYPE_CHECKING:
    from ....control.planning.manoeuvre import Manoeuvre
    from ....control.planning.profiles import ControlProfile

REPLANS = Signal(PROGRAM, "replans")
_DETECTION_S = 60  # that FDIR may take to find a failed channel


class Feedback:
    """Runs a `Tracker`. A channel counts as failed once `failed` says so of the first actuator, or from its `fails_at`.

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

    def __init__(self, outputs: list[str], plan: "tuple[Manoeuvre, ControlProfile, Array]") -> None:
        self._outputs, self._plan = outputs, plan

    def start(self) -> None:
        from ....control.mpc.tracking import Tracker

        self._tracker = Tracker(*self._plan, rate_noise=self.rate_noise, failure_delay=self.failure_delay)

    def step(self, time: float, step: float) -> None:
        manoeuvre, _, edges = self._plan
        channels = np.zeros(np.size(self.fails_at))
        if time < edges[-1]:
            others = [self.wheel_momentum_body] if MOMENTUM_EXCHANGE.port in manoeuvre.inputs else []
            failed = np.pad(np.atleast_1d(self.failed), (0, len(channels) - np.size(self.failed)))
            working = np.flatnonzero((failed == 0) & (time < self.fails_at))
            state = np.concatenate([self.q_inertial_from_body, self.rate_body, *others])
            channels = self._tracker.command(state if self.valid else None, tuple(working.tolist()))
        for name, command in zip(self._outputs, np.reshape(manoeuvre.axes @ channels, (-1, 3)), strict=True):
            setattr(self, name, command)
        self.replans = len(self._tracker.replans)


def wire_feedback(rig: Rig, drives: Drives, fails_at_s: Mapping[str, float]) -> None:
    """It reads the estimator if there is one. With FDIR it hears of failures from that alone."""
    values: Parameters = {"fails_at": [fails_at_s.get(channel.lower(), NEVER) for channel in drives.channels]}
    sources = [rig.known.get(signal.port, signal) for signal in (ATTITUDE, RATE)]
    sources += [rig.momentum] if rig.momentum and drives.first.effect.stores_momentum else []
    links = [Link(source, Signal(PROGRAM, source.port)) for source in sources]
    if rig.quality:
        values["rate_noise"] = rig.quality.rate_noise
        rig.assume(PROGRAM, *(f"sensors.{name}" for name in rig.quality.sensors))
    if rig.quality and rig.quality.has_fdir:
        values |= {"failure_delay": _DETECTION_S, "fails_at": [NEVER] * len(drives.channels)}
        links += [Link(Signal(ESTIMATOR, port), Signal(PROGRAM, port), optional=True) for port in ("failed", "valid")]
    elif fails_at_s:
        rig.assume(PROGRAM, "reorient.fails_at_s")
    rig.take(Wiring([Component.of(PROGRAM, feedback_source(drives), values)], links))


def feedback_source(drives: Drives, **arguments: Any) -> PythonSource:
    never = np.full(len(drives.channels), NEVER)
    commands = {drive.command.port: ([0, 0, 0], drive.effect.unit) for drive in drives}
    ports = {
        "parameters": {"fails_at": (never, "s"), "rate_noise": (0, "rad/s"), "failure_delay": (0, "s")},
        "inputs": {
            ATTITUDE.port: ([1, 0, 0, 0], "1"),
            RATE.port: ([0, 0, 0], "rad/s"),
            WHEEL_MOMENTUM: ([0, 0, 0], "N.m.s"),
            "failed": (np.zeros(len(drives.first.channels)), "1"),
            "valid": (1, "1"),
        },
        "outputs": {**commands, REPLANS.port: (0, "1")},
    }
    return PythonSource(type("Feedback", (Feedback,), ports), **arguments)
