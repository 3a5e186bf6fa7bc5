"""The `attitwin` command. Each subcommand imports its work late, so that `--help` answers at once."""

import gc
import os
import signal
import sys
import textwrap
import traceback
from contextlib import suppress
from types import FrameType
from typing import Annotated, NoReturn

import typer

from .. import __version__
from ..errors import InputError
from . import ssp_commands
from .console import say
from .evolve_command import evolve
from .fmu_commands import export
from .inspect_command import inspect
from .magnetometer_commands import align, calibrate, navigate
from .reconstruct_command import reconstruct
from .scenario_commands import check, init, run, schema
from .study_commands import campaign, sweep

BAD_INPUT, UNFORESEEN, INTERRUPTED, TERMINATED = 2, 3, 130, 143

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run, init, export, inspect, schema, check, calibrate, align, reconstruct, evolve, navigate):
    app.command()(command)
for study in (sweep, campaign):
    app.command()(study)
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

    Exit status: 0 done; 1 ran but missed its goal; 2 bad input; 3 an unforeseen failure.
    """


def main() -> None:
    """The entry point."""
    # The matrices are small: more threads only wait for each other, and each takes memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading the libraries makes a million lasting objects, which the collector would search again and again.
    gc.set_threshold(100_000)
    terminated = _interrupt_on_sigterm()
    try:
        app(prog_name="attitwin")
    except InputError as error:
        _end(BAD_INPUT, f"error: {error}")
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != INTERRUPTED:  # which is how Typer ends on Ctrl-C
            raise
        message = "Interrupted. What was finished is written, and earlier results are untouched."
        _end(TERMINATED if terminated else INTERRUPTED, message)
    except Exception as error:
        if os.environ.get("ATTITWIN_TRACEBACK", "0") not in ("", "0"):
            _end(UNFORESEEN, traceback.format_exc().rstrip())
        _end(UNFORESEEN, f"error: {_in_plain_words(error)} For the details, run again with ATTITWIN_TRACEBACK=1.")
    finally:
        gc.freeze()  # spares the last search, as the process ends


def _interrupt_on_sigterm() -> list[int]:
    """Let SIGTERM do as Ctrl-C does, which ends workers and removes unfinished files. Returns a list that notes it."""
    received = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        handler = signal.getsignal(signal.SIGINT)  # a solver may have put its own in place
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    signal.signal(signal.SIGTERM, interrupt)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    return received


def _in_plain_words(error: Exception) -> str:
    cause = textwrap.shorten(str(error), 300).rstrip(".")
    if isinstance(error, MemoryError) or "bad_alloc" in cause:
        return "The memory ran out. Record less often, take a shorter span, or use fewer workers."
    if isinstance(error, OSError):
        return f"The system refused: {cause}."
    if isinstance(error, UnicodeEncodeError) and sys.getfilesystemencoding() != "utf-8":
        return f"This system's encoding cannot hold a name ({cause}). Set PYTHONUTF8=1."
    if isinstance(error, ImportError):
        return f"A library did not load: {cause}. Check the memory, or install attitwin again."
    return f"attitwin failed in a way that it did not foresee ({type(error).__name__}: {cause}). Please report it."


def _end(status: int, message: str) -> NoReturn:
    with suppress(OSError):  # the status must get out even if the message cannot
        say(message, error=True)
    sys.exit(status)
