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


class Source(Protocol):
    """Anything that the master can step."""

    @property
    def label(self) -> str:
        """What it is, in a few words."""

    @property
    def ports(self) -> Mapping[str, Port]: ...

    @property
    def immediate(self) -> bool:
        """Whether its outputs answer the inputs of the same step, and so count from the start of that step."""

    @property
    def any_step(self) -> bool:
        """Whether its steps may differ in length."""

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
    any_step = True

    @property
    def label(self) -> str:
        return f"{self.model.name}, FMI {self.fmi}"

    @property
    def ports(self) -> Mapping[str, Port]:
        return built_interface(build_fmu(self.model, self.fmi)).ports

    @property
    def immediate(self) -> bool:
        return built_interface(build_fmu(self.model, self.fmi)).immediate

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        folder = build_fmu(self.model, self.fmi)
        return CoSimulation(built_interface(folder), folder, name, log)
