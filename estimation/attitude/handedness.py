"""Whether the first magnetometer's axes are left-handed, or its signs reversed.

Along an orbit the field stays near one plane, so half a revolution about its normal nearly reverses it. A drifting gyro
or a small torque makes up the rest. Such a fit has a small residual and is 180° wrong, and only the evidence shows it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...units import DEGREE
from .gyro_motion import GyroMotion
from .hypothesis import Hypothesis, descended
from .instruments import FittedMagnetometer
from .path import ATTITUDE, quaternions, rotations
from .search import plane_normal, within

_SAMPLES = 150
_STEADY = 0.002 * DEGREE  # rad/s; on simulated arcs a reversed field needed a drift of five times as much


def odds_of_a_mirror(best: Hypothesis) -> float:
    """By how much the score falls if all the magnetometers' signs are reversed. It is 0 where nothing suggests it."""
    if isinstance(best.motions[0], GyroMotion):
        walk = best.level("gyro_walk") / best.instruments[0].drifts["field_error"][1] ** 0.5
        if np.hypot(best.level("gyro_drift"), walk) < _STEADY:
            return 0.0
    seen = within(best.instruments, np.array([-np.inf, np.inf]), _SAMPLES)
    if any(each.key.startswith(("sun", "cell", "tracker")) for each in seen):
        return 0.0
    thinned = replace(best, instruments=seen, trial=best.values)
    scores = [descended(each, 10, tunings=4).score for each in (thinned, _mirrored(thinned))]
    return scores[0] - scores[1] if np.isfinite(scores).all() else 0.0


def _mirrored(hypothesis: Hypothesis) -> Hypothesis:
    trial, keys = (
        hypothesis.trial,
        [each.key for each in hypothesis.instruments if isinstance(each, FittedMagnetometer)],
    )
    added = tuple(f"{key}_{name}" for key in keys for name in ("offset", "drift", "trend", "by_"))
    states, constants = (
        {name: -value if name.startswith(added) else value for name, value in values.items()}
        for values in (trial.states, trial.constants)
    )
    normal = plane_normal(hypothesis.instruments[0].environment.field(trial.nodes))
    states[ATTITUDE] = quaternions(Rotation.from_rotvec(np.pi * normal) * rotations(states[ATTITUDE]))
    instruments = tuple(
        replace(each, values=-each.values) if each.key in keys else each for each in hypothesis.instruments
    )
    return replace(hypothesis, instruments=instruments, trial=replace(trial, states=states, constants=constants))
