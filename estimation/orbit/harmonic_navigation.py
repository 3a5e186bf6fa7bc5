"""The on-board navigator, run over a recorded series."""

from dataclasses import dataclass, field
from functools import cache

import casadi as ca
import numpy as np

from ...fmus.layout import column
from ...fmus.native import Rowwise, compiled, over_rows
from ...models.core.arrays import Array
from ...models.core.declaration import equations_of
from ...models.onboard.navigator import harmonic_navigator, navigator_parameters
from ...telemetry.records import Series
from ..least_squares import Mask

_CHUNK = 20_000  # samples whose hidden states are held at once


@dataclass(frozen=True)
class Track:
    """What the navigator gave at each sample, from that sample and those before it."""

    positions: Array = field(repr=False)  # (n, 3), TEME
    velocities: Array = field(repr=False)
    field_orbital: Array = field(repr=False)
    settled: Mask = field(repr=False)


def run_navigator(series: Series, period: float, inclination: float) -> Track:
    """Step `harmonic_navigator` from a cold start, once per sample. The prior is in s and rad."""
    values = navigator_parameters(period, inclination, series.dates[0])
    declared = equations_of(harmonic_navigator()).having("parameter")
    parameters = np.concatenate([values[parameter.name].ravel() for parameter in declared])
    start, step = _stepper()
    carried, times = np.array(start(0, parameters)).ravel(), series.dates - series.dates[0]
    outputs = np.empty((len(times), 10))
    for first in range(0, len(times), _CHUNK):
        part = slice(first, first + _CHUNK)
        rows = step(carried, times[part], series.values[part], parameters)
        carried, outputs[part] = rows[-1], rows[:, : outputs.shape[1]]
    return Track(outputs[:, :3], outputs[:, 3:6], outputs[:, 6:9], outputs[:, 9] > 0)


@cache
def _stepper() -> tuple[ca.Function, Rowwise]:
    """The start, and the compiled step, of a vector that holds the outputs and then the states."""
    model = harmonic_navigator()
    equations = equations_of(model)
    states, reading = equations.having("state"), equations.variables["field_sensor"]
    parameters, outputs = (column([v.value for v in equations.having(role)]) for role in ("parameter", "output"))
    unwired = [variable for variable in equations.having("input") if variable is not reading]
    after = ca.substitute(
        column([outputs, *(equations.updates[state.name] for state in states)]),
        column([variable.value for variable in unwired]),
        column([ca.SX(variable.start) for variable in unwired]),
    )
    before = column([ca.SX.sym("outputs", outputs.numel()), *(state.value for state in states)])
    begun = column([ca.SX.zeros(outputs.numel()), *(equations.starts[state.name] for state in states)])
    step = ca.Function("harmonic_navigator_step", [before, model.time, reading.value, parameters], [ca.cse(after)])
    start = ca.Function("harmonic_navigator_start", [model.time, parameters], [begun])
    return start, over_rows(compiled("navigator", [step])[0], carry=True)
