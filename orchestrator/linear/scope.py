"""What belongs into a linear model: of the components, and then of their states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..cosimulation.system import Signal, System
from ..parts.signals import PLANT, POSITION, VELOCITY
from .coordinates import has_attitude

Mask = NDArray[np.bool]


def closure(found: Mask, links: Mask) -> Mask:
    """With all that it leads to. `links` has a row for each target, and a column for each source."""
    while ((grown := found | links[:, found].any(axis=1)) != found).any():
        found = grown
    return found


def components_in_loop(system: System, inputs: Sequence[Signal], outputs: Sequence[Signal]) -> list[str]:
    """What lies between the inputs or the attitude, and the outputs or the plant. The orbit is not perturbed."""
    names = list(system.components)
    links = np.zeros((len(names),) * 2, dtype=bool)
    for link in system.links:
        if replace(link.source, index=()) not in (POSITION, VELOCITY):
            links[names.index(link.target.component), names.index(link.source.component)] = True
    plant = [PLANT] * has_attitude(system.components.get(PLANT))
    starts = np.isin(names, [*plant, *(signal.component for signal in inputs)] or names)
    ends = np.isin(names, [*plant, *(system.carrier(signal).component for signal in (*inputs, *outputs))])
    return [
        name for name, kept in zip(names, ends | closure(starts, links) & closure(ends, links.T), strict=True) if kept
    ]


def states_in_model(moved: Mask, seen: Mask, motion: Mask, *, alone: bool) -> Mask:
    """Those that the inputs or a plant's `motion` reach. In a loop they must also act on that or on the outputs.

    `moved` and `seen` are the nonzeros of [A B] and [C D].
    """
    size = len(motion)
    if not motion.any() and (alone or moved.shape[1] == size):
        return ~motion
    driven = closure(motion | moved[:, size:].any(axis=1), moved[:, :size])
    return driven if alone else driven & closure(motion | seen[:, :size].any(axis=0), moved[:, :size].T)
