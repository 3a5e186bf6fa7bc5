"""The states of a linear model, from what a component holds.

A quaternion gives way to three angles, in which the model is the same wherever the reference has got to.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...fmus.instances import Instance
from ...fmus.ports import FmuVariable, Port
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import rotation_by_quaternion
from ..cosimulation.system import Component, Signal
from ..parts.signals import ATTITUDE, PLANT, RATE
from .tangents import Perturbed

ATTITUDE_ERROR = Signal(PLANT, "attitude_error_body")
_UNIT_LENGTH = 0.01


def has_attitude(component: Component | None) -> bool:
    return bool(component and component.name == PLANT and {ATTITUDE.port, RATE.port} <= component.ports.keys())


def value_at(port: Port, instance: Instance) -> Array:
    return np.array([element.in_port(instance.get([element.variable])[element.index]) for element in port.elements])


def angles_of(quaternion: Array, change: Array) -> Array:
    """The small rotations in body axes that these columns of changes make."""
    return np.asarray(evaluate(rotation_by_quaternion, quaternion).reshape(3, 4) @ change)


class Coordinates:
    def __init__(self, component: Component, part: Perturbed, instance: Instance) -> None:
        self._component, self._part, self._instance = component, part, instance
        self._owners = np.array([v for v in part.held for _ in range(v.size)], dtype=object)
        names = [f"{component.name}.{v.name}{_subscript(index)}" for v in part.held for index in np.ndindex(v.shape)]
        self._attitudes: list[tuple[NDArray[np.intp], Callable[[], Array]]] = []  # the elements, and the angles by all
        dropped = []
        for label, made_of, angles in self._candidates():
            if len(taken := np.flatnonzero(made_of)) in (3, 4) and np.isfinite(angles()).all():
                self._attitudes.append((taken, angles))
                dropped += taken[3:].tolist()
                for axis, at in enumerate(taken[:3], start=1):
                    names[at] = f"{label}[{axis}]"
        self._kept = np.delete(np.arange(len(names)), dropped)
        self.names = [names[at] for at in self._kept]

    def _candidates(self) -> list[tuple[str, NDArray[np.bool], Callable[[], Array]]]:
        if not has_attitude(self._component):
            named = [v for v in self._part.held if v.shape == (4,) and "_q_" in f"_{v.name}"]
            return [
                (f"{self._component.name}.{v.name}_error", self._owners == v, partial(self._own_angles, v))
                for v in named
                if abs(np.linalg.norm(self._instance.get([v])) - 1) < _UNIT_LENGTH
            ]
        if not self._part.slopes.continuous:
            raise InputError("the plant is a sampled model. Give it differential equations.")
        made_of = np.asarray(self._by_states(ATTITUDE.port).any(axis=0))
        for owner in set(self._owners[made_of]):  # a normalised output does not depend on the element along it
            made_of |= (self._owners == owner) & (owner.size == 4)
        return [(str(ATTITUDE_ERROR), made_of, self._plant_angles)]

    def _by_states(self, port: str) -> Array:
        return self._part.by_states(self._component.ports[port].elements)

    def _own_angles(self, variable: FmuVariable) -> Array:
        own = np.eye(len(self._owners))[self._owners == variable]
        return angles_of(self._instance.get([variable]), own)

    def _plant_angles(self) -> Array:
        attitude = value_at(self._component.ports[ATTITUDE.port], self._instance)
        return angles_of(attitude, self._by_states(ATTITUDE.port))

    def behind(self, *signals: Signal) -> NDArray[np.bool]:
        """The states that these outputs of a plant consist of."""
        ports = self._component.ports if has_attitude(self._component) else {}
        outputs = [s.port for s in signals if s.port in ports and ports[s.port].causality != "input"]
        rows = np.vstack([np.zeros(len(self._owners)), *map(self._by_states, outputs)])
        return np.asarray(rows[:, self._kept].any(axis=0))

    def reduction(self) -> Array:
        """The states by what it holds, at the point where the component now is."""
        matrix = np.eye(len(self._owners))
        for taken, angles in self._attitudes:
            matrix[taken[:3]] = angles()
        return matrix[self._kept]

    def lift(self) -> Array:
        """And what it holds by the states."""
        matrix = np.eye(len(self._owners))
        for taken, angles in self._attitudes:
            matrix[np.ix_(taken, taken[:3])] = np.linalg.pinv(angles()[:, taken])
        return matrix[:, self._kept]


def _subscript(index: tuple[int, ...]) -> str:
    return f"[{','.join(str(i + 1) for i in index)}]" if index else ""
