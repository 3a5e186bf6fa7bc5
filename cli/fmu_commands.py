"""The commands that work on FMUs."""

from pathlib import Path
from typing import Annotated

import typer

from .console import say
from .scenario_commands import Out

_MOST_START_VALUES = 4

Fmi = Annotated[int, typer.Option("--fmi", metavar="2|3", help="The version of FMI.")]
Platforms = Annotated[
    list[str] | None,
    typer.Option("--platform", metavar="linux|windows|macos|all", help="Add binaries for it. Needs the extra zig."),
]


def export(
    models: Annotated[
        list[str] | None, typer.Argument(metavar="[MODEL]...", help="Or FILE.mo:NAME. By default all.")
    ] = None,
    fmi: Fmi = 3,
    platforms: Platforms = None,
    out: Out = Path("results"),
) -> None:
    """Write models as FMUs for co-simulation, and continuous ones for model exchange too."""
    from ..fmus.export import export

    for path in export(models or [], out=out, fmi=fmi, platforms=platforms or []):
        say(str(path))


def inspect(fmu: Annotated[Path, typer.Argument(metavar="FMU", help="Any FMU of FMI 2 or 3.")]) -> None:
    """Print an FMU's variables, units and platforms, and a port map to paste into a scenario."""
    from ..orchestrator.scenario.inspection import inspect

    found = inspect(fmu)
    say(": ".join(filter(None, [found.name, found.description])))
    say(f"FMI {found.fmi}, {' and '.join(found.kinds)}" + (f", from {found.tool}" if found.tool else ""))
    say(f"Platforms: {', '.join(found.platforms) or 'none'}; {'with' if found.has_sources else 'no'} sources\n")
    rows = [("Variable", "Causality", "Type", "Unit", "Start", "Description")]
    for port in found.ports:
        sizes = [f"{axis[0]}..{axis[-1]}" for axis in port.indices] or map(str, port.shape)
        name = port.name + (f"[{','.join(sizes)}]" if port.shape else "")
        rows.append((name, port.causality, port.type, port.unit, _start(port.start), port.description))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    say(f"\nPort map, to paste into a scenario:\n\n{found.port_map}")


def _start(start: tuple[float, ...] | str | None) -> str:
    if not isinstance(start, tuple):
        return start or ""
    return " ".join(f"{value:g}" for value in start[:_MOST_START_VALUES]) + " ..." * (len(start) > _MOST_START_VALUES)
