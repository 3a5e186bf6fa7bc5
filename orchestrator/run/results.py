"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...models.core.arrays import Array
from ..cosimulation.master import Failure
from ..manoeuvres.results import Reorientation
from ..parts.onboard.twin_events import Detection
from ..scenario.wall import Crossing


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """One expectation, judged. The value and the bounds are in `unit`."""

    passed: bool
    measured: str  # in words
    value: float  # NaN if the run stopped early, or if the signal was not finite
    unit: str
    at_least: float | None
    at_most: float | None
    time_s: float | None  # of a final value, an extreme, or the first value that was not finite
    judged_every_s: float | None  # between the values that were looked at; None for a figure
    summary: str


@dataclass(frozen=True, kw_only=True)
class Result:
    """One scenario, run. `signals` has a row per time under names like ``plant.rate_body``, in SI units."""

    name: str
    passed: bool  # it ran to the end and met its goals
    summary: str
    time_s: Array = field(repr=False)
    signals: Mapping[str, Array] = field(repr=False)
    reorient: Reorientation | None = field(repr=False)
    failure: Failure | None
    warnings: tuple[str, ...]
    ended_by: str | None = None  # the component that asked to end the run early, which is no failure
    expectations: Mapping[str, Verdict] = field(default_factory=dict, repr=False)  # by their names under `expect`
    twin: Detection | None = field(default=None, repr=False)
    truth_on_board: tuple[Crossing, ...] = field(default=(), repr=False)  # what reaches the software with no sensor
    report: Path | None = None  # report.html, if the result was written
