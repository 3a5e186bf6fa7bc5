"""What an FMU says of itself."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from math import isfinite, prod
from pathlib import Path, PurePosixPath
from typing import Any

import fmpy
import numpy as np
from lxml import etree

from ..archives import opened, read_xml
from ..errors import InputError
from ..units import Unit
from .ports import TEXT_TYPES, WIDE_TYPES, FmuVariable, Port, Values, ports_of
from .timing import Timing, timing_of

MAX_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Interface:
    """An FMU's description, in the terms that the master needs."""

    name: str
    doc: str
    tool: str
    fmi: int
    kinds: tuple[str, ...]  # of "co-simulation", "model exchange" and "scheduled execution"
    platforms: tuple[str, ...]
    has_sources: bool
    ports: dict[str, Port]
    description: Any  # FMPy's
    _timings: dict[str, Timing] = field(default_factory=dict, repr=False)

    def timing(self, kind: str) -> Timing:
        if kind not in self._timings:
            self._timings[kind] = timing_of(self.description, kind)
        return self._timings[kind]

    def experiment(self, attribute: str) -> float | None:
        """An attribute of its default experiment, if that is a finite number."""
        try:
            value = float(getattr(self.description.defaultExperiment, attribute, None) or "nan")
        except ValueError:
            return None
        return value if isfinite(value) else None


def read_interface(archive_path: Path) -> Interface:
    """The interface of a packed FMU. Nothing in it is unpacked or run."""
    with opened(archive_path) as archive:
        root = read_xml(archive, "modelDescription.xml")
        names = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist() if not name.endswith("/")]
    version = root.get("fmiVersion", "?")
    if version[:2] not in ("2.", "3."):
        raise InputError(f"{archive_path}: FMI {version} cannot be loaded. Export the model as FMI 2 or 3.")
    try:
        # Exporters break the schema in many harmless ways, so only what is needed has to be right.
        return _interface(fmpy.read_model_description(archive_path, validate=False), names, root)
    except InputError as error:
        raise InputError(f"{archive_path}: {error}") from None
    except Exception as error:  # FMPy raises plain exceptions
        raise InputError(
            f"{archive_path}: modelDescription.xml cannot be understood ({error!r}). `fmpy validate` tells more."
        ) from None


@lru_cache(maxsize=128)
def built_interface(folder: Path) -> Interface:
    """The interface of an FMU in the cache."""
    names = [PurePosixPath(path.relative_to(folder).as_posix()) for path in folder.rglob("*") if path.is_file()]
    return _interface(fmpy.read_model_description(folder, validate=False), names, None)


def _interface(description: Any, files: list[PurePosixPath], root: etree._Element | None) -> Interface:
    """The XML, if there is a `root`, supplies what FMPy passes over."""
    nodes = {} if root is None else {node.get("name"): node for node in root.iterfind("ModelVariables/*")}
    units = {unit.name: _unit(unit.baseUnit) for unit in description.unitDefinitions}
    kinds = {
        "co-simulation": description.coSimulation,
        "model exchange": description.modelExchange,
        "scheduled execution": description.scheduledExecution,
    }
    variables = list(filter(_is_reachable, description.modelVariables))
    if sum(prod(variable.shape or ()) for variable in variables) > MAX_VALUES:
        raise InputError(f"its variables hold over {MAX_VALUES:,} values, which is the limit. Export smaller arrays.")
    sizing = {dimension.valueReference for variable in description.modelVariables for dimension in variable.dimensions}
    return Interface(
        name=description.modelName or "",
        doc=description.description or "",
        tool=description.generationTool or "",
        fmi=int(description.fmiVersion[0]),
        kinds=tuple(kind for kind, present in kinds.items() if present),
        platforms=tuple(sorted({f.parts[1] for f in files if len(f.parts) > 2 and f.parts[0] == "binaries"})),
        has_sources=any(file.parts[0] == "sources" for file in files),
        ports=ports_of(_variable(variable, nodes.get(variable.name), units, sizing) for variable in variables),
        description=description,
    )


def _is_reachable(variable: Any) -> bool:
    """Whether it has values of its own that can be moved between steps. Clocked ones exist only within events."""
    clocked = variable.type == "Clock" or variable.clocks
    return variable.causality != "independent" and not (variable.alias or clocked) and prod(variable.shape or ()) > 0


def _unit(base: Any) -> Unit | None:
    if base is None or not (base.factor and np.isfinite([base.factor, base.offset]).all()):
        return None
    powers = {name: getattr(base, name) for name in ("kg", "m", "s", "A", "K", "mol", "cd", "rad")}
    return Unit(tuple(sorted((name, power) for name, power in powers.items() if power)), base.factor, base.offset)


def _variable(
    variable: Any, node: etree._Element | None, units: dict[str, Unit | None], sizing: set[int | None]
) -> FmuVariable:
    parts = [] if node is None else [node, *node.iterfind("*")]
    relative = [part.get("relativeQuantity") in ("true", "1") for part in parts if "relativeQuantity" in part.attrib]
    texts = [part.get("value", "") for part in parts if part.tag == "Start"]
    unit = variable.unit or getattr(variable.declaredType, "unit", None) or ""
    shape = tuple(variable.shape or ())
    return FmuVariable(
        name=variable.name,
        reference=variable.valueReference,
        type=variable.type,
        causality=variable.causality,
        shape=shape,
        unit=unit,
        start=_start(variable, texts, prod(shape)),
        doc=variable.description or "",
        tunable=variable.causality == "input" or (variable.causality, variable.variability) == ("parameter", "tunable"),
        definition=units.get(unit),
        continuous=variable.variability == "continuous" and variable.type.startswith(("Real", "Float")),
        aliases=tuple(alias.name for alias in variable.aliases),
        items={item.name: int(item.value) for item in getattr(variable.declaredType, "items", ())},
        sizes_arrays=variable.valueReference in sizing,
        relative=relative[0] if relative else bool(getattr(variable.declaredType, "relativeQuantity", False)),
        fixed=variable.variability in ("constant", "fixed") or variable.causality.lower().endswith("parameter"),
    )


def _start(variable: Any, texts: list[str], size: int) -> Values | None:
    if variable.start is None or variable.variability == "constant":
        return None
    if variable.type in TEXT_TYPES:
        values = np.array(texts or [str(variable.start)], dtype=object)
    else:
        values = numbers_in(str(variable.start)).astype(object if variable.type in WIDE_TYPES else float)
    return np.broadcast_to(values, size) if len(values) in (1, size) else None


def numbers_in(text: str) -> Values:
    """The numbers or truth values that an attribute of XML lists, with whole numbers kept exact."""
    words = ({"true": "1", "false": "0"}.get(word.lower(), word) for word in text.split())
    return np.array(
        [int(word) if re.fullmatch(r"[-+]?\d{1,20}", word) else float(word) for word in words], dtype=object
    )
