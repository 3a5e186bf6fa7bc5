"""Terms of the NLP that a motion can be judged by too: limits along the way, and a user's own costs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from .motion import STATE_SIZE, Slew
from .nlp import NlpTerm

_TAPER = 0.03  # of the duration
_SAMPLES = 1200  # of a motion, for its cost


@dataclass(frozen=True)
class PathLimit:
    """Its term is at most zero, and 1 is a large excess. The arguments end with the stretch of the duration."""

    name: str
    term: NlpTerm
    data: Callable[[Array, float], Array]  # at these times of this duration
    whole: bool = False  # it takes the whole state and the channels, and not just the attitude and the rate
    final: bool = False  # it holds at the end alone
    on_rate: bool = False  # its term is half of (the square of the load, minus 1)
    rounding: float = 1e-9  # an excess that counts as none

    @property
    def when(self) -> slice:
        return slice(-1 if self.final else 0, None)

    def taper(self, fractions: Array) -> Array:
        """A margin fades towards both ends, which may lie on the limit."""
        from_ends = np.minimum(fractions, 1 - fractions) / _TAPER
        return np.ones(len(fractions)) if self.whole else np.asarray(np.minimum(from_ends, 1) ** 2)

    def excess(self, motion: Slew) -> Array:
        """At each of its times."""
        times, states = motion.times[self.when], motion.states[self.when]
        arguments = [states if self.whole else states[:, :STATE_SIZE]]
        if self.whole and motion.profile:
            arguments.append(motion.profile.at(times / motion.duration))
        return self.term.at(np.column_stack([*arguments, 0 * times]), self.data(times, motion.duration))[:, 0]


@dataclass(frozen=True)
class UserTerms:
    limits: list[PathLimit]
    running_cost: NlpTerm  # its data end with a weight, as those of the final cost do
    final_cost: NlpTerm
    data: Callable[[Array, float], Array]  # at these times of this duration
    typical: float  # the size of the cost at states and controls of the usual size

    def cost(self, motion: Slew) -> float:
        assert motion.profile
        parts = motion.profile.segments or 1
        fractions = np.append((np.arange(count := parts * -(-_SAMPLES // parts)) + 0.5) / count, 1)
        times, states = fractions * motion.duration, motion.at(fractions * motion.duration)
        rows = np.column_stack([states, motion.profile.at(fractions), 0 * times])
        data = np.column_stack([self.data(times, motion.duration), np.ones(len(times))])
        running = motion.duration * self.running_cost.at(rows[:-1], data[:-1]).mean()
        return float(running + self.final_cost.at(rows[-1], data[-1])[0, 0])

    def size(self, guess: Slew) -> float:
        return max(abs(float(np.nan_to_num(self.cost(guess)))), 0.01 * self.typical)
