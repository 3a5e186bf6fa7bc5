"""A scenario's `expect:` limits, and their verdicts on a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between
from ..cosimulation.clock import Clock
from ..cosimulation.master import Trace
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.keys import SettingError
from ..parts.signals import CONVERGENCE_TIME
from ..scenario.expect import INDICES, Expectation
from .pointing_indices import mean_error, not_exceeded, relative_error
from .results import Verdict

MOST_JUDGED_VALUES = 50_000_000  # 400 MB; a longer run is judged on every second step, or third, ...
_ROUNDING = 1e-12  # of a unit conversion, when a value lies on its bound
ON_A_STEP = 1e-6  # steps by which a span's end may miss one

Scaling = tuple[float, float]  # gain and offset


@dataclass(frozen=True)
class Reading:
    """A signal, and what turns its values into an expectation's unit."""

    signal: Signal
    scaling: Scaling = (1.0, 0.0)

    def rows(self, trace: Trace) -> Array:
        values = trace.signals[self.signal]
        return values.reshape(len(values), math.prod(values.shape[1:])) * self.scaling[0] + self.scaling[1]


@dataclass(frozen=True)
class Limit:
    """An expectation that is known to fit its system."""

    entry: Expectation
    quantity: str  # in words
    unit: str
    reading: Reading | None = None  # None for a figure
    wanted: Reading | Array | None = None
    is_angle: bool = False
    gain: float = 1.0  # from a figure's own unit, or from radians
    ticks: tuple[int, int] = (0, 0)  # the first and last of the span that is judged
    span_s: tuple[float, float] = (0.0, 0.0)  # their times, widened against rounding

    @property
    def signals(self) -> list[Signal]:
        return [part.signal for part in (self.reading, self.wanted) if isinstance(part, Reading)]

    def judged_rows(self, trace: Trace) -> slice:
        return slice(*np.searchsorted(trace.time_s, self.span_s))

    def curve(self, trace: Trace) -> Array:
        """The judged quantity, one number per row."""
        assert self.reading
        values = self.reading.rows(trace)
        wanted = self.wanted.rows(trace) if isinstance(self.wanted, Reading) else self.wanted
        if self.entry.measure in INDICES:
            with np.errstate(invalid="ignore"):
                return self._index(trace, values if wanted is None else values - wanted)
        if wanted is None:
            return values[:, 0] if values.shape[1] == 1 else np.hypot.reduce(values, axis=1)
        if not self.is_angle:
            with np.errstate(invalid="ignore"):
                return np.asarray(np.hypot.reduce(np.abs(values - wanted), axis=1))
        angle = evaluate(angle_between, wanted, values)[:, 0] * self.gain
        return np.where(values.any(axis=1) & wanted.any(axis=-1), angle, np.nan)  # four zeros are no attitude

    def _index(self, trace: Trace, error: Array) -> Array:
        window, rows = self.entry.window_s, self.judged_rows(trace)
        if window is None:
            return np.asarray(np.hypot.reduce(np.abs(error), axis=1))
        index = mean_error if self.entry.measure == "mpe" else relative_error
        curve = index(trace.time_s, error, window)
        if len(curve[rows]) < len(curve):  # within the span, no window reaches out of it
            curve[rows] = index(trace.time_s[rows], error[rows], window)
        return curve


def judged_recording(signals: Sequence[Signal], system: System, clock: Clock, room: int) -> Recording:
    """The signals at every step, or as often as `room` values allow."""
    if not (signals := list(dict.fromkeys(signals))):
        return Recording([], clock.last)
    width = 1 + sum(len(system.port(signal).elements) for signal in signals)
    spans = max(1, min(room, MOST_JUDGED_VALUES) // width - 1)
    return Recording(signals, math.ceil(clock.last / spans))


def check_window(limit: Limit, clock: Clock, period: int) -> None:
    """Refuse a span or a sliding window that does not suit the steps that can be kept."""
    first, last = limit.ticks
    first, last = min(-(-first // period) * period, clock.last), last if last == clock.last else last // period * period
    thinned = f"this long run is judged every {clock.span(period):g} s"
    if limit.reading and last < first:
        raise InputError(f"{thinned}, and the window lies between two such times. Widen it, or shorten the run.")
    if (window := limit.entry.window_s) is None:
        return
    start, end, slack = clock.time(first), clock.time(last), ON_A_STEP * clock.step
    if window < clock.span(2 * period) - slack:
        cause = f"{thinned}. Shorten the run" if period > 1 else f"step_s is {clock.step:g} s. Take a shorter step"
        raise SettingError(
            "window_s", f"a mean needs two steps, and {cause}, or a window of {clock.span(2 * period):g} s or more."
        )
    if window > end - start + slack:
        raise SettingError(
            "window_s", f"is longer than the span that is judged, from {start:g} s to {end:g} s. Shorten it."
        )


def judge_limit(
    limit: Limit, trace: Trace, clock: Clock, period: int, figures: Mapping[str, float], *, complete: bool
) -> Verdict:
    """The verdict on a run, recorded by `judged_recording` every `period` ticks."""
    entry, unit = limit.entry, "" if limit.unit == "1" else f" {limit.unit}"
    value, time, absent = math.nan, None, False
    if complete and limit.reading:  # a component may have ended the run before the times that the entry names
        needed = limit.span_s[0] + (entry.window_s or 0) if entry.until_s is None else entry.until_s
        complete = bool(trace.time_s[-1] >= needed - ON_A_STEP * clock.step)
    if complete and limit.reading:
        inside = limit.judged_rows(trace)
        span = Trace(trace.time_s[inside], {signal: trace.signals[signal][inside] for signal in limit.signals})
        value, time = _measure(entry, span.time_s, limit.curve(span))
    elif complete:
        value, absent = figures.get(entry.subject, math.nan) * limit.gain, entry.subject not in figures

    low = -math.inf if entry.at_least is None else entry.at_least - _ROUNDING * abs(entry.at_least)
    high = math.inf if entry.at_most is None else entry.at_most + _ROUNDING * abs(entry.at_most)
    passed = math.isfinite(value) and low <= value <= high
    pending = False
    if time is not None and entry.subject == str(CONVERGENCE_TIME):  # which until then is the next sample's time
        pending = float(np.interp(time, trace.time_s, trace.signals[CONVERGENCE_TIME])) > time + 1e-9
    passed = passed and not (pending and entry.at_most is not None)
    measured, at = _in_words(limit), "" if time is None else f" at t = {time:.10g} s"
    if not complete:
        found = "was not measured, since the run stopped early"
    elif absent:
        found = "has no value in this run"
    elif pending:
        found = f"is unknown, since the estimate has not converged{at}"
    elif not math.isfinite(value):
        found = f"is not a finite number{at}"
    else:
        digits = 6 if passed or low > float(f"{value:.6g}") or float(f"{value:.6g}") > high else 15
        found = f"is {value:.{digits}g}{unit}{at}"
    return Verdict(
        passed=passed,
        measured=measured,
        value=value,
        unit=limit.unit,
        at_least=entry.at_least,
        at_most=entry.at_most,
        time_s=time,
        judged_every_s=clock.span(period) if limit.reading else None,
        summary=f"{measured} {found}; expected {bounds_in_words(entry.at_least, entry.at_most)}{unit}.",
    )


def bounds_in_words(at_least: float | None, at_most: float | None) -> str:
    if at_least is None:
        return f"at most {at_most:.15g}"
    return f"at least {at_least:.15g}" if at_most is None else f"{at_least:.15g} to {at_most:.15g}"


def _in_words(limit: Limit) -> str:
    entry = limit.entry
    window = [
        f" {word} {time:g} s" for word, time in (("from", entry.from_s), ("until", entry.until_s)) if time is not None
    ]
    lead = {"final": "final ", "min": "smallest ", "rms": "RMS of the ", "figure": ""}
    if entry.share < 1:
        return f"{limit.quantity}{''.join(window)} for {100 * entry.share:.10g} % of the time"
    return lead.get(entry.measure, "largest ") + limit.quantity + "".join(window)


def _measure(entry: Expectation, time: Array, values: Array) -> tuple[float, float | None]:
    """The number, and the time that it belongs to."""
    if not (finite := np.isfinite(values)).all():
        return math.nan, float(time[finite.argmin()])
    if entry.share < 1:
        return not_exceeded(time, values, entry.share), None
    if entry.measure == "rms":
        peak = float(np.abs(values).max())
        if len(time) == 1 or not peak:
            return peak, None
        return peak * math.sqrt(np.trapezoid((values / peak) ** 2, time) / (time[-1] - time[0])), None
    row = -1 if entry.measure == "final" else int(values.argmin() if entry.measure == "min" else values.argmax())
    return float(values[row]), float(time[row])
