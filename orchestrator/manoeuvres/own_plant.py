"""Planning for a user's plant: its own equations where it shows them, and else its runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca
import numpy as np

from ...control.planning.adaptation import Observe, Observed
from ...control.planning.dynamics import conditions_at, dynamics_of, start_state
from ...control.planning.manoeuvre import Manoeuvre
from ...control.planning.motion import Slew
from ...control.planning.profiles import ControlProfile
from ...control.planning.sensitivity import influence_of
from ...fmus.foreign import ForeignSource
from ...fmus.layout import column
from ...fmus.model_exchange import ModelExchange
from ...fmus.ports import Element, FmuVariable, port_of
from ...fmus.sources import DeclaredSource
from ...models.core.arrays import Array
from ...models.core.declaration import Model, equations_of
from ..cosimulation.initialisation import set_values
from ..cosimulation.isolation import CAN_ISOLATE, run_isolated
from ..cosimulation.master import cosimulate
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Component, Signal, System
from ..parts.signals import ATTITUDE, PLANT, RATE, wheel_momentum_signal
from ..scenario.settings import Settings
from .loading import playing
from .reorientation import Posed, Splines, coast_recording, slew_of, slew_recording

_SPANS = 300  # of a run that is fitted and linearised
_MOST_SOLVER_STEPS = 300  # a plant that needs more over the manoeuvre, at rest, is too stiff for the planner's grid


def on_own_equations(settings: Settings, system: System, ours: Manoeuvre) -> Manoeuvre | None:
    """The manoeuvre on the equations of a declared plant, if the planner can use them."""
    plant = system.components[PLANT]
    if not isinstance(plant.source, DeclaredSource) or any(name not in plant.ports for name in ours.inputs):
        return None
    model = _in_our_terms(plant.source.model, plant, ours.inputs)
    if model is None:
        return None
    dynamics = dynamics_of(replace(ours, plant=model))
    values = {f"own_{variable.name}": np.asarray(value) for variable, value in plant.given_values().items()}
    variables = {f"own_{variable.name}": variable for variable in _variables(plant)}
    others = [variable.name for variable in (*dynamics.givens, *dynamics.states[2:]) if variable.role != "parameter"]
    watched, signals = _watching(system, [variables[name] for name in others if name in variables])
    recording = coast_recording(settings.clock, signals)
    coast = cosimulate(watched, settings.clock, [recording])
    if coast.failure:
        return None
    trace = coast.traces[0]
    held = [signal for signal in signals if variables[signal.port].causality == "input"]
    starts = {signal.port: rows[0] for signal, rows in trace.signals.items()}
    theirs = Splines(trace, held, settings.step_s)

    def surroundings(times: Array) -> Mapping[str, Array]:
        return {**ours.surroundings(times), **theirs(times)}

    own = replace(
        ours, plant=model, parameters={**ours.parameters, **values}, surroundings=surroundings, other_starts=starts
    )
    return own if _suits_planner(own, settings.duration_s) else None


def observer(ours: Posed) -> Observe:
    """Runs that also give the states along the way, and a model-exchange FMU's own linearisation."""
    plant, driven = ours.system.components[PLANT], ours.manoeuvre.inputs
    source = plant.source
    exchange = isinstance(source, ForeignSource) and source.kind == "model exchange" and {*driven} <= {*plant.ports}
    states = source.continuous_states() if isinstance(source, ForeignSource) and exchange else []
    inputs = [variable for variable in _variables(plant) if variable.causality == "input" and variable.continuous]
    wheels = [wheel_momentum_signal(plant.ports)] * ("wheel_torque_body" in driven)

    def observe(profile: ControlProfile, duration: float) -> Observed | None:
        settings, system = ours.variant(duration, profile.segments)
        system, watched = _watching(system, [*states, *inputs] if exchange else [])
        samples = Recording([ATTITUDE, RATE, *wheels, *watched], -(-settings.clock.last // _SPANS))
        recordings = [slew_recording(settings, system), samples]
        if (outcome := cosimulate(playing(settings.drives, system, profile), settings.clock, recordings)).failure:
            return None
        dense, sampled = outcome.traces
        rows = [values.reshape(len(sampled.time_s), -1) for values in sampled.signals.values()]
        planned, theirs = np.hstack(rows[: 2 + len(wheels)]), rows[2 + len(wheels) :]
        influence = None
        if exchange:
            along = np.hstack(theirs[: len(states)]), np.hstack(theirs[len(states) :])
            control = [element for name in driven for element in plant.ports[name].elements]
            influence = partial(_own_influence, plant, control, inputs, sampled.time_s, *along)
        return Observed(replace(slew_of(settings.drives, dense), influence=influence), Slew(sampled.time_s, planned))

    return observe


def _variables(plant: Component) -> list[FmuVariable]:
    return list(dict.fromkeys(element.variable for port in plant.source.ports.values() for element in port.elements))


def _watching(system: System, variables: Sequence[FmuVariable]) -> tuple[System, list[Signal]]:
    """The system in which these variables of the plant can be recorded as they are, whatever its port map."""
    plant = system.components[PLANT]
    ports = {f"own_{variable.name}": port_of([variable], variable.shape) for variable in variables}
    components = {**system.components, PLANT: replace(plant, ports={**plant.ports, **ports})}
    return replace(system, components=components), [Signal(PLANT, name) for name in ports]


def _in_our_terms(theirs: Model, plant: Component, inputs: Sequence[str]) -> Model | None:
    """Their differential equations with our attitude, rate and control; their own variables become `own_NAME`.

    None unless our attitude and rate are a linear function of seven of their states, or if the derivatives use noise
    or tables.
    """
    equations, m = equations_of(theirs), Model(f"planned_{theirs.name}"[:100])
    variables = [variable for variable in equations.variables.values() if variable.role != "output"]
    moving = column([equations.variables[name].value for name in equations.derivatives])
    attitude, rate = (
        column([e.gain * equations.variables[e.variable.name].value[e.index] + e.offset for e in port.elements])
        for port in (plant.ports[ATTITUDE.port], plant.ports[RATE.port])
    )
    motion = ca.vertcat(_unnormalised(attitude), rate)
    taken = column([state for state in moving.elements() if ca.depends_on(motion, state)])
    gains, offsets = ca.jacobian(motion, taken), ca.substitute(motion, taken, 0)
    changing = column([theirs.time, *(variable.value for variable in variables if variable.role != "parameter")])
    if taken.numel() != 7 or ca.sprank(gains) < 7 or ca.depends_on(ca.horzcat(gains, offsets), changing):
        return None

    new = {v.name: _copy(m, v.name, v.role, v.start, v.size) for v in variables if _any_other(v.value, taken)}
    others = {name: ca.SX(new[name]) for name in equations.derivatives if name in new}
    q, w = m.state(ATTITUDE.port, np.zeros(4)), m.state(RATE.port, np.zeros(3))
    for name in inputs:
        for element, value in zip(plant.ports[name].elements, ca.vertsplit(m.input(name, [0, 0, 0])), strict=True):
            new[element.variable.name][element.index] += value / element.gain

    slopes = column(list(equations.derivatives.values()))
    known = column([theirs.time, *(variable.value for variable in variables)])
    if ca.Function("slopes", [known], [slopes, motion], {"allow_free": True}).has_free():
        return None
    old = column([theirs.time, *(equations.variables[name].value for name in new)])

    def ours(expression: ca.SX) -> ca.SX:
        replaced = ca.substitute(expression, taken, ca.densify(ca.solve(gains, ca.vertcat(q, w) - offsets)))
        return ca.substitute(replaced, old, column([m.time, *new.values()]))

    slope = ours(ca.jtimes(motion, moving, slopes))
    m.der(q, slope[:4] - q * ca.dot(q, slope[:4]) / ca.sumsqr(q))  # a term that restores the norm would be stiff
    m.der(w, slope[4:])
    for name, state in others.items():  # an element that is one of ours keeps its place, and stands still
        kept = [_any_other(element, taken) for element in equations.variables[name].value.elements()]
        m.der(state, ours(equations.derivatives[name]) * ca.DM(kept))
    return m


def _any_other(symbols: ca.SX, taken: ca.SX) -> bool:
    return not all(ca.depends_on(symbol, taken) for symbol in symbols.elements())


def _unnormalised(attitude: ca.SX) -> ca.SX:
    """The linear function of four states that gives this quaternion where they have unit length, or else itself."""
    states = column(ca.symvar(attitude))
    if states.numel() != 4:
        return attitude
    function, probe = ca.Function("attitude", [states], [attitude]), np.array([1, -2, 2, 4]) / 5
    linear = function(np.eye(4)).full()
    fits = np.allclose(function(probe).full().ravel(), linear @ probe, rtol=0, atol=1e-9)
    return ca.mtimes(ca.sparsify(ca.DM(linear)), states) if fits else attitude


def _copy(m: Model, name: str, role: str, start: Array | None, size: int) -> ca.SX:
    if start is None:
        return ca.SX(m.state(f"own_{name}", ca.SX.zeros(size), output=False))
    return ca.SX((m.input if role == "input" else m.parameter)(f"own_{name}", start.ravel()))


def _suits_planner(own: Manoeuvre, duration: float) -> bool:
    """Whether it has derivatives at the start, and the motions of its further states fit the planner's grid."""
    dynamics = dynamics_of(own)
    at_start = start_state(own)[None], np.zeros((1, dynamics.inputs)), conditions_at(own, np.zeros(1))
    jacobian = dynamics.slope_jacobian(*at_start).reshape(dynamics.size, -1)[:, : dynamics.size]
    if not np.isfinite(jacobian).all():
        return False
    return not dynamics.states[2:] or bool(np.abs(np.linalg.eigvals(jacobian)).max() * duration <= _MOST_SOLVER_STEPS)


def _own_influence(
    plant: Component, control: list[Element], inputs: list[FmuVariable], times: Array, states: Array, values: Array
) -> tuple[Array, Array]:
    """`SimulatedSlew.influence`, from the FMU's linearisation at each sample of its states and inputs."""
    motion = [element for port in (ATTITUDE.port, RATE.port) for element in plant.ports[port].elements]
    outputs = list(dict.fromkeys(element.variable for element in motion))

    def linearised(folder: str) -> Array:
        instance = plant.source.instantiate(PLANT, lambda: Path(folder), lambda line: None)
        assert isinstance(instance, ModelExchange)
        set_values(instance, plant, inputs=False)
        instance.enter_initialisation()
        instance.exit_initialisation()
        rows = []
        for time, state, value in zip(times, states, values, strict=True):
            instance.set(inputs, value)
            rows.append(instance.linearise(float(time), state, inputs, outputs))
        instance.close()
        return np.array(rows)

    with TemporaryDirectory(prefix="attitwin-", ignore_cleanup_errors=True) as folder:
        found = run_isolated(lambda _: linearised(folder), print, lambda: None) if CAN_ISOLATE else linearised(folder)
    size = states.shape[1]
    if not isinstance(found, np.ndarray):  # it crashed, and so gives no direction to correct in
        return times, np.zeros((len(times) - 1, len(motion), len(control)))
    by_control = found[:, :size, size:] @ np.linalg.pinv(_selection(control, inputs))
    slopes = np.dstack([found[:, :size, :size], by_control])
    return times, influence_of(slopes, times, _selection(motion, outputs) @ found[-1, size:, :size])[..., size:]


def _selection(elements: Sequence[Element], variables: list[FmuVariable]) -> Array:
    """The derivative of a port's values by those of the variables in a row."""
    first = dict(zip(variables, np.cumsum([0, *(variable.size for variable in variables)]), strict=False))
    matrix = np.zeros((len(elements), sum(variable.size for variable in variables)))
    for row, element in enumerate(elements):
        matrix[row, first[element.variable] + element.index] = element.gain
    return matrix
