"""result.json, which every computing command writes."""

import dataclasses
import hashlib
import importlib.metadata
import json
import math
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__

FORMAT_VERSION = 1


def write_result_file(
    folder: Path, content: Mapping[str, Any], *, warnings: Sequence[str], inputs: Mapping[str, str]
) -> None:
    """Write `content` with the format's version, the warnings, the inputs' SHA-256 hashes and the versions used."""
    whole = {
        "format_version": FORMAT_VERSION,
        **content,
        "warnings": warnings,
        "inputs_sha256": inputs,
        "versions": versions(),
    }
    (folder / "result.json").write_text(json.dumps(as_json(whole), indent=2, allow_nan=False) + "\n")


def sha256_of(path: Path) -> str:
    """The hash by which a result names one of its inputs."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions() -> dict[str, str]:
    """Of attitwin and of what its numbers depend on."""
    libraries = {name: importlib.metadata.version(name) for name in ("casadi", "fmpy", "numpy", "scipy")}
    return {"attitwin": __version__, "python": platform.python_version(), **libraries}


def as_json(value: Any) -> Any:
    """Dataclasses and arrays as what JSON holds. A number that is not finite becomes null."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: as_json(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
