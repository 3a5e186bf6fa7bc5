"""Paths from the start to the target for the global search to begin with: fresh ones, and variations of good ones.

A path need not obey the dynamics, so two can be joined anywhere, and a whole revolution can be put into one.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ...models.core.arrays import Array
from .dynamics import QUATERNION, RATE, state_of
from .global_defects import Chain

_WAVES = 4  # half sine waves over the duration, of which a smooth random function is made
_DETOUR = 1.5  # rad, about any axis
_DRIVEN_DETOURS = (0.5, 2.0, 6.0)  # rad, about an axis that has torque
_WARP = 0.06  # of the duration
_BUMP = 2.0  # rad
_HALF_WINDOWS = (0.05, 0.3)  # of the duration: the least and most that a local variation spans on each side


def fresh_path(chain: Chain, random: np.random.Generator) -> Array:
    """The nodes of the short way round, with random detours."""
    manoeuvre, fractions = chain.problem.manoeuvre, _fractions(chain)
    start, target = _attitudes(state_of(manoeuvre.start)), _attitudes(state_of(manoeuvre.target))
    way = np.outer(fractions, (start.inv() * target).as_rotvec()) + _DETOUR * _smooth(fractions, random, 3)
    size = random.choice(_DRIVEN_DETOURS)
    driven = size * _smooth(fractions, random, 1)[:, 0] + 2 * np.pi * round(random.normal() * size / 4) * fractions
    rotations = Rotation.from_rotvec(way) * Rotation.from_rotvec(np.outer(driven, _driven_axis(chain, random)))
    return _nodes(chain, start * rotations)


def varied_path(chain: Chain, random: np.random.Generator, parents: Sequence[Array]) -> Array:
    """The nodes of a variation of one or two `parents`. Those that come first are chosen most often."""
    first, second = (parents[int(len(parents) * draw**2)] for draw in random.random(2))
    fractions, attitudes = _fractions(chain), _attitudes(first)
    middle, half = random.random(), random.uniform(*_HALF_WINDOWS)
    through = np.interp(fractions, [max(0, middle - half), min(1, middle + half)], [0, 1])
    axis = _driven_axis(chain, random) if random.random() < 0.5 else _unit(random.normal(size=3))
    match random.choice(["splice", "warp", "bump", "revolve"]):
        case "splice":
            return np.where(fractions[:, None] <= middle, first, second)
        case "warp":
            warped = np.clip(fractions + _WARP * _smooth(fractions, random, 1)[:, 0], 0, 1)
            return _nodes(chain, Slerp(fractions, attitudes)(warped))
        case "bump":
            angles = _BUMP * random.chisquare(3) ** 0.5 * np.sin(np.pi * through) ** 2
        case _:
            angles = np.pi * (1 - np.cos(np.pi * through))
    return _nodes(chain, attitudes * Rotation.from_rotvec(np.outer(angles, axis)))


def _nodes(chain: Chain, attitudes: Rotation) -> Array:
    manoeuvre = chain.problem.manoeuvre
    rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() * chain.intervals / manoeuvre.duration
    nodes = np.tile(chain.problem.start, (chain.intervals + 1, 1))
    nodes[1:, QUATERNION] = attitudes[1:].as_quat(scalar_first=True)
    nodes[1:, RATE] = np.vstack([(rates[:-1] + rates[1:]) / 2, manoeuvre.target.rate_body])
    return nodes


def _driven_axis(chain: Chain, random: np.random.Generator) -> Array:
    basis = chain.problem.basis
    return _unit(basis.torque_map(np.zeros(1))[0] @ random.normal(size=basis.size))


def _smooth(fractions: Array, random: np.random.Generator, columns: int) -> Array:
    """Random functions of the order of one, and zero at both ends."""
    waves = np.arange(1, _WAVES + 1)
    return np.asarray(np.sin(np.pi * np.outer(fractions, waves)) / waves @ random.normal(size=(_WAVES, columns)))


def _fractions(chain: Chain) -> Array:
    return np.linspace(0, 1, chain.intervals + 1)


def _attitudes(states: Array) -> Rotation:
    return Rotation.from_quat(states[..., QUATERNION], scalar_first=True)


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
