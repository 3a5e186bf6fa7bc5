"""Paths from the start to the target for a search to begin with: direct ones, natural ones, and variations of good ones.

A path need not obey the dynamics, so two can be joined anywhere, and a whole revolution can be put into one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ...models.core.arrays import Array
from .dynamics import QUATERNION, RATE
from .manoeuvre import Motion, rotation_of, without_flips
from .prediction import Grid
from .problem import Problem
from .profiles import FourierProfile

_WAVES = 4  # half sine waves over the duration, of which a smooth random function is made
_BENDS = (0.15, 0.6)  # rad. An unbent slew about a principal axis is a saddle, and can hide a failed channel's axis
_STIRRING = (0.05, 0.1, 0.2, 0.3)  # of the control's scale, in a natural path's first harmonic
_REVOLUTIONS = (-3, -2, -1, -1, 1, 1, 2, 3)
_OPS = ["splice", "warp", "revolve", "spin", "spin"]
_WARP = 0.06  # of the duration
_BUMP = 2.0  # rad
_HALF_WINDOWS = (0.05, 0.3)  # of the duration: the least and most that a local variation spans on each side
_BRAKING = (0.3, 1.0)  # of the duration, over which the start rate fades and the target's grows


def bent_path(problem: Problem, fractions: Array, random: np.random.Generator, *, long_way: bool) -> Motion:
    """The start rate fades and the target's grows. The rest is one rotation, with a slight detour."""
    manoeuvre, share = problem.manoeuvre, random.uniform(*_BRAKING)
    axis, goal = manoeuvre.target.axis, manoeuvre.goal

    def faded(left: Array, rate: Array) -> Rotation:
        left = np.minimum(left / share, 1)
        return Rotation.from_rotvec(np.outer(left - left**2 / 2, rate * share * manoeuvre.duration))

    first = rotation_of(manoeuvre.start) * faded(fractions, manoeuvre.start[RATE])
    last = faded(1 - fractions, -goal[RATE] * (not manoeuvre.target.free_rate))
    last = last[0].inv() * last
    way = first[-1].inv() * rotation_of(goal) * last[-1].inv()
    if axis is not None:  # the least rotation, and in every other path any angle about the axis
        own = last[-1].apply(axis)
        way = Rotation.align_vectors(way.apply(own), own)[0]
        way *= Rotation.from_rotvec(own * random.uniform(-np.pi, np.pi) * random.integers(2))
    vector = way.as_rotvec() - 2 * np.pi * long_way * _unit(np.add(way.as_rotvec(), [0, 1e-12, 0]))
    turned = Rotation.from_rotvec(np.outer(fractions**2 * (3 - 2 * fractions), vector))
    bend = random.uniform(*_BENDS) * np.outer(np.sin(np.pi * fractions) ** 2, _unit(random.normal(size=3)))
    return _along(problem, fractions, first * turned * last * Rotation.from_rotvec(bend))


def natural_path(problem: Problem, grid: Grid, random: np.random.Generator) -> Motion | None:
    """A true motion under a little random control, which ends anywhere. None if it outruns the grid."""
    sizes = random.choice(_STIRRING) * np.append(0, np.tile(1 / np.arange(1, 2 * _WAVES + 1), 2))
    profile = FourierProfile(problem.mix @ random.normal(scale=sizes, size=(problem.mix.shape[1], len(sizes))))
    motion = grid.propagate(grid.inputs(profile))
    return replace(motion, profile=profile) if np.abs(motion.states[:, QUATERNION]).max() < 2 else None


def varied_path(problem: Problem, random: np.random.Generator, parents: Sequence[Motion]) -> Motion:
    """A variation of one or two `parents`. Those that come first are chosen most often."""
    first, second = (parents[int(len(parents) * draw**2)] for draw in random.random(2))
    fractions, attitudes = first.times / first.duration, rotation_of(first.states)
    middle, half = random.random(), random.uniform(*_HALF_WINDOWS)
    through = np.interp(fractions, [max(0, middle - half), min(1, middle + half)], [0, 1])
    axis = _driven_axis(problem, random) if random.random() < 0.5 else _unit(random.normal(size=3))
    match random.choice(_OPS):
        case "splice":
            states = np.where(fractions[:, None] <= middle, first.states, second.states)
            return Motion(first.times, without_flips(states))
        case "warp":
            warped = np.clip(fractions + _WARP * _smooth(fractions, random, 1)[:, 0], 0, 1)
            return _along(problem, fractions, Slerp(fractions, attitudes)(warped))
        case "bump":
            angles = _BUMP * random.chisquare(3) ** 0.5 * np.sin(np.pi * through) ** 2
        case "spin":
            axis, (begin, end) = _driven_axis(problem, random), np.sort(random.random(2))
            through = np.interp(fractions, [0.7 * begin, 0.3 + 0.7 * end], [0, 1])
            angles = random.choice(_REVOLUTIONS) * np.pi * (1 - np.cos(np.pi * through))
        case _:
            angles = np.pi * (1 - np.cos(np.pi * through))
    return _along(problem, fractions, attitudes * Rotation.from_rotvec(np.outer(angles, axis)))


def _along(problem: Problem, fractions: Array, attitudes: Rotation) -> Motion:
    times = fractions * problem.manoeuvre.duration
    return through_attitudes(problem, times, attitudes)


def through_attitudes(problem: Problem, times: Array, attitudes: Rotation) -> Motion:
    """With the rates that they imply."""
    rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / np.diff(times)[:, None]
    states = np.tile(problem.start, (len(times), 1))
    states[1:, QUATERNION] = attitudes[1:].as_quat(scalar_first=True)
    states[1:, RATE] = np.vstack([(rates[:-1] + rates[1:]) / 2, problem.manoeuvre.goal[RATE]])
    return Motion(times, without_flips(states))


def _driven_axis(problem: Problem, random: np.random.Generator) -> Array:
    axes = problem.manoeuvre.axes @ problem.mix @ random.normal(size=problem.mix.shape[1])
    return _unit(axes[:3] if axes[:3].any() else axes[-3:])


def _smooth(fractions: Array, random: np.random.Generator, columns: int) -> Array:
    """Random functions of the order of one, and zero at both ends."""
    waves = np.arange(1, _WAVES + 1)
    return np.asarray(np.sin(np.pi * np.outer(fractions, waves)) / waves @ random.normal(size=(_WAVES, columns)))


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
