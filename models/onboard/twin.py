"""The digital twin: the MEKF with FDIR of every sensor, and of the channels of one actuator."""

import casadi as ca
import numpy as np

from ..actuators.channels import default_axes
from ..core.declaration import Model, library_model
from ..sensors.gnss_visibility import ANTENNA_AXIS
from ..sensors.gyro import BODY_RATE
from ..sensors.magnetometer import FIELD_VECTOR
from ..sensors.sun_sensor import SUN_VECTOR
from .attitude_filter import FilterStep, declare_filter
from .estimator_ports import Suite
from .fdir import CERTAINTY
from .fdir_tests import both, either, memory
from .mekf import FilterState
from .mekf_prediction import WatchedChannels

_TABLED = (FIELD_VECTOR, BODY_RATE, SUN_VECTOR, ANTENNA_AXIS)  # the sensors of the published reconfiguration table
MODES = (
    "all sensors",
    "no gyro",
    "no Sun sensor",
    "no magnetometer",
    "no magnetometer or gyro",
    "one vector sensor",
    "no Sun sensor or gyro",
    "no vector sensor",
    "a spare or further sensor is out",
)
_CHANNEL_SETTLING = 10  # s after a reset, in which no channel is judged
_RECEIVER_OFF = 10  # s without a sample, after which the mode does not count on the antenna


@library_model
def digital_twin(suite: Suite | None = None, channels: int = 3, method: str = "quest") -> Model:
    """The MEKF of `attitude_filter`, which here isolates any failed sensor, also one that has no spare. It also
    estimates the share of its command that each of the `channels` of one actuator has lost.

    A sample is left out if it is frozen, if the field's magnitude is wrong, or if its innovation is beyond the gate. A
    sensor is isolated when its samples stay missing or frozen, when the field's magnitude or its angle to the Sun stays
    wrong, when it alone has jumped away from a settled filter, or when a gyro's bias leaves its data sheet. Any other
    disagreement is the filter's: it inflates its covariance, or starts anew. A channel has failed when it has surely
    lost over half of its command. A sensor that passes its tests for `recovery_time` is taken back.
    """
    suite = suite or Suite(_TABLED, actuators=True)
    m = Model("digital_twin", "MEKF that isolates failed sensors and actuator channels")
    actuator = _declare_channels(m, channels) if suite.actuators and channels else None
    step = declare_filter(m, suite, method, actuator, isolates_any=True)
    _report(m, step)
    if actuator:
        _judge_channels(m, step.estimate, actuator.failed, step.sure_for >= _CHANNEL_SETTLING)
    return m


def _declare_channels(m: Model, count: int) -> WatchedChannels:
    return WatchedChannels(
        m.parameter("channel_axes", default_axes(count), frame="body", doc="A unit row for each channel").T,
        m.parameter("channel_unused", np.zeros(count), doc="1 for a channel that is known to get no command"),
        memory(m, "lost_channels", "1 for each channel that was found failed", count),
        m.parameter("watches_coils", 0, doc="1 if the channels are coils, else 0"),
        m.parameter("watches_wheels", 0, doc="1 if they are wheels, else 0"),
    )


def _judge_channels(m: Model, estimate: FilterState, last: ca.SX, quiet: ca.SX) -> None:
    losses, margin = estimate.channel_losses, CERTAINTY * ca.sqrt(estimate.variances(estimate.rows("channel_losses")))
    failed = ca.if_else(quiet * (ca.fabs(losses - 0.5) > margin), losses > 0.5, last)
    m.update(last, failed)
    m.output("failed", failed, doc="1 for each channel of the actuator that was found failed, else 0")
    m.output("channel_loss", losses, doc="The estimated share of each channel's command that is not delivered")


def _report(m: Model, step: FilterStep) -> None:
    """The row of the reconfiguration table. A quantity is out when all its sensors are, or if none is fitted."""
    for each in _TABLED:
        if each.name not in step.failed:
            m.output(f"{each.device}_failed", 0, doc="1 while this sensor is isolated, else 0")
    out = {each.name: ca.SX(1) for each in _TABLED}
    for name, sensor in step.sensors.items():
        off = both(sensor.measurement.coarse, sensor.absent_for > _RECEIVER_OFF)
        out[sensor.measurement.quantity] = both(out.get(sensor.measurement.quantity, 1), either(step.failed[name], off))
    field, gyro, sun, *further = out.values()
    vectors = 2 + len(further) - field - sun - sum(further)
    others = either(*(flag for name, flag in step.failed.items() if name != ANTENNA_AXIS.name))
    mode = ca.if_else(field, 3 + gyro, ca.if_else(sun, 2 + 4 * gyro, ca.if_else(gyro, 1, 8 * others)))
    mode = ca.if_else(
        vectors == 0,
        7,
        ca.if_else(both(vectors == 1, field + sun + gyro + sum(further) - out[ANTENNA_AXIS.name] > 1), 5, mode),
    )
    m.output("mode", mode, doc="; ".join(f"{number}: {words}" for number, words in enumerate(MODES)))
