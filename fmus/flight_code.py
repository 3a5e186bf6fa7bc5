"""A user's C code as an FMU: our wrapper round a model with no equations, which calls the code."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np
from lxml import etree

from ..errors import InputError
from ..models.core.declaration import Model
from . import description
from .build import FMI_HEADERS, binary_folder, token_of, write_sources
from .c_glue import Calls, glue_source
from .cache import cached_folder
from .codegen import model_source
from .compiler import LIBRARY_SUFFIX, compile_library
from .instances import ComponentError, CoSimulation, Instance, Log
from .interface import built_interface
from .layout import lay_out
from .ports import Port
from .timing import Timing

_INCLUDE = re.compile(rb'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]', re.MULTILINE)
_ADVICE = {  # by a pattern in the compiler's message
    r"<(init|step)>.*error.*-W.*(conversion|overflow)": (
        "An argument could lose its value. Give its port the `type` that the function takes, or pass a number that "
        "fits. `time` and `step` are in seconds, as double or float"
    ),
    r"<\w+ \w+>.*error.*subscripted value": (
        "The port's variable is no array. For a struct, list its members, as in `variable: [w.x, w.y, w.z]`"
    ),
    r"<\w+ \w+>.*error.*(incompatible type|to expression with array)": (
        "The port's variable is no single number. Give the port its `size`, or name a member under `variable`"
    ),
}
_failures: dict[Path, str] = {}  # so that a campaign does not compile the same mistake for every run


@dataclass(frozen=True)
class Code:
    files: Sequence[Path]  # the first is compiled with the calls, which see its statics
    include: Sequence[Path]
    defines: Mapping[str, str]

    @cached_property
    def closure(self) -> list[Path]:
        """The files, and the headers of the user's that they include."""
        found = [path.resolve() for path in self.files]
        for path in found:  # which grows
            for name in _INCLUDE.findall(path.read_bytes()):
                places = ((folder / os.fsdecode(name)).resolve() for folder in (path.parent, *self.include))
                header = next((place for place in places if place.is_file()), path)
                found += [header] * (header not in found)
        return found

    @cached_property
    def root(self) -> Path:
        folders = [path.parent for path in self.closure] + [folder.resolve() for folder in self.include]
        return Path(os.path.commonpath(folders))

    def inside(self, path: Path) -> str:
        """Where a file or folder lies under the FMU's sources."""
        return ("code" / path.resolve().relative_to(self.root)).as_posix()


class FlightCodeSource:
    """Each instance loads a copy of its own, and so starts with fresh statics. A compile error fails only its runs."""

    foreign = True

    def __init__(self, code: Code, calls: Calls) -> None:
        self._code, self._calls = code, calls
        self.name = "c_" + re.sub(r"\W", "_", code.files[0].stem, flags=re.ASCII)[:60]
        self.label = f"{code.files[0].name}, C"
        self._model = _shell(self.name, calls)
        self._sources = self._written(3)
        self._interface = built_interface(self._sources)
        try:
            self._binary: Path | str = self._compiled(self._sources, 3)
        except InputError as error:
            self._binary = str(error)

    @property
    def ports(self) -> Mapping[str, Port]:
        return self._interface.ports

    @property
    def timing(self) -> Timing:
        return self._interface.timing("co-simulation")

    def instantiate(self, name: str, workspace: Callable[[], Path], log: Log) -> Instance:
        if isinstance(self._binary, str):
            raise ComponentError(self._binary)
        folder = workspace()
        shutil.copytree(self._binary / "binaries", folder / "binaries")
        return CoSimulation(self._interface, folder, name, log)

    def folders(self, fmi: int) -> list[Path]:
        """Those of the cache that together make its FMU."""
        sources = self._written(fmi)
        return [sources, self._compiled(sources, fmi)]

    def _units(self) -> list[str]:
        """Besides the wrapper, one for each of the user's files, so that the `defines` reach only those."""
        return [f"{self.name}_fmu.c", *(f"attitwin_unit_{number}.c" for number in range(len(self._code.files)))]

    def _written(self, fmi: int) -> Path:
        code, model, layout = self._code, self._model, lay_out(self._model)
        defines = "".join(f"#define {name} {value}\n" for name, value in code.defines.items())
        units = [f'{defines}#include "{code.inside(path)}"\n' for path in code.files]
        units[0] += glue_source(self._calls, layout.first)
        files = {code.inside(path): path.read_bytes() for path in code.closure}
        files |= {name: text.encode() for name, text in zip(self._units()[1:], units, strict=True)}
        folders = list(map(code.inside, code.include))
        source = f"#define FLIGHT_CODE\n{model_source(model, layout)}"
        made_of = [files, source, self._calls, folders, Path(__file__).read_bytes()]
        token = token_of(made_of, fmi, exchange=False)

        def write(folder: Path) -> None:
            write_sources(folder, model, layout, source, token, fmi)
            for name, content in files.items():
                (folder / "sources" / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / "sources" / name).write_bytes(content)
            _amend_description(folder, self._units()[1:], folders, self._calls.period_s)

        return cached_folder(self.name, [token], write)

    def _compiled(self, folder: Path, fmi: int) -> Path:
        code, sources = self._code, folder / "sources"
        options = ["-std=gnu11", *(f"-I{sources / code.inside(path)}" for path in code.include), f"-I{FMI_HEADERS}"]
        options += ["-Wl,--no-undefined"] * (sys.platform == "linux")

        def build(built: Path) -> None:
            library = built / "binaries" / binary_folder(fmi) / f"{self.name}{LIBRARY_SUFFIX}"
            units = [sources / name for name in self._units()]
            if len(code.files) > 1:
                _check_declarations(units[1:], library, options)
            compile_library(units, library, options=options)

        try:
            if folder not in _failures:
                return cached_folder(self.name, [folder.name, "binary"], build)
        except InputError as error:
            _, said, words = str(error).partition("It said:")
            words = words.replace(f"{sources / 'code'}{os.sep}", "").replace(f"{sources}{os.sep}", "")
            words += next((f"\n{advice}" for pattern, advice in _ADVICE.items() if re.search(pattern, words)), "")
            _failures[folder] = f"{code.files[0].name} does not compile:{words}" if said else str(error)
        raise InputError(_failures[folder])


def _check_declarations(units: Sequence[Path], library: Path, options: Sequence[str]) -> None:
    """GCC's link-time optimiser compares the files' declarations. Any other failure is left to the real build."""
    try:
        compile_library(
            units, library, options=[*options, "-flto", "-fvisibility=default", "-Werror=lto-type-mismatch"]
        )
    except InputError as error:
        if "[-Werror=lto-type-mismatch]" in str(error):
            raise
    library.unlink(missing_ok=True)


def _shell(name: str, calls: Calls) -> Model:
    """Its outputs are states that keep whatever the code last gave them."""
    m = Model(name, "Flight code")
    for port in calls.ports:
        zeros = np.zeros(port.shape)
        if port.causality == "output":
            state = m.state(port.name, ca.SX(ca.DM(zeros)), unit=port.unit)
            m.update(state, state)
        else:
            (m.input if port.causality == "input" else m.parameter)(port.name, zeros, unit=port.unit)
    return m


def _amend_description(folder: Path, units: list[str], include: list[str], period_s: float | None) -> None:
    """The code's state lies in its statics, out of FMI's reach, and any output may answer any input."""
    root = etree.parse(folder / "modelDescription.xml").getroot()
    for offer in root.iterfind("CoSimulation"):
        for ability in [str(name) for name in offer.attrib if str(name).lower().endswith("fmustate")]:
            del offer.attrib[ability]
        offer.set("canBeInstantiatedOnlyOncePerProcess", "true")
    for experiment in root.iterfind("DefaultExperiment") if period_s else ():
        experiment.set("stepSize", repr(period_s))
    etree.strip_attributes(root, "dependencies")
    for listed in root.iterfind("CoSimulation/SourceFiles"):
        listed.extend(etree.Element("File", name=name) for name in units)
    (folder / "modelDescription.xml").write_bytes(description.xml_bytes(root))
    if (path := folder / "sources/buildDescription.xml").exists():
        root = etree.parse(path).getroot()
        for listed in root.iterfind("*/SourceFileSet"):
            listed.set("language", "C11")
            listed.extend(etree.Element("SourceFile", name=name) for name in units)
            listed.extend(etree.Element("IncludeDirectory", name=name) for name in include)
        path.write_bytes(description.xml_bytes(root))
