"""Finished runs on disk: a line of JSON that says what is studied, then a line per run, only ever appended."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError
from .rows import Row

FORMAT_VERSION = 1
_WAYS_OUT = "Give another --out, or add --restart to discard it."


class Journal:
    """Rows by their jobs' keys. Memory holds only where each one lies."""

    def __init__(self, file: BinaryIO, path: Path, identity: Mapping[str, Any]) -> None:
        self._file, self._path = file, path
        self._offsets: dict[str, int] = {}
        header = {"format_version": FORMAT_VERSION, **identity}
        file.seek(0)
        end = 0
        for number, line in enumerate(file, start=1):
            if not line.endswith(b"\n"):  # torn by a kill
                break
            try:
                entry = json.loads(line)
                if number == 1:
                    self._check_header(entry, header)
                else:
                    _row(entry)
                    self._offsets[entry["key"]] = end
            except (ValueError, LookupError, TypeError, RecursionError):
                raise InputError(f"{path}:{number}: this line of the journal is damaged. {_WAYS_OUT}") from None
            end += len(line)
        file.truncate(end)
        if not end:
            self._append(header)

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def __getitem__(self, key: str) -> Row:
        self._file.seek(self._offsets[key])
        return _row(json.loads(self._file.readline()))

    def add(self, key: str, row: Row) -> None:
        self._offsets[key] = self._append({"key": key, "row": vars(row)})

    def _append(self, entry: Mapping[str, Any]) -> int:
        offset = self._file.seek(0, 2)
        try:
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror}). Make room, and resume.") from None
        return offset

    def _check_header(self, found: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        if found["format_version"] != FORMAT_VERSION:
            raise InputError(f"{self._path}: is of format_version {found['format_version']!r}. {_WAYS_OUT}")
        if differing := [key for key in wanted if found.get(key) != wanted[key]]:
            raise InputError(f"{self._path}: holds runs that differ in their {' and '.join(differing)}. {_WAYS_OUT}")


@contextmanager
def open_journal(path: Path, identity: Mapping[str, Any], *, restart: bool) -> Iterator[Journal]:
    """The journal of the study with this identity, for this process alone."""
    try:
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another folder.") from None
    try:
        _lock(file, path)
        if restart:
            file.truncate(0)
        yield Journal(file, path, identity)
    finally:
        with suppress(OSError):  # closing tries again to write the line that a full disk has refused
            file.close()


def _lock(file: BinaryIO, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another study is writing it. Wait for it, or give another --out.") from None
        except OSError:  # some network file systems have no locks
            pass


def _row(entry: Mapping[str, Any]) -> Row:
    return Row(**entry["row"] | {"warnings": tuple(entry["row"]["warnings"])})
