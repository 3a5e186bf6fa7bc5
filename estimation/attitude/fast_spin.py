"""The dynamic models' search where the spin is fast. Each revolution costs steps of the integration.

So the inertia is sought on the first revolutions, and the spin's axis by the controlled model, which has a closed form.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...progress import Progress
from .dynamic_search import FAST, distinct, tilt_towards
from .euler_motion import COARSE, TORQUES, EulerMotion
from .hypothesis import Hypothesis, descended
from .instruments import Instrument
from .path import RATE
from .search import reflected, reporting, windows, within

_MOST_ANGLE, _SAMPLES = 250.0, 240  # rad, or forty revolutions
_KEPT, _ITERATIONS = 3, 6
_STEADY = 0.07  # of the field: a steady spin that leaves more is no guide
_FAINT, CLEAR = 0.01, 0.035  # rad of nutation, that matters to the attitude, and that shows the inertia


def first_revolutions(whole: Hypothesis, spin: float) -> Hypothesis:
    times = whole.instruments[0].times
    count = max(int(np.searchsorted(times, times[0] + _MOST_ANGLE / spin)), _SAMPLES)
    if 1.5 * count > len(times):
        return whole
    return replace(whole, instruments=within(whole.instruments, times[:count], len(times)))


def steady_ones(found: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Of the controlled model's fits, those that are fast and leave little."""
    if not found:
        return []
    sensor = found[0].instruments[0]
    field = np.linalg.norm(sensor.environment.field(sensor.times), axis=1).mean()
    steady = found[0].residual < _STEADY * field and nutation(found[0]) < _STEADY and found[0].spin > FAST
    return list(found[:_KEPT]) if steady else []


def nutation(hypothesis: Hypothesis) -> float:
    """The RMS angle by which the angular velocity swings in the body."""
    nodes = hypothesis.trial.nodes
    rates = hypothesis.states(np.sort(np.random.default_rng(0).uniform(nodes[0], nodes[-1], _SAMPLES)))[:, 4:]
    return float(np.linalg.norm((rates / np.linalg.norm(rates, axis=1, keepdims=True)).std(axis=0)))


def over_the_arc(
    found: Sequence[Hypothesis], steady: Sequence[Hypothesis], instruments: Sequence[Instrument], progress: Progress
) -> list[Hypothesis]:
    """From fits of the `first_revolutions`, and the `steady` spins that fit the whole arc."""
    if not found:
        return []
    spun = [_spinning_like(each, found[0]) for each in steady]
    if spun and nutation(found[0]) < _FAINT:
        return spun
    return [*_followed(found, instruments, progress), *spun]


def _spinning_like(steady: Hypothesis, fit: Hypothesis) -> Hypothesis:
    """The same motion under Euler's equations: about a principal axis, with no torque."""
    shape = {
        "tilt": tilt_towards(steady.trial.states[RATE].mean(axis=0)),
        "ratio": np.array([1.3]),
        "asymmetry": np.zeros(2),
    }
    torques = {name: 0 * fit.values.constants[name] for name in TORQUES}
    return replace(fit, instruments=steady.instruments, trial=steady.trial.having(**shape, **torques))


def _followed(found: Sequence[Hypothesis], instruments: Sequence[Instrument], progress: Progress) -> list[Hypothesis]:
    """On a window that doubles, and each time with the axis on the other side of the field too."""
    times, (motion,), found = instruments[0].times, found[0].motions, list(found)
    assert isinstance(motion, EulerMotion)
    done, coarse = np.searchsorted(times, found[0].instruments[0].times[-1]), replace(motion, angle_per_step=COARSE)
    for rows in reporting(progress, "Following the motion", list(windows(len(times), 0, 2.0 * done, 2))):
        seen = within(instruments, times[rows], _SAMPLES)
        starts = [replace(each, instruments=seen, motions=(coarse,)) for each in found[:_KEPT]]
        if not (found := distinct([descended(each, _ITERATIONS, tunings=2) for each in starts], _KEPT - 1)):
            return []
        found = distinct([*found, descended(reflected(found[0]), _ITERATIONS, tunings=2)], _KEPT)
    return [replace(each, motions=(motion,)) for each in found]
