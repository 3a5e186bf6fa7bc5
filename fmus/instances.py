"""Running FMUs, through FMPy."""

import ctypes
import itertools
import math
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from .interface import Interface
from .ports import TEXT_TYPES, WIDE_TYPES, FmuVariable, Values

DISCARD, FATAL = 2, 4  # of FMI's statuses

_TROUBLE_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
_REFERRED_TYPES = {"Real": "r", "Integer": "i", "Enumeration": "i", "Boolean": "b", "String": "s"}

Log = Callable[[str], None]


class ComponentError(Exception):
    """A running component cannot go on."""


class EndRequest(ComponentError):
    """A component asks to end the simulation, at the time that it has reached."""

    def __init__(self, time: float) -> None:
        super().__init__("it asked to end the simulation")
        self.time = time


@dataclass(frozen=True)
class NativeCalls:
    """Addresses through which compiled code steps an FMU and moves its 64-bit floats."""

    fmi: int
    component: int
    set: int
    step: int
    get: int


class Instance(Protocol):
    """A running component. The variables of one call have one type, and their values lie in a row."""

    def native(self) -> NativeCalls | None: ...
    def set(self, variables: Sequence[FmuVariable], values: Values) -> None: ...
    def get(self, variables: Sequence[FmuVariable]) -> Values: ...
    def enter_initialisation(self, start: float = 0.0, stop: float | None = None) -> None: ...
    def exit_initialisation(self) -> None: ...
    def step(self, time: float, step: float) -> None: ...
    def heed_discard(self, time: float) -> None: ...
    def terminate(self) -> None: ...
    def close(self) -> None: ...


_logs: dict[int, Log] = {}
_keys = itertools.count(1)


def _remember(log: Log, message: bytes | None) -> None:
    log((message or b"").decode(errors="replace").strip())


def _log_with_names(log: Log, description: Any, message: str) -> None:
    """In a message of FMI 2, #r7# stands for the name of the Real with that value reference, and ## for #."""

    def name(match: re.Match[str]) -> str:
        for variable in description.modelVariables if match[1] else ():
            if (_REFERRED_TYPES[variable.type], str(variable.valueReference)) == match.groups():
                return str(variable.name)
        return match[0] if match[1] else "#"

    log(re.sub(r"##|#([ribs])(\d+)#", name, message))


@cache
def _fmi2_logger() -> tuple[Any, Any]:
    """One logger for all FMI 2 instances, since FMPy's proxy for the variadic call holds only one."""

    def log(environment: int | None, name: bytes, status: int, category: bytes, message: bytes) -> None:
        if environment in _logs:
            _remember(_logs[environment], message)
        else:  # an FMU that the user runs with FMPy in the same process
            fmi2.printLogMessage(environment, name, status, category, message)

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = callback = fmi2.fmi2CallbackLoggerTYPE(log)
    if hasattr(fmi2, "addLoggerProxy"):
        fmi2.addLoggerProxy(ctypes.byref(callbacks))
    return callbacks.logger, callback  # the second only keeps the Python side alive


class _Absent:
    """Stands in for an FMI function that a binary leaves out."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *arguments: object) -> None:
        raise ComponentError(f"its binary lacks the function {self._name}")


class _ForgivingLibrary:
    def __init__(self, library: Any) -> None:
        self._library = library

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name, None) or _Absent(name)


class _BoundOnUse(dict[str, Any]):
    """A library's FMI functions, each looked up and given its types when it is first called."""

    def __init__(self, library: _ForgivingLibrary, prototypes: dict[str, tuple[Any, Any]]) -> None:
        self._library, self._prototypes = library, prototypes

    def __missing__(self, name: str) -> Any:
        function = self[name] = getattr(self._library, name)
        function.argtypes, function.restype = self._prototypes[name]
        return function


@cache
def _forgiving(kind: Any) -> Any:
    """FMPy's class, except that it does not insist on functions that are never called.

    FMPy works out some 75 C prototypes for each instance, which takes longer than a short run. Here the
    first instance's serve the others.
    """
    prototypes: dict[str, tuple[Any, Any]] = {}

    def load_functions(self: Any) -> None:
        self.dll = _ForgivingLibrary(self.dll)
        if prototypes:
            self._functions = _BoundOnUse(self.dll, prototypes)
        else:
            kind._loadFunctions(self)
            prototypes.update({name: (bound.argtypes, bound.restype) for name, bound in self._functions.items()})

    return type(kind.__name__, (kind,), {"_loadFunctions": load_functions})


class CoSimulation:
    """A co-simulation FMU of FMI 2 or 3."""

    def __init__(self, interface: Interface, folder: Path, name: str, log: Log, tolerance: float | None = None) -> None:
        self.fmi, self._tolerance = interface.fmi, tolerance
        self._key = next(_keys)
        kind, offer = self._kind(interface)
        self.offers_derivatives = bool(offer.providesDirectionalDerivative)
        self._rates = [unknown.variable for unknown in interface.description.derivatives]
        hint = "; it needs the tool that exported it to be installed or running" * offer.needsExecutionTool
        here = Path.cwd()
        try:
            self.fmu = _forgiving(kind)(
                guid=interface.description.guid,
                modelIdentifier=offer.modelIdentifier,
                unzipDirectory=str(folder),
                instanceName=name,
            )
        except Exception as error:  # FMPy raises plain exceptions
            os.chdir(here)  # and stays in the binary's folder when it does
            raise ComponentError(f"its binary does not load on this machine: {error}{hint}") from None
        _logs[self._key] = partial(_log_with_names, log, interface.description)
        try:
            self._instantiate(log)
        except Exception as error:
            del _logs[self._key]
            self.fmu.freeLibrary()
            raise ComponentError(f"{error}{hint}") from None
        # An FMU need log nothing while logging is off. Turning all of it on would have some log every call.
        if categories := [
            item.name for item in interface.description.logCategories if item.name in _TROUBLE_CATEGORIES
        ]:
            with suppress(ComponentError, FMICallException):
                self.fmu.setDebugLogging(True, categories)

    def _kind(self, interface: Interface) -> tuple[Any, Any]:
        """FMPy's class for it, and its element of the description."""
        return fmi2.FMU2Slave if self.fmi == 2 else fmi3.FMU3Slave, interface.description.coSimulation

    def _instantiate(self, log: Log) -> None:
        if self.fmi == 3:
            self.fmu.instantiate(logMessage=lambda environment, status, category, message: _remember(log, message))
            return
        callbacks = fmi2.fmi2CallbackFunctions.from_buffer_copy(fmi2.defaultCallbacks)
        callbacks.logger = _fmi2_logger()[0]
        callbacks.componentEnvironment = self._key
        self.fmu.instantiate(callbacks=callbacks)

    def native(self) -> NativeCalls | None:
        kind = "Real" if self.fmi == 2 else "Float64"
        functions = [getattr(self.fmu.dll, f"fmi{self.fmi}{name}") for name in (f"Set{kind}", "DoStep", f"Get{kind}")]
        if any(isinstance(function, _Absent) for function in functions):
            return None
        addresses = (ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)
        return NativeCalls(self.fmi, self.fmu.component, *addresses)

    def _accessor(self, verb: str, variable: FmuVariable) -> Any:
        enumeration = "Integer" if self.fmi == 2 else "Int64"
        return getattr(self.fmu, verb + (enumeration if variable.type == "Enumeration" else variable.type))

    def set(self, variables: Sequence[FmuVariable], values: Values) -> None:
        kind = variables[0].type
        if kind == "Binary":
            typed: list[Any] = [bytes.fromhex(text) for text in values]
        elif kind == "Boolean":
            typed = (values != 0).tolist()
        else:
            typed = _rounded(variables, values) if variables[0].whole_range else values.tolist()
        structural = variables[0].causality == "structuralParameter"
        if structural:
            self.fmu.enterConfigurationMode()
        self._accessor("set", variables[0])([variable.reference for variable in variables], typed)
        if structural:
            self.fmu.exitConfigurationMode()

    def get(self, variables: Sequence[FmuVariable]) -> Values:
        count = [sum(variable.size for variable in variables)] if self.fmi == 3 else []
        references = [variable.reference for variable in variables]
        values, kind = self._accessor("get", variables[0])(references, *count), variables[0].type
        if kind in TEXT_TYPES:
            values = [_as_text(value or b"", kind) for value in values]
        return np.array(values, dtype=object if kind in (*TEXT_TYPES, *WIDE_TYPES) else float)

    def enter_initialisation(self, start: float = 0.0, stop: float | None = None) -> None:
        experiment = {"tolerance": self._tolerance, "startTime": start, "stopTime": stop}
        if self.fmi == 2:
            self.fmu.setupExperiment(**experiment)
        self.fmu.enterInitializationMode(**({} if self.fmi == 2 else experiment))

    def exit_initialisation(self) -> None:
        self.fmu.exitInitializationMode()

    def step(self, time: float, step: float) -> None:
        event, end, early, reached = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool(), ctypes.c_double(time + step)
        try:
            if self.fmi == 2:
                self.fmu.doStep(time, step)
            else:  # FMPy's doStep loses the flags of a discarded step
                flags = ctypes.byref(event), ctypes.byref(end), ctypes.byref(early), ctypes.byref(reached)
                self.fmu.fmi3DoStep(self.fmu.component, time, step, True, *flags)
        except FMICallException as error:
            if error.status == DISCARD:
                self.heed_discard(time)
            if error.status != DISCARD or not end:
                raise
            reached.value = time if reached.value == time + step else reached.value
        if end:
            raise EndRequest(reached.value)

    def directional_derivatives(self, inputs: Sequence[FmuVariable], outputs: Sequence[FmuVariable]) -> Values:
        """Of the states' rates and the outputs (rows), by the states and the inputs (columns)."""
        knowns = [*(rate.derivative.valueReference for rate in self._rates), *(v.reference for v in inputs)]
        unknowns = [*(rate.valueReference for rate in self._rates), *(v.reference for v in outputs)]
        states = sum(math.prod(rate.shape) for rate in self._rates)
        columns, rows = (states + sum(variable.size for variable in each) for each in (inputs, outputs))
        room = [rows] if self.fmi == 3 else []
        found = [self.fmu.getDirectionalDerivative(unknowns, knowns, seed, *room) for seed in np.eye(columns).tolist()]
        return np.reshape(found, (columns, rows)).T

    def heed_discard(self, time: float) -> None:
        """Raise an `EndRequest` if the discarded step from `time` was FMI 2's way of ending the simulation."""
        ends = False
        with suppress(ComponentError, FMICallException):
            if ends := isinstance(self.fmu, fmi2.FMU2Slave) and self.fmu.getBooleanStatus(fmi2.fmi2Terminated):
                time = max(time, self.fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime))
        if ends:
            raise EndRequest(time)

    def terminate(self) -> None:
        self.fmu.terminate()

    def close(self) -> None:
        self.fmu.freeInstance()
        del _logs[self._key]


def _as_text(value: str | bytes, kind: str) -> str:
    return value if isinstance(value, str) else value.hex() if kind == "Binary" else value.decode(errors="replace")


def _rounded(variables: Sequence[FmuVariable], values: Values) -> list[int]:
    """The nearest whole numbers. C would silently wrap those that their type cannot hold."""
    owners = (variable for variable in variables for _ in range(variable.size))
    for variable, value in zip(owners, values.tolist(), strict=True):
        low, high = variable.whole_range or (0, 0)
        if not (math.isfinite(value) and low <= round(value) <= high):
            raise ComponentError(f"{variable.name} takes {low} to {high}, and was given {value:g}")
    return [round(value) for value in values.tolist()]
