"""The linear model of one component or of the whole loop, taken from a system that runs to the point in question."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ...errors import InputError
from ...fmus.ports import FmuVariable, Port
from ...fmus.sources import DeclaredSource
from ...fmus.timing import Response
from ...models.core.arrays import Array
from ...models.library import library
from ..cosimulation.clock import Clock
from ..cosimulation.loops import ReferenceLoop
from ..cosimulation.master import cosimulate
from ..cosimulation.schedule import Kind, Recording
from ..cosimulation.system import Signal, System
from ..parts.signals import ATTITUDE, PLANT, POSITION, RATE, VELOCITY
from .model import LinearModel
from .slopes import Overrides, check_differentiable, slopes_of
from .tangents import Injection, Perturbed, carry, product, rotation_by_quaternion

ATTITUDE_ERROR = Signal(PLANT, "attitude_error_body")
MOST_TICKS = 5000  # in the common period of a loop
# Of our own models. Each makes a staircase or a dead band, whose slope says nothing of the loop.
SMOOTH: Overrides = {"resolution": 0, "coulomb_friction": 0}


@dataclass(frozen=True)
class Request:
    system: System
    clock: Clock
    at_s: float
    inputs: Sequence[Signal]
    outputs: Sequence[Signal]
    component: str | None = None  # alone and in continuous time; else the loop
    opened: bool = False  # the inputs take the place of the signals, and are not added to them
    every: int | None = None  # ticks: each such sample of the inputs and outputs counts as its own
    overrides: Overrides = field(default_factory=lambda: SMOOTH)
    watched: Sequence[Signal] = ()  # whose values at the point are wanted


def linearised(request: Request) -> tuple[LinearModel, dict[Signal, Array]]:
    """The model, and the watched values."""
    system, clock = request.system, request.clock
    names = [request.component] if request.component else _in_the_loop(request)
    for name in names:
        check_differentiable(system.components[name])
    period = math.lcm(*(clock.ticks(system.components[name].period_s) for name in names))
    if period > MOST_TICKS:
        raise InputError(
            f"the periods in the loop repeat only after {period} steps. Make them multiples of each other."
        )
    # A loop's first samples belong to its start.
    tick = max(round((request.at_s - clock.start) / clock.step / period), not request.component) * period
    ticks = math.lcm(
        *(clock.ticks(part.period_s) for part in system.components.values() if not part.source.timing.any_step)
    )
    clock = Clock.of(clock.step, clock.span(((tick + period) // ticks + 1) * ticks), clock.start)
    recordings = [Recording([], request.every or period), Recording(request.watched, clock.last)]
    outcome = cosimulate(system, clock, recordings, visit=partial(_Walk, request, names, tick, period))
    if outcome.failure:
        raise InputError(f"the run does not get to the point, since {outcome.failure}.")
    assert isinstance(outcome.found, _Walk)
    return outcome.found.model, outcome.found.values


def _in_the_loop(request: Request) -> list[str]:
    """What lies between the inputs or the attitude, and the outputs or the plant. The orbit is not perturbed."""
    system = request.system
    if not has_attitude(system):
        ends = [signal.component for signal in request.inputs] or list(system.components)
    else:
        ends = [PLANT, *(signal.component for signal in request.inputs)]
    edges = [
        (link.source.component, link.target.component)
        for link in system.links
        if replace(link.source, index=()) not in (POSITION, VELOCITY)
    ]
    seen = [*ends * has_attitude(system), *(signal.component for signal in (*request.inputs, *request.outputs))]
    inside = _reached(ends, edges) & _reached(seen, [edge[::-1] for edge in edges])
    return [name for name in system.components if name in inside or name in seen]


def _reached(starts: Iterable[str], edges: list[tuple[str, str]]) -> set[str]:
    found = set(starts)
    while more := {target for source, target in edges if source in found} - found:
        found |= more
    return found


def has_attitude(system: System) -> bool:
    return PLANT in system.components and {ATTITUDE.port, RATE.port} <= system.components[PLANT].ports.keys()


def port_of_output(system: System, signal: Signal) -> Port:
    """The attitude error has the rate's shape."""
    if (signal.component, signal.port) == (PLANT, ATTITUDE_ERROR.port) and has_attitude(system):
        signal = replace(RATE, index=signal.index)
    return system.port(system.carrier(signal))


def _element_names(signal: Signal, port: Port) -> list[str]:
    return [str(replace(signal, index=signal.index or index)) for index in port.indices]


@dataclass(frozen=True)
class _Coordinates:
    """Of what a component holds: the model's states are `reduce` times that, which is `lift` times them."""

    names: list[str]
    reduce: Array
    lift: Array


class _Walk:
    """Runs to the tick, and then through one period with a tangent for each state and input."""

    def __init__(self, request: Request, names: list[str], tick: int, period: int, loop: ReferenceLoop) -> None:
        self._request, self._system, self._loop = request, request.system, loop
        clock = loop.schedule.clock
        loop.advance(tick)
        self._taken: dict[str, NDArray[np.intp]] = {}  # the elements that each attitude consists of
        self._note_attitude()
        self.values = {signal: self._value(signal) for signal in request.watched}
        self._parts = {name: self._perturbed(name, clock.time(tick)) for name in names}
        self._rounds = period // (request.every or period)
        coordinates = self._coordinates()
        states = [name for each in coordinates for name in each.names]
        self._inputs = [(s.component, e) for s in request.inputs for e in self._system.port(s).elements]
        self._begin(block_diag(*(each.lift for each in coordinates)), len(self._inputs) * self._rounds)
        moved, seen = self._rates(coordinates[0]) if request.component else self._stepped(tick, period, len(states))
        inputs, outputs = (
            [name for s in signals for name in _element_names(s, port_of_output(self._system, s))] * self._rounds
            for signals in (request.inputs, request.outputs)
        )
        kept = _relevant(states, moved, seen, alone=request.component)
        columns = [*kept, *range(len(states), moved.shape[1])]
        rows = np.vstack([moved[kept], seen])[:, columns]
        for name, row in zip([*(states[at] for at in kept), *outputs], rows, strict=True):
            if not np.isfinite(row).all():
                raise InputError(f"{name} has no derivative at t = {clock.time(tick):g} s. Linearise at another point.")
        size = len(kept)
        self.model = LinearModel(
            A=rows[:size, :size],
            B=rows[:size, size:],
            C=rows[size:, :size],
            D=rows[size:, size:],
            states=tuple(states[at] for at in kept),
            inputs=tuple(inputs),
            outputs=tuple(outputs),
            step_s=None if request.component else clock.span(period),
            time_s=clock.time(tick),
            warnings=tuple(
                f"{name} offers no derivatives, so they are central differences of its equations."
                for name, part in self._parts.items()
                if not part.slopes.exact
            ),
        )

    def __getstate__(self) -> dict[str, object]:
        """Only what it found leaves the process of the run."""
        return {"model": self.model, "values": self.values}

    def _note_attitude(self) -> None:
        """Now, since an FMU may not be read once its inputs are set."""
        if has_attitude(self._system):
            self._angles = rotation_by_quaternion(self._value(ATTITUDE))

    def _value(self, signal: Signal) -> Array:
        instance, elements = self._loop.instances[signal.component], self._system.port(signal).elements
        return np.array([element.in_port(instance.get([element.variable])[element.index]) for element in elements])

    def _perturbed(self, name: str, time: float) -> Perturbed:
        system, request, component = self._system, self._request, self._system.components[name]
        signals = [*request.inputs, *(system.carrier(s) for s in request.outputs if s.port != ATTITUDE_ERROR.port)]
        signals += [ATTITUDE, RATE] * has_attitude(system)
        signals += [] if request.component else [end for link in system.links for end in (link.source, link.target)]
        used = list(dict.fromkeys(v for signal in signals if signal.component == name for _, v in system.pins(signal)))
        source = component.source
        ours = isinstance(source, DeclaredSource) and source.model.name in library()
        slopes = slopes_of(component, self._loop.instances[name], used, request.overrides if ours else {})
        part = Perturbed(slopes, time, request.clock.span(request.clock.ticks(component.period_s)))
        part.held = list(slopes.states) if request.component else part.held
        return part

    def _coordinates(self) -> list[_Coordinates]:
        """A quaternion gives way to three angles, in which the model is the same wherever the reference has got to."""
        found = []
        for name, part in self._parts.items():
            names = [f"{name}.{v.name}{_subscript(index)}" for v in part.held for index in np.ndindex(v.shape)]
            angles = [(f"{name}.{v.name}_error", self._own_angles(name, part, v)) for v in part.held if _is_attitude(v)]
            if name == PLANT and has_attitude(self._system):
                angles = [(str(ATTITUDE_ERROR), self._plant_angles(part))]
            reduce, lift = np.eye(len(names)), np.eye(len(names))
            dropped = []
            for label, matrix in angles:
                taken = self._taken.setdefault(label, np.flatnonzero(np.abs(matrix).sum(axis=0)))
                if len(taken) in (3, 4) and np.isfinite(matrix).all():
                    reduce[taken[:3]], lift[np.ix_(taken, taken[:3])] = matrix[-3:], np.linalg.pinv(matrix[-3:, taken])
                    dropped += taken[3:].tolist()
                    for axis, at in enumerate(taken[:3], start=1):
                        names[at] = f"{label}[{axis}]"
            kept = [at for at in range(len(names)) if at not in dropped]
            found.append(_Coordinates([names[at] for at in kept], reduce[kept], lift[:, kept]))
        return found

    def _own_angles(self, name: str, part: Perturbed, variable: FmuVariable) -> Array:
        """The quaternion's rows, and then the angles', by what the component holds."""
        rows = np.zeros((4, sum(v.size for v in part.held)))
        rows[:, sum(v.size for v in part.held[: part.held.index(variable)]) :][:, :4] = np.eye(4)
        value = self._loop.instances[name].get([variable])
        return np.vstack([rows, rotation_by_quaternion(value) @ rows]) if abs(value @ value - 1) < 0.01 else 0 * rows

    def _plant_angles(self, part: Perturbed) -> Array:
        if not part.slopes.continuous:
            raise InputError("the plant is a sampled model. Give it differential equations.")
        probe, first = copy(part), 0
        probe.added = {}
        probe.begin(width := sum(variable.size for variable in part.held))
        for variable in part.slopes.states:
            probe.tangents[variable], first = np.eye(width)[first : first + variable.size], first + variable.size
        rows = probe.port(self._system.port(ATTITUDE).elements)
        whole = np.vstack([rows, rotation_by_quaternion(self._value(ATTITUDE)) @ rows])
        for state in part.slopes.states:  # a normalised output does not depend on the element along the quaternion
            own = slice(at := sum(v.size for v in part.held[: part.held.index(state)]), at + state.size)
            if state.size == 4 and whole[:, own].any():
                whole[0, own] = 1
        return whole

    def _begin(self, lift: Array, inputs: int) -> None:
        rows, first = np.hstack([lift, np.zeros((len(lift), inputs))]), 0
        for part in self._parts.values():
            part.begin(rows.shape[1])
            for variable in part.held:
                part.tangents[variable], first = rows[first : first + variable.size], first + variable.size
        self._width = rows.shape[1]
        self._inject(lift.shape[1])

    def _inject(self, first: int) -> None:
        """From now on the inputs are those of the columns from `first`."""
        self._injections = []
        for part in self._parts.values():
            part.added = {}
        for column, (name, element) in enumerate(self._inputs, start=first):
            part, variable = self._parts[name], element.variable
            if variable in part.slopes.inputs:
                part.added.setdefault(variable, np.zeros((variable.size, self._width)))[element.index, column] += (
                    1 / element.gain
                )
            else:
                self._injections.append(Injection(name, element, column, self._request.opened))

    def _seen(self) -> Array:
        rows = [np.zeros((0, self._width))]
        for signal in self._request.outputs:
            if (signal.component, signal.port) == (PLANT, ATTITUDE_ERROR.port):
                angles = self._angles @ self._port(ATTITUDE)
                rows.append(angles[[signal.index[0] - 1]] if signal.index else angles)
            else:
                rows.append(self._port(self._system.carrier(signal)))
        return np.vstack(rows)

    def _port(self, signal: Signal) -> Array:
        elements = self._system.port(signal).elements
        if signal.component not in self._parts:
            return np.zeros((len(elements), self._width))
        return self._parts[signal.component].port(elements)

    def _held(self) -> Array:
        rows = [part.tangents[variable] for part in self._parts.values() for variable in part.held]
        return np.vstack([np.zeros((0, self._width)), *rows])

    def _rates(self, coordinates: _Coordinates) -> tuple[Array, Array]:
        (name, part), seen = next(iter(self._parts.items())), self._seen()
        if not part.slopes.continuous or part.slopes.has_sampled_states:
            raise InputError(f"{name} has sampled parts, and so no model in continuous time. Pass loop=True.")
        angles = [at for at, state in enumerate(coordinates.names) if state.startswith(f"{ATTITUDE_ERROR}[")]
        kinematics = self._port(RATE) if angles else None
        part.rates()
        moved = product(coordinates.reduce, self._held())
        if kinematics is not None:  # of a small rotation from a reference that turns
            moved[angles] = kinematics - np.cross(self._value(RATE), np.eye(self._width)[angles], axis=0)
        return moved, seen

    def _stepped(self, tick: int, period: int, states: int) -> tuple[Array, Array]:
        loop, seen = self._loop, []
        bus, record = np.zeros((loop.schedule.bus.size, self._width)), loop.schedule.of_kind(Kind.RECORD)[0]
        cursor, schedule = loop.cursor, loop.schedule
        for cursor.tick in range(tick, tick + period):
            self._note_attitude()
            self._inject(states + (cursor.tick - tick) // record.period * len(self._inputs))
            for cursor.index, item in enumerate(schedule.operations):
                if item.is_due(cursor.tick, schedule.clock):
                    seen += [self._seen()] if item is record else []
                    carry(loop, self._parts, bus, self._injections, item)
                    if item.kind == Kind.SET and item.component in self._parts:
                        answer = self._system.components[item.component].source.timing.answer
                        self._parts[item.component].was_set(readable=answer is Response.READ)
        return product(block_diag(*(each.reduce for each in self._coordinates())), self._held()), np.vstack(seen)


def _subscript(index: tuple[int, ...]) -> str:
    return f"[{','.join(str(i + 1) for i in index)}]" if index else ""


def _is_attitude(variable: FmuVariable) -> bool:
    return variable.shape == (4,) and "_q_" in f"_{variable.name}"


def _relevant(states: list[str], moved: Array, seen: Array, alone: str | None) -> list[int]:
    """The states that the inputs or the attitude reach. In a loop, they must also reach the outputs or the plant."""
    size = len(states)
    links = moved[:, :size] != 0
    core = np.array([state.startswith(f"{ATTITUDE_ERROR}[") for state in states], dtype=bool)
    if alone and not core.any():
        return list(range(size))

    def closure(found: NDArray[np.bool], matrix: NDArray[np.bool]) -> NDArray[np.bool]:
        while ((grown := found | matrix[:, found].any(axis=1)) != found).any():
            found = grown
        return found

    core |= (
        links[core].any(axis=0)
        & np.array([state.startswith(f"{PLANT}.") for state in states])
        & links[:, core].any(axis=1)
    )
    driven = closure(core | (moved[:, size:] != 0).any(axis=1), links) if moved.shape[1] > size or core.any() else ~core
    watched = closure(core | (seen[:, :size] != 0).any(axis=0), links.T)
    return np.flatnonzero(driven & (watched | bool(alone))).tolist()
