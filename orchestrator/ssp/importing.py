"""Turning an SSP archive into a scenario file and its FMUs."""

import filecmp
import math
import os
import re
import shutil
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import yaml
from pydantic import ValidationError

from ...archives import opened
from ...errors import InputError
from ...fmus.foreign import ForeignSource
from ...storage import staging
from ..cosimulation.clock import MAX_TICKS, Clock
from ..cosimulation.feedthrough import AlgebraicLoop, is_sampled, phases_of
from ..cosimulation.system import Component, Link, Signal, System, unused_name
from ..parts.keys import first_error
from ..parts.signals import PLANT
from ..run.simulation import prepare
from ..scenario.components import ComponentEntry
from ..scenario.scenarios import FORMAT_VERSION, load_scenarios
from ..scenario.settings import SystemSettings
from ..scenario.swapping import customised
from .format import ANNOTATION_VERSION, FIRST_VERSION, IMPLEMENTATIONS, OSP_ANNOTATION, OUR_ANNOTATION, Place, SspResult
from .nodes import Node, annotated, error_at, flag, number, required
from .reader import OUR_EXPERIMENT, Structure
from .wiring import Wires

_SCENARIO_FILE = "scenarios.yaml"
_DEFAULT_DURATION_S, _DEFAULT_STEPS, _MOST_ROWS = 10.0, 1000, 10_000


def import_ssp(
    file: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None, units: Mapping[str, str] | None = None
) -> SspResult:
    """Write ``out/scenarios.yaml`` and the archive's FMUs, by default to a folder of the archive's name.

    The scenario is checked before anything is written, and no file is replaced. `units` says what names
    of units in the archive mean, as in ``{"[m]": "m"}``; a value whose unit means "" is taken as it is.
    """
    path = Path(file)
    name = _safe_name(path.stem)
    folder = Path(name if out is None else out)
    if os.path.lexists(folder / _SCENARIO_FILE):
        raise InputError(f"{folder / _SCENARIO_FILE}: already exists, and is left as it is. Choose another folder.")
    with opened(path) as archive:
        structure = Structure(archive, units or {})
        with staging(folder) as staged:
            try:
                warnings = _write_scenario(name, structure, _extracted(archive, structure, staged), staged)
            except InputError as error:
                message = str(error).replace(f"{staged}{os.sep}", "")
                raise InputError(message if message.startswith(str(path)) else f"{path}: {message}") from None
            for new in staged.iterdir():
                if (old := folder / new.name).exists() and not filecmp.cmp(old, new, shallow=False):
                    raise InputError(f"{old}: already exists, and is left as it is. Choose another folder.")
    return SspResult(folder / _SCENARIO_FILE, tuple(dict.fromkeys(warnings)))


def _safe_name(text: str) -> str:
    """A name that suits a component, a scenario and a file."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:50]
    return name if name[:1].isalpha() else f"c_{name}"


def _extracted(archive: zipfile.ZipFile, structure: Structure, folder: Path) -> dict[Place, str]:
    """Copy each FMU into the folder once, and return the file of each component."""
    stems: dict[str, str] = {}
    for entry in dict.fromkeys(map(structure.entry, structure.components.values())):
        stems[entry] = unused_name(_safe_name(PurePosixPath(entry.replace("\\", "/")).stem).lower(), stems.values())
        with archive.open(entry) as source, (folder / f"{stems[entry]}.fmu").open("wb") as target:
            shutil.copyfileobj(source, target)
    return {place: f"{stems[structure.entry(node)]}.fmu" for place, node in structure.components.items()}


def _write_scenario(name: str, structure: Structure, files: Mapping[Place, str], folder: Path) -> list[str]:
    warnings = list(structure.warnings)
    names = _component_names(list(structure.components))
    warnings += [f"{'.'.join(place)} is named {new}." for place, new in names.items() if "_".join(place) != new]
    entries = {place: _entry(node, files[place]) for place, node in structure.components.items()}
    components = {
        place: _component(names[place], entries[place], node, folder) for place, node in structure.components.items()
    }
    scenario = _experiment(structure.root, list(components.values()), warnings)
    wires = Wires(structure, components)
    links = wires.links()
    for place, node in structure.components.items():
        entries[place] |= _timing(node, components[place], scenario["step_s"], warnings)
        if stated := _feedthrough(node, components[place], structure.version):
            entries[place] |= stated
            components[place] = _component(names[place], entries[place], node, folder)
    for place in _loop_breakers(components, links, warnings):
        entries[place].pop("feedthrough", None)
        entries[place]["delayed"] = True
    for place, entry in entries.items():
        if parameters := wires.parameters(place):
            entry["parameters"] = parameters
    scenario["components"] = {names[place]: entry for place, entry in entries.items()}
    if links:
        scenario["connections"] = {str(link.target): _feed(link) for link in links}
    records = structure.root.findall(f"{OUR_EXPERIMENT}/{{*}}Record")
    records = _still_there(records, list(names.values()), warnings)
    if records:
        scenario["record"] = list(dict.fromkeys(required(node, "signal") for node in records))

    document = {"format_version": FORMAT_VERSION, "scenarios": {name: scenario}}
    text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=116)
    (folder / _SCENARIO_FILE).write_text(text, encoding="utf-8")
    assembly = prepare(load_scenarios(folder / _SCENARIO_FILE)[name])
    for node in records:
        signal, unit = required(node, "signal"), assembly.system.port(Signal.parse(required(node, "signal"))).unit
        if signal != node.get("name", signal):
            warnings.append(f"{node.get('name')} is recorded as {signal}.")
        if unit and node.get("unit") and unit != node.get("unit"):
            warnings.append(f"{signal} is recorded in its FMU's {unit}, and no longer in {node.get('unit')}.")
    return [*warnings, *wires.warnings, *assembly.warnings]


def _component_names(places: list[Place]) -> dict[Place, str]:
    """Names that are already fit come first, since a component's name seeds its noise."""
    names = {place: place[0] for place in places if re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,59}", ".".join(place))}
    for place in places:
        names[place] = names.get(place) or unused_name(_safe_name("_".join(place)), names.values())
    return names


def _entry(node: Node, file: str) -> dict[str, Any]:
    """A component's source and port maps."""
    entry: dict[str, Any] = {"fmu": file}
    if (implementation := node.get("implementation", "any")) == IMPLEMENTATIONS["model exchange"]:
        entry["interface"] = "model exchange"
    elif implementation not in ("any", *IMPLEMENTATIONS.values()):
        raise error_at(node, f"{implementation} cannot be run. Choose CoSimulation or ModelExchange.")
    for ours in node.iterfind(annotated(OUR_ANNOTATION, "Component")):
        if tolerance := number(ours, "tolerance", 0):
            entry["tolerance"] = tolerance
        for port in ours.iterfind("{*}Port"):
            variables = [required(variable, "name") for variable in port.iterfind("{*}Variable")]
            order = port.get("order", "wxyz")
            keys = {"unit": port.get("unit"), "order": order != "wxyz" and order, "conjugate": flag(port, "conjugate")}
            mapped = {"variables": variables} | {key: value for key, value in keys.items() if value}
            entry.setdefault("ports", {})[required(port, "name")] = mapped if len(mapped) > 1 else variables
    return entry


def _component(name: str, entry: Mapping[str, Any], node: Node, folder: Path) -> Component:
    """The component as a scenario will make it of this entry."""
    try:
        component, _ = customised(
            name, None, ComponentEntry.model_validate(entry), SystemSettings(duration_s=1), folder
        )
    except ValidationError as error:
        raise error_at(node, f"{name}: {first_error(error, entry)}") from None
    except InputError as error:
        raise error_at(node, f"{name}: {error}") from None
    return component


def _experiment(root: Node, components: Sequence[Component], warnings: list[str]) -> dict[str, Any]:
    """The scenario's description and times."""

    def stated(path: str, attribute: str) -> float:
        return next((number(node, attribute, 0, infinite=attribute == "stopTime") for node in root.iterfind(path)), 0)

    def of_fmus(attribute: str) -> list[float]:
        sources = [part.source for part in components if isinstance(part.source, ForeignSource)]
        return [value for source in sources if (value := source.interface.experiment(attribute) or 0) > 0]

    for node in root.iterfind(OUR_EXPERIMENT):
        if node.get("version") not in (FIRST_VERSION, ANNOTATION_VERSION):
            raise error_at(
                node, f"version {node.get('version')} of attitwin's annotation is unknown. Upgrade attitwin."
            )
    start, stop = (stated("{*}DefaultExperiment", key) for key in ("startTime", "stopTime"))
    duration = float(f"{stop - start:.15g}") if start else stop
    if not 0 < duration < math.inf:
        duration = max(of_fmus("stopTime"), default=_DEFAULT_DURATION_S)
        warnings.append(f"The SSP gives no stop time after its start, so duration_s is {duration:g}. Check it.")
    step = (
        stated(OUR_EXPERIMENT, "step")
        or stated(".//{*}FixedStepAlgorithm", "baseStepSize")
        or stated(".//{*}FixedStepMaster", "stepSize")  # OMSimulator's
    )
    if step <= 0:
        step = min(duration, min(of_fmus("stepSize"), default=duration / _DEFAULT_STEPS))
        warnings.append(f"The SSP gives no step, so step_s is {step:g}. Check that a shorter one changes little.")
    Clock.of(step, duration, start)  # which refuses a run without end
    record = stated(OUR_EXPERIMENT, "recordPeriod") or float(f"{step * math.ceil(duration / step / _MOST_ROWS):.15g}")
    described = {"description": root.get("description")} if root.get("description") else {}
    return (
        described | ({"start_s": start} if start else {}) | {"duration_s": duration, "step_s": step, "record_s": record}
    )


def _timing(node: Node, component: Component, step: float, warnings: list[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for hint in node.iterfind(annotated(OSP_ANNOTATION, "StepSizeHint")):
        wanted = number(hint, "value", step)
        if not 0 < wanted / step < MAX_TICKS:
            raise error_at(hint, f"{component.name} cannot take steps of {wanted:g} s. Correct the hint.")
        keys["period_s"] = float(f"{max(1, math.floor(wanted / step * (1 + 1e-9))) * step:.15g}")
        if not math.isclose(keys["period_s"], wanted, rel_tol=1e-6):
            warnings.append(f"{component.name} asks for steps of {wanted:g} s, and gets {keys['period_s']:g} s.")
    for ours in node.iterfind(annotated(OUR_ANNOTATION, "Component")):
        if period := number(ours, "period", 0):
            keys["period_s"] = period
    return keys


def _feedthrough(node: Node, component: Component, version: str | None) -> dict[str, Any]:
    """What our annotation says of it, where that overrules the FMU."""
    timing = component.source.timing
    for ours in () if component.name == PLANT else node.iterfind(annotated(OUR_ANNOTATION, "Component")):
        for listed in ours.iterfind("{*}Feedthrough"):
            return {"feedthrough": [required(variable, "name") for variable in listed.iterfind("{*}Variable")]}
        answers = is_sampled(component) or bool(timing.direct or (timing.unlisted and component.has_inputs))
        if ours.get("delayed") and (version != FIRST_VERSION or flag(ours, "delayed") == answers):
            return {"delayed": flag(ours, "delayed")}
    return {}


def _loop_breakers(components: Mapping[Place, Component], links: list[Link], warnings: list[str]) -> list[Place]:
    """A component to delay in each algebraic loop, by preference one that does not declare its dependencies."""
    parts = {part.name: part for part in components.values()}
    breakers: list[str] = []
    while True:
        try:
            phases_of(System(parts, links))
        except AlgebraicLoop as error:
            loop = error.names
        else:
            return [place for place, part in components.items() if part.name in breakers]
        breakers.append(name := min(loop, key=lambda member: (not parts[member].source.timing.unlisted, member)))
        parts[name] = replace(parts[name], delayed=True)
        warnings.append(
            f"{' -> '.join(loop)} is a loop in which each may answer within the step, so {name} is marked "
            "`delayed: true`. Move the mark if another of them integrates its inputs."
        )


def _still_there(records: list[Node], names: list[str], warnings: list[str]) -> list[Node]:
    """Another tool may have removed a component, and kept our annotation."""
    gone = [node for node in records if Signal.parse(required(node, "signal")).component not in names]
    warnings += [f"{node.get('signal')} is not recorded, since its component is gone." for node in gone]
    return [node for node in records if node not in gone]


def _feed(link: Link) -> str | dict[str, Any]:
    if not link.scaling:
        return str(link.source)
    gain, offset = link.scaling
    return {"from": str(link.source), "gain": gain} | ({"offset": offset} if offset else {})


class _Dumper(yaml.SafeDumper):
    """Lists and scaled sources in brackets, and text that YAML 1.2 would read as a number in quotes."""


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
_Dumper.add_representer(
    dict, lambda dumper, keys: dumper.represent_mapping("tag:yaml.org,2002:map", keys, "from" in keys)
)
_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, None if text[:1].isalpha() else '"'),
)
