"""Printing, and showing progress."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn, Protocol

import typer

from ..errors import printable
from ..progress import Progress

_PLAIN_EVERY_S = 5.0


def say(text: str = "", *, error: bool = False) -> None:
    """Print text as it is, except for control characters, with which a name in a file could steer the terminal."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:  # it was closed before the start
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as after `| head`: nobody reads on, but the results are still wanted
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line every few seconds."""
    if not all(stream and stream.isatty() for stream in (sys.stderr, sys.stdout)):
        yield _plain_progress()
        return

    from rich.console import Console
    from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Bar(*columns, console=Console(stderr=True, soft_wrap=True), transient=True) as bar:
        task = bar.add_task("", total=None)

        def show(activity: str, fraction: float | None) -> None:
            bar.tasks[0].total = None if fraction is None else 1 + 1e-9  # never full, which would stop its clock
            bar.update(task, description=printable(activity), completed=fraction or 0)

        yield show


def _plain_progress() -> Progress:
    last = time.monotonic()

    def show(activity: str, fraction: float | None) -> None:
        nonlocal last
        if time.monotonic() - last >= _PLAIN_EVERY_S:
            last = time.monotonic()
            say(activity + ("" if fraction is None else f", {fraction:.0%}"), error=True)

    return show


class GroundResult(Protocol):
    """What the result of every ground tool has."""

    @property
    def passed(self) -> bool: ...
    @property
    def summary(self) -> str: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def report(self) -> Path | None: ...


def finish(result: GroundResult, *inputs: object) -> NoReturn:
    """Print the summary, how the inputs were read, the warnings and the report's path, and exit with the verdict."""
    from ..telemetry.records import read_as

    say(result.summary)
    for line in read_as(*inputs):
        say(f"  read: {line}")
    for warning in result.warnings:
        say(f"  warning: {warning}")
    say(f"  report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)
