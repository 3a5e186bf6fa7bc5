"""Finding a C compiler and making a shared library with it."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# No fused multiply-add, so that results do not depend on the processor or on which loop does the arithmetic.
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno")

_HOW_TO_GET_ONE = (
    "Install one (Debian and Ubuntu: `apt install gcc`; macOS: `xcode-select --install`), "
    "or run `pip install ziglang`, which is attitwin's extra `zig` and works on any system."
)


def toolchain_identity() -> str:
    """What, besides its sources, makes one build differ from another."""
    return " ".join([sysconfig.get_platform(), os.environ.get("CC", ""), *_FLAGS])


def find_compiler() -> list[str]:
    """The command of $CC, else of the system's compiler, else of ziglang."""
    if chosen := os.environ.get("CC", "").strip():
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        if not shutil.which(command[0]):
            raise InputError(f"CC names the C compiler {chosen!r}, which is not there. Unset CC. {_HOW_TO_GET_ONE}")
        return command
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return [path]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    raise InputError(f"No C compiler was found, and FMUs are compiled. {_HOW_TO_GET_ONE}")


def compile_library(
    sources: Sequence[Path],
    library: Path,
    *,
    options: Sequence[str] = (),
    command: Sequence[str] = (),
    fix: str = "Set CC to a working C99 compiler.",
) -> None:
    """Compile C files into the shared library `library`, with `command` or else the compiler that is found.

    `fix` is the advice to give if the compiler rejects them.
    """
    command = command or find_compiler()
    library.parent.mkdir(parents=True, exist_ok=True)
    try:
        done = subprocess.run(
            [*command, *_FLAGS, *options, *map(str, sources), "-o", str(library), "-lm"],
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise InputError(f"The C compiler {command[0]} did not start: {error}. {_HOW_TO_GET_ONE}") from None
    if done.returncode or not library.exists():
        lines = done.stderr.strip().splitlines()
        first = next((at for at, line in enumerate(lines) if "error" in line or "undefined" in line), 0)
        said = "\n".join(lines[first:])[:2000]  # later errors often follow from the first
        raise InputError(
            f"The C compiler `{shlex.join(command)}` failed on {sources[0].name}. {fix} It said:\n{said or '(nothing)'}"
        )
