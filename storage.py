"""Writing results so that a failure or a kill leaves earlier ones whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty folder to write into. Its files replace their namesakes in `folder` once all are complete.

    result.json moves last, so whoever waits for it finds the rest in place.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as workspace:
            yield Path(workspace)
            files = sorted(Path(workspace).iterdir(), key=lambda path: path.name == "result.json")
            for path in files:
                if (folder / path.name).is_dir():
                    raise InputError(f"{folder / path.name} is a folder, where a file must go. Move it away.")
            for path in files:
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). Choose another folder, or make room."
        ) from None


def check_writable(folder: Path) -> None:
    """Refuse, before long work, a folder that cannot take its results."""
    with staging(folder):
        pass
