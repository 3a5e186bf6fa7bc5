"""The master's time grid."""

import math
from dataclasses import dataclass
from fractions import Fraction

from ...errors import InputError

MAX_TICKS = 10**12


@dataclass(frozen=True)
class Clock:
    """Ticks 0 to `last`, one step apart. The last step is shorter if the step does not divide the duration.

    The step is kept as a ratio, so that tick 3 of 0.1 s is 0.3 s and not 0.30000000000000004 s.
    """

    numerator: float
    denominator: float
    duration: float
    last: int
    even: bool  # the last step is a whole one

    @classmethod
    def of(cls, step_s: float, duration_s: float) -> "Clock":
        if duration_s > MAX_TICKS * step_s:
            raise InputError(f"{duration_s:g} s in steps of {step_s:g} s would never finish. Take a longer step.")
        ratio = Fraction(step_s).limit_denominator(10**6)
        numerator, denominator = ratio.as_integer_ratio() if float(ratio) == step_s else (step_s, 1)
        whole = _whole_number(duration_s / step_s)
        last = whole or max(1, math.ceil(duration_s / step_s))
        return cls(float(numerator), float(denominator), duration_s, last, whole is not None)

    @property
    def step(self) -> float:
        return self.span(1)

    def span(self, ticks: int) -> float:
        return ticks * self.numerator / self.denominator

    def time(self, tick: int) -> float:
        return self.duration if tick == self.last else self.span(tick)

    def ticks(self, period_s: float | None) -> int:
        """A period in steps; one step by default."""
        if period_s is None:
            return 1
        count = min(period_s / self.step, MAX_TICKS)
        if whole := _whole_number(count):
            return whole
        raise InputError(
            f"{period_s:g} s is not a whole number of steps of {self.step:g} s. "
            f"Use {self.span(max(1, round(count))):g} s, or a step_s that divides it."
        )

    def ends_on(self, period: int) -> bool:
        """Whether a component with this period, in ticks, takes a sample at the end."""
        return period == 1 or (self.even and self.last % period == 0)

    def ticks_within(self, period_s: float) -> int:
        """The most steps that last no longer than a period, and at least one."""
        return max(1, math.floor(min(period_s / self.step * (1 + 1e-9), MAX_TICKS)))


def _whole_number(count: float) -> int | None:
    return round(count) if round(count) >= 1 and abs(count - round(count)) <= 1e-6 + 1e-14 * count else None
