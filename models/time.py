"""Time. Models count UTC seconds from 2000-01-01T12:00:00, with every day 86400 s long."""

from datetime import UTC, datetime

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def seconds_since_j2000(time: datetime) -> float:
    """The value that a model's parameter `epoch` takes for a run that starts at `time`."""
    return (time - J2000).total_seconds()
