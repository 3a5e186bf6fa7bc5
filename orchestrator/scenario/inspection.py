"""Describing an FMU, and guessing how it fits into a scenario."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...fmus.interface import read_interface
from ...fmus.ports import Port
from ...models.core.declaration import Variable, equations_of
from ...models.spacecraft.plants import rigid_body
from ...units import Measure

_SHOWN = ("structuralParameter", "parameter", "input", "output")

# The plant's main ports, and words by which other tools' names give them away.
_STATES = {
    "q_inertial_from_body": r"quat|att|orient|^q(?![a-z]{2})|^e$",
    "rate_body": r"rate|omega|angular|spin|^w(?![a-z]{2})|^pqr$",
    "position_inertial": r"pos|^r(?![a-z]{2})",
    "velocity_inertial": r"vel|^v(?![a-z]{2})",
}
_PLANT_PORTS = {
    **_STATES,
    "torque_body": r"torq|tau|moment(?!um)|^[mtu](?![a-z]{2})",
    "inertia": r"inertia|moments|^[ij](?![a-z]{3})",
    **{f"{name}_start": words for name, words in _STATES.items()},
}


@dataclass(frozen=True)
class FmuPort:
    """A parameter, input or output. Scalars named ``x[1]``, ``x[2]``, ... count as the one array ``x``."""

    name: str
    causality: str
    type: str
    shape: tuple[int, ...]
    unit: str
    start: tuple[float, ...] | str | None
    description: str
    indices: tuple[tuple[int, ...], ...] = ()  # along each axis, where the FMU's names do not count from 1


@dataclass(frozen=True)
class FmuSummary:
    """What an FMU says of itself, and a guess at its `components:` entry as YAML."""

    name: str
    description: str
    tool: str
    fmi: int
    kinds: tuple[str, ...]
    platforms: tuple[str, ...]
    has_sources: bool
    ports: tuple[FmuPort, ...]
    port_map: str


def inspect(fmu: str | os.PathLike[str]) -> FmuSummary:
    """Read an FMU's description. None of its code runs."""
    found = read_interface(Path(fmu))
    ports = {name: port for name, port in found.ports.items() if port.causality in _SHOWN}
    listed = tuple(
        FmuPort(
            name,
            port.causality,
            port.elements[0].variable.type,
            port.shape,
            port.unit,
            _start(port),
            port.doc,
            port.labels,
        )
        for name, port in sorted(ports.items(), key=lambda item: _SHOWN.index(item[1].causality))
    )
    facts = (found.name, found.doc, found.tool, found.fmi, found.kinds, found.platforms, found.has_sources)
    return FmuSummary(*facts, listed, _port_map(Path(fmu), ports))


def _start(port: Port) -> tuple[float, ...] | str | None:
    text, numbers = port.elements[0].variable.start, port.start
    return tuple(numbers.tolist()) if numbers is not None else None if port.numeric or text is None else " ".join(text)


def _port_map(path: Path, ports: Mapping[str, Port]) -> str:
    ours = equations_of(rigid_body()).variables
    guesses = {name: _guess(ours[name], words, ports) for name, words in _PLANT_PORTS.items()}
    is_plant = guesses["q_inertial_from_body"] and guesses["rate_body"]
    name = "plant" if is_plant else re.sub(r"^(?![A-Za-z])|\W", "x", path.stem, flags=re.ASCII)
    lines = ["components:", f"  {name}:", f"    fmu: {_quoted(path.as_posix())}", "    ports:  # our name: the FMU's"]
    mapped = {our_name: names for our_name, names in guesses.items() if names and is_plant}
    for our_name, names in mapped.items():
        variables = _quoted(names[0]) if len(names) == 1 else f"[{', '.join(map(_quoted, names))}]"
        remarks = [] if names == [our_name] else ["guessed"]
        scalar_is_named = len(names) == 4 and names[0].lower().replace("w", "x") == names[1].lower()
        if remarks and ours[our_name].size == 4 and not scalar_is_named:
            variables = f"{{variables: {variables}}}"
            remarks.append("if its scalar comes last, add `order: xyzw`")
        if not ports[names[0]].unit and ours[our_name].unit != "1":
            variables = f"{{variables: {variables}, unit: {ours[our_name].unit}}}"
            remarks.append("the FMU states no unit, so check it")
        lines.append(f"      {our_name}: {variables}" + (f"  # {'; '.join(remarks)}" if remarks else ""))
    taken = {name for names in mapped.values() for name in names}
    for other, port in ports.items():
        if other not in taken and port.causality in ("input", "output"):
            lines.append(f"      {_quoted(other)}: {_quoted(other)}  # {port.causality}")
    return "\n".join(lines)


def _guess(ours: Variable, words: str, ports: Mapping[str, Port]) -> list[str]:
    """The port, or the run of scalars with one stem, that most looks like one of the plant's."""
    causality = "output" if ours.role == "state" else ours.role
    if ours.name in ports:
        return [ours.name]
    families: dict[str, list[str]] = {}
    for name, port in ports.items():
        if port.causality == causality and _could_be(port, ours.unit):
            stem = name if port.shape else re.sub(r"(?i)[wxyz0-4](?=(_?0|_[a-z]{2,}\w*)?$)", "", name, count=1)
            families.setdefault("pqr" if name in "pqr" and not port.shape else stem, []).append(name)
    for stem, names in families.items():
        size = sum(len(ports[name].elements) for name in names)
        if size in (ours.size, *ours.shape) and re.search(words, stem.lower()):  # an inertia may be its diagonal
            return sorted(names, key=str.lower) if len(names) == 4 else names
    return []


def _could_be(port: Port, unit: str) -> bool:
    try:
        return port.measure.to(Measure(unit)) is not None
    except InputError:  # a unit that we do not know rules nothing out
        return True


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_/][\w./-]*", text, re.ASCII) and text.lower() not in ("null", "true", "false")
    return text if plain else json.dumps(text, ensure_ascii=False)
