"""Writing a scenario as an SSP archive."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ...errors import InputError
from ...fmus.build import pack
from ...fmus.cross import build_for, checked_platforms
from ...fmus.flight_code import FlightCodeSource
from ...fmus.foreign import ForeignSource
from ...fmus.sources import DeclaredSource
from ...progress import Progress, quiet
from ...storage import check_writable, staging
from ..cosimulation.system import Component, System, unused_name
from ..parts.keys import SettingError
from ..run.simulation import execute, prepare
from ..scenario.scenarios import Scenario, located, settings_of
from ..scenario.settings import SystemSettings
from .format import DESCRIPTION_FILE, SspResult
from .writer import system_description


def export_ssp(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] = ".",
    fmi: int = 2,
    platforms: Sequence[str] = (),
    progress: Progress | None = None,
) -> SspResult:
    """Write ``out/NAME.ssp`` with the scenario's FMUs, wiring and values. A reorientation is planned first.

    Declared models are built for this version of FMI and these `platforms`. FMU files go in as they are.
    """
    if fmi not in (2, 3):
        raise InputError(f"There is no export to FMI {fmi}. Choose 2 or 3.")
    platforms = checked_platforms(platforms, fmi)
    tell = progress or quiet
    settings, assembly = settings_of(scenario), prepare(scenario, tell)
    with located(scenario):
        _check_exportable(assembly.system)
    check_writable(Path(out))
    system, warnings = assembly.system, list(assembly.warnings)
    if settings.reorient:
        settings, system, warnings = _planned(scenario, tell)
    if settings.judged_signals():
        warnings.append("SSP has no place for `expect`. The signals that it names are recorded, not judged.")

    tell(f"{scenario.name}: building FMUs", None)
    with TemporaryDirectory(prefix="attitwin-") as scratch, staging(Path(out)) as staged:
        contents = Path(scratch)
        files = _write_fmus(system, contents, fmi, platforms)
        description, notes = system_description(scenario.name, settings, system, assembly.recorded, files, fmi)
        (contents / DESCRIPTION_FILE).write_bytes(description)
        pack([contents], staged / f"{scenario.name}.ssp")
    warnings += notes + [text for part in system.components.values() for text in _shortfalls(part, fmi, platforms)]
    return SspResult(Path(out, f"{scenario.name}.ssp"), tuple(warnings))


def _check_exportable(system: System) -> None:
    parts = system.components.values()
    if names := [
        part.name for part in parts if not isinstance(part.source, DeclaredSource | ForeignSource | FlightCodeSource)
    ]:
        raise SettingError(
            ("components", names[0]),
            f"an SSP holds only FMUs, so Python classes cannot be exported: {', '.join(names)}. Declare each as an "
            "attitwin.Model and name it under `model`, or wrap it with PythonFMU and name that under `fmu`.",
        )


def _planned(scenario: Scenario, tell: Progress) -> tuple[SystemSettings, System, list[str]]:
    record = execute(scenario, prepare(scenario, tell), tell)
    result = record.result
    if not result.reorient:
        raise InputError(f"scenario {result.name!r} has no plan to export, since {result.failure}. Run it for more.")
    missed = ["The exported plan is the best one found, and does not reach the target."] * (not result.reorient.reached)
    return record.settings, record.system, [*result.warnings, *missed]


def _write_fmus(system: System, contents: Path, fmi: int, platforms: list[str]) -> dict[str, str]:
    """Write each FMU once, and return where that of each component lies in the archive."""
    (contents / "resources").mkdir()
    stems: dict[Path, str] = {}
    files = {}
    for name, component in system.components.items():
        source = component.source
        if isinstance(source, DeclaredSource):
            origins, wanted = build_for(source.model, fmi, platforms), source.model.name
        elif isinstance(source, FlightCodeSource):
            origins, wanted = source.folders(fmi), source.name
        else:
            assert isinstance(source, ForeignSource)
            origins, wanted = [source.path.resolve()], source.path.stem
        stem = stems.get(origins[0]) or unused_name(re.sub(r"[^a-z0-9_-]", "_", wanted.lower()), stems.values())
        stems[origins[0]], files[name] = stem, f"resources/{stem}.fmu"
        if (target := contents / files[name]).exists():
            continue
        if isinstance(source, ForeignSource):
            shutil.copyfile(origins[0], target)
        else:
            pack(origins, target)
    return files


def _shortfalls(component: Component, fmi: int, platforms: list[str]) -> list[str]:
    """Where a user's FMU is not what was asked of the archive."""
    if isinstance(component.source, FlightCodeSource) and platforms:
        return [f"{component.name}'s FMU has its C sources, and a binary for this machine alone."]
    if not isinstance(component.source, ForeignSource):
        return []
    interface, found = component.source.interface, []
    if interface.fmi > fmi:
        found.append(f"{component.name} is an FMU of FMI 3, so the archive is SSP 2.0 and needs a master for both.")
    marks = {"linux": "linux", "windows": r"\bwin", "macos": "darwin"}
    if missing := [name for name in platforms if not re.search(marks[name], " ".join(interface.platforms))]:
        found.append(f"{component.name}'s FMU goes in as it is, with no binary for {' or '.join(missing)}.")
    return found
