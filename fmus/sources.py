"""What a component is made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ..models.core.declaration import Model
from .build import build_fmu
from .instances import CoSimulation, Instance, Log
from .interface import built_interface
from .ports import Port
from .timing import Timing


class Source(Protocol):
    """Anything that the master can step."""

    @property
    def label(self) -> str:
        """What it is, in a few words."""

    @property
    def ports(self) -> Mapping[str, Port]: ...

    @property
    def timing(self) -> Timing: ...

    @property
    def foreign(self) -> bool:
        """Whether it holds native code that is not ours, and so might crash the process."""

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        """A new instance. `workspace()` makes an empty folder that outlives it."""


@dataclass(frozen=True)
class DeclaredSource:
    """A declared model, as its FMU."""

    model: Model
    fmi: int = 3
    foreign = False

    @property
    def label(self) -> str:
        return f"{self.model.name}, FMI {self.fmi}"

    @property
    def ports(self) -> Mapping[str, Port]:
        return built_interface(build_fmu(self.model, self.fmi)).ports

    @property
    def timing(self) -> Timing:
        return built_interface(build_fmu(self.model, self.fmi)).timing("co-simulation")

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        folder = build_fmu(self.model, self.fmi)
        return CoSimulation(built_interface(folder), folder, name, log)
