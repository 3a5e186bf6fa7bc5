"""Paths for a search to begin with: direct ones, natural ones, and variations of good ones.

A path need not obey the dynamics, so two can be joined anywhere, and a whole revolution can be put into one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from .motion import QUATERNION, RATE, Slew, rotation_of, without_flips
from .prediction import Grid
from .problem import Problem
from .profiles import FourierProfile

_BENDS = (0.15, 0.6)  # rad. An unbent slew about a principal axis is a saddle, and can hide a failed channel's axis
_STIRRING = (0.06, 0.12, 0.25, 0.4)  # of the control's scale, in a natural path's first harmonic
_REVOLUTIONS = (-2, -1, -1, 1, 1, 2)
_WARP = 0.06  # of the duration
_BUMP = 2.0  # rad
_HALF_WINDOWS = (0.05, 0.3)  # of the duration: the least and most that a local variation spans on each side
_BRAKING, _LATER_BRAKING = (1, 0.8, 1.2), (0.3, 1.5)  # of the duration, over which the start rate fades


def bent_path(problem: Problem, fractions: Array, random: np.random.Generator, number: int) -> Slew:
    """The start rate fades and the target's grows. The rest is one rotation, every other one the long way round."""
    share = _BRAKING[number // 2] if number < 2 * len(_BRAKING) else random.uniform(*_LATER_BRAKING)
    manoeuvre, long_way = problem.manoeuvre, number % 2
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
    attitudes = first * turned * last * Rotation.from_rotvec(bend)
    return through_attitudes(problem, fractions * manoeuvre.duration, attitudes)


def natural_path(problem: Problem, grid: Grid, random: np.random.Generator, price: float) -> Slew | None:
    """A true motion under random control, the more the lower its price. None if it outruns the grid."""
    sizes = random.choice(_STIRRING) / price**0.2 * np.append(0, np.tile(1 / np.arange(1, 9), 2))
    profile = FourierProfile(problem.mix @ random.normal(scale=sizes, size=(problem.mix.shape[1], len(sizes))))
    motion = grid.propagate(grid.inputs(profile))
    return replace(motion, profile=profile) if np.abs(motion.states[:, QUATERNION]).max() < 2 else None


def varied_path(problem: Problem, random: np.random.Generator, parents: Sequence[Slew]) -> Slew:
    """A variation of one or two `parents`. Those that come first are chosen most often."""
    first, second = (parents[int(len(parents) * draw**2)] for draw in random.random(2))
    fractions, attitudes = first.times / first.duration, rotation_of(first.states)
    middle, half = random.random(), random.uniform(*_HALF_WINDOWS)
    through = np.interp(fractions, [max(0, middle - half), min(1, middle + half)], [0, 1])
    axis = _driven_axis(problem, random) if random.random() < 0.5 else _unit(random.normal(size=3))
    match random.choice(["splice", "warp", "bump", "revolve", "spin", "spin"]):
        case "splice":
            states = np.where(fractions[:, None] <= middle, first.states, second.states)
            return Slew(first.times, without_flips(states))
        case "warp":
            waves = np.arange(1, 5)
            warped = fractions + _WARP * np.sin(np.pi * np.outer(fractions, waves)) @ random.normal(scale=1 / waves)
            return through_attitudes(problem, first.times, rotation_of(first.at(warped * first.duration)))
        case "bump":
            angles = _BUMP * random.chisquare(3) ** 0.5 * np.sin(np.pi * through) ** 2
        case "revolve":
            angles = np.pi * (1 - np.cos(np.pi * through))
        case _:  # slowly
            through = np.interp(fractions, 0.7 * np.sort(random.random(2)) + [0, 0.3], [0, 1])
            angles = random.choice(_REVOLUTIONS) * np.pi * (1 - np.cos(np.pi * through))
            axis = _driven_axis(problem, random) if problem.mix.shape[1] == 1 else random.choice(np.eye(3))
    return through_attitudes(problem, first.times, attitudes * Rotation.from_rotvec(np.outer(angles, axis)))


def through_attitudes(problem: Problem, times: Array, attitudes: Rotation) -> Slew:
    """With the rates that they imply."""
    rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / np.diff(times)[:, None]
    states = np.tile(problem.start, (len(times), 1))
    states[1:, QUATERNION] = attitudes[1:].as_quat(scalar_first=True)
    states[1:, RATE] = np.vstack([(rates[:-1] + rates[1:]) / 2, problem.manoeuvre.goal[RATE]])
    return Slew(times, without_flips(states))


def _driven_axis(problem: Problem, random: np.random.Generator) -> Array:
    axes = problem.manoeuvre.axes @ problem.mix @ random.normal(size=problem.mix.shape[1])
    return _unit(axes[:3] if axes[:3].any() else axes[-3:])


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
