"""The objective of a motion, and the weights that bring it to about 1 in the NLP."""

from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from .manoeuvre import Manoeuvre
from .motion import Slew
from .problem import Problem
from .profiles import ControlProfile

_SAMPLES = 4096  # of a series
_SETTLING_EFFORT = 1e-5  # of the cost: it settles the controls that have no bearing on it
_SMALL, _LEAST_SIZE = 0.03, 1e-5  # of the control that makes a half revolution
_SMALLEST = 1e-7  # of the torque scale: a guess with less control is taken to have none


@dataclass(frozen=True)
class CostWeights:
    """The objective's, all times one factor. That factor is the weight of the user's `own` cost."""

    effort: float
    time: float
    peak: float
    fuel: float
    own: float
    size: float = 1.0  # of the control, relative to a small one. As it shrinks the multipliers grow, and so must prices


def measures(manoeuvre: Manoeuvre, profile: ControlProfile, duration: float) -> dict[str, float]:
    """By the names of the objective's weights."""
    values = np.abs(profile.at(profile.samples(max(8, _SAMPLES // profile.size))[0]))
    squares = profile.coefficients**2 @ profile.mean_squares
    return {
        "effort": float(duration * np.sum(squares * np.square(manoeuvre.worth))),
        "time": duration,
        "peak": float(np.max(values * peak_worth(manoeuvre))),
        "fuel": float(duration * np.sum(values.mean(axis=0) * manoeuvre.worth)),
    }


def cost_of(manoeuvre: Manoeuvre, motion: Slew) -> float:
    assert motion.profile
    own = manoeuvre.own_terms.cost(motion) if manoeuvre.own_terms else 0
    found = measures(manoeuvre, motion.profile, motion.duration)
    return own + sum(float(getattr(manoeuvre.objective, name)) * value for name, value in found.items())


def peak_worth(manoeuvre: Manoeuvre) -> Array:
    """Of each channel in the peak, which is relative to its limit. One with no limit counts as the strongest does."""
    worth = np.broadcast_to(manoeuvre.worth, manoeuvre.max_torque.shape)
    limits = worth * manoeuvre.max_torque
    limited = np.isin(range(len(limits)), manoeuvre.able) & np.isfinite(limits)
    return np.asarray(worth * np.where(limited, limits[limited].max(initial=0) / np.where(limited, limits, 1), 1))


def peak_scale(problem: Problem) -> float:
    return float(np.max(np.linalg.norm(problem.mix, axis=1) * peak_worth(problem.manoeuvre)))


def weights_for(problem: Problem, guess: Slew) -> CostWeights:
    """A guess with no control counts as one that has the scale of each."""
    manoeuvre, objective = problem.manoeuvre, problem.manoeuvre.objective
    assert guess.profile
    found, sizes = measures(manoeuvre, guess.profile, guess.duration), np.linalg.norm(problem.mix, axis=1)
    if found["peak"] < _SMALLEST * peak_scale(problem):
        usual = type(guess.profile)(np.outer(sizes, np.ones(guess.profile.size)))
        found = measures(manoeuvre, usual, guess.duration)
    own = manoeuvre.own_terms.size(guess) if manoeuvre.own_terms else 0
    total = own + sum(getattr(objective, name) * value for name, value in found.items()) or 1
    size = float(np.clip(problem.authority * found["peak"] / peak_scale(problem) / _SMALL, _LEAST_SIZE, 1))
    weights = {name: getattr(objective, name) / total for name in found}
    weights["effort"] = weights["effort"] or _SETTLING_EFFORT / found["effort"]
    return CostWeights(**weights, own=1 / total, size=size)
