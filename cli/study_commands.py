"""The commands that run one scenario many times."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .console import progress_display, say

if TYPE_CHECKING:
    from ..orchestrator.scenario.scenarios import Scenario
    from ..orchestrator.studies.outcomes import Campaign, Sweep

_MOST_FAILURES, _MOST_POINTS = 3, 40  # that are printed
_FIGURES = ("reorient.attitude_error_deg", "reorient.peak_torque_Nm", "reorient.effort_N2m2s")

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario file.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="A scenario in it.")]
Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="KEY=VALUES", help="A key and its YAML values, as duration_s=60,90. Repeatable."),
]
Runs = Annotated[int | None, typer.Option("--runs", metavar="N", help="How many runs.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="S", help="Of all draws. By default the scenario's.")]
Only = Annotated[int | None, typer.Option("--only", metavar="N", help="Do only run N, with its full report.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. By default results/NAME-COMMAND.")
]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Processes. By default one per core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
TruthOnly = Annotated[bool, typer.Option("--truth-only", help="Leave the on-board software its nominal values.")]
RequireAll = Annotated[bool, typer.Option("--require-all", help="Fail if any point misses its goals.")]
Restart = Annotated[bool, typer.Option("--restart", help="Discard the runs in DIR's journal instead of resuming.")]


def sweep(
    file: File,
    name: Name,
    vary: Vary = None,
    truth_only: TruthOnly = False,
    require_all: RequireAll = False,
    only: Only = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    restart: Restart = False,
) -> None:
    """Run a scenario at every point of a grid of settings."""
    from ..orchestrator.scenario.scenarios import load_scenarios
    from ..orchestrator.studies import sweeps

    scenario, grid = load_scenarios(file, [name])[name], sweeps.parse_grid(vary or [])
    out = out or Path("results", f"{name}-sweep")
    if only is not None:
        point = sweeps.sweep_point(scenario, only, grid, truth_only=truth_only)
        _run_alone(point, only, out, bool(workers or scheduler or restart))
    with progress_display() as progress:
        result = sweeps.sweep(
            scenario,
            grid,
            truth_only=truth_only,
            require_all=require_all,
            out=out,
            workers=workers,
            scheduler=scheduler,
            restart=restart,
            progress=progress,
        )
    _finish(result, _table(result))


def campaign(
    file: File,
    name: Name,
    runs: Runs = None,
    seed: Seed = None,
    only: Only = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    restart: Restart = False,
) -> None:
    """Run a scenario many times with random settings and noise, and give the statistics."""
    from ..orchestrator.scenario.scenarios import load_scenarios
    from ..orchestrator.studies import campaigns

    scenario = load_scenarios(file, [name])[name]
    out = out or Path("results", f"{name}-campaign")
    if only is not None:
        _run_alone(campaigns.campaign_run(scenario, only, seed=seed), only, out, bool(workers or scheduler or restart))
    if runs is None:
        raise InputError("The number of runs is missing. Give it, as in --runs 100.")
    with progress_display() as progress:
        result = campaigns.campaign(
            scenario, runs, seed=seed, out=out, workers=workers, scheduler=scheduler, restart=restart, progress=progress
        )
    details = [
        f"{column}: mean {found.mean.value:.4g}, from {found.min:.4g} to {found.max:.4g}"
        + f", without {found.missing} of {runs} runs that gave no value" * bool(found.missing)
        for column, found in result.statistics.items()
        if found.min != found.max or found.missing
    ]
    details += [f"{'PASS' if v.passed else 'FAIL'} {key}: {v.summary}" for key, v in result.expectations.items()]
    _finish(result, details)


def _table(result: "Sweep") -> list[str]:
    """A line for each point, with its settings, verdict and main figures."""
    names, count = list(result.columns), len(result.columns["run"])
    settings = names[: names.index("passed")]
    figures = [name for name in names if name in _FIGURES or name.startswith("expectations.")]
    columns = [[name, *map(_cell, result.columns[name][:_MOST_POINTS])] for name in settings]
    columns.append(["passed", *("yes" if passed else "NO" for passed in result.columns["passed"][:_MOST_POINTS])])
    columns += [
        [name.partition(".")[2], *(f"{value:.3g}" for value in result.columns[name][:_MOST_POINTS])] for name in figures
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    failed = sum(not passed for passed in result.columns["passed"][_MOST_POINTS:])
    return lines + [f"and {count - _MOST_POINTS} more in runs.csv, of which {failed} did not pass"] * (
        count > _MOST_POINTS
    )


def _cell(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _run_alone(scenario: "Scenario", run: int, out: Path, other_options: bool) -> None:
    from ..orchestrator.run.simulation import simulate

    if other_options:
        say("warning: --only runs here and leaves the journal alone, whatever --workers, --scheduler or --restart say.")
    with progress_display() as progress:
        result = simulate(scenario.changed({}, name=f"run-{run}"), out=out, progress=progress)
    say(f"{scenario.name}, run {run}: {result.summary}")
    for warning in result.warnings:
        say(f"  warning: {warning}")
    say(f"  report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)


def _finish(result: "Sweep | Campaign", details: list[str]) -> None:
    failures = [f"run {run}: {text}" for run, text in enumerate(result.columns["failure"], start=1) if text]
    say(f"{result.name}: {result.summary}")
    for line in (*details, *failures[:_MOST_FAILURES], *(f"warning: {warning}" for warning in result.warnings)):
        say(f"  {line}")
    say(f"  report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)
