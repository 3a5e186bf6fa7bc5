"""Perturbations, carried along a running system. A tangent has a row per element and a column per cause."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ...fmus.ports import Element, FmuVariable
from ...models.core.arrays import Array
from ..cosimulation.loops import ReferenceLoop, perform
from ..cosimulation.schedule import Kind, Operation
from .slopes import Slopes


def product(matrix: Array, tangent: Array) -> Array:
    """In which a row with no derivative spoils only the rows that depend on it."""
    if np.isfinite(result := matrix @ tangent).all():
        return np.asarray(result)
    result = np.nan_to_num(matrix) @ np.nan_to_num(tangent)
    result[~np.isfinite(matrix).all(axis=1) | (matrix[:, ~np.isfinite(tangent).all(axis=1)] != 0).any(axis=1)] = np.nan
    return np.asarray(result)


class Perturbed:
    """One component. Between steps it holds its states, and its inputs or, if it is sampled, its outputs."""

    def __init__(self, slopes: Slopes, time: float, step: float, *, between_steps: bool) -> None:
        self.slopes, self._time, self._step = slopes, time, step
        self.held = [*slopes.states, *(slopes.inputs if slopes.continuous else slopes.outputs) * between_steps]
        self.tangents: dict[FmuVariable, Array] = {}
        self.added: dict[FmuVariable, Array] = {}  # to its inputs, from outside
        self._flow: Array | None = None

    @property
    def flow(self) -> Array:
        if self._flow is None:
            self._flow = self.slopes.of_flow(self._time, self._step)
        return self._flow

    def begin(self, rows: Array) -> Array:
        """Take the first rows as the tangents of what it holds, and return the rest."""
        self._width = rows.shape[1]
        self.tangents = {v: np.zeros((v.size, self._width)) for v in (*self.slopes.inputs, *self.slopes.outputs)}
        self._spread(self.held, rows)
        return rows[sum(variable.size for variable in self.held) :]

    def holdings(self) -> Array:
        return np.vstack([np.zeros((0, self._width)), *(self.tangents[variable] for variable in self.held)])

    def by_states(self, elements: Sequence[Element]) -> Array:
        """A port's derivatives by the states, with a column for each element that it holds."""
        probe, states = copy(self), sum(variable.size for variable in self.slopes.states)
        probe.added, probe._flow = {}, self.flow
        probe.begin(np.diag(np.arange(sum(variable.size for variable in self.held)) < states).astype(float))
        return probe.port(elements)

    def _stacked(self, variables: Sequence[FmuVariable]) -> Array:
        return np.vstack([np.zeros((0, self._width)), *(self.tangents[v] + self.added.get(v, 0) for v in variables)])

    def _spread(self, variables: Sequence[FmuVariable], rows: Array) -> None:
        self.tangents.update(zip(variables, np.split(rows, np.cumsum([v.size for v in variables])), strict=False))

    def _apply(self, matrix: Array) -> Array:
        return product(matrix, self._stacked([*self.slopes.states, *self.slopes.inputs]))

    def read(self, variable: FmuVariable) -> Array:
        if self.slopes.continuous and variable in self.slopes.outputs:
            self._spread(self.slopes.outputs, self._apply(self.flow[sum(v.size for v in self.slopes.states) :]))
        return self._stacked([variable]) if variable in self.tangents else np.zeros((variable.size, self._width))

    def port(self, elements: Sequence[Element]) -> Array:
        rows = {variable: self.read(variable) for variable in {element.variable for element in elements}}
        return np.array([element.gain * rows[element.variable][element.index] for element in elements])

    def rates(self) -> None:
        """Replace the states' tangents by their time derivatives."""
        self._spread(self.slopes.states, self._apply(self.flow))

    def was_set(self, *, readable: bool) -> None:
        self._flow = None if readable else self._flow

    def before_step(self, time: float, step: float) -> None:
        self._time, self._step = time, step
        if (sample := self.slopes.of_sample(time, step)) is not None:
            self._spread(
                [*self.slopes.states, *self.slopes.outputs * (not self.slopes.continuous)], self._apply(sample)
            )
        self._early = self.flow if self.slopes.continuous else None

    def after_step(self) -> None:
        """The mean of the derivatives at both ends is exact to second order in how far the reference moves."""
        self._time, self._flow = self._time + self._step, None
        if self._early is not None:
            size, mean = sum(v.size for v in self.slopes.states), (self._early + self.flow) / 2
            square = np.zeros((mean.shape[1],) * 2)
            square[:size] = np.nan_to_num(mean[:size])
            moved = expm(square * self._step)[:size]
            moved[~np.isfinite(mean[:size]).all(axis=1)] = np.nan
            self._spread(self.slopes.states, self._apply(moved))


@dataclass(frozen=True)
class Injection:
    """A perturbation that is added to an element of an output, which may first be cut from those that it feeds."""

    component: str
    element: Element
    column: int
    cuts: bool


def carry(
    loop: ReferenceLoop, parts: Mapping[str, Perturbed], bus: Array, injections: Sequence[Injection], item: Operation
) -> None:
    """Perform one operation, on the running components and on their tangents."""
    schedule, tick, part = loop.schedule, loop.cursor.tick, parts.get(item.component)
    if part and item.kind == Kind.STEP:
        part.before_step(schedule.clock.time(tick) + item.lead, item.step_at(tick))
    perform(schedule, loop.instances, item, tick)
    if not part:
        return
    if item.kind == Kind.STEP:
        part.after_step()
        return
    slots, gather, first = item.transfer.slots, item.transfer.gather, 0
    if item.kind == Kind.SET:
        bus[slots] = gather.gains[:, None] * bus[gather.slots]
    for variable in item.variables:
        own, first = slots[first : first + variable.size], first + variable.size
        if item.kind == Kind.SET and variable in part.slopes.inputs:
            part.tangents[variable] = bus[own]
        bus[own] = part.read(variable)
        for each in injections:
            if (each.component, each.element.variable) == (item.component, variable):
                bus[own[each.element.index]] *= not each.cuts
                bus[own[each.element.index], each.column] += 1 / each.element.gain
