"""One run, reduced to the row that a study keeps of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...errors import InputError
from ..run.expectations import Limit
from ..run.figures import figures_of
from ..run.simulation import execute, prepare
from ..scenario.scenarios import Scenario, settings_of
from .draws import Changes
from .envelopes import outline
from .variation import Scope, varied

EXPECTATIONS = "expectations."  # leads the column of each
UNFINISHED = "did not finish"


@dataclass(frozen=True)
class Row:
    passed: bool = False
    failure: str = ""  # why it did not finish
    figures: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    duration_s: float = 0.0
    outlines: Mapping[str, str] = field(default_factory=dict)  # of the judged signals, by expectation
    missed: Sequence[str] | None = None  # the expectations that failed; older rows do not say


def run_row(scenario: Scenario, changes: Changes, scope: Scope, *, outlines: bool) -> Row:
    """Run the scenario with these changes. Whatever goes wrong is the row's failure."""
    try:
        scenario = varied(scenario, changes, scope).scenario
        record = execute(scenario, prepare(scenario))
    except InputError as error:
        return Row(failure=str(error))
    except Exception as error:  # one odd draw must not cost the other runs
        return Row(failure=f"{type(error).__name__}: {error}")
    result, duration_s = record.result, settings_of(scenario).duration_s
    if result.failure:
        return Row(failure=str(result.failure), warnings=result.warnings)
    figures = {EXPECTATIONS + name: float(verdict.value) for name, verdict in result.expectations.items()}
    figures |= figures_of(vars(result))
    curves = {
        name: outline(
            (record.traces.watched.time_s - record.settings.start_s) / duration_s, limit.curve(record.traces.watched)
        )
        for name, limit in record.limits.items()
        if outlines and limit.reading
    }
    missed = [name for name, verdict in result.expectations.items() if not verdict.passed]
    return Row(bool(result.passed), "", figures, result.warnings, duration_s, curves, missed)


def causes(row: Row, limits: Mapping[str, Limit]) -> tuple[str, ...]:
    """Why the run did not pass: the column of each expectation that it missed, or words for anything else.

    A row that does not say which it missed is held against the bounds of `limits`.
    """
    if row.passed or row.failure:
        return (UNFINISHED,) * bool(row.failure)
    missed = row.missed
    if missed is None:
        missed = [name for name, limit in limits.items() if not _meets(row.figures.get(EXPECTATIONS + name), limit)]
    target = ["the target"] * (row.figures.get("reorient.reached") == 0)
    return (*target, *(EXPECTATIONS + name for name in missed)) or ("a goal",)


def _meets(value: float | None, limit: Limit) -> bool:
    low, high = limit.entry.at_least, limit.entry.at_most
    if value is None or not math.isfinite(value):
        return False
    return (low is None or low <= value) and (high is None or value <= high)
