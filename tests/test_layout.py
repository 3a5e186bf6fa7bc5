"""The layout of the package: which folder may use which."""

import ast
import graphlib
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
# In each package, a folder uses only its package's own files and the folders of the rows before its own.
LAYERS = {
    "": "models | fmus telemetry | estimation control | reports | orchestrator ground | cli",
    "models": "core | environment | spacecraft | sensors actuators | onboard | metrics",
    "fmus": "modelica",
    "telemetry": "sheets | times | sensors ephemeris",
    "estimation": "calibration smoothing | attitude orbit | spin",
    "control": "planning | mpc",
    "orchestrator": "cosimulation | parts | scenario | manoeuvres linear | run | regression studies ssp",
    "orchestrator/parts": "plant | sensors actuators | onboard",
}
# The files that stand above the folders beside them.
ENTRIES = {"__init__.py", "__main__.py", "models/library.py", "fmus/export.py"}
ENTRIES |= {
    f"telemetry/{name}.py" for name in ("reading", "orbits", "attitudes", "spin_files", "spin_tables", "inspection")
}
TOPS = LAYERS[""].replace("|", "").split()
SOURCES = sorted([*ROOT.glob("*.py"), *(path for top in TOPS for path in (ROOT / top).rglob("*.py"))])


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported(path):
    """The files and folders that a file imports, also late and for types alone, as paths from the root."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("attitwin") for alias in node.names), path
        if isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("attitwin"), path
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names if node.level and base != ROOT else ():
                inner = base / name.name
                yield (inner if inner.is_dir() or inner.with_suffix(".py").exists() else base).relative_to(ROOT)


def breaches(user, used):
    """Whether the file `user` may not import `used`."""
    for package, rows in LAYERS.items():
        if user.is_relative_to(package) and used.is_relative_to(package) and used != Path(package):
            heights = {name: height for height, row in enumerate(rows.split("|")) for name in row.split()}
            mine, theirs = (path.relative_to(package).parts[0] for path in (user, used))
            if theirs in heights and mine != theirs and heights.get(mine, -1) <= heights[theirs]:
                return True
    return False


def test_package_list_and_layers_miss_no_folder():
    folders = {path.parent.relative_to(ROOT) for path in [*SOURCES, *ROOT.glob("*/__init__.py")]}
    assert sorted(PACKAGES) == sorted(".".join(["attitwin", *folder.parts]) for folder in folders)
    layered = {Path(package, name) for package, rows in LAYERS.items() for name in rows.replace("|", "").split()}
    assert folders - {Path()} == layered


def test_imports_run_one_way():
    files = [path.relative_to(ROOT) for path in SOURCES]
    users = [path for path in files if path.as_posix() not in ENTRIES]
    assert not [f"{user} imports {used}" for user in users for used in imported(ROOT / user) if breaches(user, used)]


@pytest.mark.parametrize(
    ("user", "used"),
    [
        ("orchestrator/parts/keys.py", "orchestrator/scenario/settings"),
        ("orchestrator/parts/keys.py", "orchestrator/parts/sensors"),
        ("orchestrator/studies/study.py", "orchestrator/regression/checking"),
        ("models/sensors/gyro.py", "models/onboard/mekf"),
        ("ground/align.py", "orchestrator/run/results"),
        ("errors.py", "models/core/arrays"),
    ],
)
def test_the_check_sees_an_import_that_runs_backwards(user, used):
    assert breaches(Path(user), Path(used))


def test_no_files_import_each_other_in_a_circle():
    uses = defaultdict(set)
    for path in SOURCES:
        uses[path.relative_to(ROOT).with_suffix("")] |= set(imported(path))
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) >= len(SOURCES)


def test_no_two_classes_share_a_name():
    names = Counter(node.name for path in SOURCES for node in nodes(path) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]
