"""A linear model, as users get it."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...models.core.arrays import Array


@dataclass(frozen=True, kw_only=True)
class LinearModel:
    """dx/dt = A x + B u, or x[k+1] = A x[k] + B u[k] if it has a `step_s`, with y = C x + D u.

    All three are departures from the motion at `time_s`, each in the unit of its port.
    """

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    D: Array = field(repr=False)
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    step_s: float | None
    time_s: float
    warnings: tuple[str, ...] = ()

    def to_control(self) -> Any:
        """As a StateSpace of python-control, in whose names `_` stands for the dots that it forbids."""
        path, root = sys.path, Path(__file__).resolve().parents[2]
        sys.path = [entry for entry in path if Path(entry).resolve() != root]  # a clone has a folder of that name
        try:
            import control
        except ImportError:
            raise InputError(
                "python-control is not installed. Run `pip install control`, which is attitwin's extra `control`."
            ) from None
        finally:
            sys.path = path
        names = {
            key: [name.replace(".", "_") for name in getattr(self, key)] for key in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, self.step_s or 0, remove_useless_states=False, **names)
