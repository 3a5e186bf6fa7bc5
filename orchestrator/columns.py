"""The columns of timeseries.csv."""

import numpy as np

from ..fmus.ports import Port
from ..models.arrays import Array
from ..units import unit_suffix
from .master import Trace
from .signals import ATTITUDE, POSITION, RATE, VELOCITY
from .system import Signal, System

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
    """x, y, z for a vector that is named for its frame; w, x, y, z for a quaternion; else numbers from 1."""
    if port.shape == (3,) and signal.port.endswith(("_body", "_inertial", "_orbital", "_sensor")):
        return list("xyz")
    if port.shape == (4,) and signal.port.startswith("q_"):
        return list("wxyz")
    return ["_".join(str(i + 1) for i in index) for index in np.ndindex(port.shape)]


def columns_of(system: System, trace: Trace) -> dict[str, Array]:
    """Time, the plant's motion, and then every other recorded signal."""
    columns = {"t_s": trace.time_s}
    for signal in dict.fromkeys([*(signal for signal in _STANDARD if signal in trace.signals), *trace.signals]):
        names = column_names(signal, system.port(signal))
        for name, values in zip(names, trace.signals[signal].reshape(-1, len(names)).T, strict=True):
            while name in columns:  # two ports can spell one name, as a[1] and a_1 do
                name += "'"
            columns[name] = values
    return columns
