"""What sweeps and campaigns give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .envelopes import Envelope
from .statistics import IntervalEstimate, Statistics, StatisticVerdict
from .study import Columns


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A grid of runs. `columns` are those of runs.csv, with a row per point."""

    name: str
    passed: bool  # every run finished, whether or not it met its goals
    summary: str
    columns: Columns = field(repr=False)
    warnings: tuple[str, ...]
    report: Path | None = None  # report.html, if the sweep was written


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """Random runs. `columns` are those of runs.csv, with a row per run."""

    name: str
    passed: bool  # `campaign.expect` is met, or with none every run finished
    summary: str
    seed: int
    columns: Columns = field(repr=False)
    pass_rate: IntervalEstimate
    statistics: Mapping[str, Statistics] = field(repr=False)  # by column
    envelopes: Mapping[str, Envelope] = field(repr=False)  # by the names under the scenario's `expect`
    expectations: Mapping[str, StatisticVerdict] = field(repr=False)  # by the names under `campaign.expect`
    warnings: tuple[str, ...]
    report: Path | None = None  # report.html, if the campaign was written
