"""The files that a new user starts from."""

import os
from pathlib import Path

from ...errors import InputError
from ...storage import staging
from .schema import SCHEMA_FILE, schema_text


def write_starter(file: str | os.PathLike[str] = "scenarios.yaml") -> Path:
    """Write a commented scenario file, and its schema beside it. An existing scenario file is never replaced."""
    path = Path(file)
    if path.exists():
        raise InputError(f"{path}: already exists, and is left as it is. Give another name.")
    if path.name == SCHEMA_FILE:
        raise InputError(f"{path}: the schema takes this name. Give another, such as scenarios.yaml.")
    with staging(path.parent) as folder:
        (folder / path.name).write_bytes(Path(__file__).with_name("starter.yaml").read_bytes())
        (folder / SCHEMA_FILE).write_text(schema_text(), encoding="utf-8")
    return path
