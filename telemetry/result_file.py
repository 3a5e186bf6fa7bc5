"""result.json, which every computing command writes, and which some read back."""

import dataclasses
import hashlib
import importlib.metadata
import json
import math
import platform
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..models.core.arrays import Array
from ..storage import staging
from .tables import CsvTable
from .text import decode, read_bytes

FORMAT_VERSION = 1
_LARGEST_RESULT = 100_000_000  # bytes
_SUPERSEDED = "superseded"
# What the frames in names stand for. Each table's own frame follows these in result.json.
_FRAMES = {
    "inertial": "TEME",
    "orbital": "LVLH, with Z along the radius and Y along the orbit normal",
    "body": "the spacecraft's axes",
    "sensor": "the sensor's own axes",
}

Writer = Callable[[Path], object]  # writes one file, at the path that it is given


def save_result(
    folder: Path,
    content: Mapping[str, Any],
    files: Mapping[str, Writer],
    *,
    report: Writer,
    warnings: Sequence[str],
    inputs: Mapping[str, str],
) -> Path:
    """Write `files` under their names, report.html and result.json, all or none. Returns the report's path.

    result.json gets `content`, the format's version, the warnings, the files beside it with their frames, and what
    repeats the result.
    What the earlier result in `folder` wrote and this one does not is moved to ``superseded/``, unless it is among
    the `inputs`. A file that is in the way and is no part of the earlier result is the user's, and gets another name.
    """
    with staging(folder, make_way=partial(_make_way, folder, inputs)) as staged:
        for name, write in {**files, "report.html": report}.items():
            write(staged / name)
        whole = {
            "format_version": FORMAT_VERSION,
            **content,
            "warnings": warnings,
            "frames": _FRAMES
            | {name: write.frame for name, write in files.items() if isinstance(write, CsvTable) and write.frame},
            "files": sorted(path.name for path in staged.iterdir()),
            "inputs_sha256": inputs,
            "versions": versions(),
        }
        (staged / "result.json").write_text(json.dumps(as_json(whole), indent=2, allow_nan=False) + "\n")
    return folder / "report.html"


def _make_way(folder: Path, inputs: Mapping[str, str], staged: Path) -> None:
    coming, earlier = {path.name for path in staged.iterdir()}, _files_of_result(folder)
    for path in [path for path in folder.iterdir() if path.is_file()]:
        if path.name in coming and path.name not in earlier:
            names = (path.with_stem(f"{path.stem}.backup{number}") for number in count(1))
            path.rename(next(name for name in names if not name.exists()))
        elif path.name in earlier and path.name not in coming and sha256_of(path) not in inputs.values():
            (folder / _SUPERSEDED).mkdir(exist_ok=True)
            path.replace(folder / _SUPERSEDED / path.name)


def _files_of_result(folder: Path) -> set[str]:
    try:
        result = _read_object(folder / "result.json", "")
        return {"result.json", *result["files"]} if "attitwin" in result["versions"] else set()
    except (InputError, LookupError, TypeError):  # there is none, or it is not attitwin's
        return set()


@dataclasses.dataclass(frozen=True)
class StoredResult:
    """A result.json as it was read."""

    path: Path
    content: Mapping[str, Any]
    advice: str  # the sentence that ends each error, on what to give instead

    def numbers(self, *keys: str | int, shape: tuple[int, ...]) -> Array:
        """The finite array at a path of keys and list indices. Axes of length 1 may be missing or extra in the file."""
        entry: Any = self.content
        try:
            for key in keys:
                entry = entry[key]
            numbers = np.array(entry, dtype=float)
        except (LookupError, TypeError, ValueError, OverflowError):
            numbers = np.array(np.nan)
        if numbers.squeeze().shape != tuple(size for size in shape if size != 1) or not np.isfinite(numbers).all():
            place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")
            wanted = f"of {' × '.join(map(str, shape))} numbers" if math.prod(shape) != 1 else "that is a number"
            raise InputError(f"{self.path} has no {place} {wanted}. {self.advice}")
        return numbers.reshape(shape)


def read_result(path: Path, advice: str, *, excerpt: bool = False) -> StoredResult:
    """A result.json in a format that this attitwin reads. `advice` says what to give instead, and ends each error.

    An `excerpt` may hold only the wanted keys, with no format_version, as when a user has typed in known values.
    """
    content = _read_object(path, advice)
    version = content.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format_version is {version}, and this attitwin reads {FORMAT_VERSION}. Upgrade attitwin."
        )
    if version != FORMAT_VERSION and not excerpt:
        raise InputError(f"{path}: not a result of attitwin, since it lacks format_version {FORMAT_VERSION}. {advice}")
    return StoredResult(path, content, advice)


def _read_object(path: Path, advice: str) -> dict[str, Any]:
    try:
        content = json.loads(decode(read_bytes(path, limit=_LARGEST_RESULT), path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}). {advice}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a result of attitwin, since it has no keys. {advice}")
    return content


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
