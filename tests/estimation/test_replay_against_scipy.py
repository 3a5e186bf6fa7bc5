"""Stepping a declared model through rows, against SciPy's recursive filter."""

import numpy as np
import pytest
from scipy.signal import lfilter

from attitwin import Model
from attitwin.estimation.replay import BLOCK, Replay


def smoother():
    m = Model("smoother")
    memory, gain = m.parameter("memory", 0.5), m.parameter("gain", 3)
    reading, bias = m.input("reading", [0, 0]), m.input("bias", [1, -2])
    state = m.state("state", reading, output=False)
    m.update(state, following := memory * state + gain * (reading - bias))
    m.output("smoothed", following)
    m.output("now", m.time)
    return m


@pytest.mark.parametrize("native", [False, True])
def test_a_filter_goes_on_across_blocks_and_calls(native):
    readings, times = np.random.default_rng(0).normal(size=(BLOCK + 300, 2)), np.arange(BLOCK + 300.0)
    replay = Replay(smoother(), {"memory": 0.9}, ["now", "smoothed"], native=native)
    rows = np.vstack([replay.run(times[part], {"reading": readings[part]}) for part in (slice(7), slice(7, None))])
    expected = lfilter([3], [1, -0.9], readings - [1, -2], axis=0, zi=0.9 * readings[:1])[0]
    np.testing.assert_allclose(rows, np.column_stack([times, expected]), atol=1e-11)


def test_what_cannot_be_replayed_is_refused():
    with pytest.raises(ValueError, match="no parameter memmory"):
        Replay(smoother(), {"memmory": 0.9}, ["now"], native=False)
    noisy = smoother()
    noisy.output("noise", noisy.normal())
    with pytest.raises(ValueError, match="cannot be replayed"):
        Replay(noisy, {}, ["noise"], native=False).run(np.zeros(1), {})
