"""A running component's derivatives: from its equations if it is declared, and else from its FMU."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Protocol

import casadi as ca
import numpy as np

from ...errors import InputError
from ...fmus.foreign import ForeignSource
from ...fmus.instances import CoSimulation, Instance
from ...fmus.layout import column
from ...fmus.model_exchange import ModelExchange
from ...fmus.ports import FmuVariable
from ...fmus.sources import DeclaredSource
from ...models.core.arrays import Array
from ...models.core.declaration import Model, Variable, equations_of
from ...models.library import library
from ..cosimulation.system import Component

Overrides = Mapping[str, float]  # values of parameters, for the derivatives alone
_ASIDE, _KINK = 1e-12, 1e-3  # relative: a move that changes no smooth slope, and a change that is no rounding


class Slopes(Protocol):
    """Each matrix has a column for each element of the states, and then of the inputs."""

    states: list[FmuVariable]
    inputs: list[FmuVariable]
    outputs: list[FmuVariable]  # those that are no states
    continuous: bool
    has_sampled_states: bool
    exact: bool
    kinked: bool  # the slopes on the two sides of a point have differed

    def of_flow(self, time: float, step: float) -> Array:
        """Of the states' rates, and then of a continuous model's outputs."""

    def of_sample(self, time: float, step: float) -> Array | None:
        """Of the states after the updates at the start of a step, and then of a sampled model's outputs."""


def offers_derivatives(source: ForeignSource) -> bool:
    description = source.interface.description
    return source.kind == "model exchange" or bool(description.coSimulation.providesDirectionalDerivative)


def is_ours(component: Component) -> bool:
    return isinstance(component.source, DeclaredSource) and component.source.model.name in library()


def check_differentiable(component: Component) -> None:
    source = component.source
    if not (isinstance(source, DeclaredSource) or (isinstance(source, ForeignSource) and offers_derivatives(source))):
        raise InputError(
            f"{component.name} ({source.label}) has no derivatives. Give it as a declared or a Modelica model, or as "
            "an FMU with model exchange or directional derivatives."
        )


def slopes_of(component: Component, instance: Instance, used: Sequence[FmuVariable], overrides: Overrides) -> Slopes:
    """`used` are the variables that are perturbed or read, of which a foreign FMU is asked for no more."""
    if isinstance(component.source, DeclaredSource):
        return _FromEquations(component.source, instance, used, overrides)
    assert isinstance(component.source, ForeignSource) and isinstance(instance, CoSimulation)
    return _FromFmu(component.name, component.source, instance, used)


class _FromEquations:
    """Noise is at its mean, and tables keep their rows."""

    def __init__(
        self, source: DeclaredSource, instance: Instance, used: Sequence[FmuVariable], overrides: Overrides
    ) -> None:
        self._model, self._instance, self._overrides = source.model, instance, overrides
        self._equations = equations = equations_of(source.model)
        self._variables = {name: source.ports[name].elements[0].variable for name in equations.variables}
        self.continuous, self.exact, self.kinked = bool(equations.derivatives), True, False
        self.has_sampled_states = len(equations.derivatives) < len(equations.having("state"))
        self.states = [self._variables[state.name] for state in _perturbed_states(source.model)]
        self.outputs = [self._variables[output.name] for output in equations.having("output")]
        names = {variable.name for variable in used}
        self.inputs = [self._variables[v.name] for v in _given(source.model) if v.name in names and v.role != "state"]

    def of_flow(self, time: float, step: float) -> Array:
        return self._jacobian(True, time, step)

    def of_sample(self, time: float, step: float) -> Array:
        return self._jacobian(False, time, step)

    def _jacobian(self, flow: bool, time: float, step: float) -> Array:
        given = _given(self._model)
        read = self._instance.get([self._variables[variable.name] for variable in given])
        parts = np.split(read, np.cumsum([variable.size for variable in given])[:-1])
        values = {v.name: 0 * part + self._overrides.get(v.name, part) for v, part in zip(given, parts, strict=True)}
        lookups, point = self._equations.lookups, np.concatenate([[time, step], *values.values()])
        locate, forward = _functions(self._model, flow)
        rows = np.zeros(locate.numel_in(1))
        for _ in lookups:  # an index may use another table's row
            indices = np.nan_to_num(locate(point, rows).full().ravel())
            tables = [
                values[t.name].reshape(t.shape) if isinstance(t := item.table, Variable) else t for item in lookups
            ]
            rows = np.hstack([t[int(np.clip(i, 0, len(t) - 1))] for t, i in zip(tables, indices, strict=True)])
        first = dict(zip(values, np.cumsum([2, *map(len, parts)]), strict=False))
        columns = [first[v.name] + index for v in (*self.states, *self.inputs) for index in range(v.size)]
        seeds = np.zeros((len(point), len(columns) + 1))
        seeds[columns, range(len(columns))] = 1
        found = np.asarray(forward(point, rows, seeds).full()[:, :-1])
        if self._model.name not in library():
            aside = (seeds @ np.linspace(1, 2, seeds.shape[1])) * _ASIDE * (np.abs(point) + 1e-3)
            above, below = (forward(point + side * aside, rows, seeds).full()[:, :-1] for side in (1, -1))
            self.kinked |= bool((np.abs(above - below) > _KINK * (np.abs(above) + np.abs(below) + _KINK)).any())
        return found


def _perturbed_states(model: Model) -> list[Variable]:
    """Our filters keep their gains, whose change would multiply an innovation that is zero on average.

    The batch of a cold start is kept too.
    """
    states = equations_of(model).having("state")
    return [state for state in states if not (model.name in library() and re.search("covariance|^batch_", state.name))]


def _given(model: Model) -> list[Variable]:
    return [variable for variable in equations_of(model).variables.values() if variable.role != "output"]


@lru_cache(maxsize=64)
def _functions(model: Model, flow: bool) -> tuple[ca.Function, ca.Function]:
    """The tables' indices, and a directional derivative: a whole Jacobian of a filter would take seconds to form."""
    equations = equations_of(model)
    states = _perturbed_states(model)
    if flow:
        results = [equations.derivatives.get(state.name, ca.SX.zeros(state.size)) for state in states]
    else:
        results = [equations.updates.get(state.name, state.value) for state in states]
    results += [output.value for output in equations.having("output") if flow or not equations.derivatives]
    point = column([model.time, model.step, *(variable.value for variable in _given(model))])
    rows, seed = column([lookup.row for lookup in equations.lookups]), ca.SX.sym("seed", point.numel())
    normals, uniforms = column(equations.normals), column(equations.uniforms)
    result, indices = ca.substitute(
        [column(results), column([lookup.index for lookup in equations.lookups])],
        [normals, uniforms],
        [ca.SX.zeros(normals.numel()), 0.5 * ca.SX.ones(uniforms.numel())],
    )
    forward = ca.Function("forward", [point, rows, seed], [ca.densify(ca.jtimes(result, point, seed))])
    return ca.Function("locate", [point, rows], [indices]), forward


class _FromFmu:
    continuous, has_sampled_states, kinked = True, False, False

    def __init__(self, name: str, source: ForeignSource, instance: CoSimulation, used: Sequence[FmuVariable]) -> None:
        self._instance, self.states = instance, source.continuous_states()
        self.exact = instance.offers_derivatives
        floats = [variable for variable in used if variable.type.startswith(("Real", "Float"))]
        for variable in (variable for variable in floats if not variable.continuous and not variable.fixed):
            raise InputError(f"{name}.{variable.name} is discrete, so its FMU has no derivative for it.")
        self.inputs = [variable for variable in floats if variable.causality == "input"]
        self.outputs = [v for v in floats if v.continuous and v not in (*self.inputs, *self.states)]

    def of_flow(self, time: float, step: float) -> Array:
        if isinstance(self._instance, ModelExchange):
            state = self._instance.get(self.states) if self.states else np.empty(0)
            return self._instance.linearise(time, state, self.inputs, self.outputs)
        return self._instance.directional_derivatives(self.inputs, self.outputs)

    def of_sample(self, time: float, step: float) -> None:
        return None
