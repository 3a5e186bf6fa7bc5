"""How long work tells its caller what it is doing."""

from collections.abc import Callable

Progress = Callable[[str, float | None], None]
"""Told what is going on, and the fraction of it that is done if that is known."""


def quiet(activity: str, fraction: float | None) -> None:
    """The progress that shows nothing."""


def prefixed(prefix: str, progress: Progress) -> Progress:
    """For a part of the work, whose activities are shown after `prefix`."""
    return lambda activity, fraction: progress(prefix + activity, fraction)
