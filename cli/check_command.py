"""The command that guards scenarios against regressions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import progress_display, say
from .scenario_commands import Names, Out, file_and_names

if TYPE_CHECKING:
    from ..orchestrator.regression.results import Case

File = Annotated[
    str | None,
    typer.Argument(metavar="[FILE]", help="A scenario file. By default ./scenarios.yaml, or else the shipped one."),
]
Update = Annotated[bool, typer.Option("--update", help="Store the runs that pass as the new baselines.")]


def check(file: File = None, names: Names = None, update: Update = False, out: Out = Path("results")) -> None:
    """Check scenarios against their `expect:` limits and their baselines, and write JUnit XML."""
    from ..orchestrator.regression import checking

    with progress_display() as progress:
        result = checking.check(*file_and_names(file, names), update=update, out=out, progress=progress, finished=_show)
    for warning in result.warnings:
        say(f"warning: {warning}")
    say(result.summary)
    say(f"report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)


def _show(case: "Case") -> None:
    from ..orchestrator.regression.checking import findings

    say(f"PASS {case.name}: {case.summary}" if case.passed else f"FAIL {case.name}")
    for line in case.problems or findings(case.baseline):
        say(f"  {line}")
    for warning in case.warnings:
        say(f"  warning: {warning}")
