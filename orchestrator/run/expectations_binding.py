"""A scenario's `expect:` entries, bound to its signals and figures before the run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.ports import Port
from ...fmus.sources import DeclaredSource
from ...models.core.arrays import Array
from ...units import Measure, conversion
from ..cosimulation.clock import Clock
from ..cosimulation.system import Signal, System
from ..parts.keys import SettingError, under
from ..parts.signals import KNOWLEDGE, POINTING
from ..scenario.expect import INDICES, Expectation, Wanted
from ..scenario.settings import SystemSettings
from .columns import find_signal, is_quaternion
from .expectations import ON_A_STEP, Limit, Reading, Scaling
from .figures import NEEDS, figure_names, figure_unit, is_figure

_WITHOUT_JUDGE = {
    POINTING: "this scenario has no pointing target, so there is no pointing error. Add a controller that points, or "
    "state your own controller's target at the scenario's top level, as in `pointing: {targets: {mode: nadir}}`.",
    KNOWLEDGE: "this scenario estimates no attitude, so there is no knowledge error. Add an `estimator`.",
}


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
                limits[name] = _with_span(_on_signal(entry, system, recorded), settings.clock)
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
        signal = _find(system, recorded, name)
        if entry.measure in INDICES:
            signal = _error_vector(entry, signal, system)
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
    if entry.measure in INDICES:
        index = entry.measure.upper().replace("P", "K" if _is_knowledge_error(signal, system) else "P")
        quantity = f"{index} of {name}" + (f" minus {origin}" if wanted else "")
        quantity += f" over {entry.window_s:g} s" if entry.window_s else ""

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


def _find(system: System, recorded: Sequence[Signal], text: str) -> Signal:
    component = text.strip().partition(".")[0]
    if component in _WITHOUT_JUDGE and component not in system.components:
        raise InputError(_WITHOUT_JUDGE[component])
    return find_signal(system, recorded, text)


def _error_vector(entry: Expectation, signal: Signal, system: System) -> Signal:
    """What an index is taken of: its vector for the angle X.error, and any other signal as it is."""
    name = entry.subject
    if entry.measure == "ape" and _is_knowledge_error(signal, system):
        raise InputError(f"{name} is a knowledge error, and APE is of a pointing error. Write `ake: {name}`.")
    if entry.measure == "ake" and (
        _model_of(signal, system) in ("true_pointing", "true_axis_pointing") or signal.port == "pointing_error"
    ):
        raise InputError(f"{name} is a pointing error, and AKE is of a knowledge error. Write `ape: {name}`.")
    if _is_attitude(signal, system.port(signal), entry.unit):
        raise InputError(f"{name} is an attitude, and an index is of an error. Use pointing.error or knowledge.error.")
    vectors = [port for port in ("error_target", "error_body") if port in system.components[signal.component].ports]
    return Signal(signal.component, vectors[0]) if signal.in_component == "error" and vectors else signal


def _is_knowledge_error(signal: Signal, system: System) -> bool:
    return _model_of(signal, system) == "knowledge_error"


def _model_of(signal: Signal, system: System) -> str | None:
    """A judge is known by its model, since a component of the user's may have its name."""
    source = system.components[signal.component].source
    return source.model.name if isinstance(source, DeclaredSource) else None


def _wanted(wanted: Wanted, name: str, port: Port, system: System, recorded: Sequence[Signal]) -> Signal | Array:
    other = _find(system, recorded, wanted.signal) if wanted.signal is not None else np.array(wanted.value, float)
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
    return _scaling(name, port.unit or "1", unit, port.measure if port.unit else None)


def _scaling(name: str, own: str, unit: str, measure: Measure | None = None) -> Scaling:
    scaling = measure.to(Measure(unit)) if measure else conversion(own, unit)
    if scaling is None:
        its = "a plain number" if own == "1" else f"in {own}"
        raise InputError(f"{name} is {its}, and {unit} is of another dimension. Correct the unit.")
    return scaling


def _numbers(values: Sequence[float]) -> str:
    listed = ", ".join(f"{value:g}" for value in values)
    return listed if len(values) == 1 else f"[{listed}]"


def _with_span(limit: Limit, clock: Clock) -> Limit:
    entry, slack = limit.entry, ON_A_STEP * clock.step
    with under("from_s"):
        start = clock.start if entry.from_s is None else clock.within(entry.from_s)
    with under("until_s"):
        end = clock.end if entry.until_s is None else clock.within(entry.until_s)
    first = min(math.ceil((start - clock.start) / clock.step - ON_A_STEP), clock.last)
    last = clock.last if end == clock.end else math.floor((end - clock.start) / clock.step + ON_A_STEP)
    if start > end or first > last:
        raise SettingError(
            "until_s", f"the window from {start:g} s to {end:g} s holds no step of {clock.step:g} s. Widen it."
        )
    return replace(limit, ticks=(first, last), span_s=(clock.time(first) - slack, clock.time(last) + slack))
