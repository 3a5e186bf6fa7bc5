"""Text files, whatever they were saved as."""

import codecs
import os
import re
from pathlib import Path

from ..errors import InputError

ASSUMED_ENCODING = "Windows-1252"
_PART = 1 << 20  # bytes
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The file's content, refused if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            # Asking for `limit` bytes at once would reserve that much memory. A pipe does not tell its size.
            length = os.fstat(file.fileno()).st_size
            parts = [file.read(length)] if length <= limit else []
            while length <= limit and (part := file.read(_PART)):
                parts.append(part)
                length += len(part)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    if length > limit:
        raise too_large(path, limit)
    return b"".join(parts)


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: larger than {limit / 1e6:g} MB, which is the limit for such a file. Split it.")


def tidy(text: str) -> str:
    """With plain line ends, and without what editors, terminals and the joining of files leave behind."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    for stray in "\ufeff\0":
        text = text.replace(stray, "") if stray in text else text
    return text.rstrip("\n\x1a")


def decode(data: bytes, path: Path) -> str:
    """Unicode in any encoding, with or without a byte-order mark, or else Windows-1252."""
    return decoded(data, path)[0]


def decoded(data: bytes, path: Path) -> tuple[str, bool]:
    """The text, and whether its encoding had to be assumed, since it is not Unicode."""
    for encoding in [wide] if (wide := unicode_encoding(data)) else ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding), encoding == "cp1252"
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: not text in a known encoding. Save it as UTF-8.")


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if they do."""
    head = data[:400].rstrip(b"\0")  # which a file may be padded with
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:  # ASCII in UTF-16 has a zero in every other byte
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return None
