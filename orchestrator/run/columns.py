"""The columns of timeseries.csv."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from ...errors import InputError, suggestion
from ...fmus.ports import Port
from ...models.core.arrays import Array
from ...units import unit_suffix
from ..cosimulation.master import Trace
from ..cosimulation.system import Signal, System
from ..parts.signals import ATTITUDE, POSITION, RATE, VELOCITY

TIME = "t_s"

_STANDARD = {
    ATTITUDE: ["qw", "qx", "qy", "qz"],
    RATE: ["wx_rad_s", "wy_rad_s", "wz_rad_s"],
    POSITION: ["x_m", "y_m", "z_m"],
    VELOCITY: ["vx_m_s", "vy_m_s", "vz_m_s"],
}


def column_names(signal: Signal, port: Port) -> list[str]:
    """A name per element: the plant's motion by short names, the rest as ``COMPONENT.PORT_ELEMENT_UNIT``."""
    if signal in _STANDARD:
        return _STANDARD[signal]
    return [f"{signal}{element and '_'}{element}{unit_suffix(port.unit)}" for element in element_names(signal, port)]


def element_names(signal: Signal, port: Port) -> list[str]:
    """x, y, z for a vector that is named for its frame; w, x, y, z for a quaternion; else its indices."""
    if port.shape == (3,) and signal.port.endswith(("_body", "_inertial", "_orbital", "_sensor")):
        return list("xyz")
    if port.shape == (4,) and signal.port.startswith("q_"):
        return list("wxyz")
    return ["_".join(map(str, index)) for index in port.indices]


def is_quaternion(signal: Signal, port: Port) -> bool:
    """Four plain numbers under a name such as q, q_inertial_from_body, quaternion or attitude."""
    named = re.search(r"(^|[._])(q|quat|quaternion|attitude)($|_)", signal.port, re.IGNORECASE)
    return port.shape == (4,) and port.unit in ("", "1") and bool(named)


def column_layout(system: System, signals: Collection[Signal]) -> dict[Signal, list[str]]:
    """Each signal's columns, with the plant's motion first."""
    layout: dict[Signal, list[str]] = {}
    taken = {TIME}
    for signal in dict.fromkeys([*(signal for signal in _STANDARD if signal in signals), *signals]):
        layout[signal] = []
        for name in column_names(signal, system.port(signal)):
            while name in taken:  # two ports can spell one name, as a[1] and a_1 do
                name += "'"
            taken.add(name)
            layout[signal].append(name)
    return layout


def columns_of(system: System, trace: Trace) -> dict[str, Array]:
    """Time, the plant's motion, and then every other recorded signal."""
    columns = {TIME: trace.time_s}
    for signal, names in column_layout(system, trace.signals).items():
        columns.update(zip(names, trace.signals[signal].reshape(-1, len(names)).T, strict=True))
    return columns


def column_elements(system: System, signals: Collection[Signal]) -> dict[str, Signal]:
    """The one element that each column holds."""
    return {
        name: replace(signal, index=signal.index or index)
        for signal, names in column_layout(system, signals).items()
        for name, index in zip(names, system.port(signal).indices, strict=True)
    }


def find_signal(system: System, recorded: Sequence[Signal], text: str) -> Signal:
    """The port or element that `text` names: as COMPONENT.PORT, as COMPONENT.PORT[N], or by its column."""
    signal = Signal.parse(text) if "." in text else None
    if signal and signal.component in system.components:
        ports = system.components[signal.component].ports
        if signal.port in ports or signal.in_component in ports or replace(signal, index=()) in system.shown:
            if not system.port(signal).numeric:
                raise InputError(f"{signal} is not a number. Choose another signal.")
            return signal
    offered = [
        Signal(component.name, name)
        for component in system.components.values()
        for name, port in component.ports.items()
        if port.causality != "parameter" and port.numeric
    ]
    columns = column_elements(system, [*recorded, *offered])
    if text not in columns:
        known = dict.fromkeys([*map(str, [*recorded, *offered]), *columns])
        raise InputError(f"there is no signal or column {text!r}. {suggestion(text, known)}")
    return columns[text]
