"""Measuring a command, and printing tables."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "a7cee90"


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory
    status: int


def measure(*arguments, **environment):
    """What Python with these arguments costs, in a process of its own."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - began, usage.ru_maxrss * unit / 1e6, process.returncode)


def released(folder):
    """An environment in which Python imports version 0.1.0, or None outside a clone."""
    packed = subprocess.run(
        ["git", "archive", "--prefix=attitwin/", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if packed.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": str(folder), "ATTITWIN_CACHE": str(Path(folder, "cache"))}


def print_table(title, header, rows):
    """In Markdown, as the docs have it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
