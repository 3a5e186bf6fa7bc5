"""The commands that work on SSP archives."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .console import progress_display, say
from .fmu_commands import Fmi, Platforms
from .scenario_commands import File, Names, Out, file_and_names

if TYPE_CHECKING:
    from ..orchestrator.ssp.format import SspResult

app = typer.Typer(no_args_is_help=True, help="Exchange whole systems with other tools, as SSP archives.")


@app.command("export")
def export(
    file: File = None, names: Names = None, fmi: Fmi = 2, platforms: Platforms = None, out: Out = Path("results")
) -> None:
    """Write scenarios as SSP archives, with their FMUs, wiring and values."""
    from ..orchestrator.scenario.scenarios import load_scenarios
    from ..orchestrator.ssp.exporting import export_ssp

    if not file:
        raise InputError("Name what to export, as in `attitwin ssp export tumble` or `attitwin ssp export FILE NAME`.")
    with progress_display() as progress:
        for scenario in load_scenarios(*file_and_names(file, names)).values():
            result = export_ssp(scenario, out=out, fmi=fmi, platforms=platforms or [], progress=progress)
            _show(str(result.path), result)


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE.ssp", help="An archive of SSP 1.0 or 2.0.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="By default a folder of the archive's name.")
    ] = None,
    units: Annotated[
        list[str] | None,
        typer.Option("--unit", metavar="NAME=UNIT", help="What a unit in the archive means, as '[m]=m'. Repeatable."),
    ] = None,
) -> None:
    """Write an archive's FMUs, and a scenario file that runs them."""
    from ..orchestrator.ssp.importing import import_ssp

    for text in (text for text in units or () if "=" not in text):
        raise InputError(f"--unit {text}: write NAME=UNIT, as in '[m]=m', or NAME= to take its values as they are.")
    result = import_ssp(file, out=out, units=dict(text.rpartition("=")[::2] for text in units or ()))
    _show(f"Wrote {result.path}. Run it with: attitwin run {result.path}", result)


def _show(headline: str, result: "SspResult") -> None:
    say(headline)
    for warning in result.warnings:
        say(f"  warning: {warning}")
