"""What works on any signal: a sum, a fault, saturation and quantisation."""

import casadi as ca
import numpy as np

from .declaration import Model, library_model

NEVER = 1e30  # s


@library_model
def adder(shape: tuple[int, ...] = (3,), terms: int = 2, unit: str = "N.m") -> Model:
    """The sum of several signals, as an FMU so that any master can do it."""
    m = Model("adder", "The sum of signals")
    parts = [m.input(f"term_{n}", np.zeros(shape), unit=unit, doc=f"Term {n}") for n in range(1, terms + 1)]
    m.output("total", sum(parts), unit=unit, doc="The sum of the terms")
    return m


@library_model
def fault(shape: tuple[int, ...] = (3,), unit: str = "1") -> Model:
    """Passes a signal on. From `start` until `end`, its `affected` elements become

    (scale · healthy + bias + drift · (t - start) + noise · normal + spike), where a spike comes with its
    probability and a random sign. With `hold_probability` a sample keeps the last value instead.
    """
    m = Model("fault", "Corrupts a signal for a time")
    zeros, ones = np.zeros(shape), np.ones(shape)
    start = m.parameter("start", NEVER, unit="s", doc="When the fault begins")
    end = m.parameter("end", NEVER, unit="s", doc="When the signal recovers")
    affected = m.parameter("affected", ones, doc="1 for each element that the fault touches, else 0")
    scale = m.parameter("scale", ones, doc="Factor on the healthy value; 0 for a dead signal")
    bias = m.parameter("bias", zeros, unit=unit, doc="Added to the value")
    drift = m.parameter("drift", zeros, unit=unit, doc="Added for each second since the start")
    noise = m.parameter("noise", zeros, unit=unit, doc="Standard deviation of the noise that is added", minimum=0)
    spike = m.parameter("spike", zeros, unit=unit, doc="Height of a spike")
    spiking = m.parameter("spike_probability", 0, doc="Of a spike, in each sample", minimum=0, maximum=1)
    holding = m.parameter(
        "hold_probability", 0, doc="That a sample keeps the last value; 1 is stuck", minimum=0, maximum=1
    )

    healthy = m.input("healthy", zeros, unit=unit, doc="The signal")
    healthy_valid = m.input("healthy_valid", 1, doc="The signal's own flag: 1 if it is valid, else 0")
    last = m.state("last", healthy, unit=unit, doc="The value last passed on", output=False)
    begun = m.state("begun", ca.SX(0), doc="1 after the first sample", output=False)

    def like_signal(draws: ca.SX) -> ca.SX:
        return ca.reshape(draws, *healthy.shape)

    active = ca.logic_and(m.time >= start, m.time < end)
    held = ca.logic_and(active, m.uniform() < holding)
    spikes = ca.if_else(m.uniform() < spiking, spike * ca.sign(like_signal(m.uniform(ones.size)) - 0.5), 0)
    corrupt = scale * healthy + bias + drift * (m.time - start) + noise * like_signal(m.normal(ones.size)) + spikes
    value = ca.if_else(active * affected, ca.if_else(ca.logic_and(held, begun), last, corrupt), healthy)
    m.update(last, value)
    m.update(begun, 1)
    m.output("value", value, unit=unit, doc="The signal with its fault")
    m.output("valid", ca.if_else(held, 0, healthy_valid), doc="The flag, or 0 for a sample that was held")
    return m


def saturate(value: ca.SX, limit: ca.SX) -> ca.SX:
    """Each element, held between -limit and limit."""
    return ca.fmin(ca.fmax(value, -limit), limit)


def quantised(value: ca.SX, resolution: ca.SX) -> ca.SX:
    """The nearest multiple of the resolution, or the value itself if that is zero."""
    return ca.if_else(resolution > 0, resolution * ca.floor(value * (1 / resolution) + 0.5), value)
