"""Reading zip archives and XML that come from users."""

import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from lxml import etree

from .errors import InputError

MAX_UNPACKED_BYTES = 4 * 10**9
MAX_XML_BYTES = 500 * 10**6


@contextmanager
def opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """The archive, once it is known to stay within its folder and the size limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to over 4 GB, which is the limit. Take large resources out of it.")
            for entry in entries:
                name = PureWindowsPath(entry.filename)  # takes both kinds of slash
                if name.anchor or ".." in name.parts or stat.S_ISLNK(entry.external_attr >> 16):
                    raise InputError(
                        f"{path}: the entry {entry.filename!r} is a link or leads outside its folder. Export it again."
                    )
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path}: not a readable zip archive ({error}). Export it again.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path, and the room on the disk.") from None


def unpack(path: Path, folder: Path) -> None:
    """Unpack the archive. Backslashes in names, which some Windows tools write, separate folders."""
    with opened(path) as archive:
        for entry in archive.infolist():
            entry.filename = entry.filename.replace("\\", "/")
            written = Path(archive.extract(entry, folder))
            if entry.external_attr >> 16 & stat.S_IXUSR:  # some FMUs start a program from their resources
                written.chmod(written.stat().st_mode | stat.S_IXUSR)


def read_xml(archive: zipfile.ZipFile, name: str) -> etree._Element:
    """The root of an XML file in the archive. Entities stay off."""
    where = f"{archive.filename}: {name}"
    if name not in archive.namelist():
        raise InputError(f"{where} is missing from the archive. Export it again.")
    if archive.getinfo(name).file_size > MAX_XML_BYTES:
        raise InputError(f"{where} is over 500 MB, which is the limit. Export it without its internal variables.")
    return parse_xml(archive.read(name), where)


def parse_xml(data: bytes, where: str) -> etree._Element:
    """The root of an XML document, which errors call `where`. Entities stay off."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{where} is not well-formed XML: {error}. Export it again.") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise InputError(f"{where} has a document type declaration, which is not read. Remove it.")
    return root
