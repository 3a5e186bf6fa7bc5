"""What a check gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..cosimulation.master import Failure
from ..run.results import Verdict


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Where one column first leaves its tolerance, in the column's own unit."""

    column: str
    time_s: float
    value: float
    baseline: float
    tolerance: float
    largest: float  # difference, at any time

    def __str__(self) -> str:
        shown = ((f"{self.value:.{digits}g}", f"{self.baseline:.{digits}g}") for digits in (6, 10, 17))
        now, stored = next((pair for pair in shown if pair[0] != pair[1]), (self.value, self.baseline))
        return (
            f"{self.column} differs first at t = {self.time_s:.10g} s: {now} now, {stored} in the "
            f"baseline (tolerance {self.tolerance:.3g}, largest difference {self.largest:.3g})."
        )


@dataclass(frozen=True, kw_only=True)
class BaselineVerdict:
    """A run, held against its baseline."""

    status: Literal["matches", "differs", "missing", "created", "updated", "not compared", "not stored", "off"]
    summary: str
    changes: tuple[str, ...] = ()  # columns and times that were added or lost
    differences: tuple[Difference, ...] = ()  # the earliest first
    new_columns: tuple[str, ...] = ()  # that an upgrade of attitwin added, which fail nothing

    @property
    def passed(self) -> bool:
        return self.status in ("matches", "created", "updated", "off")


@dataclass(frozen=True, kw_only=True)
class Case:
    """One scenario, checked. It holds no signals, so that a long suite takes little memory."""

    name: str
    passed: bool
    summary: str
    problems: tuple[str, ...]  # every reason why it failed
    failure: Failure | None
    expectations: Mapping[str, Verdict]
    baseline: BaselineVerdict
    warnings: tuple[str, ...]
    elapsed_s: float
    report: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Check:
    """The scenarios of one file, checked."""

    file: Path
    passed: bool
    summary: str
    cases: tuple[Case, ...]
    warnings: tuple[str, ...]
    report: Path | None = None  # the overview, if it was written
