"""The commands that work on scenario files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import progress_display, say

if TYPE_CHECKING:
    from ..orchestrator.regression.results import Case
    from ..orchestrator.run.results import Result

File = Annotated[
    str | None, typer.Argument(metavar="[FILE]", help="A scenario file. By default the one that ships with attitwin.")
]
Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Scenarios in it. By default all.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")]
CheckedFile = Annotated[
    str | None,
    typer.Argument(metavar="[FILE]", help="A scenario file. By default ./scenarios.yaml, or else the shipped one."),
]
Update = Annotated[bool, typer.Option("--update", help="Store the runs that pass as the new baselines.")]


def run(file: File = None, names: Names = None, out: Out = Path("results")) -> None:
    """Run scenarios, planning any reorientation. With no arguments, run the demo."""
    from ..orchestrator.run import simulation

    with progress_display() as progress:
        results = simulation.run(*file_and_names(file, names), out=out, progress=progress, finished=_show)
    raise typer.Exit(0 if all(result.passed for result in results) else 1)


def init(
    file: Annotated[Path, typer.Argument(help="The file to write. It must not exist yet.")] = Path("scenarios.yaml"),
) -> None:
    """Write a scenario file to start from, and a schema with which editors complete it."""
    from ..orchestrator.scenario.schema import SCHEMA_FILE
    from ..orchestrator.scenario.starter import write_starter

    path = write_starter(file)
    say(f"Wrote {path}, and {path.with_name(SCHEMA_FILE)} for your editor. Run it with: attitwin run {path}")


def schema() -> None:
    """Print the JSON Schema of scenario files."""
    from ..orchestrator.scenario.schema import schema_text

    say(schema_text().rstrip())


def check(file: CheckedFile = None, names: Names = None, update: Update = False, out: Out = Path("results")) -> None:
    """Check scenarios against their `expect:` limits and their baselines, and write JUnit XML."""
    from ..orchestrator.regression import checking

    path, names = file_and_names(file, names)
    with progress_display() as progress:
        result = checking.check(path, names, update=update, out=out, progress=progress, finished=_show_case)
    for warning in result.warnings:
        say(f"warning: {warning}")
    say(result.summary)
    say(f"report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)


def file_and_names(file: str | None, names: list[str] | None) -> tuple[str | None, list[str]]:
    """A first argument that is no file, and does not look like one, names a shipped scenario."""
    if file and Path(file).name == file and "." not in file and not Path(file).is_file():
        return None, [file, *(names or [])]
    return file, names or []


def _show(result: "Result") -> None:
    say(f"{result.name}: {result.summary}")
    for name, verdict in result.expectations.items():
        say(f"  {'PASS' if verdict.passed else 'FAIL'} {name}: {verdict.summary}")
    for warning in result.warnings:
        say(f"  warning: {warning}")
    say(f"  report: {result.report}")


def _show_case(case: "Case") -> None:
    from ..orchestrator.regression.checking import findings

    say(f"PASS {case.name}: {case.summary}" if case.passed else f"FAIL {case.name}")
    for line in case.problems or findings(case.baseline):
        say(f"  {line}")
    for warning in case.warnings:
        say(f"  warning: {warning}")
