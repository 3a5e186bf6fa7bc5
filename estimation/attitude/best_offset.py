"""The clock offset at which two records agree best."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

_MOST_TRIALS = 600


def best_offset(misfit: Callable[[float], float], step: float, reach: float, worthwhile: float) -> float:
    """Zero, unless the misfit falls to the `worthwhile` share.

    A steady spin repeats itself, so of offsets that do about as well the least is taken.
    """
    trials = step * np.arange(-(count := min(round(reach / step), _MOST_TRIALS // 2)), count + 1)
    misfits = np.array([misfit(each) for each in trials])
    around = np.pad(misfits, 1, constant_values=np.inf)
    lowest = (misfits <= np.minimum(around[:-2], around[2:])) & (misfits <= misfits.min() / worthwhile)
    near = min(trials[lowest], key=abs)
    found = minimize_scalar(misfit, bounds=(near - step, near + step), method="bounded", options={"xatol": step / 500})
    return float(found.x) if found.fun < worthwhile * misfits[count] else 0.0
