"""A model-exchange FMU under a solver, so that it steps like a co-simulation FMU."""

import ctypes
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from ..models.core.arrays import Array
from .instances import DISCARD, ComponentError, CoSimulation, EndRequest, Log
from .interface import Interface
from .ports import FmuVariable, Values

_MOST_EVENT_ITERATIONS = 1000
_MOST_EVENTS_PER_STEP = 10_000
_STIFF_AFTER = 500  # explicit steps within one step of the master
_EVENT_HALVINGS = 50
_DIFFERENCE = 1e-6  # relative


class ModelExchange(CoSimulation):
    """Integrates with SciPy, restarting at each step since the inputs jump there.

    It starts with an explicit Runge-Kutta method, which restarts at no cost, and turns to an implicit
    one for good if the model proves stiff. Time, state and step events are handled.
    """

    def __init__(self, interface: Interface, folder: Path, name: str, log: Log, tolerance: float) -> None:
        super().__init__(interface, folder, name, log, tolerance)
        self._relative_error, self._time = tolerance, 0.0
        self._state_count = interface.description.numberOfContinuousStates
        self._indicator_count = interface.description.numberOfEventIndicators
        self._samples_inputs = interface.timing("model exchange").samples_inputs
        self._running = self._stiff = self._is_fed = self._at_event = self._event_waits = False
        self._next_event = math.inf
        self._indicators = np.empty(0)
        self._last_values: dict[FmuVariable, Values] = {}

    def _kind(self, interface: Interface) -> tuple[Any, Any]:
        return fmi2.FMU2Model if self.fmi == 2 else fmi3.FMU3Model, interface.description.modelExchange

    def native(self) -> None:
        return None

    def set(self, variables: Sequence[FmuVariable], values: Values) -> None:
        """A held input jumps, which is an event. That is settled once all inputs are set."""
        self._is_fed = self._is_fed or (self._running and self._samples_inputs)
        if self._running and not self._at_event:
            if not self._event_waits and np.array_equal(self._last_values.get(variables[0], []), values):
                return
            self.fmu.enterEventMode()
            self._at_event = True
        if self._running:
            self._last_values[variables[0]] = values
        super().set(variables, values)

    def get(self, variables: Sequence[FmuVariable]) -> Values:
        if self._at_event:
            self._settle()
        return super().get(variables)

    def enter_initialisation(self, start: float = 0.0, stop: float | None = None) -> None:
        self._time = start
        super().enter_initialisation(start, stop)

    def exit_initialisation(self) -> None:
        super().exit_initialisation()
        self._settle()
        self._running = True

    def step(self, time: float, step: float) -> None:
        """A time event at the end of the step waits for the inputs of that time, if it samples any."""
        end, slack = time + step, 1e-12 * abs(time + step)
        if self._at_event:
            self._settle()
        for _ in range(_MOST_EVENTS_PER_STEP):
            stop = min(end, self._next_event)
            time, interrupted = self._integrate(time, stop) if stop > time else (time, False)
            due, done = time >= self._next_event - slack, end - time <= slack
            self._event_waits = due and done and self._is_fed and not interrupted
            if (interrupted or due) and not self._event_waits:
                self._event()
            if done:
                return
        raise ComponentError(f"it had over {_MOST_EVENTS_PER_STEP} events in one step, and seems to chatter")

    def linearise(
        self, time: float, state: Array, inputs: Sequence[FmuVariable], outputs: Sequence[FmuVariable]
    ) -> Array:
        """The derivatives of the states' rates and the outputs (rows), by the states and the inputs (columns).

        They are the FMU's directional derivatives if it offers them, and else central differences of its equations.
        """
        point, count = np.append(state, self.get(inputs) if inputs else []), len(state)

        def values_at(point: Array) -> Array:
            if inputs:
                CoSimulation.set(self, inputs, point[count:])  # with no event
            self._move(time, point[:count])
            shown = self.get(outputs) if outputs else np.empty(0)  # after the rates, OpenModelica's would be stale
            return np.append(self._slope(time, point[:count]), shown)

        values_at(point)
        if self.offers_derivatives:
            return self.directional_derivatives(inputs, outputs)
        steps = _DIFFERENCE * np.maximum(np.abs(point), _DIFFERENCE**0.5)
        columns = [(values_at(point + step) - values_at(point - step)) / (2 * step.sum()) for step in np.diag(steps)]
        values_at(point)
        return np.array(columns).T

    def _integrate(self, time: float, stop: float) -> tuple[float, bool]:
        """Go to `stop` or to the first event before it. Returns the time, and whether it is an event's."""
        from scipy import integrate

        state = self._read(self.fmu.getContinuousStates, self._state_count)
        nominal = np.abs(self._read(self.fmu.getNominalsOfContinuousStates, self._state_count))
        solver = (integrate.Radau if self._stiff else integrate.RK45)(
            self._trial_slope,
            time,
            state,
            stop,
            first_step=stop - time,
            rtol=max(self._relative_error, 1e-13),
            atol=1e-3 * self._relative_error * np.where(nominal > 0, nominal, 1),
        )
        for count in range(1, 1000 * _STIFF_AFTER):
            try:
                problem = solver.step()
            except ValueError:  # from the implicit method's linear algebra
                raise ComponentError("diverged under the solver: a derivative is no longer finite") from None
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise ComponentError(f"diverged under the solver: {problem or 'a state is no longer finite'}")
            self._move(solver.t, solver.y)
            crossed = bool(np.any(self._crossed()))
            time = self._locate(time, solver) if crossed else solver.t
            asks_for_event, asks_to_end = self.fmu.completedIntegratorStep()
            if asks_to_end:
                raise EndRequest(self._time)
            self._stiff = self._stiff or count >= _STIFF_AFTER
            if crossed or asks_for_event or solver.status == "finished" or count == _STIFF_AFTER:
                return time, crossed or bool(asks_for_event)
        raise ComponentError("the solver cannot get through one step")

    def _locate(self, before: float, solver: Any) -> float:
        """Leave the FMU just past the first crossing in the solver's last step."""
        between, after = solver.dense_output(), float(solver.t)
        for _ in range(_EVENT_HALVINGS):
            middle = (before + after) / 2
            self._move(middle, between(middle))
            before, after = (before, middle) if np.any(self._crossed()) else (middle, after)
        self._move(after, between(after))
        return after

    def _trial_slope(self, time: float, state: Array) -> Array:
        """Not a number where the FMU discards the point, which makes the solver try a shorter step."""
        try:
            if np.isfinite(state).all():
                return self._slope(time, state)
        except FMICallException as error:
            if error.status != DISCARD:
                raise
        return np.full(len(state), np.nan)

    def _slope(self, time: float, state: Array) -> Array:
        self._move(time, state)
        derivatives = self.fmu.getDerivatives if self.fmi == 2 else self.fmu.getContinuousStateDerivatives
        return self._read(derivatives, self._state_count)

    def _move(self, time: float, state: Array) -> None:
        self.fmu.setTime(time)
        self._time = time
        if self._state_count:
            self.fmu.setContinuousStates((ctypes.c_double * len(state))(*state), len(state))

    def _read(self, getter: Any, count: int) -> Array:
        values = (ctypes.c_double * count)()
        if count:
            getter(values, count)
        return np.array(values[:])

    def _crossed(self) -> Any:
        return (self._read(self.fmu.getEventIndicators, self._indicator_count) > 0) != (self._indicators > 0)

    def _event(self) -> None:
        self.fmu.enterEventMode()
        self._settle()

    def _settle(self) -> None:
        """Iterate an event to its end, and go on in continuous time."""
        self._at_event = self._event_waits = False
        update = self.fmu.newDiscreteStates if self.fmi == 2 else self.fmu.updateDiscreteStates
        for _ in range(_MOST_EVENT_ITERATIONS):
            again, asks_to_end, _, _, has_next_event, next_event = update()
            if asks_to_end:
                raise EndRequest(self._time)
            if not again:
                self._next_event = next_event if has_next_event else math.inf
                self.fmu.enterContinuousTimeMode()
                self._indicators = self._read(self.fmu.getEventIndicators, self._indicator_count)
                return
        raise ComponentError("an event of it does not settle")
