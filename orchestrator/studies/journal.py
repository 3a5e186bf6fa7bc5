"""Finished runs on disk: a line of JSON that says what is studied, then a line per run, only ever appended.

Each run names the version of attitwin that made it. Format 1 names it only in the first line, for all runs without.
Each also names its scope, which is who was told of the varied values. Runs that name none are *inherited*.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

from ... import __version__
from ...errors import InputError
from .rows import Row

FORMAT_VERSION = 2
_VERSION = "version of attitwin"
_WAYS_OUT = "Give another --out, or add --restart to discard it."


class Journal:
    """Rows by their jobs' keys. Memory holds only where each one lies."""

    def __init__(self, file: BinaryIO, path: Path, identity: Mapping[str, Any], scope: str) -> None:
        self._file, self._path, self._scope = file, path, scope
        self.inherited: set[str] = set()  # keys
        self._offsets: dict[str, int] = {}
        self.versions: dict[str, str] = {}  # of attitwin, by key
        first_version = __version__
        file.seek(0)
        end = 0
        for number, line in enumerate(file, start=1):
            if not line.endswith(b"\n"):  # torn by a kill
                break
            try:
                entry = json.loads(line)
                if number == 1:
                    self._check_header(entry, identity)
                    first_version = entry[_VERSION]
                else:
                    _row(entry)
                    self._note_scope(entry)
                    self._offsets[entry["key"]] = end
                    self.versions[entry["key"]] = sys.intern(entry.get(_VERSION, first_version))
            except (ValueError, LookupError, TypeError, RecursionError):
                raise InputError(f"{path}:{number}: this line of the journal is damaged. {_WAYS_OUT}") from None
            end += len(line)
        file.truncate(end)
        if not end:
            self._append({"format_version": FORMAT_VERSION, _VERSION: __version__, **identity})

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def __getitem__(self, key: str) -> Row:
        self._file.seek(self._offsets[key])
        return _row(json.loads(self._file.readline()))

    def add(self, key: str, row: Row) -> None:
        self._offsets[key] = self._append({"key": key, _VERSION: __version__, "scope": self._scope, "row": vars(row)})
        self.inherited.discard(key)
        self.versions[key] = __version__

    def _append(self, entry: Mapping[str, Any]) -> int:
        offset = self._file.seek(0, 2)
        try:
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror}). Make room, and resume.") from None
        return offset

    def _note_scope(self, entry: Mapping[str, Any]) -> None:
        if "scope" not in entry:
            self.inherited.add(entry["key"])
        elif entry["scope"] == self._scope:
            self.inherited.discard(entry["key"])
        else:
            raise InputError(
                f"{self._path}: holds runs that differ in their scope. They varied the {entry['scope']}, "
                f"and these vary the {self._scope}. {_WAYS_OUT}"
            )

    def _check_header(self, found: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        if (version := found["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"{self._path}: is of format_version {version!r}. Upgrade attitwin. {_WAYS_OUT}")
        if differing := [key for key in wanted if found.get(key) != wanted[key]]:
            raise InputError(f"{self._path}: holds runs that differ in their {' and '.join(differing)}. {_WAYS_OUT}")


@contextmanager
def open_journal(path: Path, identity: Mapping[str, Any], scope: str, *, restart: bool) -> Iterator[Journal]:
    """The journal of the study with this identity, for this process alone."""
    try:
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another folder.") from None
    try:
        _lock(file, path)
        if restart:
            file.truncate(0)
        yield Journal(file, path, identity, scope)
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
    """Another version may have stored more fields, or fewer."""
    stored = entry["row"] | {"warnings": tuple(entry["row"]["warnings"])}
    return Row(**{field.name: stored[field.name] for field in fields(Row) if field.name in stored})
