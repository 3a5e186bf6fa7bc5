"""What a scenario expects of its own run."""

from .base import Section


class RegressionKeys(Section):
    """The keys of a scenario that judge it."""

    def judged_signals(self) -> list[str]:
        """The signals, as COMPONENT.PORT, that these keys need recorded."""
        return []
