"""The component that tracks a plan by MPC, in the place of the control profile's player."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ....fmus.python_class import PythonSource
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE
from ....models.core.arrays import Array
from ....models.core.signals import NEVER
from ...cosimulation.system import Component, Link, Signal, Wiring
from ..actuators.drive import Drive
from ..keys import Parameters
from ..signals import ATTITUDE, ESTIMATOR, PROGRAM, RATE, WHEEL_MOMENTUM
from .rig import Rig

if TYPE_CHECKING:
    from ....control.planning.manoeuvre import ControlProfile, Manoeuvre

REPLANS = Signal(PROGRAM, "replans")
_DETECTION_S = 60  # that FDIR may take to find a failed channel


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
        from ....control.mpc.tracking import Tracker

        self._tracker = Tracker(*self._plan, rate_noise=self.rate_noise, failure_delay=self.failure_delay)

    def step(self, time: float, step: float) -> None:
        manoeuvre, _, edges = self._plan
        channels = np.zeros(len(self.failed))
        if time < edges[-1]:
            others = [self.wheel_momentum_body] if manoeuvre.control_input == MOMENTUM_EXCHANGE.port else []
            working = np.flatnonzero((self.failed == 0) & (time < self.fails_at))
            state = np.concatenate([self.q_inertial_from_body, self.rate_body, *others])
            channels = self._tracker.command(state if self.valid else None, tuple(working.tolist()))
        setattr(self, self._output, manoeuvre.axes @ channels)
        self.replans = len(self._tracker.replans)


def wire_feedback(rig: Rig, drive: Drive, fails_at_s: Mapping[str, float]) -> None:
    """It reads the estimator if there is one. With FDIR it hears of failures from that alone."""
    values: Parameters = {"fails_at": [fails_at_s.get(channel, NEVER) for channel in drive.channels]}
    sources = [rig.known.get(signal.port, signal) for signal in (ATTITUDE, RATE)]
    sources += [rig.momentum] if rig.momentum and drive.effect.stores_momentum else []
    links = [Link(source, Signal(PROGRAM, source.port)) for source in sources]
    if rig.quality:
        values["rate_noise"] = rig.quality.rate_noise
        rig.assume(PROGRAM, *(f"sensors.{name}" for name in rig.quality.sensors))
    if rig.quality and rig.quality.has_fdir:
        values |= {"failure_delay": _DETECTION_S, "fails_at": [NEVER] * len(drive.channels)}
        links += [Link(Signal(ESTIMATOR, port), Signal(PROGRAM, port), optional=True) for port in ("failed", "valid")]
    elif fails_at_s:
        rig.assume(PROGRAM, "reorient.fails_at_s")
    rig.take(Wiring([Component.of(PROGRAM, feedback_source(drive), values)], links))


def feedback_source(drive: Drive, **arguments: Any) -> PythonSource:
    each = np.zeros(len(drive.channels))
    ports = {
        "parameters": {"fails_at": (each + NEVER, "s"), "rate_noise": (0, "rad/s"), "failure_delay": (0, "s")},
        "inputs": {
            ATTITUDE.port: ([1, 0, 0, 0], "1"),
            RATE.port: ([0, 0, 0], "rad/s"),
            WHEEL_MOMENTUM: ([0, 0, 0], "N.m.s"),
            "failed": (each, "1"),
            "valid": (1, "1"),
        },
        "outputs": {drive.command.port: ([0, 0, 0], drive.effect.unit), REPLANS.port: (0, "1")},
    }
    return PythonSource(type("Feedback", (Feedback,), ports), **arguments)
