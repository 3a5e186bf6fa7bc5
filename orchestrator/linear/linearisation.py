"""The linear model of one component or of the whole loop, taken from a system that runs to the point in question."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from ...errors import InputError
from ...fmus.ports import Port
from ...fmus.timing import Response
from ...models.core.arrays import Array
from ..cosimulation.clock import Clock
from ..cosimulation.loops import ReferenceLoop
from ..cosimulation.master import cosimulate
from ..cosimulation.schedule import Kind, Recording
from ..cosimulation.system import Signal, System
from ..parts.signals import ATTITUDE, PLANT, POSITION, RATE, VELOCITY
from .coordinates import ATTITUDE_ERROR, Coordinates, angles_of, has_attitude, value_at
from .model import LinearModel
from .scope import Mask, components_in_loop, states_in_model
from .slopes import Overrides, check_differentiable, is_ours, slopes_of
from .tangents import Injection, Perturbed, carry, product

KINKED = "has a kink at this point, such as that of abs or max, so its slopes hold on one side at most."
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
    names = [request.component] if request.component else components_in_loop(system, request.inputs, request.outputs)
    for name in names:
        check_differentiable(system.components[name])
    period = math.lcm(*(clock.ticks(system.components[name].period_s) for name in names))
    if period > MOST_TICKS:
        raise InputError(
            f"the periods in the loop repeat only after {period} steps. Make them multiples of each other."
        )
    # A loop's first samples belong to its start.
    tick = max(round((request.at_s - clock.start) / clock.step / period), not request.component) * period
    whole = math.lcm(*(clock.ticks(c.period_s) for c in system.components.values() if not c.source.timing.any_step))
    clock = Clock.of(clock.step, clock.span(((tick + period) // whole + 1) * whole), clock.start)

    def visit(loop: ReferenceLoop) -> tuple[LinearModel, dict[Signal, Array]]:
        loop.advance(tick)
        values = {signal: value_at(system.port(signal), loop.instances[signal.component]) for signal in request.watched}
        return _Linearisation(request, names, loop, period).model(), values

    outcome = cosimulate(system, clock, [Recording([], request.every or period)], visit=visit)
    if outcome.failure:
        raise InputError(f"the run does not get to the point, since {outcome.failure}.")
    assert isinstance(outcome.found, tuple)
    return outcome.found


def _is_attitude_error(system: System, signal: Signal) -> bool:
    return replace(signal, index=()) == ATTITUDE_ERROR and has_attitude(system.components.get(PLANT))


def port_of_output(system: System, signal: Signal) -> Port:
    """The attitude error has the rate's shape."""
    return system.port(replace(RATE, index=signal.index) if _is_attitude_error(system, signal) else signal)


class _Linearisation:
    """From where the loop now is, with a tangent for each state and each input."""

    def __init__(self, request: Request, names: list[str], loop: ReferenceLoop, period: int) -> None:
        self._request, self._system, self._loop, self._period = request, request.system, loop, period
        self._time = loop.schedule.clock.time(loop.cursor.tick)
        self._rounds = period // (request.every or period)
        self._parts = {name: self._perturbed(name) for name in names}
        self._has_attitude = PLANT in names and has_attitude(self._system.components[PLANT])
        self._coordinates = [Coordinates(self._system.components[n], self._parts[n], loop.instances[n]) for n in names]
        self._states = [name for each in self._coordinates for name in each.names]
        self._inputs = [(s.component, element) for s in request.inputs for element in self._system.port(s).elements]
        self._width = len(self._states) + len(self._inputs) * self._rounds

    def _perturbed(self, name: str) -> Perturbed:
        system, request, component = self._system, self._request, self._system.components[name]
        signals = [*request.inputs, *(system.carrier(s) for s in request.outputs if not _is_attitude_error(system, s))]
        signals += [
            s for s in (ATTITUDE, RATE, POSITION, VELOCITY) if has_attitude(component) and s.port in component.ports
        ]
        signals += [] if request.component else [end for link in system.links for end in (link.source, link.target)]
        used = list(dict.fromkeys(v for signal in signals if signal.component == name for _, v in system.pins(signal)))
        slopes = slopes_of(component, self._loop.instances[name], used, request.overrides if is_ours(component) else {})
        if request.component and (not slopes.continuous or slopes.has_sampled_states):
            raise InputError(f"{name} has sampled parts, and so no model in continuous time. Pass loop=True.")
        step = request.clock.span(request.clock.ticks(component.period_s))
        return Perturbed(slopes, self._time, step, between_steps=not request.component)

    def model(self) -> LinearModel:
        request, size = self._request, len(self._states)
        angles = np.array([state.startswith(f"{ATTITUDE_ERROR}[") for state in self._states], dtype=bool)
        motion = angles | np.concatenate([each.behind(RATE) for each in self._coordinates])
        unasked = {POSITION, VELOCITY} if not {POSITION.port, VELOCITY.port} & {s.port for s in request.outputs} else ()
        orbit = np.concatenate([each.behind(*unasked) for each in self._coordinates]) & ~motion
        lift = block_diag(*(each.lift() for each in self._coordinates)) * ~orbit
        rows = np.hstack([lift, np.zeros((len(lift), self._width - size))])
        for part in self._parts.values():
            rows = part.begin(rows)
        moved, seen = self._rates(angles) if request.component else self._stepped()
        moved[orbit] = 0

        inputs, outputs = self._names(request.inputs), self._names(request.outputs)
        kept = np.flatnonzero(states_in_model(moved != 0, seen != 0, motion, alone=bool(request.component)))
        states, count = [self._states[at] for at in kept], len(kept)
        whole = np.vstack([moved[kept], seen])[:, [*kept, *range(size, self._width)]]
        for name, row in zip([*states, *outputs], whole, strict=True):
            if not np.isfinite(row).all():
                raise InputError(f"{name} has no derivative at t = {self._time:g} s. Linearise at another point.")
        return LinearModel(
            A=whole[:count, :count],
            B=whole[:count, count:],
            C=whole[count:, :count],
            D=whole[count:, count:],
            states=tuple(states),
            inputs=inputs,
            outputs=outputs,
            step_s=None if request.component else request.clock.span(self._period),
            time_s=self._time,
            warnings=tuple(self._warnings()),
        )

    def _warnings(self) -> Iterator[str]:
        for name, part in self._parts.items():
            if not part.slopes.exact:
                yield f"{name} offers no derivatives, so they are central differences of its equations."
            if part.slopes.kinked:
                yield f"{name} {KINKED}"

    def _names(self, signals: Sequence[Signal]) -> tuple[str, ...]:
        names = [
            replace(s, index=s.index or index) for s in signals for index in port_of_output(self._system, s).indices
        ]
        return tuple(map(str, names)) * self._rounds

    def _of_plant(self, signal: Signal) -> Array:
        return value_at(self._system.port(signal), self._loop.instances[PLANT])

    def _injections(self, first: int) -> list[Injection]:
        """Let the columns from `first` be the inputs. Those of components' own inputs are added there."""
        found = []
        for part in self._parts.values():
            part.added = {}
        for column, (name, element) in enumerate(self._inputs, start=first):
            part, variable = self._parts[name], element.variable
            if variable in part.slopes.inputs:
                added = part.added.setdefault(variable, np.zeros((variable.size, self._width)))
                added[element.index, column] += 1 / element.gain
            else:
                found.append(Injection(name, element, column, self._request.opened))
        return found

    def _port(self, signal: Signal) -> Array:
        return self._parts[signal.component].port(self._system.port(signal).elements)

    def _seen(self, attitude: Array | None) -> Array:
        rows = [np.zeros((0, self._width))]
        for signal in self._request.outputs:
            if attitude is not None and _is_attitude_error(self._system, signal):
                angles = angles_of(attitude, self._port(ATTITUDE))
                rows.append(angles[[signal.index[0] - 1]] if signal.index else angles)
            else:
                rows.append(self._port(signal if self._request.component else self._system.carrier(signal)))
        return np.vstack(rows)

    def _states_now(self) -> Array:
        held = np.vstack([part.holdings() for part in self._parts.values()])
        return product(block_diag(*(each.reduction() for each in self._coordinates)), held)

    def _rates(self, angles: Mask) -> tuple[Array, Array]:
        self._injections(len(self._states))
        seen = self._seen(self._of_plant(ATTITUDE) if self._has_attitude else None)
        rate = self._port(RATE) if angles.any() else None
        next(iter(self._parts.values())).rates()
        moved = self._states_now()
        if rate is not None:  # the kinematics of a small rotation from a reference that turns
            moved[angles] = rate - np.cross(self._of_plant(RATE), np.eye(len(angles), self._width)[angles], axis=0)
        return moved, seen

    def _stepped(self) -> tuple[Array, Array]:
        cursor, schedule, seen = self._loop.cursor, self._loop.schedule, []
        bus, record, first = np.zeros((schedule.bus.size, self._width)), schedule.of_kind(Kind.RECORD)[0], cursor.tick
        for cursor.tick in range(first, first + self._period):
            attitude = self._of_plant(ATTITUDE) if self._has_attitude else None  # before its inputs are set
            injections = self._injections(
                len(self._states) + (cursor.tick - first) // record.period * len(self._inputs)
            )
            for cursor.index, item in enumerate(schedule.operations):
                if item.is_due(cursor.tick, schedule.clock):
                    seen += [self._seen(attitude)] if item is record else []
                    carry(self._loop, self._parts, bus, injections, item)
                    if item.kind == Kind.SET and item.component in self._parts:
                        answer = self._system.components[item.component].source.timing.answer
                        self._parts[item.component].was_set(readable=answer is Response.READ)
        return self._states_now(), np.vstack(seen)
