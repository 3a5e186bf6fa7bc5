"""Writing results so that a failure or a kill leaves earlier ones whole."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import InputError
from .units import DAY

_WORKSPACE = ".attitwin-writing-"
_ABANDONED_AFTER_S = DAY  # where no lock can tell
_LOCKED_AFTER_S = 60  # a workspace is made first, and then locked


@contextmanager
def staging(folder: Path, *, make_way: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """An empty folder to write into. Its files replace their namesakes in `folder` once all are complete.

    result.json moves last, so whoever waits for it finds the rest in place. Just before the first file moves,
    `make_way` is called with the folder that holds them.
    """
    try:
        with workspace_in(folder) as workspace:
            yield workspace
            files = sorted(workspace.iterdir(), key=lambda path: path.name == "result.json")
            for path in files:
                if (folder / path.name).is_dir():
                    raise InputError(f"{folder / path.name} is a folder, where a file must go. Move it away.")
            if make_way:
                make_way(workspace)
            for path in files:
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). Choose another folder, or make room."
        ) from None


def check_writable(folder: str | os.PathLike[str] | None) -> None:
    """Refuse, before long work, a folder that cannot take its results. None means that none are to be written."""
    if folder is not None:
        with staging(Path(folder)):
            pass


@contextmanager
def workspace_in(folder: Path) -> Iterator[Path]:
    """A hidden, temporary folder within `folder`. If its process is killed, the next one to come here removes it."""
    folder.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(folder)
    with tempfile.TemporaryDirectory(prefix=_WORKSPACE, dir=folder) as name, _lock(Path(name)):
        yield Path(name)


def _clear_abandoned(folder: Path) -> None:
    for workspace in folder.glob(f"{_WORKSPACE}*"):
        with suppress(OSError):  # it is in use, or gone
            age_s = time.time() - workspace.stat().st_mtime
            if age_s > _LOCKED_AFTER_S or any(workspace.iterdir()):
                with _lock(workspace) as locked:
                    if locked or age_s > _ABANDONED_AFTER_S:
                        shutil.rmtree(workspace)


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Whether the system has locks, which end with their process. BlockingIOError if another holds this one."""
    with ExitStack() as stack:
        locked = False
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                raise
            except OSError:  # some network file systems have none
                pass
        yield locked
