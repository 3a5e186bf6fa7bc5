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
    start: float = 0.0  # the time of tick 0

    @classmethod
    def of(cls, step_s: float, duration_s: float, start_s: float = 0.0) -> "Clock":
        if duration_s > MAX_TICKS * step_s:
            raise InputError(f"{duration_s:g} s in steps of {step_s:g} s would never finish. Take a longer step.")
        if abs(start_s) > MAX_TICKS * step_s:
            raise InputError(f"steps of {step_s:g} s are lost in the rounding of {start_s:g} s. Take a longer step.")
        ratio = Fraction(step_s).limit_denominator(10**6)
        numerator, denominator = ratio.as_integer_ratio() if float(ratio) == step_s else (step_s, 1)
        whole = _whole_number(duration_s / step_s)
        last = whole or max(1, math.ceil(duration_s / step_s))
        return cls(float(numerator), float(denominator), duration_s, last, whole is not None, start_s)

    @property
    def step(self) -> float:
        return self.span(1)

    @property
    def end(self) -> float:
        return self.start + self.duration

    def span(self, ticks: int) -> float:
        return ticks * self.numerator / self.denominator

    def time(self, tick: int) -> float:
        return self.end if tick == self.last else self.start + self.span(tick)

    def within(self, time: float) -> float:
        """The time, after checking that the run passes through it."""
        if time > self.end:
            raise InputError(f"the run ends before this, at {self.end:g} s. Make it earlier.")
        if time < self.start:
            raise InputError(f"the run starts after this, at {self.start:g} s. Make it later.")
        return time

    def tick_by(self, time: float) -> int:
        """The last tick that is no later than `time`, but for rounding."""
        time += 1e-6 * self.step
        return self.last if time >= self.end else min(math.floor((time - self.start) / self.step), self.last - 1)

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
