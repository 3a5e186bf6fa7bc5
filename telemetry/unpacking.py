"""Compressed files, unpacked within limits that a small file cannot get round."""

import bz2
import gzip
import lzma
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .result_file import sha256_of
from .text import read_bytes, too_large

MAX_ROWS = 10_000_000
LARGEST_FILE = 4 * 10**9  # bytes
MOST_PACKING = 200  # tables of numbers pack some 10 times, and the most regular ones 100 times
_ALWAYS_ALLOWED = 50 * 10**6  # bytes
_PART = 1 << 20
_PACKINGS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}


class Allowance:
    """The bytes that a file may unpack to, which are spent as its parts are read."""

    def __init__(self, name: Path, size: int, limit: int) -> None:
        self._name, self._limit = name, limit
        self._most = min(limit, max(_ALWAYS_ALLOWED, MOST_PACKING * size))
        self._spent = 0

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._most:
            bound = f"{self._limit / 1e6:g} MB" if self._most == self._limit else f"{MOST_PACKING} times its size"
            raise InputError(
                f"{self._name}: unpacks to over {bound}, which is the limit. Split it, or save it without compression."
            )

    def spend_on_stream(self, file: IO[bytes], length: int) -> None:
        """Count what the next `length` bytes, a zlib or gzip stream, unpack to. Nothing of it is kept."""
        stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
        while length > 0 and (packed := file.read(min(length, _PART))):
            length -= len(packed)
            while packed:
                self.spend(len(stream.decompress(packed, _PART)))
                packed = stream.unconsumed_tail
                if stream.eof:  # gzip lets another member follow
                    packed, stream = stream.unused_data.lstrip(b"\0"), zlib.decompressobj(zlib.MAX_WBITS | 32)


@dataclass(frozen=True)
class PlainFile:
    """A user's file, with its content in a regular file that is not compressed."""

    name: Path  # as the user gave it
    path: Path
    head: bytes
    packing: str
    sha256: str
    size: int  # as it was given
    limit: int

    def allowance(self) -> Allowance:
        return Allowance(self.name, self.size, self.limit)

    def content(self) -> bytes:
        return read_bytes(self.path, limit=self.limit)


def too_long(where: object) -> InputError:
    return InputError(f"{where}: the rows come to more than {MAX_ROWS:,}, which is the limit. Cut or thin the files.")


@contextmanager
def unpacked(name: Path, *, limit: int = LARGEST_FILE) -> Iterator[PlainFile]:
    """The file as it is, or else unpacked into a folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="attitwin-") as folder:
        path = name
        if not name.is_file():  # a pipe can be read only once
            path = Path(folder, "piped")
            path.write_bytes(read_bytes(name, limit=limit))
        head, size = _head(path), path.stat().st_size
        if size > limit:
            raise too_large(name, limit)
        sha256 = sha256_of(path)
        packing, opener = next((kind for mark, kind in _PACKINGS.items() if head.startswith(mark)), ("", None))
        if opener:
            packed, path, allowance, lines = path, Path(folder, "unpacked"), Allowance(name, size, limit), 0
            try:
                with opener(packed) as source, path.open("wb") as target:
                    while part := source.read(_PART):
                        allowance.spend(len(part))
                        if (lines := lines + part.count(b"\n")) > 2 * MAX_ROWS:  # the reader counts them exactly
                            raise too_long(name)
                        target.write(part)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{name}: {packing} cannot unpack it ({error}). Fetch it again.") from None
            head = _head(path)
        yield PlainFile(name, path, head, packing, sha256, size, limit)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
