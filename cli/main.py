"""The `attitwin` command. Each subcommand imports its work late, so that `--help` answers at once."""

import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputError
from . import (
    calibration_commands,
    check_command,
    evolve_command,
    fmu_commands,
    navigate_command,
    reconstruct_command,
    scenario_commands,
    ssp_commands,
    study_commands,
)
from .console import say

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (scenario_commands.run, scenario_commands.init, fmu_commands.export, fmu_commands.inspect):
    app.command()(command)
app.command()(check_command.check)
for ground_command in (calibration_commands.calibrate, calibration_commands.align):
    app.command()(ground_command)
app.command()(reconstruct_command.reconstruct)
app.command()(evolve_command.evolve)
app.command()(navigate_command.navigate)
for study_command in (study_commands.sweep, study_commands.campaign):
    app.command()(study_command)
app.add_typer(ssp_commands.app, name="ssp")


def _version(asked: bool) -> None:
    if asked:
        say(f"attitwin {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Print it.")] = False,
) -> None:
    """Co-simulate a small satellite's attitude on FMUs, and plan reorientations with failed channels.

    Exit status: 0 done; 1 ran but missed its goal; 2 bad input.
    """


def main() -> None:
    """The entry point."""
    # The matrices are small: more threads only wait for each other, and each takes memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="attitwin")
    except InputError as error:
        say(f"error: {error}", error=True)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # how Typer ends on Ctrl-C
            say("Interrupted. What was finished is written, and earlier results are untouched.", error=True)
        raise
