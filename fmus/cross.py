"""Binaries for other operating systems, compiled here with ziglang."""

import importlib.util
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError, suggestion
from ..models.core.declaration import Model
from .build import FMI_HEADERS, binary_folder, build_fmu
from .cache import cached_folder
from .compiler import compile_library


@dataclass(frozen=True)
class _Target:
    triple: str  # zig's name for it
    suffix: str
    fmi2_folder: str
    fmi3_folder: str


# FMI 2 names no folder for arm64, so that binary takes FMI 3's.
_TARGETS = {
    "linux": [_Target("x86_64-linux-gnu.2.17", ".so", "linux64", "x86_64-linux")],
    "windows": [_Target("x86_64-windows-gnu", ".dll", "win64", "x86_64-windows")],
    "macos": [
        _Target("x86_64-macos.11.0", ".dylib", "darwin64", "x86_64-darwin"),
        _Target("aarch64-macos.11.0", ".dylib", "aarch64-darwin", "aarch64-darwin"),
    ],
}


def checked_platforms(platforms: Sequence[str], fmi: int) -> list[str]:
    """The platforms, with `all` spelled out, once it is known that they can be built."""
    names = [platforms] if isinstance(platforms, str) else list(platforms)
    for name in names:
        if name not in (choices := [*_TARGETS, "all"]):
            raise InputError(f"There is no platform {name!r}. {suggestion(name, choices)}")
    chosen = [name for name in _TARGETS if {name, "all"} & set(names)]
    if _other_targets(chosen, fmi) and not importlib.util.find_spec("ziglang"):
        raise InputError(
            "Binaries for other platforms are compiled by ziglang, which is not installed. "
            "Run `pip install ziglang`, which is attitwin's extra `zig`."
        )
    return chosen


def build_for(model: Model, fmi: int, platforms: Sequence[str]) -> list[Path]:
    """Cached folders that together make the model's FMU for export: this machine's, and one for each other binary."""
    targets = _other_targets(checked_platforms(platforms, fmi), fmi)
    native = build_fmu(model, fmi, exchange=True)
    return [native] + [
        cached_folder(model.name, [native.name, repr(target)], partial(_compile, model, fmi, target, native))
        for target in targets
    ]


def _folder(target: _Target, fmi: int) -> str:
    return target.fmi2_folder if fmi == 2 else target.fmi3_folder


def _other_targets(platforms: list[str], fmi: int) -> list[_Target]:
    return [target for name in platforms for target in _TARGETS[name] if _folder(target, fmi) != binary_folder(fmi)]


def _compile(model: Model, fmi: int, target: _Target, native: Path, folder: Path) -> None:
    name = model.name + target.suffix
    options = [f"-I{FMI_HEADERS}", "-s"]
    if target.suffix == ".dylib":
        options.append(f"-Wl,-install_name,@rpath/{name}")  # else it holds the path that it was built at
    with TemporaryDirectory(prefix="attitwin-") as scratch:  # the linker leaves import libraries beside a DLL
        compile_library(
            [native / "sources" / f"{model.name}_fmu.c"],
            Path(scratch, name),
            options=options,
            command=[sys.executable, "-m", "ziglang", "cc", "-target", target.triple],
        )
        binaries = folder / "binaries" / _folder(target, fmi)
        binaries.mkdir(parents=True)
        shutil.copyfile(Path(scratch, name), binaries / name)
