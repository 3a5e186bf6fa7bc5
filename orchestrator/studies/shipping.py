"""The files that a study's runs read, and their copies on another machine."""

import ast
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from ...telemetry.result_file import sha256_of
from ..parts.keys import located_file
from ..scenario.scenarios import Scenario, folder_of, settings_of
from ..scenario.user_sources import used_files

Builds = Mapping[str, Mapping[str, bytes]]  # folders of the cache by name, each with its files by path


def input_files(scenario: Scenario) -> dict[str, str]:
    """The hash of each file that the scenario names, and of the neighbours that its Python files import."""
    folder = folder_of(scenario)
    hashes = used_files(settings_of(scenario), folder)
    for name in [name for name in hashes if name.endswith(".py")]:
        path = located_file(name, folder)
        for neighbour in _neighbours(path):
            beside = Path(name.replace("\\", "/")).parent / neighbour.relative_to(path.parent)
            hashes[beside.as_posix()] = sha256_of(neighbour)
    return hashes


def _neighbours(script: Path) -> list[Path]:
    files = [script]
    for path in files:  # which grows
        for name in _imports(path):
            package = script.parent / name
            inside = sorted(package.rglob("*.py")) if package.is_dir() else []
            files += [file for file in (package.with_suffix(".py"), *inside) if file.is_file() and file not in files]
    return files[1:]


def _imports(path: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):  # whoever imports it reports that
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return [module.partition(".")[0] for module in modules]


def mirrored(path: Path) -> str:
    """Where an absolute path lies in a copy of the file system, from that copy's root."""
    return Path(*Path(os.path.normpath(path)).parts[1:]).as_posix()


def renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Settings in which files, and references like ``FILE.py:NAME``, have other names."""
    if isinstance(value, dict):
        return {key: renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [renamed(item, names) for item in value]
    if not isinstance(value, str):
        return value
    file, _, attribute = value.rpartition(":")
    return f"{names[file]}:{attribute}" if file in names else names.get(value, value)


def packed(folders: Iterable[Path]) -> Builds:
    return {
        folder.name: {
            path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
        }
        for folder in folders
    }


def write_files(root: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)


def install(cache: Path, builds: Builds) -> None:
    """Add folders to a cache that may be in use. Each appears whole."""
    cache.mkdir(exist_ok=True)
    for name, files in builds.items():
        if not (cache / name).exists():
            write_files(staged := Path(mkdtemp(dir=cache.parent)), files)
            try:
                staged.rename(cache / name)
            except OSError:
                if not (cache / name).exists():  # else another thread was first
                    raise
