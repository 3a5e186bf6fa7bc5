"""CCSDS orbit messages in KVN, XML, JSON and CSV, brought to one form."""

import csv
import json
import math
import re
from dataclasses import dataclass, field

from ..archives import parse_xml
from ..errors import InputError
from .celestial import TIME_SYSTEMS

_STATE_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_HEADER_KEYS = ("CCSDS_OEM_VERS", "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")


@dataclass(frozen=True)
class Block:
    """One OMM, or one segment of an OEM: its keywords, and its states as texts under their line numbers."""

    where: str
    keys: dict[str, str] = field(default_factory=dict)
    states: list[tuple[int, list[str]]] = field(default_factory=list)

    def get(self, key: str, default: str = "") -> str:
        return self.keys.get(key) or default

    def text(self, key: str) -> str:
        if not self.get(key):
            raise InputError(f"{self.where}: {key} is missing. Give the whole message.")
        return self.keys[key]

    def number(self, key: str) -> float:
        try:
            if math.isfinite(value := float(self.text(key).partition("[")[0])):
                return value
        except ValueError:
            pass
        raise InputError(f"{self.where}: {key} is {self.text(key)[:40]!r}, which is not a number. Correct it.")


def check_centre(block: Block) -> None:
    if (centre := block.get("CENTER_NAME", "EARTH")).upper() != "EARTH":
        raise InputError(f"{block.where}: CENTER_NAME is {centre!r}. Give an orbit about EARTH.")


def time_system(block: Block) -> str:
    if (system := block.get("TIME_SYSTEM", "UTC").upper()) not in TIME_SYSTEMS:
        raise InputError(f"{block.where}: TIME_SYSTEM is {system!r}. Export it in one of {', '.join(TIME_SYSTEMS)}.")
    return system


def kvn_blocks(text: str, source: str, opener: str) -> list[Block]:
    """The blocks that each start with the keyword `opener`. Comments and covariances are passed over."""
    blocks: list[Block] = []
    covariance = False
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        key, equals, value = (part.strip() for part in line.partition("="))
        if key == opener:
            blocks.append(Block(f"{source}, from line {number}"))
            covariance = False
        elif key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            covariance = key == "COVARIANCE_START"
        elif covariance or not line or line.startswith(("COMMENT", "#", "META_STOP", "META_START")):
            continue
        elif not blocks:
            if re.match(r"REF_FRAME\b|\d{4}-\S+T\S+(\s+\S+){6}", line):
                raise InputError(f"{source}, line {number}: no {opener} comes before this. Give the whole message.")
        elif equals:
            if key.upper() in blocks[-1].keys and key.upper() not in _HEADER_KEYS:  # which joined messages repeat
                raise InputError(f"{source}, line {number}: {key} is given twice. Keep one.")
            blocks[-1].keys[key.upper()] = value
        else:
            blocks[-1].states.append((number, line.split()))
    return blocks


def xml_blocks(text: str, source: str) -> list[Block]:
    """The segments of a message, or of all the messages in an NDM."""
    root = parse_xml(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode(), source)  # the text is decoded already
    blocks = []
    for segment in root.iter("{*}segment"):
        block = Block(f"{source}, from line {segment.sourceline}")
        for group in segment.iter("{*}metadata", "{*}meanElements", "{*}tleParameters", "{*}stateVector"):
            keys = {str(child.tag).rpartition("}")[2]: (child.text or "").strip() for child in group}
            if group.tag.endswith("stateVector"):
                block.states.append((int(str(group.sourceline)), [keys.get(key, "") for key in _STATE_KEYS]))
            else:
                block.keys.update(keys)
        blocks.append(block)
    return blocks


def json_blocks(text: str, source: str) -> list[Block]:
    """OMMs as CelesTrak and Space-Track serve them: one object, or a list."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not well-formed JSON ({error}). Save it again.") from None
    return [
        Block(f"{source}, set {number}", {key: str(value) for key, value in item.items() if value is not None})
        for number, item in enumerate(content if isinstance(content, list) else [content], start=1)
        if isinstance(item, dict)
    ]


def csv_blocks(text: str, source: str) -> list[Block]:
    """OMMs as the rows of a table whose header has their keywords."""
    lines = text.strip().splitlines()
    try:
        header, *rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"{source}: not well-formed CSV ({error}). Save it again.") from None
    return [
        Block(f"{source}, line {number}", dict(zip(header, row, strict=False)))
        for number, row in enumerate(rows, start=2)
        if any(row)
    ]
