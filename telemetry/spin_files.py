"""A flight's spin from any mix of tables, reconstructions' folders and their result.json files."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .result_file import StoredResult, read_result, sha256_of
from .spin_records import MOTION_PARAMETERS, Arc, SpinRecord
from .spin_tables import TableOptions, read_spin_table
from .times.written_dates import parse_time

_REDO = "Give the results of `attitwin reconstruct --model axisymmetric`, or a table of mean spin rates."


def read_spin(files: Sequence[str | os.PathLike[str]], options: TableOptions) -> SpinRecord:
    """Every usable arc. Each that is left out is named in a warning, and one given twice counts once."""
    if not files:
        raise InputError(f"No file is given. {_REDO}")
    paths = [path / "result.json" if path.is_dir() else path for path in map(Path, files)]
    arcs: dict[tuple[int, float], Arc] = {}
    notes, repeated, read_as = list[str](), list[str](), list[str]()
    for path in paths:
        if path.suffix.lower() == ".json":
            found = _result_arcs(path, notes)
            read_as.append(f"{path} (a reconstruction): {len(found)} arcs")
        else:
            found = read_spin_table(path, options, notes, read_as)
        for arc in found:
            if (key := (round(arc.middle), round(arc.spin, 12))) in arcs:
                repeated.append(arc.where)
            arcs.setdefault(key, arc)
    if repeated:
        notes.append(
            f"{repeated[0]} repeats an arc, which counts once."
            + f" So do {len(repeated) - 1} more." * bool(repeated[1:])
        )
    if not arcs:
        raise InputError(" ".join(["There is no usable arc.", *notes[:5], _REDO]))
    in_order = sorted(arcs.values(), key=lambda arc: arc.middle)
    hashes = {str(path): sha256_of(path) for path in paths}
    return SpinRecord(tuple(in_order), tuple(dict.fromkeys(notes)), hashes, tuple(read_as))


def _result_arcs(path: Path, notes: list[str]) -> list[Arc]:
    result = read_result(path, _REDO)
    content = result.content
    if "model" not in content:
        raise InputError(f"{path}: not the result of a reconstruction. {_REDO}")
    if content["model"] in ("kinematic", "controlled"):
        raise InputError(
            f"{path}: the {content['model']} model finds no symmetry axis, and so no spin about it. {_REDO}"
        )
    try:
        arcs = []
        for index, entry in enumerate(content.get("arcs") or [_only_arc(content)]):
            where = f"{path}, arc {index + 1}"
            if entry["passed"] and not entry.get("rivals"):
                arcs.append(_arc(where, entry, result, ("arcs", index) if content.get("arcs") else ()))
            else:
                notes.append(f"{where}: left out (the arc's fit failed or is ambiguous).")
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: a value is missing or damaged ({error}). Reconstruct again.") from None
    return arcs


def _only_arc(content: Mapping[str, Any]) -> dict[str, Any]:
    sensor = content["telemetry"][0]
    return {"start": sensor["first_time"], "end": sensor["last_time"], **content}


def _arc(where: str, entry: Mapping[str, Any], result: StoredResult, keys: tuple[str | int, ...]) -> Arc:
    """The arc whose `entry` is at `keys` in the result."""
    wanted = MOTION_PARAMETERS if result.content["model"] == "axisymmetric" else {}
    parameters = {
        name: result.numbers(*keys, "parameters", name, "value", shape=(size,)) for name, size in wanted.items()
    }
    spin = math.radians(result.numbers(*keys, "spin", "mean_w1_deg_s", shape=()))
    start, end = (parse_time(entry[key], f"{where}, {key}") for key in ("start", "end"))
    settings = result.content["settings"]
    return Arc(where, start, end, spin, parameters, (float(settings["f107"]), float(settings["ap"])))
