"""Built files, kept by the hash of what they were built from."""

import atexit
import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import platformdirs

from ..errors import InputError
from ..storage import workspace_in
from .compiler import toolchain_identity

_CHECKSUM = "checksum"
_ROOM_TO_COMPILE = 10_000_000  # bytes
_verified: set[Path] = set()
_asked_for: dict[str, Path | None] = {}  # by this process; None if it could not be built


def cached_folder(name: str, ingredients: Iterable[str], build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills from these ingredients, built now unless a sound one is kept.

    A folder appears whole or not at all, so processes may share the cache. A damaged one is built
    again. Where the cache cannot be written, builds go to a temporary folder for this process.
    """
    digest = hashlib.sha256("\0".join([toolchain_identity(), *ingredients]).encode()).hexdigest()
    entry = f"{name}-{digest[:24]}"
    root = Path(os.environ.get("ATTITWIN_CACHE") or platformdirs.user_cache_dir("attitwin")).absolute()
    _asked_for[entry] = None
    try:
        folder = _found_or_built(root / entry, build)
    except OSError:
        folder = _found_or_built(_spare_root() / entry, build)
    _asked_for[entry] = folder
    return folder


def take_requests() -> dict[str, Path | None]:
    """The folders that were asked for since the last call, by name. One that could not be built is None."""
    requests = dict(_asked_for)
    _asked_for.clear()
    return requests


def _found_or_built(folder: Path, build: Callable[[Path], None]) -> Path:
    if _is_sound(folder):
        return folder
    with workspace_in(folder.parent) as workspace:
        staged = Path(workspace, "new")
        staged.mkdir()
        try:
            build(staged)
        except InputError:
            if shutil.disk_usage(workspace).free < _ROOM_TO_COMPILE:  # the disk is at fault, and not the compiler
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder.parent)) from None
            raise
        (staged / _CHECKSUM).write_text(_checksum(staged))
        try:
            if folder.exists() and not _is_sound(folder):
                folder.rename(Path(workspace, "damaged"))
            staged.rename(folder)
        except OSError:
            if not _is_sound(folder):  # else another process was first, and its build serves as well
                raise
    return folder


def built_files(folder: Path) -> list[Path]:
    """The files that `build` put into a cached folder."""
    return sorted(path for path in folder.rglob("*") if path.is_file() and path != folder / _CHECKSUM)


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in built_files(folder):
        digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _is_sound(folder: Path) -> bool:
    if folder in _verified and folder.exists():
        return True
    try:
        sound = (folder / _CHECKSUM).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False
    if sound:
        _verified.add(folder)
    return sound


@cache
def _spare_root() -> Path:
    root = tempfile.mkdtemp(prefix="attitwin-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)
