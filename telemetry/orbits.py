"""Orbits in: telling the kind of a file from its content."""

import os
import re
from pathlib import Path

from ..errors import InputError
from .ccsds import csv_blocks, json_blocks, kvn_blocks, xml_blocks
from .element_orbits import ElementOrbit, omm_orbit
from .ephemerides import oem_orbit, table_orbit
from .records import Orbit
from .result_file import sha256_of
from .sheets import sheet_of
from .text import decode, read_bytes, tidy
from .tle import parse_tles

_LARGEST_FILE = 1_000_000_000


def read_orbit(file: str | os.PathLike[str]) -> Orbit:
    """Read TLEs, an OMM (KVN, XML, JSON, CSV), an OEM (KVN, XML), or a CSV with time, x_m, y_m, z_m in TEME.

    The orbit's `states(dates)` gives positions and velocities in TEME, at UTC seconds since J2000.
    """
    path, source = Path(file), str(file)
    text = tidy(decode(read_bytes(path, limit=_LARGEST_FILE), path))
    head, hashes = text.lstrip()[:100_000], {str(path): sha256_of(path)}
    unknown = InputError(f"{path}: no orbit here. Give a TLE, an OMM, an OEM, or a table with time, x_m, y_m, z_m.")
    if not head:
        raise InputError(f"{path}: the file is empty. Give a TLE, an OMM or an OEM.")
    message = re.search(r"CCSDS_([A-Z]{3})_VERS", head)
    if message and message[1] not in ("OMM", "OEM"):
        raise InputError(f"{path}: a CCSDS {message[1]}, which is not read as an orbit. Give an OEM, an OMM or a TLE.")
    if head.startswith("<"):
        blocks = xml_blocks(text, source)
    elif re.match(r'\[\s*[{\]]|\{\s*"', head):
        blocks = json_blocks(text, source)
    elif message and re.search(rf"{message[0]}\s*=", head):
        blocks = kvn_blocks(text, source, "META_START" if message[1] == "OEM" else message[0])
    elif "MEAN_MOTION" in head.partition("\n")[0]:
        blocks = csv_blocks(text, source)
    elif re.search(r"(?m)(^|\s)[12]\s+[A-Z]?\d{1,5}[A-Z]?\s.{30}", head) and not re.search(r"\bx_k?m\b", head):
        sets = parse_tles(text, source)
        return ElementOrbit(sets[-1].name, sets, hashes)
    elif sheet := sheet_of(text, source):
        return table_orbit(sheet, hashes)
    else:
        raise unknown
    if not blocks:
        raise unknown
    is_oem = message[1] == "OEM" if message else bool(blocks[0].states)
    return (oem_orbit if is_oem else omm_orbit)(blocks, source, hashes)
