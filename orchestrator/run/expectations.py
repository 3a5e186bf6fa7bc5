"""A scenario's `expect:` limits: bound to its signals before the run, and judged after it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.ports import Port
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import angle_between
from ...units import Unit, conversion
from ..cosimulation.clock import Clock
from ..cosimulation.master import Trace
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.keys import SettingError, under
from ..scenario.expect import Expectation, Wanted
from ..scenario.settings import SystemSettings
from .columns import find_signal, is_quaternion
from .figures import NEEDS, figure_names, figure_unit, is_figure
from .results import Verdict

MOST_JUDGED_VALUES = 50_000_000  # 400 MB; a longer run is judged on every second step, or third, ...
_ROUNDING = 1e-12  # of a unit conversion, when a value lies on its bound
_ON_A_STEP = 1e-6  # steps by which a window's end may miss one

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
    ticks: tuple[int, int] = (0, 0)  # the window's first and last

    @property
    def signals(self) -> list[Signal]:
        return [part.signal for part in (self.reading, self.wanted) if isinstance(part, Reading)]

    def curve(self, trace: Trace) -> Array:
        """The judged quantity, one number per row."""
        assert self.reading
        values = self.reading.rows(trace)
        wanted = self.wanted.rows(trace) if isinstance(self.wanted, Reading) else self.wanted
        if wanted is None:
            return values[:, 0] if values.shape[1] == 1 else np.hypot.reduce(values, axis=1)
        if not self.is_angle:
            with np.errstate(invalid="ignore"):
                return np.asarray(np.hypot.reduce(np.abs(values - wanted), axis=1))
        angle = evaluate(angle_between, wanted, values)[:, 0] * self.gain
        return np.where(values.any(axis=1) & wanted.any(axis=-1), angle, np.nan)  # four zeros are no attitude


def bind_limits(settings: SystemSettings, system: System, recorded: Sequence[Signal]) -> dict[str, Limit]:
    """The scenario's expectations by name, after every check that needs no run."""
    limits = {}
    for name, entry in settings.expect.items():
        subject = entry.subject
        with under("expect", name):
            if entry.measure == "figure":
                limits[name] = _on_figure(entry, settings)
            elif subject.partition(".")[0] in NEEDS.keys() - system.components.keys() and is_figure(subject, settings):
                raise SettingError(entry.measure, f"{subject} is one number, not a signal. Write `figure: {subject}`.")
            else:
                limits[name] = replace(_on_signal(entry, system, recorded), ticks=_window(entry, settings.clock))
    return limits


def belief_warnings(limits: Mapping[str, Limit], beliefs: Mapping[Signal, Signal]) -> list[str]:
    """One for each expectation that judges what the software believes, with no true signal to hold it against."""
    found = []
    for name, limit in limits.items():
        signals = [replace(signal, index=()) for signal in limit.signals]
        if signals and all(signal in beliefs for signal in signals):
            found.append(
                f"expect.{name} judges a belief: {signals[0]} is what the on-board software takes to be so, and the "
                f"truth can be far from it. Judge {beliefs[signals[0]]}."
            )
    return found


def judged_recording(signals: Sequence[Signal], system: System, clock: Clock, room: int) -> Recording:
    """The signals at every step, or as often as `room` values allow."""
    if not (signals := list(dict.fromkeys(signals))):
        return Recording([], clock.last)
    width = 1 + sum(len(system.port(signal).elements) for signal in signals)
    spans = max(1, min(room, MOST_JUDGED_VALUES) // width - 1)
    return Recording(signals, math.ceil(clock.last / spans))


def check_window(limit: Limit, clock: Clock, period: int) -> None:
    """Refuse a window that falls between the steps that can be kept."""
    first, last = limit.ticks
    if limit.reading and last < clock.last and last // period * period < first:
        raise InputError(
            f"this long run is judged every {clock.span(period):g} s, and the window lies between two such times. "
            "Widen it, or shorten the run."
        )


def judge_limit(
    limit: Limit, trace: Trace, clock: Clock, period: int, figures: Mapping[str, float], *, complete: bool
) -> Verdict:
    """The verdict on a run, recorded by `judged_recording` every `period` ticks."""
    entry, unit = limit.entry, "" if limit.unit == "1" else f" {limit.unit}"
    value, time, absent = math.nan, None, False
    if complete and limit.reading:
        start, end = (clock.time(tick) for tick in limit.ticks)
        slack = _ON_A_STEP * clock.step
        inside = slice(*np.searchsorted(trace.time_s, [start - slack, end + slack]))
        window = Trace(trace.time_s[inside], {signal: trace.signals[signal][inside] for signal in limit.signals})
        value, time = _measure(entry.measure, window.time_s, limit.curve(window))
    elif complete:
        value, absent = figures.get(entry.subject, math.nan) * limit.gain, entry.subject not in figures

    low = -math.inf if entry.at_least is None else entry.at_least - _ROUNDING * abs(entry.at_least)
    high = math.inf if entry.at_most is None else entry.at_most + _ROUNDING * abs(entry.at_most)
    passed = math.isfinite(value) and low <= value <= high
    measured, at = _in_words(limit), "" if time is None else f" at t = {time:.10g} s"
    if not complete:
        found = "was not measured, since the run stopped early"
    elif absent:
        found = "has no value in this run"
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
    lead = {"final": "final ", "max": "largest ", "min": "smallest ", "rms": "RMS of the ", "figure": ""}
    return lead[entry.measure] + limit.quantity + "".join(window)


def _measure(measure: str, time: Array, values: Array) -> tuple[float, float | None]:
    """The number, and the time that it belongs to."""
    if not (finite := np.isfinite(values)).all():
        return math.nan, float(time[finite.argmin()])
    if measure == "rms":
        peak = float(np.abs(values).max())
        if len(time) == 1 or not peak:
            return peak, None
        return peak * math.sqrt(np.trapezoid((values / peak) ** 2, time) / (time[-1] - time[0])), None
    row = -1 if measure == "final" else int(values.argmax() if measure == "max" else values.argmin())
    return float(values[row]), float(time[row])


def _on_figure(entry: Expectation, settings: SystemSettings) -> Limit:
    name = entry.subject
    if not is_figure(name, settings):
        group, names = name.partition(".")[0], figure_names(settings)
        if group in NEEDS and not any(other.startswith(f"{group}.") for other in names):
            raise SettingError(
                "figure", f"only a scenario with {NEEDS[group]} has this figure. Limit a signal instead."
            )
        hint = suggestion(name, names) if names else f"Only a scenario with {' or '.join(NEEDS.values())} has any."
        raise SettingError("figure", f"there is no figure {name!r}. {hint}")
    own = figure_unit(name)
    unit = entry.unit or own
    with under("unit"):
        return Limit(entry, name, unit, gain=_scaling(name, own, unit)[0])


def _on_signal(entry: Expectation, system: System, recorded: Sequence[Signal]) -> Limit:
    name, wanted = entry.subject, entry.distance_from
    with under(entry.measure):
        signal = find_signal(system, recorded, name)
    port = system.port(signal)
    other = None
    if wanted:
        with under("distance_from"):
            other = _wanted(wanted, name, port, system, recorded)
        origin = wanted.signal or _numbers(wanted.value or [])
        if other is not None and _is_attitude(signal, port, entry.unit):
            return _on_angle(entry, f"angle of {name} from {origin}", signal, other)
        quantity = f"distance of {name} from {origin}"
    else:
        quantity = f"{'value' if len(port.elements) == 1 else 'length'} of {name}"

    unit, scaling = entry.unit or port.unit or "1", (1.0, 0.0)
    if entry.unit:
        with under("unit"):
            scaling = port_scaling(name, port, entry.unit)
    if not isinstance(other, Signal):
        return Limit(entry, quantity, unit, Reading(signal, scaling), other)
    with under("distance_from"):
        its_port = system.port(other)
        alike = its_port.unit == port.unit or not its_port.unit
        its_scaling = scaling if alike else port_scaling(str(other), its_port, unit)
    return Limit(entry, quantity, unit, Reading(signal, scaling), Reading(other, its_scaling))


def _wanted(wanted: Wanted, name: str, port: Port, system: System, recorded: Sequence[Signal]) -> Signal | Array:
    other = find_signal(system, recorded, wanted.signal) if wanted.signal is not None else np.array(wanted.value, float)
    size = len(system.port(other).elements if isinstance(other, Signal) else other)
    if size != len(port.elements):
        raise InputError(f"has {size} value{'s' * (size > 1)}, and {name} has {len(port.elements)}. Give as many.")
    return other


def _is_attitude(signal: Signal, port: Port, unit: str | None) -> bool:
    """A quaternion by its name, or four plain numbers whose distance is asked for as an angle."""
    with under("unit"):
        return is_quaternion(signal, port) or bool(
            port.shape == (4,) and port.unit in ("", "1") and unit and conversion("rad", unit)
        )


def _on_angle(entry: Expectation, quantity: str, signal: Signal, other: Signal | Array) -> Limit:
    if not entry.unit:
        raise SettingError("distance_from", "the distance between attitudes is an angle. Add `unit: deg` or rad.")
    if not isinstance(other, Signal) and not other.any():
        raise SettingError("distance_from", "a zero quaternion is no attitude. Give [w, x, y, z].")
    with under("unit"):
        gain = _scaling("the angle", "rad", entry.unit)[0]
    wanted = Reading(other) if isinstance(other, Signal) else other
    return Limit(entry, quantity, entry.unit, Reading(signal), wanted, is_angle=True, gain=gain)


def port_scaling(name: str, port: Port, unit: str) -> Scaling:
    """Gain and offset from a port's values to `unit`."""
    if unit == port.unit:
        return 1.0, 0.0
    if not port.unit and not conversion("1", unit):
        raise InputError(f"{name} states no unit. Give it one in its port map, or remove this one.")
    return _scaling(name, port.unit or "1", unit, port.measure)


def _scaling(name: str, own: str, unit: str, measure: Unit | str = "") -> Scaling:
    scaling = conversion(measure or own, unit)
    if scaling is None:
        its = "a plain number" if own == "1" else f"in {own}"
        raise InputError(f"{name} is {its}, and {unit} is of another dimension. Correct the unit.")
    return scaling


def _numbers(values: Sequence[float]) -> str:
    listed = ", ".join(f"{value:g}" for value in values)
    return listed if len(values) == 1 else f"[{listed}]"


def _window(entry: Expectation, clock: Clock) -> tuple[int, int]:
    start, end = entry.from_s or 0.0, clock.duration if entry.until_s is None else entry.until_s
    for key, time in (("from_s", start), ("until_s", end)):
        if time > clock.duration:
            raise SettingError(key, f"the run ends before this, at {clock.duration:g} s. Make it earlier.")
    first = min(math.ceil(start / clock.step - _ON_A_STEP), clock.last)
    last = clock.last if end == clock.duration else math.floor(end / clock.step + _ON_A_STEP)
    if start > end or first > last:
        raise SettingError(
            "until_s", f"the window from {start:g} s to {end:g} s holds no step of {clock.step:g} s. Widen it."
        )
    return first, last
