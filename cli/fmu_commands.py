"""The command that exports FMUs."""

from pathlib import Path
from typing import Annotated

import typer

from .console import say
from .scenario_commands import Out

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
