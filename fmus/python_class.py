"""A plain Python class as a component."""

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .instances import ComponentError, Instance, Log
from .ports import FmuVariable, Port, Values, ports_of
from .timing import Response, Timing


class PythonSource:
    """A class with `parameters`, `inputs` and `outputs`, each ``{name: (start, unit)}``, and `step(time, step)`.

    The values are attributes of the object. An optional `start()` runs once the parameters are set.
    `arguments` go to the constructor.
    """

    foreign = False

    def __init__(self, kind: type, /, **arguments: object) -> None:
        if not callable(getattr(kind, "step", None)):
            raise InputError(f"The class {kind.__name__} has no method step(self, time, step). Add it.")
        self._kind, self._arguments = kind, arguments
        self.label = f"{kind.__name__}, Python"
        self.timing = Timing(Response.STEP if getattr(kind, "delayed", False) else Response.SAMPLE)

    @cached_property
    def ports(self) -> Mapping[str, Port]:
        return ports_of(self._variables)

    @cached_property
    def _variables(self) -> list[FmuVariable]:
        variables: dict[str, FmuVariable] = {}
        for causality in ("parameter", "input", "output"):
            where = f"{self._kind.__name__}.{causality}s"
            try:
                declared = {
                    str(name): (np.array(start, dtype=float), str(unit))
                    for name, (start, unit) in getattr(self._kind, f"{causality}s", {}).items()
                }
            except (AttributeError, TypeError, ValueError):
                raise InputError(f'{where} must look like {{"rate_body": ([0, 0, 0], "rad/s")}}.') from None
            for name, (start, unit) in declared.items():
                if name in variables:
                    raise InputError(f"{where}: the name {name!r} is taken. Choose another.")
                tunable = causality != "output"
                variables[name] = FmuVariable(
                    name, 0, "Float64", causality, start.shape, unit, start.ravel(), "", tunable
                )
        return list(variables.values())

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        return _PythonInstance(lambda: self._kind(**self._arguments), self._variables, log)


class _PythonInstance:
    def __init__(self, make: Callable[[], Any], variables: list[FmuVariable], log: Log) -> None:
        self._log = log
        with self._guarded():
            self._object = make()
        for variable in variables:
            assert variable.start is not None
            self.set([variable], variable.start)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            self._log(f"{Path(last.filename).name}:{last.lineno}, in {last.name}")
            raise ComponentError(f"{type(error).__name__}: {error}") from None

    def native(self) -> None:
        return None

    def set(self, variables: Sequence[FmuVariable], values: Values) -> None:
        first = 0
        for variable in variables:
            part = np.array(values[first : first + variable.size]).reshape(variable.shape)
            setattr(self._object, variable.name, part if variable.shape else float(part))
            first += variable.size

    def get(self, variables: Sequence[FmuVariable]) -> Values:
        parts = []
        for variable in variables:
            try:
                parts.append(np.asarray(getattr(self._object, variable.name), dtype=float).reshape(variable.size))
            except (AttributeError, TypeError, ValueError):
                raise ComponentError(f"{variable.name} does not hold {variable.size} numbers") from None
        return np.concatenate(parts)

    def enter_initialisation(self, start: float = 0.0, stop: float | None = None) -> None:
        pass

    def exit_initialisation(self) -> None:
        if hasattr(self._object, "start"):
            with self._guarded():
                self._object.start()

    def step(self, time: float, step: float) -> None:
        with self._guarded():
            self._object.step(time, step)

    def heed_discard(self, time: float) -> None:
        pass

    def terminate(self) -> None:
        pass

    def close(self) -> None:
        pass
