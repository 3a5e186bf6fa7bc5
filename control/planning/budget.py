"""What a search may spend."""

import time
from dataclasses import dataclass, field
from threading import Event


@dataclass(frozen=True)
class Budget:
    """Work is counted, so that a seed gives one plan on any machine. The clock is only an outer limit."""

    work: float = 1.0  # times the usual; with 0, only guesses are tried
    seconds: float | None = None
    workers: int = 1
    _began: float = field(default_factory=time.monotonic)
    _cut: Event = field(default_factory=Event)  # which its copies share

    def out_of_time(self) -> bool:
        """Ask only if there is work left to do, for that is then noted as cut short."""
        if self.seconds is not None and time.monotonic() - self._began >= self.seconds:
            self._cut.set()
        return self.cut_short

    @property
    def cut_short(self) -> bool:
        return self._cut.is_set()
