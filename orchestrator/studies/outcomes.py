"""What sweeps and campaigns give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..scenario.wall import Crossing
from .envelopes import Envelope
from .statistics import IntervalEstimate, Statistics, StatisticVerdict
from .study import Columns
from .variation import Reach


@dataclass(frozen=True, kw_only=True)
class StudyResult:
    """`columns` are those of runs.csv, with a row per run."""

    name: str
    passed: bool
    summary: str
    columns: Columns = field(repr=False)
    warnings: tuple[str, ...]
    varied: Mapping[str, Reach] = field(repr=False)  # what each key changed, in words such as "truth only"
    planner_given: str | None = field(repr=False)  # None with no reorientation
    truth_on_board: tuple[Crossing, ...] = field(repr=False)  # in any run
    report: Path | None = None  # report.html, if the study was written


@dataclass(frozen=True, kw_only=True)
class Sweep(StudyResult):
    """A grid of runs. It has `passed` if every point finished and one passed, or with `require_all` if all did."""

    all_passed: bool


@dataclass(frozen=True, kw_only=True)
class Campaign(StudyResult):
    """Random runs. It has `passed` if `campaign.expect` is met, and allows each run that failed."""

    seed: int
    pass_rate: IntervalEstimate
    statistics: Mapping[str, Statistics] = field(repr=False)  # by column
    envelopes: Mapping[str, Envelope] = field(repr=False)  # by the names under the scenario's `expect`
    expectations: Mapping[str, StatisticVerdict] = field(repr=False)  # by the names under `campaign.expect`
