"""FMUs from other tools."""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from ..archives import opened, unpack
from ..errors import InputError
from .build import FMI_HEADERS, binary_folder
from .cache import cached_folder
from .compiler import LIBRARY_SUFFIX, compile_library
from .instances import CoSimulation, Instance, Log
from .interface import read_interface
from .model_exchange import ModelExchange
from .ports import FmuVariable, Port

_SOLVER_TOLERANCE = 1e-9
_NOT_C = (".cpp", ".cc", ".cxx", ".c++", ".f", ".f90")


class ForeignSource:
    """An FMU file of FMI 2 or 3. Each instance gets a copy of its own, since many FMUs keep global state."""

    foreign = True

    def __init__(self, path: Path, kind: str | None = None, tolerance: float | None = None) -> None:
        self.path, self.interface = path, read_interface(path)
        usable = [offered for offered in self.interface.kinds if offered != "scheduled execution"]
        if not usable or kind not in (None, *usable):
            offered = " and ".join(self.interface.kinds) or "nothing"
            raise InputError(f"{path} offers {offered}. Export it for {kind or 'co-simulation or model exchange'}.")
        self.kind = kind or usable[0]
        self.label = f"{path.name}, FMI {self.interface.fmi}" + ", model exchange" * (self.kind == "model exchange")
        self.timing = self.interface.timing(self.kind)
        own = self.interface.experiment("tolerance")
        own = own if own and own > 0 else None
        self._tolerance = tolerance or own
        self._solver_tolerance = tolerance or min(own or 1, _SOLVER_TOLERANCE)
        description = self.interface.description
        offer = description.coSimulation if self.kind == "co-simulation" else description.modelExchange
        if clocks := [v.name for v in description.modelVariables if (v.type, v.causality) == ("Clock", "input")]:
            raise InputError(
                f"{path} has the input clock {clocks[0]}, which is not ticked. Export it with its sampling inside."
            )
        self._identifier = str(offer.modelIdentifier)
        if not self._identifier.isidentifier():
            raise InputError(f"{path}: the modelIdentifier {self._identifier!r} is no C name. Export it again.")
        self._binary = f"binaries/{binary_folder(self.interface.fmi)}/{self._identifier}{LIBRARY_SUFFIX}"
        with opened(path) as archive:
            has_binary = self._binary in (name.replace("\\", "/") for name in archive.namelist())
            fingerprint = [f"{entry.filename} {entry.CRC} {entry.file_size}" for entry in archive.infolist()]
        self._compiled = None if has_binary else self._from_sources(fingerprint)

    @property
    def ports(self) -> Mapping[str, Port]:
        return self.interface.ports

    @property
    def own_step(self) -> float | None:
        """The step of its own fixed-step solver or sampling, if it declares one."""
        if self.kind != "co-simulation":
            return None
        fixed = not self.timing.any_step or "simulink" in self.interface.tool.lower()  # which claims any step
        step = self.interface.description.coSimulation.fixedInternalStepSize
        step = step or (self.interface.experiment("stepSize") if fixed else None)
        return float(step) if step and float(step) > 0 else None

    def continuous_states(self) -> list[FmuVariable]:
        """Those of model exchange, in the order of its state vector."""
        variables = {
            element.variable.name: element.variable for port in self.ports.values() for element in port.elements
        }
        return [variables[unknown.variable.derivative.name] for unknown in self.interface.description.derivatives]

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        folder = workspace()
        unpack(self.path, folder)
        if self._compiled:
            (folder / self._binary).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self._compiled, folder / self._binary)
        if self.kind == "co-simulation":
            return CoSimulation(self.interface, folder, name, log, self._tolerance)
        return ModelExchange(self.interface, folder, name, log, self._solver_tolerance)

    def _from_sources(self, fingerprint: list[str]) -> Path:
        interface = self.interface
        configurations = [
            configuration
            for configuration in interface.description.buildConfigurations
            if configuration.modelIdentifier in (None, self._identifier)
        ]
        lacks = f"{self.path} has no binary for this machine ({binary_folder(interface.fmi)})"
        if not interface.has_sources or not configurations:
            raise InputError(
                f"{lacks} and lists no sources. Its platforms are: {', '.join(interface.platforms) or 'none'}. "
                "Export it for this platform, or with its sources."
            )
        file_sets = configurations[0].sourceFileSets
        names = [str(name).replace("\\", "/") for files in file_sets for name in files.sourceFiles]
        names = [name for name in names if not name.lower().endswith((".h", ".hpp"))]
        fix = f"Export {self.path.name} with a binary for this platform."
        if other := [name for name in names if name.lower().endswith(_NOT_C)]:
            raise InputError(f"{lacks}, and only C is compiled, which {other[0]} is not. {fix}")
        if not names:
            raise InputError(f"{lacks}, and lists no C file. {fix}")

        def build(folder: Path) -> None:
            with TemporaryDirectory(prefix="attitwin-") as scratch:
                unpack(self.path, Path(scratch))
                sources = Path(scratch, "sources")
                if missing := [name for name in names if not (sources / name).is_file()]:
                    raise InputError(f"{lacks}, and lists the source {missing[0]} but does not hold it. {fix}")
                options = [f"-I{sources}", f"-I{FMI_HEADERS}", "-std=gnu11", "-fvisibility=default"]
                options += ["-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DDISABLE_PREFIX", "-DNO_FUNCTION_PREFIX"]
                for files in file_sets:
                    options += [f"-I{sources / directory}" for directory in files.includeDirectories]
                    options += [
                        f"-D{definition.name}" + (f"={definition.value}" if definition.value is not None else "")
                        for definition in files.preprocessorDefinitions
                    ]
                if interface.fmi == 2:  # a source FMU prefixes its functions, and a binary must not
                    (sources / "fmi2Functions.h").write_text(
                        f'#undef FMI2_FUNCTION_PREFIX\n#include "{FMI_HEADERS.as_posix()}/fmi2Functions.h"\n'
                    )
                units = [sources / name for name in names]
                compile_library(units, folder / f"model{LIBRARY_SUFFIX}", options=options, fix=fix)

        return cached_folder("foreign", [self._identifier, *fingerprint], build) / f"model{LIBRARY_SUFFIX}"
