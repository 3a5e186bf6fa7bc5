import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# `python -m pytest` puts the root on the path, where our folder control/ would hide python-control.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path(__file__).resolve().parents[1]]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ATTITWIN_TRACEBACK"] = "1"  # so that no unforeseen failure passes for a clear message
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SLOW_SCENARIOS = {
    "coils-x-failed",
    "feedback",
    "foton-12",
    "no-failure",
    "survive",
    "wheel-failed",
    "y-failed",
    "z-failed",
}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Marks the long shipped scenarios, and all tests on outside data, so that the quick set is the same anywhere."""
    for item in items:
        long_scenario = item.get_closest_marker("attitwin") and item.name in SLOW_SCENARIOS
        if long_scenario or "shared" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, where there is one beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("there is no reference data beside the checkout")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs the command in a process of its own, in an empty folder."""

    def call(*arguments, **environment):
        done = subprocess.run(
            [sys.executable, "-m", "attitwin", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {name: str(value) for name, value in environment.items()},
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return call
