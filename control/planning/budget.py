"""What a search may spend."""

import time
from dataclasses import dataclass, field


@dataclass
class Budget:
    """Work is counted, so that a seed gives one plan on any machine. The clock is only an outer limit."""

    work: float = 1.0  # times the usual
    seconds: float | None = None
    workers: int = 1
    cut_short: bool = False
    _began: float = field(default_factory=time.monotonic)

    def out_of_time(self) -> bool:
        """Ask only if there is work left to do, for that is then noted as cut short."""
        self.cut_short |= self.seconds is not None and time.monotonic() - self._began >= self.seconds
        return self.cut_short

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"reorient.search_s ended the search after {self.seconds or 0:g} s, before its work was done. Another machine "
            "may find another plan. Remove search_s, and bound the search by search_work."
        )
        return (note,) * self.cut_short
